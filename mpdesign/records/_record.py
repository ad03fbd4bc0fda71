"""The JSON record of an assignment, in format version 1 or 2. docs/records.md specifies it.

Format 3 is in `_entries`. Every later release must open what this one writes.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
import sklearn

from .._utils._messages import Message, Option, count, first_few, refusal
from .._validation._labels import label_text
from .._version import __version__
from ..assignment import Assignment, DrawRule, Provenance, Sample
from ..assignment._one_by_one import OneByOne, utc_now
from ..files._write import WRITERS
from ._checksums import AlteredError, parse, plain_label, record_checksum, sha256
from ._entries import replay

FORMAT = "mpdesign assignment"
# The newest that can be read. A record is written in the oldest that can hold its draw's rule.
FORMAT_VERSION = 3


class EditedRecordError(ValueError):
    """A record is not as it was written."""


@dataclass(frozen=True)
class Record:
    """An intact record: its path, its fields, and the assignment that they draw."""

    path: Path
    fields: dict[str, Any]
    assignment: Assignment

    @property
    def grows(self) -> bool:
        """Whether it is of units that were enrolled one by one, and can take more."""
        return isinstance(self.assignment.rule, OneByOne)

    @property
    def is_from_version_0_1(self) -> bool:
        """Whether it was written by the version that misread some files, and said less."""
        return str(self.fields["versions"]["mpdesign"]).startswith("0.1.")


def software() -> dict[str, str]:
    """Return the versions on which a design's distances depend."""
    libraries = {"scikit-learn": sklearn, "numpy": np, "scipy": scipy}
    return {"mpdesign": __version__} | {name: each.__version__ for name, each in libraries.items()}


def record_path(path: Path) -> Path:
    """Name the record of an assignment file."""
    return path.with_name(path.name + ".json")


def record_head(version: int) -> dict[str, Any]:
    """Return the fields with which a record of any format begins."""
    return {
        "format": FORMAT,
        "format_version": version,
        "versions": software(),
        "created": utc_now(),
    }


def make_record(
    assignment: Assignment, id_columns: list[str], inputs: dict[str, Any]
) -> dict[str, Any]:
    """Put an assignment, and the description of its inputs, in plain data."""
    sample = assignment.sample
    units = {
        "ids": [_pack(level) for level in _levels(sample.ids)] if sample.has_ids else None,
        "stratum": np.asarray(assignment.strata).tolist(),
        "arm": assignment.unit_arms[sample.unit_of_row].tolist(),
        "group": None if sample.groups is None else _pack(sample.groups),
        "cluster": None if sample.clusters is None else _pack(sample.clusters),
    }
    fields = record_head(assignment.rule.format_version) | {
        "sha256": None,
        "assignment_sha256": draw_checksum(assignment),
        "id_columns": id_columns,
        "inputs": inputs,
        "design": assignment.provenance.to_record(),
        "arms": list(assignment.arms),
        "seed": assignment.seed,
        "cost": assignment.cost,
        **assignment.rule.to_record(),
        "units": units,
    }
    return fields | {"sha256": record_checksum(fields)}


def _levels(ids: pd.Index) -> list[pd.Index]:
    return [ids.get_level_values(level) for level in range(ids.nlevels)]


def draw_checksum(assignment: Assignment) -> str:
    """Sum up who is in which stratum and arm, in any row order and whenever it was drawn."""
    columns = [*_levels(assignment.sample.ids), assignment.strata, assignment.treatment]
    return sha256(sorted(zip(*(map(label_text, each.tolist()) for each in columns), strict=True)))


def to_json(fields: dict[str, Any]) -> bytes:
    """Lay a record out so that a person can read its head."""
    # The fields after the cost grow with the sample, so they take one line each.
    names = list(fields)
    long = names[names.index("cost") + 1 :]
    head = json.dumps({name: fields[name] for name in names if name not in long}, indent=2)
    tail = (f'  "{name}": {json.dumps(fields[name], separators=(",", ":"))}' for name in long)
    return (",\n".join([head.removesuffix("\n}"), *tail]) + "\n}\n").encode()


def _pack(labels: pd.Index | pd.Series) -> dict[str, Any]:
    """Keep labels with their type. Those that JSON lacks become the text that orders them."""
    packed = {
        "name": plain_label(labels.name),
        "values": [plain_label(label) for label in labels.tolist()],
    }
    if isinstance(labels.dtype, pd.CategoricalDtype):
        categories = _pack(labels.dtype.categories)
        return {"categories": categories, "ordered": bool(labels.dtype.ordered), **packed}
    return {"dtype": str(labels.dtype) if labels.dtype.kind in "biufM" else None, **packed}


def _unpack(packed: dict[str, Any]) -> pd.Index:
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
        raise FileNotFoundError(
            Message(
                f"'{path}' has no record beside it: '{record_path(path).name}' was written with "
                "it, and holds the design. Put it back, or say where it is with ",
                Option("record"),
                ".",
            )
        )
    return found[0]


def open_record(path: Path) -> Record:
    """Read a record, and draw treatment again from its strata and seed."""
    try:
        fields = parse(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise _edited(path, f"is damaged, or is no record ({error})") from None
    _check_format(path, fields)
    grows = fields.get("format_version") == OneByOne.format_version and "entries" in fields
    try:
        return Record(path, fields, replay(fields) if grows else _check_draw(fields))
    except AlteredError as error:
        raise _edited(path, f"was edited: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise _edited(path, f"was edited: no draw can be made from it ({error!r})") from None


def _check_draw(fields: dict[str, Any]) -> Assignment:
    if record_checksum(fields) != fields.get("sha256"):
        raise AlteredError("it no longer matches its own checksum")
    assignment = _redraw(fields)
    drawn = assignment.unit_arms[assignment.sample.unit_of_row]
    if len(differ := assignment.sample.ids[drawn != np.array(fields["units"]["arm"])]):
        units = f"{count(len(differ), 'unit')} ({first_few(differ)})"
        raise AlteredError(f"its seed draws another arm for {units}")
    if fields.get("format_version") != assignment.rule.format_version:
        raise AlteredError("its format version is not that of its draw")
    return assignment


def _edited(path: Path, fault: str) -> EditedRecordError:
    return EditedRecordError(f"'{path}' {fault}. Restore it from a copy.")


def _check_format(path: Path, fields: Any) -> None:
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise refusal(
            f"'{path}' is not the record of an mpdesign assignment. Name the file that was "
            "written with the assignment in ",
            Option("record"),
            ".",
        )
    version = fields.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise ValueError(
            f"'{path}' has format version {version}, from a newer release: mpdesign {__version__} "
            f"reads up to version {FORMAT_VERSION}. Upgrade mpdesign to open it."
        )


def _redraw(fields: dict[str, Any]) -> Assignment:
    units = fields["units"]
    levels = [_unpack(level) for level in units["ids"] or []]
    ids = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else next(iter(levels), None)
    rows = pd.RangeIndex(len(units["stratum"])) if ids is None else ids
    groups, clusters = (
        pd.Series(_unpack(units[role]).array, rows, name=role) if units[role] else None
        for role in ("group", "cluster")
    )
    sample = Sample.of(rows, ids is not None, groups, clusters)
    rule = DrawRule.from_record(fields, sample.per_unit(np.array(units["stratum"], dtype=np.intp)))
    return Assignment(
        arms=tuple(fields["arms"]),
        seed=fields["seed"],
        cost=float(fields["cost"]),
        sample=sample,
        provenance=Provenance.from_record(fields["design"]),
        rule=rule,
        unit_arms=rule.draw(fields["seed"]),
        unit_points=None,
    )
