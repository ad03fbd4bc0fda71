"""The attributes through which maketables' ``ETable`` reads a fit. It is never imported here."""

from typing import Any

import pandas as pd

from ._methods import name_method
from ._named import group

_COLUMNS = ["b", "se", "p", "ci95l", "ci95u"]


class ETableMixin:
    """Lets a fit be a column of an ``ETable``, beside other packages' models."""

    description_: Any
    _effects: Any
    _interval: Any
    _pvalue: Any

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """One row for each estimate, named by its contrast and whatever else tells it apart."""
        effects = self._effects
        keys = [
            "contrast",
            *(k for k in ("outcome", "kind", "subgroup") if len(group(effects, k)) > 1),
        ]
        names = [", ".join(str(getattr(each, key)) for key in keys) for each in effects]
        if effects[0].level:
            names = [f"{name}, {e.level[1]}" for name, e in zip(names, effects, strict=True)]
        # ETable's intervals are at 95% by name, whatever the fit's own level.
        rows = [(e.estimate, e.se, self._pvalue(e), *self._interval(e, 0.05)) for e in effects]
        return pd.DataFrame(rows, pd.Index(names, name="Coefficient"), _COLUMNS)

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
