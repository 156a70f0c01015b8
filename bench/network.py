#!/usr/bin/env python3
"""Checks the model in `docs/internals/performance.md` of one Newton step's time and bytes.

A step's cost is the median difference between lines of `trace.csv`, after the set-up.
"""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import generated
import numpy as np
import pandas as pd
from harness import print_table, quorate
from proxy import through_proxy

JOB = ["fit", "--target", "y", "--loss", "logistic", "--l2", 1e-3]
FAN_OUT = 32
# The simulator's defaults: seconds for a round trip and for a task, and bytes sent per second.
ROUND_TRIP, WORK, BANDWIDTH = 0.02, 0.01, 1e9 / 8


class Step(NamedTuple):
    seconds: float
    bytes: float


def message_bytes(columns: int) -> tuple[int, int]:
    """A call holds the point and the Hessian's columns; a reply the value, gradient and triangle."""
    d = columns + 1
    return 9 * d + 20, 8 * (1 + d + d * (d + 1) // 2) + 40


def newton_step(folder: str) -> Step:
    steps = pd.read_csv(Path(folder) / "trace.csv").diff()
    return Step(steps["seconds"].median(), steps["bytes"].median())


def real(workers: int, columns: int, round_trip: float = 0, *more: str) -> tuple[Step, Any]:
    """The median of three runs."""
    steps = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            files = generated.sites(workers, 100, columns)
            result = through_proxy([*JOB, *more, "--out", folder], files, round_trip)
            steps.append(newton_step(folder))
    return sorted(steps)[1], result


def processes() -> None:
    """Two runs fix the costs of a message and of a byte, and the others are predictions."""
    known = [(20, 10, 0.0), (20, 200, 0.0)]
    others = [(4, 100, 0.0), (200, 10, 0.0), (200, 100, 0.0), (20, 10, 0.05), (200, 10, 0.05)]
    steps = {case: real(*case)[0] for case in known + others}
    loads = {case: case[0] * np.array([1, sum(message_bytes(case[1]))]) for case in steps}
    costs = np.linalg.solve([loads[case] for case in known], [steps[c].seconds for c in known])
    print(f"A worker costs {1e6 * costs[0]:.0f} µs a step, and a byte {1e9 * costs[1]:.1f} ns\n")
    rows = []
    for case, step in steps.items():
        workers, columns, round_trip = case
        times = (f"{1e3 * s:.1f}" for s in (round_trip + loads[case] @ costs, step.seconds))
        sizes = (f"{size / 1e3:,.0f}" for size in (loads[case][1], step.bytes))
        rows.append([workers, columns, f"{1e3 * round_trip:.0f}", *times, *sizes])
    header = ["processes", "columns", "round trip, ms", "model, ms", "measured", "model, kB"]
    print_table([*header, "measured"], rows)


def master_traffic() -> None:
    rows = []
    for workers in (50, 200):
        hub, tree = (real(workers, 100, 0, *more)[1] for more in ([], ["--graph", "tree"]))
        sizes = [hub["master_bytes"], tree["master_bytes"], tree["graph"]["root_bytes"]]
        rows.append([workers, *(f"{size / 1e6:.2f}" for size in sizes)])
    print_table(["processes", "hub's master, MB a run", "tree's master", "tree's root"], rows)


def simulated(workers: int, columns: int, tree: bool) -> list[object]:
    files = generated.sites(workers, 10, columns)
    with tempfile.TemporaryDirectory() as folder:
        shape = ["--graph", "tree"] * tree
        result = quorate([*JOB, *files, *shape, "--transport", "sim", "--out", folder])
        step = newton_step(folder)
    pooled = quorate([*JOB, generated.dense(10 * workers, columns)])
    if (
        result["status"] != "converged"
        or abs(result["objective"] / pooled["objective"] - 1) > 1e-12
    ):
        raise SystemExit(f"{workers} workers miss the pooled answer")
    depth, children = (result["graph"]["tree_depth"], FAN_OUT) if tree else (1, workers)
    call, reply = message_bytes(columns)
    seconds = WORK + depth * (ROUND_TRIP + (children * call + reply) / BANDWIDTH)
    busiest = result["graph"]["root_bytes"] if tree else result["bytes"]
    return [
        *[f"{workers:,}", columns, f"tree of depth {depth}" if tree else "hub", result["rounds"]],
        *(f"{1e3 * s:.1f}" for s in (seconds, step.seconds)),
        *(f"{size / 1e6:.2f}" for size in (workers * (call + reply), step.bytes, busiest)),
        f"{result['wall']:.1f}",
    ]


def simulator() -> None:
    sizes = [(100, 20), (1000, 20), (1000, 100), (10_000, 20)]
    rows = [simulated(*size, tree) for tree in (False, True) for size in sizes]
    header = ["workers", "columns", "shape", "rounds", "model, ms", "measured", "model, MB"]
    print_table([*header, "measured", "master or root, MB a run", "seconds to simulate"], rows)


if __name__ == "__main__":
    processes()
    master_traffic()
    simulator()
