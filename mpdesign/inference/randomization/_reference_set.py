"""The other assignments that the design could have made, for a randomization test.

A *draw* is an array that says which unit takes each place of a contrast's layout. Where every
stratum keeps its counts, one layout serves all draws. Seeded p-values rest on how this file uses
its random numbers, and on the size of its batches: neither can change.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np

from ...assignment import Assignment, Sieve
from ..estimation._contrast import Contrast
from ..estimation._layout import Layout
from ..trial._units import Units

# For a stratum with this many splits or fewer, picking one from a list beats shuffling.
_FEW_SPLITS = 1000
# The most rearrangements that are listed in order to find those that a rule accepts.
_MOST_SIFTED = 2**19
# Numbers in one batch of draws, over the outcome's three rows and the covariates.
_BATCH = 2**18

# Draws in the contrast's layout or, where a rule leaves the counts to chance, each set of draws
# that have the same counts, beside their layout. There, -1 stands for an absent partner.
Draws = np.ndarray | list[tuple[np.ndarray, Layout]]
# Makes some draws. Its random numbers or its seed are already taken, so any thread may call it.
Batch = Callable[[], np.ndarray]


def moves_every_arm(units: Units) -> bool:
    """Tell whether the design can only draw all its arms again together."""
    return units.assignment is not None and not units.assignment.rule.is_uniform


def reference_set(
    layout: Layout, moved: Contrast, n_draws: int, n_covariates: int, rng: np.random.Generator
) -> tuple[bool, int, Iterator[Batch]]:
    """Return whether the draws are all that exist, the number of their batches, and those batches.

    If there are over `n_draws`, that many are taken at random. A list leaves out the observed one.
    `moved` holds the units that the draws move: first those of `layout`, then any of other arms.
    Where the design moves every arm, a batch holds all units' arms and so serves every contrast.
    """
    size = max(_BATCH // (layout.n_units * (3 + n_covariates)), 1)
    assignment, shuffles = moved.units.assignment, Rearrangements(layout)
    total = shuffles.count()
    exact, random, numbered = total <= n_draws, shuffles.random, shuffles.numbered
    if assignment is not None and moves_every_arm(moved.units):
        size = max(size, assignment.rule.fewest_in_batch)
        exact, random = False, partial(_redrawn, assignment)
    elif assignment is not None and (sieve := assignment.rule.sieve) is not None:
        drawn = _AsDrawn(layout, moved, assignment.unit_arms)
        exact = exact or total <= min(n_draws / sieve.share, _MOST_SIFTED)
        random, numbered = partial(drawn.sampled, sieve), partial(drawn.sifted, sieve, numbered)
    if exact:
        starts = range(1, int(total), size)
        return True, len(starts), (partial(numbered, k, min(k + size, int(total))) for k in starts)
    starts = range(0, n_draws, size)
    return False, len(starts), (random(min(size, n_draws - k), rng) for k in starts)


def _redrawn(assignment: Assignment, n_draws: int, rng: np.random.Generator) -> Batch:
    """Return draws of every arm by the rule itself."""
    seed = int(rng.integers(2**63))
    return lambda: np.vstack(list(assignment.rule.redraws(assignment.unit_arms, n_draws, seed)))


def batch_reader(layout: Layout, moved: Contrast) -> Callable[[np.ndarray], Draws]:
    """Return what turns a batch of the reference set into one contrast's draws."""
    if moved.units.assignment is None or not moves_every_arm(moved.units):
        return np.asarray
    return _AsDrawn(layout, moved, moved.units.assignment.unit_arms).by_counts


class Rearrangements:
    """The ways to exchange two arms' units within strata, all equally likely in the lottery."""

    def __init__(self, layout: Layout) -> None:
        starts = (np.cumsum(layout.counts) - layout.counts.ravel()).reshape(2, -1)
        shapes, shape_of = np.unique(layout.counts.T, axis=0, return_inverse=True)
        # For each shape: its treated count, and the places of its strata, treated first.
        self._shapes: list[tuple[int, np.ndarray]] = []
        for number, shape in enumerate(shapes):
            first = starts[:, shape_of.ravel() == number, None]
            places = np.hstack([first[arm] + np.arange(shape[arm]) for arm in (0, 1)])
            self._shapes.append((int(shape[0]), places))
        self._order = np.argsort(np.concatenate([places.ravel() for _, places in self._shapes]))
        self._lists: dict[tuple[int, int], np.ndarray] = {}

    def count(self) -> float:
        """Return the number of rearrangements, or infinity if it is astronomical."""
        total = 1
        for treated, places in self._shapes:
            if len(places) * min(treated, places.shape[1] - treated) > 60:
                return math.inf
            total *= math.comb(places.shape[1], treated) ** len(places)
        return total

    def numbered(self, start: int, stop: int) -> np.ndarray:
        """Return the rearrangements with numbers in this range. Number 0 moves nothing."""
        numbers, parts = np.arange(start, stop), []
        for treated, places in self._shapes:
            n_splits = math.comb(places.shape[1], treated)
            digits = numbers[:, None] // n_splits ** np.arange(len(places)) % n_splits
            numbers = numbers // n_splits ** len(places)
            parts.append(self._pick(treated, places, digits))
        return self._join(parts)

    def random(self, n_draws: int, rng: np.random.Generator) -> Batch:
        """Return rearrangements drawn independently."""
        parts = []
        for treated, places in self._shapes:
            size = places.shape[1]
            if size < 50 and (n_splits := math.comb(size, treated)) <= _FEW_SPLITS:
                picks = rng.integers(n_splits, size=(n_draws, len(places)))
                parts.append(self._pick(treated, places, picks))
            else:
                parts.append(rng.permuted(np.tile(places, (n_draws, 1, 1)), axis=-1))
        return partial(self._join, parts)

    def _pick(self, treated: int, places: np.ndarray, picks: np.ndarray) -> np.ndarray:
        """Rearrange each stratum's places by the split that is picked for it."""
        size = places.shape[1]
        if (size, treated) not in self._lists:
            chosen = np.array(list(combinations(range(size), treated)))
            is_control = np.ones((len(chosen), size), dtype=bool)
            np.put_along_axis(is_control, chosen, False, axis=1)
            self._lists[size, treated] = np.argsort(is_control, axis=1, kind="stable")
        splits = self._lists[size, treated].take(picks, axis=0)
        splits += np.arange(len(places)).repeat(size).reshape(places.shape) * size
        return places.take(splits)

    def _join(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.hstack([part.reshape(len(part), -1) for part in parts]).take(self._order, axis=1)


class _AsDrawn:
    """Turns draws into the arms of an Assignment's units, which its rule speaks of, and back."""

    def __init__(self, layout: Layout, moved: Contrast, arms: np.ndarray) -> None:
        self._layout, self._moved, self._arms = layout, moved, arms
        self._units = np.asarray(moved.units.drawn_as)[moved.positions]
        self._strata = moved.units.strata[moved.positions]
        self._by_stratum = np.argsort(self._strata, kind="stable")
        # Where each of the Assignment's arms stands in the layout.
        n_arms = len(moved.units.arm_labels)
        ranks = np.full(n_arms + 1, n_arms, dtype=np.min_scalar_type(n_arms))
        ranks[list(moved.arm_weights.arms)] = np.arange(moved.layout.n_arms)
        self._ranks = ranks[moved.units.arm_codes]

    def sifted(self, rule: Sieve, listed: Callable, start: int, stop: int) -> np.ndarray:
        """Return those of the `listed` rearrangements in this range that the rule accepts."""
        draws = listed(start, stop)
        candidates = np.tile(self._arms, (len(draws), 1))
        np.put_along_axis(candidates, self._units[draws], self._arms[self._units], axis=1)
        return draws[rule.accepts(candidates)]

    def sampled(self, rule: Sieve, n_draws: int, rng: np.random.Generator) -> Batch:
        """Return accepted rearrangements drawn independently."""
        # Alone in a stratum, a unit of another arm stays where it is.
        strata = len(self._arms) + np.arange(len(self._arms))
        strata[self._units] = self._strata
        strata = np.unique(strata, return_inverse=True)[1]
        stream = np.random.PCG64(rng.integers(2**63))
        return lambda: self._as_draws(rule.sample(strata, self._arms, n_draws, stream))

    def by_counts(self, arms: np.ndarray) -> Draws:
        """Lay each draw out as the estimator would, had it been the trial's."""
        units, order, layout = self._moved.units, list(self._moved.arm_weights.arms), self._layout
        counts = units.count_draws(units.as_drawn(arms))
        if (counts == units.counts).all():
            return self._as_draws(arms)
        real = self._by_stratum[self._units[self._by_stratum] >= 0]
        by_cell = real[self._ranks[arms[:, self._units[real]]].argsort(axis=1, kind="stable")]
        shapes, shape_of = np.unique(counts, axis=0, return_inverse=True)
        found = []
        for number, filled in enumerate(units.with_partners(shapes)):
            held, places = (each.T[order[: layout.n_arms]] for each in (shapes[number], filled))
            runs = np.dstack([held, places - held]).ravel()  # each cell's units, then its absent
            alike = by_cell[shape_of.ravel() == number, : held.sum()]
            draws = np.full((len(alike), places.sum()), -1)
            draws[:, np.tile([True, False], held.size).repeat(runs)] = alike
            sizes = filled.sum(axis=1)
            found.append((draws, Layout(places, sizes, layout.groups, layout.contrast)))
        return found

    def _as_draws(self, arms: np.ndarray) -> np.ndarray:
        ranks = self._ranks.take(arms.take(self._units[self._by_stratum], axis=1))
        order = ranks.argsort(axis=1, kind="stable")
        return self._by_stratum.take(order[:, : self._layout.n_units])
