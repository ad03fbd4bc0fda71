import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from mpdesign import ATEEstimator, MPDesignWarning, pool, randomization_test

REFERENCE = pytest.approx((1.4375, 0.195476551473), abs=1e-11)


def result(*data, **design):
    fitted = ATEEstimator().fit(*data, **design)
    return fitted.ate_, fitted.se_


def test_scikit_learn_protocol(twelve_pairs):
    estimator = clone(ATEEstimator("paired", adjustment=Ridge(3)))
    assert estimator.get_params()["adjustment__alpha"] == 3
    assert repr(ATEEstimator("paired")) == "ATEEstimator(variance='paired')"
    with pytest.raises(NotFittedError):
        estimator.summary()
    fitted = ATEEstimator().fit(*twelve_pairs)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fitted)).summary(), fitted.summary())
    assert not hasattr(clone(fitted), "ate_")
    assert {type(v) for v in (fitted.ate_, fitted.se_, fitted.df_, *fitted.conf_int())} == {float}


def test_series_are_matched_by_index(twelve_pairs):
    ids = [f"S{i}" for i in range(24)]
    Y, D, strata = (
        pd.Series(values, ids).sample(frac=1, random_state=seed)
        for seed, values in enumerate(twelve_pairs)
    )
    assert result(Y, D, strata) == REFERENCE
    with pytest.raises(ValueError, match=r"in Y but not in D \(S99\).*in D but not in Y \(S4\)"):
        result(Y.rename({"S4": "S99"}), D, strata)
    with pytest.raises(ValueError, match="strata has no index"):
        result(Y, D, strata.to_numpy())
    with pytest.raises(ValueError, match=r"repeats ids \(S5\)"):
        result(Y.rename({"S4": "S5"}), D, strata)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda s: s * 1.0,
        lambda s: s.astype(str),
        lambda s: (s * 1.0).astype(str).tolist(),
        lambda s: [f"S{label}" for label in s],
        lambda s: [str(label) if i % 2 else float(label) for i, label in enumerate(s)],
        lambda s: pd.Series(s.astype(str), dtype="category"),
        lambda s: pd.Series(s, dtype="Int64"),
        lambda s: pd.Categorical.from_codes(s - 1, list("qwertyuiopas"), ordered=True),
        lambda s: pd.DataFrame({"pair": s}),
    ],
)
def test_labels_of_any_type_keep_their_order(twelve_pairs, relabel):
    order = np.random.default_rng(0).permutation(24)
    Y, D, strata = (values[order] for values in twelve_pairs)
    assert result(Y, D, relabel(strata)) == REFERENCE


@pytest.mark.parametrize("arms", [[False, True], ["0", "1"], [0.0, 1.0], ["Control", "cash"]])
def test_a_control_that_names_itself(twelve_pairs, arms):
    Y, D, strata = twelve_pairs
    assert result(Y, np.array(arms)[D], strata) == REFERENCE


@pytest.mark.parametrize(("arms", "control"), [(["Placebo", "Drug"], "Placebo"), ([2, 1], "2")])
def test_any_other_control_must_be_named(twelve_pairs, arms, control):
    Y, D, strata = twelve_pairs
    with pytest.raises(ValueError, match="Name it with control="):
        result(Y, np.array(arms)[D], strata)
    row = ATEEstimator(control=control).fit(Y, np.array(arms)[D], strata).summary().iloc[0]
    assert (row.contrast, row.estimate) == (f"{arms[1]} - {arms[0]}", pytest.approx(1.4375))


def test_polars_and_nullable_columns(twelve_pairs):
    pl = pytest.importorskip("polars")
    Y, D, strata = twelve_pairs
    table = pl.DataFrame({"Y": [None, *Y[1:].tolist()], "D": D, "S": strata.astype(str)})
    Y[0] = np.nan
    expected = pytest.approx(result(Y, D, strata))
    assert result(table.select("Y"), table["D"], table["S"]) == expected
    assert result(pd.Series(Y, dtype="Float64"), pd.Series(D, dtype="boolean"), strata) == expected
    assert result(np.ma.masked_array(np.nan_to_num(Y), np.isnan(Y)), D, strata) == expected


def test_the_callers_data_are_unchanged(experiment):
    data = experiment([(1, 1)] * 60)
    data[0][3] = np.nan
    for values in data:
        values.flags.writeable = False
    Y, D, strata, X = data
    assert np.isfinite(result(Y, D, strata, covariates=X, matched_on=X[:, 0], take_up=D)).all()


@pytest.mark.parametrize("strata", [None, [7, 7]])
@pytest.mark.parametrize("variance", ["adjusted", "paired", "two_sample"])
def test_one_pair(variance, strata):
    with pytest.warns(MPDesignWarning, match="No standard error exists"):
        fitted = ATEEstimator(variance).fit([5, 3], [1, 0], strata)
    assert fitted.ate_ == 2
    assert np.isnan([fitted.se_, fitted.pvalue_, *fitted.conf_int()]).all()
    assert "n/a" in repr(fitted)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda Y, D, S: {"D": S, "strata": D}, "look swapped"),
        (lambda Y, D, S: {"D": (S - 1) // 2, "strata": D}, "look swapped"),
        (lambda Y, D, S: {"Y": D, "D": Y, "strata": None}, "swapped"),
        (lambda Y, D, S: {"D": np.where(S == 4, 1, D)}, r"1 stratum \(4\).*merge"),
        (lambda Y, D, S: {"D": 0 * D}, "one arm only"),
        (lambda Y, D, S: {"D": D[1:]}, "Y has 24 rows but D has 23"),
        (lambda Y, D, S: {"D": np.where(S == 2, np.nan, D)}, r"D is missing .*rows 2, 3"),
        (lambda Y, D, S: {"strata": [None, *S[1:]]}, "strata is missing for 1 unit"),
        (lambda Y, D, S: {"strata": "pair"}, "strata must hold one row for each unit"),
        (lambda Y, D, S: {"Y": [np.inf, *Y[1:]]}, "Y is infinite"),
        (lambda Y, D, S: {"Y": ["refused", *Y[1:]]}, "'refused' \\(row 0\\)"),
        (lambda Y, D, S: {"Y": np.where(D, np.nan, Y)}, "missing for everyone in the arm '1'"),
        (lambda Y, D, S: {"Y": [], "D": [], "strata": []}, "Y is empty"),
        (lambda Y, D, S: {"clusters": np.maximum(range(24), 1)}, r"varies inside 1 cluster \(1\)"),
        (lambda Y, D, S: {"clusters": D}, "stratum varies inside 2 clusters"),
        (lambda Y, D, S: {"strata": None, "groups": S}, "there are no strata"),
        (lambda Y, D, S: {"take_up": [np.nan, *D[1:]]}, "take_up is missing for 1 unit"),
        (lambda Y, D, S: {"take_up": np.c_[D, D]}, "no method"),
    ],
)
def test_bad_data(twelve_pairs, arguments, message):
    given = dict(zip(["Y", "D", "strata"], twelve_pairs, strict=True)) | arguments(*twelve_pairs)
    with pytest.raises((ValueError, TypeError), match=message):
        ATEEstimator().fit(**given)


@pytest.mark.parametrize(
    "parameter",
    [
        {"variance": "robust"},
        {"variance": "paired"},
        {"estimand": None},
        {"alpha": 95},
        {"null": np.nan},
        {"use_t": "no"},
        {"control": "placebo"},
        {"adjustment": Ridge},
        {"cluster_weights": "people"},
    ],
)
def test_bad_parameters(twelve_pairs, parameter):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(parameter))}"):
        ATEEstimator(**parameter).fit(*twelve_pairs[:2])


def test_displays_show_estimates_and_escape_labels(twelve_pairs):
    Y, D, strata = twelve_pairs
    data = pd.Series([np.nan, *Y[1:]], name="<i>"), np.array(["control", "<script>"])[D], strata
    fits = [ATEEstimator().fit(*data) for _ in range(2)]
    assert fits[0]._repr_mimebundle_()["text/html"] == fits[0]._repr_html_()
    for shown in (fits[0], pool(fits[:1]), randomization_test(*data)):
        page = shown._repr_html_()
        assert "&lt;script&gt; - control" in page
        assert "<script>" not in page
        assert "<i>" not in page
        assert f"{fits[0].ate_:.4g}" in repr(shown)


def test_arms_0_and_1_print_as_words_and_keep_their_label(twelve_pairs):
    fits = [ATEEstimator().fit(*twelve_pairs) for _ in range(2)]
    for shown in (fits[0], pool(fits[:1]), randomization_test(*twelve_pairs)):
        assert "treated - control" in repr(shown)
        assert list(shown.summary().contrast) == ["1 - 0"]
    assert "treated vs control" in repr(ATEEstimator(scale="ratio").fit(*twelve_pairs))
