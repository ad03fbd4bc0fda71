"""How a trial is analysed: the paragraphs of a methods section, and a table's note."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from .._tables._names import Names, Words, listing
from .._tables._numbers import level
from .._utils._messages import count
from ..assignment import Assignment
from ..inference import PooledEstimate, RandomizationResult
from ..inference import _estimator as estimator
from ..inference._combine import CombinedEffects
from ..inference.results import _methods as methods
from ..inference.results._description import Description
from ..inference.results._methods import against, names_of, sentence, short, sidedness
from ..inference.results._named import group, name_effects
from ..measures._scales import SCALES


def describe_estimates(fit: Any, labels: Words = None, beside: Iterable[Any] = ()) -> str:
    """Return the paragraph on the estimator and its standard error, given the fits `beside` it."""
    if isinstance(fit, CombinedEffects):
        is_told = any(other._effects is fit._source._effects for other in beside)
        source = [] if is_told else [describe_estimates(fit._source, labels)]
        sums = "We give weighted sums of the effects, with errors that allow for their correlation."
        return " ".join([*source, sums, *fit._remarks()])
    about, names = fit.description_, names_of(fit.description_, labels)
    rows = [row for row in name_effects({"": fit}, labels) if row.is_main]
    outcomes, contrasts = map(names, group(rows, "effect.outcome")), group(rows, "contrast")
    noun = "contrasts" if len(contrasts) > 1 else "contrast"
    sentences = [f"We estimate the effect on {listing(outcomes)} ({noun} {listing(contrasts)})."]
    sentences += methods.long(methods.on_contrasts(about, names))
    sentences += [_estimand(about), *_estimation(fit, names)]
    if dfs := [row.effect.df for row in rows if not math.isnan(row.effect.df)]:
        is_joint = any(not math.isnan(row.pvalue("pvalue_joint")) for row in rows)
        is_stepped = any(not math.isnan(row.pvalue("pvalue_stepdown")) for row in rows)
        sentences += _tests(about, math.isfinite(min(dfs)), len(dfs), is_joint, is_stepped)
    return " ".join(sentences)


def describe_default(assignment: Assignment) -> str:
    """Return the paragraph on the default analysis of an assignment that has no outcomes yet."""
    about = estimator.describe_default(assignment)
    sizes, n_contrasts = np.bincount(assignment.unit_arms), len(about.contrasts)
    has_error = bool(sizes[0] > 1 and sizes[1:].max() > 1)
    sentences = [_estimand(about), *_one_sample(about, names_of(about), has_error)]
    if has_error:
        sentences += _tests(about, True, n_contrasts, n_contrasts > 1, n_contrasts > 1)
    return " ".join(sentences)


def _estimand(about: Description) -> str:
    among = "the population that was sampled" if about.estimand == "population" else "the sample"
    effect = f"the effect on the {about.measure.name}"
    if about.measure._is_mean and not SCALES[about.scale].link_name:
        effect = "the average effect"
    return f"The estimand is {effect} over the {about.averages_over}s of {among}."


def _estimation(fit: Any, names: Names) -> Iterator[str]:
    if isinstance(fit, PooledEstimate):
        samples = count(len(fit.studies_), "separate sample")
        weight = f"its number of {fit.description_.averages_over}s"
        yield f"Estimates from {samples} are pooled, each weighted by {weight} (Bai 2022)."
        for number, study in enumerate(fit.studies_, 1):
            text = " ".join(_estimation(study, names))
            yield f"In sample {number}, {text[0].lower()}{text[1:]}"
        return
    has_error = any(not math.isnan(effect.se) for effect in fit._effects)
    yield from _one_sample(fit.description_, names, has_error)
    if any("score" in effect.intervals for effect in fit._effects):
        yield (
            "Where events are few, or arms unequal, the interval and the test are a score interval "
            "and its test. It widens the design's own by what Wilson's intervals add to the "
            "usual ones (Newcombe 1998)."
        )


def _one_sample(about: Description, names: Names, has_error: bool) -> Iterator[str]:
    yield from _estimator(about, names)
    if about.by is not None:
        yield (
            "Effects are estimated in each subgroup of "
            f"{methods.name_columns(names, about.by, 'one variable')}, keeping any strata that "
            "straddle subgroups, and Welch's test asks whether they differ."
        )
    if has_error:
        yield from methods.long(methods.on_variance(about, names))
    else:
        yield "The sample is too small for a standard error."


def _estimator(about: Description, names: Names, is_test: bool = False) -> Iterator[str]:
    strata = "without strata"
    if about.n_strata > 1:
        strata = f"with each of the {about.n_strata:,} strata weighted by its size"
    if about.n_waves > 1:
        strata += f", over {about.n_waves} waves that were each assigned on their own"
    estimate = SCALES[about.scale].one.format(about.measure.plural)
    yield f"The estimate is the {estimate} between the arms, {strata}."
    yield from methods.long(methods.on_estimate(about, names))
    yield from methods.on_regression(about, is_test)
    yield from methods.long(methods.on_losses(about))


def _tests(
    about: Description, uses_t: bool, n_estimates: int, is_joint: bool, is_stepped: bool
) -> Iterator[str]:
    distribution = "Student's t" if uses_t else "the normal distribution"
    if link := SCALES[about.scale].link_name:
        distribution += f", on the scale of {link}"
    side = f"{against(about)}," if against(about) else ""
    tests = f"{sidedness(about).capitalize()} tests of an effect of {about.null:g}{side}"
    yield f"{tests} and {level(about.alpha)} confidence intervals use {distribution}."
    if is_joint:
        yield "A Wald test asks whether all of an outcome's contrasts are null."
    if n_estimates > 1:
        yield f"P-values are also adjusted over the {n_estimates:,} estimates (Holm 1979)."
    if is_stepped:
        yield (
            "Step-down p-values allow for their correlation, by simulating the estimates' joint "
            "distribution (Romano and Wolf 2005), and q-values control the false discovery rate "
            "(Benjamini, Krieger and Yekutieli 2006)."
        )


def describe_test(test: RandomizationResult, labels: Words = None) -> str:
    rows, about, names = test._effects, test.description_, names_of(test.description_, labels)
    draws = [f"all {n:,}" if exact else f"{n:,} randomly drawn" for n, exact in test._draws()]
    variance = next(row.variance for row in rows if row.variance).replace("_", "-")
    outcomes = listing(map(names, group(rows, "outcome")))
    drawn = "rearrangements of the two compared arms"
    if about.n_strata > 1:
        drawn += " within strata"
    if about.n_directions:
        drawn = "assignments of the balanced design"
    elif about.is_rerandomized:
        drawn += ", under the rule of the rerandomization"
    if not test.exact:
        drawn += f" (seed {test._seed})"
    sentences = [
        f"We test by randomization a constant effect of {test.null:g} on {outcomes}"
        f"{against(about)}.",
        # The test redraws by the rule of a rerandomization, which then costs it nothing.
        *_estimator(replace(about, is_rerandomized=False), names, is_test=True),
        f"The estimate, studentised by the {variance} variance, is "
        f"compared with its values in {' or '.join(draws)} {drawn}.",
        f"The interval holds the constant effects that this {sidedness(about)} test does not "
        "reject.",
        *test._notes,
    ]
    if (n_tests := sum(row.variance is not None for row in rows)) > 1:
        sentences.append(f"P-values are also adjusted over the {n_tests:,} tests (Holm 1979).")
    return " ".join(sentences)


def method_notes(fits: dict[str, Any], labels: Words, whose: str) -> Iterator[str]:
    """Yield a table's note on the method. What only some analyses did comes last, by name.

    `whose` names the arms whose own figures the table shows, if any.
    """
    users: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for clause in dict.fromkeys(_brief(fit, labels, whose)):
            users.setdefault(clause, []).append(name)
    partial = [clause for clause, names in users.items() if len(names) < len(fits)]
    yield from (sentence(clause) for clause in users if clause not in partial)
    for names, clauses in groupby(partial, users.__getitem__):
        yield f"{listing(names)}: {'; '.join(clauses)}."
    yield from dict.fromkeys(remark for fit in fits.values() for remark in fit._remarks())


def _brief(fit: Any, labels: Words, whose: str) -> Iterator[str]:
    about, names = fit.description_, names_of(fit.description_, labels)
    if studies := getattr(getattr(fit, "_source", fit), "studies_", None):
        yield f"the estimates of {count(len(studies), 'sample')} are pooled, weighted by size"
        samples = {f"Sample {k}": study for k, study in enumerate(studies, 1)}
        yield from (note[0].lower() + note[1:-1] for note in method_notes(samples, labels, ""))
        return
    yield from short([*methods.on_contrasts(about, names), *methods.on_estimate(about, names)])
    if whose and methods.is_adjusted(about) and any(effect.control for effect in fit._effects):
        yield f"{whose} {about.measure.name} is not adjusted"
    yield from short([*methods.on_losses(about), *methods.on_variance(about, names)])
    yield from short(methods.on_null(about))
