"""The record that only grows, in format version 3. docs/records.md specifies it.

Its head and its entries are written once, and never again. Each entry's checksum covers that of the
entry before it, and the first covers the head's. Every later release must open what this one
writes, and must add to it without changing what is there.
"""

import json
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..assignment import Assignment, Provenance, Sample
from ..assignment._one_by_one import Intake, OneByOne
from ._checksums import AlteredError, plain_label, record_checksum

# Chances are there to be read. The arms follow from the seeds and the values alone.
_DIGITS = 6
# What must be the same for one entry, or one trial, to be another.
_OF_ENTRY = ("seed", "ids", "groups", "clusters", "values", "arms")
_OF_TRIAL = ("arms", "shares", "columns")


def describe_trial(assignment: Assignment, rule: OneByOne) -> dict[str, Any]:
    """Return the part of the head that the rule needs."""
    ids = rule.sample.ids
    return {
        "id_names": [plain_label(name) for name in ids.names] if rule.sample.has_ids else None,
        "design": assignment.provenance.to_record(),
        "arms": list(assignment.arms),
        "shares": [str(share) for share in rule.lottery.shares[0]],
        "columns": {k: "text" if v.dtype == object else "number" for k, v in rule.values.items()},
    }


def _list_entries(rule: OneByOne) -> list[dict[str, Any]]:
    def plain(labels: Any) -> list | None:
        return None if labels is None else [plain_label(label) for label in labels.tolist()]

    sample, (arms, chances) = rule.sample, rule.drawn
    ids = [plain(sample.ids.get_level_values(level)) or [] for level in range(sample.ids.nlevels)]
    groups, clusters = plain(sample.groups), plain(sample.clusters)
    entries, start = [], 0
    for entry in rule.entries:
        rows = slice(start, start := start + entry.n_rows)
        entries.append(
            {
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
        )
    return entries


def add_entries(
    fields: dict[str, Any], assignment: Assignment, rule: OneByOne
) -> dict[str, Any] | None:
    """Return a record with the entries that it lacks, or None unless the assignment has its own."""
    held, entries = fields["entries"], _list_entries(rule)
    trial = describe_trial(assignment, rule)
    if len(held) > len(entries) or any(fields[name] != trial[name] for name in _OF_TRIAL):
        return None
    if any(old[k] != new[k] for old, new in zip(held, entries, strict=False) for k in _OF_ENTRY):
        return None
    checksum, added = held[-1]["sha256"] if held else _head_checksum(fields), []
    for entry in entries[len(held) :]:
        checksum = record_checksum(entry, checksum)
        added.append(entry | {"sha256": checksum})
    return fields | {"entries": [*held, *added], "sha256": checksum}


def _head(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in ("entries", "sha256")}


def _head_checksum(fields: dict[str, Any]) -> str:
    return record_checksum(_head(fields))


def entries_to_json(fields: dict[str, Any]) -> bytes:
    """Lay a record out with one line for each entry."""
    head = json.dumps(_head(fields), indent=2).removesuffix("\n}")
    lines = ",\n".join(f"    {json.dumps(entry)}" for entry in fields["entries"])
    return (
        f'{head},\n  "entries": [\n{lines}\n  ],\n  "sha256": "{fields["sha256"]}"\n}}\n'.encode()
    )


def replay(fields: dict[str, Any]) -> Assignment:
    """Check the chain of checksums, and draw every entry again from its values and its seed."""
    entries, checksum = fields["entries"], _head_checksum(fields)
    for number, entry in enumerate(entries, start=1):
        if (checksum := record_checksum(entry, checksum)) != entry.get("sha256"):
            before = "the head" if number == 1 else "those before it"
            raise AlteredError(f"entry {number:,} is changed, or does not follow {before}")
    if checksum != fields["sha256"]:
        raise AlteredError("its last entry is not the one that its checksum names")

    def joined(part: Any) -> list:
        return list(chain.from_iterable(map(part, entries)))

    names = fields["id_names"] or [None]
    levels = [
        pd.Index(joined(lambda entry, at=at: entry["ids"][at]), name=name)
        for at, name in enumerate(names)
    ]
    ids = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    groups, clusters = (
        pd.Series(joined(lambda entry, role=role: entry[role]), ids, name=role)
        if entries[0][role]
        else None
        for role in ("groups", "clusters")
    )
    types = {"text": object, "number": float}
    values = {
        name: np.array(joined(lambda entry, name=name: entry["values"][name]), dtype=types[kind])
        for name, kind in fields["columns"].items()
    }
    assignment = OneByOne.assign(
        tuple(fields["arms"]),
        tuple(map(Fraction, fields["shares"])),
        Sample.of(ids, fields["id_names"] is not None, groups, clusters),
        values,
        tuple(Intake(len(entry["arms"]), entry["seed"], entry["time"]) for entry in entries),
        Provenance.from_record(fields["design"]),
    )
    assert isinstance(assignment.rule, OneByOne)
    drawn = zip(entries, _list_entries(assignment.rule), strict=True)
    for number, (old, new) in enumerate(drawn, start=1):
        if any(old[name] != new[name] for name in ("arms", "chances")):
            raise AlteredError(f"the seed and values of entry {number:,} give another draw")
    return assignment
