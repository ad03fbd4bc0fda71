"""Designs: covariates in, an assignment out."""

from .._assignment import Assignment
from ._assign import assign
from ._baseline import BaselineDesign
from ._bayesian import BayesianDesign
from ._folds import PilotKFold
from ._index import IndexDesign
from ._mahalanobis import MahalanobisDesign
from ._neyman import neyman_allocation
from ._penalized import PenalizedDesign
from ._pilot import pilot_outcomes
from ._stratified import StratifiedDesign

__all__ = [
    "Assignment",
    "BaselineDesign",
    "BayesianDesign",
    "IndexDesign",
    "MahalanobisDesign",
    "PenalizedDesign",
    "PilotKFold",
    "StratifiedDesign",
    "assign",
    "neyman_allocation",
    "pilot_outcomes",
]
