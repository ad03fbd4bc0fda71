"""What a researcher should know before trusting an estimate."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._utils._messages import About, Advice, Either, Message, count, first_few, notify, refusal
from ..measures._measure import Estimate, NoEstimateError
from .adjustment._adjustment import Adjustment
from .adjustment._slopes import residual_df
from .estimation._contrast import Contrast, shared
from .estimation._rarity import EventArm, hidden_skewness, is_sparse, is_too_rare, own_units
from .trial._trial import Trial


def _say(contrast: Contrast, text: str, figures: str = "", *, kind: str, **parts: Any) -> None:
    """Give a notice about one estimate, with its `figures`. `text` is as for `Message.fill`."""
    about, unit = replace(contrast.about, figures=figures), Message(contrast.units.noun)
    notify(*Message.fill(text, about=about, unit=unit, **parts).parts, kind=kind)


def _use_the_test(text: str) -> Advice:
    test = Either("mp.randomization_test", "--randomization-test")
    return Advice("randomization_test", Message.fill(text, test=test))


def say_no_standard_error(contrast: Contrast) -> None:
    """Explain a standard error of NaN."""
    text = (
        "No standard error exists for {about}: an arm has only one {unit} with an outcome. The "
        "estimate is given, and its standard error, interval and p-value are NaN."
    )
    _say(contrast, text, kind="no_standard_error")


def say_all_compliers_alike(contrast: Contrast) -> None:
    """Explain a complier effect's standard error of zero, beside a plain effect that has one."""
    text = (
        "The standard error of the effect on compliers is zero for {about}: take-up accounts for "
        "the outcome exactly. Other samples would show noise, so trust neither its p-value nor its "
        "intervals. The intention to treat is not affected."
    )
    _say(contrast, text, kind="rare_outcome")


def say_doubts(contrast: Contrast, doubts: Iterable[Message]) -> None:
    """Give a measure's own reasons to distrust its interval."""
    for doubt in doubts:
        notify("The interval may be too short for ", contrast.about, ". ", doubt, kind=doubt.kind)


class Failure(NamedTuple):
    """An estimate that cannot be had, and why."""

    about: About
    reason: Message

    @classmethod
    def of(cls, error: NoEstimateError, about: About) -> "Failure":
        """Keep an error's words, and not its traceback, which holds every array."""
        return cls(replace(about, figures=error.figures), Message.of(error))


def say_no_estimate(failures: Iterable[Failure], is_any_left: bool) -> None:
    """Explain the rows of NaN or, if there are no others, refuse."""
    for about, reason in failures:
        if not is_any_left:
            raise refusal(reason, " As it is, no estimate exists for ", about, ".")
        opening = "The results are NaN for ", about, ", and the others stand. "
        notify(*opening, reason, kind="no_standard_error")


def check_choices(trial: Trial, variances: frozenset[str], estimand: str) -> None:
    """Say which of the user's choices do not do what they may seem to."""
    if "matched_on" in trial.names and variances <= {"paired", "two_sample"}:
        text = "{matched_on} changes nothing: {variance} uses no neighbours."
        notify(Message.fill(text, variance=min(variances)), kind="unused_option")
    if estimand == "sample" and "adjusted" in variances:
        text = (
            "{variance:adjusted} does not hold for the units at hand, which {estimand:sample} asks "
            "about: it rests on the strata's sums, which hardly change from draw to draw, and can "
            "be too small in every one. Use the default variance."
        )
        notify(Message.fill(text), kind="small_sample")
    if trial.units.is_rerandomized and trial.covariates is None:
        _advise_on_rerandomization(trial, "adjusted" in variances)


def _advise_on_rerandomization(trial: Trial, is_adjusted: bool) -> None:
    assignment: Any = trial.units.assignment
    counts, n_columns = trial.units.counts, assignment.rule.directions.shape[1]
    advice = "Its strata are too few for slopes on all that was balanced to shorten it."
    if 10 * n_columns <= counts[:, :2].sum() - len(counts):
        advice = "Where the columns that were balanced predict the outcome, passing them in "
        advice += "{covariates} with {variance:difference}" if is_adjusted else "{covariates}"
        advice += " shortens it."
    opening = "This assignment was rerandomized. The interval is valid but conservative. "
    notify(opening, Message.fill(advice), kind="rerandomized")


def check_estimate(
    adjustment: Adjustment,
    found: Estimate,
    values: np.ndarray,
    use_t: bool = True,
    has_even_noise: bool = True,
) -> None:
    """Warn wherever an estimate's interval is known to be too short, or needlessly long."""
    contrast, formula = adjustment.contrast, adjustment.formula
    _check_sample(adjustment)
    _check_slopes(adjustment)
    _check_large_units(adjustment)
    if not use_t and (df := contrast.degrees_of_freedom(formula, contrast.weights)) < 25:
        covers = f"{df:.3g} degrees of freedom, covers about {2 * special.stdtr(df, 1.96) - 1:.0%}"
        text = (
            "{use_t} makes a 95% interval too short in a sample as small as that of {about}. "
            "Student's t allows for this."
        )
        _say(contrast, text, covers, kind="small_sample", use_t=False)
    if not found.variance:
        text = (
            "The standard error of {about} is zero: the outcome shows no noise. If it is a rare "
            "event, other samples would show some, so trust no interval but a score interval."
        )
        _say(contrast, text, kind="rare_outcome")
    if own_units(contrast)[0] is contrast.layout and has_even_noise:
        _check_order(adjustment, found.working, values)


@shared
def _pull(contrast: Contrast, weights: np.ndarray) -> float:
    """Return how far heavy units pull their arm's mean to themselves, and so hide their noise."""
    layout, own = own_units(contrast)
    relative: Any = layout.relative_weights(weights[own])
    return np.average(layout.shares * (relative - 1), weights=(layout.coefficients * relative) ** 2)


def _check_sample(adjustment: Adjustment) -> None:
    contrast, weights = adjustment.contrast, adjustment.weights
    is_allowed_for = adjustment.allows_for_weights or own_units(contrast)[0].n_strata == 1
    if weights is not None and _pull(contrast, weights) > (0.15 if is_allowed_for else 0.08):
        text = (
            "A few {unit}s carry much of the weight in {about}. In such a small sample the "
            "interval can be too short: a 95% interval may cover only 91% to 94% of the time.{more}"
        )
        _say(contrast, text, kind="small_sample", more=_use_the_test(" Check it with {test}."))
    is_split = contrast.rows.subgroup is not None and not contrast.rows.eligible.all()
    if is_split and contrast.layout.n_strata > 1 and (fewest := contrast.n_analysed.min()) < 7:
        text = (
            "The subgroup splits its strata, and is small, in {about}. A 95% interval may then "
            "cover only 90% of the time. Merge it with another."
        )
        figures = f"{count(int(fewest), contrast.units.noun)} in an arm"
        _say(contrast, text, figures, kind="small_sample")


def _check_large_units(adjustment: Adjustment) -> None:
    if adjustment.allowance.misfits:
        text = (
            "The effect varies in a way that the adjustment does not follow in {about}, and the "
            "effects of a few very large units are inferred from the others'. The estimate can be "
            "biased by up to its standard error. Check it against an unadjusted fit on plain "
            "columns of treatment and strata."
        )
        _say(adjustment.contrast, text, kind="large_units")
    shift = adjustment.shift_for_large_units()
    if shift and 4 * shift**2 > adjustment.estimates()[0].variance > 0:
        text = (
            "The covariates fit a few large units almost exactly in {about}, so those hardly "
            "count. If the effect grows with size, the estimate is biased, here by over half its "
            "standard error. Use {adjustment:learned}, which allows for that."
        )
        _say(adjustment.contrast, text, kind="large_units")


def _check_slopes(adjustment: Adjustment) -> None:
    contrast, regression = adjustment.contrast, adjustment.regression
    if regression is None:
        return
    n_given = sum(has_slope for _, has_slope in adjustment.has_slope)
    available = residual_df(contrast, regression.fixed)
    if n_given >= 3 and 2 * regression.rank > available:
        text = (
            "The slopes spend most of the degrees of freedom of {about}, so the interval may well "
            "be wider than with no covariates. Pass fewer covariates, or use {adjustment:learned}, "
            "which fits one slope however many they are."
        )
        _say(contrast, text, f"{regression.rank} of {available}", kind="many_covariates")
    if adjustment.kind == "interacted" and regression.unresolved > 1e-6:
        text = (
            "An arm's own slopes cannot all be fitted for {about}: some level of a covariate is "
            "absent from that arm. The estimate then guesses at its effect, and the interval does "
            "not allow for that. Use {adjustment:linear}, or merge the rare levels."
        )
        _say(contrast, text, kind="small_sample")


def check_events(adjustment: Adjustment, outcome: np.ndarray) -> None:
    """Warn if a logistic model has too few events for its slopes."""
    contrast, regression = adjustment.contrast, adjustment.regression
    if adjustment.kind != "logistic" or regression is None:
        return
    events = outcome[contrast.analysed_rows()]
    if (fewer := int(min(events.sum(), (1 - events).sum()))) < 5 * regression.rank:
        figures = f"{count(regression.rank, 'slope')}, {count(fewer, 'case')}"
        text = (
            "The logistic model has under five cases of the rarer outcome for each slope in "
            "{about}, so the interval can be too short. Use {adjustment:linear}."
        )
        _say(contrast, text, figures, kind="small_sample")


def name_unused(slopes: list[tuple[Any, bool]]) -> None:
    """Name the covariates of which no column got a slope."""
    used = {name for name, has_slope in slopes if has_slope}
    if idle := [name for name in dict(slopes) if name not in used]:
        notify(
            f"No slope is fitted for {count(len(idle), 'covariate')} "
            f"({first_few(map(repr, idle))}): each is constant, or collinear with the strata and "
            "the covariates before it. The estimate is the same without them.",
            kind="collinear_covariates",
        )


def _check_order(adjustment: Adjustment, working: np.ndarray, values: np.ndarray) -> None:
    """Warn if strata with adjacent labels are unalike, beyond chance and by enough to matter."""
    is_ordered = adjustment.contrast.units.is_ordered
    # Even the best neighbours are somewhat further apart than partners, in many covariates.
    tolerated = 2.5 if is_ordered else 1.5

    def is_disordered(outcome: np.ndarray) -> bool:
        ratio, pvalue = adjustment.formula.disorder(outcome)
        return ratio > tolerated and pvalue < 0.001

    # A noisy slope can set neighbours apart too, so the unadjusted outcome must agree.
    if is_disordered(working) and is_disordered(values):
        text = (
            "The adjusted standard error exceeds the paired one beyond chance for {about}: strata "
            "with adjacent labels are not alike, so the gain from pairing is being lost. "
        )
        if is_ordered:
            text += "No nearer neighbours exist in this design, so use {variance:difference}."
        else:
            text += "If the labels are in no order, pass {groups} or {matched_on} (what the "
            text += "strata were formed on), or use {variance:difference}."
        _say(adjustment.contrast, text, kind="disordered_strata")


def is_rare(contrast: Contrast, values: np.ndarray, working: np.ndarray) -> bool:
    """Tell whether a few of an estimate's own units carry it."""
    layout, own = own_units(contrast)
    return is_too_rare(layout, values[own], working[own])


def say_rare(contrast: Contrast) -> None:
    """Warn that a few units carry the estimate, and name what holds all the same."""
    text = (
        "The outcome is rare or very skewed for {about}, so that a few {unit}s carry the estimate. "
        "The interval can be too short: with unequal arms, a 95% interval may cover as little as "
        "two thirds of the time.{more}"
    )
    more = " The p-value of {test} for no effect on anyone is exact, but its interval is no better."
    _say(contrast, text, kind="rare_outcome", more=_use_the_test(more))


def check_tails(
    contrast: Contrast, values: np.ndarray, working: np.ndarray, has_score: bool
) -> None:
    """Warn if a few events carry the estimate, or a small arm may have missed a long tail."""
    layout, own = own_units(contrast)
    if not has_score and is_sparse(layout, values[own]):
        say_rare(contrast)
    elif skewness := hidden_skewness(layout, values[own], working[own], has_score):
        fewest = count(int(layout.arm_sizes.min()), contrast.units.noun)
        figures = f"a skewness of {skewness:.1f}, {fewest} in an arm"
        text = (
            "The outcome is very skewed, and the arms differ in size or spread, for {about}. With "
            "so few, a 95% interval may cover only 90% of the time.{more}"
        )
        more = _use_the_test(" The p-value of {test} for no effect on anyone is exact.")
        _say(contrast, text, figures, kind="small_sample", more=more)


def check_few_events(contrast: Contrast, arms: tuple[EventArm, ...], is_odds: bool) -> None:
    """Warn of a ratio that rests on a few events: its interval holds, but its estimate leans."""
    rates = [min(arm.rate, 1 - arm.rate) if is_odds else arm.rate for arm in arms]
    if min(rate * arm.n for rate, arm in zip(rates, arms, strict=True)) < 4.5:
        text = (
            "An arm has under five events in {about}, so the estimated ratio can be far off, and "
            "is biased. Go by its interval, or use {scale:difference}."
        )
        _say(contrast, text, kind="rare_outcome")


def check_divisor(contrast: Contrast, divisor: np.ndarray, is_outcome: bool) -> None:
    """Warn if a ratio rests on a mean that may be zero, as only one of both signs can be."""
    if not (divisor[contrast.analysed_rows()] < 0).any():
        return
    layout, values = contrast.layout, contrast.working(divisor[None])[0]
    errors = np.sqrt(layout.arm_sums((layout.shares * layout.within_arms(values)) ** 2))
    means = layout.arm_means(values) + contrast.origin(divisor[None])[0]
    if (means < 3 * errors).any():
        arm = np.argmin(means - 3 * errors)
        figures = f"a mean of {means[arm]:.3g}, with a standard error of {errors[arm]:.3g}"
        text = "An arm's mean outcome" if is_outcome else "An arm's mean denominator"
        text += " may be zero or less for {about}. The ratio then has no bound, and its interval "
        text += "and p-value are unreliable. "
        text += "Use {scale:difference}." if is_outcome else "Analyse the numerator alone."
        _say(contrast, text, figures, kind="unbounded_ratio")


def check_attrition(contrast: Contrast, treated: float, control: float, pvalue: float) -> None:
    """Warn if the arms lost units at different rates."""
    if pvalue < 0.01:
        rates = f"{treated:.1%} of the treated and {control:.1%} of the controls lost"
        bounds = Message(" ", Either("mp.attrition_bounds", "--bounds"), " gives bounds that do.")
        text = (
            "Attrition differs between the arms beyond chance for {about}. The respondents may not "
            "be comparable, and the interval does not allow for that bias.{more}"
        )
        figures = f"{rates}, p = {pvalue:.2g}"
        _say(contrast, text, figures, kind="unequal_attrition", more=Advice("bounds", bounds))


def check_levels(contrast: Contrast, outcome: np.ndarray) -> None:
    """Say so if lost rows let the levels of large strata into an estimate that could shed them."""
    layout, weights = contrast.layout, contrast.weights
    is_adjusted = contrast.rows.covariates is not None or contrast.units.is_balanced
    if weights is None or is_adjusted or contrast.sheds_levels or layout.n_strata == 1:
        return
    formula = contrast.formula("difference", "sample")
    if formula.n_small or contrast.n_analysed.sum() < 10 * layout.n_strata:
        return
    values, totals = contrast.means(outcome[None]), layout.stratum_means(weights)
    levels = layout.stratum_means(values * weights) / np.where(totals > 0, totals, 1)
    across, within = (
        np.add(*formula(layout.linearise(each, weights)))[0]
        for each in (values, values - layout.from_strata(levels))
    )
    if across > 1.2**2 * within > 0:
        text = (
            "The standard error is larger than that of a comparison within strata for {about}: the "
            "strata differ in level, and the arms lost different numbers in each. To gain that "
            "precision, also pass the strata's labels, as text or categories, in {covariates}."
        )
        _say(contrast, text, f"{np.sqrt(across / within):.1f} times", kind="noisy_attrition")
