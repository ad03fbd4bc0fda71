import numpy as np
import pytest


@pytest.fixture
def twelve_pairs():
    """Outcomes, treatment and strata that follow from a formula, with known standard errors."""
    i = np.arange(1, 25)
    strata = (i - 1) // 2 + 1
    D = ((i - 1) % 2 + strata**2 // 3) % 2
    x = i / 24
    Y = 2 * x + (7 * i % 11) / 10 + ((5 * i**2 + 3 * i) % 13 - 6) / 10 + D * (1 + x)
    return Y, D, strata


@pytest.fixture(scope="session")
def experiment():
    """Draw a trial sorted on X[:, 0], from each stratum's counts by arm, the control first."""

    def draw(shapes, seed=0):
        rng = np.random.default_rng(seed)
        D = np.concatenate([rng.permutation(np.repeat(range(len(s)), s)) for s in shapes])
        strata = np.repeat(range(len(shapes)), [sum(shape) for shape in shapes])
        X = rng.normal(size=(len(D), 3))
        X[:, 0].sort()
        Y = X @ [1, 0.8, -0.5] + D * (1 + 0.5 * X[:, 0] + 0.5 * X[:, 1]) + rng.normal(size=len(D))
        return Y, D, strata, X

    return draw
