"""Pooled solvers, and the search for the loosest tolerance at which one is accurate."""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import skglm
from fit_problems import Pooled, Problem
from glum import GeneralizedLinearRegressor
from scipy import sparse
from sklearn.linear_model import Lasso, LogisticRegression, Ridge

ACCURACY = 1e-6
TOLERANCES = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9]
# Solvers that form the whole Hessian are not tried on more columns than this.
NARROW = 1000

# Takes a tolerance, and gives the intercept and the coefficients.
Solver: TypeAlias = Callable[[float], tuple[float, Any]]


def fitted(build: Callable[[float], Any], by_columns: bool, pooled: Pooled, tol: float) -> Any:
    x = pooled.x.tocsc() if by_columns and sparse.issparse(pooled.x) else pooled.x
    model = build(tol).fit(x, pooled.y)
    return float(np.ravel(model.intercept_)[0]), np.ravel(model.coef_)


def pooled_peers(problem: Problem, pooled: Pooled) -> dict[str, Solver]:
    """The solvers that suit a problem with one of the two penalties."""
    (rows, width), l1, l2 = pooled.x.shape, problem.l1, problem.l2

    def logistic(solver: str, tol: float) -> Any:
        # liblinear penalizes the intercept, but hardly if its column is large.
        return LogisticRegression(
            C=1 / ((l1 + l2) * rows),
            l1_ratio=float(l1 > 0),
            solver=solver,
            tol=tol,
            max_iter=1000,
            intercept_scaling=1000 if l1 else 10,
            random_state=0,
        )

    if problem.loss == "logistic":
        pooled = pooled._replace(y=(pooled.y > 0).astype(float))
    models: dict[str, Callable[[float], Any]] = {}
    if problem.loss == "squared" and l1:
        models["scikit-learn"] = lambda tol: Lasso(l1, tol=tol, max_iter=100_000)
        models["skglm"] = lambda tol: skglm.Lasso(l1, tol=tol)
    elif problem.loss == "squared":
        models["scikit-learn"] = lambda tol: Ridge(l2 * rows, tol=tol)
        if sparse.issparse(pooled.x):
            models["scikit-learn lsqr"] = lambda tol: Ridge(l2 * rows, tol=tol, solver="lsqr")
    elif l1:
        models["scikit-learn liblinear"] = partial(logistic, "liblinear")
        models["skglm"] = lambda tol: skglm.SparseLogisticRegression(l1, tol=tol, max_iter=100)
    else:
        for solver in ["newton-cg", "lbfgs", "newton-cholesky" if width < NARROW else "liblinear"]:
            models[f"scikit-learn {solver}"] = partial(logistic, solver)
        if width < NARROW:
            models["glum"] = lambda tol: GeneralizedLinearRegressor(
                family="binomial", alpha=l2, l1_ratio=0, gradient_tol=tol
            )
    return {
        name: partial(fitted, build, name.endswith(("glum", "glm")), pooled)
        for name, build in models.items()
    }


@dataclass
class Trial:
    tol: float
    error: float
    seconds: list[float] = field(default_factory=list)

    def is_accurate(self) -> bool:
        return self.error <= ACCURACY


def expire(*_: object) -> None:
    raise TimeoutError


def calibrate(
    solve: Solver, error: Callable[[float, Any], float], limit: float, loosest: float = 1
) -> Trial:
    """The loosest tolerance that is accurate enough, or the last one tried within the limit."""
    signal.signal(signal.SIGALRM, expire)
    trial = Trial(0, float("inf"))
    for tol in (tol for tol in TOLERANCES if tol <= loosest):
        started = time.perf_counter()
        signal.setitimer(signal.ITIMER_REAL, limit)
        try:
            answer = solve(tol)
        except Exception:
            # Numba and Py4J wrap the alarm's exception in their own.
            if time.perf_counter() - started < limit:
                raise
            return Trial(tol, trial.error, [limit])
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        seconds = time.perf_counter() - started
        trial = Trial(tol, error(*answer), [seconds])
        if trial.is_accurate():
            break
    return trial
