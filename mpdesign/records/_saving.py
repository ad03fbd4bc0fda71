"""Saving an assignment with its record, and loading it again."""

import contextlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils._atomic import write_together
from .._utils._messages import Option, count, first_few, gather_notices, notify, refusal
from .._validation._tables import align_rows, as_frame
from .._validation._types import FilePath, Table
from ..assignment import Assignment
from ..files._contents import ReadError, ReadRequest
from ..files._header import names_held
from ..files._ids import as_ids, as_label, respelt, spell, spell_ids
from ..files._read import as_list, read_request
from ..files._text import matches
from ..files._write import check_format, column_name, guarded, to_bytes
from ._record import Record, find_record, make_record, open_record, record_path, to_json
from ._sources import PilotSource, Source, column_key, covariates, describe, match_ids, select

_AMOUNT = re.compile(r"[$£€¥₹]? ?([-+]?\d+(?:,\d{3})*(?:\.\d+)?) ?(?:(%)|[$£€¥₹])?")
_PLAIN_ID = r"0|[1-9][0-9]{0,14}"


@dataclass(frozen=True)
class FieldTable:
    """An assignment's table for the field team, laid out and ready to be written."""

    path: Path
    content: bytes
    id_columns: list[str]

    @classmethod
    def of(
        cls, assignment: Assignment, path: Path, label_arms: bool, keep: Table | None = None
    ) -> "FieldTable":
        """Lay out the ids, the draw and any columns to keep, in the format that the path names."""
        check_output(path, label_arms)
        frame, sample = assignment.to_frame(), assignment.sample
        id_columns = _id_columns(frame, path)
        _notify_respelt(frame.index, path)
        # Stata and Excel merge no text with numbers.
        if sample.ids_were_numbers and matches(spell_ids(frame.index), _PLAIN_ID).all():
            frame.index = frame.index.astype("int64")
        frame = frame.rename_axis(id_columns).reset_index()
        if keep is not None:
            kept = align_rows(
                keep, sample.ids, "keep", by_id=sample.has_ids, owner="the assignment"
            )
            _add_columns(frame, kept.reset_index(drop=True), path)
        labelled = {"treatment": assignment.arms} if label_arms else None
        return cls(path, to_bytes(frame, path, labelled), id_columns)


def _add_columns(frame: pd.DataFrame, kept: pd.DataFrame, path: Path) -> None:
    for name, column in kept.items():
        written = column_name(column_key(name), path)
        if names_held(frame.columns.tolist(), [written]):
            raise refusal(
                Option("keep", bare=True),
                f" has a column {name!r}, and the assignment's table has its own of that name. "
                "Rename it, or leave it out.",
            )
        is_whole = column.dtype.kind in "iu" and not column.hasnans
        frame[written] = column if is_whole else spell(column).fill_null("").to_pandas()


def save_assignment(
    assignment: Assignment,
    path: FilePath,
    *,
    X: Table | None = None,
    pilot: Table | None = None,
    pilot_outcome: str | list[str] | None = None,
    pilot_treatment: str | None = None,
    keep: Table | None = None,
    label_arms: bool = False,
    overwrite: bool = False,
) -> Path:
    """Save an assignment as a table for the field team, with a JSON record beside it.

    The record holds the design, the seed and all else that :func:`load_assignment` and
    ``mpdesign verify`` need. Either both files are written, or nothing changes.

    Parameters
    ----------
    assignment : Assignment
        What a design's ``assign`` returned.
    path : str or path
        The table's name, ending in .csv, .tsv, .xlsx or .dta. The record's name adds ``.json``.
    X : table, optional
        The table that was assigned. The record keeps checksums of its columns, not their values,
        so that ``mpdesign verify`` can check a baseline file and the strata formed on it.
    pilot : DataFrame, optional
        The pilot that the design was fitted on, with its covariates, outcome and treatment, for
        the same purpose.
    pilot_outcome : column name or list of them, optional
        The outcome in ``pilot``.
    pilot_treatment : column name, optional
        The treatment in ``pilot``.
    keep : table, optional
        Columns to add to the table, such as names and phone numbers. They stay out of the record.
    label_arms : bool, default=False
        Whether a Stata file holds named arms as integers with value labels, from 0 for the
        control, and not as text.
    overwrite : bool, default=False
        Whether existing files may be replaced.

    Returns
    -------
    pathlib.Path
        The record's path.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mpdesign as mp
    >>> X = mp.datasets.load_iron_supplements()[["baseline_grades"]]
    >>> assignment = mp.BaselineDesign().fit_assign(X, random_state=2026)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mp.save_assignment(assignment, pathlib.Path(folder, "assignment.csv"), X=X).name
    'assignment.csv.json'
    """
    if not isinstance(assignment, Assignment):
        raise TypeError(
            "save_assignment takes the Assignment that a design's assign returns, and then a "
            f"path; got {type(assignment).__name__}. Keep it whole, without unpacking it."
        )
    baseline = None if X is None else _baseline(assignment, X)
    studied = _pilot(assignment, pilot, pilot_outcome, pilot_treatment)
    table = FieldTable.of(assignment, Path(path), label_arms, keep)
    save(assignment, table, baseline, studied, overwrite=overwrite)
    return record_path(Path(path))


def _baseline(assignment: Assignment, X: Any) -> Source:
    sample = assignment.sample
    table = align_rows(X, sample.ids, "X", by_id=sample.has_ids, owner="the assignment")
    provenance, present = assignment.provenance, [column_key(name) for name in table]
    labels = [name for name in (provenance.groups, provenance.clusters) if name is not None]
    used = covariates(provenance) + [name for name in labels if column_key(name) in present]
    return Source(select(table, used, "X"))


def _pilot(assignment: Assignment, pilot: Any, outcome: Any, treatment: Any) -> PilotSource | None:
    if pilot is None and outcome is None and treatment is None:
        return None
    if assignment.provenance.pilot is None:
        raise refusal("This assignment's design used no pilot. Leave ", Option("pilot"), " out.")
    if pilot is None or outcome is None:
        raise refusal(
            "Pass the pilot's table as ",
            Option("pilot"),
            ", and its outcome's name as ",
            Option("pilot_outcome"),
            ".",
        )
    table, outcomes = as_frame(pilot, "pilot"), as_list(outcome)
    names = [*assignment.provenance.columns, *outcomes, *{treatment} - {None}]
    keys = [column_key(name) for name in outcomes]
    treatment = None if treatment is None else column_key(treatment)
    return PilotSource(Source(select(table, names, "pilot")), keys, treatment)


def save(
    assignment: Assignment,
    table: FieldTable,
    baseline: Source | None,
    pilot: PilotSource | None,
    *,
    overwrite: bool,
    extras: Callable[[str], Mapping[Path, bytes]] = lambda checksum: {},
) -> str:
    """Write the record, the table and any files that cite its checksum; return the checksum."""
    inputs = {}
    if baseline:
        inputs["baseline"] = describe(baseline, in_order=True)
    if pilot:
        roles = {"outcomes": pilot.outcomes, "treatment": pilot.treatment}
        inputs["pilot"] = roles | describe(pilot.source, in_order=False)
    record = make_record(assignment, table.id_columns, inputs)
    # The record comes first, so that no assignment is ever without one.
    files = {record_path(table.path): to_json(record), table.path: table.content}
    write_together({**files, **extras(record["sha256"])}, overwrite)
    return record["sha256"]


def check_output(path: Path, label_arms: bool) -> None:
    """Refuse a name whose format cannot hold the assignment as it is asked for."""
    check_format(path)
    if label_arms and path.suffix.lower() != ".dta":
        raise refusal(
            Option("label_arms", True),
            f" is for a Stata file. End '{path}' in .dta, or leave that out.",
        )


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
    for level in map(ids.get_level_values, range(ids.nlevels)):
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


def load_assignment(
    path: FilePath,
    *,
    record: FilePath | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Assignment:
    """Load a saved assignment, with its whole design, after checking that nobody has edited it.

    The table may have been sorted, given more columns or saved again in another format.

    Parameters
    ----------
    path : str or path
        The table that :func:`save_assignment` or ``mpdesign assign`` wrote.
    record : str or path, optional
        Its record, if that is no longer beside it under its own name.
    sheet, encoding : optional
        As in :func:`read_table`, for a table that was saved again in a way that needs them.

    Returns
    -------
    Assignment
        With its units in their first order, and ids and labels of their first types. The command
        line reads ids as text.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mpdesign as mp
    >>> pupils = mp.datasets.load_iron_supplements()
    >>> drawn = mp.StratifiedDesign("school_year").fit_assign(pupils, random_state=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "assignment.xlsx")
    ...     _ = mp.save_assignment(drawn, path)
    ...     mp.load_assignment(path).treatment.equals(drawn.treatment)
    True
    """
    record_file = None if record is None else Path(record)
    return load(Path(path), record_file, {"sheet": sheet, "encoding": encoding}).assignment


@gather_notices()
def load(path: Path, record_file: Path | None, options: dict[str, Any]) -> Record:
    """Open an assignment's record, and refuse it if either file was edited."""
    record = open_record(record_file or find_record(path))
    if edits := find_edits(path, record, options):
        raise refusal(
            f"'{path}' was edited after it was drawn: {'; '.join(edits)}. Restore it. Units "
            "that were lost stay in it, and the treatment that units really took belongs in ",
            Option("take_up"),
            ".",
        )
    return record


def find_edits(path: Path, record: Record, options: dict[str, Any]) -> list[str]:
    """List how an assignment's table differs from the draw that its record gives."""
    drawn, id_columns = record.assignment.to_frame(), record.fields["id_columns"]
    names = [*id_columns, *drawn.columns]
    request = ReadRequest(columns=names, keys=names, text=names, **options)
    if record.is_from_version_0_1:
        with contextlib.suppress(ReadError):
            as_it_read = read_request(path, replace(request, as_version_0_1=True))
            if not _edits(as_it_read, drawn, id_columns):
                return []
    return _edits(read_request(path, request), drawn, id_columns)


def _edits(table: pd.DataFrame, drawn: pd.DataFrame, id_columns: list[str]) -> list[str]:
    rows, edits = match_ids(as_ids(table[id_columns]), drawn.index)
    if edits:
        return edits
    for name, expected in drawn.items():
        found = _as_saved(table[name].iloc[rows])
        if name == "probability":
            # A spreadsheet may save a third with only the digits that it shows.
            numbers = pd.to_numeric(found, errors="coerce").to_numpy(float)
            differs = ~np.isclose(numbers, expected, rtol=0, atol=1e-6)
        else:
            differs = _differ(found, _as_saved(expected))
        if differs.any():
            units = count(int(differs.sum()), "unit")
            edits.append(f"{name} differs for {units} ({first_few(drawn.index[differs])})")
    return edits


def _differ(found: pd.Series, expected: pd.Series) -> np.ndarray:
    """Compare labels, of which a spreadsheet may have stored 50% as 0.5 and $1,000 as 1000."""
    differs = (found != expected).to_numpy()
    if differs.any():
        amounts = expected.map(_amount)
        if amounts.nunique() == expected.nunique():
            return (found.map(_amount) != amounts).to_numpy()
    return differs


def _amount(label: str) -> str:
    if not (parts := _AMOUNT.fullmatch(label)):
        return label
    return f"{float(parts[1].replace(',', '')) / (100 if parts[2] else 1):.12g}"


def _as_saved(labels: pd.Series) -> pd.Series:
    return respelt(as_label(spell(labels))).fill_null("").to_pandas()
