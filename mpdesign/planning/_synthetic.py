"""Outcomes that nobody observed: made up to have assumed moments, or imputed for a past trial."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special
from sklearn.neighbors import NearestNeighbors

from .._utils._algebra import project, whitening
from .._utils._messages import Message, Option, count, first_few, refusal
from .._validation._covariates import encode
from .._validation._labels import find_control, label_text, natural_codes
from .._validation._parameters import check_count, check_number, check_share
from .._validation._tables import as_labels

_ROWS = 100_000
_FEWEST_CLUSTERS = 1000
# A larger study is extrapolated from a tenth of the rows, which must hold enough events.
_FEWEST_EVENTS = 1000
_MOST_ROWS = 5_000_000
_MOST_ARMS = 20

TWINS_NOTICE = Message(
    "In Models 2 and 3 neighbours lend each other their outcomes, so pairs of them look more "
    "alike than real people would. With so much of the population in use, the gain from matching "
    "is overstated and too few units may seem enough. Check the answer with ",
    Option("model", 1),
    ".",
    kind="imputed_twins",
)


class Summary:
    """The checked arguments of `Population.from_summary`, and how many units to make."""

    # The shares that take the treatment, and that have no outcome.
    take_up, attrition = 1.0, 0.0

    def __init__(
        self, sd: float, r_squared: float, rate: float | None, icc: float | None, size: int | None
    ) -> None:
        if check_number(sd, "sd") <= 0:
            raise refusal(Option("sd", bare=True), f" must be positive; got {sd!r}.")
        if rate is not None and sd != 1:
            raise refusal("A rate fixes its own standard deviation. Leave ", Option("sd"), " out.")
        if (icc is None) != (size is None):
            need = "A cluster trial needs both {icc} and {cluster_size}. Give both, or neither."
            raise ValueError(Message.fill(need))
        self.sd, self.r_squared = float(sd), share_or(0.0, r_squared, "r_squared")
        self.icc = share_or(0.0, icc or 0.0, "icc")
        self.cluster_size = 1 if size is None else check_count(size, "cluster_size", 1)
        self.rate = rate = None if rate is None else check_share(rate, "rate")
        rows = max(_ROWS, math.ceil(_FEWEST_EVENTS / min(rate, 1 - rate))) if rate else _ROWS
        self.n_units = max(rows // self.cluster_size, _FEWEST_CLUSTERS)
        if self.n_units * self.cluster_size > _MOST_ROWS:
            raise ValueError(
                "An outcome so rare, or clusters so large, would take too many rows to simulate. "
                "Plan on a mean instead: give the standard deviation of one unit's outcome, which "
                "for a rate is the root of rate (1 - rate), or of one cluster's mean."
            )

    def chosen(self, share: float, seed: int) -> np.ndarray:
        """Mark this share of the rows, whatever their covariate, outcome and cluster."""
        n_rows = self.n_units * self.cluster_size
        return np.random.default_rng(seed).permutation(n_rows) < round(share * n_rows)

    @property
    def most_simulated(self) -> int:
        """The size beyond which a study is extrapolated, to keep the wait short."""
        return max(self.n_units // 10, _FEWEST_CLUSTERS // 2)

    def generate(self, effect: float = 0.0) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return each row's baseline, outcome and cluster, where this effect changes any rate."""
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
        rate, wanted = self.rate + effect, self.icc + (1 - self.icc) / size
        if not 0 < rate < 1:
            raise ValueError(
                f"An effect of {effect:.3g} would take the rate from {self.rate:g} to {rate:.3g}. "
                "On a rate an effect is a difference, such as 0.05 for five points, and must keep "
                "the rate between 0 and 1; a study too small to detect any such needs more units."
            )

        def excess(icc: float) -> float:
            y = _events(*scores(icc), rate, self.r_squared)[1]
            return y.reshape(-1, size).mean(axis=1).var() / y.var() - wanted

        # Events are less correlated than the scores behind them.
        latent = optimize.brentq(excess, 0, 1, xtol=1e-4) if size > 1 and excess(0) < 0 else 0.0
        return *_events(*scores(latent), rate, self.r_squared), clusters


def share_or(end: float, value: float, name: str) -> float:
    """Return a share that lies strictly between 0 and 1, or at this end."""
    return end if check_number(value, name) == end else check_share(value, name)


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


def read_arms(treatment: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's arm and the arms' labels, refusing what cannot be a treatment."""
    arms, labels = natural_codes(as_labels(treatment.to_frame(), "treatment"), declared=False)
    if len(labels) > min(_MOST_ARMS, max(2, len(arms) / 2)):
        raise ValueError(
            f"treatment has {len(labels):,} different values, but must hold each unit's arm. "
            "Are the arguments swapped? The order is (X, y, treatment)."
        )
    return arms, labels


def impute(
    table: pd.DataFrame | None, y: np.ndarray, arms: np.ndarray, labels: np.ndarray, control: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return Y(0) and Y(1), the unseen one from the other arm's nearest unit (Bai 2022, §6)."""
    if table is None:
        need = "Model 3 finds each unit's neighbour by the outcome's baseline value."
        remedy = " Name that column with {baseline}, or use {model}, which takes all of X."
        raise refusal(need, Message.fill(remedy, model=2))
    if len(labels) != 2:
        found = f"{count(len(labels), 'arm')} ({first_few(map(label_text, labels))})"
        need = f"Models 2 and 3 need a control and one treated arm, but treatment has {found}."
        raise refusal(f"{need} Keep the rows of two arms, or use ", Option("model", 1), ".")
    matrix = encode(table)
    points = project(matrix, *whitening(matrix))
    observed, first = ~np.isnan(y), find_control(control, labels)
    y0, y1 = y.copy(), y.copy()
    for outcomes, arm in [(y0, first), (y1, 1 - first)]:
        donors, others = observed & (arms == arm), observed & (arms != arm)
        if not donors.any() or not others.any():
            raise ValueError(
                "y is missing for everyone in one arm, so its outcomes cannot be imputed. "
                "Use Population.from_untreated with the other arm."
            )
        outcomes[others] = y[donors][_nearest(points[donors], points[others])]
    return y0, y1


def _nearest(donors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return each point's nearest donor, drawn at random among donors that are identical."""
    # Were ties always to go to one donor, coarse covariates would seem to fix the outcome.
    distinct, place, sizes = np.unique(donors, axis=0, return_inverse=True, return_counts=True)
    search = NearestNeighbors(n_neighbors=1).fit(distinct)
    found = search.kneighbors(points, return_distance=False)[:, 0]
    chosen = (np.cumsum(sizes) - sizes)[found] + np.random.default_rng(0).integers(sizes[found])
    return np.argsort(place.ravel(), kind="stable")[chosen]
