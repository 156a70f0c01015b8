#!/usr/bin/env python3
"""How the time and memory of `fit` grow with 10 times the rows, nonzeros or workers.

The larger runs have 200 worker processes and 1,000,000 sparse features. Each of their answers is
checked against scikit-learn's on the pooled rows. Memory is the sum of all processes' peaks.
"""

import warnings
from dataclasses import replace
from functools import partial
from statistics import median

import generated
from fit_peers import ACCURACY, pooled_peers
from fit_problems import PROBLEMS, Problem
from harness import print_table, process_peaks, quorate


def sized(name: str, *shape: int) -> Problem:
    generate = generated.dense if name == "tall" else generated.sparse
    return replace(PROBLEMS[name], file=partial(generate, *shape))


def excess(problem: Problem, result: dict[str, object]) -> float:
    """How far a result's objective lies above the pooled solver's."""
    pooled = problem.read()
    peers = pooled_peers(problem, pooled)
    answer = peers.get("scikit-learn newton-cholesky", peers["scikit-learn newton-cg"])(1e-8)
    return problem.score(pooled, result) / problem.objective(pooled, *answer) - 1


def compare(name: str, problems: list[Problem], workers: list[int], *more: str) -> list[object]:
    pairs = zip(problems, workers, strict=True)
    jobs = [[*problem.arguments(count), "--tol", ACCURACY, *more] for problem, count in pairs]
    runs = [[quorate(job) for job in jobs] for _ in range(3)]
    if (error := excess(problems[1], runs[0][1])) > ACCURACY:
        raise SystemExit(f"{name}: the answer is off by {error:.0e}")
    short, long = (median(pair[k]["wall"] for pair in runs) for k in (0, 1))
    small, large = (sum(process_peaks(job)) for job in jobs)
    rounds = "{}, {}".format(*(run["rounds"] for run in runs[0]))
    times = [f"{short:.2f}, {long:.2f}", f"{long / short:.1f}"]
    return [
        name,
        rounds,
        *times,
        f"{small:.0f}, {large:.0f}",
        f"{large / small:.1f}",
        f"{error:.0e}",
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    tall = [sized("tall", rows, 100) for rows in (40_000, 400_000)]
    longer = [sized("sparse", rows, 100_000, 50) for rows in (10_000, 100_000)]
    wider = [sized("sparse", width // 10, width, 50) for width in (100_000, 1_000_000)]
    sites = [sized("tall", 500 * workers, 20) for workers in (20, 200)]
    rows = [
        compare("40,000 to 400,000 rows of 100", tall, [4, 4]),
        compare("0.5 to 5 million nonzeros in 100,000 features", longer, [4, 4]),
        compare("the same, with 1,000,000 features in the larger", wider, [4, 4]),
        compare("20 to 200 workers of 500 rows", sites, [20, 200]),
        compare("the same, on a tree", sites, [20, 200], "--graph", "tree"),
    ]
    ratio = "ratio (target: 12)"
    print_table(["growth", "rounds", "seconds", ratio, "MB", ratio, "error"], rows)


if __name__ == "__main__":
    main()
