"""Yuan (2025): minimize |D - DVV'|^2/(2m) + l1 |V|_1 with V'V = I. Each row here is a column of V."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from harness import DATA, print_table, quorate
from matplotlib.axes import Axes

from .common import FOLDER, Array, Note, in_numpy, in_quorate, race, soft

RANK, MARKS = 10, range(50, 2001, 50)
Instance = dict[str, Any]


def polar(v: Array) -> Array:
    left, _, right = np.linalg.svd(v, full_matrices=False)
    return np.asarray(left @ right)


def along(v: Array, slope: Array) -> Array:
    overlap = slope @ v.T
    return slope - (overlap + overlap.T) / 2 @ v


def generate(table: Array) -> Instance:
    """l1 is a twentieth of the RANK-th eigenvalue."""
    covariance = np.cov(table, rowvar=False, bias=True)
    values = np.linalg.eigvalsh(covariance)
    start = polar(np.random.default_rng(0).standard_normal((RANK, len(values))))
    sizes = {"rows": len(values), "largest": values[-1], "l1": values[-RANK] / 20}
    return {"covariance": covariance, "start": start, **sizes, "watched": 0, "method": "ipds-admm"}


def ipds_admm(given: Instance) -> Iterator[Array]:
    covariance, largest, y, v = (
        given["covariance"],
        given["largest"],
        given["start"],
        given["start"],
    )
    multiplier = np.zeros_like(v)
    for k in itertools.count():
        beta = 4 * largest * (1 + 0.5 * k ** (1 / 3))
        y = polar(y - (multiplier + beta * (y - v)) / (1.01 * beta))
        weight, width = 1.01 * (largest + beta), 4 / beta
        target = v + (v @ covariance + multiplier + beta * (y - v)) / weight
        v = (soft(target, given["l1"] * (width + 1 / weight)) + width * weight * target) / (
            1 + width * weight
        )
        multiplier += 1.618 * beta * (y - v)
        yield y


def subgradient(given: Instance, knob: float) -> Iterator[Array]:
    v = given["start"]
    for k in itertools.count(1):
        slope = given["l1"] * np.sign(v) - v @ given["covariance"]
        v = polar(v - knob / (given["largest"] * k**0.5) * along(v, slope))
        yield v


def smoothing(given: Instance, knob: float) -> Iterator[Array]:
    v = given["start"]
    for k in itertools.count(1):
        width = knob / (10 * given["largest"] * k ** (1 / 3))
        slope = np.clip(v / width, -given["l1"], given["l1"]) - v @ given["covariance"]
        v = polar(v - slope / (given["largest"] + 1 / width))
        yield v


def riemannian_admm(given: Instance, knob: float) -> Iterator[Array]:
    """Li, Ma and Srivastava (2022), with their smoothing taken to 0."""
    v = z = given["start"]
    multiplier, beta = np.zeros_like(v), 10 * knob * given["largest"]
    while True:
        slope = multiplier + beta * (v - z) - v @ given["covariance"]
        v = polar(v - along(v, slope) / (given["largest"] + beta))
        z = soft(v + multiplier / beta, given["l1"] / beta)
        multiplier += beta * (v - z)
        yield v


def objectives(given: Instance, notes: list[Note]) -> list[float]:
    """At orthonormal points, which is where all four methods' noted iterates are."""
    points = (note.point.reshape(RANK, -1) for note in notes)
    total = np.trace(given["covariance"])
    return [
        (total - (v @ given["covariance"] * v).sum()) / 2 + given["l1"] * np.abs(v).sum()
        for v in points
    ]


def tables() -> Iterator[tuple[str, Array]]:
    rng = np.random.default_rng(1)
    digits = (
        rng.permutation(
            pd.read_csv(DATA / "mnist-5k" / "mnist_5k.csv.gz", header=None).to_numpy()[:, :-1]
        )
        / 255
    )
    for rows in (1500, 2500):
        yield f"Gaussian, {rows:,} rows", rng.standard_normal((rows, 500))
        yield f"MNIST, {rows:,} rows", digits[:rows, digits[:rows].std(axis=0) > 0]


def run(panels: Sequence[Axes]) -> list[list[str]]:
    baselines = {
        "subgradient": subgradient,
        "smoothing": smoothing,
        "Riemannian ADMM": riemannian_admm,
    }
    rows, speeds = [], []
    for (label, table), axes in zip(tables(), panels, strict=True):
        given = generate(table)
        runs = {"ipds-admm": in_quorate("sparse-pca", MARKS, given)}
        for name, method in baselines.items():
            tried = [in_numpy(method(given, knob), MARKS) for knob in (0.1, 1.0, 10.0)]
            runs[name] = tried[int(np.argmin([objectives(given, notes[-1:]) for notes in tried]))]
        curves = {name: objectives(given, notes) for name, notes in runs.items()}
        for name, curve in curves.items():
            axes.plot([note.seconds for note in runs[name]], curve, label=name)
        ends = [curve[-1] for curve in curves.values()]
        low, spread = min(ends), max(ends) - min(ends)
        axes.set(
            title=label,
            xlabel="seconds",
            ylabel="objective",
            ylim=(low - spread / 10, low + 3 * spread),
        )
        pd.DataFrame(table).add_prefix("x").to_parquet(FOLDER / "table.parquet")
        verb = quorate(
            ["pca", FOLDER / "table.parquet", "--split", 4, "--rank", RANK, "--l1", given["l1"]]
        )
        rows.append(
            [
                label,
                *(f"{x:.4f}" for x in [*ends, verb["objective"]]),
                f"{verb['status']}, {verb['wall']:.1f} s",
            ]
        )
        if len(table) == 1500:
            speeds.append(
                race(
                    f"Sparse PCA, n = {given['rows']}",
                    "sparse-pca",
                    given,
                    partial(ipds_admm, given),
                    300,
                )
            )
    print_table(["Data", "ipds-admm", *baselines, "`quorate pca`", "Its status and time"], rows)
    given = generate(np.random.default_rng(2).standard_normal((1500, 100)))
    return [
        race("Sparse PCA, n = 100", "sparse-pca", given, partial(ipds_admm, given), 2000),
        *speeds,
    ]
