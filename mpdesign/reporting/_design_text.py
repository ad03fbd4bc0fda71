"""How an assignment was made, in the words of a methods section.

Every sentence comes from the assignment's own record, so a loaded one reads like a new one.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from .._tables._names import arm_keys
from .._utils._messages import count
from ..assignment import Assignment, Provenance
from ..designs._allocation import default_block
from ._references import Citations
from ._wording import arm_names, listing, model_name, naming, spelt


def describe_design(assignment: Assignment, cite: Citations) -> str:
    """Return the paragraph on the sample, the strata and the draw."""
    if waves := getattr(assignment, "waves", ()):
        head = f"The trial was assigned in {len(waves)} waves, each with its own strata."
        told = (f"Wave {k}: {describe_design(wave, cite)}" for k, wave in enumerate(waves, 1))
        return " ".join([head, *told])
    noun = assignment.sample.noun
    sentences = [_sample(assignment)]
    if assignment.unit_strata.any():
        is_exact = assignment.provenance.stratifies_exactly
        sentences += _stratifying(assignment) if is_exact else _matching(assignment, noun, cite)
        sentences += _limits(assignment, noun)
    return " ".join([*sentences, *_draw(assignment, noun, cite)])


def _sample(assignment: Assignment) -> str:
    sample = assignment.sample
    totals = np.bincount(assignment.unit_arms)
    arms = listing(f"{name} ({totals[arm]:,})" for arm, name in arm_names(assignment).items())
    units = count(len(sample.ids), "unit")
    if sample.clusters is not None:
        column = _column(assignment, "clusters")
        units = f"{count(totals.sum(), 'whole cluster')}{column}, with {units} in all,"
    return f"We randomly assigned {units} to the arms {arms}."


def _column(assignment: Assignment, role: str) -> str:
    name = getattr(assignment.provenance, role)
    return f" ({name})" if isinstance(name, str) else ""


def _matching(assignment: Assignment, noun: str, cite: Citations) -> Iterator[str]:
    design = assignment.provenance
    yield f"{noun.capitalize()}s were matched {_distance(design, cite)}."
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


def _distance(design: Provenance, cite: Citations) -> str:
    covariates, parameters = naming(design.columns), design.parameters
    match design.method:
        case "baseline":
            computed = "one variable computed from " if design.sorted_column is None else ""
            return f"on {computed}{covariates} {cite('Bai 2022')}"
        case "mahalanobis":
            weights = parameters.get("weights")
            weighted = "" if weights is None else f", with column weights ({spelt(weights)})"
            works = cite("Greevy et al. 2004", "Bai 2022")
            return f"by their Mahalanobis distance in {covariates}{weighted} {works}"
        case "euclidean":
            return f"by their Euclidean distance in {covariates}, which the design did not rescale"
        case "index":
            regressor = parameters.get("regressor")
            by = "least squares" if regressor is None else model_name(regressor)
            source = "a model fitted beforehand" if design.has_frozen_model else by + _pilot(design)
            return (
                f"on an index of their expected outcomes {cite('Bai 2022')}, predicted from "
                f"{covariates} by {source}"
            )
        case "penalized":
            return (
                f"by the penalized distance {cite('Bai 2022')}: the squared gap in a "
                f"least-squares index of {covariates}, plus a penalty for the uncertainty of its "
                f"slopes{_pilot(design)}"
            )
        case "bayesian":
            return (
                f"by the posterior expected squared gap in a linear index of {covariates} "
                f"{cite('Bai 2022')}, with {_prior(parameters)}{_pilot(design)}"
            )
    return f"on {covariates}, by the design's own distance"


def _prior(parameters: dict[str, Any]) -> str:
    mean = "zero" if parameters.get("prior_mean") is None else "as we specified"
    is_estimated = parameters.get("prior_cov") is None
    covariance = "estimated from the data" if is_estimated else "as we specified"
    return f"the slopes' prior mean {mean} and their prior covariance {covariance}"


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
    if design.sorts_on_one_index and is_free and noun == "unit":
        return f"Units were then sorted, and neighbours formed {_strata(sizes)}."
    if intended == {2} and (is_regular or is_free):
        leftover = "" if is_regular else f", and a {noun} left over joined a nearby pair"
        return (
            f"Pairs were chosen to minimize the total squared distance between partners{leftover}, "
            f"giving {_strata(sizes)}."
        )
    if intended == {4} and is_regular and is_free:
        return (
            f"{noun.capitalize()}s were then paired optimally, and the pairs were paired by their "
            f"midpoints, giving {_strata(sizes)}."
        )
    return f"A search for small distances within strata gave {_strata(sizes)}."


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
        variables = naming(design.columns, "variable")
        if design.preprocessing is not None:
            variables = f"variables made by {_steps(design)} from {variables}"
        yield f"We stratified on {variables}, merging any strata too small to hold every arm."
    strata = _strata(np.bincount(assignment.unit_strata))
    if design.parameters.get("block_size") is None:
        yield f"The design had {strata}."
    else:
        yield f"Blocks were formed at random, giving {strata}."


def _limits(assignment: Assignment, noun: str) -> Iterator[str]:
    groups = assignment.sample.groups
    if groups is not None:
        n_groups = groups.nunique()
        within = f"{count(n_groups, 'group')}{_column(assignment, 'groups')}"
        if len(assignment.rule.lottery.n_strata) < n_groups:
            within += ", except that groups too small to hold every arm were merged with others"
        yield f"Strata were formed within {within}."
    if forbidden := assignment.provenance.forbidden:
        yield f"We barred {count(len(forbidden), 'pair')} of {noun}s from sharing a stratum."


def _draw(assignment: Assignment, noun: str, cite: Citations) -> Iterator[str]:
    design, rule = assignment.provenance, assignment.rule
    where = "within each stratum" if assignment.unit_strata.any() else "without stratification"
    yield f"Arms were drawn {where}, and {_chances(assignment, noun)}."
    covariates = naming(design.balanced or [])
    if design.preprocessing is not None:
        covariates = f"the features made by {_steps(design)} from {covariates}"
    sizes = None if noun == "unit" else np.bincount(assignment.sample.unit_of_row)
    yield from rule.describe(covariates, _prognostic_score(assignment), sizes)
    cite(*rule.citations)
    seed = f"seed {assignment.seed}"
    if rule.n_seeds > 1:
        seed = f"{rule.n_seeds:,} seeds, which are recorded with the {noun}s that they assigned"
    elif design.tie_seed not in (None, assignment.seed) and not design.is_sequential:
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
    names = zip(arm_keys(assignment.arms), shares, strict=True)
    chances = {name: _share(share) for name, share in names if share}
    if len(set(shares) - {0}) == 1:
        return f"every {noun} had probability {_share(shares[0])} of each arm"
    return f"every {noun} had probability " + listing(
        f"{chance} of {name}" for name, chance in chances.items()
    )


def _share(share: Fraction) -> str:
    is_decimal = share.denominator > 20 and 10**6 % share.denominator == 0
    return f"{float(share):g}" if is_decimal or share.denominator > 10**6 else str(share)
