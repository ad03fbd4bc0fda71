"""A quick, seeded part of benchmarks/coverage_study.py."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from mpdesign import ATEEstimator, MPDesignWarning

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
