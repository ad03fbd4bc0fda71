"""The analysis of a balanced draw where effects vary, units are unequal, or options meet."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import mpdesign as mp
from mpdesign.inference.adjustment._large_units import _satterthwaite
from mpdesign.inference.adjustment._regression import FixedEffects, Regression
from mpdesign.inference.estimation._layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")


def stores(rng, n=60):
    sales = np.exp(rng.normal(9, 1, (n, 1)) + rng.normal(0, 0.03, (n, 30)))
    return sales[:, :26], sales[:, 26:].sum(axis=1)


def balanced(X, rng):
    return mp.EuclideanDesign(draw="balanced").fit_assign(X, random_state=rng)


def kinds_of(call, *args, **kwargs):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        call(*args, **kwargs)
    return {each.message.kind for each in said}


def test_the_estimate_is_least_squares_with_the_product_of_treatment_and_fit():
    rng = np.random.default_rng(0)
    X, y = stores(rng)
    assignment = balanced(X, rng)
    D, Z = assignment.treatment, assignment.rule.directions[assignment.sample.unit_of_row]
    y = y * (1 + 0.04 * D)
    plain = sm.add_constant(np.c_[D, Z])
    fitted = Z @ sm.OLS(y, plain).fit().params[2:]
    expected = sm.OLS(y, np.c_[plain, (D - 0.5) * (fitted - fitted.mean())]).fit().params[1]
    fit = mp.ATEEstimator().fit(y, assignment)
    assert fit.ate_ == pytest.approx(expected)
    moved = mp.ATEEstimator().fit(3 * y + 5000 * D - 7, assignment)
    assert_allclose([moved.ate_, moved.se_, moved.df_], [3 * fit.ate_ + 5000, 3 * fit.se_, fit.df_])


def test_a_lift_in_unequal_stores_is_not_shrunk():
    rng, found = np.random.default_rng(1), []
    for _ in range(20):
        X, y = stores(rng)
        for assignment in map(balanced(X, rng).redraw, range(6)):
            fit = mp.ATEEstimator(scale="lift", null=0.04)
            fit.fit(y * (1 + 0.04 * assignment.treatment), assignment)
            found.append([fit.ate_ / 0.04, fit.pvalue_ > 0.05])
    share, coverage = np.mean(found, axis=0)
    assert share == pytest.approx(1, abs=0.08)
    assert coverage > 0.88  # version 0.2 found 0.65 of it, and covered 0.3


def test_residual_variances_and_degrees_of_freedom_agree_with_dense_matrices():
    rng, counts = np.random.default_rng(2), np.array([[1, 1, 1, 1, 5, 4], [2, 2, 2, 2, 7, 9]])
    layout = Layout(counts, counts.sum(axis=0), np.array([0, 0, 1, 1, 0, 0]))
    columns, noise = rng.normal(size=(4, 37)), rng.lognormal(size=37)
    regression = Regression(Regression(FixedEffects(layout, True), columns[:3]), columns[3:])
    together = Regression(FixedEffects(layout, True), columns)
    assert_allclose(regression.coefficients, together.coefficients)
    maker = together.partial_out(np.eye(37)).T
    covariance = maker * noise @ maker.T
    assert_allclose(regression.residual_variances(noise), np.diag(covariance))
    weights = rng.random(37)
    parts = weights * np.diag(covariance)
    expected = parts.sum() ** 2 / (weights @ covariance**2 @ weights)
    assert _satterthwaite(regression, noise, weights, parts, 0.8) == pytest.approx(expected)


def test_plain_covariates_stay_plain_and_warn_of_large_units():
    rng = np.random.default_rng(3)
    X, y = stores(rng)
    D, fit = rng.permutation(60) % 2, mp.ATEEstimator()
    assert "large_units" in kinds_of(fit.fit, y * (1 + 0.3 * D), D, covariates=X[:, :12])
    expected = sm.OLS(y * (1 + 0.3 * D), sm.add_constant(np.c_[D, X[:, :12]])).fit().params[1]
    assert fit.ate_ == pytest.approx(expected)
    x = rng.normal(size=400)
    D = rng.random(400) < 0.2
    assert not kinds_of(fit.fit, x * (1 + D) + rng.normal(size=400), D, covariates=x)


def test_a_learner_cannot_give_away_a_units_own_noise():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(60, 12))
    assignment, Y = balanced(X, rng), 0.5 * X[:, :1] + rng.normal(size=(60, 20))
    learned = mp.ATEEstimator(adjustment=Ridge(30)).fit(Y, assignment, covariates=X)
    ratios = learned.se_ / mp.ATEEstimator().fit(Y, assignment).se_
    assert ratios.mean() > 0.98


def test_weights_that_follow_the_effect_leave_no_bias():
    rng, errors = np.random.default_rng(5), []
    for _ in range(40):
        X = rng.normal(size=(200, 30))
        assignment, weights = balanced(X, rng), np.where(X[:, 0] > 0.5, 3.0, 1.0)
        Y = rng.normal(0, 0.7, (200, 3)) + (assignment.treatment * X[:, 0])[:, None]
        fit = mp.ATEEstimator().fit(Y, assignment, sample_weight=weights)
        errors.append((fit.ate_ - np.average(X[:, 0], weights=weights)) / fit.se_)
    assert abs(np.mean(errors)) < 0.2  # version 0.2 had -0.5


@pytest.mark.parametrize(("signal", "most"), [(0, 1.05), (3, 0.6)])
def test_a_subgroup_gets_only_the_slopes_that_earn_their_cost(signal, most):
    rng = np.random.default_rng(6)
    X = rng.normal(size=(200, 24))
    assignment, by = balanced(X, rng), rng.random(200) < 0.5
    Y = signal * X[:, :12] + rng.normal(size=(200, 12))
    fit = mp.ATEEstimator().fit(Y, assignment, by=by)
    plain = mp.ATEEstimator("difference").fit(Y, assignment.treatment, assignment.strata, by=by)
    assert fit.se_.mean() < most * plain.se_.mean()


def test_a_subgroup_sheds_the_levels_of_large_strata():
    rng, school = np.random.default_rng(7), np.repeat(np.arange(10), 60)
    D, girl = np.arange(600) % 2, rng.random(600) < 0.5
    y = 5 * school + rng.normal(size=600)
    fit, alone = mp.ATEEstimator().fit(y, D, school, by=girl), mp.ATEEstimator()
    alone.fit(y[girl], D[girl], school[girl])
    assert fit.ate_[True] == pytest.approx(alone.ate_, abs=alone.se_ / 3)
    assert fit.se_[True] == pytest.approx(alone.se_, rel=0.1)


def test_a_denominator_weighs_as_a_clusters_size_does():
    rng, pairs = np.random.default_rng(8), np.arange(40) // 2
    size, D, rate = (
        np.ceil(rng.lognormal(1.5, 1, 40)).astype(int),
        np.arange(40) % 2,
        rng.random(40),
    )
    ratio = mp.ATEEstimator().fit(rate * size, D, pairs, denominator=size)
    unit = np.repeat(np.arange(40), size)
    clustered = mp.ATEEstimator().fit(rate[unit], D[unit], pairs[unit], clusters=unit)
    assert_allclose([ratio.se_, ratio.df_], [clustered.se_, clustered.df_])
    assert ratio.df_ < mp.ATEEstimator().fit(rate, D, pairs).df_


def test_a_ratio_metric_with_covariates_has_the_error_that_it_states():
    rng = np.random.default_rng(9)
    visits, rate = rng.lognormal(10, 1, 60), rng.uniform(0.02, 0.04, 60)
    noise, found = rng.normal(0, 0.01, 60), []
    for D in (rng.permutation(60) % 2 for _ in range(60)):
        orders = visits * rate * (1 + noise) * (1 + 0.04 * D)
        fit = mp.ATEEstimator(scale="lift")
        fit.fit(orders, D, denominator=visits, covariates=np.c_[visits, visits * rate])
        found.append([fit.ate_ - 0.04, fit.se_])
    error, stated = np.sqrt(np.mean(np.square(found), axis=0))
    assert error < min(1.3 * stated, 0.01)


def test_an_effect_that_grows_with_a_clusters_size_is_covered():
    rng, covered = np.random.default_rng(10), []
    for _ in range(25):
        sizes = np.ceil(rng.lognormal(1.5, 1, 45)).astype(int)
        village = np.repeat(np.arange(45), sizes)
        X, effect = rng.normal(size=(len(village), 5)), sizes[village] / 10
        design = mp.MahalanobisDesign(draw="balanced", treated_fraction=1 / 3)
        first = design.fit_assign(X, clusters=village, random_state=rng)
        for assignment in map(first.redraw, range(4)):
            y = X[:, 0] + rng.normal(size=len(X)) + effect * assignment.treatment
            fit = mp.ATEEstimator(estimand="sample", null=effect.mean()).fit(y, assignment)
            covered.append(fit.pvalue_ > 0.05)
    assert np.mean(covered) >= 0.9


def test_a_small_subgroup_that_splits_its_pairs_warns():
    y, D, pairs = (
        np.random.default_rng(11).normal(size=120),
        np.arange(120) % 2,
        np.arange(120) // 2,
    )
    fit = mp.ATEEstimator().fit
    assert kinds_of(fit, y, D, pairs, by=np.arange(120) % 11 == 0) == {"small_sample"}
    assert not kinds_of(fit, y, D, pairs, by=pairs < 6)


def test_an_effect_that_does_not_follow_size_gets_a_notice_beside_giant_units():
    rng = np.random.default_rng(12)
    X, y = stores(rng)
    assignment, fit = balanced(X, rng), mp.ATEEstimator().fit
    D, is_north = assignment.treatment, rng.random(60) < 0.5
    assert "large_units" in kinds_of(fit, y + y.std() * is_north * D, assignment)
    assert "large_units" not in kinds_of(fit, y * (1 + 0.1 * D), assignment)
