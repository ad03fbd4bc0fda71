"""The matching and the dual solution of a finished search, in a form that is quick to price."""

from typing import NamedTuple

import numpy as np

from ._blossoms import match_cycle
from ._forest import Forest, dual, match, top
from ._jit import kernel, step


class Duals(NamedTuple):
    """A pair's slack is its cost, less both potentials, plus twice its shared blossom dual.

    Vertices have `position` in the depth-first order of the blossoms. The dual of all blossoms
    around two vertices is then the least of those around each adjacent two between them.
    ``shared[level, i]`` is that least value from position i to position ``i + 2**level``.
    """

    potential: np.ndarray
    position: np.ndarray
    shared: np.ndarray
    level: np.ndarray  # floor(log2(gap)) for each gap between positions


def without_blossoms(potential: np.ndarray) -> Duals:
    """Make the duals that have only vertex potentials."""
    nowhere = np.zeros(len(potential), np.int32)
    return Duals(potential, nowhere, np.zeros((1, 1), np.int64), np.zeros(1, np.int8))


@step
def shared_dual(duals: Duals, low: int, high: int) -> int:
    """Sum the duals of the blossoms that hold all the positions from low to high."""
    if low >= high:
        return 0
    level = duals.level[high - low]
    return min(duals.shared[level, low], duals.shared[level, high - (1 << level)])


@step
def charge(duals: Duals, u: int, v: int) -> int:
    """Give the least that a pair may cost for these duals to be feasible."""
    i, j = duals.position[u], duals.position[v]
    return duals.potential[u] + duals.potential[v] - 2 * shared_dual(duals, min(i, j), max(i, j))


def read_solution(forest: Forest) -> tuple[np.ndarray, Duals, int]:
    """Give each vertex's mate, the duals, and the exact value of the dual solution."""
    n, vertices, nodes = len(forest.vertices), forest.vertices, forest.nodes
    potential = vertices["potential"] + vertices["gain"][vertices["anchor"]]
    position, shared = np.empty(n, np.int32), np.zeros((n.bit_length(), n), np.int64)
    around, order = np.zeros(len(nodes), np.int64), np.empty(len(nodes), np.int32)
    found = _list_top_nodes(forest, position, order)
    found = _open_blossoms(forest, position, order, found, around, shared[0])
    for level in range(1, len(shared)):
        half = 1 << (level - 1)
        np.minimum(shared[level - 1, :-half], shared[level - 1, half:], out=shared[level, :-half])
    levels = (np.frexp(np.arange(n))[1] - 1).astype(np.int8)
    # The terms may wrap around in int64, but their total is in range and so comes out exact.
    live = order[:found]
    terms = np.concatenate([potential, nodes["dual"][live] * (1 - nodes["size"][live])])
    return nodes["mate"][:n], Duals(potential, position, shared, levels), int(terms.sum())


@kernel
def _list_top_nodes(forest: Forest, position: np.ndarray, order: np.ndarray) -> int:
    """Put the top nodes in `order`, freeze their duals, and give their members positions."""
    found = placed = 0
    for anchor in range(len(position)):
        if forest.vertices[anchor].anchor == anchor:
            order[found] = node = top(forest, anchor)
            found += 1
            forest.nodes[node].dual = dual(forest, node)
            v = forest.nodes[node].first_member
            for _ in range(forest.nodes[node].size):
                position[v], v = placed, forest.vertices[v].next_member
                placed += 1
    return found


@kernel
def _open_blossoms(
    forest: Forest,
    position: np.ndarray,
    order: np.ndarray,
    found: int,
    around: np.ndarray,
    adjacent: np.ndarray,
) -> int:
    """Match inside each blossom from the top down, and note the dual that its children share."""
    nodes, opened = forest.nodes, 0
    while opened < found:
        blossom, inside = nodes[order[opened]], around[order[opened]]
        opened += 1
        if blossom.size == 1:
            continue
        child, end = blossom.first_child, -1
        while end < position[blossom.last_member]:
            if end >= 0:
                adjacent[end] = inside + blossom.dual
            end = position[nodes[child].last_member]
            if end - nodes[child].size < position[blossom.base] <= end:
                match(forest, child, blossom.base, blossom.mate)
                match_cycle(forest, child)
            order[found], around[child] = child, inside + blossom.dual
            found += 1
            child = nodes[child].sibling
    return found
