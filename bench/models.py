#!/usr/bin/env python3
"""Times Poisson, Tweedie and a cross-validated path, with 4 worker processes, against pooled peers.

Times are from file to answer. Runs are interleaved, and medians taken. Peers run warm, at the
loosest tolerance that puts their objective within 1e-6 of Quorate's; imports are not counted.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from statistics import median
from typing import Any

import generated
import numpy as np
import pandas as pd
import skglm
from fit_peers import calibrate
from generated import CLAIM_FEATURES
from glum import GeneralizedLinearRegressor, TweedieDistribution
from harness import DATA, print_table, quorate
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import lasso_path
from sklearn.model_selection import KFold

A9A = DATA / "a9a" / "a9a"
POLICIES = 1_000_000
# Seconds for one run of a peer.
LIMIT = 30

# A peer takes a tolerance, and gives its seconds and its objectives.
Peer = Callable[[float], tuple[float, Any]]


def glum_claims(target: str, power: float, tol: float) -> tuple[float, Any]:
    started = time.perf_counter()
    kinds = dict.fromkeys(CLAIM_FEATURES[3:], "category")
    frame = pd.read_csv(generated.claims(POLICIES), engine="pyarrow", dtype=kinds)
    x, y, offset = frame[CLAIM_FEATURES], frame[target], np.log(frame["exposure"])
    model = GeneralizedLinearRegressor(
        family=TweedieDistribution(power), alpha=0, drop_first=True, gradient_tol=tol
    ).fit(x, y, offset=offset)
    seconds = time.perf_counter() - started
    mean = model.predict(x, offset=offset)
    falling = -np.log(mean) if power == 1 else mean ** (1 - power) / (power - 1)
    return seconds, np.mean(y * falling + mean ** (2 - power) / (2 - power))


def glum_path(family: str, x: Any, y: Any, l1: Any, tol: float) -> tuple[Any, Any]:
    model = GeneralizedLinearRegressor(
        family=family, alpha_search=True, alphas=l1, l1_ratio=1, gradient_tol=tol
    ).fit(x.tocsc(), y)
    return model.intercept_path_, model.coef_path_.T


def skglm_path(x: Any, y: Any, l1: Any, tol: float) -> tuple[Any, Any]:
    model, x = skglm.SparseLogisticRegression(tol=tol, max_iter=100, warm_start=True), x.tocsc()
    x.indices, x.indptr = x.indices.astype(np.int32), x.indptr.astype(np.int32)
    fits = [deepcopy(model.set_params(alpha=alpha).fit(x, y)) for alpha in l1]
    return np.ravel([fit.intercept_ for fit in fits]), np.vstack([fit.coef_ for fit in fits]).T


def gram_path(x: Any, y: Any, l1: Any, tol: float) -> tuple[Any, Any]:
    x = x.toarray()
    centre = x.mean(axis=0)
    x -= centre
    slopes = lasso_path(x, y - y.mean(), alphas=l1, precompute=True, tol=tol, max_iter=100_000)[1]
    return y.mean() - centre @ slopes, slopes


def validated(path: Any, loss: str, l1: Any, tol: float) -> tuple[float, Any]:
    """The path on five training sets, scored, and then on all rows."""
    started = time.perf_counter()
    x, y = load_svmlight_file(A9A)
    y = (y > 0).astype(float) if loss == "logistic" else y
    for train, test in [*KFold(5, shuffle=True, random_state=0).split(y), (slice(None),) * 2]:
        intercepts, slopes = path(x[train], y[train], l1, tol)
        seconds = time.perf_counter() - started
        eta, truth = x[test] @ slopes + intercepts, y[test, None]
        rows = np.logaddexp(0, eta) - truth * eta if loss == "logistic" else (truth - eta) ** 2 / 2
    return seconds, rows.mean(axis=0) + l1 * np.abs(slopes).sum(axis=0)


def race(name: str, arguments: list[object], peer: Peer, best: Any, repeats: int) -> list[object]:
    trial = calibrate(peer, lambda _, objectives: np.max(objectives / best - 1), LIMIT, 1e-3)
    # A peer that was stopped gives only a lower bound.
    over = "" if trial.is_accurate() else "over "
    runs = [
        (quorate(arguments), trial.seconds[0] if over else peer(trial.tol)[0])
        for _ in range(repeats)
    ]
    ours, theirs = median(run["wall"] for run, _ in runs), median(s for _, s in runs)
    times = [f"{ours:.2f}", f"{over}{theirs:.2f}", f"{over}{theirs / ours:.2f}"]
    return [name, runs[0][0]["rounds"], *times, f"{trial.error:.0e}"]


def claims(repeats: int) -> list[list[object]]:
    rows, file = [], generated.claims(POLICIES)
    for loss, power, target, other in [
        ("poisson", 1.0, "numclaims", "claimcst0"),
        ("tweedie", 1.5, "claimcst0", "numclaims"),
    ]:
        arguments: list[object] = ["fit", file, "--split", 4, "--loss", loss]
        arguments += ["--target", target, "--drop", other, "--exposure", "exposure"]
        peer, best = partial(glum_claims, target, power), quorate(arguments)["objective"]
        rows.append(race(f"{loss}, glum", arguments, peer, best, repeats))
    return rows


def paths(repeats: int) -> list[list[object]]:
    rows = []
    x, y = load_svmlight_file(A9A)
    skglm_path(x, y, [0.01, 0.005], 1e-6)  # Compiles it.
    for loss, name, path in [
        ("squared", "scikit-learn", gram_path),
        ("logistic", "glum", partial(glum_path, "binomial")),
        ("logistic", "skglm", skglm_path),
    ]:
        arguments: list[object] = ["fit", A9A, "--split", 4, "--loss", loss, "--cv", 5]
        stations = quorate(arguments)["path"]
        l1, best = (np.array([at[key] for at in stations]) for key in ("l1", "objective"))
        peer = partial(validated, path, loss, l1)
        rows.append(race(f"a9a {loss} path, {name}", arguments, peer, best, repeats))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="claims, paths, or by default both")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    header = ["Problem, peer", "Rounds", "Quorate, s", "Peer, s", "Times Quorate's", "Peer's error"]
    for part in options.parts or ["claims", "paths"]:
        print_table(header, {"claims": claims, "paths": paths}[part](options.repeats))


if __name__ == "__main__":
    main()
