"""Estimates, bounds and counts as a paper shows them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from .._tables._columns import Figures, Place, join_columns
from .._tables._grid import Grid, Line
from .._tables._names import Names, listing
from .._tables._numbers import (
    MISSING,
    bracketed,
    level,
    percent,
    pvalue_phrase,
    pvalue_text,
    rounded,
)
from .._utils._messages import count
from ..inference.results._description import Description
from ..inference.results._estimates import INTENTION_TO_TREAT
from ._analysis_text import method_notes
from ._subjects import arm_counts, effect_names, readable_rows
from ._wording import SCALES

Beneath = Literal["se", "interval", "pvalue", "pvalue_holm", "pvalue_stepdown", "qvalue"]

_SCALE_NOTES = {
    "difference": "differences in means",
    "ratio": "ratios of means",
    "odds_ratio": "odds ratios",
    "lift": "lifts (the ratio of means, less one)",
}
_PVALUES = {"pvalue": "p", "pvalue_holm": "Holm p", "pvalue_stepdown": "step-down p", "qvalue": "q"}
_ADJUSTED = {
    "pvalue_holm": "(family-wise error)",
    "pvalue_stepdown": "(Romano and Wolf's, which also allows for correlation)",
    "qvalue": "(the sharpened false discovery rate)",
}
_STARS = (0.1, 0.05, 0.01)


def results_grid(
    fits: dict[str, Any],
    labels: Mapping[Any, str] | None = None,
    beneath: Sequence[Beneath] | None = None,
    stars: bool = False,
) -> Grid:
    """Lay out the estimates of one or several fits, with a column for each outcome and fit."""
    table = readable_rows(fits, labels)
    scales, has_subgroups = table["scale"].unique().tolist(), "subgroup" in table
    if beneath is None:
        beneath = ["se"] if scales == ["difference"] else ["interval"]
    counts = {name: arm_counts(fit) for name, fit in fits.items()}
    headings, body, controls, sizes = [], [], [], []
    for outcome, analyses in table.groupby("outcome", sort=False):
        for name, rows in analyses.groupby("analysis", sort=False):
            words, about = rows["outcome_words"].iloc[0], fits[name].description_
            headings.append((words,) if list(fits) == [""] else (words, name))
            figures = [
                *_estimates(rows, beneath, stars, has_subgroups),
                *_further(rows, has_subgroups),
            ]
            body.append(dict(figures))
            numbers = counts[name][[each == outcome for each in counts[name]["outcome"]]]
            controls.append(dict(_control(rows, about, has_subgroups)))
            sizes.append(dict(_sizes(rows, about, numbers, has_subgroups)))
            if len(scales) > 1:
                sizes[-1][Place("", "Scale")] = SCALES[about.scale]
    ends = [*join_columns(controls), *join_columns(sizes)]
    lines = [
        *join_columns(body),
        *(line._replace(has_rule_above=k == 0) for k, line in enumerate(ends)),
    ]
    notes = [*_legend(fits, table, beneath, stars), *method_notes(fits, labels)]
    return Grid(headings, lines, notes)


def _place(row: Any, has_subgroups: bool) -> Place:
    effect = row.effect_words.capitalize()
    if has_subgroups:
        return Place(", ".join(filter(None, [effect, row.contrast_words])), row.subgroup_words)
    return Place(effect, row.contrast_words)


def _has(row: Any, name: str) -> bool:
    return not pd.isna(getattr(row, name, None))


def _estimates(
    rows: pd.DataFrame, beneath: Sequence[Beneath], stars: bool, has_subgroups: bool
) -> Figures:
    for row in rows.itertuples():
        place = _place(row, has_subgroups)
        marks = "".join("*" for bound in _STARS if stars and row.pvalue < bound)
        yield place, rounded(row.estimate, row.error) + marks
        for part in beneath if _has(row, "estimate") else []:
            yield place._replace(part=part), _beneath(row, part)
        for key, name in {"ar": "AR", "score": "score"}.items():
            if _has(row, f"{key}_low"):
                low, high = getattr(row, f"{key}_low"), getattr(row, f"{key}_high")
                yield place._replace(part=key), f"{name} {bracketed(low, high, row.error)}"


def _beneath(row: Any, part: Beneath) -> str:
    if part == "se":
        return f"({rounded(row.se, row.error)})"
    if part == "interval":
        return bracketed(row.ci_low, row.ci_high, row.error)
    return pvalue_phrase(getattr(row, part, math.nan), _PVALUES[part])


def _further(rows: pd.DataFrame, has_subgroups: bool) -> Figures:
    """Yield the tests that span several estimates, and the first stage."""
    for row in rows.itertuples():
        place = _place(row, has_subgroups)
        if _has(row, "pvalue_interaction"):
            yield Place(place.section, "Interaction p-value"), pvalue_text(row.pvalue_interaction)
        if _has(row, "pvalue_joint"):
            joint = _place(row._replace(contrast_words="Joint p-value"), has_subgroups)
            yield joint, pvalue_text(row.pvalue_joint)
    for row in rows.itertuples():
        if row.effect == "complier" and _has(row, "first_stage"):
            place = _place(row._replace(effect_words="effect on take-up"), has_subgroups)
            strength = row.first_stage_f
            error = abs(row.first_stage) / math.sqrt(strength)
            yield place, rounded(row.first_stage, error)
            yield place._replace(part="se"), f"({rounded(error, error)})"
            yield place._replace(part="f"), f"F = {rounded(strength, 10)}"


def _sides(about: Description, contrast: str) -> tuple[frozenset, ...]:
    """Return the arms that a contrast adds, and those that it subtracts."""
    weights = about.contrasts.get(contrast, {})
    return tuple(frozenset(arm for arm in weights if sign * weights[arm] > 0) for sign in (1, -1))


def _footer(label: str, subgroup: str, has_subgroups: bool) -> Place:
    return Place(label, subgroup) if has_subgroups else Place("", label)


def _control(rows: pd.DataFrame, about: Description, has_subgroups: bool) -> Figures:
    for row in rows.itertuples():
        if not _has(row, "mean_control") or _sides(about, row.contrast)[1] != set(about.arms[:1]):
            continue
        # On another scale, the mean is rounded as its difference would have been.
        error = row.error if row.scale == "difference" else abs(row.mean_control) * row.error
        place = _footer("Control mean", row.subgroup_words, has_subgroups)
        yield place, rounded(row.mean_control, error)
        # The spread of a ratio metric is that of a linearisation, which no reader expects.
        if _has(row, "sd_control") and not has_subgroups and about.denominator is None:
            yield Place("", "Control SD"), rounded(row.sd_control, error)


def _sizes(
    rows: pd.DataFrame, about: Description, numbers: pd.DataFrame, has_subgroups: bool
) -> Figures:
    if numbers.empty:  # version 0.1 kept only each contrast's count
        for row in rows.itertuples():
            label = "N" if rows["contrast"].nunique() == 1 else f"N, {row.contrast_words}"
            yield _footer(label, "Overall", has_subgroups), f"{row.n_observed:,}"
        return
    compared = {arm for weights in about.contrasts.values() for arm in weights}
    numbers = numbers[numbers["arm"].isin(compared)]
    yield _footer("N", "Overall", has_subgroups), f"{numbers['n_analysed'].sum():,}"
    if about.by is not None:
        for words, subgroup in rows.groupby("subgroup_words", sort=False):
            # Contrasts share arms, and each arm must count once.
            left, total = set(compared), 0
            for row in subgroup.itertuples():
                sizes = row.n_treated, row.n_control
                for side, size in zip(_sides(about, row.contrast), sizes, strict=True):
                    if side <= left:
                        left, total = left - side, total + size
            if not left:
                yield Place("N", words), f"{total:,.0f}"
    if "n_clusters_analysed" in numbers:
        yield Place("", "Clusters"), f"{numbers['n_clusters_analysed'].sum():,.0f}"


def _legend(
    fits: dict[str, Any], table: pd.DataFrame, beneath: Sequence[Beneath], stars: bool
) -> Iterator[str]:
    first, *others = table["scale"].unique()
    what = "on the scale that is named" if others else _SCALE_NOTES[first]
    levels = " or ".join(dict.fromkeys(level(fit.description_.alpha) for fit in fits.values()))
    words = {
        "se": "standard errors in parentheses",
        "interval": f"{levels} confidence intervals in brackets",
    }
    shown = " and ".join(words[part] for part in beneath if part in words)
    yield f"Estimates are {what}, with {shown}." if shown else f"Estimates are {what}."
    if stars:
        yield "* p < 0.1, ** p < 0.05, *** p < 0.01."
    if adjusted := [part for part in beneath if part in _ADJUSTED]:
        yield _adjustments_note(adjusted)
    if "ar_low" in table:
        yield f"AR is Anderson and Rubin's {levels} interval, which holds even if take-up is weak."
    if "score_low" in table:
        yield f"A score interval ({levels}) allows for an outcome with few events."
    if "pvalue_joint" in table:
        yield "A joint p-value tests all of an outcome's contrasts together."
    if table["se"].hasnans:
        yield f"Where the data allow no figure, it is marked {MISSING}."


def _adjustments_note(parts: Iterable[str]) -> str:
    meanings = listing(f"{_PVALUES[part]} {_ADJUSTED[part]}" for part in parts)
    return f"Adjusted over the estimates of one analysis: {meanings}."


def multiplicity_grid(fit: Any, labels: Mapping[Any, str] | None = None) -> Grid | None:
    """Lay out each estimate's p-value beside its adjustments, if there are several."""
    rows = readable_rows({"": fit}, labels)
    rows = rows[(rows["effect"] != INTENTION_TO_TREAT) & rows["pvalue"].notna()]
    if len(rows) < 2:
        return None
    parts = [part for part in _PVALUES if part in rows]
    cells = (tuple(map(pvalue_text, row)) for row in rows[parts].to_numpy())
    lines = list(map(Line, effect_names(rows), cells))
    return Grid([(_PVALUES[part],) for part in parts], lines, [_adjustments_note(parts[1:])])


def flow_grid(fit: Any, labels: Mapping[Any, str] | None = None) -> Grid:
    """Lay out CONSORT's counts by arm: assigned, lost and analysed."""
    about, counts = fit.description_, arm_counts(fit)
    names = Names(about.arms, about.variable_labels, labels)
    lines: list[Line] = []

    def line(label: str, numbers: pd.Series, out_of: pd.Series | None = None) -> Line:
        cells = [f"{number:,.0f}" for number in (*numbers, numbers.sum())]
        if out_of is not None:
            shares = (*(numbers / out_of), numbers.sum() / out_of.sum())
            cells = [
                f"{cell} ({percent(share)})" for cell, share in zip(cells, shares, strict=True)
            ]
        return Line(label, tuple(cells), is_indented=any(not each.cells for each in lines))

    # Outcomes that lost the same numbers are counted once.
    alike: dict[bytes, tuple[pd.DataFrame, list[str]]] = {}
    for outcome, rows in counts.groupby("outcome", sort=False):
        rows = rows.iloc[pd.Index(rows["arm"], dtype=object).get_indexer(list(about.arms))]
        key = rows.iloc[:, 2:].to_numpy(float).tobytes()
        alike.setdefault(key, (rows, []))[1].append(names(outcome))
    for rows, outcomes in alike.values():
        if not lines:
            lines.append(line("Assigned", rows["n_assigned"]))
            if "n_clusters_assigned" in rows:
                lines.append(line("Clusters assigned", rows["n_clusters_assigned"]))
        lines.append(Line(listing(outcomes)))
        lines.append(line("Lost", rows["n_assigned"] - rows["n_analysed"], rows["n_assigned"]))
        lines.append(line("Analysed", rows["n_analysed"]))
        if "n_clusters_analysed" in rows:
            lines.append(line("Clusters analysed", rows["n_clusters_analysed"]))
    notes = ["Numbers by arm, for a CONSORT flow diagram. A unit is lost if it lacks the outcome."]
    if about.n_added:
        notes.append(f"Among the lost are {count(about.n_added, 'unit')} absent from their strata.")
    if about.n_dropped:
        notes.append("Strata that lacked an arm were left out, and are not counted.")
    arms = [*names.arms.values(), "All"]
    return Grid([(arm,) for arm in arms], lines, notes)
