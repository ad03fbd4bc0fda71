"""The layouts that medical and economics journals print, and tables that fit their page."""

import io
import re
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

import mpdesign as mp
from mpdesign._tables._latex import escape_latex, needs
from mpdesign._tables._numbers import percent
from mpdesign.measures import Measure

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")


@pytest.fixture
def died(outcome):
    return (outcome > outcome.median()).rename("died")


def cells(table):
    grid = table._grid
    headings = [[text for text, *_ in each] for each in grid.header()]
    return headings + [[line.label, *line.cells] for line in grid.lines]


def row(table, label, below=0):
    lines = table._grid.lines
    return list(lines[[line.label for line in lines].index(label) + below].cells)


def words(table):
    return " ".join(str(table).split())


def test_a_row_holds_each_arms_result_the_effect_and_p(outcome, died, pairs):
    outcome.iloc[0] = np.nan
    fit = mp.ATEEstimator().fit(pd.concat([outcome, died], axis=1), pairs)
    table, (low, high) = mp.format_table(fit, layout="rows"), fit.conf_int()
    arms = [pairs.treatment == arm for arm in (1, 0)]
    means = [(outcome[k].count(), outcome[k].mean(), outcome[k].std()) for k in arms]
    assert row(table, "grade") == [
        *(text for n, mean, sd in means for text in (str(n), f"{mean:.3f} ({sd:.3f})")),
        f"{fit.ate_.grade:.3f} ({low.grade:.3f} to {high.grade:.3f})",
        f"{fit.pvalue_.grade:.3f}",
    ]
    assert list(filter(None, row(table, "died")))[:3] == [
        *(f"{died[k].sum()}/24 ({died[k].mean():.1%})" for k in arms),
        f"{100 * fit.ate_.died:.1f} pp ({100 * low.died:.1f} to {100 * high.died:.1f})",
    ]


def test_arms_without_counts_get_no_column_for_them(outcome, pairs):
    """A fit that version 0.1 pickled is such a one."""
    fit = mp.ATEEstimator().fit(outcome, pairs)
    counted, (effect,) = row(mp.format_table(fit, layout="rows"), "grade"), fit._effects
    sides = {name: getattr(effect, name)._replace(n=None) for name in ("treated", "control")}
    fit._effects = [replace(effect, **sides)]
    assert row(mp.format_table(fit, layout="rows"), "grade") == [counted[1], *counted[3:]]


def test_a_yes_or_no_outcome_has_events_and_no_sd(died, pairs):
    fit = mp.ATEEstimator().fit(died, pairs)
    assert "SD" not in str(mp.format_table(fit)) + str(fit)
    assert f"treated {died[pairs.treatment == 1].sum()}/24" in str(fit)


def test_a_count_that_stays_under_two_in_one_arm_is_no_event(died, pairs):
    fit = mp.ATEEstimator().fit(died * (1 + pairs.treatment), pairs)
    assert "/24" not in str(mp.format_table(fit, layout="rows")) + str(fit)


def test_a_percentage_is_that_of_its_counts_unless_the_user_weights():
    y, D, strata = (
        np.array([1, 0, 0, 0, 1, 1, 0, 0] * 5),
        [1, 1, 1, 0, 1, 0, 0, 0] * 5,
        [0] * 4 + [1] * 4,
    )
    table = mp.format_table(mp.ATEEstimator().fit(y, D, strata * 5), layout="rows")
    assert row(table, "Y")[:2] == ["10/20 (50.0%)", "5/20 (25.0%)"]
    assert "percentages do not" in words(table)
    weighted = mp.ATEEstimator().fit(y, D, sample_weight=1 + 2 * y)
    assert row(mp.format_table(weighted, layout="rows"), "Y")[0] == "10/20 (75.0%)"


@pytest.mark.parametrize("width", [6, 11])
def test_subgroups_stand_beneath_their_outcome_in_the_table_and_the_plot(
    survey, died, pairs, width
):
    older = (survey.age > 30).rename("older")
    by_age = mp.ATEEstimator().fit(died, pairs, by=older)
    fits = {"By age": by_age, "All": mp.ATEEstimator().fit(died, pairs)}
    lines = [each for each in cells(mp.format_table(fits, layout="rows"))[2:] if each[0]]
    labels = ["died", "older: False", "older: True", "Interaction p-value"]
    assert [each[0] for each in lines] == labels
    among = died[older & (pairs.treatment == 1)]
    counts, pvalue = f"{among.sum()}/{len(among)} ", by_age.summary().pvalue_interaction.iloc[0]
    assert lines[2][1].startswith(counts)
    assert lines[3][-1] == f"{pvalue:.3f}"
    texts = mp.plot_estimates(fits, ax=Figure((width, 4)).subplots()).texts
    assert any(text.get_text().startswith(counts) for text in texts)
    assert sum(text.get_text().endswith(f"{pvalue:.3f}") for text in texts) == 1


def test_a_measure_says_what_an_arm_shows(outcome, pairs):
    class Level(Measure):
        def evaluate(self, y, weights):
            return weights @ y, y - weights @ y

        def _tally(self, y, weights):
            return {"most": y.max()}

        def _show(self, arm, write, is_weighted):
            return "greatest", f"up to {arm.tally['most']:.1f}"

    fit = mp.ATEEstimator(measure=Level()).fit(outcome, pairs)
    plot = [text.get_text() for text in mp.plot_estimates(fit, ax=Figure((11, 3)).subplots()).texts]
    for shown in str(fit), str(mp.format_table(fit, layout="rows")), " ".join(plot):
        assert f"up to {outcome[pairs.treatment == 1].max():.1f}" in shown
        assert "Greatest" in shown


def test_digits_numbers_and_own_rows(survey, outcome, pairs):
    fits = [mp.ATEEstimator().fit(outcome, pairs, covariates=X) for X in (None, survey.age)]
    own = {"Strata effects": "Yes", "Controls": [False, True], "Bandwidth": [None, 0.25]}
    table = mp.format_table(fits, digits=1, rows=own)
    assert cells(table)[2] == ["", "(1)", "(2)"]
    assert row(table, "treated - control", 1) == [f"({fit.se_:.1f})" for fit in fits]
    assert [each[1:] for each in cells(table)[-3:]] == [["Yes", "Yes"], ["No", "Yes"], ["", "0.25"]]
    with pytest.raises(ValueError, match="each of the table's 2 columns"):
        mp.format_table(fits, rows={"Controls": ["No"]})


def test_panels_stand_above_one_another_under_one_note(survey, outcome, pairs):
    first, second = (mp.ATEEstimator().fit(y, pairs) for y in (outcome, 2 * outcome))
    table = mp.format_table(panels={"Midline": first, "Endline": second}, digits=2)
    assert row(table, "Midline", 1) == [f"{first.ate_:.2f}"]
    assert row(table, "Endline", 1) == [f"{2 * first.ate_:.2f}"]
    assert words(table).count("Inference allows") == 1
    both = mp.ATEEstimator().fit(survey, pairs)
    apart = mp.format_table(both, panels={"A": ["age"], "B": ["score"]}, digits=2)
    assert [row(apart, "B", k) for k in (1, 2)] == [["score"], [f"{both.ate_.score:.2f}"]]
    with pytest.raises(ValueError, match="leave results out"):
        mp.format_table(first, panels={"Endline": second})
    with pytest.raises(ValueError, match="'score' is in no panel"):
        mp.format_table(both, panels={"A": ["age"]})


def test_a_randomization_pvalue_stands_only_beneath_its_own_estimate(survey, outcome, pairs):
    given = {"Plain": None, "Adjusted": survey.age}
    fits = {k: mp.ATEEstimator().fit(outcome, pairs, covariates=X) for k, X in given.items()}
    test = mp.randomization_test(outcome, pairs, covariates=survey.age, n_draws=99, random_state=0)
    table, shown = mp.format_table(fits, tests=test), f"RI p = {test.pvalue:.3f}"
    assert row(table, "treated - control", 2) == ["", shown]
    figures = pd.read_csv(io.BytesIO(table.to_bytes("table.csv")))
    np.testing.assert_allclose(figures.pvalue_randomization, [np.nan, test.pvalue])
    named = mp.format_table(fits, tests={"Plain": test})
    assert row(named, "treated - control", 2) == [shown, ""]
    assert "of the linearly adjusted difference" in words(named)
    for other in outcome.rename("other"), outcome.mask(survey.age > 38):
        with pytest.raises(ValueError, match="no estimate"):
            mp.format_table(mp.ATEEstimator().fit(other, pairs), tests=test)
    with pytest.raises(ValueError, match="same estimate"):
        mp.format_table(fits, tests=[test, test])


def test_clusters_come_with_their_correlation(outcome):
    clusters = np.arange(48) // 3
    fit = mp.ATEEstimator().fit(outcome + clusters / 4, clusters % 2, clusters=clusters)
    icc = f"{fit.description_.icc['grade']:.3f}"
    assert row(mp.format_table(fit), "Clusters", 1) == [icc]
    by_rows = mp.format_table(fit, layout="rows")
    assert row(by_rows, "grade")[-1] == icc
    assert "members of 16 clusters" in words(by_rows)
    assert f"correlation: {icc}." in str(fit)


def test_weights_count_as_copies_of_a_unit(survey, pairs):
    weights = pd.Series(np.arange(48) % 4, survey.index)
    table = mp.balance_table(survey, pairs, sample_weight=weights[::-1], medians=["age"])
    copies = survey.age[pairs.treatment == 1].repeat(weights[pairs.treatment == 1])
    quartiles = np.quantile(copies, [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
    found = table.loc["age", ["q1_treated", "median_treated", "q3_treated", "mean_treated"]]
    np.testing.assert_allclose(found, [*quartiles, copies.mean()])
    fit = mp.ATEEstimator().fit(survey.age, pairs, sample_weight=weights)
    assert table.within_difference["age"] == pytest.approx(fit.ate_)
    shown = mp.format_table(table, digits=1, layout="rows")
    assert row(shown, "age")[1:] == ["{1:.1f} [{0:.1f}, {2:.1f}]".format(*quartiles)]
    assert "[" not in row(shown, "score")[1]
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        mp.balance_table(survey, pairs, medians=["ages"])


def test_the_report_gives_a_skewed_covariate_its_median(survey, pairs):
    page = mp.report(pairs, survey.assign(wealth=np.exp(survey.age))).html
    assert [name for name in ("age", "wealth") if re.search(rf">{name}</td>.*\[", page)] == [
        "wealth"
    ]


def test_a_baseline_figure_has_its_unit_and_yes_or_no_is_one_row():
    k = np.arange(6000)
    X = pd.DataFrame(
        {
            "wait": pd.to_timedelta(20 + k % 21, "min"),
            "stay": pd.to_timedelta(k % 21, "D"),
            "smokes": np.where(k % 3, "No", "Yes"),
            "rare": k == 0,
        }
    )
    table = mp.format_table(mp.balance_table(X, k % 2, n_draws=0))
    assert [each[0] for each in cells(table)[1:]] == [
        "wait (minutes)",
        "stay (days)",
        "smokes",
        "rare",
        "N",
    ]
    assert row(table, "wait (minutes)")[0].startswith(f"{(20 + k % 21)[::2].mean():.2f} (6.0")
    assert row(table, "smokes")[0] == "1,000 (33.3%)"
    assert row(table, "rare") == ["1 (<0.1%)", "0 (0.0%)", "-0.03 pp"]
    assert [percent(share) for share in (0.9999, 1)] == [">99.9%", "100.0%"]
    fit = mp.ATEEstimator().fit(X.rare, k % 2)
    assert row(mp.format_table(fit, digits=2), "Control mean") == ["0.0003"]


def test_costly_redraws_are_fewer(monkeypatch):
    X = np.random.default_rng(0).normal(size=(200, 12))
    monkeypatch.setattr("mpdesign.reporting._imbalance._BALANCING_BUDGET", 200 * 12**2 * 40)
    drawn = (
        mp.BaselineDesign(0, draw="balanced").fit_assign(X[:, :k], random_state=0) for k in (6, 12)
    )
    assert [mp.balance_table(X, each).attrs["n_draws"] for each in drawn] == [159, 39]


def test_many_arms_afford_fewer_redraws(monkeypatch):
    monkeypatch.setattr("mpdesign.reporting._imbalance._BALANCING_BUDGET", 120 * 4**2 * 400)
    X = np.random.default_rng(0).normal(size=(120, 4))
    designs = (mp.BaselineDesign(0, draw="balanced", arms=list(arms)) for arms in ("ab", "abc"))
    tables = (mp.balance_table(X, each.fit_assign(X, random_state=0)) for each in designs)
    assert [table.attrs["n_draws"] for table in tables] == [399, 99]


def four_arms():
    rng = np.random.default_rng(0)
    measured = ["Household income, last 12 months", "Age of household head", "Household size"]
    measured += ["Land owned (hectares)", "Years of schooling", "Distance to market (km)"]
    X = pd.DataFrame(rng.lognormal(size=(800, 6)) * [20_000, 25, 3, 1, 4, 7], columns=measured)
    X["Female head"], X["Owns a phone"] = rng.random(800) < 0.3, rng.choice(["no", "yes"], 800)
    X["Region"] = rng.choice(["North", "South", "East", "West"], 800)
    X["Main occupation"] = rng.choice(["Farming", "Trade", "Wage work"], 800)
    arms = ["Control", "Cash", "Training", "Cash and training"]
    assignment = mp.BaselineDesign(measured[0], arms=arms).fit_assign(X, random_state=0)
    outcomes = [
        "Monthly consumption",
        "Business profits",
        "Total savings",
        "Hours worked last week",
    ]
    Y = pd.DataFrame(rng.gamma(3, size=(800, 4)) * [9000, 3000, 20_000, 12], columns=outcomes)
    Y["Runs a business"] = rng.random(800) < 0.4
    X.iloc[:9, 0] = np.nan
    return mp.balance_table(X, assignment, n_draws=99), mp.ATEEstimator().fit(Y, assignment)


@pytest.mark.parametrize("options", ["10pt,letterpaper", "12pt,a4paper"])
def test_four_arms_fit_one_page_in_one_piece(options, typeset):
    balance, fit = four_arms()
    tables = [
        mp.format_table(balance, title="Baseline"),
        mp.format_table(fit, beneath=["se", "pvalue", "qvalue"], stars=True, title="Results"),
        mp.format_table(fit, beneath=["se", "interval", "qvalue"], title="Intervals"),
    ]
    texts = [table.to_latex() for table in tables]
    assert [text.count("\\toprule") for text in texts] == [1] * len(texts)
    assert typeset("\\clearpage\n".join(texts), options) == len(texts)


def test_a_long_table_is_cut_evenly_and_has_one_note():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 120))).add_prefix("x")
    balance = mp.balance_table(X, np.arange(20) % 2, n_draws=0)
    for n_rows in range(30, 120, 3):
        text = mp.format_table(balance.iloc[:n_rows]).to_latex()
        lengths = [part.count("\\\\") for part in text.split("\\toprule")[1:]]
        assert max(lengths) - min(lengths) <= 1
        assert text.count("Figures are") == 1
    assert len(lengths) > 1


def test_latex_compiles_every_character_that_its_first_line_does_not_name(outcome, pairs, typeset):
    typed = ["Thu nhập hộ được hưởng", "Miesiąc", "Ɗan ƙasa", "Ẹ̀kọ́", "«Oui»", "GH₵ ₹", "NO₂ m²"]
    typed += ["Cafe\u0301", "In\u200bcome", "Taux\u202f%", "Țară", "Þú"]
    fit = mp.ATEEstimator().fit(outcome, pairs)
    tables = [
        mp.format_table({name: fit}, title=name, rows={name: name}).to_latex() for name in typed
    ]
    assert {text.splitlines()[0] for text in tables} == {"% Needs \\usepackage{booktabs}"}
    every = (chr(code) for code in range(0xA0, 0x2300) if unicodedata.category(chr(code)) != "Cn")
    spelt = [text for text in map(escape_latex, every) if "xelatex" not in needs(text)]
    assert len(spelt) > 700
    body = "\\clearpage\n".join(tables) + "\\par\n".join(spelt)
    assert typeset(body, packages="booktabs,graphicx")
    assert "graphicx" in needs(escape_latex("Təhsil"))
    assert "Д" in needs(escape_latex("Доход"))


@pytest.mark.parametrize("n_arms", [2, 3])
def test_the_stated_regressions_give_the_estimates(n_arms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"s": np.repeat(range(4), 30), "x": rng.normal(size=120)})
    data["arm"] = rng.integers(0, n_arms, 120)
    data["y"] = (data.x * (1 + data.arm) + data.s + rng.normal(size=120)).mask(data.index % 9 == 0)
    data["p"] = data.groupby(["s", "arm"]).x.transform("size") / 30
    two = data[data.arm < 2].copy()
    plain, adjusted = (
        mp.ATEEstimator().fit(data.y, data.arm, data.s, covariates=X) for X in (None, data.x)
    )
    text = mp.report(estimates=plain).methods
    assert "Y_i = a + t D_i + e_i" in text
    assert "weight 1/p_i," in text
    found = smf.wls("y ~ arm", two, weights=1 / two.p).fit().params.arm
    assert found == pytest.approx(np.ravel(plain.ate_)[0])

    text = mp.report(estimates=adjusted).methods
    assert "Y_i = a_s + t D_i + b'X_i + e_i" in text
    assert ("1/p_i^2" if n_arms == 2 else "1/(p_i q_i)") in text
    for _, arm in two.groupby("arm"):
        r = arm.y.notna() / np.average(arm.y.notna(), weights=1 / arm.p)
        for name in "yx":
            v = np.average(arm[name].fillna(0), weights=r / arm.p)
            two.loc[arm.index, name] = v + r * (arm[name].fillna(0) - v)
    q = two.groupby(["s", "arm"]).x.transform("size") / two.groupby("s").x.transform("size")
    found = smf.wls("y ~ C(s) + arm + x", two, weights=1 / (two.p * q)).fit().params.arm
    assert found == pytest.approx(np.ravel(adjusted.ate_)[0])
