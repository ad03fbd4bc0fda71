"""The correlations between estimates, from each unit's influence on each."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._utils._streams import stable_order
from ..._validation._labels import inverse_permutation
from ..trial._units import Units
from ._layout import Layout
from ._variance import Formula


class Influence(NamedTuple):
    """What the units at these positions add to an estimate's error. The others add nothing."""

    positions: np.ndarray = np.empty(0, np.intp)
    values: np.ndarray = np.empty(0)


def correlation_root(
    units: Units, influences: list[Influence], variance: str, estimand: str
) -> np.ndarray:
    """Return a row of length 1 for each estimate, such that their products are the correlations.

    They come from one formula over all the arms, which is each estimate's own where it compares an
    arm with the control. An estimate without a positive standard error gets zeros.
    """
    sizes = np.array([len(each.positions) for each in influences])
    if not sizes.any():
        return np.zeros((len(sizes), 1))
    counts = units.counts.T[units.counts.any(axis=0)]
    layout = Layout(counts, counts.sum(axis=0), units.groups, [-1] + [1] * (len(counts) - 1))
    formula = Formula(layout, variance, estimand)
    place = inverse_permutation(stable_order(units.arms * units.n_strata + units.strata))
    places = place[np.concatenate([each.positions for each in influences])]
    working = np.concatenate([each.values for each in influences]) / layout.coefficients[places]
    shape = len(sizes), layout.n_units
    values = sparse.csr_array((working, places, np.append(0, sizes.cumsum())), shape)
    if 4 * len(places) < len(sizes) * layout.n_units:  # as for many subgroups
        covariance = formula.covariance(values)
    elif len(scores := formula.scores(values.toarray())) < scores.shape[1]:
        covariance = scores @ scores.T
    else:
        return _normalised(scores)
    # A square root of the correlations is smaller than the scores, and holds no unit's data.
    variances, axes = np.linalg.eigh(covariance)
    return _normalised(axes * np.sqrt(np.maximum(variances, 0)) * (sizes > 0)[:, None])


def _normalised(scores: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    return scores / np.where(lengths > 0, lengths, 1)
