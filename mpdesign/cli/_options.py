"""The options that several commands share."""

from pathlib import Path
from typing import Any

import click

from . import _option_values
from ._command import Decorator, section
from ._option_values import columns, listed

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(path_type=Path)
SHARE = click.FloatRange(0, 1, min_open=True, max_open=True)
# These describe one file, so each further file has its own: --pilot-sheet beside --sheet.
LAYOUT = ("sheet", "encoding", "delimiter", "decimal", "date_order", "header_row", "skip_rows")


def choice(flag: str, choices: str, help: str, **settings: Any) -> Decorator:
    """Declare an option that takes one of some words, and list them in its help."""
    kind = click.Choice(choices.split(), case_sensitive=False)
    return click.option(flag, type=kind, metavar="NAME", help=help, **settings)


def whole(flag: str, least: int, help: str, **settings: Any) -> Decorator:
    """Declare an option that takes a whole number."""
    kind = click.IntRange(least)
    kind.name = "whole number"
    return click.option(flag, type=kind, metavar="N", help=help, **settings)


def files(flag: str, help: str) -> Decorator:
    """Declare an option that names a file, and may be repeated."""
    return click.option(
        flag, type=INPUT, multiple=True, callback=lambda _, __, paths: list(paths), help=help
    )


def _delimiter(context: click.Context, option: click.Parameter, value: str | None) -> str | None:
    return "\t" if value in ("tab", r"\t") else value


def _table_name(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path is not None:
        from ..reporting._formatted import check_format

        try:
            check_format(path)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
    return path


def _layout(prefix: str, hidden: bool) -> list[Decorator]:
    def option(name: str, metavar: str, help: str, **settings: Any) -> Decorator:
        return click.option(prefix + name, metavar=metavar, help=help, hidden=hidden, **settings)

    return [
        option("sheet", "NAME", "A sheet, or a table in an archive, by name or place from 1."),
        option("encoding", "NAME", "A code page, such as cp1251."),
        option(
            "delimiter", "CHAR", "What separates fields, such as ';' or tab.", callback=_delimiter
        ),
        option("decimal", "MARK", "The decimal mark: '.' or ','.", type=click.Choice(".,")),
        option("date-order", "ORDER", "dmy or mdy.", type=click.Choice(["dmy", "mdy"])),
        whole(f"{prefix}header-row", 1, "The row of column names.", hidden=hidden),
        listed(
            f"{prefix}skip-rows",
            _option_values.rows,
            "ROWS",
            help="Rows that are no units.",
            hidden=hidden,
        ),
    ]


def reading(main: str, *others: str, meaning: bool = True) -> Decorator:
    """Declare the options that settle what a file leaves open."""
    title = f"Reading {main}, where it leaves a doubt"
    if others:
        own = ", ".join(f"--{role}-sheet" for role in others)
        title += f"\n(other files have their own: {own}, ...)"
    of_values = [
        listed(
            "--missing",
            _option_values.codes,
            "CODES",
            help="Codes for no value, in every file: -99,refused, or mood=8,9 for one column.",
        ),
        columns("--text", "Columns of categories, even if they look like numbers."),
        columns("--numeric", "Columns of amounts, even with value labels or leading zeros."),
        click.option("--no-value-labels", is_flag=True, help="Read Stata's and SPSS's codes."),
    ]
    hidden = [option for role in others for option in _layout(f"--{role}-", hidden=True)]
    return section(title, *_layout("--", hidden=False), *of_values * meaning, *hidden)


GROUPS = columns("--groups", "Match only within each combination of these columns.")
CLUSTERS = click.option("--clusters", metavar="COLUMN", help="Clusters, which are assigned whole.")
TREATED_FRACTION = listed(
    "--treated-fraction",
    _option_values.shares,
    "SHARE",
    help="0.33, 31/52, or one for each group: north=1/2,south=1/3. The default is 1/2.",
)
ARMS = listed(
    "--arms", _option_values.arms, "ARMS", help="The control first: control=2,cash,training."
)
VARIANCE = choice(
    "--variance",
    "auto adjusted difference paired two_sample",
    "auto (the default: the one that suits the design), adjusted, difference, paired or "
    "two_sample.",
)
BLOCK_SIZE = whole("--block-size", 2, "Units in a stratum; by default as few as will do.")
CONTROL = click.option(
    "--control", metavar="ARM", help="The control arm, unless it is 0 or control."
)
ALPHA = click.option(
    "--alpha",
    type=SHARE,
    default=0.05,
    metavar="SHARE",
    help="One less the confidence level; 0.05 by default.",
)
JOBS = whole("--jobs", 1, "Processors to use. It never changes the result.")
JSON = click.option("--json", is_flag=True, help="Print the results as JSON.")
RECORD = click.option(
    "--record", type=INPUT, help="The record, if it is not beside the assignment."
)
TABLE = click.option(
    "-o",
    "--output",
    type=OUTPUT,
    metavar="FILE",
    callback=_table_name,
    help="Also write the table, as .tex, .html, .docx, .xlsx or .csv.",
)
REPORT = click.option("--report", type=OUTPUT, metavar="FILE", help="Also write an HTML report.")
FORCE = click.option("--force", is_flag=True, help="Replace existing outputs, but never an input.")
