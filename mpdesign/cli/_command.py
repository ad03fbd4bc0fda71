"""How a command shows its help, and how it runs."""

import re
from collections.abc import Callable
from copy import copy
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import click

from ._own_words import in_own_words

Decorator = Callable[[Any], Any]
# click appends the range of a number to its help, as in "[x>=1]".
_RANGE = re.compile(r" +\[\S*x[<>]\S*\]$")


class Command(click.Command):
    """A command whose help lists its options in sections."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Say so if an option is given several values. The last stands, as scripts rely on."""
        single = [p for p in self.params if isinstance(p, click.Option)]
        single = [option for option in single if not (option.multiple or option.is_flag)]
        twin = copy(self)
        twin.params = [copy(each) for each in self.params]
        for each in twin.params:
            each.multiple = each.multiple or each.name in [option.name for option in single]
        typed = twin.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(values := dict.fromkeys(typed.get(option.name or "", ()))) > 1:
                given, last = ", ".join(values), typed[option.name or ""][-1]
                fault = f"{option.opts[-1]} takes one value, and was given {given}."
                click.echo(f"Notice: {fault} Only {last} is used.", err=True)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each section's options under its title."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                sections.setdefault(getattr(option, "section", "Help"), []).append(
                    (row[0], _RANGE.sub("", row[1]))
                )
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=26)


def section(title: str, *options: Decorator) -> Decorator:
    """Declare options, in this order, under one title."""

    def declare(function: Any) -> Any:
        for option in reversed(options):
            option(function).__click_params__[-1].section = title
        return function

    return declare


def run(name: str, arguments: dict[str, Any]) -> None:
    """Import a command's work only now, so that ``--help`` is quick."""
    with in_own_words():
        import_module(f"._{name}", __package__).run(SimpleNamespace(**arguments))
