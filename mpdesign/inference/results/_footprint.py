"""Enough of a fit's sample to tell whether another holds the same units, and no id itself."""

import math
import zlib
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.util import hash_array, hash_pandas_object

from ..trial._trial import Trial

# Two larger samples still share some of their least hashes, unless they share too few to matter.
_MOST_IDS = 2048


class Footprint(NamedTuple):
    """Hashes of a sample's ids, of each outcome, and of its arms if those look drawn at random."""

    ids: np.ndarray = np.empty(0, np.uint64)
    outcomes: frozenset[int] = frozenset()
    arms: int | None = None

    @classmethod
    def of(cls, trial: Trial, ids: pd.Index | None) -> "Footprint":
        """Describe a trial whose rows came with these ids, in any order."""
        # Members may have only row numbers, but what was assigned has its ids.
        if (assignment := trial.units.assignment) is not None and assignment.sample.has_ids:
            ids = assignment.sample.ids
        arms = trial.units.arms.astype(np.uint8)
        sums = (_checksum(y, trial.units.row_arms) for y in trial.outcomes)
        checksum = None if _is_pattern(arms) else zlib.crc32(arms.tobytes())
        return cls(_least_hashes(ids), frozenset(filter(None, sums)), checksum)


def _is_pattern(arms: np.ndarray) -> bool:
    """Tell whether the arms seldom change, or go round in whole cycles, as no random draw does."""
    n, order = len(arms), arms.tobytes()
    cycles = (c for k in range(2, math.isqrt(n) + 1) if n % k == 0 for c in (k, n // k))
    is_cyclic = any(order.startswith(memoryview(order)[cycle:]) for cycle in cycles)
    return is_cyclic or int(np.count_nonzero(np.diff(arms))) < 12


def _least_hashes(ids: pd.Index | None) -> np.ndarray:
    """Hash the ids, unless they are row numbers: those from 0, with gaps if they have no name."""
    if ids is None:
        return Footprint().ids
    if ids.dtype.kind in "iu" and not ids.hasnans:
        numbers = ids.to_numpy(np.int64)
        is_count = numbers.min() == 0 and numbers.max() == len(ids) - 1
        if is_count or (ids.name is None and numbers.min() < len(ids)):
            return Footprint().ids
    with suppress(ValueError, TypeError, OverflowError):  # 7, 7.0 and "7" are one id
        if ids.dtype.kind != "f" or not (ids % 1 != 0).any():
            ids = ids.astype(np.int64)
    hashes = hash_pandas_object(ids, index=False, categorize=False).to_numpy()
    return np.unique(np.partition(hashes, min(_MOST_IDS, len(hashes)) - 1)[:_MOST_IDS])


def _checksum(y: np.ndarray, arms: np.ndarray) -> int:
    """Sum up an outcome by arm. Two studies could share a few values, so their order counts too."""
    seen = np.flatnonzero(~np.isnan(y))
    if len(seen) < len(y):
        y, arms = y[seen], arms[seen]
    if not len(y) or not np.ptp(y):
        return 0
    keys = arms if len(np.unique(y[:1000])) > 20 else arms + 256 * seen
    return int(hash_array(hash_array(y) + keys.astype(np.uint64)).sum())
