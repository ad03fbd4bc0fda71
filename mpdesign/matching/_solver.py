"""Column generation: solve on a few candidate pairs, price all the others, and repeat."""

import math
from collections.abc import Callable
from contextlib import closing

import numpy as np

from ._duals import read_solution, zero_duals
from ._graph import BUDGET, Graph, as_pairs, empty_graph, new_shortlist, whole_costs
from ._prepare import Edges, NoPartnerError
from ._problems import Problem, Progress
from ._search import search

_CANDIDATES = 12  # for each vertex in each round
_LOOSEST_BUDGET = 64  # a known pairing this many times dearer than the optimum wastes digits
_FINE = 2.0**-26  # a pair below this share of the total cost has under nine digits of its own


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
