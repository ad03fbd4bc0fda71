"""Outcomes in, estimates out."""

from ._bounds import attrition_bounds
from ._combine import CombinedEffects, combine_effects
from ._estimator import ATEEstimator
from ._outcome_index import outcome_index
from ._pool import PooledEstimate, pool
from .randomization._test import RandomizationResult, randomization_test
