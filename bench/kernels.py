#!/usr/bin/env python3
"""The Hessian kernel against OpenBLAS's `dsyrk`, and the CSV reader against pyarrow's.

`dsyrk` is given rows that are weighted already, in whichever layout suits it, while Quorate's time
includes the weighting. pyarrow's time ends at its columns, and Quorate's at a matrix by rows.
"""

import os
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import generated
import numpy as np
import pyarrow as pa
from fit_problems import PROBLEMS
from harness import QUORATE, print_table, seconds_of
from pyarrow import csv
from scipy.linalg.blas import dsyrk
from threadpoolctl import threadpool_limits

KERNELS = Path(QUORATE).parent / "examples" / "kernels"
THREADS = sorted({1, os.cpu_count() or 1})


def race(arguments: list[object], peers: list[Callable[[], object]], threads: int) -> list[float]:
    """The seconds of Quorate and of the fastest peer: medians of 7 interleaved medians of 3."""
    environment = {**os.environ, "RAYON_NUM_THREADS": str(threads)}
    ours, theirs = [], []
    for _ in range(7):
        command = [str(KERNELS), *map(str, arguments)]
        ours.append(float(subprocess.check_output(command, env=environment)))
        theirs.append(min(median(seconds_of(peer) for _ in range(3)) for peer in peers))
    return [median(ours), median(theirs)]


def hessians() -> None:
    rows = []
    for height, width in [(500_000, 20), (200_000, 50), (100_000, 100), (20_000, 500)]:
        x = np.random.default_rng(0).standard_normal((height, width))
        by_columns = np.asfortranarray(x)
        peers: list[Callable[[], object]] = [
            partial(dsyrk, 1.0, x.T),
            partial(dsyrk, 1.0, by_columns, trans=1),
        ]
        for threads in THREADS:
            with threadpool_limits(threads):
                ours, theirs = race(["hessian", height, width], peers, threads)
            rates = (f"{height * width * (width + 1) / s / 1e9:.0f}" for s in (ours, theirs))
            rows.append([f"{height:,} x {width}", threads, *rates, f"{theirs / ours:.0%}"])
    print_table(["Hessian", "threads", "Quorate, GFLOP/s", "dsyrk", "share (target: 80%)"], rows)


def readers() -> None:
    files = {
        "100 numbers a row": generated.dense(100_000, 100),
        "numbers and text": generated.claims(1_000_000),
        "4,089 full-length numbers a row": PROBLEMS["genes-lasso"].file(),
    }
    rows = []
    for name, file in files.items():
        for threads in THREADS:
            pa.set_cpu_count(threads)
            peer = partial(csv.read_csv, file, csv.ReadOptions(use_threads=threads > 1))
            ours, theirs = race(["csv", file], [peer], threads)
            rates = (f"{file.stat().st_size / s / 1e6:.0f}" for s in (ours, theirs))
            rows.append([name, threads, *rates, f"{theirs / ours:.2f}"])
    print_table(["CSV", "threads", "Quorate, MB/s", "pyarrow", "ratio (target: 1)"], rows)


if __name__ == "__main__":
    hessians()
    readers()
