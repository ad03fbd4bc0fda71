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
    """The arms that a contrast adds, or those that it subtracts, before any adjustment."""

    value: float = math.nan  # the measure: of several arms, its mean by the contrast's weights
    sd: float = math.nan  # of the outcome
    n: int | None = None  # the rows that were analysed
    attrition: float = math.nan  # the share of the assigned rows that lack the outcome
    tally: dict[str, Any] | None = None  # the measure's further figures, such as the events


@dataclass(frozen=True)
class Effect:
    """The estimate for one outcome, contrast and subgroup. It is NaN where the data allow none."""

    outcome: Any
    contrast: str  # only a label: its meaning is in `weights`
    weights: dict[Any, float]  # on each arm that is compared, by the arm's label
    kind: str  # one of the measure's `_kinds`, such as "average"
    subgroup: Any = None  # None for the whole sample
    estimate: float = math.nan  # like `se`, on the scale that was asked for
    se: float = math.nan
    df: float = math.nan
    n_units: int = 0  # the rows of these arms that were lost or analysed
    n_observed: int = 0  # those that were analysed
    n_strata: int = 1
    n_clusters: int | None = None
    counts: tuple[ArmCount, ...] = ()  # for each compared arm, in this subgroup; empty if pooled
    treated: Side | None = None  # like `control`, None if pooled
    control: Side | None = None
    attrition_pvalue: float | None = None  # tests that the compared arms lost the same share
    variance: str | None = None  # the name of the one that was used
    variance_words: str | None = None
    # Further intervals, by the prefix of their columns in the summary.
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    first_stage: FirstStage | None = None
    event_arms: tuple[EventArm, ...] = ()  # with any, the interval and the test are the score's
    level: Any = None  # if the measure is several, the name and label of `ate_`'s last level


def weighted_events(effects: Sequence[Effect], weights: Any) -> tuple[EventArm, ...]:
    """Return the arms' events in a weighted sum of effects, which so keeps their score test."""
    pairs = zip(effects, weights, strict=True)
    return tuple(a._replace(weight=a.weight * float(w)) for e, w in pairs for a in e.event_arms)


def labels_of(effects: Sequence[Effect]) -> pd.Index:
    """Label effects by whichever of outcome and contrast tells them apart, then by the rest."""
    levels = {key: [getattr(each, key) for each in effects] for key in ("outcome", "contrast")}
    levels = {key: labels for key, labels in levels.items() if len(set(labels)) > 1}
    if effects[0].subgroup is not None:
        levels["subgroup"] = [each.subgroup for each in effects]
    if effects[0].level is not None:
        levels[effects[0].level[0]] = [each.level[1] for each in effects]
    if len(levels) == 1:
        name, labels = levels.popitem()
        return pd.Index(labels, name=name, tupleize_cols=False)
    return pd.MultiIndex.from_tuples(list(zip(*levels.values(), strict=True)), names=list(levels))


def labelled(effects: Sequence[Effect], values: Sequence[float], name: str) -> Any:
    """Return a float for one effect, and a Series for several or for subgroups."""
    if len(effects) == 1 and effects[0].subgroup is None and effects[0].level is None:
        return float(values[0])
    return pd.Series(values, labels_of(effects), name=name)


def labelled_bounds(effects: Sequence[Effect], bounds: Sequence[tuple]) -> tuple[Any, Any]:
    low, high = zip(*bounds, strict=True)
    return labelled(effects, low, "ci_low"), labelled(effects, high, "ci_high")
