"""Power at any effect, and at other sample sizes, from one set of draws.

Adding a constant to every treated outcome adds it to the estimate and leaves the standard error
as it was, so the draws for one effect serve for all. Here an effect is measured from the null.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ._simulation import Draws


def critical_value(df: Any, alpha: float) -> np.ndarray:
    """Return the two-sided critical value of Student's t, or of the normal for infinite `df`."""
    finite = np.isfinite(df)
    return -np.where(
        finite, special.stdtrit(np.where(finite, df, 1), alpha / 2), special.ndtri(alpha / 2)
    )


@dataclass(frozen=True, eq=False)
class SimulatedCurve:
    """The share of repeats that reject, rescaled to a nearby sample size. A failure does not."""

    draws: Draws
    alpha: float

    def __call__(self, effect: float, n_units: int) -> float:
        """Return the power."""
        draws, growth = self.draws, n_units / self.draws.n_units
        margins = critical_value(_grown(draws.df, growth), self.alpha) * draws.se
        return float(np.mean(np.abs(draws.errors + effect * math.sqrt(growth)) > margins))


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
        bound = critical_value(df, self.alpha) * math.sqrt(np.nanmean(draws.se**2)) / spread
        shift = abs(effect) * math.sqrt(growth) / spread
        # Average the normal power over the quantiles of the standard error. This is the
        # noncentral t, whose routines in SciPy fail far out in the tails.
        levels = (np.arange(500) + 0.5) / 500
        bounds = bound * (np.sqrt(stats.chi2.ppf(levels, df) / df) if df < 1e6 else 1)
        power = np.mean(special.ndtr(shift - bounds) + special.ndtr(-shift - bounds))
        return float(power * np.mean(~np.isnan(draws.errors)))


def _grown(df: np.ndarray, growth: float) -> np.ndarray:
    return np.maximum((df + 1) * growth - 1, 1)
