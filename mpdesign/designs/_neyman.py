"""Treated shares from a pilot's variances."""

from typing import Any

import numpy as np

from .._utils._messages import count, first_few, gather_notices, notify
from .._validation._labels import control_first, label_codes, natural_codes
from .._validation._parameters import Label, Labels, Table
from .._validation._tables import align_labels, as_frame, is_pandas
from ..assignment import Assignment
from ._pilot import is_packed, read_pilot

# Before the pilot, the arms' standard deviations are taken to be within a factor of about 2.7.
_PRIOR_SD_OF_LOG_RATIO = 0.5
# With fewer events than this in an arm, its standard deviation is mostly luck.
_FEW_EVENTS = 5


@gather_notices()
def neyman_allocation(
    y: Table,
    treatment: Labels | Assignment | None = None,
    groups: Labels | None = None,
    *,
    control: Label = None,
    shrink: bool = True,
) -> float | dict[Any, float]:
    """Propose the share to treat: more where the treated outcome varies more.

    The variance of the estimate is least at s1 / (s1 + s0), for the arms' standard deviations
    (Neyman allocation). A small pilot estimates those poorly, so the share is drawn towards one
    half, the more so the fewer the units and the heavier the outcome's tails. Where an arm has
    few events, or none, each arm is first given one more of the usual size, with a notice.

    Parameters
    ----------
    y : array-like of shape (n_units,)
        The pilot's outcome, or the result of :func:`pilot_outcomes`.
    treatment : array-like of shape (n_units,), default=None
        Each unit's arm, of two, unless y holds it.
    groups : array-like of shape (n_units,), default=None
        Groups that each get their own share.
    control : label, default=None
        The control arm. By default an Assignment's own, or the one labelled 0, False or "control".
    shrink : bool, default=True
        Whether to draw the share towards one half.

    Returns
    -------
    float or dict
        A value for ``treated_fraction``: the share, or each group's by label.

    Examples
    --------
    >>> import mpdesign as mp
    >>> y, treatment = [-1, 1, -3, 3] * 10, [0, 0, 1, 1] * 10
    >>> round(mp.neyman_allocation(y, treatment, shrink=False), 2)
    0.75
    >>> round(mp.neyman_allocation(y, treatment), 2)
    0.71
    """
    ids = as_frame(y["outcome"] if is_packed(y) else y, "y").index
    outcomes, labels, own_control = read_pilot(y, treatment, ids, is_pandas(y))
    if labels is None or outcomes.shape[1] != 1:
        raise ValueError("neyman_allocation needs one outcome y, and each unit's treatment.")
    control = own_control if control is None else control
    treated, found = control_first(natural_codes(labels, declared=False), control)
    if len(found) != 2:
        raise ValueError(f"neyman_allocation needs two arms; treatment has {first_few(found)}.")
    outcome = outcomes[:, 0]
    observed = ~np.isnan(outcome)
    if n_lacking := int((~observed).sum()):
        fault = f"y is missing for {count(n_lacking, 'unit')}; the rest are used."
        notify(fault, kind="missing_pilot_outcomes")
    if groups is None:
        codes, names = np.zeros(len(ids), dtype=int), ["the pilot"]
    else:
        codes, levels = label_codes(align_labels(groups, ids, "groups", by_id=is_pandas(y)))
        names = levels.tolist()

    shares, scarce, rare = {}, [], []
    for code, name in enumerate(names):
        arms = [np.sort(outcome[observed & (codes == code) & (treated == arm)]) for arm in (0, 1)]
        if min(map(len, arms)) < 2:
            scarce.append(name)
        elif any(map(_has_few_events, arms)):
            rare.append(name)
            if shrink or not all(map(np.ptp, arms)):  # a share of 0 or 1 is no experiment
                arms = _with_one_more_event(arms)
        shares[name] = 0.5 if name in scarce else _share(arms, shrink)
    if scarce:
        fault = f"An arm has fewer than two outcomes in {first_few(scarce)}, "
        notify(fault, "so one half is proposed.", kind="small_pilot")
    if rare:
        notify(
            f"In {first_few(rare)}, all but a few of an arm's outcomes are the same, which says "
            "little of its variance. Unless you know more than the pilot, prefer one half.",
            kind="rare_outcome",
        )
    return shares[names[0]] if groups is None else shares


def _events(values: np.ndarray) -> tuple[float, np.ndarray]:
    """Return an arm's commonest outcome, and how far from it the others lie."""
    distinct, totals = np.unique(values, return_counts=True)
    usual = distinct[totals.argmax()]
    return usual, values[values != usual] - usual


def _has_few_events(values: np.ndarray) -> bool:
    return len(_events(values)[1]) < min(_FEW_EVENTS, len(values) / 2)


def _with_one_more_event(arms: list[np.ndarray]) -> list[np.ndarray]:
    usual, events = zip(*map(_events, arms), strict=True)
    gaps = np.concatenate(events)
    size = np.copysign(np.sqrt(np.mean(gaps**2)), gaps.sum()) if len(gaps) else 1.0
    return [np.append(values, each + size) for values, each in zip(arms, usual, strict=True)]


def _share(arms: list[np.ndarray], shrink: bool) -> float:
    control, treated = (values.std(ddof=1) for values in arms)
    share = treated / (control + treated)
    if not shrink:
        return float(share)
    # The variance of a log standard deviation is (kurtosis - 1) / 4n. Small samples understate
    # kurtosis, so it is taken to be at least the normal's.
    standard = [(values - values.mean()) / values.std() for values in arms]
    noise = sum((max(3.0, np.mean(z**4)) - 1) / (4 * (len(z) - 1)) for z in standard)
    trust = _PRIOR_SD_OF_LOG_RATIO**2 / (_PRIOR_SD_OF_LOG_RATIO**2 + noise)
    return float(0.5 + trust * (share - 0.5))
