"""``mpdesign assign``."""

from dataclasses import replace
from typing import Any

import pandas as pd
from click import UsageError, echo
from sklearn.utils import get_tags

import mpdesign as mp

from .._tables._grid import Grid
from .._utils._atomic import write_together
from .._utils._messages import first_few, give_notices, notify, suggest
from ..assignment._assignment import Assignment, list_facts
from ..files._ids import spell
from ..files._read import read_request
from ..files._text import matches
from ..records._field_table import FieldTable, check_output
from ..records._recipes import DESIGNS, fit_and_assign, regressors
from ..records._record import record_path
from ..records._saving import with_record
from ..records._sources import Source
from ._arguments import Arguments, distinct
from ._own_words import notices


def run(args: Arguments) -> None:
    """Read, assign, write everything at once, and only then print."""
    args.refuse("pilot", without="pilot_outcome")
    args.refuse("pilot_outcome", "pilot_treatment", "regressor", without="pilot")
    args.refuse("rerandomize", without="on")
    args.layout_of("pilot")
    design = _design(args)
    check_output(args.output, args.label_arms)
    args.check_outputs(record_path(args.output), inputs=[args.baseline, args.pilot])

    labels = distinct(args.groups, args.clusters)
    of_pilot = distinct(args.pilot_outcome, args.pilot_treatment)
    columns = distinct(args.on, labels, args.balance)
    source = args.read(args.baseline, columns, id=args.id, labels=labels, elsewhere=of_pilot)
    table, pilot, kept = source.table, _read_pilot(args, labels), _read_kept(args, source)
    X, keywords = args.covariates_and_labels(table)
    assignment = fit_and_assign(design, X, pilot, **keywords, random_state=args.seed)
    _notify_long_ids(args, table.index)
    shown = table[distinct(args.on, args.balance)]
    balance = mp.balance_table(shown, assignment, n_draws=0)
    baseline = replace(source, table=table[distinct(args.on, labels)])
    written = FieldTable(assignment, args.output, args.label_arms, kept)
    files, checksum = with_record(written, assignment, baseline=baseline, pilot=pilot)
    if args.report:
        page = mp.report(assignment, shown, checksum=checksum, notes=notices())
        files[args.report] = page.html.encode()
    write_together(files, args.force)
    give_notices()
    echo(_what_was_done(args, assignment))
    if len(balance):
        echo(f"\n{mp.format_table(balance, title='Balance')}")
    echo(f"\nWrote {args.output} and its record, {record_path(args.output)}.")
    if args.report:
        echo(f"Wrote the report, {args.report}.")
    echo(f"Record checksum: {checksum}")


def _design(args: Arguments) -> Any:
    default = "index" if args.regressor else "bayesian" if args.pilot else "mahalanobis"
    name = args.design or default
    _check_fit(args, name)
    settings = args.given("treated_fraction", "arms", "block_size", "draw", "rerandomize")
    if args.weights:
        if unknown := [column for column in args.weights if column not in args.on]:
            hint = suggest(unknown[0], args.on)
            raise UsageError(f"--weights names {unknown[0]!r}, which is not in --on. {hint}")
        settings["weights"] = {column: float(weight) for column, weight in args.weights.items()}
    if args.regressor:
        settings["regressor"] = regressors()[args.regressor]
    if name == "baseline":
        settings["on"] = args.on[0]
    elif name == "stratified":
        settings["columns"] = args.on or None
    return DESIGNS[name](**settings, n_jobs=args.jobs)


def _check_fit(args: Arguments, name: str) -> None:
    """Refuse options that the design lacks or would ignore."""
    learns = get_tags(DESIGNS[name]()).target_tags.required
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
            raise UsageError(message)


def _read_pilot(args: Arguments, labels: list[str]) -> Source | None:
    if not args.pilot:
        return None
    outcomes, treatment = args.pilot_outcome, args.pilot_treatment
    if both := set(args.on) & {*outcomes, treatment}:
        raise UsageError(
            f"{both.pop()!r} is a result of the pilot, so it cannot also be a covariate in --on. "
            "Give the baseline measure another name than the outcome, the same in both files."
        )
    columns = distinct(args.on, outcomes, treatment)
    labels = distinct([name for name in labels if name in args.on], treatment)
    source = args.read(args.pilot, columns, role="pilot", labels=labels, amounts=outcomes)
    return replace(source, outcomes=outcomes, treatment=treatment)


def _read_kept(args: Arguments, source: Source) -> pd.DataFrame | None:
    """Read the columns to keep as they are written, so that a phone number keeps its 0 or +."""
    if not args.keep:
        return None
    as_written = replace(source.request, columns=args.keep, text=args.keep, numeric=(), missing={})
    return read_request(args.baseline, as_written).set_axis(source.table.index)


def _notify_long_ids(args: Arguments, ids: pd.Index) -> None:
    if args.output.suffix.lower() in (".csv", ".tsv") and matches(spell(ids), r"\d{12,}").any():
        notify(
            f"Some ids have 12 digits or more. Excel rounds those if it saves {args.output.name} "
            "again; an .xlsx output is safe from that.",
            kind="long_ids",
        )


def _what_was_done(args: Arguments, assignment: Assignment) -> str:
    name, rule = assignment.provenance.method, assignment.rule
    matched = args.on[:1] if assignment.provenance.sorted_column else args.on
    parts = [f"{name} on {first_few(matched, 10)}" if args.on else "at random"]
    if args.pilot:
        parts.append(f"learned from {args.pilot.name}")
    if args.rerandomize:
        parts.append(f"drawn among the best balanced {100 * args.rerandomize:g}%")
    elif rule.label:
        parts.append(f"{rule.label} on {first_few(assignment.provenance.balanced or (), 10)}")
    facts = list_facts(assignment) | {"design": "; ".join(parts)}
    return Grid.of_facts({name.capitalize(): fact for name, fact in facts.items()}).as_text()
