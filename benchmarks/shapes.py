"""Clouds of points that are hard for a pairing solver, each made as shape(rng, n, p)."""


def normal(rng, n, p):
    return rng.normal(size=(n, p))


def heavy_tails(rng, n, p):
    return rng.standard_t(2, size=(n, p))


def skewed(rng, n, p):
    return rng.lognormal(size=(n, p))


def binary(rng, n, p):
    return (rng.random((n, p)) < rng.uniform(0.1, 0.5, p)).astype(float)


def ratings(rng, n, p):
    return rng.integers(1, 6, (n, p)).astype(float)


def copies(rng, n, p):
    return rng.normal(size=(n // 20 + 2, p))[rng.integers(n // 20 + 2, size=n)]


def many_clumps(rng, n, p):
    return rng.normal(size=(30, p))[rng.integers(30, size=n)] * 100 + normal(rng, n, p)


def few_clumps(rng, n, p):
    return rng.normal(size=(4, p))[rng.integers(4, size=n)] * 1e4 + normal(rng, n, p)


def outliers(rng, n, p):
    points = normal(rng, n, p)
    points[:7] *= 10.0 ** rng.integers(2, 8, (min(n, 7), 1))
    return points


def nearly_a_line(rng, n, p):
    return normal(rng, n, 1) * rng.normal(size=p) + 1e-3 * normal(rng, n, p)


SHAPES = [
    normal,
    heavy_tails,
    skewed,
    binary,
    ratings,
    copies,
    many_clumps,
    few_clumps,
    outliers,
    nearly_a_line,
]
