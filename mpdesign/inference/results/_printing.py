"""A result as it is printed, and as a notebook shows it: a line for each effect, and notes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ..._tables._grid import Grid, Line
from ..._tables._names import capital, listing
from ..._tables._numbers import bracketed, level, percent, pvalue_phrase, pvalue_text, rounded
from ..._utils._messages import count
from ._effect import Effect, Side
from ._methods import name_method, names_of, on_contrasts, on_incomplete, on_null, sentence, short
from ._named import Named, differing, group, join_words, name_effects

_MOST_LINES, _MOST_LINES_IN_NOTEBOOK, _MOST_NOTES = 20, 60, 12
_INTERVALS = {"ar": "Anderson-Rubin interval", "score": "Score interval"}
_WHOM = {"treated": "the treated", "control": "the controls"}


class Display:
    """A result that prints its `Grid`, in text and in a notebook."""

    def _grid(self) -> Grid:
        raise NotImplementedError

    def to_text(self) -> str:
        """Return the result as it is printed."""
        return self._first_lines(_MOST_LINES).as_text()

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self._first_lines(_MOST_LINES_IN_NOTEBOOK).as_html()

    def _first_lines(self, most: int) -> Grid:
        grid = self._grid()
        return replace(grid, lines=_first(grid.lines, most, Line))


def _first(items: list, most: int = _MOST_NOTES, kind: type = str) -> list:
    """Cut a long list of notes or lines, and end it with one of their kind that says so."""
    more = kind(f"... and {len(items) - most:,} more in the summary.")
    return items if len(items) <= most else [*items[:most], more]


def fit_grid(fit: Any, noun: str) -> Grid:
    """List a fit's effects, with the arms' own figures, the method and any further tests."""
    rows, about = name_effects({"": fit}), fit.description_
    main = [row for row in rows if row.is_main]
    notes = [_sample(main[0].effect)] if len(main) == 1 and main[0].effect.n_units else []
    notes += _arms(main)
    if known := [row.icc + which for which, (row, *_) in _alike(main, "outcome") if row.icc]:
        notes.append(f"Intracluster correlation: {listing(known)}.")
    with_error = [row for row in rows if not math.isnan(row.effect.se)]
    methods = dict.fromkeys(name_method(about, row.effect) for row in with_error or rows)
    notes += [f"Method: {method}." for method in methods if method]
    clauses = short(on_contrasts(about, names_of(about)))
    clauses += [*on_incomplete([each.description_ for each in fit._fits()]), *short(on_null(about))]
    notes += [*map(sentence, clauses), *_tests(main), *_intervals(rows), *fit._remarks()]

    def cells(row: Named) -> tuple[str, ...]:
        estimate, se = (rounded(each, row.error) for each in (row.effect.estimate, row.effect.se))
        return estimate, se, bracketed(*row.interval, row.error)

    title = f"{noun} on {rows[0].outcome}: {rows[0].scale.one.format(about.measure.plural)}"
    if differing(rows, "outcome"):
        title = f"{noun}s: {rows[0].estimates}"
    headings = ["Estimate", "Std. error", f"{level(about.alpha)} interval"]
    return list_effects(rows, headings, cells, notes, title)


def list_effects(
    rows: list[Named], headings: list[str], cells: Callable, notes: list[str], title: str
) -> Grid:
    """Give each row its `cells` and p-values, named by what tells it apart from the others."""
    parts = differing(rows, "outcome", "kind", "contrast", "subgroup") or ["contrast"]
    tests = {"pvalue": "p-value"}
    if sum(row.is_main for row in rows) > 1:
        tests["pvalue_holm"] = "Holm p-value"
    figures = ((*cells(row), *map(pvalue_text, map(row.pvalue, tests))) for row in rows)
    lines = list(map(Line, (join_words(row, parts) for row in rows), figures))
    stub = "" if "contrast" in parts else rows[0].contrast
    return Grid([(h,) for h in (*headings, *tests.values())], lines, notes, stub, title, "right")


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
        if figures := [f"{name} {text}" for name in sides if (text := _value(*sides[name]))]:
            tallied = (row.show(side)[0] for side, row in sides.values() if side.tally)
            what = capital(next(tallied, alike[0].measure.plural))
            values.append(f"{what}{where}: {', '.join(figures)}.")
        lost = {name: side.attrition for name, (side, _) in sides.items()}
        if any(share > 0 for share in lost.values()) and alike[0].kind == rows[0].kind:
            rates = (f"{percent(share)} of {_WHOM.get(name, name)}" for name, share in lost.items())
            losses.append(f"Attrition{where}: {', '.join(rates)}.")
    return _first(values) + _first(losses)


def _value(side: Side, row: Named) -> str:
    if side.tally:
        return row.show(side)[1]
    has_spread = row.about.measure._is_mean and not math.isnan(side.sd)
    spread = f"SD {row.in_units(side.sd)}, " if has_spread else ""
    return "" if math.isnan(side.value) else f"{row.in_units(side.value)} ({spread}n = {side.n:,})"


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
        yield from _first(notes)


def _intervals(rows: list[Named]) -> list[str]:
    notes, scored = [], []
    for which, (row, *_) in _alike(rows, "outcome", "kind", "contrast", "subgroup"):
        for key, ends in row.effect.intervals.items():
            if ends != row.interval:
                notes.append(f"{_INTERVALS.get(key, key)}{which}: {bracketed(*ends, row.error)}.")
            elif key == "score":
                scored.append(which)
    if scored:
        which = "" if len(scored) == len(rows) else f" ({'; '.join(each[2:-1] for each in scored)})"
        notes.append(f"The interval and p-value{which} are a score test's, for few events.")
    return _first(notes)
