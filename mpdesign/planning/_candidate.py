"""A design with its analysis, as it is run on one simulated study."""

import math
from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import has_fit_parameter
from typing_extensions import TypeAliasType

from .._utils._distribution import ALTERNATIVES, critical_value
from .._utils._messages import Either, Message
from .._validation._labels import label_text
from .._validation._parameters import check_alpha, check_choice, check_null
from .._validation._tables import find_column
from ..designs import Assignment, StratifiedDesign, assign, pilot_outcomes
from ..designs._allocation import Allocation, default_block, mean_shares, smallest_block
from ..designs._base import Design
from ..designs._pipelines import find_experiment, needs_pilot, unwrap
from ..designs._request import unit_groups
from ..inference import ATEEstimator
from ..inference.results._effect import labelled
from ..measures import Measure
from ._population import Population
from ._sampling import Study

# A design, alone or with its estimator and the covariates that this adjusts for.
Entry = TypeAliasType("Entry", BaseEstimator | tuple[Any, ...])


class Hypothesis(NamedTuple):
    """The test that the estimator will make."""

    null: float
    alternative: str
    alpha: float

    @property
    def sides(self) -> tuple[int, ...]:
        """The signs of the departures from the null that count."""
        return {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[self.alternative]

    def rejects(self, departures: np.ndarray, se: np.ndarray, df: np.ndarray) -> np.ndarray:
        """Tell which of these distances from the null are significant."""
        distinct, place = np.unique(df, return_inverse=True)
        critical = [critical_value(each, self.alpha, self.alternative) for each in distinct]
        margins = np.take(critical, place) * se
        return np.any([side * departures > margins for side in self.sides], axis=0)


class Reading(NamedTuple):
    """What the analysis of one study found, and whether its outcome showed any noise."""

    error: float
    se: float
    df: float
    is_exact: bool  # the standard error is zero
    varies: bool  # within some arm


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design and the way in which its study will be analysed.

    Attributes
    ----------
    label : str
        What messages call it.
    covariates : list or None
        The columns that the estimator adjusts for.
    matches : bool
        Whether it puts near units together, rather than in large strata.
    shares : dict
        The share of each arm that has one, over all groups, with the control first.
    fewest, block : int
        The fewest units that hold every arm, and the number in a usual block.
    truth : float
        The population's effect, with clusters weighted as the estimator weights them.
    drift : float
        The standard deviation of that effect among populations of this size.
    is_unshifted : bool
        Whether the outcomes are events at the very effect that is asked about.
    """

    label: str
    design: Any
    estimator: Any
    covariates: list[Hashable] | None
    needs_pilot: bool
    matches: bool
    shares: dict[Any, Fraction]
    fewest: int
    block: int
    test: Hypothesis
    by_size: bool
    truth: float
    drift: float
    is_unshifted: bool

    @classmethod
    def of(cls, label: str, entry: Any, population: Population) -> "Candidate":
        """Check a design, or a tuple of a design, an estimator and perhaps its covariates."""
        design, estimator, covariates = unpack(entry, label)
        estimator = ATEEstimator() if estimator is None else estimator
        final = unwrap(design, label)[-1]
        allocation = Allocation.of(final)
        check_estimator(estimator, label)
        _check_estimand(estimator, label)
        covariates = _read_covariates(covariates, estimator, population)
        groups, labels = unit_groups(population._sample)
        shares = mean_shares(allocation.shares_of(labels), np.bincount(groups).tolist())
        by_size = getattr(estimator, "cluster_weights", "size") == "size"
        effects = np.diff(population._working_outcomes(by_size), axis=0)
        return cls(
            label=label,
            design=design,
            estimator=estimator,
            covariates=covariates,
            needs_pilot=needs_pilot(design),
            matches=not isinstance(final, StratifiedDesign),
            shares={arm: each for arm, each in zip(allocation.arms, shares, strict=True) if each},
            fewest=max(map(smallest_block, allocation.shares.values())),
            block=allocation.block_size or max(map(default_block, allocation.shares.values())),
            test=_read_hypothesis(estimator),
            by_size=by_size,
            truth=float(effects.mean()),
            drift=float(effects.std()) / math.sqrt(max(population.n_units - 1, 1)),
            is_unshifted=bool(population._summary and population._summary.rate and population.ate),
        )

    @cached_property
    def _unfitted(self) -> tuple[Any, Any]:
        """Clones of the design and the estimator. Copying one is far quicker than cloning."""
        return clone(self.design), clone(self.estimator)

    def assign(self, study: Study, pilot: Study | None, seed: int) -> Assignment:
        """Fit a fresh copy of the design, unless it is frozen, and assign the study."""
        fitted = _fresh(self._unfitted[0])
        if pilot is not None and self.needs_pilot:
            arms = pilot.units % len(self.shares)
            y = pilot.outcomes(arms > 0)
            # Where a step and not the design learns from y, it wants the plain outcomes.
            if needs_pilot(unwrap(fitted, self.label)[-1]):
                y = pilot_outcomes(y, np.array(list(self.shares), dtype=object)[arms].tolist())
            fitted.fit(pilot.X, y, **_labels_for_fit(fitted, pilot))
        elif not isinstance(fitted, FrozenEstimator):
            fitted.fit(study.X, **_labels_for_fit(fitted, study))
        if isinstance(fitted, Design):  # a subclass may have its own assign
            return fitted.assign(study.X, **study.labels, random_state=seed)
        return assign(fitted, study.X, **study.labels, random_state=seed)

    def analyse(self, study: Study, assignment: Assignment) -> Reading:
        """Estimate the effect of the first treated arm."""
        arms = assignment.unit_arms[assignment.sample.unit_of_row]
        y = study.outcomes(arms > 0)
        given = {} if self.covariates is None else {"covariates": study.X[self.covariates]}
        if type(self.estimator) is ATEEstimator:  # the rows are in order, so it need not match ids
            assignment = replace(assignment, sample=replace(assignment.sample, has_ids=False))
        fitted = _fresh(self._unfitted[1]).fit(y, assignment, **given)
        values: list[Any] = [fitted.ate_, fitted.se_, getattr(fitted, "df_", math.inf)]
        if self.is_unshifted and isinstance(fitted, ATEEstimator):
            # The test of a rare event is a score test, whose standard error depends on the effect.
            values[1] = labelled(
                fitted._main, [fitted._from_null(e)[1] for e in fitted._main], "se"
            )
        if len(self.shares) > 2:
            control, treated, *_ = map(label_text, self.shares)
            values = [each[f"{treated} - {control}"] for each in values]
        if not np.isfinite(values[:2]).all():
            raise ValueError(
                "The estimate has no standard error. Each arm needs two or more units with an "
                "outcome."
            )
        estimate, se, df = values
        positions = [assignment.arms.index(arm) for arm in list(self.shares)[:2]]
        by_arm = [y[(arms == position) & ~np.isnan(y)] for position in positions]
        varies, seen = any(map(np.ptp, by_arm)), np.concatenate(by_arm)
        if not varies and set(seen) == {0, 1}:
            # Events for all of one arm and none of the other are evidence, which the score test
            # weighs by the standard error under no effect.
            n_units = np.isin(assignment.unit_arms, positions).sum()
            return Reading(estimate - self.truth, n_units**-0.5, df, False, varies)
        is_exact = not varies or se <= 1e-9 * np.ptp(seen)
        return Reading(estimate - self.truth, se, df, is_exact, varies)


def _fresh(unfitted: Any) -> Any:
    """Return one more to fit. The package's own estimators never fit their parameters in place."""
    is_ours = type(unfitted).__module__.startswith("mpdesign.")
    return copy(unfitted) if is_ours else clone(unfitted)


def _labels_for_fit(design: Any, study: Study) -> dict[str, Any]:
    """Name the groups and clusters where `fit` takes them, so that none is learned from."""
    takes_them = (
        study.labels and isinstance(design, Design) and has_fit_parameter(design, "clusters")
    )
    return study.labels if takes_them else {}


def unpack(entry: Any, label: str) -> tuple[Any, Any, Any]:
    """Return a design, its estimator and its covariates, with None for what was left out."""
    if not isinstance(entry, tuple | list):
        return _unpack_experiment(entry, label) or (entry, None, None)
    if len(entry) not in (2, 3):
        raise ValueError(
            f"{label} must be a design, (design, estimator) or (design, estimator, covariates); "
            f"got {len(entry)} items."
        )
    if find_experiment(entry[0]) is not None:
        raise ValueError(f"{label} is an Experiment, which has its own estimator. Pass it alone.")
    return entry[0], entry[1], entry[2] if len(entry) == 3 else None


def _unpack_experiment(entry: Any, label: str) -> tuple[Any, Any, Any] | None:
    if (experiment := find_experiment(entry)) is None:
        return None
    if hasattr(entry, "refit") and not hasattr(entry, "best_estimator_"):
        raise ValueError(f"{label} is a search over Experiments. Fit it first, to choose one.")
    experiment._check()
    design = experiment._design_in_use()
    if isinstance(entry, FrozenEstimator) and needs_pilot(design):
        design = FrozenEstimator(experiment._fitted_design())
    return design, experiment.estimator, bool(experiment.adjust)


def check_estimator(estimator: Any, label: str) -> None:
    """Refuse what cannot analyse a trial, such as a regressor."""
    is_estimator = hasattr(estimator, "fit") and hasattr(estimator, "get_params")
    is_other_kind = hasattr(estimator, "predict") or hasattr(estimator, "transform")
    if not is_estimator or is_other_kind or isinstance(estimator, type):
        raise TypeError(
            Message(
                f"The estimator of {label} must be one such as ATEEstimator(); got {estimator!r}.",
                Either(" To adjust with a regressor, pass ATEEstimator(adjustment=regressor)."),
            )
        )


def _check_estimand(estimator: Any, label: str) -> None:
    if isinstance(measure := getattr(estimator, "measure", None), Measure):
        measure._require("planning")
    for name, usual in {"scale": "difference", "contrasts": None}.items():
        if getattr(estimator, name, usual) != usual:
            raise ValueError(
                "Planning simulates the difference between one treated arm and the control, so "
                f"the estimator of {label} cannot have its own {name}. Leave that out, and state "
                "the effect as a difference: a lift of 10% on a mean of 4 is 0.4."
            )


def _read_hypothesis(estimator: Any) -> Hypothesis:
    alternative = getattr(estimator, "alternative", "two-sided")
    check_choice("alternative", alternative, ALTERNATIVES)
    null, alpha = getattr(estimator, "null", None), getattr(estimator, "alpha", 0.05)
    return Hypothesis(0.0 if null is None else check_null(null), alternative, check_alpha(alpha))


def _read_covariates(covariates: Any, estimator: Any, population: Population) -> list | None:
    if covariates is None:
        # Any adjustment but the default one says by itself that covariates are wanted.
        covariates = getattr(estimator, "adjustment", "linear") != "linear"
    if isinstance(covariates, bool):
        return population._covariates() if covariates else None
    if getattr(covariates, "ndim", 1) > 1:
        raise TypeError("covariates must be True, for all of X, or names of its columns.")
    names = covariates if np.iterable(covariates) and not isinstance(covariates, str) else None
    keys = [covariates] if names is None else names
    return [find_column(population.X, key, "covariates") for key in keys] or None
