"""Simulating a study many times: each repeat alike wherever it runs, and their notices gathered."""

import os
import threading
import warnings
from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .._utils._algebra import one_thread
from .._utils._messages import (
    Example,
    Message,
    Option,
    count,
    first_few,
    gather_notices,
    give_notices,
    held_notices,
    merge_notices,
    notify,
    refusal,
)
from .._utils._progress import progress_bar
from .._utils._streams import resolve_seed
from .._validation._parameters import check_count, check_n_jobs
from .._validation._types import Seed
from ..assignment import Assignment
from ._candidate import Candidate, Reading
from ._earlier_fit import check_earlier_fit
from ._imputation import TWINS_NOTICE
from ._population import Population
from ._sampling import Study, draw_units

# A candidate that fails in this many repeats from the start is taken to be impossible.
_PATIENCE = 20
# A notice that rests on the outcomes is bound to come by chance in some share of the repeats.
_BY_CHANCE = ("unequal_attrition", "disordered_strata", "rare_outcome", "small_sample")
_FALSE_ALARMS = 0.05
# The share of a population above which imputed twins flatter matching by over 5% or so.
_TWINS_MEET_ABOVE = 0.15
# A repeat sets state that is global, so the threads of one process, such as Dask's, take turns.
_TURN = threading.RLock()


class ImpossibleStudyError(ValueError):
    """A candidate could not be run at all."""


@dataclass(frozen=True, eq=False)
class Repeats:
    """The results of a simulation. Arrays have shape (n_candidates, n_repeats), NaN if failed.

    A repeat is `blank` if its standard error is zero by chance, as when it saw no event.
    """

    n_units: int
    errors: np.ndarray
    se: np.ndarray
    df: np.ndarray
    blank: np.ndarray
    notices: list[Message]


@gather_notices()
def give_once(notices: Iterable[Message]) -> None:
    """Give the first notice of each kind: those of other sizes and designs say the same."""
    for notice in notices:
        notify(Example(notice), kind=notice.kind)


class RunOptions(NamedTuple):
    """The arguments that every simulating function takes, as the user gave them."""

    pilot_size: int
    n_repeats: int
    replace: bool
    n_jobs: int | None
    random_state: Seed
    progress: bool | None


class Repeat(NamedTuple):
    """What one repeat found.

    Attributes
    ----------
    values : ndarray of shape (n_candidates, n_fields)
        Each candidate's `Reading`; NaN where it failed.
    failures : dict
        Why, by the candidate's position.
    notices : list of (position, message)
    """

    values: np.ndarray
    failures: dict[int, Message]
    notices: list[tuple[int, Message]]


class Simulation:
    """The checked settings of a simulation, which can be run at any sample size."""

    def __init__(
        self, candidates: list[Candidate], population: Population, settings: RunOptions
    ) -> None:
        pilot_size, n_repeats, replace, n_jobs, random_state, progress = settings
        if not isinstance(replace, bool | np.bool_):
            raise TypeError(f"replace must be True or False; got {replace!r}.")
        check_n_jobs(n_jobs)
        self.candidates, self.population, self.replace = candidates, population, bool(replace)
        self.n_repeats = check_count(n_repeats, "n_repeats", 2)
        self.n_jobs, self.progress, self.seed = n_jobs, progress, resolve_seed(random_state)
        self.config, self.pilot_size = get_config(), 0
        for candidate in (each for each in candidates if each.needs_pilot):
            self.pilot_size = check_count(pilot_size, "pilot_size", 2 * len(candidate.shares))
        for candidate in candidates:
            check_earlier_fit(candidate.design, candidate.label, population, self.pilot_size)
        give_notices()  # before the wait
        # Two units in every arm are the fewest that give a standard error.
        self.fewest = 2 * max(candidate.fewest for candidate in candidates)
        self.n_distinct = population.n_units - self.pilot_size

    def describe_supply(self) -> str:
        """Say how many distinct units a study can have."""
        supply = f"the population has {count(self.population.n_units, self.population._noun)}"
        return supply + (f" and the pilot takes {self.pilot_size:,}" if self.pilot_size else "")

    def run(self, n_units: int, n_repeats: int | None = None) -> Repeats:
        """Simulate studies of `n_units`."""
        if not self.replace and n_units > self.n_distinct:
            raise refusal(
                f"The study needs {n_units:,} distinct {self.population._noun}s, but "
                f"{self.describe_supply()}. Lower ",
                Option("n_units", bare=True),
                Message(" or ", Option("pilot_size", bare=True)) if self.pilot_size else "",
                ", or use more data. ",
                Option("replace", True),
                " draws copies, as the paper does, but copies "
                "are paired with each other, which overstates the gain from pairing.",
            )
        n_repeats = n_repeats or self.n_repeats
        title = f"Simulating {count(n_units, self.population._noun)}"
        results = []
        # Closing the generator stops the workers, wherever an interrupt lands.
        with (
            progress_bar(title, n_repeats, self.progress, unit=" repeats") as bar,
            closing(self._results(n_units, n_repeats)) as stream,
        ):
            for result in stream:
                results.append(result)
                bar.update()
        errors, se, df, is_exact, varies = np.array([result.values for result in results]).T
        # Only a design that removes all of a varying outcome's noise, in every repeat, is exact.
        is_perfect = ((is_exact != 0) & (varies != 0)).all(axis=1, keepdims=True)
        notices = [*self._failures(results), *self._notices(results)]
        if self._meets_twins(n_units):
            notices.append(TWINS_NOTICE)
        return Repeats(n_units, errors, se, df, (is_exact == 1) & ~is_perfect, notices)

    def _repeat(self, n_units: int, repeat: int) -> Repeat:
        """Run one repeat, whose result depends on the seed and its own number alone."""
        rng = np.random.default_rng([self.seed, repeat])
        (seed, global_seed), shock = rng.integers(2**32, size=2).tolist(), rng.standard_normal()
        drawn = draw_units(self.population.n_units, n_units, self.pilot_size, self.replace, rng)
        study = Study.of(self.population, drawn[0], self.replace)
        pilot = Study.of(self.population, drawn[1], self.replace) if self.pilot_size else None
        result = Repeat(np.full((len(self.candidates), len(Reading._fields)), np.nan), {}, [])
        assignments: dict[int, Assignment] = {}  # one design may be analysed in several ways
        with _isolated(self.config) as caught, held_notices() as held:
            for position, candidate in enumerate(self.candidates):
                try:
                    if (key := id(candidate.design)) not in assignments:
                        _seed_unseeded(global_seed)
                        assignments[key] = candidate.assign(study, pilot, seed)
                    _seed_unseeded(global_seed)
                    result.values[position] = candidate.analyse(study, assignments[key])
                except Exception as error:  # whatever went wrong is counted and reported
                    # Compiled code turns an interrupt into the cause of a SystemError.
                    if isinstance(error.__cause__, KeyboardInterrupt):
                        raise error.__cause__ from None
                    result.failures[position] = Message(
                        f"{type(error).__name__}: ", Message.of(error)
                    )
                notices = merge_notices([*held, *map(_as_notice, caught)])
                result.notices.extend((position, notice) for notice in notices)
                held.clear()
                caught.clear()
        if not self.replace:
            # Drawing n distinct units of N removes n/N of the variance of their mean effect. The
            # real study's units come from a wider population, so that variance is put back.
            result.values[:, 0] += [shock * candidate.drift for candidate in self.candidates]
        return result

    def _meets_twins(self, n_units: int) -> bool:
        """Tell whether units will often be matched with the neighbour whose outcome they took."""
        is_dense = n_units > _TWINS_MEET_ABOVE * self.population.n_units
        matches = any(candidate.matches for candidate in self.candidates)
        return self.population._has_twins and is_dense and matches

    def _results(self, n_units: int, n_repeats: int) -> Generator[Repeat, None, None]:
        """Run repeats here until each candidate has worked once, and only then start workers."""
        first = self._repeat(n_units, 0)
        yield first
        done, unproven = 1, set(first.failures)
        while unproven and done < min(_PATIENCE, n_repeats):
            result = self._repeat(n_units, done)
            yield result
            done, unproven = done + 1, unproven & set(result.failures)
        if unproven:
            raise ImpossibleStudyError(
                Message(
                    f"Nothing could be simulated for {self.candidates[min(unproven)].label} with "
                    f"{count(n_units, self.population._noun)}: each of the first {done} "
                    "repeats failed. ",
                    first.failures[min(unproven)],
                )
            )
        tasks = (delayed(self._repeat)(n_units, repeat) for repeat in range(done, n_repeats))
        # A backend that cannot hand over results as they come cannot show progress or be stopped.
        backend = None if get_active_backend()[0].supports_return_generator else "loky"
        yield from Parallel(self.n_jobs, backend, return_as="generator")(tasks)

    def _failures(self, results: list[Repeat]) -> Iterator[Message]:
        parts: list[str] = []
        for position, candidate in enumerate(self.candidates):
            if reasons := [
                each.failures[position] for each in results if position in each.failures
            ]:
                parts += [
                    " ",
                    f"{len(reasons):,} of {len(results):,} repeats failed for {candidate.label}, "
                    "so its figures may mislead. The first failure was ",
                    reasons[0],
                ]
        if parts:
            yield Message(*parts[1:], kind="failed_repeats")

    def _notices(self, results: list[Repeat]) -> Iterator[Message]:
        by_kind = defaultdict(list)
        for repeat, result in enumerate(results):
            for position, notice in result.notices:
                by_kind[notice.kind].append((repeat, self.candidates[position].label, notice))
        for kind, found in by_kind.items():
            repeats, labels, notices = zip(*found, strict=True)
            is_rare = max(Counter(labels).values()) <= 1 + _FALSE_ALARMS * len(results)
            if not (is_rare and kind in _BY_CHANCE):
                yield Message(
                    f"{len(set(repeats)):,} of {len(results):,} repeats gave a notice like this "
                    f"one, for {first_few(dict.fromkeys(labels))}: ",
                    notices[0],
                    kind=kind,
                )


def _as_notice(warning: warnings.WarningMessage) -> Message:
    # Another library's warning is told from the rest by the line that gave it.
    kind = f"{warning.filename}:{warning.lineno}"
    return Message(Example(f"{warning.category.__name__}: {warning.message}"), kind=kind)


@contextmanager
def _isolated(config: dict[str, Any]) -> Iterator[list[warnings.WarningMessage]]:
    """Run on one core under the caller's scikit-learn settings, and collect the warnings."""
    with (
        _TURN,
        _restored_globals(),
        one_thread(),
        parallel_config(backend="sequential", prefer=None),
        config_context(**config),
        warnings.catch_warnings(record=True) as caught,
    ):
        os.environ["OMP_NUM_THREADS"] = "1"  # the solver's own threads
        warnings.simplefilter("ignore")
        for category in (UserWarning, RuntimeWarning, FutureWarning):
            warnings.simplefilter("always", category)
        yield caught


def _seed_unseeded(seed: int) -> None:
    """Seed the generator that every estimator and splitter with ``random_state=None`` uses."""
    np.random.seed(seed)  # noqa: NPY002


@contextmanager
def _restored_globals() -> Iterator[None]:
    state, threads = np.random.get_state(), os.environ.get("OMP_NUM_THREADS")  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
        os.environ.pop("OMP_NUM_THREADS", None)
        if threads is not None:
            os.environ["OMP_NUM_THREADS"] = threads
