import numpy as np
import pandas as pd
import pytest
from sklearn.cross_decomposition import PLSRegression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mpdesign as mp
from mpdesign._utils._messages import notify

PAIRS = {"pairs": mp.BaselineDesign("x")}


def compare(designs, population, n_units=40, n_repeats=5, **keywords):
    keywords = {"pilot_size": 20, "random_state": 0} | keywords
    return mp.compare_designs(designs, population, n_units, n_repeats=n_repeats, **keywords)


def test_figures_are_those_of_the_studies_that_were_run(population, spy):
    pairs, none = spy(mp.BaselineDesign), spy(mp.StratifiedDesign)
    estimator = mp.ATEEstimator("paired", alpha=0.3)
    table = compare({"pairs": (pairs("x"), estimator), "none": none()}, population, n_repeats=60)

    def refit(design, estimator):
        fits = (estimator.fit(population.y0[X.index], drawn) for X, drawn in design.assigned)
        return np.array([(fit.ate_**2, fit.se_, fit.pvalue_) for fit in fits]).T

    (squares, se, pvalues), reference = refit(pairs, estimator), refit(none, mp.ATEEstimator())
    row, ratio = table.loc["pairs"], squares.mean() / reference[0].mean()
    assert row["mse"] == pytest.approx(squares.mean())
    assert row["mse_ratio"] == pytest.approx(ratio)
    assert row["se_ratio"] == pytest.approx(se.mean() / reference[1].mean())
    assert row["size"] == np.mean(pvalues < 0.3) > 0
    assert row["units_saved"] == pytest.approx(40 / ratio - 40)
    assert table.loc["none", ["mse_ratio", "se_ratio", "units_saved"]].tolist() == [1, 1, 0]

    draws = np.random.default_rng(0).integers(60, size=(2000, 60))
    bootstrap = {
        "mse": squares[draws].mean(axis=1),
        "mse_ratio": squares[draws].sum(axis=1) / reference[0][draws].sum(axis=1),
        "se_ratio": se[draws].sum(axis=1) / reference[1][draws].sum(axis=1),
        "size": (pvalues[draws] < 0.3).mean(axis=1),
    }
    bootstrap["units_saved"] = 40 / bootstrap["mse_ratio"] - 40
    for name, values in bootstrap.items():
        assert row[f"{name}_error"] == pytest.approx(values.std(), rel=0.15)


def test_a_row_does_not_depend_on_the_other_rows(population):
    table = compare({"index": mp.IndexDesign(), **PAIRS}, population)
    assert table.loc["pairs"].equals(compare(PAIRS, population).loc["pairs"])


def test_a_drawn_seed_is_kept(population):
    table = compare(PAIRS, population, random_state=None)
    assert table.equals(compare(PAIRS, population, random_state=table.attrs["seed"]))
    assert not table.equals(compare(PAIRS, population, random_state=None))


def test_each_repeat_has_a_new_pilot_of_other_units(population, spy):
    small = mp.Population(population.X[:60], population.y0[:60], population.y0[:60] + 100)
    kind = spy(mp.IndexDesign)
    design = kind()
    compare({"index": design}, small)
    assert len({frozenset(X.index) for X, _ in kind.fitted}) == 5
    for (pilot, y), (study, _) in zip(kind.fitted, kind.assigned, strict=True):
        assert sorted([*pilot.index, *study.index]) == list(range(60))
        assert y["treatment"].sum() == 10
        np.testing.assert_allclose(y["outcome"], small.y0[pilot.index] + 100 * y["treatment"])
    assert not hasattr(design, "n_features_in_")


def test_a_frozen_design_is_not_fitted_again(population, spy):
    kind = spy(mp.IndexDesign)
    X = population.X + 1
    design = kind().fit(X, X["x"], np.arange(4000) % 2)
    table = compare({"frozen": FrozenEstimator(design), **PAIRS}, population, pilot_size=10**6)
    assert len(kind.fitted) == 1
    assert table.loc["frozen", "mse"] == pytest.approx(table.loc["pairs", "mse"])


class Scores(PLSRegression):
    def fit_transform(self, X, y):
        return self.fit(X, y).transform(X)


def test_pipelines_searches_and_adjustments_gain_precision(population):
    none = mp.StratifiedDesign()
    pipe = make_pipeline(StandardScaler(), mp.IndexDesign(Ridge()))
    grid = {"indexdesign__regressor__alpha": [0.1, 1]}
    designs = {
        "pipeline": make_pipeline(StandardScaler(), mp.MahalanobisDesign()),
        "search": GridSearchCV(pipe, grid, cv=mp.PilotKFold(2)),
        "supervised step": make_pipeline(Scores(1), mp.BaselineDesign()),
        "linear": (none, mp.ATEEstimator(), True),
        "interacted": (none, mp.ATEEstimator(adjustment="interacted")),
        "regressor": (none, mp.ATEEstimator(adjustment=Ridge())),
        "z alone": (none, mp.ATEEstimator(), "z"),
    }
    ratios = compare(designs, population, 100, 3)["se_ratio"]
    assert ratios.drop("z alone").between(0.3, 0.6).all()
    assert 0.8 < ratios["z alone"] < 1


@pytest.mark.filterwarnings("ignore:.*no units in arm 'none'")
@pytest.mark.parametrize(
    "shares", [{"treated_fraction": 0.25}, {"arms": {"z": 2, "none": 0, "y": 1, "a": 3}}]
)
def test_complete_randomization_has_the_designs_shares(population, shares):
    designs = {"none": mp.StratifiedDesign(**shares), "index": mp.IndexDesign(**shares)}
    table = compare(designs, population, 120, pilot_size=30)
    assert table.loc["none", "se_ratio"] == pytest.approx(1)
    assert table.loc["index", "se_ratio"] < 0.6


def test_designs_with_different_shares_are_set_against_an_even_split(population):
    designs = {share: mp.StratifiedDesign(treated_fraction=share) for share in (0.5, 0.2)}
    ratios = compare(designs, population, 1000)["se_ratio"]
    assert ratios.tolist() == pytest.approx([1, 1.25], abs=0.06)


@pytest.mark.filterwarnings("ignore:.*A few clusters carry")
@pytest.mark.parametrize("replace", [False, True])
def test_clusters_are_drawn_whole_and_matched_within_groups(villages, spy, replace):
    kind = spy(mp.MahalanobisDesign)
    compare({"pairs": kind(), "index": mp.IndexDesign()}, villages, 40, 3, replace=replace)
    whole = set(villages.X.groupby("village")["x"].apply(frozenset))
    assert len(kind.assigned) == 3
    for X, assignment in kind.assigned:
        drawn = X["x"].groupby(assignment.clusters).apply(frozenset)
        assert len(drawn) == 40
        assert set(drawn) <= whole
        assert (drawn.nunique() < 40) == replace
        assert (X["region"].groupby(assignment.strata).nunique() == 1).all()


def test_the_true_effect_weights_clusters_as_the_estimator_does():
    sizes = np.tile([1, 9], 50)
    cluster = np.repeat(np.arange(100), sizes)
    y = np.random.default_rng(0).normal(size=500)
    population = mp.Population({"x": y}, y, y + 10 * sizes[cluster], clusters=cluster)
    for weights in ("size", "equal"):  # effects of 82 and of 50
        entry = mp.StratifiedDesign(), mp.ATEEstimator(cluster_weights=weights)
        row = compare({"none": entry}, population, 100, 10).iloc[0]
        assert row["mse"] < 100
        assert row["mse_ratio"] == pytest.approx(1)


class Flaky(mp.BaselineDesign):
    failures = []

    def fit(self, X, y=None, treatment=None):
        if X["x"].mean() > 0:
            self.failures.append(1)
            raise FloatingPointError("too high")
        return super().fit(X)


def test_failed_repeats_are_counted_and_reported(population):
    with pytest.warns(mp.MPDesignWarning, match="of 20 repeats failed for 'flaky'.*too high"):
        table = compare({"flaky": Flaky("x"), **PAIRS}, population, n_repeats=20)
    assert table["n_failed"].tolist() == [len(Flaky.failures), 0]
    assert table.notna().all(axis=None)
    assert "Failed repeats" in table._repr_html_()


def test_each_kind_of_notice_is_given_once(population):
    X = population.X.mask(np.random.default_rng(0).random((4000, 2)) < 0.03)
    gappy = mp.Population(X, population.y0, population.y1)
    designs = {"a": mp.MahalanobisDesign(), "b": mp.MahalanobisDesign(block_size=4), **PAIRS}
    with pytest.warns(mp.MPDesignWarning) as caught:
        compare(designs, gappy, n_repeats=12)
    (text,) = (str(each.message) for each in caught)
    assert "of 12 repeats gave a notice like this one, for 'a', 'b', 'pairs': X has missing" in text


def test_a_notice_that_rests_on_a_test_is_given_only_if_it_is_common(population):
    def compare_with_alarms(n_alarms):
        alarms = iter(range(n_alarms))

        class Alarmed(mp.ATEEstimator):
            def fit(self, Y, D):
                if next(alarms, None) is not None:
                    notify("It differs.", kind="unequal_attrition")
                return super().fit(Y, D)

        compare({"none": (mp.StratifiedDesign(), Alarmed())}, population, n_repeats=20)

    compare_with_alarms(2)
    with pytest.warns(mp.MPDesignWarning, match="3 of 20 repeats"):
        compare_with_alarms(3)


@pytest.mark.parametrize(
    ("designs", "keywords", "message"),
    [
        ({}, {}, "one or more names"),
        ([mp.MahalanobisDesign()], {}, "one or more names"),
        ({"a": Ridge()}, {}, "wrap it in IndexDesign"),
        ({"a": mp.MahalanobisDesign}, {}, "got the class"),
        ({"a": (mp.MahalanobisDesign(), Ridge())}, {}, "adjustment=regressor"),
        ({"a": (mp.MahalanobisDesign(),)}, {}, "got 1 items"),
        ({"a": (mp.MahalanobisDesign(), None, ["xx"])}, {}, "Did you mean 'x'"),
        ({"a": (mp.MahalanobisDesign(), mp.ATEEstimator(alpha=5))}, {}, "alpha must"),
        ({"a": mp.MahalanobisDesign(treated_fraction=2)}, {}, "between 0 and 1"),
        ({"a": mp.IndexDesign()}, {"pilot_size": 0}, "pilot_size .* at least 4"),
        ({"a": mp.IndexDesign()}, {"n_units": 3990}, "4,000 units and the pilot takes 20"),
        (PAIRS, {"n_units": 4002}, "4,002 distinct units.*replace=True"),
        (PAIRS, {"n_units": 2}, "at least 4"),
        (PAIRS, {"n_units": 20.5}, "whole number"),
        (PAIRS, {"n_repeats": 1}, "at least 2"),
        (PAIRS, {"n_jobs": 0}, "number of workers"),
        (PAIRS, {"replace": "no"}, "True or False"),
        ({"a": mp.BaselineDesign("w")}, {"n_repeats": 10**9}, "'a'.*first 20.*not a column"),
    ],
)
def test_impossible_requests_are_refused(population, designs, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare(designs, population, **keywords)


def test_a_table_is_no_population():
    with pytest.raises(TypeError, match="from_trial"):
        compare(PAIRS, pd.DataFrame({"x": range(100)}))
