import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import mpdesign as mp
from mpdesign.assignment import DrawRule
from mpdesign.designs import _strata
from mpdesign.matching._blocks import block_cost
from mpdesign.records import _design_check
from mpdesign.records._checksums import record_checksum

ASSIGN = "assign baseline.csv --id student --on pretest,age,town --seed 7 -o a.csv "
FROZEN = Path(__file__).parent / "format_1"


def verdict(run, code=0, files="a.csv baseline.csv"):
    found = json.loads(run(f"verify {files} --json", code).stdout)
    return found["verdict"], {check["subject"]: check["grounds"] for check in found["checks"]}


def swap(column, first="1001", second="1002"):
    return column.rename({first: second, second: first}).sort_index()


@pytest.mark.parametrize(
    ("change", "grounds"),
    [
        (lambda t: t.assign(pretest=t.pretest + 0.01 * (t.index == "1005")), "differ in 'pretest'"),
        (lambda t: t.assign(pretest=swap(t.pretest)), "differ in 'pretest'"),
        (lambda t: t.assign(age=t.age.mask(t.index == "1005")), "differ in 'age'"),
        (lambda t: t.replace("Cali", "Pasto"), "differ in 'town'"),
        (lambda t: t.assign(region=swap(t.region, "1001", "1096")), "differ in 'region'"),
        (lambda t: t.drop("1005"), "lacks 1 id (1005)"),
        (lambda t: t.drop(columns="age"), "no column 'age'"),
    ],
)
def test_changed_inputs(run, survey, change, grounds):
    run(ASSIGN + "--groups region")
    change(survey).to_csv("baseline.csv")
    name, checks = verdict(run, 3)
    assert name == "inputs_changed"
    assert grounds in checks["baseline"]


def test_a_changed_or_forgotten_pilot(run, survey):
    survey[:40].to_csv("pilot.csv")
    run(ASSIGN + "--pilot pilot.csv --pilot-outcome score --pilot-treatment treated")
    assert (
        "'pilot.csv'. Say where it is with --pilot." in run("verify a.csv baseline.csv", 1).stderr
    )
    survey.assign(score=swap(survey.score))[:40].to_csv("pilot.csv")
    assert "values differ" in verdict(run, 3, "a.csv baseline.csv --pilot pilot.csv")[1]["pilot"]


def test_an_edited_assignment_and_an_edited_record(run, survey):
    run(ASSIGN)
    table = pd.read_csv("a.csv")
    table.loc[table.stratum == 0, "treatment"] ^= 1
    table.to_csv("a.csv", index=False)
    name, checks = verdict(run, 4)
    assert name == "assignment_edited"
    assert "treatment differs for 2 units" in checks["assignment"]

    # Bringing the record into line does not help, even with a new checksum: the seed decides.
    fields = json.loads(Path("a.csv.json").read_text())
    fields["units"]["arm"] = table.treatment.tolist()
    for checksum, grounds in (fields["sha256"], "checksum"), (record_checksum(fields), "2 units"):
        Path("a.csv.json").write_text(json.dumps(fields | {"sha256": checksum}))
        name, checks = verdict(run, 4)
        assert name == "record_edited"
        assert grounds in checks["record"]


def save_with_strata(assignment, strata, X):
    """Save other strata with a draw, a cost and a record that all agree with them."""
    rule = DrawRule(assignment.rule.lottery, strata)
    cost = block_cost(assignment.unit_points, strata)
    forged = replace(assignment, rule=rule, unit_arms=rule.draw(assignment.seed), cost=cost)
    mp.save_assignment(forged, "a.csv", X=X)


@pytest.mark.parametrize(
    ("design", "n_units", "n_moved"),
    [
        (mp.MahalanobisDesign(), 96, 2),
        (mp.MahalanobisDesign(), 95, 6),
        (mp.BaselineDesign("pretest", block_size=4), 96, 2),
        (mp.MahalanobisDesign(block_size=3), 96, 96),
        (mp.StratifiedDesign("age"), 96, 6),
    ],
)
def test_strata_that_are_not_the_designs(run, survey, design, n_units, n_moved):
    X = survey[["pretest", "age", "income"]][:n_units]
    X.to_csv("baseline.csv")
    assignment = design.fit_assign(X, random_state=1)
    strata = assignment.unit_strata.copy()
    strata[:n_moved] = np.roll(strata[:n_moved], 1)
    save_with_strata(assignment, strata, X)
    assert verdict(run, 5)[0] == "strata_not_closest"


@pytest.mark.parametrize("options", ["", "--block-size 4", "--arms a,b,c", "--groups town"])
def test_a_solver_that_breaks_ties_differently(run, survey, monkeypatch, options):
    line = f"assign baseline.csv --id student --on age,region,treated --seed 7 {options}"
    run(f"{line} -o a.csv")
    real = _strata.form_blocks
    monkeypatch.setattr(
        _strata, "form_blocks", lambda points, *rest: real(points[::-1], *rest)[::-1]
    )
    run(f"{line} -o newer.csv")
    assert Path("a.csv").read_bytes() != Path("newer.csv").read_bytes()
    assert verdict(run)[0] == "faithful"


def test_a_release_with_other_distances_says_what_it_cannot_check(run, survey, monkeypatch):
    run(ASSIGN)
    monkeypatch.setattr(_design_check, "rebuild", lambda *_: mp.MahalanobisDesign({"age": 9}))
    assert verdict(run, 5)[0] == "strata_not_closest"
    monkeypatch.setattr(_design_check, "software", lambda: {"mpdesign": "99"})
    name, checks = verdict(run)
    assert name == "partly_checked"
    assert f"needs mpdesign {mp.__version__}" in checks["strata"]


def test_files_that_a_spreadsheet_saved_again(run, survey):
    table = survey.assign(pretest=survey.pretest / 7, flag=survey.age > 10)
    table["visit"] = pd.to_datetime(
        {"year": 2024, "month": table.age - 7, "day": table.school % 12 + 1}
    )
    table.index = table.index.str.zfill(6)
    table.to_csv("baseline.csv")
    run(ASSIGN + "--on visit,flag --treated-fraction 1/3")
    as_shown = {"sep": ";", "decimal": ",", "float_format": "%.10g", "encoding": "cp1252"}
    for name, dates in ("a.csv", []), ("baseline.csv", ["visit"]):
        opened = pd.read_csv(name, parse_dates=dates).sample(frac=1, random_state=0)
        opened.to_csv(name, index=False, date_format="%m/%d/%Y", **as_shown)
    name, checks = verdict(run)
    assert name == "faithful"
    assert "rounding in the last digits of 'pretest'" in checks["baseline"]
    opened.loc[0, "pretest"] += 1e-5
    opened.to_csv("baseline.csv", index=False, **as_shown)
    assert verdict(run, 3)[0] == "inputs_changed"


def test_ids_that_gained_thousands_separators(run, survey):
    run(ASSIGN)
    for name in "a.csv", "baseline.csv":
        table = pd.read_csv(name)
        table["student"] = table.student.map("{:_}".format).str.replace("_", ".")
        table.to_csv(name, index=False, sep=";", decimal=",")
    assert verdict(run)[0] == "faithful"


def test_assignments_saved_from_python(run, survey):
    X = survey[["pretest", "age", "town"]]
    design = mp.MahalanobisDesign()
    apart = X.index.to_series().groupby(design.fit_assign(X).strata).apply(tuple)[:3]
    assignment = design.fit_assign(X, groups=survey.region, forbidden=list(apart)).redraw(5)
    mp.save_assignment(assignment, "a.csv", X=X)
    assert verdict(run)[0] == "faithful"

    mp.save_assignment(assignment, "a.csv", overwrite=True)
    name, checks = verdict(run)
    assert (name, "least possible" in checks["strata"]) == ("partly_checked", True)
    survey.assign(pretest=swap(survey.pretest)).to_csv("other.csv")
    assert "may have changed" in verdict(run, 5, "a.csv other.csv")[1]["strata"]

    plain = X.reset_index(drop=True)
    mp.save_assignment(design.fit_assign(plain), "b.csv", X=plain)
    assert verdict(run, 0, "b.csv baseline.csv")[0] == "faithful"

    pilot = {"pilot": survey, "pilot_outcome": "score", "pilot_treatment": "treated"}
    for regressor, expected in (None, "faithful"), (Ridge(), "partly_checked"):
        learned = mp.IndexDesign(regressor).fit(X, survey.score, survey.treated).assign(X)
        mp.save_assignment(learned, "c.csv", X=X, **pilot, overwrite=True)
        assert verdict(run, 0, "c.csv baseline.csv --pilot baseline.csv")[0] == expected


# Release 0.1.0 wrote these files. They are never written again: every release must open them.
@pytest.mark.parametrize(
    ("name", "pilot", "estimates", "redrawn"),
    [
        ("pairs.csv", "", [1.629167], "101000001010101111110010"),
        ("clusters.xlsx", "", [-3.858333, -1.816667], "220011000022002211001100"),
        ("rerandomized.dta", "", [1.1875], "111000110001100000011100"),
        ("pilot.tsv", "--pilot survey.csv", [1.539978], "110101100001100000100000"),
    ],
)
def test_format_version_1(run, tmp_path, name, pilot, estimates, redrawn):
    shutil.copytree(FROZEN, tmp_path, dirs_exist_ok=True)
    assert verdict(run, 0, f"{name} survey.csv {pilot}")[0] == "faithful"
    found = json.loads(run(f"analyze survey.csv --assignment {name} --outcome score --json").stdout)
    assert [each["estimate"] for each in found] == pytest.approx(estimates, abs=1e-6)
    again = mp.load_assignment(name).redraw(1)
    assert "".join(str(again.arms.index(arm)) for arm in again.treatment[:24]) == redrawn
    pd.read_csv("survey.csv").to_csv("survey.csv", index=False, float_format="%.10g")
    assert verdict(run, 0, f"{name} survey.csv {pilot}")[0] == "faithful"


# These define format 2, and are never written again either.
@pytest.mark.parametrize(
    ("name", "redrawn"),
    [
        ("pairs.csv", "010010101100001110110110"),
        ("clusters.dta", "112200011220022112001122"),
        ("blocks.xlsx", "101001000000001000010110"),
    ],
)
def test_format_version_2(run, tmp_path, name, redrawn):
    shutil.copytree(FROZEN.with_name("format_2"), tmp_path, dirs_exist_ok=True)
    assert json.loads(Path(f"{name}.json").read_text())["format_version"] == 2
    found, checks = verdict(run, 0, f"{name} survey.csv")
    assert (found, "that the draw balanced" in checks["scores"]) == ("faithful", True)
    again = mp.load_assignment(name).redraw(1)
    assert "".join(str(again.arms.index(arm)) for arm in again.treatment[:24]) == redrawn
    line = f"analyze survey.csv --assignment {name} --outcome score --json"
    assert all("the draw balanced" in row["method"] for row in json.loads(run(line).stdout))


def test_value_labels_that_are_numerals_and_labelled_ids(run):
    frame = pd.DataFrame(
        {"id": range(1, 25), "x": np.arange(24) * 7 % 23, "village": [1, 2, 3] * 8}
    )
    labels = {"village": {1: "101", 2: "205", 3: "307"}, "id": {k: f"School {k}" for k in frame.id}}
    frame.to_stata("b.dta", write_index=False, value_labels=labels)
    line = "assign b.dta --id id --on x --groups village -o a.dta --force"
    for options, first in ("", "School 1"), ("--numeric id", 1):
        assert ("--numeric id" in run(f"{line} {options}").stderr) == (not options)
        assert pd.read_stata("a.dta").id[0] == first
        assert verdict(run, 0, "a.dta b.dta")[0] == "faithful"
        assert "attrition" not in run("analyze b.dta --assignment a.dta --outcome x").stderr


def test_a_stray_word_gets_no_remedy_that_would_change_the_values(run, survey):
    run(ASSIGN)
    survey.assign(age=survey.age.mask(survey.index == "1003", "ten")).to_csv("baseline.csv")
    grounds = verdict(run, 3)[1]["baseline"]
    assert ("'ten' in row 4" in grounds, "--" in grounds, "=" in grounds) == (True, False, False)


def test_the_command_prints_what_the_function_returns(run, survey):
    run(ASSIGN + "--draw balanced")
    found = mp.verify_assignment("a.csv", "baseline.csv")
    assert json.loads(run("verify a.csv baseline.csv --json").stdout) == vars(found) | {
        "verdict": "faithful"
    }
    assert run("verify a.csv baseline.csv").stdout == f"{found}\n"


def test_a_file_that_version_0_1_misread(run, tmp_path):
    """It took the ids' UTF-8 for Latin-1, and the code of "Don't know" for an age."""
    shutil.copytree(FROZEN, tmp_path, dirs_exist_ok=True)
    name, checks = verdict(run, 0, "misread.csv stata13.dta")
    assert (name, "as version 0.1 read them" in checks["baseline"]) == ("faithful", True)
    result = run("analyze stata13.dta --assignment misread.csv --outcome score --json")
    table, arms = pd.read_stata("stata13.dta"), pd.read_csv("misread.csv").treatment
    difference = table.score[arms == 1].mean() - table.score[arms == 0].mean()
    assert json.loads(result.stdout)[0]["estimate"] == pytest.approx(difference)
    table.assign(age=np.arange(12)).to_stata("stata13.dta", version=117)
    assert verdict(run, 3, "misread.csv stata13.dta")[0] == "inputs_changed"
