import numpy as np
import pandas as pd
import pytest

import mpdesign as mp

DESIGNS = {
    "baseline": lambda **options: mp.BaselineDesign("a", **options),
    "mahalanobis": mp.MahalanobisDesign,
    "stratified": mp.StratifiedDesign,
    "index": mp.IndexDesign,
    "penalized": mp.PenalizedDesign,
    "bayesian": mp.BayesianDesign,
}


@pytest.fixture(params=DESIGNS)
def make_design(request):
    """Each of the six designs in turn. BaselineDesign sorts on the column "a"."""
    return DESIGNS[request.param]


@pytest.fixture(params=[mp.IndexDesign, mp.PenalizedDesign, mp.BayesianDesign])
def pilot_design(request):
    return request.param


@pytest.fixture
def pilot():
    """Covariates, outcome and treatment of 60 units, with slopes that differ by arm."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 3)) * [1, 5, 0.2] + [0, 40, 1], columns=list("abc"))
    treatment = (np.arange(60) % 5 < 2).astype(int)
    return X, 2 * X.a + treatment * (3 + 0.3 * X.b) + rng.normal(size=60), treatment


@pytest.fixture
def main():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(48, 3)) * [1, 5, 0.2] + [0, 40, 1]
    return pd.DataFrame(values, index=[f"S{k}" for k in range(48)], columns=list("abc"))


@pytest.fixture(scope="session")
def partition():
    """Turn labels into the set of sets of members, which no renumbering changes."""

    def of(strata, members=None):
        strata = pd.Series(strata)
        members = pd.Series(strata.index if members is None else list(members))
        return {frozenset(block) for _, block in members.groupby(strata.to_numpy())}

    return of
