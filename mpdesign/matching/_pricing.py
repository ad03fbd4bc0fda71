"""Pricing all pairs of points against the duals, without storing them.

Boxes of the tree, and then whole leaves at once, are screened with lower bounds on the slack.
Those bounds err on the safe side by `_MARGIN`, far more than their rounding. What passes is
computed in one fixed order of operations, so the result is the same on any number of threads.
With all duals zero, this is a search for nearest neighbours.
"""

from typing import NamedTuple

import numpy as np

from ._duals import Duals, charge, shared_dual
from ._jit import estimate, kernel, step
from ._kdtree import LEAF, KDTree, by_node
from ._shortlist import Shortlist, offer

_MARGIN = 2.0**-36


class Screen(NamedTuple):
    """The duals, and bounds on them in units of distance for each point and each node."""

    duals: Duals
    scale: float
    potential: np.ndarray  # rounded up; minus infinity where the last leaf has no point
    highest: np.ndarray  # the largest potential in each node
    first: np.ndarray  # the range of positions in each node
    last: np.ndarray


class Forbidden(NamedTuple):
    """The partners that v may not have are at ``start[v]:start[v + 1]``."""

    start: np.ndarray
    partner: np.ndarray


def new_screen(tree: KDTree, duals: Duals, scale: float) -> Screen:
    """Summarise the duals over the tree."""
    n = len(tree.points)
    potential, position = np.full(len(tree.leaves) * LEAF, -np.inf), duals.position[:n]
    potential[:n] = (duals.potential[:n] + _MARGIN * np.abs(duals.potential[:n])) / scale
    highest = by_node(np.maximum, potential, -np.inf)
    first, last = by_node(np.minimum, position, n), by_node(np.maximum, position, 0)
    return Screen(duals, scale, potential, highest, first, last)


def price_leaves(
    tree: KDTree, screen: Screen, forbidden: Forbidden, shortlist: Shortlist, leaves: range
) -> None:
    """Fill the shortlists of the points in these leaves."""
    scratch = np.empty((3, LEAF))
    _price_leaves(tree, screen, forbidden, shortlist, leaves.start, leaves.stop, scratch)


@kernel
def _price_leaves(
    tree: KDTree,
    screen: Screen,
    forbidden: Forbidden,
    shortlist: Shortlist,
    start: int,
    stop: int,
    scratch: np.ndarray,
) -> None:
    width, reach, gaps, bounds = len(tree.low) // 2, scratch[0], scratch[1], scratch[2]
    for home in range(start, stop):
        size = min(LEAF, len(tree.points) - home * LEAF)
        for lane in range(size):
            reach[lane] = _reach(screen, shortlist, home * LEAF + lane)
        # Leaves in the order home ^ 0, home ^ 1, ... come by subtrees, the nearest first.
        visited = 0
        while visited < width:
            leaf = home ^ visited
            skipped = _skip(tree, screen, width + home, width + leaf, visited, reach[:size])
            visited += max(skipped, 1)
            if skipped:
                continue
            _gaps_to_box(tree, home, width + leaf, gaps)
            for lane in range(size):
                u = home * LEAF + lane
                limit = reach[lane]
                if gaps[lane] - screen.highest[width + leaf] >= limit:
                    continue
                place = screen.duals.position[u]
                limit -= _rebate(screen, place, place, width + leaf)
                if gaps[lane] - screen.highest[width + leaf] >= limit:
                    continue
                if _bound_leaf(tree, screen, u, leaf, limit, bounds):
                    _admit(tree, screen, forbidden, shortlist, u, leaf, limit, bounds)
                    reach[lane] = _reach(screen, shortlist, u)


@step
def _reach(screen: Screen, shortlist: Shortlist, u: int) -> float:
    """Bound the distance, less its own potential, of a partner that could enter u's row."""
    worst = shortlist.slack[u, -1] / screen.scale
    return screen.potential[u] + worst + _MARGIN * abs(worst)


@step
def _rebate(screen: Screen, first: int, last: int, node: int) -> float:
    """Bound from below what blossoms add to slacks between these positions and a node."""
    low, high = min(first, screen.first[node]), max(last, screen.last[node])
    return shared_dual(screen.duals, low, high) * ((2 - 2 * _MARGIN) / screen.scale)


@step
def _skip(
    tree: KDTree, screen: Screen, home: int, leaf: int, visited: int, reach: np.ndarray
) -> int:
    """Count the leaves of the largest subtree, starting at this leaf, that is out of reach."""
    span, farthest = visited & -visited, -np.inf
    for value in reach:
        farthest = max(farthest, value)
    while span:
        node, gap = leaf // span, 0.0
        for d in range(tree.low.shape[1]):
            below = tree.low[node, d] - tree.high[home, d]
            gap += max(below, tree.low[home, d] - tree.high[node, d], 0.0) ** 2
        rebate = _rebate(screen, screen.first[home], screen.last[home], node)
        if gap - screen.highest[node] + rebate >= farthest:
            break
        span //= 2
    return span


@estimate
def _gaps_to_box(tree: KDTree, home: int, node: int, gaps: np.ndarray) -> None:
    """Find the squared distance from each point of a leaf to a node's box."""
    for lane in range(LEAF):
        gaps[lane] = 0.0
    for d in range(tree.low.shape[1]):
        low, high, column = tree.low[node, d], tree.high[node, d], tree.leaves[home, d]
        for lane in range(LEAF):
            gap = max(low - column[lane], column[lane] - high, 0.0)
            gaps[lane] += gap * gap


@estimate
def _bound_leaf(
    tree: KDTree, screen: Screen, u: int, leaf: int, limit: float, bounds: np.ndarray
) -> bool:
    """Find each point's distance from u less its potential, and say if any is below the limit."""
    own, other = tree.leaves[u // LEAF, :, u % LEAF], tree.leaves[leaf]
    potential = screen.potential[leaf * LEAF :]
    for lane in range(LEAF):
        bounds[lane] = -potential[lane]
    # Four columns at a time keep the running sums in registers four times as long.
    for d in range(0, len(own), 4):
        x0, x1, x2, x3 = own[d], own[d + 1], own[d + 2], own[d + 3]
        c0, c1, c2, c3 = other[d], other[d + 1], other[d + 2], other[d + 3]
        for lane in range(LEAF):
            d0, d1, d2, d3 = c0[lane] - x0, c1[lane] - x1, c2[lane] - x2, c3[lane] - x3
            bounds[lane] = bounds[lane] + d0 * d0 + d1 * d1 + d2 * d2 + d3 * d3
    below = 0
    for lane in range(LEAF):
        below += bounds[lane] < limit
    return below > 0


@step
def _admit(
    tree: KDTree,
    screen: Screen,
    forbidden: Forbidden,
    shortlist: Shortlist,
    u: int,
    leaf: int,
    limit: float,
    bounds: np.ndarray,
) -> None:
    """Offer u the points of a leaf that passed the screen."""
    for turn in range(LEAF):
        lane = (u + turn) % LEAF  # Copies start at different lanes, and so break ties apart.
        v = leaf * LEAF + lane
        if bounds[lane] < limit and v != u:
            distance = squared_distance(tree.points, u, v)
            slack = distance * screen.scale - charge(screen.duals, u, v)
            if slack < shortlist.slack[u, -1] and not is_forbidden(forbidden, u, v):
                offer(shortlist, u, v, slack, distance)


@step
def squared_distance(points: np.ndarray, u: int, v: int) -> float:
    """Sum in column order, so that a pair always gets the very same value."""
    total = 0.0
    for d in range(points.shape[1]):
        total += (points[u, d] - points[v, d]) ** 2
    return total


@step
def is_forbidden(forbidden: Forbidden, u: int, v: int) -> bool:
    """Say whether u may not be with v."""
    for e in range(forbidden.start[u], forbidden.start[u + 1]):  # noqa: SIM110
        if forbidden.partner[e] == v:
            return True
    return False


@kernel
def measure_pairs(
    points: np.ndarray, forbidden: Forbidden, pairs: np.ndarray, distances: np.ndarray
) -> None:
    """Find the squared distance of each pair, or infinity if it is forbidden."""
    for i in range(len(pairs)):
        u, v = pairs[i, 0], pairs[i, 1]
        distances[i] = np.inf if is_forbidden(forbidden, u, v) else squared_distance(points, u, v)
