"""What a measure does not declare is refused, by planning and by the command."""

import numpy as np
import pytest
from click.testing import CliRunner

import mpdesign as mp
from mpdesign.cli import main
from mpdesign.measures._measure import Mean, Measure


class Median(Measure):
    def evaluate(self, y, weights):
        return np.median(y), np.sign(y - np.median(y)) * y.std() * np.sqrt(np.pi / 2)


@pytest.mark.parametrize(
    "plan",
    [
        lambda entry, people: mp.power(entry, people, 40, 1, n_repeats=2),
        lambda entry, people: mp.minimum_detectable_effect(entry, people, 40, n_repeats=2),
        lambda entry, people: mp.sample_size(entry, people, 1, n_repeats=2),
        lambda entry, people: mp.compare_designs({"pairs": entry}, people, 40, n_repeats=2),
    ],
)
def test_planning_refuses_a_median(plan, population):
    with pytest.raises(ValueError, match=r"measure=Median\(\) cannot be planned for"):
        plan((mp.BaselineDesign("x"), mp.ATEEstimator(measure=Median())), population)


def test_planning_takes_the_mean_by_name(population):
    entries = {m: (mp.BaselineDesign("x"), mp.ATEEstimator(measure=m)) for m in (None, Mean())}
    found = [
        mp.minimum_detectable_effect(entry, population, 40, n_repeats=5, random_state=0)
        for entry in entries.values()
    ]
    assert found[0] == found[1]


@pytest.mark.parametrize("flag", ["--bounds", "--randomization-test"])
def test_analyze_refuses_what_a_ratio_of_means_does_not_declare(flag, tmp_path):
    (path := tmp_path / "trial.csv").write_text("y,d,x\n")
    options = f"--outcome y --treatment d --denominator x {flag}".split()
    result = CliRunner().invoke(main, ["analyze", str(path), *options])
    assert result.exit_code == 2
    assert f"--denominator cannot be combined with {flag}" in result.output
