#!/usr/bin/env python3
"""`schedule` on generated loads at 8 sites, against HiGHS and Clarabel on the pooled problem."""

import argparse
import json
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from harness import WORK, process_peaks
from pooled import Program, Run, Vector, clarabel_run, highs, median, quorate

SLOTS, SITES, MINUTES = 96, 8, 15
PEER_SECONDS = 600
ACCURACY = 1e-6


def loads(count: int) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """Site, arrival and departure in minutes, energy and power. Sites differ in size and hours."""
    rng = np.random.default_rng(1)
    site = rng.choice(SITES, count, p=np.arange(2, SITES + 2) / np.arange(2, SITES + 2).sum())
    arrival = np.round(rng.normal(180 + 100 * site, 150).clip(0, 1320))
    departure = np.minimum(arrival + np.round(rng.gamma(3, 110, count)) + 30, 1440)
    power = rng.choice([3.7, 7.4, 11.0, 22.0], count)
    most = power * (departure - arrival) / 60
    energy = np.floor(100 * np.minimum(rng.gamma(3, 5, count), 0.9 * most)) / 100
    return site.astype(float), arrival, departure, energy, power


def slots(count: int) -> tuple[Vector, Vector]:
    """Base load and price."""
    day = 2 * np.pi * np.arange(SLOTS) / SLOTS
    base = np.round(count * (1.2 - 0.3 * np.cos(day) - 0.15 * np.cos(2 * day - 1)), 1)
    return base, np.round(0.25 - 0.06 * np.cos(day) + 0.08 * np.cos(2 * day + 2), 4)


def files(count: int) -> list[str | Path]:
    """Writes the files once, and gives the arguments that name them."""
    folder = WORK / f"schedule-{count}"
    sites = [folder / f"site{k}.csv" for k in range(SITES)]
    if not (folder / "grid.csv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        times = [f"2025-06-{2 + m // 1440:02} {m // 60 % 24:02}:{m % 60:02}" for m in range(1441)]
        lines = [["id,arrival,departure,energy_kwh,max_kw"] for _ in sites]
        for k, (site, start, end, energy, power) in enumerate(zip(*loads(count), strict=True)):
            lines[int(site)].append(f"v{k},{times[int(start)]},{times[int(end)]},{energy},{power}")
        for path, rows in zip(sites, lines, strict=True):
            path.write_text("\n".join(rows))
        base, price = slots(count)
        rows = [f"{times[MINUTES * t]},{base[t]},{price[t]}" for t in range(SLOTS)]
        (folder / "grid.csv").write_text("\n".join(["time,base_kw,price", *rows]))
    return ["schedule", *sites, "--grid", folder / "grid.csv"]


def pooled(count: int, limit: float | None) -> Program:
    """The cheapest schedule under `limit`, or else the flattest. The slots' totals come first."""
    _, arrival, departure, energy, power = loads(count)
    first, end = (arrival // MINUTES).astype(int), np.ceil(departure / MINUTES).astype(int)
    load = np.repeat(np.arange(count), end - first)
    slot = np.arange(len(load)) - np.repeat(np.cumsum(end - first) - end, end - first)
    present = np.minimum(departure[load], MINUTES * (slot + 1))
    caps = power[load] * (present - np.maximum(arrival[load], MINUTES * slot)) / MINUTES
    ones, columns = np.ones(len(load)), np.arange(len(load))
    in_slot, of_load = (sp.csc_matrix((ones, (rows, columns))) for rows in (slot, load))
    # Totals are counted per thousand loads. The peers converge sooner with numbers near 1.
    unit = count / 1000
    matrix = sp.bmat([[-unit * sp.identity(SLOTS), in_slot], [None, of_load]], format="csc")
    rhs = np.concatenate([np.zeros(SLOTS), energy * 60 / MINUTES])
    base, price = slots(count)
    cost, curvature = np.zeros((2, SLOTS + len(load)))
    lower = np.concatenate([np.full(SLOTS, -np.inf), 0 * caps])
    upper = np.concatenate([((limit or np.inf) - base) / unit, caps])
    if limit:
        cost[:SLOTS] = unit * price * MINUTES / 60
        return Program(cost, curvature, 0.0, matrix, (rhs, rhs), (lower, upper))
    # The objective is divided by the count, for the same reason.
    cost[:SLOTS], curvature[:SLOTS] = unit * base / count, unit**2 / count
    constant = float(base @ base) / 2 / count
    return Program(cost, curvature, constant, matrix, (rhs, rhs), (lower, upper))


def be_peer(name: str, count: int, limit: float | None) -> None:
    program = pooled(count, limit)
    if name == "Clarabel":
        run = clarabel_run(program, ACCURACY)
    elif limit:
        run = highs(program, solver="ipm", run_crossover="off", ipm_optimality_tolerance=ACCURACY)
    else:
        run = highs(program)
    run.objective *= 1 if limit else count
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(json.dumps([astuple(run), int(peak) * 1024 / 1e6]))


def peer(name: str, count: int, limit: float | None, patience: float) -> tuple[Run, float] | None:
    """A peer's run and its memory, in a process of its own. `None` if it takes too long."""
    command = [sys.executable, __file__, "--peer", name, "--loads", str(count)]
    command += ["--limit", str(limit)] if limit else []
    try:
        done = subprocess.run(command, check=True, capture_output=True, timeout=patience)
    except subprocess.TimeoutExpired:
        print(f"  {name:9} stopped after {patience:.0f} s")
        return None
    fields, megabytes = json.loads(done.stdout)
    return Run(*fields), megabytes


def show(name: str, run: Run, megabytes: float, best: float) -> None:
    rounds = f", {run.rounds} rounds" if run.rounds else ""
    print(
        f"  {name:9} {run.seconds:7.2f} s, {run.cpu:7.2f} s of CPU, {megabytes:6.0f} MB, "
        f"error {abs(run.objective / best - 1):.0e}{rounds}",
        flush=True,
    )


def measure(count: int, objective: str) -> tuple[Run, float, float, float | None]:
    """Quorate's run, its memory, the best known objective, and the limit."""
    arguments, limit = [*files(count), "--objective", objective], None
    if objective == "cost":
        limit = round(1.03 * quorate(*files(count), "--objective", "peak").objective)
        arguments += ["--limit", str(limit)]
    print(f"{objective}, {count:,} loads")
    run = median([quorate(*arguments) for _ in range(3)])
    megabytes = sum(process_peaks(arguments))
    best = quorate(*arguments, "--tol", "1e-8").objective
    show("Quorate", run, megabytes, best)
    return run, megabytes, best, limit


def compare(count: int, objective: str, with_peers: bool) -> None:
    own, memory, best, limit = measure(count, objective)
    finished: list[tuple[Run, float]] = []
    for name in ["Clarabel", "HiGHS"] * with_peers:
        # Only the faster peer counts, so the second is stopped once it cannot be that.
        patience = min([PEER_SECONDS, *(1.2 * run.seconds + 10 for run, _ in finished)])
        if result := peer(name, count, limit, patience):
            show(name, *result, best)
            finished.append(result)
    if finished:
        run, megabytes = min(finished, key=lambda result: result[0].seconds)
        print(f"  faster than the faster peer: {run.seconds / own.seconds:.0f} times (target 20)")
        print(f"  less memory than that peer: {megabytes / memory:.1f} times (target 10)")
    elif with_peers:
        print("  No peer finished. Find the largest size at which one does with --loads.")
    larger, more_memory, _, _ = measure(10 * count, objective)
    print(f"  growth in time: {larger.seconds / own.seconds:.1f} (target at most 12)")
    print(f"  growth in memory: {more_memory / memory:.1f} (target at most 12)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loads", type=int, default=100_000)
    parser.add_argument("--objective", choices=["flatten", "cost"], help="default: both")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--peer", help=argparse.SUPPRESS)
    parser.add_argument("--limit", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peer:
        be_peer(options.peer, options.loads, options.limit)
        return
    for objective in [options.objective] if options.objective else ["flatten", "cost"]:
        compare(options.loads, objective, not options.no_peers)


if __name__ == "__main__":
    main()
