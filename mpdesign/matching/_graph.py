"""Candidate pairs: each vertex's shortlist from pricing, and the sparse graph that they form."""

from typing import NamedTuple

import numpy as np

from ._jit import kernel, step
from ._prepare import Edges, stable_order

# Distances are scaled so that a known pairing costs BUDGET. Duals then stay within a few BUDGETs
# of zero, and their sums within int64. A pair that costs CEILING is in no optimum.
BUDGET = 2**57
CEILING = 2 * BUDGET
NEVER = 2**63 - 1


class Graph(NamedTuple):
    """Adjacency lists: those of vertex v are at ``start[v]:start[v + 1]``."""

    start: np.ndarray
    partner: np.ndarray
    cost: np.ndarray
    scale: float  # the cost of a unit of distance

    def with_edges(self, edges: Edges) -> "Graph":
        """Return a graph that also has these edges, each once."""
        n, start = len(self.start) - 1, self.start.copy()
        heads, tails = (np.ascontiguousarray(ends, np.uint32) for ends in edges[:2])
        start[1:] += (np.bincount(heads, minlength=n) + np.bincount(tails, minlength=n)).cumsum()
        partner, cost = np.empty(start[-1], np.uint32), np.empty(start[-1], np.int64)
        new = Graph(start, partner, cost, self.scale)
        scaled = Edges(heads, tails, whole_costs(edges.distances, self.scale))
        _merge(self, scaled, new, start[:-1].copy(), np.full(n, -1, np.int32))
        return new


def empty_graph(n: int, scale: float = 1.0) -> Graph:
    return Graph(np.zeros(n + 1, np.int64), np.empty(0, np.uint32), np.empty(0, np.int64), scale)


def whole_costs(distances: np.ndarray, scale: float) -> np.ndarray:
    """Round scaled distances to even numbers, which keeps all duals whole.

    Rounding down keeps a lower bound on the costs a lower bound on the distances.
    """
    return (np.minimum(distances, CEILING / scale) * scale).astype(np.int64) & ~1


@step
def _append(graph: Graph, end: np.ndarray, v: int, partner: int, cost: int) -> None:
    slot = end[v]
    graph.partner[slot], graph.cost[slot], end[v] = partner, cost, slot + 1


@kernel
def _merge(old: Graph, edges: Edges, new: Graph, end: np.ndarray, seen_from: np.ndarray) -> None:
    """Fill the lists of `new`, then close them up over repeated edges."""
    for v in range(len(end)):
        for e in range(old.start[v], old.start[v + 1]):
            _append(new, end, v, old.partner[e], old.cost[e])
    for e in range(len(edges.heads)):
        _append(new, end, edges.heads[e], edges.tails[e], edges.distances[e])
        _append(new, end, edges.tails[e], edges.heads[e], edges.distances[e])
    kept = 0
    for v in range(len(end)):
        first, new.start[v] = new.start[v], kept
        for e in range(first, end[v]):
            partner = new.partner[e]
            new.partner[kept], new.cost[kept] = partner, new.cost[e]
            kept += seen_from[partner] != v
            seen_from[partner] = v
    new.start[len(end)] = kept


class Shortlist(NamedTuple):
    """Each vertex's best partners so far, by rising slack. The last is the one to beat."""

    slack: np.ndarray
    partner: np.ndarray
    distance: np.ndarray

    def edges(self) -> Edges:
        """List the pairs that were admitted, each once."""
        most = np.count_nonzero(self.partner >= 0)
        edges = Edges(np.empty(most, np.uint32), np.empty(most, np.uint32), np.empty(most))
        return edges.select(slice(_list_edges(self, edges)))

    def greedy_pairs(self, edges: Edges) -> np.ndarray:
        """Pair all but at most one vertex: along its shortest `edges` first, then in their order.

        Any such order takes the pairs whose ends each put the other first, with no tie. Taking
        those beforehand leaves few edges to sort.
        """
        first = np.where(self.slack[:, 0] < self.slack[:, 1], self.partner[:, 0], -1)
        mate = np.where(first[first] == np.arange(len(first)), first, -1)
        free = mate < 0
        left = np.flatnonzero(free.take(edges.heads) & free.take(edges.tails))
        order = left[stable_order(edges.distances[left])]
        _take_free(edges.heads.take(order), edges.tails.take(order), mate)
        rest = np.flatnonzero(mate < 0)[len(mate) % 2 :]
        return np.concatenate([as_pairs(mate), rest.reshape(-1, 2)])


def new_shortlist(wanted: np.ndarray, length: int) -> Shortlist:
    """Make empty rows; those of the vertices that are not wanted admit nothing."""
    shape = (len(wanted), length)
    slack = np.full(shape, np.inf)
    slack[~wanted, -1] = -np.inf
    return Shortlist(slack, np.full(shape, -1, np.int32), np.empty(shape))


@step
def offer(shortlist: Shortlist, u: int, v: int, slack: float, distance: float) -> None:
    """Put v in u's row, given that it beats the last there."""
    slacks, partners, distances = shortlist.slack[u], shortlist.partner[u], shortlist.distance[u]
    i = len(slacks) - 1
    while i > 0 and slacks[i - 1] > slack:
        slacks[i], partners[i], distances[i] = slacks[i - 1], partners[i - 1], distances[i - 1]
        i -= 1
    slacks[i], partners[i], distances[i] = slack, v, distance


@kernel
def _list_edges(shortlist: Shortlist, edges: Edges) -> int:
    partner, count = shortlist.partner, 0
    for u in range(len(partner)):
        for rank in range(partner.shape[1]):
            v = partner[u, rank]
            if v < 0:
                break
            repeated = False
            if v < u:
                for other in range(partner.shape[1]):
                    repeated |= partner[v, other] == u
            edges.heads[count], edges.tails[count] = u, v
            edges.distances[count] = shortlist.distance[u, rank]
            count += not repeated
    return count


@kernel
def _take_free(heads: np.ndarray, tails: np.ndarray, mate: np.ndarray) -> None:
    for e in range(len(heads)):
        if mate[heads[e]] < 0 and mate[tails[e]] < 0:
            mate[heads[e]], mate[tails[e]] = tails[e], heads[e]


def as_pairs(mate: np.ndarray) -> np.ndarray:
    """List the pairs of a matching that is given as each vertex's mate, or -1."""
    (lower,) = (mate > np.arange(len(mate))).nonzero()
    return np.array([lower, mate[lower]]).T
