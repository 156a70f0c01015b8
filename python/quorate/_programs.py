"""The three programs, which run inside the native module."""

import os
import signal
import sys

from . import _native


def let_workers_start() -> None:
    """Tells the launcher how to start this very package again, whatever the environment says."""
    folder = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    code = (
        f"import sys; sys.path.append({folder!r}); "
        "from quorate._programs import launcher; sys.exit(launcher())"
    )
    _native.start_workers_with([sys.executable, "-I", "-S", "-c", code])


def _run(program: str) -> int:
    # Python's own handler would wait until the program has ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    let_workers_start()
    return _native.program(program, sys.argv[1:])


def launcher() -> int:
    return _run("quorate")


def master() -> int:
    return _run("quorate-master")


def worker() -> int:
    return _run("quorate-worker")
