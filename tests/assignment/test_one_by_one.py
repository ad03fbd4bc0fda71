"""The draw of units as they arrive: its rule, its probabilities and what it brings."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mpdesign as mp

SHARES = {"1:1": (1, 1), "2:1": (2, 1), "9:1": (9, 1), "5:3:2": (5, 3, 2)}


def patients(n, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "income": rng.lognormal(0, 1.5, n),
        "age": rng.integers(20, 80, n),
        "kind": rng.choice(list("abc"), n, p=[0.8, 0.15, 0.05]),
        "site": rng.choice(["north", "south", "west"], n),
    }
    return pd.DataFrame(columns, pd.Index([f"P{k}" for k in rng.permutation(n)], name="id"))


def design(weights=(2, 1)):
    return mp.SequentialDesign(arms=dict(enumerate(weights)))


def redraws(assignment, n_draws):
    return np.vstack(list(assignment.rule.redraws(assignment.unit_arms, n_draws, 0)))


def plain_rule(X, shares, groups, seed):
    """Follow the manual's four steps, from scratch at each arrival."""
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(0,)))
    arms, chances = np.zeros((len(X), 48), dtype=int), []
    for t in range(len(X)):
        Z = X[: t + 1, np.ptp(X[: t + 1], axis=0) > 0]
        Z, k = (Z - Z.mean(axis=0)) / Z.std(axis=0), Z.shape[1]
        likeness = 2 / (t + 1) + Z[:t] @ np.linalg.solve(Z.T @ Z + 0.1 * k * np.eye(k), Z[t])
        if groups is not None:
            likeness += 2 * (groups[:t] == groups[t]) / np.sum(groups[: t + 1] == groups[t])
        excess = (arms[:t, :, None] == np.arange(len(shares))) / shares - 1
        tilts = -4 * np.einsum("i,ica->ca", likeness, excess)
        for _ in range(3):
            tilts /= np.maximum(tilts.min(axis=1, keepdims=True) / -0.8, 1)
            tilts -= tilts.mean(axis=0)
        own = shares * (1 + tilts / max(tilts.min() / -0.8, 1))
        numbers = (stream.random_raw(48) >> np.uint64(11)) / 2**53
        arms[t] = (numbers[:, None] >= own.cumsum(axis=1)[:, :-1]).sum(axis=1)
        chances.append(own[0])
    return arms[:, 0], np.array(chances)


@pytest.mark.parametrize("groups", [None, "site"])
@pytest.mark.parametrize("ratio", ["1:1", "5:3:2"])
def test_the_rule_is_the_plain_one(ratio, groups):
    X, shares = patients(50), np.array(SHARES[ratio]) / sum(SHARES[ratio])
    found = design(SHARES[ratio]).fit_assign(X, groups=groups, random_state=5)
    encoded = pd.get_dummies(X.drop(columns=groups or []), dtype=float).to_numpy(float)
    arms, chances = plain_rule(encoded, shares, groups and X[groups].to_numpy(), 5)
    assert found.treatment.tolist() == arms.tolist()
    assert found.rule.drawn[1][found.sample.unit_of_row] == pytest.approx(chances, abs=1e-9)
    assert (chances >= shares / 5 - 1e-12).all()


@pytest.mark.parametrize("layout", ["as they come", "sorted", "clusters in groups"])
@pytest.mark.parametrize("ratio", SHARES)
def test_every_unit_has_its_probability(ratio, layout):
    X, labels, weights = patients(40), {}, SHARES[ratio]
    if layout == "sorted":
        X = X.sort_values("income")
    if layout == "clusters in groups":
        labels = {"groups": "site", "clusters": X.site + (X.age // 12).astype(str)}
    draws = redraws(design(weights).fit_assign(X, **labels), 19_200)
    for arm, share in enumerate(np.divide(weights, sum(weights))):
        error = np.sqrt(share * (1 - share) / len(draws))
        assert np.abs((draws == arm).mean(axis=0) - share).max() < 4.2 * error


@pytest.mark.parametrize("labels", [{}, {"groups": "site"}, {"clusters": "village"}])
def test_a_seed_gives_the_same_arms_in_any_calls_and_column_order(labels):
    X, rng = patients(36).assign(village=np.arange(36) // 3), np.random.default_rng(1)
    whole, found, start = design().fit_assign(X, **labels, random_state=3), None, 0
    for call, stop in enumerate([3, 6, 18, 21, 36] if "clusters" in labels else [1, 2, 7, 8, 36]):
        rows = X.iloc[start if call % 2 else 0 : stop, rng.permutation(X.shape[1])]
        found, start = design().fit_assign(rows, **labels, random_state=3, after=found), stop
        assert found.treatment.equals(whole.treatment[:stop])
    assert np.array_equal(found.rule.drawn[1], whole.rule.drawn[1])
    assert found.redraw(3).treatment.equals(whole.treatment)


def test_each_call_draws_its_own_seed_and_keeps_the_earlier_arms():
    X, found = patients(12), None
    for stop in range(1, 13):
        before, found = found, design().fit_assign(X[:stop], after=found)
        assert before is None or found.treatment[:-1].equals(before.treatment)
    assert found.rule.n_seeds == 12
    assert design().fit_assign(X, after=found) is found
    again = pickle.loads(pickle.dumps(found.redraw(8)))
    assert (
        design()
        .fit_assign(X[:1].set_axis(["new"]), after=again)
        .treatment[:12]
        .equals(again.treatment)
    )


def test_covariates_and_the_counts_in_groups_are_balanced():
    X = patients(200).drop(columns="kind")
    found = design((1, 1)).fit_assign(X, groups="site")
    signs = 2 * redraws(found, 480)[:, found.sample.unit_of_row] - 1
    columns = np.column_stack([X.age - X.age.mean(), X.site == "west"])
    assert (np.mean((signs @ columns) ** 2, axis=0) / (columns**2).sum(axis=0) < 0.2).all()


def test_the_analysis_is_least_squares_with_hc2():
    X = patients(120)
    found = design().fit_assign(X, groups="site", random_state=0)
    y = X.age + 9 * (X.site == "west") + np.random.default_rng(0).normal(size=len(X))
    columns = pd.get_dummies(X.assign(one=1, D=found.treatment), drop_first=True, dtype=float)
    plain, fit = sm.OLS(y, columns).fit(cov_type="HC2"), mp.ATEEstimator().fit(y, found)
    # A balanced analysis has one more term, for effects that grow with the fitted outcome.
    assert fit.ate_ == pytest.approx(plain.params["D"], abs=fit.se_ / 10)
    assert fit.se_ == pytest.approx(plain.bse["D"], rel=0.03)


def test_the_other_calls_take_it():
    X = patients(60)
    y = pd.Series(np.random.default_rng(0).normal(size=60), X.index) + X.age / 5
    found = design().fit_assign(X, after=design().fit_assign(X[:9]))
    assert mp.randomization_test(y + 3 * found.treatment, found, n_draws=99).pvalue == 0.01
    assert mp.balance_table(X, found, n_draws=99).pvalue.between(0.01, 1).all()
    assert "2 seeds" in mp.report(found, X).methods
    designs = {"none": mp.StratifiedDesign(), "ours": mp.SequentialDesign()}
    population = mp.Population.from_untreated(X[["age"]], y)
    powers = {
        name: mp.power(each, population, effect=2, n_units=30, n_repeats=10, random_state=0)
        for name, each in designs.items()
    }
    assert np.all(powers["ours"] > powers["none"])
    piped = make_pipeline(StandardScaler(), clone(design())).fit(X[["age"]])
    plain = design().fit_assign(X[["age"]], random_state=1)
    assert mp.assign(piped, X[["age"]], random_state=1).treatment.equals(plain.treatment)


def test_three_villages_join_a_trial_of_four_arms():
    X, arms = patients(51)[["age", "income"]], ["control", "a", "b", "c"]
    first = mp.MahalanobisDesign(arms=arms).fit_assign(X[:48], random_state=1)
    late = mp.SequentialDesign(arms=arms).fit_assign(X[48:], random_state=2)
    trial = mp.join_waves([first, late])
    y = 5 * (trial.treatment == "a") + np.random.default_rng(0).normal(size=51)
    fit = mp.ATEEstimator().fit(y, trial)
    assert fit.ate_.tolist() == pytest.approx([5, 0, 0], abs=1.2)
    assert "one by one" in mp.report(trial).methods


def test_an_experiment_scores_and_assigns_with_it():
    X = patients(120)[["age", "income"]]
    experiment, y = mp.Experiment(mp.SequentialDesign()), X.age + X.income
    assert experiment.fit(X[:60], y[:60]).score(X[60:], y[60:]) > 0.9
    assert experiment.assign(X, random_state=0).rule.label == "one by one"


@pytest.mark.parametrize("n_units", [1, 2, 8])
def test_a_trial_too_small_to_balance_still_prints_and_redraws(n_units):
    found = design().fit_assign(patients(n_units), groups="site", random_state=0)
    assert f"{n_units} unit" in repr(found)
    assert len(found.rule.directions) == len(found.redraw(1).treatment) == n_units


def test_a_changed_value_gets_a_notice_and_changes_nothing():
    X = patients(12)
    first, edited = design().fit_assign(X[:8], random_state=1), X.astype({"age": float})
    edited.iloc[2, 1], edited.iloc[3, 1], edited.iloc[4, 2] = 500, np.nan, "z"
    with pytest.warns(mp.MPDesignWarning, match="3 units.*'age', 'kind'") as caught:
        later = design().fit_assign(edited, after=first, random_state=1)
    assert [each.message.kind for each in caught] == ["changed_since_enrolment"]
    assert np.array_equal(later.rule.drawn[1], design().fit_assign(X, random_state=1).rule.drawn[1])


def test_a_late_member_gets_the_clusters_arm_and_plays_no_part():
    X = patients(21).assign(village=[*range(10), *range(10), 3])
    first = design().fit_assign(X[:20], clusters="village")
    with pytest.warns(mp.MPDesignWarning) as caught:
        later = design().fit_assign(X, after=first)
    assert [each.message.kind for each in caught] == ["late_members"]
    assert later.treatment.tolist() == [*first.treatment, first.treatment.iloc[3]]
    assert np.array_equal(later.rule.directions, first.rule.directions)


def test_a_covariate_that_equals_the_labels_by_chance_stays():
    X, sites = pd.DataFrame({"male": [1, 0, 1]}), pd.Series([1, 1, 2], name="site")
    first = design().fit_assign(X[:1], groups=sites)
    assert design().fit_assign(X, groups=sites, after=first).provenance.columns == ["male"]


def test_an_arm_with_no_share_is_never_drawn():
    assert set(design((1, 0, 1)).fit_assign(patients(30)).treatment) == {0, 2}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda X: X[5:].assign(age=np.nan), {}, "'age'.* is missing for 1 new unit"),
        (lambda X: X[5:].assign(kind=" "), {}, "'kind'.* is missing"),
        (lambda X: X[5:].assign(age="old"), {}, "began as numbers"),
        (lambda X: X[5:].assign(age=1e200), {}, "is beyond"),
        (lambda X: X.drop(columns="age"), {}, "covariates .* are not those"),
        (lambda X: X, {"groups": list("aabbcc")}, "groups .* are not those"),
        (lambda X: X, {"forbidden": [("P0", "P1")]}, "forms none"),
        (lambda X: X.reset_index(drop=True), {}, "cannot be matched"),
    ],
)
def test_arrivals_that_are_refused(change, options, message):
    X = patients(6)
    with pytest.raises(ValueError, match=message):
        design().fit_assign(change(X), after=design().fit_assign(X[:5]), **options)


def test_designs_that_are_refused():
    X = patients(30)
    with pytest.raises(ValueError, match=r"arms and shares \(0=1/2, 1=1/2\)"):
        mp.SequentialDesign().fit_assign(X, after=design().fit_assign(X[:5]))
    with pytest.raises(TypeError, match="join_waves"):
        design().fit_assign(X, after=mp.StratifiedDesign().fit_assign(X))
    with pytest.raises(ValueError, match="one share for all"):
        mp.SequentialDesign(treated_fraction={"north": 0.5}).fit_assign(X, groups="site")
    with pytest.raises(ValueError, match="looks like an id"):
        design().fit_assign(X.assign(name=X.index))


def test_rows_without_ids_must_include_the_earlier_ones():
    X = np.random.default_rng(0).normal(size=(9, 2))
    first = design().fit_assign(X[:3], random_state=0)
    later = design().fit_assign(X, random_state=0, after=first)
    assert np.array_equal(later.treatment, design().fit_assign(X, random_state=0).treatment)
    for new in (X[3:4], X[3:]):
        with pytest.raises(ValueError, match="must begin with all the earlier rows"):
            design().fit_assign(new, after=first)
