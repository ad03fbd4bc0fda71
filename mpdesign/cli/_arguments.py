"""A command's arguments, and reading and writing the files that they name."""

import json
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import pandas as pd

from .._utils._atomic import check_targets, write_together
from ..files._contents import ReadRequest
from ..files._header import names_held
from ..files._ids import spell_ids
from ..files._read import read_request
from ..records._sources import LAYOUT, Source
from ._own_words import in_own_words


class Arguments(SimpleNamespace):
    """The value of each of a command's options, by its name."""

    def given(self, *names: str) -> dict[str, Any]:
        """Return those of some options that were given, so that the defaults are the library's."""
        values = {name: getattr(self, name) for name in names}
        return {k: v for k, v in values.items() if v is not False and v not in (None, [], ())}

    def refuse(self, *names: str, without: str) -> None:
        """Refuse options that are given without the one that they serve."""
        if (given := list(self.given(*names))) and not getattr(self, without):
            raise click.UsageError(f"{flag(given[0])} needs {flag(without)}.")

    def layout_of(self, role: str | None = None) -> dict[str, Any]:
        """Return the options that were given for the main file, or for the one with this role."""
        names = {name: f"{role}_{name}" if role else name for name in LAYOUT}
        if role:
            self.refuse(*names.values(), without=role)
        return {name: value for name, own in names.items() if (value := getattr(self, own))}

    def read(
        self,
        path: Path,
        columns: list[str],
        *,
        role: str | None = None,
        elsewhere: Iterable[str] = (),
        labels: Iterable[str] = (),
        amounts: Iterable[str] = (),
        **request: Any,
    ) -> Source:
        """Read some columns of the main file, or of the one with this role.

        --missing, --text and --numeric serve every file. A column that they name is sought in the
        main file, unless only another is asked for it (`elsewhere`), so a misspelling is caught.
        """

        def is_here(name: str) -> bool:
            is_elsewhere = role or names_held([*elsewhere], [name])
            return bool(names_held(columns, [name]) or not is_elsewhere)

        missing = _codes_by_column(self.missing, [*columns, *elsewhere])
        numeric = [*filter(is_here, self.numeric), *amounts]
        asked = ReadRequest(
            columns=columns,
            labels=[name for name in labels if not names_held(numeric, [name])],
            text=[*filter(is_here, self.text)],
            numeric=numeric,
            missing={name: codes for name, codes in missing.items() if not name or is_here(name)},
            value_labels=not self.no_value_labels,
            **self.layout_of(role) | request,
        )
        with in_own_words(role):
            return Source(read_request(path, asked), path, asked)

    def covariates_and_labels(self, table: pd.DataFrame) -> tuple[pd.DataFrame, dict]:
        """Return the X of a design, and its groups and clusters."""
        # A column of labels is passed by name, so that it is not also matched on as a covariate.
        named = self.groups[0] if len(self.groups) == 1 else None
        X = table[distinct(self.on, named, self.clusters)]
        return X, {"groups": named or crossed(table, self.groups), "clusters": self.clusters}

    def beside_output(self, name: str) -> Path | None:
        """Name the file of a further table, as results_bounds.tex beside results.tex."""
        return self.output and self.output.with_stem(f"{self.output.stem}_{name}")

    def check_outputs(self, *further: Path | None, inputs: Iterable[Path | None]) -> None:
        """Refuse the output, further files and the report now, and not after the work is done."""
        report = getattr(self, "report", None)
        if report and report.suffix.lower() not in (".html", ".htm"):
            raise click.UsageError(f"--report writes a web page, so '{report}' must end in .html.")
        outputs = filter(None, [self.output, *further, report])
        check_targets(outputs, self.force, filter(None, inputs))

    def write(self, page: bytes | None, main: Any, **further: Any) -> None:
        """Write any report, and with an output the tables that there are: all, or none."""
        tables = {self.output: main} | {self.beside_output(k): v for k, v in further.items()}
        files = {path: t.to_bytes(path) for path, t in tables.items() if path and t is not None}
        pages = {self.report: page} if page else {}
        write_together(files | pages, self.force)
        for path in files | pages:
            click.echo(f"Wrote the {'table' if path in files else 'report'}, {path}.", err=True)


def flag(name: str) -> str:
    """Spell an argument as its option."""
    return "--" + name.replace("_", "-")


def distinct(*names: str | list[str] | None) -> list[str]:
    """List the columns that these options name, each once."""
    lists = ([each] if isinstance(each, str) else each or [] for each in names)
    return list(dict.fromkeys(name for each in lists for name in each))


def crossed(table: pd.DataFrame, names: list[str]) -> pd.Series | None:
    """Label each combination of some columns, as in ``north / f``; a gap leaves no label."""
    if len(names) < 2:
        return table[names[0]] if names else None
    labels = spell_ids(pd.MultiIndex.from_frame(table[names])).to_pandas()
    return labels.set_axis(table.index).rename(",".join(names))


def _codes_by_column(typed: dict[str, list[str]], columns: list[str]) -> dict[str, list[str]]:
    """Settle whose sign the second one is in ``mood=9=refused``: the column's or the code's."""
    codes: dict[str, list[str]] = {}
    for name, (first, *others) in typed.items():
        head, sign, rest = name.partition("=")
        if sign and names_held(columns, [head]) and not names_held(columns, [name]):
            name, first = head, f"{rest}={first}"
        codes.setdefault(name, []).extend([first, *others])
    return codes


def print_json(results: Any) -> None:
    """Print strict JSON, in which a number that does not exist or is infinite is null."""
    strict = json.loads(json.dumps(results, default=str), parse_constant=lambda _: None)
    click.echo(json.dumps(strict, indent=2))
