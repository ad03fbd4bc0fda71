import pickle
import zlib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from mpdesign.matching import optimal_pairs, pairs_from_distances
from mpdesign.matching._pairs import pair_points
from mpdesign.matching._prepare import stable_order
from mpdesign.matching._solver import Points

rng = np.random.default_rng

SHAPES = {
    "normal": lambda r, n, p: r.normal(size=(n, p)),
    "ties": lambda r, n, p: r.integers(0, 3, (n, p)).astype(float),
    "copies": lambda r, n, p: r.normal(size=(5, p))[r.integers(0, 5, n)],
    "clumps": lambda r, n, p: r.normal(size=(4, p))[r.integers(0, 4, n)] * 1e3 + r.random((n, p)),
    "outliers": lambda r, n, p: r.standard_cauchy((n, p)) ** 3,
    "thin": lambda r, n, p: r.normal(size=(n, p)) * 10.0 ** -(2 * np.arange(p)),
}


def squared(points):
    return cdist(points, points, "sqeuclidean")


def assert_optimal(pairing, n, optimum):
    assert sorted(pairing.pairs.ravel()) == list(range(n))
    assert pairing.cost == pytest.approx(optimum, rel=1e-9, abs=0)
    assert pairing.lower_bound == pytest.approx(optimum, rel=1e-9, abs=0)
    assert pairing.lower_bound <= pairing.cost


@pytest.mark.parametrize("shape", SHAPES)
def test_points_agree_with_networkx(shape, networkx_optimum):
    r = rng(0)
    for n in [*range(2, 40, 2), 70]:
        points = SHAPES[shape](r, n, r.integers(2, 6))
        assert_optimal(optimal_pairs(points), n, networkx_optimum(squared(points)))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_tree_hides_no_pair_that_a_plain_scan_finds(shape):
    for seed in range(3):
        points = SHAPES[shape](rng(seed), 600, 2 + 3 * seed)
        assert_optimal(optimal_pairs(points), 600, pairs_from_distances(squared(points)).cost)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_best_unit_is_left_out_around_forbidden_pairs(shape, networkx_optimum):
    r = rng(1)
    for n in range(9, 30, 3):
        points = SHAPES[shape](r, n, r.integers(1, 4))
        distances = squared(points) + np.diag(np.full(n, np.inf))
        forbidden = np.column_stack([np.arange(n), distances.argmin(axis=1)])[: n // 2 * (n % 4)]
        distances[tuple(forbidden.T)] = distances[tuple(forbidden.T[::-1])] = np.inf
        pairs, _ = pair_points(points, forbidden)
        assert len(set(pairs.ravel())) == n - n % 2
        assert distances[tuple(pairs.T)].sum() == pytest.approx(networkx_optimum(distances))


def far_clumps():
    g = rng(1)
    return np.repeat(g.normal(size=(30, 3)) * 100, 101, 0) + g.normal(size=(3030, 3))


@pytest.mark.parametrize(
    ("points", "optimum"),
    [
        (rng(0).normal(size=(2000, 8)), 2091.58784090),
        (rng(0).normal(size=(8000, 8)), 5944.38749004),
        (rng(0).normal(size=(15760, 16)), 55282.2220314),
        (rng(0).normal(size=(15760, 2)), 14.8185767142),
        (rng(2).integers(1, 6, (6000, 4)), 168),
        (far_clumps(), 154820.285838),
    ],
)
def test_optima_found_by_lemon(points, optimum):
    assert_optimal(optimal_pairs(points), len(points), optimum)


@pytest.mark.parametrize(
    ("x", "pairs"),
    [
        ([0, 1, 2, 100, 101, 102], [[0, 1], [2, 3], [4, 5]]),
        ([0, 2, 3, 5], [[0, 1], [2, 3]]),
        ([0, 0.003, 0.001, 0.004, 1000, 1001], [[0, 2], [1, 3], [4, 5]]),
        ([0, 1, 1, 2], [[0, 1], [2, 3]]),
        ([7, 7], [[0, 1]]),
    ],
)
def test_lines_that_trap_other_solvers(x, pairs):
    x = np.array(x, float)
    optimum = (np.diff(x[pairs]) ** 2).sum()
    assert optimal_pairs(np.column_stack([x, np.ones_like(x)])).pairs.tolist() == pairs
    assert_optimal(optimal_pairs(np.column_stack([0.6 * x, 0.8 * x])), len(x), optimum)
    assert_optimal(pairs_from_distances(squared(x[:, None])), len(x), optimum)


@pytest.mark.parametrize("far", [1e3, 1e6, 1e9, 1e15])
def test_close_pairs_keep_their_digits_beside_an_outlier(far):
    points = np.vstack([rng(3).normal(size=(301, 3)), [far, 0, 0]])
    pairs = optimal_pairs(points).pairs
    close = pairs[pairs[:, 1] != 301]
    cost = squared(points)[tuple(close.T)].sum()
    assert cost == pytest.approx(optimal_pairs(points[close.ravel()]).cost, rel=1e-11)


@pytest.mark.parametrize("factor", [2.0**-600, 2.0**400])
def test_the_unit_of_measurement_changes_nothing(factor):
    points = rng(4).normal(size=(100, 3))
    assert (optimal_pairs(points * factor).pairs == optimal_pairs(points).pairs).all()


def test_a_point_may_need_as_many_outside_partners_as_a_simplex_has_corners():
    corners = np.eye(4) - 0.25
    points = np.vstack([np.zeros((20, 3)), corners @ np.linalg.svd(corners)[2][:3].T])
    assert optimal_pairs(points).cost == pytest.approx(4 * 0.75)


@pytest.mark.parametrize(
    ("p", "n_values", "checksum"), [(2, 40, 1620251774), (6, 4, 4079570396), (14, 2, 1808661844)]
)
def test_ties_fall_as_in_version_0_1(p, n_values, checksum):
    # Another of the equally good pairings would change who is treated under the same seed.
    pairs = optimal_pairs(rng(9).integers(0, n_values, (1500, p))).pairs
    assert zlib.crc32(str(pairs.tolist()).encode()) == checksum


@pytest.mark.parametrize("shape", SHAPES)
def test_neighbours_are_the_nearest_that_are_allowed(shape):
    points = SHAPES[shape](rng(10), 333, 3)
    distances = squared(points) + np.diag(np.full(333, np.inf))
    # Without their nearest five, the points that look likeliest do not fill a row.
    nearest = distances.argsort(axis=1)[::2, :5]
    forbidden = np.column_stack([np.arange(0, 333, 2).repeat(5), nearest.ravel()])
    distances[tuple(forbidden.T)] = distances[tuple(forbidden.T[::-1])] = np.inf
    space = Points(points, forbidden, np.arange(333))
    distances, near = distances[np.ix_(space.rows, space.rows)], space.neighbours(12)
    found = np.take_along_axis(distances, near, axis=1)
    np.testing.assert_allclose(found, np.sort(distances)[:, :12], rtol=1e-12)
    assert np.diff(np.sort(near)).all()


def test_thread_count_changes_nothing(monkeypatch):
    points = rng(5).integers(0, 4, (3000, 6))
    results = []
    for threads in [1, 3]:
        monkeypatch.setattr("mpdesign.matching._solver._count_threads", lambda n=threads: n)
        results.append(optimal_pairs(points).pairs)
    assert (results[0] == results[1]).all()


@pytest.mark.parametrize("shape", [(1, 7), (1, 5000), (40, 128)])
def test_the_quick_sort_is_numpys_stable_one(shape):
    r = rng(8)
    near_ties = r.choice([-1.0, 1.0], shape) + r.integers(0, 50, shape) * 2.0**-52
    ties = r.choice([-np.inf, -1e-320, -0.0, 0.0, 2.5, np.inf], shape)
    for values in [r.normal(size=shape), near_ties, ties]:
        expected = np.argsort(values, kind="stable") + shape[1] * np.arange(shape[0])[:, None]
        assert (stable_order(values) == expected.ravel()).all()


def test_input_is_left_as_it_was():
    points = np.asfortranarray(rng(6).normal(size=(20, 3)))
    points.flags.writeable = False
    assert optimal_pairs(pd.DataFrame(points)).cost == optimal_pairs(points).cost


@pytest.mark.parametrize("kind", ["real", "few values", "negative", "sparse"])
def test_any_distances_agree_with_networkx(kind, networkx_optimum):
    r = rng(7)
    for n in range(2, 50, 2):
        values = r.integers(0, 4, (n, n)) if kind == "few values" else r.exponential(size=(n, n))
        values = values - 5.0 * (kind == "negative")
        if kind == "sparse":
            values[r.random((n, n)) > 4 / n] = np.inf
        distances = np.triu(values, 1) + np.triu(values, 1).T
        optimum = networkx_optimum(distances)
        if np.isinf(optimum):
            with pytest.raises(ValueError, match="no allowed partner"):
                pairs_from_distances(distances)
        else:
            assert_optimal(pairs_from_distances(distances), n, optimum)


def test_a_graph_gives_its_own_nodes_and_keeps_edges_of_weight_zero():
    graph = nx.Graph()
    graph.add_weighted_edges_from([((0, 1), "b", 0), ("b", 7, -1), (7, "d", 2), (7, 7, -9)])
    pairing = pairs_from_distances(graph)
    assert pairing.pairs.tolist() == [[(0, 1), "b"], [7, "d"]]
    assert pairing.cost == 2
    assert pairs_from_distances(nx.petersen_graph()).cost == 5


def test_a_unit_with_no_partner_is_named():
    graph = nx.complete_graph("abc")
    graph.add_node("lonely")
    with pytest.raises(ValueError, match=r"partner for unit lonely\.") as caught:
        pairs_from_distances(graph)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("function", "value", "message"),
    [
        (optimal_pairs, np.zeros((3, 2)), "3 units.*even"),
        (optimal_pairs, [], "0 units"),
        (optimal_pairs, [[0, 1], [np.nan, 2]], "nan in row 1, column 0"),
        (optimal_pairs, np.ma.masked_equal([1, 2], 2), "nan in row 1"),
        (optimal_pairs, [0, np.inf], "inf in row 1"),
        (optimal_pairs, ["a", "b"], "real numbers"),
        (optimal_pairs, [1j, 2], "complex"),
        (optimal_pairs, np.zeros((2, 2, 2)), "shape"),
        (optimal_pairs, np.arange(4_000_004).reshape(-1, 2), "2,000,000.*groups=.*index"),
        (pairs_from_distances, np.zeros((4, 2)), "square"),
        (pairs_from_distances, [[0, 1], [2, 0]], r"not symmetric.*\[0, 1\]"),
        (pairs_from_distances, [[0, np.nan], [np.nan, 0]], "nan between 0 and 1"),
        (pairs_from_distances, nx.DiGraph([(0, 1)]), "DiGraph"),
        (pairs_from_distances, nx.Graph([(0, 1, {"weight": 1}), (2, 3)]), r"\(2, 3\).*weight"),
    ],
)
def test_bad_input_is_named(function, value, message):
    with pytest.raises(ValueError, match=message):
        function(value)
