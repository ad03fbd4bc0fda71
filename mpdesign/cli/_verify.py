"""``mpdesign verify``."""

import click

from ..records import verify_assignment
from ._arguments import Arguments, print_json
from ._own_words import with_flags

_CODES = {"inputs_changed": 3, "assignment_edited": 4, "record_edited": 4, "strata_not_closest": 5}


def run(args: Arguments) -> None:
    """Print each check and the verdict, and exit with the code of any fault."""
    options: dict = {role: args.layout_of(role) for role in ("assignment", "pilot")}
    options["baseline"] = args.layout_of() | {"id": args.id}
    files = args.assignment, args.baseline, args.pilot
    found = verify_assignment(*files, record=args.record, read_options=options)
    for check in found.checks:
        check["grounds"] = with_flags(check["grounds"], check["subject"])
    if args.json:
        fields = ("verdict", "created", "seed", "sha256", "checks")
        print_json({name: getattr(found, name) for name in fields})
    else:
        click.echo(repr(found))
    click.get_current_context().exit(0 if found else _CODES[found.verdict])
