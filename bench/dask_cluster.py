#!/usr/bin/env python3
"""Times `quorate.dask.fit` and dask-glm's solvers on one cluster, to the same accuracy.

Both start from rows that are in the cluster's memory already. dask-glm is helped: its columns are
standardized, ADMM's rho is the best of several, and each solver stops at the first number of
iterations that is accurate, which a run on a sample finds beforehand.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import quorate
from dask_glm import algorithms
from distributed import Client, LocalCluster, wait
from harness import print_table
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

COLUMNS, PARTITIONS, SAMPLE = 50, 8, 80_000
ACCURACY = 1e-6
MOST_ITERATIONS = 200

# ADMM's rho, per row of a partition.
RHOS = [0.001, 0.003, 0.01, 0.03, 0.1]

SOLVERS: dict[str, dict[str, Any]] = {
    "newton": {"tol": 0},
    "lbfgs": {"tol": 0},
    "gradient_descent": {"tol": 0},
    "proximal_grad": {"tol": 0, "regularizer": "l2", "lamduh": 0},
    "admm": {"abstol": 0, "reltol": 0, "regularizer": "l2", "lamduh": 0},
}


def partition(seed: int, rows: int) -> Any:
    """The features, a column of ones and y. Neighbouring features correlate at 0.8."""
    rng, lags = np.random.default_rng(seed), np.subtract.outer(range(COLUMNS), range(COLUMNS))
    x = rng.standard_normal((rows, COLUMNS)) @ np.linalg.cholesky(0.8 ** np.abs(lags)).T
    truth = np.random.default_rng(99).normal(0, 0.2, COLUMNS)
    y = rng.random(rows) < 1 / (1 + np.exp(0.5 - x @ truth))
    return np.column_stack([x, np.ones(rows), y])


def as_frame(block: Any) -> pd.DataFrame:
    return pd.DataFrame(block[:, :COLUMNS]).add_prefix("x").assign(y=block[:, -1])


class Problem:
    def __init__(self, rows: int) -> None:
        self.size = rows // PARTITIONS
        self.blocks = [dask.delayed(partition)(seed, self.size) for seed in range(PARTITIONS)]
        pooled = np.concatenate([partition(seed, self.size) for seed in range(PARTITIONS)])
        self.x, self.y = pooled[:, :-1], pooled[:, -1]
        exact = LogisticRegression(
            C=np.inf, solver="newton-cholesky", tol=1e-10, fit_intercept=False
        )
        self.best = self.objective(exact.fit(self.x, self.y).coef_[0])

    def objective(self, beta: Any) -> float:
        eta = self.x @ beta
        return float(np.mean(np.logaddexp(0, eta) - self.y * eta))

    def error(self, beta: Any) -> float:
        return self.objective(np.asarray(beta)) / self.best - 1

    def arrays(self) -> Any:
        shape = (self.size, COLUMNS + 2)
        whole = da.concatenate([da.from_delayed(block, shape, float) for block in self.blocks])
        return dask.persist(*(v.map_blocks(np.copy) for v in (whole[:, :-1], whole[:, -1])))

    def solver(self, name: str, arrays: Any, rho: float) -> Callable[..., Any]:
        own = {"rho": rho * self.size} if name == "admm" else {}
        return partial(getattr(algorithms, name), *arrays, normalize=False, **SOLVERS[name], **own)


def fewest_iterations(problem: Problem, solve: Callable[..., Any], most: int) -> int | None:
    def is_enough(count: int) -> bool:
        return problem.error(solve(max_iter=count)) <= ACCURACY

    low, high = 0, 2
    while not is_enough(high):
        if high >= most:
            return None
        low, high = high, min(2 * high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def rehearse(names: list[str]) -> dict[str, tuple[int | None, float]]:
    """Each solver's iterations and rho, from the sample."""
    plans: dict[str, tuple[int | None, float]] = {}
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        sample = Problem(SAMPLE)
        arrays = sample.arrays()
        for name in names:
            plans[name] = None, 0
            for rho in reversed(RHOS) if name == "admm" else [0]:
                most = plans[name][0] or MOST_ITERATIONS
                if count := fewest_iterations(sample, sample.solver(name, arrays, rho), most):
                    plans[name] = count, rho
    return plans


def timed(solve: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    beta = solve()
    return time.perf_counter() - started, beta


def compare(client: Client, problem: Problem, plans: dict[str, Any], repeats: int) -> None:
    frame = dd.from_delayed([dask.delayed(as_frame)(block) for block in problem.blocks]).persist()
    arrays = problem.arrays()
    wait([frame, *arrays])

    def own() -> Any:
        result = quorate.dask.fit(client, frame, target="y", loss="logistic", tol=ACCURACY)
        return [*result.coefficients.values(), result.intercept]

    rows = []
    own()  # Imports the package on the workers.
    for name, (count, rho) in plans.items():
        if count is None:
            rows.append([name, f"over {MOST_ITERATIONS} on the sample", *[""] * 5])
            continue
        solve = problem.solver(name, arrays, rho)
        times, own_times = list[float](), list[float]()
        # Long runs vary little, and are not repeated.
        while len(times) < repeats and sum(times) < 30:
            seconds, beta = timed(partial(solve, max_iter=count))
            if (error := problem.error(beta)) > ACCURACY and count < MOST_ITERATIONS:
                count += 1 + count // 10
                continue
            times.append(seconds)
            for _ in range(3):
                seconds, beta = timed(own)
                own_times.append(seconds)
        theirs, ours = statistics.median(times), statistics.median(own_times)
        figures = [f"{error:.0e}", f"{theirs:.2f}", f"{problem.error(beta):.0e}", f"{ours:.2f}"]
        rows.append([name, count, *figures, f"{theirs / ours:.1f}"])
    header = ["dask-glm", "Iterations", "Error", "Seconds", "Quorate's error", "Its seconds"]
    print_table([*header, "Ratio"], rows)
    print("Target: 2 against newton.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "Dask configuration key", FutureWarning)
    plans = rehearse(options.solvers)
    # Dask's workers give their BLAS one thread by themselves.
    shape = {"n_workers": options.workers, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**shape) as cluster, Client(cluster) as client:
        compare(client, Problem(options.rows), plans, options.repeats)


if __name__ == "__main__":
    main()
