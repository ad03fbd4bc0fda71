"""Estimates and counts as a paper shows them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, Literal

from .._tables._grid import Figures, Grid, Line, Place, join_columns
from .._tables._names import Words, listing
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
from ..inference.results._methods import names_of
from ..inference.results._named import (
    INTERACTION,
    JOINT,
    OVERALL,
    Named,
    effect_names,
    group,
    name_effects,
)
from ..inference.trial._who_counts import ArmCount
from ._analysis_text import method_notes
from ._subjects import arm_counts

Beneath = Literal["se", "interval", "pvalue", "pvalue_holm", "pvalue_stepdown", "qvalue"]

_INTERVALS = {
    "ar": ("AR", "AR is Anderson and Rubin's {} interval, which holds even if take-up is weak."),
    "score": ("score", "A score interval ({}) allows for an outcome with few events."),
}
_PVALUES = {"pvalue": "p", "pvalue_holm": "Holm p", "pvalue_stepdown": "step-down p", "qvalue": "q"}
_ADJUSTED = {
    "pvalue_holm": "(family-wise error)",
    "pvalue_stepdown": "(Romano and Wolf's, which also allows for correlation)",
    "qvalue": "(the sharpened false discovery rate)",
}
_STARS = (0.1, 0.05, 0.01)
# Where analyses differ in one of these, the foot of the table says so.
_WHAT = {"Scale": "scale.name", "Measure": "about.measure.name"}
_FATES = {
    "Lost": "n_lost",
    "Weight of zero": "n_weightless",
    "Analysed": "n_analysed",
    "Clusters analysed": "n_clusters_analysed",
}


def results_grid(
    fits: dict[str, Any],
    labels: Words = None,
    beneath: Sequence[Beneath] | None = None,
    stars: bool = False,
) -> Grid:
    """Lay out the estimates of one or several fits, with a column for each outcome and fit."""
    rows = name_effects(fits, labels)
    counts = {name: group(arm_counts(fit), "outcome") for name, fit in fits.items()}
    differing = {label: path for label, path in _WHAT.items() if len(group(rows, path)) > 1}
    has_subgroups = any(row.about.by is not None for row in rows)
    if beneath is None:
        beneath = ["interval" if any(row.scale.link_name for row in rows) else "se"]
    headings, body, controls, sizes = [], [], [], []
    for outcome, analyses in group(rows, "effect.outcome").items():
        for name, column in group(analyses, "analysis").items():
            first = column[0]
            headings.append((first.outcome,) if list(fits) == [""] else (first.outcome, name))
            estimates = _estimates(column, beneath, stars, has_subgroups)
            body.append(dict([*estimates, *_further(column, has_subgroups)]))
            controls.append(dict(_control(column, has_subgroups)))
            sizes.append(dict(_sizes(column, counts[name].get(outcome, []), has_subgroups)))
            for label, path in differing.items():
                sizes[-1][Place("", label)] = attrgetter(path)(first).capitalize()
    foot = [*join_columns(controls), *join_columns(sizes)]
    lines = [*join_columns(body), foot[0]._replace(has_rule_above=True), *foot[1:]]
    return Grid(headings, lines, [*_legend(rows, beneath, stars), *method_notes(fits, labels)])


def _place(row: Named, has_subgroups: bool) -> Place:
    kind = row.kind.capitalize()
    if has_subgroups:
        return Place(", ".join(filter(None, [kind, row.contrast])), row.subgroup)
    return Place(kind, row.contrast)


def _estimates(
    rows: list[Named], beneath: Sequence[Beneath], stars: bool, has_subgroups: bool
) -> Figures:
    for row in rows:
        effect, place = row.effect, _place(row, has_subgroups)
        marks = "".join("*" for bound in _STARS if stars and row.pvalue() < bound)
        yield place, rounded(effect.estimate, row.error) + marks
        for part in [] if math.isnan(effect.estimate) else beneath:
            yield place._replace(part=part), _beneath(row, part)
        for key, ends in effect.intervals.items():
            yield place._replace(part=key), f"{_INTERVALS[key][0]} {bracketed(*ends, row.error)}"


def _beneath(row: Named, part: Beneath) -> str:
    if part == "se":
        return f"({rounded(row.effect.se, row.error)})"
    if part == "interval":
        return bracketed(*row.interval, row.error)
    return pvalue_phrase(row.pvalue(part), _PVALUES[part])


def _further(rows: list[Named], has_subgroups: bool) -> Figures:
    """Yield the tests that span several estimates, and the first stage."""
    for row in rows:
        if not math.isnan(pvalue := row.pvalue("pvalue_interaction")):
            yield Place(_place(row, has_subgroups).section, INTERACTION), pvalue_text(pvalue)
        if not math.isnan(pvalue := row.pvalue("pvalue_joint")):
            yield _place(row._replace(contrast=JOINT), has_subgroups), pvalue_text(pvalue)
    for row in rows:
        if row.is_main and (stage := row.effect.first_stage):
            place = _place(row._replace(kind="effect on take-up"), has_subgroups)
            error = abs(stage.estimate) / math.sqrt(stage.f)
            yield place, rounded(stage.estimate, error)
            yield place._replace(part="se"), f"({rounded(error, error)})"
            yield place._replace(part="f"), f"F = {rounded(stage.f, 10)}"


def _footer(label: str, subgroup: str, has_subgroups: bool) -> Place:
    return Place(label, subgroup) if has_subgroups else Place("", label)


def _control(rows: list[Named], has_subgroups: bool) -> Figures:
    about = rows[0].about
    for row in rows:
        for arms, side in row.sides.items():
            if arms == about.arms[:1] and not math.isnan(side.value):
                place = _footer(f"Control {about.measure.name}", row.subgroup, has_subgroups)
                yield place, row.in_units(side.value)
                if about.measure.is_mean and not has_subgroups and not math.isnan(side.sd):
                    yield Place("", "Control SD"), row.in_units(side.sd)


def _sizes(rows: list[Named], counts: list[ArmCount], has_subgroups: bool) -> Figures:
    if not counts:  # version 0.1 kept only each contrast's count
        for row in rows:
            label = "N" if len(group(rows, "contrast")) == 1 else f"N, {row.contrast}"
            yield _footer(label, OVERALL, has_subgroups), f"{row.effect.n_observed:,}"
        return
    compared = {arm for row in rows for arm in row.effect.weights}
    counts = [each for each in counts if each.arm in compared]
    yield _footer("N", OVERALL, has_subgroups), f"{sum(each.n_analysed for each in counts):,}"
    for words, subgroup in group(rows if rows[0].about.by is not None else [], "subgroup").items():
        # Contrasts share arms, and each arm must count once. Version 0.2 kept only the sides.
        sizes = {(each.arm,): each.n_analysed for row in subgroup for each in row.effect.counts}
        sizes = sizes or {arms: side.n or 0 for row in subgroup for arms, side in row.sides.items()}
        if sum(map(len, sizes)) == len(compared):
            yield Place("N", words), f"{sum(sizes.values()):,}"
    if counts[0].n_clusters_analysed is not None:
        yield Place("", "Clusters"), f"{sum(each.n_clusters_analysed or 0 for each in counts):,}"


def _legend(rows: list[Named], beneath: Sequence[Beneath], stars: bool) -> Iterator[str]:
    what, *others = group(rows, "estimates")
    what = "of the kind that is named" if others else what
    levels = " or ".join(map(level, group(rows, "about.alpha")))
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
    for key in dict.fromkeys(key for row in rows for key in row.effect.intervals):
        yield _INTERVALS[key][1].format(levels)
    if any(not math.isnan(row.pvalue("pvalue_joint")) for row in rows):
        yield "A joint p-value tests all of an outcome's contrasts together."
    if any(math.isnan(row.effect.se) for row in rows):
        yield f"Where the data allow no figure, it is marked {MISSING}, and no test counts it."


def _adjustments_note(parts: Iterable[str]) -> str:
    meanings = listing(f"{_PVALUES[part]} {_ADJUSTED[part]}" for part in parts)
    return f"Adjusted over the estimates of one analysis: {meanings}."


def multiplicity_grid(fit: Any, labels: Words = None) -> Grid | None:
    """Lay out each estimate's p-value beside its adjustments, if there are several."""
    rows = name_effects({"": fit}, labels)
    rows = [row for row in rows if row.is_main and not math.isnan(row.pvalue())]
    if len(rows) < 2:
        return None
    parts = [part for part in _PVALUES if not math.isnan(rows[0].pvalue(part))]
    cells = (tuple(pvalue_text(row.pvalue(part)) for part in parts) for row in rows)
    lines = list(map(Line, effect_names(rows), cells))
    return Grid([(_PVALUES[part],) for part in parts], lines, [_adjustments_note(parts[1:])])


def flow_grid(fit: Any, labels: Words = None) -> Grid:
    """Lay out CONSORT's counts by arm: assigned, lost and analysed."""
    about, names = fit.description_, names_of(fit.description_, labels)
    # Outcomes that lost the same numbers are counted once.
    alike: dict[tuple[ArmCount, ...], list[str]] = {}
    for outcome, counts in group(arm_counts(fit), "outcome").items():
        by_arm = {each.arm: each._replace(outcome=None) for each in counts}
        alike.setdefault(tuple(by_arm[arm] for arm in about.arms), []).append(names(outcome))
    assigned = {"Assigned": "n_assigned", "Clusters assigned": "n_clusters_assigned"}
    lines = list(_count_lines(next(iter(alike)), assigned))
    for in_order, outcomes in alike.items():
        lines.append(Line(listing(outcomes)))
        lines += (line._replace(is_indented=True) for line in _count_lines(in_order, _FATES))
    notes = ["Numbers by arm, for a CONSORT flow diagram. A unit is lost if it lacks the outcome."]
    if about.n_added:
        notes.append(f"Among the lost are {count(about.n_added, 'unit')} absent from their strata.")
    if about.n_dropped:
        notes.append("Strata that lacked an arm were left out, and are not counted.")
    return Grid([(arm,) for arm in (*names.arms.values(), "All")], lines, notes)


def _count_lines(counts: Sequence[ArmCount], fields: dict[str, str]) -> Iterator[Line]:
    """Yield the counts by arm and in all. The lost are shown even if none, and with their share."""
    assigned = [each.n_assigned for each in counts]
    for label, field in fields.items():
        numbers = [getattr(each, field) or 0 for each in counts]
        if field == "n_lost":
            pairs = zip([*numbers, sum(numbers)], [*assigned, sum(assigned)], strict=True)
            yield Line(label, tuple(f"{n:,} ({percent(n / max(of, 1))})" for n, of in pairs))
        elif any(numbers) or field == "n_analysed":
            yield Line(label, tuple(f"{n:,}" for n in (*numbers, sum(numbers))))
