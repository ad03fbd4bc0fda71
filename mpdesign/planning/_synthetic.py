"""Made-up units that have exactly the moments that a researcher has assumed."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from .._utils._messages import Option, refusal
from .._validation._parameters import check_count, check_number, check_share

_ROWS = 100_000
_FEWEST_CLUSTERS = 1000
# A larger study is extrapolated from a tenth of the rows, which must hold enough events.
_FEWEST_EVENTS = 1000
_MOST_ROWS = 5_000_000


@dataclass(frozen=True)
class Summary:
    """The checked arguments of `Population.from_summary`, and how many units to make."""

    sd: float
    r_squared: float
    rate: float | None
    icc: float
    cluster_size: int
    n_units: int
    take_up: float = 1.0
    attrition: float = 0.0

    @classmethod
    def of(
        cls, sd: float, r_squared: float, rate: float | None, icc: float | None, size: int | None
    ) -> "Summary":
        """Check the assumed numbers."""
        if check_number(sd, "sd") <= 0:
            raise refusal(Option("sd", bare=True), f" must be positive; got {sd!r}.")
        if rate is not None and sd != 1:
            raise refusal("A rate fixes its own standard deviation. Leave ", Option("sd"), " out.")
        if (icc is None) != (size is None):
            both = Option("icc"), " and ", Option("cluster_size")
            raise refusal("A cluster trial needs both ", *both, ". Give both, or neither.")
        r_squared, icc = (
            check_share(value, name) if check_number(value, name) else 0.0
            for name, value in {"r_squared": r_squared, "icc": icc or 0.0}.items()
        )
        size = 1 if size is None else check_count(size, "cluster_size", 1)
        rows = _ROWS
        if rate is not None:
            rate = check_share(rate, "rate")
            rows = max(rows, math.ceil(_FEWEST_EVENTS / min(rate, 1 - rate)))
        n_units = max(rows // size, _FEWEST_CLUSTERS)
        if n_units * size > _MOST_ROWS:
            raise ValueError(
                "An outcome so rare, or clusters so large, would take too many rows to simulate. "
                "Plan on a mean instead: give the standard deviation of one unit's outcome, which "
                "for a rate is the root of rate (1 - rate), or of one cluster's mean."
            )
        return cls(float(sd), r_squared, rate, icc, size, n_units)

    def with_losses(self, take_up: float, attrition: float) -> "Summary":
        """Check and add the shares that take the treatment, and that have no outcome."""
        return replace(
            self,
            take_up=1.0
            if check_number(take_up, "take_up") == 1
            else check_share(take_up, "take_up"),
            attrition=check_number(attrition, "attrition") and check_share(attrition, "attrition"),
        )

    def chosen(self, share: float, seed: int) -> np.ndarray:
        """Mark this share of the rows, whatever their covariate, outcome and cluster."""
        n_rows = self.n_units * self.cluster_size
        return np.random.default_rng(seed).permutation(n_rows) < round(share * n_rows)

    @property
    def most_simulated(self) -> int:
        """The size beyond which a study is extrapolated, to keep the wait short."""
        return max(self.n_units // 10, _FEWEST_CLUSTERS // 2)

    def treated(self, effect: float) -> "Summary":
        """Return the same units' summary at a rate that this effect has changed."""
        rate = (self.rate or 0) + effect
        if not 0 < rate < 1:
            raise ValueError(
                f"An effect of {effect:.3g} would take the rate from {self.rate:g} to {rate:.3g}. "
                "On a rate an effect is a difference, such as 0.05 for five points, and must keep "
                "the rate between 0 and 1; a study too small to detect any such needs more units."
            )
        return replace(self, rate=rate)

    def generate(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return each row's baseline, outcome and cluster."""
        size = self.cluster_size
        normal = np.random.default_rng(0).standard_normal((2, self.n_units, size))
        means = normal.mean(axis=2, keepdims=True)
        between = _uncorrelated(means - means.mean(axis=1, keepdims=True))
        within = _uncorrelated(normal - means) if size > 1 else np.zeros(1)

        def scores(icc: float) -> tuple[np.ndarray, np.ndarray]:
            """Two uncorrelated standard scores, each with this intraclass correlation."""
            share = icc + (1 - icc) / size
            both = math.sqrt(share) * between + math.sqrt(1 - share) * within
            return both[0].ravel(), both[1].ravel()

        clusters = np.repeat(np.arange(self.n_units), size) if size > 1 else None
        if self.rate is None:
            baseline, noise = scores(self.icc)
            y = math.sqrt(self.r_squared) * baseline + math.sqrt(1 - self.r_squared) * noise
            return baseline, self.sd * y, clusters
        rate, wanted = self.rate, self.icc + (1 - self.icc) / size

        def excess(icc: float) -> float:
            y = _events(*scores(icc), rate, self.r_squared)[1]
            return y.reshape(-1, size).mean(axis=1).var() / y.var() - wanted

        # Events are less correlated than the scores behind them.
        latent = optimize.brentq(excess, 0, 1, xtol=1e-4) if size > 1 and excess(0) < 0 else 0.0
        return *_events(*scores(latent), rate, self.r_squared), clusters


def _uncorrelated(pair: np.ndarray) -> np.ndarray:
    """Make two centred arrays exactly uncorrelated, and of variance 1."""
    first, second = pair
    second = second - first * np.mean(first * second) / np.mean(first**2)
    return np.array([first / first.std(), second / second.std()])


def _events(
    score: np.ndarray, luck: np.ndarray, rate: float, r_squared: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a baseline and an outcome of 0 or 1 at exactly this rate.

    The baseline is each row's risk. The outcome is then linear in it, so that matching and
    regression both remove `r_squared` of the variance, and no more.
    """
    risk = np.full(len(score), rate)
    if r_squared:
        grid, total = np.linspace(-5, 5, 2001), 1 / r_squared - 1
        quantiles = special.betaincinv(rate * total, (1 - rate) * total, special.ndtr(grid))
        risk = np.interp(score, grid, quantiles)
    margin = special.ndtri(risk.clip(1e-12, 1 - 1e-12)) - luck
    y = np.zeros(len(score))
    y[np.argsort(-margin)[: round(rate * len(y))]] = 1
    return risk if r_squared else score, y
