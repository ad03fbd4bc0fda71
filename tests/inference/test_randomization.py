import signal
import threading
import warnings
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mpdesign as mp
from mpdesign import ATEEstimator, MPDesignWarning, randomization_test
from mpdesign._utils import _progress
from mpdesign.inference.randomization import _test as _randomization


def every_assignment(D, strata):
    splits = [set(permutations(D[strata == s])) for s in np.unique(strata)]
    return [np.concatenate(parts) for parts in product(*splits)]


def refit(Y, assignments, strata, variance="difference", **design):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MPDesignWarning)
        fits = [ATEEstimator(variance).fit(Y, D, strata, **design) for D in assignments]
    return np.array([fitted.ate_ / fitted.se_ for fitted in fits])


def test_reference_value(twelve_pairs):
    result = randomization_test(*twelve_pairs, null=1)
    assert (result.pvalue, result.exact) == (308 / 4096, True)
    assert result.statistic == pytest.approx(0.4375 / 0.212552757612)
    Y, D, strata = twelve_pairs
    assert randomization_test(Y + 1e9, D, strata, null=1).pvalue == 308 / 4096


@pytest.mark.parametrize("scale", [1, 0.1, 1e-9])
def test_ties_count_and_zero_variance_is_no_crash(scale):
    data = scale * np.array([2, 1, 5, 4, 8, 7, 4, 3]), [1, 0] * 4, np.repeat(range(4), 2)
    result = randomization_test(*data)
    assert (result.pvalue, result.statistic) == (2 / 16, np.inf)
    assert result.conf_int(0.05) == (-np.inf, np.inf)
    assert randomization_test(*data, null=scale).pvalue == 1
    assert randomization_test(np.zeros(8), *data[1:]).pvalue == 1


@pytest.mark.parametrize("variance", ["difference", "adjusted", "paired", "two_sample"])
def test_every_draw_is_the_estimator_fitted_again(experiment, variance):
    Y, D, strata, X = experiment([(1, 1)] * 3 + [(2, 2)])
    Y[7], weights = np.nan, np.exp(X[:, 1])
    result = randomization_test(Y, D, strata, sample_weight=weights, variance=variance, null=0.4)
    draws = every_assignment(D, strata)
    expected = refit(Y - 0.4 * D, draws, strata, variance, sample_weight=weights)
    np.testing.assert_allclose(np.sort(result.null_distribution), np.sort(expected), atol=1e-9)


def test_every_draw_fits_its_slopes_again(experiment):
    Y, D, strata, X = experiment([(1, 1)] * 7)

    def statistic(drawn):
        design = np.c_[drawn, np.eye(7)[strata], X[:, 1:]]
        coefficients = np.linalg.pinv(design) @ (Y - 0.4 * D)
        residuals = Y - 0.4 * D - design @ coefficients
        hc2, plain_hc2 = (
            np.linalg.pinv(A)[0] ** 2 @ (residuals**2 / (1 - np.diag(A @ np.linalg.pinv(A))))
            for A in (design, design[:, :8])
        )
        paired = np.bincount(strata, residuals * (2 * drawn - 1)).var(ddof=1) / 7
        return coefficients[0] / np.sqrt(paired * hc2 / plain_hc2)

    result = randomization_test(Y, D, strata, covariates=X[:, 1:], variance="paired", null=0.4)
    expected = sorted(map(statistic, every_assignment(D, strata)))
    np.testing.assert_allclose(np.sort(result.null_distribution), expected, atol=1e-9)


def test_clusters_move_whole(experiment):
    Y, D, strata, _ = experiment([(1, 1)] * 6)
    clusters = np.repeat(range(12), [1, 2, 3, 4] * 3)
    Y = Y[clusters] + np.sin(np.arange(30))
    result = randomization_test(Y, D[clusters], strata[clusters], clusters=clusters)
    draws = [draw[clusters] for draw in every_assignment(D, strata)]
    expected = refit(Y, draws, strata[clusters], clusters=clusters)
    np.testing.assert_allclose(np.sort(result.null_distribution), np.sort(expected), atol=1e-9)


def test_only_the_two_compared_arms_move(experiment):
    Y, D, strata, _ = experiment([(1, 1, 1, 1)] * 7)
    result = randomization_test(Y, D, strata)
    assert result.null_distribution.shape == (2**7, 3)
    other = randomization_test(np.where(D > 1, 1000 * Y, Y), D, strata)
    np.testing.assert_allclose(other.null_distribution["1 - 0"], result.null_distribution["1 - 0"])
    assert (result.summary().pvalue_holm >= result.pvalue.to_numpy()).all()


@pytest.mark.parametrize("shapes", [[(1, 1)] * 13, [(8, 8)], [(2, 1)] * 5 + [(2, 2)] * 2])
def test_random_draws_agree_with_enumeration(experiment, shapes):
    data = experiment(shapes)[:3]
    exact = randomization_test(*data, null=1, n_draws=20_000)
    drawn = randomization_test(*data, null=1, n_draws=4999, random_state=0)
    assert (exact.exact, drawn.exact, len(drawn.null_distribution)) == (True, False, 4999)
    assert drawn.pvalue == pytest.approx(exact.pvalue, abs=0.025)
    assert drawn.null_distribution.std() == pytest.approx(exact.null_distribution.std(), rel=0.04)
    backwards = [values[::-1] for values in data]
    assert (
        randomization_test(*backwards, null=1, n_draws=4999, random_state=0).pvalue == drawn.pvalue
    )


def test_the_interval_inverts_the_test(experiment):
    Y, D, strata, X = experiment([(1, 1)] * 20)
    Y[[2, 9]] = np.nan

    def run(null):
        return randomization_test(
            Y, D, strata, covariates=X, null=null, n_draws=499, random_state=1
        )

    low, high = run(0).conf_int(0.1)
    assert min(run(low + 1e-6).pvalue, run(high - 1e-6).pvalue) > 0.1
    assert max(run(low - 1e-6).pvalue, run(high + 1e-6).pvalue) <= 0.1
    assert run(50).conf_int(0.1) == pytest.approx((low, high))


def test_several_outcomes(twelve_pairs):
    Y, D, strata = twelve_pairs
    result = randomization_test(pd.DataFrame({"a": Y, "b": Y + 5 * D}), D, strata, null=1)
    assert result.pvalue.to_dict() == {"a": 308 / 4096, "b": 2 / 4096}


@pytest.mark.parametrize(
    "keyword",
    [
        {"n_draws": 0},
        {"variance": "x"},
        {"random_state": "a"},
        {"alternative": "two_sided"},
        {"n_jobs": 0},
        {"incomplete_strata": "keep"},
        {"sample_weight": [-1] * 24},
    ],
)
def test_bad_parameters(twelve_pairs, keyword):
    with pytest.raises((ValueError, TypeError), match=next(iter(keyword))):
        randomization_test(*twelve_pairs, **keyword)


# The p-value and interval of version 0.1.
RELEASED = {
    "pairs": (0.912, -0.909749, 1.022720),
    "a leftover triple": (0.933, -1.091767, 1.255223),
    "many shapes": (0.77, -0.129154, 0.167454),
    "covariates": (0.865, -0.769570, 0.936145),
    "clusters and attrition": (0.949, -1.135701, 1.124564),
    "three arms": (0.248, -0.451563, 1.530365),
    "rerandomized": (0.783, -0.696653, 0.584792),
}


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("name", RELEASED)
def test_seeded_results_are_as_released(name, n_jobs):
    shapes = {
        "a leftover triple": [(1, 1)] * 9 + [(1, 2)] + [(1, 1)] * 5,
        "many shapes": [(2, 1), (3, 1), (2, 1), (30, 25)] * 20,
        "three arms": [(2, 1, 1)] * 15,
    }.get(name, [(1, 1)] * 25)
    D = np.concatenate([np.repeat(range(len(shape)), shape) for shape in shapes])
    strata, i = np.repeat(range(len(shapes)), np.sum(shapes, axis=1)), np.arange(len(D))
    X = np.c_[i**2 % 23, i**3 % 17] / 10
    Y, given = X[:, 0] + i**5 % 31 / 10, {"D": D, "strata": strata}
    if name == "covariates":
        given |= {"covariates": X, "variance": "adjusted"}
    if name == "clusters and attrition":
        rows = np.repeat(i, i % 4 + 1)
        Y = np.where(np.arange(len(rows)) % 7, Y[rows], np.nan)
        given = {"D": D[rows], "strata": strata[rows], "clusters": rows, "covariates": X[rows]}
    if name == "rerandomized":
        given = {"D": mp.BaselineDesign(0, rerandomize=0.1).fit_assign(X, random_state=1)}
    result = randomization_test(Y, **given, n_draws=999, random_state=2026, n_jobs=n_jobs)
    found = result.summary().loc[0, ["pvalue", "ci_low", "ci_high"]]
    assert tuple(found) == pytest.approx(RELEASED[name], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "options"), [("ri2_pairs", {"variance": "paired"}), ("ri2_table22", {})]
)
def test_ri2_agrees(shared_data, name, options):
    t, known = (pd.read_csv(shared_data / "peers" / f"{each}.csv") for each in (name, "reference"))
    result, row = randomization_test(t.Y, t.D, t.get("S"), **options), known[known.data == name]
    assert result.pvalue == pytest.approx(row.estimate.item(), abs=1e-8)
    assert len(result.null_distribution) == row.df.item()


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.parametrize("null", [-1, 1, 3])
def test_one_side_agrees_with_scipy(experiment, alternative, null):
    Y, D, _, _ = experiment([(7, 4)])
    Y = Y.round()  # for ties
    expected = stats.permutation_test(
        [Y[D == 1] - null, Y[D == 0]],
        lambda a, b, axis: stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic,
        alternative=alternative,
    )
    found = randomization_test(Y, D, null=null, alternative=alternative)
    assert found.pvalue == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("alpha", [0.05, 0.7])
def test_a_one_sided_interval_inverts_its_test(twelve_pairs, alpha):
    Y, D, strata = twelve_pairs
    greater = randomization_test(Y, D, strata, alternative="greater")
    low, high = greater.conf_int(alpha)
    outside, inside = (
        randomization_test(Y, D, strata, alternative="greater", null=low + shift).pvalue
        for shift in (-1e-6, 1e-6)
    )
    assert outside <= alpha < inside
    assert high == np.inf
    less = randomization_test(-Y, D, strata, alternative="less")
    assert less.conf_int(alpha) == pytest.approx((-np.inf, -low))
    assert "against a smaller one" in repr(less)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_never_closes_an_interval(experiment, seed):
    # An assignment ties with its mirror image at any null, so five pairs give p >= 1/16.
    Y, D, strata, X = experiment([(1, 1)] * 5, seed)
    assert randomization_test(Y, D, strata, covariates=X[:, 1]).conf_int() == (-np.inf, np.inf)
    # Here a draw that moves only the lost pair's partners ties too.
    Y, D, strata, X = experiment([(1, 1)] * 6, seed)
    Y[:2] = np.nan
    assert randomization_test(Y, D, strata, covariates=X[:, 1:]).conf_int() == (-np.inf, np.inf)


def test_incomplete_pairs_are_lost_units_or_are_left_out(twelve_pairs):
    Y, D, strata = twelve_pairs
    kept = ~np.isin(np.arange(24), [3, 10])
    data, whole = (Y[kept], D[kept], strata[kept]), ~np.isin(strata, strata[~kept])
    with pytest.raises(ValueError, match="incomplete_strata='lost'"):
        randomization_test(*data)
    for remedy, same in [
        ("lost", (np.where(kept, Y, np.nan), D, strata)),
        ("drop", (Y[whole], D[whole], strata[whole])),
    ]:
        with pytest.warns(MPDesignWarning, match="An arm is absent from 2 strata"):
            result = randomization_test(*data, incomplete_strata=remedy, null=1)
        assert result.pvalue == randomization_test(*same, null=1).pvalue
        assert not result.approximate


def test_units_lost_from_larger_strata_make_the_test_approximate(experiment):
    Y, D, strata, _ = experiment([(2, 1)] * 6 + [(2, 0)])
    with pytest.warns(MPDesignWarning) as notices:
        result = randomization_test(Y, D, strata, incomplete_strata="lost")
    assert [each.message.kind for each in notices] == ["incomplete_strata", "approximate_test"]
    assert result.approximate
    assert "Exact" not in repr(result)


@pytest.mark.parametrize("n_controls", [1, 9])
def test_a_rare_outcome_is_noticed_with_the_interval_and_not_the_pvalue(n_controls):
    D = np.tile([1] + [0] * n_controls, 200)
    Y = pd.DataFrame(
        {
            "rare": np.arange(len(D)) % 199 == 1,
            "never": 0,
            "usual": np.sin(D.cumsum() + np.arange(len(D))),
        }
    )
    result = randomization_test(Y, D, np.arange(len(D)) // (n_controls + 1), n_draws=39)
    assert "can be too short" in repr(result)
    for method in (result.conf_int, result.summary):
        with pytest.warns(
            MPDesignWarning, match=r"'rare' \(1 - 0\), 'never' \(1 - 0\):"
        ) as notices:
            method()
        assert notices[0].message.kind == "rare_outcome"


def balanced_trial(cluster_size=1, **shares):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60 * cluster_size, 4))).rename("S{}".format)
    clusters = rng.permutation(len(X)) ** 2 % 127 if cluster_size > 1 else None
    design = mp.MahalanobisDesign(draw="balanced", **shares)
    Y = 3 * X.sum(axis=1) + rng.lognormal(sigma=0.5, size=len(X))
    return Y, design.fit_assign(X, clusters=clusters, random_state=0), X


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize(
    "design", [{}, {"treated_fraction": 1 / 3}, {"cluster_size": 3}, {"arms": ("z", "b", "a")}]
)
def test_a_balanced_trial_is_tested_as_it_is_estimated(design, monkeypatch):
    # The test takes the effect to be the same for all, and so has no term for large units.
    term = "mpdesign.inference.adjustment._large_units.with_products"
    monkeypatch.setattr(term, lambda *_: None)
    Y, assignment, X = balanced_trial(**design)
    Y.iloc[::13] = np.nan
    given = {"covariates": X[0] ** 2, "sample_weight": 2 + np.sin(X[1])}
    fitted = ATEEstimator().fit(Y, assignment, **given)
    result = randomization_test(Y, assignment, **given, n_draws=999, random_state=0)
    np.testing.assert_allclose(result.estimate, fitted.ate_)
    widths = [np.ptp(each.conf_int(), axis=0) for each in (result, fitted)]
    np.testing.assert_allclose(*widths, rtol=0.25)
    again = randomization_test(Y[::-1], assignment, **given, n_draws=999, random_state=0, n_jobs=2)
    np.testing.assert_allclose(again.null_distribution, result.null_distribution, atol=1e-9)


def test_a_balanced_trial_is_drawn_again_by_its_own_walk():
    X = np.random.default_rng(0).normal(size=(16, 4))
    with pytest.warns(MPDesignWarning, match="Little is left to chance"):
        assignment = mp.MahalanobisDesign(draw="balanced").fit_assign(X, random_state=0)
    result = randomization_test(np.sin(X).sum(axis=1), assignment, n_draws=4000, random_state=0)
    walks = np.vstack(list(assignment.rule.redraws(assignment.unit_arms, 4000, 1)))
    ours = np.unique(result.null_distribution.round(8), return_counts=True)[1]
    theirs = np.unique(walks, axis=0, return_counts=True)[1]
    assert not result.exact
    assert ours @ ours == pytest.approx(theirs @ theirs, rel=0.1)
    assert ours @ ours > 4 * 4000**2 / 2**8  # the lottery's assignments would seldom repeat


def test_the_other_arms_of_a_balanced_trial_are_held_at_their_estimates():
    Y, assignment, _ = balanced_trial(arms=(0, 1, 2))
    outcomes = pd.DataFrame({"small": Y, "large": Y + 100 * (assignment.treatment == 2)})
    with pytest.warns(MPDesignWarning, match="approximate") as notices:
        result = randomization_test(outcomes, assignment, n_draws=99)
    assert notices[0].message.kind == "approximate_test"
    assert result.approximate
    assert "approximate" in repr(result)
    small, large = (result.null_distribution[name, "1 - 0"] for name in outcomes)
    np.testing.assert_allclose(small, large, atol=1e-8)


@pytest.mark.filterwarnings("ignore:The randomization test is approximate")
@pytest.mark.parametrize("arms", [(0, 0, 1), (0, 1, 2)])
def test_the_test_of_a_balanced_trial_holds_its_size(arms):
    Y, assignment, _ = balanced_trial(arms={arm: arms.count(arm) for arm in arms})
    pvalues = []
    for seed in range(100):
        drawn = assignment.redraw(seed)
        outcome = Y + 2 * (drawn.treatment == 1) + 9 * (drawn.treatment == 2)
        result = randomization_test(outcome, drawn, null=2, n_draws=19, random_state=seed)
        pvalues.append(np.ravel(result.pvalue)[0])
    fifths = np.bincount((np.rint(np.array(pvalues) * 20).astype(int) - 1) // 4, minlength=5)
    assert stats.chisquare(fifths).pvalue > 0.01


def test_a_long_test_shows_progress_where_it_is_watched(twelve_pairs, monkeypatch, capsys):
    monkeypatch.setattr(_randomization, "_SECONDS_BEFORE_PROGRESS", 0)
    randomization_test(*twelve_pairs)
    assert not capsys.readouterr().err
    monkeypatch.setattr(_progress, "is_watched", lambda: True)
    randomization_test(*twelve_pairs)
    assert "Randomization test:" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_endless_test_stops_at_ctrl_c(experiment, n_jobs):
    data = experiment([(1, 1)] * 100)[:3]
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            randomization_test(*data, n_draws=10**12, n_jobs=n_jobs)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
