"""The table of Lee's bounds."""

import pandas as pd

from ..._tables._grid import Figures, Grid, Place, join_columns
from ..._tables._names import Names, Words
from ..._tables._numbers import bracketed, finest, level, percent, rounded
from ..._tables._result_table import GridTable
from ..._validation._labels import label_text

FIGURES = ("lower", "upper", "se_lower", "se_upper", "ci_low", "ci_high", "share_trimmed")
_NOTE = (
    "Lee's bounds on the effect among those who would respond in either arm, with the design's "
    "standard errors in parentheses. They assume that treatment moves response one way only. "
    "The interval is Imbens and Manski's, for the effect itself. The share trimmed is of the "
    "respondents in the arm that lost fewer."
)


class Bounds(GridTable):
    """What `attrition_bounds` returns. Tables that were joined may have lost their `attrs`."""

    def _is_whole(self) -> bool:
        return {"outcome", "contrast", *FIGURES} <= set(self.columns)

    def _grid(self, labels: Words = None, digits: int | None = None) -> Grid:
        arms = self.attrs.get("arms", ())
        names = Names(arms, self.attrs.get("variable_labels"), labels)
        made = {f"{label_text(a)} - {label_text(arms[0])}": {a: 1, arms[0]: -1} for a in arms[1:]}
        contrasts = names.contrasts({label: made.get(label, {}) for label in self["contrast"]})
        # An outcome that was bounded twice gets two columns.
        repeats = self.groupby(["outcome", "contrast"], sort=False).cumcount().to_numpy()
        columns = list(self.groupby(["outcome", repeats], sort=False))
        lines = join_columns([dict(self._cells(rows, contrasts, digits)) for _, rows in columns])
        return Grid([(names(outcome),) for (outcome, _), _ in columns], list(lines), [_NOTE])

    def _cells(self, table: pd.DataFrame, contrasts: dict[str, str], digits: int | None) -> Figures:
        interval = f"{level(self.attrs['alpha'])} interval" if "alpha" in self.attrs else "Interval"
        error = finest(table[["se_lower", "se_upper"]]), digits
        for contrast, words in contrasts.items():
            for row in table[table["contrast"] == contrast].to_dict("records"):
                for side in ("lower", "upper"):
                    label = f"{side.capitalize()} bound"
                    yield Place(words, label), rounded(row[side], *error)
                    yield Place(words, label, "se"), f"({rounded(row[f'se_{side}'], *error)})"
                yield Place(words, interval), bracketed(row["ci_low"], row["ci_high"], *error)
                yield Place(words, "Share trimmed"), percent(row["share_trimmed"])
