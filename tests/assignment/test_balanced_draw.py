"""The balanced draw. For given scores and strata, a seed must draw the same in every release."""

import hashlib
import json
from fractions import Fraction

import numba
import numpy as np
import pandas as pd
import pytest

import mpdesign as mp

# A kernel that is first imported while the compiler is switched off stays uncompiled for good.
import mpdesign.assignment._walk
from mpdesign._validation._rows import count_arms
from mpdesign.assignment import DrawRule, balance
from mpdesign.assignment._balanced_draw import BalancedDraw
from mpdesign.assignment._lottery import Lottery
from mpdesign.matching._jit import Kernel

# Each has the strata's sizes, and for each group its number of strata and its arms' weights.
LAYOUTS = {
    "pairs": ([2] * 20 + [3], {21: (1, 1)}),
    "a third": ([3] * 14 + [4], {15: (2, 1)}),
    "a tenth": ([10] * 8, {8: (9, 1)}),
    "three arms": ([4] * 9 + [7], {10: (2, 1, 1)}),
    "an unused arm": ([2] * 20, {20: (1, 0, 1)}),
    "groups": ([2] * 8 + [5] * 6, {8: (1, 1), 6: (3, 2)}),
    "large strata": ([41, 23], {2: (3, 2)}),
}


def lay_out(sizes, groups):
    shares = tuple(tuple(Fraction(w, sum(each)) for w in each) for each in groups.values())
    return np.repeat(np.arange(len(sizes)), sizes), Lottery(tuple(groups), shares)


def fixed_rule(sizes, groups, n_directions):
    strata, lottery = lay_out(sizes, groups)
    scores = (np.arange(len(strata) * n_directions) + 3) ** 3 % 8191 - 4095
    return BalancedDraw(lottery, strata, scores.reshape(-1, n_directions), None)


def redraws(rule, n_draws):
    return np.vstack(list(rule.redraws(rule.draw(0), n_draws, 1)))


def gaps(rule, draws, values, arm=1):
    """Return the plain estimate of the effect on each column, in each draw."""
    counts = count_arms(rule.strata, draws[0], len(rule.lottery.shares[0]))
    weights = (counts.sum(axis=1, keepdims=True) / np.maximum(counts, 1))[rule.strata]
    return ((draws == arm) * weights[:, arm] - (draws == 0) * weights[:, 0]) @ values / len(values)


FROZEN = {
    "pairs": "1010010101101010011010101001011010010101100",
    "a third": "1000101001000101000011000010100010010011000010",
    "a tenth": "00001000000000100000001000000001000000001000000000000010000000000000010000000100",
    "three arms": "1200010210021002010200120021002121002001021",
    "an unused arm": "0220200202202020200220022002022002022020",
    "groups": "1001010110010110001100100101010100011001010010",
    "large strata": "0011000101000101110110100100011101000010011110000100000111001000",
}


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_frozen_draws(name, compiled, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", not compiled)
    monkeypatch.setattr(Kernel, "seconds_left", 0)
    assert "".join(map(str, fixed_rule(*LAYOUTS[name], 4).draw(2026))) == FROZEN[name]


def test_frozen_draw_of_a_large_study():
    sizes = [*(np.arange(900) % 7 + 5), 1001, 317]
    arms = fixed_rule(sizes, {500: (2, 1, 1), 402: (7, 5, 4)}, 9).draw(2**70 + 1)
    assert hashlib.sha256(bytes(arms.tolist())).hexdigest()[:16] == "4ab2bb8600317062"


def test_frozen_draw_through_the_public_interface():
    X = pd.DataFrame({"x": np.arange(30) ** 2 % 31, "y": np.arange(30) ** 3 % 37 / 8})
    X["kind"] = list("abc") * 10
    _, treatment = mp.BaselineDesign("y", draw="balanced").fit_assign(X, random_state=2026)
    assert "".join(map(str, treatment)) == "011110100001111100110001011000"


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_skewed_covariates_change_no_probability_and_bias_nothing(name, discrete):
    strata, lottery = lay_out(*LAYOUTS[name])
    X = np.random.default_rng(0).lognormal(sigma=1.5, size=(len(strata), 4))
    # Ties make several options run out in one step.
    rule = balance((X > 2) * 1.0 if discrete else X, strata, lottery)
    draws, n_arms = redraws(rule, 4000), len(lottery.shares[0])
    counts = count_arms(strata, rule.draw(0), n_arms)
    assert all((count_arms(strata, arms, n_arms) == counts).all() for arms in draws[:50])
    for arm, stated in enumerate((counts / counts.sum(axis=1, keepdims=True))[strata].T):
        error = np.abs((draws == arm).mean(axis=0) - stated)
        assert (error <= 4.2 * np.sqrt(stated * (1 - stated) / len(draws))).all()
    estimates = gaps(rule, draws, np.hstack([X, X**2, X[:, :1] * X[:, 1:]]), n_arms - 1)
    assert (np.abs(estimates.mean(axis=0)) < 4 * estimates.std(axis=0) / np.sqrt(4000)).all()


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_counts_are_those_of_the_plain_lottery(name):
    rule = fixed_rule(*LAYOUTS[name], 2)
    plain = DrawRule(rule.lottery, rule.strata)
    for seed in range(5):
        ours, theirs = (count_arms(rule.strata, each.draw(seed), 3) for each in (rule, plain))
        assert (ours == theirs).all()


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_contrast_is_balanced(name):
    sizes, groups = LAYOUTS[name]
    strata, lottery = lay_out(np.repeat(sizes, 8), {8 * n: each for n, each in groups.items()})
    X = np.random.default_rng(0).normal(size=(len(strata), 3))
    rule, plain = balance(X, strata, lottery), DrawRule(lottery, strata)
    for arm in np.flatnonzero(lottery.shares[0])[1:]:
        ours, theirs = (gaps(each, redraws(each, 200), X, arm) for each in (rule, plain))
        assert ((ours**2).mean(axis=0) < 0.06 * (theirs**2).mean(axis=0)).all()


def test_clusters_are_balanced_on_their_sizes_and_totals():
    rng = np.random.default_rng(0)
    strata, lottery = lay_out([2] * 100, {100: (1, 1)})
    means, sizes = rng.normal(5, 1, size=(200, 2)), rng.integers(1, 40, size=200)
    rule, plain = balance(means, strata, lottery, sizes=sizes), DrawRule(lottery, strata)
    totals = np.c_[sizes, sizes[:, None] * means]
    ours, theirs = (gaps(each, redraws(each, 200), totals) for each in (rule, plain))
    assert ((ours**2).mean(axis=0) < 0.02 * (theirs**2).mean(axis=0)).all()
    # The estimator weights the directions by size, and must then find what was balanced.
    known = np.c_[np.ones(200), totals]
    weighted = sizes[:, None] * rule.directions
    assert np.abs(weighted - known @ np.linalg.lstsq(known, weighted)[0]).max() < 0.01


def test_directions_are_the_index_and_then_the_largest_components():
    rng = np.random.default_rng(0)
    strata, lottery = lay_out([2] * 20, {20: (1, 1)})
    level, index = rng.normal(size=(2, 40))
    X = level[:, None] + 0.15 * rng.normal(size=(40, 26))
    directions = balance(X, strata, lottery).directions
    assert directions.shape == (40, 10)
    np.testing.assert_allclose(directions.T @ directions / 40, np.eye(10), atol=1e-3)
    assert abs(np.corrcoef(directions[:, 0], level)[0, 1]) > 0.99
    directions = balance(X, strata, lottery, leading=index).directions
    assert abs(np.corrcoef(directions[:, 0], index)[0, 1]) > 0.9999
    assert balance(X[:, :2], strata, lottery, leading=X[:, :2] @ [1, 2]).scores.shape == (40, 2)


def test_what_no_draw_can_move_takes_no_direction():
    strata, lottery = lay_out(*LAYOUTS["groups"])
    X = np.c_[np.ones(len(strata)), strata < 8]
    rule = balance(X, strata, lottery, sizes=np.full(len(strata), 7))
    assert rule.directions.shape == (len(strata), 0)
    assert len(np.unique(redraws(rule, 50), axis=0)) == 50


def test_last_bits_do_not_choose_between_equal_components():
    strata, lottery = lay_out([2] * 30, {30: (1, 1)})
    X = np.eye(5)[np.arange(60) % 5]
    scaled = X * [1, 3, 0.7, 11, 1.3] + 0.1
    assert (balance(X, strata, lottery).draw(1) == balance(X / 3, strata, lottery).draw(1)).all()
    assert balance(scaled, strata, lottery).scores.shape == (60, 4)


def test_the_order_of_rows_and_columns_changes_nothing():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.lognormal(size=(61, 5)), columns=list("abcde")).rename("S{}".format)
    X["kind"] = rng.choice(list("xyz"), 61)
    design = mp.MahalanobisDesign(draw="balanced", treated_fraction=1 / 3, random_state=3)
    shuffled = X.sample(frac=1, random_state=0).iloc[:, ::-1]
    first, second = design.fit_assign(X), design.fit_assign(shuffled)
    assert (first.rule.scores == second.rule.scores).all()
    assert first.treatment.to_dict() == second.treatment.to_dict()


def test_a_record_gives_back_the_draw_and_the_directions():
    rng = np.random.default_rng(0)
    strata, lottery = lay_out(*LAYOUTS["three arms"])
    rule = balance(rng.normal(size=(43, 3)), strata, lottery, sizes=rng.integers(1, 9, 43))
    record = json.loads(json.dumps(rule.to_record()))
    read = DrawRule.from_record(record, strata)
    assert (read.draw(5) == rule.draw(5)).all()
    assert (read.directions == rule.directions).all()
    record["balance"]["sizes"].pop()
    with pytest.raises(ValueError, match="lacks scores or a size"):
        DrawRule.from_record(record, strata)


def test_a_draw_that_leaves_little_to_chance_says_so():
    X = np.random.default_rng(0).normal(size=(12, 3))
    with pytest.warns(mp.MPDesignWarning, match="of the 64 assignments") as notices:
        mp.MahalanobisDesign(draw="balanced").fit_assign(X)
    assert notices[0].message.kind == "few_assignments"
