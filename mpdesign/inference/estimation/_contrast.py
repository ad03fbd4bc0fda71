"""One contrast between arms: from values by row to working outcomes by unit."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from ..._utils._distribution import pvalue
from ..._utils._messages import About, Either, Message
from ..._utils._streams import stable_order
from ..._validation._labels import label_text
from ...measures._measure import ArmRows, Compared, NoEstimateError
from ..trial._arm_weights import ArmWeights
from ..trial._who_counts import Rows
from ._layout import Layout
from ._variance import Formula

# With this many of a subgroup's units in a stratum, on average, its level is worth fitting.
_FOR_EACH_LEVEL = 6

Function = TypeVar("Function", bound=Callable[..., Any])


def shared(function: Function) -> Function:
    """Work out a function of a contrast once, for all the outcomes that have the same rows.

    No outcome may enter it, and nothing may change its result in place.
    """

    @wraps(function)
    def once(contrast: "Contrast", *arguments: Any) -> Any:
        # An array is known by its id, which stays its own while the arguments are kept.
        key = function, *(id(each) if isinstance(each, np.ndarray) else each for each in arguments)
        if key not in contrast._shared:
            contrast._shared[key] = function(contrast, *arguments), arguments
        return contrast._shared[key][0]

    return cast(Function, once)


class Contrast:
    """The units of the arms that one contrast compares, in the order of its layout.

    Clusters are weighted `by_size`, or else equally. With `keep_lost`, units with no outcome keep
    their place even without strata, with a weight of zero. Within strata they always do, so that
    their partners stay in the analysis. Each cell is sorted by any `sort_keys`, of shape (n_keys,
    n_units), so that no seeded draw depends on the order of the rows.
    """

    def __init__(
        self,
        rows: Rows,
        arm_weights: ArmWeights,
        by_size: bool = True,
        keep_lost: bool = False,
        sort_keys: np.ndarray | None = None,
    ) -> None:
        self.rows, self.units, self.arm_weights = rows, rows.units, arm_weights
        self._by_size = by_size
        self._shared: dict[tuple, Any] = {}
        self._check_arms()
        sizes = self.units.totals(rows.analysed)
        self._lay_out((sizes > 0) | (keep_lost or self.units.n_strata > 1), sort_keys)
        self.row_weights = rows.analysed
        self._total_weights = sizes = sizes[self.positions]
        if rows.weights is not None:
            self.row_weights = np.where(rows.analysed, rows.weights, 0)
            self.row_weights /= self.row_weights.max()
            self._total_weights = self.units.totals(self.row_weights)[self.positions]
        # Each arm's units that have an outcome and a weight. It takes two to tell its noise.
        self.n_analysed = self.layout.arm_sums((sizes > 0) * 1)
        self.has_standard_error = bool(self.n_analysed.min() >= 2)
        weights = self._total_weights if by_size else self._total_weights / np.maximum(sizes, 1)
        self._weightless = np.flatnonzero(self._total_weights == 0)
        # The units' weights, unless all are equal. Only the raw ones are the same in every draw.
        self.raw_weights = weights if np.ptp(weights) else None
        self.weights = self.layout.relative_weights(self.raw_weights)

    def _check_arms(self) -> None:
        for each in (self.rows.counts[arm] for arm in self.arm_weights.arms):
            if each.n_analysed:
                continue
            reason = "The outcome is missing for everyone in"
            if not each.n_assigned:
                reason = "The subgroup has nobody in"
            elif each.n_weightless:
                reason = "The weight is zero for everyone with an outcome in"
            arm = label_text(each.arm)
            raise NoEstimateError(f"{reason} the arm {arm!r}, so there is nothing to compare.")

    def _lay_out(self, kept: np.ndarray, sort_keys: np.ndarray | None) -> None:
        units, positions, counts = self.units, [], []
        for arm in self.arm_weights.arms:
            members = np.flatnonzero((units.arms == arm) & kept)
            if sort_keys is not None:
                members = members[np.lexsort(sort_keys[:, members])]
            strata = units.strata[members]
            positions.append(members[stable_order(strata)])
            counts.append(np.bincount(strata, minlength=units.n_strata))
        self.positions = np.concatenate(positions)  # where each unit of `layout` is among `units`
        sizes = np.bincount(units.strata[kept])
        self.layout = Layout(np.array(counts), sizes, units.groups, self.arm_weights.weights)

    def for_rows(self, rows: Rows) -> "Contrast | None":
        """Return this contrast for another outcome of the trial, if that has the same rows."""
        own = self.rows
        if rows.covariates is not own.covariates or (rows.observed != own.observed).any():
            return None
        other = copy(self)
        other.rows = rows
        return other

    @property
    def about(self) -> About:
        """The outcome, the contrast and any subgroup, for a message."""
        return self.rows.about(self.arm_weights.label)

    @property
    def has_losses(self) -> bool:
        """Whether any row of these arms lacks the outcome."""
        return any(self.rows.counts[arm].n_lost for arm in self.arm_weights.arms)

    @shared
    def formula(self, variance: str, estimand: str) -> Formula:
        layout = self.layout
        if variance == "paired" and layout.n_strata == 1 and layout.n_units > layout.n_arms:
            fault = "{variance:paired} compares strata with each other, and there is only one. "
            remedy = "{how} {strata}, or use the default variance."
            how = Either("Pass the pairs as", "Name the pairs in")
            raise NoEstimateError(Message.fill(fault + remedy, how=how))
        return Formula(layout, variance, estimand)

    @shared
    def degrees_of_freedom(self, formula: Formula, weights: np.ndarray | None) -> float:
        return formula.degrees_of_freedom(weights)

    @shared
    def lost_factor(self, formula: Formula) -> float:
        """Return Bessel's correction for lost strata, and for the levels of `within_levels`."""
        n_units, n_levels = self.n_analysed.sum(), self.layout.n_strata if self.sheds_levels else 1
        for_strata = formula.lost_strata_factor(self.weights, self.units.n_outside)
        return for_strata * (n_units - 1) / (n_units - n_levels)

    def analysed_rows(self) -> np.ndarray:
        """Return the positions of these arms' rows that have an outcome and a weight."""
        is_compared = np.isin(self.units.row_arms, self.arm_weights.arms)
        return np.flatnonzero(self.rows.analysed & is_compared)

    @shared
    def sides(self) -> list[ArmRows]:
        """Return the analysed rows that are added, then those subtracted, with their weights."""
        if self.layout.n_arms == 2:
            return self.arms()
        arms, sides = list(zip(self.arms(), self.arm_weights.weights, strict=True)), []
        for sign in (1, -1):
            own = [(arm.rows, arm.weights * weight) for arm, weight in arms if sign * weight > 0]
            rows, weights = map(np.concatenate, zip(*own, strict=True))
            sides.append(ArmRows(rows, weights / weights.sum()))
        return sides

    @shared
    def arms(self) -> list[ArmRows]:
        """Return each arm's analysed rows, with their weights in its mean."""
        shares = self.layout.shares if self.weights is None else self.layout.shares * self.weights
        by_unit = np.zeros(len(self.units.arms))
        by_unit[self.positions] = shares / np.where(self._total_weights > 0, self._total_weights, 1)
        weights, analysed = self.units.per_row(by_unit) * self.row_weights, self.rows.analysed
        marks = (analysed & (self.units.row_arms == arm) for arm in self.arm_weights.arms)
        return [ArmRows(rows, weights[rows]) for rows in map(np.flatnonzero, marks)]

    @shared
    def compared(self) -> Compared:
        layout, weights = self.layout, self.raw_weights
        totals = self.n_analysed if weights is None else layout.arm_sums(weights)
        return Compared(self.arms(), totals, layout.contrast, self.units.clusters)

    def origin(self, values: np.ndarray) -> np.ndarray:
        """Return one observed value of each variable, which `means` subtracts."""
        # Any constant will do, and this one removes a large shift without rounding.
        return values[:, self.rows.analysed.argmax(), None]

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return each unit's mean over its analysed rows, less `origin`, for each row of values."""
        if self.units.clusters is None:
            means = values.take(self.positions, axis=1).astype(float, copy=False)
            means -= self.origin(values)
            means[:, self._weightless] = 0
            return means
        values = np.where(self.rows.analysed, values - self.origin(values), 0)
        totals = np.array([self.units.totals(row * self.row_weights) for row in values])
        totals = totals.reshape(len(values), len(self.units.arms))
        return totals[:, self.positions] / np.where(self._total_weights > 0, self._total_weights, 1)

    def working(self, values: np.ndarray) -> np.ndarray:
        """Return the units' working outcomes, less `origin`, from values by row."""
        return self.layout.linearise(self.means(values), self.weights)

    def drawn_weights(self) -> np.ndarray:
        """Return what `raw_weights` would be without sampling weights."""
        sizes = self.units.totals(self.rows.observed)[self.positions]
        return sizes if self._by_size else np.sign(sizes)

    def weights_with(self, sizes: np.ndarray) -> np.ndarray | None:
        """Return the units' relative weights, where each row also counts by its size."""
        sizes = np.abs(self.means(sizes[None]) + self.origin(sizes[None]))[0]
        return self.layout.relative_weights(sizes if self.weights is None else sizes * self.weights)

    @cached_property
    def sheds_levels(self) -> bool:
        """Whether this is a subgroup that splits large strata.

        Its arms then hold other numbers in each stratum, so the strata's levels would enter it.
        """
        layout, is_assigned = self.layout, self.units.per_row(self.units.is_assigned)
        is_split = not self.rows.eligible[is_assigned].all()
        return is_split and 1 < layout.n_strata <= self.n_analysed.sum() / _FOR_EACH_LEVEL

    def within_levels(self, working: np.ndarray) -> np.ndarray:
        """Take the strata's levels out of working values, if `sheds_levels`."""
        layout, weights = self.layout, self.weights
        if not self.sheds_levels or weights is None:
            return working
        totals = layout.stratum_means(weights)
        levels = layout.stratum_means(layout.within_arms(working)) / np.where(totals > 0, totals, 1)
        return working - layout.linearise(layout.from_strata(levels), weights)


@shared
def attrition_pvalue(contrast: Contrast) -> float:
    """Test that the compared arms lose rows at the same rate, with the design's standard error."""
    if not contrast.has_losses:
        return 1.0
    assigned = Contrast(contrast.rows.as_assigned(), contrast.arm_weights, keep_lost=True)
    formula = assigned.formula("difference", "population")
    values = assigned.working(contrast.rows.lost[None] * 1.0)[0]
    difference, se = float(assigned.layout.effect(values)), math.sqrt(sum(formula(values)))
    return pvalue(round(difference, 12), se, formula.degrees_of_freedom(assigned.weights))
