import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp

ANALYZE = "analyze endline.dta --assignment a.csv --id student --outcome score "
FIGURES = ["estimate", "se", "ci_low", "ci_high", "pvalue"]


@pytest.fixture
def trial(run, survey):
    """Assign the survey, and save an endline that lacks five students and has a stranger."""

    def assign(options=""):
        run(f"assign baseline.csv --id student --on pretest --seed 7 -o a.csv {options}")
        assignment = mp.load_assignment("a.csv")
        treated = assignment.treatment != assignment.control
        endline = pd.DataFrame(
            {
                "score": survey.score + 3 * treated,
                "took": treated & (survey.age > 8),
                "age": survey.age,
            }
        ).astype(float)
        kept = endline.iloc[5:]
        saved = pd.concat([kept, kept[:1].set_axis(["9999"])])[::-1]
        saved.set_axis(saved.index.astype(float).rename("student")).to_stata("endline.dta")
        return assignment, kept.reindex(endline.index)

    return assign


def assert_figures(objects, summary):
    assert np.array_equal(pd.DataFrame(objects)[FIGURES], summary[FIGURES])


@pytest.mark.parametrize(
    ("design", "options", "settings"),
    [
        ("", "", {}),
        (
            "",
            "--variance paired --alpha 0.1 --null 2",
            {"variance": "paired", "alpha": 0.1, "null": 2},
        ),
        ("--groups region", "--estimand sample", {"estimand": "sample"}),
        ("--block-size 8", "--normal", {"use_t": False}),
        ("--clusters school", "--cluster-weights equal", {"cluster_weights": "equal"}),
        ("--arms placebo,cash,books", "", {}),
        ("--arms placebo,cash,books", "--control cash", {"control": "cash"}),
    ],
)
def test_the_record_brings_the_design(run, trial, design, options, settings):
    assignment, endline = trial(design)
    result = run(f"{ANALYZE} --json {options}")
    expected = mp.ATEEstimator(**settings).fit(endline.score, assignment)
    assert_figures(json.loads(result.stdout), expected.summary())
    assert "lacks 5 assigned ids (1001, 1002," in result.stderr
    assert "1 id that the assignment lacks: 9999" in result.stderr


def test_take_up_covariates_and_the_test(run, survey, trial):
    assignment, endline = trial("--rerandomize 0.5")
    options = "--take-up took --covariates pretest,town --baseline baseline.csv"
    result = run(f"{ANALYZE} {options} --randomization-test --draws 99 --seed 3 --json")
    (found,), X = json.loads(result.stdout), survey[["pretest", "town"]]
    fitted = mp.ATEEstimator().fit(endline.score, assignment, covariates=X, take_up=endline.took)
    summary = fitted.summary().set_index("effect").loc[["complier", "intention to treat"]]
    assert_figures([found, found["intention_to_treat"]], summary)
    test = mp.randomization_test(
        endline.score, assignment, covariates=X, n_draws=99, random_state=3
    )
    assert found["randomization"]["pvalue"] == test.pvalue
    assert found["randomization"]["ci_low"] == test.conf_int()[0]


def test_text_and_report(run, trial):
    assignment, endline = trial()
    result = run("analyze endline.dta --assignment a.csv --outcome score,age --report r.html")
    fitted = mp.ATEEstimator().fit(endline[["score", "age"]], assignment)
    assert f"{fitted.se_['score']:.4g}" in result.stdout
    assert "9999" in Path("r.html").read_text("utf-8")
    assert "--force" in run(f"{ANALYZE} --report r.html", 1).stderr


def test_members_of_assigned_schools(run, survey):
    schools = survey.groupby("school")[["pretest"]].mean()
    schools.to_csv("schools.csv")
    run("assign schools.csv --id school --on pretest --seed 1 -o a.csv")
    survey[survey.school != 3].to_csv("endline.csv")
    line = "analyze endline.csv --assignment a.csv --outcome score --json"
    assert "pass --members" in run(line, 1).stderr
    (found,) = json.loads(
        run(f"{line} --members --covariates pretest --baseline schools.csv").stdout
    )
    table = survey.join(pd.read_csv("a.csv", index_col="school"), on="school")
    expected = mp.ATEEstimator().fit(
        table.score.mask(table.school == 3),
        table.treatment,
        table.stratum,
        clusters=table.school,
        covariates=table.school.map(schools.pretest),
    )
    assert [found["estimate"], found["se"]] == pytest.approx([expected.ate_, expected.se_])


def test_ids_of_several_columns(run, survey):
    table = survey.assign(seat=np.arange(96) % 4).set_index(["school", "seat"])
    table.to_csv("both.csv")
    assignment = mp.BaselineDesign("pretest").fit_assign(table, random_state=1)
    mp.save_assignment(assignment, "a.csv", X=table)
    assert "Faithful: " in run("verify a.csv both.csv").stdout
    line = (
        "analyze both.csv --assignment a.csv --outcome score --covariates age --baseline both.csv"
    )
    expected = mp.ATEEstimator().fit(table.score, assignment, covariates=table[["age"]])
    assert_figures(json.loads(run(f"{line} --json").stdout), expected.summary())


def test_a_file_with_its_own_design(run, survey):
    table = survey.assign(
        arm=survey.treated.map({0: "Placebo", 1: "Drug"}), pair=np.arange(96) // 2
    )
    table.rename(columns={"region": "Group"}).to_parquet("trial.parquet")
    line = "analyze trial.parquet --treatment arm --strata pair --outcome score --json"
    assert "Name it with --control." in run(line, 1).stderr
    line += " --control Placebo --matched-on pretest --covariates age"
    assert "pass --groups group" in run(line).stderr
    result = run(f"{line} --groups group")
    expected = mp.ATEEstimator(control="Placebo").fit(
        table.score,
        table.arm,
        table.pair,
        groups=table.region,
        matched_on=table.pretest,
        covariates=table.age,
    )
    assert_figures(json.loads(result.stdout), expected.summary())
    assert "not used" not in result.stderr


def test_the_users_own_words_are_not_taken_for_options(run):
    Path("own.csv").write_text("d,take_up,y\n0,0,1\n1,1,sheet=2\n0,0,2\n")
    assert "d, take_up, y" in run("analyze own.csv --treatment d --outcome zzz", 1).stderr
    assert "has 'sheet=2' in" in run("analyze own.csv --treatment d --outcome y", 1).stderr


def test_json_has_null_for_what_does_not_exist(run):
    Path("one.csv").write_text("d,y\n0,1\n1,3\n")
    (found,) = json.loads(run("analyze one.csv --treatment d --outcome y --json").stdout)
    assert (found["estimate"], found["se"]) == (2, None)


def test_an_edited_assignment_is_not_analysed(run, trial):
    trial()
    table = pd.read_csv("a.csv")
    table.assign(treatment=table.treatment[::-1].to_numpy()).to_csv("a.csv", index=False)
    assert "belongs in --take-up" in run(ANALYZE, 1).stderr


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        (ANALYZE + "--clusters age", 2, "Leave --clusters out"),
        (ANALYZE + "--covariates score", 2, "--baseline"),
        (ANALYZE + "--seed 0", 2, "needs --randomization-test"),
        (ANALYZE + "--adjustment forest", 2, "needs --covariates"),
        (ANALYZE + "--outcome scroe", 1, "Did you mean 'score'?"),
        (ANALYZE + "--id age", 1, "None of the ids"),
        (ANALYZE + "--assignment baseline.csv", 1, "--record"),
        (ANALYZE + "--assignment a.csv.json", 1, "such as 'a.csv'"),
        ("analyze baseline.csv --outcome score", 2, "--treatment"),
        ("analyze baseline.csv --outcome town --treatment treated", 1, "numbers are expected"),
    ],
)
def test_mistakes(run, trial, line, code, message):
    trial()
    assert message in run(line, code).stderr


def test_a_real_trial_from_assignment_to_estimate(run, shared_data):
    path = shared_data / "files" / "baroda_0102_1obs.dta"
    run(f"assign '{path}' --id studentid --on pre_math,pre_verb --groups std --seed 2026 -o a.dta")
    assert "least possible" in run(f"verify a.dta '{path}'").stdout
    result = run(f"analyze '{path}' --assignment a.dta --outcome post_tot --json")
    table = pd.read_stata(path, index_col="studentid")
    assignment = mp.MahalanobisDesign().fit_assign(
        table[["pre_math", "pre_verb", "std"]], groups="std", random_state=2026
    )
    assert_figures(
        json.loads(result.stdout), mp.ATEEstimator().fit(table.post_tot, assignment).summary()
    )
