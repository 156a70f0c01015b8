import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

# A shell has its background jobs ignore Ctrl-C, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def _installed(program):
    return str(Path(sys.executable).with_name(program))


@pytest.fixture
def start():
    """Starts a command, or one of the wheel's programs, and ends it with the test."""
    processes = []

    def start(program, *arguments, **keywords):
        command = _installed(program) if program.startswith("quorate") else program
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([command, *map(str, arguments)], **pipes, **keywords))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def master(start):
    """Starts a `quorate-master` on a free port. Gives the process and its address."""

    def master(workers, *arguments):
        own = ["--listen", "127.0.0.1:0", "--workers", workers]
        process = start("quorate-master", *own, *arguments, "--json")
        line = process.stderr.readline()
        assert "listening on" in line, line
        return process, re.search(r"\S+:\d+", line).group()

    return master


@pytest.fixture
def patients():
    """600 rows, with columns of very different sizes and one of text."""
    rng = np.random.default_rng(7)
    frame = pd.DataFrame(
        {
            "age": rng.integers(20, 90, 600),
            "income": rng.normal(5e4, 1e4, 600),
            "dose": rng.uniform(0, 1e-3, 600),
            "ward": rng.choice(["east", "north", "west"], 600),
        }
    )
    risk = 0.04 * (frame.age - 55) + 2e3 * frame.dose - 1.2 * (frame.ward == "west") - 0.5
    return frame.assign(ill=(rng.uniform(size=600) < 1 / (1 + np.exp(-risk))).astype(int))


@pytest.fixture
def assert_pooled():
    """Checks a logistic fit of `ill` against scikit-learn's on all complete rows."""
    from sklearn.linear_model import LogisticRegression

    def assert_pooled(result, frame):
        frame = frame.dropna()
        X = pd.get_dummies(frame.drop(columns="ill"), prefix_sep="=", drop_first=True, dtype=float)
        peer = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
        peer.fit((X - X.mean()) / X.std(), frame.ill)
        slopes = peer.coef_[0] / X.std()
        assert (result.status, result.rows) == ("converged", len(frame))
        assert result.coefficients == pytest.approx(slopes.to_dict(), rel=1e-5)
        assert result.intercept == pytest.approx(peer.intercept_[0] - slopes @ X.mean(), rel=1e-5)

    return assert_pooled
