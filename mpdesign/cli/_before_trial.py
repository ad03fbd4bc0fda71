"""The options and help of the commands that plan and assign a trial."""

# click needs a real backspace character to keep an example's lines apart.
# ruff: noqa: D301

from typing import Any

from click import argument, command, option

from . import _option_values
from . import _options as shared
from ._command import Command, run, section
from ._option_values import columns, listed
from ._options import INPUT, OUTPUT, choice, reading, whole

_ID = option("--id", required=True, metavar="COLUMN", help="The column that names each unit.")
_ASSIGNMENT = option(
    "-o",
    "--output",
    required=True,
    type=OUTPUT,
    metavar="FILE",
    help="A .csv, .tsv, .xlsx or .dta file.",
)
_LABEL_ARMS = option(
    "--label-arms",
    is_flag=True,
    help="In a .dta file, write named arms as labelled integers, with the control as 0.",
)


@command(cls=Command)
@section("Options", whole("--seed", 0, "Another seed gives another trial.", default=2026))
def demo(**arguments: Any) -> None:
    """Run a whole trial on 442 real patients."""
    run("demo", arguments)


@command(cls=Command)
@argument("data", type=INPUT, required=False)
@section(
    "The data",
    option("--outcome", metavar="COLUMN", help="The outcome."),
    columns("--on", "Covariates known before it, with the best predictor first."),
    shared.GROUPS,
    shared.CLUSTERS,
    option("--treatment", metavar="COLUMN", help="The treatment, if the data are a past trial's."),
    choice(
        "--model",
        "1 2 3",
        "The outcome that a unit did not show: 1, its own (the default); 2, its "
        "neighbour's by --on; 3, by the first column of --on.",
    ),
    shared.CONTROL,
)
@section(
    "Or, without data",
    option("--sd", type=float, metavar="NUMBER", help="The outcome's standard deviation."),
    option("--rate", type=shared.SHARE, metavar="SHARE", help="Or its rate, if it is 0 or 1."),
    option("--r-squared", type=float, metavar="SHARE", help="The share that a baseline explains."),
    option("--icc", type=float, metavar="SHARE", help="The intraclass correlation of clusters."),
    whole("--cluster-size", 1, "The people in each cluster."),
    option(
        "--take-up",
        type=float,
        metavar="SHARE",
        help="The share of the treated who take it up. --effect is the effect on them.",
    ),
    option(
        "--attrition", type=float, metavar="SHARE", help="The share whose outcome will be missing."
    ),
)
@section(
    "The designs",
    listed(
        "--design",
        _option_values.designs,
        "NAMES",
        help=f"Any of {', '.join(_option_values.COMPARED)}. By default all but stratified; with "
        "--effect or --power, which take longer, none, regression, mahalanobis and balanced.",
    ),
    option(
        "--rerandomize",
        type=float,
        metavar="SHARE",
        help="Add mahalanobis, rerandomized at this share.",
    ),
    shared.TREATED_FRACTION,
    shared.ARMS,
    shared.BLOCK_SIZE,
    shared.VARIANCE,
    whole("--units", 2, "The study's size, in clusters if there are any; 200 by default."),
    whole("--pilot-size", 4, "The pilot's size; 40 by default.", default=40),
)
@section(
    "Power",
    listed("--effect", _option_values.numbers, "EFFECTS", help="Give the power at these effects."),
    option(
        "--power",
        type=shared.SHARE,
        metavar="SHARE",
        help="Give the effect that is detected with this power, such as 0.8, and the "
        "sample size for each --effect.",
    ),
    shared.ALPHA,
)
@section(
    "The simulation",
    whole("--repeats", 2, "Simulated studies; 500 by default.", default=500),
    option("--replace", is_flag=True, help="Draw with replacement, which overstates the gain."),
    whole("--seed", 0, "0 by default.", default=0),
    shared.JOBS,
)
@section("Output", shared.JSON, shared.TABLE, shared.FORCE)
@reading("DATA")
def compare(**arguments: Any) -> None:
    """Compare designs, and find their power, on earlier data or a few numbers.

    DATA has covariates and a later outcome for units like those of the planned study. Studies are
    drawn from it at random, and every design assigns and analyses each of them.

    \b
    Examples:
      mpdesign compare last_year.csv --outcome score --on pretest,age
      mpdesign compare last_year.csv --outcome score --on pretest,age \\
          --design regression,balanced --units 400 --effect 2,3 --power 0.8
      mpdesign compare --sd 15 --r-squared 0.5 --effect 3 --power 0.8 -o plan.docx
    """
    run("compare", arguments)


@command(cls=Command)
@argument("baseline", type=INPUT)
@section(
    "Units and strata",
    _ID,
    columns("--on", "The covariates to match on, with commas between them."),
    choice(
        "--design",
        "mahalanobis baseline euclidean stratified bayesian penalized index",
        "mahalanobis (the default), baseline (sort on one column), euclidean (numbers as they "
        "are, such as map coordinates) or stratified (large strata, or none). With a pilot: "
        "bayesian (the default), penalized or index.",
    ),
    listed(
        "--weights", _option_values.weights, "WEIGHTS", help="For mahalanobis, as in pretest=4."
    ),
    shared.GROUPS,
    shared.CLUSTERS,
    shared.BLOCK_SIZE,
)
@section(
    "A pilot, or earlier data",
    option("--pilot", type=INPUT, help="A table with the same covariates, and outcomes."),
    columns("--pilot-outcome", "Its outcome, or several."),
    option("--pilot-treatment", metavar="COLUMN", help="Its treatment, if it had one."),
    choice(
        "--regressor",
        "linear forest boosting",
        "Pair on the index that linear, forest or boosting learns.",
    ),
)
@section(
    "The draw",
    choice(
        "--draw",
        "balanced independent",
        "balanced (recommended) also balances --on across the strata, for the shortest interval. "
        "independent (the default) draws each stratum on its own.",
        default="independent",
    ),
    shared.TREATED_FRACTION,
    shared.ARMS,
    option(
        "--rerandomize",
        type=float,
        metavar="SHARE",
        help="Draw among the best balanced share of assignments, such as 0.001.",
    ),
    whole("--seed", 0, "By default, one is drawn and recorded."),
    shared.JOBS,
)
@section(
    "Output",
    _ASSIGNMENT,
    _LABEL_ARMS,
    columns("--keep", "Columns to copy into the output as text, such as names and phones."),
    columns("--balance", "Further columns to show in the balance table, not to balance."),
    shared.REPORT,
    shared.FORCE,
)
@reading("BASELINE", "pilot")
def assign(**arguments: Any) -> None:
    """Form strata, draw treatment and keep a record of it.

    Use --draw balanced unless you have a reason not to: analyze then gives the shortest interval,
    with no further option.

    BASELINE has one row for each unit. The record is written beside the output, with .json added
    to its name. Keep the three files.

    \b
    Examples:
      mpdesign assign baseline.csv --id student --on pretest,age \\
          --draw balanced --seed 2026 -o assignment.csv
      mpdesign assign census.dta --id hhid --on income --groups district \\
          --clusters village --arms control,cash,training --draw balanced \\
          -o assignment.dta
      mpdesign assign baseline.xlsx --id student --on pretest,age \\
          --pilot pilot.csv --pilot-outcome score --pilot-treatment treated \\
          -o assignment.xlsx
    """
    run("assign", arguments)


@command(cls=Command)
@argument("arrivals", type=INPUT)
@section(
    "Units",
    _ID,
    columns("--on", "The covariates to balance. Name numeric codes, as of sites, in --text too."),
    columns("--groups", "Keep the counts even within each combination of these columns."),
    shared.CLUSTERS,
)
@section(
    "The draw",
    listed("--treated-fraction", _option_values.shares, "SHARE", help="1/3, say; 1/2 by default."),
    shared.ARMS,
    whole(
        "--seed", 0, "For rehearsals: whoever knows it can foretell arms. By default, a new one."
    ),
)
@section("Output", _ASSIGNMENT, _LABEL_ARMS)
@reading("ARRIVALS")
def enrol(**arguments: Any) -> None:
    """Assign units one by one as they arrive, and add them to the record.

    ARRIVALS has one row for each unit, in the order of arrival; the earlier ones may be left out.
    Run the same command after each arrival. Only new ids get an arm, which is shown once it is
    safely in the record. That is beside the output, with .json added to its name.

    \b
    Examples:
      mpdesign enrol patients.csv --id patient --on age,site,severity -o arms.csv
      mpdesign enrol patients.xlsx --id patient --on age --groups hospital \\
          --arms control=1,drug=2 -o arms.xlsx
    """
    run("enrol", arguments)
