"""A cell that has a type keeps its value, ids keep their spelling, and headings are no units."""

import datetime
import gzip
import io
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import mpdesign as mp
from mpdesign.files._contents import ReadRequest
from mpdesign.files._read import read_request
from mpdesign.files._write import to_bytes


def notice(text):
    return pytest.warns(mp.MPDesignWarning, match=text)


def workbook(rows, edits=None, formats=None):
    """Return the bytes of a workbook, with some of its XML replaced."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, shown_as in (formats or {}).items():
        book.active[cell].number_format = shown_as
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited := io.BytesIO(), "w") as copy:
        for name in source.namelist():
            part = source.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for old, new in (edits or {}).items():
                part = part.replace(old, new)
            copy.writestr(name, part)
    return edited.getvalue()


def test_decimals(tmp_path):
    columns = {
        "id": pa.array([Decimal(10**17 + 1), Decimal(2)], pa.decimal128(38, 9)),
        "long": pa.array([Decimal(10**25 + 1), Decimal(2)], pa.decimal128(38, 2)),
        "weight": pa.array([Decimal("3.250"), None], pa.decimal128(6, 3)),
    }
    pq.write_table(pa.table(columns), path := tmp_path / "b.parquet")
    table = mp.read_table(path, id="id", decimal=",")
    assert table.loc[str(10**17 + 1)].tolist() == [str(10**25 + 1), 3.25]


@pytest.mark.parametrize(
    "shown_as",
    ["%td", "%tdDD/NN/CCYY", "%-tdnn/dd/YY", "%tcCCYY-NN-DD", "%tw", "%tm", "%tq", "%th"],
)
def test_stata_dates_agree_with_pandas(tmp_path, shown_as):
    counts = np.array([100.0, 101, 107, np.nan]) * (1.5e10 if "c" in shown_as else 1)
    path, other = str(tmp_path / "b.dta"), str(tmp_path / "plain.dta")
    for name, form in (path, shown_as), (other, shown_as.replace("%-", "%")[:3]):
        pyreadstat.write_dta(pd.DataFrame({"x": counts}), name, variable_format={"x": form})
    assert mp.read_table(path)["x"].tolist() == pd.read_stata(other)["x"].tolist()


def test_spss_dates_and_times(tmp_path):
    day = (datetime.date(2024, 3, 1) - datetime.date(1582, 10, 14)).days * 86_400.0
    table, path = pd.DataFrame({"a": [day], "b": [day + 1.5], "c": [93_600.0]}), tmp_path / "b.sav"
    formats = {"a": "MOYR8", "b": "DATETIME22.1", "c": "TIME8"}
    pyreadstat.write_sav(table, str(path), variable_format=formats)
    expected = [
        pd.Timestamp("2024-03-01"),
        pd.Timestamp("2024-03-01 00:00:01.5"),
        "26:00:00.000000",
    ]
    assert mp.read_table(path).iloc[0].tolist() == expected


@pytest.mark.parametrize("stored_as", ["utf-8", "cp1252"])
def test_text_in_an_old_stata_file(tmp_path, stored_as):
    def raw(text):
        return text.encode(stored_as).decode("latin-1")

    table = pd.DataFrame({"id": [raw("José"), raw("Voilà")], "x": [1, 2]})
    labels = {"value_labels": {"x": {1: raw("Sí"), 2: "No"}}, "variable_labels": {"x": raw("Año")}}
    table.to_stata(path := tmp_path / "b.dta", version=117, write_index=False, **labels)
    for options in {}, {"encoding": stored_as.replace("cp1252", "latin-1")}:
        found = mp.read_table(path, id="id", columns=["X"], **options)
        assert found["X"].to_dict() == {"José": "Sí", "Voilà": "No"}
        assert found.attrs["variable_labels"] == {"X": "Año"}


def test_another_code_page_in_a_stata_file(tmp_path):
    table = pd.DataFrame({"x": ["Москва".encode("cp1251").decode("latin-1")]})
    table.to_stata(path := tmp_path / "b.dta", version=114, write_index=False)
    with notice("encoding="):
        mp.read_table(path)
    assert mp.read_table(path, encoding="cp1251")["x"][0] == "Москва"


def test_large_whole_numbers(tmp_path, read):
    table = pd.DataFrame({"x": np.array([123456792, 0.1], np.float32)})
    table.to_stata(path := tmp_path / "b.dta", write_index=False)
    assert mp.read_table(path)["x"].tolist() == [123456792, 0.1]
    with notice("last digits may have changed"):
        assert mp.read_table(path, id="x").index[0] == "123456792"
    content = workbook([["x"], [1234567890123456], [7]])
    assert read(content, "b.xlsx", columns=["x"])["x"].tolist() == [1234567890123456, 7]
    assert read(content, "b.xlsx", id="x").index[0] == "1234567890123456"


@pytest.mark.parametrize("long", [1.10101199003077e17, 1234567890123450])
def test_ids_that_excel_has_cut_are_refused(read, long):
    with pytest.raises(ValueError, match="digits are lost"):
        read(workbook([["id"], [long], [7]]), "b.xlsx", id="id")
    with pytest.raises(ValueError, match="digits are lost"):
        read(f"id\n{long:.14E}\n7\n", id="id")


def test_labelled_ids(tmp_path):
    labels = {"id": {1: "School A", 2: "School B"}}
    pd.DataFrame({"id": [1, 2]}).to_stata(path := tmp_path / "b.dta", value_labels=labels)
    with notice(r"ids are its value labels.*numeric=\['id'\]"):
        assert mp.read_table(path, id="id").index[0] == "School A"
    assert mp.read_table(path, id="id", text=["id"]).index[0] == "School A"
    assert mp.read_table(path, id="id", numeric=["id"]).index[0] == "1"


def test_how_ids_were_stored_is_kept_for_writing_them(tmp_path, read):
    for ids in [1, 2], ["1", "2"]:
        pd.DataFrame({"id": ids}).to_stata(path := tmp_path / "b.dta")
        for table in (
            mp.read_table(path, id="id"),
            read(workbook([["id"], *zip(ids)]), "b.xlsx", id="id"),
        ):
            assert table.attrs["id_is_text"] == (ids[0] == "1")


def test_a_stored_id_has_no_thousands_separator(read):
    content = workbook([["id", "x"], [1.234, "0,5"], [2.345, "0,25"]])
    assert read(content, "b.xlsx", id="id").index.tolist() == ["1.234", "2.345"]


def test_escaped_characters(read):
    cells = ["a_x000D_", "b_x0020_c", "_x005F_x000D_", "_xD83D__xDE00_"]
    table = read(workbook([["x"], *zip(cells)]), "b.xlsx")
    assert table["x"].tolist() == ["a", "b c", "_x000D_", "\U0001f600"]


@pytest.mark.parametrize("result", ["<v/>", "", "<v>0</v>"])
def test_a_formula_with_no_saved_result(read, result):
    content = workbook([["a", "b"], [2, "=A2*2"], [3, 6]], {"<v/>": result})
    with notice("'b' has a formula with no saved result in row 2"):
        np.testing.assert_array_equal(read(content, "b.xlsx")["b"], [np.nan, 6])
    assert read(content, "b.xlsx", columns=["a"])["a"].tolist() == [2, 3]


def test_a_saved_result_of_zero_stays(read):
    edits = {"<v/>": "<v>0</v>", ' fullCalcOnLoad="1"': ""}
    assert read(workbook([["a"], ["=1-1"]], edits), "b.xlsx")["a"].tolist() == [0]


@pytest.mark.parametrize(
    "edits",
    [
        {'<c r="A2"': '<c r="A2" s="9"'},
        {
            "schemas.openxmlformats.org/spreadsheetml/2006": "purl.oclc.org/ooxml/spreadsheetml",
            "schemas.openxmlformats.org/officeDocument/2006": "purl.oclc.org/ooxml/officeDocument",
        },
    ],
    ids=["unlisted style", "strict"],
)
def test_unusual_but_sound_workbooks(read, edits):
    assert read(workbook([["a"], [3]], edits), "b.xlsx")["a"].tolist() == [3]


def test_a_code_in_a_workbooks_dates(read):
    content = workbook([["x"], [datetime.date(2024, 1, 5)], [9999]], formats={"A3": "yyyy-mm-dd"})
    with notice("looks like a code"):
        read(content, "b.xlsx")
    assert read(content, "b.xlsx", missing=[9999])["x"].isna().tolist() == [False, True]


def test_bare_numbers_among_percentages(read):
    with notice("'90' in row 3, beside 85% in row 2. They were read as 90 and 0.85"):
        read("x\n85%\n90\n")
    with notice("'90' in row 3, beside 85% in row 2"):
        read(workbook([["x"], [0.85], [90]], formats={"A2": "0%"}), "b.xlsx")
    assert read("x\n85%\n0\n-99\n", missing=[-99])["x"].tolist()[:2] == [0.85, 0]


@pytest.mark.parametrize(
    "content", ['x,y\n"2,1",5\n3,6\n', "x\ty\n1,2\t5\n3\t6\n", "x;y\n1,2;0.5\n3;6\n"]
)
def test_multiple_choices_are_not_decimals_in_silence(read, content):
    with notice(r"text=\['x'\] if these are lists"):
        read(content)
    assert read(content, text=["x"])["x"][0] in ("1,2", "2,1")
    assert read(content, decimal=",", columns=["x"])["x"][0] in (1.2, 2.1)


PEOPLE = [[f"R_{at}", ["Male", "Female"][at % 2], 20 + at, at % 3] for at in range(6)]
NAMES = ["ResponseId", "Q1", "Q2", "Q3"]
QUESTIONS = ["Response ID", "Your gender?", "Your age?", "Children"]
IMPORT_IDS = [f'{{"ImportId":"QID{at}"}}' for at in range(4)]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("extra", [[QUESTIONS, IMPORT_IDS], [QUESTIONS], [IMPORT_IDS]])
def test_qualtrics_headings_are_skipped(read, suffix, extra):
    rows = [NAMES, *extra, *PEOPLE]
    text = pd.DataFrame(rows).to_csv(index=False, header=False)
    content, skipped = workbook(rows) if suffix == "xlsx" else text, [2, 3][: len(extra)]
    with notice(rf"skip_rows=\{skipped}"):
        table = read(content, f"b.{suffix}", id="ResponseId")
    assert table["Q2"].tolist() == [person[2] for person in PEOPLE]
    assert table.equals(read(content, f"b.{suffix}", id="ResponseId", skip_rows=skipped))
    if QUESTIONS in extra:
        assert table.attrs["variable_labels"]["Q2"] == "Your age?"


def test_other_rows_of_headings(read):
    def text(*rows):
        return pd.DataFrame([["who", *NAMES[1:]], *rows]).to_csv(index=False, header=False)

    content = text(["Respondent", *QUESTIONS[1:]], *PEOPLE)
    with pytest.raises(ValueError, match=r"second row of headings.*skip_rows=\[2\]"):
        read(content, id="who", columns=["Q1"])
    assert len(read(content, id="who", skip_rows=[2])) == 6
    with notice(r"skip_rows=\[5\]"):
        assert len(read(text(*PEOPLE[:3], ["who", *NAMES[1:]], *PEOPLE[3:]), id="who")) == 6
    assert len(read(text(["R", "Male", "NA", "NaN"], *PEOPLE))) == 7
    with notice(r"skip_rows=\[2\]"):
        assert len(read("who,sex\n,Response\n1,f\n2,m\n")) == 2
    assert len(read("who,result\n1,Response\n2,Stable\n3,Stable\n")) == 3
    assert len(read("treatment,female\n" * 3 + "control,male\n")) == 3


@pytest.mark.parametrize("second", ["Respondent id,Sex of child,Home town", "#id,#sex,#loc+name"])
@pytest.mark.parametrize("prefix", ["", "P"])
def test_a_row_of_titles_above_columns_of_words(read, second, prefix):
    body = "".join(f"{prefix}{k},{'fm'[k % 2]},Cali\n" for k in range(8))
    with pytest.raises(ValueError, match=r"second row of headings.*skip_rows=\[2\]"):
        read(f"id,sex,town\n{second}\n{body}", id="id")
    assert len(read(f"id,sex,town\n{prefix}9,not known,San José\n{body}", id="id")) == 9


def test_a_misnamed_file_in_an_archive_is_unpacked_before_it_is_renamed(read):
    content = gzip.compress(pd.DataFrame({"x": [1]}).to_parquet())
    with pytest.raises(ValueError, match=r"unpack it and end its name in \.parquet"):
        read(content, "b.csv.gz")


def test_long_integers_are_amounts_on_request(read):
    content = pd.DataFrame({"x": [2**60, 1]}).to_parquet()
    assert read(content, "b.parquet").x.tolist() == [str(2**60), "1"]
    assert read(content, "b.parquet", numeric=["x"]).x.tolist() == [2.0**60, 1]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta"])
@pytest.mark.parametrize("ids", [[254700000001, 2], ["007", "=A1", "a_x0041_", "José", "1e5"]])
def test_written_ids_come_back(read, suffix, ids):
    content = to_bytes(pd.DataFrame({"id": ids, "x": 1}), Path(f"a.{suffix}"))
    assert read(content, f"a.{suffix}", id="id").index.tolist() == [*map(str, ids)]
    if suffix == "xlsx":
        assert openpyxl.load_workbook(io.BytesIO(content)).active["A2"].number_format in "0@"


def test_labelled_integers_for_stata():
    frame = pd.DataFrame({"arm": ["cash", "control", "niño"]})
    content = to_bytes(frame, Path("a.dta"), {"arm": ["control", "niño", "cash"]})
    assert pd.read_stata(io.BytesIO(content))["arm"].tolist() == frame["arm"].tolist()
    assert pd.read_stata(io.BytesIO(content), convert_categoricals=False)["arm"].tolist() == [
        2,
        0,
        1,
    ]


def test_the_readings_of_version_0_1_stay_at_hand_for_its_records(tmp_path, quietly):
    table = pd.DataFrame(
        {
            "age": [-1, 30],
            "income": [-999999999, 5],
            "works": [1, 8],
            "large": np.array([123456792, 1], np.float32),
            "name": ["é".encode().decode("latin-1"), "b"],
        }
    )
    labels = {"age": {-1: "Refused"}, "works": {1: "Yes", 2: "No", 8: "Don't know"}}
    table.to_stata(path := tmp_path / "b.dta", version=117, write_index=False, value_labels=labels)
    request = ReadRequest(numeric=["works"], as_version_0_1=True)
    assert read_request(path, request).iloc[0].tolist() == [-1, -999999999, 1, 123456790, "Ã©"]
    assert request.options == {"numeric": ["works"]}
