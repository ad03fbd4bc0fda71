"""The one variance formula, and the correlations between estimates that it gives.

With stratum weights w, contrasts of means d and noise variances W, for N units,

    variance = sum w (w - 1/N) W + (1/N) sum w (d - estimate)^2.

For an even number of pairs this is the adjusted variance of Bai (2022, section 5), and for sets
of four his adj4. Every choice of `variance` and `estimand` is a weighted sum of the same four
kinds of square, so the weights are worked out once for a layout and serve any batch of values.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._utils._messages import count
from ..._utils._streams import stable_order
from ..._validation._labels import inverse_permutation
from ..trial._neighbours import Neighbours
from ..trial._units import Units
from ._layout import Layout

VARIANCES = ("adjusted", "difference", "paired", "two_sample")

# Above this, Student's t is so near the normal that a finer count changes coverage by under 1%.
AMPLE_DF = 30

# Deviations, and the weight on the square of each.
Squares = tuple[np.ndarray, np.ndarray]


def choose_variance(variance: str, estimand: str, is_balanced: bool) -> str:
    """Resolve "auto". The strata's sums tell the noise only where the strata are drawn apart."""
    if variance != "auto":
        return variance
    return "difference" if estimand == "sample" or is_balanced else "adjusted"


class Formula:
    """The variance of the estimate in one layout, as weights on squares."""

    def __init__(self, layout: Layout, variance: str, estimand: str) -> None:
        self.layout, self.estimand = layout, estimand
        self.is_welch = variance == "two_sample"  # asked for, and so with his degrees of freedom
        self.name = "two_sample" if layout.n_strata == 1 else variance
        self.n_small = 0  # the strata that are too small to show their own noise
        self._n_by_sum = 0  # the first sets of neighbours, which compare sums and not effects
        # Weights on each unit's squared distance from its arm's mean, and from its cell's mean,
        # and on the squared distance of each stratum's effect from the estimate, and from the
        # mean of its set of neighbours.
        self._on_arms: np.ndarray | None = None
        self._on_cells: np.ndarray | None = None
        self._on_effects = np.zeros(layout.n_strata)
        self._on_sets: np.ndarray | None = None
        # What a unit of noise in each cell adds to the variance of its stratum's contrast.
        self._scales = layout.contrast[:, None] ** 2 / layout.counts
        weights = layout.weights
        if self.name == "two_sample":
            unbiased = layout.arm_sizes / np.maximum(layout.arm_sizes - 1, 1)
            self._on_arms = weights**2 * self._scales / layout.counts * unbiased[:, None]
        elif self.name == "paired":
            self._on_effects = weights**2 * layout.n_strata / (layout.n_strata - 1)
        else:
            if estimand == "population":
                self._on_effects = weights / layout.sizes.sum()
            self._weigh_noise(weights**2 - self._on_effects)

    def _weigh_noise(self, on_noise: np.ndarray) -> None:
        """Pass the weight on each stratum's W to the squares that estimate it."""
        counts = self.layout.counts
        neighbours = Neighbours(counts, self.layout.sizes, self.layout.groups)
        small, scale = neighbours.small, self._scales.sum(axis=0)
        self._small, self.n_small = small, int(small.sum())
        if not small.all():
            self._on_cells = on_noise * ~small * self._scales / np.maximum(counts - 1, 1)
        leftover = neighbours.leftover
        self._has_leftover = bool(leftover.any())
        if self._has_leftover:
            # A leftover stratum often holds the outlier, so no other stratum can speak for it.
            self._on_effects += leftover * on_noise * scale / self._effect_squares(scale)
        if (small & ~leftover).any():
            self._members = np.flatnonzero(neighbours.sets >= 0)
            self._members = self._members[np.argsort(neighbours.sets[self._members], kind="stable")]
            sets = neighbours.sets[self._members]
            self._set_sizes = np.bincount(sets)
            self._set_starts = np.cumsum(self._set_sizes) - self._set_sizes
            total = np.bincount(sets, (on_noise * small * scale)[self._members])
            self._on_sets = total / self._set_means(scale) / (self._set_sizes - 1)
            # Across groups only differences will do: the groups' levels cancel in them.
            self._n_by_sum = neighbours.n_in_group if self.name == "adjusted" else 0

    def _effect_squares(self, noise: np.ndarray) -> np.ndarray:
        """Return each stratum's expected squared distance from the estimate, given its noise."""
        weights = self.layout.weights
        return noise * (1 - 2 * weights) + weights**2 @ noise

    @property
    def variances(self) -> set[str]:
        """What the variance is made of, in the words of `Description.variances`."""
        if self.name in ("two_sample", "paired"):
            return {self.name}
        kinds = {"within"} if self.n_small < self.layout.n_strata else set()
        if self._on_sets is not None:
            kinds.add("adjusted" if self._n_by_sum else "difference")
        if self._has_leftover:
            kinds.add("lone")
        return kinds

    def describe(self) -> str:
        """Say how the variance is estimated."""
        if self.name in ("two_sample", "paired"):
            return f"{self.name.replace('_', '-')} variance"
        if not self.n_small:
            return "variance within strata"
        if self._on_sets is None:
            return f"variance within strata, and from {count(self.n_small, 'leftover one')}"
        name = "adjusted" if self._n_by_sum else "difference"
        if not (n_large := self.layout.n_strata - self.n_small):
            return f"{name} variance from neighbouring strata"
        return (
            f"{name} variance from neighbours in {count(self.n_small, 'stratum', 'strata')}, "
            f"variance within {count(n_large, 'stratum', 'strata')}"
        )

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance in two parts: from contrasts within strata, and from their sums."""
        means = self.layout.cell_means(values)
        return _add_up(self._within(values, means), values), _add_up(self._between(means), values)

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return numbers whose sum of squares is the variance, and whose products covariances."""
        means = self.layout.cell_means(values)
        squares = [*self._within(values, means), *self._between(means)]
        return np.concatenate([each * np.sqrt(weights) for each, weights in squares], axis=-1)

    def products(self, values: np.ndarray) -> np.ndarray:
        """Return the products of the rows' `scores`, without gathering those."""
        means, total = self.layout.cell_means(values), np.zeros((len(values),) * 2)
        for each, weights in chain(self._within(values, means), self._between(means)):
            each *= np.sqrt(weights)
            total += each @ each.T
        return total

    def covariance(self, values: sparse.csr_array) -> np.ndarray:
        """Return the products of `scores`, for sparse rows whose mean is zero in each arm.

        Squares around a mean are expanded here, so that the zeros cost nothing.
        """

        def squares(rows: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
            return (rows * weights @ rows.T).toarray()

        layout, cells = self.layout, np.arange(self.layout.counts.size)
        sizes = layout.counts.ravel()
        means = values @ _summing(np.repeat(cells, sizes)) * (1 / sizes)
        effects, sums = (
            means * np.repeat(weights, layout.n_strata) @ _summing(cells % layout.n_strata)
            for weights in (layout.contrast, np.abs(layout.contrast))
        )
        total = squares(effects, self._on_effects)
        if self._on_arms is not None:
            total += squares(values, layout.from_cells(self._on_arms))
        if self._on_cells is not None:
            total += squares(values, layout.from_cells(self._on_cells))
            total -= squares(means, self._on_cells.ravel() * sizes)
        if self._on_sets is not None:
            numbers = np.arange(len(self._on_sets))
            sets, by_sum = np.repeat(numbers, self._set_sizes), numbers < self._n_by_sum
            for rows, is_used in [(sums, by_sum), (effects, ~by_sum)]:
                weights = self._on_sets * is_used
                members = rows.tocsc()[:, self._members]
                total += squares(members, weights[sets])
                total -= squares(members @ _summing(sets), weights / self._set_sizes)
        return total

    def _within(self, values: np.ndarray, means: np.ndarray) -> Iterator[Squares]:
        layout = self.layout
        effects = layout.contrast @ means
        yield effects - (effects @ layout.weights)[..., None], self._on_effects
        if self._on_arms is not None:
            centres = means @ layout.weights
            yield layout.less_by_arm(values, centres), layout.from_cells(self._on_arms)
        if self._on_cells is not None:
            yield values - layout.from_cells(means), layout.from_cells(self._on_cells)
        if self._on_sets is not None and self._n_by_sum < len(self._on_sets):
            yield from self._around_sets(effects, slice(self._n_by_sum, None))

    def _between(self, means: np.ndarray) -> Iterator[Squares]:
        if self._n_by_sum:
            sums = np.abs(self.layout.contrast) @ means
            yield from self._around_sets(sums, slice(self._n_by_sum))

    def _set_means(self, values: np.ndarray) -> np.ndarray:
        members = values[..., self._members]
        return np.add.reduceat(members, self._set_starts, axis=-1) / self._set_sizes

    def _around_sets(self, values: np.ndarray, sets: slice) -> Iterator[Squares]:
        """Split the squares around each set's mean into Helmert's contrasts of its two or three."""
        assert self._on_sets is not None
        starts, weights = self._set_starts[sets], self._on_sets[sets]
        first, second = (values.take(self._members.take(starts + k), axis=-1) for k in (0, 1))
        yield first - second, weights / 2
        if len(odd := np.flatnonzero(self._set_sizes[sets] == 3)):
            third = values.take(self._members[starts[odd] + 2], axis=-1)
            yield (first[..., odd] - third) + (second[..., odd] - third), weights[odd] / 6

    def on_white_noise(self) -> float:
        """Return the formula's expected value where every unit has a noise of variance 1."""
        layout, scale = self.layout, self._scales.sum(axis=0)
        total = self._on_effects @ self._effect_squares(scale)
        if self._on_arms is not None:
            shares = layout.weights / layout.counts
            squares = 1 - 2 * shares + (shares @ layout.weights)[:, None]
            total += (self._on_arms * layout.counts * squares).sum()
        if self._on_cells is not None:
            total += (self._on_cells * (layout.counts - 1)).sum()
        if self._on_sets is not None:
            total += self._on_sets * (self._set_sizes - 1) @ self._set_means(scale)
        return float(total)

    def informative(self, unit_weights: np.ndarray | None) -> np.ndarray:
        """Count the units of each cell that have any weight."""
        counts = self.layout.counts
        if unit_weights is None:
            return counts
        return np.rint(self.layout.cell_means((unit_weights > 0) * 1.0) * counts).astype(int)

    def lost_strata_factor(self, unit_weights: np.ndarray | None, n_outside: int = 0) -> float:
        """Return what makes up for measuring a few strata from their own mean, the rest being lost.

        It is Bessel's correction for the strata that are left, and is 1 unless it passes 5%.
        `n_outside` more strata of the trial hold none of a subgroup, and are not in the layout.
        """
        is_left, n_strata = self.informative(unit_weights).sum(axis=0) > 0, self.layout.n_strata
        if self.name != "paired":  # whose own correction counts only those in the layout
            n_strata += n_outside
        if (n_left := int(is_left.sum())) in (1, n_strata):
            return 1.0
        is_mixed = self._on_sets is not None and (self._set_means(is_left * 1.0) % 1).any()
        factor = n_left / (n_left - 1) * (n_strata - 1) / n_strata
        return factor if factor > 1.05 and (is_mixed or self.name == "paired") else 1.0

    def degrees_of_freedom(self, unit_weights: np.ndarray | None) -> float:
        """Count the degrees of freedom, and cut them where a few squares carry the variance."""
        counts = self.informative(unit_weights)
        if self.name == "two_sample":
            counted = counts.sum() - self.layout.n_arms
        elif self.name == "paired":
            counted = counts.any(axis=0).sum() - 1
        else:
            counted = max(counts[:, self._small].any(axis=0).sum() - 1, 0)
            counted += np.maximum(counts[:, ~self._small] - 1, 0).sum()
        effective = self.effective_df(unit_weights)
        return max(effective if effective < min(AMPLE_DF, counted - 1e-9) else float(counted), 1.0)

    def effective_df(self, unit_weights: np.ndarray | None) -> float:
        """Return Satterthwaite's count, were all units equally noisy before they are weighted."""
        layout = self.layout
        # Each cell's mean variance of a unit, and mean squared variance.
        noise = squared = np.ones(layout.counts.shape)
        if unit_weights is not None:
            variances = unit_weights**2
            noise, squared = layout.cell_means(variances), layout.cell_means(variances**2)
        effect_noise = (noise * self._scales).sum(axis=0)
        # The formula's expected value, and half its variance.
        total, spread = self._on_effects @ effect_noise, self._on_effects**2 @ effect_noise**2
        around = layout.arm_sizes[:, None], layout.counts
        for weights, n_around in zip((self._on_arms, self._on_cells), around, strict=True):
            if weights is not None:
                free = layout.counts * (1 - 1 / n_around)
                total += (weights * noise * free).sum()
                spread += (weights**2 * squared * free).sum()
        if self._on_sets is not None:
            sizes = self._on_sets * self._set_means(effect_noise)
            total += sizes @ (self._set_sizes - 1)
            spread += sizes**2 @ (self._set_sizes - 1)
        return float(total**2 / spread) if spread else 0.0

    def disorder(self, values: np.ndarray) -> tuple[float, float]:
        """Compare the noise that neighbours' sums show with the spread of the differences.

        Returns the ratio, which is at most about 1 where neighbours are alike, and its p-value.
        """
        if self._on_sets is None or not self._n_by_sum:
            return 0.0, 1.0
        layout, cut = self.layout, self._n_by_sum
        means = layout.cell_means(values)
        effects = layout.contrast @ means
        squares = (effects - effects @ layout.weights) ** 2 / (1 - 1 / layout.n_strata)
        sizes = self._set_sizes[:cut]
        shares = self._on_sets[:cut] * (sizes - 1)
        if not (from_effects := self._set_means(squares)[:cut] @ shares):
            return 0.0, 1.0
        # Both sides rest on these sets alone, which small groups can leave very few of.
        df_sums, df_effects = shares.sum() ** 2 / (shares**2 / [sizes - 1, sizes]).sum(axis=1)
        ratio = float(_add_up(self._between(means), values) / from_effects)
        return ratio, float(special.fdtrc(df_sums, df_effects - 1, ratio))


def _summing(codes: np.ndarray) -> sparse.csr_array:
    """Return the matrix that sums the columns which share a code."""
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def _add_up(squares: Iterator[Squares], values: np.ndarray) -> np.ndarray:
    return sum((each**2 @ weights for each, weights in squares), np.zeros(values.shape[:-1]))


class Influence(NamedTuple):
    """What the units at these positions add to an estimate's error. The others add nothing."""

    positions: np.ndarray = np.empty(0, np.intp)
    values: np.ndarray = np.empty(0)


def correlation_root(
    units: Units, influences: list[Influence], variance: str, estimand: str
) -> np.ndarray:
    """Return a row of length 1 for each estimate, such that their products are the correlations.

    They come from one formula over all the arms, which is each estimate's own where it compares an
    arm with the control. An estimate without a positive standard error gets zeros.
    """
    sizes = np.array([len(each.positions) for each in influences])
    if not sizes.any():
        return np.zeros((len(sizes), 1))
    counts = units.counts.T[units.counts.any(axis=0)]
    layout = Layout(counts, counts.sum(axis=0), units.groups, [-1] + [1] * (len(counts) - 1))
    formula = Formula(layout, variance, estimand)
    place = inverse_permutation(stable_order(units.arms * units.n_strata + units.strata))
    places = place[np.concatenate([each.positions for each in influences])]
    working = np.concatenate([each.values for each in influences]) / layout.coefficients[places]
    shape = len(sizes), layout.n_units
    values = sparse.csr_array((working, places, np.append(0, sizes.cumsum())), shape)
    if 4 * len(places) < len(sizes) * layout.n_units:  # as for many subgroups
        covariance = formula.covariance(values)
    elif len(scores := formula.scores(values.toarray())) < scores.shape[1]:
        covariance = scores @ scores.T
    else:
        return _normalised(scores)
    # A square root of the correlations is smaller than the scores, and holds no unit's data.
    variances, axes = np.linalg.eigh(covariance)
    return _normalised(axes * np.sqrt(np.maximum(variances, 0)) * (sizes > 0)[:, None])


def _normalised(scores: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    return scores / np.where(lengths > 0, lengths, 1)
