"""Differences between the arms at baseline, and what chance makes of them under the design."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils._messages import Either, refusal
from .._validation._covariates import as_numbers, why_no_covariate
from .._validation._labels import inverse_permutation, is_missing, label_codes, label_text
from .._validation._parameters import bad_argument
from .._validation._tables import align_rows, has_ids
from ..assignment import Assignment, redraw_within
from ..inference.randomization._statistic import as_extreme
from ..inference.trial._design import read_design
from ._subjects import baseline_of

# Units times draws. A rule that balances works far harder for each draw than a lottery.
_WORK, _BALANCING_WORK = 20_000_000, 400_000
# Draws times units times the square of (directions times treated arms): about two seconds.
_BALANCING_BUDGET = 1e10


class Covariate(NamedTuple):
    """A row of the balance table: a column of numbers, or one level of a column of text."""

    name: Any
    values: np.ndarray  # NaN in gaps
    column: Any
    level: str | None = None
    rank: int = 0  # the level's place in its column's own order


class Baseline:
    """Covariates, and the design that put their rows into arms, checked by the estimator's rules.

    A unit is a row or a cluster.
    """

    def __init__(
        self, X: Any, D: Any, respondents: Any, sample_weight: Any, incomplete: str, **design: Any
    ) -> None:
        if isinstance(X, Assignment):
            raise TypeError("The Assignment comes second, after the covariates: (X, assignment).")
        # Beside an Assignment, X may hold other units too, so it follows its rows or the members'.
        data = {} if isinstance(D, Assignment) else {"X": X}
        units, inputs = read_design(data, D, incomplete_strata=incomplete, **design)
        clusters = getattr(design["clusters"], "name", None)
        if data:
            frame, by_id = inputs.tables["X"], has_ids(X)
        elif design["clusters"] is None:
            frame, by_id, clusters = baseline_of(X, D), D.sample.has_ids, D.provenance.clusters
        else:
            ids, by_id = inputs.tables["clusters"].index, inputs.ids is not None
            frame = align_rows(X, ids, "X", by_id=by_id, owner="clusters")
        frame = frame.drop(columns=[clusters], errors="ignore")
        counted = _read_respondents(respondents, frame.index, by_id)  # whether each row counts
        weights = _read_weights(sample_weight, frame.index, by_id, counted)
        counted = counted & (weights > 0)
        if (rows := units.source) is not None:
            frame, counted, weights = frame.iloc[rows], counted[rows] & ~units.added, weights[rows]
        self.frame, self.counted, self.units, self.weights = frame, counted, units, weights
        # The arms' labels by their codes, in the order in which they are shown.
        codes = {label: code for code, label in enumerate(units.arm_labels.tolist())}
        self.labels = {codes[label]: label for label in units.listed_arms}
        self.rule = None if units.assignment is None else units.assignment.rule
        # What the draw balanced: None if the arms were simply shuffled within strata.
        self.directions = None if self.rule is None else self.rule.directions

    def covariates(self) -> Iterator[Covariate]:
        """Yield each column of numbers, and each level of the others."""
        for name, column in self.frame.items():
            if (values := as_numbers(column)) is not None:
                yield Covariate(name, np.where(self.counted, values, np.nan), name)
                continue
            codes, levels = label_codes(column.mask(is_missing(column)))
            if reason := why_no_covariate(codes):
                remedy = Either("Make it the index, or drop it.", "Leave it out.")
                raise refusal(f"Column {name!r}", Either(" of X"), f" {reason}. ", remedy)
            declared = getattr(column.dtype, "categories", levels).tolist()
            ranks = {level: rank for rank, level in enumerate(declared)}
            for code, level in enumerate(levels):
                values = np.where(self.counted & (codes >= 0), codes == code, np.nan)
                text = label_text(level)
                yield Covariate(f"{name}: {text}", values, name, text, ranks.get(level, code))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return each unit's total and its count of values: an arm's mean is a ratio of the two."""
        known = ~np.isnan(values)
        # Measured from one of its own values, a constant differs by exactly zero.
        shifted = np.where(known, values - np.fmin.reduce(values), 0)
        return np.array([self.units.totals(each * self.weights) for each in (shifted, known)])

    def differences(self, totals: np.ndarray, draws: np.ndarray | None = None) -> np.ndarray:
        """Return the estimator's difference of each treated arm from the control.

        `totals` has shape (n_covariates, 2, n_units), `draws` (n_draws, n_units), and the result
        (n_draws, n_covariates, n_treated_arms). By default the one draw is the observed one.
        """
        units, counts = self.units, self.units.counts[None]
        if draws is not None and self.rule is not None and not self.rule.is_uniform:
            counts = units.with_partners(units.count_draws(draws))  # which may differ in each
        draws = units.arms[None] if draws is None else draws
        columns, means = totals.reshape(-1, len(units.arms)).T, []
        for code in self.labels:
            weights = (counts.sum(axis=-1) / counts[..., code])[:, units.strata]
            sums = ((draws == code) * weights) @ columns
            with np.errstate(invalid="ignore"):
                means.append(sums[:, ::2] / sums[:, 1::2])
        differences = np.stack(means[1:], axis=-1) - means[0][..., None]
        # Where the design balanced exactly, what is left is rounding, and no test may read it.
        return np.where(np.abs(differences) < 1e-12 * np.abs(means[0][..., None]), 0, differences)

    def spreads(self, totals: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each difference, as the arms are shuffled in strata."""
        sizes, spreads = np.bincount(strata), []
        in_arms = np.array([np.bincount(strata, self.units.arms == code) for code in self.labels])
        inverse_shares = in_arms.sum(axis=0) / in_arms
        for sums, counts in totals:
            with np.errstate(invalid="ignore"):
                linear = (sums - counts * sums.sum() / counts.sum()) / counts.sum()
            deviations = linear - (np.bincount(strata, linear) / sizes)[strata]
            variances = inverse_shares @ (np.bincount(strata, deviations**2) * sizes / (sizes - 1))
            spreads.append(np.sqrt(variances[1:] + variances[0]))
        return np.array(spreads)

    def affordable_draws(self, fewest: int, most: int) -> int:
        """Return how many redraws take only seconds: under `fewest` only if each balances much."""
        work = _WORK if self.directions is None else _BALANCING_WORK
        n_draws = min(max(work // len(self.units.arms) // 100 * 100 - 1, fewest), most)
        if self.directions is None:
            return n_draws
        n_constraints = self.directions.shape[1] * (len(self.labels) - 1)
        affordable = int(_BALANCING_BUDGET / max(len(self.directions) * n_constraints**2, 1))
        return min(n_draws, max(affordable // 20, 1) * 20 - 1)

    def redrawn(self, totals: np.ndarray, n_draws: int, seed: int) -> np.ndarray:
        """Return the differences in other assignments that the design could have made."""
        units = self.units
        if units.assignment is not None:
            redraws = units.assignment.rule.redraws(units.assignment.unit_arms, n_draws, seed)
            batches = (units.as_drawn(batch) for batch in redraws)
        else:
            # The units take their turns by their values, so that row order changes no p-value.
            order = np.lexsort([*totals.reshape(-1, len(units.arms)), units.arms, units.strata])
            drawn = redraw_within(units.strata[order], units.arms[order], n_draws, seed)
            places = inverse_permutation(order)
            batches = (batch[:, places] for batch in drawn)
        return np.concatenate([self.differences(totals, batch) for batch in batches])

    def pvalues(self, totals: np.ndarray, n_draws: int, seed: int) -> tuple[np.ndarray, float]:
        """Return each difference's p-value, and that of all of them together.

        The joint statistic is d'S⁺d. S comes from the observed differences and the redrawn alike,
        so that all stay exchangeable and the test is exact, however few the draws. Differences
        that span all the draws, or all the directions in which they can vary within the strata,
        are equally far in every draw, and allow no joint test.
        """
        observed, redrawn = self.differences(totals), self.redrawn(totals, n_draws, seed)
        # A draw that leaves an arm with no value shows no imbalance.
        draws = np.nan_to_num(np.concatenate([observed, redrawn]).reshape(len(redrawn) + 1, -1))
        pvalues = np.where(np.isnan(observed.ravel()), np.nan, _share_as_large(np.abs(draws)))
        sizes = np.sqrt((draws**2).mean(axis=0))
        basis, spreads, _ = np.linalg.svd(draws / np.where(sizes, sizes, 1), full_matrices=False)
        basis = basis[:, spreads > 1e-7 * spreads[0]]
        n_free = (len(self.labels) - 1) * (len(self.units.arms) - int(self.units.strata.max()) - 1)
        is_saturated = basis.shape[1] >= min(len(draws), n_free)
        joint = np.nan if is_saturated else float(_share_as_large((basis**2).sum(axis=1)))
        return pvalues.reshape(observed.shape[1:]), joint


def _read_respondents(respondents: Any, ids: pd.Index, by_id: bool) -> np.ndarray:
    if respondents is None:
        return np.ones(len(ids), dtype=bool)
    given = align_rows(respondents, ids, "respondents", by_id=by_id)
    column = given.iloc[:, 0]
    # Numbers are refused, since an outcome of 0 and 1 would pass for a mask.
    if given.shape[1] > 1 or column.hasnans or pd.api.types.infer_dtype(column) != "boolean":
        raise ValueError(
            "respondents must be True or False for every unit. For those with an outcome, pass "
            "outcome.notna(), with a row for each unit that was assigned."
        )
    if not column.any():
        raise ValueError("respondents is False for every unit, so there is nobody to compare.")
    return column.to_numpy(dtype=bool)


def _read_weights(given: Any, ids: pd.Index, by_id: bool, counted: np.ndarray) -> np.ndarray:
    if given is None:
        return np.ones(len(ids))
    table = align_rows(given, ids, "sample_weight", by_id=by_id)
    weights = as_numbers(table.iloc[:, 0], "sample_weight") if table.shape[1] == 1 else None
    if weights is None or not (weights[counted] >= 0).all() or not weights[counted].any():
        need = "one number, zero or more, for every unit that is compared, and not all zero"
        raise bad_argument("sample_weight", f"must be {need}.")
    return np.where(counted, weights, 0)


def _share_as_large(statistics: np.ndarray) -> np.ndarray:
    return as_extreme(statistics, statistics[0], "greater").mean(axis=0)
