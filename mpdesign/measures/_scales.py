"""The scales of an effect. Each compares the arms' means after a link, and maps the result back."""

from dataclasses import dataclass

import numpy as np
from scipy import special


class Scale:
    """The difference of means. Estimates, intervals and tests are all formed on the link's scale.

    Attributes
    ----------
    no_effect : float
    needs : str
        What the arms' means must be.
    """

    no_effect = 0.0
    needs = "finite"

    def allows(self, means: np.ndarray) -> bool:
        """Tell whether the link exists at these means."""
        return True

    def link(self, means: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the link, up to a constant, and its derivative, at ``origin + means``."""
        return means, np.ones_like(means)

    def from_link(self, value: float, se: float = 0.0) -> tuple[float, float]:
        """Turn a contrast of links and its standard error into an effect and its own."""
        return value, se

    def to_link(self, effect: float, se: float = 0.0) -> tuple[float, float]:
        """Undo `from_link`."""
        return effect, se


@dataclass(frozen=True)
class _Ratio(Scale):
    no_effect: float = 1.0
    needs = "positive"

    def allows(self, means: np.ndarray) -> bool:
        return bool((means > 0).all())

    def link(self, means: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.log(origin + means), 1 / (origin + means)

    def from_link(self, value: float, se: float = 0.0) -> tuple[float, float]:
        with np.errstate(over="ignore"):
            ratio = float(np.exp(value))
        return ratio + (self.no_effect - 1), ratio * se

    def to_link(self, effect: float, se: float = 0.0) -> tuple[float, float]:
        ratio = effect - (self.no_effect - 1)
        return float(np.log(ratio)), se / ratio


class _OddsRatio(_Ratio):
    needs = "between 0 and 1"

    def allows(self, means: np.ndarray) -> bool:
        return bool(((means > 0) & (means < 1)).all())

    def link(self, means: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = origin + means
        return special.logit(rates), 1 / (rates * (1 - rates))


SCALES = {"difference": Scale(), "ratio": _Ratio(), "odds_ratio": _OddsRatio(), "lift": _Ratio(0.0)}
