"""Pricing all pairs of points against the duals, without storing them.

Boxes of the tree, and then whole leaves at once, are screened with lower bounds on the slack.
What passes is computed in one fixed order of operations, and each point's row on its own, so the
result is the same on any number of threads. With all duals zero, this is a neighbour search.

Blossoms nest, so two vertices share at least the lesser of what each shares with any third. Each
node has such a third, its *pivot*. Without it, a blossom around most of the sample would raise
all potentials and let every pair through. Bounds are in units of distance, and err on the safe
side by `MARGIN`, which is far more than their rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from ._duals import Duals, charge, shared_dual
from ._graph import Shortlist, empty_row, offer
from ._jit import estimate, kernel, square, step
from ._kdtree import LEAF, KDTree

MARGIN = 2.0**-40
_BISECTIONS = 7


class Screen(NamedTuple):
    """The duals, and bounds on them for each point and each node."""

    duals: Duals
    scale: float
    potential: np.ndarray  # by point; minus infinity where the last leaf has none
    rebate: np.ndarray  # by point, with its leaf's pivot
    pivot: np.ndarray  # by node
    highest: np.ndarray  # by node, the largest potential
    highest_net: np.ndarray  # by node; no potential less its rebate with the pivot is larger


def new_screen(tree: KDTree, duals: Duals, scale: float) -> Screen:
    """Summarise the duals over the tree."""
    n, n_lanes, n_nodes = len(tree.points), len(tree.leaves) * LEAF, len(tree.low)
    potential = np.full(n_lanes, -np.inf)
    potential[:n] = (duals.potential[:n] + MARGIN * np.abs(duals.potential[:n])) / scale
    highest = np.full((2, n_nodes), -np.inf)
    pivot = _pivots(duals.position[:n], n_nodes)
    screen = Screen(duals, scale, potential, np.zeros(n_lanes), pivot, highest[0], highest[1])
    _summarise(screen, n)
    return screen


def _pivots(position: np.ndarray, n_nodes: int) -> np.ndarray:
    """Take each leaf's member of median position: it is in every blossom that has most of them.

    A node above the leaves takes the median of their pivots.
    """
    vertex, pivot = np.zeros(position.max() + 1, np.int32), np.zeros(n_nodes, np.int32)
    vertex[position] = np.arange(len(position))
    by_leaf, level = _medians(position, LEAF), n_nodes // 2
    while level:
        medians = _medians(by_leaf, n_nodes // 2 // level)
        pivot[level : level + len(medians)] = vertex[medians]
        level //= 2
    return pivot


def _medians(values: np.ndarray, span: int) -> np.ndarray:
    """Find the median of each run of `span` values, of which the last may be short."""
    first = np.arange(0, len(values), span)
    runs = np.append(values, np.full(-len(values) % span, values.max()))
    runs.reshape(-1, span).sort()
    return runs[(first + np.minimum(first + span, len(values))) // 2]


@step
def rebate(screen: Screen, u: int, v: int) -> float:
    """Bound from below what the blossoms around two vertices add to their slack."""
    return shared_dual(screen.duals, u, v) * ((2 - 2 * MARGIN) / screen.scale)


@kernel
def _summarise(screen: Screen, n: int) -> None:
    """Bound each leaf by its points, and each node above by its children and their pivots."""
    width, pivot = len(screen.pivot) // 2, screen.pivot
    highest, highest_net = screen.highest, screen.highest_net
    for v in range(n):
        node = width + v // LEAF
        screen.rebate[v] = rebate(screen, v, pivot[node])
        highest[node] = max(highest[node], screen.potential[v])
        highest_net[node] = max(highest_net[node], screen.potential[v] - screen.rebate[v])
    for child in range(len(pivot) - 1, 1, -1):
        node = child // 2
        shared = rebate(screen, pivot[child], pivot[node])
        highest[node] = max(highest[node], highest[child])
        highest_net[node] = max(highest_net[node], highest_net[child], highest[child] - shared)


class Forbidden(NamedTuple):
    """The partners that v may not have are at ``start[v]:start[v + 1]``."""

    start: np.ndarray
    partner: np.ndarray


def price_leaves(
    tree: KDTree, screen: Screen, forbidden: Forbidden, shortlist: Shortlist, leaves: range
) -> None:
    """Fill the shortlists of the points in these leaves."""
    scratch = np.empty(LEAF), np.empty(LEAF), np.empty(LEAF), np.empty(LEAF, np.uint32)
    _price_leaves(tree, screen, forbidden, shortlist, leaves.start, leaves.stop, scratch)


@kernel
def _price_leaves(
    tree: KDTree,
    screen: Screen,
    forbidden: Forbidden,
    shortlist: Shortlist,
    start: int,
    stop: int,
    scratch: tuple[np.ndarray, ...],
) -> None:
    width, (reach, gaps, bounds, lanes) = len(tree.low) // 2, scratch
    for home in range(start, stop):
        first, size = home * LEAF, min(LEAF, len(tree.points) - home * LEAF)
        for lane in range(size):
            reach[lane] = _reach(screen, shortlist, first + lane)
        # Leaves in the order home ^ 0, home ^ 1, ... come by subtrees, the nearest first.
        visited = _next_in_reach(tree, screen, home, 0, reach[:size])
        while visited < width:
            leaf = home ^ visited
            node = width + leaf
            _gaps_to_box(tree, home, node, gaps)
            for u in range(first, first + size):
                limit, gap = reach[u - first], gaps[u - first]
                if gap - screen.highest[node] >= limit:
                    continue
                shared = rebate(screen, u, screen.pivot[node])
                if gap - max(screen.highest[node] - shared, screen.highest_net[node]) >= limit:
                    continue
                _bound_leaf(tree, screen, u, leaf, shared, bounds)
                if leaf == home:  # An empty row would admit the whole leaf.
                    limit = _guess_reach(bounds, shortlist.slack.shape[1])
                if _count_below(bounds, limit):
                    _admit(tree, screen, forbidden, shortlist, u, leaf, limit, bounds, lanes)
                    if _reach(screen, shortlist, u) > limit:  # The guess was too low.
                        empty_row(shortlist, u)
                        _admit(tree, screen, forbidden, shortlist, u, leaf, np.inf, bounds, lanes)
                    reach[u - first] = _reach(screen, shortlist, u)
            visited = _next_in_reach(tree, screen, home, visited + 1, reach[:size])


@step
def _reach(screen: Screen, shortlist: Shortlist, u: int) -> float:
    """Bound a partner's distance, less its potential and plus their rebate, to enter u's row."""
    worst = shortlist.slack[u, -1] / screen.scale
    return screen.potential[u] + worst * (1 + math.copysign(MARGIN, worst))


@step
def _next_in_reach(tree: KDTree, screen: Screen, home: int, visited: int, reach: np.ndarray) -> int:
    """Pass over the subtrees that no point of the home leaf can reach."""
    width = len(tree.low) // 2
    farthest = farthest_net = -np.inf
    for lane in range(len(reach)):
        farthest = max(farthest, reach[lane])
        farthest_net = max(farthest_net, reach[lane] - screen.rebate[home * LEAF + lane])
    span = visited & -visited or width
    while span and visited < width:
        node = (width + (home ^ visited)) // span
        shared = rebate(screen, screen.pivot[width + home], screen.pivot[node])
        needed = max(
            screen.highest_net[node] + farthest,
            screen.highest[node] + max(farthest - shared, farthest_net),
        )
        if _gap_between(tree, width + home, node) < needed:
            span //= 2
        else:
            visited += span
            span = visited & -visited
    return visited


@step
def _gap_between(tree: KDTree, one: int, other: int) -> float:
    """Find the squared distance between the boxes of two nodes."""
    low, high, gap = tree.low, tree.high, 0.0
    for d in range(low.shape[1]):
        gap += square(max(low[other, d] - high[one, d], low[one, d] - high[other, d], 0.0))
    return gap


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
    tree: KDTree, screen: Screen, u: int, leaf: int, shared: float, bounds: np.ndarray
) -> None:
    """Bound each point of a leaf as `_reach` does."""
    own, other = tree.leaves[u // LEAF, :, u % LEAF], tree.leaves[leaf]
    potential, rebates = screen.potential[leaf * LEAF :], screen.rebate[leaf * LEAF :]
    for lane in range(LEAF):
        bounds[lane] = min(shared, rebates[lane]) - potential[lane]
    # Four columns at a time keep the running sums in registers four times as long.
    for d in range(0, len(own), 4):
        x0, x1, x2, x3 = own[d], own[d + 1], own[d + 2], own[d + 3]
        c0, c1, c2, c3 = other[d], other[d + 1], other[d + 2], other[d + 3]
        for lane in range(LEAF):
            d0, d1, d2, d3 = c0[lane] - x0, c1[lane] - x1, c2[lane] - x2, c3[lane] - x3
            bounds[lane] = bounds[lane] + d0 * d0 + d1 * d1 + d2 * d2 + d3 * d3


@step
def _count_below(bounds: np.ndarray, limit: float) -> int:
    below = 0
    for lane in range(LEAF):
        below += bounds[lane] < limit
    return below


@step
def _guess_reach(bounds: np.ndarray, length: int) -> float:
    """Bisect for a limit that lets through just enough points for a row, and the row's own."""
    low, high = np.inf, -np.inf
    for lane in range(LEAF):
        low, high = min(low, bounds[lane]), max(high, bounds[lane])
    guess = np.inf
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _count_below(bounds, middle) > length:
            guess = high = middle
        else:
            low = middle
    return guess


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
    lanes: np.ndarray,
) -> None:
    """Offer u the points of a leaf that passed the screen."""
    passed = 0
    for turn in range(LEAF):
        lane = (u + turn) % LEAF  # Copies start at different lanes, and so break ties apart.
        lanes[passed] = lane
        passed += bounds[lane] < limit
    for lane in lanes[:passed]:
        v = leaf * LEAF + lane
        distance = squared_distance(tree.points, u, v)
        slack = distance * screen.scale - charge(screen.duals, u, v)
        if slack < shortlist.slack[u, -1] and v != u and not is_forbidden(forbidden, u, v):
            offer(shortlist, u, v, slack, distance)


@step
def squared_distance(points: np.ndarray, u: int, v: int) -> float:
    """Sum in column order, so that a pair always gets the very same value."""
    total = 0.0
    for d in range(points.shape[1]):
        total += square(points[u, d] - points[v, d])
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
