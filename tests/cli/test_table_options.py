"""The command lays its table out as `format_table` does."""

from pathlib import Path

import pytest

import mpdesign as mp

ANALYZE = "analyze baseline.csv --treatment treated --outcome score,pretest "


@pytest.mark.parametrize(
    ("typed", "options"),
    [
        ("--layout rows --beneath qvalue", {"layout": "rows", "beneath": "qvalue"}),
        (
            "--stars --digits 0 --row 'Strata effects=No' --row Round=1,2 --title Effects",
            {
                "stars": True,
                "digits": 0,
                "rows": {"Strata effects": "No", "Round": [1, 2]},
                "title": "Effects",
            },
        ),
        (
            "--panel Before=pretest --panel After=score --label pretest=score",
            {"panels": {"Before": ["pretest"], "After": ["score"]}, "labels": {"pretest": "score"}},
        ),
    ],
)
def test_the_options_are_those_of_format_table(run, survey, typed, options):
    Y = survey[["score", "pretest"]]
    test = mp.randomization_test(Y, survey.treated, n_draws=19, random_state=0)
    table = mp.format_table(mp.ATEEstimator().fit(Y, survey.treated), tests=test, **options)
    done = run(f"{ANALYZE}{typed} --randomization-test --draws 19 -o t.tex")
    assert Path("t.tex").read_text(encoding="utf-8") == table.to_latex()
    assert done.stdout.startswith(str(table))


def test_a_bad_option_names_its_fault(run, survey):
    assert "qvalue" in run(ANALYZE + "--beneath q", code=2).stderr
    assert "a name of its own" in run(ANALYZE + "--row A=1 --row A=2", code=2).stderr
    assert "2 columns" in run(ANALYZE + "--row A=1,2,3 -o t.tex", code=1).stderr
    assert not Path("t.tex").exists()


def test_a_refused_table_leaves_no_report(run, survey):
    assert "2 columns" in run(ANALYZE + "--row A=1,2,3 --report r.html", code=1).stderr
    assert not Path("r.html").exists()
