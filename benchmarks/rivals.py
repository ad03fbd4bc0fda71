"""The solver beside rustworkx and networkx, which find the same pairs. It takes about a minute.

    python benchmarks/rivals.py [--plot docs/images/time_against_size.png]

The real tables come with scikit-learn and statsmodels. The other benchmarks take from here what
they measure the solver against: a neighbour search, and greedy pairing.
"""

import argparse
from functools import partial

import networkx as nx
import numpy as np
import rustworkx as rx
from common import print_table, timed
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from sklearn.datasets import load_diabetes
from sklearn.neighbors import NearestNeighbors

import mpdesign as mp
from mpdesign.matching import optimal_pairs


def floor_seconds(points):
    """Time the quicker of a brute-force search and a k-d tree's query for 11 neighbours.

    Both use all cores, or as many as OMP_NUM_THREADS leaves the solver. The slower could take an
    hour, so a sample of the points shows which it is.
    """
    # Not imported above: random_inputs.py must change numba's settings before it is loaded.
    from mpdesign.matching._solver import _count_threads

    searches = [
        NearestNeighbors(n_neighbors=11, algorithm="brute").fit(points).kneighbors,
        partial(cKDTree(points).query, k=11, workers=_count_threads()),
    ]
    sample = points[:: max(1, len(points) // 1000)]
    trials = [timed(search, sample, repeats=2)[1] for search in searches]
    return min(
        timed(search, points, repeats=count_repeats(points))[1]
        for search, trial in zip(searches, trials, strict=True)
        if trial < 2 * min(trials)
    )


def count_repeats(points):
    """Take the best of a few runs of what is quick."""
    return 5 if points.size <= 400_000 else 1


def pairs_cost(points, pairs):
    first, second = np.transpose(list(pairs))
    return ((points[first] - points[second]) ** 2).sum()


def greedy_cost(points):
    """Always take the shortest pair that is left. Mutual nearest neighbours are such pairs."""
    left, pairs = np.arange(len(points)), []
    while len(left):
        # The brute search is far quicker in many columns, but rounds badly beside outliers.
        algorithm = "brute" if len(left) > 10_000 and points.shape[1] > 3 else "kd_tree"
        search = NearestNeighbors(n_neighbors=min(8, len(left) - 1), algorithm=algorithm)
        distances, partners = search.fit(points[left]).kneighbors()
        nearest = np.minimum(distances[:, :1], distances[partners, 0])
        free = np.ones(len(left), bool)
        for u, rank in np.argwhere(distances <= nearest * (1 + 1e-9)):
            if free[u] and free[v := partners[u, rank]]:
                free[[u, v]] = False
                pairs.append(left[[u, v]])
        left = left[free]
    return pairs_cost(points, pairs)


def networkx_cost(points):
    graph = nx.from_numpy_array(cdist(points, points, "sqeuclidean"))
    return pairs_cost(points, nx.min_weight_matching(graph))


def rustworkx_pairs(distances):
    """Find a largest matching of least distance, in whole numbers of 100 bits."""
    edges = np.argwhere(np.triu(np.isfinite(distances), 1))
    values = distances[tuple(edges.T)]
    values = np.ldexp(values, 100 - np.frexp(np.abs(values).max(initial=0))[1])
    graph = rx.PyGraph()
    graph.add_nodes_from(range(len(distances)))
    weights = [2**101 - int(value) for value in values]
    graph.add_edges_from(list(zip(*edges.T.tolist(), weights, strict=True)))
    return list(rx.max_weight_matching(graph, max_cardinality=True, weight_fn=int))


def rustworkx_cost(points):
    return pairs_cost(points, rustworkx_pairs(cdist(points, points, "sqeuclidean")))


RIVALS = {"rustworkx": (rustworkx_cost, 1000), "networkx": (networkx_cost, 450)}


def race(points):
    """Give each solver's seconds, for those that finish within about a minute."""
    pairing, own = timed(optimal_pairs, points, repeats=count_repeats(points))
    seconds = {"mpdesign": own}
    for name, (rival, limit) in RIVALS.items():
        if len(points) <= limit:
            cost, seconds[name] = timed(rival, points)
            np.testing.assert_allclose(cost, pairing.cost, rtol=1e-9)
    return seconds


def as_row(name, points):
    seconds = race(points)
    own = seconds["mpdesign"]
    row = {"points": f"{name}, {len(points):,} x {points.shape[1]}", "seconds": f"{own:.2g}"}
    row["over the floor"] = f"{own / floor_seconds(points):.1f}"
    for rival in RIVALS:
        row[f"{rival}, times as long"] = f"{seconds[rival] / own:,.0f}" if rival in seconds else ""
    return row


def real_tables():
    from statsmodels.datasets import randhie

    tables = {"diabetes": load_diabetes().data, "RAND": randhie.load_pandas().exog}
    return {name: np.asarray(mp.MahalanobisDesign().fit_transform(X)) for name, X in tables.items()}


def plot(points, path):
    import matplotlib.pyplot as plt

    races = {n: race(points[:n]) for n in [60, 120, 240, 500, 1000, 4000, 20_000, 100_000]}
    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for name, marker in zip(["mpdesign", *RIVALS], "os^", strict=True):
        sizes = [n for n, seconds in races.items() if name in seconds]
        ax.loglog(sizes, [races[n][name] for n in sizes], marker=marker, label=name)
    ax.set(xlabel="Points (standard normal, 8 columns)", ylabel="Seconds to the exact pairing")
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", help="where to save the plot of time against size")
    arguments = parser.parse_args()
    normal = np.random.default_rng(0).normal(size=(100_000, 8))
    optimal_pairs(normal[:10_000])  # compiles the solver
    print_table([as_row(*table) for table in real_tables().items()])
    if arguments.plot:
        plot(normal, arguments.plot)


if __name__ == "__main__":
    main()
