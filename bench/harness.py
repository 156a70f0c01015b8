"""Runs the release build, and measures its time and memory."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "bench" / ".work"
DATA = Path(os.environ.get("QUORATE_DATA", ROOT.parent / "shared" / "data"))
QUORATE = os.environ.get("QUORATE", str(ROOT / "target" / "release" / "quorate"))


def quorate(arguments: Sequence[object], program: str = QUORATE) -> dict[str, Any]:
    """The result of one run, with `wall`: the seconds from start to exit."""
    started = time.perf_counter()
    command = [program, *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    wall = time.perf_counter() - started
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr)
    return {**json.loads(done.stdout), "wall": wall}


def reference_cases(file: str = "cases.json") -> dict[str, dict[str, Any]]:
    """The cases in one file of the reference data, by name."""
    return {case["name"]: case for case in json.loads((DATA.parent / file).read_text())}


def arguments_of(case: dict[str, Any]) -> list[object]:
    """A reference case's command line, with its files found."""
    return [DATA.parent / word if "/" in word else word for word in case["args"]]


def seconds_of(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def process_peaks(arguments: Sequence[object]) -> list[float]:
    """The peak resident memory in MB of the master and then each worker. Needs Linux."""
    with tempfile.TemporaryFile() as sink:
        master = subprocess.Popen([QUORATE, *map(str, arguments)], stdout=sink, stderr=sink)
        peaks = {master.pid: 0.0}
        children = Path(f"/proc/{master.pid}/task/{master.pid}/children")
        while master.poll() is None:
            try:
                for pid in [master.pid, *map(int, children.read_text().split())]:
                    status = Path(f"/proc/{pid}/status").read_text()
                    peaks[pid] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
            except (OSError, IndexError):  # The process has just ended.
                pass
            time.sleep(0.0005)
    return list(peaks.values())


def peak_megabytes(arguments: Sequence[object]) -> tuple[float, float]:
    """The peak resident memory of the master and of its largest worker."""
    master, *workers = process_peaks(arguments)
    return master, max(workers, default=0.0)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Prints a Markdown table."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
