"""The randomization test: estimate again in each draw, and rank the observed statistic."""

import math
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from ..._pickles import upgrade
from ..._tables._grid import Grid
from ..._tables._names import Words
from ..._tables._numbers import bracketed, level, rounded
from ..._tables._result_table import ResultTable
from ..._utils._algebra import one_thread
from ..._utils._distribution import ALTERNATIVES
from ..._utils._messages import Message, count, first_few, gather_notices, notify
from ..._utils._progress import progress_bar
from ..._utils._streams import resolve_seed
from ..._validation import _parameters as parameters
from ..._validation._parameters import Label, Labels, Seed, Table, check_alpha, check_choice
from ...assignment import Assignment
from ...measures._measure import NoEstimateError
from .._notices import Failure, say_no_estimate
from ..adjustment._slopes import directions
from ..estimation._contrast import Contrast
from ..estimation._variance import VARIANCES
from ..results._description import Description
from ..results._effect import Effect, labelled, labelled_bounds, labels_of
from ..results._methods import against
from ..results._multiplicity import holm
from ..results._named import Named, differing, name_effects
from ..results._printing import Display, list_effects
from ..trial._arm_weights import ArmWeights, read_contrasts
from ..trial._trial import Trial, read_trial
from ..trial._units import Units
from ._reference_set import Batch, batch_reader, moves_every_arm, reference_set
from ._statistic import EffectTest, Refit

_SECONDS_BEFORE_PROGRESS = 2
_IF_RARE = (
    "The randomization test's interval can be too short for {}: the outcome is rare or very "
    "skewed, and the interval takes its effect to be the same for everyone. With unequal arms, a "
    "95% interval may cover as little as two thirds of the time. A p-value for no effect on anyone "
    "still holds."
)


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
        self, tests: list[EffectTest], about: Description, seed: int, notes: list[str]
    ) -> None:
        self.description_, self.null, self._seed = about, about.null, seed
        self.approximate, self._notes = bool(notes), notes  # which say why
        effects, self._rare = [test.effect for test in tests], [t.rare for t in tests if t.rare]
        self._tests, self._effects = tests, effects
        pvalues = [test.pvalue(self.null, about.alternative) for test in tests]
        self.pvalue = labelled(effects, pvalues, "pvalue")
        self.statistic = labelled(effects, [t.statistics(self.null)[0] for t in tests], "statistic")
        self.estimate = labelled(effects, [effect.estimate for effect in effects], "estimate")
        self.exact = all(test.exact for test in tests if test.draws is not None)
        self.null_distribution: Any = tests[0].distribution(self.null)
        if len(tests) > 1:
            table = pd.concat([pd.Series(test.distribution(self.null)) for test in tests], axis=1)
            self.null_distribution = table.set_axis(labels_of(effects), axis=1)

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
        return labelled_bounds(self._effects, bounds)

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
        low, high = map(np.ravel, self.conf_int(alpha))
        columns = {
            "outcome": [effect.outcome for effect in self._effects],
            "contrast": [effect.contrast for effect in self._effects],
            "estimate": np.ravel(self.estimate),
            "ci_low": low,
            "ci_high": high,
            "statistic": np.ravel(self.statistic),
            **{name: self._pvalues(name) for name in ("pvalue", "pvalue_holm")},
            "n_draws": [len(test.distribution(self.null)) for test in self._tests],
            "exact": [test.exact for test in self._tests],
        }
        return ResultTable(columns, copy=True)

    def _pvalues(self, name: str) -> np.ndarray:
        return holm(np.ravel(self.pvalue)) if name == "pvalue_holm" else np.ravel(self.pvalue)

    def _bounds(self, alpha: float) -> list[tuple[float, float]]:
        rule = check_alpha(alpha), self.description_.alternative
        return [(test.bound(*rule, -1), test.bound(*rule, 1)) for test in self._tests]

    def _warn_if_rare(self) -> None:
        if self._rare:
            notify(_IF_RARE.format(first_few(self._rare)), kind="rare_outcome")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade("RandomizationResult", state))

    def _draws(self) -> list[tuple[int, bool]]:
        """Return each distinct number of draws, and whether they were all that exist."""
        made = (test for test in self._tests if test.draws is not None)
        return list(dict.fromkeys((len(test.distribution(self.null)), test.exact) for test in made))

    def _grid(self, labels: Words = None, alpha: float = 0.05) -> Grid:
        rows, about = name_effects({"": self}, labels), self.description_
        bounds, headings = self._bounds(alpha), ["Estimate", f"{level(alpha)} interval"]

        def cells(row: Named) -> tuple[str, str]:
            estimate, ends = row.effect.estimate, bounds[row.position]
            # The interval spans about four standard errors, or two on its one side.
            reaches = [abs(end - estimate) / 2 for end in ends if math.isfinite(end)]
            error = min(reaches, default=estimate)
            return rounded(estimate, error), bracketed(*ends, error)

        every = "Over" if self.approximate else "Exact, over"
        notes = [
            f"{every} all {count(n_draws, 'assignment')}."
            if exact
            else f"From {count(n_draws, 'assignment')} drawn at random."
            for n_draws, exact in self._draws()
        ]
        if about.n_directions:
            notes.append("Each was drawn by the design's rule, and adjusted for what it balanced.")
        notes += self._notes
        if self._rare:
            notes.append(_IF_RARE.format(first_few(self._rare)))
        outcome = "" if differing(rows, "outcome") else f" on {rows[0].outcome}"
        title = f"Randomization test of an effect of {self.null:g}{outcome}{against(about)}"
        return list_effects(rows, headings, cells, notes, title)


@gather_notices()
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
    baseline_outcomes: Table | None = None,
) -> RandomizationResult:
    """Test an effect against the other assignments that the design could have made.

    The test is exact, in a sample of any size, if the effect is the same for every unit. Because
    the estimate is divided by its standard error, it also holds in large samples for the average
    of effects that vary. Only the two arms of a contrast are moved, within strata; clusters
    move whole, and units with a missing outcome stay in the draw. A balanced draw moves all its
    arms together, so with three or more its test is approximate.

    Parameters
    ----------
    Y, D, strata, groups, clusters, baseline_outcomes
        As in `ATEEstimator.fit`. A balanced or rerandomized Assignment is redrawn by its own rule.
    covariates : array-like or DataFrame, optional
        Baseline covariates, beside any that a balanced draw brings. The linear adjustment is
        fitted again in every draw.
    control, cluster_weights, alternative, incomplete_strata
        As in `ATEEstimator`.
    variance : {"difference", "adjusted", "paired", "two_sample"}, default="difference"
        The variance that studentises the estimate.
    null : float, default=0.0
        The effect to test.
    n_draws : int, default=9999
        How many assignments to draw. If no more than that exist, all are used, except for a
        balanced draw, whose assignments are not equally likely.
    random_state : int or Generator, optional
        The seed of the draws.
    sample_weight : array-like, optional
        Sampling weights, which each unit keeps in every draw.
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
    null, seed = parameters.check_null(null), resolve_seed(random_state)
    check_choice("variance", variance, VARIANCES)
    check_choice("cluster_weights", cluster_weights, ("size", "equal"))
    check_choice("alternative", alternative, ALTERNATIVES)
    if not isinstance(n_draws, Integral) or isinstance(n_draws, bool) or n_draws < 1:
        need = f"must be a positive whole number, such as 9999; got {n_draws!r}."
        raise parameters.bad_argument("n_draws", need)
    parameters.check_n_jobs(n_jobs)
    given: dict[str, Any] = {"strata": strata, "groups": groups, "clusters": clusters}
    given |= {"covariates": covariates, "sample_weight": sample_weight}
    given |= {"baseline_outcomes": baseline_outcomes, "incomplete_strata": incomplete_strata}
    trial = read_trial(Y, D, control, **given)
    units, approximations = trial.units, _check_exactness(trial.units)
    contrasts = read_contrasts(None, units.arm_labels)
    tests, refits = _prepare(trial, contrasts, variance, cluster_weights == "size", null)
    rng = np.random.default_rng(seed)
    for together in [contrasts] if moves_every_arm(units) else [[arms] for arms in contrasts]:
        if own := {key: refits[key] for arms in together for key in refits if key[1] == arms}:
            exact, found = _draw(list(own.values()), int(n_draws), n_jobs, rng)
            for (key, refit), parts in zip(own.items(), found, strict=True):
                tests[key] = refit.test(tests[key].effect, parts, exact)
    description = Description.of(
        trial,
        cluster_weights,
        variance=variance,
        null=null,
        alternative=alternative,
        incomplete_strata=incomplete_strata,
        contrasts={arms.label: arms.by_label(units.arm_labels) for arms in contrasts},
        n_directions=max(len(directions(refit.contrast)) for refit in refits.values()),
    )
    return RandomizationResult(list(tests.values()), description, seed, approximations)


def _check_exactness(units: Units) -> list[str]:
    """Give a notice of each reason why the test is only approximate, and return them."""
    reasons: list[str] = []
    has_deleted_rows = units.n_added and units.assignment is None
    if has_deleted_rows and len(units.arms) > units.n_strata * len(units.arm_labels):
        reasons.append(
            Message.fill(
                "The randomization test is approximate, and can reject too often: where a stratum "
                "holds several units of an arm, deleted rows do not show how many it lost. For an "
                "exact test, keep those rows without an outcome, or use {incomplete_strata:drop}."
            )
        )
    if moves_every_arm(units) and len(units.arm_labels) > 2:
        reasons.append(
            "The randomization test is approximate: this design draws all its arms together, so "
            "each contrast's test holds the other arms' effects at their estimates."
        )
    first, *later = getattr(units.assignment, "waves", [None])
    for number, wave in enumerate(later, 2):
        if wave.provenance.pilot not in (None, first.provenance.pilot):
            reasons.append(
                "The randomization test is approximate if the outcomes that designed wave "
                f"{number} are an earlier wave's: another draw there would have changed the design."
            )
    for reason in reasons:
        notify(reason, kind="approximate_test")
    return list(map(str, reasons))


def _prepare(
    trial: Trial, contrasts: list[ArmWeights], variance: str, by_size: bool, null: float
) -> tuple[dict[tuple, EffectTest], dict[tuple, Refit]]:
    """Return each outcome's and contrast's test, as yet without draws, and its Refit if any."""
    units, keys = trial.units, None
    if units.clusters is None:
        covariates = None if trial.covariates is None else trial.covariates.matrix
        keys = np.vstack([k for k in (trial.weights, covariates, trial.outcomes) if k is not None])
    tests, refits, failures = {}, {}, []
    for outcome, y in enumerate(trial.outcomes):
        rows, estimates = trial.rows(outcome), np.zeros(len(units.arm_labels))
        for arms in contrasts:
            weights = arms.by_label(units.arm_labels)
            effect = Effect(rows.outcome, arms.label, weights, "average", n_strata=units.n_strata)
            try:
                moved = contrast = Contrast(rows, arms, by_size, True, keys)
                others = tuple(each.arms[0] for each in contrasts if each != arms)
                if others and moves_every_arm(units):  # which can bring their units into these arms
                    every = ArmWeights(arms.label, arms.arms + others, (1, -1) + (0,) * len(others))
                    moved = Contrast(rows, every, by_size, True, keys)
                refits[outcome, arms] = refit = Refit(contrast, moved, y, variance, null)
                estimates[arms.arms[0]] = refit.estimate
            except NoEstimateError as error:
                failures.append(Failure.of(error, rows.about(arms.label)))
            tests[outcome, arms] = EffectTest(effect)
        for arms in contrasts:
            if (outcome, arms) in refits:
                refits[outcome, arms].hold(estimates)
    say_no_estimate(failures, is_any_left=bool(refits))
    return tests, refits


def _draw(
    refits: list[Refit], n_draws: int, n_jobs: int | None, rng: np.random.Generator
) -> tuple[bool, list[list[np.ndarray]]]:
    """Run the refits on the same draws. Return whether those are all, and each refit's parts."""
    readers = {r.contrast.arm_weights: batch_reader(r.contrast.layout, r.moved) for r in refits}

    def run(make: Batch) -> list[list[np.ndarray]]:
        batch = make()
        draws = {arms: read(batch) for arms, read in readers.items()}
        return [refit(draws[refit.contrast.arm_weights]) for refit in refits]

    contrast, moved = refits[0].contrast, refits[0].moved
    covariates = contrast.rows.covariates
    n_covariates = len(covariates.encoded if covariates else ()) + len(directions(contrast))
    exact, n_batches, batches = reference_set(contrast.layout, moved, n_draws, n_covariates, rng)
    # glibc hands freed memory back to the system, at a page fault for each 4 kB when it is next
    # needed, unless it has seen a larger block freed. This one is never touched.
    np.empty(30 * 2**20, dtype=np.uint8)
    style = {"delay": _SECONDS_BEFORE_PROGRESS, "bar_format": "{l_bar}{bar}| {remaining} left"}
    with one_thread(), progress_bar("Randomization test", n_batches, None, **style) as bar:
        found = [refit(np.arange(refit.contrast.layout.n_units)[None]) for refit in refits]
        threads = Parallel(n_jobs, backend="threading", return_as="generator")
        for results in threads(map(delayed(run), batches)):
            for parts, more in zip(found, results, strict=True):
                parts += more
            bar.update()
    return exact, found
