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
    strata, arms = assignment
    one, other = values[arms == treated], values[arms == control]
    gaps = (one.groupby(strata).mean() - other.groupby(strata).mean()).dropna()
    return [
        other.mean(),
        one.mean(),
        (one.mean() - other.mean()) / np.sqrt((one.var() + other.var()) / 2),
        np.average(gaps, weights=values.groupby(strata).count()[gaps.index]),
        other.count(),
        one.count(),
        values.count(),
    ]


def test_rows_agree_with_pandas(X):
    assignment = mp.BaselineDesign("age").fit_assign(X, random_state=0)
    table = mp.balance_table(X[::-1], assignment)
    town = (X.town == "q").astype(float).mask(X.town.isna())
    for name, values in {"age": X.age, "income": X.income, "town: q": town}.items():
        assert table.loc[name].tolist() == pytest.approx(plain(values, assignment, 1, 0))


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
        assert row[[*names, "n_none", f"n_{arm}", "n"]].tolist() == pytest.approx(expected)


def test_shares_by_group_unbalance_the_means_but_not_the_strata():
    X = pd.DataFrame({"urban": np.repeat([0, 1], 20)})
    design = mp.StratifiedDesign(treated_fraction={0: 0.25, 1: 0.75})
    row = mp.balance_table(X, design.fit_assign(X, groups="urban")).loc["urban"]
    assert row[["mean_control", "mean_treated", "within_difference"]].tolist() == [0.25, 0.75, 0]


def test_the_labels_of_clusters_are_no_covariate(X):
    X = X[["age"]].assign(village=np.arange(61) // 3)
    table = mp.balance_table(X, mp.MahalanobisDesign().fit_assign(X, clusters="village"))
    assert table.n.to_dict() == {"age": 61}


def test_errors(X):
    assignment = mp.BaselineDesign("age").fit_assign(X)
    with pytest.raises(TypeError, match="not unpacked"):
        mp.balance_table(X, assignment.treatment)
    with pytest.raises(ValueError, match=r"lacks 1 id \(S0\)"):
        mp.balance_table(X[1:], assignment)
    with pytest.raises(ValueError, match="looks like an id"):
        mp.balance_table(X.assign(name=X.index), assignment)
