"""Weighted sums of one fit's effects: over rounds, outcomes, contrasts or subgroups."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from .._tables._grid import Grid
from .._utils._distribution import satterthwaite
from .._utils._messages import About, Message, first_few, gather_notices, suggest
from .._validation._labels import label_text
from ..measures._scales import SCALES
from ._estimator import ATEEstimator
from ._notices import Failure, say_no_estimate
from ._pool import PooledEstimate
from .results._effect import Effect, weighted_events
from .results._estimates import Estimates

_EXAMPLE = "{'both rounds': {'y1': 0.5, 'y2': 0.5}}"


class CombinedEffects(Estimates):
    """What `combine_effects` returns: it has the attributes and methods of a fitted `ATEEstimator`.

    Attributes
    ----------
    ate_, se_, pvalue_, df_ : float or Series
        Floats for one combination, and otherwise labelled by their names.
    weights_ : DataFrame
        A row for each combination, with its weight on each effect of the fit.
    """

    def __init__(self, fit: Estimates, weights: pd.DataFrame) -> None:
        self.weights_, self._source, about = weights, copy(fit), fit.description_
        main = np.flatnonzero(list(map(about.is_main, fit._effects)))
        outcomes = {fit._effects[k].outcome for k in main[weights.any().to_numpy()]}
        outcome = outcomes.pop() if len(outcomes) == 1 else "combined outcomes"
        parts = (_add(fit, main[row != 0], row[row != 0]) for row in weights.to_numpy())
        sums, roots = zip(*parts, strict=True)
        named = zip(weights.index, sums, strict=True)
        effects = [replace(effect, outcome=outcome, contrast=name) for name, effect in named]
        reason = Message("An effect that it weighs has no standard error. Leave that one out.")
        failed = [Failure(About(repr(e.contrast)), reason) for e in effects if math.isnan(e.se)]
        say_no_estimate(failed, is_any_left=len(failed) < len(effects))
        self._store(effects, np.array(roots), replace(about, contrasts={}, counts=(), by=None))

    def _fits(self) -> list[Estimates]:
        return self._source._fits()

    def _null(self, effect: Effect) -> float:
        # If each effect is at a margin, so is their mean, and a difference is at no effect.
        return super()._null(effect) * round(self.weights_.loc[effect.contrast].sum(), 12)

    def _remarks(self) -> list[str]:
        scale, remarks = SCALES[self.description_.scale], []
        for effect, (name, row) in zip(self._effects, self.weights_.iterrows(), strict=True):
            terms = (f"{'+-'[w < 0]} {abs(w):g} [{_spell(k)}]" for k, w in row.items() if w)
            remark = f"{name} = {' '.join(terms).removeprefix('+ ')}"
            if len((measure := self.description_.measure)._kinds) > 1:
                remark += f", each the {measure._derived}"
            if scale.link_name:
                remark += f", in {scale.link_name}"
            if self._null(effect) != super()._null(effect):
                remark += f", and is tested against {scale.from_link(self._null(effect))[0] + 0:g}"
            remarks.append(f"{remark}.")
        return remarks

    def _grid(self) -> Grid:
        scale, measure = SCALES[self.description_.scale], self.description_.measure
        title = f"Combined effects: {scale.several.format(measure.plural)}"
        return replace(super()._grid(), title=title)


@gather_notices()
def combine_effects(
    fit: ATEEstimator | PooledEstimate, weights: Mapping[str, Mapping[Any, float]]
) -> CombinedEffects:
    """Estimate weighted sums of a fit's effects, as Stata's ``lincom`` does.

    The standard errors allow for the effects' correlations. Ratios, lifts and odds ratios combine
    as logs, so weights of 1 and -1 give a ratio of ratios. The level and the alternative are the
    fit's, and each sum is tested against its value where every effect is at the fit's `null`.

    Parameters
    ----------
    fit : fitted ATEEstimator, or result of pool
    weights : dict
        For each combination's name, its weights on the labels of ``fit.ate_``. Where those have
        several levels, such as outcome and subgroup, a label is a tuple.

    Returns
    -------
    CombinedEffects
        With `ate_`, `se_`, `pvalue_`, `df_`, `conf_int()` and `summary()`. `format_table` takes it.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y = {"y1": [5, 2, 6, 5, 8, 3], "y2": [4, 2, 6, 4, 6, 4]}
    >>> fit = mp.ATEEstimator().fit(Y, [1, 0, 1, 0, 1, 0])
    >>> rounds = {"both rounds": {"y1": 0.5, "y2": 0.5}, "fade": {"y2": 1, "y1": -1}}
    >>> mp.combine_effects(fit, rounds).summary()[["contrast", "estimate", "se"]].round(2)
          contrast  estimate    se
    0  both rounds       2.5  1.03
    1         fade      -1.0  0.82
    """
    if not isinstance(fit, ATEEstimator | PooledEstimate):
        raise TypeError(
            f"fit must be a fitted ATEEstimator or the result of pool; got {type(fit).__name__}."
        )
    fit._check_fitted()
    if isinstance(fit.ate_, float):
        raise ValueError(
            "The fit has one effect, so there is nothing to combine. Estimate them all in one fit: "
            "pass rounds as columns of Y, and subgroups as by."
        )
    if fit._correlation_root is None:
        raise ValueError("Version 0.1 kept no covariances. Fit the estimator again.")
    is_nested = isinstance(weights, Mapping) and all(hasattr(w, "items") for w in weights.values())
    if not is_nested or not weights:
        raise TypeError(f"weights must name each combination and its weights, as in {_EXAMPLE}.")
    rows = [_read_weights(name, given, fit.ate_.index) for name, given in weights.items()]
    if len(names := list(dict.fromkeys(map(label_text, weights)))) < len(rows):
        raise ValueError("Two combinations have the same name. Rename one.")
    return CombinedEffects(fit, pd.DataFrame(rows, names, fit.ate_.index))


def _spell(label: Any) -> str:
    return ", ".join(map(label_text, label if isinstance(label, tuple) else [label]))


def _read_weights(name: Any, given: Mapping[Any, float], labels: pd.Index) -> np.ndarray:
    """Return one combination's weight on each effect. A label may also be given as text."""
    known, spelt, row = labels.tolist(), list(map(_spell, labels)), np.zeros(len(labels))
    for label, weight in given.items():
        found = [k for k, each in enumerate(known) if each == label]
        found = found or [k for k, each in enumerate(spelt) if each == _spell(label)]
        if len(found) != 1:
            # The command reads a label with a comma only in double quotes.
            choices = suggest(_spell(label), spelt)
            if labels.nlevels > 1:
                choices = "Choose from: " + first_few((f'"{each}"' for each in spelt), 10) + "."
            raise ValueError(
                f"{name!r} weighs {label!r}, which names no single effect of the fit. Its effects "
                f"are labelled by {' and '.join(labels.names)}. {choices}"
            )
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise ValueError(f"{name!r} must weigh {label!r} by a number; got {weight!r}.")
        row[found] += weight
    if not row.any():
        raise ValueError(f"{name!r} has no weight other than zero. Write it as in {_EXAMPLE}.")
    return row


def _add(fit: Any, positions: np.ndarray, weights: np.ndarray) -> tuple[Effect, np.ndarray]:
    """Return the weighted sum of these effects, and its row in the root of the correlations."""
    effects = [fit._effects[k] for k in positions]
    values, errors, dfs = fit._figures(positions, fit._on_link)
    total = Effect(None, "", {}, effects[0].kind, n_strata=fit.description_.n_strata)
    if np.isnan(errors).any():
        return total, np.zeros(fit._correlation_root.shape[1])
    parts = (weights * errors)[:, None] * fit._correlation_root[positions]
    root, value = parts.sum(axis=0), float(weights @ values)
    # What cancels but for rounding must be zero, or a ratio of two roundings could be anything.
    if (se := math.hypot(*root)) < (rounding := 1e-7 * np.abs(weights) @ errors):
        se, value = 0.0, value if abs(value) > rounding else 0.0
    estimate, error = SCALES[fit.description_.scale].from_link(value, se)
    df = _degrees_of_freedom(parts, fit._correlation(positions), dfs)
    total = replace(total, estimate=estimate, se=error, df=df, **_counts(effects))
    # A score interval adds margins in squares, which is too little where the same units have the
    # events in each round.
    overlap = max(1, se / (math.hypot(*(weights * errors)) or 1))
    events = weighted_events(effects, overlap * weights) if se or not errors.any() else ()
    return replace(total, event_arms=events), root / (se or math.inf)


def _degrees_of_freedom(parts: np.ndarray, correlation: np.ndarray, dfs: np.ndarray) -> float:
    """Correlated effects share their degrees of freedom, and independent sets of them add up."""
    n_sets, sets = connected_components(np.abs(correlation) > 1e-9, directed=False)
    variances, shared = np.zeros((2, n_sets))
    for number in range(n_sets):
        own, df = parts[sets == number], dfs[sets == number]
        sizes = (own**2).sum(axis=1)
        variances[number] = (own.sum(axis=0) ** 2).sum()
        shared[number] = sizes.sum() / spread if (spread := sizes @ (1 / df)) else df.min()
    return round(satterthwaite(variances, shared), 9)


def _counts(effects: list[Effect]) -> dict[str, Any]:
    """Count each arm of each subgroup once, by the outcome that has the most rows there."""
    cells = [((e.subgroup, c.arm), c.n_analysed, c.n_lost) for e in effects for c in e.counts]
    # A pooled effect has only its totals.
    cells = cells or [((), e.n_observed, e.n_units - e.n_observed) for e in effects]
    most = {key: counts for key, *counts in sorted(cells, key=lambda cell: cell[1])}
    analysed, lost = np.sum(list(most.values()), axis=0).tolist()
    is_one_sample = len({(e.subgroup, e.contrast) for e in effects}) == 1
    n_clusters = max(e.n_clusters or 0 for e in effects) if is_one_sample else None
    return {"n_units": analysed + lost, "n_observed": analysed, "n_clusters": n_clusters or None}
