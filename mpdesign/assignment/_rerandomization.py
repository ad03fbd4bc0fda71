"""Rerandomization: only assignments whose imbalance is within a fixed threshold are drawn.

Imbalance is computed in whole numbers, so a recorded draw is repeated exactly on any machine.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._utils._algebra import means_by
from .._utils._messages import Either, Option, notify
from .._utils._streams import Purpose, open_stream, permutation
from ._draw_rule import FEWEST_ASSIGNMENTS, DrawRule, Sampler, Sieve, Sizes
from ._lottery import Lottery, Shuffler, log_n_assignments

# The size of a batch of candidates is part of every recorded draw.
_BATCH_CELLS = 2**18
_SCORE_RESOLUTION = 2**12
_ACCEPTED_IN_CALIBRATION = 20


@dataclass(frozen=True, eq=False)
class Rerandomization(DrawRule):
    """The rule that accepts an assignment. It treats all arms alike.

    Candidates are integer arrays of shape (n_candidates, n_units) that hold each unit's arm.
    """

    scores: np.ndarray  # (n_units, n_columns): whitened, less the stratum's mean, scaled, rounded
    threshold: int  # the largest imbalance that is accepted
    share: float  # of assignments that is accepted, as estimated when the threshold was set

    label = "rerandomized"

    @property
    def directions(self) -> np.ndarray:
        return self.scores

    @property
    def sieve(self) -> Sieve:
        return self

    def describe(self, covariates: str, prognostic: str | None, sizes: Sizes) -> list[str]:
        """Say which assignments could be drawn. The prognostic score plays no part."""
        if sizes is not None:
            and_sizes = "sizes and their " if np.ptp(sizes) else ""
            covariates = f"the clusters' {and_sizes}means of {covariates}"
        return [
            "The draw was rerandomized (Morgan and Rubin 2012): it was made at random among the "
            f"best-balanced {float(f'{100 * self.share:.2g}'):g}% or so of these assignments, by "
            f"the Mahalanobis imbalance in {covariates}."
        ]

    def to_record(self) -> dict[str, Any]:
        kept = {"scores": self.scores.tolist(), "threshold": self.threshold, "share": self.share}
        return super().to_record() | {"acceptance": kept}

    @classmethod
    def _read(cls, record: dict[str, Any], lottery: Lottery, strata: np.ndarray) -> DrawRule | None:
        if not (kept := record["acceptance"]):
            return None
        return cls(lottery, strata, np.array(kept["scores"]), kept["threshold"], kept["share"])

    def imbalance(self, candidates: np.ndarray) -> np.ndarray:
        """Return each candidate's sum, over arms, of the squared length of the arm's total."""
        # Sums of whole numbers below 2**53 are exact in floating point, in any order.
        scores = self.scores.astype(float)
        totals = [(candidates == arm) @ scores for arm in range(1, int(candidates.max()) + 1)]
        totals.append(scores.sum(axis=0) - sum(totals, np.zeros((len(candidates), 1))))
        return (np.array(totals).astype(np.int64) ** 2).sum(axis=(0, 2))

    def accepts(self, candidates: np.ndarray) -> np.ndarray:
        return self.imbalance(candidates) <= self.threshold

    def sample(
        self, strata: np.ndarray, arms: np.ndarray, n_draws: int, stream: np.random.BitGenerator
    ) -> np.ndarray:
        shuffler = Shuffler(strata)
        rule = replace(self, scores=self.scores[shuffler.order])
        found, n_found = [], 0
        while n_found < n_draws:
            batch = shuffler.shuffle(arms[shuffler.order], _batch_size(strata), stream)
            found.append(batch[rule.accepts(batch)])
            n_found += len(found[-1])
        return np.concatenate(found)[:n_draws, np.argsort(shuffler.order)]

    def _sampler(self, arms: np.ndarray) -> Sampler:
        return partial(self.sample, self.strata, arms)

    def _draw(self, stream: np.random.BitGenerator) -> np.ndarray:
        lottery, shuffler = self.lottery, Shuffler(self.strata)
        rule = replace(self, scores=self.scores[shuffler.order])
        # The chance that a sound rule accepts none of this many is below 1e-20.
        for _ in range(math.ceil(1000 / self.share / _batch_size(self.strata)) + 1000):
            batch = shuffler.draw(lottery, _batch_size(self.strata), stream)
            accepted = batch[rule.accepts(batch)]
            if len(accepted):
                # Relabelling the arms at random makes their probabilities exactly equal.
                used = np.flatnonzero([share > 0 for share in lottery.shares[0]])
                relabel = np.arange(len(lottery.shares[0]))
                relabel[used] = used[permutation(len(used), stream)]
                return relabel[accepted[0]][np.argsort(shuffler.order)]
        raise ValueError(
            "No assignment of these strata meets the threshold of the rerandomization. "
            "They are not the strata for which it was set."
        )


def _batch_size(strata: np.ndarray) -> int:
    return min(512, max(16, _BATCH_CELLS // len(strata)))


def calibrate(
    whitened: np.ndarray, strata: np.ndarray, lottery: Lottery, share: float
) -> Rerandomization:
    """Set the threshold that accepts about this share of the lottery's assignments."""
    scores = _round_scores(whitened - means_by(strata, whitened)[strata])
    shuffler = Shuffler(strata)
    rule = Rerandomization(lottery, strata, scores[shuffler.order], 0, share)
    # The threshold belongs to the design, so it does not depend on the trial's seed.
    stream = open_stream(0, Purpose.THRESHOLD)
    n_batches = max(8, math.ceil(_ACCEPTED_IN_CALIBRATION / share / _batch_size(strata)))
    batches = (shuffler.draw(lottery, _batch_size(strata), stream) for _ in range(n_batches))
    imbalances = np.concatenate([rule.imbalance(batch) for batch in batches])
    threshold = int(np.sort(imbalances)[math.ceil(share * len(imbalances)) - 1])
    accepted = float(np.mean(imbalances <= threshold))

    log_total = log_n_assignments(lottery.draw_counts(shuffler.sizes, stream))
    if share < 1 and log_total + math.log(accepted) < math.log(FEWEST_ASSIGNMENTS):
        total = round(math.exp(log_total))
        notify(
            Option("rerandomize", float(share)),
            f" leaves only about {max(2, round(total * accepted))} of the "
            f"{total:,} assignments that these strata allow. Little is left to chance, and a "
            "randomization test cannot reach p = 0.05. Use a larger share, or ",
            Either("rerandomize=None.", "leave --rerandomize out."),
            kind="few_assignments",
        )
    return Rerandomization(lottery, strata, scores, threshold, accepted)


def _round_scores(deviations: np.ndarray) -> np.ndarray:
    """Scale and round, as finely as keeps every imbalance within 64 bits."""
    largest = np.abs(deviations).max()
    if largest < 1e-9:  # the strata match exactly, and what is left is rounding
        return np.zeros(deviations.shape, dtype=np.int64)
    worst = math.sqrt((np.abs(deviations).sum(axis=0) ** 2).sum())
    scale = min(_SCORE_RESOLUTION / deviations.std(), 2**30 / worst)
    return np.rint(deviations * scale).astype(np.int64)
