"""The simulated population of the coverage study, and trials drawn from it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

N_COVARIATES = 3


@dataclass
class People:
    """Effects, response and take-up all vary with the covariates."""

    X: np.ndarray
    untreated: np.ndarray
    effect: np.ndarray
    responds: np.ndarray
    complies: np.ndarray
    always_takes: np.ndarray
    cluster: np.ndarray

    def outcome(self, dose, attrition):
        return np.where(
            self.responds | (not attrition), self.untreated + dose * self.effect, np.nan
        )

    def take_up(self, offered):
        return self.always_takes | (self.complies & offered)

    def mean_effect(self, attrition, compliers, equal_clusters):
        counted = (self.responds | (not attrition)) * 1.0
        if equal_clusters:
            counted /= np.maximum(np.bincount(self.cluster, counted), 1)[self.cluster]
        return np.average(self.effect, weights=counted * (self.complies | (not compliers)))


def draw_people(n_units, rng, size_spread=0.0):
    """Draw individuals or, given the spread of their log sizes, clusters of about 8 people."""
    X, noise = rng.normal(size=(n_units, N_COVARIATES)), rng.normal(size=(n_units, 2))
    cluster, size_effect = np.arange(n_units), 0.0
    if size_spread:
        log_size = rng.normal(size=n_units)
        cluster = np.repeat(cluster, np.ceil(7 * np.exp(size_spread * log_size)).astype(int))
        size_effect = 0.3 * log_size[cluster]
        X, noise = (0.8 * v[cluster] + 0.6 * rng.normal(size=v[cluster].shape) for v in (X, noise))
    first, second, third = X.T
    chance = rng.random((2, len(X)))
    always_takes = chance[1] < 0.1
    return People(
        X=X,
        untreated=first + 0.8 * second + 0.6 * np.abs(third) + noise[:, 0],
        effect=1 + 0.6 * first + 0.4 * second + 0.4 * noise[:, 1] + size_effect,
        responds=chance[0] < 1 / (1 + np.exp(-1.5 - 0.6 * second)),
        complies=~always_takes & (chance[1] < 0.1 + 0.9 / (1 + np.exp(-1.2 - 0.5 * first))),
        always_takes=always_takes,
        cluster=cluster,
    )


@cache
def population_effect(size_spread, *target):
    return draw_people(200_000, np.random.default_rng(0), size_spread).mean_effect(*target)


@dataclass
class Trial:
    """People and their assignment. `design` holds the arguments of `fit` that follow Y."""

    people: People
    arms: np.ndarray
    design: dict
    size_spread: float = 0.0


def sorted_blocks(counts, extra=0, size_spread=0.0, n_large=None):
    """Sort on the first covariate, and give each block these counts by arm, the control first.

    `extra` controls join the last block. `n_large` merges the blocks into that many strata.
    """

    def draw(n_strata, rng):
        n_units = n_strata * sum(counts) + extra
        people = draw_people(n_units, rng, size_spread)
        index = np.bincount(people.cluster, people.X[:, 0]) / np.bincount(people.cluster)
        blocks = np.minimum(np.arange(n_units) // sum(counts), n_strata - 1)
        strata = blocks * (n_large or n_strata) // n_strata
        seats = np.append(np.tile(np.repeat(range(len(counts)), counts), n_strata), [0] * extra)
        seats = seats[np.lexsort([rng.random(n_units), strata])].astype(int)
        place = np.argsort(np.argsort(index))[people.cluster]
        design = {"D": seats[place], "strata": None if n_large == 1 else strata[place]}
        design["clusters"] = people.cluster if size_spread else None
        return Trial(people, seats[place], design, size_spread)

    return draw


def designed(make_design, stratum_size, columns=1, make_groups=None):
    """Assign by one of the package's designs, on the first few covariates."""

    def draw(n_strata, rng):
        people = draw_people(round(n_strata * stratum_size), rng)
        groups = None
        if make_groups:
            groups = make_groups(len(people.X), rng)
            people.untreated += 2 * rng.normal(size=groups.max() + 1)[groups]
        X = people.X[:, :columns]
        assignment = make_design().fit_assign(X, groups=groups, random_state=rng)
        return Trial(people, assignment.treatment, {"D": assignment})

    return draw


def small_groups(n_units, rng):
    return np.repeat(np.arange(n_units), rng.integers(1, 13, n_units))[:n_units]


def three_groups(n_units, rng):
    return np.arange(n_units) % 3
