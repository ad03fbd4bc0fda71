import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

from mpdesign import ATEEstimator, MPDesignWarning

PAIRS = [(1, 1)] * 60


def result(fitted):
    return fitted.ate_, fitted.se_


def hc2(y, *columns):
    sm = pytest.importorskip("statsmodels.api")
    return sm.OLS(y, np.column_stack(columns)).fit(cov_type="HC2", use_t=True)


def test_no_strata_is_least_squares_with_hc2(experiment):
    Y, D, _, X = experiment([(70, 50)])
    ols = hc2(Y, D, np.ones(120), X)
    fitted = ATEEstimator().fit(Y, D, covariates=X)
    assert result(fitted) == pytest.approx((ols.params[0], ols.bse[0]), rel=1e-10)
    assert fitted.pvalue_ == pytest.approx(ols.pvalues[0], rel=1e-8)


def test_no_strata_interacted_is_lins_estimator(experiment):
    Y, D, _, X = experiment([(70, 50)])
    ols = hc2(Y, D, np.ones(120), X, D[:, None] * (X - X.mean(axis=0)))
    sample = ATEEstimator(adjustment="interacted", estimand="sample").fit(Y, D, covariates=X)
    assert result(sample) == pytest.approx((ols.params[0], ols.bse[0]), rel=1e-10)
    term = ols.params[-3:] @ np.cov(X.T) @ ols.params[-3:] / 120
    population = ATEEstimator(adjustment="interacted").fit(Y, D, covariates=X)
    assert population.se_**2 == pytest.approx(ols.bse[0] ** 2 + term, rel=1e-10)


def test_pairs_regress_differences_on_differences(experiment):
    Y, D, strata, X = experiment(PAIRS)
    ols = hc2(Y[D == 1] - Y[D == 0], np.ones(60), X[D == 1] - X[D == 0])
    fitted = ATEEstimator("paired").fit(Y, D, strata, covariates=X)
    assert result(fitted) == pytest.approx((ols.params[0], ols.bse[0]), rel=1e-10)
    assert fitted.df_ == ols.df_resid


@pytest.mark.parametrize("interacted", [False, True])
def test_blocks_use_fixed_effects_and_squared_inverse_probabilities(experiment, interacted):
    sm = pytest.importorskip("statsmodels.api")
    Y, D, strata, X = experiment([(2, 1)] * 30 + [(2, 3)] * 30)
    share = np.where(strata < 30, 1 / 3, 3 / 5)
    columns = [D, X, np.eye(60)[strata]] + [D[:, None] * (X - X.mean(axis=0))] * interacted
    wls = sm.WLS(Y, np.column_stack(columns), np.where(D, share, 1 - share) ** -2.0).fit()
    estimator = ATEEstimator(adjustment="interacted" if interacted else "linear")
    assert estimator.fit(Y, D, strata, covariates=X).ate_ == pytest.approx(wls.params[0], rel=1e-10)


@pytest.mark.parametrize("adjustment", ["linear", "interacted"])
def test_shifts_scales_and_redundant_columns_change_nothing(experiment, adjustment):
    Y, D, strata, X = experiment(PAIRS)
    messy = np.column_stack([X * [1, 1e-8, 1] + [0, 0, 1e9], X[:, 0] + X[:, 1], np.full(120, 0.1)])
    estimator = ATEEstimator(adjustment=adjustment)
    expected = result(estimator.fit(Y, D, strata, covariates=X))
    with pytest.warns(MPDesignWarning, match=r"No slope is fitted for 2 covariates \(3, 4\)"):
        found = result(estimator.fit(Y + 1e9, D, strata, covariates=messy))
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_covariate_that_was_matched_exactly_changes_nothing(experiment):
    Y, D, strata, _ = experiment(PAIRS)
    with pytest.warns(MPDesignWarning, match="collinear with the strata"):
        found = ATEEstimator().fit(Y, D, strata, covariates=np.sin(strata))
    assert result(found) == pytest.approx(result(ATEEstimator().fit(Y, D, strata)))


def test_a_covariate_that_is_merely_badly_scaled_is_kept(experiment):
    Y, D, strata, X = experiment(PAIRS)
    years = 2000 + X[:, 1]
    raw, centred = (np.c_[each, each**2] for each in (years, years - 2000))
    found, expected = (ATEEstimator().fit(Y, D, strata, covariates=x) for x in (raw, centred))
    assert result(found) == pytest.approx(result(expected), rel=1e-6)


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize(
    ("variance", "adjustment"), [("adjusted", "linear"), ("difference", "interacted")]
)
def test_fitted_slopes_leave_the_variance_right_for_white_noise(experiment, variance, adjustment):
    _, D, strata, _ = experiment([(9, 1)] * 16)
    rng = np.random.default_rng(0)
    X, estimator = rng.normal(size=(160, 8)), ATEEstimator(variance, adjustment=adjustment)
    # The estimate is a weighted sum of the outcomes, and these fits give its weights.
    weights = estimator.fit(np.eye(160), D, strata, covariates=X).ate_
    errors = estimator.fit(rng.normal(size=(160, 250)), D, strata, covariates=X).se_
    assert np.sqrt(np.mean(errors**2) / np.sum(weights**2)) == pytest.approx(1, abs=0.05)


def test_text_and_gaps(experiment):
    Y, D, strata, X = experiment(PAIRS)
    table = pd.DataFrame({"age": X[:, 1], "sex": np.where(X[:, 2] > 0, "f", "m")})
    table.loc[::9, "age"] = np.nan
    plain = np.column_stack([table.age.fillna(table.age.median()), table.age.isna(), X[:, 2] > 0])
    with pytest.warns(MPDesignWarning, match="'age'"):
        found = ATEEstimator().fit(Y, D, strata, covariates=table)
    assert result(found) == pytest.approx(
        result(ATEEstimator().fit(Y, D, strata, covariates=plain))
    )


def test_covariates_that_allow_no_estimate(experiment):
    Y, D, strata, X = experiment(PAIRS)
    with pytest.raises(ValueError, match="tell the arms of 1 - 0 apart"):
        ATEEstimator().fit(Y, D, strata, covariates=np.column_stack([X, D]))
    with pytest.raises(ValueError, match=r"covariates are too many.*8 units in 4 strata"):
        ATEEstimator().fit(Y[:8], D[:8], strata[:8], covariates=X[:8])
    with pytest.raises(ValueError, match="nothing to adjust for"):
        ATEEstimator(adjustment="interacted").fit(Y, D, strata)


@pytest.mark.parametrize("shapes", [PAIRS, [(60, 60)], [(30, 20), (1, 1), (34, 34)]])
def test_a_regressor_is_reproducible_in_any_row_order(experiment, shapes):
    data = experiment(shapes)
    regressor = ExtraTreeRegressor(min_samples_leaf=5)
    found = []
    for order in (np.arange(120), np.random.default_rng(0).permutation(120)):
        Y, D, strata, X = (values[order] for values in data)
        found.append(result(ATEEstimator(adjustment=regressor).fit(Y, D, strata, covariates=X)))
    assert found[0] == pytest.approx(found[1], rel=1e-12)
    assert regressor.random_state is None
    assert not hasattr(regressor, "tree_")


def test_a_regressor_never_sees_the_stratum_that_it_predicts(experiment):
    predicted = []

    class Spy(DummyRegressor):
        def fit(self, X, y):
            self.seen_ = set(X[:, 0])
            return super().fit(X, y)

        def predict(self, X):
            assert self.seen_.isdisjoint(X[:, 0])
            predicted.extend(X[:, 0])
            return super().predict(X)

    Y, D, strata, _ = experiment(PAIRS)
    fitted = ATEEstimator(adjustment=Spy()).fit(Y, D, strata, covariates=strata)
    assert sorted(predicted) == strata.tolist()
    assert result(fitted) == pytest.approx(result(ATEEstimator().fit(Y, D, strata)))


def test_a_regressor_finds_what_a_line_cannot(experiment):
    Y, D, strata, X = experiment([(1, 1)] * 200)
    Y += 6 * np.abs(X[:, 1])
    linear = ATEEstimator().fit(Y, D, strata, covariates=X)
    tree = ATEEstimator(adjustment=DecisionTreeRegressor()).fit(Y, D, strata, covariates=X)
    assert tree.se_ < 0.7 * linear.se_


def test_a_pipeline_picks_columns_by_name(experiment):
    Y, D, strata, X = experiment(PAIRS)
    pipeline = make_pipeline(make_column_transformer(("passthrough", ["b"])), Ridge())
    table = pd.DataFrame(X, columns=list("abc")).assign(c=np.nan, a=np.arange(120).astype(str))
    found = ATEEstimator(adjustment=pipeline).fit(Y, D, strata, covariates=table)
    expected = ATEEstimator(adjustment=Ridge()).fit(Y, D, strata, covariates=X[:, 1])
    assert result(found) == pytest.approx(result(expected))


def test_a_search_with_unseeded_candidates_and_folds_is_reproducible(experiment):
    Y, D, strata, X = experiment([(1, 1)] * 20)
    search = GridSearchCV(
        make_pipeline(DummyRegressor()),
        {"dummyregressor": [ExtraTreeRegressor(max_depth=2), ExtraTreeRegressor(max_depth=3)]},
        cv=KFold(2, shuffle=True),
    )
    fits = [ATEEstimator(adjustment=search).fit(Y, D, strata, covariates=X) for _ in range(2)]
    assert fits[0].ate_ == fits[1].ate_
