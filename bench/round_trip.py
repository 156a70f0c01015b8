#!/usr/bin/env python3
"""Times one gRPC round with 4 workers and 100 doubles, against a bare TCP exchange of the same.

The round is one of `cladmm` on a tiny problem with a penalty too large to converge. It carries two
vectors each way, and includes the method's arithmetic and the stopping test. The bare exchange is
compiled, sends one vector each way, and computes nothing.
"""

import subprocess
from statistics import median

import numpy as np
from harness import ROOT, WORK, print_table, quorate

ROUNDS = 20_000


def main() -> None:
    WORK.mkdir(exist_ok=True)
    table, bare = WORK / "round_trip.csv", WORK / "bare_tcp"
    header = ",".join(["y", *(f"x{k}" for k in range(99))])
    rows = np.random.default_rng(0).standard_normal((8, 100))
    np.savetxt(table, rows, delimiter=",", header=header, comments="")
    source = ROOT / "bench" / "bare_tcp.rs"
    subprocess.run(["rustc", "--edition=2024", "-O", "-o", bare, source], check=True)

    fit = ["fit", table, "--target", "y", "--split", 4, "--l2", 1, "--method", "cladmm"]
    ours, theirs = [], []
    for _ in range(5):
        short, long = (quorate([*fit, "--rho", 1e9, "--max-rounds", n]) for n in (10, ROUNDS))
        ours.append((long["seconds"] - short["seconds"]) / (long["rounds"] - short["rounds"]))
        theirs.append(float(subprocess.check_output([bare, str(ROUNDS)])))
    grpc, tcp = 1e6 * median(ours), 1e6 * median(theirs)
    row = [f"{grpc:.0f}", f"{tcp:.0f}", f"{grpc / tcp:.1f}"]
    print_table(["gRPC round, µs", "bare TCP, µs", "ratio (target: at most 5)"], [row])


if __name__ == "__main__":
    main()
