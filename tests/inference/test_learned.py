"""The adjustment that learns by itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import mpdesign as mp
from mpdesign.inference.adjustment._learned import _ridge

pytestmark = pytest.mark.filterwarnings("ignore:.*skew:mpdesign.MPDesignWarning")


def learned(*args, **kwargs):
    return mp.ATEEstimator(adjustment="learned").fit(*args, **kwargs)


@pytest.fixture(scope="module")
def bent():
    rng = np.random.default_rng(0)
    X, D = pd.DataFrame(rng.uniform(-2, 2, (240, 4))), pd.Series(rng.permutation(240) % 2)
    return X[0] ** 2 + 2 * X[1].abs() + D + 0.3 * rng.normal(size=240), D, X


def test_it_finds_what_least_squares_cannot(bent):
    y, D, X = bent
    fit = learned(y, D, covariates=X)
    assert fit.se_ < 0.4 * mp.ATEEstimator().fit(y, D, covariates=X).se_
    assert abs(fit.ate_ - 1) < 3 * fit.se_


def test_text_gaps_and_row_order_change_nothing_else(bent):
    y, D, X = bent
    X = X.assign(town=np.where(X[2] > 0, "a", None), age=X[3].mask(X[3] > 1))
    first = learned(y, D, covariates=X)
    again = learned(y.sample(frac=1, random_state=0), D, covariates=X)
    assert_allclose([again.ate_, again.se_], [first.ate_, first.se_], rtol=1e-9)


def test_after_a_balanced_draw_it_needs_no_covariates(bent):
    y, D, X = bent
    assignment = mp.StratifiedDesign(draw="balanced").fit_assign(X, random_state=0)
    assert learned(y - D, assignment).se_ < 0.9 * mp.ATEEstimator().fit(y - D, assignment).se_
    with pytest.raises(ValueError, match="nothing to adjust for"):
        learned(y, D)


def test_more_columns_than_clusters_cost_one_degree_of_freedom():
    rng, village = np.random.default_rng(1), np.arange(200) // 10
    X = rng.normal(size=(200, 30))
    y = X[:, 0] + 0.5 * rng.normal(size=200)
    with pytest.raises(ValueError, match="adjustment='learned'"):
        mp.ATEEstimator().fit(y, village % 2, clusters=village, covariates=X)
    fit = learned(y, village % 2, clusters=village, covariates=X)
    assert fit.df_ > 12
    assert fit.se_ < 0.7 * mp.ATEEstimator().fit(y, village % 2, clusters=village).se_


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize("n_units", [4, 7, 12])
def test_a_tiny_trial_with_constant_columns_gets_an_answer(n_units):
    y, D = np.random.default_rng(2).normal(size=n_units), np.arange(n_units) % 2
    fit = learned(y, D, covariates=np.c_[np.ones(n_units), np.arange(n_units) == 0])
    assert np.isfinite([fit.ate_, fit.se_]).all()


def test_the_ridges_predictions_leave_each_row_out():
    rng = np.random.default_rng(3)
    X, y = rng.normal(size=(30, 5)), rng.normal(size=30)
    X -= X.mean(axis=0)
    y += X[:, 0] - y.mean()
    slopes, unseen = _ridge(X, y)
    penalty = (X.T @ (y - X @ slopes))[0] / slopes[0]
    assert unseen[0] == pytest.approx(Ridge(penalty).fit(X[1:], y[1:]).predict(X[:1])[0])
