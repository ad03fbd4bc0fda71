"""The units that a simulated study draws from, with both their potential outcomes."""

import copy
from collections.abc import Callable
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from .._utils._messages import count, first_few, gather_notices, give_notices, held_notices, notify
from .._validation._covariates import as_numbers
from .._validation._labels import unpack_treatment
from .._validation._parameters import Label, Labels, Table, check_number
from .._validation._tables import align_rows, as_frame, find_column, is_pandas
from ..assignment import Assignment
from ..designs._strata import Request, unit_groups
from ..inference.estimation._layout import Layout
from ._synthetic import Summary, impute, read_arms, share_or

# A column as the planning functions take it: by name, as values, or as a function of X.
Column = TypeAliasType("Column", Label | Labels | Callable[[pd.DataFrame], Labels])


class Population:
    """Units with covariates and both potential outcomes, from which studies are simulated.

    Give the potential outcomes if they are known, as in a theoretical study. With real data, use
    :meth:`from_trial` or :meth:`from_untreated`; with none, :meth:`from_summary`.

    Parameters
    ----------
    X : table of shape (n_rows, n_features)
        The covariates that would be known before the assignment.
    y0, y1 : array-like of shape (n_rows,)
        The outcome without and with treatment. pandas inputs are matched to X by index. A row that
        lacks both is assigned like any other and then lost, so that attrition is simulated.
    groups : column name or labels of shape (n_rows,), default=None
        Groups that every design matches within.
    clusters : column name or labels of shape (n_rows,), default=None
        Clusters, which are sampled and assigned whole. Sample sizes then count clusters.

    Attributes
    ----------
    X : DataFrame
        A copy of the covariates.
    y0, y1 : ndarray of shape (n_rows,)
        The potential outcomes.
    ate : float
        The average effect over the rows that have outcomes.
    n_units : int
        How many units there are to draw: rows, or clusters.

    Examples
    --------
    >>> import mpdesign as mp
    >>> mp.Population({"age": [21, 34, 47, 60]}, y0=[1, 2, 2, 4], y1=[2, 2, 4, 5])
    Population(4 units, 1 covariate, average effect 1)
    """

    _summary: Summary | None = None

    @gather_notices()
    def __init__(
        self,
        X: Table,
        y0: Labels,
        y1: Labels,
        *,
        groups: Label | Labels | None = None,
        clusters: Label | Labels | None = None,
    ) -> None:
        self.X = as_frame(X).copy()
        self._has_ids, self._has_twins = is_pandas(X), False
        self.y0 = _read_outcome(y0, self.X, "y0", self._has_ids)
        self.y1 = _read_outcome(y1, self.X, "y1", self._has_ids)
        request = Request.of(X, self.X, groups, clusters, None)
        unit_groups(request.sample)  # refuses clusters that span groups
        self._sample, self._label_columns = request.sample, request.label_columns
        self._check_outcomes()
        units = self._sample.unit_of_row
        self._sizes = np.bincount(units)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._rows = np.argsort(units, kind="stable")
        self.n_units = len(self._sizes)
        self.ate = float(np.nanmean(self.y1 - self.y0))
        give_notices()  # a command goes on to simulate, which takes long

    @classmethod
    @gather_notices()
    def from_trial(
        cls,
        X: Table,
        y: Labels,
        treatment: Labels | Assignment,
        model: Literal[1, 2, 3] = 1,
        baseline: Column | None = None,
        *,
        control: Label | None = None,
        groups: Label | Labels | None = None,
        clusters: Label | Labels | None = None,
    ) -> "Population":
        """Build a population from a past trial, imputing the outcome that each unit did not show.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The trial's baseline covariates.
        y : array-like of shape (n_rows,)
            Its outcome. Rows without one stay, as attrition.
        treatment : array-like of shape (n_rows,) or Assignment
            Each row's arm.
        model : {1, 2, 3}, default=1
            The model of Bai (2022, section 6). In Model 1 both potential outcomes are the one
            observed. In Model 2 the other comes from the nearest unit in the other arm by the
            Mahalanobis distance of X, and in Model 3 from the nearest by `baseline`.
        baseline : column name or array-like of shape (n_rows,), default=None
            The outcome's baseline value, which Model 3 needs.
        control : label, default=None
            The control arm. By default the arm labelled 0, False or "control".
        groups, clusters : column name or labels, default=None
            As in :class:`Population`.

        Returns
        -------
        Population

        Examples
        --------
        >>> import mpdesign as mp
        >>> X = {"pretest": [10, 11, 20, 22]}
        >>> population = mp.Population.from_trial(X, [3, 5, 6, 7], [0, 1, 0, 1], model=2)
        >>> population.y0, population.y1
        (array([3., 3., 6., 6.]), array([5., 5., 7., 7.]))
        """
        if isinstance(model, bool) or model not in (1, 2, 3):
            raise ValueError(f"model must be 1, 2 or 3; got {model!r}.")
        frame, by_id = as_frame(X), is_pandas(X)
        y = _read_outcome(y, frame, "y", by_id)
        treatment, control = unpack_treatment(treatment, control)
        arms, labels = read_arms(read_column(treatment, frame, "treatment", by_id))
        if isinstance(baseline, int | np.integer):
            baseline = frame[find_column(frame, baseline, "baseline")].to_numpy()
        if baseline is not None:
            baseline = pd.DataFrame({"baseline": read_numbers(baseline, frame, "baseline", by_id)})
        if model == 1:
            return cls(X, y, y, groups=groups, clusters=clusters)
        cluster_columns = list(Request.of(X, frame, None, clusters, None).label_columns)
        table = frame.drop(columns=cluster_columns) if model == 2 else baseline
        y0, y1 = impute(table, y, arms, labels, control)
        population = cls(X, y0, y1, groups=groups, clusters=clusters)
        # Neighbours in different clusters are not matched with each other.
        population._has_twins = clusters is None
        return population

    @classmethod
    @gather_notices()
    def from_untreated(
        cls,
        X: Table,
        y: Labels,
        effect: float | Column = 0.0,
        *,
        groups: Label | Labels | None = None,
        clusters: Label | Labels | None = None,
    ) -> "Population":
        """Build a population from untreated units, such as last year's, and an assumed effect.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            Covariates measured before y.
        y : array-like of shape (n_rows,)
            The outcome without treatment. Rows without one stay, as attrition.
        effect : float, array-like of shape (n_rows,) or callable, default=0.0
            What treatment adds to y: one number, one for each row, or a function of X.
        groups, clusters : column name or labels, default=None
            As in :class:`Population`.

        Returns
        -------
        Population

        Examples
        --------
        >>> import mpdesign as mp
        >>> X = {"girl": [0, 1, 0, 1]}
        >>> mp.Population.from_untreated(X, [3, 5, 6, 7], effect=lambda X: 2 * X["girl"]).ate
        1.0
        """
        frame, by_id = as_frame(X), is_pandas(X)
        y = _read_outcome(y, frame, "y", by_id)
        effect = read_numbers(effect, frame, "effect", by_id)
        return cls(X, y, y + effect, groups=groups, clusters=clusters)

    @classmethod
    def from_summary(
        cls,
        sd: float = 1.0,
        r_squared: float = 0.0,
        *,
        rate: float | None = None,
        icc: float | None = None,
        cluster_size: int | None = None,
        take_up: float = 1.0,
        attrition: float = 0.0,
    ) -> "Population":
        """Build a population from a few numbers, where there are no data.

        It has one covariate, ``baseline``, and is the same on every call.

        Parameters
        ----------
        sd : float, default=1.0
            The outcome's standard deviation. At 1, effects are in standard deviations.
        r_squared : float, default=0.0
            The share of its variance that the baseline explains: their squared correlation. With
            clusters, it explains that share both between and within them.
        rate : float, default=None
            For an outcome of 0 or 1, its rate without treatment, which takes the place of `sd`.
            An effect then changes the rate, and with it the variance.
        icc : float, default=None
            For a cluster trial, the intraclass correlation. Sample sizes then count clusters.
        cluster_size : int, default=None
            For a cluster trial, the number of people in each cluster.
        take_up : float, default=1.0
            The share of the treated arm who take the treatment, which no control does. Effects
            are then those on the people who take it, and the test compares the whole arms.
        attrition : float, default=0.0
            The share of people, in either arm and at random, whose outcome will be missing.

        Returns
        -------
        Population

        Examples
        --------
        >>> import mpdesign as mp
        >>> population = mp.Population.from_summary(sd=15, r_squared=0.5)
        >>> round(mp.limiting_variance(population))  # 4 times 15 squared
        900
        """
        summary = Summary(sd, r_squared, rate, icc, cluster_size)
        summary.take_up = share_or(1.0, take_up, "take_up")
        summary.attrition = share_or(0.0, attrition, "attrition")
        baseline, y, clusters = summary.generate()
        y[summary.chosen(summary.attrition, seed=1)] = np.nan
        with held_notices():  # the attrition was asked for
            population = cls({"baseline": baseline}, y, y, clusters=clusters)
        population._summary = summary
        return population

    def _with_effect(self, effect: float) -> "Population":
        """Return the population on which to simulate this effect: itself, if a shift will do."""
        summary = self._summary
        if summary is None or (summary.rate is None and summary.take_up == 1):
            return self
        taken = self.y0 + effect if summary.rate is None else summary.generate(effect)[1]
        takes = summary.chosen(summary.take_up, seed=2) & ~np.isnan(self.y0)
        treated = copy.copy(self)
        treated.y1 = np.where(takes, taken, self.y0)
        treated.ate = float(np.nanmean(treated.y1 - treated.y0))
        return treated

    def _check_outcomes(self) -> None:
        lost = np.isnan(self.y0)
        if (partial := lost != np.isnan(self.y1)).any():
            raise ValueError(
                f"Only one potential outcome is known for {count(int(partial.sum()), 'row')} "
                f"({first_few(self.X.index[partial])}). Give both outcomes, and the effect, for "
                "each row, or neither for a row that is lost."
            )
        if lost.all() or not (np.ptp(self.y0[~lost]) or np.ptp(self.y1[~lost])):
            raise ValueError(
                "The outcome is missing or the same for every row, so there is no noise for a "
                "design to reduce. Check that the right column was passed."
            )
        if lost.any():
            notify(
                f"The outcome is missing for {count(int(lost.sum()), 'row')} "
                f"({lost.mean():.1%}). They stay in the population: each simulated study assigns "
                "them and then loses them, as the real one would.",
                kind="population_attrition",
            )

    @property
    def _noun(self) -> str:
        return self._sample.noun

    def _covariates(self) -> list:
        return [name for name in self.X if name not in self._label_columns]

    def _working_outcomes(self, by_size: bool = True) -> np.ndarray:
        """Return Y(0) and Y(1) for each unit, such that plain means behave as the estimate does.

        A cluster counts by its respondents if `by_size`, and a unit with none counts for nothing.
        """
        units, observed = self._sample.unit_of_row, ~np.isnan(self.y0)
        sizes = np.bincount(units, observed)
        totals = np.array([np.bincount(units, np.nan_to_num(y)) for y in (self.y0, self.y1)])
        means, weights = totals / np.maximum(sizes, 1), sizes if by_size else np.sign(sizes)
        # Both potential outcomes of every unit are laid out as the two arms of one stratum.
        layout = Layout(np.full((2, 1), self.n_units), np.ones(1), np.zeros(1))
        relative = layout.relative_weights(np.tile(weights, 2))
        return layout.linearise(means.reshape(1, -1), relative).reshape(2, -1)

    def __repr__(self) -> str:
        size = count(len(self.X), "unit")
        if self._sample.clusters is not None:
            size += f" in {count(self.n_units, 'cluster')}"
        covariates = count(len(self._covariates()), "covariate")
        return f"Population({size}, {covariates}, average effect {self.ate:.4g})"


class Study:
    """The rows of the units drawn from a population. `units` numbers them in the order drawn."""

    def __init__(self, population: Population, drawn: np.ndarray, replace: bool) -> None:
        sizes, sample = population._sizes[drawn], population._sample
        self.units = units = np.repeat(np.arange(len(drawn)), sizes)
        offsets = population._starts[drawn] - (np.cumsum(sizes) - sizes)
        rows = population._rows[np.arange(len(units)) + offsets[units]]
        self.X = X = population.X.take(rows)
        self.y0, self.y1 = population.y0[rows], population.y1[rows]
        if replace:  # each copy needs an id of its own, and is a cluster of its own
            X.index = pd.RangeIndex(len(X))
        self.labels: dict[str, Any] = {}  # the groups and clusters to assign with, by row
        for role, labels in {"groups": sample.groups, "clusters": sample.clusters}.items():
            if labels is not None:
                is_renamed = replace and role == "clusters"
                self.labels[role] = units if is_renamed else labels.take(rows).set_axis(X.index)
        for name, role in population._label_columns.items():
            if replace and role == "clusters":
                X[name] = units
            self.labels[role] = X[name]

    def outcomes(self, arms: np.ndarray) -> np.ndarray:
        """Return what the study observes, given each row's arm."""
        return np.where(arms > 0, self.y1, self.y0)


def _read_outcome(values: Any, X: pd.DataFrame, name: str, by_id: bool) -> np.ndarray:
    if isinstance(values, str):
        raise TypeError(
            f"{name} must be the outcomes themselves, not a column's name ({values!r}): a design "
            f"would match on an outcome left in X. Pass data[{values!r}], and X without it."
        )
    numbers = read_numbers(values, X, name, by_id)
    label = getattr(values, "name", None)
    if isinstance(label, str) and label in X and (X[label] == numbers)[~np.isnan(numbers)].all():
        notify(
            f"The outcome {label!r} is also a column of X, so designs can match on it and will "
            "seem better than they are. Keep in X only what is known before the assignment.",
            kind="outcome_among_covariates",
        )
    return numbers


def check_population(population: Any) -> None:
    if not isinstance(population, Population):
        raise TypeError(
            f"population must be a Population; got {type(population).__name__}. Build one with "
            "Population.from_trial, Population.from_untreated or Population.from_summary."
        )


def read_column(values: Any, X: pd.DataFrame, name: str, by_id: bool) -> pd.Series:
    """Return one value for each row of X, given as values, a column's name or a function of X."""
    if isinstance(values, str):
        return X[find_column(X, values, name)]
    table = align_rows(values(X.copy()) if callable(values) else values, X.index, name, by_id=by_id)
    if table.shape[1] != 1:
        raise ValueError(
            f"{name} must be one value for each row, but has {table.shape[1]} columns. "
            "Plan for one at a time."
        )
    return table.iloc[:, 0]


def read_numbers(values: Any, X: pd.DataFrame, name: str, by_id: bool) -> np.ndarray:
    """Return one float for each row of X, with NaN for gaps. A single number serves every row."""
    if isinstance(values, Real):
        return np.full(len(X), check_number(values, name))
    numbers = as_numbers(read_column(values, X, name, by_id), name)
    if numbers is None:
        raise TypeError(f"{name} must hold numbers, but holds text. Code yes and no as 1 and 0.")
    return numbers
