"""What is compared between the arms, if not their means: pass one to ``ATEEstimator(measure=)``."""

from ._complier import ComplierEffect as ComplierEffect
from ._measure import Measure
from ._quantile import Quantile
from ._ratio_of_means import RatioOfMeans as RatioOfMeans
from ._slope import Slope
from ._survival import HazardRatio, RestrictedMean

__all__ = ["HazardRatio", "Measure", "Quantile", "RestrictedMean", "Slope"]
