"""Designs: covariates in, an assignment out."""

from ..assignment import Assignment
from ._baseline import BaselineDesign
from ._euclidean import EuclideanDesign
from ._index import IndexDesign
from ._mahalanobis import MahalanobisDesign
from ._neyman import neyman_allocation
from ._penalized import BayesianDesign, PenalizedDesign
from ._pilot import PilotKFold, pilot_outcomes
from ._pipelines import assign
from ._sequential import SequentialDesign
from ._stratified import StratifiedDesign
