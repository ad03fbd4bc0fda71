"""Each design's distances against a slow, plain version of its formula."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag, null_space, sqrtm
from scipy.spatial.distance import pdist
from scipy.special import softmax

import mpdesign as mp
from mpdesign.designs._penalized import _LOG_SIGNAL, _OWN_SHARES


def squared(design, X):
    return pdist(design.transform(X), "sqeuclidean")


def metric(X, slopes, covariance):
    """Return (d'b)² + d'Vd for the gap d between every two rows."""
    first, second = np.triu_indices(len(X), 1)
    gaps = np.asarray(X)[first] - np.asarray(X)[second]
    return (gaps @ slopes) ** 2 + np.einsum("ni,ij,nj->n", gaps, covariance, gaps)


def least_squares(X, y):
    """Return the coefficients, their covariance and the noise, as in the paper's supplement."""
    Z = np.column_stack([np.ones(len(X)), X])
    coefficients = np.linalg.solve(Z.T @ Z, Z.T @ y)
    noise = np.mean((y - Z @ coefficients) ** 2)
    return coefficients, noise * np.linalg.inv(Z.T @ Z), noise


def by_arm(pilot):
    X, y, treatment = map(np.asarray, pilot)
    return [(X[treatment == arm], y[treatment == arm]) for arm in np.unique(treatment)]


def combined(X, fits, share):
    """Weigh the arms by one over their shares, in units in which an even split adds them up."""
    (b0, V0), (b1, V1) = fits
    scale = 2 * share * (1 - share)
    slopes = b1 / share + b0 / (1 - share)
    return scale**2 * metric(X, slopes, V1 / share**2 + V0 / (1 - share) ** 2)


@pytest.mark.parametrize("share", [0.5, 0.25])
def test_index(share, pilot, main):
    m0, m1 = (np.c_[np.ones(48), main] @ least_squares(*arm)[0] for arm in by_arm(pilot))
    index = mp.IndexDesign(treated_fraction=share).fit(*pilot).transform(main)
    assert index[:, 0] == pytest.approx(2 * share * (1 - share) * (m1 / share + m0 / (1 - share)))


@pytest.mark.parametrize("share", [0.5, 0.25])
def test_penalized(share, pilot, main):
    fits = [(b[1:], V[1:, 1:]) for b, V, _ in (least_squares(*arm) for arm in by_arm(pilot))]
    design = mp.PenalizedDesign(treated_fraction=share).fit(*pilot)
    assert squared(design, main) == pytest.approx(combined(main, fits, share))


@pytest.mark.parametrize("share", [0.5, 0.25])
@pytest.mark.parametrize("by_name", [False, True])
def test_bayesian_with_a_given_prior(share, by_name, pilot, main):
    mean, covariance = np.array([1, 0, -2.0]), np.array([[1, 0.05, 0], [0.05, 0.01, 0], [0, 0, 4]])
    precision = block_diag(0, np.linalg.inv(covariance))  # the intercept's prior is flat
    fits = []
    for X, y in by_arm(pilot):
        Z, noise = np.c_[np.ones(len(X)), X], least_squares(X, y)[2]
        V = np.linalg.inv(Z.T @ Z / noise + precision)
        fits.append(((V @ (Z.T @ y / noise + precision @ np.r_[0, mean]))[1:], V[1:, 1:]))
    if by_name:
        mean = {"c": -2, "a": 1}
        covariance = pd.DataFrame(covariance, main.columns, main.columns).iloc[[2, 0, 1], ::-1]
    design = mp.BayesianDesign(mean, covariance, treated_fraction=share).fit(*pilot)
    assert squared(design, main) == pytest.approx(combined(main, fits, share))


def test_a_diffuse_prior_gives_the_penalized_design(pilot, main):
    expected = squared(mp.PenalizedDesign().fit(*pilot), main)
    assert squared(mp.BayesianDesign(0, 1e9).fit(*pilot), main) == pytest.approx(expected)


def test_bayesian_with_a_learned_prior(pilot, main):
    X, y, treatment = (part[:16] for part in pilot)
    arms = by_arm((X / X.std(), y, treatment))
    # Contrasts within each arm remove its intercept.
    within = [null_space(np.ones((1, len(outcome)))).T for _, outcome in arms]
    Z = block_diag(*(each @ arm[0] for each, arm in zip(within, arms, strict=True)))
    z = np.concatenate([each @ arm[1] for each, arm in zip(within, arms, strict=True)])
    log_weights, moments = [], []
    for own in _OWN_SHARES:
        for signal in np.exp(_LOG_SIGNAL):
            prior = np.kron([[1, 1 - own], [1 - own, 1]], np.eye(3)) * signal * 14 / (Z**2).sum()
            marginal = np.eye(14) + Z @ prior @ Z.T
            gain, residual = (
                np.linalg.solve(marginal, Z @ prior).T,
                z @ np.linalg.solve(marginal, z),
            )
            evidence = -(np.linalg.slogdet(marginal)[1] + 14 * np.log(residual)) / 2
            log_weights.append(evidence + np.log(signal / (1 + signal) ** 2))
            moments.append(
                np.outer(gain @ z, gain @ z) + residual / 12 * (prior - gain @ Z @ prior)
            )
    total = np.tensordot(softmax(log_weights), moments, 1).reshape(2, 3, 2, 3).sum(axis=(0, 2))
    design = mp.BayesianDesign().fit(X, y, treatment)
    assert squared(design, main) == pytest.approx(metric(main / X.std(), np.zeros(3), total))


def test_a_large_pilot_lets_the_arms_slopes_differ():
    rng = np.random.default_rng(0)
    X, treatment = rng.normal(size=(4000, 2)), np.arange(4000) % 2
    y = np.where(treatment, 2 * X[:, 0], X[:, 1]) + rng.normal(size=4000)
    design = mp.BayesianDesign(treated_fraction=0.25).fit(X, y, treatment)
    steps = np.sqrt(squared(design, [[0, 0], [1, 0], [0, 1]])[:2])
    assert steps == pytest.approx([1.5 * 2, 0.5 * 1], rel=0.05)


def test_shifts_scales_and_the_treatment_effect_change_nothing(pilot_design, pilot, main):
    X, y, treatment = pilot
    expected = squared(pilot_design().fit(*pilot), main)
    scale, shift = [1e-6, 1, 1e6], [0, 1e6, -5]
    design = pilot_design().fit(X * scale + shift, y + 1e4 + 50 * treatment, treatment)
    assert squared(design, main * scale + shift) == pytest.approx(expected, rel=1e-6, abs=1e-8)


def test_constant_repeated_and_collinear_columns_change_nothing(pilot, main):
    def padded(X):
        return X.assign(constant=0.1, again=X.a, total=X.a + X.b)

    X, y, treatment = pilot
    for design in mp.IndexDesign(), mp.PenalizedDesign(), mp.MahalanobisDesign():
        expected = squared(design.fit(*pilot), main)
        assert squared(design.fit(padded(X), y, treatment), padded(main)) == pytest.approx(expected)


@pytest.mark.parametrize("design", [mp.PenalizedDesign(), mp.BayesianDesign()])
def test_directions_that_a_small_pilot_never_saw_still_count(design):
    rng = np.random.default_rng(0)
    design.fit(rng.normal(size=(8, 20)), rng.normal(size=8), np.arange(8) % 2)
    assert np.linalg.matrix_rank(design.transform(rng.normal(size=(50, 20)))) == 20


@pytest.mark.parametrize("design", [mp.PenalizedDesign(), mp.BayesianDesign()])
def test_a_column_that_was_constant_in_the_pilot_counts_but_not_by_its_units(design, pilot, main):
    X, y, treatment = pilot
    without = design.fit(*pilot).assign(main, random_state=0)
    design.fit(X.assign(price=0), y, treatment)
    price = np.random.default_rng(0).normal(size=48)
    small, large = (
        design.assign(main.assign(price=price * k), random_state=0) for k in (1e-4, 1e6)
    )
    assert small.cost == pytest.approx(large.cost)
    assert without.cost < large.cost < 2 * without.cost


def test_mahalanobis_weights(main):
    weights = {"a": 4, "c": 0.5}
    uncorrelated = (main / main.std()).to_numpy() @ np.linalg.inv(sqrtm(main.corr().to_numpy()))
    expected = pdist(uncorrelated * np.sqrt([4, 1, 0.5]), "sqeuclidean")
    for given in weights, [4, 1, 0.5]:
        assert squared(mp.MahalanobisDesign(given).fit(main), main) == pytest.approx(expected)


def test_a_column_of_weight_zero_takes_no_part(main):
    X = main.assign(name=main.index)
    weighted = mp.MahalanobisDesign({"b": 0, "name": 0}, rerandomize=0.1, random_state=0)
    dropped = mp.MahalanobisDesign(rerandomize=0.1, random_state=0).fit_assign(main[["a", "c"]])
    assert weighted.fit_assign(X).to_frame().equals(dropped.to_frame())


def test_several_outcomes_add_up_on_a_common_scale(pilot_design, pilot, main):
    X, y, treatment = pilot
    Y = pd.DataFrame({"y": y, "income": 1e4 * (X.c + np.sin(np.arange(60)))})
    spread = (Y - Y.groupby(treatment).transform("mean")).std(ddof=0)
    apart = [squared(pilot_design().fit(X, Y[name] / spread[name], treatment), main) for name in Y]
    assert squared(pilot_design().fit(X, Y, treatment), main) == pytest.approx(sum(apart))


def test_shares_by_group_use_each_groups_own_index(pilot_design, pilot, main, partition):
    shares, groups = {"x": 0.5, "y": 0.25}, np.array(list("xy") * 24)
    strata, _ = pilot_design(treated_fraction=shares).fit(*pilot).assign(main, groups=groups)
    for group, share in shares.items():
        alone, _ = pilot_design(treated_fraction=share).fit(*pilot).assign(main[groups == group])
        assert partition(strata[groups == group]) == partition(alone)


def test_several_arms_have_one_index_for_each_contrast(pilot, main):
    X, y, _ = pilot
    treatment = np.arange(60) % 3
    design = mp.IndexDesign(arms={"none": 2, "cash": 1, "training": 1}).fit(X, y, treatment)
    means = [np.c_[np.ones(48), main] @ least_squares(*arm)[0] for arm in by_arm((X, y, treatment))]
    assert design.transform(main) == pytest.approx(np.column_stack(means))
    indices = pd.DataFrame({arm: (means[0] / 0.5 + means[arm] / 0.25) / 3 for arm in (1, 2)})
    assignment = design.assign(main)
    within = 4 * indices.groupby(assignment.strata.to_numpy()).var().to_numpy().sum()
    assert assignment.cost == pytest.approx(within)
