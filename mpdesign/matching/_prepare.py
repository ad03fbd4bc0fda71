"""What the solver needs before it loads numba: its limits, scaling, sorting and copies."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._utils._messages import Either, Option, first_few, refusal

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
        raise refusal(
            f"Cannot match {len(points):,} units at once on several columns, or around "
            f"forbidden pairs; the limit is {MAX_POINTS:,}. Split them with ",
            Option("groups"),
            ", or match on one index (",
            Either("IndexDesign or BaselineDesign", "--design index or --design baseline"),
            "), which has no limit.",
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


def set_copies_aside(
    points: np.ndarray, size: int, keep: int, forbidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Put copies of a point in blocks of their own, until at most `keep` of them remain.

    Returns those blocks and the remaining rows. Rows in a forbidden pair always remain.
    """
    points = points + 0.0  # This turns -0.0 into 0.0, so that equal points have equal bytes.
    # Copies have equal digests, so one quick sort shows when there is nothing to do.
    digests = np.sort(reduce(np.bitwise_xor, points.view(np.int64).T))
    if not (digests[keep:] == digests[:-keep]).any():
        return np.empty((0, size), np.intp), np.arange(len(points))
    rows = np.delete(np.arange(len(points)), forbidden.ravel())
    keys = points[rows].view(f"V{points.itemsize * points.shape[1]}").ravel()
    order = np.argsort(keys, kind="stable")
    rows, keys = rows[order], keys[order]
    first = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    copies = np.diff(first, append=len(rows))
    n_aside = -((keep - copies) // size) * size
    aside = rows[np.arange(len(rows)) < np.repeat(first + n_aside, copies)]
    return aside.reshape(-1, size), np.delete(np.arange(len(points)), aside)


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
