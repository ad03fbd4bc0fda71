"""Tables as they come, and the errors for those that cannot be used."""

import copy
import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

import mpdesign as mp

DAYS = np.random.default_rng(0).integers(0, 900, 24)
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "D")
GAPS = np.arange(24) % 7 == 0


def distances(column):
    X = pd.DataFrame({"x": np.sin(np.arange(24)), "column": column})
    return pdist(mp.MahalanobisDesign().fit_transform(X))


NUMBERS = {
    "float32": pd.Series(DAYS, dtype="float32"),
    "Int64": pd.Series(DAYS, dtype="Int64"),
    "Float64": pd.Series(DAYS, dtype="Float64"),
    "arrow": pd.Series(DAYS, dtype="int32[pyarrow]"),
    "object": pd.Series(DAYS, dtype=object),
    "decimal": pd.Series([Decimal(int(day)) for day in DAYS]),
    "datetime": pd.Series(DATES),
    "zoned": pd.Series(DATES.tz_localize("Asia/Dhaka")),
    "date": pd.Series(DATES.date),
    "period": pd.Series(DATES.to_period("D")),
    "timedelta": pd.Series(pd.to_timedelta(DAYS, "h")),
}
LEVELS = {
    **{
        kind: pd.Series(np.where(DAYS > 400, "y", "n"), dtype=kind) for kind in ("object", "string")
    },
    "category": pd.Series(pd.Categorical(np.where(DAYS > 400, "y", "n"), ["unused", "y", "n"])),
    "boolean": pd.Series(DAYS > 400, dtype="boolean"),
    "object bool": pd.Series(DAYS > 400, dtype=object),
}


@pytest.mark.parametrize("kind", [*NUMBERS, *(f"two levels, {kind}" for kind in LEVELS)])
def test_every_type_of_column_counts_as_its_plain_numbers(kind):
    column = NUMBERS[kind] if kind in NUMBERS else LEVELS[kind.split(", ")[1]]
    plain = pd.Series(DAYS if kind in NUMBERS else DAYS > 400, dtype=float)
    assert distances(column) == pytest.approx(distances(plain))
    with pytest.warns(mp.MPDesignWarning, match=r"'column' \(4\)"):
        found, expected = distances(column.mask(GAPS)), distances(plain.mask(GAPS))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, np.ndarray.tolist, np.float32])
def test_tables_without_ids_give_arrays(make_design, convert, pilot, main):
    X, y, treatment = pilot
    X, main = (table.to_numpy(np.float32).astype(float) for table in (X, main))
    design = make_design(random_state=0)
    if isinstance(design, mp.BaselineDesign):
        design.set_params(on=0)
    expected = design.fit(pd.DataFrame(X), y, treatment).assign(pd.DataFrame(main))
    assignment = design.fit(convert(X), y, treatment).assign(convert(main))
    assert isinstance(assignment.strata, np.ndarray)
    assert assignment.to_frame().equals(expected.to_frame())


@pytest.mark.filterwarnings("ignore:.*missing values:mpdesign.MPDesignWarning")
def test_polars_gives_what_pandas_gives(make_design):
    columns = {
        "a": DAYS.tolist(),
        "children": [None, 1, 2, 5] * 6,
        "town": ["p", None, "q"] * 8,
        "insured": [True, None, False, False, True, True] * 4,
        "born": [datetime.date(1990, 1, 1 + day % 28) for day in DAYS],
        "site": ["x"] * 10 + ["y"] * 14,
    }
    y, treatment = np.cos(DAYS), np.arange(24) % 2
    table = pd.DataFrame(columns)
    expected = make_design(random_state=0).fit(table, y, treatment).assign(table, groups="site")
    table = pl.DataFrame(columns).with_columns(pl.col("town").cast(pl.Categorical))
    design = make_design(random_state=0).fit(table, pl.Series(y), pl.Series(treatment))
    for X, groups in (table, "site"), (table.lazy(), table["site"]):
        strata, arms = design.assign(X, groups=groups)
        assert isinstance(strata, np.ndarray)
        assert (strata.tolist(), arms.tolist()) == tuple(part.tolist() for part in expected)


@pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")
@pytest.mark.parametrize("as_array", [False, True])
def test_the_callers_data_are_never_changed(make_design, as_array, pilot, main):
    X, y, treatment = pilot
    X, main = (table.mask(table > 45).mask(table < -1) for table in (X, main))
    inputs = [X, y, treatment, main, pd.Series(np.arange(48) // 24, main.index)]
    design = make_design(rerandomize=0.5)
    if as_array:
        inputs = [np.array(each) for each in inputs]
        if isinstance(design, mp.BaselineDesign):
            design.set_params(on=0)
    before = copy.deepcopy(inputs)
    assignment = design.fit(*inputs[:3]).assign(inputs[3], groups=inputs[4])
    design.transform(inputs[3])[:] = 0
    mp.balance_table(inputs[3], assignment)
    for old, new in zip(before, inputs, strict=True):
        assert pd.DataFrame(old).equals(pd.DataFrame(new))


@pytest.mark.parametrize("role", ["groups", "clusters"])
def test_labels_may_be_given_in_any_way(role, main):
    labels = pd.Series(np.arange(48) % 8, main.index, name="place")
    X, design = main.assign(place=labels), mp.MahalanobisDesign(random_state=0)
    expected = design.fit_assign(main, **{role: labels.tolist()}).to_frame()
    for table, given in [
        (X, "place"),
        (X, 3),
        (X, labels),
        (main, labels[::-1]),
        (main, labels[::-1].to_dict()),
    ]:
        assert design.fit_assign(table, **{role: given}).to_frame().equals(expected)
        assert design.fit(table).assign(table, **{role: given}).to_frame().equals(expected)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_whole_number_is_one_label_however_it_is_spelt(dtype, main):
    spelt = pd.Series(["1", "1.0", "2"] * 16, main.index, dtype=dtype)
    expected = mp.MahalanobisDesign().fit_assign(main.assign(town=list("aab") * 16))
    assert mp.MahalanobisDesign().fit_assign(main.assign(town=spelt)).cost == pytest.approx(
        expected.cost
    )


def test_ids_as_numbers_and_as_text_give_one_assignment(main):
    ids, design = np.arange(48) * 7, mp.MahalanobisDesign(random_state=0)
    arms = [design.fit_assign(main.set_axis(ids.astype(t))).treatment for t in (int, float, str)]
    assert arms[0].tolist() == arms[1].tolist() == arms[2].tolist()


@pytest.mark.parametrize("name", ["id", "student_id", "StudentID", "hhid", "Unnamed: 0"])
def test_a_numeric_id_left_in_x_gets_a_notice(name, main):
    with pytest.warns(mp.MPDesignWarning, match="looks like an id"):
        mp.MahalanobisDesign().fit_assign(main.assign(**{name: range(48)}))
    mp.MahalanobisDesign().fit_assign(main.assign(paid=range(48), **{name: [1, 2] * 24}))


def test_numbers_read_as_text_get_a_notice(main):
    income = pd.Series([".", *map(str, range(23))] * 2, main.index)
    with pytest.warns(mp.MPDesignWarning, match="'income' of X holds numbers as text"):
        mp.MahalanobisDesign().fit_assign(main.assign(income=income))
    mp.MahalanobisDesign().fit_assign(main.assign(income=income.astype("category")))


def test_more_columns_than_units_get_a_notice():
    with pytest.warns(mp.MPDesignWarning, match="strata are arbitrary"):
        mp.MahalanobisDesign().fit_assign(np.random.default_rng(0).normal(size=(10, 12)))


def test_baseline_sorts_on_a_name_a_position_a_callable_or_ordered_categories(main):
    expected = (main.b.rank() - 1) // 2
    X = main.assign(grade=pd.qcut(main.b, 24))
    for on in "b", 1, "grade", lambda table: table.b[::-1] ** 3:
        assert (mp.BaselineDesign(on).fit_assign(X).strata == expected).all()


def test_stratified_crosses_columns_and_merges_rare_combinations(partition):
    X = pd.DataFrame({"site": list("aaaabbbbcd"), "sex": [0, 0, 1, 1, 0, 0, 0, 0, 1, 1]})
    with pytest.warns(mp.MPDesignWarning) as notices:
        strata, _ = mp.StratifiedDesign(["site", "sex"]).fit_assign(X)
    assert "2 combinations of site, sex, with 2 units" in str(notices[0].message)
    assert partition(strata) == set(map(frozenset, [(0, 1), (2, 3), (4, 5, 6, 7), (8, 9)]))
    assert set(mp.StratifiedDesign().fit_assign(X).strata) == {0}


@pytest.mark.parametrize(("sizes", "block_size"), [([2, 3, 9], None), ([6, 8, 8], 2)])
def test_small_strata_whose_neighbours_cross_columns_get_a_notice(sizes, block_size):
    X = pd.DataFrame({"site": np.repeat(list("abc"), sizes)})
    design = mp.StratifiedDesign("site", block_size=block_size)
    with pytest.warns(mp.MPDesignWarning, match="groups= instead.*variance='difference'"):
        design.fit_assign(X)
    design.fit_assign(X, groups="site")
    design.fit_assign(pd.DataFrame({"site": np.repeat(list("abc"), [4, 8, 8])}))
