"""From a trial to its effects: one for each outcome, contrast and subgroup.

`analyse` runs through them, and `_estimate` takes one through the four steps.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._utils._distribution import critical_value, open_one_side
from ..measures._measure import Contrasts, Estimate, NoEstimateError
from ..measures._scales import SCALES
from . import _notices as notices
from .adjustment._adjustment import Adjustment, directions
from .estimation._contrast import Contrast, attrition_pvalue
from .estimation._correlation import Influence, correlation_root
from .estimation._rarity import score_margins
from .results._description import Description
from .results._effect import Effect, Side
from .trial._arm_weights import ArmWeights
from .trial._rows import Rows
from .trial._trial import Trial
from .trial._units import Units


class Analysis(NamedTuple):
    """The effects, a square root of their correlations, and the method as it turned out."""

    effects: list[Effect]
    scores: np.ndarray
    description: Description


class _Method(NamedTuple):
    """What one estimate used: its kinds of variance, its directions, and not these covariates."""

    variances: set[str]
    n_directions: int
    unused: np.ndarray


class _Finding(NamedTuple):
    """An effect, with the units' influence on it, or with the reason why it is NaN."""

    effect: Effect
    influence: Influence = Influence()
    method: _Method | None = None
    failure: notices.Failure | None = None


class _Block(NamedTuple):
    """Units, and the findings that rest on them alone, by their place in the results."""

    units: Units
    findings: dict[tuple, _Finding]


def analyse(trial: Trial, contrasts: list[ArmWeights], about: Description, kind: Any) -> Analysis:
    """Estimate every effect with the options in `about`, and the adjustment of this `kind`."""
    blocks = [_Block(trial.units, {})]
    for part, positions in trial.subgroups():
        findings = _analyse_part(part, contrasts, about, kind)
        if part is not trial and part.rows(0).eligible.all():
            # It shares no stratum or cluster with another subgroup, so it is independent of them.
            blocks.append(_Block(part.units, findings))
            continue
        for place, finding in findings.items():
            influence = Influence(positions[finding.influence.positions], finding.influence.values)
            blocks[0].findings[place] = finding._replace(influence=influence)
    places, found = zip(*(item for block in blocks for item in block.findings.items()), strict=True)
    order = sorted(range(len(places)), key=places.__getitem__)
    about = _conclude(trial, [found[k] for k in order], about)
    scores = _scores(blocks, about)[order] if len(found) > 1 else np.ones((1, 1))
    return Analysis([found[k].effect for k in order], scores, about)


def _scores(blocks: list[_Block], about: Description) -> np.ndarray:
    influences = ((units, [each.influence for each in found.values()]) for units, found in blocks)
    return linalg.block_diag(
        *(
            correlation_root(units, each, about.variance, about.estimand)
            for units, each in influences
            if each
        )
    )


def _conclude(trial: Trial, findings: list[_Finding], about: Description) -> Description:
    """Give the notices that concern the whole fit, and add to `about` what the estimates used."""
    main = [each for each in findings if each.effect.kind == about.measure.kinds[0]]
    failures = [each.failure for each in main if each.failure]
    notices.say_no_estimate(failures, is_any_left=len(failures) < len(main))
    methods = [each.method for each in findings if each.method]
    variances = frozenset().union(*(each.variances for each in methods))
    notices.check_choices(trial, variances, about.estimand)
    if trial.covariates and (unused := np.all([each.unused for each in methods], axis=0)).any():
        notices.name_unused(trial.covariates.encoded, unused)
    return replace(about, variances=variances, n_directions=max(m.n_directions for m in methods))


def _analyse_part(
    trial: Trial, contrasts: list[ArmWeights], about: Description, kind: Any
) -> dict[tuple, _Finding]:
    """Return the findings for everyone or for one subgroup, by their place in the results."""
    found, kinds = {}, about.measure.kinds
    for outcome, (y, columns) in enumerate(zip(trial.outcomes, trial.columns, strict=True)):
        rows = trial.rows(outcome)
        for number, arms in enumerate(contrasts):
            counted = _count(rows, arms, kinds[-1])
            try:
                contrast = Contrast(rows, arms, by_size=about.averages_over == "unit")
                findings = _estimate(contrast, y, columns, counted, about, kind)
            except NoEstimateError as error:
                failure = notices.Failure.of(error, rows.about(arms.label))
                findings = [_Finding(replace(counted, kind=k), failure=failure) for k in kinds]
            for rank, finding in enumerate(findings):
                found[outcome, number, trial.subgroup, rank] = finding
    return found


def _count(rows: Rows, arms: ArmWeights, kind: str) -> Effect:
    """Return an effect that has its labels and its counts, and no estimate yet."""

    def side(sign: int) -> Side:
        own = [
            rows.counts[arm] for arm, w in zip(arms.arms, arms.weights, strict=True) if sign * w > 0
        ]
        assigned = sum(each.n_assigned for each in own)
        attrition = sum(each.n_lost for each in own) / assigned if assigned else math.nan
        return Side(n=sum(each.n_analysed for each in own), attrition=attrition)

    counts, units = [rows.counts[arm] for arm in arms.arms], rows.units
    n_clusters = None if units.clusters is None else sum(c.n_clusters_assigned or 0 for c in counts)
    return Effect(
        rows.outcome,
        arms.label,
        arms.by_label(units.arm_labels),
        kind,
        rows.subgroup,
        n_units=sum(each.n_analysed + each.n_lost for each in counts),
        n_observed=sum(each.n_analysed for each in counts),
        n_strata=units.n_strata,
        n_clusters=n_clusters,
        treated=side(1),
        control=side(-1),
    )


def _estimate(
    contrast: Contrast,
    y: np.ndarray,
    columns: np.ndarray,
    counted: Effect,
    about: Description,
    kind: Any,
) -> list[_Finding]:
    """Estimate one contrast of the measure, and any effect that it derives from that."""
    measure, formula = about.measure, contrast.formula(about.variance, about.estimand)
    by_row, residuals = measure.working(y, columns, contrast.arms())
    values, origin = contrast.working(by_row), contrast.origin(by_row)
    adjustment = Adjustment(contrast, formula, kind, by_row if residuals is None else residuals)
    estimates = adjustment.estimate(values, origin, about.scale)

    effect = replace(counted, variance=formula.name, variance_words=formula.describe())
    effect = _with_arms(
        effect, contrast, values[0], origin[0], y if residuals is None else residuals[0]
    )
    method = _Method(formula.kinds, len(directions(contrast)), adjustment.unused)
    plain = _finding(effect, estimates[0], contrast, about)._replace(method=method)
    if contrast.has_standard_error:
        notices.check_estimate(adjustment, estimates[0], values[0], about.use_t)
        notices.check_events(adjustment, y)
        intervals = _check_rarity(contrast, y, values[0], estimates[0], plain.effect, about)
        if measure.is_mean and effect.n_observed < effect.n_units:
            notices.check_levels(contrast, y)
        plain = plain._replace(effect=replace(plain.effect, intervals=intervals))
    else:
        notices.say_no_standard_error(contrast)
    if len(measure.kinds) == 1:
        return [plain]

    def combine(weights: Any) -> Estimate:
        found = adjustment.estimate(np.asarray(weights)[None] @ values)[0]
        return found._replace(df=_df(found, about))

    effect = replace(effect, kind=measure.kinds[0])
    try:
        derived = measure.derive(
            Contrasts(estimates, combine, contrast.about, about.alpha, about.alternative)
        )
    except NoEstimateError as error:
        return [_Finding(effect, failure=notices.Failure.of(error, contrast.about)), plain]
    effect = replace(effect, intervals=derived.intervals, first_stage=derived.first_stage)
    plain = plain._replace(effect=replace(plain.effect, first_stage=derived.first_stage))
    return [_finding(effect, derived.estimate, contrast, about), plain]


def _df(found: Estimate, about: Description) -> float:
    return found.df if about.use_t or math.isnan(found.df) else math.inf


def _finding(effect: Effect, found: Estimate, contrast: Contrast, about: Description) -> _Finding:
    """Put an estimate on its scale, and keep each unit's influence for the correlations."""
    value, se = SCALES[about.scale].from_link(found.value, math.sqrt(found.variance))
    effect = replace(effect, estimate=value, se=se, df=_df(found, about))
    if not se > 0:
        return _Finding(effect)
    layout = contrast.layout
    influence = layout.influence * layout.within_arms(found.working) / math.sqrt(found.variance)
    is_felt = np.abs(influence) > 1e-14
    return _Finding(effect, Influence(contrast.positions[is_felt], influence[is_felt]))


def _with_arms(
    effect: Effect, contrast: Contrast, values: np.ndarray, origin: np.ndarray, y: np.ndarray
) -> Effect:
    """Add each side's unadjusted value and spread, and the test of equal attrition."""
    assert effect.treated is not None
    assert effect.control is not None
    means = contrast.layout.arm_means(values) + origin
    # Taking the origin away and back again must not leave a mean of 1e-17.
    means[np.abs(means) <= 1e-14 * np.abs(origin)] = 0
    weights = np.maximum([contrast.layout.contrast, -contrast.layout.contrast], 0)
    sides = zip(
        (effect.treated, effect.control), weights, contrast.standard_deviations(y), strict=True
    )
    treated, control = (
        side._replace(value=float(w @ means / w.sum()), sd=sd) for side, w, sd in sides
    )
    chance = 1.0
    if contrast.has_standard_error:
        chance = attrition_pvalue(contrast.rows, contrast.arm_weights)
        notices.check_attrition(contrast, treated.attrition, control.attrition, chance)
    return replace(effect, treated=treated, control=control, attrition_pvalue=chance)


def _check_rarity(
    contrast: Contrast,
    y: np.ndarray,
    values: np.ndarray,
    found: Estimate,
    effect: Effect,
    about: Description,
) -> dict[str, tuple[float, float]]:
    """Warn of a rare or skewed outcome, and return the score interval where that holds."""
    if not effect.se:
        return {}
    if not notices.is_rare(contrast, values, found.working):
        notices.check_skewness(contrast, values)
        return {}
    margins = None
    if about.scale == "difference" and about.measure.is_mean:
        critical = critical_value(effect.df, about.alpha, about.alternative)
        margins = score_margins(contrast, y, critical, effect.se)
    notices.say_rare(contrast, margins is not None)
    if margins is None:
        return {}
    low, high = effect.estimate - margins[0], effect.estimate + margins[1]
    return {"score": open_one_side(low, high, about.alternative)}
