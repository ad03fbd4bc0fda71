"""The results that tables, plots and the report take: checked, and read into rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._tables._names import Names, told_apart
from .._tables._numbers import finest
from .._utils._messages import suggest
from .._validation._labels import label_text
from .._validation._tables import align_rows
from ..assignment import Assignment
from ..inference import ATEEstimator, PooledEstimate, RandomizationResult
from ..inference.results._description import ArmCount, Description
from ..inference.results._estimates import Estimates

Fit: TypeAlias = ATEEstimator | PooledEstimate
Fits: TypeAlias = Fit | Sequence[Fit] | Mapping[Any, Fit]


def check_assignment(assignment: Any) -> None:
    """Refuse anything but an Assignment."""
    if not isinstance(assignment, Assignment):
        raise TypeError(
            "assignment must be the Assignment that a design returns, not unpacked; "
            f"got {type(assignment).__name__}."
        )


def check_estimates(estimates: Any) -> None:
    """Refuse anything but a fitted estimator or a pooled estimate."""
    if not isinstance(estimates, Estimates):
        raise TypeError(
            "estimates must be a fitted ATEEstimator or the result of pool, not its summary; "
            f"got {type(estimates).__name__}."
        )
    estimates._check_fitted()


def named_fits(estimates: Any) -> dict[str, Any]:
    """Return checked fits by name. One alone has no name, and those of a list get numbers."""
    if isinstance(estimates, list | tuple):
        numbered = {f"Analysis {number}": fit for number, fit in enumerate(estimates, 1)}
        estimates = estimates[0] if len(estimates) == 1 else numbered
    named = estimates if isinstance(estimates, Mapping) else {"": estimates}
    if not named:
        raise ValueError("estimates is empty. Pass a fitted ATEEstimator, or a mapping of them.")
    for fit in named.values():
        check_estimates(fit)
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


def select(table: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    """Keep the rows with these values in these columns. None keeps all."""
    for column, value in wanted.items():
        if value is not None:
            matches = table[column].map(label_text) == label_text(value)
            if not matches.any():
                known = suggest(value, table[column].drop_duplicates())
                raise ValueError(f"{column}={value!r} is not among the results. {known}")
            table = table[matches]
    return table


def contrast_words(
    about: Description, names: Names, labels: Iterable[str], sign: str = "-"
) -> dict[str, str]:
    """Name the contrasts that have these labels, in the order in which to show them."""
    known = about.contrasts or {
        f"{label_text(arm)} - {label_text(about.arms[0])}": {arm: 1, about.arms[0]: -1}
        for arm in about.arms[1:]
    }
    return names.contrasts({label: known.get(label, {}) for label in labels}, sign)


def in_order(table: pd.DataFrame, contrasts: Iterable[str]) -> pd.DataFrame:
    """Put each outcome's contrasts in this order."""
    ranks = table["contrast"].map({label: k for k, label in enumerate(contrasts)})
    return table.iloc[np.lexsort([ranks, pd.factorize(table["outcome"])[0]])].copy()


def readable_rows(fits: dict[str, Any], labels: Mapping[Any, str] | None) -> pd.DataFrame:
    """Join the fits' summaries, with words for their labels and the error to round each row by."""
    parts, is_difference = [], all(fit.description_.scale == "difference" for fit in fits.values())
    for name, fit in fits.items():
        table, about = pd.DataFrame(fit.summary()), fit.description_
        names = Names(about.arms, about.variable_labels, labels)
        contrasts = contrast_words(about, names, table["contrast"], "-" if is_difference else "vs")
        table = in_order(table, contrasts)
        table["analysis"], table["scale"] = name, about.scale
        table["outcome_words"] = list(map(names, table["outcome"]))
        table["contrast_words"] = table["contrast"].map(contrasts)
        table["subgroup_words"] = "Overall"
        if "subgroup" in table:
            words = {each: _subgroup(about, names, each) for each in table["subgroup"]}
            words = told_apart(words, "subgroup", ["Overall", "Interaction p-value"])
            table["subgroup_words"] = list(map(words.get, table["subgroup"]))
        table["error"] = table.groupby("outcome", sort=False)["se"].transform(finest)
        parts.append(table)
    table = pd.concat(parts, ignore_index=True)
    is_complier = table["effect"] == "complier"
    # Without take-up, the average effect is the intention to treat.
    effects = np.where(is_complier, "effect on compliers", "intention to treat")
    return table.assign(effect_words=effects if is_complier.any() else "")


def effect_names(rows: pd.DataFrame) -> list[str]:
    """Name each row of `readable_rows` by its outcome, and by whatever else tells it apart."""
    keys = ("effect_words", "contrast_words", "subgroup_words")
    telling = ["outcome_words", *(key for key in keys if rows[key].nunique() > 1)]
    return [", ".join(words) for words in rows[telling].to_numpy()]


def _subgroup(about: Description, names: Names, label: Any) -> str:
    return names.level(about.by[0], label) if about.by else names(label)


def arm_counts(fit: Any) -> pd.DataFrame:
    """Return the numbers assigned and analysed, by outcome and arm. Pooled samples add up."""
    if not isinstance(fit, PooledEstimate):
        return pd.DataFrame(fit.description_.counts, columns=ArmCount._fields).dropna(axis=1)
    table = pd.concat(map(arm_counts, fit.studies_)).dropna(axis=1)
    if len(outcomes := fit.summary()["outcome"].unique()) == 1:
        table["outcome"] = [outcomes[0]] * len(table)  # each sample may have its own name for it
    return table.groupby(["outcome", "arm"], sort=False, as_index=False).sum()
