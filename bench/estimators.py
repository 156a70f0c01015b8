#!/usr/bin/env python3
"""What an estimator adds to the Rust solve in time, and how many copies of X it holds. Needs Linux.

The Rust solve is the result's `seconds`, from parsing the options to the answer.
"""

import argparse
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import print_table
from quorate import Classifier, Regressor
from scipy import sparse


def memory(field: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0])


def measure(repeats: int, estimator: Any, X: Any, y: Any, sites: Any, size: int) -> list[str]:
    """`size` is that of X in doubles, with its indices if it is sparse."""
    solves, shares, copies = [], [], []
    for _ in range(repeats):
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        before, started = memory("VmRSS"), time.perf_counter()
        solves.append(estimator.fit(X, y, sites=sites).result_.seconds)
        shares.append((time.perf_counter() - started) / solves[-1] - 1)
        copies.append((memory("VmHWM") - before) / size)
    solve, share = statistics.median(solves), statistics.median(shares)
    return [f"{solve:.2f}", f"{share:.1%}", f"{max(copies):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    rows, rng = options.rows, np.random.default_rng(0)
    X = rng.standard_normal((rows, 100))
    y = X @ rng.normal(0, 0.2, 100) + rng.logistic(size=rows)
    labels, sites = (y > 0).astype(int), rng.integers(0, 4, rows)
    wide = sparse.random_array((rows, 1000), density=0.01, format="csr", rng=rng)
    wide_labels = wide @ rng.normal(size=1000) + rng.logistic(size=rows) > 0
    cases: dict[str, tuple[Any, ...]] = {
        "Classifier, C order": (Classifier(), X, labels, None, X.nbytes),
        "Classifier, Fortran order": (Classifier(), np.asfortranarray(X), labels, None, X.nbytes),
        "Classifier, float32": (Classifier(), X.astype(np.float32), labels, None, X.nbytes),
        "Classifier, pandas": (Classifier(), pd.DataFrame(X), labels, None, X.nbytes),
        "Classifier, 4 sites": (Classifier(), X, labels, sites, X.nbytes),
        "Classifier, sparse": (Classifier(l2=1e-4), wide, wide_labels, None, 12 * wide.nnz),
        "Regressor": (Regressor(), X, y, None, X.nbytes),
        "Regressor, 4 sites": (Regressor(), X, y, sites, X.nbytes),
    }
    table = [[name, *measure(options.repeats, *case)] for name, case in cases.items()]
    print_table(["Case", "Rust solve, s", "Added", "Peak memory added, in X"], table)
    print("Targets: at most 5% added, and one copy beside the solver's vectors.")


if __name__ == "__main__":
    main()
