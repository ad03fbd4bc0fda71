"""The tables that an assignment was made from: what a record says of them, and checking that."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import count, first_few, suggest
from .._validation._labels import label_text
from .._validation._rows import is_row_numbers
from .._validation._tables import as_frame, is_pandas
from .._validation._types import Table
from ..assignment import Provenance
from ..assignment._provenance import plain
from ..files._contents import CHOICES, ReadError, ReadRequest
from ..files._header import names_held
from ..files._ids import as_ids, locate, spell
from ..files._read import read_request
from ._checksums import canonical, canonical_text, checksum, compare

# These say what the values mean. The other options describe one file's layout.
_MEANING = ("text", "numeric", "missing", "value_labels")


@dataclass(frozen=True)
class Source:
    """A table that a design was given, with the file that it came from, if any."""

    table: pd.DataFrame
    path: Path | None = None
    request: ReadRequest = field(default_factory=ReadRequest)


@dataclass(frozen=True)
class PilotSource:
    """A pilot's table, and which of its columns are the outcomes and the treatment."""

    source: Source
    outcomes: list[str]
    treatment: str | None


@dataclass(frozen=True)
class Rereading:
    """A table, with its columns named by `column_key`, beside what a record says of it."""

    table: pd.DataFrame
    # How its rows differ. Values are compared only where they do not.
    row_faults: list[str]
    changed: list[str] = field(default_factory=list)
    rounded: list[str] = field(default_factory=list)
    # Whether it took one of an earlier version's misreadings to get these values.
    is_misread: bool = False

    @property
    def is_same(self) -> bool:
        """Whether the table has the recorded rows and values."""
        return not (self.row_faults or self.changed)


def column_key(name: Any) -> str:
    """Spell a column's name alike, whether it comes from a table or from a record."""
    name = plain(name)
    return label_text(tuple(name) if isinstance(name, list) else name)


def covariates(provenance: Provenance) -> list[Any]:
    """List the columns that a design matched on or balanced."""
    return [*provenance.columns, *(provenance.balanced or ())]


def select(table: pd.DataFrame, names: list[Any], what: str) -> pd.DataFrame:
    """Take the columns that a record names, each once. An array's are named by position."""
    positions = {column_key(name): at for at, name in enumerate(table)}
    found = {}
    for name in names:
        key = column_key(name)
        if key not in positions and not (isinstance(name, int) and name < table.shape[1]):
            raise ValueError(f"{what} has no column {key!r}. {suggest(key, positions)}")
        found[key] = table.iloc[:, positions.get(key, name)]
    return pd.DataFrame(found, table.index)


def describe(source: Source, in_order: bool) -> dict[str, Any]:
    """Sum up a table, taking its rows as they stand or, where they have no ids, sorted."""
    table = source.table
    columns = [canonical(column) for _, column in table.items()]
    order = slice(None) if in_order else _sorting(columns)
    summaries = []
    for (name, column), (kind, values) in zip(table.items(), columns, strict=True):
        summaries.append({"name": plain(name), **checksum(kind, values[order])})
        if source.path is None and kind == "text" and _is_more_than_text(column, values):
            summaries[-1]["python_type"] = str(column.dtype)
    return {
        "file": source.path and source.path.name,
        "options": plain(source.request.options),
        "labels": list(source.request.labels),
        "rows": len(table),
        "columns": summaries,
    }


def _is_more_than_text(column: pd.Series, text: np.ndarray) -> bool:
    """Tell whether a design sees more in a column than its text in a file would show."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return True
    elif pd.api.types.infer_dtype(column) != "string":
        return True
    return column.nunique() != len(set(text) - {""})


def _sorting(columns: list[tuple[str, np.ndarray]]) -> np.ndarray:
    # Single precision keeps numbers that differ by a rounding from deciding the order.
    with np.errstate(over="ignore"):
        keys = [
            pd.factorize(values, sort=True)[0] if kind == "text" else values.astype(np.float32)
            for kind, values in columns
        ]
    return np.lexsort([*(values for kind, values in columns if kind != "text"), *keys])


def reread(
    given: Path | Table, described: dict[str, Any], options: dict[str, Any], ids: pd.Index | None
) -> Rereading:
    """Compare a file or a table with its description, aligning it to the ids if there are any."""
    if not isinstance(given, Path):
        return _compare(_from_memory(given, described, options.get("id"), ids), described, ids)
    best = None
    for table, request in _readings(given, described, options, ids):
        found = _compare(table, described, ids)
        if best is None or (best.row_faults and not found.row_faults):
            best = found
        elif ids is None:
            best = found if found.is_same else best
        elif not found.row_faults:
            mended = {name: found.table[name] for name in best.changed if name not in found.changed}
            best = _compare(best.table.assign(**mended), described, ids) if mended else best
        if best.is_same:
            return replace(best, is_misread=not request.is_current and bool(described["file"]))
    assert best is not None
    return best


def readings(
    given: Path | Table, described: dict[str, Any], options: dict[str, Any], ids: pd.Index
) -> Iterator[pd.DataFrame]:
    """Yield the described columns of a file or a table, on its ids, as each reading gives them."""
    if isinstance(given, Path):
        yield from (table for table, _ in _readings(given, described, options, ids))
    else:
        yield _from_memory(given, described, options.get("id"), ids)


def _readings(
    path: Path, described: dict[str, Any], options: dict[str, Any], ids: pd.Index | None
) -> Iterator[tuple[pd.DataFrame, ReadRequest]]:
    """Read a file as it was first read, and then in each way that saving it again may call for.

    Guessing is safe here: the checksums tell whether a guess is right.
    """
    kinds = {column_key(column["name"]): column.get("kind") for column in described["columns"]}
    guesses = [
        (request, keys)
        for keys in _id_columns(ids, options.get("id"))
        for request in _requests(described, kinds, options, keys)
    ]
    failures = []
    for request, keys in guesses:
        try:
            table = read_request(path, request)
        except ReadError as error:
            failures.append(error)
            if error.kind in CHOICES and getattr(request, error.kind) is None:
                answers: list[dict[str, Any]] = [{error.kind: each} for each in CHOICES[error.kind]]
                guesses += [(replace(request, **answer), keys) for answer in answers]
            continue
        if keys and request.id is None:
            table.index = as_ids(table[keys])
        elif not keys and ids is not None and len(table) == len(ids):
            table.index = ids
        for name in (name for name, kind in kinds.items() if kind == "text"):
            table[name] = spell(table[name]).to_pandas().to_numpy()
        yield table[list(kinds)], request
    if len(failures) == len(guesses):
        # An ambiguity was answered both ways, so what stopped the reading is something else.
        raise next((error for error in failures if error.kind not in CHOICES), failures[0])


def _requests(
    described: dict[str, Any], kinds: dict[str, Any], options: dict[str, Any], keys: list[str]
) -> list[ReadRequest]:
    """List the ways to read a file whose ids are in these columns."""
    recorded = described["options"]
    first = ReadRequest(columns=list(kinds), labels=described["labels"], **recorded | options)
    meaning = {name: recorded[name] for name in _MEANING if name in recorded}
    requests = [_by_kind(each, kinds, keys) for each in (first, ReadRequest(**meaning | options))]
    if described["file"]:
        requests.insert(0, replace(first, id=keys[0] if keys else None))
    else:
        # Whatever read the table for Python may have heeded no labels, codes or numerals as names.
        literal = ({"value_labels": False}, {"as_version_0_1": True}, {"header_row": 1})
        requests += [replace(requests[0], **each) for each in (*literal, {"as_version_0_2": True})]
    if described.get("is_from_version_0_1"):
        requests += [replace(request, as_version_0_1=True) for request in requests]
    if described.get("is_from_version_0_2"):
        requests += [replace(request, as_version_0_2=True) for request in requests]
    return [request for at, request in enumerate(requests) if request not in requests[:at]]


def _by_kind(request: ReadRequest, kinds: dict[str, Any], keys: list[str]) -> ReadRequest:
    """Ask for each column as the kind that it was, whatever it has come to look like."""
    labels = [name for name, kind in kinds.items() if kind == "text"]
    numbers = [name for name, kind in kinds.items() if kind == "number"]
    keys = [key for key in keys if key not in kinds]
    return replace(
        request,
        columns=[*kinds, *keys],
        id=None,
        keys=keys,
        labels=labels,
        text=[name for name in [*labels, *keys] if names_held(request.text, [name])],
        numeric=numbers + [key for key in keys if names_held(request.numeric, [key])],
        missing={
            name: codes
            for name, codes in request.missing.items()
            if not name or names_held(kinds, [name])
        },
    )


def _id_columns(ids: pd.Index | None, renamed: str | None) -> list[list[str]]:
    """List the sets of columns that may hold the ids. With none, the rows are in their order."""
    if ids is None or renamed:
        return [[renamed] if renamed else []]
    if None not in ids.names:
        return [[column_key(name) for name in ids.names]]
    # pandas leaves the header of an unnamed index empty, or calls it "index" in a Stata file.
    names = enumerate(ids.names, start=1)
    unnamed = [[f"column_{at}" if name is None else column_key(name) for at, name in names]]
    if ids.nlevels == 1:
        unnamed += [["id"], ["index"]]
    return [[], *unnamed] if is_row_numbers(ids) else [*unnamed, []]


def _from_memory(
    given: Table, described: dict[str, Any], renamed: str | None, ids: pd.Index | None
) -> pd.DataFrame:
    """Find a table's ids, in its columns or its index, and the recorded columns."""
    frame = as_frame(given, "The table")
    summaries = described["columns"]
    table = select(frame, [summary["name"] for summary in summaries], "The table")
    for summary in summaries:
        column = table[name := column_key(summary["name"])]
        if summary.get("kind") == "date" and canonical(column)[0] == "text":
            with contextlib.suppress(ValueError):
                table[name] = pd.to_datetime(column, format="ISO8601")
        elif summary.get("kind") == "text" and canonical(column)[0] != "text":
            table[name] = column.astype("category")
    if ids is None:
        return table
    keys = [renamed] if renamed else [name for name in ids.names if name is not None]
    if renamed or (keys and all(key in frame for key in keys)):
        return table.set_axis(as_ids(select(frame, keys, "The table")))
    if len(keys) == ids.nlevels and set(keys) <= set(frame.index.names):
        return table.set_axis(as_ids(frame.index.to_frame(index=False)[keys]))
    has_ids = is_pandas(given) and (not is_row_numbers(ids) or ids.isin(frame.index).all())
    return table if has_ids or len(table) != len(ids) else table.set_axis(ids)


def match_ids(found: pd.Index, ids: pd.Index) -> tuple[np.ndarray, list[str]]:
    """Return the row of a file that holds each id, and how the file's ids differ from those."""
    positions = np.arange(len(ids)) if found.equals(ids) else locate(found, ids)
    uses = np.bincount(positions[positions >= 0], minlength=len(ids))
    faults = {"lacks": ids[uses == 0], "repeats": ids[uses > 1], "adds": found[positions < 0]}
    return np.argsort(positions), [
        f"it {verb} {count(len(which), 'id')} ({first_few(which)})"
        for verb, which in faults.items()
        if len(which)
    ]


def _compare(table: pd.DataFrame, described: dict[str, Any], ids: pd.Index | None) -> Rereading:
    if ids is not None:
        rows, faults = match_ids(table.index, ids)
        if faults:
            return Rereading(table, faults)
        table = table.iloc[rows].set_axis(ids)
    if len(table) != described["rows"]:
        return Rereading(table, [f"it has {len(table):,} rows, not {described['rows']:,}"])
    summaries = {column_key(each["name"]): each for each in described["columns"] if "kind" in each}
    columns = [
        ("text", canonical_text(table[name])) if each["kind"] == "text" else canonical(table[name])
        for name, each in summaries.items()
    ]
    order = _sorting(columns) if ids is None else slice(None)
    verdicts: dict[str, list[str]] = {"same": [], "rounded": [], "changed": []}
    for (name, summary), (kind, values) in zip(summaries.items(), columns, strict=True):
        verdicts[compare(summary, kind, values[order])].append(name)
    return Rereading(table, [], verdicts["changed"], verdicts["rounded"])


def needs_table(name: Any, python_type: str) -> str:
    """Say why a column of this type cannot be checked in a file."""
    return (
        f"a file does not keep what {name!r} was in Python ({python_type}). Give "
        "verify_assignment the table itself"
    )
