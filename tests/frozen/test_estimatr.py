"""What R's estimatr gives on a small trial. write_estimatr.R made the data and the results."""

from pathlib import Path

import pandas as pd
import pytest

from mpdesign import ATEEstimator

# The outcome is skewed on purpose, which earns a notice.
pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")

TRIAL = pd.read_csv(Path(__file__).with_name("estimatr_trial.csv"))
KNOWN = pd.read_csv(Path(__file__).with_name("estimatr_results.csv"), index_col="case")
X = ["x1", "x2"]
# The draw, the estimator's parameters, and the columns that fit is given.
CASES = {
    "plain": ("", {"variance": "two_sample"}, {}),
    "blocked": ("_block", {"estimand": "sample"}, {"strata": "block"}),
    "paired": ("_pair", {"variance": "paired"}, {"strata": "pair"}),
    "clustered": ("_cluster", {"variance": "two_sample"}, {"clusters": "cluster"}),
    "paired_clusters": (
        "_cluster",
        {"variance": "paired"},
        {"strata": "cluster_pair", "clusters": "cluster"},
    ),
    "weighted": ("", {"variance": "two_sample"}, {"sample_weight": "w"}),
    "lin": ("", {"adjustment": "interacted", "estimand": "sample"}, {"covariates": X}),
    "hc2": ("", {}, {"covariates": X}),
    "iv": ("", {}, {"take_up": "took"}),
    "iv_covariates": ("", {}, {"take_up": "took", "covariates": X}),
}


def fit(case):
    draw, parameters, columns = CASES[case]
    given = {argument: TRIAL[column] for argument, column in columns.items()}
    return ATEEstimator(**parameters).fit(TRIAL[f"y{draw}"], TRIAL[f"d{draw}"], **given)


@pytest.mark.parametrize("case", KNOWN.index.drop(["clustered", "weighted"]))
def test_every_figure_agrees(case):
    fitted = fit(case)
    found = [fitted.ate_, fitted.se_, fitted.df_, fitted.pvalue_, *fitted.conf_int()]
    assert found == pytest.approx(KNOWN.loc[case, "estimate":"conf.high"].tolist(), rel=1e-8)


def test_clusters_agree_but_for_the_degrees_of_freedom():
    # Ours are Welch's, from each arm's variance. Bell and McCaffrey's take those to be equal.
    fitted, known = fit("clustered"), KNOWN.loc["clustered"]
    assert [fitted.ate_, fitted.se_] == pytest.approx([known.estimate, known["std.error"]])
    assert fitted.df_ <= known.df


def test_weights_agree_but_for_the_small_sample_factor():
    # estimatr divides each squared residual by 1 - w / sum(w), and we by 1 - 1 / n.
    fitted, known = fit("weighted"), KNOWN.loc["weighted"]
    assert fitted.ate_ == pytest.approx(known.estimate, rel=1e-10)
    assert fitted.se_ == pytest.approx(known["std.error"], rel=0.01)
