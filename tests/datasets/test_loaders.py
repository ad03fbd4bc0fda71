import re

import pytest
from scipy import stats

from mpdesign.datasets import load_darwin_maize, load_iron_supplements


def test_iron_trial_gives_the_published_effects_on_grades():
    # The saturated estimates that sreg's documentation gives for Bugni, Canay and Shaikh (2019).
    pupils = load_iron_supplements()
    means = pupils.pivot_table("grades", "school_year", "arm")
    weights = pupils["school_year"].value_counts(normalize=True)
    effects = means.sub(means["placebo"], axis=0).mul(weights, axis=0).sum()
    assert effects["soccer"] == pytest.approx(-0.05113, abs=1e-5)
    assert effects["physician"] == pytest.approx(0.40903, abs=1e-5)


def test_iron_docstring_lists_every_column_with_its_gaps():
    pupils = load_iron_supplements()
    rows = re.findall(r"^ +``(\w+)`` .*?(?:\((\d+)\))?$", load_iron_supplements.__doc__, re.M)
    assert {name: int(gaps or 0) for name, gaps in rows} == pupils.isna().sum().to_dict()
    assert pupils.index.is_unique
    assert pupils["took_five_pills"].eq(pupils["pills_taken"] >= 5).all()


def test_maize_gives_fishers_t():
    heights = load_darwin_maize().pivot_table("height", "pair", "crossed")
    assert (heights[1] - heights[0]).sum() == 314
    assert stats.ttest_rel(heights[1], heights[0]).statistic == pytest.approx(2.148, abs=5e-4)
