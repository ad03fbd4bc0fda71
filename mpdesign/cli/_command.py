"""How a command and its options are declared, how it shows its help, and how it runs."""

import re
from collections.abc import Callable
from copy import copy
from functools import partial
from importlib import import_module
from typing import Any

import click

from ._option_values import codes, names, rows, tab
from ._own_words import in_own_words

# click appends the range of a number to its help, as in "[x>=1]".
_RANGE = re.compile(r" +\[\S*x[<>]\S*\]$")


class Heading(str):
    """The title under which a command's help lists the options that are declared after it."""


class Command(click.Command):
    """A command whose work is done by ``run`` in the module of its name."""

    def __init__(self, name: str, help: str, *declared: click.Parameter | Heading) -> None:
        params = [each for each in declared if isinstance(each, click.Parameter)]
        super().__init__(name, callback=self._run, params=params, help=help)
        self.declared = declared

    def _run(self, **arguments: Any) -> None:
        """Import the work only now, so that ``--help`` is quick."""
        with in_own_words():
            from ._arguments import Arguments

            import_module(f"._{self.name}", __package__).run(Arguments(**arguments))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Say so if an option is given several values. The last stands, as scripts rely on."""
        twin = copy(self)
        twin.params = [copy(each) for each in self.params]
        options = [each for each in twin.params if isinstance(each, click.Option)]
        single = {each.name: each for each in options if not (each.multiple or each.is_flag)}
        for each in single.values():
            each.multiple = True
        typed = twin.make_parser(ctx).parse_args(list(args))[0]
        for name, each in single.items():
            if len(set(values := typed.get(name or "", ()))) > 1:
                given = ", ".join(dict.fromkeys(values))
                fault = f"{each.opts[-1]} takes one value, and was given {given}."
                click.echo(f"Notice: {fault} Only {values[-1]} is used.", err=True)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the options under their headings."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in [*self.declared, Heading("Help"), self.get_help_option(ctx)]:
            if isinstance(each, Heading):
                lines = sections.setdefault(each, [])
            elif isinstance(each, click.Option) and (row := each.get_help_record(ctx)):
                lines.append((row[0], _RANGE.sub("", row[1])))
        for title, lines in sections.items():
            with formatter.section(title):
                formatter.write_dl(lines, col_max=26)


def option(usage: str, help: str, read: Callable | None = None, **settings: Any) -> click.Option:
    """Declare an option as its help shows it: ``--arms ARMS``. `read` converts what was typed."""

    def callback(context: click.Context, parameter: click.Parameter, typed: Any) -> Any:
        try:
            return read(typed) if read else typed
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    *flags, metavar = usage.split()
    return click.Option(flags, metavar=metavar, help=help, callback=callback, **settings)


# A list with commas, whose option may be repeated.
listed = partial(option, multiple=True)


def switch(flag: str, help: str) -> click.Option:
    return click.Option([flag], is_flag=True, help=help)


def columns(flag: str, help: str, **settings: Any) -> click.Option:
    return listed(f"{flag} COLUMNS", help, names, **settings)


def choice(usage: str, help: str = "", **settings: Any) -> click.Option:
    """Declare ``--flag a|b``. Without help of its own it lists the words, the default first."""
    flag, *words = re.split("[ |]", usage)
    *others, last = f"{words[0]} (the default)", *words[1:]
    help = help or f"{', '.join(others)} or {last}."
    return option(f"{flag} NAME", help, type=click.Choice(words, case_sensitive=False), **settings)


def whole(flag: str, least: int, help: str, **settings: Any) -> click.Option:
    kind = click.IntRange(least)
    kind.name = "whole number"
    return option(f"{flag} N", help, type=kind, **settings)


def _layout(of: str) -> list[click.Option]:
    """Declare the options that describe one file, with this prefix."""
    return [
        option(f"{of}sheet NAME", "A sheet, or a table in an archive, by name or place from 1."),
        option(f"{of}encoding NAME", "A code page, such as cp1251."),
        option(f"{of}delimiter CHAR", "What separates fields, such as ';' or tab.", tab),
        option(f"{of}decimal MARK", "The decimal mark: '.' or ','.", type=click.Choice(".,")),
        option(f"{of}date-order ORDER", "dmy or mdy.", type=click.Choice(["dmy", "mdy"])),
        whole(f"{of}header-row", 1, "The row of column names."),
        listed(f"{of}skip-rows ROWS", "Rows that are no units.", rows),
    ]


def reading(main: str, *others: str, meaning: bool = True) -> list[Heading | click.Option]:
    """Declare the options that settle what a file leaves open. Each further file has its own."""
    title = f"Reading {main}, where it leaves a doubt"
    if others:
        own = ", ".join(f"--{role}-sheet" for role in others)
        title += f"\n(other files have their own: {own}, ...)"
    missing = "Codes for no value, in every file: -99,refused, or mood=8,9 for one column."
    of_values = [
        listed("--missing CODES", missing, codes),
        columns("--text", "Columns of categories, even if they look like numbers."),
        columns("--numeric", "Columns of amounts, even with value labels or leading zeros."),
        switch("--no-value-labels", "Read Stata's and SPSS's codes."),
    ]
    of_others = [each for role in others for each in _layout(f"--{role}-")]
    for each in of_others:
        each.hidden = True
    return [Heading(title), *_layout("--"), *(of_values if meaning else ()), *of_others]
