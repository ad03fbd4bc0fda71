"""The method in words, each point both short and long.

The short form is for a print, a table's note and the summary's `method`, and the long one for a
methods section. Either may be empty. The words come from what was fitted, never from an
estimator's parameters, which can be set anew. They state no result, so they also serve a plan.
"""

from collections.abc import Iterable, Iterator
from functools import partial

from ..._tables._names import Names, Words, compared_pair, listing
from ..._utils._messages import count
from ...measures._measure import Wording
from ...measures._scales import SCALES
from ._description import Description
from ._effect import Effect

_VARIANCES = {
    "adjusted": Wording(
        "the adjusted variance of Bai (2022)",
        "the adjusted variance of matched designs (Bai 2022), which compares the sums of the "
        "arms' outcomes in neighbouring strata",
    ),
    "difference": Wording(
        "the difference variance of Bai, Romano and Shaikh (2022)",
        "a variance that compares the differences between arms in neighbouring strata (Bai, "
        "Romano and Shaikh 2022)",
    ),
    "paired": Wording(
        "the variance of the paired t-test",
        "the spread of the strata's differences, as in a paired t-test",
    ),
    "within": Wording(
        "the variance within strata", "the variance of outcomes within each arm of each stratum"
    ),
}
_ADJUSTMENTS = {
    "linear": "least squares",
    "interacted": "least squares, each arm having its own slopes (Lin 2013)",
    "logistic": "standardising over the predictions of a logistic regression with common slopes",
}
_REGRESSIONS = {"linear": "Y = a + tD + b'X + e", "interacted": "Y = a + tD + b'X + c'XD + e"}


def sentence(clause: str) -> str:
    """Give a clause its capital and its full stop."""
    return f"{clause[0].upper()}{clause[1:]}."


def short(points: Iterable[Wording]) -> list[str]:
    """Return the clauses that a reader of the figures alone needs."""
    return [point.short for point in points if point.short]


def long(points: Iterable[Wording]) -> list[str]:
    """Return the sentences of a methods section."""
    return [point.long for point in points if point.long]


def names_of(about: Description, labels: Words = None) -> Names:
    """Return the words for a result's arms and columns."""
    return Names(about.arms, about.variable_labels, labels)


def is_adjusted(about: Description) -> bool:
    """Tell whether the estimates are adjusted, for covariates or for what the draw balanced."""
    return bool(about.n_directions) or about.covariates is not None


def name_columns(names: Names, columns: list, unnamed: str) -> str:
    """List columns, or say what they are if they had no names."""
    return listing(map(names, columns)) or unnamed


def against(about: Description) -> str:
    """Return the clause on a one-sided test's alternative, with its leading comma."""
    side = {"greater": "greater", "less": "smaller"}.get(about.alternative)
    return f", against a {side} one" if side else ""


def sidedness(about: Description) -> str:
    """Return "one-sided" or "two-sided"."""
    return "one-sided" if against(about) else "two-sided"


def name_method(about: Description, effect: Effect) -> str | None:
    """Return the summary's `method` for an effect. That of a pooled one says only so."""
    if effect.variance is None:
        return effect.variance_words
    return "; ".join([effect.variance_words or "", *short(on_estimate(about, Names()))])


def on_null(about: Description) -> Iterator[Wording]:
    """Say what is tested, unless it is no effect against any."""
    if against(about):
        side = "above" if about.alternative == "greater" else "below"
        yield Wording(f"tests and intervals are one-sided, for an effect {side} {about.null:g}", "")
    elif about.null != SCALES[about.scale].no_effect:
        yield Wording(f"p-values test an effect of {about.null:g}", "")


def on_contrasts(about: Description, names: Names) -> Iterator[Wording]:
    """Give the weights of the user's own contrasts."""
    link, words = SCALES[about.scale].link_name, names.contrasts(about.contrasts)
    for label, weights in about.contrasts.items():
        if compared_pair(label, weights):
            continue
        terms = listing(f"{weight:g} on {names.arms[arm]}" for arm, weight in weights.items())
        clause = f"the contrast {words[label]} puts weights of {terms}"
        if link:
            clause += f", in {link}"
        if link and len(weights) > 2:
            clause += ", so it compares geometric means over the arms"
        yield Wording(clause, sentence(clause))


def on_estimate(about: Description, names: Names) -> Iterator[Wording]:
    """Say how the arms' values are found: the measure, the weights and any adjustment."""
    if about.estimand == "sample":
        yield Wording("effect among these units", "")
    yield from about.measure.describe(partial(name_columns, names))
    if about.cluster_weights is not None:
        is_equal = about.cluster_weights == "equal"
        yield Wording(
            f"clusters weighted {'equally' if is_equal else 'by size'}",
            "Clusters are the units of inference, and are weighted "
            f"{'equally' if is_equal else 'by their respondents'}.",
        )
    if about.sample_weight is not None:
        column = name_columns(names, about.sample_weight, "")
        yield Wording(
            f"sample weights from {column}" if column else "sample weights",
            f"Units are weighted by {column or 'sampling weights'}.",
        )
    if is_adjusted(about):
        yield _on_adjustment(about, names)
    elif about.is_rerandomized:
        yield Wording(
            "conservative, since the assignment was rerandomized",
            "Without covariate adjustment, inference after rerandomization is conservative.",
        )


def _on_adjustment(about: Description, names: Names) -> Wording:
    kind, clauses, adjusted_for = about.adjustment, [], []
    if about.n_directions:
        clauses.append("adjusted for the covariates that the draw balanced")
        adjusted_for.append(f"the {count(about.n_directions, 'variable')} that the draw balanced")
    if about.covariates is not None:
        adjusted_for.append(name_columns(names, about.covariates, "baseline covariates"))
    if about.covariates is not None or kind != "linear":
        name = kind if kind in _ADJUSTMENTS else f"cross-fitted {kind}"
        columns = name_columns(names, about.covariates or [], "")
        clauses.append(f"{name} covariate adjustment{f' for {columns}' if columns else ''}")
    how = _ADJUSTMENTS.get(kind, f"least squares on the cross-fitted predictions of {kind}")
    if about.n_strata > 1 and kind != "logistic":
        effects = "stratum fixed effects"
        if about.n_directions:
            group = " of a group" if about.has_groups else ""
            effects = f"one intercept for all small strata{group}"
        how += f", with {effects}, and weights that allow for any unequal shares"
    sentences = [f"We adjust for {', and for '.join(adjusted_for)}, by {how}."]
    if kind in _REGRESSIONS:
        outcome = "the outcome" if about.measure.is_mean else "the linearised outcome"
        sentences.append(
            f"The regression is {_REGRESSIONS[kind]}, where Y is {outcome}, D marks the arm and X "
            "holds the centred covariates."
        )
    sentences.append("Each estimate has its own fit, to the units that it compares.")
    if about.n_directions:
        sentences.append("If those are too few for all the balanced variables, it takes the first.")
    if about.covariates is not None and kind in _ADJUSTMENTS:
        sentences.append(
            "Any gap in a covariate is filled by its median, and marked by an indicator."
        )
    return Wording("; ".join(clauses), " ".join(sentences))


def on_losses(about: Description) -> Iterator[Wording]:
    """Say what becomes of missing outcomes, and of strata that lack an arm."""
    strata = count(about.n_incomplete, "stratum", "strata")
    if about.incomplete_strata == "drop":
        clause = f"the analysis leaves out {strata} that lacked an arm"
        yield Wording(clause if about.n_incomplete else "", "Strata that lack an arm are left out.")
    elif about.incomplete_strata == "lost":
        clause = f"an arm that was absent from {strata} counts as lost"
        rule = "An arm that is absent from a stratum is counted as lost."
        yield Wording(clause if about.n_incomplete else "", rule)
    rule = f"Missing outcomes are not imputed: {about.measure.plural} are over respondents"
    if about.n_strata > 1:
        rule += ", and the partners of a lost unit stay in the analysis"
    yield Wording("", f"{rule}.")


def on_variance(about: Description, names: Names) -> Iterator[Wording]:
    """Say what the standard errors are made of."""
    used = [words for kind, words in _VARIANCES.items() if kind in about.variances]
    sentences = []
    if used:
        clause = f"inference allows for the {about.n_strata:,} strata, by {listing(short(used))}"
        yield Wording(clause, f"Standard errors use {used[0].long}.")
    elif "two_sample" in about.variances:
        ignoring = ", which ignores the strata" if about.n_strata > 1 else ""
        yield Wording(
            "inference uses the two-sample variance, without strata",
            f"Standard errors use the two-sample (Welch) variance{ignoring}.",
        )
    if about.variances & {"adjusted", "difference"}:
        if "within" in about.variances:
            sentences.append(
                "Strata with two or more in each compared arm use their own variances."
            )
        if about.matched_on is not None:
            columns = name_columns(names, about.matched_on, "baseline covariates")
            sentences.append(f"Neighbours are found from {columns}.")
        if about.has_groups:
            sentences.append(
                "Neighbours share a group; any strata that have none in theirs are compared across "
                "groups, by their differences between arms."
            )
    if "lone" in about.variances:
        sentences.append(
            "A stratum that has a single unit in an arm and no neighbour of its size is judged by "
            "how far its own difference lies from the estimate."
        )
    if is_adjusted(about):
        sentences.append("The variance is that of the residuals, corrected for the fitted slopes.")
    yield Wording("", " ".join(sentences))
