"""The commands, with their help and their options."""

from functools import partial
from pathlib import Path

import click

from .._version import __version__
from . import _option_values as read
from ._command import Command, Heading, choice, columns, listed, option, reading, switch, whole

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
number = partial(option, type=float)
share = partial(option, type=click.FloatRange(0, 1, min_open=True, max_open=True))
output = partial(option, type=click.Path(path_type=Path))
file = partial(option, type=INPUT)
files = partial(file, multiple=True)

_ID = option("--id COLUMN", "The column that names each unit.", required=True)
_GROUPS = columns("--groups", "Match only within each combination of these columns.")
_CLUSTERS = option("--clusters COLUMN", "Clusters, which are assigned whole.")
_TREATED_FRACTION = listed(
    "--treated-fraction SHARE",
    "0.33, 31/52, or one for each group: north=1/2,south=1/3. The default is 1/2.",
    read.shares,
)
_ARMS = listed("--arms ARMS", "The control first: control=2,cash,training.", read.arms)
_VARIANCE = choice(
    "--variance auto|adjusted|difference|paired|two_sample",
    "auto (the default: the one that suits the design), adjusted, difference, paired or "
    "two_sample.",
)
_BLOCK_SIZE = whole("--block-size", 2, "Units in a stratum; by default as few as will do.")
_CONTROL = option("--control ARM", "The control arm, unless it is 0 or control.")
_ALPHA = share("--alpha SHARE", "One less the confidence level; 0.05 by default.", default=0.05)
_JOBS = whole("--jobs", 1, "Processors to use. It never changes the result.")
_JSON = switch("--json", "Print the results as JSON.")
_TABLE = output(
    "-o --output FILE", "Also write the table, as .tex, .html, .docx, .xlsx or .csv.", read.table
)
_ASSIGNMENT = output("-o --output FILE", "A .csv, .tsv, .xlsx or .dta file.", required=True)
_LABEL_ARMS = switch(
    "--label-arms", "In a .dta file, write named arms as labelled integers, with the control as 0."
)
_REPORT = output("--report FILE", "Also write an HTML report.")
_FORCE = switch("--force", "Replace existing outputs, but never an input.")

demo = Command(
    "demo",
    "Run a whole trial on 442 real patients.",
    Heading("Options"),
    whole("--seed", 0, "Another seed gives another trial.", default=2026),
)

compare = Command(
    "compare",
    """Compare designs, and find their power, on earlier data or a few numbers.

    DATA has covariates and a later outcome for units like those of the planned study. Studies are
    drawn from it at random, and every design assigns and analyses each of them.

    \b
    Examples:
      mpdesign compare last_year.csv --outcome score --on pretest,age
      mpdesign compare last_year.csv --outcome score --on pretest,age \\
          --design regression,balanced --units 400 --effect 2,3 --power 0.8
      mpdesign compare --sd 15 --r-squared 0.5 --effect 3 --power 0.8 -o plan.docx
    """,
    click.Argument(["data"], type=INPUT, required=False),
    Heading("The data"),
    option("--outcome COLUMN", "The outcome."),
    columns("--on", "Covariates known before it, with the best predictor first."),
    _GROUPS,
    _CLUSTERS,
    option("--treatment COLUMN", "The treatment, if the data are a past trial's."),
    choice(
        "--model 1|2|3",
        "The outcome that a unit did not show: 1, its own (the default); 2, its "
        "neighbour's by --on; 3, by the first column of --on.",
    ),
    _CONTROL,
    Heading("Or, without data"),
    number("--sd NUMBER", "The outcome's standard deviation."),
    share("--rate SHARE", "Or its rate, if it is 0 or 1."),
    number("--r-squared SHARE", "The share that a baseline explains."),
    number("--icc SHARE", "The intraclass correlation of clusters."),
    whole("--cluster-size", 1, "The people in each cluster."),
    number(
        "--take-up SHARE",
        "The share of the treated who take it up. --effect is the effect on them.",
    ),
    number("--attrition SHARE", "The share whose outcome will be missing."),
    Heading("The designs"),
    listed(
        "--design NAMES",
        f"Any of {', '.join(read.COMPARED)}. By default all but stratified; with "
        "--effect or --power, which take longer, none, regression, mahalanobis and balanced.",
        read.designs,
    ),
    number("--rerandomize SHARE", "Add mahalanobis, rerandomized at this share."),
    _TREATED_FRACTION,
    _ARMS,
    _BLOCK_SIZE,
    _VARIANCE,
    whole("--units", 2, "The study's size, in clusters if there are any; 200 by default."),
    whole("--pilot-size", 4, "The pilot's size; 40 by default.", default=40),
    Heading("Power"),
    listed("--effect EFFECTS", "Give the power at these effects.", read.numbers),
    share(
        "--power SHARE",
        "Give the effect that is detected with this power, such as 0.8, and the sample size for "
        "each --effect.",
    ),
    _ALPHA,
    Heading("The simulation"),
    whole("--repeats", 2, "Simulated studies; 500 by default.", default=500),
    switch("--replace", "Draw with replacement, which overstates the gain."),
    whole("--seed", 0, "0 by default.", default=0),
    _JOBS,
    Heading("Output"),
    _JSON,
    _TABLE,
    _FORCE,
    *reading("DATA"),
)

assign = Command(
    "assign",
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
    """,
    click.Argument(["baseline"], type=INPUT),
    Heading("Units and strata"),
    _ID,
    columns("--on", "The covariates to match on, with commas between them."),
    choice(
        "--design mahalanobis|baseline|euclidean|stratified|bayesian|penalized|index",
        "mahalanobis (the default), baseline (sort on one column), euclidean (numbers as they "
        "are, such as map coordinates) or stratified (large strata, or none). With a pilot: "
        "bayesian (the default), penalized or index.",
    ),
    listed("--weights WEIGHTS", "For mahalanobis, as in pretest=4.", read.weights),
    _GROUPS,
    _CLUSTERS,
    _BLOCK_SIZE,
    Heading("A pilot, or earlier data"),
    file("--pilot FILE", "A table with the same covariates, and outcomes."),
    columns("--pilot-outcome", "Its outcome, or several."),
    option("--pilot-treatment COLUMN", "Its treatment, if it had one."),
    choice(
        "--regressor linear|forest|boosting",
        "Pair on the index that linear, forest or boosting learns.",
    ),
    Heading("The draw"),
    choice(
        "--draw balanced|independent",
        "balanced (recommended) also balances --on across the strata, for the shortest interval. "
        "independent (the default) draws each stratum on its own.",
        default="independent",
    ),
    _TREATED_FRACTION,
    _ARMS,
    number(
        "--rerandomize SHARE", "Draw among the best balanced share of assignments, such as 0.001."
    ),
    whole("--seed", 0, "By default, one is drawn and recorded."),
    _JOBS,
    Heading("Output"),
    _ASSIGNMENT,
    _LABEL_ARMS,
    columns("--keep", "Columns to copy into the output as text, such as names and phones."),
    columns("--balance", "Further columns to show in the balance table, not to balance."),
    _REPORT,
    _FORCE,
    *reading("BASELINE", "pilot"),
)

enrol = Command(
    "enrol",
    """Assign units one by one as they arrive, and add them to the record.

    ARRIVALS has one row for each unit, in the order of arrival; the earlier ones may be left out.
    Run the same command after each arrival. Only new ids get an arm, which is shown once it is
    safely in the record. That is beside the output, with .json added to its name.

    \b
    Examples:
      mpdesign enrol patients.csv --id patient --on age,site,severity -o arms.csv
      mpdesign enrol patients.xlsx --id patient --on age --groups hospital \\
          --arms control=1,drug=2 -o arms.xlsx
    """,
    click.Argument(["arrivals"], type=INPUT),
    Heading("Units"),
    _ID,
    columns("--on", "The covariates to balance. Name numeric codes, as of sites, in --text too."),
    columns("--groups", "Keep the counts even within each combination of these columns."),
    _CLUSTERS,
    Heading("The draw"),
    listed("--treated-fraction SHARE", "1/3, say; 1/2 by default.", read.shares),
    _ARMS,
    whole(
        "--seed", 0, "For rehearsals: whoever knows it can foretell arms. By default, a new one."
    ),
    Heading("Output"),
    _ASSIGNMENT,
    _LABEL_ARMS,
    *reading("ARRIVALS"),
)

verify = Command(
    "verify",
    """Check an assignment against its record and its inputs.

    It draws treatment again from the recorded strata and seed, compares the files with their
    checksums, and checks that the strata are as close as the design can make them. The files may
    have been sorted, or saved again in another format. For a balanced draw it also checks that
    the recorded scores are the baseline's.

    \b
    Example:
      mpdesign verify assignment.csv baseline.csv

    \b
    Exit codes:
      0  no fault was found
      3  the baseline or the pilot has changed
      4  the assignment or its record was edited
      5  the strata are not as close as the design can make them
    """,
    click.Argument(["assignment"], type=INPUT),
    click.Argument(["baseline"], type=INPUT),
    Heading("Options"),
    file("--pilot FILE", "The pilot, if the design learned from one."),
    option("--id COLUMN", "The baseline's ids, if they were renamed."),
    file("--record FILE", "The record, if it is not beside the assignment."),
    _JSON,
    *reading("BASELINE", "pilot", "assignment", meaning=False),
)

analyze = Command(
    "analyze",
    """Estimate the effect and its standard error.

    An assigned id that ENDLINE lacks counts as attrition.

    \b
    Examples:
      mpdesign analyze endline.dta --assignment assignment.csv --id student \\
          --outcome score -o results.docx
      mpdesign analyze endline.csv --assignment assignment.csv --outcome score \\
          --baseline baseline.csv --by sex --report results.html
      mpdesign analyze trial.csv --treatment treated --strata pair --outcome score
    """,
    click.Argument(["endline"], type=INPUT),
    Heading("What to estimate"),
    columns("--outcome", "The outcome, or several.", required=True),
    columns("--covariates", "Baseline covariates to adjust for."),
    listed(
        "--baseline-outcomes COLUMNS",
        "Each outcome's earlier value, in their order. Each is adjusted for its own.",
        read.split,
    ),
    option(
        "--measure NAME:SETTINGS",
        "What to compare, if not means: quantile:0.1,0.5,0.9, hazard_ratio:event=died, "
        "restricted_mean:horizon=365,event=died or slope:on=age.",
    ),
    option("--take-up COLUMN", "The treatment taken, for the complier effect."),
    _CONTROL,
    choice("--scale difference|ratio|odds_ratio|lift"),
    listed(
        "--contrast ARMS",
        "In place of each arm against the control: all, cash-class, or weights as in "
        "'any: cash=1/2,class=1/2,control=-1'. Repeat it for more.",
    ),
    listed(
        "--combine WEIGHTS",
        "A sum of effects, with its standard error: 'fade: y2=1,y1=-1'. Repeat it for more.",
        read.combinations,
    ),
    columns("--by", "Baseline subgroups: the effect in each, and a test that they differ."),
    option("--sample-weight COLUMN", "Sampling weights."),
    columns("--denominator", "For a ratio of totals, such as revenue per visit."),
    switch("--bounds", "Add Lee's bounds, for attrition that differs by arm."),
    switch("--index", "Analyse one standardised index of the outcomes."),
    columns("--flip", "Outcomes of the index in which less is better."),
    choice("--index-weights equal|inverse_covariance"),
    choice("--index-standardize control|all", "Whose SD: control (the default) or all."),
    Heading("A trial that mpdesign assigned"),
    files("--assignment FILE", "The assignment, whose record holds the design. One for each wave."),
    option("--id COLUMN", "The ids, if they are not named as in the assignment."),
    file("--baseline FILE", "Take covariates, subgroups and weights from this file."),
    switch("--members", "The rows are members of what was assigned, as a village has households."),
    option("--member-id COLUMN", "The members' ids, in a baseline of members."),
    files("--record FILE", "Each record, if they are not beside the assignments."),
    Heading("Any other trial"),
    option("--treatment COLUMN", "Each unit's arm."),
    columns("--strata", "The pairs or blocks in which treatment was drawn."),
    columns("--groups", "The groups within which they were formed."),
    option("--clusters COLUMN", "The clusters that were assigned whole."),
    columns("--matched-on", "What the strata were formed on, if their labels are in no order."),
    choice(
        "--incomplete-strata error|lost|drop",
        "If a stratum lacks an arm: error (the default), lost (its rows were deleted, and count "
        "as attrition) or drop.",
    ),
    Heading("Method"),
    _VARIANCE,
    choice("--estimand population|sample"),
    choice(
        "--adjustment linear|interacted|logistic|learned|forest|boosting",
        "For covariates: linear (the default), interacted, logistic (for an outcome of 0 or 1), "
        "learned, forest or boosting.",
    ),
    choice("--cluster-weights size|equal"),
    _ALPHA,
    number("--null EFFECT", "The effect to test; none by default."),
    choice("--alternative two-sided|greater|less"),
    switch("--normal", "Use the normal distribution, not Student's t."),
    switch("--randomization-test", "Add a randomization test."),
    whole("--draws", 1, "Its number of draws; 9999 by default."),
    whole("--seed", 0, "Its seed; 0 by default."),
    _JOBS,
    Heading("The table of results, which -o writes"),
    choice("--layout columns|rows", "columns (the default), or rows as in medical journals."),
    listed("--beneath NAMES", f"With each estimate: {', '.join(read.BENEATH)}.", read.beneath),
    switch("--stars", "Mark p-values under 0.1, 0.05 and 0.01."),
    whole("--digits", 0, "Decimal places."),
    listed("--row NAME=CELLS", "A line at the foot: 'Strata effects=Yes'. Repeat it.", read.lists),
    listed("--panel NAME=OUTCOMES", "A panel: Midline=maths1,reading1. Repeat it.", read.lists),
    listed("--label NAME=WORDS", "Words for a name. Repeat it.", read.named),
    option("--title TEXT", "The caption."),
    Heading("Output"),
    _JSON,
    _TABLE,
    _REPORT,
    _FORCE,
    *reading("ENDLINE", "baseline", "assignment"),
)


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
    """  # noqa: D301 (click needs a real backspace character to keep the examples' lines apart)
