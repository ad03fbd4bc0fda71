"""The paper's formulas for the precision of a stratification."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._utils._algebra import means_by
from .._utils._messages import count, first_few, gather_notices, notify
from .._validation._covariates import as_numbers
from .._validation._labels import label_codes
from .._validation._parameters import Labels, check_share
from .._validation._tables import align_labels, as_frame, find_column, is_pandas
from ..designs import Assignment
from ..designs._strata import unit_groups, unit_values
from ._population import Column, Population, check_population, read_column, read_numbers
from ._synthetic import TWINS_NOTICE


@gather_notices()
def conditional_mse(
    g: Labels,
    strata: Labels | Assignment | None = None,
    *,
    variance0: float | Labels = 0.0,
    variance1: float | Labels = 0.0,
    treated_fraction: float = 0.5,
) -> float:
    """Return the MSE of the difference in means under a stratification, given the covariates.

    The error is measured from the mean effect given the covariates (Bai 2022, section 3). For N
    units and a treated fraction τ, with S² the variance (divisor n - 1) of g in a stratum of n,

        MSE = [Σ n S² / (4 τ (1 - τ)) + Σ (variance1 / τ + variance0 / (1 - τ))] / N².

    Only the first sum depends on the strata. For pairs it is the sum of squared gaps in g.

    Parameters
    ----------
    g : array-like of shape (n_units,)
        The index E[Y(1) + Y(0) | X]. At other fractions, 2 E[(1 - τ) Y(1) + τ Y(0) | X], which is
        the scale of ``IndexDesign.transform``.
    strata : array-like of shape (n_units,) or Assignment, default=None
        Each unit's stratum. With None, the design is complete randomization.
    variance0, variance1 : float or array-like of shape (n_units,), default=0.0
        The variances of Y(0) and Y(1) given X.
    treated_fraction : float, default=0.5
        The share treated, which must be a whole number of units in every stratum.

    Returns
    -------
    float

    Examples
    --------
    >>> import mpdesign as mp
    >>> g = [0, 2, 3, 5]
    >>> mp.conditional_mse(g, [0, 0, 1, 1]), mp.conditional_mse(g, [0, 1, 1, 0])
    (0.5, 1.625)
    """
    share = check_share(treated_fraction, "treated_fraction")
    frame, by_id = as_frame(g, "g"), is_pandas(g)
    given = {"g": g, "variance0": variance0, "variance1": variance1}
    g, variance0, variance1 = (read_numbers(given[name], frame, name, by_id) for name in given)
    if np.isnan(g).any() or not (np.minimum(variance0, variance1) >= 0).all():
        raise ValueError("Every unit needs a value of g, and variances that are zero or more.")
    if isinstance(strata, Assignment):
        strata = _strata_of(strata, share)
    if strata is None:
        strata = np.full(len(g), "the whole sample")
    codes, labels = label_codes(align_labels(strata, frame.index, "strata", by_id=by_id))
    sizes, _, squares = _spread_by(codes, g)
    if (uneven := ~np.isclose(sizes * share, np.rint(sizes * share), rtol=1e-9, atol=0)).any():
        raise ValueError(
            f"A treated_fraction of {share:g} is no whole number of units in "
            f"{count(int(uneven.sum()), 'stratum', 'strata')} ({first_few(labels[uneven])}), and "
            "there the MSE depends on more than g. Simulate such a design with compare_designs."
        )
    imbalance = (sizes * squares / (sizes - 1)).sum() / (4 * share * (1 - share))
    return float(imbalance + (variance1 / share + variance0 / (1 - share)).sum()) / len(g) ** 2


def _strata_of(assignment: Assignment, share: float) -> Any:
    treated = np.asarray(assignment.treatment) != assignment.control
    chances = np.where(treated, share, 1 - share)
    is_plain = assignment.clusters is None and assignment.rule.directions is None
    if not is_plain or not np.allclose(assignment.probability, chances):
        raise ValueError(
            f"The formula is for two arms drawn unit by unit at a share of {share:g}, each "
            "stratum on its own, and this assignment was drawn otherwise. Pass its "
            "treated_fraction, or simulate its design with compare_designs."
        )
    return assignment.strata


@gather_notices()
def limiting_variance(
    population: Population,
    index: Column | BaseEstimator | None = None,
    *,
    treated_fraction: float = 0.5,
) -> float:
    """Return N times the variance of the difference in means, for many units matched on an index.

    For an index h, a treated fraction τ and G = 2 (1 - τ) Y(1) + 2 τ Y(0), this is

        Var(Y(1) - Y(0)) + E[Var(G | h)] / (4 τ (1 - τ)).

    At one half it is twice the limiting variance of Bai (2022, section 5), who counts pairs where
    this counts units. Var(G | h) is estimated among the population's units that share a value of
    h, and for a unit alone at its value from those just below and above it.

    Parameters
    ----------
    population : Population
        Where it has groups, units are matched within them. Where it has clusters, N counts them,
        they are weighted by size, and each has the mean index of its members.
    index : column name, array-like of shape (n_rows,), callable or design, default=None
        What the units are sorted or stratified on: numbers or labels, a function of X, or a fitted
        design with one coordinate. With None, the design is complete randomization.
    treated_fraction : float, default=0.5
        The share treated.

    Returns
    -------
    float
        Divided by a study's number of units, the variance of its estimate.

    Examples
    --------
    >>> import numpy as np
    >>> import mpdesign as mp
    >>> pretest, noise = np.random.default_rng(0).normal(size=(2, 10_000))
    >>> population = mp.Population.from_untreated({"pretest": pretest}, 2 * pretest + noise)
    >>> round(mp.limiting_variance(population)), round(mp.limiting_variance(population, "pretest"))
    (20, 4)
    """
    check_population(population)
    share = check_share(treated_fraction, "treated_fraction")
    if population.n_units < 2:
        raise ValueError("The population has one cluster only, and a variance needs more.")
    y0, y1 = population._working_outcomes()
    keys = np.zeros((len(y0), 2))
    if index is not None:
        keys = np.column_stack([unit_groups(population._sample)[0], _read_index(index, population)])
        if population._has_twins and len(np.unique(keys, axis=0)) > len(keys) / 10:
            notify(TWINS_NOTICE, kind=TWINS_NOTICE.kind)
    unexplained = _unexplained_variance(2 * (1 - share) * y1 + 2 * share * y0, keys)
    return float((y1 - y0).var(ddof=1) + unexplained / (4 * share * (1 - share)))


def _read_index(index: Any, population: Population) -> np.ndarray:
    """Return a number for each unit that sorts as the index does."""
    if hasattr(index, "fit"):
        index = index.transform
    elif isinstance(index, int | np.integer):
        index = population.X[find_column(population.X, index, "index")]
    column = read_column(index, population.X, "index", population._has_ids)
    if column.hasnans:
        raise ValueError(
            f"index is missing for {count(int(column.isna().sum()), 'row')} "
            f"({first_few(column.index[column.isna()])}). Fill it in, as a design would."
        )
    values = as_numbers(column, "index")
    if values is None:
        codes = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))[0]
        return unit_values(population._sample, codes, "index")
    return means_by(population._sample.unit_of_row, values[:, None])[:, 0]


def _unexplained_variance(values: np.ndarray, keys: np.ndarray) -> float:
    """Estimate the mean variance of the values given their keys: a group, and an index."""
    distinct, codes = np.unique(keys, axis=0, return_inverse=True)
    sizes, means, squares = _spread_by(codes.ravel(), values)
    # Half the mean squared gap between the units at one key and those at the next.
    gaps = (np.diff(means) ** 2 + (squares / sizes)[1:] + (squares / sizes)[:-1]) / 2
    # A neighbour in another group counts only for a unit that has none in its own.
    weights = np.where(np.diff(distinct[:, 0]) == 0, 1, 1e-12)
    totals, counts = (np.append(each, 0) + np.append(0, each) for each in (weights * gaps, weights))
    variances = np.where(sizes > 1, squares, totals) / np.where(sizes > 1, sizes - 1, counts)
    return float(np.average(variances, weights=sizes))


def _spread_by(codes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the size, the mean and the sum of squares about it, for each code."""
    means = means_by(codes, values[:, None])[:, 0]
    return np.bincount(codes), means, np.bincount(codes, (values - means[codes]) ** 2)
