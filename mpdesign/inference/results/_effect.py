"""One estimated effect. The summary, the tables and the plots are all made from these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from ...measures._measure import FirstStage
from ..estimation._rarity import EventArm
from ..trial._who_counts import ArmCount


class Side(NamedTuple):
    """The arms that a contrast adds, or those that it subtracts, before any adjustment.

    Attributes
    ----------
    value : float
        The measure, such as the mean. Several arms are averaged by their weights in the contrast.
    sd : float
        The standard deviation of the outcome.
    n : int or None
        The rows that were analysed.
    attrition : float
        The share of the assigned rows that lack the outcome.
    tally : dict or None
        The measure's further figures, such as the events of a yes-or-no outcome.
    """

    value: float = math.nan
    sd: float = math.nan
    n: int | None = None
    attrition: float = math.nan
    tally: dict[str, Any] | None = None


@dataclass(frozen=True)
class Effect:
    """The estimate for one outcome, contrast and subgroup. It is NaN where the data allow none.

    Attributes
    ----------
    outcome, subgroup : label
        `subgroup` is None for the whole sample.
    contrast : str
        The contrast's label. Its meaning is in `weights`.
    weights : dict
        The weight on each arm that is compared, by the arm's label.
    kind : str
        One of the measure's `_kinds`, such as "average".
    estimate, se : float
        On the scale that was asked for.
    df : float
    n_units, n_observed : int
        The rows of these arms that were lost or analysed, and those that were analysed.
    n_strata, n_clusters : int
    counts : tuple of ArmCount
        One for each compared arm, in this subgroup. Empty for a pooled estimate.
    treated, control : Side or None
        None for a pooled estimate.
    attrition_pvalue : float or None
        Tests that the compared arms lost the same share.
    variance, variance_words : str or None
        The variance that was used, by name and in words.
    intervals : dict
        Further intervals, by the prefix of their columns in the summary.
    first_stage : FirstStage or None
    event_arms : tuple of EventArm
        If there are any, the interval and the test are the score's.
    level : tuple or None
        If the measure is several, the name and the label of the last level of `ate_`'s index.
    """

    outcome: Any
    contrast: str
    weights: dict[Any, float]
    kind: str
    subgroup: Any = None
    estimate: float = math.nan
    se: float = math.nan
    df: float = math.nan
    n_units: int = 0
    n_observed: int = 0
    n_strata: int = 1
    n_clusters: int | None = None
    counts: tuple[ArmCount, ...] = ()
    treated: Side | None = None
    control: Side | None = None
    attrition_pvalue: float | None = None
    variance: str | None = None
    variance_words: str | None = None
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    first_stage: FirstStage | None = None
    event_arms: tuple[EventArm, ...] = ()
    level: Any = None


def weighted_events(effects: Sequence[Effect], weights: Any) -> tuple[EventArm, ...]:
    """Return the arms' events in a weighted sum of effects, which so keeps their score test."""
    pairs = zip(effects, weights, strict=True)
    return tuple(a._replace(weight=a.weight * float(w)) for e, w in pairs for a in e.event_arms)


def labels_of(effects: Sequence[Effect]) -> pd.Index:
    """Label effects by whichever of outcome and contrast tells them apart, then by the rest."""
    levels = {
        key: [getattr(effect, key) for effect in effects]
        for key in ("outcome", "contrast", "subgroup")
    }
    keys = [key for key in ("outcome", "contrast") if len(set(levels[key])) > 1]
    if effects[0].subgroup is not None:
        keys.append("subgroup")
    if effects[0].level is not None:
        keys.append(effects[0].level[0])
        levels[keys[-1]] = [effect.level[1] for effect in effects]
    if len(keys) == 1:
        return pd.Index(levels[keys[0]], name=keys[0], tupleize_cols=False)
    return pd.MultiIndex.from_tuples(list(zip(*(levels[k] for k in keys), strict=True)), names=keys)


def labelled(effects: Sequence[Effect], values: Sequence[float], name: str) -> Any:
    """Return a float for one effect, and a Series for several or for subgroups."""
    if len(effects) == 1 and effects[0].subgroup is None and effects[0].level is None:
        return float(values[0])
    return pd.Series(values, labels_of(effects), name=name)


def labelled_bounds(effects: Sequence[Effect], bounds: Sequence[tuple]) -> tuple[Any, Any]:
    """Return the effects' lower bounds and their upper bounds."""
    low, high = zip(*bounds, strict=True)
    return labelled(effects, low, "ci_low"), labelled(effects, high, "ci_high")
