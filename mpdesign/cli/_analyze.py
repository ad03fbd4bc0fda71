"""``mpdesign analyze``."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import click
import pandas as pd

import mpdesign as mp

from .._utils._messages import Message, gather_notices, give_notices, notify, suggest
from .._validation._labels import label_text
from ..assignment import join_waves
from ..measures._by_name import measure_named
from ..measures._complier import INTENTION_TO_TREAT, ComplierEffect
from ..measures._measure import Mean, Measure
from ..measures._ratio_of_means import RatioOfMeans
from ..records._recipes import regressors
from ..records._record import Record, find_record
from ..records._saving import load
from . import _option_values
from ._output import beside, check_outputs, print_json, write_results
from ._own_words import in_own_words, notices, with_flags
from ._reading import distinct, flag, layout, refuse_without
from ._table_options import further_table, results_table, results_text
from ._trial_data import TrialData, read_on_its_own, read_with_record

_NEEDS = {
    "record": "assignment",
    "members": "assignment",
    "baseline": "assignment",
    "member_id": "baseline",
    "draws": "randomization_test",
    "seed": "randomization_test",
    "jobs": "randomization_test",
    "index_weights": "index",
    "index_standardize": "index",
    "flip": "index",
}
_OWN_DESIGN = ("treatment", "strata", "groups", "matched_on")
# Beside these options, each result would be of another quantity than the estimate.
_EXCLUDES = {
    "randomization_test": ("by", "contrast"),
    "bounds": ("by", "contrast", "sample_weight"),
    "index": ("denominator", "baseline_outcomes"),
}


def run(args: SimpleNamespace) -> None:
    """Estimate, test and bound if asked, write, and only then print."""
    _read_measure(args)
    _check(args)
    record_files = args.record or [find_record(path) for path in args.assignment]
    inputs = [args.endline, args.baseline, *args.assignment, *record_files]
    bounds_file = beside(args.output, "bounds") if args.bounds else None
    combined_file = beside(args.output, "combined") if args.combine else None
    check_outputs(args, [args.output, bounds_file, combined_file], inputs)
    with in_own_words("assignment"):
        files = zip(args.assignment, record_files, strict=True)
        records = [load(path, record, layout(args, "assignment")) for path, record in files]
    assignment = join_waves(record.assignment for record in records) if records else None
    if not (args.baseline_outcomes or (assignment and assignment.rule.brings_analysis)):
        refuse_without(args, {"adjustment": "covariates"})
    data = read_with_record(args, records[0], assignment) if assignment else read_on_its_own(args)
    give_notices()  # those of the files, before the wait for a test

    with gather_notices(done=_asked(args)):
        Y = _index(args, data) if args.index else data.Y
        with_own = _beside_own(args, Y, data)
        fit = _estimator(args, data).fit(with_own, **data.design, **data.columns)
        combined = mp.combine_effects(fit, args.combine) if args.combine else None
        test = _test(args, Y, data) if args.randomization_test else None
        bounds = _bounds(args, Y, data) if args.bounds else None
        fits = {"Effects": fit, "Sums": combined} if combined else fit
        pages = {args.report: _report(args, data, records, fits, test)} if args.report else {}
    give_notices()
    table = args.output and results_table(args, fit, test)
    sums = further_table(args, combined, "stars", "beneath", "layout")
    tables = {args.output: table, bounds_file: further_table(args, bounds), combined_file: sums}
    write_results(tables, args.force, pages)
    if args.json:
        more = combined.summary().to_dict("records") if combined else []
        print_json(_objects(fit, test, bounds, args.alpha) + more)
    else:
        parts = [results_text(args, fit, test), combined and combined.to_text(), test]
        parts.append(further_table(args, bounds))
        click.echo("\n\n".join(str(part) for part in parts if part is not None))


def _read_measure(args: SimpleNamespace) -> None:
    """Make the measure, and list its own columns as from before or after treatment."""
    args.own_before, args.own_after = [], []
    if args.measure is None:
        return
    name, _, settings = args.measure.partition(":")
    try:
        items = _option_values.split((settings,) if settings else ())
        args.measure = measure = measure_named(name, items, _option_values.number)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--measure") from None
    own = distinct(measure.get_params().get(measure._column_parameter or ""))
    (args.own_before if measure._reads_baseline else args.own_after).extend(own)


def _beside_own(args: SimpleNamespace, Y: pd.DataFrame, data: TrialData) -> pd.DataFrame:
    """Add the measure's columns to the outcomes. An outcome's earlier value gets another name."""
    Y = Y.copy()
    for name, column in data.own.items():
        if name in args.own_before and name in Y:
            name = f"{name} at baseline"
            args.measure.set_params(**{args.measure._column_parameter: name})
        Y[name] = column.array
    return Y


def _asked(args: SimpleNamespace) -> list[str]:
    """List the further analyses that were asked for, which no notice need advise."""
    return [name for name in ("bounds", "randomization_test") if getattr(args, name)]


def _given(args: SimpleNamespace, *names: str) -> dict[str, Any]:
    """Pass on only what was given, so that the defaults are the library's."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _check(args: SimpleNamespace) -> None:
    refuse_without(args, _NEEDS)
    layout(args, "baseline")
    layout(args, "assignment")
    if not args.assignment and not args.treatment:
        raise click.UsageError(
            "Give the assignment with --assignment, or name the file's own columns with "
            "--treatment and --strata."
        )
    if args.assignment and (twice := [name for name in _OWN_DESIGN if getattr(args, name)]):
        raise click.UsageError(
            f"The assignment's record holds the design. Leave {flag(twice[0])} out."
        )
    if args.record and len(args.record) != len(args.assignment):
        raise click.UsageError("Give --record once for each --assignment, in the same order.")
    if args.member_id and not (args.members or args.clusters):
        raise click.UsageError("--member-id needs --members.")
    if args.assignment and args.clusters and args.id not in (None, args.clusters):
        raise click.UsageError("With --clusters the rows are matched by cluster. Leave --id out.")
    earlier = distinct(args.covariates, args.baseline_outcomes, args.by, args.own_before)
    if args.baseline and not (earlier or args.sample_weight or args.denominator or args.report):
        raise click.UsageError(
            "--baseline needs --covariates, --baseline-outcomes, --by, --sample-weight, "
            "--denominator or --report."
        )
    results = distinct(args.outcome, args.take_up, args.treatment)
    if not args.baseline and (both := [name for name in earlier if name in results]):
        raise click.UsageError(
            f"{both[0]!r} is a result of the trial, so it is no covariate or subgroup. To use its "
            "earlier value, name that file with --baseline."
        )
    for name, others in _EXCLUDES.items():
        if getattr(args, name) and (other := next((n for n in others if getattr(args, n)), None)):
            raise click.UsageError(
                f"{flag(name)} has no valid method with {flag(other)}. Run the command once with "
                "each of them."
            )
    try:
        for use in _asked(args):
            _measure(args)._require(use)
    except ValueError as error:
        raise click.UsageError(with_flags(Message.of(error))) from None
    if args.randomization_test and _is_relative(args) and args.null is not None:
        raise click.UsageError(
            f"The randomization test is of a difference, so it cannot test the --null of --scale "
            f"{args.scale}. Leave --null or --randomization-test out."
        )


def _measure(args: SimpleNamespace) -> Measure:
    """Return what the fit will estimate, so that it can refuse before any file is read."""
    if args.measure:
        return args.measure
    if args.denominator:
        return RatioOfMeans([args.denominator])
    return ComplierEffect([args.take_up]) if args.take_up else Mean()


def _is_relative(args: SimpleNamespace) -> bool:
    return args.scale not in (None, "difference")


def _index(args: SimpleNamespace, data: TrialData) -> pd.DataFrame:
    if unknown := [name for name in args.flip if name not in args.outcome]:
        raise click.UsageError(
            f"--flip names {unknown[0]!r}, which is not in --outcome. "
            f"{suggest(unknown[0], args.outcome)}"
        )
    weights: Any = args.index_weights or "equal"
    index = mp.outcome_index(
        data.Y,
        data.design["D"],
        weights=weights,
        flip=args.flip,
        control=args.control,
        clusters=data.design["clusters"],
        standardize=args.index_standardize or "control",
    )
    return pd.DataFrame(index)


def _estimator(args: SimpleNamespace, data: TrialData) -> mp.ATEEstimator:
    learner, D = regressors().get(args.adjustment), data.design["D"]
    arms = D.arms if args.assignment else D.dropna().unique().tolist()
    return mp.ATEEstimator(
        **_given(args, "variance", "estimand", "cluster_weights", "control", "incomplete_strata"),
        **_given(args, "alpha", "null", "scale", "alternative", "measure"),
        use_t=not args.normal,
        adjustment=(args.adjustment or "linear") if learner is None else learner,
        **({"contrasts": _contrasts(args.contrast, arms)} if args.contrast else {}),
    )


def _contrasts(typed: tuple[str, ...], arms: Iterable[Any]) -> Any:
    """Read ``all``, or any of ``cash-class``, ``cash=1,class=-1`` and ``NAME: cash=1,class=-1``."""
    if typed == ("all",):
        return "all"
    known = {label_text(arm): arm for arm in arms}
    found: dict[str, dict[Any, float]] = {}
    for text in typed:
        label, weights = _named_weights(text, known)
        if weights is None or label in found:
            fault = "is given twice" if weights else "is not one difference between two arms"
            raise click.UsageError(
                f"--contrast {text!r} {fault}. Give all on its own, two arms as in A-B, or weights "
                f"as in 'NAME: A=1/2,B=1/2,C=-1'. The arms are {', '.join(known)}."
            )
        found[label] = {known.get(arm, arm): weight for arm, weight in weights.items()}
    return found


def _named_weights(text: str, arms: dict[str, Any]) -> tuple[str, dict[str, float] | None]:
    """Take what is before a colon for a name, unless the colon is part of an arm's own."""
    weights = _weights(text, arms)
    if weights and set(weights) <= set(arms):
        return " - ".join(weights) if list(weights.values()) == [1, -1] else text, weights
    name, colon, rest = text.partition(":")
    return (name.strip(), _weights(rest, arms)) if colon else (text, weights)


def _weights(text: str, arms: dict[str, Any]) -> dict[str, float] | None:
    """Read one contrast, whose arms may have hyphens in their own names."""
    cuts = [(text[:at].strip(), text[at + 1 :].strip()) for at, c in enumerate(text) if c == "-"]
    pairs = [cut for cut in cuts if cut[0] != cut[1] and set(cut) <= set(arms)]
    if len(pairs) == 1:
        return dict(zip(pairs[0], (1.0, -1.0), strict=True))
    if "=" not in text:
        return None
    return {arm: float(weight) for arm, weight in (_option_values.weights((text,)) or {}).items()}


def _notify_differences(subject: str, differences: dict[str, Any]) -> None:
    for difference in filter(differences.get, differences):
        notify(f"{subject} {difference}.", kind="other_method")


def _test(args: SimpleNamespace, Y: pd.DataFrame, data: TrialData) -> Any:
    differences = {
        "is of the intention to treat": args.take_up,
        "is of the difference in means": _is_relative(args),
        "adjusts for the covariates linearly": args.adjustment not in (None, "linear"),
        "takes the strata in the order of their labels": args.matched_on,
    }
    _notify_differences("The randomization test", differences)
    return mp.randomization_test(
        Y,
        **data.design,
        **data.only("covariates", "baseline_outcomes", "sample_weight"),
        **_given(args, "cluster_weights", "control", "incomplete_strata", "null", "alternative"),
        **({} if args.variance in (None, "auto") else {"variance": args.variance}),
        **({"n_draws": args.draws} if args.draws else {}),
        n_jobs=args.jobs,
        random_state=args.seed or 0,
    )


def _bounds(args: SimpleNamespace, Y: pd.DataFrame, data: TrialData) -> pd.DataFrame:
    differences = {
        "are on the intention to treat": args.take_up,
        "are on the difference in means": _is_relative(args),
        "adjust for no covariates": args.covariates or args.baseline_outcomes,
        "are on the average unit, not the average cluster": args.cluster_weights == "equal",
        "have a two-sided interval": args.alternative not in (None, "two-sided"),
    }
    _notify_differences("The attrition bounds", differences)
    settings = _given(args, "control", "alpha", "variance", "incomplete_strata")
    return mp.attrition_bounds(Y, **data.design, **data.only("matched_on"), **settings)


def _report(
    args: SimpleNamespace, data: TrialData, records: list[Record], fit: Any, test: Any
) -> bytes:
    X, of_rows = data.baseline, data.of_baseline
    if not records and X is not None:
        design = {name: value for name, value in data.design.items() if name != "D"} | of_rows
        settings, of_rows = _given(args, "control", "incomplete_strata"), {}
        X = mp.balance_table(X, data.design["D"], **design, **settings)
    page = mp.report(
        data.design["D"] if records else None,
        X,
        **({} if X is None else of_rows),
        estimates=fit,
        randomization=test,
        checksum=", ".join(record.fields["sha256"] for record in records) or None,
        labels=args.label,
        notes=notices(),
    )
    return page.html.encode()


def _objects(fit: Any, test: Any, bounds: Any, alpha: float) -> list[dict[str, Any]]:
    """Make one object for each outcome, contrast and subgroup, with its further results inside."""
    rows = fit.summary().to_dict("records")
    main = [row for row in rows if row["effect"] != INTENTION_TO_TREAT]
    found = {(row["outcome"], row["contrast"], row.get("subgroup")): row for row in main}
    further = {
        "intention_to_treat": [row for row in rows if row["effect"] == INTENTION_TO_TREAT],
        "randomization": [] if test is None else test.summary(alpha).to_dict("records"),
        "bounds": [] if bounds is None else bounds.to_dict("records"),
    }
    for name, results in further.items():
        for row in results:
            found[row.pop("outcome"), row.pop("contrast"), row.pop("subgroup", None)][name] = row
    return main
