"""Power at any effect, and at other sample sizes, from one set of draws.

Adding a constant to every treated outcome adds it to the estimate and leaves the standard error
as it was, so the draws for one effect serve for all.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .._utils._distribution import critical_value
from ._candidate import Hypothesis
from ._simulation import Repeats


@dataclass(frozen=True, eq=False)
class SimulatedCurve:
    """The share of repeats that reject, rescaled to a nearby sample size. A failure does not."""

    draws: Repeats
    test: Hypothesis

    def __call__(self, effect: float, n_units: int) -> float:
        """Return the power."""
        draws, growth = self.draws, n_units / self.draws.n_units
        departures = draws.errors + (effect - self.test.null) * math.sqrt(growth)
        return float(self.test.rejects(departures, draws.se, _grown(draws.df, growth)).mean())


class LimitingCurve(SimulatedCurve):
    """The noncentral t, with n times each variance held at its value in the draws."""

    def __call__(self, effect: float, n_units: int) -> float:
        """Return the power."""
        draws, growth = self.draws, n_units / self.draws.n_units
        spread = math.sqrt(np.nanmean(draws.errors**2))
        if not spread:
            return super().__call__(effect, n_units)
        df = float(_grown(np.nanmedian(draws.df), growth))
        # The test divides by the standard error, which may be larger than the true spread.
        critical = critical_value(df, self.test.alpha, self.test.alternative)
        bound = critical * math.sqrt(np.nanmean(draws.se**2)) / spread
        shift = (effect - self.test.null) * math.sqrt(growth) / spread
        # Average the normal power over the quantiles of the standard error. This is the
        # noncentral t, whose routines in SciPy fail far out in the tails.
        levels = (np.arange(500) + 0.5) / 500
        bounds = bound * (np.sqrt(stats.chi2.ppf(levels, df) / df) if df < 1e6 else 1)
        power = sum(special.ndtr(side * shift - bounds).mean() for side in self.test.sides)
        return float(power * np.mean(~np.isnan(draws.errors)))


def _grown(df: np.ndarray, growth: float) -> np.ndarray:
    return np.maximum((df + 1) * growth - 1, 1)
