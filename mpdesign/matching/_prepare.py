"""What is done to points before any search: scaling them, and setting copies aside."""

import numpy as np

MAX_POINTS = 500_000
NOTHING_FORBIDDEN = np.empty((0, 2), np.intp)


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


def check_size(points: np.ndarray) -> None:
    """Refuse a search that would take hours."""
    if len(points) > MAX_POINTS:
        raise ValueError(
            f"Cannot match {len(points):,} units at once on several columns, or around forbidden "
            f"pairs; the limit is {MAX_POINTS:,}. Split them with groups=, or match on one index "
            "(IndexDesign or BaselineDesign), which has no limit."
        )


def set_copies_aside(
    points: np.ndarray, size: int, keep: int, forbidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Put copies of a point in blocks of their own, until at most `keep` of them remain.

    Returns those blocks and the remaining rows. Rows in a forbidden pair always remain.
    """
    free = np.ones(len(points), bool)
    free[forbidden] = False
    rows = np.flatnonzero(free)
    # Adding zero turns -0.0 into 0.0, so that equal points have equal bytes.
    keys = (points[rows] + 0.0).view(f"V{points.itemsize * points.shape[1]}").ravel()
    order = np.argsort(keys, kind="stable")
    rows, keys = rows[order], keys[order]
    first = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    copies = np.diff(first, append=len(rows))
    n_aside = -((keep - copies) // size) * size
    aside = rows[np.arange(len(rows)) < np.repeat(first + n_aside, copies)]
    remains = np.ones(len(points), bool)
    remains[aside] = False
    return aside.reshape(-1, size), np.flatnonzero(remains)
