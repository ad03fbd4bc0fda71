"""A combination of effects is the effect that a plain fit of the same thing gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mpdesign as mp
from mpdesign.inference._combine import combine_effects

ROUNDS = {"both rounds": {"y1": 0.5, "y2": 0.5}, "fade": {"y2": 1, "y1": -1}}
FIGURES = ["estimate", "se", "df", "ci_low", "ci_high", "pvalue", "pvalue_holm", "pvalue_stepdown"]


@pytest.fixture(scope="module")
def rounds(experiment):
    def draw(shapes=((1, 1),) * 60, seed=0):
        Y, D, strata, X = experiment(shapes, seed)
        return pd.DataFrame({"y1": Y + 20, "y2": 0.7 * Y + X[:, 2] + 20}), D, strata

    return draw


@pytest.mark.parametrize("shapes", [[(1, 1)] * 61, [(2, 1)] * 40, [(20, 15)] * 3, [(30, 40)]])
@pytest.mark.parametrize("kind", ["plain", "clusters", "lost", "take_up"])
def test_it_is_the_effect_on_a_sum_of_outcomes(rounds, shapes, kind):
    (Y, D, strata), rng, given = rounds(shapes), np.random.default_rng(1), {}
    if kind == "clusters":
        rows = given["clusters"] = np.repeat(Y.index, rng.integers(4, 7, len(Y)))
        Y, D, strata = Y.iloc[rows].reset_index(drop=True), D[rows], strata[rows]
    elif kind == "lost":
        Y.iloc[::17] = np.nan
    elif kind == "take_up":
        given["take_up"] = D * (rng.random(len(D)) < 0.8)
    sums = pd.DataFrame({"both rounds": (Y.y1 + Y.y2) / 2, "fade": Y.y2 - Y.y1})
    plain = mp.ATEEstimator().fit(sums, D, strata, **given)
    combined = combine_effects(mp.ATEEstimator().fit(Y, D, strata, **given), ROUNDS)
    expected = plain.summary().query("effect != 'intention to treat'")
    # Without strata, the correlations count lost units in Bessel's correction.
    rtol = 1e-3 if kind == "lost" and len(shapes) == 1 else 1e-7
    assert_allclose(combined.summary()[FIGURES], expected[FIGURES], rtol=rtol)
    assert_allclose(combined.cov_, plain.cov_, rtol=rtol)
    assert combined.ate_.index.tolist() == list(ROUNDS)
    assert combined.summary().n_observed.tolist() == expected.n_observed.tolist()


@pytest.mark.parametrize("scale", ["difference", "ratio", "lift"])
def test_contrasts_combine_as_the_arms_do(rounds, scale):
    Y, D, strata = rounds([(8, 8, 8)] * 5)
    fit = mp.ATEEstimator(scale=scale).fit(Y.y1, D, strata)
    combined = combine_effects(fit, {"2 vs 1": {"2 - 0": 1, "1 - 0": -1}})
    plain = mp.ATEEstimator(scale=scale, contrasts={"c": {2: 1, 1: -1}}).fit(Y.y1, D, strata)
    assert combined.ate_ == pytest.approx(plain.ate_)
    assert (combined.se_, combined.df_) == pytest.approx((plain.se_, plain.df_), rel=0.01)


@pytest.mark.parametrize("split", [False, True])
def test_the_difference_of_two_subgroups_is_their_test_of_interaction(rounds, split):
    Y, D, strata = rounds()
    by = np.arange(120) % 3 == 0 if split else strata < 15
    fit = mp.ATEEstimator().fit(Y, D, strata, by=by)
    gap = combine_effects(fit, {"gap": {("y1", True): 1, "y1, False": -1}})
    expected = fit.summary().pvalue_interaction[0]
    assert gap.pvalue_ == pytest.approx(expected, rel=0.1 if split else 1e-7)
    assert gap.summary().n_units[0] == 120


def test_a_mean_is_tested_at_the_margin_and_a_difference_at_no_effect(rounds):
    fits = (mp.ATEEstimator(null=null).fit(*rounds()) for null in (0.5, 0))
    at_margin, at_zero = (combine_effects(fit, ROUNDS) for fit in fits)
    Y, D, strata = rounds()
    mean = mp.ATEEstimator(null=0.5).fit(Y.mean(axis=1), D, strata)
    assert_allclose(at_margin.pvalue_, [mean.pvalue_, at_zero.pvalue_["fade"]])
    assert "fade = - 1 [y1] + 1 [y2], and is tested against 0." in at_margin._remarks()


def test_what_cancels_has_no_noise_and_is_no_finding(rounds):
    Y, D, strata = rounds([(1, 1, 1)] * 30)
    fit = mp.ATEEstimator().fit(Y.assign(y3=Y.y1 + Y.y2), D == 1, strata)
    nothing = combine_effects(fit, {"none": {"y1": 1, "y2": 1, "y3": -1}})
    assert (nothing.ate_, nothing.se_, nothing.pvalue_) == (0, 0, 1)


def test_it_is_shown_pickled_and_made_from_a_pool(rounds):
    fits = [mp.ATEEstimator().fit(*rounds(seed=seed)) for seed in (0, 1)]
    combined = pickle.loads(pickle.dumps(combine_effects(mp.pool(fits), ROUNDS)))
    assert_allclose(combined.ate_, sum(combine_effects(fit, ROUNDS).ate_ for fit in fits) / 2)
    for shown in (combined, mp.format_table(combined)):
        assert "both rounds" in str(shown)
        assert "fade" in shown._repr_html_()
    with pytest.raises(TypeError, match="got CombinedEffects"):
        mp.pool([combined])


def test_the_mean_of_two_rounds_with_the_same_few_events_is_no_surer_than_one():
    y, D = np.isin(np.arange(400), [0, 1, 2, 3, 4, 5, 7]), np.arange(400) % 2
    fit = mp.ATEEstimator().fit({"y1": y, "y2": y}, D)
    mean, one = combine_effects(fit, {"mean": {"y1": 0.5, "y2": 0.5}}), mp.ATEEstimator().fit(y, D)
    assert "score" in str(one)
    assert_allclose([*mean.conf_int(), mean.pvalue_], [*one.conf_int(), one.pvalue_])


def test_sums_of_a_pool_count_and_describe_every_sample(rounds):
    fits = [mp.ATEEstimator().fit(*rounds([(1, 1)] * n, seed=n)) for n in (20, 30)]
    combined = combine_effects(mp.pool(fits), ROUNDS)
    assert combined.summary().n_strata.tolist() == [50, 50]
    table = " ".join(str(mp.format_table(combined)).split())
    for words in ("N 100", "20 strata", "30 strata"):
        assert words in table


def test_the_report_defines_the_sums_and_gives_their_method_once(rounds):
    Y, D, strata = rounds()
    fit = mp.ATEEstimator().fit(Y, D, strata, take_up=D * (strata % 5 > 0))
    combined = combine_effects(fit, ROUNDS)
    for shown in (combined, [fit, combined]):
        methods = mp.report(estimates=shown).methods
        assert methods.count("We estimate the effect on y1 and y2") == 1
        assert methods.count("The estimand") == 1
        assert "0.5 [y1] + 0.5 [y2], each the effect on compliers." in methods


def test_a_sum_stands_apart_from_the_joint_test_that_does_not_count_it(rounds):
    Y, D, strata = rounds([(8, 8, 8)] * 5)
    fit = mp.ATEEstimator().fit(Y.y1, D, strata)
    gap = combine_effects(fit, {"gap": {"2 - 0": 1, "1 - 0": -1}})
    table = str(mp.format_table([fit, gap], layout="rows"))
    assert table.index("Joint p-value") < table.index("gap")


def test_an_effect_without_an_error_costs_only_the_sums_that_hold_it(rounds):
    Y, D, strata = rounds()
    with pytest.warns(mp.MPDesignWarning):
        fit = mp.ATEEstimator().fit(Y.assign(y3=np.where(D, np.nan, 1)), D, strata)
    with pytest.warns(mp.MPDesignWarning, match="'late'") as said:
        combined = combine_effects(fit, ROUNDS | {"late": {"y2": 1, "y3": 1}})
    assert said[0].message.kind == "no_standard_error"
    assert combined.se_.isna().tolist() == [False, False, True]
    with pytest.raises(ValueError, match="no estimate exists for 'late'"):
        combine_effects(fit, {"late": {"y3": 1}})


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"a": {"y11": 1}}, "names no single effect.*Did you mean 'y1'"),
        ({"y1": 0.5, "y2": 0.5}, "name each combination"),
        ({}, "name each combination"),
        ({"a": {"y1": np.nan}}, "by a number"),
        ({"a": {"y1": "1"}}, "by a number"),
        ({"a": {"y1": 0}}, "other than zero"),
        ({1: {"y1": 1}, "1": {"y2": 1}}, "same name"),
    ],
)
def test_bad_weights(rounds, weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        combine_effects(mp.ATEEstimator().fit(*rounds()), weights)


def test_a_fit_of_one_effect_has_nothing_to_combine(twelve_pairs):
    with pytest.raises(ValueError, match="one effect"):
        combine_effects(mp.ATEEstimator().fit(*twelve_pairs), {"a": {"Y": 1}})
