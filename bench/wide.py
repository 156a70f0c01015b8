#!/usr/bin/env python3
"""Many coupled quantities, against HiGHS's interior point and Clarabel on the pooled file.

All times are from file to answer. Each peer runs in a process of its own, and its start is not counted.
"""

import argparse
import json
import math
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import grid
import highspy
import numpy as np
import scipy.sparse as sp
from harness import DATA, WORK, print_table, process_peaks, quorate, reference_cases
from pooled import Program, clarabel_run, highs

TOLERANCE = 1e-6
FOR_ADMM = ("homes-day", "homes-week", "regions-month", "periods-month", "resources-10000")
CASES = reference_cases("cases/wide.json")
LARGE_GRID = 4000


def made(recipe: list[str]) -> Path:
    folder = WORK / "-".join(word.strip("-") for word in recipe)
    if not (folder / "pooled.mps").exists():
        subprocess.run([sys.executable, DATA.parent / "make-problem", folder, *recipe], check=True)
    return folder


def homes(parties: int, slots: int, shift: int = 0) -> list[object]:
    recipe = f"homes --parties {parties} --slots {slots} --shift {shift}".split()
    return ["solve", *sorted(made(recipe).glob("party*.mps")), "--share", "shared_*"]


def read(path: Path) -> Program:
    if ".m" in path.suffixes:
        return grid.pooled(path)
    reader = highspy.Highs()
    reader.setOptionValue("output_flag", False)
    reader.readModel(str(path))
    lp = reader.getLp()
    columns = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    return Program(
        cost=np.array(lp.col_cost_),
        curvature=np.zeros(lp.num_col_),
        constant=lp.offset_,
        matrix=sp.csc_matrix(columns, (lp.num_row_, lp.num_col_)),
        rows=(np.array(lp.row_lower_), np.array(lp.row_upper_)),
        columns=(np.array(lp.col_lower_), np.array(lp.col_upper_)),
    )


PEERS: dict[str, Callable[[Program], float]] = {
    "Clarabel": lambda program: clarabel_run(program, TOLERANCE).objective,
    "HiGHS": lambda program: (
        highs(
            program, solver="ipm", run_crossover="off", ipm_optimality_tolerance=TOLERANCE
        ).objective
    ),
}


def fastest_peer(path: Path, objective: float, limit: float) -> tuple[str, float]:
    """A peer's answer counts if it is within 100 tolerances. With none, the time is the limit."""
    best = ("neither", limit)
    for name in PEERS:
        command = [sys.executable, __file__, "--peer", name, str(path)]
        try:
            done = subprocess.run(command, capture_output=True, timeout=best[1] + 1, check=True)
        except subprocess.TimeoutExpired:
            continue
        found, seconds = json.loads(done.stdout)
        if math.isclose(found, objective, rel_tol=100 * TOLERANCE) and seconds < best[1]:
            best = (name, seconds)
    return best


def solved(arguments: list[object]) -> tuple[float, int, float]:
    """The seconds, the rounds and the objective."""
    result = quorate(arguments)
    if result["status"] != "converged":
        raise SystemExit(f"{arguments[:2]} ended as {result['status']}")
    return result["wall"], result["rounds"], result["objective"]


def against_peers(limit: float) -> None:
    rows, ratios = [], []
    for name, case in CASES.items():
        if "make" not in case:
            continue
        folder = made(case["make"])
        arguments = ["solve", *sorted(folder.glob("party*.mps")), *case["args"][1:]]
        seconds, rounds, objective = solved(arguments)
        peer, theirs = fastest_peer(folder / "pooled.mps", objective, limit)
        ratios.append(seconds / theirs)
        rows.append([name, f"{peer}, {theirs:.2f}", f"{seconds:.2f}", rounds, f"{ratios[-1]:.2f}"])
        if name in FOR_ADMM:
            seconds, rounds, _ = solved([*arguments, "--method", "admm", "--tol", 1e-4])
            rows[-1] += [rounds, f"{seconds / theirs:.2f}"]
    header = ["Case", "Peer, s", "auto, s", "Rounds", "Ratio", "Rounds of admm", "Ratio"]
    print_table(header, rows)
    print(f"auto over the peer, in geometric mean: {statistics.geometric_mean(ratios):.2f}\n")


def growth(_: float) -> None:
    rows = []
    for sizes in ([(2, 3504), (2, 35040)], [(20, 96), (200, 96)]):
        times, rounds = zip(*(solved(homes(*size))[:2] for size in sizes), strict=True)
        memory = [sum(process_peaks(homes(*size))) for size in sizes]
        figures = [f"{a:.3g}, {b:.3g} (×{b / a:.1f})" for a, b in (times, memory)]
        rows.append([*sizes, rounds, *figures])
    print_table(["Homes, slots", "Ten times that", "Rounds", "Seconds", "MB, all processes"], rows)


def warm(_: float) -> None:
    rows = []
    for parties in (20, 200):
        with tempfile.TemporaryDirectory() as first:
            solved([*homes(parties, 96), "--out", first])
            for shift in (0, 1, 2):
                cold, again = (
                    solved([*homes(parties, 96, shift), *start])[1]
                    for start in ([], ["--warm", first])
                )
                rows.append([parties, shift, cold, again, f"{again / cold:.2f}"])
    print_table(["Homes", "Slots later", "Cold rounds", "Warm", "Ratio"], rows)


def grids(limit: float) -> None:
    rows = []
    for case in reference_cases("cases/suites.json").values():
        path = DATA.parent / case["args"][1]
        buses = re.match(r"dc-case(\d+)", case["name"])
        if buses and int(buses[1]) > LARGE_GRID:
            seconds, rounds, objective = solved(["grid", path, *case["args"][2:]])
            peer, theirs = fastest_peer(path, objective, limit)
            ratio = f"{seconds / theirs:.1f}"
            rows.append([case["name"], f"{peer}, {theirs:.2f}", f"{seconds:.2f}", rounds, ratio])
    print_table(["Case", "Peer, s", "Quorate, s", "Rounds", "Ratio"], rows)


def main() -> None:
    parts = {"peers": against_peers, "growth": growth, "warm": warm, "grids": grids}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append")
    parser.add_argument("--limit", type=float, default=60, help="a peer's seconds")
    parser.add_argument("--peer", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peer:
        started = time.perf_counter()
        objective = PEERS[options.peer[0]](read(Path(options.peer[1])))
        print(json.dumps([objective, time.perf_counter() - started]))
        return
    for name in options.only or parts:
        parts[name](options.limit)


if __name__ == "__main__":
    main()
