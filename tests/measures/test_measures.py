"""Each measure against other software and a plain formula, and what each refuses."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.stats.weightstats import DescrStatsW

import mpdesign as mp
from mpdesign.measures import HazardRatio, Measure, Quantile, RestrictedMean, Slope
from mpdesign.reporting._result_plots import pictures_of


def sample(n=600):
    rng = np.random.RandomState(0)  # whose stream is frozen, as lifelines' figures below are
    arm, age = np.arange(n) % 3, rng.gamma(4, 10, n)
    death, leaving = rng.weibull(1 + arm / 2) * 4000 / age, rng.uniform(0, 400, n)
    times = {"days": np.minimum(death, leaving), "died": death < leaving}
    w, y = rng.uniform(1, 3, n) * (1 + arm), rng.lognormal(arm / 4) + arm * age / 50
    return pd.DataFrame({"arm": arm, "age": age, **times, "w": w, "y": y})


THREE = sample()
TWO = THREE[THREE.arm < 2].reset_index(drop=True)
TIMES, COX, AREA = ["days", "died"], HazardRatio("died"), RestrictedMean(150, "died")
EACH = [(Quantile(0.75), ["y"]), (COX, TIMES), (AREA, TIMES), (Slope("age"), ["y", "age"])]
each_measure = pytest.mark.parametrize(("measure", "columns"), EACH, ids=lambda each: str(each)[:9])


def fit(measure, Y, D=TWO.arm, *strata, options=None, **given):
    return mp.ATEEstimator(measure=measure, **options or {}).fit(Y, D, *strata, **given)


def in_logs(found):
    return np.log(found.ate_), found.se_ / found.ate_


def kinds(call, *arguments, **given):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = call(*arguments, **given)
    return found, {each.message.kind for each in said}


def test_actg_175_agrees_with_r(trial):
    # survival 3.8, survRM2 1.0-4 and RobinCar2, in R 4.5.3
    people = trial("actg175").join(trial("actg175_events")).query("arms in (0, 3)")
    Y, D = people[["days", "cens"]], people.arms
    value, se = in_logs(fit(HazardRatio("cens"), Y, D))
    assert value == pytest.approx(-0.52812736, abs=1e-8)
    assert se == pytest.approx(0.11495781, rel=0.002)  # ours has Bessel's correction
    X = people[["strat", "cd40", "preanti"]].astype({"strat": str})
    assert_allclose(in_logs(fit(HazardRatio("cens"), Y, D, covariates=X)), [-0.5505, 0.1126], 0.02)
    row = fit(RestrictedMean(1000, "cens"), Y, D).summary().iloc[0]
    assert row.restricted_mean_treated == pytest.approx(902.6134937, abs=1e-6)
    assert row.restricted_mean_control == pytest.approx(827.8806389, abs=1e-6)
    assert row.se == pytest.approx(np.hypot(9.1134546, 12.0963476), rel=0.002)


def test_pairs_of_eyes_agree_with_r(trial):
    eyes = trial("diabetic_eyes")  # by survival 3.8, with Efron's ties
    given = HazardRatio("status"), eyes[["time", "status"]], eyes.treatment
    paired = fit(*given, eyes.id, options={"variance": "paired"})
    assert_allclose(in_logs(paired), [-0.77663741, 0.14746083], 0.005)
    assert_allclose(in_logs(fit(*given)), [-0.77663741, 0.16877839], 0.005)


@pytest.mark.parametrize(
    ("weights", "log_ratio", "se", "areas", "at_100"),
    [  # lifelines 0.30.3: CoxPHFitter(robust=True), restricted_mean_survival_time and predict
        (None, -0.18934634, 0.11722225, [80.64878876, 93.06719729], [0.40994810, 0.49569094]),
        (TWO.w, -0.15708904, 0.12720911, [81.94989410, 92.59428291], [0.41396090, 0.47972355]),
    ],
)
def test_survival_agrees_with_lifelines(weights, log_ratio, se, areas, at_100):
    found = in_logs(fit(COX, TWO[TIMES], sample_weight=weights))
    assert found[0] == pytest.approx(log_ratio, abs=1e-5)
    assert found[1] == pytest.approx(se, rel=0.005)
    summary = fit(AREA, TWO[TIMES], sample_weight=weights).summary()
    assert_allclose(summary.filter(like="restricted_mean").iloc[0], areas)
    ax = mp.plot_survival(TWO[TIMES], TWO.arm, event="died", sample_weight=weights)
    curves = [line.get_ydata()[line.get_xdata() <= 100][-1] for line in ax.lines]
    assert_allclose(curves, at_100)


def test_cox_with_ties_and_three_arms_agrees_with_statsmodels():
    Y = THREE[TIMES].assign(days=THREE.days // 20)
    model = PHReg(Y.days, np.eye(3)[THREE.arm][:, 1:], status=Y.died * 1).fit()
    pooled = {"contrasts": {"any": {1: 0.25, 2: 0.75, 0: -1}}}
    value, se = in_logs(fit(COX, Y, THREE.arm, options=pooled))
    assert value == pytest.approx(model.params @ [0.25, 0.75], abs=1e-7)
    assert se == pytest.approx(np.sqrt(model.cov_params() @ [0.25, 0.75] @ [0.25, 0.75]), rel=0.1)


def test_cox_s_error_in_three_arms_is_the_infinitesimal_jackknife():
    table, pooled = THREE[:45], {"contrasts": {"any": {1: 0.25, 2: 0.75, 0: -1}}}

    def with_weights(weights):
        given = {"options": pooled, "sample_weight": weights}
        return in_logs(fit(COX, table[TIMES], table.arm, **given))

    value, se = with_weights(None)
    moves = pd.Series([(with_weights(1 + 1e-6 * row)[0] - value) / 1e-6 for row in np.eye(45)])
    assert se**2 == pytest.approx(15 * moves.groupby(table.arm).var().sum(), rel=1e-4)


def test_a_restricted_mean_without_censoring_is_a_mean():
    found = fit(AREA, TWO[TIMES].assign(died=1), TWO.arm, TWO.index // 2)
    plain = fit(None, TWO.days.clip(upper=150), TWO.arm, TWO.index // 2)
    assert_allclose(found.conf_int(), plain.conf_int())


@pytest.mark.parametrize("weights", [None, TWO.w])
def test_quantiles_agree_with_statsmodels(weights):
    levels = [0.1, 0.5, 0.9]
    found = fit(Quantile(levels), TWO.y, sample_weight=weights)
    arms = [DescrStatsW(g.y, None if weights is None else g.w) for _, g in TWO.groupby("arm")]
    assert_allclose(found.ate_, arms[1].quantile(levels) - arms[0].quantile(levels))
    assert (found.ate_.index.name, list(found.ate_.index)) == ("quantile", levels)
    assert found.se_[0.9] == fit(Quantile(0.9), TWO.y, sample_weight=weights).se_


def test_quantiles_have_the_textbook_covariance():
    q, y = np.array([0.2, 0.5, 0.9]), np.random.default_rng(0).exponential(size=100_000)
    found = fit(Quantile(q), y, np.arange(len(y)) % 2)
    expected = (np.minimum.outer(q, q) - np.outer(q, q)) / np.outer(1 - q, 1 - q) * 4 / len(y)
    assert_allclose(found.cov_, expected, rtol=0.15)


def test_a_slope_is_the_interaction_with_hc3():
    model = smf.wls("y ~ arm * age", TWO, weights=TWO.w).fit(cov_type="HC3")
    found = fit(Slope("age"), TWO[["age", "y"]], sample_weight=TWO.w)
    assert found.ate_ == pytest.approx(model.params["arm:age"])
    assert found.se_ == pytest.approx(model.bse["arm:age"], rel=0.005)
    assert fit(Slope("age"), TWO[["age", "y"]][:40], TWO.arm[:40]).df_ < 25  # a mean has 38


def test_a_slope_in_clusters_has_the_jackknife_error():
    clusters = TWO.index // 10 * 2 + TWO.arm
    table = TWO.assign(age=TWO.age.groupby(clusters).transform("max") + TWO.age / 9)
    variance = 0
    for _, arm in table.groupby("arm"):
        own = clusters[arm.index]
        slopes = [np.polyfit(arm.age[own != k], arm.y[own != k], 1)[0] for k in own.unique()]
        variance += np.var(slopes, ddof=1) * len(slopes)
    found, _ = kinds(fit, Slope("age"), table[["y", "age"]], clusters=clusters)
    assert found.se_ == pytest.approx(np.sqrt(variance))


@each_measure
def test_copies_of_a_row_in_a_cluster_add_nothing(measure, columns):
    twice = pd.concat([TWO, TWO], ignore_index=True)
    found = fit(measure, twice[columns], twice.arm, clusters=twice.index % len(TWO))
    once = fit(measure, TWO[columns])
    assert_allclose([found.ate_, found.se_], [once.ate_, once.se_], rtol=0.005)


@each_measure
def test_a_subgroup_is_its_own_fit_and_the_lost_do_not_count(measure, columns):
    Y, is_old = TWO[columns].copy(), TWO.age > 35
    Y.iloc[::7, 0] = np.nan
    kept = is_old & Y.iloc[:, 0].notna()
    alone = fit(measure, Y[kept], TWO.arm[kept])
    assert fit(measure, Y, by=is_old).ate_[True] == pytest.approx(alone.ate_)


@each_measure
@pytest.mark.parametrize("adjustment", ["linear", "interacted", "learned"])
def test_covariates_adjust_without_a_notice(measure, columns, adjustment):
    options = {"adjustment": adjustment}
    found, said = kinds(fit, measure, TWO[columns], options=options, covariates=TWO.age)
    assert not said
    assert found.se_ < 1.05 * fit(measure, TWO[columns]).se_


def test_events_are_named_in_any_way():
    expected = fit(COX, TWO[TIMES]).ate_
    records = TWO[["died", "days"]].to_records(index=False)
    assert fit(HazardRatio(), records).ate_ == expected
    assert kinds(fit, None, records)[1] == {"censored_outcome"}
    Y = TWO[TIMES].assign(weeks=TWO.days / 7, left=~TWO.died)
    for event in ({"weeks": "left", "days": "died"}, ["died", "left"]):
        found = fit(HazardRatio(event), Y).ate_
        assert (list(found.index), found["days"]) == (["days", "weeks"], expected)
        assert found["weeks"] == fit(HazardRatio("left"), Y[["weeks", "left"]]).ate_


def test_a_hazard_ratio_brings_its_scale():
    found = fit(COX, TWO[TIMES])
    assert found.scale == "difference"
    assert fit(COX, TWO[TIMES], options={"scale": "ratio"}).conf_int() == found.conf_int()
    assert fit(COX, TWO[TIMES], options={"null": found.conf_int()[1]}).pvalue_ == pytest.approx(
        0.05
    )
    assert found.summary().events_treated[0] == TWO.died[TWO.arm == 1].sum()
    for options in ({"scale": "lift"}, {"null": 0}, {"scale": "hazard_ratio"}):
        with pytest.raises(ValueError, match=r"scale|null"):
            fit(COX, TWO[TIMES], options=options)


@pytest.mark.parametrize(
    ("measure", "Y", "words"),
    [
        (COX, TWO[TIMES].assign(days=TWO.days - 1), "'days' is negative for"),
        (COX, TWO[TIMES].assign(died=TWO.died + 1), "neither 0 nor 1"),
        (COX, TWO[TIMES].assign(died=(TWO.died * 1).mask(TWO.index == 3)), "missing for 1 unit"),
        (COX, TWO[TIMES].assign(died=TWO.died & (TWO.arm == 0)), "no events"),
        (AREA, TWO[TIMES].assign(died=TWO.died & (TWO.arm == 0)), "no events"),
        (COX, TWO[TIMES].assign(days=TWO.days + 500 * TWO.arm), "zero or infinite"),
        (COX, TWO[TIMES].assign(left=~TWO.died), "'left' is always 0 or 1"),
        (COX, TWO.days, "must name a column"),
        (HazardRatio(), TWO[TIMES], "event='died'"),
        (HazardRatio({"days": "died"}), TWO[[*TIMES, "y"]], "for each time"),
        (RestrictedMean(500, "died"), TWO[TIMES], "past an arm's last follow-up"),
        (RestrictedMean(-1, "died"), TWO[TIMES], "positive time"),
        (Quantile(), TWO.y * (TWO.age > 45), "heap of ties"),
        (Quantile(), TWO.died, "heap of ties"),
        (Quantile(0.999), TWO.y, "no outcome beyond"),
        (Quantile(50), TWO.y, "not a percentage"),
        (Quantile([0.5, 0.5]), TWO.y, "each once"),
        (Quantile([]), TWO.y, "one level or more"),
        (Slope("age"), TWO[["y"]].assign(age=0.1), "does not vary"),
        (Slope("age"), TWO[["y"]].assign(age=TWO.index < 2), "one unit alone"),
        (Slope("agee"), TWO[["y", "age"]], "must name a column"),
    ],
)
def test_bad_input_is_named(measure, Y, words):
    with pytest.raises(ValueError, match=words):
        fit(measure, Y)


def test_one_level_on_a_heap_costs_only_its_row():
    found, said = kinds(fit, Quantile([0.25, 0.9]), TWO.y * (TWO.age > 35))
    assert (list(found.ate_.isna()), said) == ([True, False], {"no_standard_error"})


def test_doubtful_intervals_get_a_notice():
    assert kinds(fit, Quantile(), TWO.age // 1.5)[1] == {"tied_quantile"}
    assert kinds(fit, Quantile(0.99), TWO.y)[1] == {"small_sample"}
    assert kinds(fit, COX, TWO[TIMES].assign(died=TWO.index < 6))[1] == {"rare_outcome"}


def test_a_moderator_that_the_pairs_were_matched_on_brings_no_notice():
    m, D = np.sort(np.random.default_rng(0).lognormal(size=120)), np.arange(120) % 2
    Y = pd.DataFrame({"y": np.sqrt(m) * (1 + D), "m": m})
    assert not kinds(fit, Slope("m"), Y, D, np.arange(120) // 2)[1]


def test_a_quantile_of_one_cluster_has_no_error():
    found, said = kinds(fit, Quantile(), range(8), [0, 1] * 4, clusters=[0, 1] * 4)
    assert np.isnan(found.se_)
    assert "no_standard_error" in said


def test_a_continuous_subgroup_is_told_of_the_slope():
    with pytest.raises(ValueError, match=r"mp\.measures\.Slope"):
        fit(None, TWO.y, by=TWO.age)


def test_levels_are_the_last_of_the_labels_and_keep_their_own_tests():
    given = {"D": THREE.arm, "by": THREE.age > 35}
    found, _ = kinds(fit, Quantile([0.25, 0.5]), THREE[["y", "age"]].add(THREE.w, axis=0), **given)
    assert found.ate_.index.names == ["outcome", "contrast", "subgroup", "quantile"]
    found = fit(Quantile([0.25, 0.5]), THREE.y, **given).summary()
    tests = ["pvalue_interaction", "pvalue_joint"]
    alone = fit(Quantile(0.5), THREE.y, **given).summary()
    assert_allclose(found[found["quantile"] == 0.5][tests], alone[tests])


def test_quantiles_combine_into_an_interquartile_range():
    found = fit(Quantile([0.25, 0.75]), TWO.y)
    spread = mp.combine_effects(found, {"IQR": {0.75: 1, 0.25: -1}})
    assert spread.se_**2 == pytest.approx(np.array([-1, 1]) @ found.cov_ @ [-1, 1])
    assert "IQR" in spread.to_text()


@pytest.mark.parametrize(
    ("measure", "columns", "words"),
    [
        (Quantile(), ["y"], ["median", f"{TWO.y[TWO.arm == 0].median():.2f}"[:-1]]),
        (Quantile([0.25, 0.5]), ["y"], ["0.25 quantile", "median"]),
        (COX, TIMES, ["hazard ratio", f"{TWO.died[TWO.arm == 0].sum()}/200", "time at risk"]),
        (AREA, TIMES, ["restricted means up to 150", "80.6"]),
        (Slope("age"), ["y", "age"], ["slopes on age"]),
    ],
)
def test_results_say_what_they_are(measure, columns, words):
    found = pickle.loads(pickle.dumps(fit(measure, TWO[columns])))
    tables = [str(mp.format_table(found, layout=layout)) for layout in ("rows", "columns")]
    for text in [found.to_text(), *tables]:
        text = " ".join(text.lower().split())
        assert all(each in text for each in words), text
        assert not any(each in text for each in ("control mean", "in means", "nan", "(sd"))


def test_the_report_has_the_curves_and_the_quantiles():
    fits = [fit(COX, TWO[TIMES]), fit(Quantile([0.25, 0.5]), TWO.y), fit(AREA, TWO[TIMES])]
    page = mp.report(estimates=fits)
    assert page.html.count("Kaplan-Meier curves for days") == 2  # one picture, and its caption
    assert "  restricted mean, differences" in str(mp.format_table(fits, layout="rows"))
    assert "along the quantiles of y" in page.html
    assert "Cox's model" in page.methods
    ax = mp.plot_quantiles(fits[1])
    assert_allclose(
        [bar[:, 1] for bar in ax.collections[0].get_segments()], np.transpose(fits[1].conf_int())
    )


@pytest.mark.parametrize("unit", [1, 1e-3, 86400])
def test_the_numbers_at_risk_are_counts_even_on_a_fit_s_short_curve(unit):
    Y = TWO[TIMES].assign(days=TWO.days.round(-1) * unit)
    ax = mp.plot_survival(Y, TWO.arm, event="died")
    ticks, texts = ax.get_xticks(), [text.get_text() for text in ax.texts]
    expected = [(Y.days[TWO.arm == arm] >= tick - 1e-9).sum() for arm in (0, 1) for tick in ticks]
    assert [int(text) for text in texts if text.isdigit()] == expected
    ax.clear()
    ((_, _, plot),) = pictures_of(fit(COX, Y), None)
    assert [text.get_text() for text in plot(ax=ax).texts] == texts


def test_a_measure_is_a_parameter_like_any_other():
    measure = Quantile(np.array([0.25, 0.5]))
    assert repr(measure) == "Quantile(q=[0.25, 0.5])"
    same = {measure, clone(measure), pickle.loads(pickle.dumps(measure)), Quantile((0.25, 0.5))}
    assert len(same) == 1
    assert measure != Quantile(0.25)
    estimator = mp.ATEEstimator(measure=measure)
    assert clone(estimator).set_params(measure__q=0.9).measure == Quantile(np.float64(0.9))
    assert len(measure.q) == 2
    with pytest.raises(ValueError, match="no parameter 'level'"):
        measure.set_params(level=0.5)


def test_a_search_tries_measures_on_a_pilot_with_an_effect():
    experiment = mp.Experiment(mp.BaselineDesign("age"), mp.ATEEstimator(measure=AREA))
    search = GridSearchCV(experiment, {"estimator__measure__horizon": [100, 150]}, cv=2)
    assert np.isfinite(search.fit(TWO[["age"]], TWO[TIMES]).cv_results_["mean_test_score"]).all()
    assert np.isfinite(experiment.score(TWO[["age"]], TWO[TIMES], TWO.arm))


def test_the_public_surface_is_small():
    assert mp.measures.__all__ == ["HazardRatio", "Measure", "Quantile", "RestrictedMean", "Slope"]
    public = {name for name in dir(Measure) if name[0] != "_"}
    assert public == {"evaluate", "name", "plural", "get_params", "set_params"}


@pytest.mark.parametrize("constant", [0.1, 1 / 3, 1e9 + 0.1])
def test_a_constant_outcome_has_no_slope_from_rounding(constant):
    Y = TWO[["age"]].assign(y=constant)
    found, said = kinds(fit, Slope("age"), Y, sample_weight=TWO.w)
    assert (found.ate_, found.se_, found.pvalue_, said) == (0, 0, 1, {"rare_outcome"})


def test_events_after_the_horizon_are_not_called_none():
    with pytest.raises(ValueError, match="no events before the horizon"):
        fit(AREA, TWO[TIMES].assign(days=TWO.days + 150))


@pytest.mark.parametrize("layout", ["columns", "rows"])
def test_a_table_names_each_horizon(layout):
    fits = [fit(RestrictedMean(horizon, "died"), TWO[TIMES]) for horizon in (100, 150)]
    text = str(mp.format_table(fits, layout=layout))
    assert "up to 100" in text
    assert "up to 150" in text


def test_a_search_finds_the_event_in_a_packed_pilot():
    experiment = mp.Experiment(mp.BaselineDesign("age"), mp.ATEEstimator(measure=COX))
    pilot, folds = TWO[:120], [(np.arange(40), np.arange(40, 120))]
    search = GridSearchCV(experiment, {"adjust": [False]}, cv=folds, error_score="raise")
    search.fit(
        pilot[["age"]], pickle.loads(pickle.dumps(mp.pilot_outcomes(pilot[TIMES], pilot.arm)))
    )
    assert search.best_score_ == experiment.score(pilot[["age"]][40:], pilot[TIMES][40:])


def test_a_moderator_keeps_its_capitals():
    slope = fit(Slope("BMI"), TWO[["y"]].assign(BMI=TWO.age))
    assert "bmi" not in str(mp.format_table([slope, fit(Quantile([0.5]), TWO.y)]))
    ax = Figure().subplots()
    assert "slopes on BMI" in mp.plot_estimates(slope, ax=ax).get_xlabel()


def test_a_score_says_why_a_quantile_has_no_standard_error():
    estimator = mp.ATEEstimator(measure=Quantile([0.25, 0.75]))
    with pytest.raises(ValueError, match="heap of ties"):
        mp.Experiment(mp.StratifiedDesign(), estimator).score(TWO[[]], TWO.y.clip(TWO.y.median()))


def test_a_plot_of_quantiles_names_a_one_sided_interval():
    y, D = np.random.default_rng(0).normal(size=400), np.arange(400) % 2
    fit = mp.ATEEstimator(measure=mp.measures.Quantile([0.4, 0.6]), alternative="greater").fit(y, D)
    assert mp.plot_quantiles(fit).get_ylabel().endswith("with its one-sided 95% interval")
