import numpy as np
import pandas as pd
import pytest

from mpdesign import ATEEstimator, MPDesignWarning

PAIRS = [(1, 1)] * 60


def result(fitted):
    return fitted.ate_, fitted.se_


def test_a_missing_outcome_keeps_its_partner(twelve_pairs):
    Y, D, strata = twelve_pairs
    Y[np.flatnonzero(D == 1)[4]] = np.nan
    fitted = ATEEstimator().fit(Y, D, strata)
    means = np.array([np.nanmean(Y[d == D]) for d in (0, 1)])
    assert fitted.ate_ == pytest.approx(means[1] - means[0])
    working = np.nan_to_num(Y - means[D]) / np.array([1, 11 / 12])[D]
    assert fitted.se_ == pytest.approx(ATEEstimator().fit(working, D, strata).se_)
    row = fitted.summary().iloc[0]
    assert (row.attrition_treated, row.attrition_control) == pytest.approx((1 / 12, 0))
    assert (row.n_units, row.n_observed, row.n_strata) == (24, 23, 12)
    assert "8.3% of the treated" in repr(fitted)


def test_attrition_that_differs_by_arm(experiment):
    Y, D, strata, _ = experiment(PAIRS)
    Y[np.flatnonzero(D == 0)[::3]] = np.nan
    with pytest.warns(MPDesignWarning, match=r"0\.0% of the treated and 33\.3% of the controls"):
        ATEEstimator().fit(Y, D, strata)


def test_a_lost_cluster_counts_once_in_the_attrition_test(experiment):
    Y, D, strata, _ = experiment(PAIRS)
    Y[0] = np.nan
    clusters = np.repeat(range(120), 50)
    fitted = ATEEstimator().fit(Y[clusters], D[clusters], strata[clusters], clusters=clusters)
    assert fitted.summary().loc[0, "attrition_pvalue"] > 0.3


@pytest.fixture
def clustered(experiment):
    Y, D, strata, X = experiment(PAIRS)
    rng = np.random.default_rng(3)
    clusters = np.repeat(range(120), rng.integers(3, 9, 120))
    table = pd.DataFrame({"D": D[clusters], "S": strata[clusters], "C": clusters})
    table["x"] = X[clusters, 1] + rng.normal(size=len(table))
    table["Y"] = Y[clusters] + table.x + rng.normal(size=len(table))
    return table


def by_size(table, column):
    """Each cluster's working value, written straight from its definition."""
    clusters = table.groupby("C").agg(n=("Y", "count"), D=("D", "first"))
    respondents = table[table.Y.notna()]
    arm_means = clusters.D.map(respondents.groupby("D")[column].mean())
    deviations = (respondents.groupby("C")[column].mean() - arm_means).fillna(0)
    return arm_means + clusters.n * deviations / clusters.groupby("D").n.transform("mean")


def test_clusters_with_attrition_and_covariates(clustered):
    t = clustered
    t.loc[(t.index % 7 == 0) | (t.C == 5), "Y"] = np.nan
    firsts = t.groupby("C").first()
    expected = ATEEstimator().fit(by_size(t, "Y"), firsts.D, firsts.S, covariates=by_size(t, "x"))
    found = ATEEstimator().fit(t.Y, t.D, t.S, clusters=t.C, covariates=t.x)
    assert result(found) == pytest.approx(result(expected))


def test_clusters_weighted_equally(clustered):
    t, means = clustered, clustered.groupby("C").mean()
    found = ATEEstimator(cluster_weights="equal").fit(t.Y, t.D, t.S, clusters=t.C)
    assert result(found) == pytest.approx(result(ATEEstimator().fit(means.Y, means.D, means.S)))


def test_cluster_ids_and_rows_in_any_order(clustered):
    t, other = clustered, clustered[::-1]
    names = np.random.default_rng(0).permutation(120)[other.C].astype(str)
    found = ATEEstimator().fit(other.Y, other.D, other.S, clusters=names)
    assert result(found) == pytest.approx(result(ATEEstimator().fit(t.Y, t.D, t.S, clusters=t.C)))


def test_three_arms_of_clusters():
    clusters = np.repeat(range(12), 3)
    with pytest.warns(MPDesignWarning, match="standard error .* is zero"):
        fitted = ATEEstimator().fit(clusters % 3, clusters % 3, clusters=clusters)
    assert fitted.ate_.to_dict() == pytest.approx({"1 - 0": 1, "2 - 0": 2})


def test_take_up(experiment):
    Y, D, strata, X = experiment(PAIRS)
    took = (X[:, 2] + 2 * D > 1).astype(float)
    fitted = ATEEstimator().fit(Y, D, strata, take_up=took)
    itt, first = (ATEEstimator().fit(values, D, strata) for values in (Y, took))
    assert fitted.ate_ == pytest.approx(itt.ate_ / first.ate_)
    working = (Y - fitted.ate_ * took) / first.ate_
    assert fitted.se_ == pytest.approx(ATEEstimator().fit(working, D, strata).se_)
    table = fitted.summary().set_index("effect")
    assert tuple(table.loc["intention to treat", ["estimate", "se"]]) == pytest.approx(result(itt))
    assert table.loc["complier", "first_stage_f"] == pytest.approx((first.ate_ / first.se_) ** 2)


@pytest.mark.parametrize("n_covariates", [0, 2])
def test_two_stage_least_squares(experiment, n_covariates):
    sm = pytest.importorskip("statsmodels.api")
    from statsmodels.sandbox.regression.gmm import IV2SLS

    Y, D, _, X = experiment([(70, 50)])
    took, X = (X[:, 2] + 2 * D > 1) * 1.0, X[:, :n_covariates]
    instruments = np.column_stack([D, np.ones(120), X])
    two_stage = IV2SLS(Y, np.column_stack([took, np.ones(120), X]), instruments).fit()
    first_stage = sm.OLS(took, instruments).fit().params[0]
    se = sm.OLS(two_stage.resid, instruments).fit(cov_type="HC2").bse[0] / first_stage
    found = ATEEstimator().fit(Y, D, take_up=took, covariates=X if n_covariates else None)
    assert result(found) == pytest.approx((two_stage.params[0], se), rel=1e-9)


def test_a_weak_or_absent_first_stage(experiment):
    Y, D, strata, X = experiment(PAIRS)
    with pytest.warns(MPDesignWarning, match="first stage is weak"):
        ATEEstimator().fit(Y, D, strata, take_up=X[:, 2] + 0.2 * D > 0)
    with pytest.raises(ValueError, match="no compliers"):
        ATEEstimator().fit(Y, D, strata, take_up=np.ones(120))


def test_several_arms_and_outcomes(experiment):
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    Y, D, strata, X = experiment([(1, 1, 1)] * 30)
    outcomes = pd.DataFrame({"income": Y, "health": X[:, 2]})
    outcomes.loc[3, "health"] = np.nan
    arms = np.array(["none", "cash", "training"])[D]
    fitted = ATEEstimator("paired", control="none").fit(outcomes, arms, strata)
    two = D != 1
    alone = ATEEstimator("paired").fit(Y[two], D[two], strata[two])
    key = "income", "training - none"
    assert (fitted.ate_[key], fitted.se_[key]) == pytest.approx(result(alone))
    assert fitted.conf_int()[0][key] == pytest.approx(alone.conf_int()[0])
    table = fitted.summary()
    expected = multitest.multipletests(table.pvalue, method="holm")[1]
    np.testing.assert_allclose(table.pvalue_holm, expected)
    assert table.n_observed.min() == 59
