from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp


@pytest.mark.parametrize(
    ("sizes", "share"), [([2, 2, 2, 2], 1 / 2), ([2, 6], 1 / 2), ([8], 1 / 4), ([3, 6], 1 / 3)]
)
def test_conditional_mse_is_the_mean_over_all_assignments(sizes, share):
    rng = np.random.default_rng(0)
    strata = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    mean0, mean1, variance0, variance1 = rng.random((4, len(strata)))
    options = [
        combinations(np.flatnonzero(strata == k), round(size * share))
        for k, size in enumerate(sizes)
    ]
    squares = []
    for chosen in product(*options):
        D = np.isin(np.arange(len(strata)), np.concatenate(chosen))
        bias = mean1[D].mean() - mean0[~D].mean() - (mean1 - mean0).mean()
        noise = variance1[D].mean() / D.sum() + variance0[~D].mean() / (~D).sum()
        squares.append(bias**2 + noise)
    g = 2 * ((1 - share) * mean1 + share * mean0)
    found = mp.conditional_mse(
        g, strata, variance0=variance0, variance1=variance1, treated_fraction=share
    )
    assert found == pytest.approx(np.mean(squares))


def test_conditional_mse_matches_by_id_and_survives_a_shift():
    g = pd.Series([0, 3, 2, 5], index=list("abcd"))
    assignment = mp.BaselineDesign().fit_assign(g.to_frame("g"), random_state=0)
    assert mp.conditional_mse(g[::-1] + 1e9, assignment) == 0.5
    assert mp.conditional_mse(g) == pytest.approx(g.var() / 4)


def test_simulated_mse_is_the_conditional_mse_when_the_study_takes_everyone():
    x, y = np.random.default_rng(0).normal(size=(2, 24))
    population = mp.Population.from_untreated({"x": x}, x + y)
    design = mp.BaselineDesign(block_size=4)
    row = mp.compare_designs({"a": design}, population, 24, n_repeats=200, random_state=0).iloc[0]
    expected = mp.conditional_mse(2 * (x + y), design.fit_assign(population.X))
    assert abs(row["mse"] - expected) < 3 * row["mse_error"]


def test_limiting_variance_has_its_closed_forms():
    x, e0, e1 = np.random.default_rng(0).normal(size=(3, 100_000))
    X = pd.DataFrame({"x": x, "sign": np.where(x > 0, "+", "-")})
    population = mp.Population(X, x + e0, 3 * x + 2 * e1)
    # Twice the paper's Var Y(1) + Var Y(0) - Var(E[g | h]) / 2, where g = 4 x.
    for index, explained in [(None, 0), ("x", 16), (lambda X: -(X["x"] ** 3), 16), (1, 32 / np.pi)]:
        found = mp.limiting_variance(population, index)
        assert found == pytest.approx(2 * (13 + 2) - explained, rel=0.02)
    fitted = mp.BaselineDesign("x").fit(X)
    found = mp.limiting_variance(population, fitted, treated_fraction=0.25)
    assert found == pytest.approx(4 / 0.25 + 1 / 0.75 + 4, rel=0.02)


def test_limiting_variance_ignores_row_order_among_ties():
    y = np.sort(np.random.default_rng(0).normal(size=500))
    population = mp.Population.from_untreated({"x": np.arange(500) % 2}, y)
    assert mp.limiting_variance(population, "x") == pytest.approx(4 * y.var(ddof=1), rel=0.01)


@pytest.mark.parametrize("replace", [False, True])
def test_simulated_mse_is_the_limiting_variance_where_effects_vary(replace):
    # Nearly all the variance is that of the effects, of which distinct draws remove 4/5.
    x, noise = np.random.default_rng(0).normal(size=(2, 250))
    population = mp.Population({"x": x}, 0.2 * noise - x, 0.2 * noise + 2 * x)
    designs = {"pairs": mp.BaselineDesign()}
    table = mp.compare_designs(designs, population, n_repeats=200, replace=replace, random_state=0)
    row = table.iloc[0]
    assert abs(row["mse"] - mp.limiting_variance(population, "x") / 200) < 3 * row["mse_error"]
    assert 0.01 < row["size"] < 0.1


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_limiting_variance_allows_for_clusters_and_attrition():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(300), rng.integers(1, 8, 300))
    y = rng.normal(size=300)[cluster] + rng.normal(size=len(cluster))
    y[rng.random(len(y)) < 0.3] = np.nan
    population = mp.Population({"x": cluster}, y, 3 * y + 5, clusters=cluster)
    designs = {"none": mp.StratifiedDesign()}
    row = mp.compare_designs(designs, population, 200, n_repeats=120, random_state=0).iloc[0]
    assert abs(row["mse"] - mp.limiting_variance(population) / 200) < 3 * row["mse_error"]


def test_formulas_refuse_what_they_do_not_cover(population):
    g = np.arange(8.0)
    quarter = mp.StratifiedDesign(treated_fraction=0.25).fit_assign(g[:, None])
    for call, message in [
        (lambda: mp.conditional_mse(g, g < 3), "no whole number of units in 2 strata"),
        (lambda: mp.conditional_mse(g, quarter), "drawn otherwise"),
        (lambda: mp.conditional_mse(g, variance0=-1), "zero or more"),
        (lambda: mp.conditional_mse([1, np.nan]), "needs a value of g"),
        (lambda: mp.conditional_mse(g, treated_fraction=50), "not a percentage"),
        (lambda: mp.limiting_variance(population, population.X), "has 2 columns"),
        (lambda: mp.limiting_variance(population, np.full(4000, np.nan)), "missing for 4,000"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
