"""Runs one instance in Quorate or in NumPy, and notes its points at given iterations."""

import json
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from harness import QUORATE, WORK
from numpy.typing import NDArray

Array = NDArray[np.float64]
FOLDER = WORK / "papers"
PROGRAM = Path(QUORATE).parent / "examples" / "experiments"


@dataclass
class Note:
    iteration: int
    seconds: float
    point: Array
    residual: float = 0.0


def in_quorate(name: str, marks: Sequence[int], instance: dict[str, Any]) -> list[Note]:
    file = FOLDER / "instance.json"
    file.write_text(
        json.dumps({**instance, "marks": list(marks)}, default=lambda a: a.ravel().tolist())
    )
    notes = json.loads(
        subprocess.run([PROGRAM, name, file], stdout=subprocess.PIPE, check=True).stdout
    )
    return [Note(**{**note, "point": np.array(note["point"])}) for note in notes]


def in_numpy(iterates: Iterator[Array], marks: Sequence[int]) -> list[Note]:
    notes, seconds, done = [], 0.0, 0
    for mark in marks:
        started = time.perf_counter()
        for _ in range(mark - done):
            point = next(iterates)
        seconds, done = seconds + time.perf_counter() - started, mark
        notes.append(Note(mark, seconds, point.ravel().copy()))
    return notes


def race(
    label: str,
    name: str,
    instance: dict[str, Any],
    iterates: Callable[[], Iterator[Array]],
    count: int,
) -> list[str]:
    """A row of microseconds per iteration, as medians of 3. Both must pass through the same point."""
    marks = [10, count]
    pairs = [(in_quorate(name, marks, instance), in_numpy(iterates(), marks)) for _ in range(3)]
    ours, theirs = (notes[0].point for notes in pairs[0])
    gap = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    if not gap < 1e-6:
        raise SystemExit(f"{label}: after 10 iterations the two differ by {gap:.1e}")
    rust, python = (
        1e6 * statistics.median(pair[side][1].seconds for pair in pairs) / count for side in (0, 1)
    )
    return [label, f"{rust:,.1f}", f"{python:,.1f}", f"{python / rust:.1f}"]


def soft(x: Array, cut: float) -> Array:
    return x - np.clip(x, -cut, cut)
