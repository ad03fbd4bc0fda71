"""An assignment's table for the field team: laying it out, and finding edits in it."""

import contextlib
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import Option, count, first_few, gather_notices, notify, refusal
from .._validation._parameters import Table
from .._validation._tables import align_rows
from ..assignment import Assignment
from ..files._contents import ReadError, ReadRequest
from ..files._header import names_held
from ..files._ids import as_ids, as_label, id_levels, respelt, spell, spell_ids
from ..files._read import read_request
from ..files._text import matches
from ..files._write import WRITERS, column_name, guarded, to_bytes
from ._record import Record
from ._sources import column_key, match_ids

_AMOUNT = re.compile(r"[$£€¥₹]? ?([-+]?\d+(?:,\d{3})*(?:\.\d+)?) ?(?:(%)|[$£€¥₹])?")
_PLAIN_ID = r"0|[1-9][0-9]{0,14}"


class FieldTable:
    """The ids, the draw and any columns to keep, laid out in the format that the path names."""

    def __init__(self, assignment: Assignment, path: Path, label_arms: bool, keep: Table | None):
        check_output(path, label_arms)
        frame, sample = assignment.to_frame(), assignment.sample
        self.path, self.id_columns = path, _id_columns(frame, path)
        _notify_respelt(frame.index, path)
        # Stata and Excel merge no text with numbers.
        if sample.ids_were_numbers and matches(spell_ids(frame.index), _PLAIN_ID).all():
            frame.index = frame.index.astype("int64")
        frame = frame.rename_axis(self.id_columns).reset_index()
        if keep is not None:
            _add_columns(frame, aligned(keep, assignment, "keep").reset_index(drop=True), path)
        labelled = {"treatment": assignment.arms} if label_arms else None
        self.content, self.columns = to_bytes(frame, path, labelled), frame.columns.tolist()


def aligned(table: Table, assignment: Assignment, name: str) -> pd.DataFrame:
    """Put the rows of the argument of this name in the assignment's order."""
    sample = assignment.sample
    return align_rows(table, sample.ids, name, by_id=sample.has_ids, owner="the assignment")


def _add_columns(frame: pd.DataFrame, kept: pd.DataFrame, path: Path) -> None:
    for name, column in kept.items():
        written = column_name(column_key(name), path)
        if names_held(frame.columns.tolist(), [written]):
            fault = f" has a column {name!r}, and the assignment's table has its own of that name. "
            raise refusal(Option("keep", bare=True), fault, "Rename it, or leave it out.")
        is_whole = column.dtype.kind in "iu" and not column.hasnans
        frame[written] = column if is_whole else spell(column).fill_null("").to_pandas()


def check_output(path: Path, label_arms: bool) -> None:
    """Refuse a name whose format cannot hold the assignment as it is asked for."""
    if path.suffix.lower() not in WRITERS:
        raise ValueError(f"'{path}' must end in .csv, .tsv, .xlsx or .dta, which sets its format.")
    if label_arms and path.suffix.lower() != ".dta":
        remedy = f"End '{path}' in .dta, or leave that out."
        raise refusal(Option("label_arms", True), " is for a Stata file. ", remedy)


def _id_columns(frame: pd.DataFrame, path: Path) -> list[str]:
    """Name the columns of ids as the format allows, and apart from the other columns."""
    spelt = spell_ids(frame.index)
    if spelt.null_count or len(spelt.unique()) < len(spelt):
        raise ValueError(
            "Some ids are blank, or differ only in spaces or number format, and could not be told "
            "apart in a file. Give each unit its own id, and assign again."
        )
    names: list[str] = []
    for name in frame.index.names:
        name = str("id" if name is None else name).strip() or "id"
        while names_held([*names, *frame.columns], [column_name(name, path)]):
            name = f"id_{name}"
        names.append(column_name(name, path))
    return names


@gather_notices()
def _notify_respelt(ids: pd.Index, path: Path) -> None:
    """Say so if another program will find other text in the file than the ids have."""
    for level in id_levels(ids):
        if pd.api.types.infer_dtype(np.asarray(level)) != "string":
            continue
        written = spell(level).to_pandas()
        if path.suffix.lower() in (".csv", ".tsv"):
            written = guarded(written)
        if len(differ := np.flatnonzero(written.to_numpy() != level.to_numpy())):
            notify(
                f"{path.name} spells {count(len(differ), 'id')} in a safer way, such as "
                f"{level[differ[0]]!r} as {written[differ[0]]!r}. mpdesign matches both; a merge "
                "in another program must allow for it.",
                kind="respelt_ids",
            )


def find_edits(path: Path, record: Record, n_rows: int | None = None, **options: Any) -> list[str]:
    """List how a table differs from the draw that its record gives, or from its first rows."""
    drawn, id_columns = record.assignment.to_frame().iloc[:n_rows], record.id_columns
    names = [*id_columns, *drawn.columns]
    request = ReadRequest(columns=names, keys=names, text=names, **options)
    if record.release == "0.1":
        with contextlib.suppress(ReadError):
            as_it_read = read_request(path, replace(request, as_version_0_1=True))
            if not _edits(as_it_read, drawn, id_columns):
                return []
    table = read_request(path, request)
    may_lag = record.grows and 0 < len(table) < len(drawn)
    if may_lag and not _edits(table, drawn.iloc[: len(table)], id_columns):
        behind = count(len(drawn) - len(table), "unit")
        return [f"it lacks the last {behind}, as after an interruption. Enrolling again mends it"]
    return _edits(table, drawn, id_columns)


def _edits(table: pd.DataFrame, drawn: pd.DataFrame, id_columns: list[str]) -> list[str]:
    rows, edits = match_ids(as_ids(table[id_columns]), drawn.index)
    if edits:
        return edits
    for name, expected in drawn.items():
        if (differs := _differ(_as_saved(table[name].iloc[rows]), expected)).any():
            units = count(int(differs.sum()), "unit")
            edits.append(f"{name} differs for {units} ({first_few(drawn.index[differs])})")
    return edits


def _differ(found: pd.Series, drawn: pd.Series) -> np.ndarray:
    """Compare a column of the draw with what a spreadsheet may have made of it."""
    if drawn.name == "probability":
        # It may save a third with only the digits that it shows.
        numbers = pd.to_numeric(found, errors="coerce").to_numpy(float)
        return ~np.isclose(numbers, drawn, rtol=0, atol=1e-6)
    expected = _as_saved(drawn)
    # It may store the label 50% as 0.5, and $1,000 as 1000.
    if (found != expected).any() and expected.map(_amount).nunique() == expected.nunique():
        found, expected = found.map(_amount), expected.map(_amount)
    return (found != expected).to_numpy()


def _amount(label: str) -> str:
    if not (parts := _AMOUNT.fullmatch(label)):
        return label
    return f"{float(parts[1].replace(',', '')) / (100 if parts[2] else 1):.12g}"


def _as_saved(labels: pd.Series) -> pd.Series:
    return respelt(as_label(spell(labels))).fill_null("").to_pandas()
