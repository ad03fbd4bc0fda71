"""The arms, their shares and the size of a block, from a design's parameters."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from operator import mul
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from .._utils._messages import Either, Message, Option, first_few, tally
from .._validation._labels import label_text, names_control
from .._validation._parameters import about, bad_argument, check_choice, check_n_jobs
from ..assignment._lottery import Shares

_Share: TypeAlias = float | Fraction | Decimal
TreatedFraction = TypeAliasType("TreatedFraction", _Share | Mapping[Any, _Share] | pd.Series)
Arms = TypeAliasType("Arms", Mapping[Any, _Share] | Sequence[str | float] | pd.Series)

_SMALLEST_ACCEPTED_SHARE = 1e-5


@dataclass(frozen=True)
class Allocation:
    """A design's checked parameters."""

    arms: tuple[Any, ...]  # labels, with the control first
    # Each arm's share, by the text of a group's label, or under None for the whole sample.
    shares: dict[str | None, Shares]
    block_size: int | None  # as the design was given it

    @classmethod
    def of(cls, design: Any) -> "Allocation":
        """Check the parameters that all designs share."""
        arms, shares = _read_shares(design.treated_fraction, design.arms)
        check_n_jobs(design.n_jobs)
        check_choice("draw", design.draw, ("independent", "balanced"))
        for each in set(shares.values()):
            if design.block_size is not None:
                _check_block_size(design.block_size, each)
            if design.rerandomize is not None:
                _check_rerandomize(design.rerandomize, design.draw, each)
        return cls(arms, shares, design.block_size and int(design.block_size))

    def shares_of(self, groups: pd.Index | None) -> list[Shares]:
        """Look up the shares of each group, or of a sample that has none."""
        if None in self.shares:
            return [self.shares[None]] * (1 if groups is None else len(groups))
        if groups is None:
            lack = "gives a share for each group, but no groups were given. Pass "
            raise bad_argument("treated_fraction", lack, Option("groups"), " when you assign.")
        if unknown := [repr(group) for group in groups if label_text(group) not in self.shares]:
            lack = f"has no share for {tally(unknown, 'group')}. "
            remedy = f"It has shares for {first_few(self.shares)}; give every group one."
            raise bad_argument("treated_fraction", lack, remedy)
        return [self.shares[label_text(group)] for group in groups]


def mean_shares(shares: Collection[Shares], sizes: Sequence[int] | None = None) -> Shares:
    """Average the groups' shares, weighted by their sizes where those are known."""
    sizes = sizes or [1] * len(shares)
    by_arm = zip(*shares, strict=True)
    return tuple(sum(map(mul, arm, sizes), Fraction()) / sum(sizes) for arm in by_arm)


def smallest_block(shares: Shares) -> int:
    """Return the fewest units among which no draw leaves an arm out."""
    return math.ceil(1 / min(share for share in shares if share))


@lru_cache(maxsize=1024)
def default_block(shares: Shares) -> int:
    """Return the smallest block whose random rounding costs under 1% of the variance."""
    size = smallest_block(shares)
    while True:
        expected = [size * share for share in shares if share]
        # An arm's variance is 1 / count, and its count is the expected one rounded down or up.
        rounded = sum((1 - n % 1) / (n // 1) + n % 1 / (n // 1 + 1) for n in expected)
        if rounded < Fraction(101, 100) * sum(1 / n for n in expected):
            return size
        size += 1


def _as_fraction(value: Any, name: str, where: str = "") -> Fraction:
    """Read a number as it was meant: 0.29 is 29/100, and the float nearest a third is 1/3."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise TypeError(f"{name} must be a number, such as Fraction(1, 3); got {value!r}{where}.")
    if not math.isfinite(value):
        raise bad_argument(name, f"must be a finite number; got {value!r}{where}.")
    written = Fraction(str(value))
    if isinstance(value, numbers.Rational | Decimal):
        return written
    single = isinstance(value, np.float32)
    simple = written.limit_denominator(1000 if single else 10**6)
    return simple if math.isclose(simple, written, rel_tol=2e-7 if single else 1e-13) else written


def _two_arms(given: Any, where: str = "") -> Shares:
    share = _as_fraction(given, "treated_fraction", where)
    if not 0 < share < 1:
        need = "must lie strictly between 0 and 1, so that both arms have units; "
        example = Message("For 31 seats among 52 units, pass ", Either("Fraction(31, 52)", "31/52"))
        raise bad_argument("treated_fraction", need, f"got {given}{where}. ", example, ".")
    return 1 - share, share


def _read_shares(treated_fraction: Any, arms: Any) -> tuple[tuple, dict[str | None, Shares]]:
    by_group = isinstance(treated_fraction, Mapping | pd.Series)
    if arms is not None:
        if by_group or treated_fraction != 0.5:
            both = about("treated_fraction", "both set the shares. Give only one of them.")
            raise bad_argument("arms", "and ", both)
        return _read_arms(arms)
    if not by_group:
        return (0, 1), {None: _two_arms(treated_fraction)}
    shares: dict[str | None, Shares] = {
        label_text(group): _two_arms(share, f" for {group!r}")
        for group, share in treated_fraction.items()
    }
    if not shares or len(shares) < len(treated_fraction):
        need = f"needs one share for each group; got {treated_fraction}."
        raise bad_argument("treated_fraction", need)
    return (0, 1), shares


def _read_arms(arms: Any) -> tuple[tuple, dict[str | None, Shares]]:
    example = Either("as in {'control': 2, 'cash': 1, 'training': 1}", "as in control=2,cash=1")
    if not pd.api.types.is_list_like(arms, allow_sets=False):
        raise TypeError(f"arms must map each arm's label to its weight, {example}; got {arms!r}.")
    items = list(arms.items()) if hasattr(arms, "items") else [(arm, 1) for arm in arms]
    labels = tuple(arm.item() if isinstance(arm, np.generic) else arm for arm, _ in items)
    if not all(isinstance(arm, str | int | float) and not pd.isna(arm) for arm in labels):
        raise TypeError(f"The labels in arms must be texts or numbers, {example}; got {labels!r}.")
    if len(set(map(label_text, labels))) < len(labels):
        need = "must give each arm its own label, "
        raise bad_argument("arms", need, example, f"; got {labels!r}.")
    # The analysis of a saved table knows the control by these labels alone.
    if late := [arm for arm in labels[1:] if names_control(arm)]:
        raise ValueError(
            f"The first of arms is the control, but {late[0]!r} comes after {labels[0]!r}, so "
            f"effects could get the wrong sign. Put {late[0]!r} first, or give it another label."
        )
    weights = [_as_fraction(weight, "arms", f" for {arm!r}") for arm, weight in items]
    if len(weights) < 2 or min(weights) < 0 or not (weights[0] and any(weights[1:])):
        need = "needs a positive weight for the control, which comes first, and for at least one "
        raise bad_argument("arms", need, "other arm, and no negative weight, ", example, ".")
    return labels, {None: tuple(weight / sum(weights) for weight in weights)}


def _check_block_size(block_size: Any, shares: Shares) -> None:
    if isinstance(block_size, bool) or not isinstance(block_size, numbers.Integral):
        raise TypeError(f"block_size must be a whole number or None; got {block_size!r}.")
    if block_size < (fewest := smallest_block(shares)):
        fault = f"of {block_size} is too small for shares of {first_few(shares)}: "
        remedy = f"Use at least {fewest}, or leave it out for the default."
        raise bad_argument("block_size", fault, "a block could lack an arm. ", remedy)


def _check_rerandomize(rerandomize: Any, draw: str, shares: Shares) -> None:
    name, balanced = "rerandomize", Option("draw", "balanced")
    if draw == "balanced":
        raise bad_argument(name, "and ", balanced, " are two ways to draw. Give only one of them.")
    if not _SMALLEST_ACCEPTED_SHARE <= float(_as_fraction(rerandomize, name)) <= 1:
        need = f"is the share of assignments to keep, from {_SMALLEST_ACCEPTED_SHARE:.5f} to 1, "
        raise bad_argument(name, need, f"such as 0.001; got {rerandomize!r}.")
    if len(set(shares) - {0}) > 1:
        fault = (
            f"needs equal shares, but the arms have {first_few(shares)}. With unequal shares, "
            "keeping the best-balanced draws changes each unit's chance of treatment and would "
        )
        raise bad_argument(name, fault, "bias the estimate. In its place, use ", balanced, ".")
