#!/usr/bin/env python3
"""Times `fit` with 4 worker processes against dask-glm and Spark MLlib, at equal accuracy.

Each peer has four partitions and all cores, and is timed warm: starting Python or the JVM is left
out. Its tolerance is tightened until its objective is within 1e-6 of the best known. A run that
passes the limit is stopped, and then gives only a lower bound.
"""

import argparse
import os
import warnings
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

import dask.array as da
import generated
import numpy as np
from dask_glm.algorithms import admm
from dask_glm.regularizers import L2
from fit_peers import ACCURACY, Trial, calibrate
from fit_problems import ADULT, PROBLEMS, Pooled, Problem
from harness import WORK, print_table, quorate, seconds_of
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.feature import OneHotEncoder, StringIndexer, VectorAssembler
from pyspark.sql import SparkSession
from scipy import sparse
from threadpoolctl import threadpool_limits

CHOSEN = {
    "a9a": PROBLEMS["a9a"],
    "adult": PROBLEMS["adult"],
    "tall": replace(PROBLEMS["tall"], file=partial(generated.dense, 100_000, 100)),
}


class WeightedRidge(L2):
    """dask-glm's own ridge would penalize the intercept, and scaled coefficients."""

    def __init__(self, weights: Any) -> None:
        self.weights = weights

    def proximal_operator(self, beta: Any, t: float) -> Any:
        return beta / (1 + t * self.weights)


def dask_glm(pooled: Pooled, l2: float, tol: float) -> tuple[float, Any]:
    """Its ADMM gets standardized columns, without which it crawls."""
    x, y = pooled.x.toarray() if sparse.issparse(pooled.x) else pooled.x, pooled.y
    mean, spread = x.mean(axis=0), x.std(axis=0)
    spread[spread == 0] = 1
    scaled = np.column_stack([(x - mean) / spread, np.ones(len(y))])
    rows = -(-len(y) // 4)
    with threadpool_limits(1):
        beta = admm(
            da.from_array(scaled, chunks=(rows, -1), name=False),
            da.from_array((y > 0).astype(float), chunks=rows),
            regularizer=WeightedRidge(np.append(spread**-2, 0)),
            lamduh=l2 * len(y),
            # Its default of 1 ignores the rows, and needs far more iterations.
            rho=rows / 100,
            abstol=tol / 100,
            reltol=tol,
            max_iter=10_000,
            normalize=False,
        )
    coefficients = beta[:-1] / spread
    return beta[-1] - mean @ coefficients, coefficients


def spark_frame(spark: Any, problem: Problem, pooled: Pooled) -> tuple[Any, list[str]]:
    """Labels and features, and the features' names. Spark is told the file's schema."""
    path, names = str(problem.file()), pooled.names
    if sparse.issparse(pooled.x):
        frame = spark.read.format("libsvm").option("numFeatures", len(names)).load(path)
        return frame.withColumn("label", (frame.label > 0).cast("double")), names
    numbers = [name for name in names if "=" not in name]
    if numbers == names:
        schema = ",".join(f"{name} double" for name in [*names, "label"])
        frame = spark.read.csv(path, schema, header=True)
        return VectorAssembler(inputCols=names, outputCol="features").transform(frame), names
    columns = ADULT.split(",")
    schema = ",".join(f"{name} {'double' if name in numbers else 'string'}" for name in columns)
    frame = spark.read.csv(path, schema, ignoreLeadingWhiteSpace=True, nullValue="?").dropna()
    texts = [name for name in columns[:-1] if name not in numbers]
    codes, hot = ([f"{name}_{kind}" for name in texts] for kind in ("code", "hot"))
    # Spark drops the last level, and Quorate the first.
    indexer = StringIndexer(inputCols=texts, outputCols=codes, stringOrderType="alphabetDesc")
    levels = indexer.fit(frame)
    frame = levels.transform(frame.withColumn("label", (frame.income == ">50K").cast("double")))
    frame = OneHotEncoder(inputCols=codes, outputCols=hot).fit(frame).transform(frame)
    pairs = zip(texts, levels.labelsArray, strict=True)
    names = numbers + [f"{name}={level}" for name, known in pairs for level in known[:-1]]
    return VectorAssembler(inputCols=numbers + hot, outputCol="features").transform(frame), names


def mllib(spark: Any, problem: Problem, pooled: Pooled, tol: float) -> tuple[float, Any]:
    """From the file, which it reads as it fits. Its tolerance is on the objective's change."""
    frame, names = spark_frame(spark, problem, pooled)
    learner = LogisticRegression(regParam=problem.l2, standardization=False, maxIter=10_000)
    model = learner.setTol(tol * 1e-4).fit(frame.select("label", "features"))
    slopes = dict(zip(names, model.coefficients.toArray(), strict=True))
    return model.intercept, np.array([slopes[name] for name in pooled.names])


def start_spark(problem: Problem) -> Any:
    builder = SparkSession.builder.master(f"local[{os.cpu_count()}]")
    for key, value in {
        "driver.host": "127.0.0.1",
        "driver.bindAddress": "127.0.0.1",
        "driver.memory": "4g",
        "ui.enabled": "false",
        "ui.showConsoleProgress": "false",
        "sql.warehouse.dir": str(WORK / "spark"),
    }.items():
        builder = builder.config(f"spark.{key}", value)
    spark = builder.getOrCreate()
    spark.sparkContext.setLogLevel("OFF")
    mllib(spark, problem, problem.read(), 1e-2)
    return spark


def compare(name: str, peer: str, spark: Any, limit: float) -> list[object]:
    problem = CHOSEN[name]
    pooled = problem.read()
    best = problem.score(pooled, quorate(problem.arguments()))
    ours = median(quorate([*problem.arguments(), "--tol", ACCURACY])["wall"] for _ in range(5))
    if spark:
        solve, reading = partial(mllib, spark, problem, pooled), 0.0
    else:
        solve, reading = partial(dask_glm, pooled, problem.l2), seconds_of(problem.read)
    trial: Trial = calibrate(solve, partial(problem.error, pooled, best), limit)
    total, over = reading + trial.seconds[0], "" if trial.is_accurate() else "over "
    times = [f"{ours:.3f}", f"{over}{total:.1f}", f"{over}{total / ours:.0f}"]
    return [name, peer, f"{trial.error:.0e}", *times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", nargs="*", default=["dask-glm", "spark"], help="dask-glm, spark")
    parser.add_argument("--limit", type=float, default=15, help="seconds for one run of a peer")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    rows = []
    for peer in options.peers:
        spark = start_spark(CHOSEN["a9a"]) if peer == "spark" else None
        rows += [compare(name, peer, spark, options.limit) for name in CHOSEN]
        if spark:
            spark.stop()
    header = ["problem", "peer", "its error", "Quorate, s", "peer, s", "ratio (target: 20)"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
