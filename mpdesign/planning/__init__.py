"""Planning: which design, and how many units."""

from ._comparison import compare_designs
from ._experiment import Experiment
from ._population import Population
from ._power import minimum_detectable_effect, power, sample_size
from ._theory import conditional_mse, limiting_variance
