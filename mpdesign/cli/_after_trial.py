"""The options and help of the commands that audit and analyse a trial."""

# click needs a real backspace character to keep an example's lines apart.
# ruff: noqa: D301

from typing import Any

from click import argument, command, option

from . import _options as shared
from ._command import Command, run, section
from ._option_values import columns, combinations, listed, split
from ._options import INPUT, choice, files, reading, whole
from ._table_options import TABLE_OPTIONS


@command(cls=Command)
@argument("assignment", type=INPUT)
@argument("baseline", type=INPUT)
@section(
    "Options",
    option("--pilot", type=INPUT, help="The pilot, if the design learned from one."),
    option("--id", metavar="COLUMN", help="The baseline's ids, if they were renamed."),
    shared.RECORD,
    shared.JSON,
)
@reading("BASELINE", "pilot", "assignment", meaning=False)
def verify(**arguments: Any) -> None:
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
    """
    run("verify", arguments)


@command(cls=Command)
@argument("endline", type=INPUT)
@section(
    "What to estimate",
    columns("--outcome", "The outcome, or several.", required=True),
    columns("--covariates", "Baseline covariates to adjust for."),
    listed(
        "--baseline-outcomes",
        split,
        "COLUMNS",
        help="Each outcome's earlier value, in their order. Each is adjusted for its own.",
    ),
    option(
        "--measure",
        metavar="NAME:SETTINGS",
        help="What to compare, if not means: quantile:0.1,0.5,0.9, hazard_ratio:event=died, "
        "restricted_mean:horizon=365,event=died or slope:on=age.",
    ),
    option("--take-up", metavar="COLUMN", help="The treatment taken, for the complier effect."),
    shared.CONTROL,
    choice(
        "--scale",
        "difference ratio odds_ratio lift",
        "difference (the default), ratio, odds_ratio or lift.",
    ),
    option(
        "--contrast",
        multiple=True,
        metavar="ARMS",
        help="In place of each arm against the control: all, cash-class, or weights as in "
        "'any: cash=1/2,class=1/2,control=-1'. Repeat it for more.",
    ),
    listed(
        "--combine",
        combinations,
        "WEIGHTS",
        help="A sum of effects, with its standard error: 'fade: y2=1,y1=-1'. Repeat it for more.",
    ),
    columns("--by", "Baseline subgroups: the effect in each, and a test that they differ."),
    option("--sample-weight", metavar="COLUMN", help="Sampling weights."),
    columns("--denominator", "For a ratio of totals, such as revenue per visit."),
    option("--bounds", is_flag=True, help="Add Lee's bounds, for attrition that differs by arm."),
    option("--index", is_flag=True, help="Analyse one standardised index of the outcomes."),
    columns("--flip", "Outcomes of the index in which less is better."),
    choice(
        "--index-weights", "equal inverse_covariance", "equal (the default) or inverse_covariance."
    ),
    choice("--index-standardize", "control all", "Whose SD: control (the default) or all."),
)
@section(
    "A trial that mpdesign assigned",
    files("--assignment", "The assignment, whose record holds the design. One for each wave."),
    option("--id", metavar="COLUMN", help="The ids, if they are not named as in the assignment."),
    option("--baseline", type=INPUT, help="Take covariates, subgroups and weights from this file."),
    option(
        "--members",
        is_flag=True,
        help="The rows are members of what was assigned, as a village has households.",
    ),
    option("--member-id", metavar="COLUMN", help="The members' ids, in a baseline of members."),
    files("--record", "Each record, if they are not beside the assignments."),
)
@section(
    "Any other trial",
    option("--treatment", metavar="COLUMN", help="Each unit's arm."),
    columns("--strata", "The pairs or blocks in which treatment was drawn."),
    columns("--groups", "The groups within which they were formed."),
    option("--clusters", metavar="COLUMN", help="The clusters that were assigned whole."),
    columns("--matched-on", "What the strata were formed on, if their labels are in no order."),
    choice(
        "--incomplete-strata",
        "error lost drop",
        "If a stratum lacks an arm: error (the default), lost (its rows were deleted, and count "
        "as attrition) or drop.",
    ),
)
@section(
    "Method",
    shared.VARIANCE,
    choice("--estimand", "population sample", "population (the default) or sample."),
    choice(
        "--adjustment",
        "linear interacted logistic learned forest boosting",
        "For covariates: linear (the default), interacted, logistic (for an outcome of 0 or 1), "
        "learned, forest or boosting.",
    ),
    choice("--cluster-weights", "size equal", "size (the default) or equal."),
    shared.ALPHA,
    option("--null", type=float, metavar="EFFECT", help="The effect to test; none by default."),
    choice("--alternative", "two-sided greater less", "two-sided (the default), greater or less."),
    option("--normal", is_flag=True, help="Use the normal distribution, not Student's t."),
    option("--randomization-test", is_flag=True, help="Add a randomization test."),
    whole("--draws", 1, "Its number of draws; 9999 by default."),
    whole("--seed", 0, "Its seed; 0 by default."),
    shared.JOBS,
)
@TABLE_OPTIONS
@section("Output", shared.JSON, shared.TABLE, shared.REPORT, shared.FORCE)
@reading("ENDLINE", "baseline", "assignment")
def analyze(**arguments: Any) -> None:
    """Estimate the effect and its standard error.

    An assigned id that ENDLINE lacks counts as attrition.

    \b
    Examples:
      mpdesign analyze endline.dta --assignment assignment.csv --id student \\
          --outcome score -o results.docx
      mpdesign analyze endline.csv --assignment assignment.csv --outcome score \\
          --baseline baseline.csv --by sex --report results.html
      mpdesign analyze trial.csv --treatment treated --strata pair --outcome score
    """
    run("analyze", arguments)
