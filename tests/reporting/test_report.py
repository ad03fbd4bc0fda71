import base64
import math
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mpdesign as mp
from mpdesign._tables._numbers import rounded


class Page(HTMLParser):
    """A page's tags, its text by tag, its table rows, and the text in its pictures."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows, self.pictures = [], {}, [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
        if tag == "img":
            image = base64.b64decode(dict(attributes)["src"].split(";base64,")[1])
            self.pictures.append("".join(ElementTree.fromstring(image).itertext()))

    def handle_data(self, data):
        if data.strip():
            self.text.setdefault(self.tags[-1][0], []).append(data)
            if self.tags[-1][0] in ("td", "th"):
                self.rows[-1][-1] += data

    def row(self, label, below=0):
        """The figures of the first row with this label, or of a row below it."""
        return self.rows[[row[0] for row in self.rows].index(label) + below][1:]


def full_report(survey, name):
    X = survey.rename(columns={"score": name})
    assignment = mp.BaselineDesign(on=name, arms=["none", name]).fit_assign(X, random_state=7)
    y = X[name].mask(X.age > 36)
    return mp.report(
        assignment,
        X,
        estimates=mp.ATEEstimator().fit(y, assignment),
        randomization=mp.randomization_test(y, assignment, n_draws=99, random_state=0),
        title=name,
        notes=[name],
    )


def test_a_design_alone_proposes_an_analysis_apart_from_its_methods(survey, pairs):
    result = mp.report(pairs, survey)
    page = Page(result.html)
    assert page.text["h2"] == ["Design", "Balance", "Methods", "References"]
    assert ["Seed", "2026"] in page.rows
    assert result.methods in page.text["p"]
    assert "adjusted variance" in result.html
    assert "variance" not in result.methods
    means = survey.score.groupby(pairs.treatment).mean()
    assert float(page.row("score")[1].split()[0]) == pytest.approx(means[1], abs=0.05)
    assert "S12" not in "".join(page.text["td"] + page.text["p"] + page.pictures)


def test_the_tables_hold_the_results(outcome, pairs):
    outcome[pairs.treatment.sort_values().index[[0, 1, 2, -1]]] = np.nan
    fitted = mp.ATEEstimator(alpha=0.1).fit(outcome, pairs)
    test = mp.randomization_test(outcome, pairs, n_draws=199, random_state=0)
    page = Page(mp.report(estimates=fitted).html)
    assert page.text["h2"] == ["Attrition", "Estimates", "Methods", "References"]
    assert page.rows[0] == ["", "control", "treated", "All"]
    assert page.row("Assigned") == ["24", "24", "48"]
    assert page.row("Lost") == ["3 (12.5%)", "1 (4.2%)", "4 (8.3%)"]
    assert page.row("Analysed") == ["21", "23", "44"]
    assert page.rows[-1][-3:-1] == [
        "{:.3f} ({:.3f} to {:.3f})".format(fitted.ate_, *fitted.conf_int()),
        f"{fitted.se_:.3f}",
    ]
    row = Page(mp.report(randomization=test).html).row("treated - control")
    assert row[1:] == ["[{:.3f}, {:.3f}]".format(*test.conf_int()), f"{test.pvalue:.3f}"]
    assert "1 - 0" not in mp.report(estimates=fitted, randomization=test).html


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_clusters_are_counted_too(outcome):
    clusters = np.arange(48) // 3
    outcome.iloc[:4] = np.nan
    fitted = mp.ATEEstimator().fit(outcome, clusters % 2, clusters=clusters)
    page = Page(mp.report(estimates=fitted).html)
    assert page.row("Clusters assigned") == ["8", "8", "16"]
    assert page.row("Clusters analysed") == ["7", "8", "15"]


def test_several_analyses_keep_their_names_throughout(survey, outcome, pairs):
    outcome.iloc[0] = np.nan
    took = pairs.treatment * (survey.age > 24)
    again = np.roll(np.array([outcome + 1, pairs.treatment, took]), 1, axis=1)
    fits = [
        mp.ATEEstimator().fit(outcome, pairs, take_up=took),
        mp.ATEEstimator().fit(again[0], again[1], take_up=again[2]),
    ]
    for names in (["Analysis 1", "Analysis 2"], ["Main", "Pooled"]):
        given = [fits[0], mp.pool(fits)]
        result = mp.report(
            estimates=dict(zip(names, given, strict=True)) if "Main" in names else given
        )
        page = Page(result.html)
        assert page.row(f"{names[0]}, intention to treat")
        assert page.text["strong"] == re.findall(r"^([\w ]+)\.", result.methods, re.M) == names
        assert [name in page.pictures[0] for name in names] == [True, True]
    assert Page(mp.format_table(given).to_html()).row("N") == ["47", "94"]


def test_one_forest_plot_holds_every_outcome_and_subgroup_of_a_scale(survey, pairs):
    older = (survey.age > 30).rename("older")
    fits = {
        "Difference": mp.ATEEstimator().fit(survey, pairs, by=older),
        "Ratio": mp.ATEEstimator(scale="ratio").fit(survey, pairs),
    }
    differences, ratios = Page(mp.report(estimates=fits).html).pictures
    assert "in standard deviations of the control arm" in differences
    assert all(f"{name}, older: {k}" in differences for name in survey for k in (False, True))
    assert "Ratio of means, with" in ratios


def test_consort_counts_stand_once_and_adjusted_pvalues_are_shown(survey, outcome, pairs):
    Y = survey.assign(grade=outcome.mask(survey.age > 38))
    both, one = mp.ATEEstimator().fit(Y, pairs), mp.ATEEstimator(scale="ratio").fit(Y.grade, pairs)
    page = Page(mp.report(estimates={"Ratio": one, "Main": both}).html)
    assert [row[0] for row in page.rows].count("Assigned") == 1
    figures = both.summary().loc[1, ["pvalue", "pvalue_holm", "pvalue_stepdown", "qvalue"]]
    assert page.rows[-2] == ["age", *(f"{figure:.3f}" for figure in figures)]


def test_power_the_checksum_and_a_baseline_table_from_elsewhere(survey, pairs):
    population = mp.Population.from_summary(r_squared=0.5)
    power = mp.power(mp.BaselineDesign(), population, [40, 80], 0.5, n_repeats=20, random_state=0)
    balance = mp.balance_table(survey, pairs.treatment, pairs.strata)
    result = mp.report(X=balance, power=power, checksum="0f3a")
    page = Page(result.html)
    assert page.row("Record checksum") == ["0f3a"]
    assert page.row("80") == [f"{power[80]:.1%}"]
    assert "two-sided test at the 5% level, from 20 simulated studies" in result.html
    assert page.row("age")[-1] == f"{balance.pvalue['age']:.3f}"


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_no_repr_appears(survey, outcome):
    learner = make_pipeline(StandardScaler(), Ridge(alpha=2))
    for design in (
        mp.IndexDesign(learner).fit(survey, outcome),
        mp.BaselineDesign(lambda X: X.age).fit(survey),
    ):
        assignment = design.assign(survey, random_state=0)
        fitted = mp.ATEEstimator(adjustment=learner).fit(outcome, assignment, covariates=survey)
        text = Page(mp.report(assignment, estimates=fitted).html).text
        assert not re.findall(r"\w[(=]|<\w", " ".join(text["td"] + text["p"][:-2]))


def test_a_list_of_ids_alone_has_no_balance(survey):
    assignment = mp.StratifiedDesign().fit_assign(survey[[]], random_state=0)
    assert "No covariates were given." in Page(mp.report(assignment, survey[[]]).html).text["p"]


def test_a_loaded_assignment_has_the_same_methods(survey, tmp_path):
    design = mp.BaselineDesign("score", arms=["none", "cash"], rerandomize=0.1)
    assignment = design.fit_assign(survey, groups=survey.age > 30, random_state=0)
    mp.save_assignment(assignment, tmp_path / "assignment.csv")
    loaded = mp.load_assignment(tmp_path / "assignment.csv")
    assert mp.report(loaded, survey).methods == mp.report(assignment).methods


def test_too_few_pairs_give_gaps_and_no_crash():
    assignment = mp.BaselineDesign().fit_assign([[1], [2]], random_state=0)
    with pytest.warns(mp.MPDesignWarning):
        fitted = mp.ATEEstimator().fit([3, 5], assignment)
    test = mp.randomization_test([2, 1, 5, 3], [1, 0, 1, 0], [1, 1, 2, 2])
    page = Page(mp.report(assignment, [[1], [2]], estimates=fitted, randomization=test).html)
    assert any(text.endswith("2 (n/a)") for text in page.text["td"])
    assert "[-inf, inf]" in page.text["td"]


@pytest.mark.parametrize("name", ["$x^$ & _y", "\"'><script>x=1</script>{{ 7 }}", "成绩 é"])
def test_names_stay_text_and_the_page_needs_nothing_else(survey, name):
    page = Page(full_report(survey, name).html)
    assert page.text["title"] == page.text["h1"] == page.text["p"][-1:] == [name]
    assert name in page.text["td"]
    assert name in page.text["th"]
    assert [name in picture for picture in page.pictures] == [True] * 4
    for tag, attributes in page.tags:
        assert tag not in ("script", "link", "a", "iframe")
        assert attributes.get("src", "data:").startswith("data:")


def test_control_characters_do_not_break_a_picture(survey, pairs):
    page = Page(mp.report(pairs, survey.rename(columns={"age": "a\x0bb\nc"})).html)
    assert "a b c" in page.pictures[1]


def test_the_same_input_gives_the_same_bytes_in_any_style(pairs):
    first = mp.report(pairs).html
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        assert mp.report(pairs).html == first


def test_a_notebook_gets_the_page_in_a_frame(pairs):
    result = mp.report(pairs, title='"><b>')
    [(tag, attributes)] = Page(result._repr_html_()).tags
    assert (tag, attributes["srcdoc"]) == ("iframe", result.html)


def test_a_file_is_replaced_only_on_request(outcome, pairs, tmp_path):
    path, fitted = tmp_path / "report.html", mp.ATEEstimator().fit(outcome, pairs)
    first = mp.report(estimates=fitted, title="é", path=str(path))
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mp.report(estimates=fitted, path=path)
    with pytest.raises(ValueError, match=r"must end in \.html"):
        first.save(tmp_path / "baseline.csv", overwrite=True)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        first.save(tmp_path / "nowhere" / "report.html")
    assert path.read_bytes() == first.html.encode()
    second = mp.report(estimates=fitted, path=path, overwrite=True)
    assert path.read_bytes() == second.html.encode() != first.html.encode()
    assert list(tmp_path.iterdir()) == [path]


def test_bad_input_names_the_remedy(survey, outcome, pairs):
    with pytest.raises(ValueError, match=r"seed 1, but .* seed 2026"):
        mp.report(pairs.redraw(1), estimates=mp.ATEEstimator().fit(outcome, pairs))
    other = mp.BaselineDesign("age").fit_assign(survey, random_state=pairs.seed)
    with pytest.raises(ValueError, match="another assignment, with the same seed but other"):
        mp.report(other, estimates=mp.ATEEstimator().fit(outcome, pairs))
    with pytest.raises(ValueError, match="nothing to report"):
        mp.report()
    with pytest.raises(ValueError, match="needs the Assignment"):
        mp.report(X=survey)
    with pytest.raises(TypeError, match="must be the Assignment"):
        mp.report(survey, pairs)
    with pytest.raises(NotFittedError):
        mp.report(pairs, estimates=mp.ATEEstimator())


@pytest.mark.parametrize(
    ("value", "scale", "text"),
    [
        (1e9 + 0.123, 0.25, "1,000,000,000.123"),
        (12345.678, 900, "12,346"),
        (-0.00001, 1, "0.00"),
        (3.21e-12, 1e-12, "3.21e-12"),
        (2.5, 0, "2.5"),
        (-math.inf, 1, "-inf"),
    ],
)
def test_figures_are_rounded_by_their_error(value, scale, text):
    assert rounded(value, scale) == text


def test_a_browser_shows_the_pictures_and_the_names_as_text(survey, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("needs Chromium on PATH")
    name = "é $a$ <script>x=1</script>"
    path = tmp_path / "report.html"
    full_report(survey, name).save(path)
    options = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    options += " --disable-background-networking --disable-component-update"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options += " --no-sandbox"
    shot = tmp_path / "page.png"
    command = [browser, *options.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--dump-dom", f"--screenshot={shot}", "--window-size=900,3600", path.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)

    page = Page(done.stdout)
    assert page.text["h1"] == [name]
    assert "script" not in dict(page.tags)
    # The page's own style is grey, so each colour can come only from a picture that was drawn.
    pixels = np.rint(255 * imread(shot)[..., :3])
    for colour in [(0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00), (0xE6, 0x9F, 0x00)]:
        assert (pixels == colour).all(axis=-1).sum() > 20


@pytest.mark.parametrize("n_units", [1, 2])
def test_a_trial_that_still_lacks_an_arm_has_its_methods(n_units):
    begun = mp.SequentialDesign(arms=["a", "b", "c"]).fit_assign(np.arange(n_units)[:, None])
    assert "one by one" in mp.report(begun).methods
