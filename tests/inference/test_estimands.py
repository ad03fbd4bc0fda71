"""Scales, ratios, weights, subgroups and contrasts, against statsmodels or a plain formula."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import mpdesign as mp
from mpdesign import ATEEstimator, MPDesignWarning

sm = pytest.importorskip("statsmodels.api")

PAIRS, BLOCKS, UNSTRATIFIED = [(1, 1)] * 80, [(2, 1)] * 50 + [(3, 1)], [(110, 90)]
layouts = pytest.mark.parametrize("shapes", [PAIRS, BLOCKS, UNSTRATIFIED])


def result(fitted):
    return fitted.ate_, fitted.se_


def arm_means(values, D, strata):
    cells = pd.Series(values).groupby([D, strata]).mean().unstack().to_numpy()
    return cells @ np.bincount(strata) / len(D)


def se_of(working, D, strata):
    return ATEEstimator().fit(working, D, strata).se_


def test_arm_means_and_numbers_are_of_those_analysed(experiment):
    Y, D, strata, X = experiment(PAIRS)
    Y[[0, 5, 9]] = np.nan
    fitted, arms = ATEEstimator().fit(Y, D, strata, covariates=X), pd.Series(Y).groupby(D)
    row = fitted.summary().iloc[0]
    assert [row.mean_control, row.mean_treated] == pytest.approx(arms.mean().tolist())
    assert [row.n_control, row.n_treated] == arms.count().tolist()
    assert row.sd_control == pytest.approx(arms.std()[0])
    assert "157 analysed of 160 units" in repr(fitted)


@pytest.mark.parametrize(
    ("scale", "link"), [("ratio", "Log"), ("lift", "Log"), ("odds_ratio", "Logit")]
)
@pytest.mark.filterwarnings("ignore:The Log link")
def test_scales_are_generalised_linear_models(experiment, scale, link):
    Y, D, _, _ = experiment([(100, 100)])
    Y, family = (Y > 0.5) * 1.0, sm.families.Binomial(getattr(sm.families.links, link)())
    model = sm.GLM(Y, sm.add_constant(D), family).fit(cov_type="HC0", tol=1e-13)
    log_ratio, log_se = model.params[1], model.bse[1] * np.sqrt(100 / 99)
    fitted, less = ATEEstimator(scale=scale, use_t=False).fit(Y, D), scale == "lift"
    assert result(fitted) == pytest.approx((np.exp(log_ratio) - less, np.exp(log_ratio) * log_se))
    interval = np.exp(stats.norm.interval(0.95, log_ratio, log_se)) - less
    assert fitted.conf_int() == pytest.approx(tuple(interval))
    assert fitted.pvalue_ == pytest.approx(2 * stats.norm.sf(abs(log_ratio) / log_se))


@layouts
def test_a_ratio_has_the_working_outcome_of_its_logarithm(experiment, shapes):
    Y, D, strata, _ = experiment(shapes)
    means = arm_means(Y := Y + 8, D, strata)
    ratio, fitted = means[1] / means[0], ATEEstimator(scale="ratio").fit(Y, D, strata)
    assert result(fitted) == pytest.approx((ratio, ratio * se_of(Y / means[D], D, strata)))
    assert ATEEstimator(scale="ratio", null=ratio).fit(Y, D, strata).pvalue_ == pytest.approx(1)


@layouts
def test_a_ratio_metric(experiment, shapes):
    Y, D, strata, X = experiment(shapes)
    visits = np.ceil(np.exp(0.3 * X[:, 1] + 1))
    clicks, mean_visits = visits * (Y + 8), arm_means(visits, D, strata)
    rates = arm_means(clicks, D, strata) / mean_visits
    working = (clicks - rates[D] * visits) / mean_visits[D]
    fitted = ATEEstimator().fit(clicks, D, strata, denominator=visits)
    assert result(fitted) == pytest.approx((rates[1] - rates[0], se_of(working, D, strata)))
    lift = ATEEstimator(scale="lift").fit(clicks, D, strata, denominator=visits)
    assert lift.ate_ == pytest.approx(rates[1] / rates[0] - 1)


def test_weights_are_weighted_least_squares(experiment):
    Y, D, _, X = experiment([(100, 100)])
    weights = np.exp(0.3 * X[:, 1])
    model = sm.WLS(Y, sm.add_constant(D), weights).fit(cov_type="HC1")
    fitted = ATEEstimator().fit(Y, D, sample_weight=7 * weights)
    assert result(fitted) == pytest.approx((model.params[1], model.bse[1]))


@layouts
def test_a_subgroup_is_a_weight_and_no_attrition(experiment, shapes):
    Y, D, strata, X = experiment(shapes)
    sex = pd.Categorical(np.where(X[:, 1] > 0, "f", "m"), ["m", "f"], ordered=True)
    fitted = ATEEstimator().fit(Y, D, strata, by=sex)
    assert fitted.ate_.index.tolist() == ["m", "f"]
    for label in "mf":
        inside = (sex == label) * 1.0
        shares = arm_means(inside, D, strata)
        means = arm_means(inside * Y, D, strata) / shares
        assert fitted.ate_[label] == pytest.approx(means[1] - means[0])
        alone = ATEEstimator().fit(np.where(inside, Y, np.nan), D, strata)
        assert fitted.se_[label] == pytest.approx(alone.se_)
    table = fitted.summary()
    assert table.n_units.tolist() == table.n_observed.tolist() == sex.value_counts().tolist()
    assert not table.attrition_treated.any()


def test_the_test_of_interaction_is_that_of_a_regression(experiment):
    Y, D, _, X = experiment([(150, 150)])
    bands = np.eye(3)[np.digitize(X[:, 2], [-0.4, 0.4])]
    model = sm.OLS(Y, np.hstack([bands, D[:, None] * bands])).fit(cov_type="HC2")
    expected = model.wald_test([[0, 0, 0, 1, -1, 0], [0, 0, 0, 0, 1, -1]], scalar=True).pvalue
    table = ATEEstimator(use_t=False).fit(Y, D, by=bands.argmax(axis=1)).summary()
    np.testing.assert_allclose(table.se, model.bse[3:])
    np.testing.assert_allclose(table.pvalue_interaction, expected)


def test_a_subgroup_that_is_too_small_leaves_the_others_standing(experiment):
    Y, D, strata, _ = experiment(PAIRS)
    by = ["one", "rest", "two", "two"] + ["rest"] * 156
    with pytest.warns(MPDesignWarning) as notices:
        fitted = ATEEstimator().fit(Y, D, strata, by=by)
    assert {notice.message.kind for notice in notices} == {"no_standard_error"}
    assert fitted.se_.isna().to_dict() == {"one": True, "rest": False, "two": True}
    np.testing.assert_array_equal(fitted.summary().pvalue_holm, fitted.pvalue_)


def test_contrasts_and_their_covariance_are_those_of_a_regression(experiment):
    Y, D, _, _ = experiment([(40, 30, 35, 45)])
    Y -= 0.9 * D
    model = sm.OLS(Y, np.eye(4)[D]).fit(cov_type="HC2")
    weights = {"A": [-0.5, 0.5, -0.5, 0.5], "B": [-0.5, -0.5, 0.5, 0.5], "A x B": [1, -1, -1, 1]}
    contrasts = {name: dict(enumerate(row)) for name, row in weights.items()}
    fitted = ATEEstimator(contrasts=contrasts, use_t=False).fit(Y, D)
    matrix = np.array(list(weights.values()))
    assert fitted.cov_.index.tolist() == fitted.cov_.columns.tolist() == list(weights)
    np.testing.assert_allclose(fitted.ate_, matrix @ model.params)
    np.testing.assert_allclose(fitted.cov_, matrix @ model.cov_params() @ matrix.T)
    joint = model.wald_test(matrix, scalar=True).pvalue
    np.testing.assert_allclose(fitted.summary().pvalue_joint, joint)
    every = ATEEstimator(contrasts="all", use_t=False).fit(Y, D).summary()
    assert every.contrast.tolist() == ["1 - 0", "2 - 0", "3 - 0", "2 - 1", "3 - 1", "3 - 2"]
    np.testing.assert_allclose(every.pvalue_joint, joint)


@pytest.mark.parametrize("variance", ["adjusted", "difference", "paired"])
def test_a_contrast_of_two_arms_is_a_change_of_control(experiment, variance):
    Y, D, strata, X = experiment([(2, 1, 1)] * 31)
    named = ATEEstimator(variance, contrasts={"twice": {2: 2, 1: -2}})
    plain = ATEEstimator(variance, control=1).fit(Y, D, strata, covariates=X)
    expected = 2 * plain.ate_["2 - 1"], 2 * plain.se_["2 - 1"]
    assert result(named.fit(Y, D, strata, covariates=X)) == pytest.approx(expected)


@layouts
def test_a_covariance_follows_from_the_variances_of_sum_and_difference(experiment, shapes):
    Y, D, strata, X = experiment(shapes)
    other = Y / 2 + X[:, 2]
    plus, minus = (se_of(Y + sign * other, D, strata) for sign in (1, -1))
    fitted = ATEEstimator().fit(np.c_[Y, other], D, strata)
    assert fitted.cov_.iloc[0, 1] == pytest.approx((plus**2 - minus**2) / 4)


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_the_covariance_is_positive_semidefinite_whatever_is_combined(experiment):
    Y, D, strata, X = experiment([(1, 1, 1)] * 40)
    outcomes = np.c_[Y, Y + X[:, 1] / 9, np.where(X[:, 2] > 1, np.nan, Y)] + 9
    fitted = ATEEstimator(contrasts="all", scale="lift").fit(
        outcomes, D, strata, covariates=X, by=X[:, 1] > 0, sample_weight=np.exp(X[:, 2] / 4)
    )
    assert fitted.ate_.index.names == ["outcome", "contrast", "subgroup"]
    np.testing.assert_allclose(np.diag(fitted.cov_), fitted.se_**2)
    assert np.linalg.eigvalsh(fitted.cov_).min() > -1e-15


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_one_sided_tests_are_scipys(experiment, alternative):
    Y, D, strata, _ = experiment(PAIRS)
    expected = stats.ttest_rel(Y[D == 1] - 0.8, Y[D == 0], alternative=alternative)
    fitted = ATEEstimator("paired", null=0.8, alternative=alternative).fit(Y, D, strata)
    assert fitted.pvalue_ == pytest.approx(expected.pvalue)
    assert fitted.conf_int() == pytest.approx(tuple(np.add(expected.confidence_interval(), 0.8)))


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio"])
def test_logistic_standardisation(experiment, scale):
    Y, D, _, X = experiment([(400, 200)])
    Y, design = (Y > 0.5) * 1.0, np.c_[D, np.ones(600), X]
    model = sm.Logit(Y, design).fit(disp=False)
    chances = np.array([model.predict(np.c_[np.full(600, d), design[:, 1:]]) for d in (0, 1)])
    means = chances.mean(axis=1)
    link, slopes = {
        "difference": (means, np.ones(2)),
        "ratio": (np.log(means), 1 / means),
        "odds_ratio": (special.logit(means), 1 / (means * (1 - means))),
    }[scale]
    influence = chances + (np.arange(2)[:, None] == D) * (Y - chances) / [[2 / 3], [1 / 3]]
    effect, se = link[1] - link[0], ((slopes * [-1, 1]) @ influence).std() / np.sqrt(600)
    if scale != "difference":
        effect, se = np.exp(effect), np.exp(effect) * se
    fitted = ATEEstimator(adjustment="logistic", scale=scale).fit(Y, D, covariates=X)
    assert fitted.ate_ == pytest.approx(effect, rel=1e-7)
    assert fitted.se_ == pytest.approx(se, rel=0.02)  # the plain one has no small-sample factor


@pytest.mark.parametrize(
    ("learner", "measure"),
    [(PoissonRegressor(), lambda Y: np.rint(np.exp(Y / 3))), (LogisticRegression(), np.signbit)],
)
def test_learners_for_counts_and_events_gain_precision(experiment, learner, measure):
    Y, D, _, X = experiment([(200, 200)])
    plain = ATEEstimator().fit(measure(Y), D)
    fitted = ATEEstimator(adjustment=learner).fit(measure(Y), D, covariates=X)
    assert fitted.se_ < 0.85 * plain.se_
    assert fitted.ate_ == pytest.approx(plain.ate_, abs=2 * plain.se_)


@pytest.mark.parametrize("adjusts", [False, True])
def test_anderson_and_rubin_keep_what_the_test_of_the_intention_to_treat_does(experiment, adjusts):
    Y, D, strata, X = experiment(PAIRS)
    took, given = (X[:, 2] + D > 0.5) * 1.0, {"covariates": X[:, :2]} if adjusts else {}
    row = ATEEstimator().fit(Y, D, strata, take_up=took, **given).summary().iloc[0]
    for end in (row.ar_low, row.ar_high):
        pvalue = ATEEstimator().fit(Y - end * took, D, strata, **given).pvalue_
        assert pvalue == pytest.approx(0.05, rel=0.02 if adjusts else 1e-8)
    with pytest.warns(MPDesignWarning, match="first stage is weak"):
        row = ATEEstimator().fit(Y, D, strata, take_up=X[:, 2] > 0).summary().iloc[0]
    assert (row.ar_low, row.ar_high) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({"scale": "ratio"}, {}, "needs each arm's figure to be positive"),
        ({"scale": "odds_ratio"}, {}, "between 0 and 1"),
        ({"scale": "ratio", "null": 0}, {}, "must be above 0"),
        ({"contrasts": {"a": {1: 1, 7: -1}}}, {}, "names 7, which is not an arm"),
        ({"contrasts": {"a": {1: 1}}}, {}, "must sum to zero"),
        ({"contrasts": {"a": {}}}, {}, "gives no arm a weight"),
        ({"adjustment": "logistic"}, {"covariates": np.sin(range(160))}, "outcome of 0 or 1"),
        ({}, {"sample_weight": np.arange(160) - 1}, "negative for 1 unit"),
        ({}, {"denominator": np.zeros(160)}, "positive mean in each arm"),
        ({"scale": "lift"}, {"take_up": np.arange(160) % 2}, "cannot be combined"),
    ],
)
def test_what_has_no_valid_method_is_refused(experiment, parameters, arguments, message):
    Y, D, strata, _ = experiment(PAIRS)
    with pytest.raises(ValueError, match=message):
        ATEEstimator(**parameters).fit(Y - 0.5, D, strata, **arguments)


def test_ratios_and_subgroups_are_not_pooled(experiment):
    Y, D, strata, X = experiment(PAIRS)
    for estimator, given in [
        (ATEEstimator(scale="lift"), {}),
        (ATEEstimator(), {"by": X[:, 1] > 0}),
    ]:
        with pytest.raises(ValueError, match="cannot be pooled"):
            mp.pool([estimator.fit(Y + 9, D, strata, **given)])


def test_a_ratio_of_a_few_events_warns_that_it_leans():
    D, rows = np.repeat([0, 1], 100), np.arange(200) % 100
    with pytest.warns(mp.MPDesignWarning, match="under five events") as said:
        ATEEstimator(scale="ratio").fit(rows < 3 + 9 * D, D)
    assert [each.message.kind for each in said] == ["rare_outcome"]
    assert ATEEstimator(scale="ratio").fit(rows < 6 + 6 * D, D).ate_ == pytest.approx(2)
