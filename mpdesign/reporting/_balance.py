"""How alike the arms are at baseline: the figures, and their layout for a paper."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._tables._grid import Grid, Line
from .._tables._names import Names, Words, arm_keys
from .._tables._numbers import MISSING, never_zero, percent, pvalue_phrase, pvalue_text, rounded
from .._tables._result_table import GridTable
from .._utils._messages import count, gather_notices, suggest
from .._utils._streams import resolve_seed
from .._validation._labels import label_text
from .._validation._parameters import Label, Labels, Seed, Table, check_count
from ..assignment import Assignment
from ._imbalance import Baseline, Covariate

_FEWEST_DRAWS, _MOST_DRAWS = 99, 1999
_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
_PER_DAY = {"days": 1, "hours": 24, "minutes": 24 * 60, "seconds": 24 * 60 * 60}
_ANSWERS = ["no/yes", "n/y", "false/true", "0/1", "non/oui", "no/sí", "no/si", "não/sim"]
_NO_AND_YES = [pair.split("/") for pair in _ANSWERS]


@gather_notices()
def balance_table(
    X: Table,
    assignment: Assignment | Labels,
    strata: Labels | None = None,
    *,
    groups: Labels | None = None,
    clusters: Labels | None = None,
    control: Label | None = None,
    incomplete_strata: Literal["error", "lost", "drop"] = "error",
    respondents: Labels | None = None,
    sample_weight: Labels | None = None,
    medians: bool | Literal["skewed"] | Sequence[Label] = False,
    n_draws: int | None = None,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Compare the arms on each covariate. :func:`format_table` makes this a paper's Table 1.

    Nothing is imputed: each row uses the units that have its value. Text gets a row for each
    level, whose means are shares. Durations are in days, and dates in days since 1970.

    Parameters
    ----------
    X : table of shape (n_units, n_features)
        The covariates, which need not be those that were matched on. A pandas table is matched to
        the assignment by index. The column of the clusters' labels, if X has it, is left out.
    assignment : Assignment or array-like
        The result of a design or, for a trial that was assigned elsewhere, each unit's arm.
    strata, groups, clusters : array-like, default=None
        That trial's design, as in :meth:`ATEEstimator.fit`. An Assignment brings its own.
    control : label, default=None
        The control arm. By default an Assignment's own, or the arm labelled 0, False or "control".
    incomplete_strata : {"error", "lost", "drop"}, default="error"
        What to do where one of those strata lacks an arm, as in :class:`ATEEstimator`.
    respondents : array-like of bool, default=None
        The units to compare, such as ``outcome.notna()``, as a check for selective attrition.
    sample_weight : array-like, default=None
        Sampling weights, for every figure but the counts. A unit of weight zero is left out.
    medians : bool, "skewed" or list of columns, default=False
        Which measurements to show by their median and quartiles: all, those whose skewness is
        beyond 2, or these. A quartile that falls between two values is their mean, as in Stata.
    n_draws : int, default=None
        How many times the design is drawn again for the p-values. By default 1,999, or as few as
        19 where draws are slow. With 0 there are no p-values.
    random_state : int, Generator, RandomState or None, default=0
        The seed of those draws.

    Returns
    -------
    DataFrame
        One row for each covariate, with these columns:

        - ``mean_<arm>`` for each arm (``mean_control`` and ``mean_treated`` for arms 0 and 1);
        - ``std_difference``: the difference of those plain means over the root of the two arms'
          average variance. It is 0 for a constant;
        - ``within_difference``: what the estimator finds, without adjustment, with the covariate
          as its outcome. It is in the covariate's units, and weights strata by their size;
        - ``n_<arm>`` for each arm, and ``n``: the number of units that have a value;
        - ``sd_<arm>`` for each arm;
        - with `medians`, ``q1_<arm>``, ``median_<arm>`` and ``q3_<arm>``;
        - ``pvalue``: the share of the design's draws with a ``within_difference`` as large.

        With several treated arms, each has its differences from the control and its p-value, and
        their names end in its label. ``attrs["joint_pvalue"]`` tests all the differences at once.
        It is NaN if they are too many for the units, or for the draws.

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> X = pd.DataFrame({"age": [20, 20, 30, 30], "score": [1, 3, None, 5]})
    >>> assignment = mp.BaselineDesign(on="age").fit_assign(X, random_state=0)
    >>> mp.balance_table(X, assignment)[["std_difference", "n", "pvalue"]].loc["age"].tolist()
    [0.0, 4.0, 1.0]
    """
    design = {"strata": strata, "groups": groups, "clusters": clusters, "control": control}
    baseline = Baseline(X, assignment, respondents, sample_weight, incomplete_strata, **design)
    n_draws = n_draws if n_draws is None else check_count(n_draws, "n_draws", 0)
    units, arms = baseline.units, arm_keys(baseline.labels.values())
    row_arms = pd.Index(list(baseline.labels)).get_indexer(units.per_row(units.arms))
    table, kinds, totals = _figures(baseline, row_arms, medians, keeps_totals=n_draws != 0)
    tests = [f"pvalue{end}" for end in _endings(arms)]
    pvalues, joint = np.full((len(table), len(tests)), np.nan), np.nan
    if n_draws is None:
        # The joint test learns the differences' covariance from the draws, and needs two for each.
        needed = math.ceil(pvalues.size / 50) * 100 - 1
        n_draws = baseline.affordable_draws(max(_FEWEST_DRAWS, needed), max(_MOST_DRAWS, needed))
    if totals:
        pvalues, joint = baseline.pvalues(np.array(totals), n_draws, resolve_seed(random_state))
    table[tests] = pvalues
    in_arm = [baseline.counted & (row_arms == arm) for arm in range(len(arms))]
    n_clusters = [int((units.totals(rows * 1.0) > 0).sum()) for rows in in_arm]
    table.attrs = {
        "joint_pvalue": joint,
        "n_draws": n_draws,
        "columns": list(table.columns),
        "arms": arms,
        "arm_labels": pd.Index(list(baseline.labels.values())).tolist(),
        "n_units": [int(rows.sum()) for rows in in_arm],
        "n_clusters": n_clusters if len(units.arms) < len(row_arms) else None,
        "has_strata": bool(units.strata.any()),
        "respondents_only": respondents is not None,
        "is_weighted": sample_weight is not None,
        "covariates": kinds,
        "variable_labels": dict(getattr(X, "attrs", {}).get("variable_labels", {})),
    }
    return table


def _figures(
    baseline: Baseline, row_arms: np.ndarray, medians: Any, keeps_totals: bool
) -> tuple[pd.DataFrame, dict[str, dict], list[np.ndarray]]:
    """Return the table without its p-values, each row's kind, and the units' totals for a test."""
    arms, weights = arm_keys(baseline.labels.values()), baseline.weights
    wants_median = _read_medians(medians, baseline.frame.columns)
    quartiles = [f"{name}_{arm}" for arm in arms for name in _QUARTILES if medians is not False]
    names, rows, kinds, kept = [], [], {}, []
    for covariate in baseline.covariates():
        values, totals = covariate.values, baseline.totals(covariate.values)
        row = _describe(values, weights, row_arms, baseline.differences(totals).ravel())
        kind = _kind(covariate, baseline.frame[covariate.column])
        if kind["kind"] != "share" and wants_median(covariate):
            for in_arm in (row_arms == arm for arm in range(len(arms))):
                row.extend(_quartiles(values[in_arm], weights[in_arm]))
        else:
            row += [np.nan] * len(quartiles)
        names.append(covariate.name)
        rows.append(row)
        kinds[label_text(covariate.name)] = kind
        kept += [totals] if keeps_totals else []
    means, counts, sds = ([f"{name}_{arm}" for arm in arms] for name in ("mean", "n", "sd"))
    gaps = [f"{name}_difference{end}" for name in ("std", "within") for end in _endings(arms)]
    index = pd.Index(names, name="covariate", tupleize_cols=False)
    table = BalanceTable(rows, index, [*means, *gaps, *counts, "n", *sds, *quartiles])
    types = dict.fromkeys([*counts, "n"], int) | dict.fromkeys(quartiles, float)
    return table.astype(types), kinds, kept


def _read_medians(medians: Any, columns: pd.Index) -> Callable[[Covariate], bool]:
    if isinstance(medians, bool):
        return lambda covariate: medians
    if isinstance(medians, str) and medians == "skewed":
        return lambda covariate: abs(pd.Series(covariate.values).skew()) > 2
    chosen = list(medians) if pd.api.types.is_list_like(medians) else [medians]
    if unknown := [name for name in chosen if name not in columns]:
        choices = suggest(unknown[0], list(columns))
        raise ValueError(f"medians names {unknown[0]!r}, which is not in X. {choices}")
    return lambda covariate: covariate.column in chosen


def _quartiles(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if not len(order):
        return np.full(len(_QUARTILES), np.nan)
    shares = np.cumsum(weights[order]) / weights[order].sum()
    levels = np.add.outer([-1e-10, 1e-10], list(_QUARTILES.values()))
    return values[order][np.searchsorted(shares, levels)].mean(axis=0)


def _endings(arms: list[str]) -> list[str]:
    return [f"_{arm}" for arm in arms[1:]] if len(arms) > 2 else [""]


def _describe(
    values: np.ndarray, weights: np.ndarray, arms: np.ndarray, differences: np.ndarray
) -> list[float]:
    known, n_arms = ~np.isnan(values), len(differences) + 1
    origin = np.fmin.reduce(values)
    values, weights, arms = values[known] - origin, weights[known], arms[known]
    counts, masses = np.bincount(arms, minlength=n_arms), np.bincount(arms, weights, n_arms)
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.bincount(arms, weights * values, n_arms) / masses
        squares = np.bincount(arms, weights * (values - means[arms]) ** 2, n_arms)
        # With equal weights the divisor is n - 1.
        variances = squares / (masses - np.bincount(arms, weights**2, n_arms) / masses)
        variances[counts < 2] = np.nan
        gaps = means[1:] - means[0]
        standardised = np.where(gaps == 0, 0.0, gaps / np.sqrt((variances[1:] + variances[0]) / 2))
    return [*(origin + means), *standardised, *differences, *counts, counts.sum(), *variances**0.5]


def _kind(covariate: Covariate, column: pd.Series) -> dict[str, Any]:
    """Say, in plain data, what a row's figures are."""
    if covariate.level is not None:
        where = {"column": label_text(covariate.column), "level": covariate.level}
        return {"kind": "share", **where, "rank": covariate.rank}
    if pd.api.types.infer_dtype(column) in ("timedelta64", "timedelta"):
        size = np.nan_to_num(pd.Series(covariate.values).abs().mean())
        unit = next((unit for unit, factor in _PER_DAY.items() if size * factor >= 2), "seconds")
        return {"kind": "duration", "unit": unit}
    if pd.api.types.infer_dtype(column) in ("datetime64", "datetime", "date", "period"):
        return {"kind": "date"}
    values = covariate.values[~np.isnan(covariate.values)]
    is_binary = len(values) and ((values == 0) | (values == 1)).all()
    return {"kind": "share" if is_binary else "number"}


class BalanceTable(GridTable):
    """What `balance_table` returns."""

    def _is_whole(self) -> bool:
        return "columns" in self.attrs and set(self.attrs["columns"]) <= set(self.columns)

    def _grid(
        self, labels: Words = None, digits: int | None = None, has_differences: bool = True
    ) -> Grid:
        facts, arms = self.attrs, self.attrs["arms"]
        names = Names(facts["arm_labels"], facts["variable_labels"], labels)
        control, *treated = columns = list(names.arms.values())
        ends = _endings(arms) if has_differences else []
        is_tested, has_gaps = facts["n_draws"] > 0, (self["n"] < sum(facts["n_units"])).any()
        # Several differences leave room for only one figure across each column.
        is_stacked = len(ends) > 1
        if is_stacked:
            columns += [f"{arm} - {control}" for arm in treated]
        elif ends:
            columns += ["Difference", "p-value"] if is_tested else ["Difference"]
        columns += ["N"] if has_gaps else []
        lines, shown = [], []
        for line, row in self._entries(names, digits):
            if row is None:
                lines.append(line)
                continue
            shown.append(row)
            upper, lower = zip(*map(row.of_arm, arms), strict=True)
            gaps = list(map(row.difference, ends))
            pvalues = [row.figures[f"pvalue{end}"] for end in ends if is_tested]
            n = [f"{row.figures['n']:,.0f}"] if has_gaps else []
            if is_stacked:
                lines.append(line._replace(cells=(*upper, *gaps, *n)))
                lines.append(Line("", _padded([*lower, *map(pvalue_phrase, pvalues)], columns)))
            else:
                joined = (" ".join(each).strip() for each in zip(upper, lower, strict=True))
                lines.append(line._replace(cells=(*joined, *gaps, *map(pvalue_text, pvalues), *n)))
        for label, key in {"N": "n_units", "Clusters": "n_clusters"}.items():
            if facts[key]:
                cells = _padded([f"{number:,}" for number in facts[key]], columns)
                lines.append(Line(label, cells, has_rule_above=label == "N"))
        notes = _notes(facts, shown, has_gaps, f"{treated[0]} - {control}" if ends else "")
        return Grid([(column,) for column in columns], lines, list(notes))

    def _entries(self, names: Names, digits: int | None) -> Iterator[tuple[Line, "_Row | None"]]:
        """Yield each line without its figures, and the row that has them, if any."""
        every = (_Row(figures, self.attrs, digits) for _, figures in self.iterrows())
        for column, run in groupby(every, lambda row: row.about.get("column")):
            rows = sorted(run, key=lambda row: row.about.get("rank", 0))
            levels = [row.about.get("level", "").casefold() for row in rows]
            if column is None:
                for row in rows:
                    unit = f" ({row.about['unit']})" if "unit" in row.about else ""
                    yield Line(names(row.figures.name) + unit), row
            elif levels in _NO_AND_YES or levels[::-1] in _NO_AND_YES:
                yield Line(names(column)), rows[1] if levels in _NO_AND_YES else rows[0]
            else:
                yield Line(names(column)), None
                for row in rows:
                    label = names.level(column, row.about["level"], alone=True)
                    yield Line(label, is_indented=True), row


def _padded(cells: list[str], columns: list[str]) -> tuple[str, ...]:
    return (*cells, *[""] * (len(columns) - len(cells)))


class _Row:
    """One row of a `BalanceTable`, which writes its figures in the unit that it is shown in."""

    def __init__(self, figures: pd.Series, facts: dict, digits: int | None) -> None:
        self.about = facts["covariates"].get(label_text(figures.name), {"kind": "number"})
        self.figures, self.kind, self.digits = figures, self.about["kind"], digits
        self.is_weighted = facts.get("is_weighted")
        self.spread = float(np.fmax.reduce([figures[f"sd_{arm}"] for arm in facts["arms"]]))
        medians = [figures.get(f"median_{arm}", np.nan) for arm in facts["arms"]]
        self.has_median = not np.isnan(medians).all()
        self.words = "medians [quartiles]" if self.has_median else "means (standard deviations)"
        if self.kind == "share":
            self.words = "percentages" if self.is_weighted else "counts (percentages)"

    def of_arm(self, arm: str) -> tuple[str, str]:
        """Return an arm's figure, and what stands after or beneath it."""
        mean, sd, n = (self.figures[f"{name}_{arm}"] for name in ("mean", "sd", "n"))
        if np.isnan(mean):
            return MISSING, ""
        if self.kind == "share" and self.is_weighted:
            return percent(mean), ""
        if self.kind == "share":
            return f"{mean * n:,.0f}", f"({percent(mean)})"
        if self.has_median:
            low, median, high = (self._point(self.figures[f"{name}_{arm}"]) for name in _QUARTILES)
            return median, f"[{low}, {high}]"
        return self._point(mean), f"({self._amount(sd, self.spread)})"

    def difference(self, ending: str) -> str:
        """Return one arm's difference from the control."""
        difference = self.figures[f"within_difference{ending}"]
        if self.kind == "share" and not np.isnan(difference):
            return f"{never_zero(100 * difference, 10)} pp"
        return self._amount(difference, self.spread / 10)

    def _point(self, value: float) -> str:
        if self.kind == "date":
            return str(np.datetime64(int(value // 1), "D"))
        # A long tail must not round the quartiles away.
        quartiles = self.figures.filter(regex="^q[13]_").abs().max() if self.has_median else 0
        return self._amount(value, min(self.spread, quartiles or math.inf))

    def _amount(self, value: float, scale: float) -> str:
        factor = _PER_DAY[self.about.get("unit", "days")]
        return rounded(factor * value, factor * scale, self.digits)


def _notes(facts: dict, rows: list[_Row], has_gaps: bool, contrast: str) -> Iterator[str]:
    """Say what the figures are and, if a `contrast` is shown, the differences and their tests."""
    if facts["respondents_only"]:
        yield "Respondents only."
    figures = sorted({row.words for row in rows}, key=lambda text: ("percentages" in text, text))
    whose = ", of the N units that have a value" if has_gaps else ""
    yield f"Figures are {' or '.join(figures)}{whose}."
    if any(row.kind == "date" for row in rows):
        yield "Spreads and differences of dates are in days."
    if facts.get("is_weighted"):
        yield "All but N use the sampling weights."
    if not contrast:
        return
    units = "each covariate's own units"
    if any(row.kind == "share" for row in rows):
        units += " or in percentage points (pp)"
    which = " in means" if any(row.has_median for row in rows) else ""
    which += f" ({contrast})" if len(facts["arms"]) == 2 else ""
    weighted = ", with strata weighted by their size" if facts["has_strata"] else ""
    yield f"Differences{which} are in {units}{weighted}."
    if facts["n_draws"]:
        yield f"P-values come from {count(facts['n_draws'], 'redraw')} of the design."
        if np.isnan(facts["joint_pvalue"]):
            yield "The covariates are too many for a joint test with these units and draws."
        else:
            yield f"Joint test of all covariates: {pvalue_phrase(facts['joint_pvalue'])}."
