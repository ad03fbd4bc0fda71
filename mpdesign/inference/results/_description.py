"""What a result remembers of how it was computed, for tables, reports and pooling."""

import zlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._validation._labels import label_text
from ...assignment import Assignment
from ..estimation._contrast import brings_analysis, eligible_rows
from ..trial._trial import Trial

_INPUTS = ("covariates", "matched_on", "take_up", "by", "sample_weight", "denominator")


class ArmCount(NamedTuple):
    """How many of one arm were assigned, and how many of them have one outcome."""

    outcome: Any
    arm: Any
    n_assigned: int
    n_analysed: int
    n_clusters_assigned: int | None
    n_clusters_analysed: int | None


@dataclass(frozen=True)
class Description:
    """The inputs and options of a fit or a test, as they were when it ran.

    Attributes
    ----------
    alpha, null : float
    estimand, scale, alternative, incomplete_strata : str
    arms : tuple
        The arms' labels, with the control first and the others in any declared order.
    contrasts : dict
        For each contrast's label, its weight on each arm that it compares.
    counts : tuple of ArmCount
        One for each outcome and arm.
    covariates, matched_on, take_up, by, sample_weight, denominator : list or None
        The names of the columns given: empty if they had none, and None if none were given.
    adjustment : str
        "linear", "interacted", "logistic", or the name of the learner's class.
    n_directions : int
        How many directions of a balanced draw were adjusted for.
    variances : frozenset of str
        What the standard errors are made of: "adjusted" and "difference" (both from neighbouring
        strata), "within", "lone" (a small stratum with no neighbour), "paired" or "two_sample".
    cluster_weights : str or None
        None without clusters.
    has_groups, is_rerandomized : bool
    n_incomplete, n_added, n_dropped : int
        The strata that lacked an arm, and the rows then counted as lost, or left out.
    variable_labels : dict
        The labels that the columns brought from their file, by name.
    assignment_seed : int or None
        The seed of the Assignment that was analysed, if one was.
    """

    alpha: float = 0.05
    null: float = 0.0
    estimand: str = "population"
    scale: str = "difference"
    alternative: str = "two-sided"
    incomplete_strata: str = "error"
    arms: tuple = ()
    contrasts: dict[str, dict[Any, float]] = field(default_factory=dict)
    counts: tuple[ArmCount, ...] = ()
    covariates: list | None = None
    matched_on: list | None = None
    take_up: list | None = None
    by: list | None = None
    sample_weight: list | None = None
    denominator: list | None = None
    adjustment: str = "linear"
    n_directions: int = 0
    variances: frozenset[str] = frozenset()
    cluster_weights: str | None = None
    has_groups: bool = False
    is_rerandomized: bool = False
    n_incomplete: int = 0
    n_added: int = 0
    n_dropped: int = 0
    variable_labels: dict = field(default_factory=dict)
    assignment_seed: int | None = None
    fingerprint: int | None = None

    @classmethod
    def of(cls, trial: Trial, cluster_weights: str, **options: Any) -> "Description":
        """Describe a trial. `options` are the fields that it does not show."""
        options |= {name: trial.names.get(name) for name in _INPUTS}
        assignment = trial.assignment
        return cls(
            arms=trial.listed_arms,
            counts=tuple(_count_arms(trial)),
            cluster_weights=None if trial.clusters is None else cluster_weights,
            has_groups=bool(trial.groups.any()),
            is_rerandomized=trial.is_rerandomized and not brings_analysis(trial),
            n_incomplete=trial.n_incomplete,
            n_added=trial.n_added,
            n_dropped=trial.n_dropped,
            variable_labels=trial.variable_labels,
            assignment_seed=None if assignment is None else assignment.seed,
            fingerprint=None if assignment is None else _fingerprint(assignment),
            **options,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Description()) | state)  # version 0.1 had fewer fields

    @property
    def averages_over(self) -> str:
        """Whether the effect is on the average "unit" or on the average "cluster"."""
        return "cluster" if self.cluster_weights == "equal" else "unit"

    def is_of_another(self, assignment: Assignment) -> bool:
        """Tell whether the result came from an Assignment, and not from this one."""
        is_other_seed = self.assignment_seed not in (None, assignment.seed)
        return is_other_seed or self.fingerprint not in (None, _fingerprint(assignment))


def _count_arms(trial: Trial) -> list[ArmCount]:
    def by_arm(arms: np.ndarray) -> list[int]:
        return np.bincount(arms, minlength=len(trial.arm_labels)).tolist()

    counts, row_arms, labels = [], trial.row_arms, trial.arm_labels.tolist()
    assigned = by_arm(row_arms)
    is_analysed = ~np.isnan(trial.outcomes) & eligible_rows(trial, None)
    for name, observed in zip(trial.outcome_names, is_analysed, strict=True):
        analysed = assigned if observed.all() else by_arm(row_arms[observed])
        clusters: list[Any] = [[None] * len(labels)] * 2
        if trial.clusters is not None:
            responded = np.bincount(trial.clusters, observed) > 0
            clusters = [by_arm(trial.arms), by_arm(trial.arms[responded])]
        counts += [ArmCount(name, *row) for row in zip(labels, assigned, analysed, *clusters)]  # noqa: B905
    return counts


def _fingerprint(assignment: Assignment) -> int:
    """Return a checksum of the strata, the arms and the first few ids, which a file preserves."""
    sample = assignment.sample
    ids = sample.ids if sample.clusters is None else sample.clusters.to_numpy()
    first = sorted(set(map(label_text, ids[sample.unit_of_row < 10])))
    cells = assignment.unit_strata.astype("<i8") * len(assignment.arms) + assignment.unit_arms
    return zlib.crc32(cells.tobytes(), zlib.crc32(repr(first).encode()))
