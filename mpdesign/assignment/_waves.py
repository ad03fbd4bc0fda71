"""A trial that was assigned in several waves, as one Assignment."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import Either, first_few, notify, refusal, tally
from .._utils._streams import Purpose, open_stream, resolve_seed
from .._validation._labels import find_label, label_text
from .._validation._parameters import Seed
from ..files._ids import spell_ids
from ._assignment import Assignment
from ._draw_rule import UNITS_FOR_EACH_DIRECTION, DrawRule, Sampler
from ._lottery import Lottery
from ._provenance import Provenance
from ._sample import Sample


@dataclass(frozen=True, eq=False)
class Waves(DrawRule):
    """The rule that draws each wave by its own. Units and strata are numbered wave by wave."""

    rules: tuple[DrawRule, ...]
    codes: tuple[np.ndarray, ...]  # for each wave, the position of its arms among the trial's

    def __post_init__(self) -> None:
        # What is fixed for the class of any other rule here follows from the waves.
        vars(self).update(
            label=" or ".join(dict.fromkeys(rule.label for rule in self.rules if rule.label)),
            brings_analysis=any(rule.brings_analysis for rule in self.rules),
            fewest_in_batch=max(rule.fewest_in_batch for rule in self.rules),
            is_uniform=all(rule.is_uniform and rule.sieve is None for rule in self.rules),
        )

    @property
    def directions(self) -> np.ndarray | None:
        """Each wave's own, zero outside it: the first of every wave, then the second, and so on."""
        ranked, start = [], 0
        for rule in self.rules:
            own, stop = rule.directions, start + len(rule.strata)
            if own is not None and rule.brings_analysis == self.brings_analysis:
                # A wave brings no more than it could be adjusted for on its own.
                kept = own.T[: int(len(own) / UNITS_FOR_EACH_DIRECTION)]
                padded = np.pad(kept, [(0, 0), (start, len(self.strata) - stop)])
                ranked += list(enumerate(padded))
            start = stop
        if not ranked and not self.brings_analysis:
            return None
        columns = [column for _, column in sorted(ranked, key=lambda each: each[0])]
        return np.reshape(columns, (len(columns), len(self.strata))).T

    def _draw(self, stream: np.random.BitGenerator) -> np.ndarray:
        waves = zip(self.rules, self.codes, strict=True)
        return np.concatenate([codes[rule.draw(stream.random_raw())] for rule, codes in waves])

    def _sampler(self, arms: np.ndarray) -> Sampler:
        return partial(self._redraw, arms)

    def _redraw(self, arms: np.ndarray, n_draws: int, stream: np.random.BitGenerator) -> np.ndarray:
        parts, cuts = [], np.cumsum([len(rule.strata) for rule in self.rules[:-1]])
        for rule, codes, drawn in zip(self.rules, self.codes, np.split(arms, cuts), strict=True):
            batches = rule.redraws(np.argsort(codes)[drawn], n_draws, stream.random_raw())
            parts.append(codes[np.vstack(list(batches))])
        return np.hstack(parts)

    def to_record(self) -> dict[str, Any]:
        raise ValueError(
            "Joined waves are not saved. Save each wave when it is drawn, and join them again "
            "after loading."
        )


@dataclass(frozen=True, eq=False, repr=False)
class JoinedAssignment(Assignment):
    """What `join_waves` returns. Its `seed` is that of the first of its `waves`."""

    waves: tuple[Assignment, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return the assignment as a table, with each unit's ``wave``, counted from 1."""
        sizes = [len(wave.unit_arms) for wave in self.waves]
        numbers = np.repeat(np.arange(len(sizes)) + 1, sizes)
        return super().to_frame().assign(wave=numbers[self.sample.unit_of_row])

    def redraw(self, random_state: Seed = None) -> Assignment:
        """Draw every wave again by its own rule, each with its own seed."""
        if (seed := resolve_seed(random_state)) == self.seed:
            return self
        later = open_stream(seed, Purpose.REDRAWS).random_raw(len(self.waves) - 1).tolist()
        waves = tuple(w.redraw(own) for w, own in zip(self.waves, [seed, *later], strict=True))
        return replace(self, seed=seed, waves=waves, unit_arms=_unit_arms(waves, self.rule))


def join_waves(waves: Iterable[Assignment]) -> Assignment:
    """Join the assignments of a trial's waves, to analyse them as one trial.

    The waves need the same arms, and no id in common. They may differ in design, draw and shares.
    Each keeps its own strata and adjustment, and is drawn again by its own rule in a test. Waves
    count by their size. One too small to hold every arm is compared with the rest of the trial.

    Parameters
    ----------
    waves : list of Assignment
        In the order in which they were drawn.

    Returns
    -------
    Assignment
        With the rows of one wave after another, and each wave's own groups. Its `waves` are those
        given, and ``to_frame()`` has a column ``wave``. It is not saved: save each wave.

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> X = pd.DataFrame({"score": [3, 9, 4, 7, 5, 6]}, index=list("abcdef"))
    >>> first = mp.BaselineDesign().fit_assign(X[:4], random_state=1)
    >>> second = mp.BaselineDesign().fit_assign(X[4:], random_state=2)
    >>> mp.join_waves([first, second]).to_frame()[["wave", "stratum"]].T
             a  b  c  d  e  f
    wave     1  1  1  1  2  2
    stratum  0  1  0  1  2  2
    """
    given = [waves] if isinstance(waves, Assignment) else list(waves)
    if not given or not all(isinstance(wave, Assignment) for wave in given):
        raise TypeError("waves must be a list of Assignments, as in join_waves([first, second]).")
    parts = tuple(part for wave in given for part in getattr(wave, "waves", [wave]))
    if len(parts) == 1:
        return parts[0]
    rule, sample = _join_rules(parts), _join_samples([wave.sample for wave in parts])
    for (k, one), (j, other) in combinations(enumerate(parts, 1), 2):
        if one.seed == other.seed:
            notify(
                f"Waves {k} and {j} were drawn with the same seed, {one.seed}, so their draws are "
                "not independent, as the analysis takes them to be. Give each new wave its own.",
                kind="same_seed",
            )
    designs = [wave.provenance for wave in parts]
    columns = [name for each in designs for name in (*each.columns, *(each.balanced or ()))]
    provenance = Provenance(
        f"{len(parts)} waves ({', '.join(each.name for each in designs)})",
        {},
        [name for k, name in enumerate(columns) if name not in columns[:k]],
        clusters=None if sample.clusters is None else designs[0].clusters,
        unrecorded=["waves"],
    )
    arms, seed, cost = parts[0].arms, parts[0].seed, sum(wave.cost for wave in parts)
    drawn = _unit_arms(parts, rule)
    return JoinedAssignment(arms, seed, cost, sample, provenance, rule, drawn, None, parts)


def _unit_arms(waves: Sequence[Assignment], rule: Any) -> np.ndarray:
    return np.concatenate([c[wave.unit_arms] for wave, c in zip(waves, rule.codes, strict=True)])


def _join_rules(waves: Sequence[Assignment]) -> Waves:
    """Return the rule, with the arms in the first wave's order and the strata in turn."""
    arms, is_drawn = waves[0].arms, dict(enumerate(map(bool, waves[0].rule.lottery.shares[0])))
    codes, shares, strata = [], [], []
    n_strata: list[int] = []
    for number, wave in enumerate(waves, 1):
        found, lottery = [find_label(arm, arms) for arm in wave.arms], wave.rule.lottery
        is_drawn_here = dict(zip(found, map(bool, lottery.shares[0]), strict=True))
        if found[0] != 0 or len(found) != len(arms) or is_drawn_here != is_drawn:
            raise refusal(
                f"Wave {number} draws the arms {_drawn_arms(wave)}, and wave 1 draws "
                f"{_drawn_arms(waves[0])}. Waves need the same arms, with the same control first. "
                "If they are drawn already, analyse each on its own",
                Either(", and combine the effects that they share with mp.pool.", "."),
                kind="arms_differ",
            )
        codes.append(np.array(found))
        strata.append(wave.unit_strata + sum(n_strata))
        n_strata += lottery.n_strata
        shares += [tuple(own[k] for k in np.argsort(codes[-1])) for own in lottery.shares]
    joined, rules = Lottery(tuple(n_strata), tuple(shares)), tuple(wave.rule for wave in waves)
    return Waves(joined, np.concatenate(strata), rules, tuple(codes))


def _drawn_arms(wave: Assignment) -> str:
    arms = zip(wave.arms, wave.rule.lottery.shares[0], strict=True)
    return first_few((label_text(arm) for arm, share in arms if share), 10)


def _join_samples(samples: list[Sample]) -> Sample:
    """Stack the rows. Waves of rows and waves of clusters meet at one row for each cluster."""
    if len({sample.clusters is None for sample in samples}) > 1:
        samples = [_of_whole_units(sample) for sample in samples]
    if has_ids := any(sample.has_ids for sample in samples):
        _refuse_shared([sample.ids for sample in samples], "id")
    ids = samples[0].ids.append([sample.ids for sample in samples[1:]])
    ids = ids if has_ids else pd.RangeIndex(len(ids))
    clusters, groups, units, start = None, [], [], 0
    if samples[0].clusters is not None:
        _refuse_shared([sample.unit_labels for sample in samples], "cluster")
        clusters = pd.concat([sample.clusters for sample in samples]).set_axis(ids)
    for number, sample in enumerate(samples, 1):
        own = [""] * len(sample.ids) if sample.groups is None else sample.groups.tolist()
        groups += [f"wave {number}: {label_text(group)}".removesuffix(": ") for group in own]
        units.append(sample.unit_of_row + start)
        start = units[-1].max() + 1
    return Sample(ids, has_ids, pd.Series(groups, ids), clusters, np.concatenate(units))


def _of_whole_units(sample: Sample) -> Sample:
    if sample.clusters is None:
        return sample
    ids, groups = sample.unit_labels, sample.groups
    groups = None if groups is None else pd.Series(sample.per_unit(groups.to_numpy()), ids)
    return Sample(ids, True, groups, None, np.arange(len(ids)))


def _refuse_shared(labels: list[pd.Index], noun: str) -> None:
    spelt = pd.concat([spell_ids(own).to_pandas() for own in labels], keys=range(len(labels)))
    if len(shared := spelt[spelt.duplicated()].unique()):
        where = spelt.index[spelt == shared[0]].get_level_values(0) + 1
        raise refusal(
            f"More than one wave has {tally(shared, noun)}, the first "
            f"of them in waves {' and '.join(map(str, where))}. Give each wave once. If these are "
            f"different units, the waves need {noun}s that tell them apart.",
            kind="repeated_ids",
        )
