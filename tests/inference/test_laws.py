"""Laws that hold whatever the options. Each seed draws a trial and an analysis at random."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mpdesign as mp

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
SEEDS = range(16)
SHAPES = [(1, 1), (2, 1), (1, 3), (2, 2), (1, 1, 1), (2, 1, 1), (9, 6)]


def draw(seed, shapes=SHAPES, without=()):
    """Return a trial as one table, an estimator's options, and the columns that `fit` is given."""
    rng = np.random.default_rng(seed)

    def choose(*options):
        return options[rng.integers(len(options))]

    shape = choose(*shapes)
    size = sum(shape)
    n_strata = 2 * (60 // size)
    arms = np.tile(np.repeat(range(len(shape)), shape), (n_strata, 1))
    optional = ["clusters", "covariates", "sample_weight", "groups"]
    given = [name for name in optional if rng.random() < 0.35 and name not in without]
    units = np.repeat(range(arms.size), rng.integers(1, 4, arms.size) if "clusters" in given else 1)
    D, strata, x = rng.permuted(arms, axis=1).ravel()[units], units // size, rng.random(len(units))
    y = np.exp(x + strata / n_strata + 0.3 * D * x + rng.normal(0, 0.4, len(units)))
    columns = {
        "y": y,
        "event": 1.0 * (y > np.quantile(y, choose(0.1, 0.5, 0.9))),
        "D": D,
        "strata": strata,
        "clusters": units,
        "covariates": x,
        "sample_weight": rng.uniform(1, 2, len(units)),
        "groups": strata >= n_strata // 2,
    }
    options = {
        "variance": choose("auto", "auto", "difference", "paired", "two_sample"),
        "scale": choose("difference", "difference", "ratio", "lift"),
        "alternative": choose("two-sided", "two-sided", "greater", "less"),
        "cluster_weights": choose("size", "equal"),
        "use_t": choose(True, True, False),
    }
    table = pd.DataFrame(columns).rename("S{}".format)
    return SimpleNamespace(table=table, options=options, given=given, rng=rng, size=size)


def fit(trial, table=None, *, by=None, **options):
    table = trial.table if table is None else table
    given = {name: table[name] for name in trial.given}
    estimator = mp.ATEEstimator(**trial.options | options)
    return estimator.fit(table[["y", "event"]], table.D, table.strata, by=by, **given)


def figures(summary):
    return summary[["estimate", "se", "df", "ci_low", "ci_high", "pvalue"]].to_numpy()


@pytest.mark.parametrize("seed", SEEDS)
def test_deleted_rows_and_rows_of_nan_agree(seed):
    # A deleted row takes its weight and its cluster's size along, which NaN would keep.
    trial = draw(seed, SHAPES[:-1], without=["clusters", "sample_weight"])
    table, rng = trial.table, trial.rng
    hit = rng.choice(table.strata.max() + 1, 12, replace=False)
    lost = table.index[hit * trial.size + rng.integers(trial.size, size=12)]
    # Only a stratum that lacks an arm shows that rows were deleted.
    lost = lost.union(
        table.index[(table.strata == np.setdiff1d(table.strata, hit)[0]) & (table.D == 1)]
    )
    blanked = table.copy()
    blanked.loc[lost, ["y", "event"]] = np.nan
    deleted = fit(trial, table.drop(lost), incomplete_strata="lost")
    assert_allclose(figures(deleted.summary()), figures(fit(trial, blanked).summary()), rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_subgroup_of_whole_strata_is_those_rows_alone(seed):
    trial = draw(seed)
    table = trial.table
    table.loc[trial.rng.random(len(table)) < 0.05, "y"] = np.nan
    inside = table.strata % 4 < 2
    subgroup = fit(trial, by=inside).summary().query("subgroup")
    assert_allclose(figures(subgroup), figures(fit(trial, table[inside]).summary()), rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_contrasts_add_up_or_the_table_says_why_not(seed):
    trial = draw(seed, [(1, 1, 1), (2, 1, 1), (5, 4, 3)])
    fitted = fit(trial, contrasts="all")
    ate, se = fitted.ate_.unstack() + (trial.options["scale"] == "lift"), fitted.se_.unstack()
    if trial.options["scale"] != "difference":
        ate, se = np.log(ate), se / ate
    gap = ((ate["2 - 0"] - ate["1 - 0"] - ate["2 - 1"]).abs() / se["2 - 1"]).max()
    for shown in (fitted, mp.format_table(fitted)):
        is_told = "do not add up" in " ".join(str(shown).split())
        if "covariates" in trial.given:
            assert is_told or gap < 0.005
        else:
            assert gap < 1e-9
            assert not is_told


@pytest.mark.parametrize("seed", range(40))
def test_a_test_and_its_interval_agree(seed):
    trial = draw(seed)
    null = (trial.options["scale"] == "ratio") + trial.rng.choice([0, 0, -0.1, 0.15])
    fitted = fit(trial, null=null)
    for label, pvalue in fitted.pvalue_.items():
        if 1e-10 < pvalue < 0.5:
            # At the level of the p-value, the interval just reaches the null.
            ends = np.array([end[label] for end in fitted.conf_int(pvalue)])
            assert np.abs(ends - null).min() < 1e-6
    summary = fitted.summary().dropna(subset="se")
    is_inside = (summary.ci_low <= null) & (null <= summary.ci_high)
    assert (is_inside == (summary.pvalue >= 0.05)).all()
    assert (summary.pvalue <= summary.pvalue_stepdown + 1e-12).all()
    assert (summary.pvalue_stepdown <= summary.pvalue_holm + 1e-12).all()


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_nothing_is_counted_twice(seed):
    trial = draw(seed, without=["sample_weight"])
    trial.options["scale"] = "difference"
    table = trial.table
    first, second = table[~table.groups], table[table.groups]
    halves = mp.pool([fit(trial, first), fit(trial, second)])
    later = second.assign(y=second.y + 1, event=1 - second.event)
    for again in (later, second.reset_index(drop=True), table.sample(frac=1, random_state=0)):
        with pytest.raises(ValueError, match="share units") as refused:
            mp.pool([pickle.loads(pickle.dumps(halves)), fit(trial, again)])
        assert refused.value.args[0].kind == "shared_units"
