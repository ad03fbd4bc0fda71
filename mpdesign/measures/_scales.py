"""The scales of an effect. Each compares the arms after a link, and maps the result back."""

import numpy as np
from scipy import special


class Scale:
    """The difference. Estimates, intervals and tests are all formed on the link's scale.

    Attributes
    ----------
    no_effect : float
    needs : str
        What the arms' values must be.
    name : str
        An effect on this scale, for an axis or a heading.
    one, several : str
        One estimate and several in words, with a place for the measure's plural.
    link_name : str
        The scale on which tests are made and weights on the arms apply, if it is another.
    """

    no_effect = 0.0
    needs = "finite"
    name, one, several = "Difference", "difference in {}", "differences in {}"
    link_name = ""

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


class _Ratio(Scale):
    no_effect = 1.0
    needs = "positive"
    name, one, several = "Ratio", "ratio of {}", "ratios of {}"
    link_name = "logs"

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


class _Lift(_Ratio):
    no_effect = 0.0
    name = "Lift"
    one, several = "lift (the ratio of {}, less one)", "lifts (the ratio of {}, less one)"


class _OddsRatio(_Ratio):
    needs = "between 0 and 1"
    name, one, several = "Odds ratio", "odds ratio", "odds ratios"
    link_name = "log odds"

    def allows(self, means: np.ndarray) -> bool:
        return bool(((means > 0) & (means < 1)).all())

    def link(self, means: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = origin + means
        return special.logit(rates), 1 / (rates * (1 - rates))


class _FromLogHazards(_Ratio):
    name, one, several = "Hazard ratio", "hazard ratio", "hazard ratios"
    # The working outcomes are logs already.
    allows, link = Scale.allows, Scale.link


SCALES = {"difference": Scale(), "ratio": _Ratio(), "odds_ratio": _OddsRatio(), "lift": _Lift()}
# A user chooses among those. A measure brings any other.
CHOSEN_SCALES = tuple(SCALES)
SCALES["hazard_ratio"] = _FromLogHazards()
