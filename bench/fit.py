#!/usr/bin/env python3
"""Times `fit` with 4 worker processes against pooled and distributed peers, at equal accuracy.

Each solver's tolerance is tightened until its objective is within 1e-6 of the best known. Runs are
then interleaved, and medians taken. Peers run warm, and their imports are not counted.
"""

import argparse
import signal
import time
import warnings
from dataclasses import dataclass, field
from statistics import median
from typing import Any

import numpy as np
from fit_peers import PEERS, POOLED, TOLERANCES
from fit_problems import PROBLEMS, Pooled, Problem, generate_tall, objective
from harness import peak_megabytes, print_table, quorate

ACCURACY = 1e-6


@dataclass
class Trial:
    tol: float
    error: float
    seconds: list[float] = field(default_factory=list)


def expire(*_: object) -> None:
    raise TimeoutError


def calibrate(peer: str, pooled: Pooled, best: float, limit: float) -> Trial:
    """The loosest tolerance that is accurate enough, or the last one tried within the limit."""
    trial = Trial(0, float("inf"))
    for tol in TOLERANCES:
        started = time.perf_counter()
        signal.setitimer(signal.ITIMER_REAL, limit)
        try:
            answer = PEERS[peer](pooled[0], pooled[1], tol)
        except TimeoutError:
            return Trial(tol, trial.error, [limit])
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        seconds = time.perf_counter() - started
        trial = Trial(tol, objective(pooled, *answer) / best - 1, [seconds])
        if trial.error <= ACCURACY:
            break
    return trial


def score(pooled: Pooled, result: dict[str, Any]) -> float:
    coefficients = np.array([result["coefficients"].get(name, 0.0) for name in pooled[2]])
    return objective(pooled, result["intercept"], coefficients)


def compare(name: str, problem: Problem, repeats: int, limit: float) -> None:
    pooled = problem.read(problem.path)
    best = score(pooled, quorate(problem.arguments()))
    trials = {peer: calibrate(peer, pooled, best, limit) for peer in PEERS}
    fastest = min(trials[peer].seconds[0] for peer in POOLED if trials[peer].error <= ACCURACY)

    ours, reading = [], []
    for _ in range(repeats):
        ours.append(quorate([*problem.arguments(), "--tol", ACCURACY]))
        started = time.perf_counter()
        pooled = problem.read(problem.path)
        reading.append(time.perf_counter() - started)
        for peer, trial in trials.items():
            # A peer that is far behind is timed once.
            if trial.error <= ACCURACY and trial.seconds[0] <= max(2 * fastest, 1):
                started = time.perf_counter()
                PEERS[peer](pooled[0], pooled[1], trial.tol)
                trial.seconds.append(time.perf_counter() - started)

    wall, error = median(run["wall"] for run in ours), score(pooled, ours[0]) / best - 1
    rows = [[f"quorate, {ours[0]['rounds']} rounds", f"{error:.0e}", "", f"{wall:.3f}", "1"]]
    for peer, trial in trials.items():
        solve = median(trial.seconds)
        total, over = median(reading) + solve, "" if trial.error <= ACCURACY else "over "
        times = [f"{over}{solve:.3f}", f"{over}{total:.3f}", f"{over}{total / wall:.1f}"]
        rows.append([peer, f"{trial.error:.0e}", *times])
    print_table([name, "error", "solve, s", "file to answer, s", "times Quorate's"], rows)

    master, worker = peak_megabytes(problem.arguments())
    doubles = 8 * pooled[0].shape[0] * pooled[0].shape[1] / 4 / 1e6
    print(f"Peak memory: master {master:.0f} MB; worker {worker:.0f} MB,", end=" ")
    print(f"against a limit of 1.3 x {doubles:.0f} + 50 = {1.3 * doubles + 50:.0f} MB\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--limit", type=float, default=600, help="seconds for one run of a peer")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, expire)
    if "tall" in options.problems:
        generate_tall()
    for name in options.problems:
        compare(name, PROBLEMS[name], options.repeats, options.limit)


if __name__ == "__main__":
    main()
