"""A trial with no effect, run on real outcomes to see what a design and its analysis save."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone, is_classifier

from .._utils._distribution import critical_value
from .._utils._messages import Message, held_notices, refusal
from ..assignment import Assignment
from ..designs import StratifiedDesign
from ..inference import ATEEstimator
from ..measures._scales import SCALES

_FEWEST_IN_AN_ARM = 4
# A few draws measure a width, but only many measure an error. So draws go on only while the mean
# squared error exceeds what the intervals claim by this factor, at which they cover 91%.
_BATCH, _MOST_DRAWS, _TOLERATED_EXCESS = 10, 120, 1.3
# Some intervals that are too short escape. The rest pay the error's upper 90% confidence limit.
_SURCHARGE = _MOST_DRAWS / stats.chi2.ppf(0.1, _MOST_DRAWS)
# The options that say what is estimated, and not how.
_ESTIMAND = ("alpha", "cluster_weights", "scale", "contrasts", "measure")


def without_effect(table: pd.DataFrame, arms: pd.Series, estimator: Any) -> pd.DataFrame:
    """Give every arm the overall mean, except in a column of events that must stay 0 or 1."""
    options = estimator.get_params()
    if getattr(options.get("measure"), "_column_parameter", None):
        return table  # A shift could make a time negative. The effect then counts as noise.
    shifts = (table.groupby(pd.factorize(arms)[0]).transform("mean") - table.mean()).to_numpy()
    kind = options.get("adjustment", "linear")
    needs_events = kind == "logistic" if isinstance(kind, str) else is_classifier(kind)
    stays = table.fillna(0).isin((0, 1)).all() & bool(needs_events or options.get("measure"))
    return table - np.where(stays, 0, shifts)


def share_saved(
    outcomes: pd.DataFrame, assignment: Assignment, estimator: Any, given: dict[str, Any]
) -> float:
    """Return 1 - (width / the width under complete randomization and no adjustment)²."""
    sample, sizes = assignment.sample, np.bincount(assignment.unit_arms)
    shares = np.array(assignment.rule.lottery.shares, dtype=float).mean(axis=0)
    if sizes.sum() * shares[shares > 0].min() < _FEWEST_IN_AN_ARM - 1e-9:
        raise ValueError(
            f"score runs a trial, which needs {_FEWEST_IN_AN_ARM} {sample.noun}s in each arm, but "
            f"there are {sizes.sum()} in all. Give it more rows: in a search, use fewer folds or "
            "a larger min_resources."
        )
    options = estimator.get_params(deep=False)
    plain = ATEEstimator(**{name: options[name] for name in _ESTIMAND if name in options})
    no_design = StratifiedDesign(arms=dict(zip(assignment.arms, sizes.tolist(), strict=False)))
    ids = pd.DataFrame(index=sample.ids)
    reference = no_design.fit_assign(ids, clusters=sample.clusters, random_state=0)
    widths = np.array([width for _, width in islice(_draws(outcomes, reference, plain), _BATCH)])
    if not widths.any(axis=0).all():
        raise ValueError("An outcome is the same in all of these rows. Give score more of them.")
    if "use_t" in options:  # a normal interval is shorter only by covering less
        estimator = clone(estimator).set_params(use_t=True)
    variances = _honest_variances(_draws(outcomes, assignment, estimator, **given))
    return float(1 - np.mean(variances / widths.mean(axis=0) ** 2))


def _honest_variances(draws: Iterator[np.ndarray]) -> np.ndarray:
    """Return each estimate's variance as its intervals claim it, unless its errors belie that."""
    found: list[np.ndarray] = []
    while True:
        found += islice(draws, _BATCH)
        errors, widths = np.swapaxes(found, 0, 1)
        claimed, actual = widths.mean(axis=0) ** 2, np.mean(errors**2, axis=0)
        is_too_short = actual > _TOLERATED_EXCESS * claimed
        if not is_too_short.any() or len(found) >= _MOST_DRAWS:
            return np.where(is_too_short, _SURCHARGE * actual, claimed)


def _draws(
    outcomes: pd.DataFrame, assignment: Assignment, estimator: Any, **given: Any
) -> Iterator[np.ndarray]:
    """Yield each draw's errors, and its intervals' half-widths over the normal critical value."""
    fit, alpha = clone(estimator), getattr(estimator, "alpha", 0.05)
    failed = f"score could not analyse a trial of {len(outcomes):,} rows. "
    for seed in count():
        try:
            with held_notices() as notices:
                fit.fit(outcomes, assignment.redraw(seed), **given)
        except ValueError as error:
            is_idle = not given and getattr(fit, "adjustment", "linear") != "linear"
            remedy = " In an Experiment, adjust=True passes X." if is_idle else ""
            raise refusal(failed, Message.of(error), remedy) from error
        no_effect = SCALES[fit.description_.scale].no_effect
        critical = [critical_value(df, alpha, "two-sided") for df in np.ravel(fit.df_)]
        widths = np.ravel(fit.se_) * critical / critical_value(np.inf, alpha, "two-sided")
        if not np.isfinite(widths).all():
            reasons = [each for each in notices if each.kind == "no_standard_error"]
            raise refusal(failed, *reasons[:1], " If the rows are too few, give it more.")
        yield np.array([np.ravel(fit.ate_) - no_effect, widths])
