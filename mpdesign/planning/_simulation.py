"""Simulating a study many times: each repeat alike wherever it runs, and their notices gathered."""

import os
import threading
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .._utils._algebra import one_thread
from .._utils._messages import Message, Option, count, first_few, give_notices, refusal
from .._utils._progress import progress_bar
from .._utils._streams import resolve_seed
from .._validation._parameters import Seed, check_count, check_n_jobs
from ..assignment import Assignment
from ._candidate import PILOT_SIZE, Candidate, Reading
from ._population import Population, Study
from ._synthetic import TWINS_NOTICE

# A candidate that fails in this many repeats from the start is taken to be impossible.
_PATIENCE = 20
# A notice that rests on the outcomes is bound to come by chance in some share of the repeats.
_BY_CHANCE = ("unequal_attrition", "disordered_strata", "rare_outcome", "small_sample")
_FALSE_ALARMS = 0.05
# Above this share of a population, units are often matched with the neighbour whose outcome they
# took, which flatters matching by over 5% or so.
_TWINS_MEET_ABOVE = 0.15
# A repeat sets state that is global, so the threads of one process, such as Dask's, take turns.
_TURN = threading.RLock()


class ImpossibleStudyError(ValueError):
    """A candidate could not be run at all."""


class Repeats(NamedTuple):
    """The results of a simulation. Arrays have shape (n_candidates, n_repeats), NaN if failed."""

    n_units: int
    errors: np.ndarray
    se: np.ndarray
    df: np.ndarray
    blank: np.ndarray  # the standard error is zero by chance, as where no event was seen
    notices: list[Message]
    is_limit: bool = False  # they stand for a study that is too large to simulate


class RunOptions(NamedTuple):
    """The arguments that every simulating function takes, as the user gave them."""

    pilot_size: int
    n_repeats: int
    replace: bool
    n_jobs: int | None
    random_state: Seed
    progress: bool | None


class Simulation:
    """The checked settings of a simulation, which can be run at any sample size."""

    def __init__(
        self, candidates: list[Candidate], population: Population, options: RunOptions
    ) -> None:
        pilot_size, n_repeats, replace, n_jobs, random_state, progress = options
        if not isinstance(replace, bool | np.bool_):
            raise TypeError(f"replace must be True or False; got {replace!r}.")
        check_n_jobs(n_jobs)
        self.candidates, self.population, self.replace = candidates, population, bool(replace)
        self.n_repeats = check_count(n_repeats, "n_repeats", 2)
        self.n_jobs, self.progress, self.seed = n_jobs, progress, resolve_seed(random_state)
        self.config, self.pilot_size, self.noun = get_config(), 0, population._noun
        for candidate in (each for each in candidates if each.needs_pilot):
            self.pilot_size = check_count(pilot_size, "pilot_size", 2 * len(candidate.shares))
        for candidate in candidates:
            candidate.check_earlier_fit(population, self.pilot_size)
        give_notices()  # before the wait
        # Two units in every arm are the fewest that give a standard error.
        self.fewest = 2 * max(candidate.fewest for candidate in candidates)
        # How many distinct units a study can have, and that in words.
        self.n_distinct = population.n_units - self.pilot_size
        self.supply = f"the population has {count(population.n_units, self.noun)}"
        if self.pilot_size:
            self.supply += f" and the pilot takes {self.pilot_size:,}"

    def run(self, n_units: int, n_repeats: int) -> Repeats:
        if not self.replace and n_units > self.n_distinct:
            raise refusal(
                f"The study needs {n_units:,} distinct {self.noun}s, but {self.supply}. Lower ",
                Option("n_units", bare=True),
                Message(" or ", PILOT_SIZE) if self.pilot_size else "",
                ", or use more data. ",
                Option("replace", True),
                " draws copies, as the paper does, but copies are paired with each other, which "
                "overstates the gain from pairing.",
            )
        title, repeats = f"Simulating {count(n_units, self.noun)}", []
        bar = progress_bar(title, n_repeats, self.progress, unit=" repeats")
        # Closing the generator stops the workers, wherever an interrupt lands.
        with bar, closing(self._repeats(n_units, n_repeats)) as stream:
            for readings in stream:
                repeats.append(readings)
                bar.update()
        figures = np.array([[reading[:5] for reading in each] for each in repeats], dtype=float).T
        (errors, se, df), (is_exact, varies) = figures[:3], figures[3:].astype(bool)
        # Only a design that removes all of a varying outcome's noise, in every repeat, is exact.
        is_perfect = ((is_exact & varies) | np.isnan(errors)).all(axis=1, keepdims=True)
        notices = list(self._notices(repeats))
        is_dense = n_units > _TWINS_MEET_ABOVE * self.population.n_units
        if self.population._has_twins and is_dense and any(c.matches for c in self.candidates):
            notices.append(TWINS_NOTICE)
        return Repeats(n_units, errors, se, df, is_exact & ~is_perfect, notices)

    def _repeats(self, n_units: int, n_repeats: int) -> Generator[list[Reading], None, None]:
        """Run repeats here until each candidate has worked once, and only then start workers."""
        early: list[list[Reading]] = []
        for done in range(1, min(_PATIENCE, n_repeats) + 1):
            early.append(self._repeat(n_units, done - 1))
            yield early[-1]
            has_failed = [all(each.failure for each in own) for own in zip(*early, strict=True)]
            if not any(has_failed):
                break
        else:
            k = has_failed.index(True)
            fault = (
                f"Nothing could be simulated for {self.candidates[k].label} with "
                f"{count(n_units, self.noun)}: each of the first {done} repeats failed. "
            )
            raise ImpossibleStudyError(Message(fault, early[0][k].failure))
        tasks = (delayed(self._repeat)(n_units, repeat) for repeat in range(done, n_repeats))
        # A backend that cannot hand over results as they come cannot show progress or be stopped.
        backend = None if get_active_backend()[0].supports_return_generator else "loky"
        yield from Parallel(self.n_jobs, backend, return_as="generator")(tasks)

    def _repeat(self, n_units: int, repeat: int) -> list[Reading]:
        """Run one repeat, whose result depends on the seed and its own number alone."""
        rng, population = np.random.default_rng([self.seed, repeat]), self.population
        seeds, shock = rng.integers(2**32, size=2).tolist(), rng.standard_normal()
        # The study comes first, so that it is the same whether or not there is a pilot.
        units = np.sort(rng.choice(population.n_units, n_units, replace=self.replace))
        study, pilot = Study(population, units, self.replace), None
        if self.pilot_size:
            pilot = Study(population, self._draw_pilot(units, rng), self.replace)
        assigned: dict[int, Assignment] = {}
        with _isolated(self.config):
            readings = [each.run(study, pilot, seeds, assigned) for each in self.candidates]
        if self.replace:
            return readings
        # Drawing n distinct units of N removes n/N of the variance of their mean effect. The
        # real study's units come from a wider population, so that variance is put back.
        pairs = zip(readings, self.candidates, strict=True)
        return [each._replace(error=each.error + shock * own.drift) for each, own in pairs]

    def _draw_pilot(self, study: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw units in a random order: without `replace`, none of the study's sorted ones."""
        if self.replace:
            return rng.choice(self.population.n_units, self.pilot_size)
        ranks = rng.choice(self.population.n_units - len(study), self.pilot_size, replace=False)
        free_below = study - np.arange(len(study))
        return ranks + np.searchsorted(free_below, ranks, side="right")

    def _notices(self, repeats: list[list[Reading]]) -> Iterator[Message]:
        """Say how many repeats failed, and how many gave each kind of notice."""
        parts: list[str] = []
        for k, candidate in enumerate(self.candidates):
            if reasons := [readings[k].failure for readings in repeats if readings[k].failure]:
                tally = f"{len(reasons):,} of {len(repeats):,} repeats failed for {candidate.label}"
                words = f"{tally}, so its figures may mislead. The first failure was "
                parts += [" ", words, reasons[0]]
        if parts:
            yield Message(*parts[1:], kind="failed_repeats")
        by_kind = defaultdict(list)
        for number, readings in enumerate(repeats):
            for candidate, reading in zip(self.candidates, readings, strict=True):
                for notice in reading.notices:
                    by_kind[notice.kind].append((number, candidate.label, notice))
        for kind, found in by_kind.items():
            numbers, labels, notices = zip(*found, strict=True)
            is_rare = max(Counter(labels).values()) <= 1 + _FALSE_ALARMS * len(repeats)
            if not (is_rare and kind in _BY_CHANCE):
                tally = f"{len(set(numbers)):,} of {len(repeats):,} repeats gave a notice like this"
                whose = first_few(dict.fromkeys(labels))
                yield Message(f"{tally} one, for {whose}: ", notices[0], kind=kind)


@contextmanager
def _isolated(config: dict[str, Any]) -> Iterator[None]:
    """Run on one core under the caller's scikit-learn settings, and put global state back."""
    with _TURN, one_thread(), parallel_config("sequential", prefer=None), config_context(**config):
        state, threads = np.random.get_state(), os.environ.get("OMP_NUM_THREADS")  # noqa: NPY002
        try:
            os.environ["OMP_NUM_THREADS"] = "1"  # the solver's own threads
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002
            os.environ.pop("OMP_NUM_THREADS", None)
            if threads is not None:
                os.environ["OMP_NUM_THREADS"] = threads
