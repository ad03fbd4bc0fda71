import json
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mpdesign as mp
from mpdesign.records._checksums import record_checksum

pytestmark = pytest.mark.filterwarnings("ignore::mpdesign.MPDesignWarning")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(36, 3)), [f"S{k}" for k in range(36)], list("abc"))
X = X.rename_axis("id")
SITES = X.assign(site=[1, 2] * 18, village=np.arange(36) % 12)
PILOT = X.assign(y=X.a + rng.normal(size=36), d=[0, 1] * 18)
WITH_PILOT = {"pilot": PILOT, "pilot_outcome": "y", "pilot_treatment": "d"}
ORDERED = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)


class Renamed(mp.MahalanobisDesign):
    pass


class WithOwnParameter(mp.BaselineDesign):
    def __init__(self, on=None, sign=1):
        super().__init__(on)
        self.sign = sign


class Cubed(mp.MahalanobisDesign):
    def fit_assign(self, X, **keywords):
        return super().fit_assign(X**3, **keywords)


def assign(design, table=X, **keywords):
    return design.fit_assign(table, **keywords), table


def learn(design, table=X, **keywords):
    return design.fit(PILOT[list(X)], PILOT.y, PILOT.d).assign(table, **keywords), table


# Each trial, and the reason why its strata cannot be checked, if there is one.
HONEST = {
    "weights by position": (
        lambda: assign(mp.MahalanobisDesign([1, 9, 0, 1, 1]), SITES, groups="site", clusters=4),
        None,
    ),
    "columns by position": (lambda: assign(mp.StratifiedDesign([3]), SITES), None),
    "a column by position": (lambda: assign(mp.BaselineDesign(-1)), None),
    "late groups": (
        lambda: (mp.MahalanobisDesign().fit(SITES).assign(SITES, groups="site"), SITES),
        None,
    ),
    "groups apart from X": (lambda: assign(mp.EuclideanDesign(), groups=SITES.site), None),
    "groups in the index": (
        lambda: assign(mp.MahalanobisDesign(), X.set_index(SITES.site, append=True), groups="site"),
        None,
    ),
    "shares by group": (
        lambda: assign(
            mp.MahalanobisDesign(treated_fraction={1: 0.5, 2: Fraction(1, 3)}), SITES, groups="site"
        ),
        None,
    ),
    "redraws": (
        lambda: (mp.BaselineDesign("site").fit_assign(SITES).redraw().redraw(), SITES),
        None,
    ),
    "an array": (lambda: assign(mp.MahalanobisDesign([1, 2, 3]), X.to_numpy()), None),
    "unnamed ids": (lambda: assign(mp.MahalanobisDesign(), X.rename_axis(None)), None),
    "shuffled row numbers": (
        lambda: assign(mp.MahalanobisDesign(), X.reset_index(drop=True).iloc[::-1]),
        None,
    ),
    "years as names": (
        lambda: assign(mp.MahalanobisDesign({2021: 3}), X.set_axis([2020, 2021, 2022], axis=1)),
        None,
    ),
    "a subclass": (lambda: assign(Renamed()), None),
    "a subclass with a parameter": (lambda: assign(WithOwnParameter("a")), None),
    "balanced": (lambda: assign(mp.BaselineDesign("a", draw="balanced")), None),
    "balanced clusters": (
        lambda: assign(
            mp.MahalanobisDesign({"c": 0}, draw="balanced"),
            SITES,
            groups="site",
            clusters="village",
        ),
        None,
    ),
    "balanced, from a pilot": (lambda: learn(mp.BayesianDesign(draw="balanced")), None),
    "a prior": (lambda: learn(mp.BayesianDesign(prior_mean=[1, 0, 0])), None),
    "a subclass's own code": (lambda: assign(Cubed()), "class of your own"),
    "another table": (
        lambda: (mp.MahalanobisDesign().fit(X).assign(X[:12]), X[:12]),
        "fitted on another table",
    ),
    "a function": (lambda: assign(mp.BaselineDesign(lambda t: t.a * t.b)), "function"),
    "a Pipeline": (
        lambda: (mp.assign(make_pipeline(StandardScaler(), mp.EuclideanDesign()).fit(X), X), X),
        "Pipeline",
    ),
    "a regressor": (lambda: learn(mp.IndexDesign(Ridge())), "regressor"),
    "a frozen model": (
        lambda: learn(mp.IndexDesign(FrozenEstimator(Ridge().fit(X, PILOT.y)))),
        "regressor",
    ),
}


@pytest.mark.parametrize("name", HONEST)
def test_every_honest_trial_verifies_or_says_what_it_could_not_check(tmp_path, name):
    make, reason = HONEST[name]
    assignment, table = make()
    pilot = WITH_PILOT if assignment.provenance.pilot else {}
    mp.save_assignment(assignment, path := tmp_path / "a.csv", X=table, **pilot)
    pd.DataFrame(table).to_csv(tmp_path / "baseline.csv")
    for baseline in table, tmp_path / "baseline.csv":
        found = mp.verify_assignment(path, baseline, pilot.get("pilot"))
        assert found.verdict == ("partly_checked" if reason else "faithful"), found
        assert not reason or reason in found.checks[-1]["grounds"]


@pytest.mark.parametrize(
    ("design", "column"),
    [
        (mp.BaselineDesign("kind"), pd.Series(["low", "mid", "high"] * 12, dtype=ORDERED)),
        (mp.MahalanobisDesign(), pd.to_timedelta(np.arange(36) % 5, "D")),
        (mp.MahalanobisDesign(), ["NA", "EU", None, "07", "7", "7"] * 6),
    ],
)
def test_what_a_file_cannot_keep_is_checked_on_the_table_itself(tmp_path, design, column):
    table = X.assign(kind=pd.Series(column).array)
    mp.save_assignment(design.fit_assign(table), path := tmp_path / "a.csv", X=table)
    assert mp.verify_assignment(path, table).verdict == "faithful"
    table.to_csv(tmp_path / "baseline.csv")
    found = mp.verify_assignment(path, tmp_path / "baseline.csv")
    assert found.verdict == "faithful" or "the table itself" in repr(found), found
    assert found


def test_tables_in_memory(tmp_path):
    table = X.assign(day=pd.date_range("2024-01-01", periods=36))
    mp.save_assignment(
        assign(mp.MahalanobisDesign(), table)[0], path := tmp_path / "a.csv", X=table
    )
    table.to_csv(tmp_path / "baseline.csv")
    same = [
        table[::-1],
        pd.read_csv(tmp_path / "baseline.csv"),
        pa.table(table.reset_index()[::-1]),
    ]
    assert [mp.verify_assignment(path, each).verdict for each in same] == ["faithful"] * 3
    for changed, grounds in [
        (table.assign(b=table.b[::-1].to_numpy()), "values differ in 'b'"),
        (table.rename({"S1": "S2", "S2": "S1"}), "values differ"),
        (table[1:], "lacks 1 id (S0)"),
        (table.drop(columns="a"), "no column 'a'"),
    ]:
        found = mp.verify_assignment(path, changed)
        assert (found.verdict, bool(found)) == ("inputs_changed", False)
        assert grounds in found.checks[2]["grounds"]


def test_options_of_reading_are_named_as_python_takes_them(tmp_path):
    mp.save_assignment(mp.MahalanobisDesign().fit_assign(X), path := tmp_path / "a.csv", X=X)
    with pd.ExcelWriter(book := tmp_path / "waves.xlsx") as writer:
        X.to_excel(writer, sheet_name="first")
        (X + 1).to_excel(writer, sheet_name="second")
    assert "read_options={'baseline': " in mp.verify_assignment(path, book).checks[2]["grounds"]
    assert mp.verify_assignment(path, book, read_options={"baseline": {"sheet": "first"}})
    for options in {"sheet": "first"}, {"baseline": {"missing": [-99]}}:
        with pytest.raises(ValueError, match=r"for each of|no option of a file's layout"):
            mp.verify_assignment(path, book, read_options=options)
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        mp.verify_assignment(path, tmp_path / "absent.csv")


def test_every_checksum_of_the_record_is_checked(tmp_path):
    table, pilot, path = X.round(3), PILOT.round(3), tmp_path / "a.csv"
    assignment = mp.IndexDesign().fit(pilot[list(X)], pilot.y, pilot.d).assign(table)
    record = mp.save_assignment(assignment, path, X=table, **WITH_PILOT | {"pilot": pilot})
    text = record.read_text()
    _, *checksums = re.findall('sha256": "(.*?)"', text)
    assert len(set(checksums)) == 9
    for checksum in ["no change", *checksums]:
        fields = json.loads(text.replace(checksum, "0" * 64))
        record.write_text(json.dumps(fields | {"sha256": record_checksum(fields)}))
        assert bool(mp.verify_assignment(path, table, pilot)) == (checksum == "no change")


def test_groups_that_are_not_the_baselines(tmp_path):
    other = SITES.assign(site=[1] * 18 + [2] * 18)
    assignment = mp.BaselineDesign("a").fit_assign(other, groups="site")
    mp.save_assignment(assignment, tmp_path / "a.csv", X=SITES)
    found = mp.verify_assignment(tmp_path / "a.csv", SITES)
    assert (found.verdict, "'site'" in found.checks[-1]["grounds"]) == ("strata_not_closest", True)


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda scores: scores[::-1], "record_edited"),
        (lambda scores: scores[:, :2], "record_edited"),
        (lambda scores: scores + 500 * np.eye(36, 3, dtype=int), "record_edited"),
        (lambda scores: scores + np.eye(36, 3, dtype=int), "partly_checked"),
    ],
)
def test_scores_that_are_not_the_baselines(tmp_path, change, verdict):
    honest = mp.MahalanobisDesign(draw="balanced").fit_assign(X, random_state=1)
    rule = replace(honest.rule, scores=change(honest.rule.scores))
    forged = replace(honest, rule=rule, unit_arms=rule.draw(honest.seed))
    mp.save_assignment(forged, tmp_path / "a.csv", X=X)
    found = mp.verify_assignment(tmp_path / "a.csv", X)
    assert [check["subject"] for check in found.checks if not check["passed"]] == ["scores"]
    assert found.verdict == verdict


@pytest.mark.parametrize(
    ("settings", "version"), [({}, 1), ({"rerandomize": 0.5}, 1), ({"draw": "balanced"}, 2)]
)
def test_only_a_balanced_draw_needs_format_2(tmp_path, settings, version):
    assignment = mp.MahalanobisDesign(**settings).fit_assign(X)
    fields = json.loads(mp.save_assignment(assignment, tmp_path / "a.csv").read_text())
    assert (fields["format_version"], "draw" in fields["design"]["parameters"]) == (
        version,
        version == 2,
    )
    loaded = mp.load_assignment(tmp_path / "a.csv")
    assert loaded.redraw(5).treatment.equals(assignment.redraw(5).treatment)


@pytest.mark.parametrize(
    ("arms", "stored", "form"),
    [(["0%", "50%"], [0, 0.5], "0%"), (["$0", "$1,000"], [0, 1000], '"$"#,##0')],
)
def test_arms_that_a_spreadsheet_stored_as_numbers(tmp_path, arms, stored, form):
    assignment = mp.BaselineDesign("a", arms=arms).fit_assign(X)
    mp.save_assignment(assignment, tmp_path / "a.csv", X=X)
    for values, verdict in (stored, "faithful"), (stored[::-1], "assignment_edited"):
        table = assignment.to_frame().reset_index()
        table["treatment"] = table.treatment.map(dict(zip(arms, values, strict=True)))
        book = openpyxl.Workbook()
        for row in [list(table), *table.itertuples(index=False)]:
            book.active.append(list(row))
            book.active.cell(book.active.max_row, 3).number_format = form
        book.save(tmp_path / "a.xlsx")
        assert mp.verify_assignment(tmp_path / "a.xlsx", X).verdict == verdict


@pytest.mark.parametrize("arms", [["placebo", "cash", "Don't know"], ["3", "2", "1"]])
def test_arms_as_statas_labelled_integers(tmp_path, arms):
    assignment = mp.BaselineDesign("a", arms=arms).fit_assign(X)
    mp.save_assignment(assignment, path := tmp_path / "a.dta", X=X, label_arms=True)
    assert pd.read_stata(path).treatment.tolist() == assignment.treatment.tolist()
    codes = pd.read_stata(path, convert_categoricals=False).treatment
    assert codes.tolist() == [arms.index(arm) for arm in assignment.treatment]
    assert mp.load_assignment(path).treatment.equals(assignment.treatment)
    assert mp.verify_assignment(path, X).verdict == "faithful"
    with pytest.raises(ValueError, match="label_arms=True is for a Stata file"):
        mp.save_assignment(assignment, tmp_path / "a.csv", label_arms=True)


def test_a_balanced_draw_with_no_direction_verifies(tmp_path):
    X = pd.DataFrame({"district": np.arange(80) // 10, "urban": np.arange(80) // 10 % 2})
    drawn = mp.MahalanobisDesign(draw="balanced").fit_assign(X, groups="district", random_state=1)
    mp.save_assignment(drawn, tmp_path / "a.csv", X=X)
    assert mp.verify_assignment(tmp_path / "a.csv", X).verdict == "faithful"


@pytest.mark.parametrize(
    "edit",
    [
        lambda fields: fields.pop("created"),
        lambda fields: fields.pop("id_columns"),
        lambda fields: fields.update(versions=None),
        lambda fields: fields.update(arms=[0]),
        lambda fields: fields["inputs"]["baseline"].pop("rows"),
        lambda fields: fields["inputs"]["baseline"]["columns"].pop(0),
        lambda fields: fields["design"].update(method="other"),
    ],
)
def test_a_record_that_was_edited_under_a_new_checksum(tmp_path, edit):
    path = tmp_path / "a.csv"
    record = mp.save_assignment(mp.MahalanobisDesign().fit_assign(X), path, X=X)
    edit(fields := json.loads(record.read_text()))
    record.write_text(json.dumps(fields | {"sha256": record_checksum(fields)}))
    found = mp.verify_assignment(path, X)
    assert found.verdict == "record_edited"
    assert "Restore it" in found.checks[0]["grounds"]


def test_a_callers_mistake_is_not_put_down_to_the_record(tmp_path):
    path = tmp_path / "a.csv"
    mp.save_assignment(mp.MahalanobisDesign().fit_assign(X), path, X=X)
    with pytest.raises(TypeError):
        mp.verify_assignment(path, object())
    with pytest.raises(TypeError):
        mp.verify_assignment(path, X, read_options={"assignment": {"skip_rows": 2}})


@pytest.mark.parametrize("design", [mp.MahalanobisDesign(), mp.SequentialDesign()])
@pytest.mark.parametrize("column", ["a", X.index.name])
def test_cells_of_an_odd_type_are_not_put_down_to_the_record(tmp_path, design, column):
    mp.save_assignment(design.fit_assign(X), tmp_path / "a.csv", X=X)
    odd = X.reset_index().assign(**{column: [{}] * len(X)})
    assert mp.verify_assignment(tmp_path / "a.csv", odd).verdict == "inputs_changed"


def test_no_remedy_is_offered_that_would_change_the_recorded_values(tmp_path):
    path = tmp_path / "a.csv"
    mp.save_assignment(mp.MahalanobisDesign().fit_assign(X), path, X=X)
    X.assign(a=X.a.astype(str).mask(X.index == "S5", "lost")).to_csv(tmp_path / "b.csv")
    grounds = mp.verify_assignment(path, tmp_path / "b.csv").checks[2]["grounds"]
    assert "'lost'" in grounds
    assert "missing=" not in grounds
