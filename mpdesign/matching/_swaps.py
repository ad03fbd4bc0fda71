"""Good blocks where the best are out of reach: gather near neighbours, then swap members.

The search is threshold accepting (Dueck and Scheuer 1990) on a fixed stream of proposals, so the
result depends on the points alone.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ._graph import Graph
from ._jit import kernel, square, step
from ._prepare import NOTHING_FORBIDDEN
from ._pricing import squared_distance
from ._solver import Points, set_copies_aside

_PROPOSALS_PER_UNIT = 600
_UNITS_FOR_RESTARTS = 80  # A small sample is also tried from 80 // n random starts.
_STAGES = 20
_FIRST_THRESHOLD = 0.35  # A swap may at first raise its two blocks' cost per unit by this share.
_PROPOSALS_PER_CALL = 2_000_000  # Python regains control, and so sees Ctrl-C, between calls.


class Blocks(NamedTuple):
    """Block b holds ``members[start[b]:start[b + 1]]``."""

    points: np.ndarray
    near: np.ndarray  # each unit's nearest allowed partners
    members: np.ndarray
    start: np.ndarray
    slot: np.ndarray  # each unit's place in `members`
    label: np.ndarray
    centre: np.ndarray
    cost: np.ndarray


def gather_neighbours(points: np.ndarray, size: int) -> np.ndarray:
    """Make blocks of a unit and its nearest free neighbours, the tightest first."""
    copies, rows = set_copies_aside(points, size, size - 1, NOTHING_FORBIDDEN)
    found = [copies]
    while len(rows) >= size:
        space = Points(points, NOTHING_FORBIDDEN, rows)
        near = space.neighbours(min(size + 1, len(rows) - 1))
        radius = space.distances(np.column_stack([np.arange(len(rows)), near[:, size - 2]]))
        taken, blocks = np.zeros(len(rows), bool), np.empty((len(rows) // size + 1, size), np.intp)
        n_blocks = _take_neighbours(near, np.argsort(radius, kind="stable"), taken, blocks)
        found.append(space.rows[blocks[:n_blocks]])
        rows = np.sort(space.rows[~taken])
    return np.concatenate(found)


@kernel
def _take_neighbours(
    near: np.ndarray, order: np.ndarray, taken: np.ndarray, blocks: np.ndarray
) -> int:
    n_blocks, size = 0, blocks.shape[1]
    for u in order:
        block, filled = blocks[n_blocks], 1
        block[0] = u
        for v in near[u]:
            if filled < size and not taken[v]:
                block[filled] = v
                filled += 1
        if filled == size and not taken[u]:
            for v in block:
                taken[v] = True
            n_blocks += 1
    return n_blocks


def improve_by_swaps(
    points: np.ndarray, members: np.ndarray, size: int, forbidden: np.ndarray
) -> np.ndarray:
    """Swap units between blocks: first to part forbidden pairs, then to lower the cost."""
    n = len(points)
    space = Points(points, forbidden, np.arange(n))
    near = space.neighbours(min(size + 8, n - 1))
    stream = np.random.PCG64(0)
    starts = [np.argsort(space.rows)[members]]
    starts += [np.argsort(stream.random_raw(n)) for _ in range(_UNITS_FOR_RESTARTS // n)]
    stages = (stage for start in starts for stage in _cool(space, near, start, size, stream))
    return space.rows[min(stages, key=lambda stage: stage[:2])[2]]


def _cool(
    space: Points, near: np.ndarray, members: np.ndarray, size: int, stream: np.random.PCG64
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Give the clashes, cost and members after each stage of a falling threshold."""
    points, n_blocks, slot = space.tree.points, len(members) // size, np.argsort(members)
    start = np.append(np.arange(n_blocks) * size, len(members))
    label, centre = np.minimum(slot // size, n_blocks - 1), np.empty((n_blocks, points.shape[1]))
    blocks = Blocks(points, near, members, start, slot, label, centre, np.empty(n_blocks))
    per_stage = _PROPOSALS_PER_UNIT * len(points) // _STAGES
    # The first stage only descends, so the best stage is never worse than the start.
    for threshold in [0.0, *np.linspace(_FIRST_THRESHOLD, 0, _STAGES - 1)]:
        for done in range(0, per_stage, _PROPOSALS_PER_CALL):
            draws = stream.random_raw(min(_PROPOSALS_PER_CALL, per_stage - done)).view(np.int64)
            clashes = _try_swaps(blocks, space.forbidden, draws, threshold)
        yield clashes, blocks.cost.sum(), blocks.members.copy()


@partial(kernel, small=5_000)
def _try_swaps(blocks: Blocks, forbidden: Graph, draws: np.ndarray, threshold: float) -> int:
    """Try one swap for each random draw, and count the clashes that remain."""
    for block in range(len(blocks.cost)):
        _measure(blocks, block)
    n = len(blocks.points)
    u = draws[0] % n
    for draw in draws:
        u = u + 1 if u + 1 < n else 0
        v = _propose(blocks, u, draw)
        a, b = blocks.label[u], blocks.label[v]
        if a == b:
            continue
        clashes = _clashes(forbidden, blocks, u, b, v) + _clashes(forbidden, blocks, v, a, u)
        clashes -= _clashes(forbidden, blocks, u, a, u) + _clashes(forbidden, blocks, v, b, v)
        rise = _rise(blocks, u, v) + _rise(blocks, v, u)
        allowed = threshold * (blocks.cost[a] + blocks.cost[b]) / _size(blocks, a)
        if clashes < 0 or (clashes == 0 and rise < allowed):
            blocks.members[blocks.slot[u]], blocks.members[blocks.slot[v]] = v, u
            blocks.slot[u], blocks.slot[v] = blocks.slot[v], blocks.slot[u]
            blocks.label[u], blocks.label[v] = b, a
            _measure(blocks, a)
            _measure(blocks, b)
    clashes = 0
    for u in range(n):
        clashes += _clashes(forbidden, blocks, u, blocks.label[u], u)
    return clashes


@step
def _size(blocks: Blocks, block: int) -> int:
    return blocks.start[block + 1] - blocks.start[block]


@step
def _propose(blocks: Blocks, u: int, draw: int) -> int:
    """Pick a member of a neighbour's block, or now and then any unit at all."""
    near, first, second = blocks.near, (draw >> 4) & 0xFFFFFF, (draw >> 28) & 0xFFFFFF
    neighbour = near[u, first * near.shape[1] >> 24]
    if draw & 15 == 0 or neighbour < 0:
        return second * len(near) >> 24
    block = blocks.label[neighbour]
    return blocks.members[blocks.start[block] + (second * _size(blocks, block) >> 24)]


@step
def _clashes(forbidden: Graph, blocks: Blocks, u: int, block: int, without: int) -> int:
    """Count the members of a block, but for one, that u may not be with."""
    count = 0
    for e in range(forbidden.start[u], forbidden.start[u + 1]):
        count += forbidden.partner[e] != without and blocks.label[forbidden.partner[e]] == block
    return count


@step
def _rise(blocks: Blocks, leaving: int, entering: int) -> float:
    """Find how much a block's cost rises if one unit takes another's place in it."""
    points, block, change = blocks.points, blocks.label[leaving], 0.0
    for d in range(points.shape[1]):
        centre = blocks.centre[block, d]
        change += square(points[entering, d] - centre) - square(points[leaving, d] - centre)
    size = _size(blocks, block)
    return (size * change - squared_distance(points, leaving, entering)) / (size - 1)


@step
def _measure(blocks: Blocks, block: int) -> None:
    """Set a block's centre and cost."""
    members = blocks.members[blocks.start[block] : blocks.start[block + 1]]
    points, squares = blocks.points, 0.0
    for d in range(points.shape[1]):
        total = 0.0
        for u in members:
            total += points[u, d]
        blocks.centre[block, d] = total / len(members)
        for u in members:
            squares += square(points[u, d] - blocks.centre[block, d])
    blocks.cost[block] = squares * len(members) / (len(members) - 1)
