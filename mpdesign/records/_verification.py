"""Verifying an assignment against its record and the tables that it was made from."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from .._utils._messages import Either, Message, Option, count, first_few, held_notices, suggest
from .._validation._parameters import FilePath, Table
from .._validation._tables import as_frame
from ..assignment import Provenance
from ..assignment._one_by_one import OneByOne
from ..designs._sequential import find_changes, say_changes
from ..files._contents import ReadError, ReadRequest
from ..files._ids import locate
from ..files._read import check_request
from ._design_check import check_design
from ._field_table import find_edits
from ._recipes import UNRECORDED
from ._record import EditedRecordError, Fields, Record, as_edit, draw_checksum, open_record
from ._sources import LAYOUT, Input, column_key, label_columns, needs_table
from ._verdict import Check, Result, Subject, Verification

Role = Literal["assignment", "baseline", "pilot"]
_ROLES: tuple[Role, ...] = ("assignment", "baseline", "pilot")
_READ_OPTIONS = ("id", *LAYOUT)


def verify_assignment(
    path: FilePath,
    baseline: FilePath | Table,
    pilot: FilePath | Table | None = None,
    *,
    record: FilePath | None = None,
    read_options: Mapping[Role, Mapping[str, object]] | None = None,
) -> Verification:
    """Check a saved assignment against its record and its inputs, as ``mpdesign verify`` does.

    Treatment is drawn again from the recorded strata and seed, the tables are compared with their
    checksums, and the strata must be as close as the design can make them. A fault raises no
    error: read the verdict.

    Parameters
    ----------
    path : str or path
        The table that :func:`save_assignment` or ``mpdesign assign`` wrote.
    baseline : str, path or table
        What was assigned, as a file or in memory, with its ids in a column or in the index. It
        may have been sorted, given more columns or saved again in another format.
    pilot : str, path or table, optional
        The pilot, if the design learned from one.
    record : str or path, optional
        The record, if that is no longer beside the assignment under its own name.
    read_options : dict, optional
        For a file that was saved again in a way that needs them, :func:`read_table`'s options of
        layout by its role, as in ``{"baseline": {"sheet": "2024", "id": "pupil"}}``.

    Returns
    -------
    Verification
        Its ``verdict`` is "faithful", "partly_checked", "inputs_changed", "assignment_edited",
        "record_edited" or "strata_not_closest". Each of its ``checks`` is a dict with ``subject``,
        ``grounds`` and ``passed``, which is None where the check could not be made. It also has
        the record's ``created``, ``seed`` and ``sha256``, and is true unless a check failed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mpdesign as mp
    >>> X = mp.datasets.load_iron_supplements()[["baseline_grades"]]
    >>> assignment = mp.BaselineDesign().fit_assign(X, random_state=2026)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "assignment.csv")
    ...     _ = mp.save_assignment(assignment, path, X=X)
    ...     mp.verify_assignment(path, X).verdict, mp.verify_assignment(path, X + 1).verdict
    ('faithful', 'inputs_changed')
    """
    options = _check_options(read_options or {})
    given = dict(zip(_ROLES, (Path(path), baseline, pilot), strict=True))
    tables = {r: _table(t, options[r]) for r, t in given.items() if t is not None or r != "pilot"}
    try:
        opened = open_record(Path(path), None if record is None else Path(record))
        with as_edit(opened.path, "its fields do not fit together"):
            return _verify(opened, tables, options)
    except EditedRecordError as error:
        return Verification([Check(subject="record", passed=False, grounds=Message.of(error))])


def _verify(record: Record, tables: dict[Role, Any], options: dict[Role, Fields]) -> Verification:
    _check_pilot_given(record, "pilot" in tables)
    results: dict[Subject, Result] = {"record": _check_record(record)}
    inputs: dict[str, Input] = {}
    # The notices of reading and of the design were given when the assignment was drawn.
    with held_notices():
        for role, table in tables.items():
            try:
                if role == "assignment":
                    results[role] = _check_table(table, options[role], record)
                else:
                    source = Input(table, options[role], record, role)
                    results[role] = _check_input(role, source, record)
                    inputs[role] = source
            except (ValueError, TypeError) as error:  # the latter for cells such as lists
                results[role] = False, _why_unread(role, error)
        if not record.grows:
            results |= check_design(record, inputs)
    checks = [Check(subject=s, passed=passed, grounds=why) for s, (passed, why) in results.items()]
    fields = record.fields
    return Verification(checks, fields["created"], fields.get("seed"), fields["sha256"])


def _check_options(given: Mapping[Role, Mapping[str, object]]) -> dict[Role, Fields]:
    for role, options in given.items():
        if role not in _ROLES or not isinstance(options, Mapping):
            raise ValueError(
                f"read_options has a dict for each of {first_few(_ROLES)}, as in "
                f"{{'baseline': {{'sheet': 2}}}}; got {role!r}: {options!r}."
            )
        if unknown := [name for name in options if name not in _READ_OPTIONS]:
            hint = suggest(unknown[0], _READ_OPTIONS)
            raise ValueError(f"{unknown[0]!r} is no option of a file's layout. {hint}")
    return {r: {k: v for k, v in given.get(r, {}).items() if v is not None} for r in _ROLES}


def _table(table: Any, options: Fields) -> Any:
    """Return a path or a table. The caller's own errors of type must not pass for the record's."""
    is_file = isinstance(table, str | os.PathLike)
    if is_file and not Path(table).is_file():
        raise FileNotFoundError(f"There is no file '{table}'.")
    # A wrong value is met again in reading, and is then reported with the other checks.
    with suppress(ValueError):
        if is_file:
            check_request(ReadRequest(**options))
        else:
            as_frame(table, "The table")
    return Path(table) if is_file else table


def _check_pilot_given(record: Record, is_given: bool) -> None:
    described = record.inputs.get("pilot")
    if is_given and not described:
        lack = "The record holds no checksums of a pilot. Leave {pilot} out."
        raise ValueError(Message.fill(lack))
    if described and not is_given:
        name = f", which was {described['file']!r}" if described["file"] else ""
        remedy = Message.fill("Say where it is with {pilot}.")
        raise ValueError(Message(f"The design learned from a pilot{name}. ", remedy))


def _why_unread(role: Role, error: Exception) -> Message:
    reason = Message.of(error)
    if isinstance(error, ReadError):
        options = [part for part in error.remedy.parts if not isinstance(part, str)]
        # Only a remedy of layout is safe: any other would change what the recorded values mean.
        if not all(isinstance(each, Option) and each.name in _READ_OPTIONS for each in options):
            reason = error.cause
        elif options:
            where = f" Such an option goes in read_options={{{role!r}: {{...}}}}."
            reason = Message(reason, Either(where))
    return Message("it cannot be read as it was. ", reason)


def _check_record(record: Record) -> Result:
    if record.grows:
        entries = record.fields["entries"]
        last = f"{count(len(entries), 'entry', 'entries')}, the last at {entries[-1]['time']}"
        return True, f"it is intact, and the seeds and values redraw its {last}"
    if draw_checksum(record.assignment) != record.fields.get("assignment_sha256"):
        return False, "its assignment_sha256 is not the checksum of its draw"
    return True, "it is intact, and its strata and seed redraw treatment"


def _check_table(path: Path, options: Fields, record: Record) -> Result:
    if edits := find_edits(path, record, **options):
        return False, f"{path.name} was edited: {'; '.join(edits)}"
    units = count(len(record.assignment.sample.ids), "unit")
    return True, f"{path.name} has that draw for all {units}"


def _check_arrivals(source: Input, provenance: Provenance, rule: OneByOne) -> Result:
    """Compare a baseline, which may lack earlier arrivals or have later ones, with the entries."""
    if provenance.preprocessing is not None:
        return None, UNRECORDED["preprocessing"]
    labels = {role: column_key(name) for role, name in label_columns(provenance).items()}
    ids, found = rule.sample.ids, []
    for table, _ in source.readings():
        places, held = locate(table.index, ids), {role: table[k] for role, k in labels.items()}
        found.append((places, find_changes(rule, places, dict(table), held), table.index))
    places, changed, index = max(found, key=lambda f: ((f[0] >= 0).sum(), -f[1].sum().sum()))
    if not (n_held := len({*places} - {-1})):
        return False, f"{source.name} has none of the enrolled ids"
    if changed.to_numpy().any():
        return False, f"{source.name} has changed {say_changes(changed, index)}"
    grounds = f"{source.name} has the enrolled values of {n_held:,} of {count(len(ids), 'unit')}"
    if len(waiting := index[places < 0]):
        grounds += f", and {count(len(waiting), 'id')} not enrolled ({first_few(waiting)})"
    return (True if n_held == len(ids) == len(index) else None), grounds


def _check_input(role: Role, source: Input, record: Record) -> Result:
    if isinstance(rule := record.assignment.rule, OneByOne):
        return _check_arrivals(source, record.assignment.provenance, rule)
    found = source.found
    if found.changed and source.is_file:
        types = [source.summaries[name].get("python_type") for name in found.changed]
        # Every program has its own way to write a duration.
        if all(str(each).startswith("timedelta") for each in types):
            return None, needs_table(found.changed[0], types[0])
    if not found.is_same:
        # Without ids, one new value moves its whole row, and so seems to change other columns.
        where = f" in {first_few(map(repr, found.changed), 10)}" if role == "baseline" else ""
        grounds = "; ".join(found.row_faults) or f"values differ{where}"
        if (file := source.described["file"]) and not source.is_file:
            grounds += f". To have it read as it was then, pass the path of {file}"
        return False, f"{source.name} has changed: {grounds}"
    grounds = f"{source.name} has the recorded "
    if role not in record.inputs:
        return None, grounds + "ids, but save_assignment was given no table to take checksums of"
    grounds += "ids and values" if role == "baseline" else "values"
    if found.rounded:
        columns = first_few(map(repr, found.rounded))
        grounds += f", apart from rounding in the last digits of {columns}"
    if found.is_misread:
        grounds += f", as version {record.release} read them."
        grounds += " It misread this file, which leaves the draw valid"
    return True, grounds
