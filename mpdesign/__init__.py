"""Design and analyse matched-pair randomized experiments, after Bai (2022)."""

import importlib as _importlib
import typing as _typing

from ._messages import MPDesignWarning
from ._version import __version__

# Names load on first use, so that `mpdesign --help` does not wait for scikit-learn.
_SUBPACKAGES = ("designs", "inference", "datasets", "matching", "reporting", "files", "planning")

__all__ = [
    "ATEEstimator",
    "Assignment",
    "BaselineDesign",
    "BayesianDesign",
    "IndexDesign",
    "MPDesignWarning",
    "MahalanobisDesign",
    "PenalizedDesign",
    "PilotKFold",
    "Population",
    "StratifiedDesign",
    "__version__",
    "assign",
    "balance_table",
    "compare_designs",
    "conditional_mse",
    "datasets",
    "limiting_variance",
    "load_assignment",
    "matching",
    "minimum_detectable_effect",
    "neyman_allocation",
    "pilot_outcomes",
    "plot_balance",
    "plot_comparison",
    "plot_estimates",
    "plot_pairs",
    "plot_power",
    "plot_randomization",
    "pool",
    "power",
    "randomization_test",
    "read_table",
    "report",
    "sample_size",
    "save_assignment",
]

if _typing.TYPE_CHECKING:
    from . import datasets, matching
    from .designs import (
        Assignment,
        BaselineDesign,
        BayesianDesign,
        IndexDesign,
        MahalanobisDesign,
        PenalizedDesign,
        PilotKFold,
        StratifiedDesign,
        assign,
        neyman_allocation,
        pilot_outcomes,
    )
    from .files import load_assignment, read_table, save_assignment
    from .inference import ATEEstimator, pool, randomization_test
    from .planning import (
        Population,
        compare_designs,
        conditional_mse,
        limiting_variance,
        minimum_detectable_effect,
        power,
        sample_size,
    )
    from .reporting import (
        balance_table,
        plot_balance,
        plot_comparison,
        plot_estimates,
        plot_pairs,
        plot_power,
        plot_randomization,
        report,
    )
else:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return _importlib.import_module(f".{name}", __name__)
        for subpackage in map(__getattr__, _SUBPACKAGES if name in __all__ else ()):
            if name in subpackage.__all__:
                globals()[name] = getattr(subpackage, name)
                return globals()[name]
        raise AttributeError(f"module 'mpdesign' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
