"""Sun and Sun (2024), Table 2: minimize -|Ux|^2 + |z|_1 with x = z and |x| <= 1."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import print_table
from matplotlib.axes import Axes

from .common import Array, in_quorate, race, soft

BETA, ITERATIONS, DIGITS = 1000.0, 2000, (2, 4, 8, 12, 24)
PUBLISHED = {
    500: (17.59, 3.51e-2, 2.89e-6, 2.89e-10, 2.89e-22),
    1000: (25.43, 6.68e-6, 6.68e-6, 6.68e-10, 6.68e-22),
}


def generate(n: int, digits: int) -> dict[str, Any]:
    """U is divided by its norm, without which nothing like the table comes out."""
    rng = np.random.default_rng(n)
    u, (x, z) = rng.standard_normal((n, n)), rng.standard_normal((2, n))
    cost = u.T @ u
    cost *= -2 / np.linalg.eigvalsh(cost)[-1]
    options = {"rho": BETA, "step": BETA / 10**digits, "lipschitz": 2.0}
    return {"cost": cost, "x": x, "z": z, "watched": 0, "method": "udd-alm", "options": options}


def udd_alm(given: dict[str, Any]) -> Iterator[Array]:
    cost, x, z, step = given["cost"], given["x"], given["z"], given["options"]["step"]
    multiplier, r, weight = np.zeros_like(x), x - z, 1.01 * (2 + 2 * BETA)
    while True:
        price = multiplier + BETA * r
        x, z = x - (cost @ x + price) / weight, soft(z + price / weight, 1 / weight)
        x /= max(1.0, np.sqrt(x @ x))
        r = x - z
        multiplier -= step * r
        yield x


def run(axes: Axes) -> list[list[str]]:
    rows = []
    for n, published in PUBLISHED.items():
        measured = []
        for digits in DIGITS:
            given = generate(n, digits)
            notes = in_quorate("udd", range(20, ITERATIONS + 1, 20), given)
            values = [
                note.point @ given["cost"] @ note.point / 2 + np.abs(note.point).sum()
                for note in notes
            ]
            measured.append(values[-1])
            if n == 500:
                axes.semilogy([note.iteration for note in notes], values, label=f"ds = {digits}")
        for kind, numbers in [("published", published), ("measured", measured)]:
            rows.append([str(n), kind, *(f"{x:.3g}" for x in numbers)])
    print_table(["n", "", *(f"ds = {digits}" for digits in DIGITS)], rows)
    axes.set(title="udd-alm, n = 500", xlabel="iteration", ylabel="objective at z = x")
    instances = {n: generate(n, 8) for n in (100, 500, 1000)}
    return [
        race(f"UDD, n = {n}", "udd", given, partial(udd_alm, given), ITERATIONS)
        for n, given in instances.items()
    ]
