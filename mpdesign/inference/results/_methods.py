"""The method in words, each point both short and long.

The short form is for a print, a table's note and the summary's `method`, and the long one for a
methods section. Either may be empty. The words come from what was fitted, never from an
estimator's parameters, which can be set anew. They state no result, so they also serve a plan.
"""

from collections.abc import Iterable, Iterator
from functools import partial

from ..._tables._names import Names, Words, capital, compared_pair, listing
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
    "learned": "least squares on a prediction that is cross-fitted in five folds. It mixes ridge "
    "regression, additive splines, the lasso and extremely randomized trees, by non-negative "
    "weights from cross-validation",
}
_CLUSTER_WEIGHTS = {"equal": ("equally", "equally"), "size": ("by size", "by their respondents")}
_PARAMETRIC = ("linear", "interacted", "logistic")
_SHARE = "p_i is the share of its stratum that was assigned to its arm"
_aside = partial(Wording, "")  # a point that only a methods section makes


def sentence(clause: str) -> str:
    return f"{capital(clause)}."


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
    return bool(about.n_directions) or (about.covariates, about.baseline_outcomes) != (None, None)


def name_columns(names: Names, columns: list, unnamed: str) -> str:
    """List columns, or say what they are if they had no names."""
    return listing(dict.fromkeys(map(names, columns))) or unnamed


def against(about: Description) -> str:
    """Return the clause on a one-sided test's alternative, with its leading comma."""
    side = {"greater": "greater", "less": "smaller"}.get(about.alternative)
    return f", against a {side} one" if side else ""


def sidedness(about: Description) -> str:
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
    yield from about.measure._describe(partial(name_columns, names))
    if about.cluster_weights is not None:
        how, in_full = _CLUSTER_WEIGHTS[about.cluster_weights]
        rule = f"Clusters are the units of inference, and are weighted {in_full}."
        yield Wording(f"clusters weighted {how}", rule)
    if about.sample_weight is not None:
        column = name_columns(names, about.sample_weight, "")
        clause = f"sample weights from {column}" if column else "sample weights"
        yield Wording(clause, f"Units are weighted by {column or 'sampling weights'}.")
    if is_adjusted(about):
        yield from _on_adjustment(about, names)
    elif about.is_rerandomized:
        rule = "Without covariate adjustment, inference after rerandomization is conservative."
        yield Wording("conservative, since the assignment was rerandomized", rule)


def _on_adjustment(about: Description, names: Names) -> Iterator[Wording]:
    kind, clauses, adjusted_for = about.adjustment, [], []
    if about.n_directions:
        clauses.append("adjusted for the covariates that the draw balanced")
        components = count(about.n_directions, "principal component")
        adjusted_for.append(f"the {components} of the covariates that the draw balanced")
    if about.baseline_outcomes is not None:
        clauses.append("adjusted for each outcome's baseline value (ANCOVA)")
        columns = name_columns(names, about.baseline_outcomes, "ANCOVA")
        adjusted_for.append(f"each outcome's own baseline value ({columns})")
    columns = name_columns(names, about.covariates or [], "")
    if about.covariates is not None:
        adjusted_for.append(columns or "baseline covariates")
    if about.covariates is not None or kind != "linear":
        name = kind if kind in _ADJUSTMENTS else f"cross-fitted {kind}"
        clauses.append(f"{name} covariate adjustment{f' for {columns}' if columns else ''}")
    how = _ADJUSTMENTS.get(kind, f"least squares on the cross-fitted predictions of {kind}")
    yield Wording("; ".join(clauses), f"We adjust for {', and for '.join(adjusted_for)}, by {how}.")
    if about.n_directions:
        yield _aside("A subgroup or a small sample takes only the leading components.")
    if len(adjusted_for) > bool(about.n_directions) and kind in _PARAMETRIC:
        yield _aside("Any gap in a covariate is filled by its median, and marked by an indicator.")


def on_regression(about: Description, is_test: bool = False) -> Iterator[str]:
    """Give the regression behind an estimate, so that a reader could run it."""
    if about.adjustment == "logistic":
        yield "The model is logit P_i = a + t D_i + b'X_i, where P is the chance of an event."
    elif is_adjusted(about):
        yield from _adjusted_regression(about, is_test)
    elif about.measure._is_mean and about.scale == "difference":
        factors = {
            "its sampling weight": about.sample_weight is not None,
            "one over the respondents in its cluster": about.cluster_weights == "equal",
            f"1/p_i, where {_SHARE}": about.n_strata > 1,
        }
        weights = " times ".join(words for words, is_used in factors.items() if is_used)
        yield (
            "For one arm against another the estimate is t in the regression Y_i = a + t D_i + e_i "
            "on those two arms, where Y is the outcome and D marks the first."
        )
        if weights:
            yield f"Unit i has the weight {weights}."


def _adjusted_regression(about: Description, is_test: bool) -> Iterator[str]:
    kind, is_stratified = about.adjustment, about.n_strata > 1
    outcome = "the outcome" if about.measure._is_mean else "the outcome's influence function"
    held = "covariates" if kind in _PARAMETRIC else "prediction"
    if about.n_directions:
        held = "variables named above" if kind in _PARAMETRIC else "components and prediction"
    terms = ["a_s" if is_stratified else "a", "t D_i", "b'X_i"]
    meanings = [f"Y is {outcome}", "D marks the arm", f"X holds the centred {held}"]
    if is_stratified and about.n_directions:
        shared = "within each group " if about.has_groups else ""
        meanings.append(f"a_s is an intercept that strata of under 10 units share {shared}".strip())
    elif is_stratified:
        meanings.append("a_s are stratum fixed effects")
    has_product = not is_test and bool(about.n_directions or kind == "learned")
    if kind == "interacted":
        terms.append("c'X_i D_i")
    elif has_product:
        terms.append("c M_i D_i")
    equation = f"Y_i = {' + '.join(terms)} + e_i"
    yield f"The regression, on the compared arms, is {equation}, where {listing(meanings)}."
    if has_product and kind != "interacted":
        yield (
            "M is the centred b'X of a first fit without its term, which lets the effect grow with "
            "the expected outcome. That term is kept only if M has a kurtosis over 4, if c is "
            "three standard errors from zero, or if a few units carry the weight, when the effect "
            "may also grow with their weights."
        )
    if has_product and kind not in _PARAMETRIC:
        yield "The prediction's slope is kept between 0 and 1."
    if about.cluster_weights is not None:
        yield "Its rows are the clusters' means."
    if is_stratified and len(about.arms) > 2:
        among = "q_i is that share among the compared arms"
        yield f"Row i has the weight 1/(p_i q_i), where {_SHARE}, and {among}."
    elif is_stratified:
        yield f"Row i has the weight 1/p_i^2, where {_SHARE}."
    if is_stratified or about.cluster_weights == "size" or about.sample_weight is not None:
        yield (
            "If units are lost or weigh unequally, each variable V enters as v + r_i (V_i - v), "
            "where v is its arm's weighted mean and r_i is the row's weight over its arm's mean "
            "weight, or 0 if it is lost."
        )
    if about.scale == "difference" and len(terms) == 3 and not about.n_directions:
        yield "The estimate is t."
    else:
        yield "The estimate compares the arms' predictions, averaged over their units together."


def on_incomplete(samples: list[Description]) -> Iterator[str]:
    """Count the strata that lacked an arm. Pooled samples may each have their own rule for them."""
    for rule, clause in [
        ("drop", "the analysis leaves out {} that lacked an arm"),
        ("lost", "an arm that was absent from {} counts as lost"),
    ]:
        if n := sum(each.n_incomplete for each in samples if each.incomplete_strata == rule):
            yield clause.format(count(n, "stratum", "strata"))


def on_losses(about: Description) -> Iterator[Wording]:
    """Say what becomes of missing outcomes, and of strata that lack an arm."""
    yield from (Wording(clause, "") for clause in on_incomplete([about]))
    if about.incomplete_strata == "drop":
        yield _aside("Strata that lack an arm are left out.")
    elif about.incomplete_strata == "lost":
        yield _aside("An arm that is absent from a stratum is counted as lost.")
    if about.n_absent:
        yield _aside("A stratum that was drawn without some arm has an absent partner in it.")
    rule = f"Missing outcomes are not imputed: {about.measure.plural} are over respondents"
    if about.n_strata > 1:
        rule += ", and the partners of a lost unit stay in the analysis"
    yield _aside(f"{rule}.")


def on_variance(about: Description, names: Names) -> Iterator[Wording]:
    """Say what the standard errors are made of."""
    used = [words for kind, words in _VARIANCES.items() if kind in about.variances]
    if used:
        clause = f"inference allows for the {about.n_strata:,} strata, by {listing(short(used))}"
        yield Wording(clause, f"Standard errors use {used[0].long}.")
    elif "two_sample" in about.variances:
        ignoring = ", which ignores the strata" if about.n_strata > 1 else ""
        rule = f"Standard errors use the two-sample (Welch) variance{ignoring}."
        yield Wording("inference uses the two-sample variance, without strata", rule)
    if about.variances & {"adjusted", "difference"}:
        if "within" in about.variances:
            yield _aside("Strata with two or more in each compared arm use their own variances.")
        if about.matched_on is not None:
            columns = name_columns(names, about.matched_on, "baseline covariates")
            yield _aside(f"Neighbours are found from {columns}.")
        if about.has_groups:
            yield _aside(
                "Neighbours share a group; any strata that have none in theirs are compared across "
                "groups, by their differences between arms."
            )
    if "lone" in about.variances:
        yield _aside(
            "A stratum that has a single unit in an arm and no neighbour of its size is judged by "
            "how far its own difference lies from the estimate."
        )
    if is_adjusted(about):
        yield _aside("The variance is that of the residuals, corrected for the fitted slopes.")
    if about.n_directions and about.adjustment != "logistic":
        yield _aside(
            "Where the fitted outcome has a long tail, that correction (HC2) and Satterthwaite's "
            "degrees of freedom let the residuals' spread be linear in it."
        )
