"""Verifying an assignment against its record and the tables that it was made from."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from .._utils._messages import (
    Either,
    Message,
    Option,
    Part,
    count,
    first_few,
    held_notices,
    refusal,
    suggest,
)
from .._validation._types import FilePath, Table
from ..assignment._one_by_one import OneByOne
from ..designs._sequential import find_changes, say_changes
from ..files._contents import ReadError
from ..files._ids import locate
from ._design_check import check_design
from ._field_table import find_edits
from ._recipes import UNRECORDED
from ._record import EditedRecordError, Record, draw_checksum, find_record, open_record
from ._sources import Rereading, column_key, covariates, needs_table, readings, reread
from ._verdict import Check, Verification, check

Role = Literal["assignment", "baseline", "pilot"]
_ROLES: tuple[Role, ...] = ("assignment", "baseline", "pilot")
_READ_OPTIONS = (
    "id",
    "sheet",
    "encoding",
    "delimiter",
    "decimal",
    "date_order",
    "header_row",
    "skip_rows",
)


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
    tables = {
        role: _path_or_table(table)
        for role, table in zip(_ROLES, (Path(path), baseline, pilot), strict=True)
        if table is not None or role == "baseline"
    }
    try:
        opened = open_record(find_record(Path(path)) if record is None else Path(record))
    except EditedRecordError as error:
        return Verification([check("record", False, Message.of(error))])
    _check_pilot_given(opened, pilot is not None)
    checks = [_check_record(opened)]
    inputs: dict[str, Rereading] = {}
    # The notices of reading and of the design were given when the assignment was drawn.
    with held_notices():
        for role, table in tables.items():
            try:
                if role == "assignment":
                    checks.append(_check_table(table, options[role], opened))
                elif isinstance(rule := opened.assignment.rule, OneByOne):
                    checks.append(_check_arrivals(table, options[role], opened, rule))
                else:
                    inputs[role] = _reread(role, table, options[role], opened)
                    checks.append(_check_input(role, table, inputs[role], opened))
            except ValueError as error:
                checks.append(check(role, False, _why_unread(role, error)))
        from_files = [role for role, table in tables.items() if isinstance(table, Path)]
        checks += [] if opened.grows else check_design(opened, inputs, from_files)
    fields = opened.fields
    return Verification(checks, fields["created"], fields.get("seed"), fields["sha256"])


def _check_options(given: Mapping[Role, Mapping[str, object]]) -> dict[Role, dict[str, Any]]:
    for role, options in given.items():
        if role not in _ROLES or not isinstance(options, Mapping):
            raise ValueError(
                f"read_options has a dict for each of {first_few(_ROLES)}, as in "
                f"{{'baseline': {{'sheet': 2}}}}; got {role!r}: {options!r}."
            )
        if unknown := [name for name in options if name not in _READ_OPTIONS]:
            raise ValueError(
                f"{unknown[0]!r} is no option of a file's layout. "
                f"{suggest(unknown[0], _READ_OPTIONS)}"
            )
    return {
        role: {name: value for name, value in given.get(role, {}).items() if value is not None}
        for role in _ROLES
    }


def _path_or_table(table: Any) -> Any:
    if not isinstance(table, str | os.PathLike):
        return table
    if not Path(table).is_file():
        raise FileNotFoundError(f"There is no file '{table}'.")
    return Path(table)


def _check_pilot_given(record: Record, is_given: bool) -> None:
    described = record.fields["inputs"].get("pilot")
    if is_given and not described:
        lack = "The record holds no checksums of a pilot. Leave "
        raise refusal(lack, Option("pilot"), " out.")
    if described and not is_given:
        name = f", which was {described['file']!r}" if described["file"] else ""
        lack = f"The design learned from a pilot{name}. Say where it is with "
        raise refusal(lack, Option("pilot"), ".")


def _why_unread(role: Role, error: ValueError) -> Message:
    reason = Message.of(error)
    if isinstance(error, ReadError):
        # Only a remedy of layout is safe: any other would change what the recorded values mean.
        named = _options_named(error.remedy)
        if not named <= set(_READ_OPTIONS):
            reason = error.cause
        elif named:
            where = f" Such an option goes in read_options={{{role!r}: {{...}}}}."
            reason = Message(reason, Either(where))
    return Message("it cannot be read as it was. ", reason)


def _options_named(part: Part) -> set[str]:
    if isinstance(part, Message):
        return set().union(*map(_options_named, part.parts))
    return {part.name} if isinstance(part, Option) else set()


def _check_record(record: Record) -> Check:
    if record.grows:
        entries = record.fields["entries"]
        last = f"{count(len(entries), 'entry', 'entries')}, the last at {entries[-1]['time']}"
        return check("record", True, f"it is intact, and the seeds and values redraw its {last}")
    if draw_checksum(record.assignment) != record.fields.get("assignment_sha256"):
        return check("record", False, "its assignment_sha256 is not the checksum of its draw")
    return check("record", True, "it is intact, and its strata and seed redraw treatment")


def _check_table(path: Path, options: dict[str, Any], record: Record) -> Check:
    if edits := find_edits(path, record, options):
        return check("assignment", False, f"{path.name} was edited: {'; '.join(edits)}")
    units = count(len(record.assignment.sample.ids), "unit")
    return check("assignment", True, f"{path.name} has that draw for all {units}")


def _check_arrivals(given: Any, options: dict[str, Any], record: Record, rule: OneByOne) -> Check:
    """Compare a baseline, which may lack earlier arrivals or have later ones, with the entries."""
    provenance, ids = record.assignment.provenance, rule.sample.ids
    if provenance.preprocessing is not None:
        return check("baseline", None, UNRECORDED["preprocessing"])
    named = {role: getattr(provenance, role) for role in ("groups", "clusters")}
    labels = {role: column_key(name) for role, name in named.items() if name is not None}
    kinds = record.fields["columns"] | dict.fromkeys(labels.values(), "text")
    described = record.fields["inputs"].get("baseline", {"file": None, "options": {}, "labels": []})
    # Dates were enrolled as numbers, so only text is asked for by its kind.
    columns = [{"name": k, "kind": kind if kind == "text" else None} for k, kind in kinds.items()]
    found = []
    for table in readings(given, described | {"columns": columns}, options, ids):
        places, held = locate(table.index, ids), {role: table[k] for role, k in labels.items()}
        found.append((places, find_changes(rule, places, dict(table), held), table.index))
    places, changed, index = max(found, key=lambda f: ((f[0] >= 0).sum(), -f[1].sum().sum()))
    name, n_held = given.name if isinstance(given, Path) else "the table", len({*places} - {-1})
    if not n_held:
        return check("baseline", False, f"{name} has none of the enrolled ids")
    if changed.to_numpy().any():
        return check("baseline", False, f"{name} has changed {say_changes(changed, index)}")
    grounds = f"{name} has the enrolled values of {n_held:,} of {count(len(ids), 'unit')}"
    if len(waiting := index[places < 0]):
        grounds += f", and {count(len(waiting), 'id')} not enrolled ({first_few(waiting)})"
    return check("baseline", n_held == len(ids) == len(index) or None, grounds)


def _reread(role: Role, table: Any, options: dict[str, Any], record: Record) -> Rereading:
    provenance, ids = record.assignment.provenance, record.assignment.sample.ids
    # Without checksums, the ids and the cost of the strata can still be checked.
    columns = [{"name": name} for name in covariates(provenance)]
    described = record.fields["inputs"].get(
        role, {"file": None, "options": {}, "labels": [], "rows": len(ids), "columns": columns}
    )
    if record.is_from_version_0_1:
        # It does not say which columns were read as labels: those that served no other purpose.
        amounts = [*provenance.columns, *described.get("outcomes", ())]
        names = [column["name"] for column in described["columns"]]
        labels = [
            column_key(name)
            for name in names
            if name not in amounts or name in (provenance.groups, provenance.clusters)
        ]
        described = {"labels": labels, "is_from_version_0_1": True} | described
    if str(record.fields["versions"]["mpdesign"]).startswith("0.2."):
        described = described | {"is_from_version_0_2": True}
    return reread(table, described, options, ids if role == "baseline" else None)


def _check_input(role: Role, table: Any, found: Rereading, record: Record) -> Check:
    name = table.name if isinstance(table, Path) else "the table"
    described = record.fields["inputs"].get(role)
    if described and found.changed and isinstance(table, Path):
        types = {column_key(each["name"]): each.get("python_type") for each in described["columns"]}
        # Every program has its own way to write a duration.
        if all(str(types[name]).startswith("timedelta") for name in found.changed):
            return check(role, None, needs_table(found.changed[0], types[found.changed[0]]))
    if not found.is_same:
        # Without ids, one new value moves its whole row, and so seems to change other columns.
        where = f" in {first_few(map(repr, found.changed), 10)}" if role == "baseline" else ""
        grounds = f"{name} has changed: {'; '.join(found.row_faults) or 'values differ' + where}"
        if described and described["file"] and not isinstance(table, Path):
            grounds += f". To have it read as it was then, pass the path of {described['file']}"
        return check(role, False, grounds)
    if not described:
        lack = "save_assignment was given no table to take checksums of"
        return check(role, None, f"{name} has the recorded ids, but {lack}")
    grounds = f"{name} has the recorded {'ids and values' if role == 'baseline' else 'values'}"
    if found.rounded:
        columns = first_few(map(repr, found.rounded))
        grounds += f", apart from rounding in the last digits of {columns}"
    if found.is_misread:
        version = "0.1" if record.is_from_version_0_1 else "0.2"
        grounds += f", as version {version} read them."
        grounds += " It misread this file, which leaves the draw valid"
    return check(role, True, grounds)
