"""A k-d tree whose leaves hold their points column by column, for vectorised distances."""

from typing import NamedTuple

import numpy as np

LEAF = 64


class KDTree(NamedTuple):
    """Node 1 is the root, and node i has the children 2i and 2i + 1.

    The second half of the nodes are the leaves, which hold the points in order. Columns are
    padded with zeros to a multiple of four. An empty node's box is infinitely far from all.
    """

    points: np.ndarray  # (n, p)
    leaves: np.ndarray  # (leaves in use, padded p, LEAF)
    low: np.ndarray  # (nodes, p)
    high: np.ndarray


def spatial_order(points: np.ndarray) -> np.ndarray:
    """Order the rows so that each node of the tree holds a run of them."""
    order, pending = np.arange(len(points)), [(0, len(points))]
    while pending:
        start, stop = pending.pop()
        if stop - start > LEAF:
            rows = order[start:stop]
            columns = np.ascontiguousarray(points[rows].T)
            # A stable sort breaks ties alike on every processor; a partition would not.
            order[start:stop] = rows[np.argsort(columns[_widest(columns)], kind="stable")]
            middle = start + (1 << ((stop - start - 1).bit_length() - 1))
            pending += [(start, middle), (middle, stop)]
    return order


def _widest(columns: np.ndarray) -> np.intp:
    """Choose the column of largest mean deviation; its range would follow a single outlier."""
    return np.abs(columns - columns.mean(axis=1, keepdims=True)).sum(axis=1).argmax()


def build_tree(points: np.ndarray) -> KDTree:
    """Build the tree over points that are in `spatial_order`."""
    n, p = points.shape
    padded = np.zeros((-(-n // LEAF) * LEAF, -(-p // 4) * 4))
    padded[:n, :p] = points
    leaves = np.ascontiguousarray(padded.reshape(-1, LEAF, padded.shape[1]).transpose(0, 2, 1))
    low, high = by_node(np.minimum, points, np.inf), by_node(np.maximum, points, -np.inf)
    return KDTree(points, leaves, low, high)


def by_node(extreme: np.ufunc, values: np.ndarray, empty: float) -> np.ndarray:
    """Take the minimum or maximum of the points' values in each node."""
    used = extreme.reduceat(values, np.arange(0, len(values), LEAF))
    width = 1 << (len(used) - 1).bit_length()
    nodes = np.full((2 * width, *values.shape[1:]), empty, values.dtype)
    nodes[width : width + len(used)] = used
    while width > 1:
        children = nodes[width : 2 * width]
        extreme(children[::2], children[1::2], out=nodes[width // 2 : width])
        width //= 2
    return nodes
