"""Column generation: solve on a few candidate pairs, price all the others, and repeat."""

import math
from collections.abc import Callable

import numpy as np

from ._duals import may_exceed, read_solution, zero_duals
from ._graph import (
    BUDGET,
    Edges,
    Graph,
    add_edges,
    as_edges,
    as_pairs,
    closest_pairs,
    empty_graph,
    greedy_pairs,
    is_violated,
    new_shortlist,
    whole_costs,
)
from ._prepare import NoPartnerError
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
    settled: list[np.ndarray] = []
    bounds = []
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
    near, pairs, nearest, farthest = _neighbours(problem, progress)
    # One forbidden pair costs more than any allowed pairing, so it is used only if it must be.
    penalty = n * problem.longest or 1.0
    known = np.minimum(problem.distances(pairs), penalty)
    while (budget := known.sum()) > 0:
        scale = math.ldexp(BUDGET, min(-math.frexp(budget)[1], 900))
        graph = _first_graph(near, Edges(pairs[:, 0], pairs[:, 1], known), n, scale)
        potential = whole_costs(np.minimum(nearest, penalty), scale) // 2
        # A pair that is on neither end's shortlist costs at least the sum of their radii.
        radius = whole_costs(farthest, scale) // 2
        pairs, value = _generate_columns(problem, graph, scale, potential, radius, progress)
        known = problem.distances(pairs)
        if np.isinf(known).any():
            raise NoPartnerError(_stranded(problem, nearest, pairs[np.isinf(known)].ravel()))
        if whole_costs(known, scale).sum() != value:
            raise RuntimeError("The duals do not prove this pairing optimal. Please report it.")
        if known.sum() * _LOOSEST_BUDGET > budget:
            return pairs, value / scale
    return pairs, 0.0


def _neighbours(
    problem: Problem, progress: Progress
) -> tuple[Edges, np.ndarray, np.ndarray, np.ndarray]:
    """Give the near neighbours, a greedy pairing, and each vertex's first and last distance."""
    n = len(problem.rows)
    shortlist = new_shortlist(np.ones(n, bool), _CANDIDATES)
    problem.price(zero_duals(n), 1.0, shortlist, progress)
    near = as_edges(shortlist)
    pairs = greedy_pairs(near, closest_pairs(shortlist), n)
    return near, pairs, shortlist.slack[:, 0].copy(), shortlist.slack[:, -1].copy()


def _first_graph(near: Edges, known: Edges, n: int, scale: float) -> Graph:
    """Join the neighbours to a known pairing, so that there is a perfect matching."""
    parts = [near, known]
    if n % 2:  # A spare vertex, free to all, takes the one that is left out.
        parts.append(Edges(np.arange(n), np.full(n, n), np.zeros(n)))
    heads, tails, distances = map(np.concatenate, zip(*parts, strict=True))
    edges = Edges(heads.astype(np.uint32), tails.astype(np.uint32), distances)
    return add_edges(empty_graph(n + n % 2), edges, scale)


def _generate_columns(
    problem: Problem,
    graph: Graph,
    scale: float,
    potential: np.ndarray,
    radius: np.ndarray,
    progress: Progress,
) -> tuple[np.ndarray, int]:
    """Add pairs of negative slack until there are none, which proves the matching optimal."""
    n = len(problem.rows)
    potential = np.append(potential, np.full(n % 2, -potential.max()))
    while True:
        mate, duals, value = read_solution(search(graph, potential))
        shortlist = new_shortlist(may_exceed(duals, radius), _CANDIDATES)
        problem.price(duals, scale, shortlist, progress)
        if not is_violated(shortlist):
            pairs = as_pairs(mate)
            return pairs[pairs[:, 1] < n], value
        graph = add_edges(graph, as_edges(shortlist), scale)


def _stranded(problem: Problem, nearest: np.ndarray, left_over: np.ndarray) -> list[int]:
    """Name the rows that have no allowed partner at all, or else those left over."""
    alone = np.flatnonzero(np.isinf(nearest))
    return sorted(problem.rows[alone if len(alone) else left_over].tolist())
