"""The draw of units as they arrive. This file lays out the arrivals, and `_coin` draws their arms.

Recorded draws rest on all here but `directions` and the words: those results can never change.
"""

import datetime
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._utils._algebra import means_by
from .._utils._streams import Purpose, open_stream, uniforms
from .._validation._labels import inverse_permutation, label_codes
from ._assignment import Assignment
from ._balanced_draw import find_directions
from ._draw_rule import DrawRule, Sampler, Sizes
from ._lottery import Lottery, Shares
from ._provenance import Provenance
from ._sample import Sample

_COPIES = 48


def utc_now() -> str:
    """Return the time as a record holds it."""
    return datetime.datetime.now(datetime.timezone.utc).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Intake:
    """One call that enrolled somebody, and so one entry of the record: its rows, seed and time."""

    n_rows: int
    seed: int
    time: str = field(default_factory=utc_now)


@dataclass(frozen=True, eq=False)
class OneByOne(DrawRule):
    """The rule that draws each unit on arrival. All share one stratum, whose counts vary."""

    sample: Sample  # with its rows in the order of arrival; a cluster arrives with its first row
    values: dict[str, np.ndarray]  # each covariate by row, as it was enrolled: floats, or texts
    entries: tuple[Intake, ...]

    label = "one by one"
    format_version = 3
    brings_analysis = True
    is_uniform = False
    fewest_in_batch = 10 * _COPIES

    @classmethod
    def assign(
        cls,
        arms: tuple[Any, ...],
        shares: Shares,
        sample: Sample,
        values: dict[str, np.ndarray],
        entries: tuple[Intake, ...],
        provenance: Provenance,
    ) -> Assignment:
        """Draw the assignment that these entries give."""
        strata = np.zeros(sample.unit_of_row.max() + 1, dtype=np.int64)
        rule = cls(Lottery((1,), (shares,)), strata, sample, values, entries)
        return Assignment(arms, entries[0].seed, 0.0, sample, provenance, rule, rule.drawn[0], None)

    @cached_property
    def drawn(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's arm by its entry's seed, and the chances that it had of all the arms."""
        entry_of_unit = self._entry_of_row[self._first_rows]
        numbers, start = [], 0
        for entry, n_units in zip(self.entries, np.bincount(entry_of_unit).tolist(), strict=False):
            # An arrival's place in the stream is its place in the trial, whichever call has it.
            stream = open_stream(entry.seed, Purpose.TREATMENT).advance(start * _COPIES)
            numbers.append(uniforms((n_units, _COPIES), stream))
            start += n_units
        arms, chances = self._toss(np.vstack(numbers))
        return arms[0], chances

    @property
    def n_seeds(self) -> int:
        return len({entry.seed for entry in self.entries})

    def with_seed(self, seed: int) -> DrawRule:
        """Return the rule of the same arrivals, had every call been made now with this seed."""
        return replace(self, entries=tuple(Intake(entry.n_rows, seed) for entry in self.entries))

    def _draw(self, stream: np.random.BitGenerator) -> np.ndarray:
        return self._copies(1, stream)[0]

    def _sampler(self, arms: np.ndarray) -> Sampler:
        return self._copies

    def _copies(self, n_draws: int, stream: np.random.BitGenerator) -> np.ndarray:
        # Every copy is a draw of the design, and copies are all but independent of each other.
        shape, runs = (len(self.strata), _COPIES), range(0, n_draws, _COPIES)
        return np.vstack([self._toss(uniforms(shape, stream))[0] for _ in runs])[:n_draws]

    def _toss(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the arms in every copy and the chances in the first, in the sample's order."""
        from ._coin import toss

        rows, _, groups, _ = self._arrivals
        shares = np.array(self.lottery.shares[0], dtype=float)
        used = np.flatnonzero(shares)
        excess = np.zeros((rows.shape[1] + groups.max() + 1, len(used), _COPIES))
        arms, chances = np.zeros(numbers.shape, dtype=np.int64), np.zeros((len(rows), len(used)))
        toss(self._arrivals, shares[used], numbers, (arms, chances, excess, excess[0].copy()))
        return used[arms[self._turns].T], chances[self._turns] @ np.eye(len(shares))[used]

    @cached_property
    def _first_rows(self) -> np.ndarray:
        return np.sort(np.unique(self.sample.unit_of_row, return_index=True)[1])

    @cached_property
    def _turns(self) -> np.ndarray:
        """Each unit's place in the order of arrival."""
        return inverse_permutation(self.sample.unit_of_row[self._first_rows])

    @cached_property
    def _entry_of_row(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.entries)), [entry.n_rows for entry in self.entries])

    @cached_property
    def _as_enrolled(self) -> tuple[np.ndarray, Sizes, np.ndarray]:
        """Each arrival's encoded covariates or their means, any clusters' sizes, and its group."""
        sample, blocks = self.sample, []
        for _, column in sorted(self.values.items()):
            is_text = column.dtype == object
            blocks.append(column[:, None] == np.unique(column) if is_text else column[:, None])
        matrix = np.hstack([np.empty((len(sample.ids), 0)), *blocks])
        labels = np.zeros(len(matrix)) if sample.groups is None else sample.groups
        groups = pd.factorize(label_codes(labels)[0][self._first_rows])[0].astype(np.int64)
        if sample.clusters is None:
            return matrix, None, groups
        # Members who joined a cluster after its draw play no part in it.
        turns = self._turns[sample.unit_of_row]
        on_time = self._entry_of_row == self._entry_of_row[self._first_rows][turns]
        sizes = np.bincount(turns[on_time])
        means = means_by(turns[on_time], matrix[on_time]) if blocks else matrix[: len(sizes)]
        return means, sizes, groups

    @cached_property
    def _arrivals(self) -> tuple[np.ndarray, ...]:
        """The units in the order of their arrival, as `toss` takes them."""
        from ._coin import find_slopes

        means, sizes, groups = self._as_enrolled
        # Measured from the first arrival, sums stay small, and a constant column is exactly zero.
        columns = means - means[0]
        if sizes is not None:
            columns = np.column_stack([sizes - sizes[0], columns * sizes[:, None]])
        rows = np.ascontiguousarray(np.column_stack([np.ones(len(columns)), columns]))
        slopes, width = np.zeros(rows.shape), rows.shape[1]
        scratch = *np.zeros((2, width, width)), *np.zeros((2, width)), np.zeros(width, np.int64)
        find_slopes(rows, slopes, scratch)
        group_slopes = np.zeros(len(rows))
        if self.sample.groups is not None:
            # The likeness gains 2 / t within the arrival's own group, where t counts its units.
            group_slopes = 2 / (pd.Series(groups).groupby(groups).cumcount().to_numpy() + 1)
        return rows, slopes, groups, group_slopes

    @cached_property
    def directions(self) -> np.ndarray:
        """Any clusters' sizes, and the principal components of the covariates, then of groups."""
        means, sizes, groups = self._as_enrolled
        tiers = [means, np.eye(groups.max() + 1)[groups]]
        totals = find_directions([t for t in tiers if t.size], self.strata, self.lottery, sizes)
        return (totals if sizes is None else totals * sizes.mean() / sizes[:, None])[self._turns]

    def describe(self, covariates: str, prognostic: str | None, sizes: Sizes) -> list[str]:
        """Say what the coin favoured, and what it kept."""
        aims = ["in their numbers"]
        if self.sample.groups is not None:
            aims[0] += f" (overall and within each of {self.sample.groups.nunique():,} groups)"
        if sizes is not None:
            aims.append("in the clusters' sizes")
        if self.values:
            aims.append("in " + ("" if sizes is None else "the clusters' totals of ") + covariates)
        return [
            f"{self.sample.noun.capitalize()}s were assigned one by one, in the order of their "
            "arrival, by a covariate-adaptive biased coin (after Atkinson 1982) that favoured the "
            f"arm that would bring the arms closer {', and '.join(aims)}.",
            "The coin was centred so as to leave every unconditional probability unchanged, and "
            "no arm's chance was ever below a fifth of its share.",
        ]
