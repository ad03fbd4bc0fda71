import networkx as nx
import numpy as np
import pytest


@pytest.fixture(scope="session")
def networkx_optimum():
    """The least total distance of a largest matching, in networkx's exact integers."""

    def optimum(distances):
        finite = np.isfinite(distances)
        shift = 90 - np.frexp(np.abs(distances[finite]).max(initial=0))[1]
        graph = nx.Graph()
        for i, j in np.argwhere(np.triu(finite, 1)):
            graph.add_edge(i, j, weight=2**91 - int(np.ldexp(distances[i, j], shift)))
        matching = nx.max_weight_matching(graph, maxcardinality=True)
        if len(matching) < len(distances) // 2:
            return np.inf
        return sum(distances[i, j] for i, j in matching)

    return optimum
