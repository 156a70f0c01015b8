#!/usr/bin/env python3
"""`grid` on a MATPOWER case, against HiGHS on the pooled problem.

The pooled model is built here from the case alone, so it also checks Quorate's answer.
"""

import argparse
import gzip
import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from harness import DATA
from pooled import Program, Vector, highs, median, quorate

CASE = DATA / "pglib-opf" / "pglib_opf_case1354_pegase.m"
REPEATS = 7


def table(text: str, name: str) -> Vector:
    body = re.split(rf"mpc\.{name}\s*=\s*\[?", text)[1].split("]")[0]
    rows = body.split(";")[:1] if name == "baseMVA" else body.split(";")
    return np.array([row.split() for row in rows if row.strip()], dtype=float)


def contents(case: Path) -> str:
    return gzip.decompress(case.read_bytes()).decode() if case.suffix == ".gz" else case.read_text()


def pooled(case: Path) -> Program:
    """PGLib's DC model, per unit, for a connected case with quadratic costs."""
    text = re.sub("%.*", "", contents(case))
    base = table(text, "baseMVA")[0, 0]
    bus, gen, cost, branch = (table(text, name) for name in ("bus", "gen", "gencost", "branch"))
    cost, gen, branch = cost[gen[:, 7] > 0], gen[gen[:, 7] > 0], branch[branch[:, 10] > 0]
    index = {number: k for k, number in enumerate(bus[:, 0])}

    def at(numbers: Vector) -> sp.csr_matrix:
        places = ([index[number] for number in numbers], np.arange(len(numbers)))
        return sp.csr_matrix((np.ones(len(numbers)), places), (len(bus), len(numbers)))

    across = (at(branch[:, 0]) - at(branch[:, 1])).T
    susceptance = branch[:, 3] / (branch[:, 2] ** 2 + branch[:, 3] ** 2)
    balance = [at(gen[:, 0]), -across.T @ sp.diags(susceptance) @ across]
    load = (bus[:, 2] + bus[:, 4]) / base
    reach = np.where(branch[:, 5] > 0, branch[:, 5] / base / np.abs(susceptance), np.inf)
    least = np.maximum(-reach, np.radians(branch[:, 11]))
    most = np.minimum(reach, np.radians(branch[:, 12]))
    angle, zeros = np.where(bus[:, 1] == 3, 0, np.inf), np.zeros(len(bus))
    return Program(
        cost=np.concatenate([cost[:, 5] * base, zeros]),
        curvature=np.concatenate([2 * cost[:, 4] * base**2, zeros]),
        constant=cost[:, 6].sum(),
        matrix=sp.bmat([balance, [None, across]], format="csc"),
        rows=(np.concatenate([load, least]), np.concatenate([load, most])),
        columns=(np.append(gen[:, 9] / base, -angle), np.append(gen[:, 8] / base, angle)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, default=CASE)
    parser.add_argument("--areas", default="8")
    options = parser.parse_args()
    if not options.case.exists():
        parser.error(f"{options.case} is missing. Name a case of PGLib-OPF.")
    program, arguments = pooled(options.case), ["grid", options.case, "--areas", options.areas]
    solvers = {
        "HiGHS simplex": lambda: highs(program, solver="simplex"),
        "HiGHS ipm": lambda: highs(program, solver="ipm"),
        "Quorate": lambda: quorate(*arguments),
    }
    rounds = [{name: solve() for name, solve in solvers.items()} for _ in range(REPEATS)]
    runs = {name: median([each[name] for each in rounds]) for name in solvers}
    runs["Quorate admm"] = quorate(*arguments, "--method", "admm", "--tol", "1e-4")
    print(f"{options.case.name}, {options.areas} areas")
    for name, run in runs.items():
        error = abs(run.objective / runs["HiGHS simplex"].objective - 1)
        print(
            f"  {name:14} {run.seconds:6.3f} s, {run.cpu:6.3f} s of CPU, error {error:.0e}"
            + (f", {run.rounds} rounds" if run.rounds else "")
        )
    fastest = min(runs["HiGHS simplex"].seconds, runs["HiGHS ipm"].seconds)
    print(f"  Quorate over HiGHS: {runs['Quorate'].seconds / fastest:.1f} (target at most 20)")


if __name__ == "__main__":
    main()
