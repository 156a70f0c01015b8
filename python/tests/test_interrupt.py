"""Ctrl-C ends a run's threads, processes and sockets, and the interpreter lives on."""

import signal
import sys
import time

import psutil
import pytest

SCRIPT = """
import sys, threading, time, pandas, psutil, quorate

def census():
    own = psutil.Process()
    return own.num_threads(), len(own.children()), len(own.net_connections())

def announce_once_busy():
    # It can only get here while the run has let go of the GIL.
    while census()[0] <= calm[0] + 2:
        time.sleep(0.01)
    time.sleep(0.5)
    print("running", flush=True)

class Slow:
    size = 2
    def gradient(self, x):
        time.sleep(0.1)
        return (x - 1) * [1, 1e-9]

frame = pandas.read_csv("rows.csv")
endless = dict(target="ill", split=3, rho=1e12, max_rounds=10**15)
quorate.fit(frame, target="ill")
time.sleep(0.2)
calm = census()
threading.Thread(target=announce_once_busy).start()
try:
    eval(sys.argv[1])
except KeyboardInterrupt:
    deadline = time.monotonic() + 10
    while census() != calm and time.monotonic() < deadline:
        time.sleep(0.01)
    print(census() == calm, quorate.fit(frame, target="ill").status)
"""


@pytest.mark.parametrize(
    "call",
    [
        "quorate.fit(frame, **endless)",
        "quorate.fit(frame, graph='ring', method='async-dadmm', **endless)",
        "quorate.fit(frame, transport='sim', **endless)",
        "quorate.fit(frame, transport='grpc', graph='ring', **endless)",
        "quorate.fit('rows.csv', transport='grpc', **endless)",
        "quorate.minimize([Slow(), Slow()], rho=1e-12)",
        "quorate.work(sys.argv[2], frame, name='early')",
    ],
)
def test_ctrl_c_leaves_nothing_running(call, start, master, patients, tmp_path):
    patients.to_csv(tmp_path / "rows.csv", index=False)
    _, address = master(2, "fit", "--target", "ill")
    python = start(sys.executable, "-c", SCRIPT, call, address, cwd=tmp_path)
    assert python.stdout.readline() == "running\n", python.stderr.read()
    python.send_signal(signal.SIGINT)
    assert python.communicate(timeout=30) == ("True converged\n", "")


def test_ctrl_c_ends_the_installed_program_and_its_workers(start, patients, tmp_path):
    patients.to_csv(tmp_path / "rows.csv", index=False)
    endless = "fit rows.csv --target ill --split 2 --rho 1e12 --max-rounds 1000000000000"
    program = start("quorate", *endless.split(), cwd=tmp_path)
    while len(psutil.Process(program.pid).children()) < 2:
        assert program.poll() is None
        time.sleep(0.01)
    time.sleep(0.5)
    program.send_signal(signal.SIGINT)
    # The workers hold the same pipes, which close only once all have gone.
    program.communicate(timeout=30)
    assert program.returncode == -signal.SIGINT
