"""Turns keywords into settings, and waits for a run."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from . import _native
from ._blocks import Described
from ._errors import RunError, UsageError

LOG = logging.getLogger("quorate")

# Python handles signals between two waits.
_SPELL = 0.05

Settings: TypeAlias = list[tuple[str, bool | list[str]]]


def settings(options: Mapping[str, Any]) -> Settings:
    """Flags are booleans, lists repeat their option, and a mapping gives NAME=VALUE pairs."""
    return [(key, _setting(key, value)) for key, value in options.items() if value is not None]


def _setting(keyword: str, value: Any) -> bool | list[str]:
    if isinstance(value, bool | np.bool_):
        # `positive` is a label, and a column of booleans is read as 0 and 1.
        return [str(int(value))] if keyword == "positive" else bool(value)
    if isinstance(value, Mapping):
        return [f"{name}={item}" for name, item in value.items()]
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [f"{item}" for item in value]
    return [f"{value}"]


def thread_count(threads: int | None) -> int | None:
    if threads is not None and not (isinstance(threads, int | np.integer) and 1 <= threads <= 1024):
        raise UsageError(f"threads is {threads!r}. Give 1 to 1024, or None for all cores.")
    return threads


def pass_on_messages() -> None:
    for is_warning, message in _native.take_messages():
        LOG.log(logging.WARNING if is_warning else logging.INFO, "%s", message)


def _wait(run: _native.Run) -> None:
    while not run.wait(_SPELL):
        pass_on_messages()
    pass_on_messages()


def finish(run: _native.Run, data: Iterable[object] = ()) -> Any:
    """Gives `run.outcome()`.

    Ctrl-C stops the run and waits for its threads. A second one does not wait.
    """
    blocks = [item for item in data if isinstance(item, Described)]
    try:
        _wait(run)
    except BaseException as error:
        run.interrupt()
        for block in blocks:
            block.error = error  # Cuts a local solve short.
        _wait(run)
        raise
    for block in blocks:
        block.raise_error()
    try:
        return run.outcome()
    except RunError as failure:
        for block in blocks:
            block.explain(failure)
        raise
