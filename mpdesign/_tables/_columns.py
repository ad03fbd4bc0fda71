"""A table that is made column by column, where columns need not have the same rows."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from ._grid import Line


class Place(NamedTuple):
    """Where a figure stands. Columns that have figures for the same place share a line."""

    section: str
    label: str
    part: str = ""


Figures: TypeAlias = Iterator[tuple[Place, str]]


def join_columns(columns: list[dict[Place, str]]) -> Iterator[Line]:
    """Join the columns' figures into lines, in the order in which their places first come."""
    tree: dict[str, dict[str, dict[str, None]]] = {}
    for place in (place for column in columns for place in column):
        tree.setdefault(place.section, {}).setdefault(place.label, {})[place.part] = None
    for section, labelled in tree.items():
        if section:
            yield Line(section)
        for label, parts in labelled.items():
            for part in parts:
                cells = tuple(column.get(Place(section, label, part), "") for column in columns)
                yield Line("" if part else label, cells, is_indented=bool(section and not part))
