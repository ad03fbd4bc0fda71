"""Running a recorded design again, and judging the recorded strata and scores beside its own.

Costs are compared, never strata, so it does not matter how a solver breaks ties.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import Message, count
from ..assignment import Assignment
from ..matching._blocks import block_cost, form_blocks
from ._checksums import canonical_text
from ._recipes import UNRECORDED, NoRecipeError, fit_and_assign, rebuild
from ._record import Record, software
from ._sources import Input, Source, column_key, covariates, label_columns, needs_table
from ._verdict import Result, Subject

Inputs = dict[str, Input]
# The share by which points may be off: through arithmetic, and through a spreadsheet's rounding.
_EXACT, _ROUNDED = 1e-6, 1e-5
# Where no optimum is known, a later release may well find closer strata. They may cost this many
# times less, and be twice as far from the cost of random strata, but no more.
_BOUND = 2.0
# In standard deviations: a few steps of the grid to which scores are rounded.
_SCORE_ROUNDING = 1e-3


class _OtherSpaceError(Exception):
    """The design no longer puts the units where it did, so its costs cannot be compared."""


def check_design(record: Record, inputs: Inputs) -> dict[Subject, Result]:
    """Run the design again, and judge the recorded strata and scores beside its own."""
    recorded, provenance = record.assignment, record.assignment.provenance
    # The analysis adjusts for such a rule's scores, so it matters that they are the baseline's.
    subjects: list[Subject] = ["strata", "scores"] if recorded.rule.brings_analysis else ["strata"]

    def unchecked(grounds: str) -> dict[Subject, Result]:
        return dict.fromkeys(subjects, (None, grounds))

    if provenance.pilot and "pilot" not in record.inputs:
        return unchecked("the design learned from a pilot, which save_assignment was not given")
    needed = {"baseline", "pilot"} if provenance.pilot else {"baseline"}
    if set(inputs) != needed or not all(each.found.is_same for each in inputs.values()):
        return unchecked("that needs the inputs that they were formed on")
    if fault := _other_labels(recorded, inputs["baseline"].found.table):
        return unchecked(fault) | {"strata": (False, fault)}
    doubt = _doubt(record, inputs)
    try:
        fresh = _assign_again(record, inputs)
    except NoRecipeError as error:
        return unchecked(str(error))
    except (ValueError, TypeError) as error:
        cause = doubt or Message.of(error)
        return unchecked(Message("the design cannot be run on these tables: ", cause))
    return {subject: _judge(subject, record, fresh, inputs, doubt) for subject in subjects}


def _judge(what: Subject, record: Record, fresh: Assignment, inputs: Inputs, doubt: str) -> Result:
    """Judge the strata or the scores. A failure that the doubt could explain is left open."""
    recorded, judge = record.assignment, _judge_scores if what == "scores" else _judge_strata
    try:
        passed, grounds = judge(recorded, fresh, inputs)
        # A subclass may form its strata in its own way, even in the same space.
        is_excused = passed is False and "class" in recorded.provenance.unrecorded
    except _OtherSpaceError as error:
        passed, grounds, is_excused = False, str(error), bool(doubt)
        if "baseline" not in record.inputs and not is_excused:
            grounds += ". The baseline may have changed"
    return (None, f"{grounds}, but {doubt}") if is_excused else (passed, grounds)


def _is_rounded(inputs: Inputs) -> bool:
    return any(each.found.rounded for each in inputs.values())


def _doubt(record: Record, inputs: Inputs) -> str:
    """Say why an honest design might now place the units otherwise than it did, if it might."""
    provenance = record.assignment.provenance
    if "class" in provenance.unrecorded:
        return UNRECORDED["class"]
    if provenance.fitted_on == "other":
        return "the design was fitted on another table, which the record does not hold"
    for source in inputs.values():
        for column in source.summaries.values():
            if source.is_file and "python_type" in column:
                return needs_table(column["name"], column["python_type"])
    if "baseline" not in record.inputs:
        return ""
    if record.fields["versions"] != software():
        return "checking them needs " + ", ".join(map(" ".join, record.fields["versions"].items()))
    if provenance.fitted_on is None:
        return "the design may have been fitted on another table"
    return "the design needs the unrounded values" if _is_rounded(inputs) else ""


def _other_labels(recorded: Assignment, table: pd.DataFrame) -> str | None:
    """Tell whether the record divides the rows otherwise than the baseline's own column does."""
    for role, name in label_columns(recorded.provenance).items():
        if column_key(name) in table:
            used = pd.factorize(getattr(recorded.sample, role))[0]
            held = pd.Series(canonical_text(table[column_key(name)]))
            if held.groupby(used).nunique().max() > 1:
                return f"the recorded {role} are not those in the baseline's column {name!r}"
    return None


def _assign_again(record: Record, inputs: Inputs) -> Assignment:
    recorded = record.assignment
    sample, provenance = recorded.sample, recorded.provenance
    X = inputs["baseline"].found.table[list(dict.fromkeys(map(column_key, covariates(provenance))))]
    # The record's own labels have their first spelling, by which shares and units are known.
    keywords: dict[str, Any] = {"groups": sample.groups, "clusters": sample.clusters}
    for role, name in label_columns(provenance).items():
        X, keywords[role] = X.assign(**{column_key(name): keywords[role]}), column_key(name)
    if provenance.forbidden:
        keywords["forbidden"] = sample.unit_names[np.array(provenance.forbidden)]
    pilot, columns = None, list(X)
    if "pilot" in inputs:
        roles, table = inputs["pilot"].described, inputs["pilot"].found.table
        treatment = None if roles["treatment"] is None else column_key(roles["treatment"])
        pilot = Source(table, outcomes=[*map(column_key, roles["outcomes"])], treatment=treatment)
        columns = [name for name in X if name in table]
    seed = recorded.seed if provenance.tie_seed is None else provenance.tie_seed
    return fit_and_assign(rebuild(recorded, columns), X, pilot, random_state=seed, **keywords)


def _judge_strata(recorded: Assignment, fresh: Assignment, inputs: Inputs) -> Result:
    """Judge recorded strata beside those formed afresh.

    The root of a cost is a norm of the points. It therefore moves by no more than `precision`
    times their spread when each of them is off by that share.
    """
    precision, provenance = _ROUNDED if _is_rounded(inputs) else _EXACT, recorded.provenance
    exact = provenance.columns if provenance.method == "stratified" else []
    exact_on = inputs["baseline"].found.table[[column_key(name) for name in exact]]
    if (extra := _n_mixed(recorded, exact_on) - _n_mixed(fresh, exact_on)) > 0:
        return False, f"units that the design keeps apart share {count(extra, 'stratum', 'strata')}"
    points, strata = fresh.unit_points, recorded.unit_strata
    if points is None or not np.ptp(points, axis=0).any():
        return True, "they keep apart the values that the design stratifies on"
    slack = precision * math.sqrt(points.var(axis=0).sum() * len(points))

    def within(cost: float, limit: float) -> bool:
        return math.sqrt(cost) <= math.sqrt(max(limit, 0)) + slack

    cost = block_cost(points, strata)
    found = f"total distance {cost:.6g}"
    if not (within(cost, recorded.cost) and within(recorded.cost, cost)):
        fault = f"their total distance is {cost:.6g}, not the recorded {recorded.cost:.6g}"
        raise _OtherSpaceError(fault)
    sizes, forbids = np.bincount(strata), bool(provenance.forbidden)
    same_sizes = np.array_equal(np.sort(sizes), np.sort(np.bincount(fresh.unit_strata)))
    if same_sizes and (sizes.max() == 2 or (points.shape[1] == 1 and not forbids)):
        if within(cost, fresh.cost):
            return True, f"{found}, which is the least possible"
        return False, f"{found}, where {fresh.cost:.6g} is possible"
    if not forbids and not within(*_pair_costs(recorded, points)):
        return False, f"{found}, and the units that are in pairs can be paired more closely"
    # Strata drawn at random within groups would cost this on average.
    chance = block_cost(points, recorded.rule.lottery.group_of_stratum()[strata])
    limit = np.clip((fresh.cost + chance) / 2, fresh.cost, _BOUND * fresh.cost)
    found += f", where a new search finds {fresh.cost:.6g}"
    if within(cost, limit):
        return True, f"{found}; no optimum is known for strata of these sizes"
    return False, found


def _judge_scores(recorded: Assignment, fresh: Assignment, inputs: Inputs) -> Result:
    """Judge the directions that a draw balanced.

    One score that is off by one step gives another draw, so a near miss does not pass unexplained.
    """
    kept, found = recorded.rule.directions, fresh.rule.directions
    if kept is None or found is None or kept.shape != found.shape:
        raise _OtherSpaceError("the design gives another number of directions to balance")
    gaps = np.abs(kept - found).max(axis=1, initial=0)
    agree = f"the baseline gives the {count(kept.shape[1], 'direction')} that the draw balanced"
    if not gaps.any():
        return True, agree
    if gaps.max() > _SCORE_ROUNDING:
        units = count(int((gaps > _SCORE_ROUNDING).sum()), "unit")
        raise _OtherSpaceError(f"the baseline gives other scores for {units}")
    near = f"{agree}, but for the last digit of {count(int((gaps > 0).sum()), 'unit')}"
    if _is_rounded(inputs):
        return True, near
    return None, f"{near}. Another machine's arithmetic can cause that, and so can an edit"


def _n_mixed(assignment: Assignment, exact_on: pd.DataFrame) -> int:
    """Count the strata whose units differ in their group or in a column to match exactly."""
    columns = [column.to_numpy() for _, column in exact_on.items()]
    if assignment.groups is not None:
        columns.append(np.asarray(assignment.groups))
    values = pd.DataFrame(dict(enumerate(columns)), index=range(len(exact_on)))
    distinct = values.groupby(np.asarray(assignment.strata)).nunique(dropna=False)
    return int((distinct > 1).any(axis=1).sum())


def _pair_costs(recorded: Assignment, points: np.ndarray) -> tuple[float, float]:
    """Return the cost of the strata that are pairs, and the least for their units, by group."""
    strata = recorded.unit_strata
    paired = pd.Series(np.flatnonzero(np.bincount(strata)[strata] == 2))
    cost = least = 0.0
    for _, units in paired.groupby(recorded.rule.lottery.group_of_stratum()[strata[paired]]):
        cost += block_cost(points[units], pd.factorize(strata[units])[0])
        least += block_cost(points[units], form_blocks(points[units], 2))
    return cost, least
