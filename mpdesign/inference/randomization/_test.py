"""The randomization test: estimate again in each draw, and rank the observed statistic."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ..._pickles import upgrade
from ..._tables._result_table import ResultTable
from ..._utils._algebra import one_thread
from ..._utils._distribution import ALTERNATIVES
from ..._utils._messages import Message, Option, count, first_few, notify
from ..._utils._progress import progress_bar
from ..._utils._streams import resolve_seed
from ..._validation._parameters import about, check_alpha, check_choice, check_n_jobs, check_null
from ..._validation._types import Label, Labels, Seed, Table
from ...assignment import Assignment
from ..adjustment._adjustment import df_share, directions, regressors
from ..adjustment._regression import FixedEffects, Regression
from ..estimation._contrast import ArmWeights, Contrast
from ..estimation._effect import linearise, relative_weights
from ..estimation._neighbours import Neighbours
from ..estimation._rarity import is_too_rare
from ..estimation._variance import VARIANCES, Formula
from ..results._description import Description
from ..results._estimates import Row, labelled, labelled_bounds, row_labels
from ..results._multiplicity import holm
from ..results._printing import Display, readable
from ..trial._trial import Trial, read_trial
from ._reference_set import moves_every_arm, reference_set

_SECONDS_BEFORE_PROGRESS = 2
# Numbers that are worked on at once: enough to vectorise, and few enough to stay in the cache.
_IN_CACHE = 2**17


def randomization_test(
    Y: Table,
    D: Labels | Assignment,
    strata: Labels | None = None,
    *,
    groups: Labels | None = None,
    clusters: Labels | None = None,
    covariates: Table | None = None,
    control: Label = None,
    variance: Literal["difference", "adjusted", "paired", "two_sample"] = "difference",
    null: float = 0.0,
    n_draws: int = 9999,
    random_state: Seed = None,
    cluster_weights: Literal["size", "equal"] = "size",
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    sample_weight: Labels | None = None,
    incomplete_strata: Literal["error", "lost", "drop"] = "error",
    n_jobs: int | None = None,
) -> "RandomizationResult":
    """Test an effect against the other assignments that the design could have made.

    The test is exact, in a sample of any size, if the effect is the same for every unit. Because
    the estimate is divided by its standard error, it also holds in large samples for the average
    of effects that vary. Only the two arms of a contrast are redrawn, within strata; clusters
    move whole, and units with a missing outcome stay in the draw. A balanced draw moves all its
    arms together, so with three or more its test is approximate.

    Parameters
    ----------
    Y, D, strata, groups, clusters
        As in `ATEEstimator.fit`. A balanced or rerandomized Assignment is redrawn by its own rule.
    covariates : array-like or DataFrame, optional
        Baseline covariates, beside any that a balanced draw brings. The linear adjustment is
        fitted again in every draw.
    control : label, optional
        The control arm, as in `ATEEstimator`.
    variance : {"difference", "adjusted", "paired", "two_sample"}, default="difference"
        The variance that studentises the estimate.
    null : float, default=0.0
        The effect to test.
    n_draws : int, default=9999
        How many assignments to draw. If no more than that exist, all are used, except for a
        balanced draw, whose assignments are not equally likely.
    random_state : int or Generator, optional
        The seed of the draws.
    cluster_weights : {"size", "equal"}, default="size"
        As in `ATEEstimator`.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The side of `null` on which to look for the effect, as in SciPy. The interval follows it.
    sample_weight : array-like, optional
        Sampling weights, which each unit keeps in every draw.
    incomplete_strata : {"error", "lost", "drop"}, default="error"
        As in `ATEEstimator`.
    n_jobs : int, optional
        How many threads share the draws, or -1 for one on each core. It changes no result.

    Returns
    -------
    RandomizationResult
        With `pvalue`, `statistic`, `null_distribution`, `conf_int(alpha)` and `summary()`.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y, D, pairs = [2, 1, 5, 4, 7, 6, 9, 8], [1, 0] * 4, [1, 1, 2, 2, 3, 3, 4, 4]
    >>> mp.randomization_test(Y, D, pairs).pvalue
    0.125
    >>> mp.randomization_test(Y, D, pairs, alternative="greater").pvalue
    0.0625
    """
    null, seed = check_null(null), resolve_seed(random_state)
    check_choice("variance", variance, VARIANCES)
    check_choice("cluster_weights", cluster_weights, ("size", "equal"))
    check_choice("alternative", alternative, ALTERNATIVES)
    if not isinstance(n_draws, Integral) or isinstance(n_draws, bool) or n_draws < 1:
        need = f"must be a positive whole number, such as 9999; got {n_draws!r}."
        raise ValueError(about("n_draws", need))
    check_n_jobs(n_jobs)
    trial = read_trial(
        Y,
        D,
        control,
        incomplete_strata=incomplete_strata,
        strata=strata,
        groups=groups,
        clusters=clusters,
        covariates=covariates,
        sample_weight=sample_weight,
    )
    approximations = _check_exactness(trial)
    by_outcome = [
        _refits(trial, outcome, variance, cluster_weights == "size", null)
        for outcome in range(len(trial.outcomes))
    ]
    rng = np.random.default_rng(seed)
    by_contrast = [_test(each, int(n_draws), n_jobs, rng) for each in zip(*by_outcome, strict=True)]
    tests = [test for each in zip(*by_contrast, strict=True) for test in each]
    description = Description.of(
        trial,
        cluster_weights,
        null=null,
        alternative=alternative,
        incomplete_strata=incomplete_strata,
        n_directions=max(len(directions(test.refit.contrast)) for test in tests),
    )
    return RandomizationResult(tests, description, seed, approximations)


def _check_exactness(trial: Trial) -> list[str]:
    """Give a notice of each reason why the test is only approximate, and return them."""
    reasons: list[str] = []
    if trial.n_added and len(trial.arms) > len(trial.groups) * len(trial.arm_labels):
        reasons.append(
            Message(
                "The randomization test is approximate, and can reject too often: where a stratum "
                "holds several units of an arm, deleted rows do not show how many it lost. For an "
                "exact test, keep those rows without an outcome, or use ",
                Option("incomplete_strata", "drop"),
                ".",
            )
        )
    if moves_every_arm(trial) and len(trial.arm_labels) > 2:
        reasons.append(
            "The randomization test is approximate: this design draws all its arms together, so "
            "each contrast's test holds the other arms' effects at their estimates."
        )
    for reason in reasons:
        notify(reason, kind="approximate_test")
    return list(map(str, reasons))


class _Studentiser(Formula):
    """The variance formula, except that a leftover stratum borrows its nearest neighbour's noise.

    The draws themselves show the test what an outlier there can do, and seeded p-values rest on
    this choice.
    """

    def _weigh_noise(self, on_noise: np.ndarray) -> None:
        lone, groups = Neighbours(self.layout).lone, self.layout.groups
        borrowers, lenders = np.flatnonzero(lone), np.flatnonzero(~lone)
        place = np.searchsorted(lenders, borrowers)
        sides = lenders[np.clip([place - 1, place], 0, len(lenders) - 1)]
        distance = np.abs(sides - borrowers) + len(lone) * (groups[sides] != groups[borrowers])
        source, scale = np.arange(len(lone)), self._scales.sum(axis=0)
        source[lone] = np.where(distance[0] <= distance[1], *sides)
        super()._weigh_noise(np.bincount(source, on_noise * scale, len(lone)) / scale)


class _Refit:
    """The estimator of one outcome and contrast, made ready to run on batches of draws.

    Under an effect of `null`, outcomes without treatment are Y - null * D. Each draw's estimate
    is linear in `null` and the parts of its variance are quadratic, so three values of `null`
    give them for all, and an interval needs no further draws.

    Parameters
    ----------
    contrast : Contrast
    movers : Contrast
        The units that a draw may seat: the contrast's own, and then any of other arms.
    variance : str
    null : float
    """

    def __init__(self, contrast: Contrast, movers: Contrast, variance: str, null: float) -> None:
        self.contrast, self.movers, layout = contrast, movers, contrast.layout
        name = contrast.formula(variance, "population").name
        self.formula = _Studentiser(layout, name, "population")
        self._covariates = regressors(contrast, movers)
        self._fixed = FixedEffects(layout, pooled=contrast.is_balanced)
        outcome, as_drawn = movers.means(contrast.outcome[None]), np.arange(layout.n_units)
        parts, working, regression = self._estimate(outcome, as_drawn)
        if regression is not None:
            df_share(regression, contrast)  # refuses covariates that allow no estimate
        values = linearise(layout, outcome[:, as_drawn], contrast.weights)[0]
        self.is_rare = is_too_rare(layout, values, working[0]) or not np.ptp(values)
        self.estimate, self.magnitude = float(parts[0, 0]), float(np.abs(outcome).max())
        se = math.sqrt(_total_variance(parts[1:])[0])
        self.step = max(abs(self.estimate - null), se, 1e-6 * self.magnitude) or 1.0
        nulls = self.estimate + self.step * np.array([[-1], [0], [1]])
        self._untreated = outcome - nulls * movers.layout.treated

    def hold(self, effects: np.ndarray) -> None:
        """Take these effects, one for each of the trial's arms, from the units of other arms."""
        others = slice(self.contrast.layout.n_units, None)
        self._untreated[:, others] -= effects[self.movers.trial.arms[self.movers.units[others]]]

    def __call__(self, draws: np.ndarray) -> list[np.ndarray]:
        """Return `_estimate`'s parts, of shape (5, n_draws, 3), for a few draws at a time."""
        n_rows = 3 + (0 if self._covariates is None else len(self._covariates))
        size = max(_IN_CACHE // (n_rows * draws.shape[1]), 1)
        starts = range(0, len(draws), size)
        return [self._estimate(self._untreated, draws[i : i + size])[0] for i in starts]

    def _estimate(
        self, outcomes: np.ndarray, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Regression | None]:
        """Return the estimates above the four parts of their variance, and what they came from."""
        layout, weights = self.formula.layout, self.movers.raw_weights
        if weights is not None:
            weights = relative_weights(layout, weights.take(draws))

        def move(rows: np.ndarray) -> np.ndarray:
            return linearise(layout, rows.take(draws, axis=1).swapaxes(0, -2), weights)

        working, regression = move(outcomes), None
        hc2 = plain_hc2 = np.zeros(working.shape[:-1])
        if self._covariates is not None:
            covariates = move(self._covariates)
            regression = Regression(self._fixed, covariates)
            slopes, hc2, plain_hc2 = regression.fit(working)
            working -= slopes @ covariates
        parts = [working @ layout.influence, *self.formula(working), hc2, plain_hc2]
        return np.array(parts), working, regression


def _total_variance(parts: np.ndarray) -> np.ndarray:
    """Add up the parts of a variance, each of which is a quadratic form in the outcomes.

    This allows for the slopes more roughly than the estimator does, and far more quickly. The
    test's level does not rest on it, since every draw is treated alike.
    """
    within, between, hc2, plain_hc2 = parts
    return within * np.divide(hc2, plain_hc2, out=np.ones_like(hc2), where=plain_hc2 > 0) + between


def _refits(trial: Trial, outcome: int, variance: str, by_size: bool, null: float) -> list[_Refit]:
    """Prepare each arm's test against the control, for one outcome."""
    refits, treatments = [], range(1, len(trial.arm_labels))
    for arm in treatments:
        movers = contrast = Contrast(trial, arm, outcome, by_size, keep_lost=True, by_value=True)
        if moves_every_arm(trial) and (others := [each for each in treatments if each != arm]):
            everyone = ArmWeights(contrast.label, (arm, 0, *others), (1, -1, *[0] * len(others)))
            movers = Contrast(trial, everyone, outcome, by_size, keep_lost=True, by_value=True)
        refits.append(_Refit(contrast, movers, variance, null))
    for refit in refits:
        refit.hold(np.array([0, *(each.estimate for each in refits)]))
    return refits


class _Test(NamedTuple):
    """The test of one outcome and contrast. If `exact`, its draws are all that exist."""

    refit: _Refit
    statistic: "Statistic"
    exact: bool


def _test(
    refits: Sequence[_Refit], n_draws: int, n_jobs: int | None, rng: np.random.Generator
) -> list[_Test]:
    """Put every outcome of one contrast through the same draws."""

    def run(draws: np.ndarray) -> list[list[np.ndarray]]:
        return [refit(draws) for refit in refits]

    contrast, movers = refits[0].contrast, refits[0].movers
    n_covariates = len(contrast.trial.encoded) + len(directions(contrast))
    exact, n_batches, batches = reference_set(contrast.layout, movers, n_draws, n_covariates, rng)
    # glibc hands freed memory back to the system, at a page fault for each 4 kB when it is next
    # needed, unless it has seen a larger block freed. This one is never touched.
    np.empty(30 * 2**20, dtype=np.uint8)
    style = {"delay": _SECONDS_BEFORE_PROGRESS, "bar_format": "{l_bar}{bar}| {remaining} left"}
    with one_thread(), progress_bar("Randomization test", n_batches, None, **style) as bar:
        found = run(np.arange(contrast.layout.n_units)[None])
        threads = Parallel(n_jobs, require="sharedmem", return_as="generator")
        for results in threads(delayed(lambda make: run(make()))(batch) for batch in batches):
            for parts, more in zip(found, results, strict=True):
                parts += more
            bar.update()
    return [
        _Test(refit, Statistic(refit, np.concatenate(parts, axis=1)), exact)
        for refit, parts in zip(refits, found, strict=True)
    ]


class Statistic:
    """Each draw's studentised estimate under any constant effect, the observed one's first.

    It keeps a polynomial for each draw, and nothing about any one unit.
    """

    def __init__(self, refit: _Refit, parts: np.ndarray) -> None:
        self.estimate, self._step, self._magnitude = refit.estimate, refit.step, refit.magnitude
        low, middle, high = np.moveaxis(parts, -1, 0)
        self._polynomials = np.array([middle, (high - low) / 2, (high + low) / 2 - middle])
        self._polynomials[2, 0] = 0
        # Far from the estimate, a coefficient that is only rounding would grow and break ties.
        self._polynomials[1:] *= np.abs(self._polynomials[1:]) > 1e-11 * np.abs(middle)

    def at(self, null: float) -> np.ndarray:
        """Return each draw's statistic if the effect is `null` for everyone."""
        steps = (null - self.estimate) / self._step
        constant, linear, square = self._polynomials
        values = constant + steps * (linear + steps * square)
        estimates, variances = values[0], _total_variance(np.maximum(values[1:], 0))
        # What is zero but for rounding must be zero, or ties would be broken by chance.
        scale = np.mean(estimates**2 + variances)
        estimates[np.abs(estimates) <= 1e-9 * math.sqrt(scale) + 1e-13 * self._magnitude] = 0
        variances[variances <= 1e-12 * scale] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(estimates == 0, 0, estimates / np.sqrt(variances))

    def pvalue(self, null: float, alternative: str) -> float:
        """Return the share of draws at least as extreme as the observed one, which is counted."""
        t = self.at(null)
        beyond = {"two-sided": np.abs(t), "greater": t, "less": -t}[alternative]
        return float(np.mean(beyond >= beyond[0] * (1 - math.copysign(1e-8, beyond[0]))))

    def interval(self, alpha: float, alternative: str) -> tuple[float, float]:
        """Return the least and the greatest effect that the test does not reject."""
        return (
            -math.inf if alternative == "less" else self._bound(alpha, alternative, -1),
            math.inf if alternative == "greater" else self._bound(alpha, alternative, 1),
        )

    def _bound(self, alpha: float, alternative: str, side: int) -> float:
        def accepts(null: float) -> bool:
            return self.pvalue(null, alternative) > alpha

        # The p-value need not fall steadily, so search from the outside in. A one-sided test can
        # reject the estimate itself, so go on beyond it.
        reach = side * self._step * 2.0 ** np.arange(16, -8, -0.5)
        grid = self.estimate + np.concatenate([reach, [0], -reach[::-1]])
        first = next((i for i, null in enumerate(grid) if accepts(null)), None)
        if not first:
            return side * math.inf if first == 0 else -side * math.inf
        outer, inner = grid[first - 1], grid[first]
        for _ in range(40):
            middle = (outer + inner) / 2
            outer, inner = (outer, middle) if accepts(middle) else (middle, inner)
        return float(inner)


class RandomizationResult(Display):
    """What `randomization_test` returns.

    The first three attributes are floats for one outcome and one contrast, and labelled otherwise.

    Attributes
    ----------
    pvalue : float or Series
        The p-value.
    statistic : float or Series
        The estimate less `null`, over its standard error.
    estimate : float or Series
        The estimated effect.
    null_distribution : ndarray or DataFrame
        The statistic in each draw. It is infinite where a draw's standard error is zero. A
        DataFrame has one column for each test, padded with NaN if their draws differ in number.
    exact : bool
        Whether every assignment was enumerated.
    approximate : bool
        Whether the draws only approximate the design's, however many they are. A notice says why.
    null : float
        The effect that was tested.
    description_ : object
        The inputs' names and the options.

    Examples
    --------
    >>> import mpdesign as mp
    >>> result = mp.randomization_test([4, 1, 6, 2, 9, 7], [1, 0, 1, 0, 1, 0], [1, 1, 2, 2, 3, 3])
    >>> result.exact, len(result.null_distribution)
    (True, 8)
    """

    def __init__(
        self, tests: list[_Test], description: Description, seed: int, approximations: list[str]
    ) -> None:
        self.description_, self.null, self._seed = description, description.null, seed
        self.approximate, self._notes = bool(approximations), approximations
        self._tests = [test.statistic for test in tests]
        self._rare = [refit.contrast.about for refit, _, _ in tests if refit.is_rare]
        self._rows: list[Row] = []
        distributions = []
        for refit, test, exact in tests:
            statistics, contrast = test.at(self.null), refit.contrast
            distributions.append(statistics if exact else statistics[1:])
            row: Row = {"outcome": contrast.name, "contrast": contrast.label, "exact": exact}
            row |= {"variance": refit.formula.name, "n_strata": contrast.layout.n_strata}
            row |= {"estimate": test.estimate, "statistic": statistics[0]}
            row["pvalue"] = test.pvalue(self.null, description.alternative)
            self._rows.append(row | {"n_draws": len(distributions[-1])})
        self.pvalue, self.statistic, self.estimate = (
            labelled(self._rows, [row[key] for row in self._rows], key)
            for key in ("pvalue", "statistic", "estimate")
        )
        self.exact = all(test.exact for test in tests)
        self.null_distribution: Any = distributions[0]
        if len(tests) > 1:
            table = pd.concat(map(pd.Series, distributions), axis=1)
            self.null_distribution = table.set_axis(row_labels(self._rows), axis=1)

    def conf_int(self, alpha: float = 0.05) -> tuple[Any, Any]:
        """Return the range of constant effects that the test does not reject.

        Parameters
        ----------
        alpha : float, default=0.05
            One less the confidence level.

        Returns
        -------
        low, high : float or Series
            Infinite on the side of a one-sided `alternative`, and if there are too few assignments
            to reject anything at this level.
        """
        bounds = self._bounds(alpha)
        self._warn_if_rare()
        return labelled_bounds(self._rows, bounds)

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row for each outcome and contrast, with its interval and p-values.

        Parameters
        ----------
        alpha : float, default=0.05
            One less the confidence level.

        Returns
        -------
        DataFrame
        """
        table = self._table(alpha)
        self._warn_if_rare()
        return table

    def _bounds(self, alpha: float) -> list[tuple[float, float]]:
        alpha = check_alpha(alpha)
        return [test.interval(alpha, self.description_.alternative) for test in self._tests]

    def _table(self, alpha: float) -> pd.DataFrame:
        table = ResultTable(self._rows)
        table[["ci_low", "ci_high"]] = self._bounds(alpha)
        table["pvalue_holm"] = holm(table["pvalue"])
        results = ["estimate", "ci_low", "ci_high", "statistic", "pvalue", "pvalue_holm"]
        return table[["outcome", "contrast", *results, "n_draws", "exact"]]

    def _on_rarity(self) -> str:
        return (
            f"The randomization test's interval can be too short for {first_few(self._rare)}: the "
            "outcome is rare or very skewed, and the interval takes its effect to be the same for "
            "everyone. With unequal arms, a 95% interval may cover as little as two thirds of the "
            "time. A p-value for no effect on anyone still holds."
        )

    def _warn_if_rare(self) -> None:
        if self._rare:
            notify(self._on_rarity(), kind="rare_outcome")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade("RandomizationResult", state))

    def _describe(self) -> tuple[str, pd.DataFrame, list[str]]:
        title = f"Randomization test of an effect of {self.null:g}"
        if side := {"greater": "greater", "less": "smaller"}.get(self.description_.alternative):
            title += f", against a {side} one"
        every = "Over" if self.approximate else "Exact, over"
        notes = [
            f"{every} all {count(row['n_draws'], 'assignment')}."
            if row["exact"]
            else f"From {count(row['n_draws'], 'assignment')} drawn at random."
            for row in self._rows
        ]
        if self.description_.n_directions:
            notes.append("Each was drawn by the design's rule, and adjusted for what it balanced.")
        notes += [*self._notes, self._on_rarity()] if self._rare else self._notes
        return title, readable(self._table(0.05), 0.05), list(dict.fromkeys(notes))
