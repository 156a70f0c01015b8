#!/usr/bin/env python3
"""Counts rounds to within 1e-6 of the optimum, against FedAvg as Flower aggregates it.

In a round each site takes full gradient steps from the shared model. The step size and the number
of steps are tuned on a grid. FedAvg is given columns standardized over all sites at no cost in
rounds, and is stopped by an oracle. Quorate's count includes its set-up and its own last check.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from fit_peers import ACCURACY
from fit_problems import PROBLEMS, Pooled, Problem
from harness import DATA, print_table, quorate
from scipy.special import expit

os.environ["FLWR_TELEMETRY_ENABLED"] = "0"
from flwr.common import Code, FitRes, Status, ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server.strategy import FedAvg

MOST_ROUNDS = 2000
STEPS = [0.5, 1, 1.5, 2, 3, 4, 6, 8]
LOCAL_STEPS = [1, 2, 5, 20]


class Study(NamedTuple):
    problem: Problem
    pooled: Pooled
    # Each site's rows.
    sites: list[Any]
    arguments: list[object]


def heart() -> Study:
    files = sorted((DATA.parent / "inputs" / "heart").glob("*.csv"))
    frames = [pd.read_csv(file, na_values="?").dropna() for file in files]
    x = pd.get_dummies(pd.concat(frames), drop_first=True, prefix_sep="=").astype(float)
    y = x.pop("disease=yes").to_numpy()
    sites = np.split(np.arange(len(y)), np.cumsum([len(frame) for frame in frames])[:-1])
    arguments = ["fit", *files, "--target", "disease", "--loss", "logistic"]
    problem = replace(PROBLEMS["adult"], l2=0)
    return Study(problem, Pooled(x.to_numpy(), y, list(x.columns)), sites, arguments)


def adult() -> Study:
    """Four consecutive parts, which are alike: FedAvg's best case."""
    problem = PROBLEMS["adult"]
    pooled = problem.read()
    return Study(problem, pooled, np.array_split(np.arange(len(pooled.y)), 4), problem.arguments())


def fedavg(study: Study, step: float, local_steps: int) -> Iterator[float]:
    """The pooled objective after each round."""
    x, y, _ = study.pooled
    mean, spread = x.mean(axis=0), x.std(axis=0)
    scaled = np.column_stack([(x - mean) / spread, np.ones(len(y))])
    sites = [(scaled[rows], y[rows]) for rows in study.sites]
    ridge, model = np.append(study.problem.l2 / spread**2, 0), np.zeros(scaled.shape[1])
    strategy = FedAvg(fit_metrics_aggregation_fn=lambda _: {})

    def train(x: Any, y: Any) -> Any:
        own = model
        for _ in range(local_steps):
            # The ridge takes an implicit step, so that rare columns do not limit the step size.
            own = (own - step * ((expit(x @ own) - y) @ x) / len(y)) / (1 + step * ridge)
        return None, FitRes(Status(Code.OK, ""), ndarrays_to_parameters([own]), len(y), {})

    for number in range(1, MOST_ROUNDS + 1):
        averaged: Any = strategy.aggregate_fit(number, [train(*site) for site in sites], [])[0]
        (model,) = parameters_to_ndarrays(averaged)
        slopes = model[:-1] / spread
        yield study.problem.objective(study.pooled, model[-1] - mean @ slopes, slopes)


def rounds_needed(objectives: Iterator[float], best: float, most: float) -> tuple[float, float]:
    """The rounds, infinite if it stalls or takes over `most`, and the least error."""
    errors: list[float] = []
    for objective in objectives:
        errors.append(objective / best - 1)
        if errors[-1] <= ACCURACY:
            return len(errors), errors[-1]
        has_stalled = len(errors) > 20 and min(errors[-10:]) > 0.99 * min(errors[:-10])
        if has_stalled or len(errors) >= most:
            break
    return float("inf"), min(errors)


def compare(name: str, study: Study) -> list[list[object]]:
    best = study.problem.score(study.pooled, quorate(study.arguments))
    ours = quorate([*study.arguments, "--tol", ACCURACY])
    if study.problem.score(study.pooled, ours) / best - 1 > ACCURACY:
        raise SystemExit(f"Quorate's answer to {name} is not accurate")
    found: dict[int, tuple[float, float, float]] = {}
    for local_steps, step in product(LOCAL_STEPS, reversed(STEPS)):
        known = found.get(local_steps, (float("inf"),) * 3)
        outcome = rounds_needed(fedavg(study, step, local_steps), best, known[0])
        found[local_steps] = min(known, (*outcome, step))
    return [
        [name, ours["rounds"], local, step, f"{error:.0e}"]
        + (["never", ""] if np.isinf(rounds) else [rounds, f"{rounds / ours['rounds']:.1f}"])
        for local, (rounds, error, step) in found.items()
    ]


if __name__ == "__main__":
    header = ["data", "Quorate's rounds", "local steps", "best step", "error", "FedAvg's rounds"]
    rows = compare("heart", heart()) + compare("adult", adult())
    print_table([*header, "ratio (target: 20)"], rows)
