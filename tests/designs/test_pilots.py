import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_validate

import mpdesign as mp


@pytest.mark.parametrize("share", [0.5, 0.2])
def test_score_is_the_weighted_r2_of_half_the_index(share, pilot):
    X, y, treatment = pilot
    design = mp.IndexDesign(treated_fraction=share).fit(*pilot)
    weights = np.where(treatment, 1 / 0.4 / share, 1 / 0.6 / (1 - share))
    half, extra = design.transform(X)[:, 0] / 2, np.arange(60.0)
    assert design.score(*pilot) == pytest.approx(r2_score(y, half, sample_weight=weights))
    assert design.score(X, mp.pilot_outcomes(y, treatment), sample_weight=extra) == pytest.approx(
        r2_score(y, half, sample_weight=weights * extra)
    )


def test_score_does_not_move_with_the_outcomes_level(pilot_design, pilot):
    X, y, treatment = pilot
    shifted = pilot_design().fit(X, y + 1000, treatment).score(X, y + 1000, treatment)
    assert shifted == pytest.approx(pilot_design().fit(*pilot).score(*pilot))
    assert shifted > 0.1


def test_penalized_scores_as_least_squares_does(pilot):
    expected = mp.IndexDesign().fit(*pilot).score(*pilot)
    assert mp.PenalizedDesign().fit(*pilot).score(*pilot) == pytest.approx(expected)


def test_without_treatment_one_model_stands_for_both_arms(pilot, main):
    X, y, _ = pilot
    with pytest.warns(mp.MPDesignWarning, match="No treatment was given"):
        design = mp.IndexDesign().fit(X, y)
    model = LinearRegression().fit(X, y)
    assert design.transform(main)[:, 0] == pytest.approx(2 * model.predict(main))
    with pytest.warns(mp.MPDesignWarning, match="score was given no treatment"):
        assert design.score(X, y) == pytest.approx(model.score(X, y))


def test_a_pilot_of_two_arms_serves_three(pilot_design, pilot, main):
    with pytest.warns(mp.MPDesignWarning, match="no units in arm 'training'"):
        design = pilot_design(arms=["none", "cash", "training"]).fit(*pilot)
    assert design.assign(main).treatment.value_counts().tolist() == [16] * 3


def test_pilot_units_without_an_outcome_are_left_out_of_the_model(pilot, main):
    X, y, treatment = pilot
    with pytest.warns(mp.MPDesignWarning, match="y is missing for 5 units"):
        design = mp.IndexDesign().fit(X, y.mask(y.index < 5), treatment)
    expected = mp.IndexDesign().fit(X[5:], y[5:], treatment[5:])
    assert design.transform(main) == pytest.approx(expected.transform(main))


def test_a_pilot_is_matched_by_index(pilot_design, pilot, main):
    X, y, treatment = pilot
    design = pilot_design().fit(
        X, y[::-1], pd.Series(treatment == 1).sample(frac=1, random_state=0)
    )
    assert np.array_equal(design.transform(main), pilot_design().fit(*pilot).transform(main))


def test_earlier_waves_are_the_pilot_of_the_next(pilot_design):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 6)))
    Y = pd.DataFrame({"first": X[0], "second": 100 * X[1]}) + rng.normal(size=(300, 2)) * [0.1, 10]
    arms = ["control", "cash"]
    wave = mp.MahalanobisDesign(arms=arms).fit_assign(X[:100], random_state=0)
    second = pilot_design(arms=arms).fit(X[:100], Y[:100], wave).assign(X[100:200], random_state=1)
    so_far = pd.concat([wave.treatment, second.treatment])
    third = pilot_design(arms=arms).fit(X[:200], mp.pilot_outcomes(Y[:200], so_far)).assign(X[200:])
    blind = mp.MahalanobisDesign().fit_assign(X[200:])
    left, left_blind = (Y[200:].groupby(each.strata).var().mean() for each in (third, blind))
    assert (left < left_blind / 2).all()


def test_a_model_that_learned_nothing_says_so(pilot, main):
    with pytest.warns(mp.MPDesignWarning, match="formed at random"):
        mp.IndexDesign(Lasso(1000)).fit(*pilot).assign(main)


def test_groups_that_the_pilot_lacked_need_no_notice(pilot_design, pilot, main):
    X, y, treatment = pilot
    design = pilot_design().fit(X.assign(site=list("pq") * 30), y, treatment)
    strata, _ = design.assign(main.assign(site=list("rs") * 24), groups="site")
    assert not set(strata[::2]) & set(strata[1::2])


def test_folds_of_a_sorted_pilot_hold_every_arm():
    y = mp.pilot_outcomes(np.zeros(30), np.repeat(list("abc"), [15, 10, 5]))
    tests = [test for _, test in mp.PilotKFold(5, shuffle=True).split(np.zeros((30, 1)), y)]
    assert sorted(np.concatenate(tests)) == list(range(30))
    assert {"".join(y["treatment"][test]) for test in tests} == {"aaabbc"}


def test_folds_keep_clusters_whole():
    clusters = np.arange(40) // 4
    y = mp.pilot_outcomes(np.zeros(40), clusters % 2)
    for train, test in mp.PilotKFold(5).split(np.zeros((40, 1)), y, clusters):
        assert not set(clusters[train]) & set(clusters[test])


def test_folds_keep_clusters_whole_under_metadata_routing(pilot):
    X, y, _ = pilot
    clusters = np.arange(60) // 3
    params = {"treatment": clusters % 2, "groups": clusters}
    with sklearn.config_context(enable_metadata_routing=True):
        folds = cross_validate(
            mp.IndexDesign(), X, y, cv=mp.PilotKFold(3), params=params, return_indices=True
        )["indices"]
    assert len(folds["test"]) == 3
    for train, test in zip(folds["train"], folds["test"], strict=True):
        assert not set(clusters[train]) & set(clusters[test])


def test_neyman_shares_follow_the_standard_deviations(pilot):
    _, y, treatment = pilot
    groups = np.arange(60) % 2
    spread = y.groupby([groups, treatment]).std().unstack()
    plain = mp.neyman_allocation(y, treatment, groups, shrink=False)
    assert plain == pytest.approx((spread[1] / spread.sum(axis=1)).to_dict())
    named = mp.neyman_allocation(
        y, np.where(treatment, "a", "b"), groups, control="b", shrink=False
    )
    assert named == plain


def test_neyman_shares_shrink_less_as_the_pilot_grows(main):
    shares = [mp.neyman_allocation([-1, 1, -3, 3] * k, [0, 0, 1, 1] * k) for k in (1, 10, 1000)]
    assert 0.5 < shares[0] < 0.6 < shares[1] < 0.74 < shares[2] < 0.75
    strata, _ = mp.MahalanobisDesign(treated_fraction=shares[1]).fit_assign(main)
    assert strata.value_counts().min() <= 10


def test_neyman_proposes_a_half_where_it_cannot_tell():
    with pytest.warns(mp.MPDesignWarning, match="fewer than two outcomes in b"):
        shares = mp.neyman_allocation([0, 1, 0, 9, 1, 5], [0, 0, 1, 1, 0, 1], list("aaaabb"))
    assert shares["b"] == 0.5 < shares["a"]


@pytest.mark.parametrize("shrink", [True, False])
@pytest.mark.parametrize(("usual", "event"), [(0, 1), (1, 0), (0, 250.5)])
def test_neyman_does_not_trust_an_arm_without_events(usual, event, shrink):
    treatment = np.arange(40) % 2
    y = np.where(np.isin(range(40), [1, 3, 5]), event, usual)
    with pytest.warns(mp.MPDesignWarning, match="says little of its variance"):
        share = mp.neyman_allocation(y, treatment, shrink=shrink)
    # With one more event each, the arms have 4 and 1 in 21.
    most = np.sqrt(4 * 17) / (np.sqrt(4 * 17) + np.sqrt(1 * 20))
    assert 0.5 < share < 0.6 if shrink else share == pytest.approx(most)


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_neyman_costs_little_where_rare_amounts_are_alike_in_both_arms():
    rng = np.random.default_rng(0)
    pilots = (rng.random((100, 40)) < 0.1) * rng.lognormal(size=(100, 40))
    shares = np.array([mp.neyman_allocation(y, np.arange(40) % 2) for y in pilots])
    assert np.mean(1 / (4 * shares * (1 - shares))) < 1.04


@pytest.mark.parametrize("labels", [("control", "cash"), ("Control", "a"), (False, True)])
def test_a_pilots_control_is_found_by_the_one_rule(labels, pilot_design, pilot):
    X, y, treatment = pilot
    named = np.array(labels)[treatment]
    assert mp.neyman_allocation(y, named) == mp.neyman_allocation(y, treatment)
    design = pilot_design(treated_fraction=0.2)
    expected = design.fit(*pilot).transform(X)
    assert np.array_equal(design.fit(X, y, named).transform(X), expected)


def test_an_assignment_brings_its_control_to_a_pilot(pilot_design, pilot):
    X, y, _ = pilot
    first = mp.MahalanobisDesign(arms=["placebo", "drug"]).fit_assign(X)
    treated = first.treatment == "drug"
    assert mp.neyman_allocation(y, first) == mp.neyman_allocation(y, treated)
    design = pilot_design(treated_fraction=0.2)
    expected = design.fit(X, y, treated).transform(X), design.score(X, y, treated)
    assert np.array_equal(design.fit(X, y, first).transform(X), expected[0])
    assert design.score(X, y, first) == expected[1]
    folds = mp.pilot_outcomes(y, first)[np.arange(60)]
    assert np.array_equal(design.fit(X, folds).transform(X), expected[0])
