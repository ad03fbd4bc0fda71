"""Search for the settings in which intervals miss, estimates are biased or tests mislead.

    python benchmarks/coverage_search.py run results.jsonl --cells 500    # resumes and extends
    python benchmarks/coverage_search.py run few.jsonl --cells 20 --design 'balanced*' --option lift
    python benchmarks/coverage_search.py summary results.jsonl
    python benchmarks/coverage_search.py cell stores/30/balanced/lift-10%/lift+attrition

A cell is population/strata/design/effect/options; `list` prints the choices. Each runs until it is
cleared, and else for 2,000 draws. Real populations need MPDESIGN_DATA. See docs/coverage.md.
"""

import argparse
import json
import re
import time
import warnings
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatch
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import print_table
from coverage_cells import DESIGNS, DRAWS_PER_SAMPLE, OPTIONS, SIZES, Cell
from coverage_populations import EFFECTS, POPULATIONS, seeded
from scipy import stats

import mpdesign as mp

# A miss is silent unless a notice of one of these kinds puts that interval or estimate in doubt.
# No cell's attrition depends on the arm, so "unequal_attrition" is a false alarm and no excuse.
DOUBTS = (
    "small_sample",
    "rare_outcome",
    "large_units",
    "weak_first_stage",
    "unbounded_ratio",
    "biased_index",
)
# A cell fails beyond these: silent misses as a multiple of alpha, and bias in standard deviations.
MOST_MISSES, MOST_BIAS = 1.5, 0.25
# It loses to its plain rival with an interval this much wider, or under this share of the power.
MOST_WIDTH, LEAST_POWER = 1.1, 0.75
FEWEST_DRAWS, STEP, RIVAL_DRAWS, CELLS_PER_SETTING = 120, 40, 60, 3
LABEL = re.compile(r"\b(?:outcome_[a-l]|half_\d|site_\d)\b")


def concerns(notice, labels):
    """Mark the estimates that a notice is about: all, unless it names outcomes or subgroups."""
    named = set() if "..." in notice else set(LABEL.findall(notice))
    levels = {name.partition("_")[0] for name in named}
    return [all(n in named for n in own if n.partition("_")[0] in levels) for own in labels]


def welch(estimates, se, df):
    """Return the p-value of Welch's (1951) test that independent estimates are of one value."""
    kept = se > 0
    if (k := kept.sum()) < 2:
        return np.nan
    estimates, w, df = estimates[kept], se[kept] ** -2, np.minimum(df[kept], 1e6)
    spread = w @ (estimates - w @ estimates / w.sum()) ** 2
    h = ((1 - w / w.sum()) ** 2 / df).sum() / (k * k - 1)
    return stats.f.sf(spread / (k - 1) / (1 + 2 * (k - 2) * h), k - 1, 1 / (3 * h))


class Draw(NamedTuple):
    """The number of a trial's sample, and three arrays with an entry for each estimate."""

    sample: int
    errors: np.ndarray
    missed: np.ndarray
    warned: np.ndarray


class Tally:
    """One cell's draws so far."""

    def __init__(self, cell):
        self.cell, self.link = cell, cell.estimand.link
        parameters = {k: v for entry in cell.entries for k, v in entry.parameters.items()}
        self.alpha, self.has_margin = parameters.get("alpha", 0.05), "null" in parameters
        self.sides = {"greater": [0], "less": [1]}.get(parameters.get("alternative"), [0, 1])
        self.interval = next((entry.interval for entry in cell.entries if entry.interval), None)
        self.n_draws, self.draws, self.rivals, self.tests = 0, [], [], {}
        self.notices, self.refusals, self.crash = Counter(), Counter(), None

    def add_sample(self):
        number = self.n_draws // DRAWS_PER_SAMPLE
        self.n_draws += DRAWS_PER_SAMPLE
        with warnings.catch_warnings(record=True) as said, np.errstate(all="ignore"):
            warnings.simplefilter("always")
            for k, trial in enumerate(self._attempt(list, self.cell.trials(number)) or []):
                said.clear()
                has_rival = k == 0 and len(self.rivals) < RIVAL_DRAWS
                self._attempt(self._add_trial, trial, number, said, has_rival)

    def _attempt(self, function, *arguments):
        try:
            return function(*arguments)
        except ValueError as error:
            self.refusals[str(error)[:80]] += 1
        except Exception as error:
            self.crash = repr(error)[:200]

    def _add_trial(self, trial, number, said, has_rival):
        fit = self.cell.fit(trial)
        if np.size(fit.ate_) != len(trial.truth):
            raise ValueError("The sample lacks a subgroup.")
        summary = fit.summary() if self.interval or len(trial.truth) > 1 else None
        if summary is not None:
            summary = summary[summary["effect"] != "intention to treat"]
        error, missed, width, rejected = self._judge(fit, trial, summary)
        kinds = [getattr(each.message, "kind", each.category.__name__) for each in said]
        labels = [LABEL.findall(str(label)) for label in getattr(fit.ate_, "index", [""])]
        warned = np.zeros(len(error), bool)
        for each, kind in zip(said, kinds, strict=True):
            if kind in DOUBTS:
                warned |= concerns(str(each.message), labels)
        self.notices.update(set(kinds))
        self.draws.append(Draw(number, error, missed, warned))

        is_null = self.has_margin | (abs(self.link(trial.truth)) < 1e-12)
        rival = np.full(len(error), np.nan)
        if has_rival and (plain := self._fit_rival(trial)) is not None:
            plain_error, _, plain_width, rival = self._judge(plain, trial)
            self.rivals.append((error, plain_error, width / plain_width))
        for k in np.flatnonzero(np.isfinite(rejected)):
            self._add_test("effect", is_null[k], rejected[k], warned[k], rival[k])
        if len(error) > 1:
            self._add_joint_tests(summary, self.link(trial.truth), is_null, warned)

    def _fit_rival(self, trial):
        try:
            return self.cell.fit(trial, plain=True)
        except ValueError:
            return None

    def _judge(self, fit, trial, summary=None):
        """Return each estimate's error, miss, width and rejection; NaN where it has no interval."""
        estimate, pvalue, low, high = map(np.ravel, (fit.ate_, fit.pvalue_, *fit.conf_int()))
        centre, ends = self.link(estimate), self.link(np.array([low, high]))
        width = abs(ends - centre)[self.sides].sum(axis=0)
        if summary is not None and f"{self.interval}_low" in summary:
            other = summary[[f"{self.interval}_low", f"{self.interval}_high"]].to_numpy(float).T
            low, high = np.where(np.isnan(other), [low, high], other)
        slack = 1e-12 * (1 + abs(trial.truth))
        missed = (trial.truth < low - slack) | (trial.truth > high + slack)
        found = [centre - self.link(trial.truth), missed, width, pvalue < self.alpha]
        return np.where(
            np.isnan(low + 0 * centre) | np.isnan(high + 0 * trial.truth), np.nan, found
        )

    def _add_test(self, name, is_null, rejected, warned, rival):
        key = f"{name} {'size' if is_null else 'power'}"
        self.tests.setdefault(key, []).append((rejected, rejected and not warned, rival))

    def _add_joint_tests(self, summary, truth, is_null, warned):
        """Set the summary's tests beside Welch's and Bonferroni's, on the fit's own estimates."""
        alpha, pvalues = self.alpha, summary["pvalue"].to_numpy()

        def families(over):
            keys = [key for key in ("outcome", "contrast", "subgroup") if key in summary]
            labels = (
                summary[[key for key in keys if key != over]].astype(str).to_numpy().sum(axis=1)
            )
            return [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]

        if "pvalue_interaction" in summary:
            rows = families("subgroup")[0]
            estimate, se, df = summary[["estimate", "se", "df"]].to_numpy(float)[rows].T
            slope = (self.link(estimate + 1e-6 * se) - self.link(estimate)) * 1e6
            rival = welch(self.link(estimate), slope, df) < alpha
            rejected = summary["pvalue_interaction"].iloc[rows].min() < alpha
            is_same = np.ptp(truth[rows]) <= 1e-9 * abs(truth[rows]).max()
            self._add_test("interaction", is_same, rejected, warned[rows].any(), rival)
        if "pvalue_joint" in summary:
            rows = families("contrast")[0]
            rival = (pvalues[rows] < alpha / len(rows)).any()
            rejected = summary["pvalue_joint"].iloc[rows].min() < alpha
            self._add_test("joint", is_null[rows].all(), rejected, warned[rows].any(), rival)
        rival = pvalues < alpha / len(pvalues)
        for name in ("holm", "stepdown"):
            found = summary[f"pvalue_{name}"].to_numpy() < alpha
            for null in set(is_null):
                own = is_null == null
                is_warned = not (found & own & ~warned).any()
                self._add_test(name, null, found[own].any(), is_warned, rival[own].any())

    def figures(self):
        """Sum the draws up. Of several estimates, `silent` and `bias` are the worst one's."""
        found = {"cell": self.cell.name, "alpha": self.alpha, "draws": self.n_draws}
        found["refused"] = 1 - len(self.draws) / self.n_draws
        if self.crash or self.refusals:
            found["error"] = self.crash or self.refusals.most_common(1)[0][0]
            found["crashed"] = bool(self.crash)
        if not self.draws:
            return found
        samples, errors, missed, warned = map(np.array, zip(*self.draws, strict=True))
        given = np.isfinite(missed) & np.isfinite(errors)
        # An estimate that seldom exists has too few draws to be judged on.
        if not (kept := given.sum(axis=0) >= max(self.n_draws / 5, 2)).any():
            return found | {"refused": 1 - given.sum(axis=0).max() / self.n_draws}
        errors, missed, warned = (
            np.where(given, each, np.nan)[:, kept] for each in (errors, missed, warned)
        )
        silent, silent_error = mean_and_error(missed * (1 - warned), samples)
        spread = np.nanstd(errors, axis=0)
        bias, bias_error = mean_and_error(
            errors / np.where(spread > 1e-12, spread, np.inf), samples
        )
        worst, most_biased = silent.argmax(), abs(bias).argmax()
        found |= {
            "estimates": int(kept.sum()),
            "coverage": 1 - np.nanmean(missed),
            "warned": np.nanmean(warned),
            "silent": silent[worst],
            "silent_error": silent_error[worst],
            "silent_mean": silent.mean(),
            "bias": bias[most_biased],
            "bias_error": bias_error[most_biased],
            "bias_warned": np.nanmean(warned[:, most_biased]),
            "rmse": np.sqrt(np.nanmean(errors**2)),
            "tests": {name: rates(rows) for name, rows in sorted(self.tests.items())},
            "notices": {kind: n / len(self.draws) for kind, n in self.notices.items()},
        }
        if self.rivals:
            own, plain, widths = np.moveaxis(self.rivals, 1, 0)
            if (both := np.isfinite(own + plain + widths)).any() and plain[both].any():
                found["width_ratio"] = np.median(widths[both])
                found["rmse_ratio"] = np.linalg.norm(own[both]) / np.linalg.norm(plain[both])
        return found


def mean_and_error(values, samples):
    """Return each column's mean, and a standard error that allows for draws on the same sample."""
    means, counts = np.nanmean(values, axis=0), np.isfinite(values).sum(axis=0)
    totals = [np.bincount(samples, column) for column in np.nan_to_num(values - means).T]
    return means, np.linalg.norm(totals, axis=1) / counts


def rates(rows):
    """Return how often a test rejects, and how often it and its rival do where both were run."""
    rejected, silently, rival = np.array(rows, float).T
    found = {"n": len(rows), "rejects": rejected.mean(), "silently": silently.mean()}
    if (both := np.isfinite(rival)).any():
        found |= {"n_paired": both.sum(), "own": rejected[both].mean(), "rival": rival[both].mean()}
    return found


def evidence(rate, n_draws, alpha):
    """Return the log likelihood ratio of a rate of 1.8 alpha against alpha, as in Wald's test."""
    return n_draws * (rate * np.log(1.8) + (1 - rate) * np.log((1 - 1.8 * alpha) / (1 - alpha)))


def sizes(found):
    """Yield the sizes of the tests that are not the mere converse of an interval."""
    for name, test in found["tests"].items():
        if name.endswith("size") and name != "effect size":
            yield name, test


def is_cleared(found):
    """Tell whether a cell clearly has few silent misses, and shows no sign of another fault."""
    if "coverage" not in found:
        return True
    n, alpha, odds = found["draws"] * (1 - found["refused"]), found["alpha"], np.log(10)
    is_likely_sound = evidence(found["silent_mean"], n, alpha) < -odds and (
        evidence(found["silent"], n, alpha) < np.log(found["estimates"])
    )
    is_under_limit = n >= 400 and found["silent"] + 2 * found["silent_error"] < MOST_MISSES * alpha
    return (
        (is_likely_sound or is_under_limit)
        and all(evidence(test["silently"], test["n"], alpha) < 0 for _, test in sizes(found))
        and (
            abs(found["bias"]) < max(MOST_BIAS - 2 * found["bias_error"], 2 * found["bias_error"])
            or found["bias_warned"] >= 0.95
        )
    )


def run_cell(cell, n_draws, screen=True):
    start, tally = time.process_time(), Tally(cell)
    while tally.n_draws < n_draws:
        tally.add_sample()
        is_due = tally.n_draws >= FEWEST_DRAWS and tally.n_draws % STEP == 0
        if screen and is_due and is_cleared(tally.figures()):
            break
    found = tally.figures()
    return found | {"cleared": is_cleared(found), "seconds": time.process_time() - start}


def faults(found):
    """Name the targets that a cell misses, if it was never cleared."""
    named = ["crash"] if found.get("crashed") else []
    if "coverage" not in found or found["cleared"]:
        return named
    most = MOST_MISSES * found["alpha"]
    if found["silent"] > most:
        named.append("misses")
    if abs(found["bias"]) > MOST_BIAS and found["bias_warned"] < 0.9:
        named.append("bias")
    return named + [
        f"{name} {t['silently']:.1%}" for name, t in sizes(found) if t["silently"] > most
    ]


def losses(found):
    """Name the ways in which a cell does clearly worse than its plain rival."""
    named = ["width"] if found.get("width_ratio", 1) > MOST_WIDTH else []
    for name, test in found.get("tests", {}).items():
        if name.endswith("power") and "rival" in test:
            own, rival = test["own"], test["rival"]
            if own < min(LEAST_POWER * rival, rival - 2 * np.sqrt(rival / test["n_paired"])):
                named.append(f"{name} {own:.0%} against {rival:.0%}")
    return named


def choices():
    sizes = [str(size) for size in SIZES]
    names = {"population": POPULATIONS, "size": sizes, "design": DESIGNS, "effect": EFFECTS}
    return names | {"option": OPTIONS}


def matches(name, patterns):
    return not patterns or any(fnmatch(str(name), pattern) for pattern in patterns)


def is_wanted(cell, wanted):
    factors = ("population", "size", "design", "effect")
    return all(matches(getattr(cell, factor), wanted.get(factor)) for factor in factors) and any(
        matches(option, wanted.get("option")) for option in cell.options or ["default"]
    )


def pick(entries, rng, patterns=None):
    names = [name for name in entries if matches(name, patterns)]
    odds = np.array([getattr(entries[name], "frequency", 1.0) for name in names])
    return str(rng.choice(names, p=odds / odds.sum()))


def draw_cells(seed, wanted):
    """Yield cells at random, a few at a time on one population, size and design."""
    n_barren = 0
    for number in count():
        rng, cells = seeded(seed, number), {}
        population = pick(POPULATIONS, rng, wanted.get("population"))
        size = int(rng.choice([int(size) for size in wanted.get("size") or SIZES]))
        setting = Cell(population, size, pick(DESIGNS, rng, wanted.get("design")))
        # A small population is taken whole.
        most = setting.people.n_units // DESIGNS[setting.design].block
        setting = replace(setting, size=min(size, most))
        for _ in range(200 if setting.size >= 12 and setting.is_possible else 0):
            options = {pick(OPTIONS, rng) for _ in range(rng.choice(3, p=[0.1, 0.35, 0.55]))}
            options |= {"attrition"} if rng.random() < 0.25 else set()
            effect = pick(EFFECTS, rng, wanted.get("effect"))
            cell = replace(setting, effect=effect, options=tuple(sorted(options)))
            if is_wanted(cell, wanted) and cell.is_possible:
                cells[cell] = None
            if len(cells) == CELLS_PER_SETTING:
                break
        yield from cells
        if (n_barren := 0 if cells else n_barren + 1) > 200:
            return


def read_results(path):
    """Return each cell's latest line. One that an interruption cut short is passed over."""
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    results = (json.loads(line) for line in lines if re.search(r'"seconds": [\d.e-]+}$', line))
    return {found["cell"]: found for found in results}


def search(path, cells, n_cells, n_draws, screen=True):
    """Run the first cells that the file lacks, or has as suspects with fewer draws."""
    done, seen, n_repeated = read_results(path) if path else {}, set(), 0
    for cell in cells:
        if len(seen) == n_cells or n_repeated > 1000:
            break
        n_repeated = n_repeated + 1 if cell in seen else 0
        if n_repeated or not cell.is_available:
            continue
        seen.add(cell)
        found = done.get(cell.name)
        if not found or not (found["draws"] >= n_draws or (screen and found["cleared"])):
            found = run_cell(cell, n_draws, screen)
            if path:
                with path.open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps(found, default=float))
            print(*row(found, faults(found) + losses(found)).values(), sep="  ", flush=True)
        yield found


def row(found, findings):
    def shown(key, form):
        return format(found[key], form) if key in found else ""

    silent = (
        f"{found['silent']:.1%} ± {100 * found['silent_error']:.1f}" if "silent" in found else ""
    )
    if found["refused"] >= 0.05 or "crash" in findings:
        findings = [*findings, f"no result in {found['refused']:.0%} ({found.get('error', 'NaN')})"]
    return {
        "cell": found["cell"],
        "draws": found["draws"],
        "covers": shown("coverage", ".1%"),
        "warns": shown("warned", ".0%"),
        "silent misses": silent,
        "bias": shown("bias", "+.2f"),
        "width": shown("width_ratio", ".2f"),
        "RMSE": shown("rmse_ratio", ".2f"),
        "finding": ", ".join(findings),
    }


def summarise(results, n_worst):
    judged = [found for found in results if "coverage" in found]
    large = [found for found in judged if Cell.named(found["cell"]).size >= 20]
    sound = [found for found in judged if 1 - found["coverage"] <= 1.2 * found["alpha"] + 1e-9]
    usual = pd.DataFrame([found for found in judged if found["alpha"] == 0.05])
    if usual.empty or not sound:
        raise SystemExit("There are too few results to sum up.")
    suspects = [found["draws"] for found in judged if not found["cleared"]]
    facts = {
        "cells; from 20 strata on": f"{len(judged)}; {len(large)}",
        "further cells that were refused": len(results) - len(judged),
        "fits; minutes": f"{sum(found['draws'] for found in results):,}; "
        f"{sum(found['seconds'] for found in results) / 60:.0f}",
        f"suspects, run for {min(suspects, default=0):,} draws": len(suspects),
        "cells that fail; from 20 strata on": "; ".join(
            str(sum(bool(faults(found)) for found in each)) for each in (results, large)
        ),
        "other cells that cover under 90%, and warn": int(
            sum(f["coverage"] < 0.9 and not faults(f) for f in judged if f["alpha"] == 0.05)
        ),
        "cells that lose to a plain rival": sum(bool(losses(found)) for found in judged),
        "mean coverage; silent misses": f"{usual.coverage.mean():.1%}; "
        f"{usual.silent_mean.mean():.1%}",
        "median width; RMSE, against plain columns": f"{usual.width_ratio.median():.2f}; "
        f"{usual.rmse_ratio.median():.2f}",
        f"fits that warn, in the {len(sound)} cells that cover 94% or more": format(
            np.mean([found["warned"] for found in sound]), ".1%"
        ),
    }
    print_table([{"": name, "found": value} for name, value in facts.items()])
    print_table(list(summarise_tests(usual.tests)))
    if notices := list(summarise_notices(sound, [f for f in judged if f not in sound])):
        print_table(notices)

    def severity(found):
        misses = found.get("silent", 0) / found["alpha"] / MOST_MISSES
        return bool(faults(found)), not found["cleared"], max(misses, abs(found.get("bias", 0)) * 4)

    worst = sorted(results, key=severity, reverse=True)[:n_worst]
    print_table([row(found, faults(found)) for found in worst])
    losers = sorted(filter(losses, judged), key=lambda found: -found.get("width_ratio", 1))
    if losers:
        print_table([row(found, losses(found)) for found in losers[:n_worst]])
    drawn = {option for found in judged for option in Cell.named(found["cell"]).options}
    if absent := [name for name in OPTIONS if name not in drawn]:
        print("No cell has:", ", ".join(absent))


def summarise_tests(cells):
    def average(name, key):
        values = [tests[name][key] for tests in cells if key in tests.get(name, {})]
        return f"{np.mean(values):.1%}" if values else ""

    for name in ("effect", "interaction", "joint", "holm", "stepdown"):
        yield {
            "test": name,
            "size": average(f"{name} size", "rejects"),
            "with no notice": average(f"{name} size", "silently"),
            "power": average(f"{name} power", "own"),
            "its rival's": average(f"{name} power", "rival"),
        }


def summarise_notices(sound, others):
    for kind in sorted({kind for found in sound + others for kind in found["notices"]}):
        shares = [
            [found["notices"].get(kind, 0) for found in each] or [0] for each in (sound, others)
        ]
        yield {
            "notice": kind,
            "a doubt": "yes" if kind in DOUBTS else "",
            "where 94% or more cover": f"{np.mean(shares[0]):.1%}",
            "elsewhere": f"{np.mean(shares[1]):.1%}",
        }


def read_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    run, summary, cell, _ = map(commands.add_parser, ("run", "summary", "cell", "list"))
    for command in (run, summary):
        command.add_argument("file", type=Path)
        for factor in choices():
            command.add_argument(f"--{factor}", nargs="+", help="only these; * is a wildcard")
    for command in (run, cell):
        command.add_argument("--draws", type=int, default=2000, help="at most, for each cell")
    run.add_argument("--cells", type=int, default=500)
    run.add_argument("--seed", type=int, default=0, help="of the choice of cells")
    summary.add_argument("--worst", type=int, default=10, help="how many cells to list")
    cell.add_argument("names", nargs="+")
    cell.add_argument("--file", type=Path, help="add the results to this file")
    cell.add_argument("--screen", action="store_true", help="stop once a cell is cleared")
    cell.add_argument("--all", action="store_true", help="print every figure")
    return parser.parse_args()


def check_names(wanted):
    for factor, known in choices().items():
        for pattern in wanted.get(factor) or [] if factor != "size" else []:
            if not any(fnmatch(name, pattern) for name in [*known, "default"]):
                raise SystemExit(
                    f"No {factor} is named {pattern!r}. `list` prints the choices, and real "
                    "populations need MPDESIGN_DATA."
                )


def named_cell(name):
    if not re.fullmatch(r"[^/]+/\d+(/[^/]+){3}", name):
        raise SystemExit(f"{name!r} is not of the form population/strata/design/effect/options.")
    cell = Cell.named(name)
    factors = {factor: [getattr(cell, factor)] for factor in ("population", "design", "effect")}
    check_names(factors | {"option": cell.options})
    if not cell.is_possible or not cell.is_available:
        raise SystemExit(f"The parts of {name} do not go together, or this release lacks one.")
    return cell


def compile_solver():
    """Match one large sample. Small ones alone would leave the solver as slow, plain Python."""
    mp.MahalanobisDesign().fit_assign(seeded().normal(size=(600, 3)), random_state=0)


def main():
    args = read_arguments()
    check_names(vars(args))
    if args.command == "list":
        print(*(f"{factor}: {' '.join(names)}" for factor, names in choices().items()), sep="\n\n")
        return
    if args.command == "summary":
        results = read_results(args.file).values()
        summarise([f for f in results if is_wanted(Cell.named(f["cell"]), vars(args))], args.worst)
        return
    compile_solver()
    if args.command == "run":
        list(search(args.file, draw_cells(args.seed, vars(args)), args.cells, args.draws))
        return
    cells = [named_cell(name) for name in args.names]
    for found in search(args.file, cells, len(cells), args.draws, args.screen):
        if args.all:
            print(json.dumps(found, default=float, indent=1))


if __name__ == "__main__":
    main()
