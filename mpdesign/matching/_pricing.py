"""Pricing all pairs of points against the duals, in a k-d tree and without storing them.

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
from ._graph import Graph, Shortlist, offer
from ._jit import estimate, kernel, square, step
from ._prepare import stable_order

LEAF = 64
MARGIN = 2.0**-40
_BISECTIONS = 7

# A thread's own, by lane: the home leaf's reaches and gaps, a leaf's bounds, and lanes that pass.
Scratch = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class KDTree(NamedTuple):
    """Node 1 is the root, and node i has the children 2i and 2i + 1.

    The second half of the nodes are the leaves, which hold the points in order. Columns are
    padded with zeros to a multiple of four. An empty node's box is infinitely far from all.
    """

    points: np.ndarray  # (n, p)
    leaves: np.ndarray  # (leaves in use, padded p, LEAF)
    low: np.ndarray  # (nodes, p)
    high: np.ndarray


def spatial_order(points: np.ndarray) -> np.ndarray:
    """Order the rows so that each node of the tree holds a run of them."""
    n, p = points.shape
    order, span = np.arange(n), 1 << (n - 1).bit_length()
    columns = np.array(points.T, order="C")
    while span > LEAF:
        whole = n // span * span
        # The last run is cut only once it is too long for one child.
        for start, stop in [(0, whole), (whole, n)]:
            if (length := min(span, stop - start)) > span // 2:
                runs = columns[:, start:stop].reshape(p, -1, length)
                # By the column of largest mean deviation; the range would follow an outlier.
                deviations = np.abs(runs - runs.sum(axis=2, keepdims=True) / length).sum(axis=2)
                moved = stable_order(runs[deviations.argmax(axis=0), np.arange(runs.shape[1])])
                order[start:stop] = order[start:stop].take(moved)
                columns[:, start:stop] = columns[:, start:stop].take(moved, axis=1)
        span //= 2
    return order


def build_tree(points: np.ndarray) -> KDTree:
    """Build the tree over points that are in `spatial_order`."""
    n, p = points.shape
    padded = np.zeros((-(-n // LEAF) * LEAF, -(-p // 4) * 4))
    padded[:n, :p] = points
    leaves = np.ascontiguousarray(padded.reshape(-1, LEAF, padded.shape[1]).transpose(0, 2, 1))
    low, high = _by_node(np.minimum, points, np.inf), _by_node(np.maximum, points, -np.inf)
    return KDTree(points, leaves, low, high)


def _by_node(extreme: np.ufunc, values: np.ndarray, empty: float) -> np.ndarray:
    """Take the minimum or maximum of the points' values in each node."""
    used = extreme.reduceat(values, np.arange(0, len(values), LEAF))
    width = 1 << (len(used) - 1).bit_length()
    nodes = np.full((2 * width, *values.shape[1:]), empty, values.dtype)
    nodes[width : width + len(used)] = used
    while width > 1:
        children = nodes[width : 2 * width]
        extreme(children[::2], children[1::2], out=nodes[width // 2 : width])
        width //= 2
    return nodes


class Screen(NamedTuple):
    """A round of pricing: what it reads and fills, and bounds on the duals by point and by node."""

    duals: Duals
    scale: float
    forbidden: Graph
    shortlist: Shortlist
    potential: np.ndarray  # by point; minus infinity where the last leaf has none
    rebate: np.ndarray  # by point, with its leaf's pivot
    pivot: np.ndarray  # by node
    highest: np.ndarray  # by node, the largest potential
    highest_net: np.ndarray  # by node; no potential less its rebate with the pivot is larger


def new_screen(
    tree: KDTree, duals: Duals, scale: float, forbidden: Graph, shortlist: Shortlist
) -> Screen:
    """Summarise the duals over the tree."""
    n, n_lanes, n_nodes = len(tree.points), len(tree.leaves) * LEAF, len(tree.low)
    potential, rebates = np.full(n_lanes, -np.inf), np.zeros(n_lanes)
    potential[:n] = (duals.potential[:n] + MARGIN * np.abs(duals.potential[:n])) / scale
    pivot, highest = np.zeros(n_nodes, np.int32), np.full((2, n_nodes), -np.inf)
    if duals.around.any():  # Without blossoms, any pivot will do.
        _choose_pivots(duals.position[:n], pivot)
    screen = Screen(duals, scale, forbidden, shortlist, potential, rebates, pivot, *highest)
    _summarise(screen, n)
    return screen


def _choose_pivots(position: np.ndarray, pivot: np.ndarray) -> None:
    """Take each leaf's member of median position: it is in every blossom that has most of them.

    A node above the leaves takes the median of their pivots. Any vertex gives true bounds, so
    the first ones may fill the empty lanes.
    """
    width = len(pivot) // 2
    vertices = np.arange(width * LEAF) % len(position)
    # Each vertex rides in the low half of its position's key.
    keys = position[vertices].astype(np.int64) << 32 | vertices
    by_leaf = np.sort(keys.reshape(width, LEAF))[:, LEAF // 2]
    while width:
        runs = np.sort(by_leaf.reshape(width, -1))
        pivot[width : 2 * width] = runs[:, runs.shape[1] // 2] % 2**32
        width //= 2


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


def price_leaves(tree: KDTree, screen: Screen, leaves: range) -> None:
    """Fill the shortlists of the points in these leaves."""
    scratch = np.empty(LEAF), np.empty(LEAF), np.empty(LEAF), np.empty(LEAF, np.uint32)
    _price_leaves(tree, screen, leaves.start, leaves.stop, scratch)


@kernel
def _price_leaves(tree: KDTree, screen: Screen, start: int, stop: int, scratch: Scratch) -> None:
    width, shortlist, (reach, gaps, bounds, _) = len(tree.low) // 2, screen.shortlist, scratch
    for home in range(start, stop):
        first, size = home * LEAF, min(LEAF, len(tree.points) - home * LEAF)
        for lane in range(size):
            reach[lane] = _reach(screen, first + lane)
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
                    _admit(tree, screen, u, leaf, limit, scratch)
                    if _reach(screen, u) > limit:  # The guess was too low.
                        shortlist.slack[u], shortlist.partner[u] = np.inf, -1
                        _admit(tree, screen, u, leaf, np.inf, scratch)
                    reach[u - first] = _reach(screen, u)
            visited = _next_in_reach(tree, screen, home, visited + 1, reach[:size])


@step
def _reach(screen: Screen, u: int) -> float:
    """Bound a partner's distance, less its potential and plus their rebate, to enter u's row."""
    worst = screen.shortlist.slack[u, -1] / screen.scale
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
def _admit(tree: KDTree, screen: Screen, u: int, leaf: int, limit: float, scratch: Scratch) -> None:
    """Offer u the points of a leaf that passed the screen."""
    shortlist, (_, _, bounds, lanes), passed = screen.shortlist, scratch, 0
    for turn in range(LEAF):
        lane = (u + turn) % LEAF  # Copies start at different lanes, and so break ties apart.
        lanes[passed] = lane
        passed += bounds[lane] < limit
    for lane in lanes[:passed]:
        v = leaf * LEAF + lane
        distance = squared_distance(tree.points, u, v)
        slack = distance * screen.scale - charge(screen.duals, u, v)
        if slack < shortlist.slack[u, -1] and v != u and not is_forbidden(screen.forbidden, u, v):
            offer(shortlist, u, v, slack, distance)


@step
def squared_distance(points: np.ndarray, u: int, v: int) -> float:
    """Sum in column order, so that a pair always gets the very same value."""
    total = 0.0
    for d in range(points.shape[1]):
        total += square(points[u, d] - points[v, d])
    return total


@step
def is_forbidden(forbidden: Graph, u: int, v: int) -> bool:
    for e in range(forbidden.start[u], forbidden.start[u + 1]):  # noqa: SIM110
        if forbidden.partner[e] == v:
            return True
    return False


@kernel
def measure_pairs(points: np.ndarray, forbidden: Graph, pairs: np.ndarray, out: np.ndarray) -> None:
    """Find the squared distance of each pair, or infinity if it is forbidden."""
    for i in range(len(pairs)):
        u, v = pairs[i, 0], pairs[i, 1]
        out[i] = np.inf if is_forbidden(forbidden, u, v) else squared_distance(points, u, v)
