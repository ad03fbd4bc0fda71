"""Differences between the arms at baseline, and what chance makes of them under the design."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils._messages import Either, refusal
from .._validation._column_types import as_numbers, why_no_covariate
from .._validation._labels import inverse_permutation, is_missing, label_codes, label_text
from .._validation._parameters import bad_argument
from .._validation._tables import align_rows, has_ids
from ..assignment import Assignment, DrawRule, redraw_within
from ..inference.randomization._statistic import as_extreme
from ..inference.trial._design import read_design
from ..inference.trial._units import Units
from ._subjects import baseline_of

# Units times draws. A rule that balances works far harder for each draw than a lottery.
_WORK, _BALANCING_WORK = 20_000_000, 400_000


class Covariate(NamedTuple):
    """A row of the balance table: a column of numbers, or one level of a column of text."""

    name: Any
    values: np.ndarray  # NaN in gaps
    column: Any
    level: str | None = None
    rank: int = 0  # the level's place in its column's own order


@dataclass(frozen=True)
class Baseline:
    """Covariates, and the design that put their rows into arms. A unit is a row or a cluster."""

    frame: pd.DataFrame
    counted: np.ndarray  # whether each row counts
    units: Units
    weights: np.ndarray  # each row's sampling weight, or ones

    @classmethod
    def read(
        cls,
        X: Any,
        D: Any,
        control: Any,
        respondents: Any,
        sample_weight: Any = None,
        **design: Any,
    ) -> "Baseline":
        """Check the arguments of the balance table or its plot, by the estimator's rules."""
        if isinstance(X, Assignment):
            raise TypeError("The Assignment comes second, after the covariates: (X, assignment).")
        clusters = getattr(design["clusters"], "name", None)
        if not isinstance(D, Assignment):
            units, inputs = read_design({"X": X}, D, control, **design)
            frame, by_id = inputs.tables["X"], has_ids(X)
        else:
            # X may hold other units too, so it follows the Assignment's rows, or the members'.
            units, inputs = read_design({}, D, control, **design)
            if design["clusters"] is None:
                frame, by_id, clusters = baseline_of(X, D), D.sample.has_ids, D.provenance.clusters
            else:
                ids, by_id = inputs.tables["clusters"].index, inputs.ids is not None
                frame = align_rows(X, ids, "X", by_id=by_id, owner="clusters")
        frame = frame.drop(columns=[clusters], errors="ignore")
        counted = _read_respondents(respondents, frame.index, by_id)
        weights = _read_weights(sample_weight, frame.index, by_id, counted)
        counted = counted & (weights > 0)
        if (rows := units.source) is not None:
            frame, counted, weights = frame.iloc[rows], counted[rows] & ~units.added, weights[rows]
        return cls(frame, counted, units, weights)

    @cached_property
    def labels(self) -> dict[int, Any]:
        """The arms' labels by their codes, in the order in which they are shown."""
        codes = {label: code for code, label in enumerate(self.units.arm_labels.tolist())}
        return {codes[label]: label for label in self.units.listed_arms}

    @property
    def rule(self) -> DrawRule | None:
        """How treatment was drawn, or None if that was elsewhere."""
        return None if self.units.assignment is None else self.units.assignment.rule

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

    def inverse_shares(self, strata: np.ndarray) -> np.ndarray:
        """Return one over each arm's (row) share of each stratum (column)."""
        counts = np.array([np.bincount(strata, self.units.arms == code) for code in self.labels])
        return counts.sum(axis=0) / counts

    @property
    def is_lottery(self) -> bool:
        """Whether the arms were simply shuffled within strata."""
        return self.rule is None or self.rule.directions is None

    @property
    def n_free(self) -> int:
        """The number of directions in which the arms' differences can vary within the strata."""
        return (len(self.labels) - 1) * (len(self.units.arms) - int(self.units.strata.max()) - 1)

    def affordable_draws(self, fewest: int, most: int) -> int:
        """Return how many redraws take no more than seconds, between two limits."""
        affordable = (_WORK if self.is_lottery else _BALANCING_WORK) // len(self.units.arms)
        return min(max(affordable // 100 * 100 - 1, fewest), most)

    def redrawn(self, totals: np.ndarray, n_draws: int, seed: int) -> np.ndarray:
        """Return the differences in other assignments that the design could have made."""
        if (assignment := self.units.assignment) is not None:
            redraws = assignment.rule.redraws(assignment.unit_arms, n_draws, seed)
            batches = (self.units.as_drawn(batch) for batch in redraws)
        else:
            # The units take their turns by their values, so that row order changes no p-value.
            order = np.lexsort(
                [*totals.reshape(-1, len(self.units.arms)), self.units.arms, self.units.strata]
            )
            drawn = redraw_within(self.units.strata[order], self.units.arms[order], n_draws, seed)
            places = inverse_permutation(order)
            batches = (batch[:, places] for batch in drawn)
        return np.concatenate([self.differences(totals, batch) for batch in batches])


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
        need = (
            "must be one number, zero or more, for every unit that is compared, and not all zero."
        )
        raise bad_argument("sample_weight", need)
    return np.where(counted, weights, 0)


def randomization_pvalues(
    observed: np.ndarray, redrawn: np.ndarray, n_free: int
) -> tuple[np.ndarray, float]:
    """Return each difference's p-value, and that of all of them together.

    The joint statistic is d'S⁺d. S comes from the observed differences and the redrawn alike, so
    that all stay exchangeable and the test is exact, however few the draws. Differences that
    span all the draws, or all the design's `n_free` directions, are equally far in every draw, and
    allow no joint test.
    """
    draws = np.concatenate([observed, redrawn]).reshape(len(redrawn) + 1, -1)
    # A draw that leaves an arm with no value shows no imbalance.
    draws = np.nan_to_num(draws)
    pvalues = np.where(np.isnan(observed.ravel()), np.nan, _share_as_large(np.abs(draws)))
    sizes = np.sqrt((draws**2).mean(axis=0))
    directions, spreads, _ = np.linalg.svd(draws / np.where(sizes, sizes, 1), full_matrices=False)
    directions = directions[:, spreads > 1e-7 * spreads[0]]
    is_saturated = directions.shape[1] >= min(len(draws), n_free)
    joint = np.nan if is_saturated else float(_share_as_large((directions**2).sum(axis=1)))
    return pvalues.reshape(observed.shape[1:]), joint


def _share_as_large(statistics: np.ndarray) -> np.ndarray:
    return as_extreme(statistics, statistics[0], "greater").mean(axis=0)
