"""A contrast between arms: which arms, their units, and their values in the order of its layout."""

import math
from collections.abc import Mapping
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._utils._messages import Either, Message, Option, suggest
from ..._validation._arms import find_label
from ..._validation._labels import label_text
from ..trial._trial import Trial
from ._effect import linearise, relative_weights
from ._layout import Layout
from ._variance import Formula


class NoEstimateError(ValueError):
    """The data are too few for this estimate. In a subgroup, that costs only its own row."""


class ArmWeights(NamedTuple):
    """The weights of a contrast, largest first, on the arms that it compares."""

    label: str
    arms: tuple[int, ...]
    weights: tuple[float, ...]

    @classmethod
    def between(cls, arm: int, other: int, labels: np.ndarray) -> "ArmWeights":
        """Return one arm less another."""
        return cls(
            f"{label_text(labels[arm])} - {label_text(labels[other])}", (arm, other), (1, -1)
        )


def read_contrasts(contrasts: Any, labels: np.ndarray) -> list[ArmWeights]:
    """Check the estimator's `contrasts` against the arms' labels, the control's first."""
    if contrasts is None:
        return [ArmWeights.between(arm, 0, labels) for arm in range(1, len(labels))]
    if isinstance(contrasts, str) and contrasts == "all":
        return [ArmWeights.between(b, a, labels) for a, b in combinations(range(len(labels)), 2)]
    is_nested = isinstance(contrasts, Mapping) and all(
        isinstance(weights, Mapping) for weights in contrasts.values()
    )
    if not is_nested or not contrasts:
        raise ValueError(
            Message(
                Option("contrasts", bare=True),
                " must be 'all', or give each contrast a name and its weights on the arms, as in "
                f"{{'cash vs class': {{'cash': 1, 'class': -1}}}}; got {contrasts!r}.",
            )
        )
    return [_read_weights(name, weights, labels) for name, weights in contrasts.items()]


def _read_weights(name: Any, given: Mapping, labels: np.ndarray) -> ArmWeights:
    weights = np.zeros(len(labels))
    for label, weight in given.items():
        if (arm := find_label(label, labels)) is None:
            known = suggest(label, labels.tolist())
            raise ValueError(f"The contrast {name!r} names {label!r}, which is not an arm. {known}")
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise ValueError(f"The weights of the contrast {name!r} must be numbers: {weight!r}.")
        weights[arm] += weight
    if not weights.any():
        raise ValueError(
            f"The contrast {name!r} gives no arm a weight. Give one arm 1 and another -1, say."
        )
    if abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise ValueError(
            f"The weights of the contrast {name!r} sum to {weights.sum():.6g}, and must sum to "
            "zero, as 1 and -1 do. The control needs its weight too."
        )
    arms = [int(arm) for arm in np.argsort(-weights, kind="stable") if weights[arm]]
    return ArmWeights(str(name), tuple(arms), tuple(weights[arms].tolist()))


class Contrast:
    """The units of the arms that one contrast compares, for one outcome.

    Parameters
    ----------
    trial : Trial
    arm : int or ArmWeights
        An arm to compare with the control, or any weights on the arms.
    outcome : int
    by_size : bool
        Whether clusters are weighted by their size.
    keep_lost : bool
        Whether units with no outcome keep their place, with a weight of zero.
    by_value : bool
        Whether to sort each cell by its values, so that no seeded draw depends on row order.
    subgroup : int, optional
        The subgroup outside which rows have no weight.

    Attributes
    ----------
    units : ndarray
        The trial's units, in the order of `layout`.
    eligible, observed : ndarray of bool
        The trial's rows that the estimand is about, in any arm, and those with an outcome.
    raw_weights : ndarray or None
        The units' weights, unless all are equal. These do not depend on the assignment.
    weights : ndarray or None
        The same, over their arm's mean weight.
    """

    def __init__(
        self,
        trial: Trial,
        arm: int | ArmWeights,
        outcome: int,
        by_size: bool,
        keep_lost: bool,
        by_value: bool = False,
        subgroup: int | None = None,
    ) -> None:
        if not isinstance(arm, ArmWeights):
            arm = ArmWeights.between(arm, 0, trial.arm_labels)
        self.trial, self.name, self.subgroup = trial, trial.outcome_names[outcome], subgroup
        self.arm_weights, self.label, self.arms = arm, arm.label, arm.arms
        self.noun = "unit" if trial.clusters is None else "cluster"
        self.outcome = trial.outcomes[outcome]
        self.denominator = None if trial.denominator is None else trial.denominator[outcome]
        self.eligible = eligible_rows(trial, subgroup)
        self.observed = self.eligible & ~np.isnan(self.outcome)
        n_observed = self._totals(self.observed)
        self._lay_out((n_observed > 0) | keep_lost, n_observed > 0, by_value)
        self.row_weights, self._mass = self.observed, n_observed[self.units]
        n_observed = self._mass
        if trial.sample_weight is not None:
            self.row_weights = np.where(self.observed, trial.sample_weight, 0)
            self.row_weights /= self.row_weights.max()
            self._mass = self._totals(self.row_weights)[self.units]
        starts = np.cumsum(self.layout.arm_sizes) - self.layout.arm_sizes
        self.n_observed = np.add.reduceat(n_observed, starts).astype(int)
        by_arm = np.add.reduceat(n_observed > 0, starts, dtype=int)
        self.n_observed_units, self.fewest_observed = int(by_arm.sum()), int(by_arm.min())
        weights = self._mass if by_size else self._mass / np.maximum(n_observed, 1)
        self.raw_weights = weights if np.ptp(weights) else None
        self.weights = relative_weights(self.layout, self.raw_weights)

    def _lay_out(self, kept: np.ndarray, responded: np.ndarray, by_value: bool) -> None:
        trial, units, counts = self.trial, [], []
        for arm in self.arms:
            members = np.flatnonzero((trial.arms == arm) & kept)
            if not responded[members].any():
                with_weight = "" if trial.sample_weight is None else " who has a weight"
                raise NoEstimateError(
                    f"The outcome {self.name!r} is missing for everyone{with_weight} in the arm "
                    f"{label_text(trial.arm_labels[arm])!r}, so there is nothing to compare."
                )
            if by_value and trial.clusters is None:
                known = (trial.sample_weight, trial.covariates, trial.outcomes)
                keys = np.vstack([rows for rows in known if rows is not None])
                members = members[np.lexsort(keys[:, members])]
            strata = trial.strata[members]
            units.append(members[np.argsort(strata, kind="stable")])
            counts.append(np.bincount(strata, minlength=len(trial.groups)))
        self.units, sizes = np.concatenate(units), np.bincount(trial.strata[kept])
        self.layout = Layout(np.array(counts), sizes, trial.groups, self.arm_weights.weights)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        clusters = self.trial.clusters
        return values.astype(float) if clusters is None else np.bincount(clusters, values)

    @property
    def about(self) -> str:
        """The outcome, the contrast and any subgroup, for a message."""
        return about(self.trial, self.name, self.label, self.subgroup)

    @property
    def is_balanced(self) -> bool:
        """Whether the draw balanced covariates, and brings the adjustment for them."""
        return brings_analysis(self.trial)

    def formula(self, variance: str, estimand: str) -> Formula:
        """Return the variance formula of this layout."""
        layout = self.layout
        if variance == "paired" and layout.n_strata == 1 and layout.n_units > layout.n_arms:
            raise ValueError(
                Message(
                    Option("variance", "paired"),
                    " compares strata with each other, and there is only one. ",
                    Either("Pass the pairs as ", "Name the pairs in "),
                    Option("strata"),
                    ", or use the default variance.",
                )
            )
        return Formula(layout, variance, estimand)

    def rows(self) -> np.ndarray:
        """Return the trial's rows that have an outcome and belong to these arms."""
        return np.flatnonzero(self.observed & self.compares(self.trial.row_arms))

    def compares(self, arms: np.ndarray) -> np.ndarray:
        """Tell which of `arms` are among these."""
        return np.logical_or.reduce([arms == arm for arm in self.arms])

    def origin(self, rows: np.ndarray) -> np.ndarray:
        """Return the constant that `means` takes from each row of values."""
        # Any constant will do, and one of the values removes a large shift without rounding.
        return rows[:, self.observed.argmax(), None]

    def means(self, rows: np.ndarray) -> np.ndarray:
        """Return each unit's mean over its respondents, less a constant, for each row of values."""
        rows = np.where(self.observed, rows - self.origin(rows), 0)
        if self.trial.clusters is None:
            return rows.take(self.units, axis=1)
        totals = np.array([self._totals(row * self.row_weights) for row in rows])
        return totals[:, self.units] / np.where(self._mass > 0, self._mass, 1)

    def working(self, rows: np.ndarray) -> np.ndarray:
        """Return the units' working values, from values by row."""
        return linearise(self.layout, self.means(rows), self.weights)

    def control_sd(self, values: np.ndarray) -> float:
        """Return the standard deviation of the rows that are subtracted, weighted as they are."""
        trial, layout = self.trial, self.layout
        start = int(layout.treated.sum())
        rows, weights = self.units[start:], -layout.influence[start:]
        if self.weights is not None:
            weights = weights * self.weights[start:]
        if trial.clusters is not None:
            mass, by_cluster = self._mass[start:], np.zeros(len(trial.arms))
            by_cluster[rows] = weights / np.where(mass > 0, mass, 1)
            rows, weights = np.arange(len(values)), by_cluster[trial.clusters] * self.row_weights
        values, weights = values[rows], weights / weights.sum()
        # From one of the values, so that a constant has no spread by rounding.
        values = np.where(weights > 0, values - values[weights.argmax()], 0)
        room = 1 - weights @ weights
        squares = weights @ (values - weights @ values) ** 2
        return math.sqrt(squares / room) if room > 1e-9 else math.nan


def eligible_rows(trial: Trial, subgroup: int | None) -> np.ndarray:
    """Mark the rows that are in the subgroup, if there is one, and have any weight."""
    rows = np.ones(trial.outcomes.shape[1], bool)
    if subgroup is not None:
        rows &= trial.by == subgroup
    if trial.sample_weight is not None:
        rows &= trial.sample_weight > 0
    return rows


def about(trial: Trial, outcome: Any, contrast: str, subgroup: int | None) -> str:
    """Name one estimate in a message."""
    if subgroup is not None and trial.by_labels is not None:
        contrast += f", subgroup {label_text(trial.by_labels[subgroup])}"
    return f"{outcome!r} ({contrast})"


def brings_analysis(trial: Trial) -> bool:
    """Tell whether the trial's Assignment asks to be adjusted for what its draw balanced."""
    return trial.assignment is not None and trial.assignment.rule.brings_analysis
