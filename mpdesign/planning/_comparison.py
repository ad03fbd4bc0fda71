"""Comparing designs by simulation, in a table that can also speak in a researcher's words."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._tables._grid import Grid, Line
from .._tables._names import Names, Words
from .._tables._result_table import GridTable
from .._utils._messages import Example, count, first_few, gather_notices, notify
from .._validation._parameters import Label, Seed, check_count
from ..designs import Assignment, StratifiedDesign
from ..inference import ATEEstimator
from ._candidate import Candidate, Entry
from ._population import Population, Study, check_population
from ._simulation import Repeats, RunOptions, Simulation

_FIGURES = {
    "se_ratio": ("Standard error", "{:.3f} ± {:.3f}"),
    "mse_ratio": ("Squared error", "{:.2f} ± {:.2f}"),
    "size": ("False positives", "{:.1%} ± {:.1%}"),
    "units_saved": ("{Unit}s saved", "{:,.0f} ± {:,.0f}"),
}


class Comparison(GridTable):
    """A DataFrame of figures by design, whose names stay text in a page, CSV or LaTeX."""

    # The columns as they were made. pandas does not pass this on to the tables derived from this
    # one, whose numbers could mean anything, so those are shown as they are.
    _made_with: tuple | None = None

    def summary(self) -> "Comparison":
        """Return the main figures as text, each with its Monte Carlo error, under plain headings.

        Returns
        -------
        DataFrame
            One row for each design.
        """
        unit = self.attrs.get("unit", "unit").capitalize()
        cells = {
            heading.format(Unit=unit): list(map(form.format, self[name], self[f"{name}_error"]))
            for name, (heading, form) in _FIGURES.items()
        }
        if self["n_failed"].any():
            cells["Failed repeats"] = [f"{number:,}" for number in self["n_failed"]]
        return Comparison(cells, index=self.index)

    def caption(self) -> str:
        """Say what was simulated."""
        studies = count(self.attrs["n_repeats"], "simulated study", "simulated studies")
        title = f"{studies} of {count(self.attrs['n_units'], self.attrs['unit'])}"
        if self.attrs["pilot_size"]:
            title += f", with a pilot of {self.attrs['pilot_size']:,} where one is needed"
        return title

    def notes(self) -> list[str]:
        """Say how to read `summary`."""
        unit, shares = self.attrs["unit"], self.attrs["shares"]
        split = "" if shares == ["1/2", "1/2"] else f" in shares of {first_few(shares)}"
        levels = " or ".join(f"{100 * alpha:g}%" for alpha in self.attrs["alpha"])
        notes = [
            f"Errors are relative to complete randomization{split}: below 1 is better.",
            "Choose by the standard error: it sets the interval's width, and is measured best.",
            f"False positives: how often the test rejects the true effect; it aims at {levels}.",
            f"{unit.capitalize()}s saved: how many more complete randomization would need to be "
            "as precise.",
            "± is one Monte Carlo standard error, which more repeats reduce.",
        ]
        if self.attrs["replace"]:
            notes.append("Draws were with replacement, which overstates the gain from pairing.")
        elif self.attrs["n_units"] > 0.9 * self.attrs["population_size"]:
            notes.append(
                f"Each study takes nearly all of the {self.attrs['population_size']:,} {unit}s, so "
                "its strata hardly vary. The figures carry their luck, which ± does not show."
            )
        return notes

    def _is_whole(self) -> bool:
        needed = {"n_failed", *_FIGURES, *(f"{name}_error" for name in _FIGURES)}
        return bool(self.attrs) and needed <= set(self.columns)

    def _grid(self, labels: Words = None) -> Grid:
        cells, names = self.summary(), Names(labels=labels)
        lines = [Line(names(name), tuple(row)) for name, *row in cells.itertuples()]
        notes = [f"From {self.caption()}.", *self.notes()]
        return Grid([(heading,) for heading in cells], lines, notes, "Design")

    def _listing(self) -> Grid:
        """Lay the table out for a console or a notebook."""
        grid = self._grid()
        return Grid(grid.columns, grid.lines, self.notes(), grid.stub, self.caption(), "right")

    def _repr_html_(self) -> str | None:
        is_as_made = tuple(self.columns) == self._made_with
        return self._listing().as_html() if is_as_made else super()._repr_html_()


@gather_notices()
def compare_designs(
    designs: Mapping[Label, Entry],
    population: Population,
    n_units: int = 200,
    pilot_size: int = 40,
    n_repeats: int = 1000,
    replace: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    *,
    progress: bool | None = None,
) -> Comparison:
    """Compare designs with complete randomization, on studies drawn from a population.

    Each repeat draws one study, which every design assigns and every estimator analyses.

    Parameters
    ----------
    designs : mapping
        From a name to an :class:`Experiment`, a design, ``(design, estimator)`` or
        ``(design, estimator, covariates)``.
        A design may be a Pipeline or a search. One that needs a pilot is fitted to a new pilot in
        each repeat, unless it is in a ``FrozenEstimator``. The estimator is ``ATEEstimator()``
        by default. It adjusts for `covariates`: names of columns, or True for all of X, which is
        the default where it has an ``adjustment`` other than "linear".
    population : Population
        The units to draw from.
    n_units : int, default=200
        The size of a study, in clusters if the population has them.
    pilot_size : int, default=40
        The size of a pilot, which is split evenly between the arms at random.
    n_repeats : int, default=1000
        How many studies to simulate.
    replace : bool, default=False
        Whether to draw with replacement, as the paper does. Copies of a unit are then paired with
        each other, which overstates the gain from pairing.
    n_jobs : int, default=None
        The number of workers, as in joblib. It does not change the result.
    random_state : int, Generator or RandomState, default=None
        The seed. Where none is given, one is drawn and kept in the table's ``attrs``.
    progress : bool, default=None
        Whether to show a progress bar. By default, only in a terminal or a notebook.

    Returns
    -------
    DataFrame
        One row for each name. Each figure has its Monte Carlo standard error in a column that
        ends in ``_error``, and ``summary()`` gives the table in words.

        - ``se_ratio``: the mean standard error, over that of complete randomization.
        - ``mse_ratio``: the same for the mean squared error, which is far noisier.
        - ``size``: the share of tests that reject the population's true effect.
        - ``units_saved``: how many more units complete randomization needs for the same MSE.
        - ``mse``: the mean squared error itself.
        - ``n_failed``: repeats that raised an error, and are in none of the row's figures.

    See Also
    --------
    sample_size : How many units one design needs.

    Notes
    -----
    Complete randomization has the designs' shares of arms if they all agree, and otherwise
    treats one half. With several treated arms, all have the outcome Y(1) and the figures are
    for the first.

    Examples
    --------
    >>> import numpy as np
    >>> import mpdesign as mp
    >>> pretest, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> population = mp.Population.from_untreated({"pretest": pretest}, 2 * pretest + noise)
    >>> designs = {"none": mp.StratifiedDesign(), "pairs": mp.BaselineDesign()}
    >>> table = mp.compare_designs(designs, population, n_repeats=20, random_state=0)
    >>> table["se_ratio"].round(1).to_dict()
    {'none': 1.0, 'pairs': 0.5}
    """
    if not isinstance(designs, Mapping) or not designs:
        raise (ValueError if isinstance(designs, Mapping) else TypeError)(
            "designs must map one or more names to designs, as in "
            f"{{'pairs': MahalanobisDesign()}}; got {designs!r}."
        )
    check_population(population)
    candidates = [Candidate(repr(name), entry, population) for name, entry in designs.items()]
    reference = _CompleteRandomization(candidates, population)
    options = RunOptions(pilot_size, n_repeats, replace, n_jobs, random_state, progress)
    simulation = Simulation([*candidates, reference], population, options)
    draws = simulation.run(check_count(n_units, "n_units", simulation.fewest), simulation.n_repeats)
    for notice in draws.notices:
        notify(Example(notice), kind=notice.kind)
    rows = [_figures(draws, k, candidate) for k, candidate in enumerate(candidates)]
    table = Comparison(rows, index=pd.Index(list(designs), name="design", tupleize_cols=False))
    table._made_with = tuple(table.columns)
    table.attrs = {
        "n_units": draws.n_units,
        "unit": simulation.noun,
        "population_size": population.n_units,
        "pilot_size": simulation.pilot_size,
        "n_repeats": simulation.n_repeats,
        "replace": simulation.replace,
        "shares": [str(share) for share in reference.shares.values()],
        "alpha": sorted({candidate.alpha for candidate in candidates}),
        "seed": simulation.seed,
    }
    return table


class _CompleteRandomization(Candidate):
    """The one benchmark of all rows, which looks at no covariate and no group."""

    _drawn: Assignment | None = None

    def __init__(self, candidates: list[Candidate], population: Population) -> None:
        shares = {tuple(candidate.shares.values()) for candidate in candidates}
        arms = dict(enumerate(shares.pop() if len(shares) == 1 else (1, 1)))
        by_size = any(candidate.by_size for candidate in candidates)
        estimator = ATEEstimator(cluster_weights="size" if by_size else "equal")
        entry = StratifiedDesign(arms=arms), estimator
        super().__init__("complete randomization", entry, population)

    def _assign(self, study: Study, pilot: Study | None, seed: int) -> Assignment:
        if "clusters" in study.labels:
            ids = pd.DataFrame(index=study.X.index)
            return self.design.fit_assign(ids, clusters=study.labels["clusters"], random_state=seed)
        if self._drawn is None:  # all that differs between studies is the draw
            self._drawn = self.design.fit_assign(np.zeros((len(study.X), 1)), random_state=0)
        return self._drawn.redraw(seed)


def _figures(draws: Repeats, position: int, candidate: Candidate) -> dict[str, float]:
    errors, se, df = draws.errors[position], draws.se[position], draws.df[position]
    ran = ~np.isnan(errors)
    mse_ratio, mse_ratio_error = _ratio(errors**2, draws.errors[-1] ** 2)
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect design saves without limit
        saved = draws.n_units * np.array([1 / mse_ratio - 1, mse_ratio_error / mse_ratio**2])
    size = (candidate.rejects(errors, se, df) & ~draws.blank[position])[ran].mean()
    # A share's standard error is not zero merely because no test rejected.
    size_error = max(math.sqrt(size * (1 - size) / ran.sum()), 1 / (ran.sum() + 1))
    figures = {
        "mse_ratio": (mse_ratio, mse_ratio_error),
        "size": (size, size_error),
        "se_ratio": _ratio(se, draws.se[-1]),
        "units_saved": saved,
        "mse": _mean(errors[ran] ** 2),
    }
    row: dict[str, float] = {}
    for name, (value, error) in figures.items():
        row |= {name: value, f"{name}_error": error}
    return row | {"n_failed": int((~ran).sum())}


def _mean(values: np.ndarray) -> tuple[float, float]:
    """Return a mean and its standard error."""
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return values.mean(), error


def _ratio(values: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """Return a ratio of means over shared draws, and its standard error by the delta method."""
    both = ~np.isnan(values + reference)
    values, reference = values[both], reference[both]
    if not reference.any():
        return np.float64("nan"), math.nan
    ratio = values.mean() / reference.mean()
    return ratio, _mean(values - ratio * reference)[1] / reference.mean()
