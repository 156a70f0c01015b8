"""Sun and Sun (2024), Figure 2: a 30 x 50 x 70 tensor as low rank plus spikes plus noise."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import print_table
from matplotlib.axes import Axes

from .common import Array, in_quorate, race, soft

SHAPE, TERMS, RANK, ITERATIONS = (30, 50, 70), 40, 48, 600
FIXED = {"rho": 2.0, "tau": 0.75, "omega": 4.0, "pull": 1.0}
GROWING = {**FIXED, "every": 10, "factor": 4 / 3, "ceiling": 1e6}


def generate(seed: int) -> tuple[dict[str, Any], Array]:
    rng = np.random.default_rng(seed)
    truth = np.einsum(
        "ir,jr,kr->ijk", *(rng.standard_normal((size, TERMS)) for size in SHAPE)
    ).ravel()
    spikes = rng.standard_normal(truth.size) * (rng.random(truth.size) < 1e-3)
    noise = 1e-3 * rng.standard_normal(truth.size)
    factors = {
        name: rng.standard_normal((size, RANK)) for name, size in zip("abc", SHAPE, strict=True)
    }
    given = {
        "tensor": truth + spikes + noise,
        "spikes": spikes,
        "noise": noise,
        "rank": RANK,
        "watched": 1,
    }
    return {**given, **factors, "method": "sdd-adaptive", "options": GROWING}, truth


def sdd_adaptive(given: dict[str, Any]) -> Iterator[Array]:
    tensor, e, n, a, b, c = (given[name] for name in ("tensor", "spikes", "noise", "a", "b", "c"))
    z, multiplier, beta = np.zeros_like(tensor), np.zeros_like(tensor), 2.0

    def refit(product: Array, last: Array, first: Array, second: Array) -> Array:
        gram = (first.T @ first) * (second.T @ second) + 0.5 * np.eye(RANK)
        return np.asarray(np.linalg.solve(gram, (product + 0.5 * last).T).T, dtype=np.float64)

    for k in range(1, 10**9):
        unfolded = z.reshape(-1, SHAPE[2])
        slabs = (unfolded @ c).reshape(*SHAPE[:2], RANK)
        a = refit(np.einsum("ijr,jr->ir", slabs, b), a, b, c)
        b = refit(np.einsum("ijr,ir->jr", slabs, a), b, a, c)
        pairs = (a[:, None] * b).reshape(-1, RANK)
        c = refit(unfolded.T @ pairs, c, a, b)
        e = soft((beta * (tensor - n - z) - multiplier + e) / (beta + 1), 2 / (beta + 1))
        rest = e - tensor
        z = (2 * ((pairs @ c.T).ravel() + z) - multiplier - beta * (rest + n)) / (4 + beta)
        rest += z
        n = (n - multiplier - beta * rest) / (beta + 3)
        multiplier = (0.75 * multiplier - beta / 4 * (rest + n)) / 1.75
        if k % 10 == 0:
            beta = min(1e6, 4 * beta / 3)
        yield z


def run(axes: Axes) -> list[list[str]]:
    rows, marks = [["published", "0.1% to 1%", "near 0"]], range(50, ITERATIONS + 1, 50)
    for method, options in [("sdd-adaptive", GROWING), ("sdd-admm", FIXED)]:
        curves, residuals = [], []
        for given, truth in map(generate, range(3)):
            notes = in_quorate("tensor", marks, {**given, "method": method, "options": options})
            curves.append(
                [np.linalg.norm(note.point - truth) / np.linalg.norm(truth) for note in notes]
            )
            residuals.append(notes[-1].residual)
        curve = np.exp(np.log(curves).mean(axis=0))
        axes.semilogy(marks, curve, label=method)
        rows.append([method, f"{curve[-1]:.2%}", f"{np.exp(np.log(residuals).mean()):.1e}"])
    print_table(["Robust tensor PCA", "Error in Z", "Residual"], rows)
    axes.set(title="Robust tensor PCA", xlabel="iteration", ylabel="relative error in Z")
    given = generate(0)[0]
    return [race("Tensor PCA", "tensor", given, partial(sdd_adaptive, given), ITERATIONS)]
