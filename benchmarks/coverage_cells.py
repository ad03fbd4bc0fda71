"""The designs and analyses of the coverage search, and the cells that they make.

A design, an option or a measure joins the search by one entry in `DESIGNS` or `OPTIONS`. Only the
package's public names are used, so that the search runs on earlier releases too.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
from coverage_populations import has_effect, potential_outcomes, seeded, tables
from scipy import optimize, special
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.tree import DecisionTreeRegressor

import mpdesign as mp

SIZES = (20, 30, 50, 100)  # strata, or as many units as that many blocks would hold
MOST_UNITS, DRAWS_PER_SAMPLE = 500, 4


def always(cell):
    return True


@dataclass(frozen=True)
class Design:
    """`assign(sample, population, rng)` returns an Assignment, whose `redraw` gives the others."""

    assign: Callable
    block: int = 2
    n_arms: int = 2
    frequency: float = 1.0  # how often the search draws it
    has_strata: bool = True
    needs: Callable = always
    uses: str = "Assignment"  # a public name that earlier releases may lack


def by(name, *arguments, groups=None, n_columns=None, **parameters):
    """Assign by one of the package's designs. One that learns gets a pilot of 40."""

    def assign(sample, population, rng):
        design = getattr(mp, name)(*arguments, **parameters)
        labels = {"clusters": sample.clusters, "groups": groups(sample) if groups else None}
        if hasattr(design, "fit_assign"):
            return design.fit_assign(sample.X[:, :n_columns], **labels, random_state=rng)
        pilot = population.draw(40, rng)
        design.fit(population.X[pilot], population.y[pilot], np.arange(40) % 2)
        return design.assign(sample.X, **labels, random_state=rng)

    return assign


def balanced(name="MahalanobisDesign", **parameters):
    return by(name, draw="balanced", **parameters)


def sorted_blocks(**parameters):
    return by("BaselineDesign", 0, **parameters)


def two_waves(sample, population, rng):
    """Balance the first half to arrive, and give the second half blocks of three."""
    X, is_first = pd.DataFrame(sample.X), sample.unit < sample.n_units // 2
    designs = mp.MahalanobisDesign(draw="balanced"), mp.BaselineDesign(0, treated_fraction=1 / 3)
    waves = []
    for design, rows in zip(designs, (is_first, ~is_first), strict=True):
        clusters = None if sample.clusters is None else sample.clusters[rows]
        waves.append(design.fit_assign(X[rows], clusters=clusters, random_state=rng))
    return mp.join_waves(waves)


def three_regions(sample):
    return sample.site * 3 // 10


def has_pilot(cell):
    return cell.people.clusters is None and cell.people.n_units > 1000


DESIGNS = {
    "balanced": Design(balanced(), frequency=6),
    "balanced-third": Design(balanced(treated_fraction=1 / 3), 3, frequency=2),
    "balanced-tenth": Design(balanced(treated_fraction=0.1), 10, frequency=0.5),
    "balanced-3-arms": Design(balanced(arms=[0, 1, 2]), 3, n_arms=3, frequency=2),
    # This leaves covariates for the analysis to add.
    "balanced-on-3": Design(balanced(n_columns=3), frequency=2),
    "balanced-in-regions": Design(balanced(groups=three_regions)),
    "balanced-euclidean": Design(balanced("EuclideanDesign"), frequency=2),
    "balanced-unmatched": Design(balanced("StratifiedDesign"), has_strata=False),
    "balanced-pilot": Design(balanced("BayesianDesign"), needs=has_pilot),
    "pilot": Design(by("IndexDesign"), needs=has_pilot),
    "matched": Design(by("MahalanobisDesign")),
    "rerandomized": Design(by("MahalanobisDesign", rerandomize=0.05), frequency=0.5),
    "pairs": Design(sorted_blocks(), frequency=2),
    "pairs-in-sites": Design(sorted_blocks(groups=lambda sample: sample.site)),
    "fours": Design(sorted_blocks(block_size=4), 4),
    "quarter": Design(sorted_blocks(treated_fraction=0.25), 4),
    "share-0.33": Design(sorted_blocks(treated_fraction=0.33), 6, frequency=0.5),
    "tenth": Design(sorted_blocks(treated_fraction=0.1), 10, frequency=0.5),
    "3-arms": Design(sorted_blocks(arms=[0, 1, 2]), 3, n_arms=3),
    "shares-by-region": Design(
        sorted_blocks(groups=three_regions, treated_fraction={0: 1 / 2, 1: 1 / 4, 2: 2 / 3}), 3
    ),
    "waves": Design(two_waves, 3, uses="join_waves"),
    "sequential": Design(by("SequentialDesign"), has_strata=False, uses="SequentialDesign"),
    "large-strata": Design(by("StratifiedDesign", groups=three_regions)),
    "complete": Design(by("StratifiedDesign"), has_strata=False),
    "complete-quarter": Design(by("StratifiedDesign", treated_fraction=0.25), 4, has_strata=False),
}


def mean(y, weights, people):
    return weights @ y / weights.sum()


@dataclass(frozen=True)
class Estimand:
    """What a fit claims to estimate, worked out from the potential outcomes without the package."""

    value: Callable = mean  # an arm's value, or several: value(y, weights, people)
    compare: Callable | None = None  # for what is no contrast of values: (y0, y1, weights, people)
    scale: str = "difference"
    contrasts: tuple = ()  # weights on the arms; by default each against arm 0
    by: str | None = None  # these three name fields of People
    observed: str | None = None
    weights: str | None = None
    equal_clusters: bool = False
    of_sample: bool = False
    n_outcomes: int = 1

    def link(self, effect):
        """Put an effect on the scale on which it is a difference, and where no effect is 0."""
        return {"difference": np.asarray, "lift": np.log1p}.get(self.scale, np.log)(effect)

    def true_effects(self, people, outcomes, n_arms):
        """Return the effects in the order of `ate_`: by outcome, contrast, subgroup and value."""
        arms = np.eye(n_arms)
        contrasts = np.array(self.contrasts) if self.contrasts else arms[1:] - arms[0]
        labels = getattr(people, self.by) if self.by else np.zeros(len(people.y))
        subgroups = [self._weigh(people, labels == label) for label in np.unique(labels)]
        first = np.ravel(
            [[self._effect(c, outcomes, w, people) for w in subgroups] for c in contrasts]
        )
        first = np.append(first, np.zeros(len(first) * (self.n_outcomes - 1)))
        return {"difference": np.asarray, "lift": np.expm1}.get(self.scale, np.exp)(first)

    def _weigh(self, people, is_in):
        weights = 1.0 * (is_in & getattr(people, self.observed) if self.observed else is_in)
        if self.equal_clusters:
            weights /= np.maximum(np.bincount(people.unit, weights), 1)[people.unit]
        return weights * getattr(people, self.weights) if self.weights else weights

    def _effect(self, contrast, outcomes, weights, people):
        if self.compare:
            return self.compare(*outcomes[[contrast.argmin(), contrast.argmax()]], weights, people)
        link = {"difference": np.asarray, "odds_ratio": special.logit}.get(self.scale, np.log)
        values = link([self.value(y, weights, people) for y in outcomes[: len(contrast)]])
        return contrast @ (values - values[0])


@dataclass(frozen=True)
class Option:
    """One choice in an analysis. Two that set the same thing are never drawn together.

    `parameters` go to ATEEstimator and `arguments` to its `fit`. A function among them is called on
    the trial, which has `people`, `assignment`, `arms`, `outcomes` by arm, the observed `y`,
    `truth` and `rng`. `estimand` replaces fields of `Estimand`.
    """

    parameters: dict = field(default_factory=dict)
    arguments: dict = field(default_factory=dict)
    estimand: dict = field(default_factory=dict)
    needs: Callable = always
    excludes: str = ""  # parameters, arguments and fields of the estimand that it cannot go with
    deletes_lost: bool = False  # the rows of lost units are absent, and not NaN
    then: Callable | None = None  # then(fit, trial) returns the result to judge
    interval: str | None = None  # an interval of the summary to judge, in place of the usual one
    is_adjustment: bool = False  # the plain rival goes without it
    frequency: float = 1.0

    @property
    def sets(self):
        return {*self.parameters, *self.arguments, *self.estimand} - {"observed"}

    def suits(self, other):
        return not (
            self.sets & (other.sets | set(other.excludes.split()))
            or other.sets & set(self.excludes.split())
            or "observed" in self.estimand.keys() & other.estimand.keys()
        )

    @property
    def is_available(self):
        """Whether the installed release has this option."""
        parameters = inspect.signature(mp.ATEEstimator).parameters
        return set(self.arguments) <= set(
            inspect.signature(mp.ATEEstimator.fit).parameters
        ) and all(
            name in parameters
            and (not isinstance(value, str) or repr(value) in str(parameters[name].annotation))
            for name, value in self.parameters.items()
        )


class QuickRidge(RegressorMixin, BaseEstimator):
    """Ridge regression without scikit-learn's checks, which cost more than the whole analysis."""

    def fit(self, X, y, sample_weight=None):
        weights = np.ones(len(y)) if sample_weight is None else sample_weight / sample_weight.mean()
        self.centre_, self.level_ = (np.average(v, axis=0, weights=weights) for v in (X, y))
        X = X - self.centre_
        gram = X.T * weights @ X + 30 * np.eye(X.shape[1])
        self.coef_ = np.linalg.solve(gram, X.T * weights @ y)
        return self

    def predict(self, X):
        return self.level_ + (X - self.centre_) @ self.coef_


def adjusted(adjustment, n_columns=4, **more):
    covariates = {"covariates": lambda trial: trial.people.X[:, :n_columns]}
    return Option({"adjustment": adjustment}, covariates, is_adjustment=True, **more)


def scaled(scale, needs, **more):
    return Option({"scale": scale}, estimand={"scale": scale}, needs=needs, **more)


def subgroups(name, **more):
    labels = np.array([f"{name}_{k}" for k in range(10)])
    by = {"by": lambda trial: labels[getattr(trial.people, name)]}
    return Option(arguments=by, estimand={"by": name}, **more)


def deleted(choice, observed):
    return Option(
        {"incomplete_strata": choice},
        COLUMNS,
        {"observed": observed},
        needs=has_strata,
        # Which strata stay whole is known only after the draw, and so is their own effect.
        excludes="of_sample" if choice == "drop" else "",
        deletes_lost=True,
    )


def took(trial):
    return trial.people.always_takes | trial.people.complies & (trial.arms == 1)


def compliers(**more):
    return Option(
        arguments={
            "Y": lambda trial: np.where(took(trial), *trial.outcomes[1::-1]),
            "take_up": took,
        },
        estimand={"compare": lambda y0, y1, w, people: mean(y1 - y0, w * people.complies, people)},
        needs=has_two_arms,
        excludes="scale control denominator measure",
        **more,
    )


def quantile(level):
    def value(y, weights, people):
        order = np.argsort(y)
        return y[order][np.searchsorted(np.cumsum(weights[order]), level * weights.sum())]

    measure = {"measure": lambda trial: mp.measures.Quantile(level)}
    return Option(measure, {}, {"value": value}, is_continuous, excludes="of_sample")


def slope(y, weights, people):
    return np.polyfit(people.score, y, 1, w=np.sqrt(weights))[0]


def lifetime(y, people):
    """Turn an outcome into a time, whose median is 1 without treatment."""
    low, middle, high = np.percentile(people.y, [16, 50, 84])
    return np.exp(np.clip((y - middle) / (high - low), -5, 5))


def follow_up(trial):
    """Censor each time at random, between 0.5 and 3."""
    time, end = lifetime(trial.y, trial.cell.people), trial.rng.uniform(0.5, 3, len(trial.y))
    return pd.DataFrame({"time": np.minimum(time, end), "event": 1.0 * (time <= end)})


def log_hazard_ratio(y0, y1, weights, people):
    """Solve the mean of Cox's score equation, for equal arms and the censoring of `follow_up`."""
    times, which = np.unique(lifetime(np.r_[y0, y1], people), return_inverse=True)
    d0, d1 = (np.bincount(each, weights, len(times)) for each in np.split(which, 2))
    r0, r1 = (np.cumsum(d[::-1])[::-1] + 1e-12 for d in (d0, d1))
    followed = np.clip((3 - times) / 2.5, 0, 1)
    return optimize.brentq(
        lambda b: followed @ (d1 - (d0 + d1) * r1 / (r1 + r0 * np.exp(-b))), -20, 20, xtol=1e-14
    )


def restricted_mean(y, weights, people):
    return mean(np.minimum(lifetime(y, people), 1.2), weights, people)


def survival(measure, estimand, needs):
    return Option({"measure": measure}, {"Y": follow_up}, estimand, needs, excludes="of_sample")


def many_outcomes(trial):
    Y = np.column_stack([trial.y, trial.people.untreated[:, 1:]])
    return pd.DataFrame(Y, columns=[f"outcome_{letter}" for letter in "abcdefghijkl"])


def shuffled_strata(trial):
    return trial.rng.permutation(len(trial.y))[trial.assignment.strata]


def pool_with_pilot(fit, trial):
    n_units = 2 * max(len(trial.y) // 10, 5)
    rows, arms = trial.cell.people.draw(n_units, trial.rng), trial.rng.permutation(n_units) % 2
    return mp.pool([mp.ATEEstimator().fit(trial.cell.outcomes(0)[arms, rows], arms), fit])


def has_strata(cell):
    return DESIGNS[cell.design].has_strata


def has_two_arms(cell):
    return DESIGNS[cell.design].n_arms == 2


def has_three_arms(cell):
    return DESIGNS[cell.design].n_arms == 3


def has_clusters(cell):
    return cell.people.clusters is not None


def is_binary(cell):
    return cell.people.is_binary


def is_continuous(cell):
    return len(tables(cell.population)) == 1 and len(np.unique(cell.people.y)) > 200


def has_equal_arms(cell):
    return is_continuous(cell) and DESIGNS[cell.design].block == 2


def is_positive(cell):
    return cell.people.y.mean() > 0.15 * cell.people.y.std()


COLUMNS = {
    "D": lambda trial: trial.arms,
    "strata": lambda trial: trial.assignment.strata if has_strata(trial.cell) else None,
    "groups": lambda trial: trial.assignment.groups,
    "clusters": lambda trial: trial.people.clusters,
}
OPTIONS = {
    **{
        name: Option({"variance": name}, needs=has_strata, frequency=0.5)
        for name in ("adjusted", "difference", "paired", "two_sample")
    },
    "sample": Option({"estimand": "sample"}, estimand={"of_sample": True}),
    "alpha-10%": Option({"alpha": 0.1}, frequency=0.5),
    "margin": Option(
        {"null": lambda trial: trial.truth[0]}, needs=has_two_arms, excludes="by n_outcomes"
    ),
    "normal": Option({"use_t": False}, frequency=0.5),
    "greater": Option({"alternative": "greater"}, frequency=0.5),
    "less": Option({"alternative": "less"}, frequency=0.5),
    "control": Option({"control": 1}, {}, {"contrasts": ((1, -1),)}, has_two_arms, frequency=0.5),
    "all-contrasts": Option(
        {"contrasts": "all"},
        estimand={"contrasts": ((-1, 1, 0), (-1, 0, 1), (0, -1, 1))},
        needs=has_three_arms,
        frequency=3,
    ),
    "either-arm": Option(
        {"contrasts": {"either": {0: -1, 1: 0.5, 2: 0.5}}},
        estimand={"contrasts": ((-1, 0.5, 0.5),)},
        needs=has_three_arms,
        frequency=3,
    ),
    "linear": adjusted("linear", frequency=1.5),
    "linear-12": adjusted("linear", 12),
    "interacted": adjusted("interacted"),
    "logistic": adjusted("logistic", needs=is_binary, excludes="take_up denominator", frequency=3),
    "ridge": adjusted(QuickRidge(), 12, frequency=1.5),
    "learned": adjusted("learned", 12, frequency=0.1),  # each fit costs thirty others
    "baseline_outcomes": Option(
        arguments={"baseline_outcomes": lambda trial: trial.people.X[:, 0]},
        excludes="n_outcomes covariates",
        is_adjustment=True,
    ),
    "tree": adjusted(DecisionTreeRegressor(min_samples_leaf=5), frequency=0.3),
    "equal": Option(
        {"cluster_weights": "equal"},
        estimand={"equal_clusters": True},
        needs=has_clusters,
        frequency=3,
    ),
    "ratio": scaled("ratio", is_positive),
    "lift": scaled("lift", is_positive, frequency=2),
    "odds": scaled("odds_ratio", is_binary, excludes="denominator", frequency=3),
    "attrition": Option(estimand={"observed": "responds"}),
    "lost": deleted("lost", "responds"),
    "drop": deleted("drop", "responds_by_chance"),
    # The rows of respondents alone find their place in the Assignment by their cluster.
    "members": Option(
        arguments={"clusters": COLUMNS["clusters"]},
        estimand={"observed": "responds"},
        needs=has_clusters,
        excludes="Y",
        deletes_lost=True,
        frequency=2,
    ),
    "columns": Option(arguments=COLUMNS, frequency=0.5),
    "matched_on": Option(
        arguments=COLUMNS
        | {"strata": shuffled_strata, "matched_on": lambda trial: trial.people.X[:, 0]},
        needs=has_strata,
        frequency=0.5,
    ),
    "weights": Option(
        arguments={"sample_weight": lambda trial: trial.people.weight},
        estimand={"weights": "weight"},
        frequency=2,
    ),
    "denominator": Option(
        arguments={"denominator": lambda trial: trial.people.denominator},
        estimand={"value": lambda y, weights, people: weights @ y / (weights @ people.denominator)},
        excludes="measure",
        frequency=1.5,
    ),
    "halves": subgroups("half", frequency=1.5),
    "sites": subgroups("site", needs=lambda cell: cell.n_units >= 100, excludes="n_outcomes"),
    "take-up": compliers(),
    "take-up-ar": compliers(interval="ar", frequency=0.5),
    "median": quantile(0.5),
    "quantile-0.9": quantile(0.9),
    "slope": Option(
        {"measure": lambda trial: mp.measures.Slope("score")},
        {"Y": lambda trial: pd.DataFrame({"y": trial.y, "score": trial.people.score})},
        {"value": slope},
        excludes="scale",
        needs=is_continuous,
    ),
    "hazard-ratio": survival(
        lambda trial: mp.measures.HazardRatio("event"),
        {"compare": log_hazard_ratio, "scale": "ratio"},
        has_equal_arms,
    ),
    "restricted-mean": survival(
        lambda trial: mp.measures.RestrictedMean(1.2, "event"),
        {"value": restricted_mean},
        is_continuous,
    ),
    "12-outcomes": Option(
        arguments={"Y": many_outcomes},
        estimand={"n_outcomes": 12},
        needs=has_two_arms,
        frequency=0.5,
    ),
    # The index is in units of the sample's own spread, so only "no effect" is a fixed truth.
    "index": Option(
        arguments={"Y": lambda trial: mp.outcome_index(many_outcomes(trial), trial.assignment)},
        needs=lambda cell: cell.effect == "none",
        excludes="scale denominator adjustment measure",
        frequency=3,
    ),
    "pooled": Option(
        then=pool_with_pilot,
        needs=lambda cell: has_pilot(cell) and has_two_arms(cell) and len(cell.options) == 1,
    ),
}


@dataclass(frozen=True)
class Cell:
    """Named as in stores/30/balanced/lift-10%/lift+attrition. The name seeds every draw."""

    population: str
    size: int
    design: str
    effect: str = "none"
    options: tuple = ()

    @classmethod
    def named(cls, name):
        population, size, design, effect, analysis = name.split("/")
        options = () if analysis == "default" else tuple(sorted(analysis.split("+")))
        return cls(population, int(size), design, effect, options)

    @property
    def name(self):
        analysis = "+".join(self.options) or "default"
        return f"{self.population}/{self.size}/{self.design}/{self.effect}/{analysis}"

    @property
    def people(self):
        return tables(self.population)[0]

    @property
    def n_units(self):
        return self.size * DESIGNS[self.design].block

    @cached_property
    def entries(self):
        return [OPTIONS[name] for name in self.options]

    @cached_property
    def estimand(self):
        return Estimand(**{k: v for entry in self.entries for k, v in entry.estimand.items()})

    @property
    def is_possible(self):
        return (
            self.n_units <= min(self.people.n_units, MOST_UNITS)
            and has_effect(self.people, self.effect)
            and all(entry.needs(self) for entry in [DESIGNS[self.design], *self.entries])
            and all(one.suits(other) for one, other in combinations(self.entries, 2))
            and bool(np.isfinite(self.truth(0)).all())
        )

    @property
    def is_available(self):
        """Whether the installed release has every part."""
        return hasattr(mp, DESIGNS[self.design].uses) and all(e.is_available for e in self.entries)

    @lru_cache(100)  # noqa: B019
    def outcomes(self, table):
        return potential_outcomes(tables(self.population)[table], self.effect)

    @lru_cache(100)  # noqa: B019
    def truth(self, table):
        return self._true_effects(tables(self.population)[table], self.outcomes(table))

    def _true_effects(self, people, outcomes):
        with np.errstate(all="ignore"):
            return self.estimand.true_effects(people, outcomes, DESIGNS[self.design].n_arms)

    def trials(self, number):
        """Yield the trials on one sample, which differ only in the draw of treatment."""
        table, rows, people, assignments = draw_sample(
            replace(self, effect="none", options=()), number
        )
        outcomes = self.outcomes(table)[:, rows]
        of_sample = self.estimand.of_sample
        truth = self._true_effects(people, outcomes) if of_sample else self.truth(table)
        shared = {"cell": self, "people": people, "outcomes": outcomes, "truth": truth}
        shared["rng"] = seeded(self.name, number)
        for assignment in assignments:
            arms = np.asarray(assignment.treatment)
            y = outcomes[arms, np.arange(len(arms))]
            yield SimpleNamespace(assignment=assignment, arms=arms, y=y, **shared)

    def fit(self, trial, plain=False):
        """Analyse a trial or, as its plain rival, estimate the same from columns, unadjusted."""
        entries = [entry for entry in self.entries if not (plain and entry.is_adjustment)]
        parameters, arguments = {}, {"Y": trial.y, "D": trial.assignment}
        for entry in entries:
            parameters |= entry.parameters
            arguments |= entry.arguments
        if plain:
            parameters |= {"variance": "difference" if has_strata(self) else "auto"}
            arguments |= COLUMNS | {"matched_on": None}
        parameters, arguments = (
            {name: v(trial) if inspect.isfunction(v) else v for name, v in given.items()}
            for given in (parameters, arguments)
        )
        if self.estimand.observed:
            arguments = self._lose(arguments, getattr(trial.people, self.estimand.observed))
        fit = mp.ATEEstimator(**parameters).fit(**arguments)
        for entry in entries:
            fit = entry.then(fit, trial) if entry.then else fit
        return fit

    def _lose(self, arguments, observed):
        if any(entry.deletes_lost for entry in self.entries):
            return {
                name: v if v is None or isinstance(v, mp.Assignment) else v[observed]
                for name, v in arguments.items()
            }
        Y = arguments["Y"].copy()
        Y[~observed] = np.nan
        return arguments | {"Y": Y}


@lru_cache(1000)
def draw_sample(setting, number):
    """Sample, match and draw, once for all the cells that share a population, size and design."""
    rng, choices = seeded(setting.name, number), tables(setting.population)
    table = int(rng.integers(len(choices)))
    population = choices[table]
    # One sample in three has a unit left over, where the population has one to give.
    rows = population.draw(min(setting.n_units + (number % 3 == 2), population.n_units), rng)
    people = population.take(rows)
    first = DESIGNS[setting.design].assign(people, population, rng)
    return table, rows, people, [first, *(first.redraw(rng) for _ in range(DRAWS_PER_SAMPLE - 1))]
