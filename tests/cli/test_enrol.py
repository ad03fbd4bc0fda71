"""``mpdesign enrol``, and the record that only grows."""

import errno
import hashlib
import json
import multiprocessing
import os
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp
from mpdesign.cli import _enrol, main

FROZEN = Path(__file__).parent / "format_3"
ENROL = "enrol in.csv --id student --on pretest,town,visit -o arms.csv"
RECORD, TABLE = Path("arms.csv.json"), Path("arms.csv")
forks = pytest.mark.skipif(sys.platform != "linux", reason="a fork spares each caller the imports")
quietly = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture
def enrol(run, survey):
    def call(rows, code=0, line=ENROL):
        survey[rows].to_csv("in.csv")
        return run(line, code)

    return call


@pytest.fixture
def begun(enrol):
    """A record with three entries, of 1, 2 and 1 units."""
    for stop in (1, 3, 4):
        enrol(slice(stop))


def entries():
    return json.loads(RECORD.read_text())["entries"] if RECORD.exists() else []


def contents():
    return [path.read_bytes() for path in (RECORD, TABLE)]


def verdict(run, code):
    return json.loads(run("verify arms.csv in.csv --json", code).stdout)["verdict"]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta"])
def test_calls_give_what_python_gives_at_once(run, enrol, survey, ending):
    line = f"{ENROL[:-3]}{ending} --groups region --arms control=2,a,b --seed 4"
    for rows in (slice(1), slice(1, 2), slice(9), slice(9, 60), slice(96)):
        result = enrol(rows, line=line)
        assert result.stderr == ""
    design = mp.SequentialDesign(arms={"control": 2, "a": 1, "b": 1}, random_state=4)
    expected = design.fit_assign(survey[["pretest", "town", "visit", "region"]], groups="region")
    assert mp.load_assignment(f"arms.{ending}").treatment.equals(expected.treatment)
    assert "Faithful: " in run(f"verify arms.{ending} baseline.csv").stdout
    found = run(f"analyze baseline.csv --assignment arms.{ending} --outcome score").stdout
    assert "adjusted for the covariates" in found


def test_only_new_arms_are_shown_and_no_new_row_changes_nothing(begun, enrol):
    shown = enrol(slice(5)).stdout.splitlines()
    assert shown[0].split() == ["1005", ["control", "treated"][entries()[-1]["arms"][0]]]
    assert shown[2] == f"Record checksum: {entries()[-1]['sha256']}"
    before = contents(), RECORD.stat().st_mtime_ns, TABLE.stat().st_mtime_ns
    assert "has no new id" in enrol(slice(5)).stdout
    assert (contents(), RECORD.stat().st_mtime_ns, TABLE.stat().st_mtime_ns) == before
    assert len({entry["seed"] for entry in entries()}) == 4


def test_text_stays_text_when_it_comes_to_look_like_numbers(run):
    for row in ("1,3b", "2,4", "3,05"):
        Path("in.csv").write_text(f"id,ward\n{row}\n")
        run("enrol in.csv --id id --on ward -o arms.csv")
    assert [entry["values"]["ward"] for entry in entries()] == [["3b"], ["4"], ["05"]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("--id student", "--id income", "began with --id student"),
        ("pretest,", "", "covariates"),
        ("-o ", "--treated-fraction 1/3 -o ", "arms and shares"),
        ("-o ", "--groups region -o ", "groups"),
        ("arms.csv", "arms.xlsx", "pass -o arms.csv"),
        ("arms.csv", "in.csv", "is an input"),
        ("arms.csv", "baseline.csv", "has no record beside it"),
    ],
)
def test_another_design_is_refused(begun, enrol, old, new, message):
    before = contents()
    assert message in enrol(slice(5), 1, ENROL.replace(old, new)).stderr
    assert contents() == before


def checksum(fields, earlier):
    """Follow the manual."""
    whole = lambda text: int(float(text)) if float(text).is_integer() else float(text)  # noqa: E731
    fields = json.loads(json.dumps(fields | {"sha256": earlier}), parse_float=whole)
    text = json.dumps(fields, separators=(",", ":"), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def chained(fields):
    last = checksum({k: v for k, v in fields.items() if k != "entries"}, None)
    for entry in fields["entries"]:
        last = entry["sha256"] = checksum(entry, last)
    return fields | {"sha256": last}


EDITS = {
    "time": lambda f: f["entries"][1].update(time="2020-01-01T00:00:00+00:00"),
    "value": lambda f: f["entries"][0]["values"].update(pretest=[1]),
    "arm": lambda f: f["entries"][2].update(arms=[1 - f["entries"][2]["arms"][0]]),
    "head": lambda f: f.update(arms=[1, 0]),
    "first removed": lambda f: f["entries"].pop(0),
    "middle removed": lambda f: f["entries"].pop(1),
    "last removed": lambda f: f["entries"].pop(),
    "all removed": lambda f: f["entries"].clear(),
    "reordered": lambda f: f["entries"].reverse(),
}


def test_an_entry_that_was_edited_removed_or_moved_is_caught(begun, run, enrol):
    text = RECORD.read_text()
    assert chained(json.loads(text)) == json.loads(text)
    for name, edit in EDITS.items():
        edit(fields := json.loads(text))
        RECORD.write_text(json.dumps(fields))
        assert verdict(run, 4) == "record_edited", name
        assert "was edited" in enrol(slice(5), 1).stderr
    # New checksums do not help: the seed decides the arm, and the table has the last entry.
    for name, expected in {"arm": "record_edited", "last removed": "assignment_edited"}.items():
        EDITS[name](fields := json.loads(text))
        RECORD.write_text(json.dumps(chained(fields)))
        assert verdict(run, 4) == expected
    assert "must not be drawn again" in enrol(slice(5), 1).stderr


def test_verify_compares_the_baseline_with_the_entries(begun, run, survey):
    assert verdict(run, 0) == "faithful"
    assert mp.verify_assignment(TABLE, survey[3::-1]).verdict == "faithful"
    for rows in (survey[2:4], survey[:6]):
        assert mp.verify_assignment(TABLE, rows).verdict == "partly_checked"
    survey[:4].assign(town=["Lima", *survey.town[1:4]]).to_csv("in.csv")
    assert verdict(run, 3) == "inputs_changed"
    assert "The values as enrolled stand" in run(ENROL).stderr


@pytest.mark.parametrize("edit", [{"treatment": lambda t: 1 - t.treatment}, {"notes": "called"}])
def test_an_edited_table_is_never_written_over(begun, enrol, edit):
    pd.read_csv(TABLE).assign(**edit).to_csv(TABLE, index=False)
    before = contents()
    assert "Give the table another name" in enrol(slice(5), 1).stderr
    assert contents() == before
    TABLE.rename("aside.csv")
    enrol(slice(5))
    assert len(mp.load_assignment(TABLE).treatment) == 5


def test_python_adds_to_a_record_and_never_replaces_an_entry(begun, enrol, survey):
    X, design, held = survey[["pretest", "town", "visit"]], mp.SequentialDesign(), entries()
    loaded = mp.load_assignment(TABLE)
    mine, theirs = (design.fit_assign(X[row : row + 1], after=loaded) for row in (4, 5))
    mp.save_assignment(mine, TABLE)
    for stale in (theirs, loaded, mine.redraw(0)):
        with pytest.raises(ValueError, match="only grows"):
            mp.save_assignment(stale, TABLE, overwrite=True)
    enrol(slice(6))
    assert entries()[:3] == held
    assert mp.load_assignment(TABLE).treatment[:5].equals(mine.treatment)


@pytest.mark.parametrize("ids", [None, pd.MultiIndex.from_product([["a", "b"], range(4)])])
def test_tables_with_other_ids_are_saved_and_go_on(run, ids):
    X = np.random.default_rng(0).normal(size=(8, 2))
    X, design = X if ids is None else pd.DataFrame(X, ids), mp.SequentialDesign(random_state=1)
    mp.save_assignment(design.fit_assign(X[:3]), TABLE)
    mp.save_assignment(design.fit_assign(X, after=mp.load_assignment(TABLE)), TABLE)
    assert mp.load_assignment(TABLE).to_frame().equals(design.fit_assign(X).to_frame())
    assert mp.verify_assignment(TABLE, X).verdict == "faithful"


@pytest.mark.parametrize("n_written", [0, 1])
def test_a_full_disk_shows_no_arm_and_loses_none(begun, enrol, monkeypatch, n_written):
    def fsync(descriptor):
        if len(entries()) == 3 + n_written:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", fsync)
        result = enrol(slice(5), 1)
    assert (result.stdout, "No space" in result.stderr) == ("", True)
    held = entries()
    enrol(slice(5))
    assert (len(held), entries()[: len(held)]) == (3 + n_written, held)
    assert len(mp.load_assignment(TABLE).treatment) == 5


def start(line, prepare, shown="shown.txt"):
    def caller():
        with open(shown, "w", buffering=1) as sys.stdout:
            prepare()
            main(line.split())

    process = multiprocessing.get_context("fork").Process(target=caller, daemon=True)
    process.start()
    return process


def die_at(step):
    """End this process, with no cleaning up, just before one of the steps of its writes."""
    steps, fsync = iter(range(99)), os.fsync

    def audit(event, arguments):
        is_step = event in ("os.rename", "os.remove", "os.link", "fsync")
        if (is_step or (event == "open" and ".part" in str(arguments[0]))) and next(steps) == step:
            os._exit(9)

    sys.addaudithook(audit)
    os.fsync = lambda descriptor: (audit("fsync", ()), fsync(descriptor))


@forks
@quietly
@pytest.mark.parametrize("n_before", [0, 2])
def test_a_kill_at_any_step_loses_nothing(enrol, survey, n_before):
    enrol(slice(2))
    saved, states = contents(), set()
    for step in range(99):
        for path, content in zip((RECORD, TABLE), saved, strict=True):
            path.write_bytes(content) if n_before else path.unlink()
        before = entries()
        survey[:3].to_csv("in.csv")
        process = start(ENROL, lambda step=step: die_at(step))
        process.join(60)
        if process.exitcode == 0:
            break
        assert (process.exitcode, Path("shown.txt").read_text()) == (9, "")
        left = entries()
        states.add((len(left) - len(before), TABLE.exists() and len(pd.read_csv(TABLE)) == 3))
        enrol(slice(3))
        assert (left[: len(before)], entries()[: len(left)]) == (before, left)
        assert len(mp.load_assignment(TABLE).treatment) == 3
    assert states == {(0, False), (1, False), (1, True)}


@forks
@quietly
@pytest.mark.parametrize("n_before", [0, 2])
def test_callers_at_once_lose_no_entry(enrol, survey, n_before):
    def dawdle():  # between reading the record and writing it, so that without a lock they clash
        extend = _enrol.extend
        _enrol.extend = lambda *arguments: (time.sleep(0.3), extend(*arguments))[1]

    if n_before:
        enrol(slice(n_before))
    callers = {}
    for name, row in {"a": 2, "b": 3, "c": 3}.items():
        survey[row : row + 1].to_csv(f"{name}.csv")
        callers[name] = start(ENROL.replace("in.csv", f"{name}.csv"), dawdle, f"{name}.txt")
    for process in callers.values():
        process.join(60)
        assert process.exitcode == 0
    lines = [
        line.split() for name in callers for line in Path(f"{name}.txt").read_text().split("\n")
    ]
    arms = mp.load_assignment(TABLE).treatment[n_before:].map({0: "control", 1: "treated"})
    assert sorted(line for line in lines if len(line) == 2) == sorted(map(list, arms.items()))
    assert sorted(arms.index) == ["1003", "1004"]


# Never write these files again: they stand for the records of trials that are under way.
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("patients.csv", "--on age,severity,visit --treated-fraction 1/3"),
        ("villages.dta", "--on age,severity --groups site --clusters village --arms c=5,a=3,b=2"),
    ],
)
def test_format_version_3(run, name, options):
    shutil.copytree(FROZEN, ".", dirs_exist_ok=True)
    text = Path(f"{name}.json").read_text()
    assert json.loads(text)["format_version"] == 3
    assert "Faithful: " in run(f"verify {name} arrivals.csv").stdout
    Path("in.csv").write_text("id,age,severity,visit,site,village\n99,40,new,2026-03-01,west,99\n")
    assert "Enrolled 1 unit" in run(f"enrol in.csv --id id {options} -o {name}").stdout
    grown = json.loads(Path(f"{name}.json").read_text())
    assert grown | {"entries": grown["entries"][:-1], "sha256": 0} == json.loads(text) | {
        "sha256": 0
    }
