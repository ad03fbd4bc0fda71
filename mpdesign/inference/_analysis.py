"""The rows of the summary for one outcome, one contrast and one subgroup."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._utils._distribution import anderson_rubin, critical_value, open_one_side, pvalue
from .._utils._messages import Either, Message, Option
from ..measures._scales import SCALES
from . import _notices as notices
from .adjustment._adjustment import Adjustment, Estimate, directions
from .estimation._contrast import (
    ArmWeights,
    Contrast,
    NoEstimateError,
    brings_analysis,
    eligible_rows,
)
from .estimation._layout import Layout
from .estimation._rarity import is_too_rare, score_margins
from .estimation._variance import Formula
from .results._estimates import INTENTION_TO_TREAT, Row
from .trial._trial import Trial


@dataclass(frozen=True)
class Options:
    """The estimator's parameters, checked."""

    variance: str
    estimand: str
    use_t: bool
    adjustment: Any
    scale: str
    alpha: float
    alternative: str
    by_size: bool
    trusts_order: bool


class Finding(NamedTuple):
    """A row of the summary, with the working outcome behind it, if it has a standard error."""

    row: Row
    adjustment: Adjustment | None = None
    working: np.ndarray | None = None


def analyse(
    trial: Trial, arms: ArmWeights, outcome: int, subgroup: int | None, options: Options
) -> list[Finding]:
    """Estimate one effect or, given take-up, the complier effect and the intention to treat."""
    # Without strata a lost unit has no partner to keep, and respondents are a sample like any.
    keep_lost = len(trial.groups) > 1
    contrast = Contrast(trial, arms, outcome, options.by_size, keep_lost, subgroup=subgroup)
    formula = contrast.formula(options.variance, options.estimand)
    targets, values, origin = _values(contrast)
    adjustment = Adjustment(contrast, formula, options.adjustment, targets)
    found = adjustment.estimate(values, origin, options.scale)
    has_se = contrast.fewest_observed >= 2
    design, arm_facts = _design(adjustment, options), _arms(contrast, targets, values, origin)
    facts = design | _attrition(contrast)

    def finding(kind: str, value: float, source: Estimate) -> Finding:
        se = df = math.nan
        if has_se:
            se, df = math.sqrt(source.variance[0]), _df(adjustment, source.working[0], options)
        value, se = SCALES[options.scale].from_link(float(value), se)
        row = _head(trial, arms, outcome, kind) | {"estimate": value, "se": se, "df": df}
        return Finding(row | facts | arm_facts, adjustment, source.working[0] if has_se else None)

    if has_se:
        notices.check_estimate(adjustment, found, values[0], options.use_t, options.trusts_order)
    else:
        notices.say_no_standard_error(contrast)
    plain = finding(
        "average" if trial.take_up is None else INTENTION_TO_TREAT, found.value[0], found
    )
    if plain.row["se"] > 0:
        if is_too_rare(contrast.layout, values[0], found.working[0]):
            plain.row.update(score := _score_interval(contrast, plain.row, options))
            notices.say_rare(contrast, bool(score))
        else:
            notices.check_skewness(contrast, values[0])
    if trial.take_up is None:
        return [plain]

    if not (first_stage := float(found.value[1])):
        raise NoEstimateError(
            Message(
                Option("take_up", bare=True),
                f" is the same on average in both arms of {contrast.label}, so there are no "
                "compliers and no complier effect. Leave ",
                Option("take_up"),
                " out for the intention to treat.",
            )
        )
    first_variance = float(found.variance[1]) if has_se else math.nan
    strength = first_stage**2 / first_variance if first_variance else math.inf
    notices.check_first_stage(contrast, first_stage, strength)
    facts |= {"first_stage": first_stage, "first_stage_f": strength}
    ratio = found.value[0] / first_stage
    residual = (values[:1] - ratio * values[1:]) / first_stage
    complier = finding("complier", ratio, adjustment.estimate(residual))
    complier.row["ar_low"], complier.row["ar_high"] = anderson_rubin(
        found.value,
        _covariance(adjustment, values, found.variance),
        complier.row["df"],
        options.alpha,
        options.alternative,
    )
    plain.row.update(facts)
    return [complier, plain]


def _score_interval(contrast: Contrast, row: Row, options: Options) -> Row:
    """Return the columns of the score interval, where it has been shown to hold."""
    if options.scale != "difference" or contrast.denominator is not None:
        return {}
    critical = critical_value(row["df"], options.alpha, options.alternative)
    if not (margins := score_margins(contrast, critical, row["se"])):
        return {}
    ends = row["estimate"] - margins[0], row["estimate"] + margins[1]
    low, high = open_one_side(*ends, options.alternative)
    return {"score_low": low, "score_high": high}


def without_estimate(trial: Trial, arms: ArmWeights, outcome: int, subgroup: int) -> list[Finding]:
    """Return the rows of a subgroup that allows no estimate."""
    eligible = eligible_rows(trial, subgroup)
    assigned, observed = (
        np.bincount(trial.row_arms[rows], minlength=len(trial.arm_labels))[list(arms.arms)]
        for rows in (eligible, eligible & ~np.isnan(trial.outcomes[outcome]))
    )
    facts: Row = dict.fromkeys(["estimate", "se", "df"], math.nan)
    facts |= {"n_units": int(assigned.sum()), "n_observed": int(observed.sum())}
    facts |= {"n_strata": len(trial.groups)} | _numbers(observed, np.array(arms.weights))
    kinds = ["average"] if trial.take_up is None else ["complier", INTENTION_TO_TREAT]
    return [Finding(_head(trial, arms, outcome, kind) | facts) for kind in kinds]


def _head(trial: Trial, arms: ArmWeights, outcome: int, kind: str) -> Row:
    return {"outcome": trial.outcome_names[outcome], "contrast": arms.label, "effect": kind}


def _values(contrast: Contrast) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the outcome and any take-up by row, their working values, and what those lack."""
    layout = contrast.layout
    rows = (contrast.outcome, contrast.trial.take_up, contrast.denominator)
    targets = np.array([row for row in rows if row is not None])
    values = contrast.working(targets)
    if contrast.denominator is None:
        return targets, values, contrast.origin(targets)
    values = values + contrast.origin(targets)
    above, below = layout.arm_means(values)
    if (below <= 1e-12 * np.abs(values[1]).max()).any():
        raise NoEstimateError(
            Message(
                Option("denominator", bare=True),
                f" must have a positive mean in each arm, and for {contrast.about} it has not. "
                "Analyse the numerator alone",
                Either(", without denominator=.", "."),
            )
        )
    ratios = layout.from_arms(above / below)
    working = ratios + (values[0] - ratios * values[1]) / layout.from_arms(below)
    residuals = (targets[0] - above.sum() / below.sum() * targets[1]) / below.mean()
    return residuals[None], working[None], np.zeros((1, 1))


def _covariance(adjustment: Adjustment, values: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the covariance of two estimates, from the variances of their sum and difference."""
    errors, correlation = np.sqrt(variances), 0.0
    if errors.all():
        plus, minus = adjustment.estimate([[1, 1], [1, -1]] @ (values / errors[:, None])).variance
        correlation = np.clip((plus - minus) / 4, -1, 1)
    return np.outer(errors, errors) * [[1, correlation], [correlation, 1]]


def _df(adjustment: Adjustment, working: np.ndarray, options: Options) -> float:
    if not options.use_t:
        return math.inf
    formula, weights = adjustment.formula, adjustment.contrast.weights
    layout, spread = formula.layout, np.zeros(1)
    if options.variance == "two_sample":
        # Welch's count takes each arm's noise from the data.
        arms = np.split(working, np.cumsum(layout.arm_sizes)[:-1])
        spread = layout.from_arms(np.array([arm.std(ddof=1) for arm in arms]))
    if spread.any():
        spread /= spread.max()
        df = formula.effective_df(spread if weights is None else spread * weights)
    else:
        df = formula.degrees_of_freedom(weights)
    return round(adjustment.degrees_of_freedom(df), 9)


def _design(adjustment: Adjustment, options: Options) -> Row:
    """Return the method in words, and the counts behind it."""
    contrast, formula, kind = adjustment.contrast, adjustment.formula, options.adjustment
    trial, method = contrast.trial, [formula.describe()]
    if options.estimand == "sample":
        method.append("effect among these units")
    if trial.clusters is not None:
        method.append(f"clusters weighted {'by size' if options.by_size else 'equally'}")
    if trial.sample_weight is not None:
        method.append("sample weights")
    if trial.denominator is not None:
        method.append("ratio of the means of outcome and denominator")
    if len(directions(contrast)):
        method.append("adjusted for the covariates that the draw balanced")
    if trial.frame is not None or kind != "linear":
        name = kind if isinstance(kind, str) else f"cross-fitted {type(kind).__name__}"
        method.append(f"{name} covariate adjustment")
    elif trial.is_rerandomized and not brings_analysis(trial):
        method.append("conservative, since the assignment was rerandomized")
    rows = contrast.eligible & contrast.compares(trial.row_arms)
    facts: Row = {"variance": formula.name, "method": "; ".join(method)}
    facts |= {"n_units": int(rows.sum()), "n_observed": int(contrast.n_observed.sum())}
    facts["n_strata"] = formula.layout.n_strata
    if trial.clusters is not None:
        facts["n_clusters"] = np.count_nonzero(np.bincount(trial.clusters[rows]))
    return facts


def _arms(contrast: Contrast, targets: np.ndarray, values: np.ndarray, origin: np.ndarray) -> Row:
    """Describe the two sides of a contrast, each a weighted average of arms, before adjustment."""
    weights = contrast.layout.contrast
    means = contrast.layout.arm_means(values[0]) + origin[0]
    # Taking the origin away and back again must not leave a mean of 1e-17.
    means[np.abs(means) <= 1e-14 * np.abs(origin[0])] = 0
    sides = np.maximum([-weights, weights], 0)
    control, treated = (sides @ means / sides.sum(axis=1)).tolist()
    facts = {"mean_control": control, "mean_treated": treated}
    facts["sd_control"] = contrast.control_sd(targets[0])
    return facts | _numbers(contrast.n_observed, weights)


def _numbers(n_observed: np.ndarray, weights: np.ndarray) -> Row:
    return {
        "n_control": int(n_observed @ (weights < 0)),
        "n_treated": int(n_observed @ (weights > 0)),
    }


def _attrition(contrast: Contrast) -> Row:
    """Return each side's rate of attrition, and test their difference by the trial's design."""
    trial, lost = contrast.trial, contrast.eligible & ~contrast.observed
    rates, chance = [0.0, 0.0], 1.0
    if lost.any():
        n_lost = np.bincount(trial.row_arms[lost], minlength=len(trial.arm_labels))
        n_lost, signs = n_lost[list(contrast.arms)], np.sign(contrast.layout.contrast)
        sides = signs > 0, signs < 0
        rates = [float(n_lost @ side / ((n_lost + contrast.n_observed) @ side)) for side in sides]
    if any(rates) and contrast.fewest_observed >= 2:
        weights = None if trial.sample_weight is None else (trial.sample_weight > 0) * 1.0
        losses = replace(trial, outcomes=lost[None] * 1.0, sample_weight=weights, denominator=None)
        everyone = Contrast(losses, contrast.arm_weights, 0, True, True, subgroup=contrast.subgroup)
        formula = everyone.formula("difference", "population")
        values = everyone.working(losses.outcomes)[0]
        difference, se = float(everyone.layout.effect(values)), math.sqrt(sum(formula(values)))
        chance = pvalue(round(difference, 12), se, formula.degrees_of_freedom(everyone.weights))
        notices.check_attrition(contrast, rates, chance)
        notices.check_levels(contrast)
    return {
        "attrition_treated": rates[0],
        "attrition_control": rates[1],
        "attrition_pvalue": chance,
    }


def joint_scores(trial: Trial, findings: list[Finding], options: Options) -> np.ndarray:
    """Return a row of length 1 for each finding, such that their products are the correlations.

    They come from one formula over all the arms, which is each finding's own where it compares an
    arm with the control. A finding without a positive standard error gets zeros.
    """
    n_arms, n_strata = len(trial.arm_labels), len(trial.groups)
    cells = trial.arms * n_strata + trial.strata
    counts = np.bincount(cells, minlength=n_arms * n_strata).reshape(n_arms, n_strata)
    layout = Layout(counts, counts.sum(axis=0), trial.groups, [-1] + [1] * (n_arms - 1))
    parts = np.zeros((len(findings), len(cells)))
    for part, (row, adjustment, working) in zip(parts, findings, strict=True):
        if adjustment is not None and working is not None and row["se"] > 0:
            own = adjustment.formula.layout
            centred = working - own.from_arms(own.arm_means(working))
            part[adjustment.contrast.units] = own.influence * centred / row["se"]
    values = parts[:, np.argsort(cells, kind="stable")] / layout.influence
    scores = Formula(layout, options.variance, options.estimand).scores(values)
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    scores /= np.where(lengths > 0, lengths, 1)
    if len(scores) >= scores.shape[1]:
        return scores
    # A square root of the correlations is smaller, and holds nothing about any one unit.
    variances, axes = np.linalg.eigh(scores @ scores.T)
    return axes * np.sqrt(np.maximum(variances, 0)) * (lengths > 0)
