"""The command that holds the others."""

# click needs a real backspace character to keep an example's lines apart.
# ruff: noqa: D301

import click

from .._version import __version__
from ._after_trial import analyze, verify
from ._before_trial import assign, compare, demo, enrol


@click.group(
    commands=[demo, compare, assign, enrol, verify, analyze],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="mpdesign %(version)s")
def main() -> None:
    """Design and analyse matched-pair randomized experiments.

    \b
    Examples:
      mpdesign demo
      mpdesign compare last_year.csv --outcome score --on pretest,age
      mpdesign assign baseline.csv --id student --on pretest,age \\
          --draw balanced -o assignment.csv
      mpdesign enrol patients.csv --id patient --on age,site -o arms.csv
      mpdesign verify assignment.csv baseline.csv
      mpdesign analyze endline.dta --assignment assignment.csv --outcome score

    Tables may be CSV, Excel, OpenDocument, Stata, SPSS, SAS, R or Parquet files, zipped or not.
    Results go to standard output and notices to standard error. The exit code is 0 for success, 1
    if the data or a file were refused, 2 for a wrong command line, and 3 to 5 if verify finds a
    fault.
    """
