"""A run's result."""

import csv
import html
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import ConvergenceWarning, warn

Table: TypeAlias = dict[str, NDArray[Any]]
"""Columns by name. `pandas.DataFrame(table)` and `polars.DataFrame(table)` accept it."""

_TRACE = ("round", "objective", "optimality", "bytes", "seconds")
_TEXT_COLUMNS = ("id", "name", "label")
_MOST_SHOWN = 30


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    def column(cells: list[Any]) -> NDArray[Any]:
        has_numbers = not all(isinstance(cell, str) for cell in cells)
        return np.array([np.nan if has_numbers and cell == "" else cell for cell in cells])

    return {name: column([row[k] for row in rows]) for k, name in enumerate(header)}


def read_csv(lines: Iterable[str], text_columns: Sequence[str] = _TEXT_COLUMNS) -> Table:
    """A table that Quorate wrote. An empty cell among numbers is NaN."""

    def convert(name: str, cells: NDArray[Any]) -> NDArray[Any]:
        if name not in text_columns:
            try:
                return np.array([float(cell or "nan") for cell in cells])
            except ValueError:
                pass
        # The apostrophe is for spreadsheets.
        guarded = tuple("'" + sign for sign in "=+-@\t\r")
        return np.array([cell[1:] if cell.startswith(guarded) else cell for cell in cells])

    header, *rows = csv.reader(lines)
    return {name: convert(name, cells) for name, cells in _table(header, rows).items()}


class Result:
    """The keys of `result.json` as attributes, with the trace and the tables beside them."""

    status: str
    method: str
    objective: float
    optimality: float
    tolerance: float
    rounds: int
    bytes: int
    seconds: float
    workers: int
    warnings: list[str]

    points: dict[str, NDArray[np.float64]]
    """For `minimize`: each local worker's own x, by its name."""

    def __init__(
        self,
        outcome: _native.Outcome,
        private: Mapping[str, Table] | None = None,
        points: Mapping[str, NDArray[np.float64]] | None = None,
    ):
        self.points = dict(points or {})
        self._outcome = outcome
        self._keys: dict[str, Any] = json.loads(outcome.report())
        self._private = dict(private or {})

    def __getattr__(self, key: str) -> Any:
        keys = self.__dict__.get("_keys", {})
        if key not in keys:
            raise AttributeError(f"the result has no {key}. Its keys are: {', '.join(keys)}.")
        return keys[key]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._keys]

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._outcome, self._private, self.points)

    @property
    def solved(self) -> bool:
        """Whether the programs would exit with 0."""
        return self.status in ("converged", "stationary")

    @cached_property
    def trace(self) -> Table:
        """`round`, `objective`, `optimality`, `bytes` and `seconds` at each point judged."""
        return _table(_TRACE, self._outcome.trace())

    @cached_property
    def tables(self) -> dict[str, Table]:
        """The verb's tables, and local workers' private ones, by the stems of their files."""
        shared = self._outcome.tables()
        tables = {name.removesuffix(".csv"): _table(header, rows) for name, header, rows in shared}
        return tables | self._private

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return json.loads(self._outcome.report())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes `result.json`, `report.html`, `trace.csv` and the verb's tables."""
        self._outcome.store(folder)

    def __repr__(self) -> str:
        return self._outcome.summary()

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Iterable[Any]) -> str:
            texts = (f"{cell:.7g}" if isinstance(cell, float) else str(cell) for cell in cells)
            return "<tr>" + "".join(f"<{tag}>{html.escape(t)}</{tag}>" for t in texts) + "</tr>"

        keys = ["status", "method", "objective", "workers", "rounds", "bytes", "seconds"]
        parts = [f"<table>{row('th', keys)}{row('td', (self._keys[k] for k in keys))}</table>"]
        parts += [f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings]
        for _, header, rows in self._outcome.tables()[:1]:
            body = "".join(row("td", cells) for cells in rows[:_MOST_SHOWN])
            parts.append(f"<table>{row('th', header)}{body}</table>")
            if len(rows) > _MOST_SHOWN:
                parts.append(f"<p>and {len(rows) - _MOST_SHOWN} more rows in .tables</p>")
        return "\n".join(parts)


def announce(result: Result, unsolved: type[Warning] = ConvergenceWarning) -> Result:
    """Gives the result's warnings. Without an optimum they come as one, which says so."""
    if result.solved:
        for text in result.warnings:
            warn(text)
    else:
        warn(" ".join([f"the run ended as {result.status}.", *result.warnings]), unsolved)
    return result
