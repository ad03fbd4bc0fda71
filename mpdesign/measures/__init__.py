"""What is estimated, and the scale on which the arms are compared."""

from ._complier import ComplierEffect
from ._measure import Mean, Measure
from ._ratio_of_means import RatioOfMeans
