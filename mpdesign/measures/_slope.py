"""How the effect changes with a baseline variable: the difference in the arms' slopes on it."""

from typing import Any

import numpy as np
import pandas as pd

from ._columns import own_column, read_beside
from ._measure import ArmValue, Measure, NameColumns, NoEstimateError, Wording


class Slope(Measure):
    """Each arm's least-squares slope on a moderator: the effect's change for one unit more of it.

    Parameters
    ----------
    on : label
        The column of Y that holds the moderator, which must be measured before treatment.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y = {"score": [age * (1 + age % 2) + age % 3 for age in range(60)], "age": range(60)}
    >>> round(mp.ATEEstimator(measure=mp.measures.Slope(on="age")).fit(Y, [0, 1] * 30).ate_, 1)
    1.0
    """

    _scales = ("difference",)
    _column_parameter, _reads_baseline = "on", True
    _has_even_noise = False

    def __init__(self, on: Any) -> None:
        self.on = on

    @property
    def name(self) -> str:
        """One arm's figure, in words."""
        return f"slope on {self.on}"

    @property
    def plural(self) -> str:
        """Several arms' figures, in words."""
        return f"slopes on {self.on}"

    def _read(self, Y: Any, frame: pd.DataFrame, ids: Any) -> tuple[pd.DataFrame, np.ndarray]:
        outcomes = frame.drop(columns=[own_column(frame, "on", self.on)])
        return outcomes, np.array([read_beside(frame, name, self.on, ids)[1:] for name in outcomes])

    def _evaluate(self, y: np.ndarray, weights: np.ndarray, clusters: Any, *own: Any) -> ArmValue:
        # Less its first value, a constant is exactly 0, and leaves no rounding to pass for a slope.
        m, y = (each - weights @ each for each in (own[0] - own[0][0], y - y[0]))
        units = np.arange(len(y)) if clusters is None else np.unique(clusters, False, True)[1]
        shares, sums, squares = (np.bincount(units, weights * m**power) for power in range(3))
        variance = squares.sum()
        # The moderator's sum of squares about its mean, were each unit left out.
        rest = np.maximum(1 - shares, 1e-300)
        left = variance - squares - sums**2 / rest
        if left.min() <= 1e-9 * variance:
            raise NoEstimateError(
                f"The moderator {self.on!r} does not vary in an arm, or does so through one unit "
                "alone, so it has no slope there. Choose one that varies."
            )
        slope = weights @ (m * y) / variance
        errors, products = (np.bincount(units, weights * (y - slope * m) * x) for x in (1, m))
        # What each unit moves the slope by. For one row it is w m e / (Var m (1 - leverage)).
        moves = (products + sums * errors / rest) / left
        # Units far from the mean carry the variance, which costs degrees of freedom.
        own, usual = (np.sum((each / each.sum()) ** 2) for each in (shares * squares, shares**2))
        return ArmValue(slope, (moves / shares)[units], 1 / max(own - usual, 1e-12))

    def _describe(self, name_columns: NameColumns) -> list[Wording]:
        on = name_columns([self.on], "the moderator")
        long = (
            f"The outcome is regressed on {on} in each arm, so the difference in slopes is the "
            f"coefficient of the treatment times {on}. Each unit's influence on its arm's slope is "
            "corrected for its leverage (HC3)."
        )
        return [Wording(f"an estimate is the change in the effect for one unit more of {on}", long)]
