"""Linear algebra whose every bit is the same for any row order, column order and thread count.

A last-bit difference can break a tie between two pairings the other way, and so change the trial.
"""

from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

# Directions with less than this share of the largest variance are rounding, not data.
RANK_TOLERANCE = 1e-12
_thread_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager:
    """Hold BLAS and OpenMP to one thread, which fixes the order of their sums."""
    return _thread_pools().limit(limits=1)


def _row_hashes(matrix: np.ndarray) -> np.ndarray:
    hashes = np.zeros(len(matrix), dtype=np.uint64)
    for start in range(0, len(matrix), 4096):  # in pieces that stay in the cache
        piece = hashes[start : start + 4096]
        for column in matrix[start : start + 4096].view(np.uint64).T:
            piece ^= column
            piece ^= piece >> np.uint64(32)
            piece *= np.uint64(0x9E3779B97F4A7C15)
            piece ^= piece >> np.uint64(29)
    return hashes


def sorted_rows(matrix: np.ndarray) -> np.ndarray:
    """Return the rows of a float matrix in an order that depends on their values alone."""
    return matrix.take(np.argsort(_row_hashes(matrix)), axis=0)


def distinct_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one position for each distinct row, in canonical order, and each row's place there."""
    hashes, bits = _row_hashes(matrix), matrix.view(np.uint64)
    order = np.argsort(hashes)
    is_new = np.append(True, np.diff(hashes[order]) != 0)
    repeats = np.flatnonzero(~is_new)
    is_new[repeats] = (bits[order[repeats]] != bits[order[repeats - 1]]).any(axis=1)
    place = np.empty(len(order), dtype=np.intp)
    place[order] = np.cumsum(is_new) - 1
    return order[is_new], place


def column_order(matrix: np.ndarray, given: list[int] | None = None) -> list[int]:
    """Order the columns by their values. Those that nothing tells apart keep the `given` order."""
    # A key starts with the least value, which mostly decides. A zero or NaN may have either sign.
    least = matrix.min(axis=0, keepdims=True)
    is_decided = len(set(least[np.abs(least) > 0].tolist())) == matrix.shape[1]
    columns = (least if is_decided else matrix).T
    keys = [np.sort(column).astype(">f8").tobytes() for column in columns]
    if len(set(keys)) < len(keys):
        # Columns that hold the same values can still differ in the rows that hold them.
        rows = _row_hashes(np.sort(matrix, axis=1))
        for position, column in enumerate(matrix.T):
            mixed = _row_hashes(np.column_stack([rows.view(np.float64), column]))
            keys[position] += int(mixed.sum()).to_bytes(8, "big")
    return sorted(given or range(len(keys)), key=keys.__getitem__)


def standardization(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation, which is 0 for a constant column."""
    size = np.abs(matrix).max(axis=0)
    # A power of two rescales without rounding, and keeps the squares of any floats in range.
    unit = np.ldexp(1.0, np.frexp(size)[1] - 1)
    scaled = matrix / unit
    varies = np.ptp(scaled, axis=0) > 8 * np.finfo(float).eps
    spread = scaled.std(axis=0, ddof=min(1, len(matrix) - 1))
    return scaled.mean(axis=0) * unit, spread * unit * varies


def principal_axes(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positive eigenvalues, largest first, and their eigenvectors as columns."""
    values, vectors = np.linalg.eigh(symmetric)
    kept = np.flatnonzero(values > RANK_TOLERANCE * values.max(initial=0))[::-1]
    values, vectors = values[kept], vectors[:, kept]
    if len(kept):
        vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(kept))])
    return values, vectors


def square_root(metric: np.ndarray) -> np.ndarray:
    """Return R with R R' = metric, in as few columns as its rank allows, but at least one."""
    values, vectors = principal_axes(metric)
    return vectors * np.sqrt(values) if len(values) else np.zeros((len(metric), 1))


def whitening(
    matrix: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the map under which Euclidean distance is Mahalanobis distance.

    Weights multiply the squared differences in the uncorrelated variables that lie closest to the
    standardised columns. A column of weight zero takes no part at all.
    """
    matrix = sorted_rows(matrix)
    centre, spread = standardization(matrix)
    used = spread > 0 if weights is None else (spread > 0) & (weights > 0)
    if not used.any():
        return centre, np.zeros((len(centre), 1))
    standard = (matrix[:, used] - centre[used]) / spread[used]
    with one_thread():
        variances, axes = principal_axes(standard.T @ standard / (len(matrix) - 1))
        root = axes / np.sqrt(variances)
        if weights is not None:
            root = root @ square_root((axes.T * weights[used]) @ axes)
    projection = np.zeros((len(centre), root.shape[1]))
    projection[used] = root / spread[used, None]
    return centre, projection


def project(matrix: np.ndarray, centre: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """Return ``(matrix - centre) @ projection``, with equal results for equal rows."""
    rows, place = distinct_rows(matrix)
    with one_thread():
        return ((matrix.take(rows, axis=0) - centre) @ projection).take(place, axis=0)


def means_by(codes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Average the rows that share a code, summing in the order given."""
    sizes = np.bincount(codes)
    # Measured from one of its own rows, a set of equal rows has exactly their value as its mean.
    origin = matrix[np.unique(codes, return_index=True)[1]]
    sums = [np.bincount(codes, column) for column in (matrix - origin[codes]).T]
    return origin + np.column_stack(sums) / sizes[:, None]
