"""Members' outcomes beside tables of clusters get a remedy that works as printed."""

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp


def test_outcomes_by_member_and_covariates_by_cluster():
    rng = np.random.default_rng(0)
    ids = pd.Index([f"v{k}" for k in range(40)], name="village")
    table = pd.DataFrame({"x": rng.normal(size=40)}, ids)
    assignment = mp.BaselineDesign().fit_assign(table, random_state=0)
    Y = pd.Series(rng.normal(size=120), pd.Index([f"h{k}" for k in range(120)], name="home"))
    clusters = pd.Series(ids.repeat(3), Y.index)
    for given in ({}, {"clusters": clusters, "covariates": table}):
        with pytest.raises(ValueError, match=r"table.loc\[clusters\].set_axis\(Y.index\)"):
            mp.ATEEstimator().fit(Y, assignment, **given)
    covariates = table.loc[clusters].set_axis(Y.index)
    assert mp.ATEEstimator().fit(Y, assignment, clusters=clusters, covariates=covariates).se_ > 0
