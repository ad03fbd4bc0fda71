"""The tables that an assignment was made from: what a record says of them, and checking that."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import suggest, tally
from .._validation._labels import label_text
from .._validation._parameters import Table
from .._validation._rows import is_row_numbers
from .._validation._tables import as_frame, is_pandas
from ..assignment import Provenance
from ..assignment._provenance import plain
from ..files._contents import CHOICES, ReadError, ReadRequest
from ..files._header import names_held
from ..files._ids import as_ids, locate, spell
from ..files._read import read_request
from ._checksums import canonical, canonical_text, checksum, compare
from ._record import Fields, Record

# These options of reading describe one file. The others say what the values mean.
LAYOUT = ("sheet", "encoding", "delimiter", "decimal", "date_order", "header_row", "skip_rows")
_MEANING = ("text", "numeric", "missing", "value_labels")
_AS_READ: dict[str, Fields] = {"0.1": {"as_version_0_1": True}, "0.2": {"as_version_0_2": True}}


@dataclass(frozen=True)
class Source:
    """A table that a design was given, with the file that it came from, if any."""

    table: pd.DataFrame
    path: Path | None = None
    request: ReadRequest = field(default_factory=ReadRequest)
    # The columns that only a pilot has.
    outcomes: list[str] | None = None
    treatment: str | None = None

    @property
    def origin(self) -> Fields:
        """The file, and how it was read."""
        how = {"options": plain(self.request.options), "labels": list(self.request.labels)}
        return {"file": self.path and self.path.name, **how}

    def describe(self) -> Fields:
        """Sum the table up. A pilot's rows have no ids, so they are taken sorted."""
        is_pilot = self.outcomes is not None
        columns = [canonical(column) for _, column in self.table.items()]
        order = _sorting(columns) if is_pilot else slice(None)
        summaries = []
        for (name, column), (kind, values) in zip(self.table.items(), columns, strict=True):
            summaries.append({"name": plain(name), **checksum(kind, values[order])})
            if self.path is None and kind == "text" and _is_more_than_text(column, values):
                summaries[-1]["python_type"] = str(column.dtype)
        roles = {"outcomes": self.outcomes, "treatment": self.treatment} if is_pilot else {}
        return roles | self.origin | {"rows": len(self.table), "columns": summaries}


def column_key(name: Any) -> str:
    """Spell a column's name alike, whether it comes from a table or from a record."""
    name = plain(name)
    return label_text(tuple(name) if isinstance(name, list) else name)


def covariates(provenance: Provenance) -> list[Any]:
    """List the columns that a design matched on or balanced."""
    return [*provenance.columns, *(provenance.balanced or ())]


def label_columns(provenance: Provenance) -> Fields:
    """Name the columns of X that held the groups and the clusters, where any did."""
    named = {"groups": provenance.groups, "clusters": provenance.clusters}
    return {role: name for role, name in named.items() if name is not None}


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


def _is_more_than_text(column: pd.Series, text: np.ndarray) -> bool:
    """Tell whether a design sees more in a column than its text in a file would show."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        is_richer = column.cat.ordered
    else:
        is_richer = pd.api.types.infer_dtype(column) != "string"
    return is_richer or column.nunique() != len(set(text) - {""})


def _sorting(columns: list[tuple[str, np.ndarray]]) -> np.ndarray:
    # Single precision keeps numbers that differ by a rounding from deciding the order.
    with np.errstate(over="ignore"):
        keys = [
            pd.factorize(values, sort=True)[0] if kind == "text" else values.astype(np.float32)
            for kind, values in columns
        ]
    return np.lexsort([*(values for kind, values in columns if kind != "text"), *keys])


def match_ids(found: pd.Index, ids: pd.Index) -> tuple[np.ndarray, list[str]]:
    """Return the row of a file that holds each id, and how the file's ids differ from those."""
    positions = np.arange(len(ids)) if found.equals(ids) else locate(found, ids)
    uses = np.bincount(positions[positions >= 0], minlength=len(ids))
    faults = {"lacks": ids[uses == 0], "repeats": ids[uses > 1], "adds": found[positions < 0]}
    return np.argsort(positions), [
        f"it {verb} {tally(which, 'id')}" for verb, which in faults.items() if len(which)
    ]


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
        return not (self.row_faults or self.changed)


def _description(record: Record, role: str) -> Fields:
    """Return what a record says of an input, with what follows from the rest where it is silent."""
    provenance, ids = record.assignment.provenance, record.assignment.sample.ids
    # Without checksums, the ids and the cost of the strata can still be checked.
    bare: Fields = {"file": None, "options": {}, "labels": [], "rows": len(ids)}
    bare["columns"] = [{"name": name} for name in covariates(provenance)]
    described, labels = record.inputs.get(role, bare), label_columns(provenance).values()
    if record.grows:
        kinds = record.fields["columns"] | dict.fromkeys(map(column_key, labels), "text")
        # Dates were enrolled as numbers, so only text is asked for by its kind.
        columns = [{"name": k, "kind": "text" if kinds[k] == "text" else None} for k in kinds]
        return described | {"columns": columns}
    if record.release == "0.1":
        # It does not say which columns were read as labels: those that served no other purpose.
        amounts = [*provenance.columns, *described.get("outcomes", ())]
        names = [each["name"] for each in described["columns"]]
        as_labels = [column_key(name) for name in names if name in labels or name not in amounts]
        return {"labels": as_labels} | described
    return described


class Input:
    """A file or a table that is given for checking, and what the record says of the original."""

    def __init__(self, given: Path | Table, options: Fields, record: Record, role: str) -> None:
        self.given, self.options = given, options  # the user's, for the file as it is now
        self.release, self.described = record.release, _description(record, role)
        # The rows are aligned to these. A pilot has none.
        self.ids = record.assignment.sample.ids if role == "baseline" else None
        self.is_file = isinstance(given, Path)
        self.name = given.name if isinstance(given, Path) else "the table"
        self.summaries = {column_key(each["name"]): each for each in self.described["columns"]}
        self.kinds = {name: summary.get("kind") for name, summary in self.summaries.items()}
        self.texts = [name for name, kind in self.kinds.items() if kind == "text"]

    @cached_property
    def found(self) -> Rereading:
        """How it compares with its description, with each column from a reading that suits it."""
        best = None
        for table, request in self.readings():
            found = self._compare(table)
            if best is None or (best.row_faults and not found.row_faults):
                best = found
            elif self.ids is None:
                best = found if found.is_same else best
            elif not found.row_faults:
                mended = {n: found.table[n] for n in best.changed if n not in found.changed}
                best = self._compare(best.table.assign(**mended)) if mended else best
            if best.is_same:
                is_misread = not request.is_current and bool(self.described["file"])
                return replace(best, is_misread=is_misread)
        assert best is not None
        return best

    def readings(self) -> Iterator[tuple[pd.DataFrame, ReadRequest]]:
        """Yield the described columns as first read, and then as saving again may call for.

        Guessing is safe here: the checksums tell whether a guess is right.
        """
        if not isinstance(self.given, Path):
            yield self._from_memory(), ReadRequest()
            return
        guesses = [(each, keys) for keys in self._id_columns() for each in self._requests(keys)]
        failures = []
        for request, keys in guesses:
            try:
                table = read_request(self.given, request)
            except ReadError as error:
                failures.append(error)
                if error.kind in CHOICES and getattr(request, error.kind) is None:
                    answers: list[dict[str, Any]] = [{error.kind: a} for a in CHOICES[error.kind]]
                    guesses += [(replace(request, **answer), keys) for answer in answers]
                continue
            if keys and request.id is None:
                table.index = as_ids(table[keys])
            elif not keys and self.ids is not None and len(table) == len(self.ids):
                table.index = self.ids
            for name in self.texts:
                table[name] = spell(table[name]).to_pandas().to_numpy()
            yield table[list(self.kinds)], request
        if len(failures) == len(guesses):
            # An ambiguity was answered both ways, so what stopped the reading is something else.
            raise next((error for error in failures if error.kind not in CHOICES), failures[0])

    def _requests(self, keys: list[str]) -> list[ReadRequest]:
        """List the ways to read a file whose ids are in these columns."""
        recorded, labels = self.described["options"], self.described["labels"]
        first = ReadRequest(list(self.kinds), labels=labels, **recorded | self.options)
        meaning = {name: recorded[name] for name in _MEANING if name in recorded}
        requests = [self._by_kind(r, keys) for r in (first, ReadRequest(**meaning | self.options))]
        if self.described["file"]:
            requests.insert(0, replace(first, id=keys[0] if keys else None))
        else:
            # Python's reader may have heeded no labels, codes or numerals as names.
            ways = ({"value_labels": False}, _AS_READ["0.1"], {"header_row": 1}, _AS_READ["0.2"])
            requests += [replace(requests[0], **way) for way in ways]
        requests += [replace(request, **_AS_READ.get(self.release, {})) for request in requests]
        return [request for at, request in enumerate(requests) if request not in requests[:at]]

    def _by_kind(self, request: ReadRequest, keys: list[str]) -> ReadRequest:
        """Ask for each column as the kind that it was, whatever it has come to look like."""
        keys = [key for key in keys if key not in self.kinds]
        text = [name for name in [*self.texts, *keys] if names_held(request.text, [name])]
        numeric = [name for name, kind in self.kinds.items() if kind == "number"]
        numeric += [key for key in keys if names_held(request.numeric, [key])]
        missing = {k: v for k, v in request.missing.items() if not k or names_held(self.kinds, [k])}
        request = replace(request, columns=[*self.kinds, *keys], id=None, keys=keys)
        return replace(request, labels=self.texts, text=text, numeric=numeric, missing=missing)

    def _id_columns(self) -> list[list[str]]:
        """List the sets of columns that may hold the ids. With none, the rows are in order."""
        ids, renamed = self.ids, self.options.get("id")
        if ids is None or renamed:
            return [[renamed] if renamed else []]
        # pandas leaves the header of an unnamed index empty, or calls it "index" in a Stata file.
        names = enumerate(ids.names, start=1)
        keys = [[f"column_{at}" if name is None else column_key(name) for at, name in names]]
        if None not in ids.names:
            return keys
        if ids.nlevels == 1:
            keys += [["id"], ["index"]]
        return [[], *keys] if is_row_numbers(ids) else [*keys, []]

    def _from_memory(self) -> pd.DataFrame:
        """Find a table's ids, in its columns or its index, and the recorded columns."""
        frame, ids, renamed = as_frame(self.given, "The table"), self.ids, self.options.get("id")
        table = select(frame, [each["name"] for each in self.described["columns"]], "The table")
        for name, kind in self.kinds.items():
            if kind == "date" and canonical(table[name])[0] == "text":
                with contextlib.suppress(ValueError):
                    table[name] = pd.to_datetime(table[name], format="ISO8601")
            elif kind == "text" and canonical(table[name])[0] != "text":
                table[name] = table[name].astype("category")
        if ids is None:
            return table
        keys = [renamed] if renamed else [name for name in ids.names if name is not None]
        if renamed or (keys and all(key in frame for key in keys)):
            return table.set_axis(as_ids(select(frame, keys, "The table")))
        if len(keys) == ids.nlevels and set(keys) <= set(frame.index.names):
            return table.set_axis(as_ids(frame.index.to_frame(index=False)[keys]))
        has_ids = is_pandas(self.given) and (not is_row_numbers(ids) or ids.isin(frame.index).all())
        return table if has_ids or len(table) != len(ids) else table.set_axis(ids)

    def _compare(self, table: pd.DataFrame) -> Rereading:
        if self.ids is not None:
            rows, faults = match_ids(table.index, self.ids)
            if faults:
                return Rereading(table, faults)
            table = table.iloc[rows].set_axis(self.ids)
        if len(table) != (n_rows := self.described["rows"]):
            return Rereading(table, [f"it has {len(table):,} rows, not {n_rows:,}"])
        columns = {
            name: (kind, canonical_text(table[name])) if kind == "text" else canonical(table[name])
            for name, kind in self.kinds.items()
            if "kind" in self.summaries[name]
        }
        order = _sorting(list(columns.values())) if self.ids is None else slice(None)
        verdicts: dict[str, list[str]] = {"same": [], "rounded": [], "changed": []}
        for name, (kind, values) in columns.items():
            verdicts[compare(self.summaries[name], kind, values[order])].append(name)
        return Rereading(table, [], verdicts["changed"], verdicts["rounded"])


def needs_table(name: Any, python_type: str) -> str:
    """Say why a column of this type cannot be checked in a file."""
    return (
        f"a file does not keep what {name!r} was in Python ({python_type}). Give "
        "verify_assignment the table itself"
    )
