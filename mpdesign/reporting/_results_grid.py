"""Estimates as a paper shows them: a column for each outcome, or a row."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Literal

from .._tables import _numbers as fmt
from .._tables._grid import Figures, Grid, Line, Place, join_columns
from .._tables._names import Words, capital, listing
from ..inference.results import _named as named
from ..inference.results._named import Named, differing, group, join_words
from ..inference.trial._who_counts import ArmCount
from ._methods_text import method_notes
from ._subjects import arm_counts

Beneath = Literal["se", "interval", "pvalue", "pvalue_holm", "pvalue_stepdown", "qvalue"]

_INTERVALS = {"ar": "AR", "score": "score"}
_INTERVAL_NOTES = {
    "ar": "AR is Anderson and Rubin's {} interval, which holds even if take-up is weak.",
    "score": "A score interval ({}) and its p-value allow for an outcome with few events.",
}
PVALUES = {"pvalue": "p", "pvalue_holm": "Holm p", "pvalue_stepdown": "step-down p", "qvalue": "q"}
_ADJUSTED = {
    "pvalue_holm": "(family-wise error)",
    "pvalue_stepdown": "(Romano and Wolf's, which also allows for correlation)",
    "qvalue": "(the sharpened false discovery rate)",
}
_RANDOMIZATION = "RI p"
_ICC = "Intracluster correlation"
_STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class Results:
    """The estimates of one table, and what is to stand beside each, as in `format_table`."""

    rows: list[Named]
    fits: dict[str, Any]  # by the names that the note gives them
    labels: Words = None
    beneath: Sequence[Beneath] | None = None
    stars: bool = False
    # The p-values of any randomization tests, by their estimates' `identity`, and those in words.
    tested: dict[tuple, float] = field(default_factory=dict)
    tests: Sequence[str] = ()

    def in_columns(self) -> Grid:
        """Give each outcome and analysis a column, as economics journals do."""
        beneath = self.beneath
        if beneath is None:
            beneath = ["interval" if any(row.scale.link_name for row in self.rows) else "se"]
        panels = {name: _columns_of(rows) for name, rows in group(self.rows, "panel").items()}
        keys = list(dict.fromkeys(key for columns in panels.values() for key in columns))
        # Panels that share no column would stand on a diagonal, so each heads its own.
        is_apart = len(panels) > 1 and len(keys) == sum(map(len, panels.values()))
        width = max(map(len, panels.values())) if is_apart else len(keys)
        lines: list[Line] = []
        for name, found in panels.items():
            columns = list(found.values()) if is_apart else [found.get(key, []) for key in keys]
            columns += [[]] * (width - len(columns))
            lines += [Line(name, has_rule_above=bool(lines))] if name else []
            if is_apart:
                names = [", ".join(filter(None, key[:2])) for key in found] + [""] * width
                lines.append(Line("", tuple(names[:width]), is_text=True))
            lines += self._panel(columns, beneath)
        numbers = tuple(f"({k})" for k in range(1, width + 1)) if width > 1 or is_apart else ()
        depth = 2 if any(row.analysis for row in self.rows) else 1
        interval = f"{self._levels} confidence intervals in brackets"
        words = {"se": "standard errors in parentheses", "interval": interval}
        shown = " and ".join(words[part] for part in beneath if part in words)
        notes = [f"Estimates are {self._what}{f', with {shown}' if shown else ''}."]
        notes += self._notes(lines, "the control")
        if is_apart:
            return Grid([(number,) for number in numbers], lines, notes)
        return Grid([key[:depth] for key in keys], lines, notes, numbers=numbers)

    def _panel(self, columns: list[list[Named]], beneath: Sequence[Beneath]) -> list[Line]:
        has_subgroups = any(row.about.by is not None for column in columns for row in column)
        body = [dict(self._estimates(rows, beneath, has_subgroups)) for rows in columns]
        controls = [dict(_control(rows, has_subgroups)) for rows in columns]
        sizes = [dict(self._foot(rows, has_subgroups)) if rows else {} for rows in columns]
        first, *foot = *join_columns(controls), *join_columns(sizes)
        is_whole = not self.rows[0].panel  # between panels, a rule means the next one
        return [*join_columns(body), first._replace(has_rule_above=is_whole), *foot]

    def _estimates(self, rows: list[Named], beneath: Sequence[str], has_subgroups: bool) -> Figures:
        for row in rows:
            effect, place = row.effect, _place(row, has_subgroups)
            yield place, fmt.rounded(effect.estimate, row.error, row.digits) + self._stars(row)
            for part in [] if math.isnan(effect.estimate) else beneath:
                if part == "se":
                    text = f"({fmt.rounded(effect.se, row.error, row.digits)})"
                elif part == "interval":
                    text = fmt.bracketed(*row.interval, row.error, row.digits)
                else:
                    text = fmt.pvalue_phrase(row.pvalue(part), PVALUES[part])
                yield place._replace(part=part), text
            if (pvalue := self.tested.get(row.identity)) is not None:
                yield place._replace(part="test"), fmt.pvalue_phrase(pvalue, _RANDOMIZATION)
            for key, ends in effect.intervals.items():
                text = f"{_INTERVALS[key]} {fmt.bracketed(*ends, row.error, row.digits)}"
                # The table's own interval, if it is this one, is replaced and so gets its name.
                is_own = "interval" in beneath and ends == row.interval
                yield place._replace(part="interval" if is_own else key), text
        yield from _further(rows, has_subgroups)

    def _foot(self, rows: list[Named], has_subgroups: bool) -> Figures:
        yield from _sizes(rows, has_subgroups)
        # Where analyses differ in one of these, the foot of the table says so.
        for label, path in {"Scale": "scale.name", "Measure": "about.measure.plural"}.items():
            if len(group(self.rows, path)) > 1:
                yield Place("", label), capital(attrgetter(path)(rows[0]))

    def in_rows(self) -> Grid:
        """Give each estimate a row, with the arms' own results, as medical journals do."""
        rows = self.rows
        arms, shown = arm_headings(rows)
        result = capital(shown[0]) if len(shown) == 1 else "Result"
        scales = group(rows, "scale.name")
        effect = f"{next(iter(scales)) if len(scales) == 1 else 'Effect'} ({self._levels} CI)"
        figures: dict[tuple, dict] = {}
        for row in rows:
            figures[row.identity] = cells = {}
            for arm, side in zip(arms, row.sides.values(), strict=False):
                # A cell that the measure has filled from its tally holds its own count.
                cells[arm, "N"] = "" if side.tally or side.n is None else f"{side.n:,}"
                cells[arm, result] = row.show(side)[1]
            cells |= {("", name): text for name, text in self._effect_cells(row, effect)}
        # The first of the rows may be a pooled one, which has no arms.
        keys = [(arm, part) for arm in arms for part in ("N", result)]
        keys += [key for cells in figures.values() for key in cells]
        keys = [key for key in dict.fromkeys(keys) if any(c.get(key) for c in figures.values())]
        lines: list[Line] = []
        for name, panel in group(rows, "panel").items():
            lines += [Line(name, has_rule_above=bool(lines))] if name else []
            for label, is_indented, cells in _entries(panel, figures, ("", effect)):
                texts = tuple(cells.get(key, "") for key in keys if cells)
                lines.append(Line(label, texts, is_indented))
        notes = [f"Effects are {self._what}.", *_on_arms(rows, shown)]
        notes += self._notes(lines, "an arm's own")
        return Grid(keys if shown else [key[1:] for key in keys], lines, notes)

    def _effect_cells(self, row: Named, heading: str) -> Iterator[tuple[str, str]]:
        yield heading, _effect_cell(row, *row.interval)
        if "se" in (self.beneath or ()):
            factor, scale, unit = _units(row)
            yield "SE", fmt.rounded(factor * row.effect.se, scale, row.digits) + unit
        yield "p", fmt.pvalue_text(row.pvalue()) + self._stars(row)
        for part in self.beneath or ():
            if part in _ADJUSTED:
                yield PVALUES[part], fmt.pvalue_text(row.pvalue(part))
        if row.identity in self.tested:
            yield _RANDOMIZATION, fmt.pvalue_text(self.tested[row.identity])
        yield "ICC", row.icc if row.about.by is None else ""

    def _stars(self, row: Named) -> str:
        return "".join("*" for bound in _STARS if self.stars and row.pvalue() < bound)

    @property
    def _what(self) -> str:
        what, *others = group(self.rows, "estimates")
        return "of the kind that is named" if others else what

    @property
    def _levels(self) -> str:
        return " or ".join(map(fmt.level, group(self.rows, "about.alpha")))

    def _notes(self, lines: list[Line], whose: str) -> Iterator[str]:
        if self.stars:
            yield "* p < 0.1, ** p < 0.05, *** p < 0.01."
        if adjusted := [part for part in self.beneath or () if part in _ADJUSTED]:
            yield adjustments_note(adjusted)
        if self.tests:
            yield f"{_RANDOMIZATION} is from a randomization test {' or '.join(self.tests)}."
        for key in dict.fromkeys(key for row in self.rows for key in row.effect.intervals):
            yield _INTERVAL_NOTES[key].format(self._levels)
        if any(named.JOINT in line.label for line in lines):
            yield "A joint p-value tests all of an outcome's contrasts together."
        if any(math.isnan(row.effect.se) for row in self.rows):
            mark = fmt.MISSING
            yield f"Where the data allow no figure, it is marked {mark}, and no test counts it."
        yield from method_notes(self.fits, self.labels, whose)


def _columns_of(rows: list[Named]) -> dict[tuple, list[Named]]:
    """Sort rows by their outcome's words and their analysis. A count keeps like words apart."""
    columns: dict[tuple, list[Named]] = {}
    for analyses in group(rows, "effect.outcome").values():
        for name, column in group(analyses, "analysis").items():
            heading = column[0].outcome, name
            columns[(*heading, sum(key[:2] == heading for key in columns))] = column
    return columns


def arm_headings(rows: list[Named]) -> tuple[list[str], list[str]]:
    """Name the contrasts' two sides, by their arms if all rows agree, and what the sides show."""
    found = [{row.arms[k] for row in rows if row.sides} for k in (0, 1)]
    usual = zip(found, ("Arm", "Comparator"), strict=True)
    shown = dict.fromkeys(row.show(side)[0] for row in rows for side in row.sides.values())
    return [names.pop() if len(names) == 1 else other for names, other in usual], list(shown)


def _units(row: Named) -> tuple[float, float, str]:
    """Return an effect's factor, scale and unit. Beside percentages, a difference is in points."""
    if row.is_share and not row.scale.link_name:
        return 100, min(1000 * row.error, 10), " pp"
    return 1, row.error, ""


def _effect_cell(row: Named, low: float, high: float) -> str:
    factor, scale, unit = _units(row)
    value = factor * row.effect.estimate
    return fmt.with_interval(value, factor * low, factor * high, scale, row.digits, unit)


def _entries(
    rows: list[Named], figures: dict[tuple, dict], effect: tuple
) -> Iterator[tuple[str, bool, dict]]:
    """Yield each line's label, whether it is indented, and its cells by their headings."""
    has_subgroups = any(row.about.by is not None for row in rows)
    for found in group(rows, "effect.outcome", "is_sum").values():
        parts = differing(rows, "kind", "contrast")
        if "contrast" not in parts and found[0].is_sum:  # which has its name
            parts.append("contrast")
        # A fit by subgroups needs no name to stand beneath that of the whole sample.
        if len(group(found, "kind", "contrast", "subgroup")) < len(found):
            parts.insert(0, "analysis")
        if len(group(rows, "estimates")) > 1:
            parts.append("estimates")
        is_headed = bool(parts) and not has_subgroups
        if is_headed:
            yield found[0].outcome, False, {}
        for alike in group(found, "outcome", *parts).values():
            label = join_words(alike[0], parts if is_headed else ["outcome", *parts])
            alike.sort(key=lambda row: row.about.by is not None)
            if alike[0].about.by is not None:
                yield label, False, {}
            for same_fit in group(alike, "analysis").values():
                for row in same_fit:
                    is_part = row.about.by is not None
                    words = row.subgroup if is_part else label
                    yield words, is_headed or is_part, figures[row.identity]
                    yield from (("", False, {effect: text}) for text in _more_on(row))
                yield from _tested(same_fit, "pvalue_interaction", named.INTERACTION)
        if is_headed:
            main = [row for row in found if row.is_main]
            told = [part for part in parts if part in ("analysis", *differing(main, "kind"))]
            for same_fit in group(main, "analysis", "kind").values():
                label = ", ".join([named.JOINT, *(getattr(same_fit[0], part) for part in told)])
                yield from _tested(same_fit, "pvalue_joint", label)


def _tested(rows: list[Named], test: str, label: str) -> Iterator[tuple[str, bool, dict]]:
    """Yield the line of a test that spans these rows, if one was made."""
    if made := [row.pvalue(test) for row in rows if not math.isnan(row.pvalue(test))]:
        yield label, True, {("", "p"): fmt.pvalue_text(made[0])}


def _more_on(row: Named) -> Iterator[str]:
    for key, ends in row.effect.intervals.items():
        interval = f"({_effect_cell(row, *ends).partition('(')[2]}"
        yield f"{_INTERVALS[key]} {'interval' if ends == row.interval else interval}"
    if row.is_main and (stage := row.effect.first_stage):
        yield f"take-up {fmt.rounded(100 * stage.estimate, 10)} pp, F = {fmt.rounded(stage.f, 10)}"


def _on_arms(rows: list[Named], shown: list[str]) -> Iterator[str]:
    """Say what the arms' cells hold, and how many clusters they come from."""
    if len(shown) > 1:
        yield f"Results are {' or '.join(shown)}."
    if any(_units(row)[2] or row.effect.first_stage for row in rows):
        yield "pp: percentage points."
    shares = [(row, side) for row in rows if row.is_share for side in row.sides.values()]
    if any(fmt.percent(side.value) not in row.show(side)[1] for row, side in shares):
        yield "The effects weight the strata by their size, and the arms' percentages do not."
    analyses = group(rows, "panel", "analysis", "effect.outcome").values()
    clusters = {sum(each.n_clusters_analysed or 0 for each in _counts(own)) for own in analyses}
    if shown and (clusters := clusters - {0}):
        ends = dict.fromkeys(f"{end(clusters):,}" for end in (min, max))
        yield f"N counts the members of {' to '.join(ends)} clusters."
    if any(row.icc and row.about.by is None for row in rows):
        yield f"ICC: {_ICC.lower()}."


def _place(row: Named, has_subgroups: bool) -> Place:
    kind = capital(row.kind)
    if has_subgroups:
        return Place(", ".join(filter(None, [kind, row.contrast])), row.subgroup)
    return Place(kind, row.contrast)


def _further(rows: list[Named], has_subgroups: bool) -> Figures:
    """Yield the tests that span several estimates, and the first stage."""
    for row in rows:
        if not math.isnan(pvalue := row.pvalue("pvalue_interaction")):
            section = _place(row, has_subgroups).section
            yield Place(section, named.INTERACTION), fmt.pvalue_text(pvalue)
        if not math.isnan(pvalue := row.pvalue("pvalue_joint")):
            yield _place(row._replace(contrast=named.JOINT), has_subgroups), fmt.pvalue_text(pvalue)
    for row in rows:
        if row.is_main and (stage := row.effect.first_stage):
            place = _place(row._replace(kind="effect on take-up"), has_subgroups)
            error = abs(stage.estimate) / math.sqrt(stage.f)
            yield place, fmt.rounded(stage.estimate, error, row.digits)
            yield place._replace(part="se"), f"({fmt.rounded(error, error, row.digits)})"
            yield place._replace(part="f"), f"F = {fmt.rounded(stage.f, 10)}"


def _footer(label: str, subgroup: str, has_subgroups: bool) -> Place:
    return Place(label, subgroup) if has_subgroups else Place("", label)


def _control(rows: list[Named], has_subgroups: bool) -> Figures:
    for row in rows:
        about = row.about
        if (side := row.sides.get(about.arms[:1])) is None:
            continue
        if not math.isnan(side.value):
            place = _footer(f"Control {row.measure.name}", row.subgroup, has_subgroups)
            yield place, row.in_units(side.value)
            has_spread = about.measure._is_mean and not row.is_share
            if has_spread and not has_subgroups and not math.isnan(side.sd):
                yield Place("", "Control SD"), row.in_units(side.sd)
        elif side.tally and about.measure._own_scale:
            words, cell = row.show(side)
            yield _footer(f"Control {words}", row.subgroup, has_subgroups), cell


def _counts(rows: list[Named]) -> list[ArmCount]:
    """Return the counts of the arms that one fit compares for one outcome."""
    compared = {arm for row in rows for arm in row.effect.weights}
    counts = group(arm_counts(rows[0].fit), "outcome").get(rows[0].effect.outcome, [])
    return [each for each in counts if each.arm in compared]


def _sizes(rows: list[Named], has_subgroups: bool) -> Figures:
    if not (counts := _counts(rows)):  # sums of effects, and fits of version 0.1, keep no arms
        for row in rows:
            label = "N" if len(group(rows, "effect.n_observed")) == 1 else f"N, {row.contrast}"
            yield _footer(label, named.OVERALL, has_subgroups), f"{row.effect.n_observed:,}"
        return
    yield _footer("N", named.OVERALL, has_subgroups), f"{sum(each.n_analysed for each in counts):,}"
    for words, subgroup in group(rows if rows[0].about.by is not None else [], "subgroup").items():
        # Contrasts share arms, and each arm must count once. Version 0.2 kept only the sides.
        sizes = {(each.arm,): each.n_analysed for row in subgroup for each in row.effect.counts}
        sizes = sizes or {arms: side.n or 0 for row in subgroup for arms, side in row.sides.items()}
        if sum(map(len, sizes)) == len(counts):
            yield Place("N", words), f"{sum(sizes.values()):,}"
    if counts[0].n_clusters_analysed is not None:
        yield Place("", "Clusters"), f"{sum(each.n_clusters_analysed or 0 for each in counts):,}"
        if rows[0].icc:
            yield Place("", _ICC), rows[0].icc


def adjustments_note(parts: Iterable[str]) -> str:
    meanings = listing(f"{PVALUES[part]} {_ADJUSTED[part]}" for part in parts)
    return f"Adjusted over the estimates of one analysis: {meanings}."
