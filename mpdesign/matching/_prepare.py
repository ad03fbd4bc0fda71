"""What the solver needs before it loads numba: its limits, scaling and sorting."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils._messages import Either, Message, first_few, refusal

MAX_POINTS = 2_000_000
NOTHING_FORBIDDEN = np.empty((0, 2), np.intp)
_FEW = 2000  # Up to this many values, numpy's own stable sort is used alone.


class Edges(NamedTuple):
    """Pairs of vertices with their distances, in any order and perhaps repeated."""

    heads: np.ndarray
    tails: np.ndarray
    distances: np.ndarray

    def select(self, which: np.ndarray | slice) -> "Edges":
        return Edges(*(column[which] for column in self))


class NoPartnerError(ValueError):
    """Forbidden pairs leave these `units` without an allowed partner."""

    def __init__(self, units: Sequence[Any]) -> None:
        super().__init__(list(units))
        self.units = list(units)

    def __str__(self) -> str:
        return (
            f"The forbidden pairs leave no allowed partner for unit {first_few(self.units)}. "
            "Allow more pairs, or pair these units by hand and the rest here."
        )


def check_size(points: np.ndarray) -> None:
    """Refuse a search that would take hours."""
    if len(points) > MAX_POINTS:
        index = Either("IndexDesign or BaselineDesign", "--design index or --design baseline")
        remedy = "Split them with {groups}, or match on one index ({index}), which has no limit."
        raise refusal(
            f"Cannot match {len(points):,} units at once on several columns, or around "
            f"forbidden pairs; the limit is {MAX_POINTS:,}. ",
            Message.fill(remedy, index=index),
            kind="too_many_units",
        )


def rescale(points: np.ndarray) -> tuple[np.ndarray, int]:
    """Drop constant columns, and divide by 2**exponent so that squares stay in range.

    A power of two changes no digit, and so no tie.
    """
    columns = np.ascontiguousarray(points.T)
    half_range = columns.max(axis=1) / 2 - columns.min(axis=1) / 2
    if not half_range.any():
        return np.zeros((len(points), 1)), 0
    exponent = int(np.frexp(half_range.max())[1])
    return np.ldexp(points[:, half_range > 0], -exponent, order="C"), exponent


def stable_order(values: np.ndarray) -> np.ndarray:
    """Sort each row of floats, none NaN, and give their positions in the flattened array.

    The sort is stable, so ties break alike on every processor, and as fast as an unstable one:
    numpy sorts plain integers in vector instructions, so each value's leading bits and its
    position are packed into one. A stable sort then has only the rare near ties left to mend.
    """
    order = np.arange(values.size).reshape(values.shape)
    row_starts = order[..., :1].copy()
    if values.size > _FEW:
        positions = (1 << values.size.bit_length()) - 1
        bits = (values + 0.0).view(np.int64)  # Adding zero turns -0.0 into 0.0.
        bits ^= (bits >> 63) & (2**63 - 1)  # The bits of negative floats run backwards.
        order |= bits & ~positions
        order.sort()
        order &= positions
        values = values.take(order)
        if (values[..., 1:] >= values[..., :-1]).all():
            return order.ravel()
    return order.take(row_starts + values.argsort(kind="stable")).ravel()
