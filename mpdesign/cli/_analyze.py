"""``mpdesign analyze``."""

from typing import Any

import pandas as pd
from click import BadParameter, UsageError, echo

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
from ._arguments import Arguments, crossed, distinct, flag, print_json
from ._own_words import in_own_words, notices, with_flags
from ._trial_data import Surveys, TrialData, read_on_its_own

_ABSOLUTE = (None, "difference")  # values of --scale
_ADJUSTING = ("covariates", "baseline_outcomes", "sample_weight")
_OWN_DESIGN = ("treatment", "strata", "groups", "matched_on")
# Beside these options, each result would be of another quantity than the estimate.
_EXCLUDES = {
    "randomization_test": ("by", "contrast"),
    "bounds": ("by", "contrast", "sample_weight"),
    "index": ("denominator", "baseline_outcomes"),
}


def run(args: Arguments) -> None:
    """Estimate, test and bound if asked, write, and only then print."""
    _read_measure(args)
    _check(args)
    _check_methods(args)
    record_files = args.record or [find_record(path) for path in args.assignment]
    bounds_file = args.beside_output("bounds") if args.bounds else None
    sums_file = args.beside_output("combined") if args.combine else None
    inputs = [args.endline, args.baseline, *args.assignment, *record_files]
    args.check_outputs(bounds_file, sums_file, inputs=inputs)
    with in_own_words("assignment"):
        files = zip(args.assignment, record_files, strict=True)
        records = [load(path, record, args.layout_of("assignment")) for path, record in files]
    assignment = join_waves(record.assignment for record in records) if records else None
    if not (args.baseline_outcomes or (assignment and assignment.rule.brings_analysis)):
        args.refuse("adjustment", without="covariates")
    data = Surveys(args, records[0], assignment).read() if assignment else read_on_its_own(args)
    give_notices()  # those of the files, before the wait for a test

    # No notice need advise a further analysis that was asked for.
    with gather_notices(done=args.given("bounds", "randomization_test")):
        Y = _index(args, data) if args.index else data.after[args.outcome]
        fit = _fit(args, Y, data)
        sums = mp.combine_effects(fit, args.combine) if args.combine else None
        test = _test(args, Y, data) if args.randomization_test else None
        bounds = _bounds(args, Y, data) if args.bounds else None
        fits = {"Effects": fit, "Sums": sums} if sums else fit
        page = _report(args, data, records, fits, test) if args.report else None
    give_notices()
    _write_and_print(args, fit, sums, test, bounds, page)


def _write_and_print(
    args: Arguments, fit: Any, sums: Any, test: Any, bounds: Any, page: bytes | None
) -> None:
    """Lay out every table before a file is written, so that a refusal leaves none."""
    words: dict[str, Any] = {"labels": args.label, "digits": args.digits}
    style = args.given("layout", "beneath", "stars")
    layout = style | args.given("digits", "title")
    layout |= {f"{name}s": value for name, value in args.given("row", "panel", "label").items()}
    is_needed = args.output or (layout and not args.json)
    table = mp.format_table(fit, tests=test, **layout) if is_needed else None
    sums_table = None if sums is None else mp.format_table(sums, **words, **style)
    bounds_table = None if bounds is None else mp.format_table(bounds, **words)
    args.write(page, table, bounds=bounds_table, combined=sums_table)
    if args.json:
        more = sums.summary().to_dict("records") if sums else []
        print_json(_objects(fit, test, bounds, args.alpha) + more)
    else:
        parts = [table if layout else fit.to_text(), sums and sums.to_text(), test, bounds_table]
        echo("\n\n".join(str(part) for part in parts if part is not None))


def _read_measure(args: Arguments) -> None:
    """Make the measure, and list its own columns as from before or after treatment."""
    args.own_before, args.own_after = [], []
    if args.measure is None:
        return
    name, _, settings = args.measure.partition(":")
    try:
        items = _option_values.split((settings,) if settings else ())
        args.measure = measure = measure_named(name, items, _option_values.number)
    except ValueError as error:
        raise BadParameter(str(error), param_hint="--measure") from None
    own = distinct(measure.get_params().get(measure._column_parameter or ""))
    (args.own_before if measure._reads_baseline else args.own_after).extend(own)


def _check(args: Arguments) -> None:
    """Refuse options that leave the design or a column's file in doubt."""
    args.refuse("record", "members", "baseline", without="assignment")
    args.refuse("member_id", without="baseline")
    args.refuse("draws", "seed", "jobs", without="randomization_test")
    args.refuse("index_weights", "index_standardize", "flip", without="index")
    args.layout_of("baseline")
    args.layout_of("assignment")
    if not args.assignment and not args.treatment:
        raise UsageError(
            "Give the assignment with --assignment, or name the file's own columns with "
            "--treatment and --strata."
        )
    if args.assignment and (twice := [name for name in _OWN_DESIGN if getattr(args, name)]):
        raise UsageError(f"The assignment's record holds the design. Leave {flag(twice[0])} out.")
    if args.record and len(args.record) != len(args.assignment):
        raise UsageError("Give --record once for each --assignment, in the same order.")
    if args.member_id and not (args.members or args.clusters):
        raise UsageError("--member-id needs --members.")
    if args.assignment and args.clusters and args.id not in (None, args.clusters):
        raise UsageError("With --clusters the rows are matched by cluster. Leave --id out.")
    earlier = distinct(args.covariates, args.baseline_outcomes, args.by, args.own_before)
    if args.baseline and not (earlier or args.sample_weight or args.denominator or args.report):
        raise UsageError(
            "--baseline needs --covariates, --baseline-outcomes, --by, --sample-weight, "
            "--denominator or --report."
        )
    results = distinct(args.outcome, args.take_up, args.treatment)
    if not args.baseline and (both := [name for name in earlier if name in results]):
        raise UsageError(
            f"{both[0]!r} is a result of the trial, so it is no covariate or subgroup. To use its "
            "earlier value, name that file with --baseline."
        )


def _check_methods(args: Arguments) -> None:
    """Refuse a further analysis that does not suit the estimate, before any file is read."""
    for name in args.given(*_EXCLUDES):
        if others := [other for other in _EXCLUDES[name] if getattr(args, other)]:
            fault = f"{flag(name)} has no valid method with {flag(others[0])}."
            raise UsageError(f"{fault} Run the command once with each of them.")
    measure: Measure = ComplierEffect([args.take_up]) if args.take_up else Mean()
    if args.measure or args.denominator:
        measure = args.measure or RatioOfMeans([args.denominator])
    try:
        for use in args.given("bounds", "randomization_test"):
            measure._require(use)
    except ValueError as error:
        raise UsageError(with_flags(Message.of(error))) from None
    if args.randomization_test and args.scale not in _ABSOLUTE and args.null is not None:
        raise UsageError(
            f"The randomization test is of a difference, so it cannot test the --null of --scale "
            f"{args.scale}. Leave --null or --randomization-test out."
        )


def _before(args: Arguments, data: TrialData, *names: str) -> dict[str, Any]:
    """Return the columns that these options name, for those that were given."""
    return {name: data.before[columns] for name in names if (columns := getattr(args, name))}


def _index(args: Arguments, data: TrialData) -> pd.DataFrame:
    if unknown := [name for name in args.flip if name not in args.outcome]:
        hint = suggest(unknown[0], args.outcome)
        raise UsageError(f"--flip names {unknown[0]!r}, which is not in --outcome. {hint}")
    settings = args.given("flip", "control", "index_weights", "index_standardize")
    settings = {name.removeprefix("index_"): value for name, value in settings.items()}
    Y, D, clusters = data.after[args.outcome], data.design["D"], data.design["clusters"]
    return pd.DataFrame(mp.outcome_index(Y, D, clusters=clusters, **settings))


def _fit(args: Arguments, Y: pd.DataFrame, data: TrialData) -> mp.ATEEstimator:
    """Fit the outcomes with the measure's columns. An outcome's earlier value gets another name."""
    own = data.before[args.own_before] if args.own_before else data.after[args.own_after]
    Y = Y.copy()
    for name, column in own.items():
        if name in args.own_before and name in Y:
            name = f"{name} at baseline"
            args.measure.set_params(**{args.measure._column_parameter: name})
        Y[name] = column.array
    settings = args.given("variance", "estimand", "cluster_weights", "control", "incomplete_strata")
    settings |= args.given("alpha", "null", "scale", "alternative", "measure", "adjustment")
    if (learner := regressors().get(args.adjustment)) is not None:
        settings["adjustment"] = learner
    if args.contrast:
        settings["contrasts"] = _contrasts(args, data.design["D"])
    columns = _before(args, data, *_ADJUSTING, "matched_on", "denominator")
    if args.take_up:
        columns["take_up"] = data.after[args.take_up]
    estimator = mp.ATEEstimator(use_t=not args.normal, **settings)
    return estimator.fit(Y, by=crossed(data.before, args.by), **data.design, **columns)


def _contrasts(args: Arguments, D: Any) -> Any:
    """Read ``all``, or any of ``cash-class``, ``cash=1,class=-1`` and ``NAME: cash=1,class=-1``."""
    if args.contrast == ("all",):
        return "all"
    arms = D.arms if args.assignment else D.dropna().unique().tolist()
    known = {label_text(arm): arm for arm in arms}
    found: dict[str, dict[Any, float]] = {}
    for text in args.contrast:
        label, weights = text, _weights(text, known)
        # What is before a colon is a name, unless the colon is part of an arm's own.
        if weights and set(weights) <= set(known):
            label = " - ".join(weights) if list(weights.values()) == [1, -1] else text
        elif ":" in text:
            name, _, rest = text.partition(":")
            label, weights = name.strip(), _weights(rest, known)
        if weights is None or label in found:
            fault = "is given twice" if weights else "is not one difference between two arms"
            raise UsageError(
                f"--contrast {text!r} {fault}. Give all on its own, two arms as in A-B, or weights "
                f"as in 'NAME: A=1/2,B=1/2,C=-1'. The arms are {', '.join(known)}."
            )
        found[label] = {known.get(arm, arm): weight for arm, weight in weights.items()}
    return found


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


def _test(args: Arguments, Y: pd.DataFrame, data: TrialData) -> Any:
    differences = {
        "is of the intention to treat": args.take_up,
        "is of the difference in means": args.scale not in _ABSOLUTE,
        "adjusts for the covariates linearly": args.adjustment not in (None, "linear"),
        "takes the strata in the order of their labels": args.matched_on,
    }
    _notify_differences("The randomization test", differences)
    settings = args.given("cluster_weights", "control", "incomplete_strata", "null", "alternative")
    settings |= _before(args, data, *_ADJUSTING) | data.design
    if args.variance not in (None, "auto"):
        settings["variance"] = args.variance
    if args.draws:
        settings["n_draws"] = args.draws
    return mp.randomization_test(Y, **settings, n_jobs=args.jobs, random_state=args.seed or 0)


def _bounds(args: Arguments, Y: pd.DataFrame, data: TrialData) -> pd.DataFrame:
    differences = {
        "are on the intention to treat": args.take_up,
        "are on the difference in means": args.scale not in _ABSOLUTE,
        "adjust for no covariates": args.covariates or args.baseline_outcomes,
        "are on the average unit, not the average cluster": args.cluster_weights == "equal",
        "have a two-sided interval": args.alternative not in (None, "two-sided"),
    }
    _notify_differences("The attrition bounds", differences)
    settings = args.given("control", "alpha", "variance", "incomplete_strata")
    return mp.attrition_bounds(Y, **data.design, **_before(args, data, "matched_on"), **settings)


def _report(args: Arguments, data: TrialData, records: list[Record], fit: Any, test: Any) -> bytes:
    assignment, X = data.design["D"] if records else None, None
    parts: dict[str, Any] = {"estimates": fit, "randomization": test, "labels": args.label}
    if shown := distinct(data.shown, args.matched_on, args.covariates, args.baseline_outcomes):
        X, weights = data.baseline[shown], data.baseline.get(args.sample_weight)
        weights = None if weights is None or weights.hasnans else weights
        of_rows: dict[str, Any] = {"clusters": data.baseline_clusters, "sample_weight": weights}
        if records:
            parts |= of_rows
        else:
            design = data.design | of_rows | args.given("control", "incomplete_strata")
            D = design.pop("D")
            X = mp.balance_table(X, D, **design)
    checksum = ", ".join(record.fields["sha256"] for record in records) or None
    return mp.report(assignment, X, **parts, checksum=checksum, notes=notices()).html.encode()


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
