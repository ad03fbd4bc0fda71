"""The units that were assigned: their arms and strata, and the rows that each holds."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._validation._labels import label_text
from ..._validation._nesting import count_arms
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
    drawn_as: np.ndarray | None = None  # each unit's number in the Assignment
    # What a balanced draw balanced, with shape (n_units, n_directions). It is adjusted for.
    directions: np.ndarray | None = None
    is_rerandomized: bool = False  # drawn among acceptable assignments, with no such adjustment
    # Where strata lacked an arm: their number, the rows left out with them, and the rows added
    # at the end for their absent units. `source` gives each row's position as it was passed.
    n_incomplete: int = 0
    n_dropped: int = 0
    n_added: int = 0
    source: np.ndarray | None = None
    n_outside: int = 0  # for a subgroup that splits strata, the trial's other strata

    @property
    def n_rows(self) -> int:
        """The number of rows."""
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
        """Mark the rows that were added for absent units, and so have no data."""
        return np.arange(self.n_rows) >= self.n_rows - self.n_added

    @property
    def listed_arms(self) -> tuple:
        """The arms' labels as a reader expects them: the control, then in any declared order."""
        control, *others = self.arm_labels.tolist()
        ranks = {label_text(label): rank for rank, label in enumerate(self.declared_arms)}
        return control, *sorted(others, key=lambda label: ranks.get(label_text(label), 0))

    @cached_property
    def row_arms(self) -> np.ndarray:
        """Each row's arm."""
        return self.per_row(self.arms)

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
            sets = self._neighbour_sets
            is_small = self.counts.min(axis=1) < 2
            kept |= ((np.bincount(sets, kept) > 0) & (np.bincount(sets, is_small) > 0))[sets]
        return kept[self.strata]

    @cached_property
    def _neighbour_sets(self) -> np.ndarray:
        """Each stratum's set of neighbours. Those that have none in their group share set 0."""
        return couple(kinds(self.counts.sum(axis=1), self.groups)) + 1
