"""The matching and the dual solution of a finished search, in a form that is quick to price."""

from typing import NamedTuple

import numpy as np

from ._jit import kernel, step
from ._search import State, dual, match, match_cycle, top


class Duals(NamedTuple):
    """A pair's slack is its cost, less both potentials, plus twice its shared blossom dual.

    Vertices have `position` in the depth-first order of the blossoms. The dual of all blossoms
    around two vertices is then the least of those around each adjacent two between them.
    ``shared[level, i]`` is that least value from position i to position ``i + 2**level``.
    """

    potential: np.ndarray
    around: np.ndarray  # the dual of all blossoms around each node
    position: np.ndarray
    shared: np.ndarray
    level: np.ndarray  # floor(log2(gap)) for each gap between positions

    def may_exceed(self, radius: np.ndarray) -> np.ndarray:
        """Mark vertices so that no two unmarked ones are charged more than their radii's sum.

        Two vertices share at least the lesser of what each shares with the middle vertex. For any
        level, their charge is thus at most the sum of potential + level - 2 min(share, level).
        """
        adjacent, middle = self.shared[0, : len(self.position) - 1], len(self.position) // 2
        before = np.minimum.accumulate(adjacent[:middle][::-1])[::-1]
        after = np.minimum.accumulate(adjacent[middle:])
        shared = np.concatenate([before, before[-1:], after])
        level = np.sort(shared)[middle]
        bound = self.potential + level - 2 * np.minimum(shared[self.position], level)
        return bound[: len(radius)] > radius


def zero_duals(n: int) -> Duals:
    """Make the duals under which slack is distance, so that pricing finds neighbours."""
    zeros, position = np.zeros(n, np.int64), np.zeros(n, np.int32)
    return Duals(zeros, zeros, position, np.zeros((1, 1), np.int64), np.zeros(1, np.int8))


@step
def shared_dual(duals: Duals, u: int, v: int) -> int:
    """Sum the duals of the blossoms that hold both vertices."""
    low, high = min(duals.position[u], duals.position[v]), max(duals.position[u], duals.position[v])
    if low == high:
        return duals.around[u]
    level = duals.level[high - low]
    return min(duals.shared[level, low], duals.shared[level, high - (1 << level)])


@step
def charge(duals: Duals, u: int, v: int) -> int:
    """Give the least that a pair may cost for these duals to be feasible."""
    return duals.potential[u] + duals.potential[v] - 2 * shared_dual(duals, u, v)


def read_solution(state: State) -> tuple[np.ndarray, Duals, int]:
    """Give each vertex's mate, the duals, and the exact value of the dual solution."""
    n, vertices, nodes = len(state.vertices), state.vertices, state.nodes
    potential = vertices["potential"] + vertices["gain"][vertices["anchor"]]
    position, shared = np.empty(n, np.int32), np.zeros((n.bit_length(), n), np.int64)
    levels = (np.frexp(np.arange(n))[1] - 1).astype(np.int8)
    duals = Duals(potential, np.zeros(len(nodes), np.int64), position, shared, levels)
    order = np.empty(len(nodes), np.int32)
    live = order[: _open_blossoms(state, duals, order)]
    for level in range(1, len(shared)):
        half = 1 << (level - 1)
        np.minimum(shared[level - 1, :-half], shared[level - 1, half:], out=shared[level, :-half])
    # The terms may wrap around in int64, but their total is in range and so comes out exact.
    terms = np.concatenate([potential, nodes["dual"][live] * (1 - nodes["size"][live])])
    return nodes["mate"][:n], duals, int(terms.sum())


@kernel
def _open_blossoms(state: State, duals: Duals, order: np.ndarray) -> int:
    """List all nodes in `order`, from the top down, and return their number.

    On the way, match inside each blossom, and note the dual that its children share.
    """
    nodes, position, around, adjacent = state.nodes, duals.position, duals.around, duals.shared[0]
    found = placed = opened = 0
    # The top nodes come first. Their duals are frozen, and their members are given positions.
    for anchor in range(len(position)):
        if state.vertices[anchor].anchor == anchor:
            order[found] = node = top(state, anchor)
            found += 1
            nodes[node].dual, v = dual(state, node), nodes[node].first_member
            for _ in range(nodes[node].size):
                position[v], v = placed, state.vertices[v].next_member
                placed += 1
    while opened < found:
        blossom, inside = nodes[order[opened]], around[order[opened]]
        opened += 1
        child, end = blossom.first_child, -1
        while blossom.size > 1 and end < position[blossom.last_member]:
            if end >= 0:
                adjacent[end] = inside + blossom.dual
            end = position[nodes[child].last_member]
            if end - nodes[child].size < position[blossom.base] <= end:
                match(state, child, blossom.base, blossom.mate)
                match_cycle(state, child)
            order[found], around[child] = child, inside + blossom.dual
            found += 1
            child = nodes[child].sibling
    return found
