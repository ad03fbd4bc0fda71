"""A balanced Assignment brings the adjustment for what it balanced."""

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp
from mpdesign import ATEEstimator

sm = pytest.importorskip("statsmodels.api")


def balanced_trial(n_rows=120, clusters=None, **parameters):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, 6))).rename("S{}".format).add_prefix("x")
    design = mp.MahalanobisDesign(draw="balanced", random_state=0, **parameters)
    assignment = design.fit_assign(X, clusters=clusters)
    return X.sum(axis=1) + rng.normal(size=n_rows) + assignment.treatment, assignment, X


@pytest.mark.parametrize("share", [1 / 2, 1 / 3])
def test_slopes_are_fitted_without_the_strata(share):
    Y, assignment, X = balanced_trial(treated_fraction=share)
    D = assignment.treatment
    columns, weights = sm.add_constant(np.c_[D, X]), np.where(D, share, 1 - share) ** -2.0
    # This sample's fitted outcome has a kurtosis of 4.3, and so gets the term for large units.
    m = X @ sm.WLS(Y, columns, weights).fit().params.to_numpy()[2:]
    model = sm.WLS(Y, np.c_[columns, (D - 0.5) * (m - m.mean())], weights).fit()
    fitted = ATEEstimator().fit(Y, assignment)
    assert fitted.ate_ == pytest.approx(model.params.iloc[1], abs=1e-4)  # the scores are rounded
    residuals = ATEEstimator("difference").fit(
        Y - X @ model.params[2:8].values, D, assignment.strata
    )
    assert fitted.se_ == pytest.approx(residuals.se_, rel=0.06)  # but for the fitted slopes
    assert "that the draw balanced" in fitted.summary().method[0]


@pytest.mark.filterwarnings("ignore:A few clusters")
@pytest.mark.parametrize(
    "options", [{}, {"arms": [0, 1, 2]}, {"n_rows": 363, "clusters": np.arange(363) // 4}]
)
def test_plain_columns_give_a_wider_interval_and_row_order_changes_nothing(options):
    Y, assignment, _ = balanced_trial(**options)
    Y.iloc[::11] = np.nan
    fitted = ATEEstimator().fit(Y, assignment)
    plain = ATEEstimator().fit(Y, *reversed(tuple(assignment)), clusters=assignment.clusters)
    assert np.all(fitted.se_ < 0.8 * plain.se_)
    shuffled = ATEEstimator().fit(Y.sample(frac=1, random_state=0), assignment)
    pd.testing.assert_frame_equal(shuffled.summary(), fitted.summary())


def test_covariates_add_to_the_balanced_ones_and_never_count_twice():
    Y, assignment, X = balanced_trial()
    fitted, again = (
        ATEEstimator().fit(Y, assignment),
        ATEEstimator().fit(Y, assignment, covariates=X),
    )
    assert (again.se_, again.df_) == pytest.approx((fitted.se_, fitted.df_), rel=1e-3)
    later = pd.Series(np.random.default_rng(1).normal(size=120), X.index)
    both = ATEEstimator().fit(Y + 5 * later, assignment, covariates=later)
    assert both.se_ == pytest.approx(fitted.se_, rel=0.05)


def test_a_saved_assignment_brings_the_same_analysis(tmp_path):
    Y, assignment, _ = balanced_trial()
    mp.save_assignment(assignment, tmp_path / "assignment.csv")
    loaded = mp.load_assignment(tmp_path / "assignment.csv")
    found, expected = (ATEEstimator().fit(Y, each).summary() for each in (loaded, assignment))
    pd.testing.assert_frame_equal(found, expected)


def trial_in_sites():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=120), "site": np.repeat(list("ABCDEF"), 20)})
    return X.x + rng.normal(size=120), X


def test_directions_that_the_strata_fix_get_no_slope():
    Y, X = trial_in_sites()
    assignment = mp.StratifiedDesign("site", draw="balanced").fit_assign(X, random_state=0)
    model = sm.OLS(Y, np.c_[assignment.treatment, X.x, pd.get_dummies(X.site, dtype=float)]).fit()
    fitted = ATEEstimator().fit(Y, assignment)
    plain = ATEEstimator().fit(Y, assignment.treatment, X.site, covariates=X.x)
    assert fitted.ate_ == pytest.approx(model.params.iloc[0], abs=1e-4)
    assert (fitted.se_, fitted.df_) == pytest.approx((plain.se_, plain.df_), rel=1e-3)
    test = mp.randomization_test(Y, assignment, n_draws=19, random_state=0)
    assert test.estimate == pytest.approx(fitted.ate_)


@pytest.mark.parametrize("adjustment", ["linear", "interacted", "logistic"])
def test_strata_that_fix_every_direction_leave_the_plain_degrees_of_freedom(adjustment):
    Y, X = trial_in_sites()
    design = mp.StratifiedDesign("site", draw="balanced")
    assignment = design.fit_assign(X[["site"]], random_state=0)
    fitted = ATEEstimator(adjustment=adjustment).fit((Y > 0) * 1, assignment)
    plain = ATEEstimator().fit((Y > 0) * 1, assignment.treatment, X.site)
    assert fitted.ate_ == pytest.approx(plain.ate_, abs=1e-4)
    if adjustment != "logistic":  # a logit has no strata, and needs the sites' directions
        assert (fitted.se_, fitted.df_) == pytest.approx((plain.se_, plain.df_))


def test_directions_that_a_subgroup_fixes_get_no_slope():
    Y, X = trial_in_sites()
    assignment = mp.StratifiedDesign(draw="balanced").fit_assign(X, random_state=0)
    fitted = ATEEstimator().fit(Y, assignment, by=X.site < "C")
    rows = X.site < "C"
    columns = np.c_[assignment.treatment, X.x, X.site == "A"][rows]
    model = sm.OLS(Y[rows], sm.add_constant(columns)).fit(cov_type="HC2")
    assert fitted.ate_[True] == pytest.approx(model.params.iloc[1], abs=1e-3)
    assert fitted.se_[True] == pytest.approx(model.bse.iloc[1], rel=1e-3)


def test_a_logit_counts_no_covariate_twice():
    Y, assignment, X = balanced_trial()
    alone, again = (
        ATEEstimator(adjustment="logistic").fit((Y > 0) * 1, assignment, covariates=each)
        for each in (None, X)
    )
    assert (again.ate_, again.se_) == pytest.approx((alone.ate_, alone.se_), rel=2e-3)
