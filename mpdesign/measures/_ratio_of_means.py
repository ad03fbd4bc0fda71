"""A ratio metric, such as clicks per visit."""

import numpy as np

from .._utils._messages import Either, Option
from ._measure import Compared, Mean, Measure, NameColumns, NoEstimateError, Wording, Working


class RatioOfMeans(Measure):
    """An arm's mean outcome over its mean of a denominator, whose columns have these names."""

    name = "mean"
    _scales, _is_linear = Mean._scales, True
    _option = Option("denominator")

    def __init__(self, denominator: list) -> None:
        self.denominator = denominator

    def evaluate(
        self, y: np.ndarray, weights: np.ndarray, *columns: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return R = mean(y) / mean(x), and the delta method's influence, (y - R x) / mean(x)."""
        (x,) = columns
        if (below := weights @ x) <= 1e-12 * np.abs(x).max():
            raise NoEstimateError(
                Option("denominator", bare=True),
                " must have a positive mean in each arm. Analyse the numerator alone",
                Either(", without denominator=.", "."),
            )
        ratio = weights @ y / below
        return ratio, (y - ratio * x) / below

    def _working(self, y: np.ndarray, columns: np.ndarray, compared: Compared) -> Working:
        """Add the residuals from all arms' common ratio, which do not depend on a row's arm."""
        arms, (x,) = compared.arms, columns
        values = super()._working(y, columns, compared).values
        above, below = np.mean([[w @ y[rows], w @ x[rows]] for rows, w in arms], axis=0)
        return Working(values, ((y - above / below * x) / below)[None], x)

    def _describe(self, name_columns: NameColumns) -> list[Wording]:
        below = name_columns(self.denominator, "the denominator")
        how = f"its total outcome over its total of {below}"
        error = "is linearised for its standard error (the delta method)"
        return [Wording(f"an arm's mean is {how}", f"An arm's mean is here {how}, and {error}.")]
