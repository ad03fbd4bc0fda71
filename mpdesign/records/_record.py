"""The JSON record of an assignment. docs/records.md specifies its formats.

Formats 1 and 2 hold a draw that was made all at once. Format 3 only grows: its head and its entries
are written once, and never again. Each entry's checksum covers that of the entry before it, and the
first covers the head's. Every later release must open what this one writes, and must add to it
without changing what is there.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
import sklearn

from .._utils._messages import Message, refusal, tally
from .._validation._labels import label_text
from .._version import __version__
from ..assignment import Assignment, DrawRule, Provenance, Sample
from ..assignment._one_by_one import Intake, OneByOne, utc_now
from ..files._ids import id_levels
from ..files._write import WRITERS
from ._checksums import parse, record_checksum, sha256

Fields = dict[str, Any]
FORMAT = "mpdesign assignment"
# The newest that can be read. A record is written in the oldest that can hold its draw's rule.
FORMAT_VERSION = 3
# Chances are there to be read. The arms follow from the seeds and the values alone.
_DIGITS = 6
# What must be the same for one entry, or one trial, to be another.
_OF_ENTRY = ("seed", "ids", "groups", "clusters", "values", "arms")
_OF_TRIAL = ("arms", "shares", "columns")


class EditedRecordError(ValueError):
    """A record is not as it was written."""


class Record:
    """An intact record: its fields, and the assignment that they draw."""

    def __init__(self, path: Path, fields: Fields) -> None:
        # One of units that were enrolled one by one can take more.
        self.grows = fields.get("format_version") == OneByOne.format_version and "entries" in fields
        self.assignment = _replay(fields) if self.grows else _redraw(fields)
        self.path, self.fields, self.id_columns = path, fields, [*map(str, fields["id_columns"])]
        self.inputs = {role: dict(described) for role, described in fields["inputs"].items()}
        # The version that wrote it, as in "0.1". 0.1 and 0.2 misread some files, and 0.1 said less.
        self.release = ".".join(fields["versions"]["mpdesign"].split(".")[:2])


def software() -> dict[str, str]:
    """Return the versions on which a design's distances depend."""
    libraries = {"scikit-learn": sklearn, "numpy": np, "scipy": scipy}
    return {"mpdesign": __version__} | {name: each.__version__ for name, each in libraries.items()}


def record_path(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def make_record(assignment: Assignment, id_columns: list[str], inputs: Fields) -> Fields:
    """Put an assignment, and what is said of its inputs, in plain data. Entries are added later."""
    sample, rule = assignment.sample, assignment.rule
    head: Fields = {"format": FORMAT, "format_version": rule.format_version}
    head |= {"versions": software(), "created": utc_now()}
    files = {"id_columns": id_columns, "inputs": inputs}
    if isinstance(rule, OneByOne):
        return head | files | _describe_trial(assignment, rule) | {"entries": []}
    fields = head | {
        "sha256": None,
        "assignment_sha256": draw_checksum(assignment),
        **files,
        "design": assignment.provenance.to_record(),
        "arms": list(assignment.arms),
        "seed": assignment.seed,
        "cost": assignment.cost,
        **rule.to_record(),
    }
    fields["units"] = {
        "ids": [_pack(level) for level in id_levels(sample.ids)] if sample.has_ids else None,
        "stratum": np.asarray(assignment.strata).tolist(),
        "arm": assignment.unit_arms[sample.unit_of_row].tolist(),
        "group": None if sample.groups is None else _pack(sample.groups),
        "cluster": None if sample.clusters is None else _pack(sample.clusters),
    }
    return fields | {"sha256": record_checksum(fields)}


def draw_checksum(assignment: Assignment) -> str:
    """Sum up who is in which stratum and arm, in any row order and whenever it was drawn."""
    columns = [*id_levels(assignment.sample.ids), assignment.strata, assignment.treatment]
    return sha256(sorted(zip(*(map(label_text, each.tolist()) for each in columns), strict=True)))


def _describe_trial(assignment: Assignment, rule: OneByOne) -> Fields:
    """Return the part of a growing record's head that the rule needs."""
    return {
        "id_names": _plain(rule.sample.ids.names) if rule.sample.has_ids else None,
        "design": assignment.provenance.to_record(),
        "arms": list(assignment.arms),
        "shares": [str(share) for share in rule.lottery.shares[0]],
        "columns": {k: "text" if v.dtype == object else "number" for k, v in rule.values.items()},
    }


def _list_entries(rule: OneByOne) -> Iterator[Fields]:
    sample, (arms, chances), start = rule.sample, rule.drawn, 0
    ids = [_plain(level) for level in id_levels(sample.ids)]
    groups, clusters = (None if s is None else _plain(s) for s in (sample.groups, sample.clusters))
    for entry in rule.entries:
        rows = slice(start, start := start + entry.n_rows)
        yield {
            "time": entry.time,
            "version": __version__,
            "seed": entry.seed,
            "ids": [level[rows] for level in ids],
            "groups": groups and groups[rows],
            "clusters": clusters and clusters[rows],
            "values": {name: values[rows].tolist() for name, values in rule.values.items()},
            "chances": chances[sample.unit_of_row[rows]].round(_DIGITS).tolist(),
            "arms": arms[sample.unit_of_row[rows]].tolist(),
        }


def add_entries(fields: Fields, assignment: Assignment) -> Fields | None:
    """Return a record with the entries that it lacks, or None unless the assignment has its own."""
    rule = assignment.rule
    assert isinstance(rule, OneByOne)
    held, entries = fields["entries"], list(_list_entries(rule))
    trial = _describe_trial(assignment, rule)
    if len(held) > len(entries) or any(fields[name] != trial[name] for name in _OF_TRIAL):
        return None
    if any(old[k] != new[k] for old, new in zip(held, entries, strict=False) for k in _OF_ENTRY):
        return None
    checksum, added = held[-1]["sha256"] if held else record_checksum(_head(fields)), []
    for entry in entries[len(held) :]:
        checksum = record_checksum(entry, checksum)
        added.append(entry | {"sha256": checksum})
    return fields | {"entries": [*held, *added], "sha256": checksum}


def _head(fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if name not in ("entries", "sha256")}


def to_json(fields: Fields) -> bytes:
    """Lay a record out so that a person can read its head."""
    # Each entry, and each field after the cost, grows with the sample and so takes one line.
    if "entries" in fields:
        lines = ",\n".join(f"    {json.dumps(entry)}" for entry in fields["entries"])
        tail = {"entries": f"[\n{lines}\n  ]", "sha256": json.dumps(fields["sha256"])}
    else:
        long = list(fields)[list(fields).index("cost") + 1 :]
        tail = {name: json.dumps(fields[name], separators=(",", ":")) for name in long}
    head = json.dumps({name: fields[name] for name in fields if name not in tail}, indent=2)
    rest = "".join(f',\n  "{name}": {text}' for name, text in tail.items())
    return (head.removesuffix("\n}") + rest + "\n}\n").encode()


def _plain(labels: Iterable[Any]) -> list[Any]:
    """List labels as JSON can hold them. Any other type becomes the text that orders it."""
    items = (each.item() if isinstance(each, np.number | np.bool_) else each for each in labels)
    return [x if isinstance(x, str | int | float | None) else label_text(x) for x in items]


def _pack(labels: pd.Index | pd.Series) -> Fields:
    """Keep labels with their type."""
    packed = {"name": _plain([labels.name])[0], "values": _plain(labels)}
    if isinstance(labels.dtype, pd.CategoricalDtype):
        categories = _pack(labels.dtype.categories)
        return {"categories": categories, "ordered": bool(labels.dtype.ordered), **packed}
    return {"dtype": str(labels.dtype) if labels.dtype.kind in "biufM" else None, **packed}


def _unpack(packed: Fields) -> pd.Index:
    if "categories" not in packed:
        return pd.Index(packed["values"], dtype=packed["dtype"], name=packed["name"])
    values = _unpack({**packed["categories"], "values": packed["values"]})
    categories = _unpack(packed["categories"])
    return pd.CategoricalIndex(values, categories, packed["ordered"], name=packed["name"])


def find_record(path: Path) -> Path:
    """Find the record of an assignment file, which may since have been saved in another format."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file '{path}'.")
    if path.suffix.lower() == ".json":
        raise ValueError(f"'{path}' is a record. Name the table beside it, such as '{path.stem}'.")
    if record_path(path).exists():
        return record_path(path)
    others = (record_path(path.with_suffix(suffix)) for suffix in WRITERS)
    found = [other for other in others if other.exists()]
    if len(found) != 1:
        lack = f"'{path}' has no record beside it: '{record_path(path).name}' was written with it, "
        remedy = "and holds the design. Put it back, or say where it is with {record}."
        raise FileNotFoundError(Message(lack, Message.fill(remedy)))
    return found[0]


def open_record(table: Path, path: Path | None = None) -> Record:
    """Read a table's record, from this path or else from beside it, and draw treatment again."""
    path = path or find_record(table)
    try:
        fields = parse(path.read_bytes())
    except (ValueError, RecursionError) as error:
        fault = f"is damaged, or is no record ({error})"
        raise EditedRecordError(f"'{path}' {fault}. Restore it from a copy.") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        remedy = Message.fill("Name the file that was written with the assignment in {record}.")
        raise refusal(f"'{path}' is not the record of an mpdesign assignment. ", remedy)
    version = fields.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise ValueError(
            f"'{path}' has format version {version}, from a newer release: mpdesign {__version__} "
            f"reads up to version {FORMAT_VERSION}. Upgrade mpdesign to open it."
        )
    with as_edit(path, "no draw can be made from it", ValueError):
        return Record(path, fields)


@contextmanager
def as_edit(path: Path, symptom: str, *further: type[Exception]) -> Iterator[None]:
    """Put a failure down to a record: edited under a new checksum, it can raise anything."""
    failures = EditedRecordError, LookupError, TypeError, AttributeError, ArithmeticError
    try:
        yield
    except failures + further as error:
        fault = error if isinstance(error, EditedRecordError) else f"{symptom} ({error!r})"
        raise EditedRecordError(f"'{path}' was edited: {fault}. Restore it from a copy.") from None


def _sample(levels: list[pd.Index], has_ids: bool, **labels: Any) -> Sample:
    """Make a sample from the levels of its ids, and the values of its groups and clusters."""
    ids = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    groups, clusters = (None if v is None else pd.Series(v, ids, name=k) for k, v in labels.items())
    return Sample.of(ids, has_ids, groups, clusters)


def _redraw(fields: Fields) -> Assignment:
    """Check a record's checksum, and draw again from its strata and its seed."""
    if record_checksum(fields) != fields.get("sha256"):
        raise EditedRecordError("it no longer matches its own checksum")
    units = fields["units"]
    levels = [_unpack(level) for level in units["ids"] or []]
    labels = {k: _unpack(units[k]).array if units[k] else None for k in ("group", "cluster")}
    sample = _sample(levels or [pd.RangeIndex(len(units["stratum"]))], bool(levels), **labels)
    rule = DrawRule.from_record(fields, sample.per_unit(np.array(units["stratum"], dtype=np.intp)))
    assignment = Assignment(
        arms=tuple(fields["arms"]),
        seed=fields["seed"],
        cost=float(fields["cost"]),
        sample=sample,
        provenance=Provenance.from_record(fields["design"]),
        rule=rule,
        unit_arms=rule.draw(fields["seed"]),
        unit_points=None,
    )
    drawn = assignment.unit_arms[sample.unit_of_row]
    if len(differ := sample.ids[drawn != np.array(units["arm"])]):
        which = tally(differ, "unit")
        raise EditedRecordError(f"its seed draws another arm for {which}")
    if fields.get("format_version") != rule.format_version:
        raise EditedRecordError("its format version is not that of its draw")
    return assignment


def _replay(fields: Fields) -> Assignment:
    """Check the chain of checksums, and draw every entry again from its values and its seed."""
    entries, checksum = fields["entries"], record_checksum(_head(fields))
    for number, entry in enumerate(entries, start=1):
        if (checksum := record_checksum(entry, checksum)) != entry.get("sha256"):
            before = "the head" if number == 1 else "those before it"
            raise EditedRecordError(f"entry {number:,} is changed, or does not follow {before}")
    if checksum != fields["sha256"]:
        raise EditedRecordError("its last entry is not the one that its checksum names")

    def joined(*keys: Any) -> list:
        return [value for entry in entries for value in reduce(getitem, keys, entry)]

    names, types = fields["id_names"], {"text": object, "number": float}
    levels = [pd.Index(joined("ids", at), name=name) for at, name in enumerate(names or [None])]
    labels = {role: joined(role) if entries[0][role] else None for role in ("groups", "clusters")}
    assignment = OneByOne.assign(
        tuple(fields["arms"]),
        tuple(map(Fraction, fields["shares"])),
        _sample(levels, names is not None, **labels),
        {k: np.array(joined("values", k), types[kind]) for k, kind in fields["columns"].items()},
        tuple(Intake(len(entry["arms"]), entry["seed"], entry["time"]) for entry in entries),
        Provenance.from_record(fields["design"]),
    )
    assert isinstance(assignment.rule, OneByOne)
    drawn = zip(entries, _list_entries(assignment.rule), strict=True)
    for number, (old, new) in enumerate(drawn, start=1):
        if any(old[name] != new[name] for name in ("arms", "chances")):
            raise EditedRecordError(f"the seed and values of entry {number:,} give another draw")
    return assignment
