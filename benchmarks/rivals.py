"""What the solver is measured against: a neighbour search, greedy pairing and exact libraries."""

import networkx as nx
import numpy as np
import rustworkx as rx
from common import timed
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors


def floor_seconds(points):
    """Time one brute-force search for 11 neighbours, on all cores."""
    search = NearestNeighbors(n_neighbors=11, algorithm="brute").fit(points)
    return timed(search.kneighbors, points, repeats=3 if len(points) <= 20_000 else 1)[1]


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
