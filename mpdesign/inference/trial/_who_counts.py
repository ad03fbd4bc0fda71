"""Who counts for one outcome. Nothing else decides who is assigned, lost or analysed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._utils._messages import About
from ..._validation._labels import label_text
from ._covariate_table import Covariates
from ._units import Units


class ArmCount(NamedTuple):
    """How many rows of one arm were assigned, and what became of them for one outcome.

    `n_weightless` have the outcome and a weight of zero, so they are neither lost nor analysed.
    """

    outcome: Any
    arm: Any
    n_assigned: int
    n_analysed: int
    n_clusters_assigned: int | None
    n_clusters_analysed: int | None
    n_weightless: int = 0

    @property
    def n_lost(self) -> int:
        """The rows that lack the outcome, whether or not they have a weight."""
        return self.n_assigned - self.n_analysed - self.n_weightless


@dataclass(frozen=True)
class Rows:
    """The rows behind one outcome's estimates, without the outcome's values."""

    units: Units  # for a subgroup, only those of the strata that it needs
    eligible: np.ndarray  # marks the rows that the estimand is about: all, or a subgroup's
    observed: np.ndarray  # and those of them that have the outcome
    weights: np.ndarray | None = None  # sampling weights
    covariates: Covariates | None = None
    outcome: Any = None
    subgroup: Any = None
    level: Any = None  # as in `Effect`

    def as_assigned(self) -> "Rows":
        """Return every eligible row, lost or not, with no weights and no covariates."""
        return replace(self, observed=self.eligible, weights=None, covariates=None)

    @cached_property
    def lost(self) -> np.ndarray:
        """The rows that lack the outcome, whether or not they have a weight."""
        return self.eligible & ~self.observed

    @cached_property
    def analysed(self) -> np.ndarray:
        """The rows that have the outcome and any weight."""
        return self.observed if self.weights is None else self.observed & (self.weights > 0)

    @cached_property
    def counts(self) -> list[ArmCount]:
        """The numbers in each arm, by its code."""
        units, labels = self.units, self.units.arm_labels.tolist()
        # Only rows that are left out need counting. An observed one is always eligible.
        out = np.flatnonzero(~self.analysed)
        stages = 3 * units.row_arms[out] + self.eligible[out] + self.observed[out]
        others, lost, weightless = np.bincount(stages, None, 3 * len(labels)).reshape(-1, 3).T
        clusters = [
            [None] * len(labels)
            if units.clusters is None
            else np.bincount(units.arms[units.totals(rows) > 0], minlength=len(labels)).tolist()
            for rows in (self.eligible, self.analysed)
        ]
        assigned = units.rows_in_arms - others
        numbers = (
            assigned.tolist(),
            (assigned - lost - weightless).tolist(),
            *clusters,
            weightless.tolist(),
        )
        return [ArmCount(self.outcome, *each) for each in zip(labels, *numbers, strict=True)]

    @property
    def n_strata(self) -> int:
        """The strata that hold an eligible row."""
        if self.subgroup is None:
            return self.units.n_strata
        strata = self.units.per_row(self.units.strata)
        return int(np.count_nonzero(np.bincount(strata, self.eligible)))

    def n_clusters(self, arms: tuple[int, ...]) -> int | None:
        """Count these arms' clusters that have a lost or an analysed row, if there are clusters."""
        if self.units.clusters is None:
            return None
        counted = self.units.totals(self.lost | self.analysed) > 0
        return int(np.isin(self.units.arms[counted], arms).sum())

    def about(self, contrast: str) -> About:
        """Name one of these rows' estimates in a message."""
        if self.subgroup is not None:
            contrast += f", subgroup {label_text(self.subgroup)}"
        if self.level is not None:
            contrast += f", {self.level[0]} {label_text(self.level[1])}"
        return About(repr(self.outcome), contrast)
