"""What every result shares: labelled values, intervals, p-values and displays."""

import math
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from ..._tables._result_table import ResultTable
from ..._utils._distribution import critical_value, open_one_side, pvalue, wald_pvalue
from ..._validation._parameters import check_alpha
from ...measures._scales import SCALES
from ._description import Description
from ._maketables import ETableMixin
from ._multiplicity import holm, sharpened_qvalues, stepdown_pvalues
from ._printing import Display

Row = dict[str, Any]
INTENTION_TO_TREAT = "intention to treat"

_FIRST = "outcome contrast effect estimate se ci_low ci_high pvalue pvalue_holm df".split()  # noqa: SIM905
_LAST = (
    *("mean_control", "mean_treated", "sd_control", "n_control", "n_treated", "subgroup"),
    *("pvalue_interaction", "pvalue_joint", "pvalue_stepdown", "qvalue", "ar_low", "ar_high"),
    *("score_low", "score_high"),
)


def row_labels(rows: list[Row]) -> pd.Index:
    """Label rows by whichever of outcome and contrast tells them apart, and by any subgroup."""
    keys = [key for key in ("outcome", "contrast") if len({row[key] for row in rows}) > 1]
    if "subgroup" in rows[0]:
        keys.append("subgroup")
    if len(keys) == 1:
        return pd.Index([row[keys[0]] for row in rows], name=keys[0], tupleize_cols=False)
    return pd.MultiIndex.from_tuples([tuple(row[key] for key in keys) for row in rows], names=keys)


def labelled(rows: list[Row], values: Any, name: str) -> Any:
    """Return a float for one row, and a Series for several or for subgroups."""
    if len(rows) == 1 and "subgroup" not in rows[0]:
        return float(values[0])
    return pd.Series(values, row_labels(rows), name=name)


def labelled_bounds(rows: list[Row], bounds: list[tuple[float, float]]) -> tuple[Any, Any]:
    """Return the rows' lower bounds and their upper bounds."""
    low, high = zip(*bounds, strict=True)
    return labelled(rows, low, "ci_low"), labelled(rows, high, "ci_high")


class Estimates(Display, ETableMixin):
    """Estimates with standard errors: a row for each outcome, contrast, subgroup and effect."""

    description_: Description
    # For pooling: the number of units averaged over.
    _size: int

    def _store(self, rows: list[Row], scores: np.ndarray | None, description: Description) -> None:
        """Keep the rows, and scores whose products are their correlations, if those are known."""
        self._rows, self._scores, self.description_ = rows, scores, description
        for row in rows:
            row["pvalue"] = pvalue(*self._from_null(row), row["df"], description.alternative)
        main = self._main
        self.ate_, self.se_, self.pvalue_, self.df_ = (
            labelled(main, [row[key] for row in main], key)
            for key in ("estimate", "se", "pvalue", "df")
        )

    @property
    def _main(self) -> list[Row]:
        return [row for row in self._rows if row["effect"] != INTENTION_TO_TREAT]

    _alpha = property(lambda self: self.description_.alpha)
    _null = property(lambda self: self.description_.null)
    _settings = property(lambda self: self.description_)
    _studies = property(lambda self: self.studies_)
    _target = property(lambda self: (self.description_.estimand, self.description_.averages_over))

    def _from_null(self, row: Row) -> tuple[float, float]:
        """Return a row's distance from the null and its standard error, on the link's scale."""
        scale = SCALES[self.description_.scale]
        value, se = scale.to_link(row["estimate"], row["se"])
        null = scale.to_link(self.description_.null)[0]
        return 0.0 if math.isclose(value, null, rel_tol=1e-12) else value - null, se

    def _interval(self, row: Row, alpha: float) -> tuple[float, float]:
        scale, alternative = SCALES[self.description_.scale], self.description_.alternative
        value, se = scale.to_link(row["estimate"], row["se"])
        margin = se * critical_value(row["df"], alpha, alternative)
        low, high = open_one_side(value - margin, value + margin, alternative)
        return scale.from_link(low)[0], scale.from_link(high)[0]

    def _check_fitted(self) -> None:
        if not hasattr(self, "_rows"):
            raise NotFittedError("This ATEEstimator has no results yet. Call fit first.")

    def _correlation(self, positions: Any) -> np.ndarray:
        if len(positions) == 1:
            return np.ones((1, 1))
        if self._scores is None:
            raise AttributeError("Version 0.1 kept no covariances. Fit the estimator again.")
        correlation = self._scores[positions] @ self._scores[positions].T
        np.fill_diagonal(correlation, 1)
        return correlation

    @property
    def cov_(self) -> float | pd.DataFrame:
        """The covariance of `ate_`, with its labels on both axes."""
        self._check_fitted()
        if isinstance(self.se_, float):
            return self.se_**2
        main = [i for i, row in enumerate(self._rows) if row["effect"] != INTENTION_TO_TREAT]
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
        rows = self._main
        alpha = self.description_.alpha if alpha is None else check_alpha(alpha)
        return labelled_bounds(rows, [self._interval(row, alpha) for row in rows])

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
        table = self._table()
        if len(self._main) > 1 and self._scores is not None:
            self._adjust_for_many(table)
        last = [column for column in _LAST if column in table]
        return table[_FIRST + [column for column in table if column not in _FIRST + last] + last]

    def _table(self) -> pd.DataFrame:
        """Return the summary without its simulated columns."""
        self._check_fitted()
        rows, description = self._rows, self.description_
        # A row without an estimate lacks most columns, and must not set their order.
        table = ResultTable(rows, columns=list(dict.fromkeys(chain(max(rows, key=len), *rows))))
        table[["ci_low", "ci_high"]] = [self._interval(row, description.alpha) for row in rows]
        table["pvalue_holm"] = table.groupby("effect")["pvalue"].transform(holm)
        if "subgroup" in table:
            table["pvalue_interaction"] = self._test_together("subgroup")
        if len(description.contrasts) > 1 and self._scores is not None:
            table["pvalue_joint"] = self._test_together("contrast")
        return table

    def _families(self, *keys: str) -> list[list[int]]:
        """Return the positions of the rows that have a standard error and agree on `keys`."""
        families: dict[tuple, list[int]] = {}
        for position, row in enumerate(self._rows):
            if not math.isnan(row["se"]):
                families.setdefault(tuple(row.get(key) for key in keys), []).append(position)
        return list(families.values())

    def _test_together(self, over: str) -> np.ndarray:
        """Test that effects are the same over the subgroups, or null over the contrasts."""
        pvalues = np.full(len(self._rows), math.nan)
        for family in self._families(*{"outcome", "effect", "contrast", "subgroup"} - {over}):
            rows = [self._rows[position] for position in family]
            values, errors = np.array([self._from_null(row) for row in rows]).T
            if over == "subgroup":
                tested = np.diff(np.eye(len(rows)), axis=0)
            else:
                tested = np.eye(len(rows))[self._independent([row["contrast"] for row in rows])]
            covariance = tested @ (self._correlation(family) * np.outer(errors, errors)) @ tested.T
            dfs = np.array([row["df"] for row in rows])
            pvalues[family] = wald_pvalue(tested @ values, covariance, dfs)
        return pvalues

    def _independent(self, contrasts: list[str]) -> np.ndarray:
        """Mark the contrasts that are no weighted sum of those before them."""
        known, arms = self.description_.contrasts, self.description_.arms
        weights = [[known[name].get(arm, 0) for arm in arms] for name in contrasts]
        ranks = [np.linalg.matrix_rank(weights[: n + 1], 1e-9) for n in range(len(weights))]
        return np.diff(ranks, prepend=0) > 0

    def _adjust_for_many(self, table: pd.DataFrame) -> None:
        stepdown, qvalues = np.full((2, len(table)), math.nan)
        for family in self._families("effect"):
            values, errors = np.array([self._from_null(self._rows[i]) for i in family]).T
            with np.errstate(divide="ignore", invalid="ignore"):
                t = np.where(values == 0, 0, values / errors)
            dfs, pvalues = table[["df", "pvalue"]].to_numpy()[family].T
            alternative = self.description_.alternative
            stepdown[family] = stepdown_pvalues(t, self._correlation(family), dfs, alternative)
            qvalues[family] = sharpened_qvalues(pvalues)
        table["pvalue_stepdown"], table["qvalue"] = stepdown, qvalues

    def _notes(self) -> list[str]:
        description = self.description_
        methods = dict.fromkeys(row["method"] for row in self._rows if "method" in row)
        notes = [f"Method: {method}." for method in methods]
        side = {"greater": "greater", "less": "smaller"}.get(description.alternative)
        against = f", against a {side} one" if side else ""
        if against or description.null != SCALES[description.scale].no_effect:
            notes.append(f"P-values test an effect of {description.null:g}{against}.")
        return notes
