"""How alike the arms are at baseline: the figures, and their layout for a paper."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._tables._grid import Grid, Line
from .._tables._names import Names, Words, arm_keys
from .._tables._numbers import MISSING, percent, pvalue_phrase, pvalue_text, rounded
from .._tables._result_table import GridTable
from .._utils._messages import count, gather_notices
from .._utils._streams import resolve_seed
from .._validation._labels import label_text
from .._validation._parameters import check_count
from .._validation._types import Label, Labels, Seed, Table
from ..assignment import Assignment
from ._imbalance import Baseline, Covariate, randomization_pvalues

_FEWEST_DRAWS, _MOST_DRAWS = 99, 1999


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
    n_draws: int | None = None,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Compare the arms on each covariate. :func:`format_table` makes this a paper's Table 1.

    Nothing is imputed: each row uses the units that have its value. Text gets a row for each
    level, whose means are shares. Dates are in days since 1970.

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
    n_draws : int, default=None
        How many times the design is drawn again for the p-values. By default 1,999, or as few as
        99 where draws are slow. With 0 there are no p-values.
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
    design = {"strata": strata, "groups": groups, "clusters": clusters}
    baseline = Baseline.read(
        X, assignment, control, respondents, incomplete_strata=incomplete_strata, **design
    )
    n_draws = n_draws if n_draws is None else check_count(n_draws, "n_draws", 0)
    units = baseline.units
    row_arms = pd.Index(list(baseline.labels)).get_indexer(units.per_row(units.arms))
    names, rows, kinds, tested = [], [], {}, []
    for covariate in baseline.covariates():
        totals = baseline.totals(covariate.values)
        names.append(covariate.name)
        rows.append(_describe(covariate.values, row_arms, baseline.differences(totals).ravel()))
        kinds[label_text(covariate.name)] = _kind(covariate, baseline.frame[covariate.column])
        if n_draws != 0:
            tested.append(totals)

    arms = arm_keys(baseline.labels.values())
    ends = _endings(arms)
    counts = [*(f"n_{arm}" for arm in arms), "n"]
    table = BalanceTable(
        rows,
        index=pd.Index(names, name="covariate", tupleize_cols=False),
        columns=[
            *(f"mean_{arm}" for arm in arms),
            *(f"{kind}_difference{end}" for kind in ("std", "within") for end in ends),
            *counts,
            *(f"sd_{arm}" for arm in arms),
        ],
    ).astype(dict.fromkeys(counts, int))
    pvalues, joint = np.full((len(rows), len(ends)), np.nan), np.nan
    if n_draws is None:
        # The joint test learns the differences' covariance from the draws, and needs two for each.
        needed = math.ceil(pvalues.size / 50) * 100 - 1
        n_draws = max(baseline.affordable_draws(_FEWEST_DRAWS, _MOST_DRAWS), needed)
    if tested:
        totals = np.array(tested)
        observed = baseline.differences(totals)
        redrawn = baseline.redrawn(totals, n_draws, resolve_seed(random_state))
        pvalues, joint = randomization_pvalues(observed, redrawn, baseline.n_free)
    table[[f"pvalue{end}" for end in ends]] = pvalues
    is_clustered = len(units.arms) < len(row_arms)
    in_arm = [baseline.counted & (row_arms == arm) for arm in range(len(arms))]
    table.attrs = {
        "joint_pvalue": joint,
        "n_draws": n_draws,
        "columns": list(table.columns),
        "arms": arms,
        "arm_labels": pd.Index(list(baseline.labels.values())).tolist(),
        "n_units": [int(rows.sum()) for rows in in_arm],
        "n_clusters": [int((units.totals(rows * 1.0) > 0).sum()) for rows in in_arm]
        if is_clustered
        else None,
        "has_strata": bool(units.strata.any()),
        "respondents_only": respondents is not None,
        "covariates": kinds,
        "variable_labels": dict(getattr(X, "attrs", {}).get("variable_labels", {})),
    }
    return table


def _endings(arms: list[str]) -> list[str]:
    return [f"_{arm}" for arm in arms[1:]] if len(arms) > 2 else [""]


def _describe(values: np.ndarray, arms: np.ndarray, differences: np.ndarray) -> list[float]:
    known, n_arms = ~np.isnan(values), len(differences) + 1
    origin = np.fmin.reduce(values)
    values, arms = values[known] - origin, arms[known]
    counts = np.bincount(arms, minlength=n_arms)
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.bincount(arms, values, n_arms) / counts
        squares = np.bincount(arms, (values - means[arms]) ** 2, n_arms)
        variances = squares / np.maximum(counts - 1, 0)
        gaps = means[1:] - means[0]
        standardised = np.where(gaps == 0, 0.0, gaps / np.sqrt((variances[1:] + variances[0]) / 2))
    return [*(origin + means), *standardised, *differences, *counts, counts.sum(), *variances**0.5]


def _kind(covariate: Covariate, column: pd.Series) -> dict[str, Any]:
    """Say, in plain data, what a row's figures are."""
    if covariate.level is not None:
        where = {"column": label_text(covariate.column), "level": covariate.level}
        return {"kind": "share", **where, "rank": covariate.rank}
    if pd.api.types.infer_dtype(column) in ("datetime64", "datetime", "date", "period"):
        return {"kind": "date"}
    values = covariate.values[~np.isnan(covariate.values)]
    is_binary = len(values) and ((values == 0) | (values == 1)).all()
    return {"kind": "share" if is_binary else "number"}


class BalanceTable(GridTable):
    """What `balance_table` returns."""

    def _is_whole(self) -> bool:
        return "columns" in self.attrs and set(self.attrs["columns"]) <= set(self.columns)

    def _grid(self, labels: Words = None) -> Grid:
        facts = self.attrs
        return _lay_out(self, Names(facts["arm_labels"], facts["variable_labels"], labels))


def _lay_out(table: BalanceTable, names: Names) -> Grid:
    facts, arms = table.attrs, table.attrs["arms"]
    control, *treated = shown = list(names.arms.values())
    is_tested, has_gaps = facts["n_draws"] > 0, (table["n"] < sum(facts["n_units"])).any()
    # Several arms leave room for only one figure across each column.
    is_stacked = len(arms) > 2
    columns = shown + ([f"{arm} - {control}" for arm in treated] if is_stacked else ["Difference"])
    if is_tested and not is_stacked:
        columns.append("p-value")
    if has_gaps:
        columns.append("N")

    def lines_of(label: str, row: pd.Series, kind: str, is_level: bool) -> Iterator[Line]:
        upper, lower = zip(*(_arm_figures(row, arm, arms, kind) for arm in arms), strict=True)
        gaps = [_gap(row[f"within_difference{end}"], row, arms, kind) for end in _endings(arms)]
        pvalues = [row[f"pvalue{end}"] for end in _endings(arms) if is_tested]
        n = [f"{row['n']:,.0f}"] if has_gaps else []
        if is_stacked:
            yield Line(label, (*upper, *gaps, *n), is_level)
            yield Line("", _padded([*lower, *map(pvalue_phrase, pvalues)], columns))
        else:
            joined = (" ".join(each).strip() for each in zip(upper, lower, strict=True))
            yield Line(label, (*joined, *gaps, *map(pvalue_text, pvalues), *n), is_level)

    kinds = [facts["covariates"].get(label_text(name), {"kind": "number"}) for name in table.index]
    lines = []
    for column, run in groupby(range(len(table)), lambda k: kinds[k].get("column")):
        if column is not None:
            lines.append(Line(names(column)))
        for k in sorted(run, key=lambda k: kinds[k].get("rank", 0)):
            label = names(table.index[k])
            if column is not None:
                label = names.level(column, kinds[k]["level"], alone=True)
            lines += lines_of(label, table.iloc[k], kinds[k]["kind"], column is not None)
    for label, key in {"N": "n_units", "Clusters": "n_clusters"}.items():
        if facts[key]:
            cells = _padded([f"{number:,}" for number in facts[key]], columns)
            lines.append(Line(label, cells, has_rule_above=label == "N"))
    notes = _notes(facts, {kind["kind"] for kind in kinds}, f"{treated[0]} - {control}", has_gaps)
    return Grid([(column,) for column in columns], lines, list(notes))


def _padded(cells: list[str], columns: list[str]) -> tuple[str, ...]:
    return (*cells, *[""] * (len(columns) - len(cells)))


def _spread(row: pd.Series, arms: list[str]) -> float:
    return float(np.fmax.reduce([row[f"sd_{arm}"] for arm in arms]))


def _arm_figures(row: pd.Series, arm: str, arms: list[str], kind: str) -> tuple[str, str]:
    mean, spread = row[f"mean_{arm}"], _spread(row, arms)
    if np.isnan(mean):
        return MISSING, ""
    if kind == "share":
        return f"{mean * row[f'n_{arm}']:,.0f}", f"({percent(mean)})"
    centre = str(np.datetime64(int(mean // 1), "D")) if kind == "date" else rounded(mean, spread)
    return centre, f"({rounded(row[f'sd_{arm}'], spread)})"


def _gap(difference: float, row: pd.Series, arms: list[str], kind: str) -> str:
    if kind == "share" and not np.isnan(difference):
        return f"{rounded(100 * difference, 10)} pp"
    return rounded(difference, _spread(row, arms) / 10)


def _notes(facts: dict[str, Any], kinds: set[str], contrast: str, has_gaps: bool) -> Iterator[str]:
    if facts["respondents_only"]:
        yield "Respondents only."
    figures = ["means (standard deviations)"] if kinds - {"share"} else []
    units = "each covariate's own units"
    if "date" in kinds:
        units += " (days for dates)"
    if "share" in kinds:
        figures.append("counts (percentages)")
        units += " or in percentage points (pp)"
    whose = ", of the N units that have a value" if has_gaps else ""
    yield f"Figures are {' or '.join(figures)}{whose}."
    which = f" ({contrast})" if len(facts["arms"]) == 2 else ""
    weighted = ", with strata weighted by their size" if facts["has_strata"] else ""
    yield f"Differences{which} are in {units}{weighted}."
    if facts["n_draws"]:
        yield f"P-values come from {count(facts['n_draws'], 'redraw')} of the design."
        if np.isnan(facts["joint_pvalue"]):
            yield "The covariates are too many for a joint test."
        else:
            yield f"Joint test of all covariates: {pvalue_phrase(facts['joint_pvalue'])}."
