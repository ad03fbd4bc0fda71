"""What a researcher should know before trusting an estimate."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._utils._messages import (
    About,
    Advice,
    Either,
    Message,
    Option,
    count,
    first_few,
    notify,
    refusal,
)
from ..measures._measure import Estimate, NoEstimateError
from .adjustment._adjustment import Adjustment
from .adjustment._slopes import residual_df
from .estimation._contrast import Contrast, shared
from .estimation._rarity import EventArm, hidden_skewness, is_sparse, is_too_rare, own_units
from .trial._trial import Trial

_THE_TEST = Either("mp.randomization_test", "--randomization-test")


def _use_the_test(before: str, after: str) -> Advice:
    return Advice("randomization_test", Message(before, _THE_TEST, after))


def say_no_standard_error(contrast: Contrast) -> None:
    """Explain a standard error of NaN."""
    notify(
        "No standard error exists for ",
        contrast.about,
        f": an arm has only one {contrast.units.noun} with an outcome. The estimate is given, and "
        "its standard error, interval and p-value are NaN.",
        kind="no_standard_error",
    )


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
        notify(
            Option("matched_on"),
            " changes nothing: ",
            Option("variance", min(variances)),
            " uses no neighbours.",
            kind="unused_option",
        )
    if estimand == "sample" and "adjusted" in variances:
        notify(
            Option("variance", "adjusted"),
            " does not hold for the units at hand, which ",
            Option("estimand", "sample"),
            " asks about: it rests on the strata's sums, which hardly change from draw to draw, "
            "and can be too small in every one. Use the default variance.",
            kind="small_sample",
        )
    if trial.units.is_rerandomized and trial.covariates is None:
        _advise_on_rerandomization(trial, "adjusted" in variances)


def _advise_on_rerandomization(trial: Trial, is_adjusted: bool) -> None:
    assignment: Any = trial.units.assignment
    counts, n_columns = trial.units.counts, assignment.rule.directions.shape[1]
    advice = Message(" Its strata are too few for slopes on all that was balanced to shorten it.")
    if 10 * n_columns <= counts[:, :2].sum() - len(counts):
        advice = Message(
            " Where the columns that were balanced predict the outcome, passing them in ",
            Option("covariates"),
            Message(" with ", Option("variance", "difference")) if is_adjusted else "",
            " shortens it.",
        )
    notify(
        "This assignment was rerandomized. The interval is valid but conservative.",
        advice,
        kind="rerandomized",
    )


def check_estimate(
    adjustment: Adjustment,
    found: Estimate,
    values: np.ndarray,
    use_t: bool = True,
    has_even_noise: bool = True,
) -> None:
    """Warn wherever an estimate's interval is known to be too short, or needlessly long."""
    contrast, formula = adjustment.contrast, adjustment.formula
    _check_weights(adjustment)
    _check_split(contrast)
    _check_spending(adjustment)
    if adjustment.kind == "interacted":
        _check_slopes(adjustment)
    _check_large_units(adjustment)
    if not use_t and (df := contrast.degrees_of_freedom(formula, contrast.weights)) < 25:
        covers = f"{df:.3g} degrees of freedom, covers about {2 * special.stdtr(df, 1.96) - 1:.0%}"
        notify(
            Option("use_t", False),
            " makes a 95% interval too short in a sample as small as that of ",
            replace(contrast.about, figures=covers),
            ". Student's t allows for this.",
            kind="small_sample",
        )
    if not found.variance:
        notify(
            "The standard error of ",
            contrast.about,
            " is zero: the outcome shows no noise. If it is a rare event, other samples would "
            "show some, so trust no interval but a score interval.",
            kind="rare_outcome",
        )
    if own_units(contrast)[0] is contrast.layout and has_even_noise:
        _check_order(adjustment, found.working, values)


@shared
def _pull(contrast: Contrast, weights: np.ndarray) -> float:
    """Return how far heavy units pull their arm's mean to themselves, and so hide their noise."""
    layout, own = own_units(contrast)
    relative: Any = layout.relative_weights(weights[own])
    return np.average(layout.shares * (relative - 1), weights=(layout.coefficients * relative) ** 2)


def _check_weights(adjustment: Adjustment) -> None:
    contrast, weights = adjustment.contrast, adjustment.weights
    is_allowed_for = adjustment.allows_for_weights or own_units(contrast)[0].n_strata == 1
    if weights is not None and _pull(contrast, weights) > (0.15 if is_allowed_for else 0.08):
        notify(
            f"A few {contrast.units.noun}s carry much of the weight in ",
            contrast.about,
            ". In such a small sample the interval can be too short: a 95% interval may cover "
            "only 91% to 94% of the time.",
            _use_the_test(" Check it with ", "."),
            kind="small_sample",
        )


def _check_split(contrast: Contrast) -> None:
    is_split = contrast.rows.subgroup is not None and not contrast.rows.eligible.all()
    if is_split and contrast.layout.n_strata > 1 and (fewest := contrast.n_analysed.min()) < 7:
        notify(
            "The subgroup splits its strata, and is small, in ",
            replace(contrast.about, figures=f"{count(int(fewest), contrast.units.noun)} in an arm"),
            ". A 95% interval may then cover only 90% of the time. Merge it with another.",
            kind="small_sample",
        )


def _check_large_units(adjustment: Adjustment) -> None:
    if adjustment.misfits_large_units:
        notify(
            "The effect varies in a way that the adjustment does not follow in ",
            adjustment.contrast.about,
            ", and the effects of a few very large units are inferred from the others'. The "
            "estimate can be biased by up to its standard error. Check it against an unadjusted "
            "fit on plain columns of treatment and strata.",
            kind="large_units",
        )
    shift = adjustment.shift_for_large_units()
    if shift and 4 * shift**2 > adjustment.estimates()[0].variance > 0:
        notify(
            "The covariates fit a few large units almost exactly in ",
            adjustment.contrast.about,
            ", so those hardly count. If the effect grows with size, the estimate is biased, here "
            "by over half its standard error. Use ",
            Option("adjustment", "learned"),
            ", which allows for that.",
            kind="large_units",
        )


def _check_spending(adjustment: Adjustment) -> None:
    contrast, regression = adjustment.contrast, adjustment.regression
    if regression is None or adjustment.kind == "learner" or np.sum(~adjustment.unused) < 3:
        return
    if 2 * regression.rank > (available := residual_df(contrast, regression.fixed)):
        notify(
            "The slopes spend most of the degrees of freedom of ",
            replace(contrast.about, figures=f"{regression.rank} of {available}"),
            ", so the interval may well be wider than with no covariates. Pass fewer covariates, "
            "or use ",
            Option("adjustment", "learned"),
            ", which fits one slope however many they are.",
            kind="many_covariates",
        )


def _check_slopes(adjustment: Adjustment) -> None:
    if adjustment.regression is not None and adjustment.regression.unresolved > 1e-6:
        notify(
            "An arm's own slopes cannot all be fitted for ",
            adjustment.contrast.about,
            ": some level of a covariate is absent from that arm. The estimate then guesses at its "
            "effect, and the interval does not allow for that. Use ",
            Option("adjustment", "linear"),
            ", or merge the rare levels.",
            kind="small_sample",
        )


def check_events(adjustment: Adjustment, outcome: np.ndarray) -> None:
    """Warn if a logistic model has too few events for its slopes."""
    contrast, regression = adjustment.contrast, adjustment.regression
    if adjustment.kind != "logistic" or regression is None:
        return
    events = outcome[contrast.analysed_rows()]
    if (fewer := int(min(events.sum(), (1 - events).sum()))) < 5 * regression.rank:
        figures = f"{count(regression.rank, 'slope')}, {count(fewer, 'case')}"
        notify(
            "The logistic model has under five cases of the rarer outcome for each slope in ",
            replace(contrast.about, figures=figures),
            ", so the interval can be too short. Use ",
            Option("adjustment", "linear"),
            ".",
            kind="small_sample",
        )


def name_unused(encoded: list, unused: np.ndarray) -> None:
    """Name the covariates of which no column got a slope."""
    names = [name for name, _ in encoded]
    used = {name for name, is_unused in zip(names, unused, strict=True) if not is_unused}
    if idle := [name for name in dict.fromkeys(names) if name not in used]:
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
            "The adjusted standard error exceeds the paired one beyond chance for ",
            adjustment.contrast.about,
            ": strata with adjacent labels are not alike, so the gain from pairing is being lost. ",
            remedy,
            Option("variance", "difference"),
            ".",
            kind="disordered_strata",
        )


def is_rare(contrast: Contrast, values: np.ndarray, working: np.ndarray) -> bool:
    """Tell whether a few of an estimate's own units carry it."""
    layout, own = own_units(contrast)
    return is_too_rare(layout, values[own], working[own])


def say_rare(contrast: Contrast) -> None:
    """Warn that a few units carry the estimate, and name what holds all the same."""
    notify(
        "The outcome is rare or very skewed for ",
        contrast.about,
        f", so that a few {contrast.units.noun}s carry the estimate. The interval can be too "
        "short: with unequal arms, a 95% interval may cover as little as two thirds of the time.",
        _use_the_test(
            " The p-value of ", " for no effect on anyone is exact, but its interval is no better."
        ),
        kind="rare_outcome",
    )


def check_tails(
    contrast: Contrast, values: np.ndarray, working: np.ndarray, has_score: bool
) -> None:
    """Warn if a few events carry the estimate, or a small arm may have missed a long tail."""
    layout, own = own_units(contrast)
    if not has_score and is_sparse(layout, values[own]):
        say_rare(contrast)
    elif skewness := hidden_skewness(layout, values[own], working[own], has_score):
        fewest = count(int(layout.arm_sizes.min()), contrast.units.noun)
        notify(
            "The outcome is very skewed, and the arms differ in size or spread, for ",
            replace(contrast.about, figures=f"a skewness of {skewness:.1f}, {fewest} in an arm"),
            ". With so few, a 95% interval may cover only 90% of the time.",
            _use_the_test(" The p-value of ", " for no effect on anyone is exact."),
            kind="small_sample",
        )


def check_few_events(contrast: Contrast, arms: tuple[EventArm, ...], is_odds: bool) -> None:
    """Warn of a ratio that rests on a few events: its interval holds, but its estimate leans."""
    rates = [min(arm.rate, 1 - arm.rate) if is_odds else arm.rate for arm in arms]
    if min(rate * arm.n for rate, arm in zip(rates, arms, strict=True)) < 4.5:
        notify(
            "An arm has under five events in ",
            contrast.about,
            ", so the estimated ratio can be far off, and is biased. Go by its interval, or use ",
            Option("scale", "difference"),
            ".",
            kind="rare_outcome",
        )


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
        difference = Message("Use ", Option("scale", "difference"), ".")
        notify(
            f"An arm's mean {'outcome' if is_outcome else 'denominator'} may be zero or less for ",
            replace(contrast.about, figures=figures),
            ". The ratio then has no bound, and its interval and p-value are unreliable. ",
            difference if is_outcome else "Analyse the numerator alone.",
            kind="unbounded_ratio",
        )


def check_attrition(contrast: Contrast, treated: float, control: float, pvalue: float) -> None:
    """Warn if the arms lost units at different rates."""
    if pvalue < 0.01:
        rates = f"{treated:.1%} of the treated and {control:.1%} of the controls lost"
        bounds = Message(" ", Either("mp.attrition_bounds", "--bounds"), " gives bounds that do.")
        notify(
            "Attrition differs between the arms beyond chance for ",
            replace(contrast.about, figures=f"{rates}, p = {pvalue:.2g}"),
            ". The respondents may not be comparable, and the interval does not allow for that "
            "bias.",
            Advice("bounds", bounds),
            kind="unequal_attrition",
        )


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
        notify(
            "The standard error is larger than that of a comparison within strata for ",
            replace(contrast.about, figures=f"{np.sqrt(across / within):.1f} times"),
            ": the strata differ in level, and the arms lost different numbers in each. To gain "
            "that precision, also pass the strata's labels, as text or categories, in ",
            Option("covariates"),
            ".",
            kind="noisy_attrition",
        )
