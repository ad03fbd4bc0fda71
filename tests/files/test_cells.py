"""Each spelling of a number, a date, a gap or an id has one right value, or a clear refusal."""

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp

nan = np.nan


@pytest.fixture
def column(read):
    def read_column(cells, delimiter=";", **options):
        rows = [f'{at}{delimiter}"{cell}"' for at, cell in enumerate(cells)]
        return read("\n".join([f"n{delimiter}x", *rows]), **options)["x"]

    return read_column


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5", "-2e3", "+.25", "7."], [1.5, -2000, 0.25, 7]),
        (["1,5", "1,234", "2,5E-03"], [1.5, 1.234, 0.0025]),
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234", "1.000.000"], [1234.5, 1234, 1e6]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["1\u00a0234,5", "1\u202f000", "12 000"], [1234.5, 1000, 12000]),
        (["1'234.5", "1,50,000"], [1234.5, 150000]),
        (["\u22122.5", "(3.5)", "4.5-", "\uff11\uff12"], [-2.5, -3.5, -4.5, 12]),
        (["$1,200.50", "-$3", "7"], [1200.5, -3, 7]),
        (["12,5 %", "50%"], [0.125, 0.5]),
        (["1", "NA", "n/a", "#N/A", ".", ".z", "-", "NULL", "None", " "], [1] + [nan] * 9),
        (["inf", "1", "0.30000000000000004"], [np.inf, 1, 0.1 + 0.2]),
    ],
)
def test_numbers(column, cells, values):
    np.testing.assert_array_equal(column(cells), values)


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_an_open_decimal_mark_is_settled_by_the_file_or_the_user(read, column, cell, point, comma):
    with pytest.raises(ValueError, match=rf"Column 'x' has '{cell}' in row 3.*decimal="):
        column(["5", cell], columns=["x"])
    assert column(["5", cell], decimal=".")[1] == point
    assert column(["5", cell], decimal=",")[1] == comma
    assert read(f"x;y\n{cell};0.5\n")["x"][0] == point
    assert read(f"x;y\n{cell};0,5\n", columns=["x"])["x"][0] == comma


def test_a_comma_between_fields_implies_a_decimal_point(column):
    assert column(["1.234"], ",")[0] == 1.234
    with pytest.warns(mp.MPDesignWarning, match="taken to mark thousands"):
        assert column(["1,234"], ",")[0] == 1234


def test_mixed_decimal_marks(column):
    with pytest.warns(mp.MPDesignWarning, match="'3,5' in row 4"):
        assert column(["1.5", "2.5", "3,5"]).tolist() == [1.5, 2.5, 3.5]
    with pytest.raises(ValueError, match="'1,234' in row 4"):
        column(["1.5", "3,5", "1,234"], columns=["x"])


@pytest.mark.parametrize("stray", ["ten", "12 kg", "<5", "1,2,3", "€4", "1-2"])
def test_a_stray_word_is_named_with_its_remedies(column, stray):
    cells = ["$1", "$2", stray, "4"]
    with pytest.raises(
        ValueError, match=rf"survey.csv: Column 'x' has '{stray}' in row 4.*missing="
    ):
        column(cells, columns=["x"])
    np.testing.assert_array_equal(column(cells, missing=[stray]), [1, 2, nan, 4])
    assert column(cells, text=["x"]).tolist() == cells


def test_a_failed_formula_is_missing_with_a_notice(column):
    with pytest.warns(mp.MPDesignWarning, match="'#DIV/0!' in row 3"):
        assert column(["1", "#DIV/0!"]).isna().tolist() == [False, True]


@pytest.mark.parametrize("code", ["-99", "-888", "-9", "999", "-99.0"])
def test_missing_codes_get_a_notice_and_an_option(column, code):
    cells = [*map(str, range(20, 40)), code]
    with pytest.warns(mp.MPDesignWarning, match=rf"row 22.*{{'x': \[{float(code):.0f}\]"):
        assert column(cells).iloc[-1] == float(code)
    assert column(cells, missing=[int(float(code))]).isna().sum() == 1


def test_ordinary_values_are_not_taken_for_codes(column):
    assert column([*map(str, range(40, 100))]).max() == 99
    assert column([*map(str, range(-100, 100, 1))]).min() == -100


def test_missing_codes_for_one_column(read):
    table = read("a,b\n7,7\n1,2\n", missing={"A": [7]})
    assert table.isna().sum().tolist() == [1, 0]


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31", "2024-02-01"],
        ["2024/1/31", "2024.02.01"],
        ["31/01/2024", "01/02/2024"],
        ["1/31/2024", "2/1/2024"],
        ["31.01.2024", "1. 2. 2024"],
        ["31 Jan 2024", "1st February 2024"],
        ["31jan2024", "01-FEB-2024"],
        ["Jan 31, 2024", "February 1 2024"],
        ["2024-01-31T00:00:00Z", "2024-02-01 00:00:00.000"],
        ["2024-01-31T00:00:00+05:30", "2024-02-01 00:00:00.000+05:30"],
        ["1/31/2024 12:00 AM -0400", "2/1/2024 12:00 AM -0500"],
    ],
)
def test_dates(column, cells):
    assert column(cells).tolist() == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-01")]


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31T00:00:00Z", "2024-02-01 05:30:00.000+05:30"],
        ["1/31/2024 12:00 AM", "1/31/2024 7:00 PM -0500"],
    ],
)
def test_times_of_several_zones_are_put_on_one_clock(column, noticed, cells):
    with noticed("times_in_utc"):
        assert column(cells).tolist() == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-01")]


@pytest.mark.parametrize(
    "cells",
    [["1", "2", "2 888"], ["101", "102", "101 102"], ["101", "102", "103", "101,102,103"]],
)
def test_ticked_choices_are_no_thousands(column, noticed, cells):
    with noticed("kept_as_text"):
        assert column(cells).tolist() == cells
    with pytest.raises(ValueError, match="may list several answers"):
        column(cells, columns=["x"])
    with noticed("doubtful_thousands"):
        column(cells, numeric=["x"])
    assert column(cells, text=["x"]).tolist() == cells
    assert column(cells, decimal=".").iloc[-1] == int(cells[-1].replace(",", "").replace(" ", ""))


def test_thousands_are_doubted_only_with_cause(column, noticed):
    with noticed("doubtful_thousands"):
        assert column(["201 305", "114 207"]).tolist() == [201305, 114207]
    for cells in ["1", "1 999", "2 015"], ["980", "1 250", "12 500"], ["1", "12,345,678"]:
        assert column(cells).dtype == np.int64


def test_odd_columns_are_text_with_one_notice(read, noticed):
    rows = ["id;a;b;c;d;a", "1;1;01/02/2024;1,234;5;x", "2;NA;03/02/2024;7;6;y", "3;2;;8;7;x"]
    content = "\n".join([*rows, "4;other;;9;8;z"])
    with noticed("repeated_columns", "kept_as_text") as said:
        table = read(content, id="id")
    assert "'a_2', 'b', 'c'" in str(said[1].message)
    assert table.loc["1"].tolist() == ["1", "01/02/2024", "1,234", 5, "x"]
    assert table["a_2"].isna().tolist() == [False, True, False, False]
    with pytest.raises(ValueError, match="'other' in row 5"):
        read(content, numeric=["a_2"])
    with noticed("repeated_columns"):
        assert read(content, columns=["a_6"])["a_6"].tolist() == [*"xyxz"]


def test_doubtful_dates(column):
    with pytest.raises(ValueError, match=r"'01/02/2024' in row 3.*date_order="):
        column(["01/01/2024", "01/02/2024"], columns=["x"])
    assert column(["01/02/2024"], date_order="dmy")[0].month == 2
    assert column(["01/02/2024"], date_order="mdy")[0].month == 1
    for wrong in ["30/02/2024", "01/31/2024", "soon"]:
        with pytest.raises(ValueError, match=f"'{wrong}' in row 4, where dates"):
            column(["31/01/2024", "30/01/2024", wrong], columns=["x"])
    with pytest.warns(mp.MPDesignWarning, match="Two-digit years"):
        assert column(["31/01/24", "31/01/85"]).dt.year.tolist() == [2024, 1985]


def test_words_and_flags(column):
    assert column(["TRUE", "false"]).tolist() == [True, False]
    assert column(["true", ""]).isna().tolist() == [False, True]
    assert column(["None", " Ri\u0301o\u00a0", "NA"]).fillna("gap").tolist() == [
        "None",
        "Río",
        "gap",
    ]
    assert column(["NA", "ZA"], text=["x"]).tolist() == ["NA", "ZA"]
    assert column(["Yes", "no"], numeric=["x"]).tolist() == [1, 0]


def test_codes_keep_their_digits(column):
    assert column(["007", "12"]).tolist() == ["007", "12"]
    assert column(["12345678901234567", "1"]).tolist() == ["12345678901234567", "1"]
    assert column(["007", "12"], numeric=["x"]).tolist() == [7, 12]
    with pytest.warns(mp.MPDesignWarning, match=r"codes and not as amounts.*numeric="):
        column(["08", "12"], columns=["x"])


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (["007", "7", "NA", "-99"], ["007", "7", "NA", "-99"]),
        (["1001.0", "1002", "1003,00"], ["1001", "1002", "1003"]),
        (["12.1", "12.10", "12.0"], ["12.1", "12.10", "12.0"]),
        (["'=A1", "'t Hart"], ["=A1", "'t Hart"]),
    ],
)
def test_ids(read, cells, ids):
    table = read("id;x\n" + "".join(f"{cell};0,5\n" for cell in cells), id="id", missing=[-99])
    assert table.index.tolist() == ids


@pytest.mark.parametrize("cell", ["1,001", "1.001", "1 001"])
def test_ids_lose_a_thousands_separator_only_with_a_notice(read, cell):
    with pytest.warns(
        mp.MPDesignWarning, match=f"'{cell}' in row 2, which was read as the id 1001"
    ):
        assert read(f"id;x\n{cell};0,5\n999;0,5\n", id="id").index.tolist() == ["1001", "999"]


def test_lost_ids_are_refused(read):
    with pytest.raises(ValueError, match=r"no id in 1 row \(3\).*skip_rows=\[3\]"):
        read("id,x\n1,2\n,3\n", id="id")
    with pytest.raises(ValueError, match="row 2: a spreadsheet has rounded"):
        read("id,x\n1.23457E+15,2\n", id="id")


@pytest.mark.parametrize("typed", ["NORTH", "north.", "\uff4e\uff4f\uff52\uff54\uff48", "nor th"])
def test_categories_that_look_alike_are_pointed_out(read, typed):
    content = f"id,region\n1,{typed}\n2,north\n3,south\n4,north\n"
    with pytest.warns(mp.MPDesignWarning, match=f"'{typed}' in row 2 beside 'north'"):
        assert read(content, columns=["region"])["region"].nunique() == 3
    assert read(content, columns=["region"], text=["region"])["region"][0] == typed


def test_a_row_of_units_of_measurement_is_no_unit(read):
    content = "id,weight\n-,\n1,30\n2,31\n"
    with pytest.raises(ValueError, match=r"skip_rows=\[2\]"):
        read(content, id="id")
    assert read(content, id="id", skip_rows=[2]).index.tolist() == ["1", "2"]


@pytest.mark.parametrize("row", [",-,-", "-,,", "\u2013,\u2014,--"])
def test_a_first_row_of_dashes_is_pointed_out(read, noticed, row):
    content = f"name,age,weight\n{row}\nAna,30,61\nLuis,-,70\n"
    with noticed("row_without_values") as said:
        assert len(read(content)) == 3
    assert "skip_rows=[2]" in str(said[0].message)
    with noticed():
        assert read(content, skip_rows=[2])["name"].tolist() == ["Ana", "Luis"]


@pytest.mark.parametrize("cells", [("1,5", "2.5"), ("2.5", "1,5")])
def test_of_two_equally_rare_decimal_marks_the_comma_is_pointed_out(read, noticed, cells):
    with noticed("mixed_decimal_marks") as said:
        read("id;x\n1;{}\n2;{}\n3;7\n".format(*cells))
    assert "has '1,5'" in str(said[0].message)
