"""Records what a build of the programs does, for `tests/released` to hold later builds to.

    python3 tests/samples/record.py target/release tests/samples/checkpoints-2

The output folder's name says what to record: `checkpoints-N`, `results-N` or `names-N`. It must
not exist, because a sample is never recorded again. Commands run in a copy of `inputs`.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

INPUTS = Path(__file__).resolve().with_name("inputs")
VERBS = ["fit", "solve", "schedule", "grid", "pca", "minimize"]
SITES = "study/east.csv study/north.csv study/south.csv"
OUTCOMES = ["level", "ill", "claims", "cost", "grade", "months", "years"]


def fit(target: str, loss: str, *used: str) -> str:
    """A model of the study's `target`, with all outcomes left out but the `used` ones."""
    drop = ",".join(name for name in OUTCOMES if name not in (target, *used))
    return f"quorate fit {SITES} --target {target} --loss {loss} --drop {drop}"


def minimize(folder: str, *blocks: str) -> str:
    return "quorate minimize " + " ".join(f"{folder}/{block}.json" for block in blocks)


SQUARED = fit("level", "squared")
LOGISTIC = fit("ill", "logistic")
QUANTILE = fit("level", "quantile") + " --quantile 0.7"
PCA = f"quorate pca {SITES} --drop ward,ill,grade --standardize"
SOLVE = "quorate solve factories/leeds.lp factories/lille.lp factories/linz.lp --share 'pool_*'"
SCHEDULE = (
    "quorate schedule depots/east.csv depots/south.csv depots/west.csv --grid depots/grid.csv"
)
GRID = "quorate grid regions.m"
MARKETS = minimize("markets", "coast", "hills", "plain", "river")
LASSO = minimize("lasso", "penalty", "squares")
AGREEING = minimize("agreeing", "east", "west")
DISCS = minimize("discs", "east", "north", "west") + " --equalities discs/road.json"


@dataclass(frozen=True)
class Checkpoint:
    name: str
    command: str
    # Whether the workers of format 1 hold an iterate from which a solve can go on.
    has_iterate: bool = True
    # Whether to keep the checkpoints as the round limit leaves them, in the middle of a step.
    is_cut: bool = False


CHECKPOINTS = [
    Checkpoint("newton", LOGISTIC, has_iterate=False),
    Checkpoint("newton-quantile", QUANTILE, has_iterate=False),
    Checkpoint("reweighted-nc", f"{LOGISTIC} --penalty mcp --l1 0.05", has_iterate=False),
    Checkpoint("path", f"{LOGISTIC} --path 5", has_iterate=False),
    Checkpoint("cv", f"{LOGISTIC} --path 4 --cv 3", has_iterate=False),
    Checkpoint("cv-quantile", f"{QUANTILE} --path 2 --l1 0.01 --cv 2", has_iterate=False),
    Checkpoint("pca", f"{PCA} --l1 0.1", has_iterate=False),
    Checkpoint("cadmm", f"{LOGISTIC} --l1 0.01 --method cadmm"),
    Checkpoint("cadmm-hinge", f"{fit('ill', 'hinge')} --l2 0.1 --method cadmm"),
    Checkpoint("cadmm-secure-sum", f"{LOGISTIC} --method cadmm --secure-sum"),
    Checkpoint("cladmm", f"{LOGISTIC} --l2 0.05 --method cladmm"),
    Checkpoint("flex-consensus", f"{fit('ill', 'sigmoid')} --l2 0.05 --method flex-consensus"),
    Checkpoint("async-cadmm", f"{LOGISTIC} --method async-cadmm"),
    Checkpoint("dadmm", f"{LOGISTIC} --method dadmm"),
    Checkpoint("dadmm-cut", f"{LOGISTIC} --method dadmm", is_cut=True),
    Checkpoint("dadmm-s", f"{LOGISTIC} --method dadmm-s --graph path"),
    Checkpoint("async-dadmm", f"{LOGISTIC} --method async-dadmm"),
    Checkpoint("fit-ladmm-2", f"{SQUARED} --l1 0.05 --method ladmm-2", has_iterate=False),
    Checkpoint("solve-interior", f"{SOLVE} --method interior"),
    Checkpoint("solve-admm", f"{SOLVE} --method admm"),
    Checkpoint("solve-cladmm-ps", f"{SOLVE} --method cladmm-ps --tol 1e-4"),
    Checkpoint("solve-mb-admm", f"{SOLVE} --method mb-admm"),
    Checkpoint(
        "solve-dadmm-s",
        "quorate solve stock/dry.lp stock/mild.lp stock/wet.lp --agree 'order_*' --method dadmm-s",
    ),
    Checkpoint("schedule-admm", f"{SCHEDULE} --method admm"),
    Checkpoint("schedule-cladmm-ps", f"{SCHEDULE} --method cladmm-ps"),
    Checkpoint("grid-interior", f"{GRID} --method interior"),
    Checkpoint("minimize-plain", f"{MARKETS} --method ladmm-ps"),
    Checkpoint("minimize-averaged", f"{LASSO} --method acc-ladmm-1"),
    Checkpoint("minimize-corrected", f"{MARKETS} --method admm-gbs"),
    Checkpoint(
        "minimize-descent", f"{minimize('saddle', 'bent', 'price')} --method padmm-ea --tol 1e-3"
    ),
    Checkpoint("minimize-extrapolated", f"{LASSO} --method acc-ladmm-2"),
    Checkpoint("minimize-stochastic", f"{LASSO} --method svrg-admm"),
    Checkpoint("minimize-agreeing", AGREEING),
    Checkpoint("minimize-admm-gnc", f"{DISCS} --method admm-gnc"),
]

RESULTS = {
    "squared": SQUARED,
    "logistic": LOGISTIC,
    "poisson-exposure": f"{fit('claims', 'poisson', 'years')} --exposure years",
    "gamma-offset": f"{fit('cost', 'gamma', 'years')} --offset years",
    "tweedie-weight": f"{fit('claims', 'tweedie', 'years')} --power 1.3 --weight years",
    "huber": f"{fit('level', 'huber')} --delta 0.8",
    "quantile": QUANTILE,
    "hinge": f"{fit('ill', 'hinge')} --l2 0.01",
    "sigmoid": f"{fit('ill', 'sigmoid')} --l2 0.05",
    "multinomial": fit("grade", "multinomial"),
    "cox": f"{fit('ill', 'cox', 'months')} --time months --std-errors",
    "text-columns": f"{fit('ill', 'logistic', 'grade')} --positive no --no-intercept",
    "libsvm": "quorate fit sparse/east.svm sparse/west.svm --loss logistic --l1 0.03",
    "std-errors": f"{LOGISTIC} --std-errors",
    "sandwich": f"{SQUARED} --sandwich",
    "path": f"{LOGISTIC} --path 5 --standardize",
    "cv": f"{LOGISTIC} --path 4 --cv 3",
    "cv-sites": f"{SQUARED} --path 4 --cv sites",
    "mcp": f"{SQUARED} --penalty mcp --l1 0.1 --standardize",
    "per-site": f"{LOGISTIC} --per-site",
    "graph": f"{LOGISTIC} --graph ring --method dadmm-s",
    "async": f"{LOGISTIC} --min-arrivals 2 --transport sim",
    "faults": f"{LOGISTIC} --method cadmm --transport sim --sim-faults 2 --sim-fault-span 200",
    "pca": PCA,
    "pca-sparse": f"{PCA} --l1 0.1",
    "solve": SOLVE,
    "solve-agreeing": "quorate solve stock/dry.lp stock/mild.lp stock/wet.lp --agree 'order_*'",
    "schedule": f"{SCHEDULE} --objective cost --limit 800",
    "schedule-infeasible": f"{SCHEDULE} --limit 520",
    "grid": GRID,
    "minimize-coupled": MARKETS,
    "minimize-agreeing": AGREEING,
}

# Objects whose keys come from the data. The list of result keys has `*` for them.
BY_NAME = {
    "bus_areas",
    "coefficients",
    "intervals",
    "levels",
    "loadings[]",
    "means",
    "p_values",
    "prices",
    "ratios",
    "scales",
    "std_errors",
    "totals",
    "variables",
}

# A valid value for each job-file key that takes neither a choice nor the number 2.
VALUES = {
    "graph": '"ring"',
    "method": '"auto"',
    "power": "1.5",
    "quantile": "0.5",
    "set": '["margin=2"]',
    "sim-loss": "0.5",
    "time-zone": '"Europe/Berlin"',
    "tol": "1e-6",
}
VALUES_BY_KIND = {
    "": "true",
    "<A,B,...>": '["a", "b"]',
    "<A,B>": '["a", "b"]',
    "<GLOB>": '["a*", "b*"]',
    **dict.fromkeys(["<COL>", "<DIR>", "<FILE>", "<LABEL>"], '"a"'),
}


@dataclass(frozen=True)
class Scratch:
    """A copy of the inputs, in which the programs run."""

    programs: Path
    folder: Path

    def run(self, command: str) -> subprocess.CompletedProcess[str]:
        program, *arguments = shlex.split(command)
        words = [str(self.programs / program), *arguments]
        return subprocess.run(
            words, cwd=self.folder, check=False, capture_output=True, text=True, timeout=300
        )

    def output(self, command: str) -> str:
        finished = self.run(command)
        if finished.returncode not in (0, 3):
            raise SystemExit(f"{command}\n{finished.stderr}")
        return finished.stdout

    def result(self, command: str) -> Any:
        return json.loads(self.output(f"{command} --json"))


@contextmanager
def scratch_for(programs: Path) -> Iterator[Scratch]:
    with TemporaryDirectory() as folder:
        shutil.copytree(INPUTS, folder, dirs_exist_ok=True)
        yield Scratch(programs.resolve(), Path(folder))


def write_json(path: Path, value: object) -> None:
    path.write_text(json.dumps(value, indent=2) + "\n")


def write_lines(path: Path, lines: list[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines))


def number(file: Path) -> int:
    """The checkpoint that a file belongs to, or 0 for a file that belongs to all."""
    suffix = file.name.rpartition("-")[2]
    return int(suffix) if suffix.isdigit() else 0


def keep_only(saves: Path, checkpoint: int) -> None:
    for file in saves.glob("*/*"):
        # Format 1 needs all its earlier logs, and has no trace.
        is_needed = file.name.startswith("log") and not any(saves.glob("*/trace"))
        if number(file) > checkpoint or (0 < number(file) < checkpoint and not is_needed):
            file.unlink()


def resumed_round(scratch: Scratch, case: Checkpoint, saves: Path, status: str) -> int | None:
    """The round from which a copy of `saves` goes on, if it is the sample that `case` asks for."""
    with TemporaryDirectory() as copy:
        shutil.copytree(saves, copy, dirs_exist_ok=True)
        finished = scratch.run(f"{case.command} --json --checkpoint {copy}")
    resumed = re.search(r"resuming from checkpoint \d+, at round (\d+)", finished.stderr)
    has_strayed = "takes other steps" in finished.stderr
    if not resumed or (has_strayed and not case.is_cut):
        return None
    return int(resumed[1]) if json.loads(finished.stdout)["status"] == status else None


def record_checkpoint(scratch: Scratch, case: Checkpoint, sample: Path) -> dict[str, Any]:
    whole = scratch.result(f"{case.command} --transport sim")
    limit = 2 * whole["rounds"] // 3
    # Checkpoints come each 0.5 s of simulated time. Few of them make few files, so the network
    # slows only until one resumes near the limit.
    for milliseconds in (300, 1000, 2000, 4000):
        saves = scratch.folder / f"{case.name}-{milliseconds}"
        network = f"--transport sim --sim-work 0 --sim-latency {milliseconds / limit}"
        scratch.run(f"{case.command} {network} --max-rounds {limit} --checkpoint {saves}")
        for checkpoint in sorted({number(file) for file in saves.glob("*/state*")}, reverse=True):
            shutil.copytree(saves, sample)
            if not case.is_cut:
                keep_only(sample, checkpoint)
            held = resumed_round(scratch, case, sample, whole["status"])
            if held is not None and limit / 2 <= held <= limit + 2:
                return {
                    "name": case.name,
                    "command": case.command,
                    "round": held,
                    "has_iterate": case.has_iterate,
                    **{key: whole[key] for key in ("status", "objective", "tolerance", "rounds")},
                }
            shutil.rmtree(sample)
    raise SystemExit(f"no checkpoint of {case.name} resumes")


def record_checkpoints(scratch: Scratch, output: Path, only: list[str]) -> None:
    chosen = [case for case in CHECKPOINTS if case.name in only or not only]
    cases = [record_checkpoint(scratch, case, output / case.name) for case in chosen]
    write_json(output / "cases.json", cases)


def record_results(scratch: Scratch, output: Path) -> None:
    cases = []
    for name, command in RESULTS.items():
        case = {"name": name, "command": command}
        scratch.output(f"{command} --out {name}-out")
        (output / name).mkdir()
        shutil.copy(scratch.folder / f"{name}-out/result.json", output / name)
        if command.startswith("quorate fit"):
            case["predict"] = "sparse/new.svm" if ".svm" in command else "study/new.csv"
            predictions = scratch.output(
                f"quorate predict {name}-out/result.json {case['predict']}"
            )
            (output / name / "predictions.csv").write_text(predictions)
        cases.append(case)
    write_json(output / "cases.json", cases)


def flags(help_text: str) -> Iterator[tuple[str, str, list[str]]]:
    """Each option of a help text: its flag, the name of its value, and the value's choices."""
    for entry in re.split(r"\n(?= {2,6}-[-a-zA-Z])", help_text)[1:]:
        found = re.match(r" *(?:-\w, )?(--[\w-]+)(?: (<[^>]+>))?", entry)
        assert found, entry
        choices = re.findall(r"^ {10}- ([\w-]+)", entry, re.MULTILINE)
        for listed in re.findall(r"\[possible values: (.*?)\]", entry):
            choices += listed.split(", ")
        for flag in [found[1], *re.findall(r"\[alias: (--[\w-]+)\]", entry)]:
            yield flag, found[2] or "", choices


def commands(scratch: Scratch) -> Iterator[str]:
    for program in ("quorate", "quorate-master", "quorate-worker"):
        yield program
        listed = scratch.output(f"{program} --help").partition("Commands:\n")[2].split("\n\n")[0]
        names = [line.split()[0] for line in listed.splitlines()]
        yield from (f"{program} {name}" for name in names if name != "help")


def job_file_keys(scratch: Scratch, verb: str) -> Iterator[str]:
    for flag, kind, choices in flags(scratch.output(f"quorate {verb} --help")):
        if (key := flag.removeprefix("--")) != "help":
            usual = f'"{choices[0]}"' if choices else VALUES_BY_KIND.get(kind, "2")
            yield f"{key} = {VALUES.get(key, usual)}"


def key_paths(value: object, path: str = "") -> Iterator[str]:
    """The path to every leaf, with `[]` for a list's items and `*` for a name from the data."""
    if isinstance(value, dict):
        is_by_name = path.rpartition(".")[2] in BY_NAME
        for key, item in value.items():
            yield from key_paths(item, f"{path}.{'*' if is_by_name else key}")
    elif isinstance(value, list) and path != ".warnings":
        for item in value:
            yield from key_paths(item, f"{path}[]")
    else:
        yield path.removeprefix(".")


def record_names(scratch: Scratch, output: Path) -> None:
    options = [
        " ".join(filter(None, [command, flag, kind, *choices]))
        for command in commands(scratch)
        for flag, kind, choices in flags(scratch.output(f"{command} --help"))
    ]
    write_lines(output / "flags.txt", options)
    methods = json.loads(scratch.output("quorate methods --json"))
    write_lines(output / "methods.txt", [" ".join([m["name"], *m["parameters"]]) for m in methods])
    keys = [f"{verb} {line}" for verb in VERBS for line in job_file_keys(scratch, verb)]
    write_lines(output / "job-file-keys.txt", keys)
    paths = {
        f"{command.split()[1]} {path}"
        for command in RESULTS.values()
        for path in key_paths(scratch.result(command))
    }
    write_lines(output / "result-keys.txt", sorted(paths))


def main() -> None:
    recorders = {
        "checkpoints": lambda scratch, output: record_checkpoints(scratch, output, arguments.only),
        "results": record_results,
        "names": record_names,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", type=Path, help="the folder that holds the three programs")
    parser.add_argument("output", type=Path, help="the folder to make, such as checkpoints-2")
    parser.add_argument("only", nargs="*", help="the checkpoints to record, if not all")
    arguments = parser.parse_args()
    record = recorders.get(arguments.output.name.partition("-")[0])
    if record is None or arguments.output.exists():
        parser.error(f"give a new folder whose name starts with one of: {', '.join(recorders)}")
    arguments.output.mkdir(parents=True)
    with scratch_for(arguments.programs) as scratch:
        record(scratch, arguments.output.resolve())


if __name__ == "__main__":
    main()
