"""Ids as text, spelt the same whatever file they came from."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._utils._messages import count, first_few, notify, tally
from .._validation._labels import label_text
from ._contents import Column, ReadError
from ._numerals import PLAIN
from ._text import as_text, map_marked, matches, present, replace, to_arrow, to_floats, trim


def as_label(cells: pa.Array, decimal_comma: bool = False) -> pa.Array:
    """Write a column of labels as text, undoing a number format that the whole column has."""
    cells = as_text(cells)
    styled = present(cells) & ~matches(cells, r"-?\d+|.*[^-+\d.,e \x{a0}\x{202f}].*")
    if not styled.any():
        return cells
    # All or nothing: 12.0 beside 12.1 is a code of its own, not the number 12.
    group = r"[. \x{a0}\x{202f}]" if decimal_comma else r"[, \x{a0}\x{202f}]"
    whole = rf"-?(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)([.,]00?)?"
    if not matches(numbers := cells.filter(styled), whole).all():
        return cells
    return pc.replace_with_mask(cells, styled, replace(replace(numbers, "[.,]00?$"), group))


def check_ids(column: Column, may_repeat: bool) -> None:
    """Refuse ids that are absent or repeated, or that a spreadsheet has rounded."""
    # A dash stands for no id, as in a row that gives the columns' units of measurement.
    if (absent := ~present(column.cells) | matches(column.cells, r"[-\x{2013}\x{2014}]+")).any():
        name, rows = column.name, column.rows[absent]
        cause = f"Column {name!r} has no id in {tally(rows, 'row')}."
        remedy = "Fill it in, or pass {skip_rows} for rows that are no units."
        raise ReadError(cause, remedy, kind="absent_ids", skip_rows=rows[:50].tolist())
    _refuse_rounded(column, matches(column.cells, r"\d[.,]\d{1,5}e\+[1-9]\d"))
    if not may_repeat and len(column.cells.unique()) < len(column.cells):
        ids = column.cells.to_pandas()
        repeated = ids[ids.duplicated()].unique()
        raise ReadError(
            f"Column {column.name!r} repeats {tally(repeated, 'id')}, "
            f"the first in rows {first_few(column.rows[ids == repeated[0]])}.",
            "Each unit needs one row. If the rows are members of clusters, give each its own id "
            "and name the clusters in {clusters}.",
            kind="repeated_ids",
        )


def check_digits(column: Column, are_ids: bool) -> None:
    """Refuse ids that have lost digits, and point out ids or labels that may have."""
    cells, stored = column.cells, column.stored_as_number
    if pa.types.is_floating(cells.type):
        doubtful = np.abs(to_floats(cells)) >= column.exact_below
        lost = doubtful & (doubtful.any() and len(cells.unique()) < len(cells))
    elif pa.types.is_string(cells.type):
        lost = matches(cells, r"\d[.,]\d{6,14}e\+(1[5-9]|[2-9]\d)")
        if stored is not None and (long := stored & matches(cells, r"\d{16,}")).any():
            # Excel keeps 15 digits, and other programs what a double holds.
            past = to_floats(cells.filter(pa.array(long))).max() >= column.exact_below
            lost |= long & (past or matches(cells, r"\d+0")[long].all())
        doubtful = lost
    else:
        return
    _refuse_rounded(column, lost & are_ids)
    why = "stored as a number of a type that cannot hold every one of that length."
    remedy = "Its last digits may have changed: check them against the source."
    column.notify(doubtful, why, remedy, kind="rounded_ids")


def _refuse_rounded(column: Column, rounded: np.ndarray) -> None:
    why = ": a spreadsheet has rounded a long id, or another program that stored it as a number,"
    remedy = "Go back to the original file, and import the column as text."
    column.refuse(rounded, f"{why} and its digits are lost.", remedy, kind="rounded_ids")


def id_levels(ids: pd.Index) -> list[pd.Index]:
    return [ids.get_level_values(level) for level in range(ids.nlevels)]


def spell_ids(ids: pd.Index) -> pa.Array:
    """Spell ids as they are read from a file. Several levels make one text."""
    return pc.binary_join_element_wise(*(as_label(spell(each)) for each in id_levels(ids)), " / ")


def spell(values: Any) -> pa.Array:
    """Spell Python labels as a file holds them."""
    series = pd.Series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = pd.Series(np.asarray(series)).infer_objects()
    if series.dtype.kind not in "biufM" and pd.api.types.infer_dtype(series) != "string":
        series = series.astype(object).map(label_text, na_action="ignore")
    cells = to_arrow(series)
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp("us"), safe=False)
    return trim(as_text(cells))


def as_ids(columns: pd.DataFrame) -> pd.Index:
    """Make one index of some columns, whether or not they are sound ids."""
    return pd.Index(spell_ids(pd.MultiIndex.from_frame(columns)).fill_null("(blank)").to_pandas())


def respelt(cells: pa.Array) -> pa.Array:
    """Reduce text to what survives a spreadsheet, which turns 007 into 7 and true into TRUE."""
    cells = pc.if_else(matches(cells, "true|false"), pc.utf8_lower(cells), cells)
    cells = replace(cells, r"^(-?\d+),(\d+)$", r"\1.\2")
    numbers = matches(cells, PLAIN) & ~matches(cells, r"0|-?[1-9]\d*|.*e[+-]?\d{3,}")
    return map_marked(cells, numbers, _shortest)


def _shortest(number: str) -> str:
    digits = f"{Decimal(number):f}"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def locate(ids: pd.Index, among: pd.Index) -> np.ndarray:
    """Return each id's position among distinct others, or -1 where it has none.

    Ids match as they are spelt. Those left over match as numbers, 007 with 7, where that
    leaves no doubt.
    """
    # A date is its midnight, as which a record may hold it.
    wanted, known = (pc.replace_substring(spell_ids(s), " 00:00:00", "") for s in (ids, among))
    positions = _positions(wanted, known)
    lost = np.flatnonzero(positions < 0)
    free = np.setdiff1d(np.arange(len(known)), positions)
    if len(lost) and len(free):
        keys = respelt(known)
        free = free[~keys.to_pandas().duplicated(keep=False).to_numpy()[free]]
        found = _positions(respelt(wanted.take(lost)), keys.take(free))
        lost, found = lost[found >= 0], free[found[found >= 0]]
        if len(lost):
            positions[lost] = found
            notify(
                f"Matched {count(len(set(found)), 'id')} as numbers, such as "
                f"{wanted[lost[0]].as_py()!r} with {known[found[0]].as_py()!r}. A spreadsheet may "
                "have dropped their zeros.",
                kind="ids_matched_as_numbers",
            )
    return positions


def _positions(wanted: pa.Array, known: pa.Array) -> np.ndarray:
    return np.array(pc.index_in(wanted, known).fill_null(-1), dtype=np.int64)
