"""Turns keywords into a command line, and waits for a run."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from . import _native
from ._blocks import Described
from ._errors import UsageError

LOG = logging.getLogger("quorate")

# Python handles signals between two waits.
_SPELL = 0.05


def arguments(options: Mapping[str, Any]) -> list[str]:
    """Flags are booleans, lists repeat their option, and a mapping gives NAME=VALUE pairs."""
    words = []
    for keyword, value in options.items():
        option = "--" + keyword.replace("_", "-")
        if isinstance(value, bool | np.bool_):
            if keyword == "positive":  # A label, and a column of booleans is read as 0 and 1.
                words.append(f"{option}={int(value)}")
            elif value:
                words.append(option)
        elif isinstance(value, Mapping):
            words += [f"{option}={name}={item}" for name, item in value.items()]
        elif isinstance(value, os.PathLike):
            words.append(f"{option}={os.fspath(value)}")
        elif isinstance(value, Iterable) and not isinstance(value, str):
            words += [f"{option}={item}" for item in value]
        elif value is not None:
            words.append(f"{option}={value}")
    return words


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


def finish(run: _native.Run, data: Iterable[object] = ()) -> _native.Outcome:
    """Ctrl-C stops the run and waits for its threads. A second one does not wait."""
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
    return run.outcome()
