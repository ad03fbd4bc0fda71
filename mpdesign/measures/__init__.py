"""What is compared between the arms, if not their means: pass one to ``ATEEstimator(measure=)``."""

from ._measure import Measure
from ._quantile import Quantile
from ._slope import Slope
from ._survival import HazardRatio, RestrictedMean

__all__ = ["HazardRatio", "Measure", "Quantile", "RestrictedMean", "Slope"]
