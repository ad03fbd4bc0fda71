import numpy as np
import pandas as pd
import pytest

import mpdesign as mp

CLEAN = "id,town,x\n01,Añil,1.5\n02,Río,\n03,Río,-2\n"
EXPECTED = pd.DataFrame(
    {"town": ["Añil", "Río", "Río"], "x": [1.5, np.nan, -2]},
    index=pd.Index(["01", "02", "03"], name="id"),
)
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", " "),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n  \n\n"),
    "spaced quotes": CLEAN.replace(",Río", ', "Río"'),
    "header spelling": " ID , Town,X \n" + BODY,
    "delimiter ends rows": CLEAN.replace("\n", ",\n"),
    "delimiter ends header": f"{HEADER},\n{BODY}",
    "delimiter ends body": HEADER + "\n" + BODY.replace("\n", ",\n"),
}
ABOVE = ["Survey, wave 1\n\n", "Survey,,\n,,\n", "# Exported: today\n# By: us\n", "Who,,Scores\n"]


@pytest.mark.parametrize("form", SAVED)
def test_every_dialect_gives_one_table(read, form):
    pd.testing.assert_frame_equal(read(SAVED[form], id="id", columns=["town", "x"]), EXPECTED)


@pytest.mark.parametrize("above", ABOVE)
@pytest.mark.parametrize("columns", [None, ["town", "x"]])
def test_rows_above_the_header(read, above, columns):
    with pytest.warns(mp.MPDesignWarning, match="for the column names"):
        pd.testing.assert_frame_equal(read(above + CLEAN, id="id", columns=columns), EXPECTED)
    stated = read(above + CLEAN, id="id", header_row=above.count("\n") + 1)
    pd.testing.assert_frame_equal(stated, EXPECTED)


@pytest.mark.parametrize("content", [",a,b\nr1,u,v\nr2,w,z\n", "a,,b\nu,1,2\nw,3,4\n", "a\n1\n\n2"])
def test_the_first_unit_is_not_taken_for_the_header(read, content):
    table = read(content)
    assert len(table) == 2
    assert "a" in table


def test_code_pages(read):
    with pytest.warns(mp.MPDesignWarning, match=r"line 2 has .*Añil.*encoding="):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252"), id="id"), EXPECTED)
    for word, code in [("Москва", "cp1251"), ("男", "gbk")]:
        content = f"id,x\n1,{word}\n".encode(code)
        with pytest.raises(ValueError, match=r"Line 2 is not UTF-8.*encoding="):
            read(content)
        assert read(content, encoding=code)["x"][0] == word
    with pytest.raises(ValueError, match="Line 5 is not UTF-8"):
        read(CLEAN.encode() + b"04,R\xedo,1\n")


def test_rows_are_numbered_as_a_spreadsheet_shows_them(read):
    with pytest.raises(ValueError, match="'ten' in row 7"):
        read('Title\nid,note,x\n1,"two\nlines",1\n\n \n2,,2\n3,,ten\n', header_row=2, numeric=["x"])


@pytest.mark.parametrize("last", ["Total,,-0.5", "Source: our survey", ",,-0.5"])
def test_a_last_row_that_is_no_unit(read, last):
    with pytest.raises(ValueError, match=r"skip_rows=\[5\]"):
        read(CLEAN + last, id="id")
    pd.testing.assert_frame_equal(read(CLEAN + last, id="id", skip_rows=[5]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER, "no rows"),
        ("1,2\n3,4\n", "Row 1 holds numbers"),
        (CLEAN[:-6], "Row 4 has 2 fields where the header has 3"),
        (CLEAN.encode("utf-16")[:-3], "cut short"),
        ("id,x\n1,1,5\n2,2,5\n", "Row 2 has 3 fields"),
        ('id,x\n1,a\n2,"b\n3,c\n', "row 3 or soon after is never closed"),
        ('id,x\n1,a\n"2,b\n3,c\n', "row 3 or soon after is never closed"),
        ("x,x\n1,2\n", "More than one column is named 'x'"),
    ],
)
def test_broken_text_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_rows_between_two_stray_quotes_are_pointed_out(read):
    with pytest.warns(mp.MPDesignWarning, match="row 2, a cell of several lines"):
        read('id,x\n1,"a\n2,b\n3,c"\n4,d\n')


def test_a_unit_with_no_value_in_the_chosen_columns_stays(read):
    assert len(read(CLEAN, columns=["x"])) == 3


def test_a_long_note_is_no_obstacle(read):
    assert read(f"id;note\n1;{'a' * 200_000}\n2;b\n")["id"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["twon"]}, "Did you mean 'town'"),
        ({"text": ["twon"]}, "Did you mean 'town'"),
        ({"sheet": "A"}, "sheet= does not apply"),
        ({"decimal": ";"}, "decimal=';' must be"),
        ({"delimiter": "ab"}, "one character"),
        ({"encoding": "klingon"}, "is unknown"),
        ({"header_row": 0}, "count rows from 1"),
        ({"header_row": 90}, "empty row"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)
