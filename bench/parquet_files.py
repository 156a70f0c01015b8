#!/usr/bin/env python3
"""`fit` on a Parquet file against the same rows as CSV, from file to answer."""

import statistics

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from harness import WORK, print_table, quorate

ROWS, COLUMNS, RUNS = 500_000, 20, 5


def main() -> None:
    rng = np.random.default_rng(0)
    columns = {f"x{k}": rng.normal(size=ROWS).round(3) for k in range(COLUMNS)}
    table = pa.table(columns | {"ward": rng.choice(["east", "north", "south", "west"], ROWS)})
    WORK.mkdir(exist_ok=True)
    files = [WORK / "forms.csv", WORK / "forms.parquet"]
    pyarrow.csv.write_csv(table, files[0])
    pyarrow.parquet.write_table(table, files[1])
    rows = []
    for cut in ([], ["--split", "8"], ["--split-by", "ward"]):
        runs = [
            [quorate(["fit", file, "--target", "x0", *cut])["wall"] for file in files]
            for _ in range(RUNS)
        ]
        text, typed = map(statistics.median, zip(*runs, strict=True))
        rows.append([" ".join(cut), f"{text:.3f}", f"{typed:.3f}", f"{typed / text:.2f}"])
    print_table(["Options", "CSV, s", "Parquet, s", "Ratio"], rows)


if __name__ == "__main__":
    main()
