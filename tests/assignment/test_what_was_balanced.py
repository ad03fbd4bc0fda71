"""The methods name what a draw balanced, and the rule's own scores bear them out."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import mpdesign as mp

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(120, 3)), columns=list("abc"))
PILOT = X, X.a**2 + rng.normal(size=120), np.arange(120) % 2
EVEN, UNEVEN = np.arange(120) // 2, np.repeat(np.arange(60), [1, 3] * 30)
BALANCED, RERANDOMIZED = {"draw": "balanced"}, {"rerandomize": 0.2}
SCORE = r"the prognostic score \(.*\); then "
REST = "the principal components of the remaining variation in "
FEATURES = "the features made by PCA.* from a, b and c"


def after_pca(**draw):
    return make_pipeline(PCA(2), mp.MahalanobisDesign(**draw))


@pytest.mark.parametrize(
    ("design", "clusters", "words"),
    [
        (mp.BaselineDesign("a", **BALANCED), None, "on 3 principal components of a, b and c"),
        (mp.IndexDesign(KNeighborsRegressor(), **BALANCED), None, f"4 variables: {SCORE}{REST}a,"),
        (mp.PenalizedDesign(**BALANCED), None, f"3 variables: {SCORE}{REST}a,"),
        (mp.BayesianDesign(**BALANCED), UNEVEN, f"{SCORE}the clusters' sizes; then {REST}the clu"),
        (mp.EuclideanDesign(**BALANCED), EVEN, "3 principal components of the clusters' totals"),
        (after_pca(**BALANCED), None, f"on 2 principal components of {FEATURES}"),
        (after_pca(**RERANDOMIZED), None, f"imbalance in {FEATURES}"),
        (mp.IndexDesign(**RERANDOMIZED), None, r"imbalance in a, b and c\."),
        (mp.StratifiedDesign(**RERANDOMIZED), UNEVEN, "in the clusters' sizes and their means of"),
    ],
)
def test_the_words_hold_for_a_new_and_a_loaded_assignment(design, clusters, words, tmp_path):
    fitted = design.fit(*PILOT[: 1 if hasattr(design, "steps") else 3])
    assignment = mp.assign(fitted, X, clusters=clusters, random_state=0)
    text = mp.report(assignment).methods
    assert re.search(words, text), text
    assert "left out" not in text
    mp.save_assignment(assignment, tmp_path / "arms.csv")
    assert mp.report(mp.load_assignment(tmp_path / "arms.csv")).methods == text


def test_the_first_variable_is_the_prognostic_score():
    design = mp.IndexDesign(KNeighborsRegressor(), **BALANCED).fit(*PILOT)
    first = design.assign(X, random_state=0).rule.directions[:, 0]
    assert abs(np.corrcoef(first, design.transform(X)[:, 0])[0, 1]) > 0.9999


def test_a_sample_too_small_for_the_covariates_does_not_claim_them():
    with pytest.warns(mp.MPDesignWarning):
        assignment = mp.IndexDesign(**BALANCED).fit(*PILOT).assign(X[:6], random_state=0)
    text = mp.report(assignment).methods
    assert "on 1 variable: the prognostic score" in text
    assert "principal components" not in text
    assert "left out" in text
