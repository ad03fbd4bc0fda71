import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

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
    found, expected = pd.DataFrame(objects), summary.replace([np.inf, -np.inf], np.nan)
    assert np.array_equal(found[FIGURES].astype(float), expected[FIGURES], equal_nan=True)
    assert "contrast" not in found or found.contrast.tolist() == summary.contrast.tolist()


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
        ("--draw balanced --on age,income", "", {}),
        ("--draw balanced --clusters school", "--variance auto", {}),
        ("", "--scale ratio --null 1.1", {"scale": "ratio", "null": 1.1}),
        ("", "--scale lift --alternative greater", {"scale": "lift", "alternative": "greater"}),
        ("--arms placebo,cash,books", "--contrast all", {"contrasts": "all"}),
        (
            "--arms none,low-dose,high-dose",
            "--contrast high-dose-low-dose --contrast 'any: low-dose=1/2,high-dose=0.5,none=-1'",
            {
                "contrasts": {
                    "high-dose - low-dose": {"high-dose": 1, "low-dose": -1},
                    "any": {"low-dose": 0.5, "high-dose": 0.5, "none": -1},
                }
            },
        ),
        ("--arms 0,1,2", "--contrast 2=1,1=-1", {"contrasts": {"2 - 1": {2: 1, 1: -1}}}),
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
    assert_figures([found, found | found["intention_to_treat"]], summary)
    test = mp.randomization_test(
        endline.score, assignment, covariates=X, n_draws=99, random_state=3
    )
    assert found["randomization"]["pvalue"] == test.pvalue
    assert found["randomization"]["ci_low"] == test.conf_int()[0]


def test_subgroups_weights_and_denominators_come_from_the_right_file(run, survey, trial):
    assignment, endline = trial()
    survey.assign(age=99).to_csv("before.csv")
    options = "--by region --sample-weight pretest --denominator age --baseline before.csv"
    found = json.loads(run(f"{ANALYZE} {options} --json").stdout)
    fit = mp.ATEEstimator().fit(
        endline.score,
        assignment,
        by=survey.region,
        sample_weight=survey.pretest,
        denominator=endline.age,
    )
    assert_figures(found, fit.summary())
    assert [row["subgroup"] for row in found] == ["north", "south"]
    assert (
        "Both files have 'age'"
        in run(f"{ANALYZE} --sample-weight age --baseline before.csv").stderr
    )


def test_arm_means_and_the_numbers_analysed(run, trial):
    assignment, endline = trial()
    (found,), text = json.loads(run(f"{ANALYZE} --json").stdout), run(ANALYZE).stdout
    arms = endline.score.groupby(assignment.treatment)
    assert [found["mean_control"], found["mean_treated"]] == pytest.approx(arms.mean().tolist())
    assert [found["n_control"], found["n_treated"]] == arms.count().tolist()
    assert all(f"{mean:.4g}" in text for mean in arms.mean())
    assert "91" in text


def test_bounds_an_index_and_a_one_sided_weighted_test(run, survey, trial):
    assignment, endline = trial()
    options = "--outcome age --index --flip age --index-weights inverse_covariance --bounds"
    (found,) = json.loads(run(f"{ANALYZE} {options} --json").stdout)
    index = mp.outcome_index(
        endline[["score", "age"]], assignment, weights="inverse_covariance", flip=["age"]
    )
    assert_figures([found], mp.ATEEstimator().fit(index, assignment).summary())
    with pytest.warns(mp.MPDesignWarning, match="no more than chance"):
        bounds = mp.attrition_bounds(index, assignment)
    assert [found["bounds"][end] for end in ("lower", "upper")] == [*bounds.lower, *bounds.upper]

    options = "--randomization-test --draws 99 --alternative less --sample-weight age --null 4"
    (found,) = json.loads(run(f"{ANALYZE} {options} --json").stdout)
    settings = {"alternative": "less", "sample_weight": endline.age, "null": 4, "n_draws": 99}
    test = mp.randomization_test(endline.score, assignment, **settings, random_state=0)
    assert found["randomization"]["pvalue"] == test.pvalue


def test_the_test_and_the_bounds_where_lost_rows_were_deleted(run, survey):
    table = survey.assign(pair=np.arange(96) // 2).drop(survey.index[1:40:2])
    table.to_csv("t.csv")
    line = "analyze t.csv --treatment treated --strata pair --outcome score --variance auto --json"
    options = "--incomplete-strata lost --bounds --randomization-test --draws 99 --jobs 2"
    (found,) = json.loads(run(f"{line} {options}").stdout)
    whole = survey.score.where(survey.index.isin(table.index)), survey.treated, np.arange(96) // 2
    bounds = mp.attrition_bounds(*whole)
    assert {name: found["bounds"][name] for name in ("lower", "se_upper")} == pytest.approx(
        {"lower": bounds.lower[0], "se_upper": bounds.se_upper[0]}
    )
    assert found["randomization"]["estimate"] == pytest.approx(found["estimate"])


def test_tables_are_written_whole_and_never_over_an_input(run, survey):
    labels = {"score": "Final mark"}
    table = survey.assign(score=survey.score.mask(survey.age == 8), pair=np.arange(96) // 2)
    table.to_stata("trial.dta", variable_labels=labels)
    line = "analyze trial.dta --treatment treated --strata pair --outcome score"
    for name in "r.tex", "r.html", "r.xlsx", "r.docx", "r.csv":
        assert f"Wrote the table, {name}" in run(f"{line} -o {name}").stderr
    assert "Final mark" in Path("r.tex").read_text()
    assert zipfile.is_zipfile("r.docx")
    assert pd.read_excel("r.xlsx", header=None).isin(["Final mark"]).any(axis=None)
    assert pd.read_csv("r.csv").se[0] == pytest.approx(
        json.loads(run(f"{line} --json").stdout)[0]["se"]
    )

    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "--force" in run(f"{line} -o r.tex", 1).stderr
    assert "must end in .tex" in run(f"{line} -o r.pdf", 2).stderr
    assert "both named" in run(f"{line} -o s.html --report s.html", 1).stderr
    own = "analyze baseline.csv --treatment treated --outcome score --force -o ./baseline.csv"
    assert "is an input" in run(own, 1).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    run(f"{line} --bounds -o r.csv --force")
    assert "lower" in pd.read_csv("r_bounds.csv")


def test_text_and_report(run, trial):
    assignment, endline = trial()
    line = "analyze endline.dta --assignment a.csv --outcome score,age --baseline baseline.csv"
    result = run(f"{line} --report r.html")
    fitted = mp.ATEEstimator().fit(endline[["score", "age"]], assignment)
    assert f" {fitted.se_['score']:.2f} " in result.stdout
    page = Path("r.html").read_text("utf-8")
    assert all(
        text in page
        for text in ("9999", "Balance", mp.verify_assignment("a.csv", "baseline.csv").sha256)
    )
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


def test_a_learner_is_named_as_it_was_typed(run, trial):
    trial("--draw balanced")
    assert "--adjustment forest has nothing" in run(f"{ANALYZE} --adjustment forest", 1).stderr


def test_json_has_null_for_what_does_not_exist(run):
    Path("one.csv").write_text("d,y\n0,1\n1,3\n")
    (found,) = json.loads(run("analyze one.csv --treatment d --outcome y --json").stdout)
    assert (found["estimate"], found["se"]) == (2, None)
    Path("two.csv").write_text("d,y\n0,1\n1,3\n0,2\n1,5\n")
    text = run("analyze two.csv --treatment d --outcome y --alternative less --json").stdout
    (found,) = json.loads(text, parse_constant=pytest.fail)
    assert found["ci_low"] is None
    assert found["ci_high"] > found["estimate"]


def test_an_edited_assignment_is_not_analysed(run, trial):
    trial()
    table = pd.read_csv("a.csv")
    table.assign(treatment=table.treatment[::-1].to_numpy()).to_csv("a.csv", index=False)
    assert "belongs in --take-up" in run(ANALYZE, 1).stderr


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        (ANALYZE + "--strata age", 2, "Leave --strata out"),
        (ANALYZE + "--clusters age", 2, "Leave --id out"),
        (ANALYZE + "--covariates score", 2, "--baseline"),
        (ANALYZE + "--seed 0", 2, "needs --randomization-test"),
        (ANALYZE + "--adjustment forest", 2, "needs --covariates"),
        (ANALYZE + "--covariates pretest", 1, "from another file, pass --baseline"),
        (ANALYZE + "--by sex --baseline baseline.csv", 1, "baseline.csv lacks it too"),
        (ANALYZE + "--by age", 1, "with --baseline"),
        (ANALYZE + "--by score", 2, "result of the trial"),
        (ANALYZE + "--by age --bounds", 2, "no valid method with --by"),
        (ANALYZE + "--scale ratio --null 2 --randomization-test", 2, "Leave --null"),
        (ANALYZE + "--contrast 1-2", 2, "The arms are 0, 1"),
        (ANALYZE + "--contrast 1=1,2=-1", 1, "'2', which is not an arm"),
        (ANALYZE + "--index --flip age", 2, "not in --outcome"),
        (ANALYZE + "--outcome scroe", 1, "Did you mean 'score'?"),
        (ANALYZE.replace("student", "age"), 1, "None of the ids"),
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


def analyze_trial(run, shared_data, name, options, code=0):
    line = f"analyze '{shared_data / 'trials' / name}' --treatment treatment --json {options}"
    result = run(line, code)
    return result.stderr if code else json.loads(result.stdout)[0]


def test_spandanas_weighted_clusters(run, shared_data):
    options = "--outcome spandana_1 --clusters areaid --sample-weight w1"
    found = analyze_trial(run, shared_data, "spandana.csv", options)
    assert (found["estimate"], found["mean_control"]) == pytest.approx(
        (0.12326, 0.048013), abs=1e-6
    )
    table = pd.read_csv(shared_data / "trials" / "spandana.csv").dropna(subset="spandana_1")
    regression = smf.wls("spandana_1 ~ treatment", table, weights=table.w1)
    clustered = regression.fit(cov_type="cluster", cov_kwds={"groups": table.areaid})
    assert found["se"] == pytest.approx(clustered.bse["treatment"], rel=0.02)


def test_moroccos_pairs_of_villages(run, shared_data):
    options = "--outcome loansamt_total --strata pair --clusters village --variance difference"
    found = analyze_trial(run, shared_data, "morocco_microcredit.csv", options)
    assert (found["estimate"], found["se"]) == pytest.approx((1127.0, 356.8), abs=0.05)


def test_bogotas_pair_without_a_control(run, shared_data):
    name, options = "bogota_vendors.csv", "--outcome dayscorab --strata pair --clusters block"
    assert "--incomplete-strata drop" in analyze_trial(run, shared_data, name, options, 1)
    found = analyze_trial(run, shared_data, name, f"{options} --incomplete-strata drop")
    table = pd.read_csv(shared_data / "trials" / name).query("pair != 33")
    fit = mp.ATEEstimator().fit(table.dayscorab, table.treatment, table.pair, clusters=table.block)
    assert (found["estimate"], found["se"]) == pytest.approx((fit.ate_, fit.se_))
    lost = analyze_trial(run, shared_data, name, f"{options} --incomplete-strata lost")
    assert lost["n_treated"] > found["n_treated"]
    assert lost["n_control"] == found["n_control"]


def test_logistic_standardisation_agrees_with_sas(run, shared_data):
    pd.read_csv(shared_data / "peers" / "beeca_trial01.csv").dropna(subset="aval").to_csv("t.csv")
    line = "analyze t.csv --treatment trtp --outcome aval --covariates bl_cov --adjustment logistic"
    (found,) = json.loads(run(f"{line} --json").stdout)
    assert found["estimate"] == pytest.approx(-0.068364, abs=1e-6)
    assert found["se"] == pytest.approx(0.060716, rel=0.01)
