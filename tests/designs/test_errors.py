"""Bad input gets an error that names the cause."""

import numpy as np
import pytest

import mpdesign as mp

HALVES = list("pq") * 24


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treated_fraction": 50}, "strictly between 0 and 1"),
        ({"treated_fraction": 0}, "strictly between 0 and 1"),
        ({"treated_fraction": np.nan}, "finite number"),
        ({"treated_fraction": "1/3"}, "must be a number"),
        ({"treated_fraction": 0.01}, "only 48 units.*needs 100"),
        ({"treated_fraction": {"p": 0.5}}, "no groups were given"),
        ({"treated_fraction": 0.3, "arms": ["a", "b"]}, "both set the shares"),
        ({"arms": 3}, "must map each arm's label"),
        ({"arms": {"a", "b"}}, "must map each arm's label"),
        ({"arms": {"treatment": 1, "Control": 1}}, "Put 'Control' first"),
        ({"arms": {1: 1, 0: 2}}, "Put 0 first"),
        ({"arms": [True, False]}, "Put False first"),
        ({"arms": ["a", "a"]}, "its own label"),
        ({"arms": {"a": 0, "b": 1, "c": 1}}, "positive weight for the control"),
        ({"arms": {"a": 1, "b": -1}}, "no negative weight"),
        ({"block_size": 2, "treated_fraction": 0.33}, "Use at least 4"),
        ({"block_size": 2.5}, "whole number"),
        ({"rerandomize": 0}, "share of assignments to keep"),
        ({"rerandomize": True}, "rerandomize must be a number"),
        ({"random_state": "2026"}, "random_state must be a whole number"),
        ({"random_state": -1}, "zero or more"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"weights": {"A": 2}}, "Did you mean 'a'"),
        ({"weights": [1, 2]}, "one number for each of the 3 columns"),
        ({"weights": [1, -1, 1]}, "zero or more"),
    ],
)
def test_parameters(options, message, main):
    with pytest.raises((TypeError, ValueError), match=message):
        mp.MahalanobisDesign(**options).fit_assign(main)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": "B"}, "not a column of X. Did you mean 'b'"),
        ({"groups": ["a", "b"]}, "To cross columns"),
        ({"groups": HALVES[:5]}, "5 rows for 48 units"),
        ({"groups": {"S0": "p"}}, "lacks 47 ids"),
        ({"groups": HALVES, "clusters": np.arange(48) // 2}, "group varies inside 24 clusters"),
        ({"clusters": [1] * 48}, "only 1 cluster"),
        ({"forbidden": ("S1", "S2")}, "must list pairs"),
        ({"forbidden": [("S1", "T2")]}, r"sample lacks \(T2\)"),
        ({"forbidden": [("S1", "S1")]}, "S1 with itself"),
    ],
)
def test_keywords(keywords, message, main):
    with pytest.raises(ValueError, match=message):
        mp.MahalanobisDesign().fit_assign(main, **keywords)


def test_groups_whose_shares_differ_are_never_merged(main):
    design = mp.MahalanobisDesign(treated_fraction={"p": 0.5, "q": 0.1})
    with pytest.raises(ValueError, match="Group 'q' has too few units"):
        design.fit_assign(main, groups=["p"] * 44 + ["q"] * 4)
    with pytest.raises(ValueError, match=r"no share for 1 group \('r'\)"):
        design.fit_assign(main, groups=list("pr") * 24)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X[:0], "no rows"),
        (lambda X: X[["a", "b"]], "lacks 'c'"),
        (lambda X: X.assign(d=1), "also has 'd'"),
        (lambda X: X[["a", "a", "c"]], "more than one column named 'a'"),
        (lambda X: X.assign(a=HALVES), "holds text, but held numbers"),
        (lambda X: X.assign(a=["n/a", *range(47)]), "mixes numbers with text.*'n/a'.*S0"),
        (lambda X: X.rename(index={"S3": None}), "id.*is missing in 1 row"),
        (lambda X: "baseline.csv", "must be a table"),
    ],
)
def test_the_main_sample(change, message, pilot, main):
    with pytest.raises((TypeError, ValueError), match=message):
        mp.PenalizedDesign().fit(*pilot).assign(change(main))


def test_the_pilot(pilot_design, pilot):
    X, y, treatment = pilot
    for arguments, message in [
        ((), "requires y"),
        ((treatment, y), "not swapped"),
        ((y, treatment + 1), "the design's arms are 0, 1"),
        ((y, np.arange(60) == 0), "only 1 sampled unit in arm 1"),
        ((y.set_axis(y.index + 1), treatment), "index of y lacks 1 id"),
        ((mp.pilot_outcomes(y, treatment), treatment), "given twice"),
    ]:
        with pytest.raises(ValueError, match=message):
            pilot_design().fit(X, *arguments)
    with pytest.raises(AttributeError, match="learns from a pilot"):
        pilot_design().fit_assign(X)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (mp.BaselineDesign(), "Name it with on="),
        (mp.BaselineDesign(["a", "b"]), "use MahalanobisDesign"),
        (mp.BaselineDesign("town"), "cannot be sorted"),
        (mp.BayesianDesign(prior_cov=np.eye(2)), "a row and a column for each"),
        (mp.BayesianDesign(prior_cov=-1), "positive semi-definite"),
        (mp.BayesianDesign(prior_mean={"town": 1}), "holds text and so has none"),
    ],
)
def test_a_designs_own_parameters(design, message, pilot):
    X, y, treatment = pilot
    with pytest.raises((TypeError, ValueError), match=message):
        design.fit(X.assign(town=list("pq") * 30), y, treatment)


def test_a_single_unit_is_told_of_the_design_that_takes_one():
    with pytest.raises(ValueError, match=r"only 1 unit.*as they arrive, use mp\.SequentialDesign"):
        mp.MahalanobisDesign().fit_assign([[1.0]])
    assert len(mp.SequentialDesign().fit_assign([[1.0]], random_state=0).treatment) == 1
