"""Populations made from a few numbers have those numbers, and give the textbook's answers."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower

import mpdesign as mp

NONE = mp.StratifiedDesign()
REPEATS = {"n_repeats": 300, "random_state": 0}
# Three Monte Carlo errors of a power near one half.
TOLERANCE = 3 * 0.5 / 300**0.5


def intraclass_correlation(values, size):
    return (size * values.reshape(-1, size).mean(axis=1).var() / values.var() - 1) / (size - 1)


@pytest.mark.parametrize("clusters", [{}, {"icc": 0.15, "cluster_size": 20}])
@pytest.mark.parametrize("outcome", [{"sd": 12}, {"rate": 0.2}])
@pytest.mark.parametrize("r_squared", [0, 0.4])
def test_the_population_has_the_numbers(outcome, r_squared, clusters):
    population = mp.Population.from_summary(r_squared=r_squared, **outcome, **clusters)
    x, y = population.X["baseline"].to_numpy(), population.y0
    assert np.corrcoef(x, y)[0, 1] ** 2 == pytest.approx(r_squared, abs=0.01)
    if "rate" in outcome:
        assert (set(y), y.mean()) == ({0, 1}, pytest.approx(0.2))
    else:
        assert y.std() == pytest.approx(12)
    if clusters:
        assert intraclass_correlation(y, 20) == pytest.approx(0.15, abs=0.002)


def test_matching_on_a_rates_baseline_removes_only_the_stated_share():
    population = mp.Population.from_summary(r_squared=0.3, rate=0.05)
    left = mp.limiting_variance(population, "baseline") / mp.limiting_variance(population)
    assert left == pytest.approx(0.7, abs=0.02)


def test_a_mean_has_the_power_of_the_t_test():
    found = mp.power(NONE, mp.Population.from_summary(sd=10), 100, 4, **REPEATS)
    assert found == pytest.approx(TTestIndPower().power(0.4, 50, 0.05), abs=TOLERANCE)


def test_an_effect_on_a_rate_changes_its_variance():
    population = mp.Population.from_summary(rate=0.1)
    # With the control's variance in both arms, 0.23 would seem detectable.
    effect = mp.minimum_detectable_effect(NONE, population, 60, **REPEATS)
    se = np.sqrt((0.1 * 0.9 + (0.1 + effect) * (0.9 - effect)) / 30)
    assert stats.norm.cdf(effect / se - 2) == pytest.approx(0.8, abs=TOLERANCE)


def test_a_cluster_trial_has_the_design_effect():
    population = mp.Population.from_summary(icc=0.1, cluster_size=10)
    expected = TTestIndPower().power(0.3 / np.sqrt((1 + 9 * 0.1) / 10), 20, 0.05)
    assert mp.power(NONE, population, 40, 0.3, **REPEATS) == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ({"sd": 0}, "sd must be positive"),
        ({"r_squared": 40}, "not a percentage"),
        ({"rate": 0.1, "sd": 2}, "Leave sd= out"),
        ({"icc": 0.1}, "both icc= and cluster_size="),
        ({"icc": 0.1, "cluster_size": 2.5}, "whole number"),
        ({"take_up": 0}, "take_up must be a share"),
        ({"attrition": 20}, "not a percentage"),
        ({"rate": 1e-6}, "Plan on a mean"),
    ],
)
def test_impossible_numbers_are_refused(numbers, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mp.Population.from_summary(**numbers)


def test_an_effect_must_leave_a_rate():
    with pytest.raises(ValueError, match=r"from 0\.9 to 1\.1"):
        mp.power(NONE, mp.Population.from_summary(rate=0.9), 100, 0.2)


@pytest.mark.parametrize(
    ("outcome", "effect", "variances"),
    [
        ({"sd": 2}, 1.2, (4, 4 + 0.6 * 0.4 * 1.2**2)),
        ({"rate": 0.3}, 0.3, (0.3 * 0.7, 0.48 * 0.52)),
    ],
)
def test_take_up_and_attrition_cost_what_the_textbook_says(outcome, effect, variances):
    population = mp.Population.from_summary(**outcome, take_up=0.6, attrition=0.25)
    assert np.isnan(population.y0).mean() == 0.25
    # n = 2 (z + z)² (s0² + s1²) / (take-up * effect)² / (1 - attrition)
    expected = 2 * 2.8016**2 * sum(variances) / (0.6 * effect) ** 2 / 0.75
    found = mp.power(NONE, population, round(expected), effect, **REPEATS)
    assert found == pytest.approx(0.8, abs=0.07)


def test_sizes_and_effects_are_for_those_who_take_the_treatment():
    population = mp.Population.from_summary(take_up=0.5, attrition=0.2)
    quickly = {"n_repeats": 40, "random_state": 0}
    with pytest.warns(mp.MPDesignWarning, match="extrapolated"):
        found = mp.sample_size(NONE, population, 0.05, **quickly)
    plain = mp.Population.from_summary()
    assert found == pytest.approx(4 * 2.8016**2 / 0.025**2 / 0.8, rel=0.25)
    ours = mp.minimum_detectable_effect(NONE, population, 500, **quickly)
    theirs = mp.minimum_detectable_effect(NONE, plain, 400, **quickly)
    assert ours == pytest.approx(2 * theirs, rel=0.25)
