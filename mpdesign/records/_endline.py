"""Lining up later surveys with an assignment."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._utils._messages import Message, Option, count, first_few, held_notices, notify, refusal
from ..assignment import Assignment, Sample
from ..files._contents import ReadError, ReadRequest
from ..files._ids import as_ids, locate
from ..files._read import read_request
from ._record import Record


def _match_rows(found: pd.Index, ids: pd.Index, file: str) -> np.ndarray:
    """Return the position of each of a file's ids among those assigned, or -1, with a notice."""
    positions = locate(found, ids)
    if (positions < 0).all():
        raise refusal(
            f"None of the ids in {file} ({first_few(found, 3)}) is in the assignment "
            f"({first_few(ids, 3)}). Check that ",
            Option("id"),
            " names the same ids.",
        )
    if len(strangers := found[positions < 0].unique()):
        notify(
            f"{file} has {count(len(strangers), 'id')} that the assignment lacks: "
            f"{first_few(strangers, 50)}. Those rows are left out, as never assigned. If an id is "
            "mistyped, correct it.",
            kind="unassigned_ids",
        )
    return positions


def ids_as_assigned(path: Path, request: ReadRequest, record: Record) -> pd.Index | None:
    """Return a file's keys as version 0.1 read them, if it assigned ids that are spelt so."""
    if not record.is_from_version_0_1:
        return None
    with held_notices(), contextlib.suppress(ReadError):
        then, now = (
            as_ids(read_request(path, replace(request, as_version_0_1=flag)))
            for flag in (True, False)
        )
        ids = record.assignment.sample.ids
        n_then, n_now = ((locate(each, ids) >= 0).sum() for each in (then, now))
        if len(then) == len(now) and (n_then > n_now or n_then == len(then)):
            return then
    return None


def join_baseline(baseline: pd.DataFrame, assignment: Assignment, file: str) -> pd.DataFrame:
    """Return one row for each assigned id, in the assignment's order; the file may lack some."""
    ids = assignment.sample.ids
    positions = _match_rows(baseline.index, ids, file)
    _refuse_repeats(positions[positions >= 0], ids, file, "")
    return baseline.set_axis(positions)[positions >= 0].reindex(range(len(ids)))


def join_endline(
    endline: pd.DataFrame, assignment: Assignment, file: str, members: bool
) -> tuple[pd.DataFrame, Assignment, np.ndarray]:
    """Give each assigned id its rows of the endline, or one empty row if it was lost.

    With `members`, an id may have several rows, which form its cluster. Returns the table, the
    assignment of its rows, and the position of each row's id in the first assignment.
    """
    ids = assignment.sample.ids
    positions = _match_rows(endline.index, ids, file)
    if len(lost := np.setdiff1d(np.arange(len(ids)), positions)):
        notify(
            f"{file} lacks {count(len(lost), 'assigned id')} ({first_few(ids[lost])}), counted "
            "as attrition.",
            kind="absent_ids",
        )
    rows = np.concatenate([np.flatnonzero(positions >= 0), np.full(len(lost), -1)])
    owners = np.concatenate([positions[positions >= 0], lost])
    order = np.argsort(owners, kind="stable")
    table, owners = endline.reset_index(drop=True).reindex(rows[order]), owners[order]
    if members:
        return table.reset_index(drop=True), _of_members(assignment, owners), owners
    otherwise = Message(
        " If they are members of what was assigned, such as a village, pass ",
        Option("members", True),
        ".",
    )
    _refuse_repeats(owners, ids, file, otherwise)
    sample = replace(assignment.sample, has_ids=True)
    return table.set_axis(ids), replace(assignment, sample=sample), owners


def _refuse_repeats(positions: np.ndarray, ids: pd.Index, file: str, otherwise: str) -> None:
    if len(repeated := ids[np.bincount(positions, minlength=len(ids)) > 1]):
        raise refusal(
            f"{file} has several rows for {count(len(repeated), 'id')} "
            f"({first_few(repeated)}). Keep one row for each.",
            otherwise,
        )


def _of_members(assignment: Assignment, owners: np.ndarray) -> Assignment:
    """Restate an assignment for rows that belong to its ids. The units and the draw stay."""
    sample, rows = assignment.sample, pd.RangeIndex(len(owners))
    clusters = (
        sample.ids.to_flat_index().to_series() if sample.clusters is None else sample.clusters
    )
    groups = None if sample.groups is None else sample.groups.iloc[owners].set_axis(rows)
    clusters = clusters.iloc[owners].set_axis(rows)
    return replace(
        assignment, sample=Sample(rows, True, groups, clusters, sample.unit_of_row[owners])
    )
