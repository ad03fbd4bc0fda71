"""Words name only what they were given for, and two things with one label never cost a row."""

import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mpdesign as mp
from mpdesign._tables._result_table import ResultTable

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")

Y = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), columns=["u", "v"])
TWO, THREE = np.tile([0, 1], 60), np.tile(["control", "a", "b"], 40)
HALVES = np.repeat([0, 1], 60)


def labels_of(table):
    return [line.label for line in table._grid.lines if line.label]


def figures_of(table):
    return [line.cells for line in table._grid.lines]


@pytest.mark.parametrize("arms", [(0, 1), (False, True), ("control", "cash")])
def test_words_for_the_arms_rename_no_level_and_no_column(arms):
    D, level = np.array(arms)[TWO], pd.Series(np.array(arms)[HALVES], name="kind")
    words = dict(zip(arms, ["Usual", "Grant"], strict=True))
    fit = mp.ATEEstimator().fit(Y.u.rename(arms[1]), D, by=level)
    text = str(mp.format_table(fit, labels=words))
    assert text.count("Grant") == text.count("Usual") == text.count("Grant - Usual") == 1
    X = pd.DataFrame({"kind": level.astype("category"), arms[0]: Y.u})
    balance = mp.format_table(mp.balance_table(X, D, n_draws=0), labels=words)
    assert balance._grid.columns[:2] == [("Usual",), ("Grant",)]
    assert not {"Usual", "Grant"} & set(labels_of(balance))
    named = mp.format_table(fit, labels=words | {f"column: {arms[1]}": "Income"})
    assert named._grid.columns == [("Income",)]


def test_words_for_other_things_rename_no_arm():
    outcome = Y[["u"]].rename(columns={"u": "cash"})
    outcome.attrs["variable_labels"] = {"cash": "Cash in hand"}
    fit = mp.ATEEstimator().fit(outcome, np.where(TWO, "cash", "control"), by=HALVES)
    table = mp.format_table(fit, labels={0: "Boys", 1: "Girls"})
    assert table._grid.columns == [("Cash in hand",)]
    assert labels_of(table)[:3] == ["cash - control", "Boys", "Girls"]


@pytest.mark.parametrize(
    "same", [("u", "v"), ("a", "b"), ("a - control", "b - control"), ("half: 0", "half: 1")]
)
def test_the_same_words_cost_no_figure(same):
    fit = mp.ATEEstimator().fit(Y, THREE, by=pd.Series(HALVES, name="half"))
    words = dict.fromkeys(same, "Same")
    for result in fit, mp.attrition_bounds(Y, THREE):
        plain, named = mp.format_table(result), mp.format_table(result, labels=words)
        assert figures_of(named) == figures_of(plain)
    assert len(mp.plot_estimates(fit, labels=words).get_yticklabels()) == 8


@pytest.mark.parametrize("name", ["Overall", "Interaction p-value"])
def test_a_subgroup_may_have_the_label_of_one_of_the_tables_own_rows(name):
    def table(first):
        fit = mp.ATEEstimator().fit(Y.u, TWO, by=np.where(np.arange(120) < 40, first, "z"))
        return mp.format_table({"All": mp.ATEEstimator().fit(Y.u, TWO), "Parts": fit})

    assert figures_of(table(name)) == figures_of(table("A"))


def test_analyses_bounds_and_curves_with_one_name_keep_their_columns():
    fits = {1: mp.ATEEstimator().fit(Y.u, TWO), "1": mp.ATEEstimator().fit(Y.u, HALVES)}
    assert len(set(figures_of(mp.format_table(fits))[0])) == 2
    both = pd.concat([mp.attrition_bounds(Y.u, D) for D in (TWO, HALVES)])
    assert len(set(figures_of(mp.format_table(both))[1])) == 2
    curves = pd.DataFrame({1.00001: [0.2, 0.5], 1.00002: [0.3, 0.6]}, [10, 20])
    assert len(mp.plot_power(curves.rename_axis("n_units"), target=None).lines) == 2


def test_rows_of_a_table_format_and_so_does_one_that_had_no_class_of_its_own():
    for table in mp.balance_table(Y, TWO, n_draws=9), mp.attrition_bounds(Y, TWO):
        assert "v" not in labels_of(mp.format_table(table[:1]))
        old = ResultTable(table)
        old.attrs = {key: value for key, value in table.attrs.items() if key != "arm_labels"}
        assert str(mp.format_table(pickle.loads(pickle.dumps(old)))) == str(mp.format_table(table))


@pytest.mark.parametrize("name", ["a\x0bb", "a\x00b", "#N/A", "#DIV/0!"])
def test_names_stay_text_in_a_tables_own_sheet(name):
    named = Y.rename(columns={"u": name})
    summary = mp.ATEEstimator().fit(named, TWO).summary()
    for table in summary, summary.set_index("outcome").T, mp.balance_table(named, TWO, n_draws=0):
        table.to_excel(alone := io.BytesIO(), engine="openpyxl")
        with pd.ExcelWriter(shared := io.BytesIO(), engine="openpyxl") as writer:
            table.to_excel(writer, sheet_name="Mine")
        for file in alone, shared:
            cells = [cell for row in openpyxl.load_workbook(file).active for cell in row]
            found = [cell.data_type for cell in cells if cell.value in (name, "a b")]
            assert found == ["s"]


@pytest.mark.parametrize(("name", "said"), [("balance", "Joint test"), ("bounds", "Lower bound")])
def test_a_table_that_release_0_2_pickled_still_formats(name, said):
    path = Path(__file__).parents[1] / "frozen" / f"pickles_0.2.0_pandas{pd.__version__[0]}.zip"
    if not path.exists():
        pytest.skip("no pickles were written with this major version of pandas")
    with zipfile.ZipFile(path) as archive:
        table = pickle.loads(archive.read(f"table_{name}.pickle"))
    text = " ".join(str(mp.format_table(table, labels={1: "Cash"})).split())
    assert said in text
    assert "Cash - control" in text
