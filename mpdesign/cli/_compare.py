"""``mpdesign compare``."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from click import UsageError, echo
from sklearn.utils import get_tags

import mpdesign as mp

from .._tables._grid import Grid, Line
from .._tables._numbers import figure
from .._utils._messages import count, give_notices, notify
from ..records._recipes import DESIGNS
from ..reporting import FormattedTable
from ._arguments import Arguments, distinct, flag, print_json
from ._option_values import WITH_PILOT

UNITS = 200
_SUMMARY = ("sd", "r_squared", "rate", "icc", "cluster_size", "take_up", "attrition")
# With fewer units than this to spare beside a pilot, its designs are not compared unless asked for.
_FEWEST_BESIDE_PILOT = 20
_POWER_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "minimum_detectable_effect": ("Detectable effect", figure),
    "power": ("Power at {}", "{:.0%}".format),
    "sample_size": ("Needed for {}", "{:,}".format),
}


def run(args: Arguments) -> None:
    """Simulate each design, and its power if that was asked for."""
    _check(args)
    has_plans = bool(args.effect or args.power)
    args.check_outputs(args.beside_output("power") if has_plans else None, inputs=[args.data])
    population = _population(args)
    entries = _entries(args, population)
    has_pilot = any(get_tags(entry[0]).target_tags.required for entry in entries.values())
    supply = population.n_units - args.pilot_size * has_pilot
    usual = UNITS if args.replace or supply < 4 else min(UNITS, supply)
    n_units = args.units or usual
    # Power can be extrapolated beyond the data; the comparison cannot.
    is_beyond = n_units > supply and not args.replace and has_plans
    settings = {"pilot_size": args.pilot_size, "replace": args.replace}
    settings |= {"n_repeats": args.repeats, "n_jobs": args.jobs, "random_state": args.seed}
    table = mp.compare_designs(entries, population, usual if is_beyond else n_units, **settings)
    plans = {name: _plan(args, entries[name], population, n_units, settings) for name in entries}
    give_notices()
    ranked = table.sort_values("se_ratio")
    power_table, powers = None, None
    if has_plans:
        in_order = {name: plans[name] for name in ranked.index}
        power_table, powers = _powers(args, in_order, n_units, table.attrs["unit"])
    args.write(None, mp.format_table(ranked), power=power_table)
    if args.json:
        sizes = {"n_units": table.attrs["n_units"], "n_repeats": args.repeats}
        rows = table.reset_index().to_dict("records")
        print_json([row | sizes | plans[row["design"]] for row in rows])
    else:
        _print(args, ranked, powers)


def _check(args: Arguments) -> None:
    of_a_file = ("outcome", "on", "groups", "clusters", "treatment")
    stated = list(args.given(*_SUMMARY))
    if args.data and stated:
        raise UsageError(f"{flag(stated[0])} takes the place of DATA. Give one of them.")
    if not args.data and (not stated or any(getattr(args, name) for name in of_a_file)):
        raise UsageError(
            "Give a file with its --outcome and --on, or else, with no file and none of its "
            "columns, the outcome's --sd or --rate."
        )
    if args.data and not (args.outcome and args.on):
        raise UsageError("Name the file's --outcome, and its covariates with --on.")
    args.refuse("model", "control", without="treatment")
    if args.outcome in args.on:
        raise UsageError(f"{args.outcome!r} is the outcome, so it cannot also be in --on.")


def _population(args: Arguments) -> Any:
    if not args.data:
        return mp.Population.from_summary(**args.given(*_SUMMARY))
    labels = distinct(args.groups, args.clusters, args.treatment)
    columns = distinct(args.outcome, args.on, labels)
    table = args.read(args.data, columns, labels=labels, amounts=[args.outcome]).table
    X, keywords = args.covariates_and_labels(table)
    if not args.treatment:
        return mp.Population.from_untreated(X, table[args.outcome], **keywords)
    model: Any = int(args.model or 1)
    baseline = args.on[0] if model == 3 else None
    y, D = table[args.outcome], table[args.treatment]
    return mp.Population.from_trial(X, y, D, model, baseline, control=args.control, **keywords)


def _entries(args: Arguments, population: Any) -> dict[Any, tuple[Any, Any, Any]]:
    """Name each design, with its estimator and the covariates that this adjusts for."""
    on = args.on or list(population.X)
    shares = {"treated_fraction": args.treated_fraction, "arms": args.arms}
    blocks = shares | {"block_size": args.block_size}
    designs = {
        **{name: design(**blocks) for name, design in DESIGNS.items()},
        "none": mp.StratifiedDesign(**shares),
        "regression": mp.StratifiedDesign(**shares),
        "stratified": mp.StratifiedDesign(on, **shares),
        "baseline": mp.BaselineDesign(on[0], **blocks),
        "balanced": mp.MahalanobisDesign(**blocks, draw="balanced"),
        "rerandomized": mp.MahalanobisDesign(**blocks, rerandomize=args.rerandomize),
    }
    names = args.design or _usual_designs(args, population)
    if args.rerandomize:
        names = distinct(names, "rerandomized")
    estimator = mp.ATEEstimator(args.variance or "auto", alpha=args.alpha)
    adjusted = {"regression": on, "rerandomized": on}
    return {name: (designs[name], estimator, adjusted.get(name)) for name in names}


def _usual_designs(args: Arguments, population: Any) -> list[str]:
    if args.effect or args.power or not args.data:
        return ["none", "regression", "mahalanobis", "balanced"]
    can_sort = not pd.api.types.is_string_dtype(population.X[args.on[0]].dtype)
    names = ["none", "regression", *(["baseline"] if can_sort else []), "mahalanobis"]
    needed = args.pilot_size + (args.units or _FEWEST_BESIDE_PILOT)
    if not args.replace and population.n_units < needed:
        notify(
            f"There are too few {population._sample.noun}s for a pilot of {args.pilot_size:,} "
            "beside the study, so the designs that need one are left out. Lower --units or "
            "--pilot-size.",
            kind="designs_left_out",
        )
        return [*names, "balanced"]
    return [*names, *WITH_PILOT, "balanced"]


def _plan(
    args: Arguments, entry: tuple, population: Any, n_units: int, settings: dict[str, Any]
) -> dict[str, Any]:
    """Answer for one design what --effect and --power ask."""
    plan: dict[str, Any] = {}
    if args.effect:
        powers: Any = mp.power(entry, population, n_units, args.effect, **settings)
        plan["effects"] = [{"effect": e, "n_units": n_units, "power": p} for e, p in powers.items()]
    if args.power:
        detected = mp.minimum_detectable_effect(entry, population, n_units, args.power, **settings)
        plan["minimum_detectable_effect"] = detected
        for each in plan.get("effects", []):
            needed = mp.sample_size(entry, population, each["effect"], args.power, **settings)
            each["sample_size"] = needed
    return plan


def _figures(plan: dict[str, Any]) -> dict[str, Any]:
    """Lay a plan out with a column for each figure."""
    row = {name: value for name, value in plan.items() if name != "effects"}
    for each in plan.get("effects", []):
        figures = [name for name in ("power", "sample_size") if name in each]
        row |= {f"{name}_at_{each['effect']:.12g}": each[name] for name in figures}
    return row


def _powers(args: Arguments, plans: dict, n_units: int, unit: str) -> tuple[FormattedTable, Grid]:
    """Lay out what --effect and --power found: for a file, and for the screen."""
    figures = pd.DataFrame(map(_figures, plans.values()), pd.Index(plans, name="design"))
    headings, cells = [], []
    for name, column in figures.items():
        kind, _, effect = str(name).partition("_at_")
        heading, form = _POWER_COLUMNS[kind]
        headings.append((heading.format(effect),))
        cells.append(column.map(form))
    lines = list(map(Line, plans, zip(*cells, strict=True)))
    notes = ["Raise the number of repeats before you settle a sample size."]
    if args.power:
        notes.insert(0, f"Detectable effects and {unit}s needed are for {args.power:.0%} power.")
    studies = f"simulated studies of {count(n_units, unit)}"
    for_file = Grid(headings, lines, [f"From {studies}.", *notes], "Design")
    for_screen = Grid(headings, lines, notes, "Design", f"Power, from {studies}", "right")
    return FormattedTable(for_file, figures.reset_index()), for_screen


def _print(args: Arguments, comparison: Any, powers: Grid | None) -> None:
    echo(comparison._listing().as_text())
    if {"regression", "balanced"} <= set(comparison.index):
        echo(
            "regression is complete randomization, adjusted for the covariates.\n"
            "balanced is mahalanobis with --draw balanced."
        )
    if "baseline" in comparison.index and args.on:
        echo(f"baseline sorts on {args.on[0]}, the first column of --on.")
    if powers is not None:
        echo(f"\n{powers.as_text()}")
