"""Data sets from a seed, or from repeating rows. Each is written once, under `bench/.work`."""

from collections.abc import Callable, Iterator
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from harness import DATA, WORK
from pyarrow import csv
from scipy.signal import lfilter

BLOCK_ENTRIES = 2_000_000
CLAIM_FEATURES = ["veh_value", "veh_age", "agecat", "veh_body", "gender", "area"]


def stored(generate: Callable[..., Iterator[bytes]]) -> Callable[..., Path]:
    @wraps(generate)
    def file(*shape: int) -> Path:
        path = WORK / "-".join([generate.__name__, *map(str, shape)])
        if not path.exists():
            WORK.mkdir(exist_ok=True)
            draft = path.with_suffix(".draft")
            with draft.open("wb") as out:
                out.writelines(generate(*shape))
            draft.rename(path)
        return path

    return file


def blocks(rows: int, width: int) -> list[int]:
    most = BLOCK_ENTRIES // width
    return [min(most, rows - first) for first in range(0, rows, most)]


def labels(rng: np.random.Generator, eta: Any) -> Any:
    return (rng.random(len(eta)) < 1 / (1 + np.exp(0.5 - eta))).astype(np.int8)


def table(rng: np.random.Generator, rows: int, truth: Any, units: Any) -> Iterator[bytes]:
    """CSV in single precision, whose neighbouring columns correlate at 0.8."""
    width, centre = len(truth), rng.normal(0, 2, len(truth))
    for block, height in enumerate(blocks(rows, width)):
        z = lfilter([0.6], [1, -0.8], rng.standard_normal((height, width)))
        x = ((z + centre) * units).astype(np.float32)
        columns = {**{f"x{k}": x[:, k] for k in range(width)}, "y": labels(rng, z @ truth)}
        text = pa.BufferOutputStream()
        csv.write_csv(pa.table(columns), text, csv.WriteOptions(include_header=block == 0))
        yield text.getvalue().to_pybytes()


@stored
def dense(rows: int, width: int) -> Iterator[bytes]:
    """Every column matters, and their scales run from 0.01 to 1,000."""
    rng = np.random.default_rng(0)
    return table(rng, rows, rng.normal(0, 0.2, width), 10 ** rng.uniform(-2, 3, width))


@stored
def wide(rows: int, width: int) -> Iterator[bytes]:
    """One column in 100 matters, and all have one scale."""
    rng = np.random.default_rng(0)
    return table(rng, rows, rng.normal(0, 0.5, width) * (np.arange(width) % 100 == 0), 1)


@stored
def sparse(rows: int, width: int, per_row: int) -> Iterator[bytes]:
    """LIBSVM, like text: half of the entries follow Zipf's law, and half cycle through all."""
    rng = np.random.default_rng(0)
    truth, order, half = rng.normal(0, 0.5, width), rng.permutation(width), per_row // 2
    first = 0
    for height in blocks(rows, per_row):
        common = (width ** rng.random((height, per_row - half))).astype(int) - 1
        rare = order[np.arange(first * half, (first + height) * half) % width].reshape(height, -1)
        columns = np.sort(np.hstack([common, rare]))
        values = rng.uniform(0.1, 1, columns.shape).round(3)
        values[:, 1:][columns[:, 1:] == columns[:, :-1]] = 0
        y = labels(rng, (truth[columns] * values).sum(axis=1))
        for label, ks, xs in zip(y, (columns + 1).tolist(), values.tolist(), strict=True):
            entries = (f"{k}:{x}" for k, x in zip(ks, xs, strict=True) if x)
            yield f"{label} {' '.join(entries)}\n".encode()
        first += height


@stored
def claims(rows: int) -> Iterator[bytes]:
    """The insurance policies, repeated."""
    frame = pd.read_csv(DATA / "insurance-datacar" / "dataCar.csv")
    frame = frame[[*CLAIM_FEATURES, "exposure", "numclaims", "claimcst0"]]
    yield frame.iloc[np.arange(rows) % len(frame)].to_csv(index=False).encode()


def sites(count: int, rows: int, width: int) -> list[Path]:
    """`dense` as one file of so many rows for each site."""
    folder = WORK / f"sites-{count}-{rows}-{width}"
    files = [folder / f"s{site}" for site in range(count)]
    if not files[-1].exists():
        folder.mkdir(parents=True, exist_ok=True)
        header, *lines = dense(count * rows, width).read_bytes().splitlines(keepends=True)
        for site, file in enumerate(files):
            file.write_bytes(b"".join([header, *lines[site * rows : (site + 1) * rows]]))
    return files
