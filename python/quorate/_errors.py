"""What Quorate raises and warns of."""

import os
import sys
import warnings


class QuorateError(Exception):
    """The base of Quorate's exceptions."""


class UsageError(QuorateError, ValueError):
    """An option or an argument is not valid. The programs exit with 2."""


class RunError(QuorateError, ValueError):
    """The input cannot be used, or the run failed. The programs exit with 1."""

    def __init__(self, message: str, worker: str | None = None) -> None:
        super().__init__(message)
        self.worker = worker
        """The name of the worker at fault, if there is one."""


class WorkerLostError(RunError):
    """Dask workers kept dying, or took rows with them that cannot be computed again."""


class QuorateWarning(UserWarning):
    """One of a result's warnings."""


class ConvergenceWarning(QuorateWarning):
    """The run finished without an optimum. The programs exit with 3."""


def warn(message: str, category: type[Warning] = QuorateWarning) -> None:
    """Warns at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
