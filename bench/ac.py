#!/usr/bin/env python3
"""`grid --model ac` on PGLib's cases: its time against Ipopt's, and the rounds of two-level-admm.

The pooled model is built here from the case alone, so it also checks Quorate's answer.
"""

import argparse
import csv
import re
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import scipy.sparse as sp
from grid import contents, table
from harness import DATA, print_table, quorate

LARGE = "1951_rte 2312_goc 2736sp_k 2742_goc 2746wp_k 2853_sdet 2869_pegase 3022_goc"
# Each case's areas, where it has none of its own, and PowerModelsADA's published rounds to 1%.
SMALL = {
    "14_ieee": (2, 14),
    "24_ieee_rts": (None, 97),
    "30_ieee": (2, 24),
    "73_ieee_rts": (None, 61),
    "118_ieee": (4, None),
    "300_ieee": (4, 66),
}
REPEATS = 3


def ipopt(case: Path) -> tuple[float, float, str]:
    """The cost, seconds and status of a solve from a flat start. Building the model is not timed."""
    text = re.sub("%.*", "", contents(case))
    base = table(text, "baseMVA")[0, 0]
    bus, gen, cost, branch = (table(text, name) for name in ("bus", "gen", "gencost", "branch"))
    cost, gen, branch = cost[gen[:, 7] > 0], gen[gen[:, 7] > 0], branch[branch[:, 10] > 0]
    index = {number: k for k, number in enumerate(bus[:, 0])}

    def at(numbers: Any) -> Any:
        places = ([index[number] for number in numbers], np.arange(len(numbers)))
        return casadi.DM(sp.csc_matrix((np.ones(len(numbers)), places), (len(bus), len(numbers))))

    angle, size = (casadi.SX.sym(name, len(bus)) for name in ("angle", "size"))
    p, q = (casadi.SX.sym(name, len(gen)) for name in "pq")
    first, second = at(branch[:, 0]), at(branch[:, 1])
    across = (first - second).T @ angle
    inner, outer = first.T @ size / np.where(branch[:, 8] == 0, 1, branch[:, 8]), second.T @ size
    series = 1 / (branch[:, 2] + 1j * branch[:, 3])
    g, b, shifted = series.real, series.imag, across - np.radians(branch[:, 9])
    real = at(gen[:, 0]) @ p - (size**2 * bus[:, 4] + bus[:, 2]) / base
    reactive = at(gen[:, 0]) @ q + (size**2 * bus[:, 5] - bus[:, 3]) / base
    squares = []
    for end, own, sign in ((first, inner, 1), (second, outer, -1)):
        cos, sin = inner * outer * casadi.cos(shifted), sign * inner * outer * casadi.sin(shifted)
        flow_p = (own**2 - cos) * g - sin * b
        flow_q = (cos - own**2) * b - own**2 * branch[:, 4] / 2 - sin * g
        real, reactive = real - end @ flow_p, reactive - end @ flow_q
        squares.append(flow_p**2 + flow_q**2)

    problem = {
        "x": casadi.vertcat(angle, size, p, q),
        "f": casadi.sum1((base * p) ** 2 * cost[:, 4] + base * p * cost[:, 5] + cost[:, 6]),
        "g": casadi.vertcat(real, reactive, *squares, across),
    }
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6}}
    solver = casadi.nlpsol("solver", "ipopt", problem, options)
    free, zeros = np.where(bus[:, 1] == 3, 0, np.inf), np.zeros(2 * len(bus))
    limits = np.tile(np.where(branch[:, 5] > 0, branch[:, 5] / base, np.inf) ** 2, 2)
    started = time.perf_counter()
    found = solver(
        x0=np.concatenate([np.zeros(len(bus)), np.ones(len(bus)), np.zeros(2 * len(gen))]),
        lbx=np.concatenate([-free, bus[:, 12], gen[:, 9] / base, gen[:, 4] / base]),
        ubx=np.concatenate([free, bus[:, 11], gen[:, 8] / base, gen[:, 3] / base]),
        lbg=np.concatenate([zeros, np.full(len(limits), -np.inf), np.radians(branch[:, 11])]),
        ubg=np.concatenate([zeros, limits, np.radians(branch[:, 12])]),
    )
    return float(found["f"]), time.perf_counter() - started, solver.stats()["return_status"]


def race() -> None:
    rows, ratios = [], []
    for name in LARGE.split():
        case = DATA / "suites" / "grid" / f"case{name}.m.gz"
        cost, seconds, status = ipopt(case)
        runs = [quorate(["grid", case, "--model", "ac", "--areas", 8]) for _ in range(REPEATS)]
        run = sorted(runs, key=lambda run: run["wall"])[REPEATS // 2]
        ratios.append(run["wall"] / seconds)
        figures = [f"{number:.2f}" for number in (run["wall"], seconds, ratios[-1])]
        error = f"{abs(run['objective'] / cost - 1):.0e}"
        rows.append([name, run["status"], run["rounds"], *figures, status, error])
    header = ["Case", "Status", "Rounds", "Quorate, s", "Ipopt, s", "Ratio", "Ipopt", "Difference"]
    print_table(header, rows)
    print(f"Geometric mean: {statistics.geometric_mean(ratios):.2f} (target at most 3)\n")


def count_rounds() -> None:
    with (DATA / "pglib-opf" / "baseline.csv").open() as file:
        published = {row["case"]: float(row["ac_objective"]) for row in csv.DictReader(file)}
    rows = []
    for name, (areas, peer) in SMALL.items():
        case, cost = (
            DATA / "pglib-opf" / f"pglib_opf_case{name}.m",
            published[f"pglib_opf_case{name}"],
        )
        arguments = ["grid", case, "--model", "ac", *(["--areas", areas] if areas else [])]
        with tempfile.TemporaryDirectory() as out:
            run = quorate([*arguments, "--method", "two-level-admm", "--out", out])
            trace = np.genfromtxt(Path(out) / "trace.csv", delimiter=",", names=True)
        is_near = np.abs(trace["objective"] / cost - 1) <= 0.01
        stays = np.logical_and.accumulate(is_near[::-1])[::-1]
        firsts = [stays, is_near & (trace["optimality"] <= 0.01)]
        rounds = [int(trace["round"][np.argmax(first)]) for first in firsts]
        ending = [
            run["rounds"],
            f"{abs(run['objective'] / cost - 1):.0e}",
            f"{run['violation']:.0e}",
        ]
        rows.append(
            [name, run["workers"], peer or "", *rounds, *ending, quorate(arguments)["rounds"]]
        )
    header = ["Case", "Areas", "PowerModelsADA", "Cost within 1%", "And 1 MW", "To the end"]
    print_table([*header, "Cost's error", "MW", "`interior`"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["time", "rounds"])
    only = parser.parse_args().only
    if only != "rounds":
        race()
    if only != "time":
        count_rounds()


if __name__ == "__main__":
    main()
