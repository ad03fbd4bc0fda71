"""One outcome's effect in one contrast and subgroup: counted, estimated, adjusted and checked."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..measures._measure import Estimate, Ingredients, Measure, NoEstimateError
from ..measures._scales import SCALES
from . import _notices as notices
from .adjustment._adjustment import Adjustment
from .estimation._contrast import Contrast, attrition_pvalue
from .estimation._correlation import Influence
from .estimation._rarity import EventArm, event_arms, is_lopsided, score_margins
from .results._description import Description
from .results._effect import Effect, Side, weighted_events
from .trial._arm_weights import ArmWeights
from .trial._who_counts import Rows


class Method(NamedTuple):
    """The variances used, the number of balanced directions, and the covariates with no slope."""

    variances: set[str]
    n_directions: int
    unused: np.ndarray


class Finding(NamedTuple):
    """An effect, with the units' influence on it, or with the reason why it is NaN."""

    effect: Effect
    influence: Influence = Influence()
    method: Method | None = None
    failure: notices.Failure | None = None


def find(
    rows: Rows,
    arm_weights: ArmWeights,
    y: np.ndarray,
    columns: np.ndarray,
    options: Description,
    choice: Any,
    latest: dict[ArmWeights, Contrast],
) -> list[Finding]:
    """Return a finding for each of the measure's kinds of effect. `choice` is the adjustment.

    If the data allow no estimate, the effect keeps whatever was known by then. `latest` keeps each
    contrast as it was last laid out, which serves the next outcome too if that has the same rows.
    """
    measure = options.measure
    effect = _count(rows, arm_weights, measure._kinds[-1])
    try:
        contrast = latest.pop(arm_weights).for_rows(rows) if arm_weights in latest else None
        contrast = contrast or Contrast(rows, arm_weights, options.averages_over == "unit")
        latest[arm_weights] = contrast
        effect = _with_tallies(effect, contrast, measure, y, columns)
        by_row, residuals, sizes, df, doubts = measure._working(y, columns, contrast.compared())
        values, origin = contrast.working(by_row), contrast.origin(by_row)
        spread = y if residuals is None else residuals[0]
        if measure._column_parameter:  # the outcome alone, such as a censored time, has no unit
            spread = np.full(len(y), math.nan)
        known = math.nan if measure._own_scale else origin[0]
        effect = _with_arms(effect, contrast, values[0], known, spread)
        formula = contrast.formula(options.variance, options.estimand)
        targets = by_row if residuals is None else residuals
        adjustment = Adjustment(contrast, formula, choice, values, targets, sizes)
        estimates = adjustment.estimates(origin, options.scale)
    except NoEstimateError as error:
        failure = notices.Failure.of(error, rows.about(arm_weights.label))
        return [Finding(replace(effect, kind=kind), failure=failure) for kind in measure._kinds]

    if df < math.inf:
        estimates = [each._replace(df=1 / (1 / each.df + 1 / df)) for each in estimates]
    notices.say_doubts(contrast, doubts)
    if options.denominator is not None:
        notices.check_divisor(contrast, columns[0], is_outcome=False)
    if SCALES[options.scale].link_name and measure._is_linear:
        notices.check_divisor(contrast, y, is_outcome=True)
    events = _check(adjustment, y, values[0], estimates[0], options)
    words = formula.describe()
    effect = replace(effect, variance=formula.name, variance_words=words, event_arms=events)
    method = Method(formula.variances, adjustment.n_directions, adjustment.unused)
    if len(measure._kinds) == 1:
        return [_on_scale(effect, estimates[0], contrast, options, method)]
    derived = _derive(replace(effect, kind=measure._kinds[0]), adjustment, estimates, options)
    effect = replace(effect, first_stage=derived.effect.first_stage)
    return [derived, _on_scale(effect, estimates[0], contrast, options, method)]


def _count(rows: Rows, arm_weights: ArmWeights, kind: str) -> Effect:
    """Return an effect that has its labels and its counts, and no estimate yet."""
    counts = tuple(rows.counts[arm] for arm in arm_weights.arms)

    def side(sign: int) -> Side:
        own = [each for each, w in zip(counts, arm_weights.weights, strict=True) if sign * w > 0]
        assigned = sum(each.n_assigned for each in own)
        attrition = sum(each.n_lost for each in own) / assigned if assigned else math.nan
        return Side(n=sum(each.n_analysed for each in own), attrition=attrition)

    return Effect(
        rows.outcome,
        arm_weights.label,
        arm_weights.by_label(rows.units.arm_labels),
        kind,
        rows.subgroup,
        n_units=sum(each.n_analysed + each.n_lost for each in counts),
        n_observed=sum(each.n_analysed for each in counts),
        n_strata=rows.n_strata,
        n_clusters=rows.n_clusters(arm_weights.arms),
        counts=counts,
        treated=side(1),
        control=side(-1),
        level=rows.level,
    )


def _with_tallies(
    effect: Effect, contrast: Contrast, measure: Measure, y: np.ndarray, columns: np.ndarray
) -> Effect:
    """Add the measure's further figures of each side, such as its events."""
    sides: dict[str, Any] = {}
    for name, (rows, weights) in zip(("treated", "control"), contrast.sides(), strict=True):
        tally = measure._tally(y[rows], weights, *columns.take(rows, axis=1))
        sides[name] = getattr(effect, name)._replace(tally=tally)
    return replace(effect, **sides)


def _with_arms(
    effect: Effect, contrast: Contrast, values: np.ndarray, origin: Any, y: np.ndarray
) -> Effect:
    """Add each side's unadjusted value and spread, and the test of equal attrition."""
    means = contrast.layout.arm_means(values) + origin
    # Taking the origin away and back again must not leave a mean of 1e-17.
    means[np.abs(means) <= 1e-14 * np.abs(origin)] = 0
    weights = np.maximum([contrast.layout.contrast, -contrast.layout.contrast], 0)
    sides: Any = effect.treated, effect.control
    treated, control = (
        side._replace(value=float(w @ means / w.sum()), sd=sd)
        for side, w, sd in zip(sides, weights, contrast.standard_deviations(y), strict=True)
    )
    pvalue = 1.0
    if contrast.has_standard_error:
        pvalue = attrition_pvalue(contrast)
        notices.check_attrition(contrast, treated.attrition, control.attrition, pvalue)
    return replace(effect, treated=treated, control=control, attrition_pvalue=pvalue)


def _on_scale(
    effect: Effect, found: Estimate, contrast: Contrast, options: Description, method: Method | None
) -> Finding:
    """Put an estimate on its scale, and keep each unit's influence for the correlations."""
    value, se = SCALES[options.scale].from_link(found.value, math.sqrt(found.variance))
    effect = replace(effect, estimate=value, se=se, df=_df(found, options))
    if not se > 0:
        return Finding(effect, method=method)
    layout = contrast.layout
    influence = layout.coefficients * layout.within_arms(found.working) / math.sqrt(found.variance)
    is_nonzero = np.abs(influence) > 1e-14
    return Finding(effect, Influence(contrast.positions[is_nonzero], influence[is_nonzero]), method)


def _df(found: Estimate, options: Description) -> float:
    return found.df if options.use_t or math.isnan(found.df) else math.inf


def _derive(
    effect: Effect, adjustment: Adjustment, estimates: list[Estimate], options: Description
) -> Finding:
    """Return the effect that the measure derives from several contrasts, as the complier's.

    `effect` has the events of the first contrast, whose score test the derived one keeps.
    """

    def combine(weights: Any) -> Estimate:
        found = adjustment.combine(weights)
        return found._replace(df=_df(found, options))

    contrast, level = adjustment.contrast, (options.alpha, options.alternative)
    margins = partial(score_margins, effect.event_arms, 0.0)
    try:
        found, intervals, stage = options.measure._derive(
            Ingredients(estimates, combine, contrast.about, *level, margins)
        )
    except NoEstimateError as error:
        failure = notices.Failure.of(error, contrast.about)
        return Finding(replace(effect, event_arms=()), failure=failure)
    events = weighted_events([effect], [1 / stage.estimate]) if stage else ()
    effect = replace(effect, intervals=intervals, first_stage=stage, event_arms=events)
    return _on_scale(effect, found, contrast, options, None)


def _check(
    adjustment: Adjustment, y: np.ndarray, values: np.ndarray, found: Estimate, options: Description
) -> tuple[EventArm, ...]:
    """Give an estimate's notices, and return its arms' events if it needs a score test."""
    contrast, measure = adjustment.contrast, options.measure
    if not contrast.has_standard_error:
        notices.say_no_standard_error(contrast)
        return ()
    notices.check_estimate(adjustment, found, values, options.use_t, measure._has_even_noise)
    if measure._is_mean and contrast.has_losses:
        notices.check_levels(contrast, y)
    scale = SCALES[options.scale]
    arms = event_arms(contrast, y, in_logs=bool(scale.link_name)) if measure._is_mean else ()
    if arms and scale.link_name:
        notices.check_few_events(contrast, arms, is_odds=options.scale == "odds_ratio")
    if arms and options.scale == "odds_ratio":
        return ()  # its usual interval is already wider than the score's
    if arms and found.variance and not is_lopsided(arms, scale.to_link(options.null)[0]):
        arms = arms if notices.is_rare(contrast, values, found.working) else ()
    if not arms:
        notices.check_events(adjustment, y)
    if found.variance and measure._is_linear:
        notices.check_tails(contrast, values, found.working, has_score=bool(arms))
    return arms
