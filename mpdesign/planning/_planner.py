"""The simulations behind power, the detectable effect and the sample size.

Adding a constant to every treated outcome adds it to the estimate and leaves the standard error
as it was, so the draws for one effect serve for all.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from .._utils._distribution import critical_value
from .._utils._messages import Either, Message, Option, count, refusal
from .._validation._parameters import check_count, check_share
from ._candidate import Candidate, Hypothesis, unpack
from ._population import Population, check_population
from ._simulation import ImpossibleStudyError, Repeats, RunOptions, Simulation

# A study that takes every unit has the same strata in each repeat, and its figures carry the luck
# of that one stratification. Extrapolation starts from this share, at which the strata vary.
_SHARE_TO_EXTRAPOLATE_FROM = 0.8
# Copies never run out, but time does.
_MOST_COPIES = 20_000
# Draws are rescaled to another sample size only within this factor.
_NEAR = 1.15
# Above this share of values that are not zero, an outcome is taken to be an ordinary amount.
_MOSTLY_NONZERO = 0.7
# With fewer events expected than this, some studies see none.
_FEW_EVENTS = 5
_FIRST_GUESS = 100
_MOST_DOUBLINGS = 60


@dataclass(frozen=True, eq=False)
class SimulatedCurve:
    """The share of repeats that reject, rescaled to a nearby size. None failed or blank does."""

    draws: Repeats
    test: Hypothesis

    def __call__(self, effect: float, n_units: int) -> float:
        """Return the power."""
        draws, growth = self.draws, n_units / self.draws.n_units
        departures = draws.errors + (effect - self.test.null) * math.sqrt(growth)
        rejects = self.test.rejects(departures, draws.se, _grown(draws.df, growth))
        return float(np.mean(rejects & ~draws.blank))

    def fewest_units(self, effect: float, power: float, above: int, block: int) -> int | None:
        """Return the fewest units in whole blocks, more than `above`, that have this power."""
        n_blocks = _first(lambda k: self(effect, k * block) >= power, above // block + 1)
        return n_blocks and n_blocks * block


class LimitingCurve(SimulatedCurve):
    """The noncentral t, with n times each variance held at its value in the draws."""

    def __call__(self, effect: float, n_units: int) -> float:
        """Return the power."""
        draws, growth = self.draws, n_units / self.draws.n_units
        spread = math.sqrt(np.nanmean(draws.errors**2))
        if not spread or draws.blank.all():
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


class Planner:
    """One design and its test on one population, simulated at whatever sizes are asked about."""

    def __init__(
        self,
        design: Any,
        population: Population,
        estimator: Any,
        covariates: Any,
        settings: RunOptions,
    ) -> None:
        check_population(population)
        design, *packed = unpack(design, "design")
        given = [estimator, covariates]
        if any(a is not None and b is not None for a, b in zip(packed, given, strict=True)):
            raise ValueError(
                "The estimator or its covariates are given twice: in an Experiment or a tuple, "
                "and by keyword. Give them once."
            )
        entry = design, *(b if a is None else a for a, b in zip(packed, given, strict=True))
        self._entry, self._settings = entry, settings
        self.candidate = Candidate.of("the design", entry, population)
        self.simulation = simulation = Simulation([self.candidate], population, settings)
        self.noun, self.most = population._noun, simulation.n_distinct
        if simulation.replace:
            self.most = max(population.n_units, _MOST_COPIES)
        self._take_up = population._summary.take_up if population._summary else 1.0
        if population._summary:
            self.most = min(self.most, population._summary.most_simulated)
        if self.most < simulation.fewest:
            raise refusal(
                f"A study needs at least {count(simulation.fewest, self.noun)}, but "
                f"{simulation.describe_supply()}. Use more data, or a smaller ",
                Option("pilot_size", bare=True),
                ".",
            )
        self._draws: dict[tuple[int, int], Repeats] = {}

    def for_effect(self, effect: float) -> "Planner":
        """Return the planner whose draws serve this effect: this one, if a shift will do."""
        population = self.simulation.population._with_effect(effect)
        if population is self.simulation.population:
            return self
        settings = self._settings._replace(random_state=self.simulation.seed)
        return Planner(self._entry, population, None, None, settings)

    def check_size(self, n_units: Any) -> int:
        """Return a sample size at which the test exists."""
        return check_count(n_units, "n_units", self.simulation.fewest)

    def check_power(self, power: Any) -> float:
        """Return a power that exceeds the test's level."""
        return check_share(power, "power", self.candidate.test.alpha)

    def curve(self, n_units: int, n_repeats: int | None = None) -> SimulatedCurve:
        """Simulate this many units or, if there are not so many, enough to extrapolate from."""
        kind, block = SimulatedCurve, self.candidate.block
        if n_units > self.most:
            n_units = int(_SHARE_TO_EXTRAPOLATE_FROM * self.most) // block * block
            kind, n_units = LimitingCurve, max(n_units, self.simulation.fewest)
        key = n_units, n_repeats or self.simulation.n_repeats
        if key not in self._draws:
            draws, share = self.simulation.run(*key), self._take_up
            # The effect on those who take the treatment is the arms' difference over their share.
            self._draws[key] = replace(draws, errors=draws.errors / share, se=draws.se / share)
        return kind(self._draws[key], self.candidate.test)

    def first_effect(self, n_units: int) -> float:
        """Return an effect to search from: none, unless studies would then often see no event."""
        summary, side = self.simulation.population._summary, self.candidate.test.sides[0]
        if summary is None or summary.rate is None:
            return 0.0
        n_rows = n_units * summary.cluster_size * (1 - summary.attrition)
        rate = summary.rate if side > 0 else 1 - summary.rate
        return (
            side * min(4 * _FEW_EVENTS / (n_rows * self._take_up), (1 - rate) / 2)
            if rate * n_rows < _FEW_EVENTS
            else 0.0
        )

    def detectable_effect(self, curve: SimulatedCurve, n_units: int, power: float) -> float:
        """Return the effect nearest the null that has this power."""
        population, test = self.simulation.population, self.candidate.test
        step = test.sides[0] * 1e-12 * float(np.nanstd(population.y0) + np.nanstd(population.y1))
        steps = _first(lambda k: curve(test.null + k * step, n_units) >= power, 1)
        if steps is None:
            raise self._unreachable(curve.draws, power)
        return test.null + steps * step

    def sample_size(self, effect: float, power: float) -> tuple[int, SimulatedCurve]:
        """Find the fewest whole blocks with this power: roughly at first, then with all repeats."""
        block, n_repeats = self.candidate.block, self.simulation.n_repeats
        n_units = max(min(_FIRST_GUESS, self.most) // block * block, self.simulation.fewest)
        for repeats in (min(n_repeats, max(100, n_repeats // 10)), n_repeats):
            n_units, curve = self._search(effect, power, n_units, repeats)
        return n_units, curve

    def _search(
        self, effect: float, power: float, n_units: int, n_repeats: int
    ) -> tuple[int, SimulatedCurve]:
        """Simulate, rescale to a better size, and stop once the two are near.

        The answer stays above `low`, which fell short, and at most `high`, which sufficed.
        """
        block = self.candidate.block
        low, high = self.simulation.fewest - 1, math.inf
        while True:
            try:
                curve = self.curve(n_units, n_repeats)
            except ImpossibleStudyError:
                if not self._draws:
                    raise
                # Another size worked, so this one is too small for the analysis.
                low, n_units = n_units, int(min(2 * n_units, high))
                if n_units == low or low > self.most:
                    raise
                continue
            needed = curve.fewest_units(effect, power, low, block)
            is_limit = isinstance(curve, LimitingCurve)
            if needed is None and is_limit:
                raise self._unreachable(curve.draws, power)
            # Where too many repeats fail, only a larger study can help.
            needed = int(min(needed or 2 * n_units, high))
            if is_limit or 1 / _NEAR <= needed / n_units <= _NEAR:
                return needed, curve
            low, high = (n_units, high) if needed > n_units else (low, n_units)
            n_units = needed

    def _unreachable(self, draws: Repeats, power: float) -> ValueError:
        reasons = [*_say_blank(draws), *draws.notices, "The effect is too near the null."]
        return refusal(f"A power of {power:g} cannot be reached. ", reasons[0])

    def notices(self, curve: SimulatedCurve, n_units: int, effect: float) -> Iterator[Message]:
        """Yield the notices that bear on an answer for this size and effect."""
        if not isinstance(curve, LimitingCurve) or curve.draws.blank.all():
            yield from _say_blank(curve.draws)
        yield from curve.draws.notices
        if n_units > self.most:
            supply = self.simulation.describe_supply()
            why = "is too large to simulate"
            if not self.simulation.replace and not self.simulation.population._summary:
                why = f"needs more distinct {self.noun}s than there are: {supply}"
            yield Message(
                f"A study of {count(n_units, self.noun)} {why}. The answer is extrapolated from "
                f"the limiting variance, as estimated on studies of {curve.draws.n_units:,}. A "
                "larger study finds closer partners, so it may do somewhat better.",
                kind="extrapolated",
            )
        if not self.simulation.population._summary:
            yield from _doubt_shift(self.simulation.population, effect)


def _say_blank(draws: Repeats) -> Iterator[Message]:
    if draws.blank.mean() > 0.01:
        yield Message(
            f"{draws.blank.mean():.0%} of the simulated studies of {draws.n_units:,} saw no event, "
            "or no other noise in the outcome. They count as detecting nothing. An outcome so "
            "rare needs a larger study.",
            kind="no_events",
        )


def _first(suffices: Callable[[int], bool], start: int) -> int | None:
    """Return the first whole number from `start` that suffices, by doubling and then bisection."""
    low, high = start - 1, start
    while not suffices(high):
        low, high = high, 2 * high
        if high > 2**_MOST_DOUBLINGS:
            return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def _doubt_shift(population: Population, effect: float) -> Iterator[Message]:
    """Warn if a real effect would change the variance, which a constant shift does not.

    On a rate, or on spending that is mostly zero, an effect changes how many are not zero.
    """
    y0, y1 = (y[~np.isnan(y)] for y in (population.y0, population.y1))
    is_rate, nonzero = np.isin(y0, (0, 1)).all(), np.mean(y0 != 0)
    if not is_rate and (nonzero > _MOSTLY_NONZERO or y0.min() < 0 or not nonzero):
        return
    typical = np.array([1.0]) if is_rate else y0[y0 != 0]
    share = nonzero + effect / typical.mean()
    treated = max(share * np.mean(typical**2) - (y0.mean() + effect) ** 2, 0)
    if 0 <= share <= 1 and abs(treated - y1.var()) <= 0.1 * (y0.var() + y1.var()):
        return
    if is_rate:
        cause = f"is 0 or 1, and an effect of {effect:.3g} takes its rate"
        remedy = Either(
            f"plan on Population.from_summary(rate={nonzero:.3g}), or on Population(X, y0, y1) "
            "with 0 or 1 in y1 at the rate that you expect",
            f"plan without the file, from --rate {nonzero:.3g}",
        )
    else:
        cause = f"is often 0, and an effect of {effect:.3g} may take the share that is not"
        remedy = Either(
            "build Population(X, y0, y1) with as many zeros in y1 as you expect",
            "plan on data with as many zeros as you expect in the two arms together",
        )
    yield Message(
        f"The outcome {cause} from {nonzero:.3g} to {share:.3g}. That changes its variance, "
        "but effects are simulated as constant shifts, which do not. For an accurate answer, ",
        remedy,
        ".",
        kind="shift_misstates_variance",
    )
