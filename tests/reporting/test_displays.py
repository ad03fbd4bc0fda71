"""Names stay text in notebook displays, and in the tables' CSV and LaTeX."""

import csv
import html
import io
import pickle

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp


def results(survey, name):
    X = survey.rename(columns={"score": name})
    assignment = mp.BaselineDesign(on=name, arms=["none", name]).fit_assign(X, random_state=0)
    fitted = mp.ATEEstimator().fit(X[name], assignment)
    test = mp.randomization_test(X[name], assignment, n_draws=39, random_state=0)
    tables = [fitted.summary(), test.summary(), mp.balance_table(X, assignment)]
    return [assignment, fitted, mp.pool([fitted]), test], tables


def test_displays(survey, label):
    objects, tables = results(survey, label)
    with pd.option_context("display.max_colwidth", None):
        for shown in (result._repr_html_() for result in objects + tables):
            assert label in html.unescape(shown)
            assert "<b>" not in shown
            assert "<script" not in shown
            assert "mathjax_ignore" in shown.split(">")[0]


def test_latex(survey):
    escaped = r"{[}\_a \$5\$ \& 7\% \textless{}\textbackslash{}x\textgreater{}"
    for table in results(survey, r"[_a $5$ & 7% <\x>")[1]:
        for text in (table.to_latex(), table.T.to_latex(), table.iloc[:1].round(2).to_latex()):
            assert escaped in text
            assert "_" not in text.replace(r"\_", "")
        assert r"[_a $5$" in table.to_latex(escape=False)


def test_csv_guards_formulas_and_keeps_the_digits(survey):
    for table in results(survey, "=1+1")[1]:
        text = table.to_csv()
        cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
        assert "'=1+1" in cells
        assert not any(cell.startswith("=") for cell in cells)
        read = pd.read_csv(io.StringIO(text), index_col=0)
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(read[numbers.columns], numbers, rtol=1e-12)


@pytest.mark.parametrize("position", range(3))
def test_a_table_is_still_a_data_frame(survey, position):
    table = results(survey, "score")[1][position]
    plain = pd.DataFrame(table)
    assert table.to_csv() == plain.to_csv()
    assert table.iloc[:0].to_csv() == plain.iloc[:0].to_csv()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), plain)
    pd.testing.assert_frame_equal(
        pd.concat([table, table]).describe(), plain.loc[[*plain.index] * 2].describe()
    )
