"""Strata that lack an arm."""

from dataclasses import replace

import numpy as np

from ..._utils._messages import Option, count, first_few, notify, refusal
from ..._validation._labels import label_text
from ._units import Units


def mend_strata(units: Units, labels: np.ndarray, remedy: str) -> Units:
    """Refuse the strata that lack an arm, leave them out, or count their absent units as lost."""
    counts = units.counts
    complete = counts.min(axis=1) > 0
    lacking = np.flatnonzero(~complete)
    which = f"{count(len(lacking), 'stratum', 'strata')} "
    fault = f"An arm is absent from {which}({first_few(map(label_text, labels[lacking]))})"
    if not complete.any():
        raise refusal(
            f"{fault}: no stratum has every arm. If they were assigned whole, name them in ",
            Option("clusters"),
            " instead. If the design puts only some arms in each, analyse two at a time.",
            kind="incomplete_strata",
        )
    if remedy == "error":
        arm = label_text(units.arm_labels[counts.all(axis=0).argmin()])
        raise refusal(
            f"{fault}; every stratum needs every arm, {arm!r} among them. If the rows of lost ",
            "units were deleted, pass ",
            Option("incomplete_strata", "lost"),
            " to count them as attrition. ",
            Option("incomplete_strata", "drop"),
            " leaves those strata out, as fixed effects do. Or merge each with a similar one.",
            kind="incomplete_strata",
        )
    if remedy == "drop":
        mended, rows = units.take(complete[units.strata])
        mended = replace(mended, source=rows, n_dropped=units.n_rows - len(rows))
        left_out = count(len(units.arms) - len(mended.arms), units.noun)
        done = f"Such strata are left out, with their {left_out}."
    else:
        mended = _add_lost_units(units)
        lost = count(len(mended.arms) - len(units.arms), f"lost {units.noun}")
        done = f"Such strata stay in, and the absent arms are taken for {lost}."
    notify(f"{fault}. {done}", kind="incomplete_strata")
    return replace(mended, n_incomplete=len(lacking))


def _add_lost_units(units: Units) -> Units:
    """Fill each absent arm with units that have no outcome, as many as the shares call for.

    The shares are those of the complete strata in the same group, or else of all complete strata.
    The stratum then has the size that it had, and its remaining units weigh as much as any other.
    """
    counts = units.counts
    by_group = np.zeros((units.groups.max() + 1, counts.shape[1]))
    np.add.at(by_group, units.groups, counts * counts.all(axis=1, keepdims=True))
    shares = np.where(by_group > 0, by_group, by_group.sum(axis=0))[units.groups]
    scale = counts.sum(axis=1, keepdims=True) / (shares * (counts > 0)).sum(axis=1, keepdims=True)
    lost = np.maximum(np.rint(shares * scale), 1).astype(np.intp) * (counts == 0)
    strata, arms = np.divmod(np.repeat(np.arange(lost.size), lost.ravel()), counts.shape[1])
    # A lost unit takes its subgroup, its weight and its size from one that it was matched with.
    n_units = len(units.arms)
    models = np.unique(units.strata, return_index=True)[1][strata]
    rows, clusters = models, units.clusters
    if clusters is not None:
        sizes = np.bincount(clusters)
        members = np.split(np.argsort(clusters, kind="stable"), np.cumsum(sizes))
        rows = np.concatenate([members[model] for model in models])
        clusters = np.append(clusters, n_units + np.repeat(np.arange(len(arms)), sizes[models]))
    return replace(
        units.repeat(np.append(np.arange(n_units), models)),
        arms=np.append(units.arms, arms),
        clusters=clusters,
        source=np.append(np.arange(units.n_rows), rows),
        n_added=len(rows),
    )
