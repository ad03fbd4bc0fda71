"""Quantiles, with Woodruff's estimate of the slope of the quantile function."""

from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from .._utils._messages import Message
from .._validation._parameters import bad_argument, check_share
from ._measure import ArmValue, Measure, NameColumns, NoEstimateError, Wording

_FEWEST_BEYOND = 3
_TIES = "Choose another level, or analyse the share above some value as an outcome of 0 or 1."


class Quantile(Measure):
    """Each arm's quantile. Their difference is not the effect on any one unit.

    Parameters
    ----------
    q : float or list of float, default=0.5
        The level, between 0 and 1. A list adds a last level, "quantile", to the index of `ate_`.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y, D = [*range(40), *range(0, 80, 2)], [0] * 40 + [1] * 40
    >>> estimator = mp.ATEEstimator(measure=mp.measures.Quantile([0.25, 0.75]))
    >>> estimator.fit(Y, D).ate_.round(1).to_dict()
    {0.25: 9.5, 0.75: 29.5}
    """

    def __init__(self, q: Any = 0.5) -> None:
        self.q = q

    @property
    def name(self) -> str:
        """One arm's figure, in words."""
        if is_list_like(self.q):
            return "quantile"
        return "median" if self.q == 0.5 else f"{float(self.q):.10g} quantile"

    def _levels(self) -> dict[Any, Measure]:
        if not is_list_like(self.q):
            return {None: self}
        # Rounding makes 0.3 the label of what np.linspace has as 0.30000000000000004.
        levels = (round(float(q), 10) for q in self.q)
        return {("quantile", q): type(self)(q) for q in levels}

    def _check(self, scale: str, are_against_control: bool) -> None:
        super()._check(scale, are_against_control)
        levels = [check_share(q, "q") for q in (self.q if is_list_like(self.q) else [self.q])]
        if not 0 < len(levels) == len(self._levels()):
            raise bad_argument("q", f"must list one level or more, each once; got {levels}.")

    def evaluate(self, y: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the quantile, and (q - 1{y <= it}) times the slope of the quantile function."""
        return self._evaluate(y, weights, None)[:2]

    def _evaluate(self, y: np.ndarray, weights: np.ndarray, clusters: Any, *own: Any) -> ArmValue:
        q, (values, places, counts) = float(self.q), np.unique(y, False, True, True)
        masses = np.bincount(places, weights)
        cdf = masses.cumsum()
        # Where the distribution function is flat at q, take the middle, as for a median.
        at = np.searchsorted(cdf[:-1], [q - 1e-11, q + 1e-11])
        value = values[at].mean()
        steps = q - (y <= value)
        # The slope is taken over the levels that the sample cannot tell from q.
        totals = np.zeros(1) if clusters is None else np.bincount(clusters, weights * steps)
        n_units = 1 / max(weights @ weights, totals @ totals / (q * (1 - q)))
        reach, middles = 1.96 * np.sqrt(q * (1 - q) / n_units), cdf - masses / 2
        ties = masses * (1 - 1 / counts)
        if ties[at].max() > min(reach, 0.5):
            raise NoEstimateError(
                f"An arm's quantile sits on a heap of ties, and has no standard error. {_TIES}",
                figures=f"{masses[at].max():.1%} are {values[at[masses[at].argmax()]]:g}",
            )
        if not values[0] < value < values[-1]:
            raise NoEstimateError(
                "An arm has no outcome beyond its quantile. Choose a level nearer to 0.5."
            )
        ends = np.clip([q - reach, q + reach], middles[0], middles[-1])
        slope = np.ptp(np.interp(ends, middles, values)) / np.ptp(ends)
        doubt = None
        if ties[(cdf > q - reach) & (cdf - masses < q + reach)].max() > reach / 2:
            many = f"Many outcomes are tied near the quantile. {_TIES}"
            doubt = Message(many, kind="tied_quantile")
        elif n_units * min(q, 1 - q) < _FEWEST_BEYOND - 1e-9:
            few = f"An arm has in effect under {_FEWEST_BEYOND} units on one side of its quantile."
            doubt = Message(few, kind="small_sample")
        # A sum of k spacings has a relative variance of 1 / k, as a deviation with k / 2 df has.
        return ArmValue(value, steps * slope, n_units * np.ptp(ends), doubt)

    def _describe(self, name_columns: NameColumns) -> list[Wording]:
        long = (
            "Each arm has its own quantiles. The standard error of that at level q comes from its "
            "influence function, with the slope of the quantile function taken over "
            "q ± 1.96 √(q(1 - q)/n), where n is the arm's effective size. The degrees of freedom "
            "allow for that slope's error."
        )
        return [Wording("quantiles are each arm's own, not those of the units' effects", long)]
