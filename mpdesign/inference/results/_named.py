"""Effects with the words by which every print, table and plot names them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from ..._tables._names import Names, Words, told_apart
from ..._tables._numbers import finest, rounded
from ...measures._scales import SCALES, Scale
from ._description import Description
from ._effect import Effect, Side
from ._methods import names_of

Item = TypeVar("Item")
OVERALL, INTERACTION, JOINT = "Overall", "Interaction p-value", "Joint p-value"


class Named(NamedTuple):
    """An effect in words, with the standard error by which its outcome's figures are rounded.

    `position` is the effect's among those of `fit`.
    `kind` is empty unless a table holds several kinds of effect.
    """

    effect: Effect
    fit: Any
    position: int
    analysis: str
    outcome: str
    kind: str
    contrast: str
    subgroup: str
    error: float

    def key(self, part: str) -> Any:
        """Return what tells one of the named parts from another. Outcomes may share their words."""
        return self.effect.outcome if part == "outcome" else getattr(self, part)

    def pvalue(self, name: str = "pvalue") -> float:
        """Return one of the summary's p-values, or NaN if the fit has none of that name."""
        found = self.fit._pvalues(name)
        return math.nan if found is None else found[self.position]

    @property
    def interval(self) -> tuple[float, float]:
        """The confidence interval."""
        return self.fit._interval(self.effect)

    @property
    def about(self) -> Description:
        """The fit's description."""
        return self.fit.description_

    @property
    def scale(self) -> Scale:
        """The scale on which the arms are compared."""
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
        return self.effect.kind == self.about.measure.kinds[-1]

    @property
    def sides(self) -> dict[tuple, Side]:
        """The figures, if known, of the arms that the contrast adds, and of those it subtracts."""
        weights, sides = self.effect.weights, {1: self.effect.treated, -1: self.effect.control}
        return {
            tuple(arm for arm in weights if sign * weights[arm] > 0): side
            for sign, side in sides.items()
            if side and weights  # version 0.1 kept no weights on named arms
        }

    def in_units(self, value: float) -> str:
        """Write a figure in the outcome's units. On any scale, round it as for a difference."""
        control = self.effect.control
        return rounded(
            value, self.error * (control.value if control and self.scale.link_name else 1)
        )


def name_effects(fits: Mapping[str, Any], labels: Words = None) -> list[Named]:
    """Name the effects of fits that are shown together, with contrasts in the arms' order."""
    descriptions = [fit.description_ for fit in fits.values()]
    # A ratio is no difference, and one word must serve a row that both share.
    sign = "vs" if any(SCALES[about.scale].link_name for about in descriptions) else "-"
    # Beside a derived effect, the plain contrast of any analysis gets the name that it has there.
    plain = next((d.measure.kinds[-1] for d in descriptions if len(d.measure.kinds) > 1), "")
    named: list[Named] = []
    for analysis, fit in fits.items():
        about, names = fit.description_, names_of(fit.description_, labels)
        contrasts = names.contrasts({each.contrast: each.weights for each in fit._effects}, sign)
        contrasts = told_apart(contrasts, "contrast", [INTERACTION, JOINT])
        subgroups, order = _name_subgroups(fit._effects, about, names), list(contrasts)
        rows = []
        for position, effect in enumerate(fit._effects):
            kind = plain if effect.kind == about.measure.kinds[-1] else about.measure.derived
            words = (
                names(effect.outcome),
                kind,
                contrasts[effect.contrast],
                subgroups[effect.subgroup],
            )
            rows.append(Named(effect, fit, position, analysis, *words, error=0.0))
        for alike in group(rows, "effect.outcome").values():
            error = finest([row.effect.se for row in alike])
            alike.sort(key=lambda row: order.index(row.effect.contrast))
            named += (row._replace(error=error) for row in alike)
    return named


def _name_subgroups(effects: list[Effect], about: Description, names: Names) -> dict[Any, str]:
    levels = [effect.subgroup for effect in effects]
    if about.by is None:
        return dict.fromkeys(levels, OVERALL)
    column = about.by[0] if about.by else "subgroup"
    words = {level: names.level(column, level, alone=not about.by) for level in levels}
    return told_apart(words, "subgroup", [OVERALL, INTERACTION, JOINT])


def differing(rows: Sequence[Named], *parts: str) -> list[str]:
    """Return those of the rows' parts that differ."""
    return [part for part in parts if len({row.key(part) for row in rows}) > 1]


def effect_names(rows: Sequence[Named]) -> list[str]:
    """Name each effect by its outcome, and by whatever else tells it apart."""
    parts = ["outcome", *differing(rows, "kind", "contrast", "subgroup")]
    return [join_words(row, parts) for row in rows]


def join_words(row: Named, parts: Iterable[str]) -> str:
    """Name an effect by these of its parts."""
    return ", ".join(getattr(row, part) for part in parts)


def group(items: Iterable[Item], *paths: str) -> dict[Any, list[Item]]:
    """Sort items by these attributes, in the order in which their values first come."""
    groups: dict[Any, list[Item]] = {}
    for item in items:
        groups.setdefault(attrgetter(*paths)(item), []).append(item)
    return groups
