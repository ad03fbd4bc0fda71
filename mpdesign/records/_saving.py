"""Saving an assignment with its record, and loading it again."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._utils._atomic import write_together
from .._utils._messages import Option, gather_notices, refusal
from .._validation._tables import align_rows, as_frame
from .._validation._types import FilePath, Table
from ..assignment import Assignment
from ..assignment._one_by_one import OneByOne
from ..files._read import as_list
from ._enrolment import extend, hold_record
from ._field_table import FieldTable, find_edits
from ._record import Record, find_record, make_record, open_record, record_path, to_json
from ._sources import PilotSource, Source, column_key, covariates, describe, select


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
    table = FieldTable.of(assignment, Path(path), label_arms, keep)
    if isinstance(assignment.rule, OneByOne):
        with hold_record(table.path, overwrite) as record:
            extend(record, assignment, table, {})
    else:
        baseline = None if X is None else _baseline(assignment, X)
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
