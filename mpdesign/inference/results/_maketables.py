"""The attributes through which maketables' ``ETable`` reads a fit. It is never imported here."""

from typing import Any

import pandas as pd

_COLUMNS = {"estimate": "b", "se": "se", "pvalue": "p", "ci_low": "ci95l", "ci_high": "ci95u"}


class ETableMixin:
    """Lets a fit be a column of an ``ETable``, beside other packages' models."""

    description_: Any
    _effects: Any
    _interval: Any
    _table: Any

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """One row for each estimate, named by its contrast and whatever else tells it apart."""
        rows = pd.DataFrame(self._table(False))
        # ETable's intervals are at 95% by name, whatever the fit's own level.
        rows[["ci_low", "ci_high"]] = [self._interval(each, 0.05) for each in self._effects]
        keys = [key for key in ("outcome", "effect", "subgroup") if key in rows]
        keys = ["contrast", *(key for key in keys if rows[key].nunique() > 1)]
        names = [", ".join(map(str, row)) for row in rows[keys].to_numpy()]
        table = rows[list(_COLUMNS)].rename(columns=_COLUMNS)
        return table.set_axis(pd.Index(names, name="Coefficient"))

    @property
    def __maketables_depvar__(self) -> str:
        return ", ".join(map(str, self._table(False)["outcome"].unique()))

    @property
    def __maketables_var_labels__(self) -> dict[Any, str]:
        return dict(self.description_.variable_labels)

    def __maketables_stat__(self, key: str) -> Any:
        """Return a figure for the foot of the column, or None unless it holds for all its rows."""
        rows = pd.DataFrame(self._table(False))
        if key == "se_type":
            return " or ".join(rows["method"].dropna().unique())
        if key not in ("N", "n_clusters"):
            return None
        field = "n_analysed" if key == "N" else "n_clusters_analysed"
        if counts := self.description_.counts:
            compared = {arm for weights in self.description_.contrasts.values() for arm in weights}
            table = pd.DataFrame([each for each in counts if each.arm in compared])
            found = table.groupby("outcome", sort=False)[field].sum(min_count=1)
        elif key == "N" and rows["contrast"].nunique() == 1:  # pooled, or from version 0.1
            found = rows["n_observed"]
        else:
            return None
        return int(found.iloc[0]) if found.nunique() == 1 else None
