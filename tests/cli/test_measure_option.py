"""--measure gives what the library gives."""

import json

import numpy as np
import pandas as pd
import pytest

import mpdesign as mp
from mpdesign.measures import HazardRatio, Quantile, RestrictedMean, Slope

ANALYZE = "analyze end.csv --assignment arms.csv --outcome score"


@pytest.fixture
def tables(run):
    rng, ids = np.random.default_rng(0), pd.RangeIndex(1, 201, name="id")
    before = pd.DataFrame({"score": rng.normal(size=200), "age": rng.normal(size=200)}, ids)
    after = pd.DataFrame({"score": rng.exponential(size=200), "died": rng.random(200) < 0.8}, ids)
    before.to_csv("base.csv")
    after.assign(age=before.age)[::-1].to_csv("end.csv")
    run("assign base.csv --id id --on score --seed 1 -o arms.csv")
    return after.assign(age=before.age, earlier=before.score)


@pytest.mark.parametrize(
    ("typed", "measure", "own"),
    [
        ("quantile:0.5", Quantile(), []),
        ("quantile:1/4,75%", Quantile([0.25, 0.75]), []),
        ("hazard_ratio:event=died --report page.html", HazardRatio("died"), ["died"]),
        ("restricted-mean:2,event=died", RestrictedMean(2, "died"), ["died"]),
        ("slope:on=age", Slope("age"), ["age"]),
        ("slope:score --baseline base.csv", Slope("earlier"), ["earlier"]),
    ],
)
def test_a_measure_is_read_as_typed(run, tables, typed, measure, own):
    found = pd.DataFrame(json.loads(run(f"{ANALYZE} --json --measure {typed}").stdout))
    expected = mp.ATEEstimator(measure=measure)
    expected = expected.fit(tables[["score", *own]], mp.load_assignment("arms.csv")).summary()
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]])


def test_a_bad_measure_is_named(run, tables):
    for typed, code, words in [
        ("quantiles", 2, "Did you mean 'quantile'"),
        ("restricted_mean:event=died", 2, "restricted_mean:horizon=365,event=died"),
        ("quantile --bounds", 2, "--measure cannot be combined with --bounds"),
        ("slope:score", 2, "name that file with --baseline"),
        ("hazard_ratio", 1, "event="),
    ]:
        assert words in " ".join(run(f"{ANALYZE} --measure {typed}", code).stderr.split())
