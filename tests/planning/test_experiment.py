"""An Experiment is its design and its estimator, and a search can judge the two together."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    HalvingGridSearchCV,
    RandomizedSearchCV,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr

import mpdesign as mp
from mpdesign.designs import SequentialDesign

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(400, 2)), index=np.arange(400)[::-1] + 1000, columns=["a", "b"])
y = 2 * X["a"] + rng.normal(size=400)  # X explains four fifths of it
D = pd.Series(np.arange(400) % 2, X.index)
OLD, NEW = slice(200), slice(200, None)
VILLAGES = X.assign(village=[f"v{k // 5}" for k in range(400)], site=np.repeat(list("pqpq"), 100))
BY_VILLAGE = y + 2 * np.repeat(rng.normal(size=80), 5)
NONE = mp.StratifiedDesign()
DESIGNS = {
    "covariates": mp.MahalanobisDesign(draw="balanced"),
    "pilot": mp.IndexDesign(Ridge()),
    "steps": make_pipeline(StandardScaler(), mp.EuclideanDesign()),
    "steps and pilot": make_pipeline(StandardScaler(), mp.BayesianDesign()),
}
each_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)


@each_design
def test_it_assigns_saves_and_verifies_as_its_design_does(design, tmp_path):
    experiment = mp.Experiment(design).fit(X[OLD], y[OLD].sort_index(), D[OLD])
    learns = experiment.__sklearn_tags__().target_tags.required
    data = (X[OLD], mp.pilot_outcomes(y[OLD], D[OLD])) if learns else (X[NEW],)
    expected = mp.assign(clone(design).fit(*data), X[NEW], random_state=1)
    for holder in experiment, pickle.loads(pickle.dumps(experiment)), FrozenEstimator(experiment):
        found = mp.assign(holder, X[NEW], random_state=1)
        assert found.to_frame().equals(expected.to_frame())
        assert found.provenance == expected.provenance
    verdicts = []
    for name, assignment in {"found.csv": found, "expected.csv": expected}.items():
        mp.save_assignment(assignment, tmp_path / name, X=X[NEW])
        report = str(mp.verify_assignment(tmp_path / name, X[NEW])).replace(name, "")
        verdicts.append(re.sub(r"\S+T\S+:00|[0-9a-f]{64}", "", report))  # its time and checksum
    assert verdicts[0] == verdicts[1]
    assert not hasattr(design, "n_features_in_")


def test_it_clones_and_shows_its_parts():
    experiment = mp.Experiment(mp.IndexDesign(Ridge(3)), mp.ATEEstimator(), adjust=True).fit(X, y)
    copy = clone(experiment)
    assert (copy.get_params()["design__regressor__alpha"], copy.adjust) == (3, True)
    assert all(name in estimator_html_repr(experiment) for name in ("Ridge", "ATEEstimator"))
    assert "IndexDesign" in copy._repr_mimebundle_()["text/html"]
    for call in copy.assign, lambda X: copy.score(X, y), lambda X: mp.assign(copy, X):
        with pytest.raises(NotFittedError, match="Call fit"):
            call(X)


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@each_design
def test_groups_and_clusters_are_labels_and_no_covariates(design):
    experiment = mp.Experiment(design, mp.ATEEstimator(alpha=0.1), adjust=True)
    experiment.fit(VILLAGES[OLD], y[OLD], groups="site", clusters=VILLAGES["village"][OLD])
    assignment = experiment.assign(VILLAGES[NEW], random_state=0)
    assert assignment.treatment.groupby(VILLAGES["village"]).nunique().max() == 1
    assert VILLAGES["site"].groupby(assignment.strata).nunique().max() == 1
    fit = experiment.estimate(VILLAGES[NEW], y[NEW], assignment, sample_weight=1 + D[NEW])
    plain = mp.ATEEstimator(alpha=0.1)
    plain.fit(y[NEW], assignment, covariates=X[NEW], sample_weight=1 + D[NEW])
    assert fit.conf_int() == plain.conf_int()


@pytest.mark.parametrize("shares", [{}, {"treated_fraction": 0.25}, {"arms": ["none", "b", "c"]}])
def test_no_design_and_no_adjustment_save_nothing(shares):
    score = mp.Experiment(mp.StratifiedDesign(**shares)).score(X.to_numpy(), y.to_numpy())
    assert score == pytest.approx(0, abs=0.02)


def test_the_score_is_the_share_of_the_variance_that_is_removed():
    for experiment in mp.Experiment(NONE, adjust=True), mp.Experiment(mp.BaselineDesign("a")):
        score = experiment.score(X, y)
        assert score == pytest.approx(X["a"].corr(y) ** 2, abs=0.03)
        assert experiment.score(X[::-1], y) == pytest.approx(score)


def test_the_score_leaves_out_the_pilots_effect():
    experiment = mp.Experiment(mp.BaselineDesign("a")).fit(X, y, D)
    score = experiment.score(X, y, D)
    assert experiment.score(X, mp.pilot_outcomes(y + 50 * D, D)) == pytest.approx(score)
    with pytest.warns(mp.MPDesignWarning) as said:
        assert experiment.score(X, y + 50 * D) < 0.1 < score
    assert [each.message.kind for each in said] == ["pilot_without_treatment"]
    logistic = mp.Experiment(NONE, mp.ATEEstimator(adjustment="logistic"), adjust=True)
    assert logistic.score(X, y > 0, D) > 0.4


class Overfitted(mp.ATEEstimator):
    """Takes out in-sample what forty columns of noise explain, and forgets that it did."""

    def fit(self, Y, D, **given):
        noise = np.random.default_rng(0).normal(size=(len(Y), 40))
        treated = np.asarray(D.treatment)[:, None]
        slopes = np.linalg.lstsq(np.c_[noise, treated, 1 - treated], Y, rcond=None)[0]
        return super().fit(Y - noise @ slopes[:40], D)


def test_an_interval_that_is_too_short_earns_nothing():
    assignment = NONE.fit_assign(X[:60], random_state=0)
    honest, overfitted = (kind().fit(y[:60], assignment) for kind in (mp.ATEEstimator, Overfitted))
    assert overfitted.se_ < 0.7 * honest.se_
    assert mp.Experiment(NONE, Overfitted()).score(X[:60], y[:60]) < 0
    for options in {"use_t": False}, {"alpha": 0.3}, {"alternative": "less"}:
        assert mp.Experiment(NONE, mp.ATEEstimator(**options)).score(X[:12], y[:12]) < 1e-9


def test_the_score_counts_lost_degrees_of_freedom():
    few = mp.Experiment(mp.BaselineDesign("a"), mp.ATEEstimator("paired")).score(X[:8], y[:8])
    paired = mp.BaselineDesign("a").fit_assign(X[:8], random_state=0)
    plain = NONE.fit_assign(X[:8], random_state=0)
    ours, theirs = [], []
    for seed in range(10):
        gaps = (y[:8] * (2 * paired.redraw(seed).treatment - 1)).groupby(paired.strata).sum()
        ours.append(stats.t.ppf(0.975, 3) * gaps.sem())
        theirs.append(np.diff(mp.ATEEstimator().fit(y[:8], plain.redraw(seed)).conf_int()) / 2)
    assert few == pytest.approx(1 - (np.mean(ours) / np.mean(theirs)) ** 2)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    ("kind", "options"),
    [(GridSearchCV, {}), (RandomizedSearchCV, {"n_iter": 2}), (HalvingGridSearchCV, {})],
)
def test_searches_find_the_better_pilot_model(kind, options, routing):
    grid = {"design__regressor": [DummyRegressor(), Ridge()]}
    search = kind(mp.Experiment(mp.IndexDesign()), grid, cv=2, error_score="raise", **options)
    with config_context(enable_metadata_routing=routing):
        if routing:
            search.fit(X[OLD], (y + 50 * D)[OLD], treatment=D[OLD])
        else:
            search.fit(X[OLD], mp.pilot_outcomes(y + 50 * D, D)[OLD])
    assert search.best_score_ == pytest.approx(0.8, abs=0.12)
    found, expected = mp.assign(search, X[NEW], random_state=0), search.best_estimator_
    assert found.treatment.equals(expected.assign(X[NEW], random_state=0).treatment)


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_of_history_randomizes_its_clusters(routing):
    table, villages = VILLAGES.drop(columns="site"), VILLAGES["village"]
    grid = {"design": [NONE, mp.IndexDesign()]}
    search = GridSearchCV(mp.Experiment(NONE), grid, cv=GroupKFold(2), error_score="raise")
    with config_context(enable_metadata_routing=routing):
        clusters = villages if routing else "village"
        search.fit(X if routing else table, BY_VILLAGE, groups=villages, clusters=clusters)
    # X explains 44% of the variance of rows, and 16% of that of the villages' means.
    assert search.cv_results_["mean_test_score"] == pytest.approx([0, 0.1], abs=0.2)
    with pytest.raises(ValueError, match="clusters"):
        search.best_estimator_.assign(X)


@pytest.mark.parametrize("design", [mp.IndexDesign(), DESIGNS["covariates"]])
def test_planning_takes_it_as_it_takes_its_parts(design, population):
    estimator, quickly = mp.ATEEstimator(alpha=0.2), {"n_repeats": 4, "random_state": 0}
    entries = {"whole": mp.Experiment(design, estimator, adjust=True)}
    entries |= {"parts": (design, estimator, True)}
    table = mp.compare_designs(entries, population, 40, **quickly)
    assert table.loc["whole"].equals(table.loc["parts"])
    effects = [mp.minimum_detectable_effect(e, population, 40, **quickly) for e in entries.values()]
    assert effects[0] == effects[1]


def test_planning_says_what_becomes_of_its_fit(population):
    experiment = mp.Experiment(mp.IndexDesign()).fit(population.X[:1000], population.y0[:1000])
    kinds = {experiment: "design_refitted", FrozenEstimator(experiment): "judged_on_training_rows"}
    for entry, kind in kinds.items():
        with pytest.warns(mp.MPDesignWarning) as said:
            mp.power(entry, population, 20, 1, n_repeats=2)
        assert [each.message.kind for each in said] == [kind]
    rest = mp.Population.from_untreated(population.X[1000:], population.y0[1000:])
    assert mp.sample_size(FrozenEstimator(experiment), rest, 100, n_repeats=2) == 4


PLAIN = mp.Experiment(NONE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: PLAIN.score(X[:7], y[:7]), "4 units in each arm"),
        (lambda _: PLAIN.score(X[:1], y[:1]), "only 1 unit"),
        (lambda _: PLAIN.score(VILLAGES[:30], y[:30], clusters="village"), "4 clusters"),
        (lambda _: PLAIN.score(X, 0 * y), "same in all"),
        (lambda _: mp.Experiment(mp.IndexDesign()).fit(X), "needs y"),
        (lambda _: mp.Experiment(Ridge()).fit(X, y), "wrap it in IndexDesign"),
        (lambda _: mp.Experiment(NONE, Ridge()).fit(X, y), "adjustment=regressor"),
        (lambda _: mp.Experiment(NONE, adjust=["a"]).assign(X), "True or False"),
        (lambda _: mp.Experiment(NONE, mp.ATEEstimator(adjustment=Ridge())).score(X, y), "adjust="),
        (lambda _: mp.Experiment(NONE, adjust=True).estimate(X, y, D, covariates=X), "twice"),
        (lambda _: mp.assign(make_pipeline(StandardScaler(), PLAIN), X), "steps inside"),
        (lambda p: mp.power(PLAIN, p, 20, 1, covariates=True), "twice"),
        (lambda p: mp.power((PLAIN, mp.ATEEstimator()), p, 20, 1), "alone"),
        (lambda p: mp.power(GridSearchCV(PLAIN, {}), p, 20, 1), "Fit it first"),
    ],
)
def test_mistakes_are_named(call, message, population):
    with pytest.raises((ValueError, TypeError), match=message):
        call(population)


def test_units_that_arrive_one_by_one_are_assigned_scored_and_planned(population):
    design = SequentialDesign(treated_fraction=1 / 3)
    experiment, expected = mp.Experiment(design), design.fit_assign(X[:60], random_state=0)
    assert mp.assign(experiment, X[:60], random_state=0).treatment.equals(expected.treatment)
    assert experiment.score(X[:60], y[:60]) == pytest.approx(0.8, abs=0.12)
    assert mp.power(experiment, population, 30, 3, n_repeats=3, random_state=0) == 1


def test_a_simulated_arrival_keeps_a_covariate_that_equals_its_group_by_chance():
    balanced = []

    class Watching(mp.ATEEstimator):
        def fit(self, Y, D):
            balanced.append(D.provenance.balanced)
            return super().fit(Y, D)

    sites, (age, y) = np.arange(400) % 2, np.random.default_rng(0).normal(size=(2, 400))
    X = {"age": age, "urban": np.append(1, sites[1:])}  # they differ in one row
    population = mp.Population.from_untreated(X, y, groups=sites)
    mp.power((mp.SequentialDesign(), Watching()), population, 40, 1, n_repeats=3, random_state=0)
    assert balanced == [["age", "urban"]] * 3
