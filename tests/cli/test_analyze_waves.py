"""The command gives the library's figures for members, waves, own baselines and sums of effects."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
WAVES = "analyze end.csv --assignment w1.csv --assignment w2.csv --members --json"


@pytest.fixture
def homes(run):
    """Households of 36 villages. The endline lacks village 3 and every seventh household."""
    rng = np.random.default_rng(0)
    homes = pd.DataFrame({"village": np.repeat(np.arange(1, 37), 5), "home": np.arange(180) % 5})
    homes["y0"] = np.sin(homes.village) + rng.normal(size=180)
    is_lost = (homes.village == 3) | (homes.index % 7 == 0)
    for name in ("y1", "y2"):
        homes[name] = (homes.y0 + rng.normal(size=180)).mask(is_lost)
    homes[["village", "home", "y0"]].to_csv("base.csv", index=False)
    homes[~is_lost].drop(columns="y0")[::-1].to_csv("end.csv", index=False)
    return homes


@pytest.fixture
def trial(homes):
    X = homes.groupby("village")[["y0"]].mean()
    waves = [
        mp.BaselineDesign(treated_fraction=share).fit_assign(rows, random_state=len(rows))
        for share, rows in [(1 / 2, X[:24]), (1 / 3, X[24:])]
    ]
    for number, wave in enumerate(waves, 1):
        mp.save_assignment(wave, f"w{number}.csv")
    return mp.join_waves(waves)


def figures(found):
    rows = found if isinstance(found, list) else found.summary().to_dict("records")
    return np.array([[row["estimate"], row["se"]] for row in rows])


def test_waves_with_a_baseline_of_members(run, homes, trial):
    line = f"{WAVES} --outcome y1,y2 --baseline base.csv --baseline-outcomes y0,y0"
    more = "--member-id home --combine 'fade: y2=1,y1=-1' --report r.html -o t.csv"
    found = json.loads(run(f"{line} {more}").stdout)
    Y, before = homes[["y1", "y2"]], homes[["y0", "y0"]]
    fit = mp.ATEEstimator().fit(Y, trial, clusters=homes.village, baseline_outcomes=before)
    fade = mp.combine_effects(fit, {"fade": {"y2": 1, "y1": -1}})
    np.testing.assert_allclose(figures(found), np.vstack([figures(fit), figures(fade)]))
    assert found[0]["n_units"] == 180
    assert "Wave 2" in Path("r.html").read_text("utf-8")
    assert "fade" in Path("t_combined.csv").read_text("utf-8")

    result = run(line)
    assert "--member-id" in result.stderr
    means = before.iloc[:, 0].groupby(homes.village).transform("mean")
    fit = mp.ATEEstimator().fit(Y, trial, clusters=homes.village, covariates=means)
    np.testing.assert_allclose(figures(json.loads(result.stdout)), figures(fit))
    assert "--member-id" in run(f"{line} --by home", 1).stderr


def test_new_members_of_clusters_that_were_drawn_on_households(run, homes):
    before = homes[["village", "y0"]].rename_axis("hh")
    assignment = mp.MahalanobisDesign().fit_assign(before, clusters="village", random_state=1)
    mp.save_assignment(assignment, "a.csv")
    left = homes.dropna()
    fit = mp.ATEEstimator().fit(left.y1, assignment, clusters=left.village)
    for flags in ("--members", "--clusters village"):
        found = json.loads(
            run(f"analyze end.csv --assignment a.csv --outcome y1 --json {flags}").stdout
        )
        np.testing.assert_allclose(figures(found), figures(fit))
        assert found[0]["n_units"] == fit.summary().n_units[0]


def test_no_repeated_flag_is_dropped(run, trial):
    twice = run(f"{WAVES} --outcome y1 --alpha .1 --alpha=.2")
    assert "--alpha takes one value, and was given .1, .2. Only .2 is used" in twice.stderr
    assert twice.stdout == run(f"{WAVES} --outcome y1 --alpha .2").stdout
    run(f"{WAVES} --outcome y1 --alpha .1 --alpha .1")
    assert "--output" in run("assign base.csv --on y0 -o a.csv --output b.csv", 2).stderr
    assert "each wave once" in run(f"{WAVES} --outcome y1 --assignment w1.csv", 1).stderr
    assert "once for each" in run(f"{WAVES} --outcome y1 --record w1.csv.json", 2).stderr


def test_sums_and_bounds_get_the_tables_options_and_the_report_has_the_sums(run, trial):
    line = f"{WAVES} --outcome y1,y2 --combine 'fade: y2=1,y1=-1' --bounds --stars --digits 5"
    run(f"{line} --label y1=Midline -o t.tex --report r.html")
    sums, bounds, page = (
        Path(name).read_text("utf-8") for name in ("t_combined.tex", "t_bounds.tex", "r.html")
    )
    assert re.search(r"\(0\.\d{5}\)", sums)
    assert "0.05," in sums  # the legend of the stars
    assert "Midline" in bounds
    assert "effect on Midline and y2" in page
    assert "fade = " in page


def test_the_labels_that_an_error_offers_can_be_typed(run, homes, trial):
    homes.assign(big=homes.home > 1).to_csv("end.csv", index=False)
    line = f"{WAVES} --outcome y1,y2 --by big --combine"
    first, second, *_ = re.findall(r'"y[^"]+"', run(f"{line} 'gap: y2=1,y1=-1'", 1).stderr)
    a, b, *_, gap = json.loads(run(f"{line} 'gap: {first}=1,{second}=-1'").stdout)
    assert gap["estimate"] == pytest.approx(a["estimate"] - b["estimate"])


def test_notices_count_villages_and_point_to_a_forgotten_wave(run, homes, trial):
    homes.assign(village=homes.village.map("{:02}".format)).to_csv("end.csv", index=False)
    said = run("analyze end.csv --assignment w1.csv --members --outcome y1").stderr
    assert "Matched 9 ids as numbers" in said
    assert "another wave, add its --assignment." in said
