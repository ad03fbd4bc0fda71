from itertools import product

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp


@pytest.fixture
def X():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "age": rng.normal(40, 9, 61),
            "constant": 0.1,
            "income": np.where(np.arange(61) % 6, rng.lognormal(size=61), np.nan),
            "town": rng.choice(["p", "q", None], 61),
            "empty": np.nan,
        },
        index=[f"S{k}" for k in range(61)],
    )


def plain(values, assignment, treated, control):
    arms = assignment.treatment
    one, other = values[arms == treated], values[arms == control]
    sizes = values.groupby(assignment.strata).transform("size")
    weights = sizes / values.groupby([assignment.strata, arms]).transform("size")
    means = [np.average(arm.dropna(), weights=weights[arm.dropna().index]) for arm in (one, other)]
    return [
        other.mean(),
        one.mean(),
        (one.mean() - other.mean()) / np.sqrt((one.var() + other.var()) / 2),
        means[0] - means[1],
        other.count(),
        one.count(),
        values.count(),
        other.std(),
        one.std(),
    ]


def test_rows_agree_with_pandas(X):
    assignment = mp.BaselineDesign("age").fit_assign(X, random_state=0)
    table = mp.balance_table(X[::-1], assignment)
    town = (X.town == "q").astype(float).mask(X.town.isna())
    for name, values in {"age": X.age, "income": X.income, "town: q": town}.items():
        assert table.loc[name].iloc[:-1].tolist() == pytest.approx(plain(values, assignment, 1, 0))


def test_a_constant_and_gaps_print_with_each_rows_own_count(X):
    table = mp.balance_table(X, mp.BaselineDesign("age").fit_assign(X, random_state=0))
    assert table.n[["age", "constant", "income", "empty"]].tolist() == [61, 61, 50, 0]
    assert table.loc["constant"].iloc[:4].tolist() == [0.1, 0.1, 0, 0]
    assert table.loc["empty"].iloc[:4].isna().all()
    assert len(table.to_string().splitlines()) == 2 + 6


def test_each_treated_arm_is_compared_with_the_control(X):
    design = mp.BaselineDesign("age", arms={"none": 2, "cash": 1, "unused": 0, "food": 1})
    assignment = design.fit_assign(X, random_state=0)
    row = mp.balance_table(X, assignment).loc["income"]
    for arm in "cash", "food":
        names = ["mean_none", f"mean_{arm}", f"std_difference_{arm}", f"within_difference_{arm}"]
        expected = plain(X.income, assignment, arm, "none")
        names += ["n_none", f"n_{arm}", "n", "sd_none", f"sd_{arm}"]
        assert row[names].tolist() == pytest.approx(expected)


def test_shares_by_group_unbalance_the_means_but_not_the_strata():
    X = pd.DataFrame({"urban": np.repeat([0, 1], 20)})
    design = mp.StratifiedDesign(treated_fraction={0: 0.25, 1: 0.75})
    row = mp.balance_table(X, design.fit_assign(X, groups="urban")).loc["urban"]
    assert row[["mean_control", "mean_treated", "within_difference"]].tolist() == [0.25, 0.75, 0]


def test_the_labels_of_clusters_are_no_covariate(X):
    X = X[["age"]].assign(village=np.arange(61) // 3)
    table = mp.balance_table(X, mp.MahalanobisDesign().fit_assign(X, clusters="village"))
    assert table.n.to_dict() == {"age": 61}


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize("clusters", [None, np.arange(61) * 7 % 100 // 4])
def test_the_difference_is_the_estimators_also_from_plain_columns(X, clusters):
    design = mp.BaselineDesign("age", arms=["none", "cash", "food"])
    assignment = design.fit_assign(X[["age"]], clusters=clusters, random_state=0)
    given = {"strata": assignment.strata, "clusters": assignment.clusters, "control": "none"}
    fitted = mp.ATEEstimator().fit(X.income, assignment)
    for table in (
        mp.balance_table(X, assignment),
        mp.balance_table(X[::-1], assignment.treatment, **given),
    ):
        found = table.loc["income", ["within_difference_cash", "within_difference_food"]]
        np.testing.assert_allclose(found, fitted.ate_[["cash - none", "food - none"]])


def test_pvalues_agree_with_every_assignment_of_ten_pairs():
    X = np.random.default_rng(1).lognormal(size=(20, 3)) + np.tile([[0.6], [0]], (10, 1))
    table = mp.balance_table(X, [1, 0] * 10, np.arange(20) // 2, n_draws=19_999)
    every = np.array(list(product([1, -1], repeat=10))) @ (X[::2] - X[1::2])
    assert table.pvalue.tolist() == pytest.approx((abs(every) >= abs(every[0])).mean(0), abs=0.012)
    distances = (every @ np.linalg.inv(every.T @ every) * every).sum(axis=1)
    assert table.attrs["joint_pvalue"] == pytest.approx(
        (distances >= distances[0]).mean(), abs=0.015
    )


def test_a_joint_test_that_could_not_reject_is_not_made():
    X = np.random.default_rng(0).normal(size=(60, 30)) + np.tile([[3], [0]], (30, 1))
    arms, pairs = [1, 0] * 30, np.arange(60) // 2
    assert mp.balance_table(X[:, 1:], arms, pairs).attrs["joint_pvalue"] >= 0
    assert mp.balance_table(X[:, :9], arms, n_draws=29).attrs["joint_pvalue"] == 1 / 30
    for table in mp.balance_table(X, arms, pairs), mp.balance_table(X, arms, n_draws=29):
        assert np.isnan(table.attrs["joint_pvalue"])
        assert "too many for a joint test" in mp.format_table(table).to_html()


def test_pvalues_depend_on_neither_row_order_nor_units(X):
    strata, arms = mp.StratifiedDesign().fit_assign(X[[]], groups=X.age > 40, random_state=0)
    first = mp.balance_table(X, arms, strata)
    second = mp.balance_table(X.assign(age=X.age * 1e6 + 1e12)[::-1], arms[::-1], strata[::-1])
    pd.testing.assert_series_equal(first.pvalue, second.pvalue)
    assert first.attrs["joint_pvalue"] == second.attrs["joint_pvalue"]
    assert first.pvalue["constant"] == 1
    assert np.isnan(first.pvalue["empty"])


@pytest.mark.parametrize("rule", [{"rerandomize": 0.1}, {"draw": "balanced"}])
def test_pvalues_follow_the_rule_of_the_draw(rule):
    X = np.random.default_rng(0).normal(size=(40, 2))
    assignment = mp.BaselineDesign(0, **rule).fit_assign(X, random_state=0)
    # Among the draws of plain pairs, a balanced one is about the best there is.
    own, as_pairs = (
        [mp.balance_table(X, *given(assignment.redraw(k)), n_draws=19).pvalue[1] for k in range(8)]
        for given in (lambda drawn: [drawn], lambda drawn: [drawn.treatment, drawn.strata])
    )
    assert np.mean(own) < 0.72 < np.mean(as_pairs)


def test_respondents_show_selective_attrition():
    X = pd.DataFrame({"wealth": np.random.default_rng(0).normal(size=300)})
    assignment = mp.BaselineDesign().fit_assign(X, random_state=0)
    stayed = (assignment.treatment == 1) | (X.wealth > -0.5)
    table = mp.balance_table(X, assignment, respondents=stayed[::-1])
    assert table.mean_control["wealth"] == pytest.approx(
        X.wealth[stayed & (assignment.treatment == 0)].mean()
    )
    assert table.n["wealth"] == stayed.sum()
    assert (
        table.attrs["joint_pvalue"] < 0.01 < mp.balance_table(X, assignment).attrs["joint_pvalue"]
    )


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize("remedy", ["lost", "drop"])
def test_a_stratum_that_lacks_an_arm_is_mended_as_the_estimator_mends_it(X, remedy):
    arms, strata = np.arange(61) % 2, np.arange(61) // 2
    with pytest.raises(ValueError, match="incomplete_strata"):
        mp.balance_table(X, arms, strata)
    table = mp.balance_table(X, arms, strata, incomplete_strata=remedy)
    fitted = mp.ATEEstimator(incomplete_strata=remedy).fit(X.age, arms, strata)
    assert table.within_difference["age"] == pytest.approx(fitted.ate_)
    assert table.n["age"] == {"lost": 61, "drop": 60}[remedy]


def test_blank_text_is_a_gap(X):
    table = mp.balance_table(X[["town"]].fillna(" "), np.arange(61) % 2)
    assert table.n.to_dict() == dict.fromkeys(["town: p", "town: q"], X.town.count())


def test_errors(X):
    assignment = mp.BaselineDesign("age").fit_assign(X)
    with pytest.raises(TypeError, match="comes second"):
        mp.balance_table(assignment, X)
    with pytest.raises(ValueError, match="brings its own strata"):
        mp.balance_table(X, assignment, assignment.strata // 2)
    with pytest.raises(ValueError, match=r"outcome\.notna"):
        mp.balance_table(X, assignment, respondents=X.income)
    with pytest.raises(ValueError, match=r"lacks 1 id \(S0\)"):
        mp.balance_table(X[1:], assignment)
    with pytest.raises(ValueError, match="looks like an id"):
        mp.balance_table(X.assign(name=X.index), assignment)
