"""The results that tables, plots and the report take, checked."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from typing_extensions import TypeAliasType

from .._tables._names import Words, told_apart
from .._utils._messages import count, suggest
from .._validation._labels import label_text
from .._validation._tables import align_rows
from ..assignment import Assignment
from ..inference import ATEEstimator, PooledEstimate, RandomizationResult
from ..inference.results._estimates import Estimates
from ..inference.results._methods import against, is_adjusted
from ..inference.results._named import Named, group, name_effects
from ..inference.trial._who_counts import ArmCount

Fit = TypeAliasType("Fit", ATEEstimator | PooledEstimate)
Fits = TypeAliasType("Fits", Fit | Sequence[Fit] | Mapping[Any, Fit])
Tests = TypeAliasType(
    "Tests", RandomizationResult | Sequence[RandomizationResult] | Mapping[Any, RandomizationResult]
)


def check_assignment(assignment: Any) -> None:
    if not isinstance(assignment, Assignment):
        raise TypeError(
            "assignment must be the Assignment that a design returns, not unpacked; "
            f"got {type(assignment).__name__}."
        )


def named_fits(estimates: Any) -> dict[str, Any]:
    """Return checked fits by name. One alone has no name, and those of a list get numbers."""
    if isinstance(estimates, list | tuple):
        numbered = {f"Analysis {number}": fit for number, fit in enumerate(estimates, 1)}
        estimates = estimates[0] if len(estimates) == 1 else numbered
    named = estimates if isinstance(estimates, Mapping) else {"": estimates}
    if not named:
        raise ValueError("estimates is empty. Pass a fitted ATEEstimator, or a mapping of them.")
    for fit in named.values():
        if not isinstance(fit, Estimates):
            raise TypeError(
                "estimates must be a fitted ATEEstimator or the result of pool, not its summary; "
                f"got {type(fit).__name__}."
            )
        fit._check_fitted()
    names = told_apart({name: label_text(name) for name in named}, "analysis")
    return {names[name]: fit for name, fit in named.items()}


def check_test(test: Any, name: str = "randomization") -> RandomizationResult:
    if not isinstance(test, RandomizationResult):
        got = type(test).__name__
        raise TypeError(f"{name} must be the result of randomization_test; got {got}.")
    return test


def listed(given: Any) -> list[Any]:
    """Return what was given alone, in a list or not at all, as a list."""
    if isinstance(given, list | tuple):
        return list(given)
    return [] if given is None else [given]


def in_panels(results: Any, panels: Any, labels: Words) -> tuple[list[Named], dict[str, Any]]:
    """Name a table's effects, panel by panel, and return its fits by the names for its note."""
    if panels is None:
        fits = named_fits(results)
        return name_effects(fits, labels), fits
    if not isinstance(panels, Mapping) or not panels:
        raise TypeError("panels must map each panel's name to its fit, as in {'Midline': fit}.")
    names = told_apart({name: label_text(name) for name in panels}, "panel")
    rows: list[Named] = []
    whole, fits = ([], {}) if results is None else in_panels(results, None, labels)
    for name, given in panels.items():
        if results is None:
            own, its_fits = in_panels(given, None, labels)
            fits |= {f"{names[name]}, {k}" if k else names[name]: v for k, v in its_fits.items()}
        else:
            outcomes = list(given) if isinstance(given, list | tuple) else [given]
            if not outcomes or any(isinstance(each, Estimates | Mapping) for each in outcomes):
                raise ValueError(
                    "Beside results, each panel lists outcomes. For panels of fits, leave "
                    "results out."
                )
            own = [row for each in dict.fromkeys(outcomes) for row in choose(whole, outcome=each)]
        rows += (row._replace(panel=names[name]) for row in own)
    placed = group(rows, "effect.outcome")
    if left := [each for each in group(whole, "effect.outcome") if each not in placed]:
        raise ValueError(f"The outcome {left[0]!r} is in no panel. Add it to one.")
    return rows, fits


def match_tests(rows: list[Named], tests: Any) -> tuple[dict[tuple, float], list[str]]:
    """Return randomization p-values by their estimates' `identity`, and the tests in words."""
    named = tests.items() if isinstance(tests, Mapping) else [(None, t) for t in listed(tests)]
    pvalues: dict[tuple, float] = {}
    described = []
    for name, test in named:
        about = check_test(test, "tests").description_
        among = [r for r in rows if name is None or label_text(name) in (r.panel, r.analysis)]
        matches = [(row, each) for each in test._tests for row in _same_effect(among, test, each)]
        if not matches or any(row.identity in pvalues for row, _ in matches):
            lacking = "A test has no estimate of the whole sample with its outcome, arms and units"
            fault = "Two tests are of the same estimate" if matches else lacking
            raise ValueError(
                f"{fault}. Give one test for each analysis, on the same data, under the name of "
                "that analysis or panel, as in {'Adjusted': test}."
            )
        # One clause serves all of a test's estimates, though some may equal the fit's.
        is_own = all(math.isclose(a.effect.estimate, b.effect.estimate) for a, b in matches)
        kind = "linearly adjusted" if is_adjusted(about) else "unadjusted"
        opening = "" if is_own else f"of the {kind} difference in means, "
        null = f", of an effect of {test.null:g}{against(about)}"
        ending = null if test.null or against(about) else ""
        ending += " (approximate)" if test.approximate else ""
        for row, each in matches:
            if each.draws is not None:
                pvalues[row.identity] = each.pvalue(test.null, about.alternative)
                draws = count(len(each.distribution(test.null)), "assignment")
                described.append(f"{opening}over {'all ' if each.exact else ''}{draws}{ending}")
    return pvalues, list(dict.fromkeys(described))


def _same_effect(rows: list[Named], test: RandomizationResult, tested: Any) -> list[Named]:
    effect, about = tested.effect, test.description_
    rows = [
        row
        for row in rows
        if (row.effect.outcome, row.effect.weights) == (effect.outcome, effect.weights)
        and (row.is_plain and row.about.by is None and row.about.measure._is_mean)
        and set(row.effect.counts) <= set(about.counts or row.effect.counts)
        and len({row.about.fingerprint, about.fingerprint} - {None}) < 2
    ]
    # Of several analyses of one effect, the test is of the one with its estimate.
    equal = [row for row in rows if math.isclose(row.effect.estimate, effect.estimate)]
    return rows if len(rows) == 1 else equal


def baseline_of(X: Any, assignment: Assignment) -> pd.DataFrame:
    """Return X with the assignment's rows, in their order."""
    sample = assignment.sample
    return align_rows(X, sample.ids, "X", by_id=sample.has_ids, owner="the assignment")


def choose(rows: list[Named], **wanted: Any) -> list[Named]:
    """Keep the effects that have these labels, such as an outcome's. None keeps all."""
    for field, label in wanted.items():
        if label is not None:
            known, text = group(rows, f"effect.{field}"), label_text(label)
            rows = [row for key in known if label_text(key) == text for row in known[key]]
            if not rows:
                choices = suggest(label, list(known))
                raise ValueError(f"{field}={label!r} is not among the results. {choices}")
    return rows


def arm_counts(fit: Any) -> list[ArmCount]:
    """Return the numbers assigned and analysed, by outcome and arm. Pooled samples add up."""
    if not isinstance(fit, PooledEstimate):
        return list(fit.description_.counts)
    counts = [each for study in fit.studies_ for each in arm_counts(study)]
    if len(group(fit._effects, "outcome")) == 1:  # each sample may have its own name for it
        counts = [each._replace(outcome=fit._effects[0].outcome) for each in counts]
    totals = []
    for key, alike in group(counts, "outcome", "arm").items():
        fields: list[Any] = list(zip(*alike, strict=True))[2:]
        totals.append(ArmCount._make([*key, *(None if None in n else sum(n) for n in fields)]))
    return totals
