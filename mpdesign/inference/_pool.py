"""One estimate from a pilot and its main study, or from several waves."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from .._pickles import upgrade
from .._utils._distribution import satterthwaite
from .._utils._messages import Option, count, first_few, gather_notices, notify, refusal
from .._validation._labels import label_text
from ._estimator import ATEEstimator
from .results._description import Description
from .results._effect import Effect, weighted_events
from .results._estimates import Estimates

_ADDED_UP = ("n_strata", "n_incomplete", "n_added", "n_dropped", "n_absent")
_TOGETHER = (
    "Analyse all rows in one fit, with the studies as groups and a label of its own for each "
    "stratum. A study without strata is one stratum."
)
_UNPOOLABLE = {
    "scale": "An average of ratios is not the ratio in all the studies together. Pool differences.",
    "by": f"A subgroup's share may differ between the studies. {_TOGETHER}",
    "sample_weight": f"A weighted study does not count for its number of units. {_TOGETHER}",
}


class PooledEstimate(Estimates):
    """What `pool` returns: it has the attributes and methods of a fitted `ATEEstimator`.

    Attributes
    ----------
    ate_, se_, pvalue_, df_ : float or Series
        The pooled estimate, its standard error, p-value and degrees of freedom.
    weights_ : ndarray
        Each study's share of the units.
    studies_ : list
        The fits that were pooled.

    Examples
    --------
    >>> import mpdesign as mp
    >>> first = mp.ATEEstimator().fit([3, 1, 4, 1], [1, 0, 1, 0])
    >>> second = mp.ATEEstimator().fit([5, 2, 6, 5, 8, 3], [1, 0, 1, 0, 1, 0])
    >>> mp.pool([first, second]).weights_
    array([0.4, 0.6])
    """

    _noun = "Pooled effect"

    def __init__(self, studies: list[Estimates]) -> None:
        self._size = sum(study._size for study in studies)
        self.weights_ = np.array([study._size / self._size for study in studies])
        # Copies, since an estimator that is fitted again forgets this fit.
        self.studies_ = [copy(study) for study in studies]
        effects, roots = zip(*(_in_order_of(studies[0], study) for study in studies), strict=True)
        pooled = [_combine(matched, self.weights_) for matched in zip(*effects, strict=True)]
        root = None
        if all(each is not None for each in roots):
            # The samples are independent, so the roots of their correlations stand side by side.
            errors = np.array([[e.se for e in each] for each in effects]) * self.weights_[:, None]
            errors /= [effect.se or 1 for effect in pooled]
            root = np.hstack([each * se[:, None] for each, se in zip(roots, errors, strict=True)])
        # The first study's options, with the totals of all, and without what is its alone.
        totals: dict = {k: sum(getattr(s.description_, k) for s in studies) for k in _ADDED_UP}
        totals |= {"counts": (), "icc": {}, "assignment_seed": None, "fingerprint": None}
        self._store(pooled, root, replace(studies[0].description_, **totals))

    def _fits(self) -> list[Estimates]:
        return [fit for study in self.studies_ for fit in study._fits()]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade("Estimates", state))


@gather_notices()
def pool(estimates: Iterable[ATEEstimator | PooledEstimate]) -> PooledEstimate:
    """Combine estimates from separate samples, each weighted by its number of units.

    This is the pooled inference of Bai (2022, supplement). It holds even though the main study
    was designed from the pilot's outcomes. No unit may be in two of the samples: fits that
    share an Assignment, ids or data are refused. For those, see `combine_effects`.

    Parameters
    ----------
    estimates : iterable of fitted ATEEstimator
        They must estimate the same effects, with the same `alpha`, `null` and `alternative`.
        Ratios, subgroups and sample weights are refused: a study's size is then not its weight.

    Returns
    -------
    PooledEstimate
        With `ate_`, `se_`, `pvalue_`, `df_`, `conf_int()` and `summary()`.

    Examples
    --------
    >>> import mpdesign as mp
    >>> pilot = mp.ATEEstimator().fit([3, 1, 4, 1], [1, 0, 1, 0])
    >>> main = mp.ATEEstimator().fit([5, 2, 6, 5, 8, 6, 9, 7], [1, 0] * 4, [1, 1, 2, 2, 3, 3, 4, 4])
    >>> round(mp.pool([pilot, main]).ate_, 3)
    2.167
    """
    if not isinstance(estimates, Iterable):
        raise TypeError("estimates must be a list of fitted estimators: pool([pilot, main]).")
    studies = list[Estimates](estimates.values() if isinstance(estimates, dict) else estimates)
    if not studies:
        raise ValueError("estimates is empty. Pass fitted estimators: pool([pilot, main]).")
    for number, study in enumerate(studies, 1):
        _check_poolable(study, number)
    if len({id(study) for study in studies}) < len(studies):
        raise ValueError(
            "estimates holds one estimator twice. Fitting an estimator again replaces its "
            "results, so make a new ATEEstimator for each study."
        )
    alike = ("alpha", "null", "alternative", "estimand", "averages_over")
    if len({tuple(getattr(study.description_, key) for key in alike) for study in studies}) > 1:
        raise ValueError(
            "The estimates differ in alpha, null, alternative, estimand or cluster_weights. Fit "
            "them alike."
        )
    pooled = PooledEstimate(studies)
    samples = [(number, fit) for number, study in enumerate(studies, 1) for fit in study._fits()]
    for (first, one), (second, other) in combinations(samples, 2):
        if first != second:
            _check_apart(one, other, f"Studies {first} and {second}")
    return pooled


def _check_apart(one: Estimates, other: Estimates, both: str) -> None:
    """Refuse two fits that share units, and warn of two that seem to."""
    a, b, drawn = one._footprint, other._footprint, one.description_.fingerprint
    signs = {
        "have the same Assignment": drawn is not None and drawn == other.description_.fingerprint,
        "have ids in common": len(np.intersect1d(a.ids, b.ids, assume_unique=True)) > 0,
        "have the same outcomes": bool(a.outcomes & b.outcomes),
    }
    advice = (
        "Pooling counts a shared unit twice, and makes the standard error too small. For rounds of "
        "the same units, fit them as columns of one Y, and average them with combine_effects. If "
        "the units in fact differ, index each study by ids that the other does not use."
    )
    if found := [sign for sign, applies in signs.items() if applies]:
        raise refusal(f"{both} {found[0]}, so they share units. {advice}", kind="shared_units")
    if a.arms is not None and a.arms == b.arms and not (len(a.ids) and len(b.ids)):
        sign = "have the same arm in every row, so they seem to be the same units"
        notify(f"{both} {sign}. {advice}", kind="shared_units")


def _check_poolable(study: Estimates, number: int) -> None:
    """Refuse an estimand that is no average over units, since studies are weighted by theirs."""
    if not isinstance(study, ATEEstimator | PooledEstimate):
        raise TypeError(f"estimates must be fitted ATEEstimators; got {type(study).__name__}.")
    study._check_fitted()
    study.description_.measure._require("pool")
    for name, reason in _UNPOOLABLE.items():
        if getattr(study.description_, name) != getattr(Description, name):  # the default
            raise refusal("Fits with ", Option(name), f" cannot be pooled. {reason}")
    for effect in study._effects:
        if math.isnan(effect.se):
            raise ValueError(
                f"Study {number} has no standard error for {effect.outcome!r} ({effect.contrast}), "
                "so that cannot be pooled. Fit every study without it."
            )


def _in_order_of(first: Estimates, study: Estimates) -> tuple[list[Effect], np.ndarray | None]:
    """Return a study's effects, and the root of their correlations, in the order of the first's."""
    several = len({effect.outcome for effect in first._effects}) > 1

    def key(effect: Effect) -> str:
        outcome = f"{effect.outcome}: " if several else ""  # a single one may have any name
        return f"{outcome}{effect.contrast} ({effect.kind})"

    found, wanted = (list(map(key, each._effects)) for each in (study, first))
    if sorted(found) != sorted(wanted):
        raise ValueError(
            f"The estimates are of different things: {first_few(wanted)} in one, and "
            f"{first_few(found)} in another. Give them the same outcomes, arms and control, and "
            "take-up in all or in none."
        )
    if type(study.description_.measure) is not type(first.description_.measure):
        raise ValueError("The estimates differ in their measure. Fit them alike.")
    for name, weights in first.description_.contrasts.items():
        both = weights, study.description_.contrasts.get(name, weights)
        one, other = ({label_text(arm): w for arm, w in each.items()} for each in both)
        if one != other:
            raise ValueError(f"The contrast {name!r} has other weights in one of the estimates.")
    order, root = [found.index(name) for name in wanted], study._correlation_root
    return [study._effects[k] for k in order], None if root is None else root[order]


def _combine(effects: tuple[Effect, ...], weights: np.ndarray) -> Effect:
    estimates, errors, dfs = np.array([[each.estimate, each.se, each.df] for each in effects]).T
    variances, clusters = (weights * errors) ** 2, [each.n_clusters or 0 for each in effects]
    return Effect(
        **{name: getattr(effects[0], name) for name in ("outcome", "contrast", "weights", "kind")},
        estimate=float(weights @ estimates),
        se=math.sqrt(variances.sum()),
        df=satterthwaite(variances, dfs),
        n_units=sum(each.n_units for each in effects),
        n_observed=sum(each.n_observed for each in effects),
        n_strata=sum(each.n_strata for each in effects),
        n_clusters=sum(clusters) if all(clusters) else None,
        variance_words=f"{count(len(effects), 'study', 'studies')} weighted by size",
        event_arms=weighted_events(effects, weights),
    )
