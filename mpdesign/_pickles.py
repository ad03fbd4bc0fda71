"""Opening what earlier versions pickled: where its classes went, and what their fields became.

Nothing else may import from the old places. A class whose fields changed passes its state through
`upgrade` in ``__setstate__``.
"""

import math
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
_TEST = "inference.randomization._statistic.EffectTest"
# Each module that is gone, and the present place of the classes that it held.
_MOVED = {
    "_assignment": ["assignment._assignment.Assignment", "assignment._sample.Sample"],
    "_encoding": ["_validation._covariates.TableEncoder"],
    "_lottery": ["assignment._lottery.Lottery"],
    "_messages": ["_utils._messages.MPDesignWarning"],
    "_rerandomization": ["assignment._rerandomization.Rerandomization"],
    "_result_table": ["_tables._result_table.ResultTable"],
    "_utils._result_table": ["_tables._result_table.ResultTable"],
    "designs._bayesian": ["designs._penalized.BayesianDesign"],
    "designs._folds": ["designs._pilot.PilotKFold"],
    "inference._description": [_DESCRIPTION, "inference.trial._who_counts.ArmCount"],
    "inference._randomization": [_TEST, "inference.RandomizationResult"],
    "inference._settings": [_DESCRIPTION],
    "inference._statistic": [_TEST],
    "reporting._grid": ["_tables._grid.Grid", "_tables._grid.Line"],
}
# The old name of each of those classes that has a new one.
_OLD_NAMES = {"Description": "Settings", "EffectTest": "Statistic", "Rerandomization": "Acceptance"}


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


def _estimates(state: State) -> State:
    """Upgrade a fitted ATEEstimator or a PooledEstimate. Their covariances were not kept."""
    if "_studies" in state:
        state["studies_"] = state.pop("_studies")
    state.pop("_main", None)
    about = state.pop("_settings", None) or state["studies_"][0].description_
    methods = " ".join(row["method"] for row in state["_rows"])
    kinds = ("adjusted", "difference", "within", "paired", "two_sample")
    used = frozenset(kind for kind in kinds if kind.replace("_", "-") in methods)
    about = replace(about, alpha=state.pop("_alpha"), null=state.pop("_null"), variances=used)
    estimand, adjustment = state.pop("_target")[0], about.adjustment.partition("(")[0]
    about = replace(about, estimand=estimand, adjustment=adjustment)
    return state | {"description_": about, "_scores": None}


def _test(state: State) -> State:
    about = replace(state.pop("_settings"), null=state["null"])
    return state | {"description_": about, "approximate": False, "_notes": [], "_rare": []}


def _typed(state: State) -> State:
    """Turn the rows of a fit, a pooled estimate or a test, which were dicts, into effects."""
    rows = state.pop("_rows")
    about = state["description_"] = _described(state["description_"], rows)
    state["_effects"] = effects = [_effect(row, about) for row in rows]
    if "_tests" in state:  # each Statistic has just been opened as an EffectTest, with old fields
        state["_tests"] = [
            type(old)(effect, old._polynomials, row["exact"], old._step, old._magnitude)
            for effect, old, row in zip(effects, state["_tests"], rows, strict=True)
        ]
    else:
        state |= {"_correlation_root": state.pop("_scores"), "_made": {}}
    return state


def _described(about: Any, rows: list[State]) -> Any:
    """Add to a Description what only the rows held."""
    arms, contrasts = about.arms, dict(about.contrasts)
    if not arms and {row["contrast"] for row in rows} == {"1 - 0"}:
        arms = (0, 1)
    text = _load("_validation._labels.label_text")
    plain = {f"{text(arm)} - {text(arms[0])}": {arm: 1.0, arms[0]: -1.0} for arm in arms[1:]}
    places = {"take_up": "_complier.ComplierEffect", "denominator": "_ratio_of_means.RatioOfMeans"}
    for name, place in places.items():
        if getattr(about, name) is not None:
            about = replace(about, measure=_load(f"measures.{place}")(getattr(about, name)))
    return replace(
        about,
        arms=arms,
        contrasts=contrasts or plain,
        n_strata=max(row["n_strata"] for row in rows),
        use_t=all(row.get("df") != math.inf for row in rows),
        variance=next((row["variance"] for row in rows if "variance" in row), about.variance),
    )


def _effect(row: State, about: Any) -> Any:
    effect, side = (_load(f"inference.results._effect.{name}") for name in ("Effect", "Side"))
    fields = {name: row[name] for name in effect.__dataclass_fields__ if name in row}
    has_sides = "attrition_pvalue" in row or "n_control" in row
    for name in ("treated", "control") if has_sides else ():
        mean, sd, lost = (row.get(f"{key}_{name}", math.nan) for key in ("mean", "sd", "attrition"))
        fields[name] = side(mean, sd, row.get(f"n_{name}"), lost)
    if "first_stage" in row:
        stage = _load("measures._measure.FirstStage")
        fields["first_stage"] = stage(row["first_stage"], row["first_stage_f"])
    if "method" in row:
        fields["variance_words"] = row["method"].partition(";")[0]
    kept = [name for name in ("ar", "score") if f"{name}_low" in row]
    fields["intervals"] = {name: (row[f"{name}_low"], row[f"{name}_high"]) for name in kept}
    weights = about.contrasts.get(row["contrast"], {})
    return effect(weights=weights, kind=row.get("effect", "average"), **fields)


# For each class, oldest first: a field that only some version had, and what moves its state on.
_UPGRADES: dict[str, dict[str, Callable[[State], State]]] = {
    "Assignment": {"_acceptance": _assignment},
    "Estimates": {"_target": _estimates, "_rows": _typed},
    "RandomizationResult": {"_settings": _test, "_rows": _typed},
}


def upgrade(name: str, state: State) -> State:
    """Return an unpickled state as this class has it today."""
    for old_field, convert in _UPGRADES[name].items():
        if old_field in state:
            state = convert(state)
    return state


def table_class(table: Any) -> type:
    """Upgrade an unpickled ResultTable, and return its class. Until 0.3 these two had none."""
    if "joint_pvalue" in table.attrs:
        arms = table.attrs["arms"]
        table.attrs["arm_labels"] = [0, 1] if arms == ["control", "treated"] else arms
        return _load("reporting._balance.BalanceTable")
    if "share_trimmed" in table.columns:
        return _load("inference._bounds.Bounds")
    return type(table)
