"""What a fit and a pooled estimate share: from effects to intervals, p-values and the summary."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from ..._tables._grid import Grid
from ..._tables._result_table import ResultTable
from ..._utils import _distribution as distribution
from ..._validation._parameters import check_alpha
from ...measures._scales import SCALES
from ..estimation._rarity import score_error, score_margins
from ._description import Description, Footprint
from ._effect import Effect, labelled, labelled_bounds
from ._methods import name_method
from ._multiplicity import holm, sharpened_qvalues, stepdown_pvalues
from ._named import group
from ._printing import Display, fit_grid

_OF_FAMILIES = ("pvalue_interaction", "pvalue_joint", "pvalue_stepdown", "qvalue")
_SIDES = ("control", "treated")


class Estimates(Display):
    """Estimates with standard errors: an `Effect` for each outcome, contrast, subgroup and kind."""

    description_: Description
    # For pooling: the number of units averaged over, and which they are. Old pickles do not say.
    _size: int
    _footprint = Footprint()
    _noun = "Effect"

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
        self._made: dict[str, Any] = {}  # the summary and its p-values, once they are asked for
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

    def _fits(self) -> list["Estimates"]:
        """Return the fit of each sample that these estimates rest on."""
        return [self]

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
        distance, error = self._from_null(effect)
        return distribution.pvalue(distance, error, effect.df, self.description_.alternative)

    def _interval(self, effect: Effect, alpha: float | None = None) -> tuple[float, float]:
        about, (value, se) = self.description_, self._on_link(effect)
        critical = distribution.critical_value(effect.df, alpha or about.alpha, about.alternative)
        below, above = score_margins(effect.event_arms, se, critical)
        low, high = distribution.open_one_side(value - below, value + above, about.alternative)
        return SCALES[about.scale].from_link(low)[0], SCALES[about.scale].from_link(high)[0]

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
        if "summary" not in self._made:
            self._made["summary"] = self._table()
        return self._made["summary"].copy()

    def _table(self) -> pd.DataFrame:
        """Make the summary. A column that no effect has is left out."""
        effects, about = self._effects, self.description_
        level, measure = effects[0].level, about.measure
        figure = re.sub(r"^[^a-zA-Z]+", "", measure.name).replace(" ", "_")

        def fields(*names: str) -> dict[str, list]:
            return {name: [getattr(effect, name) for effect in effects] for name in names}

        def part(whole: str, name: str) -> list:
            return [each and getattr(each, name) for each in fields(whole)[whole]]

        values = {f"{figure}_{side}": part(side, "value") for side in _SIDES}
        tallies = {
            f"{name}_{side}": [(each or {}).get(name, math.nan) for each in part(side, "tally")]
            for name, side in product(measure._tallied if effects[0].control else (), _SIDES)
        }
        low, high = zip(*map(self._interval, effects), strict=True)
        columns: dict[str, Any] = {
            **fields("outcome", "contrast"),
            **({level[0]: [effect.level[1] for effect in effects]} if level else {}),
            "effect": [effect.kind for effect in effects],
            **fields("estimate", "se"),
            "ci_low": low,
            "ci_high": high,
            **{name: self._pvalues(name) for name in ("pvalue", "pvalue_holm")},
            **fields("df", "variance"),
            "method": [name_method(about, effect) for effect in effects],
            **fields("n_units", "n_observed", "n_strata", "n_clusters"),
            **{f"attrition_{side}": part(side, "attrition") for side in reversed(_SIDES)},
            **fields("attrition_pvalue"),
            "first_stage": part("first_stage", "estimate"),
            "first_stage_f": part("first_stage", "f"),
            **(tallies if measure._own_scale else values | tallies),
            "sd_control": None if measure._column_parameter else part("control", "sd"),
            **{f"n_{side}": part(side, "n") for side in _SIDES},
            **fields("subgroup"),
            **{name: self._pvalues(name) for name in _OF_FAMILIES},
        }
        for name in sorted({name for effect in effects for name in effect.intervals}):
            ends = (effect.intervals.get(name, (None, None)) for effect in effects)
            columns[f"{name}_low"], columns[f"{name}_high"] = zip(*ends, strict=True)
        kept = {
            name: [math.nan if value is None else value for value in column]
            for name, column in columns.items()
            if column is not None and any(value is not None for value in column)
        }
        return ResultTable(kept)

    def _pvalues(self, name: str) -> np.ndarray | None:
        """Return a column of the summary's p-values, one for each effect, if this fit has it."""
        if name in self._made:
            return self._made[name]
        about, is_correlated = self.description_, self._correlation_root is not None
        is_several = is_correlated and len(self._main) > 1
        has_contrasts = is_correlated and len(about.contrasts) > 1
        plain: Any = None if name == "pvalue" else self._pvalues("pvalue")
        is_given, test, within = {
            "pvalue": (True, lambda family: [self._pvalue(self._effects[k]) for k in family], ""),
            "pvalue_holm": (True, lambda family: holm(plain[family]), ""),
            "pvalue_interaction": (about.by is not None, self._test_interaction, "contrast"),
            "pvalue_joint": (has_contrasts, self._test_contrasts, "subgroup"),
            "pvalue_stepdown": (is_several, self._step_down, ""),
            "qvalue": (is_several, lambda family: sharpened_qvalues(plain[family]), ""),
        }[name]
        pvalues = np.full(len(self._effects), math.nan)
        families = self._families(within) if is_given else []
        for family in families:
            pvalues[family] = test(family)
        return self._made.setdefault(name, pvalues if is_given else None)

    def _families(self, within: str) -> list[list[int]]:
        """Group the effects that have errors by kind, and by outcome if `within` names a part."""
        family_of = attrgetter("kind", "outcome", "level", within) if within else attrgetter("kind")
        families: dict[Any, list[int]] = {}
        for position, effect in enumerate(self._effects):
            if not math.isnan(effect.se):
                families.setdefault(family_of(effect), []).append(position)
        return list(families.values())

    def _figures(self, positions: Any, find: Callable[[Effect], tuple]) -> np.ndarray:
        """Return three rows: the values and standard errors that `find` gives, and the df."""
        return np.transpose([(*find(self._effects[k]), self._effects[k].df) for k in positions])

    def _weights(self, positions: list[int]) -> np.ndarray:
        """Return each of these contrasts' weights on all the arms, as a row."""
        arms = self.description_.arms
        return np.array([[self._effects[k].weights.get(arm, 0) for arm in arms] for k in positions])

    def _step_down(self, family: list[int]) -> np.ndarray:
        values, errors, dfs = self._figures(family, self._from_null)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(values == 0, 0, values / errors)
        return stepdown_pvalues(t, self._correlation(family), dfs, self.description_.alternative)

    def _test_interaction(self, family: list[int]) -> np.ndarray | float:
        """Test that an effect is the same in all subgroups. One that shows no noise is left out."""
        if not (noisy := [k for k in family if self._effects[k].se > 0]):
            return math.nan
        values, errors, dfs = self._figures(noisy, self._on_link)
        found = distribution.equality_pvalue(values, errors, self._correlation(noisy), dfs)
        return np.where(np.isin(family, noisy), found, math.nan)

    def _test_contrasts(self, family: list[int]) -> float:
        """Test that all contrasts are null, leaving out any weighted sum of earlier ones."""
        values, errors, dfs = self._figures(family, self._from_null)
        weights = self._weights(family)
        ranks = [np.linalg.matrix_rank(weights[: n + 1], 1e-9) for n in range(len(weights))]
        kept = np.diff(ranks, prepend=0) > 0
        covariance = self._correlation(family) * np.outer(errors, errors)
        return distribution.wald_pvalue(values[kept], covariance[np.ix_(kept, kept)], dfs)

    def _add_up(self, family: list[int]) -> bool:
        """Tell whether contrasts are those of one value for each arm, as far as a print shows."""
        family = [k for k in family if self._effects[k].se > 0 and self._effects[k].weights]
        if len(family) < 2:
            return True
        weights, (values, errors, _) = self._weights(family), self._figures(family, self._on_link)
        fitted = weights @ np.linalg.lstsq(weights, values, rcond=1e-9)[0]
        return bool((np.abs(values - fitted) <= 1e-3 * errors).all())

    def _remarks(self) -> list[str]:
        """Return what a reader of these figures must be told, in a print and beneath a table."""
        text = "Each contrast has its own fit, to the arms that it compares, so they do not add up."
        return [] if all(map(self._add_up, self._families("subgroup"))) else [text]

    def _grid(self) -> Grid:
        self._check_fitted()
        return fit_grid(self, self._noun)

    # Through these, a fit is a column of maketables' ETable, beside other packages' models.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """One row for each estimate, named by its contrast and whatever else tells it apart."""
        effects = self._effects
        keys = [key for key in ("outcome", "kind", "subgroup") if len(group(effects, key)) > 1]
        names = [", ".join(str(getattr(e, key)) for key in ["contrast", *keys]) for e in effects]
        if effects[0].level:
            names = [f"{name}, {e.level[1]}" for name, e in zip(names, effects, strict=True)]
        # ETable's intervals are at 95% by name, whatever the fit's own level.
        rows = [(e.estimate, e.se, self._pvalue(e), *self._interval(e, 0.05)) for e in effects]
        columns = ["b", "se", "p", "ci95l", "ci95u"]
        return pd.DataFrame(rows, pd.Index(names, name="Coefficient"), columns)

    @property
    def __maketables_depvar__(self) -> str:
        return ", ".join(map(str, group(self._effects, "outcome")))

    @property
    def __maketables_var_labels__(self) -> dict[Any, str]:
        return dict(self.description_.variable_labels)

    def __maketables_stat__(self, key: str) -> Any:
        """Return a figure for the foot of the column, or None unless it holds for all its rows."""
        about, effects = self.description_, self._effects
        if key == "se_type":
            methods = dict.fromkeys(name_method(about, effect) for effect in effects)
            return " or ".join(filter(None, methods))
        field = {"N": "n_analysed", "n_clusters": "n_clusters_analysed"}.get(key)
        compared = {arm for effect in effects for arm in effect.weights}
        counts = group((each for each in about.counts if each.arm in compared), "outcome")
        found = set()
        if field and counts:
            found = {sum(getattr(each, field) or 0 for each in arms) for arms in counts.values()}
        elif key == "N" and len(group(effects, "contrast")) == 1:  # pooled, or from version 0.1
            found = {effect.n_observed for effect in effects}
        return (found.pop() or None) if len(found) == 1 else None
