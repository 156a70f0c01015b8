"""Sun and Sun (2024), Table 1: minimize x'Qx with x'Bx = 1 and |x| <= n/10."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from harness import print_table
from matplotlib.axes import Axes

from .common import Array, in_quorate, race

PUBLISHED = {100: "16,158", 200: "81,729", 300: "over 100,000"}


def generate(n: int, seed: int) -> dict[str, Any]:
    """`cost` is 2Q and `shape` is 2B."""
    rng = np.random.default_rng([n, seed])
    cost, shape = (g + g.T for g in rng.standard_normal((2, n, n)))
    shape += (np.linalg.norm(shape, 2) + 2) * np.eye(n)
    start = rng.standard_normal(n)
    start *= np.sqrt(2 * (1 + 0.5 / np.sqrt(10 * n)) / (start @ shape @ start))
    return {"cost": cost, "shape": shape, "start": start, "radius": n / 10, "watched": 0}


def sdd_admm(given: dict[str, Any], beta: float, bound: float) -> Iterator[Array]:
    cost, shape, x, radius = given["cost"], given["shape"], given["start"], given["radius"]
    gradient, normal, multiplier = cost @ x, shape @ x, 0.0
    value, r = gradient @ x / 2, normal @ x / 2 - 1
    while True:
        price = multiplier + beta * r
        slope = gradient + price * normal
        while True:
            trial = x - slope / (2 * bound)
            length = np.sqrt(trial @ trial)
            if length > radius:
                trial *= radius / length
            gradient, normal, move = cost @ trial, shape @ trial, trial - x
            new_value, new_r = gradient @ trial / 2, normal @ trial / 2 - 1
            rise = new_value - value + (new_r - r) * (price + beta * (new_r - r) / 2)
            if rise <= slope @ move + bound * (move @ move) / 2 + 1e-14 * abs(value):
                break
            bound *= 2
        x, value, r, bound = trial, new_value, new_r, 0.9 * bound
        multiplier = (multiplier - beta * r / 4) / 2
        yield x


def errors(given: dict[str, Any], x: Array, best: float) -> tuple[float, float, float]:
    """Infeasibility, the gradient's part along the constraint, and the objective's relative error."""
    gradient, normal = given["cost"] @ x, given["shape"] @ x
    along = gradient - normal * (normal @ gradient) / (normal @ normal)
    return abs(normal @ x / 2 - 1), float(np.linalg.norm(along)), abs(gradient @ x / 2 / best - 1)


def run(axes: Axes) -> list[list[str]]:
    rows, speeds = [], []
    for n, published in PUBLISHED.items():
        counts, worst = [], np.zeros(3)
        for seed in range(5):
            given = generate(n, seed)
            best = scipy.linalg.eigh(given["cost"], given["shape"], eigvals_only=True)[0]
            settings = {"method": "sdd-adaptive", "options": {"tol": 1e-4}, "stops": True}
            notes = in_quorate("qcqp", range(100, 300_001, 100), {**given, **settings})
            found = np.array([errors(given, note.point, best) for note in notes])
            met = np.flatnonzero((found < [1e-3, 1e-3, 1e-2]).all(axis=1))
            counts.append(notes[met[0]].iteration if met.size else np.inf)
            worst = np.maximum(worst, found[met[0] if met.size else -1])
            if seed == 0:
                axes.semilogy(
                    [note.iteration for note in notes], found[:, :2].max(axis=1), label=f"n = {n}"
                )
        rows.append(
            [
                str(n),
                published,
                f"{np.mean(counts):,.0f}",
                f"{max(counts):,}",
                *(f"{x:.1e}" for x in worst),
            ]
        )

        given, beta = generate(n, 0), 10.0 * n
        normal = given["shape"] @ given["start"]
        bound = np.linalg.norm(given["cost"], 2) + 1.01 * beta * (normal @ normal)
        instance = {**given, "method": "sdd-admm", "options": {"rho": beta}}
        speeds.append(
            race(f"QCQP, n = {n}", "qcqp", instance, partial(sdd_admm, given, beta, bound), 3000)
        )
    print_table(
        ["n", "Published", "Mean of 5", "Most", "Infeasibility", "Stationarity", "Objective"], rows
    )
    axes.set(title="QCQP, by sdd-adaptive", xlabel="iteration", ylabel="the greater residual")
    return speeds
