"""In every format a table is read whole, with its own values, or refused before it costs much."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import mpdesign as mp
from mpdesign.files import _delimited, _formats, _read
from mpdesign.files._contents import LIMITS, ReadRequest
from mpdesign.files._read import read_request

# Written by R 4.5.3. visits.RData also holds the vector 1:1e9.
FROM_R = Path(__file__).with_name("from_r")


def as_0_2(path, **options):
    return read_request(path, ReadRequest(as_version_0_2=True, **options))


def save(path, rows, shown_as="General"):
    """Write rows as text or as a workbook, in which the second column has a format."""
    if path.suffix == ".csv":
        width = max(map(len, rows))
        padded = [[*row, *[None] * (width - len(row))] for row in rows]
        pd.DataFrame(padded, dtype=object).to_csv(path, header=False, index=False)
        return path
    book = xlwt.Workbook() if path.suffix == ".xls" else openpyxl.Workbook()
    sheet = book.add_sheet("a") if path.suffix == ".xls" else book.active
    style = xlwt.easyxf(num_format_str=shown_as)
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            if path.suffix == ".xlsx":
                sheet.cell(r + 1, c + 1, value).number_format = shown_as if c == 1 else "General"
            elif value in ("#N/A", "#REF!", "#NULL!"):
                sheet.row(r).set_cell_error(c, value.replace("N/A", "N/A!"))
            else:
                sheet.write(r, c, value, *[style][: c == 1])
    book.save(path)
    return path


def edit(path, old, new):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as book, zipfile.ZipFile(path, "w") as copy:
        assert any(old in book.read(name) for name in book.namelist())
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(old, new))


def save_ods(path, cells):
    """Write one column, x, of cells given as their attributes and what they show."""
    cell = "<table:table-row><table:table-cell {}><text:p>{}</text:p></table:table-cell>"
    rows = "".join(cell.format(*each) + "</table:table-row>" for each in [("", "x"), *cells])
    spaces = 'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    for part in ("office", "table", "text"):
        spaces += f' xmlns:{part}="urn:oasis:names:tc:opendocument:xmlns:{part}:1.0"'
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f"<a {spaces}><table:table>{rows}</table:table></a>")
    return path


def test_sas_formats_are_known_by_their_whole_names(tmp_path):
    own = ["MONEY8.", "YEARSF.", "DAYCARE.", "DTHF.", "DATEGRP.", "WEEKS.", "QTRS.", "YYN."]
    days = ["date9.", "YYMMDDN8.", "MINGUO10.", "NENGO.", "DEUDFDD.", "NLDATEYM.", "WEEKDATX."]
    seconds = ["DATETIME20.", "DTDATE9.", "E8601LX.", "FRADFDT.", "NLDATMAP.", "TOD8."]
    table = pd.DataFrame([[86_400.0] * 21]).add_prefix("x")
    formats = dict(zip(table, own + days + seconds, strict=True))
    pyreadstat.write_xport(table, str(path := tmp_path / "b.xpt"), variable_format=formats)
    start = datetime.datetime(1960, 1, 1)
    moments = [start + datetime.timedelta(86_400)] * 7 + [start + datetime.timedelta(1)] * 6
    assert mp.read_table(path).iloc[0].tolist() == [86_400] * 8 + moments
    assert as_0_2(path)["x0"][0] == moments[0]


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_workbooks_own_formats(tmp_path, suffix):
    def value(shown_as):
        path = save(tmp_path / f"b.{suffix}", [["id", "x"], [1, 5.25]], shown_as)
        return mp.read_table(path)["x"][0]

    assert {value(form) for form in ["0.0 days", "0 months", '0.0" d"', "Standard"]} == {5.25}
    assert value("[h]:mm") == "5 days, 6:00:00"
    assert value("yyyy-mm-dd hh:mm:ss.000").hour == 6


def test_a_date_format_that_is_named_by_its_number(tmp_path):
    path = save(tmp_path / "b.xlsx", [["id", "x"], [1, 45352]], "mm-dd-yy")
    edit(path, b'numFmtId="14"', b'numFmtId="31"')
    assert (mp.read_table(path)["x"][0], as_0_2(path)["x"][0]) == (
        pd.Timestamp("2024-03-01"),
        45352,
    )


def test_a_time_keeps_its_clock(tmp_path, noticed):
    clock = pd.to_datetime(["2024-03-01 00:00", "2024-07-02 09:30", None]).as_unit("us")
    table = pd.DataFrame({"berlin": clock.tz_localize("Europe/Berlin"), "x": 1})
    table.to_parquet(tmp_path / "b.parquet")
    table.to_csv(tmp_path / "b.csv", index=False)
    for path in [*tmp_path.iterdir(), FROM_R / "visits.RData"]:
        np.testing.assert_array_equal(mp.read_table(path, columns=["berlin"])["berlin"], clock)
        assert as_0_2(path, columns=["berlin"])["berlin"][0] == pd.Timestamp("2024-02-29 23:00")
    with noticed("times_in_utc"):
        mp.read_table(FROM_R / "visits.RData", columns=["none"])


@pytest.mark.parametrize("name", ["a.xpt", "c.csv"])
def test_a_trial_on_a_file_that_version_0_2_misread_verifies(name):
    """That release wrote these records. It took MONEY8. for a date's format, and moved times."""
    folder = FROM_R.with_name("format_1")
    found = mp.verify_assignment(folder / f"{name[0]}_out.csv", folder / name)
    assert found.verdict == "faithful"
    assert "as version 0.2 read them" in found.checks[2]["grounds"]


def test_statas_leap_seconds(tmp_path):
    # IERS: 22 leap seconds were added before 1999-01-01, and 27 before 2017-01-01.
    days = pd.to_datetime(["1971-01-01", "2000-01-01", "2016-12-31", "2017-01-01"])
    counts = ((days - pd.Timestamp("1960")).total_seconds() + np.array([0, 22, 26, 27])) * 1000
    path = tmp_path / "b.dta"
    pyreadstat.write_dta(pd.DataFrame({"x": counts}), str(path), variable_format={"x": "%tC"})
    assert mp.read_table(path)["x"].tolist() == days.tolist()
    assert as_0_2(path)["x"][3].second == 27


def test_durations_in_an_ods_file(tmp_path):
    spans = ["PT09H05M00S", "PT126H00M00S", "P1DT2H", "PT00H00M01.5S"]
    cells = [(f'office:value-type="time" office:time-value="{span}"', "") for span in spans]
    expected = ["09:05:00", "5 days, 6:00:00", "1 day, 2:00:00", "0:00:01.500000"]
    assert mp.read_table(save_ods(tmp_path / "b.ods", cells))["x"].tolist() == expected


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#NULL!"])
@pytest.mark.parametrize("role", ["numeric", "labels", "text"])
def test_a_formulas_error_is_a_gap_with_a_notice(tmp_path, noticed, suffix, error, role):
    path = save(tmp_path / f"b.{suffix}", [["id", "x"], [1, 5], [2, error], [3, 6]])
    with noticed("failed_formula"):
        assert read_request(path, ReadRequest(**{role: ["x"]}))["x"].isna().tolist() == [0, 1, 0]
    assert mp.read_table(path, missing={"x": [error]})["x"].isna().sum() == 1


@pytest.mark.parametrize(
    "cell",
    [
        ('office:value-type="string" calcext:value-type="error"', "Fehler:502"),
        ('table:formula="of:=A" office:value-type="float" office:value="0"', "Err:502"),
        ('table:formula="of:=A" office:value-type="string" office:string-value=""', "#WERT!"),
    ],
)
def test_an_error_in_an_ods_file(tmp_path, noticed, cell):
    with noticed("failed_formula"):
        table = mp.read_table(save_ods(tmp_path / "b.ods", [cell, ("", "2")]))
    np.testing.assert_array_equal(table["x"], [np.nan, 2])


def test_an_xls_formula_is_unsaved_only_if_none_was_calculated(tmp_path, noticed):
    rows = [["id", "x"], [1, xlwt.Formula("1+1")], [2, xlwt.Formula("2+2")], [3, 4]]
    path = save(tmp_path / "b.xls", rows)
    with noticed("unsaved_formula"):
        mp.read_table(path)
    two = np.array(2, "<f8").tobytes()
    path.write_bytes(path.read_bytes().replace(b"\3\0\0\0\0\0\xff\xff", two, 1))
    np.testing.assert_array_equal(mp.read_table(path)["x"], [2, np.nan, 4])


def test_columns_of_lists_do_not_stop_a_file(read, noticed):
    with noticed("kept_as_text"):
        table = read(pd.DataFrame({"x": [1, 2], "tags": [[1, 2], None]}).to_parquet(), "b.parquet")
    assert table.iloc[0].tolist() == [1, "[1, 2]"]
    with noticed("times_in_utc", "column_left_out"):
        assert list(mp.read_table(FROM_R / "visits.RData")) == ["berlin", "none", "x"]
    with pytest.raises(ValueError, match="'tags' holds values of type list"):
        mp.read_table(FROM_R / "visits.RData", columns=["tags"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("namespace.RData", "data frame alone with saveRDS"),
        ("raw.RData", "data frame alone with saveRDS"),
        ("unnamed.rds", "Choose with sheet="),
        ("billion.rds", "more than 5,000,000 rows"),
        ("billion_texts.rds", "more than 5,000,000 rows"),
    ],
)
def test_sound_r_files_are_refused_for_their_true_cause(name, message):
    with pytest.raises(ValueError, match=message):
        mp.read_table(FROM_R / name)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_is_whole_and_one_table(tmp_path, read, version):
    table = pd.DataFrame({"x": np.arange(1.0, 21), "note": "a" * 93})
    pyreadstat.write_xport(table, str(tmp_path / "b.xpt"), file_format_version=version)
    content = (tmp_path / "b.xpt").read_bytes()
    assert len(read(content, "b.xpt")) == 20
    for length in range(len(content) - 1600, len(content), 80):
        with pytest.raises(ValueError, match="cut short"):
            read(content[:length], "b.xpt")
    with pytest.raises(ValueError, match="several data sets"):
        read(content + content[240:], "b.xpt")


def test_files_that_mark_no_end(tmp_path, read, noticed):
    table = pd.DataFrame({"x": [1, 2, 1]})
    table.to_stata(tmp_path / "b.dta", version=114, value_labels={"x": {1: "a", 2: "b"}})
    with noticed("may_be_cut_short"):
        read((tmp_path / "b.dta").read_bytes()[:-9], "b.dta")
    pyreadstat.write_sav(table, str(tmp_path / "b.sav"))
    content = (tmp_path / "b.sav").read_bytes()
    with noticed("may_be_cut_short"):
        read(content[:80] + b"\xff" * 4 + content[84:-3], "b.sav")


UNITS = [["id", "town", "x"], [1, "Cali", 2.5], [2, "Lima", 3.5], [3, "Cali", 4.5]]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "xls"])
class TestFindingTheTable:
    @pytest.mark.parametrize("between", [[], [[]], [[], ["Wave 2"]]])
    def test_a_second_table_is_refused(self, tmp_path, suffix, between):
        rows = [*UNITS, *between, ["id", "town", "y"], *UNITS[1:]]
        with pytest.raises(ValueError, match="head of a second table"):
            mp.read_table(save(tmp_path / f"b.{suffix}", rows))

    def test_a_unit_that_gave_no_answers_is_no_heading(self, tmp_path, noticed, suffix):
        rows = [["a", "b"], [1, 2], [3, 4], [5, 6], [], ["refused", "don't know"], [7, 8]]
        with noticed("kept_as_text"):
            assert len(mp.read_table(save(tmp_path / f"b.{suffix}", rows))) == 5

    def test_a_table_far_down(self, tmp_path, noticed, suffix):
        path = save(tmp_path / f"b.{suffix}", [["Survey"], *[[]] * 1500, *UNITS])
        with noticed("rows_above_header"):
            assert mp.read_table(path)["x"].tolist() == [2.5, 3.5, 4.5]

    @pytest.mark.parametrize("header", [["", "town", ""], ["id", "", ""]])
    def test_a_header_with_gaps_is_no_title(self, tmp_path, suffix, header):
        path = save(tmp_path / f"b.{suffix}", [header, *UNITS[1:]])
        with pytest.raises(ValueError, match="header_row="):
            mp.read_table(path)
        assert mp.read_table(path, header_row=1).shape == (3, 3)

    def test_years_under_a_title_are_names(self, tmp_path, noticed, suffix):
        rows = [["Yields"], ["town", 2023, 2024], ["Cali", 1, 2], ["Lima", 3, 4]]
        with noticed("rows_above_header"):
            assert mp.read_table(save(tmp_path / f"b.{suffix}", rows)).shape == (2, 3)


def test_empty_formatted_cells_do_not_count(tmp_path, monkeypatch):
    book = openpyxl.load_workbook(path := save(tmp_path / "b.xlsx", UNITS))
    for row in range(1, 30):
        for column in (600, 16_384):
            book.active.cell(row, column).number_format = "0.0"
    book.save(path)
    monkeypatch.setitem(LIMITS, "cells", 9)
    assert mp.read_table(path).shape == (3, 3)


@pytest.mark.parametrize("length", [2500, 9000])
def test_a_line_past_the_limit(read, monkeypatch, length):
    monkeypatch.setattr(_delimited, "_LONGEST_ROW", 1000)
    with pytest.raises(ValueError, match="more than 1,000 bytes in one line"):
        read("id,x\n1," + "a" * length + "\n2,b\n")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_an_archive_is_judged_by_its_first_part(read, monkeypatch, packer):
    monkeypatch.setattr(_formats, "_FAIR_SAMPLE", 1 << 22)
    with pytest.raises(ValueError, match="once unpacked, to judge by its first part"):
        read(packer.compress(b"1,2\n" * 250_000) * 5000, "b")


def test_too_little_memory_is_a_plain_refusal(read, monkeypatch):
    monkeypatch.setattr(_read, "read_cells", lambda *arguments: bytearray(1 << 60))
    with pytest.raises(ValueError, match="too large for the memory"):
        read("x\n1\n")
