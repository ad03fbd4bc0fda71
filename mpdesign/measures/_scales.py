"""The scales of an effect. Each compares the arms after a link, and maps the result back."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils._messages import Message, Option
from ._measure import NoEstimateError


class Scale(NamedTuple):
    """Estimates, intervals and tests are all formed on the link's scale."""

    name: str  # an effect on this scale, for an axis or a heading
    one: str  # one estimate in words, with a place for the measure's plural
    several: str
    no_effect: float = 0.0
    link_name: str = ""  # the scale on which tests are made and the arms weighted, if another
    needs: str = ""  # what the arms' values must be, unless they are on the link's scale already

    def check(self, name: str, means: np.ndarray, margin: float) -> None:
        """Refuse means at which, or within a `margin` of which, the link does not exist."""
        most = 1 if self.link_name == "log odds" else np.inf
        if not ((means > margin) & (means + margin < most)).all():
            shown = " and ".join(f"{mean:.4g}" for mean in np.round(means.ravel(), 10) + 0.0)
            fault = f" needs each arm's figure to be {self.needs}. "
            parts = Option("scale", name), fault, Message.fill("Use {scale:difference}.")
            raise NoEstimateError(*parts, figures=f"the arms have {shown}")

    def link(self, means: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the link, up to a constant, and its derivative, at ``origin + means``."""
        if not self.needs:
            return means, np.ones_like(means)
        values = origin + means
        if self.link_name == "log odds":
            return special.logit(values), 1 / (values * (1 - values))
        return np.log(values), 1 / values

    def from_link(self, value: float, se: float = 0.0) -> tuple[float, float]:
        """Turn a contrast of links and its standard error into an effect and its own."""
        if not self.link_name:
            return value, se
        with np.errstate(over="ignore"):
            ratio = float(np.exp(value))
        return ratio + (self.no_effect - 1), ratio * se

    def to_link(self, effect: float, se: float = 0.0) -> tuple[float, float]:
        """Undo `from_link`."""
        ratio = effect - (self.no_effect - 1)
        return (float(np.log(ratio)), se / ratio) if self.link_name else (effect, se)


_LIFT = "(the ratio of {}, less one)"
SCALES = {
    "difference": Scale("Difference", "difference in {}", "differences in {}"),
    "ratio": Scale("Ratio", "ratio of {}", "ratios of {}", 1.0, "logs", "positive"),
    "odds_ratio": Scale(
        "Odds ratio", "odds ratio", "odds ratios", 1.0, "log odds", "between 0 and 1"
    ),
    "lift": Scale("Lift", f"lift {_LIFT}", f"lifts {_LIFT}", 0.0, "logs", "positive"),
}
# A user chooses among those. A measure brings any other.
CHOSEN_SCALES = tuple(SCALES)
SCALES["hazard_ratio"] = Scale("Hazard ratio", "hazard ratio", "hazard ratios", 1.0, "logs")
