"""The cases in which intervals fall short, and what is said of them."""

from itertools import product
from unittest import mock

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge

from mpdesign import ATEEstimator, MPDesignWarning
from mpdesign.inference.estimation._layout import Layout
from mpdesign.inference.estimation._rarity import _skewness


def test_a_few_large_clusters_bring_a_warning_and_fewer_degrees_of_freedom(experiment):
    Y, D, strata, _ = experiment([(1, 1)] * 15)
    rows = np.repeat(range(30), [80, 5, 5, 5, 5, 5] * 5)
    with pytest.warns(MPDesignWarning, match="A few clusters carry much of the weight"):
        assert ATEEstimator().fit(Y[rows], D[rows], strata[rows], clusters=rows).df_ < 10
    equal = ATEEstimator(cluster_weights="equal")
    assert equal.fit(Y[rows], D[rows], strata[rows], clusters=rows).df_ == 14


@pytest.mark.parametrize("shapes", [[(9, 1)] * 100, [(1, 1)] * 300, [(1, 4)] * 100])
def test_a_rare_outcome_gets_the_score_interval_at_any_shares(experiment, shapes):
    _, D, strata, _ = experiment(shapes)
    fitted = ATEEstimator().fit(np.arange(len(D)) % 97 == 0, D, strata)
    assert fitted.conf_int() == tuple(fitted.summary().loc[0, ["score_low", "score_high"]])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_score_interval_is_newcombes_where_the_usual_one_is_shorter(sign):
    proportion = pytest.importorskip("statsmodels.stats.proportion")
    Y, D = np.isin(range(1000), [0, 200, 300, 400, 500]), np.arange(1000) < 100
    fitted = ATEEstimator(use_t=False).fit(7 + 50 * sign * Y, D)
    row = fitted.summary().iloc[0]
    low, high = np.sort(row[["score_low", "score_high"]].to_numpy(float) / (50 * sign))
    newcombe = proportion.confint_proportions_2indep(1, 100, 4, 900, method="newcomb")
    assert high == pytest.approx(newcombe[1], rel=2e-3)  # but for Bessel's correction
    assert low == pytest.approx((row.estimate * sign - stats.norm.isf(0.025) * row.se) / 50)
    assert "score" in repr(fitted).lower()


def test_a_small_arm_of_a_skewed_outcome_brings_a_warning(experiment):
    tail = np.random.default_rng(0).permutation(stats.expon.ppf(np.arange(0.5, 60) / 60))
    # An exponential outcome at a third covers 94% or more, and needs no notice.
    assert ATEEstimator().fit(tail, experiment([(40, 20)])[1]).se_ > 0
    with pytest.warns(MPDesignWarning, match="skewness of 3.*10 units in an arm"):
        ATEEstimator().fit(tail**2, experiment([(50, 10)])[1])
    D, tail = np.arange(60) % 2, np.repeat(tail[:30], 2) ** 2
    assert ATEEstimator().fit(tail, D).se_ > 0
    with pytest.warns(MPDesignWarning, match="differ in size or spread"):
        ATEEstimator().fit(tail * (1 + 2 * D), D)


def test_lost_rows_in_large_strata_get_a_remedy_that_gains_precision(experiment):
    Y, D, strata, _ = experiment([(25, 25)] * 4)
    Y = np.where(np.random.default_rng(1).random(200) < 0.15, np.nan, Y + 5 * strata)
    with pytest.warns(MPDesignWarning, match="comparison within strata.*covariates="):
        across = ATEEstimator().fit(Y, D, strata)
    advised = ATEEstimator().fit(Y, D, strata, covariates=strata.astype(str))
    kept = ~np.isnan(Y)
    within = ATEEstimator().fit(Y[kept], D[kept], strata[kept])
    assert advised.se_ == pytest.approx(within.se_, rel=0.05)
    assert across.se_ > 1.5 * within.se_


def test_skewness_is_that_of_all_assignments():
    Y, strata = np.array([0, 1, 9, 0, 0, 2, 7.0]), np.array([0, 0, 0, 1, 1, 1, 1])
    estimates = [
        sum(
            np.mean(strata == s) * (Y[i] - Y[(strata == s) & (np.arange(7) != i)].mean())
            for s, i in enumerate(treated)
        )
        for treated in product(range(3), range(3, 7))
    ]
    layout = Layout(np.array([[1, 1], [2, 3]]), np.array([3, 4]), np.zeros(2, int))
    observed = Y[[0, 3, 1, 2, 4, 5, 6]]
    with mock.patch.object(layout, "arm_means", return_value=np.zeros(2)):  # there is no effect
        assert _skewness(layout, observed)[1] == pytest.approx(stats.skew(estimates))


@pytest.mark.parametrize(("n_sites", "size"), [(30, 10), (3, 10)])
def test_a_regressor_that_knows_only_the_stratum_gains_nothing(experiment, n_sites, size):
    Y, D, strata, _ = experiment([(size // 2, size // 2)] * n_sites)
    Y, sites = Y + 3 * np.sin(strata), np.eye(n_sites)[strata]
    fitted = ATEEstimator(adjustment=Ridge()).fit(Y, D, strata, covariates=sites)
    assert fitted.se_ == pytest.approx(ATEEstimator().fit(Y, D, strata).se_)


def test_folds_do_not_depend_on_the_units_of_a_covariate(experiment):
    Y, D, _, X = experiment([(50, 50)])
    estimates = [
        ATEEstimator(adjustment=LinearRegression()).fit(Y, D, covariates=X * scale + shift).ate_
        for scale, shift in [(1, 0), ([100, 1, 1], 0), ([1, -3, 1], [0, 0, 9])]
    ]
    assert estimates == pytest.approx([estimates[0]] * 3)
