"""A call, a search and a command each give a kind of notice once."""

import warnings
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_val_score

import mpdesign as mp
from mpdesign._utils._messages import (
    Advice,
    Message,
    Option,
    gather_notices,
    give_notices,
    held_notices,
    notify,
)
from mpdesign.cli import main
from mpdesign.designs import _base

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(60, 3)), pd.RangeIndex(100, 160, name="id"), list("abc"))
y = (X.a + rng.normal(size=60)).rename("y")
GAPPED = X.mask(rng.random(X.shape) < 0.15)
GRID = {"regressor__alpha": [1, 10]}


@contextmanager
def recorded(action="always"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter(action)
        yield caught


def kinds(caught):
    return Counter(each.message.kind for each in caught)


@pytest.mark.parametrize("action", ["always", "default"])
@pytest.mark.parametrize(
    "search",
    [
        lambda design: GridSearchCV(design, GRID, cv=3).fit(GAPPED, y),
        lambda design: RandomizedSearchCV(design, GRID, n_iter=2, cv=3).fit(GAPPED, y),
        lambda design: cross_val_score(design, GAPPED, y, cv=3),
        lambda design: cross_val_score(GridSearchCV(design, GRID, cv=2), GAPPED, y, cv=2),
    ],
)
def test_each_search_gives_each_kind_once(search, action):
    for _ in range(2):
        with recorded(action) as caught:
            search(mp.IndexDesign(Ridge()))
        assert kinds(caught) == {"pilot_without_treatment": 1, "imputed_covariates": 1}
        assert {each.filename for each in caught} == {__file__}


def test_separate_fits_each_give_their_notice():
    with recorded() as caught:
        for _ in range(2):
            mp.IndexDesign().fit(X, y)
    assert kinds(caught) == {"pilot_without_treatment": 2}


def test_a_notice_made_an_error_fails_every_fit_of_a_search():
    with pytest.raises(ValueError, match="All the 6 fits failed"):
        GridSearchCV(mp.IndexDesign(Ridge()), GRID, cv=3).fit(X, y)


def test_gaps_are_told_once_and_before_the_matching(monkeypatch):
    seen, form_strata = [], _base.form_strata
    monkeypatch.setattr(_base, "form_strata", lambda *a: seen.extend(caught) or form_strata(*a))
    with recorded() as caught:
        mp.BaselineDesign("a", draw="balanced").fit_assign(GAPPED)
    assert kinds(seen) == kinds(caught) == {"imputed_covariates": 1}
    assert all(repr(name) in str(caught[0].message) for name in X)


def test_a_notice_comes_before_an_error():
    design = mp.BaselineDesign("a", draw="balanced")
    with recorded() as caught, pytest.raises(ValueError, match="looks like an id"):
        design.fit_assign(GAPPED.assign(name=[f"n{k}" for k in range(60)]))
    assert kinds(caught) == {"imputed_covariates": 1}


def test_held_notices_are_not_given_early_and_lose_needless_advice():
    with gather_notices(done=["bounds"]), held_notices() as held, gather_notices():
        notify("Units were lost.", Advice("bounds", " Bound the effect."), kind="attrition")
        give_notices()
    assert held == ["Units were lost."]


def test_a_simulation_at_several_sizes_gives_one_notice():
    population = mp.Population.from_untreated(GAPPED, y)
    with recorded() as caught:
        mp.power(mp.BaselineDesign("a"), population, [40, 50], 1, n_repeats=4, random_state=0)
    assert kinds(caught) == {"imputed_covariates": 1}
    assert str(caught[0].message).count("repeats gave") == 1


def command(line):
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0, result.output
    return [line for line in result.output.splitlines() if line.startswith("Notice:")]


def test_compare_gives_one_notice_for_all_its_simulations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    GAPPED.join(y).to_csv("past.csv")
    said = command("compare past.csv --outcome y --on a,b --units 20 --repeats 4 --effect 1")
    assert sum("imputed" in notice for notice in said) == 1


def test_analyze_names_both_files_in_one_notice_and_in_the_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mp.save_assignment(mp.BaselineDesign("a").fit_assign(X, random_state=0), "arms.csv")
    X.reindex(range(100, 161), fill_value=0).to_csv("before.csv")
    y.reindex(range(100, 162), fill_value=0).to_csv("after.csv")
    said = command(
        "analyze after.csv --assignment arms.csv --outcome y --baseline before.csv --report r.html"
    )
    (notice,) = [each for each in said if "the assignment lacks" in each]
    for text in notice, (tmp_path / "r.html").read_text(encoding="utf-8"):
        assert "before.csv has 1 id" in text
        assert "after.csv has 2 ids" in text


@pytest.mark.parametrize("flag", ["--bounds", "--randomization-test"])
def test_analyze_does_not_advise_what_was_asked_for(flag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    row = np.arange(200)
    trial = pd.DataFrame(
        {"d": row % 2, "y": np.sin(row), "rare": np.sin(row) + 99 * (row % 70 == 1)}
    )
    trial.loc[(row % 2 == 0) & (row < 100), "y"] = np.nan
    trial.to_csv("trial.csv", index=False)
    line = "analyze trial.csv --outcome y,rare --treatment d"
    advised, asked = command(line), command(f"{line} {flag} --report r.html")
    assert flag in " ".join(advised)
    assert flag not in " ".join(asked)
    assert sum("Attrition differs" in notice for notice in asked) == 1
    assert "Attrition differs" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_template_keeps_an_option_that_is_given_whole():
    assert Message.fill("Give a {size}.", size=Option("size", bare=True)) == "Give a size."


def test_a_template_names_options_for_python_and_for_the_command():
    filled = Message.fill("Pass {sheet}, {decimal:,} or {missing}.", missing=["{sheet}"])
    assert filled == "Pass sheet=, decimal=',' or missing=['{sheet}']."
    flags = filled.for_command(lambda option: f"--{option.name}")
    assert flags == "Pass --sheet, --decimal or --missing."
