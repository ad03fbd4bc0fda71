"""How a trial was assigned and analysed: the paragraphs of a methods section, and a table's note.

The design's sentences come from the assignment's own record, so a loaded one reads like a new one.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import groupby
from typing import Any

import numpy as np

from .._tables._names import Names, Words, arm_keys, listing
from .._tables._numbers import level
from .._utils._messages import count
from .._validation._labels import label_text
from ..assignment import Assignment, Provenance
from ..designs._allocation import default_block
from ..inference import PooledEstimate, RandomizationResult
from ..inference import _estimator as estimator
from ..inference._combine import CombinedEffects
from ..inference.results import _methods as methods
from ..inference.results._description import Description
from ..inference.results._methods import against, names_of, sentence, short, sidedness
from ..inference.results._named import group, name_effects
from ..measures._scales import SCALES


def describe_design(assignment: Assignment) -> str:
    """Return the paragraph on the sample, the strata and the draw."""
    if waves := getattr(assignment, "waves", ()):
        head = f"The trial was assigned in {len(waves)} waves, each with its own strata."
        told = (f"Wave {k}: {describe_design(wave)}" for k, wave in enumerate(waves, 1))
        return " ".join([head, *told])
    design, sample = assignment.provenance, assignment.sample
    totals, units = np.bincount(assignment.unit_arms), count(len(sample.ids), "unit")
    if sample.clusters is not None:
        clusters = count(totals.sum(), "whole cluster") + _column(design.clusters)
        units = f"{clusters}, with {units} in all,"
    arms = listing(f"{name} ({totals[arm]:,})" for arm, name in arm_names(assignment).items())
    sentences = [f"We randomly assigned {units} to the arms {arms}."]
    if assignment.unit_strata.any():
        sentences += (_stratifying if design.method == "stratified" else _matching)(assignment)
        sentences += _limits(assignment)
    return " ".join([*sentences, *_draw(assignment)])


def _column(name: Any) -> str:
    return f" ({name})" if isinstance(name, str) else ""


def _matching(assignment: Assignment) -> Iterator[str]:
    design, noun = assignment.provenance, assignment.sample.noun
    yield f"{noun.capitalize()}s were matched {_distance(design)}."
    if "class" in design.unrecorded:
        yield f"The design was {design.name}, whose own code may depart from this description."
    if design.preprocessing is not None:
        yield f"The covariates first passed through {_steps(design)}."
    if design.imputes_gaps:
        yield "Gaps in the covariates, if any, were imputed."
    if noun == "cluster":
        yield "Each cluster was represented by its members' means and by its size."
    yield _algorithm(assignment, noun)


def _steps(design: Provenance) -> str:
    return listing(map(model_name, design.preprocessing or []))


def _distance(design: Provenance) -> str:
    covariates, parameters, pilot = _naming(design.columns), design.parameters, _pilot(design)
    match design.method:
        case "baseline":
            computed = "one variable computed from " if design.sorted_column is None else ""
            return f"on {computed}{covariates} (Bai 2022)"
        case "mahalanobis":
            if (weights := parameters.get("weights")) is not None:
                covariates += f", with column weights ({spelt(weights)})"
            return f"by their Mahalanobis distance in {covariates} (Greevy et al. 2004; Bai 2022)"
        case "euclidean":
            return f"by their Euclidean distance in {covariates}, which the design did not rescale"
        case "index":
            regressor = parameters.get("regressor")
            model = "least squares" if regressor is None else model_name(regressor)
            source = "a model fitted beforehand" if design.has_frozen_model else model + pilot
            index = "an index of their expected outcomes (Bai 2022)"
            return f"on {index}, predicted from {covariates} by {source}"
        case "penalized":
            return (
                "by the penalized distance (Bai 2022): the squared gap in a least-squares index "
                f"of {covariates}, plus a penalty for the uncertainty of its slopes{pilot}"
            )
        case "bayesian":
            ours = "as we specified"
            mean = "zero" if parameters.get("prior_mean") is None else ours
            covariance = "estimated from the data" if parameters.get("prior_cov") is None else ours
            prior = f"the slopes' prior mean {mean} and their prior covariance {covariance}"
            gap = f"the posterior expected squared gap in a linear index of {covariates}"
            return f"by {gap} (Bai 2022), with {prior}{pilot}"
    return f"on {covariates}, by the design's own distance"


def _pilot(design: Provenance) -> str:
    if (pilot := design.pilot) is None:
        return ""
    units = count(pilot.units, "unit")
    outcomes = f" and {pilot.outcomes} outcomes" if pilot.outcomes > 1 else ""
    if pilot.arms == 1:
        return f", fitted to earlier data on {units}{outcomes}, with one model for all arms"
    return f", fitted to a pilot of {units} with {pilot.arms} arms{outcomes}"


def _algorithm(assignment: Assignment, noun: str) -> str:
    """Say how the strata were found, claiming an optimum only where there is one."""
    design, sizes = assignment.provenance, np.bincount(assignment.unit_strata)
    stated = design.parameters.get("block_size")
    intended = {stated or default_block(shares) for shares in assignment.rule.lottery.shares}
    is_regular, is_free = set(sizes) == intended, not design.forbidden
    strata = _strata(sizes)
    if design.sorts_on_one_index and is_free and noun == "unit":
        return f"Units were then sorted, and neighbours formed {strata}."
    if intended == {2} and (is_regular or is_free):
        aim = "to minimize the total squared distance between partners"
        leftover = "" if is_regular else f", and a {noun} left over joined a nearby pair"
        return f"Pairs were chosen {aim}{leftover}, giving {strata}."
    if intended == {4} and is_regular and is_free:
        steps = "paired optimally, and the pairs were paired by their midpoints"
        return f"{noun.capitalize()}s were then {steps}, giving {strata}."
    return f"A search for small distances within strata gave {strata}."


def _strata(sizes: np.ndarray) -> str:
    distinct, numbers = np.unique(sizes, return_counts=True)
    if len(distinct) > 3:
        return f"{len(sizes):,} strata of {distinct[0]:,} to {distinct[-1]:,}"
    return listing(
        count(number, "pair") if size == 2 else f"{count(number, 'stratum', 'strata')} of {size:,}"
        for size, number in zip(distinct, numbers, strict=True)
    )


def _stratifying(assignment: Assignment) -> Iterator[str]:
    design = assignment.provenance
    if design.parameters.get("columns", design.columns) not in (None, []):
        variables = _naming(design.columns, "variable")
        if design.preprocessing is not None:
            variables = f"variables made by {_steps(design)} from {variables}"
        yield f"We stratified on {variables}, merging any strata too small to hold every arm."
    strata = _strata(np.bincount(assignment.unit_strata))
    if design.parameters.get("block_size") is None:
        yield f"The design had {strata}."
    else:
        yield f"Blocks were formed at random, giving {strata}."


def _limits(assignment: Assignment) -> Iterator[str]:
    design, groups, noun = assignment.provenance, assignment.sample.groups, assignment.sample.noun
    if groups is not None:
        within = count(groups.nunique(), "group") + _column(design.groups)
        if len(assignment.rule.lottery.n_strata) < groups.nunique():
            within += ", except that groups too small to hold every arm were merged with others"
        yield f"Strata were formed within {within}."
    if forbidden := design.forbidden:
        yield f"We barred {count(len(forbidden), 'pair')} of {noun}s from sharing a stratum."


def _draw(assignment: Assignment) -> Iterator[str]:
    design, rule, noun = assignment.provenance, assignment.rule, assignment.sample.noun
    where = "within each stratum" if assignment.unit_strata.any() else "without stratification"
    yield f"Arms were drawn {where}, and {_chances(assignment, noun)}."
    covariates = _naming(design.balanced or [])
    if design.preprocessing is not None:
        covariates = f"the features made by {_steps(design)} from {covariates}"
    sizes = None if noun == "unit" else np.bincount(assignment.sample.unit_of_row)
    yield from rule.describe(covariates, _prognostic_score(assignment), sizes)
    seed = f"seed {assignment.seed}"
    if rule.n_seeds > 1:
        seed = f"{rule.n_seeds:,} seeds, which are recorded with the {noun}s that they assigned"
    elif design.tie_seed not in (None, assignment.seed) and design.method != "sequential":
        seed += f", redrawing in strata formed with seed {design.tie_seed}"
    yield f"We used the Python package mpdesign with {seed}."


def _prognostic_score(assignment: Assignment) -> str | None:
    """Name what a design's model of the outcome predicts, if it has such a model."""
    if (pilot := assignment.provenance.pilot) is None:
        return None
    if pilot.outcomes > 1 or (pilot.arms > 1 and len(arm_names(assignment)) > 2):
        return "the prognostic scores (the fitted model's predictions, by outcome and comparison)"
    return "the prognostic score (the fitted model's prediction of the outcome)"


def _chances(assignment: Assignment, noun: str) -> str:
    distinct = set(assignment.rule.lottery.shares)
    if len(distinct) > 1:
        low, *_, high = sorted(shares[1] for shares in distinct)
        return f"the probability of treatment varied by group, from {_share(low)} to {_share(high)}"
    shares = distinct.pop()
    if len(set(shares) - {0}) == 1:
        return f"every {noun} had probability {_share(shares[0])} of each arm"
    names = zip(arm_keys(assignment.arms), shares, strict=True)
    chances = listing(f"{_share(share)} of {name}" for name, share in names if share)
    return f"every {noun} had probability {chances}"


def _share(share: Fraction) -> str:
    is_decimal = share.denominator > 20 and 10**6 % share.denominator == 0
    return f"{float(share):g}" if is_decimal or share.denominator > 10**6 else str(share)


def arm_names(assignment: Assignment) -> dict[int, str]:
    """Return the name of each arm that has units, by its position. The control comes first."""
    names = arm_keys(assignment.arms)
    return {int(arm): names[arm] for arm in np.unique(assignment.unit_arms)}


def _naming(columns: list[Any], noun: str = "covariate") -> str:
    """Name columns, or count them if they have only positions."""
    if all(isinstance(column, int) for column in columns):
        return count(len(columns), noun)
    return listing(columns)


def model_name(recorded: str) -> str:
    """Return the class of a model or a step that was recorded with its parameters."""
    found = re.search(r"(\w+)(\(| object|$)", recorded)
    return found[1] if found else "a model of our own"


def spelt(value: Any, is_nested: bool = False) -> str:
    """Write out a recorded parameter, which may be a mapping or a list."""
    if isinstance(value, dict):
        text = ", ".join(f"{key}: {spelt(item, is_nested=True)}" for key, item in value.items())
    elif isinstance(value, list):
        text = ", ".join(spelt(item, is_nested=True) for item in value)
    else:
        return f"{value:g}" if isinstance(value, float) else label_text(value)
    return f"({text})" if is_nested else text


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
