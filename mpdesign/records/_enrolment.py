"""Adding to a record that only grows, so that no arm that was shown is ever lost or changed.

One caller at a time holds the lock. It replaces the record in a single step, and then the table.
After a kill the table may therefore lag behind its record, and the next call brings it up to date.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._utils._atomic import check_targets, replace_file
from .._utils._messages import Either, count, first_few, refusal
from ..assignment import Assignment
from ..assignment._one_by_one import OneByOne
from ..files._contents import ReadRequest
from ..files._formats import read_cells
from ..files._header import names_held
from ._entries import add_entries, describe_trial, entries_to_json
from ._field_table import FieldTable, find_edits
from ._record import Record, open_record, record_head, record_path

_SECONDS_TO_WAIT = 120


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
            record = open_record(record_path(path)) if target.exists() else None
            if record is None or not record.grows:
                record = None
                if not overwrite and (target.exists() or path.exists()):
                    raise FileExistsError(_not_enrolled(path))
            yield record
    except Timeout:
        raise TimeoutError(
            f"Another caller has held '{path}' for {_SECONDS_TO_WAIT} seconds. Nobody was "
            "enrolled. Try again once it has ended."
        ) from None


def _not_enrolled(path: Path) -> str:
    if record_path(path).exists():
        return f"'{path}' is an assignment that was drawn all at once. Choose another name."
    return (
        f"'{path}' exists, but has no record beside it. If it holds this trial's arms, put "
        f"'{record_path(path).name}' back. Otherwise choose another name."
    )


def extend(
    record: Record | None, assignment: Assignment, table: FieldTable, inputs: dict[str, Any]
) -> str:
    """Put an assignment's new entries in the record that is held, and return its checksum."""
    rule, path = assignment.rule, table.path
    assert isinstance(rule, OneByOne)
    if record is None:
        before = record_head(rule.format_version) | {"id_columns": table.id_columns}
        before |= {"inputs": inputs, **describe_trial(assignment, rule), "entries": []}
    else:
        before = record.fields
    if (fields := add_entries(before, assignment, rule)) is None:
        raise ValueError(
            f"The record of '{path}' has entries that this assignment lacks, and only grows. "
            "Nothing was saved. To add to it, load it and enrol after what was loaded. For "
            "another trial, choose another name."
        )
    n_shown = _check_table(table, record) if record and path.exists() else 0
    if len(fields["entries"]) > len(before["entries"]):
        replace_file(record_path(path), entries_to_json(fields))
    if n_shown < len(rule.sample.ids):
        try:
            replace_file(path, table.content)
        except OSError as error:
            again = Either("save again", "run the command again")
            safe = " The arms are safe in the record. Once the table can be written, "
            raise type(error)(*refusal(str(error), safe, again, ".").args) from error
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
    faults = find_edits(path, record, {}, n_rows)
    if added := [each.name for each in columns if not names_held(table.columns, [each.name])]:
        faults.append(f"it has columns that would be lost ({first_few(map(repr, added))})")
    if faults:
        raise ValueError(
            f"'{path}' is not as its record wrote it: {'; '.join(faults)}. Nobody was enrolled. "
            "Give the table another name, and try again: it is then written anew from the record."
        )
    return n_rows
