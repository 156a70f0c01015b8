#!/usr/bin/env python3
"""Times `fit` with 4 workers against pooled peers, at equal accuracy: as processes from file to
answer, and as threads on the rows that the peers hold in memory.

Each solver's tolerance is tightened until its objective is within 1e-6 of the best known. Runs are
then interleaved, and medians taken. Peers run warm: imports and compilation are not counted.
"""

import argparse
import time
import warnings
from functools import partial
from statistics import geometric_mean, median

import quorate as package
from fit_peers import ACCURACY, calibrate, pooled_peers
from fit_problems import PROBLEMS, Pooled, Problem
from harness import peak_megabytes, print_table, quorate, seconds_of
from scipy import sparse

# BLAS threads spin for a while after a peer has ended, on the cores that Quorate is about to use.
SETTLING_SECONDS = 0.2


def in_memory(problem: Problem, pooled: Pooled, best: float) -> float:
    """The seconds that the Python package takes."""
    options = {"loss": problem.loss, "l1": problem.l1, "l2": problem.l2, "tol": ACCURACY}
    started = time.perf_counter()
    result = package.fit((pooled.x, pooled.y), split=4, **options)
    seconds = time.perf_counter() - started
    prefix = "" if sparse.issparse(pooled.x) else "x"
    numbered = pooled._replace(names=[f"{prefix}{k}" for k in range(len(pooled.names))])
    if (error := problem.score(numbered, result.to_dict()) / best - 1) > ACCURACY:
        raise SystemExit(f"Quorate's answer in memory is off by {error:.0e}")
    return seconds


def compare(name: str, problem: Problem, repeats: int, limit: float) -> list[object]:
    """Prints every peer, and gives the summary's row for the fastest."""
    pooled, path = problem.read(), problem.file()
    best = problem.score(pooled, quorate(problem.arguments()))
    peers = pooled_peers(problem, pooled)
    if "skglm" in peers:
        peers["skglm"](1e-3)  # Compiles it.

    error_of = partial(problem.error, pooled, best)
    trials = {peer: calibrate(solve, error_of, limit) for peer, solve in peers.items()}
    accurate = {peer: trial for peer, trial in trials.items() if trial.is_accurate()}
    fastest = min((trial.seconds[0] for trial in accurate.values()), default=limit)
    ours, held, readings = [], [], []
    for _ in range(repeats):
        time.sleep(SETTLING_SECONDS)
        ours.append(quorate([*problem.arguments(), "--tol", ACCURACY]))
        held.append(in_memory(problem, pooled, best))
        readings.append([seconds_of(read, path) for read in problem.readers])
        for peer, trial in accurate.items():
            # A peer that is far behind is timed once.
            if trial.seconds[0] <= max(2 * fastest, 0.3):
                trial.seconds.append(seconds_of(peers[peer], trial.tol))

    wall, error = median(run["wall"] for run in ours), problem.score(pooled, ours[0]) / best - 1
    if error > ACCURACY:
        raise SystemExit(f"Quorate's answer to {name} is off by {error:.0e}")
    reading = min(map(median, zip(*readings, strict=True)))
    rows = [["quorate", f"{error:.0e}", "", f"{wall:.3f}", "1"]]
    for peer, trial in trials.items():
        solve = median(trial.seconds)
        total, over = reading + solve, "" if trial.is_accurate() else "over "
        times = [f"{over}{solve:.3f}", f"{over}{total:.3f}", f"{over}{total / wall:.1f}"]
        rows.append([peer, f"{trial.error:.0e}", *times])
    print_table([name, "error", "solve, s", "file to answer, s", "times Quorate's"], rows)

    finishers = [(median(trial.seconds), peer) for peer, trial in accurate.items()]
    solve, peer = min(finishers, default=(limit, "none within the limit, so a lower bound"))
    shape = "{:,} x {:,}".format(*pooled.x.shape)
    memory = "{:.0f}, {:.0f}".format(*peak_megabytes(problem.arguments()))
    times = [f"{wall:.3f}", f"{median(held):.3f}", peer, f"{reading:.3f} + {solve:.3f}"]
    ratios = [round((reading + solve) / wall, 2), round(solve / median(held), 2)]
    return [name, shape, ours[0]["rounds"], memory, *times, *ratios]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--limit", type=float, default=4, help="seconds for one run of a peer")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [
        compare(name, PROBLEMS[name], options.repeats, options.limit) for name in options.problems
    ]
    header = ["problem", "shape", "rounds", "peak MB: master, worker", "Quorate, s", "in memory, s"]
    header += ["fastest peer", "its read + solve, s", "times Quorate's", "in memory"]
    print_table(header, rows)
    for what, column, target in [("From files", -2, 4), ("In memory", -1, 2)]:
        ratios = [float(str(row[column])) for row in rows]
        mean = f"geometric mean {geometric_mean(ratios):.2f} (target: {target})"
        print(f"{what}: {mean}; least {min(ratios)}")


if __name__ == "__main__":
    main()
