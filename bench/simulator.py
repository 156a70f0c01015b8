#!/usr/bin/env python3
"""In the simulator: when asynchrony pays, and what thousands of nodes cost."""

from pathlib import Path
from statistics import median

import numpy as np
from harness import DATA, WORK, peak_megabytes, print_table, quorate

SEEDS = 5


def asynchrony() -> None:
    """16 workers. A computation takes 10 ms, or 100 ms on the one slow worker."""
    problems: dict[str, list[object]] = {
        "a9a": [DATA / "a9a" / "a9a", "--loss", "logistic", "--l1", 1e-4, "--l2", 1e-4],
        "diabetes": [DATA / "diabetes" / "diabetes.csv", "--target", "target", "--l1", 5],
    }
    penalties = {"a9a": 3e-4, "diabetes": 0.01}
    network = ["--transport", "sim", "--sim-latency", 0.1, "--sim-slow", 1]
    quorum = ["--min-arrivals", 8, "--max-delay", 10]

    def seconds(arguments: list[object]) -> float:
        common = ["fit", "--split", 16, "--tol", 1e-6, *network]
        runs = [quorate([*common, *arguments, "--seed", seed]) for seed in range(SEEDS)]
        if any(run["status"] != "converged" for run in runs):
            raise SystemExit(f"no convergence with {arguments}")
        return float(median(run["simulated_seconds"] for run in runs))

    rows, automatic = [], []
    for name, problem in problems.items():
        for slow, reshuffle in [("changes", 100), ("stays", 0)]:
            job = [*problem, "--sim-reshuffle", reshuffle]
            auto, hasty = seconds(job), seconds([*job, *quorum])
            automatic.append([name, slow, *(f"{x:.2f}" for x in (auto, hasty, hasty / auto))])
            for rho in [["--rho", penalties[name]], []]:
                sync = seconds([*job, *rho, "--method", "cadmm"])
                fast = seconds([*job, *rho, "--method", "async-cadmm", *quorum])
                metric = " ".join(map(str, rho)) or "curvature"
                times = (f"{x:.2f}" for x in (sync, fast, fast / sync, fast / auto))
                rows.append([name, slow, metric, *times])
    header = ["data", "slow worker", "metric", "cadmm, s", "async-cadmm, s", "/ cadmm", "/ auto"]
    print_table(header, rows)
    print_table(["data", "slow worker", "auto, s", "with a quorum, s", "/ auto"], automatic)


def scale(table: Path) -> None:
    """Iterations of `dadmm-s`, with 10 rows of 10 columns at each node."""
    rows = []
    for graph, nodes in [("ring", 100), ("ring", 1000), ("grid", 100), ("grid", 1000)]:
        data = np.random.default_rng(0).standard_normal((10 * nodes, 11))
        header = ",".join(["y", *(f"x{k}" for k in range(10))])
        np.savetxt(table, data, delimiter=",", header=header, comments="")
        job = ["fit", table, "--target", "y", "--split", nodes, "--transport", "sim"]
        job += ["--method", "dadmm-s", "--graph", graph, "--rho", 1e9]
        hops = 2 * quorate([*job, "--max-rounds", 1])["graph"]["tree_depth"]
        # The set-up takes three sums and each check two. The longer run adds iterations and checks.
        limits = (5 * hops + 32, 5 * hops + 600)
        short, long = (quorate([*job, "--max-rounds", limit]) for limit in limits)
        size = nodes + long["graph"]["edges"]
        per_byte = (long["seconds"] - short["seconds"]) / (long["bytes"] - short["bytes"])
        # An iteration sends 11 doubles and 4 bytes of framing along each edge, both ways.
        per_round = 1e6 * per_byte * 2 * 92 * long["graph"]["edges"]
        memory, _ = peak_megabytes([*job, "--max-rounds", limits[1]])
        rows.append([graph, nodes, f"{per_round:.0f}", f"{per_round / size:.2f}", f"{memory:.0f}"])
    print_table(["graph", "nodes", "µs per round", "per node or edge", "peak MB"], rows)


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    asynchrony()
    scale(WORK / "simulator.csv")
