"""What a researcher should know before trusting an estimate."""

from typing import Any

import numpy as np
from scipy import special

from .._utils._messages import Either, Message, Option, count, first_few, notify
from .._validation._labels import label_text
from .adjustment._adjustment import Adjustment, Estimate
from .estimation._contrast import Contrast, brings_analysis
from .estimation._effect import linearise
from .estimation._rarity import hidden_skewness, is_too_rare
from .trial._trial import Trial

_THE_TEST = Either("mp.randomization_test", "--randomization-test")


def say_no_standard_error(contrast: Contrast) -> None:
    """Explain a standard error of NaN."""
    notify(
        f"No standard error exists for {contrast.about}: an arm has only one {contrast.noun} "
        "with an outcome. The estimate is given, and its standard error, interval and p-value "
        "are NaN.",
        kind="no_standard_error",
    )


def say_no_estimate(subgroup: object, error: Exception) -> None:
    """Explain a subgroup's row of NaN."""
    opening = f"The subgroup {label_text(subgroup)!r} gets NaN, and the others stand. "
    notify(opening, Message.of(error), kind="no_standard_error")


def check_choices(adjustments: list[Adjustment]) -> None:
    """Say, once for a whole fit, which of the user's choices do not do what they may seem to."""
    trial, formula = adjustments[0].contrast.trial, adjustments[0].formula
    if "matched_on" in trial.names and formula.name in ("paired", "two_sample"):
        notify(
            Option("matched_on"),
            " changes nothing: ",
            Option("variance", formula.name),
            " uses no neighbours.",
            kind="unused_option",
        )
    if formula.estimand == "sample" and any("adjusted" in a.formula.kinds for a in adjustments):
        notify(
            Option("variance", "adjusted"),
            " does not hold for the units at hand, which ",
            Option("estimand", "sample"),
            " asks about: it rests on the strata's sums, which hardly change from draw to draw, "
            "and can be too small in every one. Use the default variance.",
            kind="small_sample",
        )
    if trial.is_rerandomized and not brings_analysis(trial) and trial.frame is None:
        _advise_on_rerandomization(adjustments[0].contrast)
    if (unused := np.all([each.unused for each in adjustments], axis=0)).any():
        _name_unused(trial, unused)


def _advise_on_rerandomization(contrast: Contrast) -> None:
    assignment: Any = contrast.trial.assignment
    layout, n_columns = contrast.layout, assignment.rule.directions.shape[1]
    advice = Message(" Its strata are too few for slopes on all that was balanced to shorten it.")
    if 10 * n_columns <= layout.n_units - layout.n_strata:
        advice = Message(
            " Where the columns that were balanced predict the outcome, passing them in ",
            Option("covariates"),
            " with ",
            Option("variance", "difference"),
            " shortens it.",
        )
    notify(
        "This assignment was rerandomized. The interval is valid but conservative.",
        advice,
        kind="rerandomized",
    )


def check_estimate(
    adjustment: Adjustment, found: Estimate, values: np.ndarray, use_t: bool, is_ordered: bool
) -> None:
    """Warn wherever the first estimate's interval is known to be too short, or needlessly long."""
    contrast, formula = adjustment.contrast, adjustment.formula
    _check_weights(adjustment)
    _check_slopes(adjustment)
    if not use_t and (df := formula.degrees_of_freedom(contrast.weights)) < 25:
        notify(
            Option("use_t", False),
            f" makes the interval for {contrast.about} too short in such a small sample "
            f"({df:.3g} degrees of freedom): a 95% interval covers about "
            f"{2 * special.stdtr(df, 1.96) - 1:.0%} of the time. Student's t allows for this.",
            kind="small_sample",
        )
    if not found.variance[0]:
        notify(
            f"The standard error of {contrast.about} is zero: the outcome shows no noise. If it "
            "is a rare event, do not trust the interval, since other samples would show some.",
            kind="rare_outcome",
        )
    _check_order(adjustment, found.working[0], values, is_ordered)


def _check_weights(adjustment: Adjustment) -> None:
    contrast, layout = adjustment.contrast, adjustment.formula.layout
    if (weights := contrast.weights) is None:
        return
    # A heavy unit pulls its arm's mean towards itself, and so hides its own noise.
    plain = layout.from_cells(layout.weights / layout.counts)
    excess = np.average(plain * (weights - 1), weights=(layout.influence * weights) ** 2)
    is_graded = contrast.trial.clusters is not None or contrast.trial.sample_weight is not None
    tolerated = 0.05 if adjustment.regression is None else 0.025
    if excess > (tolerated if is_graded else 0.08):
        notify(
            f"A few {contrast.noun}s carry much of the weight in {contrast.about}. In such a "
            "small sample the interval tends to be too short: a 95% interval covers about 91% to "
            "94% of the time.",
            Message(" Check it with ", _THE_TEST, ".") if contrast.subgroup is None else "",
            kind="small_sample",
        )


def _check_slopes(adjustment: Adjustment) -> None:
    contrast, regression = adjustment.contrast, adjustment.regression
    if regression is None:
        return
    if adjustment.kind == "interacted" and regression.unresolved > 1e-6:
        notify(
            f"An arm's own slopes cannot all be fitted for {contrast.about}: some level of a "
            "covariate is absent from that arm. The estimate then guesses at its effect, and the "
            "interval does not allow for that. Use ",
            Option("adjustment", "linear"),
            ", or merge the rare levels.",
            kind="small_sample",
        )
    if adjustment.kind == "logistic":
        events = contrast.outcome[contrast.rows()]
        if (fewer := int(min(events.sum(), (1 - events).sum()))) < 5 * regression.rank:
            notify(
                f"The logistic model for {contrast.about} fits {count(regression.rank, 'slope')} "
                f"to {count(fewer, 'case')} of the rarer outcome. With under five for each, the "
                "interval can be too short. Use ",
                Option("adjustment", "linear"),
                ".",
                kind="small_sample",
            )


def _name_unused(trial: Trial, unused: np.ndarray) -> None:
    """Name the covariates of which no column got a slope."""
    names = [name for name, _ in trial.encoded]
    used = {name for name, is_unused in zip(names, unused, strict=True) if not is_unused}
    if idle := [name for name in dict.fromkeys(names) if name not in used]:
        notify(
            f"No slope is fitted for {count(len(idle), 'covariate')} "
            f"({first_few(map(repr, idle))}): each is constant, or collinear with the strata and "
            "the covariates before it. The estimate is the same without them.",
            kind="collinear_covariates",
        )


def _check_order(
    adjustment: Adjustment, working: np.ndarray, values: np.ndarray, is_ordered: bool
) -> None:
    """Warn if strata with adjacent labels are unalike, beyond chance and by enough to matter."""
    # Even the best neighbours are somewhat further apart than partners, in many covariates.
    tolerated = 2.5 if is_ordered else 1.5

    def is_disordered(outcome: np.ndarray) -> bool:
        ratio, pvalue = adjustment.formula.disorder(outcome)
        return ratio > tolerated and pvalue < 0.001

    # A noisy slope can set neighbours apart too, so the unadjusted outcome must agree.
    if is_disordered(working) and is_disordered(values):
        remedy = Message("No nearer neighbours exist in this design, so use ")
        if not is_ordered:
            remedy = Message(
                "If the labels are in no order, pass ",
                Option("groups"),
                " or ",
                Option("matched_on"),
                " (what the strata were formed on), or use ",
            )
        notify(
            f"The adjusted standard error of {adjustment.contrast.about} exceeds the paired one "
            "beyond chance: strata with adjacent labels are not alike, so the gain from pairing "
            "is being lost. ",
            remedy,
            Option("variance", "difference"),
            ".",
            kind="disordered_strata",
        )


def check_rarity(contrast: Contrast, values: np.ndarray, working: np.ndarray | None = None) -> None:
    """Warn if the outcome is too rare or too skewed for an interval to be trusted."""
    if is_too_rare(contrast.layout, values, working):
        say_rare(contrast)


def say_rare(contrast: Contrast, has_score_interval: bool = False) -> None:
    """Warn that a few units carry the estimate, and name what holds all the same."""
    score = Message(
        " Report the score interval",
        Either(" (score_low and score_high in summary())"),
        ", which allows for the few events.",
    )
    notify(
        f"{contrast.about} is rare or very skewed, so that a few {contrast.noun}s carry the "
        "estimate. The interval can be too short: with unequal arms, a 95% interval may cover "
        "as little as two thirds of the time.",
        score if has_score_interval else "",
        " The p-value of ",
        _THE_TEST,
        " for no effect on anyone is exact, but its interval is no better.",
        kind="rare_outcome",
    )


def check_skewness(contrast: Contrast, values: np.ndarray) -> None:
    """Warn if a small arm may well have missed the outcome's long tail."""
    if skewness := hidden_skewness(contrast.layout, values):
        fewest = count(int(contrast.layout.arm_sizes.min()), contrast.noun)
        notify(
            f"{contrast.about} has a skewness of {skewness:.1f}, and its arms differ in size or "
            f"spread. With only {fewest} in an arm, a 95% interval may then cover only 90% of "
            "the time. The p-value of ",
            _THE_TEST,
            " for no effect on anyone is exact.",
            kind="small_sample",
        )


def check_attrition(contrast: Contrast, rates: list[float], pvalue: float) -> None:
    """Warn if the arms lost units at different rates."""
    if pvalue < 0.01:
        notify(
            f"Attrition differs between the arms beyond chance for {contrast.about}: "
            f"{rates[0]:.1%} of the treated and {rates[1]:.1%} of the controls have no outcome "
            f"(p = {pvalue:.2g}). The respondents may not be comparable, and the interval does "
            "not allow for that bias. ",
            Either("mp.attrition_bounds", "--bounds"),
            " gives bounds that do.",
            kind="unequal_attrition",
        )


def check_levels(contrast: Contrast) -> None:
    """Say so if lost rows let the levels of large strata into an estimate that could shed them."""
    layout, weights, trial = contrast.layout, contrast.weights, contrast.trial
    is_plain = trial.frame is None and trial.denominator is None
    if weights is None or not is_plain or contrast.is_balanced or layout.n_strata == 1:
        return
    formula = contrast.formula("difference", "sample")
    if formula.n_small or contrast.n_observed_units < 10 * layout.n_strata:
        return
    values, mass = contrast.means(contrast.outcome[None]), layout.stratum_means(weights)
    levels = layout.stratum_means(values * weights) / np.where(mass > 0, mass, 1)
    across, within = (
        np.add(*formula(linearise(layout, each, weights)))[0]
        for each in (values, values - layout.from_strata(levels))
    )
    if across > 1.2**2 * within > 0:
        notify(
            f"The standard error of {contrast.about} is {np.sqrt(across / within):.1f} times that "
            "of a comparison within strata: the strata differ in level, and the arms lost "
            "different numbers in each. To gain that precision, also pass the strata's labels, "
            "as text or categories, in ",
            Option("covariates"),
            ".",
            kind="noisy_attrition",
        )


def check_first_stage(contrast: Contrast, first_stage: float, strength: float) -> None:
    """Warn if the assignment barely moves take-up."""
    if strength < 10:
        notify(
            f"The first stage is weak for {contrast.about}: assignment changes take-up by "
            f"{first_stage:.3g} (F = {strength:.1f}, under 10). The complier effect and its "
            "interval are unreliable. Anderson and Rubin's interval",
            Either(" (ar_low and ar_high in summary())"),
            " and the intention to treat are not affected.",
            kind="weak_first_stage",
        )
