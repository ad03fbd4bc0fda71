from itertools import combinations

import numpy as np
import pytest

from mpdesign.matching import optimal_pairs
from mpdesign.matching._blocks import block_cost, form_blocks, neighbour_order
from mpdesign.matching._prepare import NoPartnerError

rng = np.random.default_rng


def plain_cost(points, block):
    return sum(((points[i] - points[j]) ** 2).sum() for i, j in combinations(block, 2)) / (
        len(block) - 1
    )


def enumerated_optimum(points, rows, size):
    """The least cost over all blocks of this size, one of which takes the leftovers."""
    if not rows:
        return 0.0
    return min(
        plain_cost(points, (rows[0], *others))
        + enumerated_optimum(points, [row for row in rows[1:] if row not in others], size)
        for length in {size, size + len(rows) % size}
        for others in combinations(rows[1:], length - 1)
        if len(rows) - length == 0 or len(rows) - length >= size
    )


@pytest.mark.parametrize("size", [2, 3, 4, 5, 8])
@pytest.mark.parametrize("n_columns", [1, 3])
def test_only_the_last_block_is_larger(size, n_columns):
    for n in [*range(1, 20), 131]:
        for points in [rng(n).normal(size=(n, n_columns)), rng(n).integers(0, 2, (n, n_columns))]:
            sizes = np.bincount(form_blocks(points * 1.0, size)).tolist()
            assert sizes == [size] * (n // size - 1) + [min(n, size + n % size)]


@pytest.mark.parametrize(("n", "size"), [(7, 2), (8, 2), (8, 3), (9, 3), (9, 4)])
def test_blocks_on_one_column_are_optimal(n, size):
    for seed in range(5):
        points = rng(seed).exponential(size=(n, 1))
        optimum = enumerated_optimum(points, list(range(n)), size)
        assert block_cost(points, form_blocks(points, size)) == pytest.approx(optimum)


@pytest.mark.parametrize(("n", "size"), [(9, 3), (8, 3), (10, 5)])
def test_other_blocks_are_near_the_enumerated_optimum(n, size):
    samples = [rng(seed).normal(size=(n, 3)) for seed in range(8)]
    ratios = [
        block_cost(points, form_blocks(points, size))
        / enumerated_optimum(points, [*range(n)], size)
        for points in samples
    ]
    assert min(ratios) > 1 - 1e-12
    assert np.mean(ratios) < 1.02


@pytest.mark.parametrize("n_columns", [1, 4])
def test_numbers_and_sets_of_four_come_from_pairing_the_pairs(n_columns):
    points = rng(0).normal(size=(80, n_columns))
    pairs = optimal_pairs(points).pairs
    fours = pairs[optimal_pairs(points[pairs].mean(axis=1)).pairs].reshape(-1, 4)
    labels = form_blocks(points, 2)
    assert np.ptp(labels[pairs], axis=1).max() == 0
    assert np.ptp(labels[fours] // 2, axis=1).max() == 0
    assert np.ptp(form_blocks(points, 4)[fours], axis=1).max() == 0


def test_a_leftover_comes_last_after_its_nearest_couple():
    centres = np.array([[9, 0], [0, 0], [0, 3], [9, 1], [0, 0.5], [5, 9], [5, 8.5]])
    order = neighbour_order(centres).tolist()
    assert (set(order[4:6]), order[6]) == ({1, 4}, 2)


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("n_columns", [1, 2])
@pytest.mark.parametrize("n", [24, 25])
def test_siblings_are_kept_apart(size, n_columns, n):
    points = np.repeat(rng(1).normal(size=(13, n_columns)), 2, axis=0)[:n]
    siblings = np.arange(24).reshape(-1, 2)
    assert np.diff(form_blocks(points, size, siblings)[siblings]).all()


@pytest.mark.parametrize(("n", "size"), [(2, 2), (6, 2), (7, 2), (9, 3), (8, 4)])
def test_a_unit_with_no_partner_is_named(n, size):
    forbidden = np.array([(1, other) for other in range(n) if other != 1])
    with pytest.raises(NoPartnerError) as caught:
        form_blocks(rng(2).normal(size=(n, 2)), size, forbidden)
    assert caught.value.units == ([1] if n > 2 else [0, 1])


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("n_columns", [1, 2])
def test_siblings_are_not_in_neighbouring_blocks(size, n_columns):
    points = np.repeat(rng(1).normal(size=(48, n_columns)), 2, axis=0)
    siblings = np.arange(96).reshape(-1, 2)
    assert np.diff(form_blocks(points, size, siblings)[siblings] // 2).all()
