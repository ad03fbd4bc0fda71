"""How far blocks of three and of five are from the best, beside greedy blocks.

    python benchmarks/block_quality.py

A block's distance is the sum of the squared distances between its members, over its size less
one. Up to 15 units the optimum is enumerated; above that, only greedy blocks can be compared.
"""

from functools import cache
from itertools import combinations

import numpy as np
import shapes
from common import print_table
from scipy.spatial.distance import cdist

import mpdesign as mp

SHAPES = [shapes.normal, shapes.heavy_tails, shapes.skewed, shapes.ratings]


def block_distance(distances, block):
    return distances[np.ix_(block, block)].sum() / 2 / (len(block) - 1)


def enumerated(distances, size):
    one_block = cache(lambda block: block_distance(distances, block))

    @cache
    def best(units):
        blocks = ((units[0], *others) for others in combinations(units[1:], size - 1))
        return min(
            one_block(block) + (best(rest) if rest else 0)
            for block in blocks
            for rest in [tuple(unit for unit in units if unit not in block)]
        )

    return best(tuple(range(len(distances))))


def greedy(distances, size):
    """Start from the closest pair that is left, and add the units that cost least."""
    left, total = distances + np.diag(np.full(len(distances), np.inf)), 0.0
    for _ in range(len(distances) // size):
        block = list(np.unravel_index(left.argmin(), left.shape))
        while len(block) < size:
            block.append(left[block].sum(axis=0).argmin())
        total += block_distance(distances, block)
        left[block] = left[:, block] = np.inf
    return total


def compare(size, n, seed):
    rng = np.random.default_rng([size, n, seed])
    X = SHAPES[seed % len(SHAPES)](rng, n, rng.choice([2, 4, 6]))
    design = mp.MahalanobisDesign(block_size=size)
    strata = design.fit_assign(X, random_state=seed).strata
    distances = cdist(*[design.transform(X)] * 2, "sqeuclidean")
    own = sum(block_distance(distances, np.flatnonzero(strata == s)) for s in np.unique(strata))
    return own, greedy(distances, size), enumerated(distances, size) if n <= 15 else np.nan


def main():
    rows = []
    for size, n in [(3, 9), (3, 15), (3, 150), (3, 1500), (5, 10), (5, 15), (5, 150), (5, 1500)]:
        n_samples = 60 if n <= 150 else 12
        own, rival, best = np.transpose([compare(size, n, seed) for seed in range(n_samples)])
        rows.append(
            {
                "block size": size,
                "units": n,
                "total distance": f"{own.mean():.1f}",
                "greedy is worse by": f"{np.mean(rival / own) - 1:.0%}",
                "above the optimum, mean": f"{np.mean(own / best) - 1:.2%}" if n <= 15 else "",
                "worst": f"{np.max(own / best) - 1:.2%}" if n <= 15 else "",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
