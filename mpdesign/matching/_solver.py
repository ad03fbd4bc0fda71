"""Column generation: solve on a few candidate pairs, price all the others, and repeat."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ._duals import Duals, read_solution, without_blossoms
from ._errors import NoPartnerError
from ._fractional import FractionalMatching
from ._graph import BUDGET, Edges, Graph, add_edges, as_pairs, empty_graph, greedy_pairs
from ._progress import Progress
from ._search import search
from ._shortlist import Shortlist, as_edges

_CANDIDATES = 8  # for each vertex in each round
_LOOSEST_BUDGET = 64  # a known pairing this many times dearer than the optimum wastes digits
_FINE = 2.0**-26  # a pair below this share of the total cost has under nine digits of its own


class Problem(Protocol):
    """Non-negative distances between the vertices 0..n-1, which stand for these `rows`."""

    rows: np.ndarray
    longest: float  # no allowed distance is larger

    def distances(self, pairs: np.ndarray) -> np.ndarray:
        """Give the distance of each pair, or infinity if it is forbidden."""

    def price(
        self, duals: Duals, scale: float, length: int, limit: float, progress: Progress
    ) -> Shortlist:
        """Find each vertex's allowed partners of least slack, among those below the limit."""


def solve(
    problem_on: Callable[[np.ndarray], Problem], rows: np.ndarray
) -> tuple[np.ndarray, float]:
    """Give the best pairs of these rows, and a lower bound on their total distance.

    Of an odd number of rows, the one whose absence saves most is left out.
    """
    settled, bounds = [], []
    with Progress(len(rows)) as progress:
        while True:
            problem = problem_on(rows)
            pairs, bound = _solve_precisely(problem, progress)
            distances = problem.distances(pairs)
            pairs = problem.rows[pairs]
            bounds.append(bound)
            # Beside a far outlier, the close pairs are solved again on a scale of their own.
            fine = distances < _FINE * distances.sum()
            if fine.sum() < 2 or not distances[fine].any():
                return np.concatenate([*settled, pairs]), bounds[0]
            settled.append(pairs[~fine])
            rows = np.sort(pairs[fine], axis=None)


def _solve_precisely(problem: Problem, progress: Progress) -> tuple[np.ndarray, float]:
    """Solve on the scale of a known pairing, and again if that was far from the optimum."""
    n = len(problem.rows)
    no_duals = without_blossoms(np.zeros(n, np.int64))
    neighbours = as_edges(problem.price(no_duals, 1.0, _CANDIDATES, np.inf, progress))
    # One forbidden pair costs more than any allowed pairing, so it is used only if it must be.
    penalty = n * problem.longest or 1.0
    pairs = greedy_pairs(neighbours, n)
    known = np.minimum(problem.distances(pairs), penalty)
    bound = 0.0
    while (budget := known.sum()) > 0:
        scale = math.ldexp(BUDGET, min(-math.frexp(budget)[1], 900))
        graph = _first_graph(n, neighbours, Edges(*pairs.T, known), scale)
        pairs, bound = _generate_columns(problem, graph, scale, progress)
        known = problem.distances(pairs)
        if np.isinf(known).any():
            raise NoPartnerError(_stranded(problem, neighbours, pairs[np.isinf(known)]))
        if known.sum() * _LOOSEST_BUDGET > budget:
            break
        bound = 0.0
    return pairs, bound


def _first_graph(n: int, neighbours: Edges, known: Edges, scale: float) -> Graph:
    """Join the neighbours to a known pairing, so that there is a perfect matching."""
    parts = [neighbours, known]
    if n % 2:  # A spare vertex, free to all, takes the one that is left out.
        parts.append(Edges(np.arange(n), np.full(n, n), np.zeros(n)))
    edges = Edges(*map(np.concatenate, zip(*parts, strict=True)))
    return add_edges(empty_graph(n + n % 2), edges, scale)


def _generate_columns(
    problem: Problem, graph: Graph, scale: float, progress: Progress
) -> tuple[np.ndarray, float]:
    """Add pairs of negative slack until there are none, which proves the matching optimal."""
    n = len(problem.rows)
    fractional = FractionalMatching(graph)
    violated = n
    while violated > n // 50:
        duals = without_blossoms(fractional.solve(graph).potential)
        shortlist = problem.price(duals, scale, _CANDIDATES, np.inf, progress)
        violated = int(np.count_nonzero(shortlist.slack[:, 0] < 0))
        graph = add_edges(graph, as_edges(shortlist), scale)
    while True:
        mate, duals, value = read_solution(search(graph, fractional.solve(graph)))
        shortlist = problem.price(duals, scale, _CANDIDATES, np.inf, progress)
        if not (shortlist.slack[:, 0] < 0).any():
            pairs = as_pairs(mate)
            return pairs[pairs[:, 1] < n], value / scale
        graph = add_edges(graph, as_edges(shortlist), scale)


def _stranded(problem: Problem, neighbours: Edges, forbidden: np.ndarray) -> list[int]:
    """Name the rows that have no allowed partner at all, or else those left over."""
    alone = np.setdiff1d(forbidden, neighbours.heads)
    return sorted(problem.rows[alone if len(alone) else forbidden.ravel()].tolist())
