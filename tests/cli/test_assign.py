import json
import os
from fractions import Fraction
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from sklearn.ensemble import GradientBoostingRegressor

import mpdesign as mp

ASSIGN = "assign baseline.csv --id student --seed 7 -o a.csv "
PILOT = "--pilot pilot.csv --pilot-outcome score --pilot-treatment treated "
ON = ["pretest", "age"]


def assert_saved(expected, path="a.csv"):
    saved = pd.read_csv(path, dtype={"student": str}, index_col="student")
    assert saved.to_dict() == expected.to_frame().to_dict()


@pytest.mark.parametrize(
    ("options", "design", "keywords"),
    [
        ("", mp.MahalanobisDesign(), {}),
        ("--weights pretest=4", mp.MahalanobisDesign({"pretest": 4}), {}),
        ("--weights age=0", mp.MahalanobisDesign({"age": 0}), {}),
        ("--block-size 4", mp.MahalanobisDesign(block_size=4), {}),
        ("--rerandomize 0.1", mp.MahalanobisDesign(rerandomize=0.1), {}),
        ("--draw balanced", mp.MahalanobisDesign(draw="balanced"), {}),
        ("--draw balanced --design baseline", mp.BaselineDesign("pretest", draw="balanced"), {}),
        ("--design euclidean", mp.EuclideanDesign(), {}),
        ("--treated-fraction 20%", mp.MahalanobisDesign(treated_fraction=0.2), {}),
        (
            "--arms none=2,cash,books",
            mp.MahalanobisDesign(arms={"none": 2, "cash": 1, "books": 1}),
            {},
        ),
        ("--arms 0,1,2", mp.MahalanobisDesign(arms=[0, 1, 2]), {}),
        ("--groups town", mp.MahalanobisDesign(), {"groups": "town"}),
        (
            "--groups region --clusters school --treated-fraction north=1/2,south=1/3",
            mp.MahalanobisDesign(treated_fraction={"north": 0.5, "south": Fraction(1, 3)}),
            {"groups": "region", "clusters": "school"},
        ),
    ],
)
def test_the_command_draws_what_the_library_does(run, survey, options, design, keywords):
    run(f"{ASSIGN} --on pretest,age {options}")
    assert_saved(design.fit_assign(survey[[*ON, *keywords.values()]], **keywords, random_state=7))
    assert "Faithful: " in run("verify a.csv baseline.csv").stdout


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ("--design baseline --on visit", mp.BaselineDesign("visit")),
        ("--design stratified --on town --on region", mp.StratifiedDesign(["town", "region"])),
        ("--design stratified", mp.StratifiedDesign()),
    ],
)
def test_other_designs(run, survey, options, design):
    run(ASSIGN + options)
    assert_saved(design.fit_assign(survey, random_state=7))
    assert "Faithful: " in run("verify a.csv baseline.csv").stdout


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ("", mp.BayesianDesign()),
        ("--design penalized", mp.PenalizedDesign()),
        ("--design index", mp.IndexDesign()),
        ("--regressor boosting", mp.IndexDesign(GradientBoostingRegressor())),
    ],
)
def test_designs_with_a_pilot(run, survey, options, design):
    pilot = survey[:30]
    pilot.to_csv("pilot.csv")
    run(f"{ASSIGN} --on pretest,age {PILOT} {options}")
    assert_saved(
        design.fit(pilot[ON], pilot.score, pilot.treated).assign(survey[ON], random_state=7)
    )
    pilot[::-1].to_excel("pilot.xlsx")
    assert "Faithful: " in run("verify a.csv baseline.csv --pilot pilot.xlsx").stdout


def test_groups_are_crossed(run, survey):
    run(f"{ASSIGN} --on pretest --groups region,town")
    groups = survey.region + " / " + survey.town
    assert_saved(mp.MahalanobisDesign().fit_assign(survey[ON[:1]], groups=groups, random_state=7))
    assert "Faithful: " in run("verify a.csv baseline.csv").stdout


def test_every_form_of_one_table_gives_one_assignment(run, survey):
    table = survey.assign(pretest=survey.pretest.mask(survey.age == 8)).reset_index()
    numbered = table.assign(student=table.student.astype(float))
    typed = table.assign(income=table.income.map("{:,.1f}".format)).rename(columns=" {}".format)
    european = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y", "index": False}
    table.to_csv("clean.csv", index=False)
    table[::-1].to_csv("bom.csv", index=False, encoding="utf-8-sig", na_rep="NA")
    table.to_csv("unicode.txt", index=False, encoding="utf-16", sep="\t", date_format="%d %b %Y")
    table.to_csv("windows.csv", encoding="cp1252", na_rep=".", **european)
    numbered.to_csv("floats.tsv", index=False, sep="\t", date_format="%m/%d/%Y")
    body = typed.rename(columns=str.upper).to_csv(index=False, lineterminator="\n\n")
    Path("typed.csv").write_bytes(f"Baseline survey\n\n{body}".encode())
    numbered.to_excel("book.xlsx", index=False, startrow=2)
    numbered.astype({"town": "category"}).to_stata("labels.dta", write_index=False)
    pyreadstat.write_sav(numbered, "spss.sav")
    table.to_parquet("arrow.parquet")
    files = [name for name in os.listdir() if name != "baseline.csv"]
    for name in files:
        run(f"assign {name} --id student --on pretest,income,town,visit --seed 7 -o {name}.csv")
    assert len(files) == 10
    assert len({frozenset(Path(f"{name}.csv").read_text().split()) for name in files}) == 1
    for name in files:
        assert "Faithful: " in run(f"verify clean.csv.csv {name}").stdout


def test_what_is_printed(run, survey):
    survey.assign(age=survey.age.mask(survey.age == 8)).to_csv("baseline.csv")
    result = run("assign baseline.csv --id student --on pretest,age --balance visit -o a.xlsx")
    record, assignment = json.loads(Path("a.xlsx.json").read_text()), mp.load_assignment("a.xlsx")
    lines = {line.split()[0]: line.split()[1:] for line in result.stdout.splitlines() if line}
    assert lines["Seed"] == [str(record["seed"])]
    assert lines["Record"][-1] == record["sha256"]
    means = survey.pretest.groupby(assignment.treatment).mean()
    assert lines["pretest"][:4:2] == [f"{mean:.2f}" for mean in means]
    assert lines["visit"][0].startswith("2024-0")
    assert "Notice: The table has missing values" in result.stderr
    assert "Notice" not in result.stdout


def test_nothing_is_replaced(run, survey):
    line = f"{ASSIGN} --on pretest"
    run(line)
    os.link("baseline.csv", "same.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "pass --force" in run(f"{line} --seed 8", 1).stderr
    for name in "baseline.csv", "./baseline.csv", "same.csv":
        assert "is an input" in run(f"{line} --force -o {name}", 1).stderr
    assert "does not exist" in run(f"{line} --force --report absent/a.html", 1).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    run(f"{line} --seed 8 --force")
    assert mp.load_assignment("a.csv").seed == 8


def test_ids_are_written_so_that_stata_can_merge_them(run, survey):
    run(f"{ASSIGN} --on pretest -o numbers.dta")
    run(f"{ASSIGN} --on pretest -o text.dta --text student")
    assert [pd.read_stata(name).student[0] for name in ("numbers.dta", "text.dta")] == [
        1001,
        "1001",
    ]
    survey.to_stata("strings.dta")
    run("assign strings.dta --id student --on pretest -o kept.dta")
    assert pd.read_stata("kept.dta").student[0] == "1001"
    survey.set_axis("9" * 14 + survey.index).rename_axis("student").to_csv("baseline.csv")
    assert "Excel rounds those" in run(f"{ASSIGN} --on pretest").stderr


def test_the_report(run, survey):
    run(f"{ASSIGN} --on pretest --report a.html")
    page, record = Path("a.html").read_text("utf-8"), json.loads(Path("a.csv.json").read_text())
    assert "pretest" in page
    assert record["sha256"] in page


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("--on pretset", 1, "Did you mean 'pretest'?"),
        ("--on pretest --text twon", 1, "Did you mean 'town'?"),
        ("--on pretest --id school", 1, "name the clusters in --clusters."),
        ("--on pretest --sheet 2", 1, "--sheet does not apply"),
        ("--on pretest -o a.pdf", 1, "must end in .csv"),
        ("--on pretest --block-size 2 --arms a,b,c", 1, "2 is too small for shares"),
        ("--on pretest --treated-fraction north=0.5", 1, "Pass --groups"),
        ("--on pretest --rerandomize 0.1 --treated-fraction 1/3", 1, "use --draw balanced"),
        ("--on town --design baseline", 1, "--design stratified"),
        ("--on pretest --weights pretest=-1", 1, "--weights must be zero or more"),
        ("--on pretest --draw balanced --rerandomize 0.1", 1, "--rerandomize"),
        ("--on town --design euclidean", 1, "'town'"),
        ("--on pretest --label-arms", 1, "--label-arms is for a Stata file"),
        ("--design stratified --draw balanced", 2, "covariates in --on"),
        ("--on pretest --arms only", 2, "two arms or more"),
        ("", 2, "--design stratified"),
        ("--on ,", 2, "it is empty"),
        ("--on pretest --treated-fraction 0,5", 2, "decimal point"),
        ("--on pretest --treated-fraction 1/0", 2, "is no number"),
        ("--on pretest --treated-fraction 50", 2, "between 0 and 1"),
        ("--on pretest --arms a,a", 2, "name of its own"),
        ("--on pretest --arms a,b --treated-fraction 0.2", 2, "own shares"),
        ("--on pretest --weights pretset=2", 2, "Did you mean 'pretest'?"),
        ("--on pretest --design index", 2, "needs --pilot"),
        ("--on pretest --pilot-sheet 1", 2, "--pilot-sheet needs --pilot"),
        ("--on pretest --pilot baseline.csv", 2, "needs --pilot-outcome"),
        ("--on pretest --report a.csv", 2, "must end in .html"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(run, survey, options, code, message):
    result = run(ASSIGN + options, code)
    assert message in result.stderr
    assert (result.stdout, os.listdir()) == ("", ["baseline.csv"])


def test_a_message_names_the_option_that_settles_it(run, survey):
    words = survey.astype({"age": object})
    words.loc["1003", "age"], words.loc["1004", "pretest"] = "don't know", -99
    words.to_csv("baseline.csv")
    message = run(f"{ASSIGN} --on pretest,age", 1).stderr
    assert "'age' has \"don't know\" in row 4" in message
    assert '--missing "age=don\'t know"' in message
    assert "--missing pretest=-99" in run(f"{ASSIGN} --on pretest -o b.csv").stderr
    result = run(f'{ASSIGN} --on pretest,age --missing pretest=-99 --missing "age=don\'t know"')
    assert "'pretest' (1), 'age' (1)" in result.stderr
    assert "Faithful: " in run("verify a.csv baseline.csv").stdout


def test_the_pilot_has_its_own_layout(run, survey):
    with pd.ExcelWriter("waves.xlsx") as book:
        survey[:30].to_excel(book, sheet_name="pilot")
        survey[30:].to_excel(book, sheet_name="main")
    line = "assign waves.xlsx --id student --on pretest -o a.csv --pilot waves.xlsx "
    line += "--pilot-outcome score --pilot-treatment treated"
    assert "Choose with --sheet." in run(line, 1).stderr
    assert "Choose with --pilot-sheet." in run(f"{line} --sheet main", 1).stderr
    assert "66 units" in run(f"{line} --sheet main --pilot-sheet pilot").stdout
    assert "Faithful: " in run("verify a.csv waves.xlsx --pilot waves.xlsx").stdout
