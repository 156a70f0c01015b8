#!/usr/bin/env python3
"""Counts each method's rounds on the reference cases, and checks its objective."""

from harness import arguments_of, print_table, quorate, reference_cases

CASES = reference_cases()
NARROW = ["heart", "diabetes-lasso", "cancer-ridge", "housing"]
MODELS = (
    "cancer-lasso adult a9a longley claims-poisson claims-tweedie housing-gamma diabetes-huber "
    "lung-cox diabetes-quantile heart-hinge reuters riboflavin"
)
PROGRAMS = ["lands", "atm", "case14", "case118", "case300"]
QUORUM = "--transport sim --min-arrivals 2 --max-delay 5"


def rounds(name: str, options: str) -> int:
    case = CASES[name]
    words = [word for word in arguments_of(case) if word != "--std-errors"]
    run = quorate([*words, *options.split()])
    error = abs(run["objective"] / case["expect"]["objective"] - 1)
    if run["status"] != "converged" or error > max(10 * run["tolerance"], 1e-8):
        raise SystemExit(f"{name} {options}: {run['status']}, and off by {error:.0e}")
    return int(run["rounds"])


def compare(names: list[str], options: list[str]) -> None:
    rows = [[name, *(rounds(name, option) for option in options)] for name in names]
    print_table(["case", *(option or "auto" for option in options)], rows)


if __name__ == "__main__":
    compare([*NARROW, *MODELS.split()], ["", "--tol 1e-8", "--method cadmm"])
    compare(["mnist-multinomial"], ["", "--tol 1e-8"])
    graphs = ["--graph ring", "--method dadmm-s", "--method async-dadmm --transport sim"]
    compare(NARROW, [*graphs, QUORUM, f"--method async-cadmm {QUORUM}"])
    compare(PROGRAMS, ["--method interior", "--method admm"])
    compare(["campus-flatten", "campus-cost"], [""])
