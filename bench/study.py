#!/usr/bin/env python3
"""Formulas against R on the pooled rows, from file to answer. Needs R with lme4, survival and jsonlite."""

import json
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import DATA, WORK, peak_megabytes, print_table, quorate

REPEATS, WORKERS, RUNS = 10, 4, 3
TERMS = "tx + age*sex + Killip + pulse + sysbp"
MIXED = "day30 ~ tx + I(age / 10) + (1 | regl)"
COX = f"Surv(days, event) ~ {TERMS}"

# R's function and formula, and then ours with its options.
MODELS = [
    ("glm", f"day30 ~ {TERMS}", f"day30 ~ {TERMS}", ["--loss", "logistic"]),
    ("glmer", MIXED, MIXED, ["--loss", "logistic"]),
    ("coxph", f"{COX} + strata(site)", COX, ["--loss", "cox"]),
    ("coxph", COX, COX, ["--loss", "cox", "--baseline", "common"]),
]


def write_sites(rows: pd.DataFrame, stem: str) -> list[Path]:
    paths = [WORK / f"{stem}{site}.csv" for site in range(WORKERS)]
    for site, path in enumerate(paths):
        rows[rows.site == site].to_csv(path, index=False)
    return paths


def gusto() -> pd.DataFrame:
    """Whole regions go to each site. The survival times are generated."""
    rows = pd.concat([pd.read_csv(DATA / "trials" / "gusto.csv")] * REPEATS, ignore_index=True)
    hazard = 2e-4 * np.exp(0.05 * (rows.age - 60) - 0.2 * (rows.tx == "tPA"))
    days = np.ceil(np.random.default_rng(0).exponential(1 / hazard))
    return rows.assign(site=rows.regl % WORKERS, days=days.clip(max=730), event=1 * (days <= 730))


def worst_difference(ours: dict[str, Any], theirs: dict[str, Any]) -> tuple[float, float]:
    """Of the coefficients in units of R's errors, and of the errors relatively."""
    pairs = []
    for name, value in ours["coefficients"].items():
        key = name.replace("=", "").replace(" / ", "/")
        error = theirs["errors"][key]
        pairs.append(
            (
                abs(value - theirs["estimates"][key]) / error,
                abs(ours["std_errors"][name] / error - 1),
            )
        )
    return max(pair[0] for pair in pairs), max(pair[1] for pair in pairs)


def main() -> None:
    WORK.mkdir(exist_ok=True)
    rows, pooled, table = gusto(), WORK / "gusto.csv", []
    rows.to_csv(pooled, index=False)
    sites = write_sites(rows, "gusto")
    for function, in_r, formula, options in MODELS:
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(pooled), function, in_r]
        theirs = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        runs = [
            quorate(["fit", *sites, "--formula", formula, "--std-errors", *options])
            for _ in range(RUNS)
        ]
        ours = sorted(runs, key=lambda run: run["wall"])[RUNS // 2]
        total = theirs["reading"] + theirs["fitting"]
        times = [
            f"{total:.1f}",
            f"{theirs['fitting']:.1f}",
            f"{ours['wall']:.2f}",
            f"{total / ours['wall']:.0f}",
        ]
        differences = [f"{x:.0e}" for x in worst_difference(ours, theirs)]
        table.append([" ".join([function, *options[2:]]), *times, ours["rounds"], *differences])
    header = [
        "Model",
        "R, s",
        "Its fit alone, s",
        "Quorate, s",
        "Ratio",
        "Rounds",
        "Coefficients",
        "Errors",
    ]
    print_table(header, table)

    named = write_sites(
        rows[["site", "day30", "tx", "age", "sex", "Killip", "pulse", "sysbp"]], "named"
    )
    model = ["--formula", MODELS[0][2], "--loss", "logistic"]
    peaks = [f"{peak_megabytes(['fit', *files, *model])[1]:.0f}" for files in (named, sites)]
    print_table(["A worker's MB with the named columns", f"With all {rows.shape[1]}"], [peaks])


if __name__ == "__main__":
    main()
