"""The problems that `fit` is timed on, as Quorate and as a pooled solver read them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import generated
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from harness import DATA
from pyarrow import csv
from sklearn.datasets import load_svmlight_file

ADULT = (
    "age,workclass,fnlwgt,education,years,marital,occupation,relationship,race,sex,"
    "gain,loss,hours,country,income"
)


class Pooled(NamedTuple):
    """All rows in one matrix, with the columns' names as Quorate gives them."""

    x: Any
    y: Any
    names: list[str]


@dataclass(frozen=True)
class Problem:
    file: Callable[[], Path]
    # A peer is given whichever is fastest.
    readers: list[Callable[[Path], Pooled]]
    options: list[str] = field(default_factory=list)
    loss: str = "logistic"
    l1: float = 0
    l2: float = 0

    def arguments(self, workers: int = 4) -> list[object]:
        model = ["--loss", self.loss, "--l1", self.l1, "--l2", self.l2]
        return ["fit", self.file(), *self.options, "--split", workers, *model]

    def read(self) -> Pooled:
        return self.readers[0](self.file())

    def objective(self, pooled: Pooled, intercept: float, slopes: Any) -> float:
        """The one formula that every solver's answer is scored by."""
        eta, y = pooled.x @ slopes + intercept, pooled.y
        rows = (
            np.logaddexp(0, eta) - (y > 0) * eta if self.loss == "logistic" else (y - eta) ** 2 / 2
        )
        return float(rows.mean() + self.l1 * np.abs(slopes).sum() + self.l2 / 2 * slopes @ slopes)

    def error(self, pooled: Pooled, best: float, intercept: float, slopes: Any) -> float:
        return self.objective(pooled, intercept, slopes) / best - 1

    def score(self, pooled: Pooled, result: dict[str, Any]) -> float:
        """The objective at Quorate's answer."""
        slopes = np.array([result["coefficients"].get(name, 0.0) for name in pooled.names])
        return self.objective(pooled, result["intercept"], slopes)


def read_libsvm(path: Path) -> Pooled:
    x, y = load_svmlight_file(str(path), zero_based=False)
    x.indices, x.indptr = x.indices.astype(np.int32), x.indptr.astype(np.int32)
    return Pooled(x, y, [str(k + 1) for k in range(x.shape[1])])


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
    return Pooled(np.array(list(columns.values()), dtype=float).T, y, list(columns))


def read_by_pyarrow(path: Path) -> Pooled:
    table = csv.read_csv(path)
    names = [name for name in table.column_names if name not in ("y", "")]
    x = np.empty((table.num_rows, len(names)), order="F")
    for k, name in enumerate(names):
        np.concatenate([chunk.to_numpy() for chunk in table[name].chunks], out=x[:, k])
    return Pooled(x, table["y"].to_numpy().astype(float), names)


def read_by_numpy(path: Path) -> Pooled:
    with path.open() as file:
        header = [name.strip('"') for name in file.readline().strip().split(",")]
    used = [k for k, name in enumerate(header) if name not in ("y", "")]
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=[header.index("y"), *used])
    return Pooled(rows[:, 1:], rows[:, 0], [header[k] for k in used])


def real(name: str) -> Callable[[], Path]:
    return lambda: DATA / name


TARGET = ["--target", "y"]
WIDE: list[Callable[[Path], Pooled]] = [read_by_numpy, read_by_pyarrow]
PROBLEMS = {
    "tall": Problem(partial(generated.dense, 400_000, 100), [read_by_pyarrow], TARGET, l2=1e-4),
    "a9a": Problem(real("a9a/a9a"), [read_libsvm], l2=1e-4),
    "adult": Problem(
        real("adult/adult.data"), [read_adult], ["--columns", ADULT, "--target", "income"], l2=1e-4
    ),
    "reuters": Problem(real("reuters-money-fx/reuters.trn"), [read_libsvm], l1=1e-4),
    "reuters-ridge": Problem(
        real("reuters-money-fx/reuters.trn"), [read_libsvm], [], "squared", l2=1e-4
    ),
    "sparse": Problem(partial(generated.sparse, 100_000, 100_000, 50), [read_libsvm], l2=1e-4),
    "genes-lasso": Problem(real("genes/riboflavin.csv"), WIDE, TARGET, "squared", l1=0.02),
    "genes-ridge": Problem(real("genes/riboflavin.csv"), WIDE, TARGET, "squared", l2=0.1),
    "wide": Problem(partial(generated.wide, 1_000, 5_000), WIDE, TARGET, l1=0.02),
}
