"""What the benchmarks of coupled programs share: pooled solvers, and timing Quorate."""

import resource
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import clarabel
import harness
import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]


@dataclass
class Program:
    """Minimize constant + cost·x + Σ curvature·x²/2, with rows and columns within their ranges."""

    cost: Vector
    curvature: Vector
    constant: float
    matrix: sp.csc_matrix
    rows: tuple[Vector, Vector]
    columns: tuple[Vector, Vector]

    def objective(self, x: Vector) -> float:
        return float(self.constant + self.cost @ x + self.curvature @ (x * x) / 2)


@dataclass
class Run:
    """One solve. `cpu` counts every process and thread."""

    objective: float
    seconds: float
    cpu: float
    rounds: int = 0


def highs(program: Program, **options: str | float) -> Run:
    model = highspy.HighsModel()
    lp, matrix = model.lp_, program.matrix
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = program.cost
    lp.col_lower_, lp.col_upper_ = program.columns
    lp.row_lower_, lp.row_upper_ = program.rows
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if program.curvature.any():
        hessian = sp.diags(program.curvature, format="csc")
        model.hessian_.dim_, model.hessian_.value_ = len(program.cost), hessian.data
        model.hessian_.start_, model.hessian_.index_ = hessian.indptr, hessian.indices
    solver = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    del model, lp
    started, cpu = time.perf_counter(), time.process_time()
    solver.run()
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    return Run(program.objective(np.array(solver.getSolution().col_value)), seconds, cpu)


def clarabel_run(program: Program, tolerance: float) -> Run:
    lower, upper = (
        np.concatenate(ends) for ends in zip(program.rows, program.columns, strict=True)
    )
    rows = sp.vstack([program.matrix, sp.identity(len(program.cost))], format="csr")
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    matrix = sp.vstack([rows[equal], -rows[below], rows[above]], format="csc")
    rhs = np.concatenate([lower[equal], -lower[below], upper[above]])
    equalities = int(equal.sum())
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(rhs) - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = settings.tol_feas = tolerance
    hessian = sp.diags(program.curvature, format="csc")
    started, cpu = time.perf_counter(), time.process_time()
    solution = clarabel.DefaultSolver(hessian, program.cost, matrix, rhs, cones, settings).solve()
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    return Run(program.objective(np.array(solution.x)), seconds, cpu)


def quorate(*arguments: str | Path) -> Run:
    """From files to answer, with the start of the worker processes."""

    def children_cpu() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    cpu = children_cpu()
    result = harness.quorate(arguments)
    if result["status"] != "converged":
        raise SystemExit(f"Quorate ended with {result['status']}")
    return Run(result["objective"], result["wall"], children_cpu() - cpu, result["rounds"])


def median(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
