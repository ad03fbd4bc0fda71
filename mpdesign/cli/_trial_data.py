"""Gathering a trial's columns from its endline, and from any assignment and baseline."""

from dataclasses import dataclass, replace
from typing import Any

import click
import pandas as pd

from .._utils._messages import count, first_few, notify
from ..assignment import Assignment
from ..files._contents import ReadRequest
from ..files._header import names_held
from ..files._ids import as_ids
from ..files._read import columns_held
from ..records._endline import ids_as_assigned, join_baseline, join_endline, match_members
from ..records._record import Record
from ..records._sources import column_key, covariates
from ._arguments import Arguments, crossed, distinct, flag
from ._own_words import in_own_words

_PASS_BASELINE = "To take covariates, subgroups or weights from another file, pass --baseline."


@dataclass(frozen=True)
class TrialData:
    """A trial's columns, as an analysis takes them."""

    design: dict[str, Any]  # D, and the strata, groups and clusters unless it brings them
    after: pd.DataFrame  # the results of the trial
    before: pd.DataFrame  # covariates, subgroups and weights, on the same rows
    # A report's baseline table is of the baseline's own rows, whoever was found again.
    baseline: pd.DataFrame
    baseline_clusters: pd.Series | None
    shown: list[str]  # the design's own covariates, for that table


def read_on_its_own(args: Arguments) -> TrialData:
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
    source = args.read(args.endline, names, id=args.id, labels=labels, amounts=amounts, hints=hints)
    table, roles = source.table, ("strata", "groups", "clusters")
    design = {role: crossed(table, distinct(getattr(args, role))) for role in roles}
    design["D"] = table[args.treatment]
    return TrialData(design, table, table, table, design["clusters"], [])


def _subgroups(args: Arguments) -> list[str]:
    """List the subgroups to read as labels. One that is a covariate too is read as that."""
    return [name for name in args.by if name not in args.covariates]


class Surveys:
    """An endline and any baseline, read by the ids of an assignment. `record` is its first wave's.

    As the command's main file, the endline has the role None.
    """

    def __init__(self, args: Arguments, record: Record, assignment: Assignment) -> None:
        """Settle what the files' rows are matched by: the assigned ids, or else their clusters."""
        self.args, self.record, self.assignment = args, record, assignment
        self.members, self.member_id = args.members or bool(args.clusters), args.member_id
        self.ids, self.by_cluster = assignment.sample.ids, False
        own, first = record.fields["id_columns"], record.assignment.sample.ids.name
        # The baseline has the columns of ids that were assigned from.
        self.keys: dict[str | None, list[str]] = {None: distinct(args.clusters or args.id) or own}
        self.keys["baseline"] = [first] if isinstance(first, str) else own
        if assignment.sample.clusters is None or not self.members:
            return
        named = assignment.provenance.clusters
        named = named if isinstance(named, str) else None
        wanted = distinct(args.clusters or named)
        held = columns_held(args.endline, ReadRequest(distinct(wanted, own), **args.layout_of()))
        if args.clusters or (named in held and args.id in (None, named)):
            self.ids, self.by_cluster = assignment.sample.unit_labels, True
            self.keys = {None: wanted, "baseline": distinct(named) or wanted}
            if args.baseline and not self.member_id and len(own) == 1 and own[0] in held:
                self.member_id = next(iter(self._held("baseline", own)), None)

    def read(self) -> TrialData:
        """Read the files, and put their columns on the same rows."""
        args, sample = self.args, self.assignment.sample
        earlier, shown = self._from_baseline() if args.baseline else ([], [])
        either = distinct(args.covariates, args.baseline_outcomes, args.by, args.sample_weight)
        later = [n for n in distinct(either, args.denominator, args.own_before) if n not in earlier]
        endline = self._read_endline(later, elsewhere=earlier + shown)
        after = before = baseline = join_endline(endline, self.ids, args.endline.name, self.members)
        if args.baseline:
            baseline = self._read_by_id("baseline", distinct(earlier, shown, self.member_id))
            baseline = join_baseline(baseline, self.ids, args.baseline.name, self.members)
            if self.member_id:
                after, before = match_members(after, baseline, self.member_id, args.baseline.name)
            else:
                before = _one_row_each(args, baseline[earlier]).reindex(after.index)
            before = before.assign(**{name: after[name].array for name in later})
        if unknown := [name for name in args.by if name in later and after[name].isna().any()]:
            rows = count(int(after[unknown[0]].isna().sum()), "row")
            raise ValueError(
                f"--by needs a value for every assigned id, lost or not, and {args.endline.name} "
                f"has no {unknown[0]!r} for {rows}. Fill it in, or name a file that has it for all "
                "with --baseline."
            )
        (after, clusters), (before, _) = self._as_passed(after), self._as_passed(before)
        D = replace(self.assignment, sample=replace(sample, has_ids=True))
        design = {"D": D, "clusters": clusters}
        return TrialData(design, after, before, *self._as_passed(baseline), shown)

    def _as_passed(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series | None]:
        """Turn positions among the ids into those ids, or into each member's cluster."""
        if not self.members:
            return table.reindex(range(len(self.ids))).set_axis(self.ids), None
        sample = self.assignment.sample
        units = table.index if self.by_cluster else sample.unit_of_row[table.index]
        return table.reset_index(drop=True), pd.Series(sample.unit_labels[units])

    def _from_baseline(self) -> tuple[list[str], list[str]]:
        """List the baseline's columns to analyse with, and the design's own for a report.

        Covariates always come from there. Subgroups and weights do if it has them, since it covers
        the lost units. A denominator is an outcome, so it does only if the endline lacks it.
        """
        args, used = self.args, covariates(self.assignment.provenance)
        shown = [column_key(name) for name in used if args.report]
        numbers = distinct(args.sample_weight, args.denominator)
        held = self._held("baseline", distinct(args.by, numbers, shown))
        both = self._held(None, [name for name in numbers if name in held])
        if args.sample_weight in both:
            notify(
                f"Both files have {args.sample_weight!r}, and the weights are those of "
                f"{args.baseline.name}. To use those of {args.endline.name}, rename them there.",
                kind="weights_in_both_files",
            )
        denominators = [name for name in args.denominator if name not in both]
        asked = [n for n in distinct(args.by, args.sample_weight, denominators) if n in held]
        earlier = distinct(args.covariates, args.baseline_outcomes, args.own_before, asked)
        return earlier, [name for name in shown if name in held]

    def _held(self, role: str | None, names: list[str]) -> list[str]:
        """Return those of some columns that a file has."""
        if not names:
            return []
        request = ReadRequest(distinct(self.keys[role], names), **self.args.layout_of(role))
        with in_own_words(role):
            held = columns_held(getattr(self.args, role or "endline"), request)
        return [name for name in names if name in held]

    def _read_endline(self, later: list[str], elsewhere: list[str]) -> pd.DataFrame:
        """Read the results, and the columns that could also have come from a baseline."""
        args = self.args
        names = distinct(args.outcome, args.take_up, args.own_after, later, self.member_id)
        try:
            return self._read_by_id(None, names, elsewhere=elsewhere)
        except click.ClickException as error:
            wanted = distinct(self.keys[None], names)
            held = self._held(None, wanted) if later else wanted
            # The error names the first column that is absent.
            if next((name for name in wanted if name not in held), None) not in later:
                raise
            other = f"{args.baseline.name} lacks it too." if args.baseline else _PASS_BASELINE
            raise click.ClickException(f"{error.message} {other}") from None

    def _read_by_id(self, role: str | None, names: list[str], **request: Any) -> pd.DataFrame:
        """Read columns of a file, with the ids as their index."""
        args, keys, path = self.args, self.keys[role], getattr(self.args, role or "endline")
        results = [] if role else distinct(args.outcome, args.take_up, args.own_after)
        amounts = distinct(results, args.baseline_outcomes, args.sample_weight, args.denominator)
        amounts = [name for name in distinct(amounts, args.own_before) if name in names]
        # Ids that were assigned as the codes behind their value labels are matched as those.
        options = self.record.fields["inputs"].get("baseline", {}).get("options", {})
        first = self.record.assignment.sample.ids.name
        assigned = self.keys["baseline"] if self.by_cluster else [str(first)]
        if names_held(options.get("numeric", ()), assigned):
            amounts += keys
        labels = [name for name in distinct(_subgroups(args), self.member_id) if name in names]
        request |= {"role": role, "labels": labels, "amounts": amounts}
        options = args.layout_of(role) | {"value_labels": not args.no_value_labels}
        ids = ids_as_assigned(path, ReadRequest(keys, keys=keys, **options), self.record)
        if len(keys) == 1 and ids is None:
            return args.read(path, names, id=keys[0], ids_may_repeat=True, **request).table
        table = args.read(path, distinct(names, keys), keys=keys, **request).table
        return table[names].set_axis(as_ids(table[keys]) if ids is None else ids)


def _one_row_each(args: Arguments, baseline: pd.DataFrame) -> pd.DataFrame:
    """Give each cluster one row, for a baseline whose members cannot be found in the endline."""
    if baseline.index.is_unique:
        return baseline
    clusters, remedy = baseline.groupby(level=0), "name the members' ids in --member-id."
    varying = [name for name in baseline if clusters[name].nunique().max() > 1]
    no_covariates = distinct(args.by, args.sample_weight, args.denominator, args.own_before)
    for name in varying:
        if name in no_covariates or not pd.api.types.is_numeric_dtype(baseline[name]):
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
