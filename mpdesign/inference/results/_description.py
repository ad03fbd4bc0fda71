"""What a result keeps of its analysis: the options, the trial's facts, and its footprint."""

import math
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.util import hash_array, hash_pandas_object

from ..._validation._labels import label_text
from ...assignment import Assignment
from ...measures._measure import Mean, Measure
from ..trial._trial import Trial
from ..trial._units import Units
from ..trial._who_counts import ArmCount
from ._effect import Effect

_INPUTS = "covariates matched_on take_up by sample_weight denominator baseline_outcomes"
_AS_IN_UNITS = "n_strata is_rerandomized n_incomplete n_added n_dropped n_absent"
# Two larger samples still share some of their least hashes, unless they share too few to matter.
_MOST_IDS = 2048


@dataclass(frozen=True)
class Description:
    """The inputs and options of a fit or a test, as they were when it ran. Every step reads them.

    The fields in `_INPUTS` hold the names of the columns given: empty if they had none, and None
    if none were given.
    """

    measure: Measure = field(default_factory=Mean)
    use_t: bool = True
    variance: str = "adjusted"  # the one that was asked for, with "auto" resolved
    alpha: float = 0.05
    null: float = 0.0
    estimand: str = "population"
    scale: str = "difference"
    alternative: str = "two-sided"
    incomplete_strata: str = "error"
    arms: tuple = ()  # their labels: the control first, and the others in any declared order
    contrasts: dict[str, dict[Any, float]] = field(default_factory=dict)  # each one's arm weights
    counts: tuple[ArmCount, ...] = ()  # one for each outcome and arm
    covariates: list | None = None
    matched_on: list | None = None
    take_up: list | None = None
    by: list | None = None
    sample_weight: list | None = None
    denominator: list | None = None
    adjustment: str = "linear"  # or "interacted", "logistic", "learned" or a learner's class name
    n_directions: int = 0  # of a balanced draw, that were adjusted for
    # What the standard errors are made of: "adjusted" and "difference" (both from neighbouring
    # strata), "within", "lone" (a small stratum with no neighbour), "paired" or "two_sample".
    variances: frozenset[str] = frozenset()
    cluster_weights: str | None = None  # None without clusters
    n_strata: int = 1
    has_groups: bool = False
    is_rerandomized: bool = False
    n_incomplete: int = 0  # the strata that lacked an arm
    n_added: int = 0  # the rows then counted as lost
    n_dropped: int = 0  # or left out
    variable_labels: dict = field(default_factory=dict)  # that the columns brought from their file
    assignment_seed: int | None = None  # like `fingerprint`, of any Assignment that was analysed
    fingerprint: int | None = None
    baseline_outcomes: list | None = None  # one name for each outcome
    n_absent: int = 0  # the empty places in strata drawn without an arm, which are no attrition
    n_waves: int = 1
    icc: dict = field(default_factory=dict)  # each outcome's intracluster correlation within arms

    @classmethod
    def of(cls, trial: Trial, cluster_weights: str, **options: Any) -> "Description":
        """Describe a trial. `options` are the fields that it does not show."""
        units, outcomes = trial.units, zip(trial.outcome_names, trial.outcomes, strict=True)
        has_own = options.get("measure", Mean())._column_parameter  # as a censored time has
        if units.clusters is not None and not has_own:
            options["icc"] = {name: _intracluster_correlation(units, y) for name, y in outcomes}
        counts = tuple(each for k in range(len(trial.outcomes)) for each in trial.rows(k).counts)
        options |= {name: trial.names.get(name) for name in _INPUTS.split()}
        options |= {"counts": counts, "variable_labels": trial.variable_labels}
        return cls.of_design(units, cluster_weights, **options)

    @classmethod
    def of_design(cls, units: Units, cluster_weights: str, **options: Any) -> "Description":
        """Describe a design, which may have no outcomes yet."""
        options |= {name: getattr(units, name) for name in _AS_IN_UNITS.split()}
        if units.clusters is not None:
            options["cluster_weights"] = cluster_weights
        if (drawn := units.assignment) is not None:
            options |= {"assignment_seed": drawn.seed, "fingerprint": _fingerprint(drawn)}
            options["n_waves"] = len(getattr(drawn, "waves", [drawn]))
        return cls(arms=units.listed_arms, has_groups=bool(units.groups.any()), **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Description()) | state)  # earlier versions had fewer fields

    @property
    def averages_over(self) -> str:
        """Whether the effect is on the average "unit" or on the average "cluster"."""
        return "cluster" if self.cluster_weights == "equal" else "unit"

    def is_main(self, effect: Effect) -> bool:
        """Tell whether an effect is in `ate_`. Beside a complier effect, the plain one is not."""
        return effect.kind == self.measure._kinds[0]

    def is_of_another(self, assignment: Assignment) -> bool:
        """Tell whether the result came from an Assignment, and not from this one."""
        is_other_seed = self.assignment_seed not in (None, assignment.seed)
        return is_other_seed or self.fingerprint not in (None, _fingerprint(assignment))


def _intracluster_correlation(units: Units, y: np.ndarray) -> float:
    """Return the estimate of a one-way analysis of variance, with clusters nested in the arms."""
    observed = ~np.isnan(y)
    y = np.where(observed, y - np.fmin.reduce(y), 0)
    sizes, totals = units.totals(observed), units.totals(y)
    in_arm = np.maximum(np.bincount(units.arms, sizes), 1)[units.arms]
    means = totals / np.maximum(sizes, 1)
    df_between = np.count_nonzero(sizes) - len(np.unique(units.arms[sizes > 0]))
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = means - np.bincount(units.arms, totals)[units.arms] / in_arm
        between = sizes @ gaps**2 / df_between
        within = observed @ (y - units.per_row(means)) ** 2 / np.maximum(sizes - 1, 0).sum()
        size = (sizes - sizes**2 / in_arm).sum() / df_between
        return float((between - within) / (between + (size - 1) * within))


def _fingerprint(assignment: Assignment) -> int:
    """Return a checksum of the strata, the arms and the first few ids, which a file preserves."""
    sample = assignment.sample
    ids = sample.ids if sample.clusters is None else sample.clusters.to_numpy()
    first = sorted(set(map(label_text, ids[sample.unit_of_row < 10])))
    cells = assignment.unit_strata.astype("<i8") * len(assignment.arms) + assignment.unit_arms
    return zlib.crc32(cells.tobytes(), zlib.crc32(repr(first).encode()))


class Footprint(NamedTuple):
    """Enough of a fit's sample to tell whether another holds the same units, and no id itself."""

    ids: np.ndarray = np.empty(0, np.uint64)  # the least of their hashes
    outcomes: frozenset[int] = frozenset()  # a checksum of each
    arms: int | None = None  # their checksum, if they look drawn at random

    @classmethod
    def of(cls, trial: Trial) -> "Footprint":
        """Describe a trial, whatever the order of its rows' ids."""
        ids = trial.ids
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
