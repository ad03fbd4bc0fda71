"""Power, the minimum detectable effect and the sample size, by simulating the real test.

Adding a constant to every treated outcome adds it to the estimate and leaves the standard error
as it was, so the draws for one effect serve for all.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import special, stats
from sklearn.base import BaseEstimator
from typing_extensions import TypeAliasType

from .._utils._distribution import critical_value
from .._utils._docstrings import fill_docstring
from .._utils._messages import Either, Example, Message, count, gather_notices, notify, refusal
from .._validation._parameters import Label, Seed, check_count, check_number, check_share
from ._candidate import PILOT_SIZE, Candidate, Entry, unpack
from ._population import Population, check_population
from ._simulation import ImpossibleStudyError, Repeats, RunOptions, Simulation

Covariates = TypeAliasType("Covariates", bool | Label | Sequence[Label] | None)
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
# On a rate, or where some refuse, an effect and its variance depend on each other. Both settle.
_ROUNDS = 3
_FIRST_GUESS = 100
_MOST_DOUBLINGS = 60

_SHARED = {
    "design": """design : design, Experiment, Pipeline, search or FrozenEstimator
    As in :func:`compare_designs`.
population : Population
    The units to draw from. Its effects keep their spread, and are shifted to the average asked.""",
    "settings": """estimator : ATEEstimator, default=None
    The analysis that will be run, whose `alpha`, `null` and `alternative` set the test.
covariates : column names or True, default=None
    What the estimator adjusts for; True is all of X.
pilot_size, replace, n_jobs, random_state, progress
    As in :func:`compare_designs`. A study that needs more distinct units than the population
    has is extrapolated from the limiting variance, with a notice.
n_repeats : int, default=2000
    How many studies to simulate. A power p has a Monte Carlo standard error of
    sqrt(p (1 - p) / n_repeats): by default, 0.009 at 0.8. A repeat that fails, or sees no event,
    detects nothing.""",
    "example": """>>> import numpy as np
>>> import mpdesign as mp
>>> pretest, noise = np.random.default_rng(0).normal(size=(2, 1000))
>>> population = mp.Population.from_untreated({"pretest": pretest}, 2 * pretest + noise)
>>> quickly = {"n_repeats": 50, "random_state": 0}""",
}


@fill_docstring(**_SHARED)
@gather_notices()
def power(
    design: Entry,
    population: Population,
    n_units: int | Sequence[int],
    effect: float | Sequence[float],
    *,
    estimator: BaseEstimator | None = None,
    covariates: Covariates = None,
    pilot_size: int = 40,
    n_repeats: int = 2000,
    replace: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> float | pd.Series | pd.DataFrame:
    """Return the chance that a study detects an effect.

    Parameters
    ----------
    {design}
    n_units : int or sequence of int
        The size of the study, in clusters if the population has them.
    effect : float or sequence of float
        The average effect, in the outcome's units. Several cost no more than one, except with
        the `rate` or `take_up` of :meth:`Population.from_summary`.
    {settings}

    Returns
    -------
    float, Series or DataFrame
        For several effects or several sizes, a Series indexed by them. For both, a DataFrame with
        a row for each size and a column for each effect. :func:`plot_power` draws any of these.

    Examples
    --------
    {example}
    >>> curve = mp.power(mp.BaselineDesign(), population, 200, [0.2, 0.6], **quickly)
    >>> (curve > 0.8).to_dict()
    {0.2: False, 0.6: True}
    """
    sizes, effects = _as_list(n_units, "n_units"), _as_list(effect, "effect")
    effects = [check_number(each, "effect") for each in effects]
    options = RunOptions(pilot_size, n_repeats, replace, n_jobs, random_state, progress)
    planner = Planner(design, (estimator, covariates), population, options)
    sizes = [check_count(size, "n_units", planner.fewest) for size in sizes]
    plans = [(planner.for_effect(each), each) for each in effects]
    powers = [[own.power(own.draws(n), each, n) for own, each in plans] for n in sizes]
    for size in sorted(sizes):
        for own, each in plans:
            own.warn(own.draws(size), each, size)
    table = pd.DataFrame(powers, pd.Index(sizes, name="n_units"), pd.Index(effects, name="effect"))
    test = {name: getattr(planner.candidate, name) for name in ("null", "alternative", "alpha")}
    asked = {"n_units": n_units, "effect": effect, "unit": planner.noun, "n_repeats": n_repeats}
    table.attrs = asked | {"seed": planner.seed} | test
    rows, columns = (slice(None) if is_list_like(each) else 0 for each in (n_units, effect))
    found = table.iloc[rows, columns]
    if isinstance(found, pd.Series):
        found.name, found.attrs = "power", table.attrs
    return found if np.ndim(found) else float(found)


def _as_list(values: Any, name: str) -> list[Any]:
    listed = list(values) if is_list_like(values) else [values]
    if not listed:
        raise ValueError(f"{name} is empty. Give one or several.")
    return listed


@fill_docstring(**_SHARED)
@gather_notices()
def minimum_detectable_effect(
    design: Entry,
    population: Population,
    n_units: int,
    power: float = 0.8,
    *,
    estimator: BaseEstimator | None = None,
    covariates: Covariates = None,
    pilot_size: int = 40,
    n_repeats: int = 2000,
    replace: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> float:
    """Return the smallest average effect that a study detects with this power.

    It lies above the null, unless the estimator's `alternative` is "less".

    Parameters
    ----------
    {design}
    n_units : int
        The size of the study, in clusters if the population has them.
    power : float, default=0.8
        The chance of detection.
    {settings}

    Returns
    -------
    float
        The effect, in the outcome's units.

    Examples
    --------
    {example}
    >>> round(mp.minimum_detectable_effect(mp.BaselineDesign(), population, 200, **quickly), 1)
    0.4
    """
    options = RunOptions(pilot_size, n_repeats, replace, n_jobs, random_state, progress)
    planner = Planner(design, (estimator, covariates), population, options)
    power = check_share(power, "power", planner.candidate.alpha)
    n_units = check_count(n_units, "n_units", planner.fewest)
    effect = planner.first_effect(n_units)
    for _ in range(_ROUNDS):
        planner = planner.for_effect(effect)
        effect = planner.detectable_effect(n_units, power)
    planner.warn(planner.draws(n_units), effect, n_units)
    return effect


@fill_docstring(**_SHARED)
@gather_notices()
def sample_size(
    design: Entry,
    population: Population,
    effect: float,
    power: float = 0.8,
    *,
    estimator: BaseEstimator | None = None,
    covariates: Covariates = None,
    pilot_size: int = 40,
    n_repeats: int = 2000,
    replace: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> int:
    """Return the fewest units with which a study detects an effect with this power.

    Parameters
    ----------
    {design}
    effect : float
        The average effect, in the outcome's units.
    power : float, default=0.8
        The chance of detection.
    {settings}

    Returns
    -------
    int
        Units in all arms together, or clusters if the population has them, in whole blocks. It
        includes those who will be lost, but not the pilot.

    Examples
    --------
    {example}
    >>> round(mp.sample_size(mp.BaselineDesign(), population, effect=0.4, **quickly), -2)
    200
    """
    options = RunOptions(pilot_size, n_repeats, replace, n_jobs, random_state, progress)
    planner = Planner(design, (estimator, covariates), population, options)
    effect, test = check_number(effect, "effect"), planner.candidate
    if np.sign(effect - test.null) not in test.sides:
        fault = "is the null, which no sample can tell from itself"
        if effect != test.null:
            fault = f"is not {test.alternative} than the null, so this test never finds it"
        remedy = "Give the smallest effect that would matter."
        raise refusal(Message.fill("{effect} ", effect=effect), f"{fault}. {remedy}")
    return planner.for_effect(effect).sample_size(effect, check_share(power, "power", test.alpha))


class Planner(Simulation):
    """One design and its test on one population, simulated at whatever sizes are asked about."""

    def __init__(
        self, design: Any, analysis: tuple, population: Population, options: RunOptions
    ) -> None:
        """Take a design, with the estimator and the covariates that were given by keyword."""
        check_population(population)
        design, *packed = unpack(design, "design")
        both = list(zip(packed, analysis, strict=True))
        if any(a is not None and b is not None for a, b in both):
            raise ValueError(
                "The estimator or its covariates are given twice: in an Experiment or a tuple, "
                "and by keyword. Give them once."
            )
        self._entry = design, *(b if a is None else a for a, b in both)
        self.candidate = Candidate("the design", self._entry, population)
        super().__init__([self.candidate], population, options)
        self._options, self._take_up = options._replace(random_state=self.seed), 1.0
        self._draws: dict[tuple[int, int], Repeats] = {}
        self.most = max(population.n_units, _MOST_COPIES) if self.replace else self.n_distinct
        if summary := population._summary:
            self.most, self._take_up = min(self.most, summary.most_simulated), summary.take_up
        if self.most < self.fewest:
            need = f"A study needs at least {count(self.fewest, self.noun)}, but {self.supply}. "
            raise refusal(need, "Use more data, or a smaller ", PILOT_SIZE, ".")

    def for_effect(self, effect: float) -> "Planner":
        """Return the planner whose draws serve this effect: this one, if a shift will do."""
        if (population := self.population._with_effect(effect)) is self.population:
            return self
        return Planner(self._entry, (None, None), population, self._options)

    def draws(self, n_units: int, n_repeats: int | None = None) -> Repeats:
        """Simulate this many units or, if there are not so many, enough to extrapolate from."""
        is_limit, block = n_units > self.most, self.candidate.block
        if is_limit:
            n_units = max(int(_SHARE_TO_EXTRAPOLATE_FROM * self.most) // block * block, self.fewest)
        if (key := (n_units, n_repeats or self.n_repeats)) not in self._draws:
            self._draws[key] = self.run(*key)
        draws, share = self._draws[key], self._take_up
        # The effect on those who take the treatment is the arms' difference over their share.
        return draws._replace(errors=draws.errors / share, se=draws.se / share, is_limit=is_limit)

    def power(self, draws: Repeats, effect: float, n_units: int) -> float:
        """Return the share of all repeats that reject, rescaled to this size. A blank does not."""
        test, growth = self.candidate, n_units / draws.n_units
        shift = (effect - test.null) * math.sqrt(growth)
        spread = math.sqrt(np.nanmean(draws.errors**2))
        if not draws.is_limit or not spread or draws.blank.all():
            rejects = test.rejects(draws.errors + shift, draws.se, _grown(draws.df, growth))
            return float(np.mean(rejects & ~draws.blank))
        # In the limit, n times each variance is held at its value in the draws.
        df = float(_grown(np.nanmedian(draws.df), growth))
        # The test divides by the standard error, which may be larger than the true spread.
        critical = critical_value(df, test.alpha, test.alternative)
        bound = critical * math.sqrt(np.nanmean(draws.se**2)) / spread
        # Average the normal power over the quantiles of the standard error. This is the
        # noncentral t, whose routines in SciPy fail far out in the tails.
        levels = (np.arange(500) + 0.5) / 500
        bounds = bound * (np.sqrt(stats.chi2.ppf(levels, df) / df) if df < 1e6 else 1)
        power = sum(special.ndtr(side * shift / spread - bounds).mean() for side in test.sides)
        return float(power * np.mean(~np.isnan(draws.errors)))

    def first_effect(self, n_units: int) -> float:
        """Return an effect to search from: none, unless studies would then often see no event."""
        summary, side = self.population._summary, self.candidate.sides[0]
        if summary and summary.rate:
            n_rows = n_units * summary.cluster_size * (1 - summary.attrition)
            rate = summary.rate if side > 0 else 1 - summary.rate
            if rate * n_rows < _FEW_EVENTS:
                return side * min(4 * _FEW_EVENTS / (n_rows * summary.take_up), (1 - rate) / 2)
        return 0.0

    def detectable_effect(self, n_units: int, power: float) -> float:
        """Return the effect nearest the null that has this power."""
        draws, null, population = self.draws(n_units), self.candidate.null, self.population
        spread = float(np.nanstd(population.y0) + np.nanstd(population.y1))
        step = self.candidate.sides[0] * 1e-12 * spread
        steps = _first(lambda k: self.power(draws, null + k * step, n_units) >= power, 1)
        if steps is None:
            raise _unreachable(draws, power)
        return null + steps * step

    def sample_size(self, effect: float, power: float) -> int:
        """Find the fewest whole blocks with this power: roughly at first, then with all repeats."""
        block = self.candidate.block
        n_units = max(min(_FIRST_GUESS, self.most) // block * block, self.fewest)
        for n_repeats in (min(self.n_repeats, max(100, self.n_repeats // 10)), self.n_repeats):
            n_units, draws = self._search(effect, power, n_units, n_repeats)
        self.warn(draws, effect, n_units)
        return n_units

    def _search(
        self, effect: float, power: float, n_units: int, n_repeats: int
    ) -> tuple[int, Repeats]:
        """Simulate, rescale to a better size, and stop once the two are near.

        The answer stays above `low`, which fell short, and at most `high`, which sufficed.
        """
        block, low, high = self.candidate.block, self.fewest - 1, math.inf

        def suffice(n_blocks: int) -> bool:
            return self.power(draws, effect, n_blocks * block) >= power

        while True:
            try:
                draws = self.draws(n_units, n_repeats)
            except ImpossibleStudyError:
                # If another size worked, this one is too small for the analysis.
                low, n_units = n_units, int(min(2 * n_units, high))
                if not self._draws or n_units == low or low > self.most:
                    raise
                continue
            n_blocks = _first(suffice, low // block + 1)
            if n_blocks is None and draws.is_limit:
                raise _unreachable(draws, power)
            # Where too many repeats fail, only a larger study can help.
            needed = int(min(n_blocks * block if n_blocks else 2 * n_units, high))
            if draws.is_limit or 1 / _NEAR <= needed / n_units <= _NEAR:
                return needed, draws
            low, high = (n_units, high) if needed > n_units else (low, n_units)
            n_units = needed

    def warn(self, draws: Repeats, effect: float, n_units: int) -> None:
        """Give the notices that bear on an answer for this effect and size, once for each kind."""
        notices = [*_say_blank(draws)] if not draws.is_limit or draws.blank.all() else []
        notices += draws.notices
        if n_units > self.most:
            why = "is too large to simulate"
            if not self.replace and not self.population._summary:
                why = f"needs more distinct {self.noun}s than there are: {self.supply}"
            words = (
                f"A study of {count(n_units, self.noun)} {why}. The answer is extrapolated from "
                f"the limiting variance, as estimated on studies of {draws.n_units:,}. A "
                "larger study finds closer partners, so it may do somewhat better."
            )
            notices.append(Message(words, kind="extrapolated"))
        if not self.population._summary:
            notices += _doubt_shift(self.population, effect)
        for notice in notices:
            notify(Example(notice), kind=notice.kind)


def _grown(df: np.ndarray, growth: float) -> np.ndarray:
    return np.maximum((df + 1) * growth - 1, 1)


def _unreachable(draws: Repeats, power: float) -> ValueError:
    reasons = [*_say_blank(draws), *draws.notices, "The effect is too near the null."]
    return refusal(f"A power of {power:g} cannot be reached. ", reasons[0])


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
    words = (
        f"The outcome {cause} from {nonzero:.3g} to {share:.3g}. That changes its variance, "
        "but effects are simulated as constant shifts, which do not. For an accurate answer, "
    )
    yield Message(words, remedy, ".", kind="shift_misstates_variance")
