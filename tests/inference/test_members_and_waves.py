"""Members, waves, own baselines and deleted rows, each against its plain version."""

import pickle
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mpdesign as mp

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
ARMS = ("control", "a", "b", "c")


@contextmanager
def notices():
    found = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield found
    found.update({getattr(each.message, "kind", None): str(each.message) for each in caught})


def villages(n, first=1):
    ids = pd.RangeIndex(first, first + n, name="village")
    return pd.DataFrame(np.random.default_rng(first).normal(size=(n, 2)), ids, ["u", "v"])


def households(X, sizes=5):
    homes = X.loc[X.index.repeat(sizes)].reset_index()
    noise = np.random.default_rng(0).normal(size=len(homes))
    return homes.assign(y=2 * homes.u + homes.v + noise).sample(frac=1, random_state=0)


def outcome(X):
    return (2 * X.u + X.v + np.random.default_rng(0).normal(size=len(X))).rename("y")


def figures(fit):
    return np.ravel([fit.ate_, fit.se_, fit.df_])


@pytest.mark.parametrize("draw", ["independent", "balanced"])
def test_equal_clusters_are_their_means(draw):
    X = villages(40)
    assignment = mp.MahalanobisDesign(draw=draw).fit_assign(X, random_state=1)
    homes = households(X)
    means, labels = homes.groupby("village").y.mean(), homes.village.astype(str)
    fit = mp.ATEEstimator().fit(homes.y, assignment, clusters=labels)
    assert figures(fit) == pytest.approx(figures(mp.ATEEstimator().fit(means, assignment)))
    tests = [
        mp.randomization_test(y, assignment, **more, n_draws=99, random_state=0)
        for y, more in [(homes.y, {"clusters": labels}), (means, {})]
    ]
    assert tests[0].null_distribution == pytest.approx(tests[1].null_distribution)
    table = mp.balance_table(homes[["village", "u"]], assignment, clusters=homes.village)
    plain = mp.balance_table(X[["u"]], assignment)
    columns = ["within_difference", "pvalue"]
    np.testing.assert_allclose(table[columns], plain[columns])
    assert (table.attrs["n_units"], table.attrs["n_clusters"]) == ([100, 100], [20, 20])


def test_new_households_join_the_clusters_that_were_drawn_on_the_old():
    X = villages(20)
    before = households(X, 3).sort_index()
    design = mp.MahalanobisDesign()
    assignment = design.fit_assign(before[["village", "u"]], clusters="village", random_state=1)
    homes = households(X, np.arange(20) % 4 + 2)
    drawn = assignment.to_frame().groupby("cluster").first().loc[homes.village]
    plain = mp.ATEEstimator().fit(
        homes.y, drawn.treatment.array, drawn.stratum.array, clusters=homes.village
    )
    fit = mp.ATEEstimator().fit(homes.y, assignment, clusters=homes.village)
    assert figures(fit) == pytest.approx(figures(plain))
    # The Assignment's own rows may still name their clusters in other words.
    renamed = mp.ATEEstimator().fit(before.y, assignment, clusters=before.village + 100)
    assert figures(renamed) == pytest.approx(figures(mp.ATEEstimator().fit(before.y, assignment)))


@pytest.mark.parametrize("n_left", [0, 1])
def test_a_lost_cluster_counts_as_all_its_members(n_left):
    X = villages(40)
    assignment = mp.MahalanobisDesign(draw="balanced").fit_assign(X, random_state=1)
    homes = households(X)
    gone = homes.village.isin(assignment.treatment.sort_values().index[:6])
    homes["y"] = homes.y.mask(gone)
    left = homes[~gone | (homes.groupby("village").cumcount() < n_left)]
    for analyse in (lambda *a, **k: mp.ATEEstimator().fit(*a, **k).summary(), mp.attrition_bounds):
        with notices() as said:
            found = analyse(left.y, assignment, clusters=left.village)
        assert "lost_clusters" in said
        pd.testing.assert_frame_equal(found, analyse(homes.y, assignment, clusters=homes.village))
    assert found.share_trimmed[0] == pytest.approx(6 / 20)


def test_clusters_that_were_not_assigned_are_refused():
    X = villages(20)
    assignment, homes = mp.MahalanobisDesign().fit_assign(X), households(X)
    with pytest.raises(ValueError, match=r"1 label \(77\) that the assignment lacks"):
        mp.ATEEstimator().fit(homes.y, assignment, clusters=homes.village.replace(3, 77))
    # People were assigned, and their classes' numbers happen to be ids too.
    with pytest.raises(ValueError, match="If individuals were assigned"):
        mp.ATEEstimator().fit(X.u, assignment, clusters=np.arange(20) // 2 + 1)


def test_the_intracluster_correlation_is_that_of_an_analysis_of_variance():
    homes = households(villages(12)).assign(d=lambda table: table.village % 2)
    fit = mp.ATEEstimator().fit(homes.y + 9 * homes.d, homes.d, clusters=homes.village)
    arms, clusters = (smf.ols(f"y ~ C({name})", homes).fit() for name in ("d", "village"))
    ratio = clusters.compare_f_test(arms)[0]
    assert fit.description_.icc == {"Y": pytest.approx((ratio - 1) / (ratio + 4))}


def two_waves(first=None, second=None, sizes=(60, 30)):
    X = villages(sum(sizes))
    parts = [(first or {}, X[: sizes[0]]), (second or {}, X[sizes[0] :])]
    return X, [
        mp.MahalanobisDesign(**options).fit_assign(rows, random_state=seed)
        for seed, (options, rows) in enumerate(parts)
    ]


@pytest.mark.parametrize("draw", ["independent", "balanced"])
def test_waves_are_nearly_their_pool(draw):
    X, waves = two_waves({"draw": draw}, {"draw": draw, "treated_fraction": 1 / 3}, (200, 120))
    trial, y = mp.join_waves(waves), outcome(X) + 50 * (X.index > 200)
    fit = mp.ATEEstimator().fit(y, trial)
    own = [mp.ATEEstimator().fit(y[wave.treatment.index], wave) for wave in waves]
    pooled = mp.pool(own)
    assert fit.ate_ == pytest.approx(pooled.ate_, abs=0.1 * fit.se_ if draw == "balanced" else 1e-9)
    assert fit.se_ == pytest.approx(pooled.se_, rel=0.06)
    assert (fit.description_.n_waves, fit.description_.n_directions) == (
        2,
        4 * (draw == "balanced"),
    )
    by_wave = mp.ATEEstimator().fit(y, trial, by=trial.to_frame().wave)
    assert by_wave.ate_.tolist() == pytest.approx([each.ate_ for each in own])


def test_each_wave_is_drawn_again_by_its_own_rule():
    arms = {"arms": ["control", "a", "b"], "draw": "balanced"}
    X, waves = two_waves(arms, {"arms": ["control", "b", "a"], "rerandomize": 0.1})
    trial = pickle.loads(pickle.dumps(mp.join_waves(waves)))
    assert trial.treatment.equals(pd.concat([wave.treatment for wave in waves]))
    assert trial.redraw(trial.seed).treatment.equals(trial.treatment)
    again = trial.redraw(7)
    assert again.treatment.equals(pd.concat([wave.treatment for wave in again.waves]))
    assert again.waves[0].seed != again.waves[1].seed
    draws = np.vstack(list(trial.rule.redraws(trial.unit_arms, 30, 0)))
    assert len(np.unique(draws, axis=0)) == 30
    assert waves[1].rule.accepts(np.array([0, 2, 1])[draws[:, 60:]]).all()
    assert not trial.rule.directions[60:].any()
    assert "Wave 2" in mp.report(trial, estimates=mp.ATEEstimator().fit(outcome(X), trial)).methods


def test_waves_that_do_not_belong_together(tmp_path):
    X, (first, second) = two_waves()
    with pytest.raises(ValueError, match=r"60 ids .* waves 1 and 3"):
        mp.join_waves([first, second, first])
    for arms in (["control", "cash"], [0, 2], [0, 1, 2]):
        with pytest.raises(ValueError, match="need the same arms"):
            mp.join_waves([first, mp.MahalanobisDesign(arms=arms).fit_assign(X[60:])])
    with pytest.raises(ValueError, match="Save each wave"):
        mp.save_assignment(mp.join_waves([first, second]), tmp_path / "all.csv")
    assert not list(tmp_path.iterdir())
    learned = mp.IndexDesign().fit(X[:60], outcome(X)[:60], first.treatment)
    with notices() as said:
        trial = mp.join_waves([first, learned.assign(X[60:], random_state=first.seed)])
        assert mp.randomization_test(outcome(X), trial, n_draws=19).approximate
    assert {"same_seed", "approximate_test"} <= said.keys()


def test_a_wave_of_households_joins_a_wave_of_villages():
    X, (first, _) = two_waves()
    homes = households(X)
    rows = homes.loc[homes.village > 60, ["village", "u"]]
    second = mp.MahalanobisDesign().fit_assign(rows, clusters="village", random_state=1)
    fit = mp.ATEEstimator().fit(homes.y, mp.join_waves([first, second]), clusters=homes.village)
    treated = pd.concat([first.treatment, second.treatment.groupby(rows.village).first()])
    assert fit.ate_ == pytest.approx(homes.y.groupby(homes.village.map(treated)).mean().diff()[1])


def test_a_wave_that_lacks_an_arm_has_absent_partners_and_no_attrition():
    X = villages(43)
    first = mp.MahalanobisDesign(arms=ARMS).fit_assign(X[:40], random_state=0)
    late = mp.SequentialDesign(arms=ARMS).fit_assign(X[40:], random_state=1)
    trial, y = mp.join_waves([first, late]), outcome(X)
    with notices() as said:
        fit = mp.ATEEstimator().fit(y, trial)
    assert not {"incomplete_strata", "unequal_attrition"} & said.keys()
    # At equal shares every unit has the same weight.
    means = y.groupby(trial.treatment).mean()
    assert fit.ate_.tolist() == pytest.approx((means[list(ARMS[1:])] - means["control"]).tolist())
    counts = fit.description_.counts
    assert [sum(each.n_assigned for each in counts), sum(each.n_lost for each in counts)] == [43, 0]
    assert not mp.attrition_bounds(y, trial).share_trimmed.any()
    assert sum(mp.balance_table(X, trial, n_draws=19).attrs["n_units"]) == 43
    assert np.allclose(mp.randomization_test(y, trial, n_draws=19).estimate, fit.ate_)


@pytest.mark.parametrize("n_late", [1, 12])
def test_a_draw_with_other_counts_is_tested_as_if_it_were_the_trial(n_late, monkeypatch):
    X = villages(20 + n_late)
    first = mp.MahalanobisDesign().fit_assign(X[:20], random_state=0)
    trial = mp.join_waves([first, mp.SequentialDesign().fit_assign(X[20:], random_state=1)])
    y, others = outcome(X), [trial.redraw(seed) for seed in range(1, 13)]
    assert len({other.treatment.sum() for other in others}) > 1
    expected = [mp.randomization_test(y, other, n_draws=1).statistic for other in others]
    gaps = [mp.balance_table(X[["u"]], each, n_draws=0).within_difference for each in others]
    draws = np.array([other.unit_arms for other in others])
    monkeypatch.setattr(type(trial.rule), "redraws", lambda *_: [draws])
    found = mp.randomization_test(y, trial, n_draws=12).null_distribution
    assert np.sort(found) == pytest.approx(np.sort(expected))
    table = mp.balance_table(X[["u"]], trial, n_draws=12)
    n_beyond = (np.abs(gaps) >= abs(table.within_difference["u"]) - 1e-12).sum()
    assert table.pvalue["u"] == pytest.approx((1 + n_beyond) / 13)


@pytest.mark.parametrize("columns", [["z", "y"], ["y0", "z0"], ["y0", "y0"]])
def test_own_baselines_are_separate_fits(columns):
    X, rng = villages(80), np.random.default_rng(0)
    assignment = mp.MahalanobisDesign(draw="balanced").fit_assign(X[["u"]], random_state=1)
    before = pd.DataFrame(rng.normal(size=(80, 4)), X.index, ["y", "z", "y0", "z0"])
    Y = before[["y", "z"]] + before[["y0", "z0"]].to_numpy() + rng.normal(size=(80, 2))
    before.iloc[:5] = np.nan
    options = {"covariates": X[["v"]], "baseline_outcomes": before[columns][::-1]}
    fit = mp.ATEEstimator().fit(Y, assignment, **options)
    test = mp.randomization_test(Y, assignment, **options, n_draws=19, random_state=0)
    assert fit.summary().n_observed.tolist() == [80, 80]
    for name, own in zip(Y, sorted(columns), strict=True):
        covariates = X[["v"]].join(before[own])
        plain = mp.ATEEstimator().fit(Y[name], assignment, covariates=covariates)
        assert [fit.ate_[name], fit.se_[name]] == pytest.approx([plain.ate_, plain.se_])
        alone = mp.randomization_test(Y[name], assignment, covariates=covariates, n_draws=1)
        assert test.statistic[name] == pytest.approx(alone.statistic)


def test_baselines_that_cannot_be_told_apart_are_refused():
    X = villages(20).assign(w=np.arange(20.0))
    Y, D = X[["u", "v"]], np.arange(20) % 2
    for table, words in [
        (X[["w"]], "one column for each"),
        (X[["w", "u"]], "same order"),
        (X, "itself"),
    ]:
        with pytest.raises(ValueError, match=words):
            mp.ATEEstimator().fit(Y, D, baseline_outcomes=table)


@pytest.mark.parametrize("blocks", [[(3, 1)], [(2, 2)], [(2, 1, 1)], [(1, 1), (4, 1)]])
@pytest.mark.parametrize("loss", [0.1, 0.3])
def test_deleted_rows_and_rows_of_nan_agree(blocks, loss):
    rng = np.random.default_rng(0)
    rows = [
        (group, 100 * group + block, arm)
        for group, counts in enumerate(blocks)
        for block in range(60)
        for arm in np.repeat(np.arange(len(counts)), counts)
    ]
    table = pd.DataFrame(rows, columns=["groups", "strata", "D"])
    table["Y"] = (table.strata / 10 + rng.normal(size=len(table))).mask(
        rng.random(len(table)) < loss
    )
    table = table[table.groupby("strata").Y.transform("count") > 0]  # an empty one leaves no trace
    found = mp.ATEEstimator(incomplete_strata="lost").fit(**table.dropna()).summary()
    pd.testing.assert_frame_equal(found, mp.ATEEstimator().fit(**table).summary())


@pytest.mark.parametrize(
    "shapes",
    [[(1, 1)] * 12 + [(1, 2), (2, 1)] * 4, [(1, 1), (1, 3)] * 10, [(9, 4), (3, 8), (6, 6)]],
)
def test_strata_of_no_common_shape_get_only_their_absent_arms(shapes):
    sizes = np.ravel([*shapes, (1, 0)])
    cells = np.repeat(np.arange(len(sizes)), sizes)
    y = np.random.default_rng(0).normal(size=len(cells))
    with notices() as said:
        estimator = mp.ATEEstimator(incomplete_strata="lost")
        fit = estimator.fit(y, cells % 2, cells // 2, sample_weight=np.exp(y / 9))
    assert fit.description_.n_added <= 2
    assert "the weight of another" in said["incomplete_strata"]


def test_yes_and_no_are_one_and_zero():
    D, answers = [0, 1] * 4, pd.Series(["No", "Yes", "yes", " NO", None, "Yes", "No", "Yes"])
    expected = mp.ATEEstimator().fit([0, 1, 1, 0, None, 1, 0, 1], D)
    assert figures(mp.ATEEstimator().fit(answers, D)) == pytest.approx(figures(expected))
    with pytest.raises(TypeError, match=r"'Refused' in column 'owns'.*numeric="):
        mp.ATEEstimator().fit(answers.fillna("Refused").rename("owns"), D)


def test_groups_that_members_cannot_use_are_not_ignored_in_silence():
    X = villages(40)
    homes, assignment = households(X), mp.MahalanobisDesign().fit_assign(X, random_state=0)
    with notices() as plain:
        expected = mp.ATEEstimator().fit(homes.y, assignment, clusters=homes.village)
    with notices() as said:
        fit = mp.ATEEstimator().fit(homes.y, assignment, clusters=homes.village, groups=homes.u > 0)
    assert said.keys() - plain.keys() == {"unused_option"}
    assert figures(fit).tolist() == figures(expected).tolist()
