"""The print, the table, the report and the plot say the same, in the measure's own words."""

import base64
import re

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp
from mpdesign.measures import Measure

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")

Y = pd.Series(np.random.default_rng(0).lognormal(size=198), name="income")
TWO, THREE = np.arange(198) % 2, np.tile(["control", "a", "b"], 66)


class Median(Measure):
    def evaluate(self, y, weights):
        low, median, high = np.quantile(y, [0.4, 0.5, 0.6])
        return median, (0.5 - (y <= median)) * (high - low) / 0.2


def words_of(page):
    """The text of a report, with that of its pictures."""
    pictures = [base64.b64decode(each).decode() for each in re.findall('base64,([^"]+)', page)]
    return re.sub("<[^>]*>", " ", page + " ".join(pictures))


def cells_of(page, label):
    row = re.search(f">{label}</td>(.*?)</tr>", page)
    return row and re.findall(">([^<]+)</td>", row[1])


@pytest.mark.parametrize(("scale", "said"), [("difference", "in medians"), ("ratio", "of medians")])
def test_a_median_is_named_rightly_everywhere(scale, said):
    fit = mp.ATEEstimator(measure=Median(), scale=scale).fit(Y.mask(Y.index < 5), TWO)
    table, report = mp.format_table(fit), mp.report(estimates=fit)
    plot = mp.plot_estimates(fit).get_xlabel()
    for text in (
        str(fit),
        fit._repr_html_(),
        str(table),
        report.methods,
        words_of(report.html),
        plot,
    ):
        assert said in " ".join(text.split())
        assert not re.search(r"\b(means?|average|SD)\b", text, re.IGNORECASE)
    [control] = cells_of(table.to_html(), "Control median")
    assert float(control) == pytest.approx(Y[5:][TWO[5:] == 0].median(), abs=1e-3)


def test_a_median_beside_a_mean_is_told_from_it():
    fits = [mp.ATEEstimator(measure=measure).fit(Y, TWO) for measure in (None, Median())]
    assert cells_of(mp.format_table(fits).to_html(), "Measure") == ["Means", "Medians"]


@pytest.mark.parametrize(
    ("D", "scale", "named"),
    [
        (TWO, "lift", "treated vs control"),
        (TWO == 1, "difference", "treated - control"),
        (THREE, "ratio", "b vs control"),
        (2 * TWO, "difference", "arm 2 - arm 0"),
    ],
)
def test_every_display_names_a_contrast_alike(D, scale, named):
    fit = mp.ATEEstimator(scale=scale).fit(Y, D)
    shown = [fit, mp.format_table(fit), mp.report(estimates=fit).methods]
    if scale == "difference":
        shown += [mp.pool([fit]), mp.randomization_test(Y, D, n_draws=39)]
    assert [each for each in shown if named not in str(each)] == []


def test_the_print_and_the_table_round_alike():
    fit = mp.ATEEstimator().fit(1000 * Y, TWO)
    [estimate] = cells_of(mp.format_table(fit).to_html(), "treated - control")
    assert cells_of(fit._repr_html_(), "treated - control")[0] == estimate == f"{fit.ate_:.0f}"


@pytest.mark.parametrize("scale", ["difference", "ratio", "lift"])
def test_a_ratio_of_several_arms_is_said_to_be_geometric(scale):
    either = {"either": {"a": 0.5, "b": 0.5, "control": -1}}
    fit = mp.ATEEstimator(scale=scale, contrasts=either).fit(Y, THREE)
    for shown in fit, mp.format_table(fit), mp.report(estimates=fit).methods:
        assert ("geometric" in str(shown)) == (scale != "difference")


def test_a_long_print_is_cut_and_says_so():
    many = pd.DataFrame(np.random.default_rng(0).normal(size=(198, 25))).add_prefix("y")
    text = mp.ATEEstimator().fit(many, TWO).to_text()
    assert "y19 " in text
    assert "y20" not in text
    assert "and 5 more in the summary" in text


def test_a_unit_of_weight_zero_is_neither_lost_nor_analysed():
    # Rows 0 to 9 have no weight, and rows 8 to 13 no outcome.
    lacking = Y.mask((Y.index >= 8) & (Y.index < 14))
    fit = mp.ATEEstimator().fit(lacking, TWO, sample_weight=1.0 * (Y.index >= 10))
    page = mp.report(estimates=fit).html
    assert cells_of(page, "Lost") == ["3 (3.0%)", "3 (3.0%)", "6 (3.0%)"]
    assert cells_of(page, "Weight of zero") == ["4", "4", "8"]
    assert cells_of(page, "Analysed") == ["92", "92", "184"]
    assert "Weight of zero" not in mp.report(estimates=fit.fit(lacking, TWO)).html


def test_an_estimate_that_cannot_be_had_is_marked_in_every_display():
    outcomes = pd.DataFrame({"whole": Y, "part": Y.mask(THREE == "b")})
    fit = mp.ATEEstimator().fit(outcomes, THREE, by=np.arange(198) < 99)
    test = mp.randomization_test(outcomes, THREE, n_draws=39)
    for shown in (
        fit,
        test,
        mp.format_table(fit),
        mp.format_table(mp.attrition_bounds(outcomes, THREE)),
    ):
        assert "n/a" in str(shown)
        assert not re.search(r"\bnan\b", str(shown))
    assert mp.report(estimates=fit, randomization=test).html.count("distribution for") == 2 * 3
    with pytest.raises(ValueError, match="allowed no test"):
        mp.plot_randomization(test, outcome="part", contrast="b - control")


def test_bounds_that_became_a_plain_table_still_format():
    bounds = mp.attrition_bounds([3, 5, 7, 9, 11] * 8 + [2, 4, 6, 8, None] * 8, [1] * 40 + [0] * 40)
    assert "20.0%" in repr(mp.format_table(pd.DataFrame(bounds.to_dict())))
