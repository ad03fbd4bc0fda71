import json
import subprocess
import sys
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mpdesign as mp
from mpdesign._utils import _atomic

FORMATS = [".csv", ".tsv", ".xlsx", ".dta"]
AWKWARD = ["=1+1", "'=A1", "+44 20", "-5", "@home", "007", "7.50", "NA", "a,b", 'say "x"', "a;b"]
AWKWARD += ["Ñandú", "李", "two\nlines", "1e5", "TRUE", "2024-01-02", "12345678901234567890"]
AWKWARD += ["'", "#N/A", ".", "a\tb", "Total", "sep=;"]
RESPELT = pytest.mark.filterwarnings("ignore:.* in a safer way")


def paired(ids=range(8), seed=1):
    X = pd.DataFrame({"x": np.arange(len(ids)) ** 2}, index=pd.Index(ids, name="student"))
    return mp.BaselineDesign().fit_assign(X, random_state=seed)


def assert_same(loaded, assignment):
    pd.testing.assert_frame_equal(
        loaded.to_frame(), assignment.to_frame(), check_index_type=False, check_freq=False
    )
    assert (loaded.seed, loaded.cost, loaded.arms) == (
        assignment.seed,
        assignment.cost,
        assignment.arms,
    )
    assert np.array_equal(loaded.redraw(99).treatment, assignment.redraw(99).treatment)
    assert type(loaded.treatment) is type(assignment.treatment)


def random_assignment(rng):
    n = 24
    ids = [
        pd.Index(rng.permutation(AWKWARD), name="my id"),
        pd.Index(rng.permutation(n) - 5, name="treatment"),
        pd.Index(rng.permutation(n) + 2**60, name="in"),
        pd.Index(rng.permutation(n) / 4, name="=id"),
        pd.Index([f"{k:04}" for k in rng.permutation(n)], name="1st"),
        pd.date_range("2024-01-01", periods=n, freq="7h", name="visit"),
        pd.MultiIndex.from_product([["b", "a", "01"], range(8)], names=["house", "member"]),
        pd.RangeIndex(n),
        pd.Index([f"{k + 990:,}" for k in range(n)], name="grouped"),
    ][rng.integers(9)]
    pools = [rng.choice(AWKWARD, 12, replace=False), np.arange(12) * 1.5, np.arange(12)]
    labels = pd.Series(np.repeat(pools[rng.integers(3)], 2), ids)
    keywords = [
        {},
        {"clusters": labels},
        {"groups": labels.iloc[np.arange(n) // 12 * 12].set_axis(ids).astype("category")},
        {"groups": np.arange(n) < 12},
    ][rng.integers(4)]
    settings = [
        {},
        {"treated_fraction": Fraction(1, 3)},
        {"arms": list(rng.choice(AWKWARD, 3, replace=False))},
        {"rerandomize": 0.9},
    ][rng.integers(4)]
    X = pd.DataFrame({"x": rng.normal(size=n)}, ids)
    return mp.BaselineDesign(**settings).fit_assign(X, random_state=rng, **keywords), X


@RESPELT
@pytest.mark.parametrize("suffix", FORMATS)
def test_what_is_saved_loads_the_same(tmp_path, suffix):
    rng = np.random.default_rng(FORMATS.index(suffix))
    for case in range(10):
        assignment, X = random_assignment(rng)
        path = tmp_path / f"{case}{suffix}"
        mp.save_assignment(assignment, path, X=X)
        assert_same(mp.load_assignment(path), assignment)
        assert mp.verify_assignment(path, X).verdict == "faithful"


@pytest.mark.parametrize(("name", "first"), [("a.csv", "=A1"), ("a.xlsx", "S0 ")])
def test_an_id_is_not_respelt_in_silence(tmp_path, name, first):
    with pytest.warns(mp.MPDesignWarning, match=f"1 id in a safer way, such as {first!r}"):
        mp.save_assignment(paired([first, "S1"]), tmp_path / name)


def test_an_assignment_of_an_array_stays_one(tmp_path):
    assignment = mp.BaselineDesign().fit_assign(np.arange(12.0)[:, None], random_state=2**70)
    mp.save_assignment(assignment, tmp_path / "a.csv")
    assert_same(mp.load_assignment(tmp_path / "a.csv"), assignment)


@RESPELT
@pytest.mark.parametrize("suffix", FORMATS)
def test_text_reads_back_as_the_same_ids(tmp_path, suffix):
    mp.save_assignment(paired(AWKWARD), path := tmp_path / f"a{suffix}")
    assert mp.read_table(path, id="student").index.tolist() == AWKWARD


@RESPELT
def test_no_cell_is_a_formula(tmp_path):
    for suffix in ".csv", ".xlsx":
        mp.save_assignment(paired(AWKWARD), tmp_path / f"a{suffix}")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active.rows]
    assert {cell.data_type for cell in cells} == {"s"}
    raw = pd.read_csv(tmp_path / "a.csv", dtype=str, keep_default_na=False)["student"]
    assert raw[raw.str.match("[=+@-]")].tolist() == ["-5"]


def test_a_table_may_be_sorted_widened_and_converted(tmp_path):
    assignment = paired([f"{k:03}" for k in range(8)])
    mp.save_assignment(assignment, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv").sort_values("treatment").assign(visited="yes")
    table.rename(columns=str.upper).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.warns(mp.MPDesignWarning, match="Matched 8 ids as numbers"):
        assert_same(mp.load_assignment(tmp_path / "a.xlsx"), assignment)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda t: t.assign(treatment=1 - t.treatment), "treatment differs for 8 units"),
        (
            lambda t: t.assign(stratum=t.stratum.where(t.student != 5, 0)),
            r"stratum .* 1 unit \(5\)",
        ),
        (lambda t: t.assign(probability=0.4), "probability differs"),
        (lambda t: t.assign(treatment=t.treatment.where(t.student != 2)), r"1 unit \(2\)"),
        (lambda t: t.iloc[1:], r"lacks 1 id \(0\)"),
        (lambda t: t.iloc[[*range(8), 3]], r"repeats 1 id \(3\)"),
        (lambda t: t.replace({"student": {7: 70}}), r"adds 1 id \(70\)"),
        (lambda t: t.drop(columns="stratum"), "no column 'stratum'"),
    ],
)
def test_an_edited_table_is_refused(tmp_path, edit, message):
    mp.save_assignment(paired(), path := tmp_path / "a.csv")
    edit(pd.read_csv(path)).to_csv(path, index=False)
    with pytest.raises(ValueError, match=message):
        mp.load_assignment(path)


def test_every_field_of_the_record_is_guarded(tmp_path):
    record = mp.save_assignment(paired(), path := tmp_path / "a.csv")
    fields = json.loads(record.read_text())
    assert fields["format_version"] == 1
    for name in fields:
        for edited in fields | {name: 0.25}, {key: fields[key] for key in fields if key != name}:
            record.write_text(json.dumps(edited))
            with pytest.raises(ValueError, match=r"was edited|is not the record"):
                mp.load_assignment(path)
    fields |= {"cost": int(fields["cost"]), "seed": 1.0}
    record.write_text(json.dumps(fields, indent=4, sort_keys=True), encoding="utf-16")
    assert_same(mp.load_assignment(path), paired())


def test_records_that_cannot_be_opened(tmp_path):
    record = mp.save_assignment(paired(), path := tmp_path / "a.csv")
    text = record.read_text()
    for content, message in [
        (text.replace('"format_version": 1', '"format_version": 4'), "newer release.*Upgrade"),
        (text[:300], "damaged"),
        ("", "damaged"),
        ("[1]", "is not the record"),
    ]:
        record.write_text(content)
        with pytest.raises(ValueError, match=message):
            mp.load_assignment(path)
    record.rename(tmp_path / "moved.json").write_text(text)
    with pytest.raises(FileNotFoundError, match=r"a\.csv\.json"):
        mp.load_assignment(path)
    assert_same(mp.load_assignment(path, record=tmp_path / "moved.json"), paired())


def test_the_checksum_of_the_draw_ignores_row_order_and_format(tmp_path):
    X = pd.DataFrame({"x": [1, 1, 1, 1, 2, 2, 2, 2]})
    sums = []
    for name, table, seed in ("a.csv", X, 1), ("b.dta", X[::-1], 1), ("c.csv", X, 2):
        assignment = mp.BaselineDesign().fit_assign(table, random_state=seed)
        record = mp.save_assignment(assignment, tmp_path / name)
        sums.append(json.loads(record.read_text())["assignment_sha256"])
    assert sums[0] == sums[1] != sums[2]


def test_wrong_arguments_write_nothing(tmp_path):
    for error, message, assignment, name, keywords in [
        (TypeError, "Keep it whole", tuple(paired()), "a.csv", {}),
        (ValueError, "must end in", paired(), "a.txt", {}),
        (FileNotFoundError, "folder", paired(), "absent/a.csv", {}),
        (ValueError, "differ only in spaces", paired(["a", "a "]), "a.csv", {}),
        (ValueError, "lacks 6 ids", paired(), "a.csv", {"X": pd.DataFrame({"x": [1, 2]})}),
        (ValueError, "used no pilot", paired(), "a.csv", {"pilot": pd.DataFrame()}),
    ]:
        with pytest.raises(error, match=message):
            mp.save_assignment(assignment, tmp_path / name, **keywords)
    assert not list(tmp_path.iterdir())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("kept", ["a.csv", "a.csv.json"])
def test_neither_file_is_replaced_without_leave(tmp_path, kept):
    (tmp_path / kept).write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mp.save_assignment(paired(), tmp_path / "a.csv")
    assert contents(tmp_path) == {kept: b"mine"}
    mp.save_assignment(paired(), tmp_path / "a.csv", overwrite=True)
    assert set(contents(tmp_path)) == {"a.csv", "a.csv.json"}


@pytest.mark.parametrize("step", ["_write_to_disk", "_publish"])
@pytest.mark.parametrize("n_done", [0, 1])
def test_a_full_disk_changes_nothing(tmp_path, monkeypatch, step, n_done):
    mp.save_assignment(paired(), tmp_path / "a.csv")
    before, real, calls = contents(tmp_path), getattr(_atomic, step), iter(range(2))

    def fill_up(*arguments):
        if next(calls) == n_done:
            raise OSError(28, "No space left on device")
        real(*arguments)

    monkeypatch.setattr(_atomic, step, fill_up)
    with pytest.raises(OSError, match=r"No space left.*Nothing was changed"):
        mp.save_assignment(paired(seed=2), tmp_path / "a.csv", overwrite=True)
    assert contents(tmp_path) == before


# The process ends itself, with no cleaning up, at its nth operation on a file.
KILLED = """
import os, pathlib, sys
from mpdesign._utils._atomic import write_together
folder, source, left = pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[2]), [int(sys.argv[3])]
files = {folder / name: (source / name).read_bytes() for name in ("a.csv.json", "a.csv")}
def step(*_):
    left[0] -= 1
    if not left[0]:
        os._exit(9)
os.fsync = step
sys.addaudithook(lambda event, _: event in ("open", "os.rename", "os.link", "os.remove") and step())
write_together(files, overwrite=True)
"""


def test_a_kill_at_any_step_leaves_no_assignment_without_its_record(tmp_path):
    mp.save_assignment(paired(seed=2), tmp_path / "a.csv")
    seeds = []
    for step in range(1, 30):
        (folder := tmp_path / str(step)).mkdir()
        mp.save_assignment(paired(seed=1), path := folder / "a.csv")
        old = set(contents(folder).values())
        done = subprocess.run([sys.executable, "-c", KILLED, folder, tmp_path, str(step)])
        seeds.append(mp.load_assignment(path).seed if path.exists() else None)
        assert seeds[-1] == 2 or old <= set(contents(folder).values())
        if done.returncode != 9:
            break
    assert done.returncode == 0
    assert list(dict.fromkeys(seeds)) == [1, None, 2]


def test_the_record_is_written_before_the_table(tmp_path, monkeypatch):
    published, real = [], _atomic._publish
    monkeypatch.setattr(_atomic, "_publish", lambda a, b: (published.append(b.name), real(a, b)))
    mp.save_assignment(paired(), tmp_path / "a.csv")
    assert published == ["a.csv.json", "a.csv"]
