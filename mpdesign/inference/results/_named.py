"""Effects with the words by which every print, table and plot names them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from ..._tables._names import Names, Words, told_apart
from ..._tables._numbers import MISSING, finest, never_zero, rounded
from ...measures._measure import Measure
from ...measures._scales import SCALES, Scale
from ._description import Description
from ._effect import Effect, Side
from ._methods import names_of

Item = TypeVar("Item")
OVERALL, INTERACTION, JOINT = "Overall", "Interaction p-value", "Joint p-value"


class Named(NamedTuple):
    """An effect in words, with the standard error by which its outcome's figures are rounded."""

    effect: Effect
    fit: Any
    about: Description  # the fit's
    position: int  # among the effects of `fit`
    analysis: str
    outcome: str
    kind: str  # empty unless a table holds several kinds of effect, or the measure is several
    contrast: str
    subgroup: str
    arms: tuple[str, ...] = ()  # the names of the two `sides`
    error: float = 0.0
    digits: int | None = None  # the user's decimal places, which prevail over the error's
    panel: str = ""

    def key(self, part: str) -> Any:
        """Return what tells one of the named parts from another. Outcomes may share their words."""
        return self.effect.outcome if part == "outcome" else getattr(self, part)

    def pvalue(self, name: str = "pvalue") -> float:
        """Return one of the summary's p-values, or NaN if the fit has none of that name."""
        found = self.fit._pvalues(name)
        return math.nan if found is None else found[self.position]

    @property
    def identity(self) -> tuple:
        """What tells this row of a table from all the others."""
        return self.panel, self.analysis, self.position

    @property
    def interval(self) -> tuple[float, float]:
        return self.fit._interval(self.effect)

    @property
    def measure(self) -> Measure:
        """What this effect compares: of a measure that is several, its own one."""
        return self.about.measure._levels().get(self.effect.level, self.about.measure)

    @property
    def scale(self) -> Scale:
        return SCALES[self.about.scale]

    @property
    def estimates(self) -> str:
        """What such estimates are, as in "ratios of means"."""
        return self.scale.several.format(self.about.measure.plural)

    @property
    def is_main(self) -> bool:
        """Whether this is the kind of effect that was asked for."""
        return self.about.is_main(self.effect)

    @property
    def is_plain(self) -> bool:
        """Whether this compares the arms' values themselves."""
        return self.effect.kind == self.about.measure._kinds[-1]

    @property
    def sides(self) -> dict[tuple, Side]:
        """The figures, if known, of the arms that the contrast adds, and of those it subtracts."""
        weights, sides = self.effect.weights, {1: self.effect.treated, -1: self.effect.control}
        return {
            tuple(arm for arm in weights if sign * weights[arm] > 0): side
            for sign, side in sides.items()
            if side and weights  # version 0.1 kept no weights on named arms
        }

    @property
    def is_sum(self) -> bool:
        """Whether this weighs other effects, and no arms."""
        return not self.effect.weights

    @property
    def is_share(self) -> bool:
        """Whether the arms' values are the shares of a yes-or-no outcome."""
        return self.about.measure._is_mean and bool((self.effect.control or Side()).tally)

    @property
    def icc(self) -> str:
        """The outcome's intracluster correlation in the whole trial, or nothing."""
        icc = self.about.icc.get(self.effect.outcome, math.nan)
        return "" if math.isnan(icc) else rounded(icc, 0.1)

    def in_units(self, value: float) -> str:
        """Write a figure in the outcome's units. On any scale, round it as for a difference."""
        control = self.effect.control
        scale = self.error * (control.value if control and self.scale.link_name else 1)
        return (never_zero if self.is_share else rounded)(value, scale, self.digits)

    def show(self, side: Side) -> tuple[str, str]:
        """Return what an arm's cell holds, in words, and that cell. The measure chooses both."""
        about = self.about
        is_weighted = about.sample_weight is not None or about.cluster_weights == "equal"
        words, cell = about.measure._show(side, self.in_units, is_weighted)
        return words, MISSING if math.isnan(side.value) and not side.tally else cell


def name_effects(fits: Mapping[str, Any], labels: Words = None) -> list[Named]:
    """Name the effects of fits that are shown together, with contrasts in the arms' order."""
    descriptions = [fit.description_ for fit in fits.values()]
    # A ratio is no difference, and one word must serve a row that both share.
    sign = "vs" if any(SCALES[about.scale].link_name for about in descriptions) else "-"
    # Beside a derived effect, the plain contrast of any analysis gets the name that it has there.
    plain = next((d.measure._kinds[-1] for d in descriptions if len(d.measure._kinds) > 1), "")
    has_levels = any(fit._effects[0].level for fit in fits.values())
    named: list[Named] = []
    for analysis, fit in fits.items():
        about, names = fit.description_, names_of(fit.description_, labels)
        contrasts = names.contrasts({each.contrast: each.weights for each in fit._effects}, sign)
        contrasts = told_apart(contrasts, "contrast", [INTERACTION, JOINT])
        subgroups, levels = _name_subgroups(fit._effects, about, names), about.measure._levels()
        rows, order = [], list(contrasts)
        for position, effect in enumerate(fit._effects):
            kind = plain if effect.kind == about.measure._kinds[-1] else about.measure._derived
            if effect.level or (has_levels and not kind):
                kind = levels.get(effect.level, about.measure).name
            where = contrasts[effect.contrast], subgroups[effect.subgroup]
            row = Named(effect, fit, about, position, analysis, names(effect.outcome), kind, *where)
            arms = (" and ".join(names.arms[arm] for arm in side) for side in row.sides)
            rows.append(row._replace(arms=tuple(arms)))
        for alike in map(_harmonised, group(rows, "effect.outcome").values()):
            named += sorted(alike, key=lambda row: order.index(row.effect.contrast))
    return named


def _harmonised(rows: list[Named]) -> Iterator[Named]:
    """Give one outcome's rows the same rounding, and events only if all of them have events."""
    # Without events there is no error, but there is a score interval.
    scored = (row.effect.intervals.get("score", (0, 0)) for row in rows)
    error = finest([row.effect.se for row in rows]) or finest([(b - a) / 4 for a, b in scored])
    # A count may happen to be 0 or 1 in one arm or subgroup, and is still no event.
    is_count = any(side.tally == {} for row in rows for side in row.sides.values())
    for row in rows:
        if is_count and row.sides:
            treated, control = (side._replace(tally=None) for side in row.sides.values())
            row = row._replace(effect=replace(row.effect, treated=treated, control=control))
        yield row._replace(error=error)


def _name_subgroups(effects: list[Effect], about: Description, names: Names) -> dict[Any, str]:
    if about.by is None:
        return {None: OVERALL}
    column = about.by[0] if about.by else "subgroup"
    words = {e.subgroup: names.level(column, e.subgroup, alone=not about.by) for e in effects}
    return told_apart(words, "subgroup", [OVERALL, INTERACTION, JOINT])


def differing(rows: Sequence[Named], *parts: str) -> list[str]:
    """Return those of the rows' parts that differ."""
    return [part for part in parts if len({row.key(part) for row in rows}) > 1]


def effect_names(rows: Sequence[Named]) -> list[str]:
    """Name each effect by its outcome, and by whatever else tells it apart."""
    parts = ["outcome", *differing(rows, "kind", "contrast", "subgroup")]
    return [join_words(row, parts) for row in rows]


def join_words(row: Named, parts: Iterable[str]) -> str:
    return ", ".join(getattr(row, part) for part in parts)


def group(items: Iterable[Item], *paths: str) -> dict[Any, list[Item]]:
    """Sort items by these attributes, in the order in which their values first come."""
    groups: dict[Any, list[Item]] = {}
    for item in items:
        groups.setdefault(attrgetter(*paths)(item), []).append(item)
    return groups
