"""The units that were assigned: their arms and strata, and the rows that each holds."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._validation._labels import label_text
from ..._validation._rows import count_arms, one_of_each
from ...assignment import Assignment
from ._neighbours import couple, kinds


@dataclass(frozen=True)
class Units:
    """A trial's design. *Units* were assigned, and *rows* were measured.

    Without clusters each row is a unit. With them, a unit is a cluster.
    """

    arms: np.ndarray  # each unit's arm, 0 for the control
    arm_labels: np.ndarray
    strata: np.ndarray  # each unit's stratum, numbered so that neighbours are adjacent
    groups: np.ndarray  # each stratum's group
    clusters: np.ndarray | None = None  # each row's unit
    declared_arms: list = field(default_factory=list)  # the design's or the column's own order
    is_ordered: bool = False  # whether adjacent strata are known to be alike
    assignment: Assignment | None = None
    drawn_as: np.ndarray | None = None  # each unit's number in the Assignment, -1 if absent
    # What a balanced draw balanced, with shape (n_units, n_directions). It is adjusted for.
    directions: np.ndarray | None = None
    is_rerandomized: bool = False  # drawn among acceptable assignments, with no such adjustment
    # Where strata lacked an arm: their number, the rows left out with them, and the rows added
    # at the end for lost units and clusters. After those come the absent partners of a stratum that
    # was drawn without an arm, one row each. `source` gives each row's position as it was passed.
    n_incomplete: int = 0
    n_dropped: int = 0
    n_added: int = 0
    n_absent: int = 0
    source: np.ndarray | None = None
    n_outside: int = 0  # for a subgroup that splits strata, the trial's other strata

    @property
    def n_rows(self) -> int:
        return len(self.arms if self.clusters is None else self.clusters)

    @property
    def n_strata(self) -> int:
        """The number of strata, which is 1 for complete randomization."""
        return len(self.groups)

    @property
    def noun(self) -> str:
        """What a user calls a unit."""
        return "unit" if self.clusters is None else "cluster"

    @property
    def is_balanced(self) -> bool:
        """Whether the draw balanced covariates, and brings the adjustment for them."""
        return self.directions is not None

    @property
    def added(self) -> np.ndarray:
        """Mark the rows that were added for lost or absent units, and so have no data."""
        return np.arange(self.n_rows) >= self.n_rows - self.n_added - self.n_absent

    @property
    def is_assigned(self) -> np.ndarray:
        """Mark the units that exist. An absent partner only holds a place in its stratum."""
        return np.ones(len(self.arms), bool) if self.drawn_as is None else self.drawn_as >= 0

    @cached_property
    def arm_codes(self) -> np.ndarray:
        """The code of each of the Assignment's arms. One that nobody got comes after the rest."""
        assignment: Any = self.assignment
        codes, real = np.full(len(assignment.arms), len(self.arm_labels)), self.is_assigned
        codes[assignment.unit_arms[np.asarray(self.drawn_as)[real]]] = self.arms[real]
        return codes

    @cached_property
    def shares(self) -> np.ndarray:
        """Each arm's chance in each stratum of the Assignment, in the shape of `counts`."""
        assignment: Any = self.assignment
        lottery, real = assignment.rule.lottery, self.is_assigned
        groups = lottery.group_of_stratum()[assignment.unit_strata[np.asarray(self.drawn_as)[real]]]
        by_group = np.array(lottery.shares, dtype=float)[:, np.argsort(self.arm_codes)]
        return by_group[one_of_each(groups, self.strata[real]), : len(self.arm_labels)]

    def with_partners(self, counts: np.ndarray) -> np.ndarray:
        """Fill the strata of a draw that lack an arm, until each arm has its share of the places.

        Each unit then weighs one over its chance, so the stratum's level cancels over the draws.
        """
        size = (counts / self.shares).max(axis=-1, keepdims=True)
        filled = np.maximum(np.rint(size * self.shares), 1).astype(np.intp)
        return np.where(counts.all(axis=-1, keepdims=True), counts, filled)

    def count_draws(self, draws: np.ndarray) -> np.ndarray:
        """Return `counts` for each row of the units' arms, leaving out any of a higher code."""
        span = len(self.arm_labels) + 1
        cells = (np.arange(len(draws))[:, None] * self.n_strata + self.strata) * span + draws
        counts = np.bincount(cells.ravel(), minlength=len(draws) * self.n_strata * span)
        return counts.reshape(len(draws), self.n_strata, span)[..., :-1]

    def as_drawn(self, draws: np.ndarray) -> np.ndarray:
        """Turn draws of the Assignment's rule into these units' arms. Absent partners get none."""
        arms = self.arm_codes[draws.take(np.asarray(self.drawn_as), axis=1)]
        arms[:, ~self.is_assigned] = len(self.arm_labels)
        return arms

    @property
    def listed_arms(self) -> tuple:
        """The arms' labels as a reader expects them: the control, then in any declared order."""
        control, *others = self.arm_labels.tolist()
        ranks = {label_text(label): rank for rank, label in enumerate(self.declared_arms)}
        return control, *sorted(others, key=lambda label: ranks.get(label_text(label), 0))

    @cached_property
    def row_arms(self) -> np.ndarray:
        return self.per_row(self.arms)

    @cached_property
    def rows_in_arms(self) -> np.ndarray:
        return np.bincount(self.row_arms, minlength=len(self.arm_labels))

    @cached_property
    def counts(self) -> np.ndarray:
        """The units of each arm in each stratum, with shape (n_strata, n_arms)."""
        return count_arms(self.strata, self.arms, len(self.arm_labels))

    def per_row(self, values: np.ndarray) -> np.ndarray:
        """Give each row its unit's value."""
        return values if self.clusters is None else values[self.clusters]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum the values of each unit's rows."""
        return values.astype(float) if self.clusters is None else np.bincount(self.clusters, values)

    def rows_of(self, units: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """List so many rows of each of these units, going round its members as often as needed."""
        units, owners = np.repeat(units, sizes), self.per_row(np.arange(len(self.arms)))
        held = np.bincount(owners, minlength=len(self.arms))
        turn = (np.arange(len(units)) - np.repeat(np.cumsum(sizes) - sizes, sizes)) % held[units]
        return np.argsort(owners, kind="stable")[(np.cumsum(held) - held)[units] + turn]

    def as_passed(self, rows: np.ndarray) -> np.ndarray:
        """Return where the data of these rows are among the rows that were passed."""
        return rows if self.source is None else self.source[rows]

    def take(self, kept: np.ndarray) -> tuple["Units", np.ndarray]:
        """Return the units that are marked, numbered anew, and the positions of their rows."""
        rows = np.flatnonzero(self.per_row(kept))
        units = rows if self.clusters is None else np.flatnonzero(kept)
        present, strata = np.unique(self.strata[units], return_inverse=True)
        clusters = None if self.clusters is None else (np.cumsum(kept) - 1)[self.clusters[rows]]
        taken = replace(
            self.repeat(units), strata=strata, groups=self.groups[present], clusters=clusters
        )
        return taken, rows

    def repeat(self, units: np.ndarray) -> "Units":
        """Return the units at these positions. The caller sets `clusters` to match."""
        drawn_as, directions = (
            None if each is None else each[units] for each in (self.drawn_as, self.directions)
        )
        arms, strata = self.arms[units], self.strata[units]
        return replace(self, arms=arms, strata=strata, drawn_as=drawn_as, directions=directions)

    def around(self, members: np.ndarray) -> np.ndarray:
        """Mark the units on which an estimate for these rows, a subgroup, and its variance rest.

        They are the strata that the subgroup touches. If it splits any, the neighbours of the
        small ones stay too, since it is against those that their noise is measured.
        """
        is_touched = np.zeros(len(self.arms), dtype=bool)
        is_touched[members if self.clusters is None else self.clusters[members]] = True
        if self.n_strata == 1:
            return is_touched
        kept = np.bincount(self.strata, is_touched) > 0
        if np.count_nonzero(self.per_row(kept[self.strata])) > len(members):
            sets, has_small = self._neighbour_sets
            kept |= ((np.bincount(sets, kept) > 0) & has_small)[sets]
        return kept[self.strata]

    @cached_property
    def _neighbour_sets(self) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's set, which is 0 if it has none, and the sets that hold a small stratum."""
        sets = couple(kinds(self.counts.sum(axis=1), self.groups)) + 1
        return sets, np.bincount(sets, self.counts.min(axis=1) < 2) > 0
