"""What a fit and a pooled estimate share: from effects to intervals, p-values and the summary."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from ..._tables._grid import Grid
from ..._tables._result_table import ResultTable
from ..._utils._distribution import (
    critical_value,
    equality_pvalue,
    open_one_side,
    pvalue,
    wald_pvalue,
)
from ..._validation._parameters import check_alpha
from ...measures._scales import SCALES
from ..estimation._rarity import score_error, score_margins
from ._description import Description
from ._effect import Effect, labelled, labelled_bounds
from ._footprint import Footprint
from ._maketables import ETableMixin
from ._methods import name_method
from ._multiplicity import holm, sharpened_qvalues, stepdown_pvalues
from ._named import group
from ._printing import Display, fit_grid

_OF_FAMILIES = ("pvalue_interaction", "pvalue_joint", "pvalue_stepdown", "qvalue")


class Estimates(Display, ETableMixin):
    """Estimates with standard errors: an `Effect` for each outcome, contrast, subgroup and kind."""

    description_: Description
    # For pooling: the number of units averaged over, and which they are. Old pickles do not say.
    _size: int
    _footprint = Footprint()

    def _store(
        self, effects: list[Effect], root: np.ndarray | None, description: Description
    ) -> None:
        """Keep the effects, and a square root of their correlations, if those are known."""
        self._correlation_root, self.description_ = root, description
        self._effects = [
            replace(each, intervals=each.intervals | {"score": self._interval(each)})
            if each.event_arms
            else each
            for each in effects
        ]
        self._made: dict[str, Any] = {}
        main = self._main
        self.ate_ = labelled(main, [effect.estimate for effect in main], "estimate")
        self.se_ = labelled(main, [effect.se for effect in main], "se")
        self.pvalue_ = labelled(main, list(map(self._pvalue, main)), "pvalue")
        self.df_ = labelled(main, [effect.df for effect in main], "df")

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        return state | {"_made": {}} if self._is_fitted else state

    @property
    def _is_fitted(self) -> bool:
        return "_effects" in vars(self)

    def _check_fitted(self) -> None:
        if not self._is_fitted:
            raise NotFittedError("This ATEEstimator has no results yet. Call fit first.")

    @property
    def _main(self) -> list[Effect]:
        return list(filter(self.description_.is_main, self._effects))

    def _on_link(self, effect: Effect) -> tuple[float, float]:
        return SCALES[self.description_.scale].to_link(effect.estimate, effect.se)

    def _null(self, effect: Effect) -> float:
        """Return what an effect is tested against, on the link's scale."""
        return SCALES[self.description_.scale].to_link(self.description_.null)[0]

    def _from_null(self, effect: Effect) -> tuple[float, float]:
        """Return an effect's distance from the null on the link's scale, and its test's error."""
        (value, se), null = self._on_link(effect), self._null(effect)
        distance = 0.0 if math.isclose(value, null, rel_tol=1e-12) else value - null
        return distance, score_error(effect.event_arms, se, distance)

    def _pvalue(self, effect: Effect) -> float:
        return pvalue(*self._from_null(effect), effect.df, self.description_.alternative)

    def _interval(self, effect: Effect, alpha: float | None = None) -> tuple[float, float]:
        about = self.description_
        scale = SCALES[about.scale]
        value, se = self._on_link(effect)
        critical = critical_value(effect.df, alpha or about.alpha, about.alternative)
        below, above = score_margins(effect.event_arms, se, critical)
        low, high = open_one_side(value - below, value + above, about.alternative)
        return scale.from_link(low)[0], scale.from_link(high)[0]

    def _correlation(self, positions: Any) -> np.ndarray:
        if len(positions) == 1:
            return np.ones((1, 1))
        if self._correlation_root is None:
            raise AttributeError("Version 0.1 kept no covariances. Fit the estimator again.")
        correlation = self._correlation_root[positions] @ self._correlation_root[positions].T
        np.fill_diagonal(correlation, 1)
        return correlation

    @property
    def cov_(self) -> float | pd.DataFrame:
        """The covariance of `ate_`, with its labels on both axes."""
        self._check_fitted()
        if isinstance(self.se_, float):
            return self.se_**2
        main = [k for k, e in enumerate(self._effects) if self.description_.is_main(e)]
        covariance = self._correlation(main) * np.outer(self.se_, self.se_)
        return pd.DataFrame(covariance, self.se_.index, self.se_.index)

    def conf_int(self, alpha: float | None = None) -> tuple[Any, Any]:
        """Return the confidence interval, which is one-sided if `alternative` is.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level. By default, the estimator's own.

        Returns
        -------
        low, high : float or Series
            Labelled like `ate_`.
        """
        self._check_fitted()
        main, alpha = self._main, None if alpha is None else check_alpha(alpha)
        return labelled_bounds(main, [self._interval(effect, alpha) for effect in main])

    def summary(self) -> pd.DataFrame:
        """Return the results as a table.

        Returns
        -------
        DataFrame
            One row for each `outcome`, `contrast`, `subgroup` and kind of `effect`, with
            `estimate`, `se`, `ci_low`, `ci_high`, `pvalue`, `pvalue_holm` (adjusted over the rows
            of that kind) and `df`; then the method, the counts and the arms' means; and, where
            there are several rows, the joint tests, `pvalue_stepdown` and `qvalue`.
        """
        self._check_fitted()
        return self._once("summary", self._table).copy()

    def _once(self, name: str, make: Callable[[], Any]) -> Any:
        if name not in self._made:
            self._made[name] = make()
        return self._made[name]

    def _table(self) -> pd.DataFrame:
        """Make the summary. A column that no effect has is left out."""
        effects, about = self._effects, self.description_
        figure = re.sub(r"^[^a-zA-Z]+", "", about.measure.name).replace(" ", "_")

        def field(name: str) -> list:
            return [getattr(effect, name) for effect in effects]

        def side(which: str, name: str) -> list:
            return [each and getattr(each, name) for each in field(which)]

        level, measure = effects[0].level, about.measure
        tallies = {
            f"{name}_{which}": [(each or {}).get(name, math.nan) for each in side(which, "tally")]
            for name in measure._tallied
            for which in ("control", "treated")
            if effects[0].control
        }
        low, high = zip(*map(self._interval, effects), strict=True)
        columns = {
            "outcome": field("outcome"),
            "contrast": field("contrast"),
            **({level[0]: [each[1] for each in field("level")]} if level else {}),
            "effect": field("kind"),
            "estimate": field("estimate"),
            "se": field("se"),
            "ci_low": low,
            "ci_high": high,
            "pvalue": self._pvalues("pvalue"),
            "pvalue_holm": self._pvalues("pvalue_holm"),
            "df": field("df"),
            "variance": field("variance"),
            "method": [name_method(about, effect) for effect in effects],
            **{name: field(name) for name in ("n_units", "n_observed", "n_strata", "n_clusters")},
            "attrition_treated": side("treated", "attrition"),
            "attrition_control": side("control", "attrition"),
            "attrition_pvalue": field("attrition_pvalue"),
            "first_stage": side("first_stage", "estimate"),
            "first_stage_f": side("first_stage", "f"),
            f"{figure}_control": None if measure._own_scale else side("control", "value"),
            f"{figure}_treated": None if measure._own_scale else side("treated", "value"),
            **tallies,
            "sd_control": None if measure._column_parameter else side("control", "sd"),
            "n_control": side("control", "n"),
            "n_treated": side("treated", "n"),
            "subgroup": field("subgroup"),
            **{name: self._pvalues(name) for name in _OF_FAMILIES},
        }
        for name in sorted({name for effect in effects for name in effect.intervals}):
            ends = (effect.intervals.get(name, (None, None)) for effect in effects)
            columns[f"{name}_low"], columns[f"{name}_high"] = zip(*ends, strict=True)
        return ResultTable(
            {
                name: [math.nan if value is None else value for value in values]
                for name, values in columns.items()
                if values is not None and any(value is not None for value in values)
            }
        )

    def _pvalues(self, name: str) -> np.ndarray | None:
        """Return a column of the summary's p-values, one for each effect, if this fit has it."""
        about, is_correlated = self.description_, self._correlation_root is not None
        is_family = is_correlated and len(self._main) > 1
        is_given, make = {
            "pvalue": (True, lambda: np.array(list(map(self._pvalue, self._effects)))),
            "pvalue_holm": (True, lambda: self._adjust(holm)),
            "pvalue_interaction": (about.by is not None, self._test_interaction),
            "pvalue_joint": (is_correlated and len(about.contrasts) > 1, self._test_contrasts),
            "pvalue_stepdown": (is_family, self._step_down),
            "qvalue": (is_family, lambda: self._adjust(sharpened_qvalues)),
        }[name]
        return self._once(name, make) if is_given else None

    def _over_families(self, keys: set[str], test: Callable[[list[int]], Any]) -> np.ndarray:
        """Apply a test to each set of effects that have a standard error and agree on `keys`."""
        families: dict[tuple, list[int]] = {}
        for position, effect in enumerate(self._effects):
            if not math.isnan(effect.se):
                family = tuple(getattr(effect, key) for key in keys)
                families.setdefault(family, []).append(position)
        pvalues = np.full(len(self._effects), math.nan)
        for positions in families.values():
            pvalues[positions] = test(positions)
        return pvalues

    def _figures(self, positions: list[int]) -> np.ndarray:
        """Return these effects' distances from the null, standard errors and df, as three rows."""
        effects = [self._effects[position] for position in positions]
        return np.array([(*self._from_null(effect), effect.df) for effect in effects]).T

    def _adjust(self, method: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        pvalues: Any = self._pvalues("pvalue")
        return self._over_families({"kind"}, lambda family: method(pvalues[family]))

    def _step_down(self) -> np.ndarray:
        def adjust(family: list[int]) -> np.ndarray:
            values, errors, dfs = self._figures(family)
            with np.errstate(divide="ignore", invalid="ignore"):
                t = np.where(values == 0, 0, values / errors)
            alternative = self.description_.alternative
            return stepdown_pvalues(t, self._correlation(family), dfs, alternative)

        return self._over_families({"kind"}, adjust)

    def _test_interaction(self) -> np.ndarray:
        """Test that an effect is the same in all subgroups. One that shows no noise is left out."""

        def test(family: list[int]) -> np.ndarray:
            if not (noisy := [k for k in family if self._effects[k].se > 0]):
                return np.full(len(family), math.nan)
            effects = [self._effects[k] for k in noisy]
            values, errors, dfs = np.transpose([(*self._on_link(e), e.df) for e in effects])
            found = equality_pvalue(values, errors, self._correlation(noisy), dfs)
            return np.where(np.isin(family, noisy), found, math.nan)

        return self._over_families({"outcome", "kind", "level", "contrast"}, test)

    def _test_contrasts(self) -> np.ndarray:
        """Test that all of an outcome's contrasts are null."""

        def test(family: list[int]) -> float:
            values, errors, dfs = self._figures(family)
            kept = self._independent(family)
            covariance = self._correlation(family) * np.outer(errors, errors)
            return wald_pvalue(values[kept], covariance[np.ix_(kept, kept)], dfs)

        return self._over_families({"outcome", "kind", "level", "subgroup"}, test)

    def _independent(self, positions: list[int]) -> np.ndarray:
        """Mark the contrasts that are no weighted sum of those before them."""
        arms = self.description_.arms
        weights = [[self._effects[k].weights.get(arm, 0) for arm in arms] for k in positions]
        ranks = [np.linalg.matrix_rank(weights[: n + 1], 1e-9) for n in range(len(weights))]
        return np.diff(ranks, prepend=0) > 0

    def _remarks(self) -> list[str]:
        """Return what a reader of these figures must be told, in a print and beneath a table."""
        alike = group(self._effects, "outcome", "kind", "level", "subgroup")
        if all(map(self._add_up, alike.values())):
            return []
        return [
            "Each contrast has its own fit, to the arms that it compares, so they do not add up."
        ]

    def _add_up(self, effects: list[Effect]) -> bool:
        """Tell whether contrasts are those of one value for each arm, as far as a print shows."""
        about = self.description_
        effects = [effect for effect in effects if effect.se > 0 and effect.weights]
        if len(effects) < 2:
            return True
        weights = np.array([[each.weights.get(arm, 0) for arm in about.arms] for each in effects])
        values, errors = np.transpose(list(map(self._on_link, effects)))
        fitted = weights @ np.linalg.lstsq(weights, values, rcond=1e-9)[0]
        return bool((np.abs(values - fitted) <= 1e-3 * errors).all())

    def _grid(self) -> Grid:
        self._check_fitted()
        return fit_grid(self)
