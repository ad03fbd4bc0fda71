"""Gathering a trial's columns from its endline, and from any assignment and baseline."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import click
import pandas as pd

from .._utils._messages import count, first_few, notify
from ..assignment import Assignment
from ..assignment._waves import unit_labels
from ..files._contents import ReadRequest
from ..files._header import names_held
from ..files._ids import as_ids
from ..files._read import columns_held
from ..records._endline import ids_as_assigned, join_baseline, join_endline, match_members
from ..records._record import Record
from ..records._sources import column_key, covariates
from ._own_words import in_own_words
from ._reading import crossed, distinct, flag, layout, read

_PASS_BASELINE = "To take covariates, subgroups or weights from another file, pass --baseline."


@dataclass(frozen=True)
class TrialData:
    """The arguments of an analysis, each on the same rows.

    Attributes
    ----------
    Y, own : DataFrame
        The outcomes, and the measure's own columns.
    design : dict
        D, and the strata, groups and clusters unless it brings them.
    columns : dict
        The further arguments of ``fit`` that were asked for.
    baseline : DataFrame or None
        What a report's baseline table shows.
    of_baseline : dict
        Its rows' clusters, and their weights if all have one.
    """

    Y: pd.DataFrame
    own: pd.DataFrame
    design: dict[str, Any]
    columns: dict[str, Any]
    baseline: pd.DataFrame | None
    of_baseline: dict[str, Any]

    def only(self, *names: str) -> dict[str, Any]:
        """Return those of the further arguments that another method takes too."""
        return {name: self.columns[name] for name in names if name in self.columns}


def read_on_its_own(args: SimpleNamespace) -> TrialData:
    """Read a file whose own columns hold the design."""
    labels = distinct(args.treatment, args.strata, args.groups, args.clusters, _subgroups(args))
    amounts = distinct(args.outcome, args.take_up, args.sample_weight, args.denominator)
    amounts = distinct(amounts, args.baseline_outcomes, args.own_before, args.own_after)
    # A design that goes unmentioned gives a wrong standard error, which nobody can see.
    hints = {
        name: f"Its column {name!r} is not used. If the design has it, pass {flag(role)} {name}."
        for name, role in {"stratum": "strata", "group": "groups", "cluster": "clusters"}.items()
        if not getattr(args, role)
    }
    names = distinct(amounts, labels, args.covariates, args.matched_on)
    table = read(
        args, args.endline, names, id=args.id, labels=labels, amounts=amounts, hints=hints
    ).table
    design = {
        "D": table[args.treatment],
        "strata": crossed(table, args.strata),
        "groups": crossed(table, args.groups),
        "clusters": crossed(table, distinct(args.clusters)),
    }
    return _gather(args, design, table, table)


def read_with_record(args: SimpleNamespace, record: Record, assignment: Assignment) -> TrialData:
    """Read an endline, and any baseline, by the ids of an assignment. `record` is its first."""
    args, sample = _with_keys(args, record, assignment), assignment.sample
    ids = unit_labels(sample) if args.by_cluster else sample.ids
    earlier, shown = _from_baseline(args, record, assignment) if args.baseline else ([], [])
    either = distinct(
        args.covariates, args.baseline_outcomes, args.by, args.sample_weight, args.denominator
    )
    later = [name for name in distinct(either, args.own_before) if name not in earlier]
    names = distinct(args.outcome, args.take_up, args.own_after, later, args.member_id)
    try:
        endline = _read_by_id(args, record, None, names, elsewhere=earlier + shown)
    except click.ClickException as error:
        wanted = distinct(_id_columns(args, record, None), names)
        held = _held(args, record, None, wanted) if later else wanted
        # The error names the first column that is absent.
        if next((name for name in wanted if name not in held), None) in later:
            other = f"{args.baseline.name} lacks it too." if args.baseline else _PASS_BASELINE
            raise click.ClickException(f"{error.message} {other}") from None
        raise
    after = before = join_endline(endline, ids, args.endline.name, args.members)
    if args.baseline:
        names = distinct(earlier, shown, args.member_id)
        baseline = _read_by_id(args, record, "baseline", names)
        baseline = join_baseline(baseline, ids, args.baseline.name, args.members)
        if args.member_id:
            after, before = match_members(after, baseline, args.member_id, args.baseline.name)
        else:
            before = _one_row_each(args, baseline[earlier]).reindex(after.index)
        before = before.assign(**{name: after[name].array for name in later})
    if unknown := [name for name in args.by if name in later and after[name].isna().any()]:
        raise ValueError(
            f"--by needs a value for every assigned id, lost or not, and {args.endline.name} has "
            f"no {unknown[0]!r} for {count(int(after[unknown[0]].isna().sum()), 'row')}. Fill it "
            "in, or name a file that has it for all with --baseline."
        )

    def as_passed(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series | None]:
        """Turn positions among the ids into those ids, or into each member's cluster."""
        if not args.members:
            return table.reindex(range(len(ids))).set_axis(ids), None
        units = table.index if args.by_cluster else sample.unit_of_row[table.index]
        return table.reset_index(drop=True), pd.Series(unit_labels(sample)[units])

    (after, clusters), before = as_passed(after), as_passed(before)[0]
    D = replace(assignment, sample=replace(sample, has_ids=True))
    data = _gather(args, {"D": D, "clusters": clusters}, after, before)
    if not args.baseline:
        return data
    # The baseline table is of the baseline's own rows, whoever was found again.
    return replace(data, **_for_report(args, *as_passed(baseline), shown))


def _for_report(
    args: SimpleNamespace, table: pd.DataFrame, clusters: pd.Series | None, shown: list[str]
) -> dict[str, Any]:
    shown = distinct(shown, args.matched_on, args.covariates, args.baseline_outcomes)
    weights = table.get(args.sample_weight)
    weights = None if weights is None or weights.hasnans else weights
    of_rows = {"clusters": clusters, "sample_weight": weights}
    return {"baseline": table[shown] if shown else None, "of_baseline": of_rows}


def _with_keys(args: SimpleNamespace, record: Record, assignment: Assignment) -> SimpleNamespace:
    """Settle what the files' rows are matched by: the assigned ids, or else their clusters."""
    args = SimpleNamespace(**vars(args), by_cluster=False)
    args.members, named = args.members or bool(args.clusters), assignment.provenance.clusters
    if assignment.sample.clusters is None or not args.members:
        args.id = args.clusters or args.id
        return args
    own, request = record.fields["id_columns"], ReadRequest(**layout(args))
    wanted = distinct(args.clusters or (named if isinstance(named, str) else None))
    with in_own_words():
        held = columns_held(args.endline, replace(request, columns=distinct(wanted, own)))
    if args.clusters or (wanted and wanted[0] in held and args.id in (None, named)):
        args.id, args.by_cluster = wanted[0], True
        args.baseline_clusters = named if isinstance(named, str) else args.id
        if args.baseline and not args.member_id and len(own) == 1 and own[0] in held:
            args.member_id = next(iter(_held(args, record, "baseline", own)), None)
    return args


def _one_row_each(args: SimpleNamespace, baseline: pd.DataFrame) -> pd.DataFrame:
    """Give each cluster one row, for a baseline whose members cannot be found in the endline."""
    if baseline.index.is_unique:
        return baseline
    clusters, remedy = baseline.groupby(level=0), "name the members' ids in --member-id."
    varying = [name for name in baseline if clusters[name].nunique().max() > 1]
    for name in varying:
        is_covariate = name not in distinct(
            args.by, args.sample_weight, args.denominator, args.own_before
        )
        if not (is_covariate and pd.api.types.is_numeric_dtype(baseline[name])):
            raise ValueError(
                f"{name!r} differs between the members of a cluster in {args.baseline.name}. To "
                f"find them in {args.endline.name}, {remedy}"
            )
    if varying:
        notify(
            f"{args.baseline.name} has several rows for a cluster, so each member gets its "
            f"cluster's mean of {first_few(map(repr, varying))}. For its own value, {remedy}",
            kind="cluster_means",
        )
    return clusters.first().assign(**clusters[varying].mean())


def _from_baseline(
    args: SimpleNamespace, record: Record, assignment: Assignment
) -> tuple[list[str], list[str]]:
    """List the baseline's columns to analyse with, and the design's own for a report.

    Covariates always come from there. Subgroups and weights do if it has them, since it covers the
    units that were lost. A denominator is an outcome, so it does only if the endline lacks it.
    """
    used = covariates(assignment.provenance) if args.report else []
    shown, numbers = list(map(column_key, used)), distinct(args.sample_weight, args.denominator)
    held = _held(args, record, "baseline", distinct(args.by, numbers, shown))
    both = _held(args, record, None, [name for name in numbers if name in held])
    if args.sample_weight in both:
        notify(
            f"Both files have {args.sample_weight!r}, and the weights are those of "
            f"{args.baseline.name}. To use those of {args.endline.name}, rename them there.",
            kind="weights_in_both_files",
        )
    asked = distinct(args.by, args.sample_weight, [n for n in args.denominator if n not in both])
    asked = [name for name in asked if name in held]
    earlier = distinct(args.covariates, args.baseline_outcomes, args.own_before, asked)
    return earlier, [name for name in shown if name in held]


def _held(args: SimpleNamespace, record: Record, role: str | None, names: list[str]) -> list[str]:
    """Return those of some columns that the endline, or the file with this role, has."""
    if not names:
        return []
    request = ReadRequest(
        columns=distinct(_id_columns(args, record, role), names), **layout(args, role)
    )
    with in_own_words(role):
        held = columns_held(getattr(args, role or "endline"), request)
    return [name for name in names if name in held]


def _id_columns(args: SimpleNamespace, record: Record, role: str | None) -> list[str]:
    """Name the columns of ids: the baseline has those that were assigned from."""
    first, written = record.assignment.sample.ids.name, record.fields["id_columns"]
    if role and args.by_cluster:
        return [args.baseline_clusters]
    if role:
        return [first] if isinstance(first, str) else written
    return distinct(args.id) or written


def _subgroups(args: SimpleNamespace) -> list[str]:
    """List the subgroups to read as labels. One that is a covariate too is read as that."""
    return [name for name in args.by if name not in args.covariates]


def _read_by_id(
    args: SimpleNamespace, record: Record, role: str | None, names: list[str], **request: Any
) -> pd.DataFrame:
    """Read columns of the endline, or of the file with this role, with the ids as their index."""
    keys = _id_columns(args, record, role)
    results = [] if role else distinct(args.outcome, args.take_up, args.own_after)
    amounts = distinct(results, args.baseline_outcomes, args.sample_weight, args.denominator)
    amounts = [name for name in distinct(amounts, args.own_before) if name in names]
    # Ids that were assigned as the codes behind their value labels are matched as those.
    options = record.fields["inputs"].get("baseline", {}).get("options", {})
    assigned = args.baseline_clusters if args.by_cluster else record.assignment.sample.ids.name
    if names_held(options.get("numeric", ()), [str(assigned)]):
        amounts += keys
    labels = [name for name in distinct(_subgroups(args), args.member_id) if name in names]
    request |= {"role": role, "labels": labels, "amounts": amounts}
    path = getattr(args, role or "endline")
    as_keys = ReadRequest(
        keys, keys=keys, value_labels=not args.no_value_labels, **layout(args, role)
    )
    ids = ids_as_assigned(path, as_keys, record)
    if len(keys) == 1 and ids is None:
        return read(args, path, names, id=keys[0], ids_may_repeat=True, **request).table
    table = read(args, path, distinct(names, keys), keys=keys, **request).table
    return table[names].set_axis(as_ids(table[keys]) if ids is None else ids)


def _gather(
    args: SimpleNamespace,
    design: dict[str, Any],
    after: pd.DataFrame,
    before: pd.DataFrame,
) -> TrialData:
    earlier = ("covariates", "baseline_outcomes", "matched_on", "sample_weight", "denominator")
    columns = {name: before[names] for name in earlier if (names := getattr(args, name))}
    if args.take_up:
        columns["take_up"] = after[args.take_up]
    if args.by:
        columns["by"] = crossed(before, args.by)
    shown = _for_report(args, before, design["clusters"], [])
    own = before[args.own_before] if args.own_before else after[args.own_after]
    return TrialData(after[args.outcome], own, design, columns, **shown)
