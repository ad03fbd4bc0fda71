"""The random draw: how many of each stratum go to each arm, and then which.

Every unit has exactly its stated probability. Each arm's count is its share rounded down or up in
every stratum, in every group and in the whole sample. Only whole numbers are used, and recorded
draws rest on this file: its results can never change.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.special import gammaln

from .._utils._streams import below, shuffle_within, stable_order

Shares = tuple[Fraction, ...]
_Edge = tuple[Hashable, Hashable]
_Step = tuple[_Edge, int]  # along an edge (1) or against it (-1)
_Forest = dict[Hashable, dict[Hashable, _Step]]


@dataclass(frozen=True)
class Lottery:
    """The shares of the arms in each group of consecutive strata."""

    n_strata: tuple[int, ...]  # in each group; groups that were merged count as one
    shares: tuple[Shares, ...]  # for each group, each arm's

    def group_of_stratum(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.n_strata)), self.n_strata)

    def draw(self, strata: np.ndarray, stream: np.random.BitGenerator) -> np.ndarray:
        seats = list_seats(self.draw_counts(np.bincount(strata), stream))
        arms = np.empty_like(seats)
        arms[shuffle_within(strata, stream)] = seats
        return arms

    def draw_counts(self, sizes: np.ndarray, stream: np.random.BitGenerator) -> np.ndarray:
        """Draw the number of units in each stratum (row) and arm (column).

        Strata of one group and size are of one kind. The totals of each kind are rounded first.
        Its seats beyond the rounded-down counts are then dealt to its strata in a random order,
        so that each expects the same number.
        """
        span = int(sizes.max()) + 1
        keys, kind, n_alike = np.unique(
            self.group_of_stratum() * span + sizes, return_inverse=True, return_counts=True
        )
        groups, kind_sizes = np.divmod(keys, span)
        # Each arm's exact share of a stratum of each kind, as a multiple of 1 / whole.
        whole = math.lcm(*{share.denominator for shares in self.shares for share in shares})
        parts = [[s.numerator * (whole // s.denominator) for s in shares] for shares in self.shares]
        exact = np.array(parts, dtype=object)[groups] * kind_sizes[:, None]
        floors = (exact // whole).astype(np.int64)
        spare = _round_totals(exact * n_alike[:, None], groups.tolist(), whole, stream)
        spare -= floors * n_alike[:, None]
        counts = floors[kind]
        if spare.any():
            # An arm has no more spare seats than its kind has strata, so none is dealt two.
            per_kind = spare.sum(axis=1)
            seat_kind = np.repeat(np.arange(len(keys)), per_kind)
            turn = np.arange(len(seat_kind)) - (np.cumsum(per_kind) - per_kind)[seat_kind]
            place = (np.cumsum(n_alike) - n_alike)[seat_kind] + turn % n_alike[seat_kind]
            counts[shuffle_within(kind, stream)[place], list_seats(spare)] += 1
        return counts


def list_seats(counts: np.ndarray) -> np.ndarray:
    """List each row's arms in turn, each as often as its count."""
    return np.repeat(np.tile(np.arange(counts.shape[1]), len(counts)), counts.ravel())


def log_n_assignments(counts: np.ndarray) -> float:
    """Return the logarithm of the number of assignments with these counts."""
    return float(gammaln(counts.sum(axis=1) + 1).sum() - gammaln(counts + 1).sum())


class Shuffler:
    """Batches of assignments, with the units laid out by size of stratum and then by stratum."""

    def __init__(self, strata: np.ndarray) -> None:
        self.sizes = np.bincount(strata)
        self._seat_order = stable_order(np.repeat(self.sizes, self.sizes))
        self.order = stable_order(strata)[self._seat_order]
        self._runs = list(zip(*np.unique(self.sizes, return_counts=True), strict=True))

    def draw(self, lottery: Lottery, n_draws: int, stream: np.random.BitGenerator) -> np.ndarray:
        """Draw the counts once, and then many assignments that have them."""
        seats = list_seats(lottery.draw_counts(self.sizes, stream))
        return self.shuffle(seats[self._seat_order], n_draws, stream)

    def shuffle(self, arms: np.ndarray, n_draws: int, stream: np.random.BitGenerator) -> np.ndarray:
        """Rearrange an assignment within its strata, many times over."""
        arms = arms.astype(np.min_scalar_type(arms.max()))
        parts, start = [], 0
        for size, n_strata in self._runs:
            seats = arms[start : start + size * n_strata].reshape(n_strata, size)
            parts.append(_shuffle_rows(seats, n_draws, stream))
            start += seats.size
        return np.hstack(parts)


def _shuffle_rows(seats: np.ndarray, n_draws: int, stream: np.random.BitGenerator) -> np.ndarray:
    """Shuffle each row of seats, many times over."""
    n_strata, size = seats.shape
    if size == 2:
        # A pair needs one bit, where a sort would need two words.
        words = stream.random_raw(-(-n_draws * n_strata // 64)).astype("<u8")
        flips = np.unpackbits(words.view(np.uint8))[: n_draws * n_strata].reshape(n_draws, -1)
        change = flips * (seats[:, 0] ^ seats[:, 1])
        return np.stack([seats[:, 0] ^ change, seats[:, 1] ^ change], axis=2).reshape(n_draws, -1)
    # Each seat rides in the lowest bits of its key.
    low = np.uint64(np.iinfo(seats.dtype).max)
    keys = stream.random_raw((n_draws, n_strata, size)) & ~low | seats
    return np.sort(keys, axis=2).astype(seats.dtype).reshape(n_draws, -1)


def _round_totals(
    exact: np.ndarray, groups: list[int], whole: int, stream: np.random.BitGenerator
) -> np.ndarray:
    """Round the flow of units from kinds of strata, through each group's arms, to the arms."""
    flow: dict[_Edge, int] = {}
    in_group, in_sample = Counter[_Edge](), Counter[_Edge]()
    for kind, group in enumerate(groups):
        for arm, amount in enumerate(exact[kind]):
            flow[("kind", kind), (group, arm)] = amount
            in_group[(group, arm), ("arm", arm)] += amount
            in_sample[("arm", arm), "sample"] += amount
        if groups[kind + 1 : kind + 2] != [group]:
            flow.update(in_group)
            in_group.clear()
    flow.update(in_sample)
    _round_flow(flow, whole, stream)
    cells = ((("kind", kind), (groups[kind], arm)) for kind, arm in np.ndindex(exact.shape))
    return np.reshape([flow[cell] // whole for cell in cells], exact.shape)


def _round_flow(flow: dict[_Edge, int], whole: int, stream: np.random.BitGenerator) -> None:
    """Round each edge to a multiple of `whole`, keeping its expectation and each node's balance.

    Fractional edges are kept as a forest. An edge that closes a cycle has flow pushed round it
    until some edge is whole. No node's balance is fractional, so none can be left as a leaf: the
    forest stays as small as the number of arms, and ends empty.
    """
    forest: _Forest = defaultdict(dict)
    for edge in flow:
        if flow[edge] % whole == 0:
            continue
        tail, head = edge
        path = _find_path(forest, head, tail)
        forest[tail][head], forest[head][tail] = (edge, 1), (edge, -1)
        if not path:
            continue
        cycle = [*path, (edge, 1)]
        forward = min(-sign * flow[link] % whole for link, sign in cycle)
        backward = min(sign * flow[link] % whole for link, sign in cycle)
        push = forward if below(forward + backward, stream) < backward else -backward
        for link, sign in cycle:
            flow[link] += sign * push
            if flow[link] % whole == 0:
                del forest[link[0]][link[1]], forest[link[1]][link[0]]


def _find_path(forest: _Forest, start: Hashable, end: Hashable) -> list[_Step]:
    """Return the steps from start to end, or none if there is no path."""
    stack: list[tuple[Hashable, Hashable, list[_Step]]] = [(start, None, [])]
    while stack:
        node, parent, path = stack.pop()
        if node == end:
            return path
        stack += [(to, node, [*path, step]) for to, step in forest[node].items() if to != parent]
    return []
