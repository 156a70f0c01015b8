#!/usr/bin/env python3
"""Reruns the papers' four experiments, and times an iteration against the same formulas in NumPy.

Usage: bench/run papers [sparse-pca | qcqp | tensor | udd]...
The plots go to bench/.work/papers/papers.png.
"""

import subprocess
import sys

import matplotlib.pyplot as plt
from experiments import qcqp, sparse_pca, tensor, udd
from experiments.common import FOLDER
from harness import ROOT, print_table
from threadpoolctl import threadpool_limits


def main() -> None:
    build = "cargo build --release --quiet --package quorate-bench --example experiments"
    subprocess.run(build.split(), cwd=ROOT, check=True)
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure, (top, bottom) = plt.subplots(2, 4, figsize=(16, 7), layout="constrained")
    experiments = {
        "sparse-pca": lambda: sparse_pca.run(top),
        "qcqp": lambda: qcqp.run(bottom[0]),
        "tensor": lambda: tensor.run(bottom[1]),
        "udd": lambda: udd.run(bottom[2]),
    }
    # A Solver uses one core.
    with threadpool_limits(1):
        speeds = [row for name in sys.argv[1:] or experiments for row in experiments[name]()]
    print_table(["One iteration", "Quorate, µs", "NumPy, µs", "Ratio"], speeds)
    for axes in figure.axes:
        if axes.lines:
            axes.legend()
        else:
            axes.set_axis_off()
    figure.savefig(FOLDER / "papers.png", dpi=80)


if __name__ == "__main__":
    main()
