"""The two pairing problems, on points and on listed distances, solved by column generation.

Each has non-negative `distances` between the vertices 0..n-1, which stand for its `rows`. No
allowed distance is larger than its `longest`. It is solved on a few candidate pairs, all the others
are priced, and that is repeated.
"""

import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import cache, partial, reduce
from typing import Any

import joblib
import numpy as np

from .._utils._progress import is_watched, progress_bar
from ._duals import Duals, charge, read_solution, zero_duals
from ._graph import (
    BUDGET,
    Graph,
    Shortlist,
    as_pairs,
    empty_graph,
    new_shortlist,
    offer,
    whole_costs,
)
from ._jit import kernel
from ._prepare import Edges, NoPartnerError
from ._pricing import LEAF, build_tree, measure_pairs, new_screen, price_leaves, spatial_order
from ._search import search

_CANDIDATES = 12  # for each vertex in each round
_LOOSEST_BUDGET = 64  # a known pairing this many times dearer than the optimum wastes digits
_FINE = 2.0**-26  # a pair below this share of the total cost has under nine digits of its own
_WORK_PER_TASK = 2e9  # pairs times columns: under a second, so that Ctrl-C is soon seen
_WORK_TO_SPLIT = 1e6
_WORK_FOR_THREADS = 1e7
_BAR = "{desc} {percentage:3.0f}%|{bar}|"
_PATIENCE = 2.0  # seconds before a progress bar shows
_count_cores = cache(joblib.cpu_count)


class Progress:
    """Shows how far the current round of pricing is. The number of rounds is not known ahead."""

    def __init__(self, n_units: int) -> None:
        self._n_units, self._round, self._started = n_units, 0, time.monotonic()
        self._bar: Any = None

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, done: int, total: int) -> None:
        """Report a step of a round; step 0 starts the next."""
        self._round += done == 0
        if self._bar is None and time.monotonic() - self._started > _PATIENCE and is_watched():
            self._bar = progress_bar("Pairing", total, bar_format=_BAR)
        if self._bar is not None:
            self._bar.n, self._bar.total = done, total
            self._bar.set_description_str(f"Pairing {self._n_units:,} units, round {self._round}")


class Points:
    """Some rows of a table of points, in the order of a k-d tree over them."""

    def __init__(self, points: np.ndarray, forbidden: np.ndarray, rows: np.ndarray) -> None:
        self.rows = rows[spatial_order(points.take(rows, axis=0))]
        self.tree = build_tree(points.take(self.rows, axis=0))
        self.longest = float(((self.tree.high[1] - self.tree.low[1]) ** 2).sum())
        self.forbidden = empty_graph(len(rows))
        if len(forbidden):
            edges = Edges(forbidden[:, 0], forbidden[:, 1], np.zeros(len(forbidden)))
            self.forbidden = self.forbidden.with_edges(_among(edges, self.rows, len(points)))

    def distances(self, pairs: np.ndarray) -> np.ndarray:
        """Give the squared distance of each pair, or infinity if it is forbidden."""
        pairs, distances = np.ascontiguousarray(pairs, np.int64), np.empty(len(pairs))
        measure_pairs(self.tree.points, self.forbidden, pairs, distances)
        return distances

    def price(self, duals: Duals, scale: float, shortlist: Shortlist, progress: Progress) -> None:
        """Fill the shortlist with each vertex's allowed partners of least slack."""
        screen = new_screen(self.tree, duals, scale, self.forbidden, shortlist)
        run, n_leaves = partial(price_leaves, self.tree, screen), len(self.tree.leaves)
        work = n_leaves * LEAF * self.tree.leaves.size
        n_threads = _count_threads() if work > _WORK_FOR_THREADS else 1
        n_tasks = max(work / _WORK_PER_TASK, min(work / _WORK_TO_SPLIT, 4 * n_threads))
        size = math.ceil(n_leaves / n_tasks)
        tasks = [range(i, min(i + size, n_leaves)) for i in range(0, n_leaves, size)]
        with ThreadPoolExecutor(n_threads) if n_threads > 1 else nullcontext() as pool:
            # On an interrupt, leaving the loop cancels the tasks that have not begun.
            for done, _ in enumerate((pool.map if pool else map)(run, tasks)):
                progress.show(done, len(tasks))

    def neighbours(self, length: int) -> np.ndarray:
        """List each vertex's nearest allowed partners, or -1 where they run out."""
        n = len(self.rows)
        shortlist = new_shortlist(np.ones(n, bool), length)
        with closing(Progress(n)) as progress:
            self.price(zero_duals(n), 1.0, shortlist, progress)
        return shortlist.partner


def _among(edges: Edges, rows: np.ndarray, n: int) -> Edges:
    """Keep the edges that lie among some rows of n, with their ends as positions in `rows`."""
    vertex = np.full(n, -1, np.int32)
    vertex[rows] = np.arange(len(rows))
    heads, tails = vertex[edges.heads], vertex[edges.tails]
    return Edges(heads, tails, edges.distances).select((heads >= 0) & (tails >= 0))


def _count_threads() -> int:
    """Use all cores, unless the caller is itself one of several workers or has set a limit."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    limits = [os.environ.get(name, "") for name in ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"]]
    return max(1, min([_count_cores(), *(int(limit) for limit in limits if limit.isdigit())]))


class Listed:
    """The allowed pairs, each listed once, that lie among some rows of n."""

    def __init__(self, n: int, edges: Edges, rows: np.ndarray) -> None:
        self.rows, self._edges = rows, _among(edges, rows, n)
        self.longest = float(self._edges.distances.max(initial=0))

    def distances(self, pairs: np.ndarray) -> np.ndarray:
        """Give the distance of each of some disjoint pairs, or infinity if it is not listed."""
        mate, distance = np.full(len(self.rows), -1, np.int32), np.full(len(self.rows), np.inf)
        mate[pairs] = pairs[:, ::-1]
        found = self._edges.select(mate[self._edges.heads] == self._edges.tails)
        distance[found.heads] = distance[found.tails] = found.distances
        return distance[pairs[:, 0]]

    def price(self, duals: Duals, scale: float, shortlist: Shortlist, progress: Progress) -> None:
        progress.show(0, 1)
        _price_listed(self._edges, duals, scale, shortlist)


Problem = Points | Listed


@kernel
def _price_listed(edges: Edges, duals: Duals, scale: float, shortlist: Shortlist) -> None:
    for e in range(len(edges.heads)):
        head, tail, distance = edges.heads[e], edges.tails[e], edges.distances[e]
        slack = distance * scale - charge(duals, head, tail)
        for u, v in ((head, tail), (tail, head)):
            if slack < shortlist.slack[u, -1]:
                offer(shortlist, u, v, slack, distance)


def set_copies_aside(
    points: np.ndarray, size: int, keep: int, forbidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Put copies of a point in blocks of their own, until at most `keep` of them remain.

    Returns those blocks and the remaining rows. Rows in a forbidden pair always remain.
    """
    points = points + 0.0  # This turns -0.0 into 0.0, so that equal points have equal bytes.
    # Copies have equal digests, so one quick sort shows when there is nothing to do.
    digests = np.sort(reduce(np.bitwise_xor, points.view(np.int64).T))
    if not (digests[keep:] == digests[:-keep]).any():
        return np.empty((0, size), np.intp), np.arange(len(points))
    rows = np.delete(np.arange(len(points)), forbidden.ravel())
    keys = points[rows].view(f"V{points.itemsize * points.shape[1]}").ravel()
    order = np.argsort(keys, kind="stable")
    rows, keys = rows[order], keys[order]
    first = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    copies = np.diff(first, append=len(rows))
    n_aside = -((keep - copies) // size) * size
    aside = rows[np.arange(len(rows)) < np.repeat(first + n_aside, copies)]
    return aside.reshape(-1, size), np.delete(np.arange(len(points)), aside)


def solve(
    problem_on: Callable[[np.ndarray], Problem], rows: np.ndarray
) -> tuple[np.ndarray, float]:
    """Give the best pairs of these rows, and a lower bound on their total distance.

    Of an odd number of rows, the one whose absence saves most is left out.
    """
    with closing(Progress(len(rows))) as progress:
        pairs, distances, bound = _solve_precisely(problem_on(rows), progress)
        settled: list[np.ndarray] = []
        # Beside a far outlier, the close pairs are solved again on a scale of their own.
        while (fine := distances < _FINE * distances.sum()).sum() > 1 and distances[fine].any():
            settled.append(pairs[~fine])
            rows = np.sort(pairs[fine], axis=None)
            pairs, distances, _ = _solve_precisely(problem_on(rows), progress)
    return np.concatenate([*settled, pairs]), bound


def _solve_precisely(problem: Problem, progress: Progress) -> tuple[np.ndarray, np.ndarray, float]:
    """Give the best pairs of rows, their distances and the bound.

    They are found on the scale of a known pairing, and again if that was far from the optimum.
    """
    n, rows = len(problem.rows), problem.rows
    shortlist = new_shortlist(np.ones(n, bool), _CANDIDATES)
    problem.price(zero_duals(n), 1.0, shortlist, progress)
    near, (nearest, farthest) = shortlist.edges(), shortlist.slack.T[[0, -1]]
    pairs = shortlist.greedy_pairs(near)
    del shortlist  # It is as large as the graph.
    # One forbidden pair costs more than any allowed pairing, so it is used only if it must be.
    penalty = n * problem.longest or 1.0
    known = np.minimum(problem.distances(pairs), penalty)
    while (budget := known.sum()) > 0:
        scale = math.ldexp(BUDGET, min(-math.frexp(budget)[1], 900))
        graph = _first_graph(near, Edges(pairs[:, 0], pairs[:, 1], known), n, scale)
        potential = whole_costs(np.minimum(nearest, penalty), scale) // 2
        # A pair that is on neither end's shortlist costs at least the sum of their radii.
        radius = whole_costs(farthest, scale) // 2
        pairs, value = _generate_columns(problem, graph, potential, radius, progress)
        known = problem.distances(pairs)
        if np.isinf(known).any():
            # Name the rows that have no allowed partner at all, or else those left over.
            stranded = np.isinf(nearest) if np.isinf(nearest).any() else pairs[np.isinf(known)]
            raise NoPartnerError(sorted(rows[stranded].ravel().tolist()))
        if whole_costs(known, scale).sum() != value:
            raise RuntimeError("The duals do not prove this pairing optimal. Please report it.")
        if known.sum() * _LOOSEST_BUDGET > budget:
            return rows[pairs], known, value / scale
    return rows[pairs], known, 0.0


def _first_graph(near: Edges, known: Edges, n: int, scale: float) -> Graph:
    """Join the neighbours to a known pairing, so that there is a perfect matching."""
    parts = [near, known]
    if n % 2:  # A spare vertex, free to all, takes the one that is left out.
        parts.append(Edges(np.arange(n), np.full(n, n), np.zeros(n)))
    edges = Edges(*map(np.concatenate, zip(*parts, strict=True)))
    return empty_graph(n + n % 2, scale).with_edges(edges)


def _generate_columns(
    problem: Problem, graph: Graph, potential: np.ndarray, radius: np.ndarray, progress: Progress
) -> tuple[np.ndarray, int]:
    """Add pairs of negative slack until there are none, which proves the matching optimal."""
    n = len(problem.rows)
    if n % 2:
        potential = np.append(potential, -potential.max())
    while True:
        mate, duals, value = read_solution(search(graph, potential))
        shortlist = new_shortlist(duals.may_exceed(radius), _CANDIDATES)
        problem.price(duals, graph.scale, shortlist, progress)
        if shortlist.slack[:, 0].min() >= 0:
            pairs = as_pairs(mate)
            return pairs[pairs[:, 1] < n], value
        graph = graph.with_edges(shortlist.edges())
