import numpy as np
import pandas as pd
import pytest

import mpdesign as mp


@pytest.fixture(scope="session")
def population():
    """Y = 2 x + z + noise, all standard normal, with no effect."""
    x, z, noise = np.random.default_rng(0).normal(size=(3, 4000))
    return mp.Population.from_untreated(pd.DataFrame({"x": x, "z": z}), 2 * x + z + noise)


@pytest.fixture(scope="session")
def villages():
    """Sixty villages of 3 to 5 people in two regions, whose effect grows with their size."""
    rng = np.random.default_rng(1)
    sizes = rng.integers(3, 6, size=60)
    village = rng.permutation(np.repeat(np.arange(60), sizes))
    x = rng.normal(size=60)[village] + 0.3 * rng.normal(size=len(village))
    X = pd.DataFrame({"x": x, "village": [f"v{k}" for k in village], "region": village % 2})
    y = 2 * x + rng.normal(size=len(x))
    return mp.Population(X, y, y + sizes[village], clusters="village", groups="region")


@pytest.fixture
def spy():
    """Make a subclass of a design that records what it is fitted to and what it assigns."""

    def make(kind):
        class Spy(kind):
            fitted, assigned = [], []

            def fit(self, X, y=None, treatment=None):
                self.fitted.append((X, y))
                return super().fit(X, y, treatment)

            def assign(self, X, **keywords):
                assignment = super().assign(X, **keywords)
                self.assigned.append((X, assignment))
                return assignment

        return Spy

    return make
