"""The slopes of one contrast: their columns, and what fitting them costs."""

import numpy as np
from scipy import special

from ..._utils._messages import Message, count
from ...assignment._draw_rule import UNITS_FOR_EACH_DIRECTION
from ...measures._measure import NoEstimateError
from ..estimation._contrast import Contrast, shared
from ..estimation._layout import Layout
from ..estimation._variance import AMPLE_DF, Formula
from ._regression import FixedEffects, Regression, orthonormalise

# A record holds rounded directions, so a residual of one below this is only rounding.
_ROUNDED = 5e-3
# A slope that the draw did not balance widens a subgroup's interval by about 1 / (2 n).
_UNITS_FOR_EACH_FREE_SLOPE = 25


def directions(contrast: Contrast) -> np.ndarray:
    """Return the principal components that a balanced draw balanced, largest first, as rows."""
    units = contrast.units
    if units.directions is None:
        return np.empty((0, len(units.arms)))
    # The draw sized them for everyone, and a subgroup or a few respondents can afford fewer.
    return units.directions[:, : int(contrast.n_analysed.sum() / UNITS_FOR_EACH_DIRECTION)].T


def given_rows(contrast: Contrast) -> np.ndarray:
    """Return the user's covariates, with shape (n_covariates, n_rows)."""
    covariates = contrast.rows.covariates
    if covariates is None or covariates.matrix is None:
        return np.empty((0, contrast.units.n_rows))
    return covariates.matrix


@shared
def fixed_effects(contrast: Contrast, pooled: bool) -> FixedEffects:
    """Return the contrast's intercepts and arms."""
    return FixedEffects(contrast.layout, pooled)


def as_columns(contrast: Contrast, rows: np.ndarray) -> np.ndarray:
    """Return the working values of variables by row."""
    # Linearise first: otherwise broken pairs keep the slopes' noise from cancelling.
    return contrast.within_levels(contrast.working(rows))


@shared
def direction_columns(contrast: Contrast) -> np.ndarray:
    """Return the working values of the directions."""
    # Sampling weights stay out: the draw balanced the unweighted means.
    layout, weights = contrast.layout, contrast.weights
    if contrast.rows.weights is not None:
        weights = layout.relative_weights(contrast.drawn_weights())
    values = directions(contrast).take(contrast.positions, axis=1)
    return contrast.within_levels(layout.linearise(values, weights))


@shared
def _free_directions(contrast: Contrast) -> np.ndarray:
    """Mark the directions that add to the intercepts and to the directions before them."""
    balanced = direction_columns(contrast)
    return adding_to(balanced[:0], balanced, contrast)


@shared
def _on_directions(contrast: Contrast, n_first: int) -> tuple[Regression, int]:
    """Return the regression on the first directions, and the degrees of freedom that it leaves."""
    kept = direction_columns(contrast)[:n_first][_free_directions(contrast)[:n_first]]
    regression = Regression(fixed_effects(contrast, True), kept)
    return regression, max(residual_df(contrast, regression.fixed) - int(regression.rank), 1)


def count_directions(contrast: Contrast, kind: str, outcome: np.ndarray) -> int:
    """Count the directions that are worth a slope, for these working values of the outcome."""

    def noise_left(n_first: int) -> tuple[float, int]:
        regression, df = _on_directions(contrast, n_first)
        return regression.partial_out(outcome) ** 2 @ regression.fixed.weights, df

    n_all = len(directions(contrast))
    if kind == "interacted":  # each arm must afford its own slopes
        affordable = int(contrast.n_analysed.min() / UNITS_FOR_EACH_DIRECTION)
        n_all = min(n_all, max(affordable - len(given_rows(contrast)), 0))
    n_free = int(contrast.n_analysed.sum() / _UNITS_FOR_EACH_FREE_SLOPE)
    if contrast.rows.subgroup is None or n_all <= n_free or kind == "logistic":
        return n_all
    # The draw did not balance this subgroup, so further slopes must earn their cost.
    (few, df_few), (many, df_many) = noise_left(n_free), noise_left(n_all)
    if df_few == df_many or not few:
        return n_free
    is_shorter = many / df_many**2 < few / df_few**2
    pvalue = special.betainc(df_many / 2, (df_few - df_many) / 2, min(many / few, 1))
    # With few degrees of freedom, a chance fit would also hide most of the noise.
    return n_all if is_shorter and pvalue < (0.05 if df_many >= 20 else 0.005) else n_free


def fit_slopes(
    contrast: Contrast, formula: Formula, kind: str, n_directions: int, given: np.ndarray
) -> "Slopes | None":
    """Fit slopes on the given columns and on the first directions, if there are any."""
    if n_directions:
        balanced = direction_columns(contrast)[:n_directions]
        is_free = adding_to(given, balanced, contrast) if len(given) else _free_directions(contrast)
        given = np.vstack([given, balanced[is_free[:n_directions]]])
    return Slopes(contrast, formula, given, kind) if len(given) else None


@shared
def on_covariates(contrast: Contrast, formula: Formula, kind: str, n_first: int) -> "Slopes | None":
    """Fit slopes on the user's covariates and on the first directions, if there are any."""
    return fit_slopes(contrast, formula, kind, n_first, as_columns(contrast, given_rows(contrast)))


def adding_to(given: np.ndarray, balanced: np.ndarray, among: Contrast | None) -> np.ndarray:
    """Mark the directions that add to the given columns, and to any contrast's intercepts.

    Of a direction that a covariate, a large stratum or a subgroup fixes, only rounding is left.
    A slope on that would cost as much as one on any useless covariate.
    """
    if not len(balanced):
        return np.zeros(0, dtype=bool)
    within = None if among is None else fixed_effects(among, True).less_intercepts
    rounding = np.repeat([0, _ROUNDED], [len(given), len(balanced)])
    return orthonormalise(np.vstack([given, balanced]), within, rounding)[1][len(given) :]


def all_rows(contrast: Contrast, among: Contrast | None) -> np.ndarray:
    """Return the covariates and the directions that add to them, by row."""
    given, balanced = given_rows(contrast), contrast.units.per_row(directions(contrast).T).T
    if not len(balanced):
        return given
    kept = adding_to(contrast.working(given), contrast.working(balanced), among)
    return np.vstack([given, balanced[kept]])


def regressors(contrast: Contrast, among: Contrast) -> np.ndarray | None:
    """Return a contrast's whitened covariates and directions for the units `among`, or None."""
    rows = all_rows(contrast, contrast)
    whitened = orthonormalise(among.means(rows))[0] if len(rows) else rows
    return whitened if len(whitened) else None


class Slopes:
    """A regression of one contrast's units on columns, with the correction for fitting it.

    `columns` has the covariates' working values as rows, and may have none. If the `kind` of
    adjustment is "interacted", each arm has its own slopes.
    """

    def __init__(
        self, contrast: Contrast, formula: Formula, columns: np.ndarray, kind: str
    ) -> None:
        layout, pooled = contrast.layout, contrast.units.is_balanced or kind == "logistic"
        # A stratum's own covariates still have an interaction with the treatment.
        is_whole = pooled or kind == "interacted" or layout.n_strata == 1
        within = None if is_whole else layout.within_strata
        self.kind = kind
        self.kept = np.zeros(0, dtype=bool)  # the columns that add to the strata and those before
        if len(columns):
            columns, self.kept = orthonormalise(columns, within)
        if layout.n_strata > 1:  # whose weights may give another mean than the plain one
            columns -= (columns @ layout.overall_shares)[:, None]
        # (n_arms or 1, n_slopes, n_units): each unit's regressors, were it in each arm.
        self.by_arm = columns[None]
        if kind == "interacted":
            common = np.broadcast_to(columns, (layout.n_arms, *columns.shape))
            self.by_arm = np.concatenate([common, with_arms(layout, columns)], axis=1)
            columns = in_own_arm(layout, self.by_arm)
        self.regression = Regression(fixed_effects(contrast, pooled), columns)
        self._df_share = df_share(self.regression, contrast, kind)
        self.factor = 1.0  # what makes the variance unbiased under homoskedastic errors
        self._effective_share = 1.0
        if kind == "interacted" and layout.n_strata > 1:
            columns = columns - layout.mean_shares * np.tensordot(layout.contrast, self.by_arm, 1)
        if len(columns) and not self._correct(formula, columns):
            raise _too_many(contrast, kind)

    def _correct(self, formula: Formula, subtracted: np.ndarray) -> bool:
        """Find `factor` and the effective degrees of freedom, and tell whether any noise is left.

        The working outcome is M Y, for M = I - subtracted' solver. So the formula's moments on
        white noise change by traces of small matrices, and nothing is of size N by N.
        """
        regression, solver = self.regression, self.regression.solver
        fixed, n_slopes = regression.fixed, len(solver)
        if fixed.is_even and fixed.has_one_intercept and self.kind != "interacted":
            # The formula ignores the arms' means, but for which the solver is a mix of the columns.
            mixture = np.vstack([np.eye(n_slopes), regression.inverse])
            products = mixture @ formula.products(subtracted) @ mixture.T
        else:
            products = formula.products(np.vstack([subtracted, solver]))
        upper, lower = products[:n_slopes], products[n_slopes:]
        covariance = regression.inverse if fixed.is_even else solver @ solver.T
        change = np.vstack([covariance @ upper - lower, -upper])
        before = formula.on_white_noise()
        after = before + np.trace(change)
        squares = regression.residual_variances(np.ones(solver.shape[1]))
        hc2, plain_hc2 = regression.hc2 @ squares, fixed.hc2 @ squares
        if min(after, hc2) <= 1e-9 * before:
            return False
        adjusted, plain = regression.coefficients, formula.layout.coefficients
        # The variance is multiplied by the ratio of the two HC2s, whose mean is taken out here.
        self.factor = (adjusted @ adjusted) / (plain @ plain) * (before / after) * (plain_hc2 / hc2)
        df = formula.effective_df(None)
        spread = before**2 / df + 2 * before / df * np.trace(change) + (change * change.T).sum()
        if spread > 0:
            self._effective_share = after**2 / spread / df
        return True

    def cut(self, df: float) -> float:
        """Cut the degrees of freedom of the unadjusted estimate by what the slopes use."""
        counted, effective = df * self._df_share, df * self._effective_share
        if effective < min(AMPLE_DF, 0.85 * counted):
            return max(effective, min(counted, 1.0))
        return counted


def with_arms(layout: Layout, columns: np.ndarray) -> np.ndarray:
    """Return the products of centred columns with the arms, as each unit would have in each arm."""
    codes = np.eye(layout.n_arms)[:, :-1] - 1 / layout.n_arms
    return (codes[:, :, None, None] * columns).reshape(layout.n_arms, -1, layout.n_units)


def in_own_arm(layout: Layout, by_arm: np.ndarray) -> np.ndarray:
    """Pick each unit's values under its own arm, from those under every arm."""
    if len(by_arm) == 1:
        return by_arm[0]
    arms = zip(by_arm, layout.arm_slices, strict=True)
    return np.concatenate([values[..., own] for values, own in arms], axis=-1)


@shared
def residual_df(contrast: Contrast, fixed: FixedEffects) -> int:
    """Count the degrees of freedom that the intercepts and the arms leave."""
    layout, n_analysed = contrast.layout, contrast.n_analysed.sum()
    # A stratum with any respondent counts whole, since a lost partner's weight is informative.
    is_left = np.ones(layout.n_strata, dtype=bool)
    if contrast.weights is not None:
        is_left = layout.stratum_means(contrast.weights) > 0
    n_intercepts = np.count_nonzero(np.bincount(fixed.intercepts[is_left]))
    n_units = min(layout.counts.sum(axis=0) @ is_left, n_analysed + n_intercepts - 1)
    return int(n_units) - n_intercepts - (layout.n_arms - 1)


def df_share(regression: Regression, contrast: Contrast, kind: str = "linear") -> float:
    """Return the share of the degrees of freedom that the slopes leave, if they can be fitted."""
    if not (regression.rank or regression.confounded):
        return 1.0
    rank, available = int(regression.rank), residual_df(contrast, regression.fixed)
    if rank >= min(available, contrast.n_analysed.sum() - contrast.layout.n_arms):
        raise _too_many(contrast, kind)
    if regression.confounded:
        raise NoEstimateError(
            f"The covariates tell the arms of {contrast.arm_weights.label} apart exactly, so the "
            "effect cannot be told from theirs. Pass only covariates measured before the "
            "assignment."
        )
    return 1 - rank / available


def _too_many(contrast: Contrast, kind: str) -> NoEstimateError:
    units = count(int(contrast.n_analysed.sum()), contrast.units.noun)
    remedy = Message.fill("Pass fewer, or use {adjustment:learned}.")
    return NoEstimateError(
        "The covariates are too many: they fit the outcome exactly, and no standard error exists. ",
        "Leave them out." if kind in ("learner", "learned") else remedy,
        figures=f"{units} in {count(contrast.layout.n_strata, 'stratum', 'strata')}",
    )
