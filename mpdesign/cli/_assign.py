"""``mpdesign assign``."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import pandas as pd
from sklearn.utils import get_tags

import mpdesign as mp

from .._tables._grid import Grid
from .._utils._messages import first_few, give_notices, notify, suggest
from ..assignment._assignment import Assignment, list_facts
from ..files._ids import spell
from ..files._read import read_request
from ..files._text import matches
from ..records import _recipes
from ..records._field_table import FieldTable, check_output
from ..records._record import record_path
from ..records._saving import save
from ..records._sources import PilotSource, Source
from ._output import check_outputs
from ._own_words import notices
from ._reading import covariates_and_labels, distinct, layout, read, refuse_without

_NEEDS = {
    "pilot": "pilot_outcome",
    "pilot_outcome": "pilot",
    "pilot_treatment": "pilot",
    "regressor": "pilot",
    "rerandomize": "on",
}


def run(args: SimpleNamespace) -> None:
    """Read, assign, write everything at once, and only then print."""
    refuse_without(args, _NEEDS)
    layout(args, "pilot")
    design = _design(args)
    check_output(args.output, args.label_arms)
    check_outputs(args, [args.output, record_path(args.output)], [args.baseline, args.pilot])

    labels = distinct(args.groups, args.clusters)
    used = distinct(args.on, labels)
    source = read(
        args,
        args.baseline,
        distinct(used, args.balance),
        id=args.id,
        labels=labels,
        elsewhere=distinct(args.pilot_outcome, args.pilot_treatment),
    )
    table, pilot, kept = source.table, _read_pilot(args, labels), _read_kept(args, source)
    X, keywords = covariates_and_labels(args, table)
    assignment = _recipes.fit_and_assign(design, X, pilot, **keywords, random_state=args.seed)
    _notify_long_ids(args, table.index)
    shown = table[distinct(args.on, args.balance)]
    balance = mp.balance_table(shown, assignment, n_draws=0)

    def report(checksum: str) -> dict[Path, bytes]:
        if not args.report:
            return {}
        page = mp.report(assignment, shown, checksum=checksum, notes=notices())
        return {args.report: page.html.encode()}

    baseline = Source(table[used], source.path, source.request)
    written = FieldTable.of(assignment, args.output, args.label_arms, kept)
    checksum = save(assignment, written, baseline, pilot, overwrite=args.force, extras=report)
    give_notices()
    facts = {name.capitalize(): fact for name, fact in _what_was_done(args, assignment).items()}
    click.echo(Grid.of_facts(facts).as_text())
    if len(balance):
        click.echo(f"\n{mp.format_table(balance, title='Balance')}")
    click.echo(f"\nWrote {args.output} and its record, {record_path(args.output)}.")
    if args.report:
        click.echo(f"Wrote the report, {args.report}.")
    click.echo(f"Record checksum: {checksum}")


def _design(args: SimpleNamespace) -> Any:
    default = "index" if args.regressor else "bayesian" if args.pilot else "mahalanobis"
    name = args.design or default
    _check_fit(args, name)
    if args.weights and (unknown := [column for column in args.weights if column not in args.on]):
        raise click.UsageError(
            f"--weights names {unknown[0]!r}, which is not in --on. {suggest(unknown[0], args.on)}"
        )
    own: dict[str, dict[str, Any]] = {
        "mahalanobis": {"weights": args.weights and {k: float(w) for k, w in args.weights.items()}},
        "baseline": {"on": next(iter(args.on), None)},
        "stratified": {"columns": args.on or None},
        "index": {"regressor": _recipes.regressors()[args.regressor] if args.regressor else None},
    }
    return _recipes.DESIGNS[name](
        **own.get(name, {}),
        treated_fraction=args.treated_fraction,
        arms=args.arms,
        block_size=args.block_size,
        draw=args.draw,
        rerandomize=args.rerandomize,
        n_jobs=args.jobs,
    )


def _check_fit(args: SimpleNamespace, name: str) -> None:
    """Refuse options that the design lacks or would ignore."""
    learns = get_tags(_recipes.DESIGNS[name]()).target_tags.required
    balances = args.draw == "balanced"
    faults = {
        "Name the covariates to match on with --on, or pass --design stratified to match on "
        "none.": not args.on and name != "stratified",
        f"--design {name} needs --pilot.": learns and not args.pilot,
        f"--design {name} uses no pilot. Leave one of them out.": args.pilot and not learns,
        "--design baseline sorts on one column of --on. With --draw balanced it sorts on the "
        "first, and balances them all.": name == "baseline" and len(args.on) > 1 and not balances,
        "--draw balanced balances the covariates in --on. Name them.": balances and not args.on,
        "--regressor is for --design index.": args.regressor and name != "index",
        "--weights is for --design mahalanobis.": args.weights and name != "mahalanobis",
        "--arms has its own shares, as in control=2,cash=1. Leave --treated-fraction out.": (
            args.arms and args.treated_fraction != 0.5
        ),
    }
    for message, is_fault in faults.items():
        if is_fault:
            raise click.UsageError(message)


def _read_pilot(args: SimpleNamespace, labels: list[str]) -> PilotSource | None:
    if not args.pilot:
        return None
    outcomes, treatment = args.pilot_outcome, args.pilot_treatment
    if both := set(args.on) & {*outcomes, treatment}:
        raise click.UsageError(
            f"{both.pop()!r} is a result of the pilot, so it cannot also be a covariate in --on. "
            "Give the baseline measure another name than the outcome, the same in both files."
        )
    columns = distinct(args.on, outcomes, treatment)
    labels = distinct([name for name in labels if name in args.on], treatment)
    source = read(args, args.pilot, columns, role="pilot", labels=labels, amounts=outcomes)
    return PilotSource(source, outcomes, treatment)


def _read_kept(args: SimpleNamespace, source: Source) -> pd.DataFrame | None:
    """Read the columns to keep as they are written, so that a phone number keeps its 0 or +."""
    if not args.keep:
        return None
    as_written = replace(source.request, columns=args.keep, text=args.keep, numeric=(), missing={})
    return read_request(args.baseline, as_written).set_axis(source.table.index)


def _notify_long_ids(args: SimpleNamespace, ids: pd.Index) -> None:
    if args.output.suffix.lower() in (".csv", ".tsv") and matches(spell(ids), r"\d{12,}").any():
        notify(
            f"Some ids have 12 digits or more. Excel rounds those if it saves {args.output.name} "
            "again; an .xlsx output is safe from that.",
            kind="long_ids",
        )


def _what_was_done(args: SimpleNamespace, assignment: Assignment) -> dict[str, str]:
    name, rule = assignment.provenance.method, assignment.rule
    matched = args.on[:1] if assignment.provenance.sorted_column else args.on
    parts = [f"{name} on {first_few(matched, 10)}" if args.on else "at random"]
    if args.pilot:
        parts.append(f"learned from {args.pilot.name}")
    if args.rerandomize:
        parts.append(f"drawn among the best balanced {100 * args.rerandomize:g}%")
    elif rule.label:
        parts.append(f"{rule.label} on {first_few(assignment.provenance.balanced or (), 10)}")
    return list_facts(assignment) | {"design": "; ".join(parts)}
