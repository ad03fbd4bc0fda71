"""Design and analyse matched-pair randomized experiments, after Bai (2022)."""

from importlib import import_module as _import_module
from typing import Any as _Any

from ._messages import MPDesignWarning
from ._version import __version__

# Names load on first use, so that `mpdesign --help` does not wait for scikit-learn.
_EXPORTS = {
    "designs": [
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
    ],
    "inference": ["ATEEstimator", "pool", "randomization_test"],
    "planning": [
        "Population",
        "compare_designs",
        "conditional_mse",
        "limiting_variance",
        "minimum_detectable_effect",
        "power",
        "sample_size",
    ],
    "reporting": [
        "balance_table",
        "plot_balance",
        "plot_comparison",
        "plot_estimates",
        "plot_pairs",
        "plot_power",
        "plot_randomization",
        "report",
    ],
    "files": ["load_assignment", "read_table", "save_assignment"],
    "datasets": [],
    "matching": [],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["MPDesignWarning", "__version__", *_HOME]


def __getattr__(name: str) -> _Any:
    if name in _EXPORTS:
        return _import_module(f".{name}", __name__)
    if name in _HOME:
        return getattr(_import_module(f".{_HOME[name]}", __name__), name)
    raise AttributeError(f"module 'mpdesign' has no attribute {name!r}")
