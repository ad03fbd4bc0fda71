"""The result of a design: who is in which stratum and arm, and how that was drawn."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._pickles import upgrade
from .._tables._grid import Grid
from .._tables._names import arm_keys
from .._utils._messages import count, first_few
from .._utils._streams import resolve_seed
from .._validation._parameters import Seed
from ._draw_rule import DrawRule
from ._provenance import Provenance
from ._sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class Assignment:
    """The strata and treatment of every unit. It unpacks as ``strata, treatment``.

    Designs make assignments, which cannot be changed. Values for each unit are in X's row order:
    Series on X's index if X came from pandas, and arrays otherwise.

    Attributes
    ----------
    strata : Series or ndarray of int
        Strata from 0 to K - 1, numbered so that the standard error finds each one's neighbour.
    treatment : Series or ndarray
        Each unit's arm: 0 or 1, unless the design names its arms.
    probability : Series or ndarray of float
        Each unit's chance of the arm that it got.
    groups, clusters : Series, ndarray or None
        Each unit's label, or None where the design used none.
    arms : tuple
        The labels of the arms, with the control first.
    control : object
        The label of the control arm.
    seed : int
        The seed of the draw. Where none was given, one is drawn and recorded here.
    cost : float
        The total squared distance within pairs, in the design's space. A stratum of k units adds
        the squared distances between all its members, divided by k - 1.

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> X = pd.DataFrame({"score": [3, 9, 4, 7]}, index=["Ana", "Ben", "Cai", "Dev"])
    >>> assignment = mp.BaselineDesign().fit_assign(X, random_state=2026)
    >>> strata, treatment = assignment
    >>> strata.tolist(), int(treatment.sum()), assignment.cost
    ([0, 1, 0, 1], 2, 5.0)
    """

    arms: tuple[Any, ...]
    seed: int
    cost: float
    # The rest serves the package's other parts, and may change between releases.
    sample: Sample
    provenance: Provenance
    rule: DrawRule
    # One row for each unit of the sample: its arm's position, and where the design placed it.
    unit_arms: np.ndarray
    unit_points: np.ndarray | None

    @property
    def unit_strata(self) -> np.ndarray:
        """The stratum of each unit that was assigned whole, in the sample's order."""
        return self.rule.strata

    @property
    def strata(self) -> Any:
        """Each unit's stratum."""
        return self.sample.per_row(self.unit_strata, "stratum")

    @property
    def treatment(self) -> Any:
        """Each unit's arm."""
        return self.sample.per_row(pd.Index(self.arms).to_numpy()[self.unit_arms], "treatment")

    @property
    def probability(self) -> Any:
        """Each unit's chance of the arm that it got."""
        shares = np.array(self.rule.lottery.shares, dtype=float)
        groups = self.rule.lottery.group_of_stratum()[self.unit_strata]
        return self.sample.per_row(shares[groups, self.unit_arms], "probability")

    @property
    def groups(self) -> Any:
        """Each unit's group, or None."""
        return self._labels(self.sample.groups, "group")

    @property
    def clusters(self) -> Any:
        """Each unit's cluster, or None."""
        return self._labels(self.sample.clusters, "cluster")

    @property
    def control(self) -> Any:
        """The label of the control arm."""
        return self.arms[0]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.strata, self.treatment))

    def to_frame(self) -> pd.DataFrame:
        """Return the assignment as a table, with none of the covariates.

        Returns
        -------
        DataFrame
            ``stratum``, ``treatment`` and ``probability``, with ``group`` and ``cluster`` where
            they were used.
        """
        columns = {
            "stratum": self.strata,
            "treatment": self.treatment,
            "probability": self.probability,
            "group": self.groups,
            "cluster": self.clusters,
        }
        used = {name: values for name, values in columns.items() if values is not None}
        return pd.DataFrame(used, index=self.sample.ids.copy())

    def redraw(self, random_state: Seed = None) -> "Assignment":
        """Draw treatment again in the same strata and by the same rule.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None, default=None
            The seed of the new draw. This assignment's own seed repeats its treatment, unless its
            units were enrolled in several calls, each with another seed.

        Returns
        -------
        Assignment
            A new assignment.
        """
        seed = resolve_seed(random_state)
        provenance = self.provenance
        if provenance.tie_seed is None:
            provenance = replace(provenance, tie_seed=self.seed)
        rule, arms = self.rule.with_seed(seed), self.rule.draw(seed)
        return replace(self, seed=seed, rule=rule, unit_arms=arms, provenance=provenance)

    def _labels(self, labels: pd.Series | None, name: str) -> Any:
        if labels is None:
            return None
        return labels.copy().rename(name) if self.sample.has_ids else labels.to_numpy(copy=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade("Assignment", state))

    def __repr__(self) -> str:
        return Grid.of_facts(list_facts(self), "Assignment").as_text()

    def _repr_html_(self) -> str:
        return Grid.of_facts(list_facts(self), "Assignment").as_html()


def list_facts(assignment: Assignment) -> dict[str, str]:
    """Sum an assignment up in a few lines, for a console or a notebook."""
    sample, waves = assignment.sample, getattr(assignment, "waves", [assignment])
    units = count(len(sample.ids), "unit")
    if sample.clusters is not None:
        units += f" in {count(len(assignment.unit_strata), 'cluster')}"
    seeds = [(wave.seed, wave.rule.n_seeds - 1) for wave in waves]
    return {
        "design": _design(assignment),
        "sample": units,
        "strata": _strata(assignment),
        "arms": _arms(assignment),
        "seed": ", ".join(f"{seed} and {n:,} more" if n else str(seed) for seed, n in seeds),
    }


def _design(assignment: Assignment) -> str:
    words, columns = assignment.provenance.name, assignment.provenance.columns
    if columns:
        is_named = len(columns) <= 4 and all(isinstance(name, str) for name in columns)
        words += f" on {first_few(columns) if is_named else count(len(columns), 'column')}"
    return f"{words}, {assignment.rule.label}" if assignment.rule.label else words


def _strata(assignment: Assignment) -> str:
    sample = assignment.sample
    if assignment.provenance.method == "sequential" and not assignment.unit_strata.any():
        groups = sample.groups
        return "none" if groups is None else f"none; even in {count(groups.nunique(), 'group')}"
    sizes, totals = np.unique(np.bincount(assignment.unit_strata), return_counts=True)
    if len(sizes) > 2:
        words = f"{count(totals.sum(), 'set')} of {sizes[0]:,} to {sizes[-1]:,}"
    else:
        words = " and ".join(
            count(total, "pair") if size == 2 else f"{count(total, 'set')} of {size:,}"
            for size, total in zip(sizes, totals, strict=True)
        )
    if sample.clusters is not None:
        words += " of clusters" if sizes[-1] == 2 else " clusters"
    if sample.groups is not None:
        n_groups = sample.groups.nunique()
        words += f", within {count(n_groups, 'group')}"
        if len(assignment.rule.lottery.n_strata) < n_groups:
            words += " (small ones merged)"
    return words


def _arms(assignment: Assignment) -> str:
    sample, arms = assignment.sample, assignment.unit_arms
    labels = arm_keys(assignment.arms)
    rows = np.bincount(arms[sample.unit_of_row], minlength=len(labels))
    words = [f"{label}: {n_rows:,}" for label, n_rows in zip(labels, rows, strict=True)]
    if sample.clusters is not None:
        units = np.bincount(arms, minlength=len(labels))
        words = [f"{each} in {count(n, 'cluster')}" for each, n in zip(words, units, strict=True)]
    return first_few(words, limit=10)
