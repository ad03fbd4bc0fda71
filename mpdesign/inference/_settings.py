"""What a result remembers of how it was computed, for the report's methods section."""

from dataclasses import dataclass
from typing import Any

from ._trial import Trial


@dataclass(frozen=True)
class Settings:
    """The inputs and options of a fit or a test, as they were when it ran.

    Attributes
    ----------
    covariates, matched_on, take_up : list or None
        The names of the columns given: empty if they had none, and None if none were given.
    adjustment : str
        "linear", "interacted", or the regressor in words.
    cluster_weights : str or None
        None without clusters.
    has_groups, is_rerandomized : bool
    assignment_seed : int or None
        The seed of the Assignment that was analysed, if one was.
    """

    covariates: list | None
    matched_on: list | None
    take_up: list | None
    adjustment: str
    cluster_weights: str | None
    has_groups: bool
    is_rerandomized: bool
    assignment_seed: int | None

    @classmethod
    def of(cls, trial: Trial, adjustment: Any, cluster_weights: str, **given: Any) -> "Settings":
        """Note the options, and the names in the arguments that were given."""
        return cls(
            covariates=_names(given.get("covariates")),
            matched_on=_names(given.get("matched_on")),
            take_up=_names(given.get("take_up")),
            adjustment=" ".join(str(adjustment).split()),
            cluster_weights=None if trial.clusters is None else cluster_weights,
            has_groups=bool(trial.groups.any()),
            is_rerandomized=trial.is_rerandomized,
            assignment_seed=None if trial.assignment is None else trial.assignment.seed,
        )


def _names(table: Any) -> list | None:
    if table is None:
        return None
    names = list(getattr(table, "columns", [getattr(table, "name", None)]))
    return names if all(isinstance(name, str) and name for name in names) else []
