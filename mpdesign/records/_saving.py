"""Saving an assignment with its record, adding to a record that grows, and loading them again."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._utils._atomic import check_targets, replace_file, write_together
from .._utils._messages import Either, Message, count, first_few, gather_notices, refusal
from .._validation._parameters import FilePath, Table
from .._validation._tables import as_frame
from ..assignment import Assignment
from ..assignment._one_by_one import OneByOne
from ..files._contents import ReadRequest
from ..files._formats import read_cells
from ..files._header import names_held
from ..files._read import as_list
from ._field_table import FieldTable, aligned, find_edits
from ._record import Fields, Record, add_entries, make_record, open_record, record_path, to_json
from ._sources import Source, column_key, covariates, label_columns, select

_SECONDS_TO_WAIT = 120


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
    ``mpdesign verify`` need. Either both files are written, or nothing changes. The record of a
    :class:`SequentialDesign` holds the values themselves, and only grows: saving again adds the new
    entries, with no need of `X` or `overwrite`, and never replaces any.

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
    studied = _pilot(assignment, pilot, pilot_outcome, pilot_treatment)
    table = FieldTable(assignment, Path(path), label_arms, keep)
    if isinstance(assignment.rule, OneByOne):
        with hold_record(table.path, overwrite) as record:
            extend(record, assignment, table, {})
    else:
        baseline = None if X is None else _baseline(assignment, X)
        files, _ = with_record(table, assignment, baseline=baseline, pilot=studied)
        write_together(files, overwrite)
    return record_path(Path(path))


def _baseline(assignment: Assignment, X: Any) -> Source:
    table = aligned(X, assignment, "X")
    labels, present = label_columns(assignment.provenance).values(), set(map(column_key, table))
    used = covariates(assignment.provenance) + [n for n in labels if column_key(n) in present]
    return Source(select(table, used, "X"))


def _pilot(assignment: Assignment, pilot: Any, outcome: Any, treatment: Any) -> Source | None:
    if pilot is None and outcome is None and treatment is None:
        return None
    if assignment.provenance.pilot is None:
        raise refusal(Message.fill("This assignment's design used no pilot. Leave {pilot} out."))
    if pilot is None or outcome is None:
        both = "Pass the pilot's table as {pilot}, and its outcome's name as {pilot_outcome}."
        raise refusal(Message.fill(both))
    table, outcomes = as_frame(pilot, "pilot"), as_list(outcome)
    names = [*assignment.provenance.columns, *outcomes, *{treatment} - {None}]
    keys = [column_key(name) for name in outcomes]
    treatment = None if treatment is None else column_key(treatment)
    return Source(select(table, names, "pilot"), outcomes=keys, treatment=treatment)


def with_record(
    table: FieldTable, assignment: Assignment, **sources: Source | None
) -> tuple[dict[Path, bytes], str]:
    """Return the files to write together, and the record's checksum."""
    inputs = {role: source.describe() for role, source in sources.items() if source}
    fields = make_record(assignment, table.id_columns, inputs)
    # The record comes first, so that no assignment is ever without one.
    return {record_path(table.path): to_json(fields), table.path: table.content}, fields["sha256"]


@contextmanager
def hold_record(path: Path, overwrite: bool = False) -> Iterator[Record | None]:
    """Keep other callers away from a table's growing record, and yield it unless it is new."""
    from filelock import FileLock, Timeout

    check_targets([record_path(path), path], overwrite=True)
    target = record_path(path).resolve()
    # Whoever may write in the folder may take a turn.
    lock = FileLock(target.with_name(f".{target.name}.lock"), _SECONDS_TO_WAIT, mode=0o666)
    try:
        with lock:
            record = open_record(path, record_path(path)) if target.exists() else None
            grows = record and record.grows
            if record and not (grows or overwrite):
                fault = "is an assignment that was drawn all at once"
                raise FileExistsError(f"'{path}' {fault}. Choose another name.")
            if not (record or overwrite) and path.exists():
                raise FileExistsError(
                    f"'{path}' exists, but has no record beside it. If it holds this trial's arms, "
                    f"put '{record_path(path).name}' back. Otherwise choose another name."
                )
            yield record if grows else None
    except Timeout:
        raise TimeoutError(
            f"Another caller has held '{path}' for {_SECONDS_TO_WAIT} seconds. Nobody was "
            "enrolled. Try again once it has ended."
        ) from None


def extend(record: Record | None, assignment: Assignment, table: FieldTable, inputs: Fields) -> str:
    """Put an assignment's new entries in the record that is held, and return its checksum.

    No arm that was shown is ever lost or changed: the record is replaced in a single step, and then
    the table. After a kill the table may lag behind, and the next call brings it up to date.
    """
    path = table.path
    before = record.fields if record else make_record(assignment, table.id_columns, inputs)
    if (fields := add_entries(before, assignment)) is None:
        raise ValueError(
            f"The record of '{path}' has entries that this assignment lacks, and only grows. "
            "Nothing was saved. To add to it, load it and enrol after what was loaded. For "
            "another trial, choose another name."
        )
    n_shown = _check_table(table, record) if record and path.exists() else 0
    if len(fields["entries"]) > len(before["entries"]):
        replace_file(record_path(path), to_json(fields))
    if n_shown < len(assignment.sample.ids):
        try:
            replace_file(path, table.content)
        except OSError as error:
            again = Either("save again", "run the command again")
            safe = " The arms are safe in the record. Once the table can be written, "
            raise type(error)(Message(str(error), safe, again, ".")) from error
    return fields["sha256"]


def _check_table(table: FieldTable, record: Record) -> int:
    """Refuse to replace a table that has anything of its own, and return its number of rows."""
    path = table.path
    columns = read_cells(path, ReadRequest()).columns
    n_rows, n_recorded = len(columns[0].rows), len(record.assignment.sample.ids)
    if n_rows > n_recorded:
        raise ValueError(
            f"'{path}' has {count(n_rows, 'row')}, and its record only {n_recorded:,}. Nobody was "
            "enrolled. If the record is an old copy, restore the latest: an arm that was shown "
            "must not be drawn again. If rows were added to the table, remove them."
        )
    faults = find_edits(path, record, n_rows)
    if added := [each.name for each in columns if not names_held(table.columns, [each.name])]:
        faults.append(f"it has columns that would be lost ({first_few(map(repr, added))})")
    if faults:
        raise ValueError(
            f"'{path}' is not as its record wrote it: {'; '.join(faults)}. Nobody was enrolled. "
            "Give the table another name, and try again: it is then written anew from the record."
        )
    return n_rows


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
    record = open_record(path, record_file)
    if edits := find_edits(path, record, **options):
        remedy = Message.fill(
            "Restore it. Units that were lost stay in it, and the treatment that units really took "
            "belongs in {take_up}."
        )
        raise refusal(f"'{path}' was edited after it was drawn: {'; '.join(edits)}. ", remedy)
    return record
