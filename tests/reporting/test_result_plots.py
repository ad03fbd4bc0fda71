import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError

import mpdesign as mp


def intervals(ax):
    return np.array(ax.collections[0].get_segments())[:, :, 0]


def rows(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


@pytest.fixture
def comparison():
    columns = {"mse_ratio": [0.5, 0.8], "mse_ratio_error": [0.02, 0.05], "n_failed": [0, 3]}
    return pd.DataFrame(columns, index=["pairs", "fours"])


def test_estimates_are_drawn_with_their_own_intervals(ax):
    pupils = mp.datasets.load_iron_supplements()
    fitted = mp.ATEEstimator(control="placebo", alpha=0.1)
    fitted.fit(pupils[["grades", "hemoglobin"]], pupils.arm, pupils.school_year)
    mp.plot_estimates(fitted, outcome="hemoglobin", ax=ax)
    expected = fitted.summary().query("outcome == 'hemoglobin'")
    np.testing.assert_allclose(intervals(ax), expected[["ci_low", "ci_high"]])
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), expected["estimate"])
    assert rows(ax) == expected["contrast"].tolist()
    assert ax.get_xlabel() == "Difference in means for hemoglobin, with its 90% interval"
    with pytest.raises(ValueError, match="Did you mean 'grades'"):
        mp.plot_estimates(fitted, outcome="grade", ax=ax)


def test_analyses_are_compared_by_name(outcome, pairs, ax):
    fits = {name: mp.ATEEstimator(name).fit(outcome, pairs) for name in ("paired", "two_sample")}
    fits["pooled"] = mp.pool([fits["paired"]])
    mp.plot_estimates(fits, ax=ax)
    assert rows(ax) == list(fits)
    np.testing.assert_allclose(intervals(ax), [fit.conf_int() for fit in fits.values()])
    with pytest.raises(ValueError, match="differ in alpha"):
        mp.plot_estimates(fits | {"": mp.ATEEstimator(alpha=0.1).fit(outcome, pairs)}, ax=ax)


def test_analyses_of_one_effect_stand_together(survey, pairs, ax):
    fits = {name: mp.ATEEstimator(name).fit(survey, pairs) for name in ("paired", "adjusted")}
    mp.plot_estimates(fits, ax=ax)
    assert rows(ax) == ["score", "age"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(fits)
    paired, adjusted = ax.lines[-2:]
    np.testing.assert_allclose(
        [paired.get_ydata(), adjusted.get_ydata()], [[-0.2, 0.8], [0.2, 1.2]]
    )
    assert paired.get_color() != adjusted.get_color()
    np.testing.assert_allclose(intervals(ax)[2], [b["age"] for b in fits["paired"].conf_int()])


def test_ratios_are_drawn_on_a_log_axis_and_open_ends_reach_its_edge(survey, pairs, ax):
    fitted = mp.ATEEstimator(scale="ratio", alternative="less").fit(survey, pairs)
    mp.plot_estimates(fitted, ax=ax)
    assert (ax.get_xscale(), ax.lines[0].get_xdata()[0]) == ("log", 1)
    np.testing.assert_allclose(intervals(ax).T, [[ax.get_xlim()[0]] * 2, fitted.conf_int()[1]])
    assert 0.5 < ax.get_xlim()[0] < fitted.ate_.min() < intervals(ax).max() < ax.get_xlim()[1]
    with pytest.raises(ValueError, match="differ in scale"):
        mp.plot_estimates([fitted, mp.ATEEstimator().fit(survey, pairs)], ax=ax)
    with pytest.raises(ValueError, match="needs differences"):
        mp.plot_estimates(fitted, standardize=True, ax=ax)


def test_a_margin_of_non_inferiority_gets_its_own_line(outcome, pairs, ax):
    mp.plot_estimates(mp.ATEEstimator(alternative="greater", null=-1).fit(outcome, pairs), ax=ax)
    assert [line.get_xdata()[0] for line in ax.lines[:2]] == [0, -1]
    assert "one-sided 95%" in ax.get_xlabel()


def test_standardized_points_keep_their_own_figures(survey, pairs, ax):
    fitted = mp.ATEEstimator().fit(survey, pairs)
    mp.plot_estimates(fitted, standardize=True, labels={"age": "Age", "score": "Age"}, ax=ax)
    expected = fitted.ate_ / survey[pairs.treatment == 0].std()
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), expected)
    assert ax.texts[1].get_text().startswith(f"{fitted.ate_['age']:.2f} (")
    assert rows(ax) == ["Age", "Age"]


def test_an_estimate_without_an_error_is_still_shown(ax):
    with pytest.warns(mp.MPDesignWarning):
        fitted = mp.ATEEstimator().fit([3, 1], [1, 0], [1, 1])
    assert mp.plot_estimates(fitted, ax=ax).texts[0].get_text() == "2 (n/a)"


@pytest.mark.parametrize("differences", [[1, 1, 1, 1], [1, -1, 2, -2], [1, 2, -1, 1, 0, 2, 1, 3]])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_hatched_share_is_the_exact_pvalue(differences, alternative, ax):
    n = len(differences)
    y = np.ravel([[difference, 0] for difference in differences])
    test = mp.randomization_test(y, [1, 0] * n, np.arange(2 * n) // 2, alternative=alternative)
    every, extreme = (p.get_data().values for p in mp.plot_randomization(test, ax=ax).patches)
    assert every.sum() == pytest.approx(1)
    assert extreme.sum() == pytest.approx(test.pvalue)
    np.testing.assert_allclose(every, every[::-1])


def test_a_far_statistic_leaves_the_draws_legible(outcome, pairs, ax):
    test = mp.randomization_test(outcome + 50 * pairs.treatment, pairs, n_draws=999, random_state=0)
    mp.plot_randomization(test, ax=ax)
    assert ax.get_xlim()[1] < 12 < test.statistic
    assert f"{test.statistic:.2f}, off the scale" in ax.get_legend().get_texts()[0].get_text()


def test_one_of_several_tests_must_be_chosen(survey, pairs, ax):
    test = mp.randomization_test(survey, pairs, n_draws=99, random_state=0)
    with pytest.raises(ValueError, match=r"outcome= \('score', 'age'\)"):
        mp.plot_randomization(test, ax=ax)
    mp.plot_randomization(test, outcome="age", ax=ax)
    assert ax.lines[0].get_xdata()[0] == test.statistic["age"]
    assert ax.patches[1].get_data().values.sum() * 99 + 1 == pytest.approx(100 * test.pvalue["age"])


def test_a_comparison_shows_its_error_and_its_failures(comparison, ax):
    mp.plot_comparison(comparison, ax=ax)
    np.testing.assert_allclose(intervals(ax), [[0.4608, 0.5392], [0.702, 0.898]])
    assert rows(ax) == ["pairs", "fours (3 failed)"]


@pytest.mark.parametrize(
    ("metric", "line"), [("mse_ratio", 1), ("se_ratio", 1), ("size", 0.1), ("units_saved", 0)]
)
def test_each_metric_of_a_real_comparison_has_its_benchmark(survey, outcome, ax, metric, line):
    designs = {"pairs": (mp.BaselineDesign(on="score"), mp.ATEEstimator(alpha=0.1))}
    population = mp.Population.from_untreated(survey, outcome)
    table = mp.compare_designs(designs, population, n_units=24, n_repeats=10, random_state=0)
    benchmark, values = mp.plot_comparison(table, metric, ax=ax).lines
    assert benchmark.get_xdata()[0] == line
    assert values.get_xdata()[0] == table.loc["pairs", metric]


def test_power_takes_a_series_a_mapping_or_a_frame():
    curve = pd.Series([0.9, 0.1, 0.5], index=pd.Index([300, 100, 200], name="units"))
    for curves in (curve, {"a": curve / 2, "b": curve}, pd.DataFrame({"a": curve / 2, "b": curve})):
        ax = mp.plot_power(curves, target=0.9, ax=Figure().subplots())
        np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[100, 0.1], [200, 0.5], [300, 0.9]])
        assert (ax.get_xlabel(), ax.lines[0].get_ydata()[0]) == ("units", 0.9)
    assert ax.lines[1].get_linestyle() != ax.lines[2].get_linestyle()


def test_power_is_drawn_against_the_sample_size_for_each_effect(ax):
    population = mp.Population.from_summary(r_squared=0.5)
    table = mp.power(
        mp.BaselineDesign(), population, [40, 80], [0.2, 0.5], n_repeats=20, random_state=0
    )
    mp.plot_power(table, ax=ax)
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), np.c_[[40, 80], table[0.5]])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["effect 0.2", "effect 0.5"]
    assert ax.get_xlabel() == "Number of units"


def test_names_are_drawn_as_they_are_spelt(label, survey, comparison):
    X = survey.rename(columns={"score": label})
    design = mp.BaselineDesign(on=label, arms=["none", label])
    assignment = design.fit_assign(X, random_state=0)
    test = mp.randomization_test(X[label], assignment, n_draws=9, random_state=0)
    curve = pd.Series([0.1, 0.5], index=pd.Index([1, 2], name=label))
    for plot, arguments, times in [
        (mp.plot_balance, [X, assignment], 2),
        (mp.plot_pairs, [assignment], 2),
        (mp.plot_estimates, [mp.ATEEstimator().fit(X[label], assignment)], 2),
        (mp.plot_randomization, [test], 2),
        (mp.plot_comparison, [comparison.rename(index={"pairs": label})], 1),
        (mp.plot_power, [{label: curve}], 2),
    ]:
        image = io.BytesIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            plot(*arguments, ax=Figure().subplots()).figure.savefig(image, format="svg")
        assert "".join(ElementTree.fromstring(image.getvalue()).itertext()).count(label) == times


def test_plots_open_one_figure_and_set_no_style(outcome, pairs, ax):
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    fitted, style, before = (
        mp.ATEEstimator().fit(outcome, pairs),
        dict(plt.rcParams),
        plt.get_fignums(),
    )
    assert mp.plot_estimates(fitted, ax=ax) is ax
    mp.report(pairs, estimates=fitted)
    assert plt.get_fignums() == before
    figure = mp.plot_estimates(fitted).figure
    assert set(plt.get_fignums()) == {*before, figure.number}
    plt.close(figure)
    assert dict(plt.rcParams) == style


def test_bad_input_names_the_remedy(outcome, pairs, comparison, ax):
    fitted = mp.ATEEstimator().fit(outcome, pairs)
    for error, message, call in [
        (NotFittedError, "Call fit", lambda: mp.plot_estimates(mp.ATEEstimator(), ax=ax)),
        (TypeError, "not its summary", lambda: mp.plot_estimates(fitted.summary(), ax=ax)),
        (ValueError, "empty", lambda: mp.plot_estimates({}, ax=ax)),
        (TypeError, "randomization_test", lambda: mp.plot_randomization(fitted, ax=ax)),
        (ValueError, "one of 'mse_ratio'", lambda: mp.plot_comparison(comparison, "mse_", ax=ax)),
        (ValueError, "'size_error'", lambda: mp.plot_comparison(comparison, "size", ax=ax)),
        (TypeError, "several effects", lambda: mp.plot_power(0.8, ax=ax)),
        (ValueError, "not percent", lambda: mp.plot_power(pd.Series([5, 80]), ax=ax)),
        (ValueError, "target", lambda: mp.plot_power(pd.Series([0.5]), target=80, ax=ax)),
    ]:
        with pytest.raises(error, match=message):
            call()
