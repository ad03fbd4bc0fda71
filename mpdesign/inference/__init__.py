"""Outcomes in, estimates out."""

from ._estimator import ATEEstimator
from ._pool import PooledEstimate, pool
from ._randomization import RandomizationResult, randomization_test

__all__ = ["ATEEstimator", "PooledEstimate", "RandomizationResult", "pool", "randomization_test"]
