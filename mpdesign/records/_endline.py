"""Lining up later surveys with an assignment."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._utils._messages import Message, count, first_few, held_notices, notify, refusal, tally
from ..files._contents import ReadError, ReadRequest
from ..files._ids import as_ids, locate, respelt, spell
from ..files._read import read_request
from ._record import Record


def _match_rows(found: pd.Index, ids: pd.Index, file: str) -> np.ndarray:
    """Return the position of each of a file's ids among those assigned, or -1, with a notice."""
    positions = locate(found, ids)
    if (positions < 0).all():
        fault = f"None of the ids in {file} ({first_few(found, 3)}) is in the assignment"
        remedy = Message.fill("Check that {id} names the same ids.")
        raise refusal(f"{fault} ({first_few(ids, 3)}). ", remedy)
    if len(strangers := found[positions < 0].unique()):
        notify(
            f"{file} has {count(len(strangers), 'id')} that the assignment lacks: "
            f"{first_few(strangers, 50)}. Those rows are left out, as never assigned. If an id is "
            "mistyped, correct it. ",
            Message.fill("If they are of another wave, add its {assignment}."),
            kind="unassigned_ids",
        )
    return positions


def ids_as_assigned(path: Path, request: ReadRequest, record: Record) -> pd.Index | None:
    """Return a file's keys as version 0.1 read them, if it assigned ids that are spelt so."""
    if record.release != "0.1":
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


def join_baseline(baseline: pd.DataFrame, ids: pd.Index, file: str, members: bool) -> pd.DataFrame:
    """Return the rows of assigned ids, on those ids' positions. The file may lack some."""
    positions = _match_rows(baseline.index, ids, file)
    if not members:
        _refuse_repeats(positions[positions >= 0], ids, file)
    return baseline.set_axis(positions)[positions >= 0]


def join_endline(endline: pd.DataFrame, ids: pd.Index, file: str, members: bool) -> pd.DataFrame:
    """Return the rows of assigned ids, on those ids' positions, and an empty one for each lost.

    With `members`, an id may have several rows.
    """
    positions = _match_rows(endline.index, ids, file)
    if len(lost := np.setdiff1d(np.arange(len(ids)), positions)):
        notify(
            f"{file} lacks {count(len(lost), 'assigned id')} ({first_few(ids[lost])}), counted "
            "as attrition.",
            kind="absent_ids",
        )
    rows = np.concatenate([np.flatnonzero(positions >= 0), np.full(len(lost), -1)])
    owners = np.concatenate([positions[positions >= 0], lost])
    if not members:
        remedy = " If they are members of what was assigned, such as a village, pass {members}."
        _refuse_repeats(owners, ids, file, Message.fill(remedy, members=True))
    order = np.argsort(owners, kind="stable")
    return _take(endline, rows[order], owners[order])


def match_members(
    endline: pd.DataFrame, baseline: pd.DataFrame, member: str, file: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Put two joined surveys on the same rows, by the column that tells a cluster's members apart.

    A member that only the baseline has is lost, and one that only the endline has is new.
    """
    after, before = (
        pd.MultiIndex.from_arrays([table.index, respelt(spell(table[member])).to_pandas()])
        for table in (endline, baseline)
    )
    if len(twice := baseline[member][before.duplicated() | baseline[member].isna().to_numpy()]):
        raise ValueError(
            f"{file} must have one row for each {member!r} of a cluster, but has it twice or not "
            f"at all in {tally(twice, 'row')}. Correct those rows."
        )
    # The empty row of a lost cluster gives way to its members.
    is_kept = ~(endline.isna().all(axis=1) & endline.index.isin(baseline.index)).to_numpy()
    found = before.get_indexer(after[is_kept])
    if (found < 0).all():
        raise ValueError(
            f"No {member!r} of the endline ({first_few(endline[member], 3)}) is in the same "
            f"cluster in {file} ({first_few(baseline[member], 3)}). Name the members' own ids."
        )
    if len(lost := np.setdiff1d(np.arange(len(before)), found)):
        notify(
            f"The endline lacks {count(len(lost), 'member')} of {file}, counted as attrition.",
            kind="absent_ids",
        )
    owners = np.append(endline.index[is_kept], baseline.index[lost])
    later, earlier = np.append(np.flatnonzero(is_kept), -np.ones_like(lost)), np.append(found, lost)
    return _take(endline, later, owners), _take(baseline, earlier, owners)


def _refuse_repeats(positions: np.ndarray, ids: pd.Index, file: str, otherwise: str = "") -> None:
    if len(repeated := ids[np.bincount(positions, minlength=len(ids)) > 1]):
        which = tally(repeated, "id")
        raise refusal(f"{file} has several rows for {which}. Keep one row for each.", otherwise)


def _take(table: pd.DataFrame, rows: np.ndarray, owners: np.ndarray) -> pd.DataFrame:
    """Take rows by position, and an empty one for each -1, onto their ids' positions."""
    return table.reset_index(drop=True).reindex(rows).set_axis(owners)
