import bz2
import contextlib
import gzip
import io
import lzma
import sys
import zipfile
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import mpdesign as mp
from mpdesign.files._contents import LIMITS

TABLE = pd.DataFrame(
    {
        "id": [1001.0, 1002.0, 1003.0],
        "score": np.array([0.1, np.nan, 1.234], dtype=np.float32),
        "town": ["Añil", "", "Río"],
        "born": pd.to_datetime(["2010-03-04", None, "2011-11-25"]),
        "age": [9, 10, 11],
    }
)
DOUBLES = TABLE.assign(score=[0.1, np.nan, 1.234])


def save_old_workbook(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("survey")
    for row, values in enumerate([DOUBLES.columns, *DOUBLES.itertuples(index=False)]):
        for at, value in enumerate(values):
            if not pd.isna(value):
                shown_as = "dd/mm/yyyy" if at == 3 else "General"
                sheet.write(row, at, value, xlwt.easyxf(num_format_str=shown_as))
    book.save(path)


def r_writer():
    return pytest.importorskip("rdata", "1.0")  # older ones, as on Python 3.10, only read


# rdata writes no dates, and these are read from text.
FOR_R = DOUBLES.assign(born=["2010-03-04", "", "2011-11-25"]).astype(
    {"born": object, "town": object}
)
SAVERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "xlsx": lambda path: DOUBLES.to_excel(path, index=False, startrow=1, startcol=1),
    "dta": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(DOUBLES, str(path)),
    "parquet": lambda path: TABLE.astype({"town": "category"}).to_parquet(path),
    "xls": save_old_workbook,
    "ods": lambda path: DOUBLES.to_excel(path, index=False, startrow=1, engine="odf"),
    "xpt": lambda path: pyreadstat.write_xport(DOUBLES, str(path)),
    "rds": lambda path: r_writer().write_rds(path, FOR_R),
    "RData": lambda path: r_writer().write_rda(path, {"n": np.arange(3), "survey": FOR_R}),
    "csv.gz": lambda path: TABLE.to_csv(path, index=False),
    "zip": lambda path: TABLE.to_csv(path, index=False),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")

    @cache
    def save(suffix):
        SAVERS[suffix](path := folder / f"table.{suffix}")
        return path

    return save


@pytest.mark.parametrize("suffix", SAVERS)
def test_every_format_gives_one_table(saved, suffix):
    expected = DOUBLES.drop(columns="id").set_axis(pd.Index(["1001", "1002", "1003"], name="id"))
    expected = expected.astype({"born": "datetime64[us]"}).assign(town=["Añil", None, "Río"])
    table = mp.read_table(saved(suffix), id="id")
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    assert mp.read_table(saved(suffix), columns=["AGE"], skip_rows=[3]).shape == (2, 1)


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "sav", "parquet"])
def test_truncated_empty_and_misnamed_files(read, saved, suffix):
    content = saved(suffix).read_bytes()
    for length in [*np.linspace(8, len(content) - 150, 12).astype(int), len(content) - 20]:
        with pytest.raises(ValueError, match="damaged or was cut short"):
            read(content[:length], f"cut.{suffix}")
    with pytest.raises(ValueError, match="is empty"):
        read(b"", f"empty.{suffix}")
    with pytest.raises(ValueError, match=f"rename it to 'wrong.{suffix}'"):
        read(content, "wrong.csv")
    with pytest.raises(ValueError, match=r"rename it to 'wrong\.csv'"):
        read("a,b\n1,2\n", f"wrong.{suffix}")
    assert len(read(content, "no_ending")) == 3


@pytest.mark.parametrize("suffix", ["xls", "ods", "xpt", "rds", "csv.gz", "zip"])
def test_further_formats_that_were_cut_short(read, saved, suffix):
    content = saved(suffix).read_bytes()
    with pytest.raises(ValueError, match="damaged or was cut short"):
        read(content[: len(content) // 3 + 1], f"cut.{suffix}")


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_any_format_may_be_compressed(read, saved, packer):
    assert read(packer.compress(saved("dta").read_bytes()), "b.dta.gz").shape == (3, 5)


def test_the_table_in_an_archive(read, saved):
    notes = {"README.txt": "Hello", "__MACOSX/._a.csv": "x", "form.pdf": "%PDF"}
    assert read(zipped({**notes, "../w/b.rds": saved("rds").read_bytes()}), "b.zip").shape == (3, 5)
    two = zipped({"a.csv": "x\n1\n", "b.tab": "y\n2\n"})
    with pytest.raises(ValueError, match=r"'a.csv', 'b.tab'. Choose with sheet="):
        read(two, "b.zip")
    assert read(two, "b.zip", sheet="b.tab")["y"].tolist() == [2]
    with pytest.raises(ValueError, match="archive of archives"):
        read(gzip.compress(gzip.compress(two)), "b.gz")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})])
def test_the_limit_is_on_what_is_unpacked(read, monkeypatch, pack):
    monkeypatch.setitem(LIMITS, "bytes", 1_000)
    assert len(read(pack(b"x\n" + b"1\n" * 499), "b")) == 499
    with pytest.raises(ValueError, match="more than 1,000 bytes once unpacked"):
        read(pack(b"x\n" + b"1\n" * 500), "b")


def test_choosing_among_data_frames(tmp_path):
    factor = pd.Categorical(["u", None], pd.Index(["u"], dtype=object))
    frames = {"a": pd.DataFrame({"x": [1.0]}), "b": pd.DataFrame({"y": factor})}
    r_writer().write_rda(path := tmp_path / "b.RData", frames)
    with pytest.raises(ValueError, match="data frames: 'a', 'b'"):
        mp.read_table(path)
    assert mp.read_table(path, sheet="b")["y"].fillna("gap").tolist() == ["u", "gap"]


@pytest.mark.parametrize(("suffix", "module"), [("xls", "xlrd"), ("rds", "rdata.parser")])
def test_a_missing_library_names_the_extra(saved, monkeypatch, suffix, module):
    path = saved(suffix)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"mpdesign\[formats\]"):
        mp.read_table(path)


@pytest.mark.parametrize("suffix", SAVERS)
def test_corrupt_bytes_give_a_table_or_a_refusal_that_names_the_file(read, saved, suffix, quietly):
    rng = np.random.default_rng(0)
    refusals = []
    for _ in range(25):
        content = np.frombuffer(saved(suffix).read_bytes(), np.uint8).copy()
        content[rng.integers(len(content), size=3)] = rng.integers(256, size=3)
        try:
            read(content.tobytes(), f"bad.{suffix}")
        except ValueError as error:
            refusals.append(str(error))
    assert refusals
    assert all(refusal.startswith(f"bad.{suffix}: ") for refusal in refusals)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .*xls"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        (b"ARROW1\0\0", "Feather"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (bytes(range(256)), "unknown format"),
        (bytes(100), "unknown format"),
    ],
)
def test_other_formats_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_declared_text_with_a_stray_word(tmp_path):
    pd.DataFrame({"room": ["1", "2", "2b"]}).to_parquet(path := tmp_path / "rooms.parquet")
    with pytest.warns(mp.MPDesignWarning, match="kept as text"):
        assert mp.read_table(path)["room"].tolist() == ["1", "2", "2b"]
    with pytest.raises(ValueError, match="'2b' in row 3"):
        mp.read_table(path, columns=["room"])


def test_sheets_and_cell_formats(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    for title, name in [("Wave 1", "x"), ("Wave 2", "y")]:
        sheet = book.create_sheet(title)
        for row in [["id", name], [7, 1.234], [8, "2,5"]]:
            sheet.append(row)
        sheet["A2"].number_format = "000"
    book.save(path := tmp_path / "waves.xlsx")
    with pytest.raises(ValueError, match=r"sheets: 'Wave 1', 'Wave 2'\. Choose with sheet="):
        mp.read_table(path)
    with pytest.raises(ValueError, match="Did you mean 'Wave 2'"):
        mp.read_table(path, sheet="Wav 2")
    for choice in [{"sheet": "wave 2"}, {"sheet": 3}, {"columns": ["y"]}]:
        assert mp.read_table(path, id="id", **choice)["y"].to_dict() == {"007": 1.234, "8": 2.5}


SHEETS = ("xlsx", "xls", "ods")


# Excel's own limit on columns is below ours.
@pytest.mark.parametrize(
    ("suffix", "size", "what"),
    [(suffix, 3, "rows") for suffix in SAVERS]
    + [(suffix, 5, "columns") for suffix in SAVERS if suffix not in SHEETS],
)
def test_limits_are_exact(saved, monkeypatch, suffix, size, what):
    for allowed in size, size - 1:
        monkeypatch.setitem(LIMITS, what, allowed)
        refusal = pytest.raises(ValueError, match=f"more than {allowed} {what}")
        with refusal if allowed < size else contextlib.nullcontext():
            mp.read_table(saved(suffix))


def test_too_many_columns(read):
    with pytest.raises(ValueError, match="more than 20,000 columns"):
        read(",".join(f"x{at}" for at in range(20_001)) + "\n" + "1," * 20_000 + "1\n")


def test_a_workbook_is_judged_by_its_unpacked_size(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "huge.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<a/>")
        archive.infolist()[0].file_size = 2_000_000_000
    with pytest.raises(ValueError, match="bytes once unpacked"):
        mp.read_table(path)


@pytest.mark.parametrize(
    ("name", "options", "other_reader"),
    [
        ("baroda_0102_1obs.dta", {}, pd.read_stata),
        ("indo_rct_pep.dta", {}, pd.read_stata),
        ("abm.dta", {}, pd.read_stata),
        ("STAR_K-3_Schools.sav", {}, pd.read_spss),
        ("tb_trial.xlsx", {"sheet": "A participants"}, lambda path: pd.read_excel(path, 1)),
        ("dxa_data.csv", {}, lambda path: pd.read_csv(path, sep=";", decimal=",")),
    ],
)
def test_real_files_agree_with_pandas(shared_data, name, options, other_reader):
    path = shared_data / "files" / name
    table, expected = mp.read_table(path, **options), other_reader(path)
    assert table.columns.tolist() == expected.columns.tolist()
    for column, values in table.items():
        theirs = expected[column].astype(object).where(lambda cells: ~cells.isin(["", "."]))
        assert values.isna().tolist() == theirs.isna().tolist(), column
        if values.dtype.kind in "if":
            np.testing.assert_allclose(values, theirs.astype(float), rtol=2e-7)
        elif values.dtype.kind == "M":
            assert values.dt.strftime("%d.%m.%Y").tolist() == theirs.tolist()
        else:
            assert values.dropna().tolist() == theirs.dropna().str.strip().tolist()
