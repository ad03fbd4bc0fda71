"""Strata that lack an arm."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._utils._messages import Message, count, first_few, notify, refusal
from ..._validation._labels import label_text
from ._units import Units

# Larger strata seldom lose an arm, and are not made to one size.
_LARGEST_BLOCK = 24
# A group with fewer strata than this cannot show its own blocks' shape.
_FEWEST_BLOCKS = 6
# The share of the strata that losses from one shape of block must account for.
_LEAST_OVERLAP = 0.55


def mend_strata(units: Units, labels: np.ndarray, remedy: str, guessed: str) -> Units:
    """Refuse the strata that lack an arm, leave them out, or count their absent units as lost.

    An Assignment lists all its units, so there it was the draw that left the arm out. `guessed` is
    what a lost unit borrows from another, in words.
    """
    counts = units.counts
    if counts.all():
        # A block with several units of each arm may have lost some, and still have every arm.
        may_have_lost = remedy == "lost" and units.assignment is None
        if not may_have_lost or len(counts) < _FEWEST_BLOCKS:
            return units
        return _refill(units, "No stratum lacks an arm", guessed)
    if units.assignment is not None and remedy != "drop":
        return _add_units(units, units.with_partners(counts) - counts, is_lost=False)
    complete = counts.min(axis=1) > 0
    lacking = np.flatnonzero(~complete)
    which = f"{count(len(lacking), 'stratum', 'strata')} "
    fault = f"An arm is absent from {which}({first_few(map(label_text, labels[lacking]))})"
    if not complete.any():
        text = (
            ": no stratum has every arm. If they were assigned whole, name them in {clusters} "
            "instead. If the design puts only some arms in each, analyse two at a time."
        )
        raise refusal(fault, Message.fill(text), kind="incomplete_strata")
    if remedy == "error":
        arm = label_text(units.arm_labels[counts.all(axis=0).argmin()])
        fault += f"; every stratum needs every arm, {arm!r} among them. "
        text = (
            "If the rows of lost units were deleted, pass {incomplete_strata:lost} to count them "
            "as attrition. {incomplete_strata:drop} leaves those strata out, as fixed effects do. "
            "Or merge each with a similar one."
        )
        raise refusal(fault, Message.fill(text), kind="incomplete_strata")
    if remedy == "lost":
        return replace(_refill(units, fault, guessed), n_incomplete=len(lacking))
    kept, rows = units.take(complete[units.strata])
    left_out = count(len(units.arms) - len(kept.arms), units.noun)
    notify(f"{fault}. Such strata are left out, with their {left_out}.", kind="incomplete_strata")
    return replace(
        kept,
        source=units.as_passed(rows),
        n_incomplete=len(lacking),
        n_dropped=units.n_rows - len(rows),
        n_added=int(units.added[rows].sum()),
    )


def _refill(units: Units, fault: str, guessed: str) -> Units:
    """Put back the units whose rows seem to have been deleted, and say what that guesses."""
    if not (added := _count_lost(units.counts, units.groups)).any():
        return units
    lost = count(int(added.sum()), f"lost {units.noun}")
    done = f"Such strata stay in, and the absent arms are taken for {lost}."
    if (added * units.counts).any():
        done = f"Every block is taken to have been as large as the full ones, which gives {lost}."
    if guessed:
        done += f" Each is given the {guessed} of another in its stratum, which is a guess."
    notify(f"{fault}. {done}", kind="incomplete_strata")
    return _add_units(units, added, is_lost=True)


def _count_lost(counts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the units that each arm of each stratum seems to have lost.

    Blocks get back the counts of the full ones, since to refill only those that lack an arm would
    weigh the blocks differently in each arm. Other strata get their absent arms, by the shares of
    the complete strata in the same group, or else of all complete strata.
    """
    by_group = np.zeros((groups.max() + 1, counts.shape[1]))
    np.add.at(by_group, groups, counts * counts.all(axis=1, keepdims=True))
    shares = np.where(by_group > 0, by_group, by_group.sum(axis=0))[groups]
    scale = counts.sum(axis=1, keepdims=True) / (shares * (counts > 0)).sum(axis=1, keepdims=True)
    lost = np.maximum(np.rint(shares * scale), 1).astype(np.intp) * (counts == 0)
    full = np.tile(_full_block(counts), (len(counts), 1))
    for group in np.flatnonzero(np.bincount(groups) >= _FEWEST_BLOCKS):
        if (own := _full_block(counts[groups == group])).any():
            full[groups == group] = own
    return np.where((counts <= full).all(axis=1, keepdims=True), full - counts, lost)


def _full_block(counts: np.ndarray) -> np.ndarray:
    """Return the counts of a block that lost nobody, or zeros if the strata had no common shape.

    It is the shape from which random losses best give the shapes that are seen. The largest will
    not do, for it may hold an odd unit; nor the commonest, where most blocks have lost one.
    """
    shapes, n_alike = np.unique(counts, axis=0, return_counts=True)
    best, most = np.zeros_like(counts[0]), _LEAST_OVERLAP * len(counts)
    for full in shapes[shapes.all(axis=1) & (shapes.sum(axis=1) <= _LARGEST_BLOCK)]:
        fits = (shapes <= full).all(axis=1)
        left, seen = shapes[fits], n_alike[fits]
        kept = seen @ left.sum(axis=1) / seen.sum() / full.sum()
        chances = (special.comb(full, left) * kept**left * (1 - kept) ** (full - left)).prod(axis=1)
        expected = seen.sum() * chances / (1 - (1 - kept) ** full.sum())  # empty ones are unseen
        if (overlap := np.minimum(seen, expected).sum()) > most:
            best, most = full, overlap
    return best


def _add_units(units: Units, added: np.ndarray, is_lost: bool) -> Units:
    """Add so many units to each arm of each stratum: lost ones, or else absent partners."""
    strata, arms = np.divmod(np.repeat(np.arange(added.size), added.ravel()), added.shape[1])
    # A new unit takes its subgroup, its weight and its size from one that it was matched with.
    n_units, models = len(units.arms), np.unique(units.strata, return_index=True)[1][strata]
    sizes = units.totals(np.ones(units.n_rows))[models] if is_lost else np.ones(len(models))
    rows, clusters = units.rows_of(models, sizes.astype(np.intp)), units.clusters
    if clusters is not None:
        clusters = np.append(clusters, n_units + np.repeat(np.arange(len(arms)), sizes.astype(int)))
    grown = replace(
        units.repeat(np.append(np.arange(n_units), models)),
        arms=np.append(units.arms, arms),
        clusters=clusters,
        source=units.as_passed(np.append(np.arange(units.n_rows), rows)),
    )
    if is_lost:
        return replace(grown, n_added=len(rows))
    drawn_as = np.append(np.asarray(units.drawn_as), np.full(len(arms), -1))
    return replace(grown, drawn_as=drawn_as, n_absent=len(arms))
