"""The designs' strata against enumeration and networkx."""

import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

import mpdesign as mp


def stratifications(units, step):
    """Yield every split of the units into strata whose sizes are multiples of the step."""
    if not units:
        yield []
    for size in range(step, len(units) + 1, step):
        for others in itertools.combinations(units[1:], size - 1):
            for rest in stratifications([u for u in units[1:] if u not in others], step):
                yield [(units[0], *others), *rest]


def conditional_mse(strata, control, treated, share):
    """Average over every assignment. The outcomes' noise adds the same to all stratifications."""
    choices = [itertools.combinations(stratum, int(share * len(stratum))) for stratum in strata]
    errors = []
    for chosen in itertools.product(*choices):
        D = np.zeros(len(control), bool)
        D[list(itertools.chain(*chosen))] = True
        errors.append(treated[D].mean() - control[~D].mean() - (treated - control).mean())
    return np.mean(np.square(errors))


@pytest.mark.parametrize(
    ("n", "share", "n_stratifications", "seed"),
    [(8, Fraction(1, 2), 379, seed) for seed in range(3)] + [(9, Fraction(1, 3), 365, 3)],
)
def test_blocks_on_the_index_have_the_least_mse_of_all(
    n, share, n_stratifications, seed, partition
):
    """Bai (2022): the first theorem, and its version for other treated fractions."""
    control, treated = np.random.default_rng(seed).normal(size=(2, n)) * [[1], [3]]
    # With an indicator for each unit, a pilot without noise reveals the expected outcomes.
    X = np.eye(n)
    design = mp.IndexDesign(treated_fraction=share)
    design.fit(np.vstack([X, X]), np.r_[control, treated], np.repeat([0, 1], n))
    errors = {
        frozenset(map(frozenset, strata)): conditional_mse(strata, control, treated, share)
        for strata in stratifications(list(range(n)), share.denominator)
    }
    assert len(errors) == n_stratifications
    assert partition(design.assign(X).strata) == min(errors, key=errors.get)


def best_pairs(points, forbidden=()):
    graph = nx.from_numpy_array(squareform(pdist(points, "sqeuclidean")))
    graph.remove_edges_from(forbidden)
    pairs = nx.min_weight_matching(graph)
    return set(map(frozenset, pairs)), sum(graph.edges[pair]["weight"] for pair in pairs)


def test_pairs_are_optimal_in_the_space_of_transform(pilot_design, pilot, main, partition):
    design = pilot_design().fit(*pilot)
    assignment = design.assign(main[:24])
    pairs, cost = best_pairs(design.transform(main[:24]))
    assert partition(assignment.strata.to_numpy()) == pairs
    assert assignment.cost == pytest.approx(cost)


@pytest.mark.parametrize("n_columns", [1, 3])
@pytest.mark.parametrize("form", [list, np.array, pd.DataFrame, nx.Graph])
def test_forbidden_pairs_give_the_best_allowed_pairing(form, n_columns, partition):
    X = np.random.default_rng(0).normal(size=(20, n_columns))
    design = mp.MahalanobisDesign().fit(X)
    forbidden = [tuple(pair) for pair in partition(design.assign(X).strata)]
    assignment = design.assign(X, forbidden=form(forbidden))
    assert not partition(assignment.strata) & set(map(frozenset, forbidden))
    assert assignment.cost == pytest.approx(best_pairs(design.transform(X), forbidden)[1])


@pytest.mark.parametrize("block_size", [2, 3, 4, 5])
@pytest.mark.parametrize("n", [40, 47])
def test_twins_never_share_a_stratum(make_design, block_size, n, pilot, main):
    X = main.iloc[np.arange(n) // 2].set_axis(main.index[:n])
    twins = list(zip(X.index[::2], X.index[1::2], strict=False))
    design = make_design(block_size=block_size).fit(*pilot)
    strata, _ = design.assign(X, groups=np.arange(n) // 2 % 2, forbidden=twins, random_state=0)
    assert all(strata[one] != strata[other] for one, other in twins)


def test_forbidden_pairs_name_clusters(partition):
    clusters = list("aabbccdd")
    design = mp.BaselineDesign()
    strata, _ = design.fit_assign([0, 0, 1, 1, 2, 2, 3, 3], clusters=clusters)
    assert partition(strata, clusters) == {frozenset("ab"), frozenset("cd")}
    strata, _ = design.fit_assign(
        [0, 0, 1, 1, 2, 2, 3, 3], clusters=clusters, forbidden=[("a", "b")]
    )
    assert partition(strata, clusters) == {frozenset("ac"), frozenset("bd")}


def test_consecutive_strata_and_sets_of_four_pair_the_pairs(main, partition):
    design = mp.MahalanobisDesign().fit(main)
    strata, _ = design.assign(main)
    midpoints = pd.DataFrame(design.transform(main)).groupby(strata.to_numpy()).mean()
    assert best_pairs(midpoints)[0] == {frozenset([k, k + 1]) for k in range(0, 24, 2)}
    fours, _ = design.set_params(block_size=4).assign(main)
    assert partition(fours) == partition(strata // 2)


def test_a_leftover_pair_comes_last_after_its_nearest_couple():
    centres = np.repeat([[0, 0], [0, 1], [0, 4], [50, 0], [50, 1], [90, 9], [90, 10]], 2, axis=0)
    strata, _ = mp.MahalanobisDesign().fit_assign(centres)
    assert (sorted(strata[:4]), strata[4:6].tolist()) == ([4, 4, 5, 5], [6, 6])


def test_clusters_are_matched_on_their_means_and_size(main, partition):
    clusters = np.repeat(np.arange(12), [2, 3, 4, 7, 5, 3] * 2)
    table = main.groupby(clusters).mean().assign(size=np.bincount(clusters))
    whitened = table @ np.linalg.cholesky(np.linalg.inv(table.cov()))
    assignment = mp.MahalanobisDesign().fit_assign(main, clusters=clusters)
    pairs, cost = best_pairs(whitened)
    assert partition(assignment.strata, clusters) == pairs
    assert assignment.cost == pytest.approx(cost)


def test_clusters_with_equal_means_are_matched_on_size(partition):
    clusters = np.repeat(list("abcd"), [2, 9, 3, 8])
    strata, _ = mp.BaselineDesign().fit_assign(np.full(22, 0.1), clusters=clusters)
    assert partition(strata, clusters) == {frozenset("ac"), frozenset("bd")}
