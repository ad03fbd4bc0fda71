"""The studentised estimate in each draw, as a function of the effect that is tested."""

import math
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..._utils._messages import notify
from ...measures._measure import NoEstimateError
from ..adjustment._adjustment import Adjustment
from ..adjustment._regression import FixedEffects, Regression, orthonormalise
from ..adjustment._slopes import df_share, directions, given_rows, regressors
from ..estimation._contrast import Contrast
from ..estimation._layout import Layout
from ..estimation._rarity import is_too_rare
from ..estimation._variance import Formula
from ..results._effect import Effect
from ..trial._neighbours import Neighbours
from ._reference_set import Draws

# Numbers that are worked on at once: enough to vectorise, and few enough to stay in the cache.
_IN_CACHE = 2**17


def as_extreme(values: np.ndarray, observed: float | np.ndarray, alternative: str) -> np.ndarray:
    """Mark the statistics that are as extreme as the observed one. Rounding breaks no tie."""
    beyond = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    return beyond(values) >= beyond(observed) * (1 - np.copysign(1e-8, beyond(observed)))


class _Studentiser(Formula):
    """The variance formula, except that a leftover stratum borrows its nearest neighbour's noise.

    The draws themselves show the test what an outlier there can do, and seeded p-values rest on
    this choice.
    """

    def _weigh_noise(self, on_noise: np.ndarray) -> None:
        groups = self.layout.groups
        leftover = Neighbours(self.layout.counts, self.layout.sizes, groups).leftover
        borrowers, lenders = np.flatnonzero(leftover), np.flatnonzero(~leftover)
        place = np.searchsorted(lenders, borrowers)
        sides = lenders[np.clip([place - 1, place], 0, len(lenders) - 1)]
        distance = np.abs(sides - borrowers) + len(leftover) * (groups[sides] != groups[borrowers])
        source, scale = np.arange(len(leftover)), self._scales.sum(axis=0)
        source[leftover] = np.where(distance[0] <= distance[1], *sides)
        super()._weigh_noise(np.bincount(source, on_noise * scale, len(leftover)) / scale)


class Refit:
    """The estimator of one outcome and contrast, made ready to run on batches of draws.

    Under an effect of `null`, outcomes without treatment are Y - null * D. Each draw's estimate
    is linear in `null` and the parts of its variance are quadratic, so three values of `null`
    give them for all, and an interval needs no further draws.

    `moved` holds the units that a draw may put in the contrast's arms: its own, and then any of
    other arms. `y` has shape (n_rows,).
    """

    def __init__(
        self, contrast: Contrast, moved: Contrast, y: np.ndarray, variance: str, null: float
    ) -> None:
        self.contrast, self.moved, layout = contrast, moved, contrast.layout
        self._variance = contrast.formula(variance, "population").name
        self._in(layout)
        self._covariates, self._unweighted = regressors(contrast, moved), None
        if moved.rows.weights is not None and len(balanced := directions(contrast)):
            # Sampling weights stay out of the directions: the draw balanced the unweighted means.
            given, balanced = given_rows(contrast), balanced[:, moved.positions]
            given = orthonormalise(moved.means(given))[0] if len(given) else balanced[:0]
            self._covariates = np.vstack([given, balanced])
            self._unweighted = len(given), moved.drawn_weights()
        outcome, as_drawn = moved.means(y[None]), np.arange(layout.n_units)
        parts, working, regression = self._estimate(outcome, as_drawn)
        if regression is not None:
            df_share(regression, contrast)  # refuses covariates that allow no estimate
        values = layout.linearise(outcome[:, as_drawn], contrast.weights)[0]
        self.is_rare = is_too_rare(layout, values, working[0]) or not np.ptp(values)
        self.estimate, self.magnitude = float(parts[0, 0]), float(np.abs(outcome).max())
        se = math.sqrt(_total_variance(parts[1:])[0])
        if contrast.units.is_balanced and contrast.has_standard_error:
            self._check_large_units(y, se)
        self.step = max(abs(self.estimate - null), se, 1e-6 * self.magnitude) or 1.0
        nulls = self.estimate + self.step * np.array([[-1], [0], [1]])
        self._untreated = outcome - nulls * moved.layout.treated

    def _in(self, layout: Layout) -> "Refit":
        """Make ready all that follows from the strata's counts."""
        self.formula = _Studentiser(layout, self._variance, "population")
        self._fixed = FixedEffects(layout, pooled=self.contrast.units.is_balanced)
        return self

    def hold(self, effects: np.ndarray) -> None:
        """Take these effects, one for each of the trial's arms, from the units of other arms."""
        others = slice(self.contrast.layout.n_units, None)
        self._untreated[:, others] -= effects[self.moved.units.arms[self.moved.positions[others]]]

    def __call__(self, draws: Draws) -> list[np.ndarray]:
        """Return `_estimate`'s parts, of shape (5, n_draws, 3), for a few draws at a time."""
        if isinstance(draws, list):
            return [part for alike, layout in draws for part in copy(self)._in(layout)(alike)]
        n_rows = 3 + (0 if self._covariates is None else len(self._covariates))
        size = max(_IN_CACHE // (n_rows * draws.shape[1]), 1)
        starts = range(0, len(draws), size)
        return [self._estimate(self._untreated, draws[i : i + size])[0] for i in starts]

    def test(self, effect: Effect, parts: list[np.ndarray], exact: bool) -> "EffectTest":
        """Return the test of an effect, from what the calls gave: the observed draw's first."""
        low, middle, high = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
        polynomials = np.array([middle, (high - low) / 2, (high + low) / 2 - middle])
        polynomials[2, 0] = 0
        # Far from the estimate, a coefficient that is only rounding would grow and break ties.
        polynomials[1:] *= np.abs(polynomials[1:]) > 1e-11 * np.abs(middle)
        effect = replace(effect, estimate=self.estimate, variance=self.formula.name)
        rare = str(self.contrast.about) if self.is_rare else None
        return EffectTest(effect, polynomials, exact, self.step, self.magnitude, rare)

    def _estimate(
        self, outcomes: np.ndarray, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Regression | None]:
        """Return the estimates above the four parts of their variance, and what they came from."""
        layout = self.formula.layout

        def move(rows: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
            weights = None if weights is None else weights.take(draws)
            if draws.min() < 0:
                weights = (draws >= 0) * (1.0 if weights is None else weights)
            moved = rows.take(draws, axis=1).swapaxes(0, -2)
            return layout.linearise(moved, layout.relative_weights(weights))

        working, regression = move(outcomes, self.moved.raw_weights), None
        hc2 = plain_hc2 = np.zeros(working.shape[:-1])
        if self._covariates is not None:
            covariates = move(self._covariates, self.moved.raw_weights)
            if self._unweighted is not None:
                first, sizes = self._unweighted
                covariates[..., first:, :] = move(self._covariates[first:], sizes)
            regression = Regression(self._fixed, covariates)
            slopes, hc2, plain_hc2 = regression.fit(working)
            working -= slopes @ covariates
        parts = [working @ layout.coefficients, *self.formula(working), hc2, plain_hc2]
        return np.array(parts), working, regression

    def _check_large_units(self, y: np.ndarray, se: float) -> None:
        """Say so if the estimator, which lets large units have large effects, finds another."""
        with suppress(NoEstimateError):
            contrast, formula = self.contrast, self.contrast.formula(self._variance, "population")
            found = Adjustment(contrast, formula, "linear", contrast.working(y[None])).estimates()
            if abs(found[0].value - self.estimate) > se > 1e-9 * abs(self.estimate):
                notify(
                    "The randomization test's estimate is over a standard error from the "
                    "estimator's for ",
                    contrast.about,
                    ". Its p-value holds, but its estimate and interval take the effect to be the "
                    "same for everyone, large units included. Report the estimator's.",
                    kind="large_units",
                )


def _total_variance(parts: np.ndarray) -> np.ndarray:
    """Add up the parts of a variance, each of which is a quadratic form in the outcomes.

    This allows for the slopes more roughly than the estimator does, and far more quickly. The
    test's level does not rest on it, since every draw is treated alike.
    """
    within, between, hc2, plain_hc2 = parts
    return within * np.divide(hc2, plain_hc2, out=np.ones_like(hc2), where=plain_hc2 > 0) + between


@dataclass(frozen=True)
class EffectTest:
    """The test of one effect, against any constant. It keeps nothing about any one unit."""

    effect: Effect  # with its estimate, and no standard error
    # Each draw's estimate and parts of its variance, as quadratics in the `step`s from the estimate
    # to the null: shape (3, 5, n_draws), the observed draw first. None if the data allowed no test.
    draws: np.ndarray | None = None
    exact: bool = False  # whether the draws are all that exist
    step: float = 1.0
    magnitude: float = 0.0  # of the outcomes
    rare: str | None = None  # if the outcome is rare, what a notice calls this effect

    def statistics(self, null: float) -> np.ndarray:
        """Return each draw's statistic if the effect is `null` for everyone."""
        if self.draws is None:
            return np.full(1, math.nan)
        steps = (null - self.effect.estimate) / self.step
        constant, linear, square = self.draws
        values = constant + steps * (linear + steps * square)
        estimates, variances = values[0], _total_variance(np.maximum(values[1:], 0))
        # What is zero but for rounding must be zero, or ties would be broken by chance.
        scale = np.mean(estimates**2 + variances)
        estimates[np.abs(estimates) <= 1e-9 * math.sqrt(scale) + 1e-13 * self.magnitude] = 0
        variances[variances <= 1e-12 * scale] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(estimates == 0, 0, estimates / np.sqrt(variances))

    def distribution(self, null: float) -> np.ndarray:
        """Return the statistic in each draw. Only an enumeration holds the observed one."""
        return self.statistics(null)[0 if self.exact else 1 :]

    def pvalue(self, null: float, alternative: str) -> float:
        """Return the share of draws at least as extreme as the observed one, which is counted."""
        t = self.statistics(null)
        return math.nan if self.draws is None else float(as_extreme(t, t[0], alternative).mean())

    def bound(self, alpha: float, alternative: str, side: int) -> float:
        """Return the least (side -1) or the greatest (1) effect that the test does not reject."""
        if self.draws is None:
            return math.nan
        if alternative == ("less" if side < 0 else "greater"):
            return side * math.inf

        def accepts(null: float) -> bool:
            return self.pvalue(null, alternative) > alpha

        # The p-value need not fall steadily, so search from the outside in. A one-sided test can
        # reject the estimate itself, so go on beyond it.
        reach = side * self.step * 2.0 ** np.arange(16, -8, -0.5)
        grid = self.effect.estimate + np.concatenate([reach, [0], -reach[::-1]])
        first = next((i for i, null in enumerate(grid) if accepts(null)), None)
        if not first:
            return side * math.inf if first == 0 else -side * math.inf
        outer, inner = grid[first - 1], grid[first]
        for _ in range(40):
            middle = (outer + inner) / 2
            outer, inner = (outer, middle) if accepts(middle) else (middle, inner)
        return float(inner)
