"""The fractional start: the best matching that may also use odd cycles at half weight.

It is an assignment problem in which each vertex picks one other and is picked once. Its duals
are close to the final ones, and it leaves only one vertex of each odd cycle to the blossom search.
"""

from typing import NamedTuple

import numpy as np

from ._graph import CEILING, NEVER, Graph
from ._heap import Heap, clear, new_heap, pop, push
from ._jit import kernel, step

_WORK_PER_CALL = 1_000_000  # Python regains control, and so sees Ctrl-C, between calls.

_VERTEX = np.dtype(
    [
        ("price", np.int64),  # the dual of being picked
        ("outlay", np.int64),  # the dual of picking: cost less price is never below it
        ("distance", np.int64),  # from the root of the current search, or NEVER
        ("pick", np.int32),
        ("picked_by", np.int32),
        ("reached_from", np.int32),
    ],
    align=True,
)


class Start(NamedTuple):
    """Feasible even potentials, and a partial matching on edges that they make tight."""

    potential: np.ndarray
    mate: np.ndarray


class FractionalMatching:
    """An assignment that is kept from one graph to the next, larger one."""

    def __init__(self, graph: Graph) -> None:
        n = len(graph.start) - 1
        self._vertices = np.zeros(n, _VERTEX)
        self._vertices["distance"] = NEVER
        self._vertices["pick"] = self._vertices["picked_by"] = -1
        nearest = np.minimum.reduceat(graph.cost[: graph.start[-1]], graph.start[:-1])
        self._vertices["price"] = nearest // 8 * 4
        self._heap, self._reached = new_heap(n), np.empty(n, np.int32)

    def solve(self, graph: Graph) -> Start:
        """Make the assignment optimal on this graph, and round it to a matching."""
        vertices = self._vertices
        # Any prices are a valid start; these cannot drift out of range over many rounds.
        vertices["price"] = np.maximum(vertices["price"], -CEILING)
        _drop_outbid_picks(graph, vertices)
        root = 0
        while root < len(vertices):
            root = _assign_from(graph, vertices, self._heap, self._reached, root)
        mate = np.full(len(vertices), -1, np.int32)
        _round_cycles(vertices, mate)
        # Costs are symmetric, so the mean of the two duals is optimal and tight on every pick.
        return Start((vertices["price"] + vertices["outlay"]) // 2, mate)


@kernel
def _drop_outbid_picks(graph: Graph, vertices: np.ndarray) -> None:
    """Set each outlay to the cheapest on offer, and drop picks that cost more than that."""
    for v in range(len(vertices)):
        vertex, current = vertices[v], NEVER
        vertex.outlay = NEVER
        for e in range(graph.start[v], graph.start[v + 1]):
            outlay = graph.cost[e] - vertices[graph.partner[e]].price
            vertex.outlay = min(vertex.outlay, outlay)
            if graph.partner[e] == vertex.pick:
                current = outlay
        if vertex.pick >= 0 and current > vertex.outlay:
            vertices[vertex.pick].picked_by = vertex.pick = -1


@kernel
def _assign_from(
    graph: Graph, vertices: np.ndarray, heap: Heap, reached: np.ndarray, first: int
) -> int:
    """Give picks to the vertices from `first` on, and return where to resume."""
    work = 0
    for root in range(first, len(vertices)):
        if work > _WORK_PER_CALL:
            return root
        if vertices[root].pick < 0:
            end, n_reached = _shortest_path(graph, vertices, heap, reached, root)
            _reprice(vertices, reached[:n_reached], root, vertices[end].distance)
            while end >= 0:
                v = vertices[end].picked_by = vertices[end].reached_from
                vertices[v].pick, end = end, vertices[v].pick
            work += n_reached
    return len(vertices)


@step
def _shortest_path(
    graph: Graph, vertices: np.ndarray, heap: Heap, reached: np.ndarray, root: int
) -> tuple[int, int]:
    """Run Dijkstra's search on slacks to the nearest vertex that nobody has picked."""
    v, distance, end, shortest, n_reached = root, 0, -1, NEVER, 0
    while True:
        for e in range(graph.start[v], graph.start[v + 1]):
            w = graph.partner[e]
            target = vertices[w]
            through = distance + graph.cost[e] - vertices[v].outlay - target.price
            if through < min(target.distance, shortest):
                if target.distance == NEVER:
                    reached[n_reached] = w
                    n_reached += 1
                target.distance, target.reached_from = through, v
                if target.picked_by < 0:
                    end, shortest = w, through
                else:
                    push(heap, w, through)
        if heap.size[0] == 0 or heap.keys[0] >= shortest:
            clear(heap)
            return end, n_reached
        w, distance = pop(heap)
        v = vertices[w].picked_by


@step
def _reprice(vertices: np.ndarray, reached: np.ndarray, root: int, length: int) -> None:
    """Move the duals so that the shortest path is tight and no slack is negative."""
    vertices[root].outlay += length
    for w in reached:
        target = vertices[w]
        if target.distance < length:
            target.price -= length - target.distance
            vertices[target.picked_by].outlay += length - target.distance
        target.distance = NEVER


@kernel
def _round_cycles(vertices: np.ndarray, mate: np.ndarray) -> None:
    """Match along each cycle of picks; an odd one leaves its last vertex free."""
    for first in range(len(mate)):
        v = np.int64(first)
        while mate[v] < 0 and mate[vertices[v].pick] < 0:
            w = vertices[v].pick
            mate[v], mate[w] = w, v
            v = vertices[w].pick
