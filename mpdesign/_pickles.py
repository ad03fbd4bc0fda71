"""Opening what earlier versions pickled: where its classes went, and what their fields became.

Nothing else may import from the old places. A class whose fields changed passes its state through
`upgrade` in ``__setstate__``.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

State = dict[str, Any]

_DESCRIPTION = "inference.results._description.Description"
_STATISTIC = "inference.randomization._test.Statistic"
# Each module that is gone, and the present place of the classes that it held.
_MOVED = {
    "_assignment": ["assignment._assignment.Assignment", "assignment._sample.Sample"],
    "_encoding": ["_validation._covariates.TableEncoder"],
    "_lottery": ["assignment._lottery.Lottery"],
    "_messages": ["_utils._messages.MPDesignWarning"],
    "_rerandomization": ["assignment._rerandomization.Rerandomization"],
    "_result_table": ["_tables._result_table.ResultTable"],
    "_utils._result_table": ["_tables._result_table.ResultTable"],
    "inference._description": [_DESCRIPTION, "inference.results._description.ArmCount"],
    "inference._randomization": [_STATISTIC, "inference.randomization._test.RandomizationResult"],
    "inference._settings": [_DESCRIPTION],
    "inference._statistic": [_STATISTIC],
    "reporting._grid": ["_tables._grid.Grid", "_tables._grid.Line"],
}
# The old name of each of those classes that has a new one.
_OLD_NAMES = {"Description": "Settings", "Rerandomization": "Acceptance"}


class _OldPlaces(MetaPathFinder, Loader):
    """Python asks this finder last, so it stands in only for modules that no longer exist."""

    def find_spec(self, name: str, *search: Any, **more: Any) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and module in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for place in _MOVED[module.__name__.partition(".")[2]]:
            name = place.rpartition(".")[2]
            vars(module).update(dict.fromkeys([name, _OLD_NAMES.get(name, name)], _load(place)))


sys.meta_path.append(_OldPlaces())


def _load(place: str) -> Any:
    home, _, name = place.rpartition(".")
    return getattr(import_module(f".{home}", __package__), name)


def _assignment(old: State) -> State:
    # An Acceptance has just been opened as a Rerandomization that lacks the lottery and strata.
    rule: Any = old["_acceptance"] or object.__new__(_load("assignment.DrawRule"))
    vars(rule).update(lottery=old["_lottery"], strata=old["_unit_strata"])
    kept = {name: old[name] for name in ("arms", "seed", "cost")}
    kept |= {name: old[f"_{name}"] for name in ("sample", "unit_arms", "unit_points")}
    provenance = _load("assignment.Provenance").from_record(old["_description"])
    return kept | {"rule": rule, "provenance": provenance}


def _estimates(old: State) -> State:
    """Upgrade a fitted ATEEstimator or a PooledEstimate. Their covariances were not kept."""
    gone = ("_alpha", "_null", "_target", "_main", "_settings", "_studies")
    new = {name: value for name, value in old.items() if name not in gone}
    if "_studies" in old:
        new["studies_"] = old["_studies"]
    settings = old["_settings"] if "_settings" in old else old["_studies"][0].description_
    methods = " ".join(row["method"] for row in old["_rows"])
    kinds = ("adjusted", "difference", "within", "paired", "two_sample")
    description = replace(
        settings,
        alpha=old["_alpha"],
        null=old["_null"],
        estimand=old["_target"][0],
        adjustment=settings.adjustment.partition("(")[0],
        variances=frozenset(kind for kind in kinds if kind.replace("_", "-") in methods),
    )
    return new | {"description_": description, "_scores": None}


def _test(old: State) -> State:
    new = {name: value for name, value in old.items() if name != "_settings"}
    description = replace(old["_settings"], null=old["null"])
    return new | {"description_": description, "approximate": False, "_notes": [], "_rare": []}


# For each class: a field that only version 0.1 had, and what turns that state into the present one.
_UPGRADES: dict[str, tuple[str, Callable[[State], State]]] = {
    "Assignment": ("_acceptance", _assignment),
    "Estimates": ("_target", _estimates),
    "RandomizationResult": ("_settings", _test),
}


def upgrade(name: str, state: State) -> State:
    """Return an unpickled state as this class has it today."""
    old_field, convert = _UPGRADES[name]
    return convert(state) if old_field in state else state


def table_class(table: Any) -> type:
    """Upgrade an unpickled ResultTable, and return its class. Until 0.3 these two had none."""
    if "joint_pvalue" in table.attrs:
        arms = table.attrs["arms"]
        table.attrs["arm_labels"] = [0, 1] if arms == ["control", "treated"] else arms
        return _load("reporting._balance.BalanceTable")
    if "share_trimmed" in table.columns:
        return _load("inference.results._bounds_table.Bounds")
    return type(table)
