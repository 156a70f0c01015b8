"""Solve one optimization problem across workers that each keep their own part of it.

The verbs are functions, and their options are keywords:

    result = quorate.fit([frame_a, "b.csv"], target="disease", loss="logistic")
    result.status, result.objective, result.coefficients
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._errors import (
    ConvergenceWarning,
    QuorateError,
    QuorateWarning,
    RunError,
    UsageError,
    WorkerLostError,
)
from ._native import VERSION as __version__

if TYPE_CHECKING:
    from . import cvxpy as cvxpy
    from . import dask as dask
    from ._blocks import Block
    from ._cluster import Cluster
    from ._estimators import Classifier as Classifier
    from ._estimators import Regressor as Regressor
    from ._nonlinear import Nonlinear
    from ._result import Result
    from ._verbs import describe, fit, grid, minimize, pca, predict, run, schedule, solve, work

# Names that need an optional package are left out, so that `import *` works without it.
__all__ = [
    "Block",
    "Cluster",
    "ConvergenceWarning",
    "Nonlinear",
    "QuorateError",
    "QuorateWarning",
    "Result",
    "RunError",
    "UsageError",
    "WorkerLostError",
    "__version__",
    "describe",
    "fit",
    "grid",
    "minimize",
    "pca",
    "predict",
    "run",
    "schedule",
    "solve",
    "work",
]

# Modules load on first use, so that the programs start without NumPy.
_HOMES = {
    "Block": "_blocks",
    "Classifier": "_estimators",
    "Cluster": "_cluster",
    "Nonlinear": "_nonlinear",
    "Regressor": "_estimators",
    "Result": "_result",
    **dict.fromkeys(
        [
            "describe",
            "fit",
            "grid",
            "minimize",
            "pca",
            "predict",
            "run",
            "schedule",
            "solve",
            "work",
        ],
        "_verbs",
    ),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name in ("cvxpy", "dask"):
            return import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'quorate' has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__():
        return sorted({*__all__, *_HOMES, "cvxpy", "dask"})
