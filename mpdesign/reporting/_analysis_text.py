"""How a trial is analysed, in the words of a methods section.

The words come from what was fitted, never from an estimator's parameters, which can be set anew.
They state no result, so they serve a plan as well as a paper.
"""

import math
import re
import warnings
from collections.abc import Iterator

import numpy as np

from .._assignment import Assignment
from .._messages import MPDesignWarning, count
from ..inference import ATEEstimator, PooledEstimate, RandomizationResult
from ..inference._results import Estimates, Row
from ._numbers import level
from ._prose import BAI, BAI_ROMANO_SHAIKH, HOLM, IMBENS_ANGRIST, LIN, listing

_FROM_NEIGHBOURS = {
    "adjusted": f"the adjusted variance of matched designs ({BAI}), which compares the sums of the "
    "arms' mean outcomes in neighbouring strata",
    "difference": "a variance that compares the differences between arms in neighbouring strata "
    f"({BAI_ROMANO_SHAIKH})",
}


def describe_estimates(estimates: Estimates) -> str:
    """Return the paragraph on the estimator and its standard error."""
    rows = estimates._main
    outcomes, contrasts = (
        list(dict.fromkeys(row[key] for row in rows)) for key in ("outcome", "contrast")
    )
    label = "contrast" + "s" * (len(contrasts) > 1)
    opening = f"We estimate the effect on {listing(outcomes)} ({label} {listing(contrasts)})."
    return " ".join([opening, *_method(estimates)])


def describe_default(assignment: Assignment) -> str:
    """Return the paragraph on the default analysis of an assignment that has no outcomes yet."""
    # The method depends on the strata alone, so any outcome reveals it.
    stand_in = np.random.default_rng(0).normal(size=len(assignment._sample.ids))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MPDesignWarning)
        return " ".join(_method(ATEEstimator().fit(stand_in, assignment)))


def _method(estimates: Estimates) -> Iterator[str]:
    rows = estimates._main
    estimand, average = estimates._target
    among = (
        "the population that the sample represents" if estimand == "population" else "the sample"
    )
    yield f"The estimand is the average effect over the {average}s of {among}."
    if isinstance(estimates, PooledEstimate):
        yield (
            f"Estimates from {count(len(estimates.weights_), 'separate sample')} are pooled, each "
            f"weighted by its number of {average}s ({BAI})."
        )
    else:
        yield from _estimator(rows[0])
        yield _variance(rows)
    if rows[0]["effect"] == "complier":
        yield (
            "Beside this intention-to-treat effect we report the effect on compliers, its ratio to "
            f"the effect on take-up ({IMBENS_ANGRIST}). That assumes that assignment acts only "
            "through take-up, and lowers nobody's."
        )
    yield from _tests(estimates)


def _estimator(row: Row) -> Iterator[str]:
    if row["n_strata"] > 1:
        yield (
            "The estimate is the difference between arms in mean outcomes, with each of the "
            f"{row['n_strata']:,} strata weighted by its size."
        )
    else:
        yield "The estimate is the difference between arms in mean outcomes, without strata."
    if "n_clusters" in row:
        weights = "equally" if "weighted equally" in row["method"] else "by their respondents"
        yield f"Clusters are the units of inference, and are weighted {weights}."
    if adjustment := re.search(r"; ([^;]+) covariate adjustment", row["method"]):
        yield _adjustment(adjustment[1], has_strata=row["n_strata"] > 1)
    if "rerandomized" in row["method"]:
        yield "Without covariate adjustment, inference after rerandomization is conservative."
    yield (
        "Missing outcomes are not imputed: means are over respondents"
        + ", and the partners of a lost unit stay in the analysis." * (row["n_strata"] > 1)
        + "." * (row["n_strata"] == 1)
    )


def _adjustment(kind: str, has_strata: bool) -> str:
    least_squares = "least squares" + " with stratum fixed effects" * has_strata
    how = {
        "linear": f"by {least_squares}",
        "interacted": f"by {least_squares}, each arm having its own slopes ({LIN})",
    }.get(kind, f"by {least_squares} on the predictions of a {kind}")
    return f"It is adjusted for baseline covariates {how}, with a leverage correction."


def _variance(rows: list[Row]) -> str:
    if all(math.isnan(row["se"]) for row in rows):
        return "The sample is too small for a standard error."
    name = rows[0]["variance"]
    if name == "two_sample":
        ignoring = ", which ignores the strata" * (rows[0]["n_strata"] > 1)
        return f"Standard errors use the two-sample (Welch) variance{ignoring}."
    if name == "paired":
        return "Standard errors use the spread of the strata's differences, as in a paired t-test."
    # Arms of different sizes can need neighbours in one contrast and not in another.
    methods = " ".join(row["method"] for row in rows)
    if "neighbour" not in methods:
        return "Standard errors use the variance of outcomes within each arm of each stratum."
    others = " Strata with two or more in each compared arm use their own variances instead."
    return f"Standard errors use {_FROM_NEIGHBOURS[name]}." + others * ("within" in methods)


def _tests(estimates: Estimates) -> Iterator[str]:
    counts = [row["df"] for row in estimates._main if not math.isnan(row["df"])]
    if not counts:
        return
    distribution = "the normal distribution" if math.isinf(min(counts)) else "Student's t"
    yield (
        f"Two-sided tests of an effect of {estimates._null:g} and {level(estimates._alpha)} "
        f"confidence intervals use {distribution}."
    )
    if len(estimates._main) > 1:
        yield f"P-values are also adjusted over the {len(estimates._main):,} estimates ({HOLM})."


def describe_test(test: RandomizationResult) -> str:
    """Return the paragraph on a randomization test."""
    draws = dict.fromkeys(
        f"all {row['n_draws']:,}" if row["exact"] else f"{row['n_draws']:,} randomly drawn"
        for row in test._rows
    )
    outcomes = listing(dict.fromkeys(row["outcome"] for row in test._rows))
    n_tests = len(test._rows)
    return (
        f"We test a constant effect of {test.null:g} on {outcomes} by randomization, comparing the "
        f"studentised estimate with its values in {' or '.join(draws)} rearrangements of the two "
        "compared arms. The interval holds the constant effects that this test does not reject."
        + f" P-values are also adjusted over the {n_tests:,} tests ({HOLM})."
        * (n_tests > 1)
    )
