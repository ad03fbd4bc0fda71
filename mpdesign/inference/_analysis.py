"""From a trial to all its effects, each of which is counted, estimated, adjusted and checked."""

import math
from collections.abc import Sequence, Set
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._utils._distribution import critical_value
from ..measures._complier import ComplierEffect, anderson_rubin, first_stage
from ..measures._measure import Estimate, Measure, NoEstimateError
from ..measures._scales import SCALES
from . import _notices as notices
from .adjustment._adjustment import Adjustment
from .estimation._contrast import Contrast, attrition_pvalue
from .estimation._rarity import EventArm, event_arms, is_lopsided, score_margins
from .estimation._variance import Influence, correlation_root
from .results._description import Description
from .results._effect import Effect, Side, weighted_events
from .trial._arm_weights import ArmWeights
from .trial._trial import Trial
from .trial._units import Units
from .trial._who_counts import Rows


class Finding(NamedTuple):
    """An effect, with the units' influence on it and its method, or the reason why it is NaN."""

    effect: Effect
    influence: Influence = Influence()
    failure: notices.Failure | None = None
    variances: Set[str] = frozenset()  # like `n_directions`, as in `Description`
    n_directions: int = 0
    slopes: Sequence[tuple[Any, bool]] = ()  # each column's covariate, and whether it got a slope


# Findings by their place in the results: the outcome, the contrast, the subgroup, the measure's
# level and the kind.
_Findings = dict[tuple, Finding]


def analyse(
    trial: Trial, contrasts: list[ArmWeights], options: Description, choice: Any
) -> tuple[list[Effect], np.ndarray, Description]:
    """Return the effects, a square root of their correlations, and the method as it turned out.

    `choice` is the estimator's `adjustment`.
    """
    # The findings of one part are independent of those of every other.
    parts: list[tuple[Units, _Findings]] = [(trial.units, {})]
    for subgroup, positions in trial.subgroups():
        findings = _find_all(subgroup, contrasts, options, choice)
        if subgroup.stands_alone:
            parts.append((subgroup.units, findings))
            continue
        for place, finding in findings.items():
            influence = Influence(positions[finding.influence.positions], finding.influence.values)
            parts[0][1][place] = finding._replace(influence=influence)
    places, found = zip(*(item for _, findings in parts for item in findings.items()), strict=True)
    order = sorted(range(len(places)), key=places.__getitem__)
    description = _conclude(trial, [found[k] for k in order], options)
    root = _correlate(parts, options)[order] if len(found) > 1 else np.ones((1, 1))
    return [found[k].effect for k in order], root, description


def _conclude(trial: Trial, findings: list[Finding], options: Description) -> Description:
    """Give the notices that concern the whole fit, and describe what the estimates used."""
    main = [each for each in findings if options.is_main(each.effect)]
    failures = [each.failure for each in main if each.failure]
    notices.say_no_estimate(failures, is_any_left=len(failures) < len(main))
    variances = frozenset().union(*(each.variances for each in findings))
    notices.check_choices(trial, variances, options.estimand)
    notices.name_unused([slope for each in findings for slope in each.slopes])
    n_directions = max(each.n_directions for each in findings)
    return replace(options, variances=variances, n_directions=n_directions)


def _correlate(parts: list[tuple[Units, _Findings]], options: Description) -> np.ndarray:
    formula = options.variance, options.estimand
    roots = [
        correlation_root(units, [each.influence for each in findings.values()], *formula)
        for units, findings in parts
        if findings
    ]
    return linalg.block_diag(*roots)


def _find_all(
    trial: Trial, contrasts: list[ArmWeights], options: Description, choice: Any
) -> _Findings:
    """Return the findings for everyone, or for one subgroup."""
    found, measures = {}, options.measure._levels()
    levels = {level: replace(options, measure=each) for level, each in measures.items()}
    latest: dict[ArmWeights, Contrast] = {}
    for outcome, (y, columns) in enumerate(zip(trial.outcomes, trial.columns, strict=True)):
        rows = trial.rows(outcome)
        for (number, arm_weights), (k, level) in product(enumerate(contrasts), enumerate(levels)):
            at_level = rows if level is None else replace(rows, level=level)
            findings = _find(at_level, arm_weights, y, columns, levels[level], choice, latest)
            if outcome == len(trial.outcomes) - 1 and k == len(levels) - 1:
                latest.pop(arm_weights, None)  # its arrays are large, and nothing else needs them
            for kind, finding in enumerate(findings):
                found[outcome, number, trial.subgroup, k, kind] = finding
    return found


def _find(
    rows: Rows,
    arm_weights: ArmWeights,
    y: np.ndarray,
    columns: np.ndarray,
    options: Description,
    choice: Any,
    latest: dict[ArmWeights, Contrast],
) -> list[Finding]:
    """Return a finding for each of the measure's kinds of effect.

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
    events = _check(adjustment, y, values[0], estimates[0], options)
    words, found = formula.describe(), []
    effect = replace(effect, variance=formula.name, variance_words=words, event_arms=events)
    if isinstance(measure, ComplierEffect):
        found = [_for_compliers(effect, adjustment, estimates, options)]
        effect = replace(effect, first_stage=found[0].effect.first_stage)
    effect, influence = _on_scale(effect, estimates[0], contrast, options)
    method = formula.variances, adjustment.n_directions, adjustment.has_slope
    return [*found, Finding(effect, influence, None, *method)]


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
    spreads = [_weighted_sd(y[rows], shares) for rows, shares in contrast.sides()]
    sides: Any = effect.treated, effect.control
    treated, control = (
        side._replace(value=float(w @ means / w.sum()), sd=sd)
        for side, w, sd in zip(sides, weights, spreads, strict=True)
    )
    pvalue = 1.0
    if contrast.has_standard_error:
        pvalue = attrition_pvalue(contrast)
        notices.check_attrition(contrast, treated.attrition, control.attrition, pvalue)
    return replace(effect, treated=treated, control=control, attrition_pvalue=pvalue)


def _weighted_sd(values: np.ndarray, weights: np.ndarray) -> float:
    values = values - values[0]  # so that a constant has no spread by rounding
    bessel = 1 - weights @ weights
    squares = weights @ (values - weights @ values) ** 2
    return math.sqrt(squares / bessel) if bessel > 1e-9 else math.nan


def _on_scale(
    effect: Effect, found: Estimate, contrast: Contrast, options: Description
) -> tuple[Effect, Influence]:
    """Put an estimate on its scale, and keep each unit's influence for the correlations."""
    value, se = SCALES[options.scale].from_link(found.value, math.sqrt(found.variance))
    df = found.df if options.use_t or math.isnan(found.df) else math.inf
    effect, layout = replace(effect, estimate=value, se=se, df=df), contrast.layout
    if not se > 0:
        return effect, Influence()
    influence = layout.coefficients * layout.within_arms(found.working) / math.sqrt(found.variance)
    is_nonzero = np.abs(influence) > 1e-14
    return effect, Influence(contrast.positions[is_nonzero], influence[is_nonzero])


def _for_compliers(
    plain: Effect, adjustment: Adjustment, estimates: list[Estimate], options: Description
) -> Finding:
    """Return Wald's ratio, which keeps any score test of the `plain` effect."""
    effect, contrast = replace(plain, kind=options.measure._kinds[0]), adjustment.contrast
    try:
        stage = first_stage(estimates[1], contrast.about)
    except NoEstimateError as error:
        failure = notices.Failure.of(error, contrast.about)
        return Finding(replace(effect, event_arms=()), failure=failure)
    # Its working outcome is (outcome - ratio * take-up) / first stage.
    ratio = estimates[0].value / stage.estimate
    found = adjustment.combine([1 / stage.estimate, -ratio / stage.estimate])
    if found.variance == 0 < estimates[0].variance:
        notices.say_all_compliers_alike(contrast)
    effect, influence = _on_scale(effect, found._replace(value=ratio), contrast, options)
    critical = critical_value(effect.df, options.alpha, options.alternative)
    margins = score_margins(plain.event_arms, 0.0, critical)
    ar = anderson_rubin(estimates, adjustment.combine, critical, margins, options.alternative)
    events = weighted_events([plain], [1 / stage.estimate])
    effect = replace(effect, intervals={"ar": ar}, first_stage=stage, event_arms=events)
    return Finding(effect, influence)


def _check(
    adjustment: Adjustment, y: np.ndarray, values: np.ndarray, found: Estimate, options: Description
) -> tuple[EventArm, ...]:
    """Give an estimate's notices, and return its arms' events if it needs a score test."""
    contrast, measure, scale = adjustment.contrast, options.measure, SCALES[options.scale]
    if scale.link_name and measure._is_linear:
        notices.check_divisor(contrast, y, is_outcome=True)
    if not contrast.has_standard_error:
        notices.say_no_standard_error(contrast)
        return ()
    notices.check_estimate(adjustment, found, values, options.use_t, measure._has_even_noise)
    if measure._is_mean and contrast.has_losses:
        notices.check_levels(contrast, y)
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
