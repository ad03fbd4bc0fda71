"""What a trial holds beside its design, and strata that lack an arm."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mpdesign as mp
from mpdesign.inference.trial._trial import read_trial

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
Y = pd.DataFrame({"spend": [1, 2, np.nan, 4], "clicks": [5, 6, np.nan, 8]}, list("abcd"))
D = pd.Series([0, 1, 0, 1], Y.index)


def test_further_columns_follow_the_ids():
    by = pd.Series(
        pd.Categorical(["hi", "lo", "lo", "hi"], ["lo", "hi"], True), Y.index, name="ses"
    )
    weights = pd.Series([1, 2, np.nan, 0], Y.index)
    trial = read_trial(
        Y, D, None, by=by[::-1], sample_weight=weights[::-1], denominator=2 * Y.iloc[::-1, ::-1]
    )
    assert (trial.by.tolist(), trial.by_labels) == ([1, 0, 0, 1], ["lo", "hi"])
    assert trial.names["by"] == ["ses"]
    assert_array_equal(trial.weights, [1, 2, 0, 0])
    assert_array_equal(trial.columns[:, 0], 2 * Y.T)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sample_weight": [1, -1, 1, 1]}, r"negative for 1 unit \(id b\)"),
        ({"sample_weight": [0, 0, 0, 0]}, "zero for every unit"),
        ({"sample_weight": [None, 1, 1, 1]}, r"missing for 1 unit with an outcome \(id a\)"),
        ({"denominator": np.ones((4, 3))}, "one for each outcome; got 3"),
        ({"incomplete_strata": "merge"}, "must be one of"),
        ({"strata": [1, 2, 3, 4], "incomplete_strata": "drop"}, "no stratum has every arm"),
    ],
)
def test_further_columns_are_checked(given, message):
    with pytest.raises(ValueError, match=message):
        read_trial(Y, D, None, **given)


def fit(table, **options):
    given = {name: table[name] for name in ("clusters", "covariates", "matched_on")}
    found = mp.ATEEstimator(**options).fit(table.y, table.d, table.strata, **given)
    return np.ravel([found.ate_, found.se_, found.df_])


@pytest.mark.parametrize("block", [[0, 1], [0, 0, 1], [0, 1, 2], [0, 0, 1, 1]])
@pytest.mark.parametrize("n_members", [1, 3])
def test_incomplete_strata(block, n_members):
    rng = np.random.default_rng(0)
    units = np.repeat(np.arange(20 * len(block)), n_members)
    table = pd.DataFrame({"clusters": units, "strata": units // len(block)})
    table["d"], table["matched_on"] = np.tile(block, 20)[units], np.sin(table.strata)
    table["y"], table["covariates"] = rng.normal(size=(2, len(units)))
    gone = table.strata.isin([2, 11]) & (table.d == 0) | (table.strata == 7) & (table.d == 1)
    with pytest.raises(ValueError, match=r"3 strata \(2, 7, 11\).*'lost'.*'drop'"):
        fit(table[~gone])
    with pytest.warns(mp.MPDesignWarning, match=f"{gone.sum() // n_members} lost clusters"):
        found = fit(table[~gone], incomplete_strata="lost")
    assert_allclose(found, fit(table.assign(y=table.y.mask(gone))))
    with pytest.warns(mp.MPDesignWarning, match="3 strata.*left out"):
        found = fit(table[~gone], incomplete_strata="drop")
    assert_allclose(found, fit(table[~table.strata.isin([2, 7, 11])]))


def test_a_pair_whose_blocks_were_both_treated(shared_data):
    table = pd.read_csv(shared_data / "trials" / "bogota_vendors.csv")
    # Each block weighs as in its own pair, and those of pair 33 as in any other.
    blocks = table.groupby("pair").block.transform("nunique")
    weights = blocks / table.groupby(["pair", "treatment"]).block.transform("nunique")
    table["w"] = weights.mask(table.pair == 33, 2) * table.dayscorab.notna()
    for remedy, rows in {"lost": table, "drop": table[table.pair != 33]}.items():
        found = mp.ATEEstimator(incomplete_strata=remedy).fit(
            table.dayscorab, table.treatment, table.pair, clusters=table.block
        )
        totals = rows.assign(y=rows.w * rows.dayscorab).groupby("treatment").sum()
        means = totals.y / totals.w
        assert found.ate_ == pytest.approx(means[1] - means[0])
