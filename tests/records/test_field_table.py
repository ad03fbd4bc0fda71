"""What the table for the field team holds beside the draw."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mpdesign as mp
from mpdesign.cli import main

FORMATS = ["csv", "xlsx", "dta"]


@pytest.fixture
def roster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = {
        "x": np.arange(6.0),
        "name": ["Zoë", "=SUM(A1)", "Nan", "O'Neil", None, "Wanjiru"],
        "phone": ["0712", "+254713", None, "0714", "715", "ask Zoë"],
    }
    return pd.DataFrame(columns, pd.Index(range(101, 107), name="hhid"))


def assert_kept(path, roster):
    found = mp.read_table(path, id="hhid", text=["name", "phone"])
    for name in ("name", "phone"):
        assert found[name].fillna("").tolist() == roster[name].fillna("").tolist()
    with open(f"{path}.json", encoding="utf-8") as record:
        text = record.read()
    assert not [word for word in ("Wanjiru", "254713", "phone") if word in text]
    assert len(mp.load_assignment(path).treatment) == 6


@pytest.mark.parametrize("ending", FORMATS)
def test_kept_columns_follow_their_ids_and_stay_out_of_the_record(roster, ending):
    assignment = mp.BaselineDesign().fit_assign(roster[["x"]], random_state=0)
    mp.save_assignment(assignment, f"a.{ending}", keep=roster[["name", "phone"]][::-1])
    assert_kept(f"a.{ending}", roster)


@pytest.mark.parametrize("ending", FORMATS)
def test_the_command_keeps_columns_as_they_are_written(roster, ending):
    roster.to_csv("b.csv")
    line = f"assign b.csv --id hhid --on x --keep name,phone -o a.{ending}"
    assert CliRunner().invoke(main, line.split(), catch_exceptions=False).exit_code == 0
    assert_kept(f"a.{ending}", roster)


@pytest.mark.parametrize("name", ["Treatment", "hhid"])
def test_a_kept_column_cannot_pass_for_one_of_the_draw(roster, name):
    assignment = mp.BaselineDesign().fit_assign(roster[["x"]], random_state=0)
    with pytest.raises(ValueError, match=f"keep has a column '{name}'"):
        mp.save_assignment(assignment, "a.csv", keep=roster.name.rename(name))


@pytest.mark.parametrize("stored_as", [int, str])
def test_ids_are_written_in_the_type_that_the_baseline_stored(roster, stored_as):
    roster[["x"]].reset_index().astype({"hhid": stored_as}).to_stata("b.dta", write_index=False)
    assignment = mp.BaselineDesign().fit_assign(mp.read_table("b.dta", id="hhid"))
    mp.save_assignment(assignment, "a.dta")
    assert pd.read_stata("a.dta").hhid.tolist() == list(map(stored_as, roster.index))


def test_text_ids_that_came_from_no_file_stay_text(roster):
    X = roster[["x"]].rename(index=str)
    mp.save_assignment(mp.BaselineDesign().fit_assign(X), "a.dta", X=X)
    assert pd.read_stata("a.dta").hhid.tolist() == X.index.tolist()


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta"])
def test_a_kept_column_may_be_empty(tmp_path, ending):
    X, path = pd.DataFrame({"x": range(4), "phone": None}), tmp_path / f"a.{ending}"
    mp.save_assignment(mp.BaselineDesign().fit_assign(X[["x"]]), path, keep=X.phone)
    assert mp.read_table(path).phone.isna().tolist() == [True] * 4


@pytest.mark.parametrize("step", ["24h", "12h"])
def test_days_that_are_enrolled_one_by_one_are_found_again(tmp_path, step):
    X = pd.DataFrame({"x": [3, 1, 4, 1, 5]}, pd.date_range("2020", periods=5, freq=step))
    path, drawn = tmp_path / "a.csv", None
    for n in (1, 2, 5):
        drawn = mp.SequentialDesign().fit_assign(X[:n], after=drawn, random_state=1)
        mp.save_assignment(drawn, path)
        drawn = mp.load_assignment(path)
    at_once = mp.SequentialDesign().fit_assign(X, random_state=1)
    assert drawn.treatment.tolist() == at_once.treatment.tolist()
