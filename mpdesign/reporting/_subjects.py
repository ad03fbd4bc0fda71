"""The results that tables, plots and the report take, checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from typing_extensions import TypeAliasType

from .._tables._names import told_apart
from .._utils._messages import suggest
from .._validation._labels import label_text
from .._validation._tables import align_rows
from ..assignment import Assignment
from ..inference import ATEEstimator, PooledEstimate, RandomizationResult
from ..inference.results._estimates import Estimates
from ..inference.results._named import Named, group
from ..inference.trial._who_counts import ArmCount

Fit = TypeAliasType("Fit", ATEEstimator | PooledEstimate)
Fits = TypeAliasType("Fits", Fit | Sequence[Fit] | Mapping[Any, Fit])


def check_assignment(assignment: Any) -> None:
    """Refuse anything but an Assignment."""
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


def check_test(test: Any) -> None:
    """Refuse anything but the result of a randomization test."""
    if not isinstance(test, RandomizationResult):
        raise TypeError(
            f"randomization must be the result of randomization_test; got {type(test).__name__}."
        )


def baseline_of(X: Any, assignment: Assignment) -> pd.DataFrame:
    """Return X with the assignment's rows, in their order."""
    sample = assignment.sample
    return align_rows(X, sample.ids, "X", by_id=sample.has_ids, owner="the assignment")


def choose(rows: list[Named], **wanted: Any) -> list[Named]:
    """Keep the effects that have these labels, such as an outcome's. None keeps all."""
    for field, label in wanted.items():
        if label is not None:
            known = group(rows, f"effect.{field}")
            rows = [
                row for key in known if label_text(key) == label_text(label) for row in known[key]
            ]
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
