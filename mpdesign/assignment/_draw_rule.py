"""How treatment is drawn within strata. The plain lottery is the rule that others refine."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, Protocol

import numpy as np

from .._utils._streams import Purpose, open_stream
from ._lottery import Lottery, Shuffler

# An assignment and its mirror image tie, so fewer than this cannot give a p-value of 0.05.
FEWEST_ASSIGNMENTS = 40
# An analysis adjusts for no more of a rule's directions than its units can afford at this rate.
UNITS_FOR_EACH_DIRECTION = 3.5
_CELLS_IN_BATCH = 2**18

# Makes a number of draws from a stream, as an array of shape (n_draws, n_units).
Sampler = Callable[[int, np.random.BitGenerator], np.ndarray]
Sizes = np.ndarray | None  # the rows in each cluster, if there are clusters


class Sieve(Protocol):
    """The test by which a rule turns down some of the lottery's assignments."""

    @property
    def share(self) -> float:
        """The share of them that it accepts."""

    def accepts(self, candidates: np.ndarray) -> np.ndarray:
        """Tell which rows of arms, one for each unit, the design could have drawn."""

    def sample(
        self, strata: np.ndarray, arms: np.ndarray, n_draws: int, stream: np.random.BitGenerator
    ) -> np.ndarray:
        """Draw accepted rearrangements, within any strata, of an accepted assignment."""


@dataclass(frozen=True, eq=False)
class DrawRule:
    """The plain lottery: each stratum is drawn on its own. Other rules are its subclasses.

    A unit here is whatever is assigned whole, a row or a cluster, in the sample's order.
    """

    lottery: Lottery  # the arms' shares, which fix each stratum's counts
    strata: np.ndarray  # (n_units,)

    label: ClassVar[str] = ""  # the rule in a word, as in "pairs, rerandomized"
    format_version: ClassVar[int] = 1  # the first format of the record that can hold the rule
    brings_analysis: ClassVar[bool] = False  # whether `directions` are adjusted for unasked
    # Whether, given the counts, all assignments that pass its `sieve` are equally likely. Only then
    # can a test list them, or draw two arms again while the others stay in place.
    is_uniform: ClassVar[bool] = True
    fewest_in_batch: ClassVar[int] = 1  # how many redraws are worth asking for at once

    def draw(self, seed: int) -> np.ndarray:
        """Draw each unit's arm, as a position among the arms."""
        return self._draw(open_stream(seed, Purpose.TREATMENT))

    def with_seed(self, seed: int) -> "DrawRule":
        """Return the rule as a redraw with this seed has it. Most rules hold no seed."""
        return self

    @property
    def n_seeds(self) -> int:
        """How many seeds the assignment was drawn with."""
        return 1

    def _draw(self, stream: np.random.BitGenerator) -> np.ndarray:
        return self.lottery.draw(self.strata, stream)

    def redraws(self, arms: np.ndarray, n_draws: int, seed: int) -> Iterator[np.ndarray]:
        """Yield batches of other draws, of shape (n_in_batch, n_units): a reference for any test.

        A rule that fixes each stratum's counts keeps those of `arms`. Given that, a draw here is as
        likely as it was in the trial.
        """
        sampler, stream = self._sampler(arms), open_stream(seed, Purpose.REDRAWS)
        size = max(_CELLS_IN_BATCH // len(arms), 1)
        return (sampler(min(size, n_draws - done), stream) for done in range(0, n_draws, size))

    def _sampler(self, arms: np.ndarray) -> Sampler:
        shuffler = Shuffler(self.strata)
        seats, place = arms[shuffler.order], np.argsort(shuffler.order)
        return lambda n_draws, stream: shuffler.shuffle(seats, n_draws, stream).take(place, axis=1)

    @property
    def directions(self) -> np.ndarray | None:
        """What the rule balances beyond the strata, of shape (n_units, n_directions), or None."""
        return None

    @property
    def sieve(self) -> Sieve | None:
        """What turns down some of the lottery's assignments, or None."""
        return None

    def describe(self, covariates: str, prognostic: str | None, sizes: Sizes) -> list[str]:
        """Say, for a methods section, what the rule adds to a draw within strata.

        It is given words for the covariates and for any prognostic score.
        """
        return []

    def to_record(self) -> dict[str, Any]:
        """Return the rule's part of a record. The strata are kept with the units."""
        shares = [[str(share) for share in shares] for shares in self.lottery.shares]
        return {"n_strata": list(self.lottery.n_strata), "shares": shares, "acceptance": None}

    @staticmethod
    def from_record(record: dict[str, Any], strata: np.ndarray) -> "DrawRule":
        """Read whichever rule a record holds."""
        shares = tuple(tuple(map(Fraction, shares)) for shares in record["shares"])
        lottery = Lottery(tuple(record["n_strata"]), shares)
        rules = (kind._read(record, lottery, strata) for kind in DrawRule.__subclasses__())
        rule = next(filter(None, rules), DrawRule(lottery, strata))
        if not np.array_equal(np.unique(strata), np.arange(sum(lottery.n_strata))) or (
            rule.directions is not None and len(rule.directions) != len(strata)
        ):
            raise ValueError("The strata in the table are not those that its record describes.")
        return rule

    @classmethod
    def _read(
        cls, record: dict[str, Any], lottery: Lottery, strata: np.ndarray
    ) -> "DrawRule | None":
        """Return this kind of rule, if it is the one that the record holds."""
        return None


def redraw_within(
    strata: np.ndarray, arms: np.ndarray, n_draws: int, seed: int
) -> Iterator[np.ndarray]:
    """Yield what the plain lottery's `redraws` does, for a trial that has no Assignment."""
    # Redraws keep the counts of `arms`, so they need no shares.
    return DrawRule(Lottery((), ()), strata).redraws(arms, n_draws, seed)
