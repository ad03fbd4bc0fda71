import json
from pathlib import Path

import pandas as pd
import pytest

import mpdesign as mp

COMPARE = "compare baseline.csv --outcome score --on pretest,age "


def test_the_figures_are_the_librarys(run, survey):
    line = "--design baseline,bayesian --units 30 --pilot-size 20 --repeats 8 --seed 3 --json"
    result = run(f"{COMPARE} {line} --treatment treated --model 2")
    found = json.loads(result.stdout)
    assert "--model 1" in result.stderr
    population = mp.Population.from_trial(
        survey[["pretest", "age"]], survey.score, survey.treated, 2
    )
    designs = {"baseline": mp.BaselineDesign("pretest"), "bayesian": mp.BayesianDesign()}
    with pytest.warns(mp.MPDesignWarning, match="Models 2 and 3"):
        table = mp.compare_designs(designs, population, 30, 20, 8, random_state=3)
    assert [{name: row[name] for name in table} for row in found] == table.to_dict("records")


def test_power_beyond_the_data(run, survey):
    line = f"{COMPARE} --design none --units 300 --effect 8 --power 0.8 --repeats 6"
    result = run(f"{line} --json")
    (found,) = json.loads(result.stdout)
    assert "extrapolated" in result.stderr
    asked = (
        mp.StratifiedDesign(),
        mp.Population.from_untreated(survey[["pretest", "age"]], survey.score),
    )
    quickly = {"n_repeats": 6, "random_state": 0}
    with pytest.warns(mp.MPDesignWarning, match="extrapolated"):
        power = mp.power(*asked, 300, 8, **quickly)
    with pytest.warns(mp.MPDesignWarning, match="extrapolated"):
        assert found["minimum_detectable_effect"] == mp.minimum_detectable_effect(
            *asked, 300, **quickly
        )
    needed = mp.sample_size(*asked, 8, **quickly)
    assert found["effects"] == [
        {"effect": 8, "n_units": 300, "power": power, "sample_size": needed}
    ]
    assert run(line).stdout.split("Needed for 8")[1].split()[4] == str(needed)


def test_the_usual_designs_fit_the_data(run, survey):
    text = run(f"{COMPARE} --repeats 3 --rerandomize 0.5").stdout
    assert "studies of 56 units, with a pilot of 40" in text
    names = "none regression baseline mahalanobis index penalized bayesian balanced rerandomized"
    shown = {line.split()[0]: float(line.split()[1]) for line in text.splitlines()[3:12]}
    assert set(shown) == set(names.split())
    assert text.splitlines()[1].split()[1:3] == ["Standard", "error"]
    assert list(shown.values()) == sorted(shown.values())
    result = run(f"{COMPARE} --repeats 3 --clusters school --groups region")
    assert "studies of 24 clusters\n" in result.stdout
    assert "designs that need one are left out" in result.stderr


def test_tables_are_written_with_the_power_beside_them(run, survey):
    line = f"{COMPARE} --design none,mahalanobis --units 40 --repeats 4"
    for name in "c.tex", "c.html", "c.docx", "c.xlsx":
        assert f"Wrote the table, {name}" in run(f"{line} -o {name}").stderr
    assert all(text in Path("c.tex").read_text() for text in ("mahalanobis", "studies of 40 units"))
    assert pd.read_excel("c.xlsx", header=None).isin(["mahalanobis"]).any(axis=None)
    assert "--force" in run(f"{line} -o c.tex", 1).stderr
    assert "is an input" in run(f"{line} -o baseline.csv --force", 1).stderr

    line += " --effect 8"
    found = {row["design"]: row for row in json.loads(run(f"{line} --json -o c.csv").stdout)}
    errors, powers = (pd.read_csv(name, index_col="design") for name in ("c.csv", "c_power.csv"))
    for name, row in found.items():
        assert errors.se_ratio[name] == pytest.approx(row["se_ratio"])
        assert powers.power_at_8[name] == pytest.approx(row["effects"][0]["power"])
    run(f"{line} -o p.html")
    assert f"{powers.power_at_8['none']:.0%}" in Path("p_power.html").read_text("utf-8")


def test_planning_without_data(run):
    line = (
        "compare --rate 0.4 --r-squared 0.3 --design balanced --units 80 --effect 0.2 --repeats 6"
    )
    (found,) = json.loads(run(f"{line} --take-up 0.5 --attrition 0.1 --json").stdout)
    population = mp.Population.from_summary(r_squared=0.3, rate=0.4, take_up=0.5, attrition=0.1)
    design = mp.MahalanobisDesign(draw="balanced")
    expected = mp.power(design, population, 80, 0.2, n_repeats=6, random_state=0)
    assert found["effects"][0]["power"] == expected
    assert "--sd or --rate" in run("compare", 2).stderr
    assert "both --icc and --cluster-size" in run("compare --icc 0.1", 1).stderr


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("--design mahalanobs", 2, "Did you mean 'mahalanobis'?"),
        ("--on score", 2, "is the outcome"),
        ("--model 2", 2, "needs --treatment"),
        ("--sd 2", 2, "--sd takes the place of DATA"),
        ("--units 500", 1, "Lower --units"),
    ],
)
def test_mistakes(run, survey, options, code, message):
    assert message in run(COMPARE + options, code).stderr
