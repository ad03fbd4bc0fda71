import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mpdesign as mp


def same(one, other):
    return one.to_frame().equals(other.to_frame())


@pytest.fixture(params=[False, True], ids=["routing off", "routing on"])
def routing(request):
    with sklearn.config_context(enable_metadata_routing=request.param):
        yield request.param


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize(
    "design",
    [
        mp.BaselineDesign(on=0),
        mp.MahalanobisDesign(),
        mp.EuclideanDesign(),
        mp.StratifiedDesign(),
        mp.StratifiedDesign(columns=0),
        mp.IndexDesign(),
        mp.PenalizedDesign(),
        mp.BayesianDesign(),
    ],
    ids=repr,
)
def test_check_estimator(design):
    results = check_estimator(design, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_clone_and_pickle(make_design, pilot, main, routing):
    design = make_design(arms={"old": 2, "new": 1}, random_state=3).fit(*pilot)
    expected = design.assign(main)
    assert same(pickle.loads(pickle.dumps(design)).assign(main), expected)
    assert same(clone(design).fit(*pilot).assign(main), expected)
    with pytest.raises(NotFittedError):
        clone(design).assign(main)


def test_a_failed_fit_leaves_the_design_unfitted(main):
    design = mp.MahalanobisDesign().fit(main)
    with pytest.raises(ValueError, match="infinity"):
        design.fit(main.assign(a=np.inf))
    with pytest.raises(NotFittedError):
        design.assign(main)


@pytest.mark.parametrize(("library", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_set_output(make_design, library, kind, pilot, main, routing):
    plain = make_design(treated_fraction=0.25, random_state=0).fit(*pilot)
    design = clone(plain).set_output(transform=library).fit(*pilot)
    points = design.transform(main)
    assert isinstance(points, kind)
    assert list(points.columns) == list(design.get_feature_names_out())
    assert np.array_equal(points.to_numpy(), plain.transform(main))
    assert same(design.assign(main), plain.assign(main))


@pytest.mark.filterwarnings("ignore:.*missing values:mpdesign.MPDesignWarning")
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_global_output_setting_changes_nothing(make_design, library, pilot, main):
    X, y, treatment = pilot
    X, main = (t.assign(b=t.b.mask(t.a > 1), town=np.where(t.a > 0, "p", "q")) for t in (X, main))
    expected = make_design(random_state=0).fit(X, y, treatment).assign(main)
    with sklearn.config_context(transform_output=library):
        assert same(make_design(random_state=0).fit(X, y, treatment).assign(main), expected)


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_a_pipeline_prepares_the_sample_and_keeps_its_ids(
    make_design, output, pilot, main, routing
):
    X, y, treatment = pilot
    design = make_design(random_state=0)
    if output == "default" and isinstance(design, mp.BaselineDesign):
        design.set_params(on=0)
    pipe = make_pipeline(StandardScaler(), design).set_output(transform=output)
    pipe.fit(X, mp.pilot_outcomes(y, treatment))
    sample = main.assign(site=list("pq") * 24)[["site", "c", "b", "a"]]
    by_hand = ((main - X.mean()) / X.std(ddof=0)).assign(site=sample.site)
    expected = make_design(random_state=0).fit((X - X.mean()) / X.std(ddof=0), y, treatment)
    assert same(mp.assign(pipe, sample, groups="site"), expected.assign(by_hand, groups="site"))


def test_a_label_column_may_pass_through_a_pipeline(main):
    X = main.assign(village=np.arange(48) // 2)
    prepare = make_column_transformer((StandardScaler(), ["a", "b"]), remainder="passthrough")
    pipe = make_pipeline(prepare, mp.MahalanobisDesign(random_state=0)).fit(X)
    expected = mp.MahalanobisDesign().fit_assign(X, clusters="village")
    assert mp.assign(pipe, X, clusters="village").cost == pytest.approx(expected.cost)


@pytest.mark.parametrize("labels", [(0, 1), ("placebo", "drug")])
def test_a_search_over_a_pipeline_picks_the_better_regressor(labels, pilot, main, routing):
    X, y, treatment = (np.asarray(part)[np.argsort(pilot[2])] for part in pilot)
    packed = mp.pilot_outcomes(y, np.array(labels)[treatment])
    pipe = make_pipeline(StandardScaler(), mp.IndexDesign(arms=labels))
    grid = {"indexdesign__regressor": [DummyRegressor(), Ridge()]}
    search = GridSearchCV(pipe, grid, cv=mp.PilotKFold(3), error_score="raise").fit(X, packed)
    assert isinstance(search.best_params_["indexdesign__regressor"], Ridge)
    expected = clone(pipe).set_params(**search.best_params_).fit(X, packed)
    for fitted in search, FrozenEstimator(search), make_pipeline(search):
        assignment = mp.assign(fitted, main.to_numpy(), random_state=0)
        assert same(assignment, mp.assign(expected, main.to_numpy(), random_state=0))


def test_treatment_is_routed_by_default(pilot_design, pilot):
    X, y, treatment = pilot
    design, folds, packed = pilot_design(), mp.PilotKFold(3), mp.pilot_outcomes(y, treatment)
    pipe = make_pipeline(StandardScaler(), pilot_design())
    expected = (
        cross_val_score(design, X, packed, cv=folds).mean(),
        pipe.fit(X, packed).score(X, packed),
    )
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(design, {}, cv=folds).fit(X, y, treatment=treatment)
        score = pipe.fit(X, y, treatment=treatment).score(X, y, treatment=treatment)
    assert (search.best_score_, score) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_search_whose_scores_failed_is_refused(pilot, main):
    X, y, treatment = pilot
    search = GridSearchCV(mp.IndexDesign(), {}, cv=mp.PilotKFold(2), scoring="r2")
    with pytest.raises(ValueError, match="best score is NaN"):
        mp.assign(search.fit(X, mp.pilot_outcomes(y, treatment)), main)


def test_assign_refuses_what_holds_no_design(pilot, main):
    X, y, treatment = pilot
    with pytest.raises(TypeError, match="wrap it in IndexDesign"):
        mp.assign(Ridge().fit(X, y), main)
    search = GridSearchCV(mp.IndexDesign(), {}, cv=mp.PilotKFold(2), refit=False)
    with pytest.raises(ValueError, match="refit=True"):
        mp.assign(search.fit(X, mp.pilot_outcomes(y, treatment)), main)
    with pytest.raises(TypeError, match="is a classifier"):
        mp.IndexDesign(LogisticRegression()).fit(*pilot)
    assert not hasattr(mp.IndexDesign(), "predict")


@pytest.mark.parametrize("in_search", [False, True])
def test_a_pipeline_regressor_selects_columns_by_name(in_search, pilot, main):
    X, y, treatment = pilot
    X, main = X.assign(town=list("pq") * 30), main.assign(town=list("pq") * 24)
    columns = make_column_transformer((OneHotEncoder(), ["town"]), ("passthrough", ["a"]))
    regressor = make_pipeline(columns, LinearRegression())
    design = mp.IndexDesign(GridSearchCV(regressor, {}, cv=2) if in_search else regressor)
    expected = mp.IndexDesign().fit(X[["a", "town"]], y, treatment).transform(main[["a", "town"]])
    assert design.fit(X, y, treatment).transform(main.iloc[:, ::-1]) == pytest.approx(expected)


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray])
def test_a_frozen_regressor_gets_the_columns_that_it_was_fitted_on(convert, pilot, main):
    X, y, treatment = pilot
    model = Ridge().fit(convert(X), y)
    design = mp.IndexDesign(FrozenEstimator(model)).fit(convert(X), y, treatment)
    assert design.transform(convert(main))[:, 0] == pytest.approx(2 * model.predict(convert(main)))
    assert design.regressor.random_state is None


def test_constraints_by_position_reach_their_columns(pilot):
    X, _, treatment = pilot
    regressor = HistGradientBoostingRegressor(
        max_iter=5, min_samples_leaf=2, monotonic_cst=[0, 0, 0]
    )
    for position in range(3):
        regressor.set_params(monotonic_cst=-np.eye(3, dtype=int)[position])
        design = mp.IndexDesign(regressor).fit(X, X.iloc[:, position], treatment)
        ends = pd.DataFrame([X.median()] * 2)
        ends.iloc[:, position] = X.iloc[:, position].quantile([0, 1]).to_numpy()
        assert np.diff(design.transform(ends)[:, 0]) <= 0


def test_an_unseeded_forest_is_reproducible_in_any_order(pilot, main):
    X, y, treatment = pilot
    forest = RandomForestRegressor(5, max_features=1, n_jobs=2)
    expected = mp.IndexDesign(forest).fit(*pilot).transform(main)
    shuffled = mp.IndexDesign(forest).fit(X.iloc[::-1, ::-1], y, treatment[::-1])
    assert np.array_equal(shuffled.transform(main), expected)
    assert forest.random_state is None


@pytest.mark.parametrize(
    "regroup",
    [
        lambda X: X.sort_values("b"),
        lambda X: X.groupby(X.b > 40).apply(lambda part: part),
    ],
)
@pytest.mark.parametrize("place", [0, 1])
def test_rows_are_matched_by_id_through_steps_that_reorder_them(regroup, place, main):
    steps = [FunctionTransformer(np.asarray)]
    steps.insert(0, FunctionTransformer(regroup))
    if place:  # the ids are gone by then, and the step has only row numbers to keep
        steps.insert(0, FunctionTransformer(lambda X: X.reset_index(drop=True)))
    design = mp.BaselineDesign(0, random_state=0)
    expected = clone(design).fit_assign(main)
    assert same(mp.assign(make_pipeline(*steps, design).fit(main), main), expected)


@pytest.mark.parametrize("strip", [np.asarray, lambda X: X.reset_index(drop=True)])
def test_a_step_that_reorders_rows_and_drops_their_ids_gets_a_notice(strip, main):
    step = FunctionTransformer(lambda X: strip(X.sort_values("b")))
    with pytest.warns(mp.MPDesignWarning, match="returns no ids"):
        mp.assign(make_pipeline(step, mp.BaselineDesign(0)).fit(main), main)


def test_a_users_own_regressor_gets_the_columns_in_their_order(pilot, main):
    class First(LinearRegression):
        def predict(self, X):
            return X[:, 0]

    for columns in list("abc"), list("bca"), list("cab"):
        design = mp.IndexDesign(First()).fit(pilot[0][columns], *pilot[1:])
        assert design.transform(main)[:, 0] == pytest.approx(2 * main[columns[0]])


@pytest.mark.parametrize("score", [f_regression, partial(f_regression, center=True)])
def test_an_experiment_gives_the_outcome_to_a_selector_that_needs_it(pilot, main, score):
    X, y, _ = pilot
    pipe = make_pipeline(SelectKBest(score, k=1), mp.MahalanobisDesign())
    assignment = mp.Experiment(pipe).fit(X, y).assign(main, random_state=0)
    assert same(assignment, mp.assign(pipe.fit(X, y), main, random_state=0))


def test_a_selector_with_its_own_score_needs_no_outcome(main):
    pipe = make_pipeline(SelectKBest(lambda X, y: X.var(axis=0), k=1), mp.MahalanobisDesign())
    assignment = mp.Experiment(pipe).assign(main, random_state=0)
    assert same(assignment, mp.assign(pipe.fit(main), main, random_state=0))
