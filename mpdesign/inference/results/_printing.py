"""A result as it is printed, and as a notebook shows it: a line for each effect, and notes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ..._tables._grid import Grid, Line
from ..._tables._names import capital, listing
from ..._tables._numbers import bracketed, level, percent, pvalue_phrase, pvalue_text, rounded
from ..._utils._messages import count
from ._effect import Effect, Side
from ._methods import name_method, names_of, on_contrasts, on_losses, on_null, sentence, short
from ._named import Named, differing, group, join_words, name_effects

_MOST_LINES, _MOST_LINES_IN_NOTEBOOK, _MOST_NOTES = 20, 60, 12
_INTERVALS = {"ar": "Anderson-Rubin interval", "score": "Score interval"}


class Display:
    """A result that prints its `Grid`, in text and in a notebook."""

    def _grid(self) -> Grid:
        raise NotImplementedError

    def to_text(self) -> str:
        """Return the result as it is printed."""
        return _first_lines(self._grid(), _MOST_LINES).as_text()

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return _first_lines(self._grid(), _MOST_LINES_IN_NOTEBOOK).as_html()


def _first_lines(grid: Grid, most: int) -> Grid:
    if len(grid.lines) <= most:
        return grid
    return replace(grid, lines=[*grid.lines[:most], Line(_more(len(grid.lines) - most))])


def _first_notes(notes: list[str]) -> list[str]:
    if len(notes) <= _MOST_NOTES:
        return notes
    return [*notes[:_MOST_NOTES], _more(len(notes) - _MOST_NOTES)]


def _more(number: int) -> str:
    return f"... and {number:,} more in the summary."


def fit_grid(fit: Any, noun: str = "Effect") -> Grid:
    """List a fit's effects, with the arms' own figures, the method and any further tests."""
    rows, about = name_effects({"": fit}), fit.description_
    main = [row for row in rows if row.is_main]
    headings = ["Estimate", "Std. error", f"{level(about.alpha)} interval", "p-value"]
    if len(main) > 1:
        headings.append("Holm p-value")

    notes = [_sample(main[0].effect)] if len(main) == 1 and main[0].effect.n_units else []
    notes += _arms(main)
    if known := [row for row, *_ in group(main, "effect.outcome").values() if row.icc]:
        figures = (
            row.icc + (f" ({row.outcome})" if differing(main, "outcome") else "") for row in known
        )
        notes.append(f"Intracluster correlation: {listing(figures)}.")
    with_error = [row for row in rows if not math.isnan(row.effect.se)]
    methods = dict.fromkeys(name_method(about, row.effect) for row in with_error or rows)
    notes += [f"Method: {method}." for method in methods if method]
    points = *on_contrasts(about, names_of(about)), *on_losses(about), *on_null(about)
    notes += [*map(sentence, short(points)), *_tests(main), *_intervals(rows), *fit._remarks()]

    title = f"{noun} on {rows[0].outcome}: {rows[0].scale.one.format(about.measure.plural)}"
    if differing(rows, "outcome"):
        title = f"{noun}s: {rows[0].estimates}"
    return list_effects(rows, headings, map(_cells, rows), notes, title)


def list_effects(
    rows: list[Named], headings: list[str], cells: Iterable[tuple], notes: list[str], title: str
) -> Grid:
    """Give each effect a line, named by what tells it apart. A shared contrast heads them."""
    parts = differing(rows, "outcome", "kind", "contrast", "subgroup") or ["contrast"]
    lines = [
        Line(join_words(row, parts), figures[: len(headings)])
        for row, figures in zip(rows, cells, strict=True)
    ]
    stub = "" if "contrast" in parts else rows[0].contrast
    return Grid([(heading,) for heading in headings], lines, notes, stub, title, "right")


def _cells(row: Named) -> tuple[str, ...]:
    effect = row.effect
    return (
        rounded(effect.estimate, row.error),
        rounded(effect.se, row.error),
        bracketed(*row.interval, row.error),
        pvalue_text(row.pvalue()),
        pvalue_text(row.pvalue("pvalue_holm")),
    )


def _sample(effect: Effect) -> str:
    sample = count(effect.n_units, "unit")
    if effect.n_clusters:
        sample += f" in {count(effect.n_clusters, 'cluster')}"
    if effect.n_observed < effect.n_units:
        sample = f"{effect.n_observed:,} analysed of {sample}"
    if effect.n_strata > 1:
        sample += f", {count(effect.n_strata, 'stratum', 'strata')}"
    if not math.isnan(effect.df):
        sample += f", {round(effect.df, 1):,g} degrees of freedom"
    return f"{sample}."


def _alike(rows: list[Named], *parts: str) -> Iterator[tuple[str, list[Named]]]:
    """Yield the rows that agree on these parts, with a bracket that tells them from the others."""
    shown = differing(rows, *parts)
    for alike in group(rows, "effect.outcome", *parts).values():
        yield f" ({join_words(alike[0], shown)})" if shown else "", alike


def _arms(rows: list[Named]) -> list[str]:
    """Give each arm's value and losses once, however many contrasts it is in."""
    values, losses = [], []
    parts = differing(rows, "outcome", "subgroup")
    for alike in group(rows, "effect.outcome", "subgroup", "kind").values():
        where = f" ({join_words(alike[0], parts)})" if parts else ""
        sides: dict[str, tuple[Side, Named]] = {}
        for row in alike:
            for name, side in zip(row.arms, row.sides.values(), strict=True):
                sides.setdefault(name, (side, row))
        figures = [
            f"{name} {_value(side, row)}"
            for name, (side, row) in sides.items()
            if side.tally or not math.isnan(side.value)
        ]
        if figures:
            tallied = (row.show(side)[0] for side, row in sides.values() if side.tally)
            what = capital(next(tallied, alike[0].measure.plural))
            values.append(f"{what}{where}: {', '.join(figures)}.")
        if any(side.attrition > 0 for side, _ in sides.values()) and alike[0].kind == rows[0].kind:
            whom = {"treated": "the treated", "control": "the controls"}
            rates = [
                f"{percent(side.attrition)} of {whom.get(name, name)}"
                for name, (side, _) in sides.items()
            ]
            losses.append(f"Attrition{where}: {', '.join(rates)}.")
    return _first_notes(values) + _first_notes(losses)


def _value(side: Side, row: Named) -> str:
    if side.tally:
        return row.show(side)[1]
    has_spread = row.about.measure._is_mean and not math.isnan(side.sd)
    spread = f"SD {row.in_units(side.sd)}, " if has_spread else ""
    return f"{row.in_units(side.value)} ({spread}n = {side.n:,})"


def _tests(rows: list[Named]) -> Iterator[str]:
    for test, words, within in [
        ("pvalue_interaction", "The same effect in all subgroups", "contrast"),
        ("pvalue_joint", "No effect in any contrast", "subgroup"),
    ]:
        notes = []
        for which, alike in _alike(rows, "outcome", "kind", within):
            if tested := [row for row in alike if not math.isnan(row.pvalue(test))]:
                some = f" with a standard error ({len(tested)} of {len(alike)})"
                among = some if len(tested) < len(alike) else ""
                notes.append(f"{words}{among}{which}: {pvalue_phrase(tested[0].pvalue(test))}.")
        yield from _first_notes(notes)


def _intervals(rows: list[Named]) -> list[str]:
    notes, scored = [], []
    for which, (row, *_) in _alike(rows, "outcome", "kind", "contrast", "subgroup"):
        scored += [which] if row.is_scored else []
        for key, ends in row.effect.intervals.items():
            if ends != row.interval:
                notes.append(f"{_INTERVALS.get(key, key)}{which}: {bracketed(*ends, row.error)}.")
    if scored:
        which = "" if len(scored) == len(rows) else f" ({'; '.join(each[2:-1] for each in scored)})"
        notes.append(f"The interval and p-value{which} are a score test's, for few events.")
    return _first_notes(notes)
