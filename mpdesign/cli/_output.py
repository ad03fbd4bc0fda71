"""Printing results, and writing them to files."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

import mpdesign as mp

from .._utils._atomic import check_targets, write_together
from ..reporting._formatted import FormattedTable


def check_outputs(
    args: SimpleNamespace, outputs: list[Path | None], inputs: Iterable[Path | None]
) -> None:
    """Refuse the outputs and the report now, and not after the work is done."""
    report = getattr(args, "report", None)
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise click.UsageError(f"--report writes a web page, so '{report}' must end in .html.")
    check_targets(filter(None, [*outputs, report]), args.force, filter(None, inputs))


def beside(output: Path | None, name: str) -> Path | None:
    """Name the file of a further table, as results_bounds.tex beside results.tex."""
    return output and output.with_stem(f"{output.stem}_{name}")


def write_results(
    tables: Mapping[Path | None, Any], overwrite: bool, pages: Mapping[Path, bytes] | None = None
) -> None:
    """Format the results that have a file, and write them with any pages: all, or none."""
    files = {
        path: (each if isinstance(each, FormattedTable) else mp.format_table(each)).to_bytes(path)
        for path, each in tables.items()
        if path
    }
    write_together({**files, **(pages or {})}, overwrite)
    for path in [*files, *(pages or ())]:
        click.echo(f"Wrote the {'table' if path in files else 'report'}, {path}.", err=True)


def print_json(results: Any) -> None:
    """Print strict JSON, in which a number that does not exist or is infinite is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(strict(results), indent=2, default=str))
