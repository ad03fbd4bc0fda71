"""The balanced draw: the strata's draws are chosen together, so that their imbalances cancel.

This file finds what to balance and lays out the blocks, and `_walk` chooses among their options.
Recorded draws rest on `_walker` and `_count_blocks`: their results can never change.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np

from .._utils._algebra import (
    RANK_TOLERANCE,
    column_order,
    one_thread,
    principal_axes,
    standardization,
)
from .._utils._messages import Message, Option, count, notify
from .._utils._streams import Purpose, open_stream, stable_order
from .._validation._rows import count_arms
from ._draw_rule import FEWEST_ASSIGNMENTS, DrawRule, Sampler, Sizes
from ._lottery import Lottery, list_seats, log_n_assignments

_SCORES_PER_SD = 2**12
# The share of a stratum's imbalance that may be lost in cutting it into blocks.
_LOST_IN_CUT = Fraction(1, 100)
# Strata that allow more assignments than this leave enough to chance after any walk.
_AMPLE_ASSIGNMENTS = 2**14
_TRIAL_DRAWS = 120


@dataclass(frozen=True, eq=False)
class BalancedDraw(DrawRule):
    """The rule that balances directions of the covariates, and keeps every unit's probability."""

    # (n_units, n_directions): whitened directions, the most important first, scaled and rounded.
    scores: np.ndarray
    sizes: Sizes  # a cluster's scores are totals over its rows

    label = "balanced"
    format_version = 2
    brings_analysis = True
    is_uniform = False

    @property
    def directions(self) -> np.ndarray:
        """The scores in standard deviations, and for a cluster as means over its rows."""
        return self.scores / _SCORES_PER_SD / _relative_sizes(self.sizes, len(self.scores))

    def describe(self, covariates: str, prognostic: str | None, sizes: Sizes) -> list[str]:
        """Say what was balanced, in the order in which `balance` takes it."""
        n_kept, first = self.scores.shape[1], [prognostic] if prognostic else []
        if sizes is not None:
            first = [f"the clusters' totals of {each}" for each in first]
            first += ["the clusters' sizes"] if np.ptp(sizes) else []
            covariates = f"the clusters' totals of {covariates}"
        if not first:
            balanced = f"{count(n_kept, 'principal component')} of {covariates}"
        else:
            rest = f"the principal components of the remaining variation in {covariates}"
            balanced = f"{count(n_kept, 'variable')}: " + "; then ".join([*first, rest][:n_kept])
        sentences = [
            "The draws of the strata were made jointly, by the cube method (Deville and Tillé "
            f"2004), so as to balance the arms on {balanced}."
        ]
        if n_kept == _most_directions(self.lottery, self.lottery.group_of_stratum()[self.strata]):
            sentences.append("The sample's size allowed no more, so any later ones were left out.")
        return [*sentences, "The method leaves every probability of assignment unchanged."]

    def to_record(self) -> dict[str, Any]:
        sizes = None if self.sizes is None else self.sizes.tolist()
        return super().to_record() | {"balance": {"scores": self.scores.tolist(), "sizes": sizes}}

    @classmethod
    def _read(cls, record: dict[str, Any], lottery: Lottery, strata: np.ndarray) -> DrawRule | None:
        if not (kept := record.get("balance")):
            return None
        scores = np.array(kept["scores"], dtype=np.int64)
        sizes = None if kept["sizes"] is None else np.array(kept["sizes"], dtype=np.int64)
        # The kernels check no bounds.
        has_sizes = sizes is None or (sizes.shape == scores.shape[:1] and sizes.min() >= 1)
        if scores.ndim != 2 or not has_sizes:
            raise ValueError("The record's balanced draw lacks scores or a size for some units.")
        return cls(lottery, strata, scores, sizes)

    def _draw(self, stream: np.random.BitGenerator) -> np.ndarray:
        counts = self.lottery.draw_counts(np.bincount(self.strata), stream)
        return _walker(self.scores, self.strata, counts)(1, stream)[0]

    def _sampler(self, arms: np.ndarray) -> Sampler:
        counts = count_arms(self.strata, arms, len(self.lottery.shares[0]))
        return _walker(self.scores, self.strata, counts)


def _walker(scores: np.ndarray, strata: np.ndarray, counts: np.ndarray) -> Sampler:
    """Return what makes balanced draws in which each stratum has the given counts."""
    from ._walk import Seating, draw_arms

    sizes, n_blocks = counts.sum(axis=1), np.ones(len(counts), dtype=np.int64)
    large = np.flatnonzero(~(counts == 1).any(axis=1))
    n_blocks[large] = [_count_blocks(tuple(row)) for row in counts[large].tolist()]
    # A stratum's seats are dealt to its blocks in turn.
    stratum, starts = np.arange(len(counts)).repeat(sizes), _starts(sizes)
    turn = np.arange(len(strata)) - starts[stratum]
    block = _starts(n_blocks)[stratum] + turn % n_blocks[stratum]
    # The estimate weights strata by their size, and takes each arm's mean within them.
    weights = sizes[:, None] / np.maximum(counts, 1) * (counts > 0)
    seating = Seating(
        scores=np.ascontiguousarray(scores, dtype=float),
        units=stable_order(strata),
        stratum_starts=starts,
        block_starts=_starts(np.bincount(block)),
        seats=list_seats(counts)[stable_order(block)].astype(np.int64),
        weights=np.repeat(weights / weights.max(), n_blocks, axis=0),
    )
    return partial(draw_arms, seating)


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], sizes]).cumsum(dtype=np.int64)


@cache
def _count_blocks(counts: tuple[int, ...]) -> int:
    """Cut a stratum into the smallest blocks whose shares are nearly its own.

    No option undoes the imbalance between blocks of different shares, so those must be close.
    """
    size, ends = sum(counts), np.cumsum([0, *counts])[:, None]
    spread = size * size - sum(each * each for each in counts)
    rarest = min(each for each in counts if each)
    for n_blocks in (rarest // in_block for in_block in range(1, rarest // 2 + 1)):
        dealt = np.diff((ends - np.arange(n_blocks) - 1) // n_blocks, axis=0)
        kinds, n_alike = np.unique(dealt.T, axis=0, return_counts=True)
        between = sum(
            Fraction(alike * (seats * size - each * sum(kind)) ** 2, sum(kind) * size)
            for kind, alike in zip(kinds.tolist(), n_alike.tolist(), strict=True)
            for seats, each in zip(kind, counts, strict=True)
        )
        if between <= _LOST_IN_CUT * spread:
            return n_blocks
    return 1


def balance(
    covariates: np.ndarray,
    strata: np.ndarray,
    lottery: Lottery,
    *,
    leading: np.ndarray | None = None,
    sizes: Sizes = None,
) -> BalancedDraw:
    """Return the rule that balances encoded covariates, of shape (n_units, n_columns).

    A cluster has its means, and `sizes` are its rows. `leading` is a column or several to balance
    before all else, such as the index that a pilot taught.
    """
    sizes = None if sizes is None else np.ravel(sizes).astype(np.int64)
    kept = find_directions([covariates], strata, lottery, sizes, leading)
    rule = BalancedDraw(lottery, strata, np.rint(kept * _SCORES_PER_SD).astype(np.int64), sizes)
    _check_chance(rule)
    return rule


def find_directions(
    covariates: list[np.ndarray],
    strata: np.ndarray,
    lottery: Lottery,
    sizes: Sizes,
    leading: np.ndarray | None = None,
) -> np.ndarray:
    """Return as many whitened components as the sample allows. A cluster has totals.

    They are those of `leading`, of any sizes, and of what each set of covariates adds in turn.
    """
    weights = _relative_sizes(sizes, len(strata))
    groups = lottery.group_of_stratum()[strata]
    tiers = [_standard_totals(each, weights, groups) for each in covariates]
    if sizes is not None:
        tiers.insert(0, _standard_totals(weights, np.ones_like(weights), np.zeros_like(groups)))
    if leading is not None:
        tiers.insert(0, _standard_totals(leading.reshape(len(strata), -1), weights, groups))
    directions = np.empty((len(strata), 0))
    with one_thread():
        for tier in tiers:
            directions = np.hstack([directions, _new_components(tier, directions)])
    return directions[:, : _most_directions(lottery, groups)]


def _relative_sizes(sizes: Sizes, n_units: int) -> np.ndarray:
    return np.ones((n_units, 1)) if sizes is None else sizes[:, None] / sizes.mean()


def _standard_totals(means: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the standardised columns that vary, as weighted deviations from group means."""
    means = np.asfortranarray(means[:, column_order(means)], dtype=float)
    centre, spread = standardization(means)
    totals = ((means - centre) * weights)[:, spread > 0] / spread[spread > 0]
    # No draw moves a group's level, so it must neither use up a direction nor sway a slope.
    weight, in_group = weights[:, 0], np.bincount(groups, weights[:, 0])
    for column in totals.T:
        column -= (np.bincount(groups, column) / in_group)[groups] * weight
    return totals


def _new_components(columns: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Return the whitened principal components of what the earlier directions leave."""
    n_units, n_columns = columns.shape
    # Between equal variances, as of a category's levels, the last bits would choose the axes.
    columns = columns * np.linspace(1, 0.99, n_columns)
    columns -= earlier @ (earlier.T @ columns / n_units)
    variances, axes = principal_axes(columns.T @ columns / n_units)
    is_real = variances > RANK_TOLERANCE * n_columns
    return columns @ (axes[:, is_real] / np.sqrt(variances[is_real]))


def _most_directions(lottery: Lottery, groups: np.ndarray) -> int:
    """Return n0 n1 / (n0 + n1), for the control and the smallest other arm.

    With two equal arms that is a quarter of the units.
    """
    shares = np.array(lottery.shares, dtype=float)
    in_arm = np.bincount(groups) @ shares
    control, rarest = in_arm[0], in_arm[1:][in_arm[1:] > 0].min()
    return max(math.floor(control * rarest / (control + rarest) + 1e-6), 1)


def _check_chance(rule: BalancedDraw) -> None:
    """Give a notice if two draws would often be the same."""
    # A stratum that cannot go to one arm whole at least doubles the number of assignments.
    sizes, largest = np.bincount(rule.strata), max(map(max, rule.lottery.shares))
    if np.count_nonzero(sizes * float(1 - largest) >= 1) > math.log2(_AMPLE_ASSIGNMENTS):
        return
    # The notice belongs to the design, so it does not depend on the trial's seed.
    stream = open_stream(0, Purpose.THRESHOLD)
    counts = rule.lottery.draw_counts(sizes, stream)
    if (log_total := log_n_assignments(counts)) > math.log(_AMPLE_ASSIGNMENTS):
        return
    draws = _walker(rule.scores, rule.strata, counts)(_TRIAL_DRAWS, stream)
    repeats = np.unique(draws, axis=0, return_counts=True)[1]
    effective = _TRIAL_DRAWS * (_TRIAL_DRAWS - 1) / max(int(repeats @ (repeats - 1)), 1)
    if effective < FEWEST_ASSIGNMENTS:
        total = round(math.exp(log_total))
        notify(
            Option("draw", "balanced"),
            f" leaves in effect about {min(round(effective), total)} of the {total:,} assignments "
            "that these strata allow. Little is left to chance, and a randomization test can "
            "hardly reach p = 0.05. ",
            Message.fill("Enrol more units, or use {draw:independent}."),
            kind="few_assignments",
        )
