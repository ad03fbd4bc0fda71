"""``mpdesign enrol``."""

import click

from .._tables._grid import Grid
from .._tables._names import arm_keys
from .._utils._atomic import check_targets
from .._utils._messages import count, give_notices
from ..assignment import Assignment
from ..designs import SequentialDesign
from ..files._write import WRITERS
from ..records._field_table import FieldTable, check_output
from ..records._record import record_path
from ..records._saving import extend, hold_record
from ._arguments import Arguments, distinct

_MOST_SHOWN = 20


def run(args: Arguments) -> None:
    """Read, enrol and write while no other caller can, and only then show the arms."""
    path = args.output
    check_output(path, args.label_arms)
    check_targets([path, record_path(path)], True, [args.arrivals])
    design = SequentialDesign(treated_fraction=args.treated_fraction, arms=args.arms)
    with hold_record(path) as record:
        if record is None:
            _refuse_twin(args)
        # A column that began as text stays text, even if these rows hold only numerals.
        kinds = record.fields["columns"] if record else {}
        texts = [name for name in args.on if kinds.get(name) == "text"]
        labels = distinct(args.groups, args.clusters, texts)
        source = args.read(args.arrivals, distinct(args.on, labels), id=args.id, labels=labels)
        X, keywords = args.covariates_and_labels(source.table)
        after = record.assignment if record else None
        if after is not None:
            _check_same_columns(args, after)
        assignment = design.fit_assign(X, **keywords, random_state=args.seed, after=after)
        table = FieldTable(assignment, path, args.label_arms, keep=None)
        checksum = extend(record, assignment, table, {"baseline": source.origin})
    give_notices()
    _show(args, assignment, 0 if after is None else len(after.sample.ids))
    click.echo(f"Record checksum: {checksum}")


def _refuse_twin(args: Arguments) -> None:
    """Refuse to draw everyone again only because the output's ending has changed."""
    for other in map(args.output.with_suffix, WRITERS):
        if record_path(other).exists():
            raise ValueError(
                f"'{other}' has a record already. To add to that trial, pass -o {other}. For a "
                "new one, choose a name that differs in more than its ending."
            )


def _check_same_columns(args: Arguments, after: Assignment) -> None:
    """Refuse another --id, under which everyone would be new, and other --groups or --clusters."""
    now = args.id, args.groups[0] if len(args.groups) == 1 else None, args.clusters
    then = after.sample.ids.name, after.provenance.groups, after.provenance.clusters
    for option, given, first in zip(("id", "groups", "clusters"), now, then, strict=True):
        if isinstance(first, str) and str(given).casefold() != first.casefold():
            raise ValueError(f"The trial began with --{option} {first}. Give that in every call.")


def _show(args: Arguments, assignment: Assignment, n_before: int) -> None:
    ids, names = assignment.sample.ids, arm_keys(assignment.arms)
    arms = assignment.unit_arms[assignment.sample.unit_of_row]
    n_new = len(ids) - n_before
    if not n_before:
        click.echo(f"Began a new trial, with its record in {record_path(args.output)}.")
    if 0 < n_new <= _MOST_SHOWN:
        shown = {str(ids[row]): names[arms[row]] for row in range(n_before, len(ids))}
        click.echo(Grid.of_facts(shown).as_text())
    done = f"Enrolled {count(n_new, 'unit')}" if n_new else f"{args.arrivals} has no new id"
    click.echo(f"{done}. {args.output} has the arms of {count(len(ids), 'unit')}.")
