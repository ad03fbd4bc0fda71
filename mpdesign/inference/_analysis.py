"""From a trial to all its effects: one for each outcome, contrast and subgroup."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from . import _notices as notices
from ._finding import Finding, find
from .estimation._contrast import Contrast
from .estimation._correlation import Influence, correlation_root
from .results._description import Description
from .results._effect import Effect
from .trial._arm_weights import ArmWeights
from .trial._trial import Trial
from .trial._units import Units

# Findings by their place in the results: the outcome, the contrast, the subgroup, the measure's
# level and the kind.
_Findings = dict[tuple, Finding]


class Analysis(NamedTuple):
    """The effects, a square root of their correlations, and the method as it turned out."""

    effects: list[Effect]
    correlation_root: np.ndarray
    description: Description


def analyse(
    trial: Trial, contrasts: list[ArmWeights], description: Description, adjustment: Any
) -> Analysis:
    """Estimate every effect, with the options in `description` and this choice of adjustment."""
    # The findings of one part are independent of those of every other.
    parts: list[tuple[Units, _Findings]] = [(trial.units, {})]
    for subgroup, positions in trial.subgroups():
        findings = _find_all(subgroup, contrasts, description, adjustment)
        if subgroup.stands_alone:
            parts.append((subgroup.units, findings))
            continue
        for place, finding in findings.items():
            influence = Influence(positions[finding.influence.positions], finding.influence.values)
            parts[0][1][place] = finding._replace(influence=influence)
    places, found = zip(*(item for _, findings in parts for item in findings.items()), strict=True)
    order = sorted(range(len(places)), key=places.__getitem__)
    description = _conclude(trial, [found[k] for k in order], description)
    root = _correlate(parts, description)[order] if len(found) > 1 else np.ones((1, 1))
    return Analysis([found[k].effect for k in order], root, description)


def _find_all(
    trial: Trial, contrasts: list[ArmWeights], description: Description, adjustment: Any
) -> _Findings:
    """Return the findings for everyone, or for one subgroup."""
    found, measures = {}, description.measure._levels()
    levels = {level: replace(description, measure=each) for level, each in measures.items()}
    latest: dict[ArmWeights, Contrast] = {}
    for outcome, (y, columns) in enumerate(zip(trial.outcomes, trial.columns, strict=True)):
        rows = trial.rows(outcome)
        for (number, arm_weights), (k, level) in product(enumerate(contrasts), enumerate(levels)):
            at_level = rows if level is None else replace(rows, level=level)
            findings = find(at_level, arm_weights, y, columns, levels[level], adjustment, latest)
            if outcome == len(trial.outcomes) - 1 and k == len(levels) - 1:
                latest.pop(arm_weights, None)  # its arrays are large, and nothing else needs them
            for kind, finding in enumerate(findings):
                found[outcome, number, trial.subgroup, k, kind] = finding
    return found


def _correlate(parts: list[tuple[Units, _Findings]], description: Description) -> np.ndarray:
    formula = description.variance, description.estimand
    roots = [
        correlation_root(units, [each.influence for each in findings.values()], *formula)
        for units, findings in parts
        if findings
    ]
    return linalg.block_diag(*roots)


def _conclude(trial: Trial, findings: list[Finding], description: Description) -> Description:
    """Give the notices that concern the whole fit, and describe what the estimates used."""
    main = [each for each in findings if description.is_main(each.effect)]
    failures = [each.failure for each in main if each.failure]
    notices.say_no_estimate(failures, is_any_left=len(failures) < len(main))
    methods = [each.method for each in findings if each.method]
    variances = frozenset().union(*(each.variances for each in methods))
    notices.check_choices(trial, variances, description.estimand)
    if trial.covariates:
        own: dict[Any, Any] = {
            name: trial.rows(k).covariates for k, name in enumerate(trial.outcome_names)
        }
        fitted = [(f.effect.outcome, f.method.unused) for f in findings if f.method]
        if (unused := np.concatenate([each for _, each in fitted])).any():
            notices.name_unused([c for name, _ in fitted for c in own[name].encoded], unused)
    n_directions = max(each.n_directions for each in methods)
    return replace(description, variances=variances, n_directions=n_directions)
