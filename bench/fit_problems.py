"""The logistic regressions that `fit` is timed on, as Quorate and as a pooled solver read them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from harness import DATA, WORK
from pyarrow import csv
from sklearn.datasets import load_svmlight_file

L2 = 1e-4
ADULT = (
    "age,workclass,fnlwgt,education,years,marital,occupation,relationship,race,sex,"
    "gain,loss,hours,country,income"
)
TALL = WORK / "tall.csv"

# The matrix, the 0/1 targets, and the columns' names as Quorate gives them.
Pooled = tuple[Any, Any, list[str]]


@dataclass(frozen=True)
class Problem:
    path: Path
    options: list[str]
    read: Callable[[Path], Pooled]

    def arguments(self) -> list[object]:
        return ["fit", self.path, *self.options, "--split", 4, "--loss", "logistic", "--l2", L2]


def read_libsvm(path: Path) -> Pooled:
    x, y = load_svmlight_file(str(path))
    x.indices, x.indptr = x.indices.astype(np.int32), x.indptr.astype(np.int32)
    return x, (y > 0).astype(float), [str(k + 1) for k in range(x.shape[1])]


def read_adult(path: Path) -> Pooled:
    table = csv.read_csv(
        path,
        csv.ReadOptions(column_names=ADULT.split(",")),
        convert_options=csv.ConvertOptions(null_values=[" ?"], strings_can_be_null=True),
    ).drop_null()
    columns = {}
    for name in table.column_names[:-1]:
        if pa.types.is_string(table[name].type):
            coded = table[name].combine_chunks().dictionary_encode()
            codes, levels = coded.indices.to_numpy(), coded.dictionary.to_pylist()
            for level in sorted(levels)[1:]:
                columns[f"{name}={level.strip()}"] = codes == levels.index(level)
        else:
            columns[name] = table[name].to_numpy()
    y = pc.equal(table["income"], " >50K").to_numpy().astype(float)
    return np.array(list(columns.values()), dtype=float).T, y, list(columns)


def read_tall(path: Path) -> Pooled:
    table = csv.read_csv(path)
    names = table.column_names[:-1]
    x = np.empty((table.num_rows, len(names)), order="F")
    for k, name in enumerate(names):
        np.concatenate([chunk.to_numpy() for chunk in table[name].chunks], out=x[:, k])
    return x, table["y"].to_numpy().astype(float), names


def generate_tall() -> None:
    """1,000,000 rows of 100 columns. Neighbours correlate at 0.8; scales run from 0.01 to 1,000."""
    if TALL.exists():
        return
    WORK.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    lags = np.abs(np.subtract.outer(np.arange(100), np.arange(100)))
    mixing = np.linalg.cholesky(0.8**lags).T
    scale, centre = 10 ** rng.uniform(-2, 3, 100), rng.normal(0, 2, 100)
    truth = rng.normal(0, 0.2, 100)
    draft = TALL.with_suffix(".draft")
    with draft.open("wb") as file:
        for block in range(20):
            z = rng.standard_normal((50_000, 100)) @ mixing
            y = rng.random(len(z)) < 1 / (1 + np.exp(0.5 - z @ truth))
            x = ((z + centre) * scale).astype(np.float32)
            table = pa.table({**{f"x{k}": x[:, k] for k in range(100)}, "y": y.astype(np.int8)})
            csv.write_csv(table, file, csv.WriteOptions(include_header=block == 0))
    draft.rename(TALL)


def objective(pooled: Pooled, intercept: float, coefficients: Any) -> float:
    """The one formula that every solver's answer is scored by."""
    x, y, _ = pooled
    eta = x @ coefficients + intercept
    return float(np.mean(np.logaddexp(0, eta) - y * eta) + L2 / 2 * coefficients @ coefficients)


PROBLEMS = {
    "a9a": Problem(DATA / "a9a" / "a9a", [], read_libsvm),
    "adult": Problem(
        DATA / "adult" / "adult.data", ["--columns", ADULT, "--target", "income"], read_adult
    ),
    "tall": Problem(TALL, ["--target", "y"], read_tall),
}
