"""A quick, seeded part of benchmarks/coverage_study.py, and the cases that fall short."""

import importlib
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge

from mpdesign import ATEEstimator, MPDesignWarning
from mpdesign.inference._layout import Layout
from mpdesign.inference._notices import _skewness

N_DRAWS = 600


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("pairs", ["plain", "attrition take-up linear"]),
        ("clusters", ["attrition linear"]),
        ("no strata", ["interacted"]),
        ("three arms", ["plain"]),
    ],
)
def test_intervals_cover(monkeypatch, design, options):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    study = importlib.import_module("coverage_study")
    coverage, _, _ = study.simulate(design, options, n_strata=50, n_draws=N_DRAWS)
    # Three Monte Carlo errors: a standard error that is a sixth too small falls outside.
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / N_DRAWS))


def test_a_few_large_clusters_bring_a_warning_and_fewer_degrees_of_freedom(experiment):
    Y, D, strata, _ = experiment([(1, 1)] * 15)
    rows = np.repeat(range(30), [80, 5, 5, 5, 5, 5] * 5)
    with pytest.warns(MPDesignWarning, match="A few clusters carry much of the weight"):
        assert ATEEstimator().fit(Y[rows], D[rows], strata[rows], clusters=rows).df_ < 10
    equal = ATEEstimator(cluster_weights="equal")
    assert equal.fit(Y[rows], D[rows], strata[rows], clusters=rows).df_ == 14


def test_the_difference_variance_warns_with_covariates_in_few_pairs(experiment):
    def fit(n_pairs):
        Y, D, strata, X = experiment([(1, 1)] * n_pairs)
        return ATEEstimator("difference").fit(Y, D, strata, covariates=X)

    with pytest.warns(MPDesignWarning, match="covers about 93%"):
        fit(15)
    assert fit(30).se_ > 0


def test_a_rare_outcome_brings_a_warning_only_where_arms_are_unequal(experiment):
    events = (np.arange(1000) % 97 == 0) * 1.0
    _, D, strata, _ = experiment([(9, 1)] * 100)
    with pytest.warns(MPDesignWarning, match="rare or very skewed.*randomization_test"):
        ATEEstimator().fit(events, D, strata)
    _, D, strata, _ = experiment([(1, 1)] * 500)
    assert ATEEstimator().fit(events, D, strata).se_ > 0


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
    with mock.patch.object(layout, "effect", return_value=0):  # the true effect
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
