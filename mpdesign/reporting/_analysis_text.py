"""How a trial is analysed, in the words of a methods section.

The words come from what was fitted, never from an estimator's parameters, which can be set anew.
They state no result, so they serve a plan as well as a paper. A table's note is the short form.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from .._tables._names import Names, compared_pair, listing
from .._tables._numbers import level
from .._utils._messages import MPDesignWarning, count
from ..assignment import Assignment
from ..inference import ATEEstimator, PooledEstimate, RandomizationResult
from ..inference.adjustment._adjustment import ADJUSTMENTS
from ..inference.results._description import Description
from ..inference.results._estimates import INTENTION_TO_TREAT
from ..measures._scales import SCALES
from ._references import Citations
from ._subjects import contrast_words

_ESTIMATES = {
    "difference": "the difference between arms in mean outcomes",
    "ratio": "the ratio of the arms' mean outcomes",
    "odds_ratio": "the ratio of the odds of the arms' mean outcomes",
    "lift": "the lift, which is the ratio of the arms' mean outcomes less one",
}
_VARIANCES = {
    "adjusted": "the adjusted variance of Bai (2022)",
    "difference": "the difference variance of Bai, Romano and Shaikh (2022)",
    "within": "the variance within strata",
    "paired": "the variance of the paired t-test",
}


def describe_estimates(fit: Any, cite: Citations, labels: Mapping[Any, str] | None = None) -> str:
    """Return the paragraph on the estimator and its standard error."""
    rows, about = fit.summary(), fit.description_
    names = Names(about.arms, about.variable_labels, labels)
    outcomes = listing(map(names, rows["outcome"].unique()))
    sign = "-" if about.scale == "difference" else "vs"
    contrasts = contrast_words(about, names, rows["contrast"], sign).values()
    noun = "contrasts" if len(contrasts) > 1 else "contrast"
    opening = f"We estimate the effect on {outcomes} ({noun} {listing(contrasts)})."
    weights = map(_sentence, _weights_on_arms(about, names))
    return " ".join([opening, *weights, *_method(fit, names, cite)])


def describe_default(assignment: Assignment, cite: Citations) -> str:
    """Return the paragraph on the default analysis of an assignment that has no outcomes yet."""
    # The method depends on the assignment alone, so any outcome reveals it.
    stand_in = np.random.default_rng(0).normal(size=len(assignment.sample.ids))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MPDesignWarning)
        return " ".join(_method(ATEEstimator().fit(stand_in, assignment), Names(), cite))


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _weights_on_arms(about: Description, names: Names) -> Iterator[str]:
    arms = names.arms
    logs = {"difference": "", "odds_ratio": ", in log odds"}.get(about.scale, ", in logs")
    for label, weights in about.contrasts.items():
        if not compared_pair(label, weights):
            terms = listing(f"{weight:g} on {arms[arm]}" for arm, weight in weights.items())
            yield f"the contrast {names(label)} puts weights of {terms}{logs}"


def _method(fit: Any, names: Names, cite: Citations) -> Iterator[str]:
    about = fit.description_
    among = "the population that was sampled" if about.estimand == "population" else "the sample"
    yield f"The estimand is the average effect over the {about.averages_over}s of {among}."
    yield from _estimation(fit, names, cite)
    rows = fit.summary()
    yield from _tests(rows[rows["effect"] != INTENTION_TO_TREAT], about, cite)


def _estimation(fit: Any, names: Names, cite: Citations) -> Iterator[str]:
    about = fit.description_
    if isinstance(fit, PooledEstimate):
        yield (
            f"Estimates from {count(len(fit.studies_), 'separate sample')} are pooled, each "
            f"weighted by its number of {about.averages_over}s {cite('Bai 2022')}."
        )
        for number, study in enumerate(fit.studies_, 1):
            text = " ".join(_estimation(study, names, cite))
            yield f"In sample {number}, {text[0].lower()}{text[1:]}"
        return
    rows = fit.summary()
    n_strata = rows["n_strata"].max()
    yield from _estimator(about, n_strata, names, cite)
    if about.by is not None:
        yield (
            f"Effects are estimated in each subgroup of {_columns(about.by, names, 'one variable')}"
            ", keeping strata that straddle subgroups, and a Wald test asks whether they differ."
        )
    if about.is_rerandomized and about.covariates is None:
        yield "Without covariate adjustment, inference after rerandomization is conservative."
    if rows["se"].isna().all():
        yield "The sample is too small for a standard error."
    else:
        yield from _variance(about, n_strata, names, cite)
    if about.take_up is not None:
        yield (
            "Beside this intention-to-treat effect we report the effect on compliers, its ratio to "
            f"the effect on {_columns(about.take_up, names, 'take-up')} "
            f"{cite('Imbens and Angrist 1994')}. That assumes that assignment acts only through "
            "take-up, and lowers nobody's."
        )
    if "ar_low" in rows:
        work = cite("Anderson and Rubin 1949")
        yield f"We add an interval that holds even if take-up is weak {work}."
    if "score_low" in rows:
        yield (
            "Where events are few we add a score interval, which widens the design's own by what "
            f"Wilson's intervals add to the usual ones {cite('Newcombe 1998')}."
        )


def _columns(columns: list, names: Names, unnamed: str) -> str:
    return listing(map(names, columns)) or unnamed


def _estimator(about: Description, n_strata: int, names: Names, cite: Citations) -> Iterator[str]:
    has_strata = n_strata > 1
    strata = f"with each of the {n_strata:,} strata weighted by its size"
    if not has_strata:
        strata = "without strata"
    yield f"The estimate is {_ESTIMATES[about.scale]}, {strata}."
    if about.denominator is not None:
        yield (
            "An arm's mean is here its total outcome over its total of "
            f"{_columns(about.denominator, names, 'the denominator')}, and is linearised for its "
            "standard error (the delta method)."
        )
    if about.sample_weight is not None:
        yield f"Units are weighted by {_columns(about.sample_weight, names, 'sampling weights')}."
    if about.cluster_weights is not None:
        weights = "equally" if about.cluster_weights == "equal" else "by their respondents"
        yield f"Clusters are the units of inference, and are weighted {weights}."
    yield from _adjustment(about, has_strata, names, cite)
    if about.incomplete_strata == "drop":
        yield "Strata that lack an arm are left out."
    elif about.incomplete_strata == "lost":
        yield "An arm that is absent from a stratum is counted as lost."
    partners = ", and the partners of a lost unit stay in the analysis" if has_strata else ""
    yield f"Missing outcomes are not imputed: means are over respondents{partners}."


def _adjusted_for(about: Description, names: Names, balanced: str) -> str:
    columns = _columns(about.covariates or [], names, "baseline covariates")
    parts = [(balanced, about.n_directions), (columns, about.covariates is not None)]
    return ", and for ".join(words for words, is_used in parts if is_used)


def _adjustment(
    about: Description, has_strata: bool, names: Names, cite: Citations
) -> Iterator[str]:
    directions = f"the {count(about.n_directions, 'direction')} that the draw balanced"
    if not (adjusted := _adjusted_for(about, names, directions)):
        return
    how = "least squares"
    if about.adjustment == "interacted":
        how += f", each arm having its own slopes {cite('Lin 2013')}"
    elif about.adjustment == "logistic":
        how = "standardising over the predictions of a logistic regression with common slopes"
    elif about.adjustment != "linear":
        how += f" on the cross-fitted predictions of {about.adjustment}"
    if has_strata and about.adjustment != "logistic":
        effects = "stratum fixed effects"
        if about.n_directions:
            effects = (
                f"one intercept for all small strata{' of a group' if about.has_groups else ''}"
            )
        how += f", with {effects}, and weights that allow for any unequal shares"
    yield f"We adjust for {adjusted}, by {how}."
    yield "Each estimate has its own fit, to the units that it compares."
    if about.n_directions:
        yield "If those are too few for all the directions, it takes the leading ones."
    if about.covariates is not None and about.adjustment in ADJUSTMENTS:
        yield "Any gap in a covariate is filled by the median, and marked by an indicator."


def _variance(about: Description, n_strata: int, names: Names, cite: Citations) -> Iterator[str]:
    used = about.variances
    if "two_sample" in used:
        ignoring = ", which ignores the strata" if n_strata > 1 else ""
        yield f"Standard errors use the two-sample (Welch) variance{ignoring}."
    elif "paired" in used:
        yield "Standard errors use the spread of the strata's differences, as in a paired t-test."
    elif used & {"adjusted", "difference"}:
        yield from _neighbours(about, names, cite)
    elif "within" in used:
        yield "Standard errors use the variance of outcomes within each arm of each stratum."
    if "lone" in used:
        yield (
            "A stratum that has a single unit in an arm and no neighbour of its size is judged by "
            "how far its own difference lies from the estimate."
        )
    if about.n_directions or about.covariates is not None:
        yield "The variance is that of the residuals, with a correction for the fitted slopes."


def _neighbours(about: Description, names: Names, cite: Citations) -> Iterator[str]:
    if "adjusted" in about.variances:
        yield (
            f"Standard errors use the adjusted variance of matched designs {cite('Bai 2022')}, "
            "which compares the sums of the arms' mean outcomes in neighbouring strata."
        )
    else:
        yield (
            "Standard errors use a variance that compares the differences between arms in "
            f"neighbouring strata {cite('Bai, Romano and Shaikh 2022')}."
        )
    if "within" in about.variances:
        yield "Strata with two or more in each compared arm use their own variances instead."
    if about.matched_on is not None:
        columns = _columns(about.matched_on, names, "baseline covariates")
        yield f"Neighbours are found from {columns}."
    if about.has_groups:
        yield (
            "Neighbours share a group; any strata that have none in theirs are compared across "
            "groups, by their differences between arms."
        )


def _tests(rows: pd.DataFrame, about: Description, cite: Citations) -> Iterator[str]:
    if rows["df"].isna().all():
        return
    distribution = "the normal distribution" if math.isinf(rows["df"].min()) else "Student's t"
    logs = {"difference": "", "odds_ratio": ", on the scale of log odds"}
    yield (
        f"{_sidedness(about).capitalize()} tests of an effect of {about.null:g}{_against(about)} "
        f"and {level(about.alpha)} confidence intervals use {distribution}"
        f"{logs.get(about.scale, ', on the log scale')}."
    )
    if "pvalue_joint" in rows:
        yield "A Wald test asks whether all of an outcome's contrasts are null."
    if len(rows) > 1:
        yield f"P-values are also adjusted over the {len(rows):,} estimates {cite('Holm 1979')}."
    if "pvalue_stepdown" in rows:
        yield (
            "Step-down p-values allow for their correlation, by simulating the estimates' joint "
            f"law {cite('Romano and Wolf 2005')}, and q-values control the false discovery rate "
            f"{cite('Benjamini, Krieger and Yekutieli 2006')}."
        )


def _sidedness(about: Description) -> str:
    return "two-sided" if about.alternative == "two-sided" else "one-sided"


def _against(about: Description) -> str:
    sides = {"greater": ", against a greater one,", "less": ", against a smaller one,"}
    return sides.get(about.alternative, "")


def describe_test(test: RandomizationResult, cite: Citations) -> str:
    """Return the paragraph on a randomization test."""
    rows, about = test._rows, test.description_
    names, n_strata = Names(about.arms, about.variable_labels), rows[0]["n_strata"]
    draws = dict.fromkeys(
        f"all {row['n_draws']:,}" if row["exact"] else f"{row['n_draws']:,} randomly drawn"
        for row in rows
    )
    outcomes = listing(dict.fromkeys(names(row["outcome"]) for row in rows))
    drawn = "rearrangements of the two compared arms"
    if n_strata > 1:
        drawn += " within strata"
    if about.n_directions:
        drawn = "assignments of the balanced design"
    elif about.is_rerandomized:
        drawn += ", under the rule of the rerandomization"
    if not test.exact:
        drawn += f" (seed {test._seed})"
    sentences = [
        f"We test a constant effect of {test.null:g} on {outcomes}{_against(about)} by "
        "randomization.",
        *_estimator(about, n_strata, names, cite),
        f"The estimate, studentised by the {rows[0]['variance'].replace('_', '-')} variance, is "
        f"compared with its values in {' or '.join(draws)} {drawn}.",
        f"The interval holds the constant effects that this {_sidedness(about)} test does not "
        "reject.",
        *test._notes,
    ]
    if len(rows) > 1:
        work = cite("Holm 1979")
        sentences.append(f"P-values are also adjusted over the {len(rows):,} tests {work}.")
    return " ".join(sentences)


def method_notes(fits: dict[str, Any], labels: Mapping[Any, str] | None) -> Iterator[str]:
    """Yield a table's note on the method. What only some analyses did comes last, by name."""
    users: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for clause in dict.fromkeys(_brief(fit, labels)):
            users.setdefault(clause, []).append(name)
    partial = [clause for clause, names in users.items() if len(names) < len(fits)]
    yield from (_sentence(clause) for clause in users if clause not in partial)
    for names, clauses in groupby(partial, users.__getitem__):
        yield f"{listing(names)}: {'; '.join(clauses)}."


def _brief(fit: Any, labels: Mapping[Any, str] | None) -> Iterator[str]:
    """Yield the clauses that a reader of the table alone needs."""
    about = fit.description_
    if isinstance(fit, PooledEstimate):
        yield f"the estimates of {count(len(fit.studies_), 'sample')} are pooled, weighted by size"
        samples = {f"Sample {k}": study for k, study in enumerate(fit.studies_, 1)}
        yield from (note[0].lower() + note[1:-1] for note in method_notes(samples, labels))
        return
    names = Names(about.arms, about.variable_labels, labels)
    yield from _weights_on_arms(about, names)
    yield from _brief_estimate(about, names)
    if about.cluster_weights is not None:
        weights = "equally" if about.cluster_weights == "equal" else "by size"
        yield f"clusters are the units of inference, and are weighted {weights}"
    if used := [words for kind, words in _VARIANCES.items() if kind in about.variances]:
        n_strata = max(row["n_strata"] for row in fit._rows)
        yield f"inference allows for the {n_strata:,} strata, by {listing(used)}"
    elif "two_sample" in about.variances:
        yield "inference uses the two-sample variance, without strata"
    if about.is_rerandomized and about.covariates is None:
        yield "inference is conservative, since the draw was rerandomized"
    if about.alternative != "two-sided":
        side = "above" if about.alternative == "greater" else "below"
        yield f"tests and intervals are one-sided, for an effect {side} {about.null:g}"
    elif about.null != SCALES[about.scale].no_effect:
        yield f"p-values test an effect of {about.null:g}"


def _brief_estimate(about: Description, names: Names) -> Iterator[str]:
    if about.estimand == "sample":
        yield "the effect is that among these units"
    if about.take_up is not None:
        take_up = _columns(about.take_up, names, "take-up")
        yield f"the effect on compliers is the intention to treat over the effect on {take_up}"
    if about.denominator is not None:
        below = _columns(about.denominator, names, "the denominator")
        yield f"an arm's mean is its total outcome over its total of {below}"
    if about.sample_weight is not None:
        yield f"units are weighted by {_columns(about.sample_weight, names, 'sampling weights')}"
    if adjusted := _adjusted_for(about, names, "the covariates that the draw balanced"):
        how = {
            "linear": "least squares",
            "interacted": "least squares with each arm's own slopes",
            "logistic": "logistic standardisation",
        }.get(about.adjustment, f"cross-fitted predictions of {about.adjustment}")
        yield f"estimates, but not control means, are adjusted by {how} for {adjusted}"
    if about.n_incomplete:
        strata = count(about.n_incomplete, "stratum", "strata")
        if about.n_dropped:
            yield f"the analysis leaves out {strata} that lacked an arm"
        else:
            yield f"an arm that was absent from {strata} counts as lost"
