"""Other solvers of the same logistic regressions, each from its loosest setting to its tightest."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask_glm.algorithms import admm
from dask_glm.regularizers import L2 as Ridge
from fit_problems import L2
from glum import GeneralizedLinearRegressor
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

# Gives the intercept and the coefficients.
Solver = Callable[[Any, Any, float], tuple[float, Any]]
TOLERANCES = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8]


def scikit_learn(solver: str) -> Solver:
    def solve(x: Any, y: Any, tol: float) -> tuple[float, Any]:
        model = LogisticRegression(C=1 / (L2 * len(y)), solver=solver, tol=tol, max_iter=1000)
        model.fit(x, y)
        return model.intercept_[0], model.coef_[0]

    return solve


def glum(x: Any, y: Any, tol: float) -> tuple[float, Any]:
    model = GeneralizedLinearRegressor(family="binomial", alpha=L2, l1_ratio=0, gradient_tol=tol)
    model.fit(x.tocsc() if sparse.issparse(x) else x, y)
    return model.intercept_, model.coef_


class WeightedRidge(Ridge):
    """dask-glm's own ridge would penalize the intercept, and scaled coefficients."""

    def __init__(self, weights: Any) -> None:
        self.weights = weights

    def proximal_operator(self, beta: Any, t: float) -> Any:
        return beta / (1 + t * self.weights)


def dask_glm(x: Any, y: Any, tol: float) -> tuple[float, Any]:
    """ADMM on four partitions. It gets standardized columns, without which it crawls."""
    x = x.toarray() if sparse.issparse(x) else x
    mean, spread = x.mean(axis=0), x.std(axis=0)
    spread[spread == 0] = 1
    scaled = np.column_stack([(x - mean) / spread, np.ones(len(y))])
    rows = -(-len(y) // 4)
    with threadpool_limits(1):
        beta = admm(
            da.from_array(scaled, chunks=(rows, -1), name=False),
            da.from_array(y, chunks=rows),
            regularizer=WeightedRidge(np.append(spread**-2, 0)),
            lamduh=L2 * len(y),
            # Its default of 1 ignores the rows, and needs far more iterations.
            rho=rows / 100,
            abstol=tol / 100,
            reltol=tol,
            max_iter=10_000,
            normalize=False,
        )
    coefficients = beta[:-1] / spread
    return beta[-1] - mean @ coefficients, coefficients


POOLED: dict[str, Solver] = {
    "scikit-learn newton-cholesky": scikit_learn("newton-cholesky"),
    "scikit-learn newton-cg": scikit_learn("newton-cg"),
    "scikit-learn lbfgs": scikit_learn("lbfgs"),
    "glum": glum,
}
PEERS: dict[str, Solver] = {**POOLED, "dask-glm admm": dask_glm}
