"""The result of a randomization test."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..._pickles import upgrade
from ..._tables._grid import Grid
from ..._tables._names import Words
from ..._tables._numbers import bracketed, level, rounded
from ..._tables._result_table import ResultTable
from ..._utils._messages import count, first_few, notify
from ..._validation._parameters import check_alpha
from ..results._description import Description
from ..results._effect import labelled, labelled_bounds, labels_of
from ..results._methods import against
from ..results._multiplicity import holm
from ..results._named import Named, differing, name_effects
from ..results._printing import Display, list_effects
from ._statistic import EffectTest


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
        notes += [*self._notes, self._on_rarity()] if self._rare else self._notes
        outcome = "" if differing(rows, "outcome") else f" on {rows[0].outcome}"
        title = f"Randomization test of an effect of {self.null:g}{outcome}{against(about)}"
        return list_effects(rows, headings, cells, notes, title)
