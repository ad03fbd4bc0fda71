"""Work that outcomes and contrasts share is done once, and changes no result."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mpdesign as mp
from mpdesign._utils._algebra import column_order
from mpdesign.assignment import DrawRule
from mpdesign.inference.adjustment._slopes import Slopes

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.lognormal(size=(240, 4))).add_prefix("x")
    design = mp.BaselineDesign("x0", draw="balanced", arms=["control", "a", "b"])
    Y = pd.DataFrame(X.to_numpy() @ rng.normal(size=(4, 5)) + rng.normal(size=(240, 5)))
    Y = Y.add_prefix("y")
    Y.loc[:19, ["y2", "y3"]] = np.nan
    Y.loc[20:39, "y4"] = np.nan  # as many lost, and other rows
    return X, Y, design.fit_assign(X, random_state=0)


def count_calls(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(arguments)
        return method(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


@pytest.mark.parametrize("name", ["covariates", "by", "denominator", "sample_weight"])
def test_outcomes_fitted_together_agree_with_each_alone(trial, name):
    X, Y, assignment = trial
    given = {name: X.x1 > 1 if name == "by" else np.sqrt(X.x1)}
    together = mp.ATEEstimator().fit(Y, assignment, **given).summary()
    alone = pd.concat([mp.ATEEstimator().fit(Y[y], assignment, **given).summary() for y in Y])
    columns = ["estimate", "se", "df", "n_treated", "sd_control"]
    assert_allclose(together[columns].to_numpy(float), alone[columns].to_numpy(float), rtol=1e-10)
    assert together["outcome"].tolist() == alone["outcome"].tolist()


def test_slopes_are_fitted_once_for_outcomes_with_the_same_rows(trial, monkeypatch):
    _, Y, assignment = trial
    calls = count_calls(monkeypatch, Slopes, "__init__")
    mp.ATEEstimator().fit(Y, assignment)
    assert len(calls) == 3 * 2  # sets of rows, and contrasts


def test_one_set_of_redraws_serves_every_arm(trial, monkeypatch):
    _, Y, assignment = trial
    calls = count_calls(monkeypatch, DrawRule, "redraws")
    test = mp.randomization_test(Y[["y0", "y2"]], assignment, n_draws=19, random_state=0)
    assert sum(n_draws for _, _, n_draws, _ in calls) == 19
    assert test.null_distribution.shape == (19, 4)


@pytest.mark.parametrize(
    "settings",
    [{"prefer": "processes"}, {"backend": "multiprocessing"}, {"backend": "loky", "n_jobs": 2}],
)
def test_joblib_settings_change_no_test(trial, settings):
    _, Y, assignment = trial
    expected = mp.randomization_test(Y.y0, assignment, n_draws=19, random_state=0)
    with joblib.parallel_config(**settings):
        found = mp.randomization_test(Y.y0, assignment, n_draws=19, random_state=0, n_jobs=2)
    assert found.null_distribution.equals(expected.null_distribution)


def test_columns_are_in_the_order_of_all_their_sorted_values():
    rng = np.random.default_rng(0)
    for lowest in rng.integers(-3, 4, size=(50, 3)):
        matrix = np.vstack([rng.uniform(4, 5, size=(5, 3)), lowest])
        keys = [np.sort(column).astype(">f8").tobytes() for column in matrix.T]
        assert column_order(matrix) == sorted(range(3), key=keys.__getitem__)
