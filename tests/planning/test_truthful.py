"""No event detects nothing, and no earlier fit is discarded or flattered in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import mpdesign as mp

NONE = mp.StratifiedDesign()
pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")


def kinds(design, population, n_units=20):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        mp.power(design, population, n_units, 0.01, n_repeats=2, random_state=0)
    return {each.message.kind for each in said}


def rare(size=1, effect=0.0):
    x = np.random.default_rng(0).normal(size=3000)
    return mp.Population.from_untreated({"x": x}, size * (np.arange(3000) % 100 == 0), effect)


@pytest.mark.parametrize(
    ("design", "population"),
    [
        (NONE, lambda: mp.Population.from_summary(rate=0.01)),
        (NONE, lambda: mp.Population.from_summary(rate=0.99)),
        (mp.BaselineDesign(draw="balanced"), rare),
        (NONE, lambda: rare(size=70, effect=0.3)),
    ],
)
def test_a_study_with_no_event_detects_nothing(design, population):
    with pytest.warns(mp.MPDesignWarning) as said:
        power = mp.power(design, population(), 12, 0.004, n_repeats=25, random_state=0)
    assert power == 0
    assert "no_events" in {each.message.kind for each in said}


def test_pairs_that_all_agree_by_chance_detect_nothing():
    x = np.arange(1000)
    population = mp.Population.from_untreated({"x": x}, x > 500)
    entry = mp.BaselineDesign(), mp.ATEEstimator("paired")
    assert mp.power(entry, population, 20, 0.001, n_repeats=20, random_state=0) == 0


def test_events_in_all_of_one_arm_count_once_there_are_enough():
    population = mp.Population.from_summary(rate=0.01)
    power = mp.power(NONE, population, [4, 16], 0.98, n_repeats=20, random_state=0)
    assert power.tolist() == [0, 1]


def test_the_sample_size_for_a_rare_event_is_the_textbooks():
    expected = 2 * 2.8016**2 * (0.01 * 0.99 + 0.02 * 0.98) / 0.01**2
    population = mp.Population.from_summary(rate=0.01)
    found = mp.sample_size(NONE, population, 0.01, n_repeats=100, random_state=0)
    assert found == pytest.approx(expected, rel=0.3)


def test_a_small_study_of_a_rare_event_can_detect_a_large_effect():
    population = mp.Population.from_summary(rate=0.01)
    effect = mp.minimum_detectable_effect(NONE, population, 40, n_repeats=80, random_state=0)
    events = np.random.default_rng(0).random((2, 4000, 20)) < [[[0.01]], [[0.01 + effect]]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        pvalues = stats.ttest_ind(*events.astype(float), axis=1, equal_var=False).pvalue
    assert np.mean(pvalues < 0.05) == pytest.approx(0.8, abs=0.13)


def history(kind, seed, n_rows=300):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=list("abc"))
    X = X.round() if kind == "coarse" else X
    y = X["a"] + rng.normal(size=n_rows)
    return X, (y > 0).astype(int) if kind == "binary" else y


DESIGNS = {
    "bare": mp.IndexDesign,
    "pipeline": lambda: make_pipeline(PCA(2), mp.BayesianDesign()),
    "search": lambda: GridSearchCV(mp.IndexDesign(Ridge()), {"regressor__alpha": [1]}, cv=2),
}


@pytest.mark.parametrize("make", DESIGNS.values(), ids=DESIGNS)
def test_a_fit_is_not_discarded_in_silence(make):
    population = mp.Population.from_untreated(*history("smooth", 1))
    assert "design_refitted" in kinds(make().fit(*history("smooth", 0)), population)
    assert "design_refitted" not in kinds(make(), population)


def test_a_fitted_regressor_is_not_discarded_in_silence():
    X, y = history("smooth", 0)
    population, model = mp.Population.from_untreated(*history("smooth", 1)), Ridge().fit(X, y)
    assert "design_refitted" in kinds(mp.IndexDesign(model), population)
    assert not kinds(mp.IndexDesign(FrozenEstimator(model)), population)
    assert not kinds(mp.MahalanobisDesign().fit(X), population)


@pytest.mark.parametrize("kind", ["smooth", "coarse", "binary"])
@pytest.mark.parametrize("make", DESIGNS.values(), ids=DESIGNS)
def test_a_frozen_design_knows_its_own_rows_and_no_others(make, kind):
    (X, y), (X_new, y_new) = history(kind, 0), history(kind, 1)
    frozen = FrozenEstimator(make().fit(X, y))
    some = (pd.concat([new, old[:100]], ignore_index=True) for new, old in [(X_new, X), (y_new, y)])
    assert "judged_on_training_rows" in kinds(frozen, mp.Population.from_untreated(*some))
    assert "judged_on_training_rows" not in kinds(
        frozen, mp.Population.from_untreated(X_new, y_new)
    )


@pytest.mark.parametrize("effect", [-0.04, 0.1])
def test_a_rare_event_in_unequal_arms_has_the_power_of_the_real_test(spy, effect):
    kind, population = spy(mp.StratifiedDesign), mp.Population.from_summary(rate=0.05)
    power = mp.power(kind(treated_fraction=0.2), population, 150, effect, n_repeats=30)
    y0, y1 = population.y0, population._with_effect(effect).y1
    outcomes = ((np.where(D.treatment, y1[X.index], y0[X.index]), D) for X, D in kind.assigned)
    assert power == np.mean([mp.ATEEstimator().fit(*each).pvalue_ < 0.05 for each in outcomes])
