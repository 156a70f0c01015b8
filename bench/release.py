"""Times this build beside an earlier one, and counts the rounds of both.

The earlier build's `quorate` must have its `quorate-worker` beside it.
"""

import argparse
import statistics
from collections.abc import Iterator
from pathlib import Path

import grid
import schedule
from fit_problems import PROBLEMS
from harness import QUORATE, arguments_of, print_table, quorate, reference_cases

LOADS = 100_000
GROUPS = ("fit", "solve", "schedule", "grid")


def timed_problems() -> Iterator[tuple[str, list[object]]]:
    for name, problem in PROBLEMS.items():
        yield f"fit {name}", problem.arguments()
    yield "grid", ["grid", grid.CASE, "--areas", 8]
    loads: list[object] = [*schedule.files(LOADS), "--objective"]
    yield "schedule flatten", [*loads, "flatten"]
    limit = round(1.03 * quorate([*loads, "peak"])["objective"])
    yield "schedule cost", [*loads, "cost", "--limit", limit]


def compare_times(earlier: str, repeats: int) -> None:
    rows = []
    for name, arguments in timed_problems():
        # The builds take turns, so that a drift in the machine's speed meets both.
        pairs = [
            [quorate(arguments, program)["wall"] for program in (earlier, QUORATE)]
            for _ in range(repeats)
        ]
        medians = [f"{statistics.median(seconds):.3f}" for seconds in zip(*pairs, strict=True)]
        rows.append([name, *medians, f"{statistics.median(b / a for a, b in pairs):.2f}"])
    print_table(["Problem", "Earlier, s", "This, s", "Ratio"], rows)


def compare_rounds(earlier: str) -> None:
    rows = []
    for case in reference_cases().values():
        if case["group"] in GROUPS:
            words = arguments_of(case)
            before, now = (quorate(words, program)["rounds"] for program in (earlier, QUORATE))
            rows.append([case["group"], case["name"], before, now, f"{now / before:.2f}"])
    print_table(["Verb", "Case", "Earlier", "This", "Ratio"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, help="the earlier build's quorate")
    parser.add_argument("--repeats", type=int, default=9, help="0 to count rounds only")
    options = parser.parse_args()
    compare_rounds(str(options.earlier))
    if options.repeats:
        compare_times(str(options.earlier), options.repeats)


if __name__ == "__main__":
    main()
