"""The coverage search tries every option, knows each one's truth, and can fail."""

import importlib
import inspect
import re
import warnings
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import mpdesign as mp
from mpdesign import measures

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    patch.delenv("MPDESIGN_DATA", raising=False)  # the simulated populations are enough
    cells, search = map(importlib.import_module, ["coverage_cells", "coverage_search"])
Cell, OPTIONS = cells.Cell, cells.OPTIONS


def first_possible(option):
    """Return a cell in which the option changes the estimand, if it ever does."""
    candidates = (
        Cell(population, 100, design, effect, (option,))
        for effect in ("covariate-large", "none")
        for design in ("large-strata", "3-arms")
        for population in ("normal", "events-40%", "clusters")
    )
    return next(cell for cell in candidates if cell.is_possible)


def test_every_option_of_the_estimator_and_of_its_fit_has_an_entry():
    arguments = {name for entry in OPTIONS.values() for name in entry.arguments}
    assert set(inspect.signature(mp.ATEEstimator.fit).parameters) - arguments == {"self"}
    for name, parameter in inspect.signature(mp.ATEEstimator).parameters.items():
        tried = [entry.parameters[name] for entry in OPTIONS.values() if name in entry.parameters]
        words = re.findall(r"(?<!class )'(\w[\w-]*)'", str(parameter.annotation))
        assert tried, f"{name} needs an entry in benchmarks/coverage_cells.py"
        assert [word for word in words if word not in [*tried, parameter.default]] == []
    assert all(entry.is_available for entry in OPTIONS.values())


def test_every_measure_has_an_entry():
    tried = {
        type(entry.parameters["measure"](next(first_possible(name).trials(0))))
        for name, entry in OPTIONS.items()
        if "measure" in entry.parameters
    }
    offered = {kind for _, kind in inspect.getmembers(measures, inspect.isclass)}
    offered = {kind for kind in offered if issubclass(kind, measures.Measure)} - {measures.Measure}
    # take_up= and denominator= ask for these two.
    assert {kind.__name__ for kind in offered - tried} <= {"ComplierEffect", "RatioOfMeans"}


def test_every_kind_of_doubt_is_one_that_the_package_gives():
    files = Path(mp.__file__).parent.rglob("*.py")
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    assert [kind for kind in search.DOUBTS if f'kind="{kind}"' not in source] == []


@pytest.mark.parametrize("option", OPTIONS)
def test_a_large_trial_finds_the_truth_of_each_option(option):
    cell = replace(first_possible(option), size=1000)
    trial = next(cell.trials(0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.MPDesignWarning)
        fit = cell.fit(trial)
    assert np.all(abs(np.ravel(fit.ate_) - trial.truth) < 4 * np.ravel(fit.se_))


@pytest.mark.parametrize(
    "name",
    [
        "normal/50/pairs/covariate-large/attrition+linear+take-up",
        "clusters/50/large-strata/cluster-size/attrition+equal",
        "normal/50/complete-quarter/covariate/interacted",
    ],
)
def test_intervals_cover(name):
    found = search.run_cell(Cell.named(name), 600, screen=False)
    # Three Monte Carlo errors: a standard error that is a sixth too small falls outside.
    assert found["coverage"] == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 600))


@pytest.mark.parametrize(
    ("kind", "faults"), [("collinear_covariates", ["misses", "bias"]), ("small_sample", [])]
)
def test_a_wrong_estimate_fails_unless_a_notice_doubts_it(monkeypatch, kind, faults):
    class Doubt(mp.MPDesignWarning):
        pass

    def spoilt(self, Y, D):
        warnings.warn(Doubt("Look out."), stacklevel=1)
        return fit(self, Y + 0.5 * D.treatment, D)

    Doubt.kind, fit = kind, mp.ATEEstimator.fit
    monkeypatch.setattr(search, "RIVAL_DRAWS", 0)
    monkeypatch.setattr(mp.ATEEstimator, "fit", spoilt)
    found = search.run_cell(Cell.named("normal/30/pairs/none/default"), 160)
    assert (search.faults(found), found["draws"]) == (faults, 160 if faults else 120)


def test_a_notice_excuses_only_the_estimates_that_it_names():
    labels = [["outcome_a", "half_0"], ["outcome_a", "half_1"], ["outcome_b", "half_1"]]
    assert search.concerns("'outcome_a' (subgroup half_1)", labels) == [False, True, False]
    assert search.concerns("'Y' (1 - 0)", labels) == [True] * 3


def test_copies_of_a_draw_do_not_shrink_the_monte_carlo_error():
    values = np.random.default_rng(0).normal(size=(50, 1))
    error = search.mean_and_error(values.repeat(4, axis=0), np.arange(200) // 4)[1]
    assert error == pytest.approx(values.std() / np.sqrt(50))


def test_a_run_that_was_cut_resumes_with_the_same_figures(tmp_path):
    def run(path, n_cells):
        drawn = search.draw_cells(0, {"population": ["normal"], "design": ["pairs"]})
        return [found["coverage"] for found in search.search(path, drawn, n_cells, 8)]

    path = tmp_path / "results.jsonl"
    run(path, 2)
    path.write_text(path.read_text()[:-30])
    assert run(path, 3) == run(None, 3)
    assert path.read_text().count("\n") == 4  # the first cell was not run again
    assert len(search.read_results(path)) == 3


def test_cells_follow_their_filter_and_their_names():
    wanted = {"population": ["events*"], "option": ["odds"]}
    for cell in islice(search.draw_cells(0, wanted), 6):
        assert Cell.named(cell.name) == cell
        assert re.fullmatch(r"events.*/.*odds.*", cell.name)
