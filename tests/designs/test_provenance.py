"""What an assignment says of its design, and what a design keeps from fit."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mpdesign as mp
from mpdesign.assignment import Provenance


def same(one, other):
    return one.to_frame().equals(other.to_frame()) and one.cost == other.cost


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    "design",
    [
        mp.MahalanobisDesign([1, 9, 2]),
        mp.BaselineDesign(-1),
        mp.StratifiedDesign([1], block_size=2),
        mp.BayesianDesign([1, 0, -2], [[1, 0.5, 0], [0.5, 2, 0], [0, 0, 9]]),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
def test_recorded_parameters_rebuild_the_design_in_any_column_order(design, named, pilot, main):
    X, y, treatment = pilot
    X, main = (
        t.round({"b": -1}).set_axis(list("abc") if named else range(3), axis=1) for t in (X, main)
    )
    first = design.fit(X, y, treatment).assign(main, random_state=0)
    provenance = Provenance.from_record(json.loads(json.dumps(first.provenance.to_record())))
    assert (provenance, provenance.unrecorded) == (first.provenance, [])
    again = type(design)(**provenance.parameters).fit(X.iloc[:, [2, 0, 1]], y, treatment)
    assert same(again.assign(main, random_state=0), first)


def test_what_was_learned_keeps_the_parameters_of_fit(pilot, main):
    main = main.assign(site=[1, 2] * 24)
    X, y, treatment = pilot[0].assign(site=[1, 2] * 30), *pilot[1:]
    for design, change in [
        (mp.MahalanobisDesign({"b": 2}), {"weights": {"a": 100}}),
        (mp.IndexDesign(), {"regressor": DummyRegressor()}),
        (mp.BayesianDesign(), {"prior_cov": 1e-6}),
    ]:
        before = design.fit(X, y, treatment).assign(main, groups="site", random_state=0)
        after = design.set_params(**change).assign(main, groups="site", random_state=0)
        assert same(before, after)
        assert before.provenance == after.provenance


def test_shares_set_after_fit_are_used_and_recorded(main):
    assignment = mp.MahalanobisDesign().fit(main).set_params(treated_fraction=0.25).assign(main)
    assert assignment.treatment.sum() == 12
    assert assignment.provenance.parameters["treated_fraction"] == 0.25


def test_it_says_what_the_design_was_fitted_on(pilot, main):
    def fitted_on(design, X):
        return design.assign(X).provenance.fitted_on

    design = mp.MahalanobisDesign().fit(main)
    assert fitted_on(design, main.iloc[::-1, ::-1]) == "sample"
    assert fitted_on(design, main[:20]) == fitted_on(design, main * [2, 1, 1]) == "other"
    assert fitted_on(mp.BaselineDesign("a").fit(main), main[:20]) == "sample"
    assert fitted_on(mp.IndexDesign().fit(*pilot), main) == "pilot"


def test_a_subclass_inherits_its_method_and_owns_up_to_its_code(main):
    class BySite(mp.StratifiedDesign):
        def __init__(self):
            super().__init__("site")

    class Doubled(mp.MahalanobisDesign):
        def _features(self, frame):
            return 2 * super()._features(frame)

    plain = BySite().fit_assign(main.assign(site=list("pq") * 24)).provenance
    assert (plain.name, plain.method, plain.unrecorded) == ("BySite", "stratified", [])
    assert plain.parameters["columns"] == "site"
    own = Doubled().fit_assign(main).provenance
    assert (own.method, own.unrecorded) == ("mahalanobis", ["class"])


def test_traits_are_the_same_for_a_record_that_lacks_them(pilot, main):
    def a(X):
        return X.a * X.b

    frozen = FrozenEstimator(Ridge().fit(*pilot[:2]))
    piped = make_pipeline(FunctionTransformer(), mp.BaselineDesign("a"))
    for design, *expected in [
        (mp.BaselineDesign("a"), True, "a", []),
        (mp.BaselineDesign(a), True, None, ["on"]),
        (mp.IndexDesign(frozen), True, None, ["regressor"]),
        (mp.IndexDesign(arms={0: 1, 1: 1, 2: 0}), True, None, []),
        (mp.PenalizedDesign(), False, None, []),
        (piped, True, None, ["preprocessing"]),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mp.MPDesignWarning)
            new = mp.assign(design.fit(pilot[0], mp.pilot_outcomes(*pilot[1:])), main).provenance
        assert [new.sorts_on_one_index, new.sorted_column, new.unrecorded] == expected
        added = ("method", "fitted_on", "has_frozen_model", "unrecorded")
        old = {key: value for key, value in new.to_record().items() if key not in added}
        assert Provenance.from_record(old) == new


@pytest.mark.parametrize(
    ("name", "given", "columns", "named", "unrecorded"),
    [
        ("Mahalanobis", {"weights": [3, 0, 1]}, ["a", "c"], {"weights": {"a": 3, "c": 1}}, []),
        ("Mahalanobis", {"weights": [3, 2, 1]}, ["a", "c"], {"weights": [3, 2, 1]}, ["weights"]),
        ("Stratified", {"columns": [2]}, ["c"], {"columns": ["c"]}, []),
        ("Baseline", {"on": 2}, ["c"], {"on": "c"}, []),
        ("Mine", {"on": "c"}, ["c"], {"on": "c"}, ["class"]),
    ],
)
def test_positions_in_a_record_of_version_0_1(name, given, columns, named, unrecorded):
    old = Provenance.from_record({"name": f"{name}Design", "parameters": given, "columns": columns})
    assert (old.parameters, old.unrecorded) == (named, unrecorded)
    assert old.method == name.replace("Mine", "Baseline").lower()


def test_labels_named_in_fit_serve_assign_with_no_second_fit(make_design, pilot, main, monkeypatch):
    X, main = (
        t.assign(site=np.arange(len(t)) // 2 % 2, home=np.arange(len(t)) // 2)
        for t in (pilot[0], main)
    )
    labels = {"groups": "site", "clusters": "home"}
    late = make_design(random_state=0).fit(X, *pilot[1:]).assign(main, **labels)
    design = pickle.loads(pickle.dumps(make_design(random_state=0).fit(X, *pilot[1:], **labels)))
    monkeypatch.setattr(type(design), "_learn", None)
    assert same(design.assign(main), late)
    assert same(mp.assign(make_pipeline(design), main, **labels), late)


def test_clusters_given_to_fit_are_never_forgotten(main):
    design = mp.MahalanobisDesign().fit(main, clusters=np.arange(48) // 2)
    with pytest.raises(ValueError, match="assign needs this sample's clusters"):
        design.assign(main)
    assert design.fit(main).assign(main).clusters is None


def test_the_groups_of_a_search_are_for_its_folds(pilot, main):
    X, y, treatment = pilot
    X, main = (t.assign(school=np.arange(len(t)) // 10) for t in (X, main))
    search = GridSearchCV(make_pipeline(mp.IndexDesign()), {}, cv=GroupKFold(2))
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, mp.pilot_outcomes(y, treatment), groups=X.school)
    assert mp.assign(search, main).groups is None


def test_the_whitening_is_public(main):
    X = main.assign(town=list("pq") * 24)
    design = mp.MahalanobisDesign().fit(X)
    encoded = pd.get_dummies(X, prefix_sep="=", dtype=float)
    assert design.mean_.index.tolist() == encoded.columns.tolist()
    by_hand = (encoded - design.mean_) @ design.whitening_
    assert by_hand.to_numpy() == pytest.approx(design.transform(X))


def test_the_slopes_are_public(pilot):
    X, y, treatment = pilot
    slopes = mp.PenalizedDesign().fit(X, pd.DataFrame({"u": y, "v": -9 * y}), treatment).coef_
    for arm in 0, 1:
        expected = Ridge(0).fit(X[treatment == arm], y[treatment == arm]).coef_
        assert slopes[0, arm].to_numpy() == pytest.approx(expected)
        assert slopes[1, arm].to_numpy() == pytest.approx(-9 * expected)
    wide = mp.BayesianDesign(prior_cov=1e9).fit(*pilot).coef_
    assert wide.to_numpy() == pytest.approx(slopes[0].to_numpy(), rel=1e-4)
