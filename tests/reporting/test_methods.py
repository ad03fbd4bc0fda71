"""The methods say what was done, and nothing that was not."""

import re
from fractions import Fraction

import numpy as np
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mpdesign as mp
from mpdesign._tables._names import listing
from mpdesign.reporting import _methods_text
from mpdesign.reporting._references import cited_in

SITES = np.arange(48) % 2
VILLAGES = np.arange(48) // 2


def with_references_checked(describe):
    """The text of a paragraph, whose references must be just the works that it cites."""

    def text_of(subject):
        text = describe(subject)
        cited = set(re.findall(r"[(;] ?([A-Z]\w+)[^();]* ((?:19|20)\d\d)(?=[;)])", text))
        works = cited_in([text])
        assert {re.match(r"(\w+).*?(\d{4})", work).groups() for work in works} == cited
        assert list(works) == sorted(works, key=lambda work: work.partition(",")[0])
        return text

    return text_of


describe_design = with_references_checked(_methods_text.describe_design)
describe_default = with_references_checked(_methods_text.describe_default)
describe_estimates = with_references_checked(_methods_text.describe_estimates)
describe_test = with_references_checked(_methods_text.describe_test)


def check(text, said, unsaid):
    assert [phrase for phrase in said if phrase not in text] == [], text
    assert [phrase for phrase in unsaid if phrase in text] == [], text


class BySite(mp.StratifiedDesign):
    pass


def test_the_whole_paragraph_of_a_plain_design(pairs):
    assert describe_design(pairs) == (
        "We randomly assigned 48 units to the arms control (24) and treated (24). Units were "
        "matched on score (Bai 2022). Gaps in the covariates, if any, were imputed. Units were "
        "then sorted, and neighbours formed 24 pairs. Arms were drawn within each stratum, and "
        "every unit had probability 1/2 of each arm. We used the Python package mpdesign with "
        "seed 2026."
    )


@pytest.mark.parametrize(
    ("design", "options", "said", "unsaid"),
    [
        (
            mp.MahalanobisDesign(),
            {},
            ["Mahalanobis distance in score and age", "minimize"],
            ["sort"],
        ),
        (mp.MahalanobisDesign({"age": 3}), {}, ["weights (age: 3)"], []),
        (mp.MahalanobisDesign(block_size=4), {}, ["midpoints, giving 12 strata of 4"], ["minim"]),
        (mp.MahalanobisDesign(arms=list("abc")), {}, ["16 strata of 3", "1/3 of each"], ["optim"]),
        (
            mp.MahalanobisDesign(),
            {"groups": np.arange(48) < 7},
            ["left over", "21 pairs and 2 strata of 3", "within 2 groups."],
            ["merged"],
        ),
        (
            mp.MahalanobisDesign(),
            {"clusters": VILLAGES},
            ["24 whole clusters, with 48 units", "control (12)", "its size", "every cluster"],
            [],
        ),
        (
            mp.MahalanobisDesign(rerandomize=0.1),
            {},
            ["Morgan and Rubin", "10% or so", "imbalance in score and age"],
            [],
        ),
        (mp.BaselineDesign(lambda X: X.age**2), {}, ["computed from score and age", "sorted"], []),
        (mp.EuclideanDesign(), {}, ["Euclidean distance in score and age", "minimize"], ["Maha"]),
        (BySite(), {"groups": SITES}, ["2 strata of 24"], ["matched", "Pairs"]),
        (
            mp.BaselineDesign("score", draw="balanced"),
            {},
            ["matched on score (", "Deville and Tillé", "score and age"],
            ["rerandom"],
        ),
        (mp.BaselineDesign(1), {}, ["matched on age ("], ["score", "rerandom"]),
        (mp.BaselineDesign("age"), {"forbidden": [("S1", "S2")]}, ["barred 1 pair"], ["sorted"]),
        (
            mp.BaselineDesign("age", treated_fraction=0.33),
            {},
            ["0.33 of treated", "of 6"],
            ["pairs"],
        ),
        (mp.BaselineDesign("age", treated_fraction=Fraction(31, 52)), {}, ["31/52 of treated"], []),
        (
            mp.BaselineDesign("age", treated_fraction={0: 0.5, 1: 0.25}),
            {"groups": SITES},
            ["varied by group, from 1/4 to 1/2", "12 pairs and 6 strata of 4"],
            ["every unit"],
        ),
        (mp.BaselineDesign("age", arms={"a": 1, "never": 0, "b": 1}), {}, ["b (24)"], ["never"]),
        (mp.StratifiedDesign(), {}, ["without stratification"], ["matched", "stratum", "Bai"]),
        (
            mp.StratifiedDesign(),
            {"groups": SITES},
            ["2 strata of 24", "2 groups"],
            ["stratified on"],
        ),
        (mp.StratifiedDesign(block_size=4), {}, ["at random, giving 12 strata of 4"], ["matched"]),
    ],
)
def test_designs_without_a_pilot(survey, design, options, said, unsaid):
    check(describe_design(design.fit_assign(survey, random_state=0, **options)), said, unsaid)


@pytest.mark.parametrize(
    ("design", "said", "unsaid"),
    [
        (mp.IndexDesign(), ["by least squares", "pilot of 48 units with 2 arms", "sorted"], []),
        (mp.IndexDesign(Ridge(alpha=3)), ["by Ridge, fitted"], ["least squares", "alpha"]),
        (mp.PenalizedDesign(), ["penalized", "minimize"], ["sorted"]),
        (mp.BayesianDesign(), ["mean zero", "covariance estimated"], ["specified"]),
        (mp.BayesianDesign(prior_cov=1.0), ["covariance as we specified"], ["estimated"]),
        (
            make_pipeline(StandardScaler(), mp.PenalizedDesign()),
            ["through StandardScaler."],
            ["imp"],
        ),
    ],
)
def test_designs_with_a_pilot(survey, outcome, pairs, design, said, unsaid):
    design.fit(survey, mp.pilot_outcomes(outcome, pairs.treatment))
    check(describe_design(mp.assign(design, survey, random_state=0)), said, unsaid)


def test_data_without_arms_and_a_frozen_model_are_no_pilot(survey, outcome):
    for regressor, said in [
        (None, "earlier data on 48 units, with one model for all arms"),
        (FrozenEstimator(Ridge().fit(survey, outcome)), "fitted beforehand"),
    ]:
        with pytest.warns(mp.MPDesignWarning):
            design = mp.IndexDesign(regressor).fit(survey, outcome)
        check(describe_design(design.assign(survey, random_state=0)), [said], ["pilot"])


def test_named_columns_merged_groups_and_redraws_are_disclosed(survey):
    X = survey.assign(sex=SITES, town=["lone"] + ["big"] * 47)
    with pytest.warns(mp.MPDesignWarning):
        assignment = mp.StratifiedDesign("sex").fit_assign(X, groups="town", random_state=4)
    said = ["stratified on sex", "2 groups (town), except", "seed 5, redrawing", "with seed 4."]
    check(describe_design(assignment.redraw(5)), said, ["score"])
    assert describe_design(assignment.redraw(4)) == describe_design(assignment)


def test_columns_without_names_are_counted(survey):
    assignment = mp.MahalanobisDesign().fit_assign(survey.to_numpy(), random_state=0)
    assert "distance in 2 covariates" in describe_design(assignment)
    assert listing(range(100)).endswith("18, 19 and 80 others")


@pytest.mark.parametrize(
    ("parameters", "said", "unsaid"),
    [
        (
            {},
            ["adjusted variance", "24 strata", "population", "Student's t", "95%"],
            ["Holm", "cov"],
        ),
        ({"variance": "difference"}, ["Romano"], ["adjusted"]),
        ({"variance": "paired"}, ["paired t-test"], ["neighbour"]),
        ({"variance": "two_sample"}, ["Welch", "ignores the strata"], ["neighbour"]),
        ({"estimand": "sample"}, ["units of the sample"], ["population"]),
        ({"use_t": False, "alpha": 0.1, "null": 2}, ["normal", "90%", "effect of 2"], ["Student"]),
    ],
)
@pytest.mark.filterwarnings("ignore:use_t=False makes")
def test_the_estimators_parameters(outcome, pairs, parameters, said, unsaid):
    check(describe_estimates(mp.ATEEstimator(**parameters).fit(outcome, pairs)), said, unsaid)


@pytest.mark.parametrize(
    ("adjustment", "said", "unsaid"),
    [
        ("linear", ["score and age, by least squares.", "stratum fixed"], ["Lin 2013", "cross"]),
        ("interacted", ["own slopes (Lin 2013)"], ["cross"]),
        (Ridge(alpha=2), ["cross-fitted predictions of Ridge."], ["Lin 2013"]),
    ],
)
def test_adjustments(survey, outcome, pairs, adjustment, said, unsaid):
    fitted = mp.ATEEstimator(adjustment=adjustment).fit(outcome, pairs, covariates=survey)
    check(describe_estimates(fitted), said, unsaid)


@pytest.mark.parametrize(
    ("strata", "said", "unsaid"),
    [
        (None, ["without strata", "Welch"], ["adjusted", "partners", "ignores"]),
        (np.arange(48) // 4, ["within each arm of each stratum"], ["adjusted", "neighbour"]),
        (
            np.minimum(np.arange(48) // 2, 12),
            ["adjusted variance", "their own variances"],
            ["lies"],
        ),
        (np.arange(48) < 2, ["within each arm", "no neighbour of its size"], ["neighbouring"]),
    ],
)
def test_the_variance_is_the_one_that_the_strata_got(outcome, strata, said, unsaid):
    fitted = mp.ATEEstimator().fit(outcome.to_numpy(), SITES, strata)
    check(describe_estimates(fitted), said, unsaid)


@pytest.mark.parametrize(
    ("weights", "said"),
    [("size", ["over the units", "by their respondents"]), ("equal", ["the clusters", "equally"])],
)
def test_cluster_weights(outcome, weights, said):
    fitted = mp.ATEEstimator(cluster_weights=weights).fit(outcome, VILLAGES % 2, clusters=VILLAGES)
    check(describe_estimates(fitted), said, [])


def test_neighbours_in_groups(outcome, pairs):
    fitted = mp.ATEEstimator().fit(outcome, pairs.treatment, pairs.strata, groups=pairs.strata)
    check(describe_estimates(fitted), ["compared across groups"], [])
    check(describe_estimates(fitted.fit(outcome, pairs)), [], ["group"])


def test_take_up_and_several_outcomes(survey, pairs):
    fitted = mp.ATEEstimator().fit(survey, pairs, take_up=pairs.treatment * (survey.age > 24))
    check(describe_estimates(fitted), ["score and age", "compliers", "2 estimates (Holm"], [])


@pytest.mark.parametrize(
    ("parameters", "given", "said"),
    [
        ({"scale": "ratio"}, {}, ["ratio of means", "effect of 1 and", "scale of logs"]),
        ({"scale": "lift"}, {}, ["the lift", "effect of 0 and", "scale of logs"]),
        ({"scale": "odds_ratio"}, {}, ["the odds ratio", "log odds"]),
        ({"alternative": "less", "null": 0.5}, {}, ["One-sided", "0.5, against a smaller one"]),
        ({"contrasts": {"gain": {1: 2, 0: -2}}}, {}, ["gain puts weights of", "-2 on control"]),
        ({"incomplete_strata": "drop"}, {}, ["lack an arm are left out"]),
        ({"adjustment": "logistic"}, {"covariates": "age"}, ["age, by standardising", "logistic"]),
        ({}, {"by": "site"}, ["each subgroup of site", "Welch's test", "Romano and Wolf"]),
        ({}, {"sample_weight": "age"}, ["weighted by age"]),
        ({}, {"denominator": "age"}, ["over its total of age"]),
    ],
)
@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_each_estimand_is_stated(survey, outcome, pairs, parameters, given, said):
    X, passed = survey.assign(site=SITES), outcome > outcome.median()
    fitted = mp.ATEEstimator(**parameters).fit(passed, pairs, **{k: X[v] for k, v in given.items()})
    check(describe_estimates(fitted), said, [])
    check(describe_estimates(mp.ATEEstimator().fit(passed, pairs)), ["treated - control"], said[:1])


def test_a_balanced_draws_analysis_is_stated_beforehand(survey, outcome):
    assignment = mp.BaselineDesign("score", draw="balanced").fit_assign(survey, random_state=0)
    plan = describe_default(assignment)
    check(
        plan,
        ["2 principal components", "c M_i D_i", "draw balanced", "Romano"],
        ["conservative", "fixed"],
    )
    assert describe_estimates(mp.ATEEstimator().fit(outcome, assignment)).endswith(plan)


def test_parameters_set_after_the_fit_change_nothing(outcome, pairs):
    fitted = mp.ATEEstimator().fit(outcome, pairs)
    before = describe_estimates(fitted)
    fitted.set_params(variance="paired", alpha=0.5, estimand="sample", use_t=False)
    assert describe_estimates(fitted) == before


def test_pooling_describes_each_sample_as_it_was_fitted(survey, outcome, pairs):
    pilot = mp.ATEEstimator().fit(outcome.to_numpy() + 1, SITES)
    pooled = mp.pool([pilot, mp.ATEEstimator("paired").fit(outcome, pairs)])
    pilot.fit(outcome, pairs, covariates=survey)
    opening, first, second = describe_estimates(pooled).split("In sample")
    check(opening, ["2 separate samples"], [])
    check(first, ["without strata", "Welch"], ["adjust"])
    check(second, ["24 strata", "paired t-test"], [])


def test_inputs_are_named_where_they_have_names(survey, outcome, pairs):
    took = (pairs.treatment * (survey.age > 24)).rename("attended")
    given = {"covariates": survey.age, "matched_on": survey[["score"]], "take_up": took}
    fitted = mp.ATEEstimator().fit(outcome, pairs, **given)
    check(describe_estimates(fitted), ["adjust for age,", "from score.", "on attended"], [])
    fitted.fit(outcome, pairs, **{key: values.to_numpy() for key, values in given.items()})
    check(describe_estimates(fitted), ["for baseline cov", "from baseline cov", "on take-up"], [])


def test_rerandomization_reaches_the_analysis_and_the_test(survey, outcome):
    assignment = mp.BaselineDesign("score", rerandomize=0.5).fit_assign(survey, random_state=0)
    check(describe_default(assignment), ["conservative"], [])
    adjusted = mp.ATEEstimator().fit(outcome, assignment, covariates=survey)
    check(describe_estimates(adjusted), [], ["conservative"])
    test = mp.randomization_test(
        outcome, assignment, covariates=survey, n_draws=9, variance="paired"
    )
    said = ["rule of the rerandomization", "adjust for score and age", "paired variance"]
    check(describe_test(test), said, [])


def test_a_balanced_draws_test_says_what_it_redrew(survey, outcome):
    design = mp.BaselineDesign("score", draw="balanced", arms=list("abc"))
    with pytest.warns(mp.MPDesignWarning, match="approximate"):
        test = mp.randomization_test(
            outcome, design.fit_assign(survey, random_state=0), n_draws=9, alternative="less"
        )
    said = ["2 principal", "of the balanced design", "approximate", "a smaller one", "one-sided"]
    check(describe_test(test), said, ["two compared arms", "M_i"])


def test_the_stated_seed_repeats_an_unseeded_test(outcome, pairs):
    test = mp.randomization_test(outcome, pairs, n_draws=99)
    seed = int(re.search(r"seed (\d+)", describe_test(test))[1])
    again = mp.randomization_test(outcome, pairs, n_draws=99, random_state=seed)
    np.testing.assert_array_equal(again.null_distribution, test.null_distribution)


def test_the_proposed_analysis_is_what_the_default_estimator_does(survey, outcome):
    for design in (mp.StratifiedDesign(), mp.BaselineDesign("age", arms=list("abc"))):
        assignment = design.fit_assign(survey, random_state=0)
        fitted = mp.ATEEstimator().fit(outcome, assignment)
        assert describe_estimates(fitted).endswith(describe_default(assignment))


def test_one_pair_promises_no_interval():
    assignment = mp.BaselineDesign().fit_assign([[1], [2]], random_state=0)
    check(describe_default(assignment), ["too small for a standard error"], ["interval"])


def test_a_randomization_test_says_whether_it_was_exact(outcome, pairs):
    drawn = mp.randomization_test(outcome, pairs, null=1, n_draws=99, random_state=0)
    check(describe_test(drawn), ["effect of 1 on grade", "99 randomly drawn"], ["in all", "adjust"])
    exact = mp.randomization_test([4, 1, 6, 2, 9, 7], [1, 0] * 3, [1, 1, 2, 2, 3, 3])
    check(describe_test(exact), ["in all 8"], ["randomly", "seed"])
