import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import mpdesign as mp


@pytest.fixture
def past():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 3)) @ rng.normal(size=(3, 3)), columns=list("abc"))
    return X, pd.Series(rng.normal(size=60)), pd.Series(np.arange(60) % 2)


def test_model_1_has_no_effect(past):
    population = mp.Population.from_trial(*past)
    assert population.y0.tolist() == population.y1.tolist() == past[1].tolist()
    assert population.ate == 0


@pytest.mark.parametrize(("model", "columns"), [(2, ["a", "b", "c"]), (3, ["b"])])
def test_models_2_and_3_take_the_nearest_unit_in_the_other_arm(past, model, columns):
    X, y, D = past
    points, y, D = X[columns].to_numpy(), y.to_numpy(), D.to_numpy()
    inverse = np.linalg.inv(np.atleast_2d(np.cov(points.T)))
    distances = cdist(points, points, "mahalanobis", VI=inverse)
    other = y[np.where(D[:, None] == D, np.inf, distances).argmin(axis=1)]
    population = mp.Population.from_trial(X, y, D, model, baseline="b")
    assert population.y1.tolist() == np.where(D, y, other).tolist()
    assert population.y0.tolist() == np.where(D, other, y).tolist()
    assert population.ate == pytest.approx(np.mean((y - other) * (2 * D - 1)))


def test_tied_neighbours_do_not_all_give_one_outcome():
    y, D = np.arange(200.0), np.arange(200) % 2
    population = mp.Population.from_trial({"girl": y >= 100}, y, D, model=2)
    imputed = population.y1[D == 0]
    assert ((imputed >= 100) == (y[D == 0] >= 100)).all()
    assert len(set(imputed)) > 50


def test_matching_among_imputed_twins_gets_a_notice(past):
    population = mp.Population.from_trial(*past, model=3, baseline="a")
    settings = {"effect": 1, "n_repeats": 2, "random_state": 0}
    with pytest.warns(mp.MPDesignWarning, match="model=1"):
        mp.power(mp.BaselineDesign("a"), population, 40, **settings)
    with pytest.warns(mp.MPDesignWarning, match="model=1"):
        mp.limiting_variance(population, "a")
    mp.power(mp.BaselineDesign("a"), population, 8, **settings)
    mp.power(mp.StratifiedDesign(), population, 40, **settings)
    mp.limiting_variance(population, past[0]["a"] > 0)


def test_inputs_are_matched_by_id_and_arms_by_name(past):
    X, y, D = past
    expected = mp.Population.from_trial(X, y, D, 3, "a").y1.tolist()
    arms = D.map({0: "Placebo", 1: "Drug"})[::-1]
    for baseline in (0, X["a"][::-1]):
        found = mp.Population.from_trial(X, y[::-1], arms, 3, baseline, control="Placebo")
        assert found.y1.tolist() == expected
    with pytest.raises(ValueError, match="control="):
        mp.Population.from_trial(X, y, arms, 2)


def test_an_assignment_brings_its_control(past):
    X, y, _ = past
    assignment = mp.StratifiedDesign(arms=["usual", "new"]).fit_assign(X, random_state=0)
    treated = assignment.treatment == "new"
    population = mp.Population.from_trial(X, y, assignment, 2)
    assert population.y1[treated].tolist() == y[treated].tolist()


def test_lost_units_stay_and_give_no_outcome_to_others(past):
    X, y, D = past
    with pytest.warns(mp.MPDesignWarning, match="missing for 20 rows"):
        population = mp.Population.from_trial(X, y.mask(y.index < 20), D, 2)
    assert population.n_units == 60
    assert np.isnan([population.y0, population.y1]).sum(axis=0).tolist() == [2] * 20 + [0] * 40


def test_an_assumed_effect_is_a_number_a_column_or_a_function(past):
    X, y, _ = past
    assert mp.Population.from_untreated(X, y, 0.5).ate == pytest.approx(0.5)
    for effect in (X["a"][::-1], "a", lambda X: X["a"]):
        np.testing.assert_allclose(mp.Population.from_untreated(X, y, effect).y1, y + X["a"])


def test_the_population_keeps_its_own_copy():
    X, y = np.arange(8.0).reshape(4, 2), np.arange(4.0)
    population = mp.Population(X, y, y)
    X[:], y[:] = 0, 0
    assert population.X.to_numpy().sum() == 28
    assert population.y0.sum() == 6


def test_clusters_are_its_units(villages):
    assert villages.n_units == 60
    assert "in 60 clusters, 1 covariate" in repr(villages)


def test_an_outcome_left_in_x_gets_a_notice(past):
    X = past[0]
    with pytest.warns(mp.MPDesignWarning, match="'a' is also a column of X") as caught:
        mp.Population.from_untreated(X, X["a"])
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda X, y, D: mp.Population.from_trial(X, y, D, 4), "1, 2 or 3"),
        (lambda X, y, D: mp.Population.from_trial(X, y, D, 3), "baseline="),
        (lambda X, y, D: mp.Population.from_trial(X, y, D, 3, "aa"), "Did you mean 'a'"),
        (lambda X, y, D: mp.Population.from_trial(X, D, y), "swapped"),
        (lambda X, y, D: mp.Population.from_trial(X, y, y.index % 3, 2), "has 3 arms"),
        (lambda X, y, D: mp.Population.from_trial(X, y.where(D == 0), D, 2), "everyone in one arm"),
        (lambda X, y, D: mp.Population.from_untreated(X, y.to_numpy()[1:]), "59 rows for 60"),
        (lambda X, y, D: mp.Population.from_untreated(X, y * 0), "the same for every row"),
        (lambda X, y, D: mp.Population.from_untreated(X, y * np.nan), "missing or the same"),
        (lambda X, y, D: mp.Population.from_untreated(X, y.astype(str)), "must hold numbers"),
        (lambda X, y, D: mp.Population.from_untreated(X, "a"), "not a column's name"),
        (lambda X, y, D: mp.Population.from_untreated(X, X), "one at a time"),
        (lambda X, y, D: mp.Population.from_untreated(X, y, np.inf), "effect must be finite"),
        (lambda X, y, D: mp.Population(X, y, y.where(D == 0)), "Only one potential outcome"),
        (lambda X, y, D: mp.Population(X, y, y, groups=D, clusters=y.index // 2), "varies inside"),
    ],
)
def test_bad_input_is_refused(past, build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(*past)
