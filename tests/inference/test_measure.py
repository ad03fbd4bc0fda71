"""A measure is one class: everything else treats its working outcome as it does a mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpdesign as mp
from mpdesign.measures import Measure

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
RNG, UNITS = np.random.default_rng(0), np.arange(240) // 2
Y, D = np.where(RNG.random(240) < 0.1, np.nan, RNG.lognormal(size=240)), UNITS % 2


class GeometricMean(Measure):
    def evaluate(self, y, weights):
        value = np.exp(weights @ np.log(y))
        return value, value * np.log(y / value)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"strata": UNITS // 2, "clusters": UNITS},
        {"strata": UNITS // 4, "sample_weight": RNG.uniform(1, 3, 240)},
        {"strata": UNITS // 2, "by": RNG.integers(0, 2, 240)},
    ],
)
def test_a_ratio_of_geometric_means_is_a_difference_in_logs(given):
    ratio = mp.ATEEstimator(scale="ratio", measure=GeometricMean()).fit(Y, D, **given)
    logs = mp.ATEEstimator().fit(np.log(Y), D, **given)
    assert_allclose(np.log(ratio.conf_int()), logs.conf_int())
    assert_allclose(np.log(ratio.summary().geometric_mean_control), logs.summary().mean_control)


def test_what_a_measure_does_not_declare_is_refused():
    estimator = mp.ATEEstimator(measure=GeometricMean())
    with pytest.raises(ValueError, match=r"GeometricMean\(\) cannot be pooled"):
        mp.pool([estimator.fit(Y, D), mp.ATEEstimator().fit(Y[::-1], D)])
    with pytest.raises(ValueError, match="cannot be combined with"):
        estimator.fit(Y, D, take_up=D)
    for options in ({"scale": "odds_ratio"}, {"adjustment": "logistic"}):
        with pytest.raises(ValueError, match="cannot be combined with"):
            mp.ATEEstimator(measure=GeometricMean(), **options).fit(Y, D, covariates=UNITS)


def test_a_faulty_measure_is_named():
    class Short(Measure):
        def evaluate(self, y, weights):
            return 1.0, y[1:]

    with pytest.raises(ValueError, match=r"Short\.evaluate must return"):
        mp.ATEEstimator(measure=Short()).fit(Y, D)
    with pytest.raises(TypeError, match="measure must be a Measure"):
        mp.ATEEstimator(measure=GeometricMean).fit(Y, D)
