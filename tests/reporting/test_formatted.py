"""Tables for a paper hold the right figures, keep names as text, and fit the page."""

import html
import io
import re
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mpdesign as mp

ARMS = ["business as usual", "cash transfer", "cash and training"]
OUTCOMES = ["household_consumption_total", "Profit", "Hours worked in the last seven days", "risk"]


def cells(table):
    """The rows of the HTML, as text."""
    rows = re.findall(r"<tr.*?</tr>", table.to_html())
    return [[html.unescape(c) for c in re.findall(r"<t[dh] [^>]*>(.*?)</t", row)] for row in rows]


def row(table, label, below=0):
    rows = cells(table)
    return rows[[each[0] for each in rows].index(label) + below][1:]


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "income of the household in the last twelve months": rng.lognormal(10, 1, 240),
            "age": rng.normal(40, 9, 240),
            "sex": rng.choice(["female", "male"], 240),
        }
    )
    assignment = mp.BaselineDesign("age", arms=ARMS).fit_assign(X, random_state=0)
    Y = pd.DataFrame(rng.lognormal(size=(240, 4)) * [90_000, 3000, 20, 0.01], columns=OUTCOMES)
    return X, assignment, Y.mask(rng.random(Y.shape) < 0.03)


def test_a_column_holds_the_estimate_its_error_the_control_mean_and_n(outcome, pairs):
    outcome.iloc[0] = np.nan
    fit = mp.ATEEstimator(alpha=0.1).fit(outcome, pairs)
    assert cells(mp.format_table(fit, beneath=["se", "interval", "pvalue"]))[:6] == [
        ["", "grade"],
        ["treated - control", f"{fit.ate_:.3f}"],
        ["", f"({fit.se_:.3f})"],
        ["", "[{:.3f}, {:.3f}]".format(*fit.conf_int())],
        ["", f"p = {fit.pvalue_:.3f}"],
        ["Control mean", f"{outcome[pairs.treatment == 0].mean():.3f}"],
    ]
    assert row(mp.format_table(fit), "N") == ["47"]
    assert "90% confidence" in mp.format_table(fit, beneath="interval").to_html()


@pytest.mark.filterwarnings("ignore:The outcome is .*skewed")
def test_arms_keep_their_order_and_n_counts_each_unit_once(trial):
    _, assignment, Y = trial
    table = mp.format_table(mp.ATEEstimator().fit(Y, assignment))
    labels = [each[0] for each in cells(table) if " - " in each[0]]
    assert labels == [f"{arm} - {ARMS[0]}" for arm in ARMS[1:]]
    assert row(table, "N") == [str(n) for n in Y.count()]


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_an_ordered_column_of_arms_sets_their_order_in_every_table(trial):
    X, assignment, Y = trial
    D = assignment.treatment.astype(pd.CategoricalDtype(ARMS, ordered=True))
    given = {"D": D, "strata": assignment.strata}
    fit = mp.ATEEstimator(control=ARMS[0]).fit(Y.risk, **given)
    for results in fit, mp.attrition_bounds(Y.risk, **given, control=ARMS[0]):
        assert cells(mp.format_table(results))[1][0] == f"{ARMS[1]} - {ARMS[0]}"
    balance = mp.format_table(mp.balance_table(X, D, control=ARMS[0], n_draws=0))
    assert cells(balance)[0][1:4] == ARMS
    assert row(balance, "age")[:3] == [f"{mean:.2f}" for mean in X.age.groupby(D).mean()]
    analysed = Y.risk.groupby(D).count()
    assert re.findall(r">(\d+)<", mp.report(estimates=fit).html.split("Analysed")[1])[:3] == [
        str(analysed[arm]) for arm in ARMS
    ]


def test_analyses_stand_side_by_side_under_their_outcome(survey, outcome, pairs):
    Y = pd.concat([outcome, 100 * outcome.rename("points")], axis=1)
    fits = {
        "Plain": mp.ATEEstimator().fit(Y, pairs),
        "Adjusted": mp.ATEEstimator().fit(Y.points, pairs, covariates=survey.age),
    }
    table = mp.format_table(fits)
    assert cells(table)[:2] == [["", "grade", "points"], ["", "Plain", "Plain", "Adjusted"]]
    assert row(table, "treated - control")[1:] == [
        f"{fits['Plain'].ate_['points']:.1f}",
        f"{fits['Adjusted'].ate_:.1f}",
    ]
    figures = pd.read_csv(io.BytesIO(table.to_bytes("table.csv")))
    assert figures.analysis.tolist() == ["Plain", "Plain", "Adjusted"]
    np.testing.assert_allclose(figures.se, [*fits["Plain"].se_, fits["Adjusted"].se_], rtol=1e-12)


def test_subgroups_have_their_own_rows_and_a_test(survey, outcome, pairs):
    older = (survey.age > 30).map({True: "old", False: "young"}).rename("cohort")
    fit = mp.ATEEstimator().fit(outcome, pairs, by=older)
    table = mp.format_table({"All": mp.ATEEstimator().fit(outcome, pairs), "By age": fit})
    assert row(table, "cohort: old") == ["", f"{fit.ate_['old']:.3f}"]
    pvalue = fit.summary().pvalue_interaction.iloc[0]
    assert row(table, "Interaction p-value") == ["", f"{pvalue:.3f}"]
    assert [row(table, "N", k) for k in (1, 2)] == [["48", "48"], ["", str((older == "old").sum())]]
    mean = outcome[(older == "old") & (pairs.treatment == 0)].mean()
    assert row(table, "Control mean", 2) == ["", f"{mean:.3f}"]


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_a_subgroup_without_an_estimate_is_marked_and_explained(outcome, pairs):
    table = mp.format_table(mp.ATEEstimator().fit(outcome, pairs, by=["few"] + ["many"] * 47))
    assert [each[0] for each in cells(table)[2:4]] == ["few", "many"]
    assert row(table, "few") == ["n/a"]
    assert "it is marked n/a" in table.to_html()


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_a_rare_outcome_shows_its_score_interval():
    fit = mp.ATEEstimator().fit(np.isin(np.arange(400), [0, 1, 2, 3, 300]), np.arange(400) < 200)
    low, high = fit.summary().loc[0, ["score_low", "score_high"]]
    assert row(mp.format_table(fit), "treated - control", 2) == [f"score [{low:.4f}, {high:.4f}]"]
    assert "Newcombe" in mp.report(estimates=fit).methods


def test_the_note_says_once_what_analyses_share_and_names_those_that_differ(survey, outcome, pairs):
    fits = {
        "Plain": mp.ATEEstimator().fit(outcome, pairs),
        "Adjusted": mp.ATEEstimator().fit(outcome, pairs, covariates=survey.age),
        "Margin": mp.ATEEstimator(alternative="greater", null=-1).fit(outcome, pairs),
    }
    assert " ".join(repr(mp.format_table(fits)).split()).endswith(
        "Inference allows for the 24 strata, by the adjusted variance of Bai (2022). Adjusted: "
        "linear covariate adjustment for age; the control mean is not adjusted. Margin: tests and "
        "intervals are one-sided, for an effect above -1."
    )


def test_a_ratio_gets_its_interval_and_a_mean_in_the_outcomes_units(outcome, pairs):
    fit = mp.ATEEstimator(scale="ratio").fit(1000 * outcome, pairs)
    table = mp.format_table(fit)
    assert row(table, "treated vs control", 1) == ["[{:.4f}, {:.4f}]".format(*fit.conf_int())]
    assert row(table, "Control mean") == [f"{1000 * outcome[pairs.treatment == 0].mean():,.0f}"]
    assert "ratios of means" in table.to_html()


def test_complier_effects_come_with_the_intention_to_treat(survey, outcome, pairs):
    took = pairs.treatment * (survey.age > 24)
    fit = mp.ATEEstimator().fit(outcome, pairs, take_up=took)
    table, plain = mp.format_table(fit), mp.ATEEstimator().fit(outcome, pairs)
    assert row(table, "Effect on compliers", 1) == [f"{fit.ate_:.3f}"]
    low, high = fit.summary().loc[0, ["ar_low", "ar_high"]]
    assert row(table, "Effect on compliers", 3) == [f"AR [{low:.3f}, {high:.3f}]"]
    assert row(table, "Intention to treat", 1) == [f"{plain.ate_:.3f}"]
    assert float(row(table, "Effect on take-up", 1)[0]) == pytest.approx(took.sum() / 24, abs=1e-3)
    first_stage = mp.ATEEstimator().fit(took, pairs)
    assert row(table, "Effect on take-up", 2) == [f"({first_stage.se_:.4f})"]


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_a_weak_first_stage_costs_the_intention_to_treat_no_digits(outcome, pairs):
    took = (pairs.strata < 12) | (pairs.strata == 12) & (pairs.treatment == 1)
    table = mp.format_table(mp.ATEEstimator().fit(outcome, pairs, take_up=took))
    assert row(table, "Intention to treat", 1) == [
        f"{mp.ATEEstimator().fit(outcome, pairs).ate_:.3f}"
    ]
    assert row(table, "Effect on compliers", 3) == ["AR [-inf, inf]"]


def test_bounds(outcome, pairs):
    outcome[outcome.index[pairs.treatment == 0][:3]] = np.nan
    bounds = mp.attrition_bounds(outcome, pairs, alpha=0.1)
    table, found = mp.format_table(bounds), bounds.iloc[0]
    assert row(table, "Upper bound") == [f"{found.upper:.3f}"]
    assert row(table, "90% interval") == [f"[{found.ci_low:.3f}, {found.ci_high:.3f}]"]
    assert row(table, "Share trimmed") == ["12.5%"]


def test_stars_and_labels(outcome, pairs):
    Y = pd.DataFrame(
        {
            "a": outcome + 9 * pairs.treatment,
            "b": outcome - outcome.groupby(pairs.treatment).transform("mean"),
        }
    )
    Y.attrs["variable_labels"] = {"a": "From the file", "b": "Replaced"}
    table = mp.format_table(mp.ATEEstimator().fit(Y, pairs), stars=True, labels={"b": "Mine"})
    assert cells(table)[0] == ["", "From the file", "Mine"]
    assert [text.count("*") for text in row(table, "treated - control")] == [3, 0]


def test_a_subgroups_code_is_named_without_renaming_the_arms(survey, outcome, pairs):
    fit = mp.ATEEstimator().fit(outcome, pairs, by=(survey.age > 30).astype(int))
    table = mp.format_table(fit, labels={"age: 1": "Older"})
    assert row(table, "Older") == [f"{fit.ate_[1]:.3f}"]
    assert [each[0] for each in cells(table)[1:3]] == ["treated - control", "age: 0"]


def test_a_baseline_table_counts_levels_in_their_declared_order(survey, pairs):
    size = pd.Categorical(np.repeat(["small", "large"], [18, 30]), ["small", "large"], ordered=True)
    X = survey.assign(
        size=size, day=pd.Timestamp("2024-03-01"), age=survey.age.mask(survey.age > 38)
    )
    table, treated = mp.format_table(mp.balance_table(X, pairs)), X[pairs.treatment == 1]
    assert cells(table)[0] == ["", "control", "treated", "Difference", "p-value", "N"]
    assert row(table, "age")[1] == f"{treated.age.mean():.2f} ({treated.age.std():.2f})"
    assert row(table, "age")[-1] == str(X.age.count())
    n = (treated["size"] == "small").sum()
    assert row(table, "size", 1)[1:3] == [
        f"{n} ({n / 24:.1%})",
        f"{100 * (2 * n - 18) / 24:.1f} pp",
    ]
    assert row(table, "day")[0].startswith("2024-03-01")
    assert row(table, "N")[:2] == ["24", "24"]
    assert "own units" in table.to_html()


@pytest.mark.parametrize("name", ["=1+1", "<b>$x^$ & _y</b>", "成绩 é"])
def test_names_stay_text_in_every_format(name, outcome, pairs, tmp_path):
    docx = pytest.importorskip("docx")
    fit = mp.ATEEstimator().fit(outcome.rename(name), pairs)
    table = mp.format_table({name: fit}, title=name, notes=name + "\x0b")
    assert html.unescape(table.to_html()).count(name) == 4
    assert "<b>" not in table.to_html()
    table.to_docx(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    assert document.paragraphs[0].text == document.tables[0].cell(1, 1).text == name
    table.to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    written = [cell for sheet in book for line in sheet for cell in line if cell.value == name]
    assert [cell.data_type for cell in written] == ["s"] * 5
    assert not re.search(r"(^|,)=", table.to_bytes("t.csv").decode("utf-8-sig"), re.M)


def test_latex_says_when_pdflatex_lacks_a_script(outcome, pairs):
    fit = mp.ATEEstimator().fit(outcome, pairs)
    for name, is_lacking in {"Доход": True, "成绩": True, "é ± μ ≥ 5": False}.items():
        assert ("xelatex" in mp.format_table(fit, labels={"grade": name}).to_latex()) == is_lacking


def test_a_sheet_holds_numbers_that_show_as_in_the_table(outcome, pairs):
    fit = mp.ATEEstimator().fit(outcome, pairs)
    book = openpyxl.load_workbook(io.BytesIO(mp.format_table(fit).to_bytes("t.xlsx")))
    error = book["Table"]["B3"]
    assert (error.value, error.number_format) == (round(fit.se_, 3), "(#,##0.000)")
    assert book["Figures"]["E2"].value == pytest.approx(fit.se_, rel=1e-14)


def every_kind(trial):
    X, assignment, Y = trial
    took = (assignment.treatment != ARMS[0]) & (X.age > 30)

    def fit(scale="difference", **given):
        return mp.ATEEstimator(scale=scale).fit(Y, assignment, **given)

    signs = r"[50% & $5_a^b ~ #{x} \y <|> -- ≥ μ é"
    two = mp.BaselineDesign("age", arms=["none", signs]).fit_assign(X, random_state=0)
    many = pd.DataFrame(np.random.default_rng(0).normal(size=(240, 70))).add_prefix("W" * 30)
    population = mp.Population.from_untreated(X[["age"]], X.age + Y.risk.fillna(0) * 500)
    designs = {"pairs on the age of the head of the household": mp.BaselineDesign("age")}
    return [
        mp.format_table(fit(), title=signs, notes=signs, stars=True),
        mp.format_table(fit(by=X.sex), beneath=["se", "interval", "pvalue_stepdown"], title="Long"),
        mp.format_table({"Unadjusted": fit(), "With covariates": fit(covariates=X.age)}),
        mp.format_table({signs: fit("ratio"), "Compliers": fit(take_up=took)}),
        mp.format_table(mp.pool([fit(covariates=X.age)]), beneath="interval"),
        mp.format_table(mp.balance_table(X.join(Y), assignment, n_draws=19)),
        mp.format_table(
            mp.balance_table(many.join(Y.add_prefix(signs)), two, n_draws=19), title="Long"
        ),
        mp.format_table(mp.attrition_bounds(Y, assignment)),
        mp.format_table([fit(), fit(by=X.sex), fit("ratio")], layout="rows", rows={signs: signs}),
        mp.format_table(mp.compare_designs(designs, population, 24, n_repeats=5, random_state=0)),
    ]


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_every_kind_of_table_fits_between_one_inch_margins(trial, typeset):
    body = "\n\\clearpage\n".join(table.to_latex() for table in every_kind(trial))
    for options in ("10pt,letterpaper", "12pt,a4paper"):
        assert typeset(body, options)


def test_a_fit_stands_beside_statsmodels_in_an_etable(outcome, pairs):
    maketables = pytest.importorskip("maketables")
    from statsmodels.formula.api import ols

    outcome.iloc[0] = np.nan
    fit = mp.ATEEstimator().fit(outcome, pairs)
    model = ols("grade ~ treatment", pairs.to_frame().join(outcome)).fit()
    column = maketables.ETable([fit, model]).df.iloc[:, 0].droplevel(0)
    assert re.findall(r"-?\d\.\d+", column["1 - 0"]) == [f"{fit.ate_:.3f}", f"{fit.se_:.3f}"]
    assert column["Observations"] == "47"
    narrow = mp.ATEEstimator(alpha=0.5).fit(outcome, pairs)
    cell = maketables.ETable([narrow], coef_fmt="ci95l:.3f ci95u:.3f").df.iloc[0, 0]
    assert cell == "{:.3f} {:.3f}".format(*fit.conf_int())


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_an_etable_counts_each_unit_once_and_only_where_all_rows_agree(trial):
    maketables = pytest.importorskip("maketables")
    X, assignment, Y = trial
    fits = [
        mp.ATEEstimator().fit(Y.risk, assignment, by=X.sex),
        mp.ATEEstimator().fit(Y.assign(age=X.age), assignment),
        mp.ATEEstimator().fit(X.age, np.arange(240) // 4 % 2, clusters=np.arange(240) // 4),
    ]
    foot = maketables.ETable(fits, model_stats=["N", "n_clusters"]).df.loc["stats"]
    assert foot.to_numpy().tolist() == [[str(Y.risk.count()), "-", "240"], ["-", "-", "60"]]


def test_bad_input_names_the_remedy(survey, outcome, pairs, monkeypatch):
    fit = mp.ATEEstimator().fit(outcome, pairs)
    table, balance = mp.format_table(fit), mp.balance_table(survey, pairs, n_draws=0)
    monkeypatch.setitem(sys.modules, "docx", None)
    for error, message, call in [
        (TypeError, "not its summary", lambda: mp.format_table(fit.summary())),
        (TypeError, "all its columns", lambda: mp.format_table(balance[["n"]])),
        (ValueError, "empty", lambda: mp.format_table({})),
        (ValueError, "'interval'", lambda: mp.format_table(fit, beneath="ci")),
        (ValueError, "estimates of a fit", lambda: mp.format_table(balance, stars=True)),
        (ValueError, "a title too", lambda: table.to_latex(label="tab:main")),
        (ValueError, r"end in \.tex", lambda: table.to_bytes("table.pdf")),
        (ImportError, r"mpdesign\[word\]", lambda: table.to_bytes("table.docx")),
    ]:
        with pytest.raises(error, match=message):
            call()


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_an_outcome_without_events_is_rounded_by_its_score_interval():
    fit = mp.ATEEstimator().fit(np.zeros(400), np.arange(400) % 2)
    assert "[-0.01896, 0.01896]" in str(fit)


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_one_test_is_described_once_though_only_some_of_its_estimates_are_the_fits():
    Y, D = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2))), np.arange(40) % 2
    fit = mp.ATEEstimator().fit(Y, D, baseline_outcomes={"a": np.arange(40), "b": np.ones(40)})
    table = mp.format_table(fit, tests=mp.randomization_test(Y, D, n_draws=50, random_state=0))
    assert " ".join(str(table).split()).count("50 assignments") == 1
