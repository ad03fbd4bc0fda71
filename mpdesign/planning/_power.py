"""Power, the minimum detectable effect and the sample size, by simulating the real test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from sklearn.base import BaseEstimator
from typing_extensions import TypeAliasType

from .._utils._docstrings import fill_docstring
from .._utils._messages import Option, gather_notices, refusal
from .._validation._parameters import check_number
from .._validation._types import Label, Seed
from ._candidate import Entry
from ._planner import Planner
from ._population import Population
from ._simulation import RunOptions, give_once

Covariates = TypeAliasType("Covariates", bool | Label | Sequence[Label] | None)
# On a rate, or where some refuse, an effect and its variance depend on each other. Both settle.
_ROUNDS = 3


_SHARED = {
    "design": """design : design, Experiment, Pipeline, search or FrozenEstimator
    As in :func:`compare_designs`.
population : Population
    The units to draw from. Its effects keep their spread, and are shifted to the average asked.""",
    "settings": """estimator : ATEEstimator, default=None
    The analysis that will be run, whose `alpha`, `null` and `alternative` set the test.
covariates : column names or True, default=None
    What the estimator adjusts for; True is all of X.
pilot_size, replace, n_jobs, random_state, progress
    As in :func:`compare_designs`. A study that needs more distinct units than the population
    has is extrapolated from the limiting variance, with a notice.
n_repeats : int, default=2000
    How many studies to simulate. A power p has a Monte Carlo standard error of
    sqrt(p (1 - p) / n_repeats): by default, 0.009 at 0.8. A repeat that fails, or sees no event,
    detects nothing.""",
    "example": """>>> import numpy as np
>>> import mpdesign as mp
>>> pretest, noise = np.random.default_rng(0).normal(size=(2, 1000))
>>> population = mp.Population.from_untreated({"pretest": pretest}, 2 * pretest + noise)
>>> quickly = {"n_repeats": 50, "random_state": 0}""",
}


@fill_docstring(**_SHARED)
@gather_notices()
def power(
    design: Entry,
    population: Population,
    n_units: int | Sequence[int],
    effect: float | Sequence[float],
    *,
    estimator: BaseEstimator | None = None,
    covariates: Covariates = None,
    pilot_size: int = 40,
    n_repeats: int = 2000,
    replace: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> float | pd.Series | pd.DataFrame:
    """Return the chance that a study detects an effect.

    Parameters
    ----------
    {design}
    n_units : int or sequence of int
        The size of the study, in clusters if the population has them.
    effect : float or sequence of float
        The average effect, in the outcome's units. Several cost no more than one, except with
        the `rate` or `take_up` of :meth:`Population.from_summary`.
    {settings}

    Returns
    -------
    float, Series or DataFrame
        For several effects or several sizes, a Series indexed by them. For both, a DataFrame with
        a row for each size and a column for each effect. :func:`plot_power` draws any of these.

    Examples
    --------
    {example}
    >>> curve = mp.power(mp.BaselineDesign(), population, 200, [0.2, 0.6], **quickly)
    >>> (curve > 0.8).to_dict()
    {0.2: False, 0.6: True}
    """
    sizes, effects = _as_list(n_units, "n_units"), _as_list(effect, "effect")
    effects = [check_number(each, "effect") for each in effects]
    settings = RunOptions(pilot_size, n_repeats, replace, n_jobs, random_state, progress)
    planner = Planner(design, population, estimator, covariates, settings)
    sizes = [planner.check_size(size) for size in sizes]
    planners = [planner.for_effect(each) for each in effects]
    table = pd.DataFrame(
        [[each.curve(n)(e, n) for each, e in zip(planners, effects, strict=True)] for n in sizes],
        index=pd.Index(sizes, name="n_units"),
        columns=pd.Index(effects, name="effect"),
    )
    give_once(
        notice
        for size in sorted(sizes)
        for each, e in zip(planners, effects, strict=True)
        for notice in each.notices(each.curve(size), size, e)
    )
    table.attrs = {"n_units": n_units, "effect": effect, "unit": planner.noun}
    table.attrs |= {
        "n_repeats": n_repeats,
        "seed": planner.simulation.seed,
        **planner.candidate.test._asdict(),
    }
    rows, columns = (slice(None) if is_list_like(each) else 0 for each in (n_units, effect))
    found = table.iloc[rows, columns]
    if isinstance(found, pd.Series):
        found.name, found.attrs = "power", table.attrs
    return found if np.ndim(found) else float(found)


def _as_list(values: Any, name: str) -> list[Any]:
    listed = list(values) if is_list_like(values) else [values]
    if not listed:
        raise ValueError(f"{name} is empty. Give one or several.")
    return listed


@fill_docstring(**_SHARED)
@gather_notices()
def minimum_detectable_effect(
    design: Entry,
    population: Population,
    n_units: int,
    power: float = 0.8,
    *,
    estimator: BaseEstimator | None = None,
    covariates: Covariates = None,
    pilot_size: int = 40,
    n_repeats: int = 2000,
    replace: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> float:
    """Return the smallest average effect that a study detects with this power.

    It lies above the null, unless the estimator's `alternative` is "less".

    Parameters
    ----------
    {design}
    n_units : int
        The size of the study, in clusters if the population has them.
    power : float, default=0.8
        The chance of detection.
    {settings}

    Returns
    -------
    float
        The effect, in the outcome's units.

    Examples
    --------
    {example}
    >>> round(mp.minimum_detectable_effect(mp.BaselineDesign(), population, 200, **quickly), 1)
    0.4
    """
    settings = RunOptions(pilot_size, n_repeats, replace, n_jobs, random_state, progress)
    planner = Planner(design, population, estimator, covariates, settings)
    power = planner.check_power(power)
    n_units = planner.check_size(n_units)
    effect = planner.first_effect(n_units)
    for _ in range(_ROUNDS):
        planner = planner.for_effect(effect)
        curve = planner.curve(n_units)
        effect = planner.detectable_effect(curve, n_units, power)
    give_once(planner.notices(curve, n_units, effect))
    return effect


@fill_docstring(**_SHARED)
@gather_notices()
def sample_size(
    design: Entry,
    population: Population,
    effect: float,
    power: float = 0.8,
    *,
    estimator: BaseEstimator | None = None,
    covariates: Covariates = None,
    pilot_size: int = 40,
    n_repeats: int = 2000,
    replace: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> int:
    """Return the fewest units with which a study detects an effect with this power.

    Parameters
    ----------
    {design}
    effect : float
        The average effect, in the outcome's units.
    power : float, default=0.8
        The chance of detection.
    {settings}

    Returns
    -------
    int
        Units in all arms together, or clusters if the population has them, in whole blocks. It
        includes those who will be lost, but not the pilot.

    Examples
    --------
    {example}
    >>> round(mp.sample_size(mp.BaselineDesign(), population, effect=0.4, **quickly), -2)
    200
    """
    settings = RunOptions(pilot_size, n_repeats, replace, n_jobs, random_state, progress)
    planner = Planner(design, population, estimator, covariates, settings)
    effect, test = check_number(effect, "effect"), planner.candidate.test
    if np.sign(effect - test.null) not in test.sides:
        fault = "is the null, which no sample can tell from itself"
        if effect != test.null:
            fault = f"is not {test.alternative} than the null, so this test never finds it"
        raise refusal(
            Option("effect", effect), f" {fault}. Give the smallest effect that would matter."
        )
    planner = planner.for_effect(effect)
    n_units, curve = planner.sample_size(effect, planner.check_power(power))
    give_once(planner.notices(curve, n_units, effect))
    return n_units
