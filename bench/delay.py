#!/usr/bin/env python3
"""Times `fit` with 50 ms of round-trip delay between the master and its 4 workers.

One clock is the result's `seconds`. The other runs from the start of the first worker to the
master's exit. Compute is the same run through the same proxy with no delay. Medians of 5.
"""

from collections.abc import Sequence
from pathlib import Path
from statistics import median

import generated
from harness import DATA, print_table
from proxy import through_proxy

ROUND_TRIP = 0.05


def main() -> None:
    logistic = ["fit", "--loss", "logistic", "--target"]
    heart = sorted((DATA.parent / "inputs" / "heart").glob("*.csv"))
    runs: dict[str, tuple[Sequence[object], list[Path]]] = {
        "heart": ([*logistic, "disease"], heart),
        "heart, cadmm": ([*logistic, "disease", "--method", "cadmm"], heart),
        "400,000 x 100": ([*logistic, "y"], generated.sites(4, 100_000, 100)),
        "40,000 x 400": ([*logistic, "y", "--l2", 1e-4], generated.sites(4, 10_000, 400)),
    }
    rows = []
    for name, (job, files) in runs.items():
        pairs = [[through_proxy(job, files, delay) for delay in (0, ROUND_TRIP)] for _ in range(5)]
        rounds = pairs[0][1]["rounds"]
        row = [name, rounds]
        for clock in ("seconds", "wall"):
            compute, delayed = (median(pair[k][clock] for pair in pairs) for k in (0, 1))
            ideal = rounds * ROUND_TRIP + compute
            row.append(f"{delayed:.3f} / {ideal:.3f} = {delayed / ideal:.2f}")
        rows.append(row)
    print("Seconds over rounds x delay + compute (target: 1.2)\n")
    print_table(["problem", "rounds", "once all are ready", "with joining and leaving"], rows)


if __name__ == "__main__":
    main()
