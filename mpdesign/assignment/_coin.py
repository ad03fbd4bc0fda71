"""The kernels of the draw one by one: Atkinson's biased coin, bounded, and exact at any shares.

Copies of the trial run side by side, each with its own random numbers. In each, an arrival is
tilted away from the arms that hold too many units like it. The tilts are then centred over the
copies. Since the copies are exchangeable, every tilt has a mean of zero, and so every unit has
exactly its stated probability, whatever the covariates and their order.

Only + - * and / are used, in a fixed order. A column that is still constant adds exact zeros, so a
level that appears later changes no earlier bit. Recorded draws rest on this file: its results can
never change.
"""

from functools import partial

import numpy as np

from ..matching._jit import kernel, step

_RIDGE = 0.1
_STRENGTH = 4.0
# No chance is under a fifth of its share.
_LOWEST_TILT = -0.8
_CENTRINGS = 3
_NO_VARIATION = 1e-100

Arrays = tuple[np.ndarray, ...]


@partial(kernel, small=20_000)
def find_slopes(rows: np.ndarray, slopes: np.ndarray, scratch: Arrays) -> None:
    """Find the `slopes` for which arrival t's likeness to an earlier unit i is slopes[t] @ rows[i].

    The likeness is 2/t + z_t'(Z'Z + 0.1 k I)^-1 z_i, where Z holds the k columns that vary among
    the first t rows, standardised on those. Column 0 of `rows` is 1. The other arrays start at
    zero: two square matrices, two vectors, and a vector of integers.
    """
    moments, factor, mean, work, varying = scratch
    for t in range(len(rows)):
        row, slope, n_varying = rows[t], slopes[t], 0
        for j in range(1, len(row)):  # Welford's update of the centred cross-products
            change = row[j] - mean[j]
            mean[j] += change / (t + 1)
            for other in range(1, j + 1):
                moments[j, other] += change * (row[other] - mean[other])
            if moments[j, j] > _NO_VARIATION:
                varying[n_varying] = j
                n_varying += 1
        # In the columns' own units, the ridge is a multiple of each one's variance.
        _factorise(scratch, n_varying, 1 + _RIDGE * n_varying / (t + 1))
        for a in range(n_varying):
            work[a] = row[varying[a]] - mean[varying[a]]
            for b in range(a):
                work[a] -= factor[a, b] * work[b]
        slope[0] = 2 / (t + 1)
        for a in range(n_varying - 1, -1, -1):
            work[a] /= factor[a, a]
            for b in range(a + 1, n_varying):
                work[a] -= factor[b, a] * work[b]
            slope[varying[a]] = work[a]
            slope[0] -= work[a] * mean[varying[a]]


@step
def _factorise(scratch: Arrays, n_varying: int, inflation: float) -> None:
    """Write the moments, with their diagonal inflated, as L D L'. D is `factor`'s diagonal."""
    moments, factor, _, work, varying = scratch
    for a in range(n_varying):
        for b in range(a + 1):
            rest = moments[varying[a], varying[b]] * (inflation if a == b else 1.0)
            for c in range(b):
                rest -= work[c] * factor[b, c]
            work[b] = rest
            factor[a, b] = rest if a == b else rest / factor[b, b]


@partial(kernel, small=20_000)
def toss(arrivals: Arrays, shares: np.ndarray, uniforms: np.ndarray, filled: Arrays) -> None:
    """Fill in each arrival's `arms` in all copies, and its `chances` in the first.

    `excess` starts at zero, with a slice for each column and then for each group. It holds, by arm
    and copy, the column's sum of 1{the unit is in the arm} / share - 1. `tilts` is one such slice.
    """
    rows, slopes, groups, group_slopes = arrivals
    arms, chances, excess, tilts = filled
    n_columns, (n_arms, n_copies) = rows.shape[1], tilts.shape
    for t in range(len(rows)):
        group = n_columns + groups[t]
        for arm in range(n_arms):
            for copy in range(n_copies):
                tilts[arm, copy] = -_STRENGTH * group_slopes[t] * excess[group, arm, copy]
            for j in range(n_columns):
                pull = _STRENGTH * slopes[t, j]
                for copy in range(n_copies):
                    tilts[arm, copy] -= pull * excess[j, arm, copy]
        scale = _bound_and_centre(tilts)
        for copy in range(n_copies):
            arms[t, copy], below = 0, 0.0
            for arm in range(n_arms - 1):
                below += shares[arm] * (1 + scale * tilts[arm, copy])
                arms[t, copy] += uniforms[t, copy] >= below
        for arm in range(n_arms):
            chances[t, arm] = shares[arm] * (1 + scale * tilts[arm, 0])
            added, gain = tilts[arm], 1 / shares[arm] - 1  # the tilts have served
            for copy in range(n_copies):
                added[copy] = gain if arms[t, copy] == arm else -1.0
                excess[group, arm, copy] += added[copy]
            for j in range(n_columns):
                value = rows[t, j]
                for copy in range(n_copies):
                    excess[j, arm, copy] += value * added[copy]


@step
def _bound_and_centre(tilts: np.ndarray) -> float:
    """Centre the tilts near their bound, and return the factor that brings all within it."""
    n_arms, n_copies = tilts.shape
    for _ in range(_CENTRINGS):
        for copy in range(n_copies):
            lowest = _LOWEST_TILT
            for arm in range(n_arms):
                lowest = min(lowest, tilts[arm, copy])
            shrink = _LOWEST_TILT / lowest
            for arm in range(n_arms):
                tilts[arm, copy] *= shrink
        for arm in range(n_arms):
            total = 0.0
            for copy in range(n_copies):
                total += tilts[arm, copy]
            for copy in range(n_copies):
                tilts[arm, copy] -= total / n_copies
    lowest = _LOWEST_TILT
    for tilt in tilts.flat:
        lowest = min(lowest, tilt)
    return _LOWEST_TILT / lowest
