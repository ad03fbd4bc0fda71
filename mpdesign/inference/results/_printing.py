"""How a result shows when it is printed: a title, a small table and notes."""

from html import escape
from itertools import product
from typing import Any

import pandas as pd

from ..._utils._messages import count
from ..._validation._labels import label_text
from ._description import Description

_TITLES = {
    "difference": "Average treatment effect",
    "ratio": "Ratio of means",
    "odds_ratio": "Odds ratio",
    "lift": "Lift (the ratio of means, less 1)",
}
_MOST_NOTES = 12


class Display:
    """A result that shows as a title, a small table and notes, in text and in a notebook."""

    def _describe(self) -> tuple[str, pd.DataFrame, list[str]]:
        raise NotImplementedError

    def to_text(self) -> str:
        """Return the result as it is printed."""
        title, table, notes = self._describe()
        return "\n".join([title, table.to_string(index=False, max_rows=20), *notes])

    def _as_html(self) -> str:
        title, table, notes = self._describe()
        body = table.to_html(index=False, border=0, escape=True, max_rows=60)
        footer = "<br>".join(map(escape, notes))
        # The classes keep a notebook from reading dollar signs in labels as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(title)}</strong></p>'
            f"{body}<p><small>{footer}</small></p></div>"
        )

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self._as_html()


def readable(summary: pd.DataFrame, alpha: float, scale: str = "difference") -> pd.DataFrame:
    """Cut a summary down to what a reader looks at first."""

    def rounded(column: str, digits: int = 4) -> list[str]:
        return [f"{value:.{digits}g}" for value in summary[column]]

    table: dict[str, Any] = {
        "Outcome": summary["outcome"].map(str),
        "Contrast": summary["contrast"],
    }
    if set(summary["contrast"]) == {"1 - 0"}:
        table["Contrast"] = "treated - control" if scale == "difference" else "treated vs control"
    if "subgroup" in summary:
        table["Subgroup"] = summary["subgroup"].map(str)
    if "effect" in summary and summary["effect"].nunique() > 1:
        table["Effect"] = summary["effect"]
    table["Estimate"] = rounded("estimate")
    if "se" in summary:
        table["Std. error"] = rounded("se")
    if "ci_low" in summary:
        bounds = zip(rounded("ci_low"), rounded("ci_high"), strict=True)
        table[f"{100 * (1 - alpha):g}% interval"] = [f"{low} to {high}" for low, high in bounds]
    table["p-value"] = rounded("pvalue", 3)
    if not summary["pvalue_holm"].equals(summary["pvalue"]):
        table["Holm p-value"] = rounded("pvalue_holm", 3)
    return pd.DataFrame(table)


def describe_fit(
    table: pd.DataFrame, description: Description, method: list[str]
) -> tuple[str, pd.DataFrame, list[str]]:
    """Return the title, the table and the notes for an estimator's summary."""
    main = table[table["effect"] == table["effect"][0]]
    notes = [_describe_sample(main.iloc[0])] if len(main) == 1 else []
    notes += [*_describe_arms(main, description), *method, *_describe_tests(table)]
    if description.n_incomplete:
        fate = "were left out" if description.n_dropped else "count their absent units as lost"
        notes.append(f"Strata that lack an arm ({description.n_incomplete:,}) {fate}.")
    scale = description.scale
    return _TITLES[scale], readable(table, description.alpha, scale), notes


def _describe_sample(row: pd.Series) -> str:
    sample = count(row["n_units"], "unit")
    if "n_clusters" in row:
        sample += f" in {count(row['n_clusters'], 'cluster')}"
    if row["n_observed"] < row["n_units"]:
        sample = f"{row['n_observed']:,} analysed of {sample}"
    if row["n_strata"] > 1:
        sample += f", {count(row['n_strata'], 'stratum', 'strata')}"
    return f"{sample}, {row['df']:,.4g} degrees of freedom."


def _named(table: pd.DataFrame, *keys: str) -> list[tuple[str, dict]]:
    """Return the rows that differ in `keys`, each with a prefix that tells it from the others."""
    telling = [key for key in keys if key in table and table[key].nunique() > 1]
    rows = (table.drop_duplicates(telling) if telling else table[:1]).to_dict("records")
    names = [", ".join(str(row[key]) for key in telling) for row in rows]
    return [(f" ({name})" if name else "", row) for name, row in zip(names, rows, strict=True)]


def _describe_arms(table: pd.DataFrame, description: Description) -> list[str]:
    """Give each arm's mean and losses once, however many contrasts it is in."""
    means, losses = [], []
    table = table[table["estimate"].notna()]
    rows, keys = table.to_dict("records"), ("outcome", "subgroup")
    for name, first in _named(table, *keys):
        alike = [row for row in rows if all(row.get(key) == first.get(key) for key in keys)]
        sides: dict[str, tuple[str, dict]] = {}
        for side, row in product(("control", "treated"), alike):
            sides.setdefault(_name_side(row["contrast"], side, description), (side, row))
        listed = list(sides.items())[::-1] if len(sides) == 2 else list(sides.items())
        if "n_control" in first:  # version 0.1 kept none
            means.append(f"Means{name}: {', '.join(_mean(arm, *of) for arm, of in listed)}.")
        if any(row["n_observed"] < row["n_units"] for _, row in sides.values()):
            words = {"treated": "the treated", "control": "the controls"}
            rates = (
                f"{row[f'attrition_{side}']:.1%} of {words.get(arm, arm)}"
                for arm, (side, row) in listed
            )
            losses.append(f"Attrition{name}: {', '.join(rates)}.")
    return _first_few(means) + _first_few(losses)


def _name_side(contrast: str, side: str, description: Description) -> str:
    weights = description.contrasts.get(contrast, {})
    if len(description.arms) == 2 and weights.get(description.arms[0], -1) < 0:
        return side
    arms = [arm for arm, weight in weights.items() if (weight > 0) == (side == "treated")]
    return " and ".join(map(label_text, arms)) or f"{side} of {contrast}"


def _mean(arm: str, side: str, row: dict) -> str:
    spread = f"SD {row['sd_control']:.4g}, " if side == "control" else ""
    return f"{arm} {row[f'mean_{side}']:.4g} ({spread}n = {row[f'n_{side}']:,})"


def _describe_tests(table: pd.DataFrame) -> list[str]:
    main, notes = table[table["effect"] == table["effect"][0]], []
    for column, words, keys in [
        ("pvalue_interaction", "The same effect in all subgroups", ("outcome", "contrast")),
        ("pvalue_joint", "No effect in any contrast", ("outcome", "subgroup")),
    ]:
        if column in main:
            rows = _named(main[main[column].notna()], *keys)
            notes += _first_few([f"{words}{name}: p = {row[column]:.3g}." for name, row in rows])
    for key, words in [("ar", "Anderson-Rubin interval"), ("score", "Score interval")]:
        notes += _first_few(
            [
                f"{words}{name}: {low:.4g} to {row[f'{key}_high']:.4g}."
                for name, row in _named(table, "outcome", "contrast", "subgroup", "effect")
                if pd.notna(low := row.get(f"{key}_low"))
            ]
        )
    return notes


def _first_few(notes: list[str]) -> list[str]:
    if len(notes) <= _MOST_NOTES:
        return notes
    return [*notes[:_MOST_NOTES], f"... and {len(notes) - _MOST_NOTES:,} more in the summary."]
