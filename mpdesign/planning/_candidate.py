"""A design with its analysis: checked once, and then run on each simulated study."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted, has_fit_parameter
from typing_extensions import TypeAliasType

from .._utils._distribution import ALTERNATIVES, critical_value
from .._utils._messages import Example, Message, Option, held_notices, merge_notices, notify
from .._validation._labels import label_text
from .._validation._parameters import check_alpha, check_choice, check_null
from .._validation._tables import find_column
from ..designs import Assignment, StratifiedDesign, assign, pilot_outcomes
from ..designs._allocation import Allocation, default_block, mean_shares, smallest_block
from ..designs._base import CovariateDesign, Design
from ..designs._fitted_columns import match_columns
from ..designs._pipelines import find_experiment, needs_pilot, preprocess, unwrap
from ..designs._strata import unit_groups
from ..inference import ATEEstimator
from ..inference.results._effect import labelled
from ..measures import Measure
from ._experiment import check_estimator
from ._population import Population, Study

# A design, alone or with its estimator and the covariates that this adjusts for.
Entry = TypeAliasType("Entry", BaseEstimator | tuple[Any, ...])
PILOT_SIZE = Option("pilot_size", bare=True)
# A smaller share of the population, beyond what matches by chance, cannot flatter a design much.
_TOLERATED_OVERLAP = 0.03


class Reading(NamedTuple):
    """What the analysis of one study found, or NaN and the reason why it failed."""

    error: float = math.nan
    se: float = math.nan
    df: float = math.nan
    is_exact: bool = False  # the standard error is zero
    varies: bool = False  # the outcome, within some arm
    failure: str = ""
    notices: Sequence[Message] = ()


class Candidate:
    """A design, and the analysis and test of its study. Messages call it by its `label`."""

    def __init__(self, label: str, entry: Any, population: Population) -> None:
        design, estimator, covariates = unpack(entry, label)
        estimator = ATEEstimator() if estimator is None else estimator
        self.label, self.design, self.estimator = label, design, estimator
        self.steps, _, self.final = unwrap(design, label)
        allocation = Allocation.of(self.final)
        check_estimator(estimator, label)
        _check_estimand(estimator, label)
        self.covariates = _read_covariates(covariates, estimator, population)
        self.needs_pilot = needs_pilot(self.design)
        self.matches = not isinstance(self.final, StratifiedDesign)  # and forms no large strata

        groups, labels = unit_groups(population._sample)
        shares = mean_shares(allocation.shares_of(labels), np.bincount(groups).tolist())
        # Of each arm that has one, over all groups, with the control first.
        self.shares = {arm: each for arm, each in zip(allocation.arms, shares, strict=True) if each}
        # The fewest units that hold every arm, and the number in a usual block.
        self.fewest = max(map(smallest_block, allocation.shares.values()))
        self.block = allocation.block_size or max(map(default_block, allocation.shares.values()))

        self.alternative = getattr(estimator, "alternative", "two-sided")
        check_choice("alternative", self.alternative, ALTERNATIVES)
        # The signs of the departures from the null that count.
        self.sides = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[self.alternative]
        null = getattr(estimator, "null", None)
        self.null = 0.0 if null is None else check_null(null)
        self.alpha = check_alpha(getattr(estimator, "alpha", 0.05))

        self.by_size = getattr(estimator, "cluster_weights", "size") == "size"
        effects = np.diff(population._working_outcomes(self.by_size), axis=0)
        # The population's effect, and its standard deviation among populations of this size.
        self.truth = float(effects.mean())
        self.drift = float(effects.std()) / math.sqrt(max(population.n_units - 1, 1))
        summary = population._summary
        # Whether the outcomes are events at the very effect that is asked about.
        self.is_unshifted = bool(summary and summary.rate and population.ate)

    def rejects(self, departures: np.ndarray, se: np.ndarray, df: np.ndarray) -> np.ndarray:
        """Tell which of these distances from the null are significant."""
        distinct, place = np.unique(df, return_inverse=True)
        critical = [critical_value(each, self.alpha, self.alternative) for each in distinct]
        margins = np.take(critical, place) * se
        return np.any([side * departures > margins for side in self.sides], axis=0)

    def run(self, study: Study, pilot: Study | None, seeds: list[int], assigned: dict) -> Reading:
        """Assign and analyse a study, and keep whatever is raised or warned of.

        `assigned` has the study's assignments so far: one design may be analysed in several ways.
        """
        seed, global_seed = seeds  # the second serves all that has random_state=None
        with held_notices() as held, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            for category in (UserWarning, RuntimeWarning, FutureWarning):
                warnings.simplefilter("always", category)
            try:
                if (key := id(self.design)) not in assigned:
                    np.random.seed(global_seed)  # noqa: NPY002
                    assigned[key] = self._assign(study, pilot, seed)
                np.random.seed(global_seed)  # noqa: NPY002
                reading = self._analyse(study, assigned[key])
            except Exception as error:  # whatever went wrong is counted and reported
                # Compiled code turns an interrupt into the cause of a SystemError.
                if isinstance(error.__cause__, KeyboardInterrupt):
                    raise error.__cause__ from None
                reading = Reading(failure=Message(f"{type(error).__name__}: ", Message.of(error)))
        for each in caught:  # another library's warning is told from the rest by its line
            words = Example(f"{each.category.__name__}: {each.message}")
            held.append(Message(words, kind=f"{each.filename}:{each.lineno}"))
        return reading._replace(notices=merge_notices(held))

    @cached_property
    def _unfitted(self) -> tuple[Any, Any]:
        """Clones of the design and the estimator. Copying one is far quicker than cloning."""
        return clone(self.design), clone(self.estimator)

    def _assign(self, study: Study, pilot: Study | None, seed: int) -> Assignment:
        """Fit a fresh copy of the design, unless it is frozen, and assign the study."""
        design = _fresh(self._unfitted[0])
        if pilot is not None and self.needs_pilot:
            arms = pilot.units % len(self.shares)
            y = pilot.outcomes(arms)
            # Where a step and not the design learns from y, it wants the plain outcomes.
            if needs_pilot(self.final):
                y = pilot_outcomes(y, np.array(list(self.shares), dtype=object)[arms].tolist())
            design.fit(pilot.X, y, **_labels_for_fit(design, pilot))
        elif _is_ours(design) and isinstance(design, CovariateDesign):  # X is then read only once
            return design.fit_assign(study.X, **study.labels, random_state=seed)
        elif not isinstance(design, FrozenEstimator):
            design.fit(study.X, **_labels_for_fit(design, study))
        if isinstance(design, Design):  # a subclass may have its own assign
            return design.assign(study.X, **study.labels, random_state=seed)
        return assign(design, study.X, **study.labels, random_state=seed)

    def _analyse(self, study: Study, assignment: Assignment) -> Reading:
        """Estimate the effect of the first treated arm."""
        arms = assignment.unit_arms[assignment.sample.unit_of_row]
        y, compared = study.outcomes(arms), list(self.shares)[:2]
        given = {} if self.covariates is None else {"covariates": study.X[self.covariates]}
        if type(self.estimator) is ATEEstimator:  # the rows are in order, so it need not match ids
            assignment = replace(assignment, sample=replace(assignment.sample, has_ids=False))
        fit = _fresh(self._unfitted[1]).fit(y, assignment, **given)
        estimate, se, df = fit.ate_, fit.se_, getattr(fit, "df_", math.inf)
        if self.is_unshifted and isinstance(fit, ATEEstimator):
            # The test of a rare event is a score test, whose standard error depends on the effect.
            se = labelled(fit._main, [fit._from_null(each)[1] for each in fit._main], "se")
        if len(self.shares) > 2:
            contrast = " - ".join(map(label_text, compared[::-1]))
            estimate, se, df = (pd.Series(each)[contrast] for each in (estimate, se, df))
        if not np.isfinite([estimate, se]).all():
            raise ValueError(
                "The estimate has no standard error. Each arm needs two or more units with an "
                "outcome."
            )
        positions = [assignment.arms.index(arm) for arm in compared]
        by_arm = [y[(arms == position) & ~np.isnan(y)] for position in positions]
        varies, seen = any(map(np.ptp, by_arm)), np.concatenate(by_arm)
        is_exact = not varies or se <= 1e-9 * np.ptp(seen)
        if not varies and set(seen) == {0, 1}:
            # Events for all of one arm and none of the other are evidence, which the score test
            # weighs by the standard error under no effect.
            se, is_exact = np.isin(assignment.unit_arms, positions).sum() ** -0.5, False
        return Reading(estimate - self.truth, se, df, is_exact, varies)

    def check_earlier_fit(self, population: Population, pilot_size: int) -> None:
        """Warn if a fit to outcomes will be discarded, or judged on the rows it learned from."""
        steps, final = self.steps, self.final
        if self.needs_pilot:
            if _is_fitted(final) or _is_fitted(getattr(final, "regressor", None)):
                notify(
                    f"What {self.label} has learned is not used: each repeat fits it afresh to a "
                    f"pilot of {pilot_size:,}. To judge it as it was fitted, wrap it in "
                    "scikit-learn's FrozenEstimator. To judge the method, pass it unfitted, and ",
                    Message("set ", PILOT_SIZE, " to the size of your real pilot or history."),
                    kind="design_refitted",
                )
        elif share := max(_overlaps(steps, final, population), default=0):
            notify(
                f"{share:.0%} of the population's rows are those that {self.label} was fitted on. "
                "A model predicts these better than new units, so precision and power are "
                "overstated. Build the population from other rows, or pass the design unfitted "
                "and not frozen, with ",
                PILOT_SIZE,
                " for the number of rows that it learns from.",
                kind="judged_on_training_rows",
            )


def _is_ours(estimator: Any) -> bool:
    return type(estimator).__module__.startswith("mpdesign.")


def _fresh(unfitted: Any) -> Any:
    """Return one more to fit. The package's own estimators never fit their parameters in place."""
    return copy(unfitted) if _is_ours(unfitted) else clone(unfitted)


def _labels_for_fit(design: Any, study: Study) -> dict[str, Any]:
    """Name the groups and clusters where `fit` takes them, so that none is learned from."""
    is_told = study.labels and isinstance(design, Design) and has_fit_parameter(design, "clusters")
    return study.labels if is_told else {}


def unpack(entry: Any, label: str) -> tuple[Any, ...]:
    """Return a design, its estimator and its covariates, with None for what was left out."""
    if isinstance(entry, tuple | list):
        if len(entry) not in (2, 3):
            raise ValueError(
                f"{label} must be a design, (design, estimator) or (design, estimator, "
                f"covariates); got {len(entry)} items."
            )
        if find_experiment(entry[0]) is None:
            return (*entry, None)[:3]
        raise ValueError(f"{label} is an Experiment, which has its own estimator. Pass it alone.")
    if (experiment := find_experiment(entry)) is None:
        return entry, None, None
    if hasattr(entry, "refit") and not hasattr(entry, "best_estimator_"):
        raise ValueError(f"{label} is a search over Experiments. Fit it first, to choose one.")
    experiment._check()
    design = experiment._design_in_use()
    if isinstance(entry, FrozenEstimator) and needs_pilot(design):
        design = FrozenEstimator(experiment._fitted_design())
    return design, experiment.estimator, bool(experiment.adjust)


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


def _read_covariates(covariates: Any, estimator: Any, population: Population) -> list | None:
    """Return the columns that the estimator adjusts for."""
    if covariates is None:
        # Any adjustment but the default one says by itself that covariates are wanted.
        covariates = getattr(estimator, "adjustment", "linear") != "linear"
    if isinstance(covariates, bool):
        return population._covariates() if covariates else None
    if getattr(covariates, "ndim", 1) > 1:
        raise TypeError("covariates must be True, for all of X, or names of its columns.")
    if isinstance(covariates, str) or not np.iterable(covariates):
        covariates = [covariates]
    return [find_column(population.X, key, "covariates") for key in covariates] or None


def _is_fitted(model: Any) -> bool:
    with suppress(NotFittedError, TypeError):
        check_is_fitted(model)
        return not isinstance(model, FrozenEstimator)
    return False


def _overlaps(steps: list[Any], design: Any, population: Population) -> Iterator[float]:
    """Yield the share of the population that the design has seen, by each sign that shows it.

    Ids may have been reset, outcomes recentred and covariates recoded, so rows are recognised by
    their covariates, by their outcome, and by both.
    """
    if not (_is_fitted(design) and any(map(needs_pilot, [*steps, design]))):
        return  # it has learned from no outcome
    keys = []  # pairs: of the rows learned from, and of the population's
    # Columns that do not fit are reported by the first repeat.
    with suppress(ValueError, KeyError), held_notices():
        X, labels = population.X, population._label_columns
        X, labels = preprocess(steps, X, labels) if steps else (X, labels)
        X = match_columns(X, design._columns, labels, "")
        keys.append((_hashes(design._table), _hashes(X)))
    if pilot := getattr(design, "_pilot", None):
        by_covariates = keys[:]
        for learned in (pilot.outcomes * pilot.scales).T:
            old, new = _hashes(pd.DataFrame(learned)), _hashes(pd.DataFrame(population.y0))
            keys += [(old, new), *((old + 3 * a, new + 3 * b) for a, b in by_covariates)]
    for old, new in keys:
        # Good and Turing: a new row matches some old one as often as an old one matches another.
        chance = pd.Series(old).duplicated(keep=False).mean()
        share = np.isin(new, old).mean()
        if share > chance + 4 * np.sqrt(chance / min(len(old) or 1, len(new))) + _TOLERATED_OVERLAP:
            yield float(share)


def _hashes(table: pd.DataFrame) -> np.ndarray:
    """Hash each row's values, in single precision: a step may round otherwise in fit."""
    table = table.astype(dict.fromkeys(table.select_dtypes(["number", "bool"]), "Float32"))
    return pd.util.hash_pandas_object(table, index=False).to_numpy()
