"""A worker in plain Python takes part in a run beside Quorate's own."""

import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from grpc_tools import protoc

HERE = Path(__file__).resolve().parent
PROTO = HERE.parents[1] / "proto"


@pytest.fixture
def run(master, start, patients, tmp_path):
    outputs = [f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}"]
    assert protoc.main(["protoc", f"-I{PROTO}", *outputs, *map(str, PROTO.glob("*.proto"))]) == 0
    frame = patients.drop(columns="ward")
    frame[:350].to_csv(tmp_path / "plain.csv", index=False)
    frame[350:].to_csv(tmp_path / "native.csv", index=False)

    def run(*options):
        process, address = master(2, "fit", "--target", "ill", "--loss", "logistic", *options)
        start("quorate-worker", "--master", address, "--data", tmp_path / "native.csv")
        arguments = [HERE / "plain_worker.py", address, tmp_path / "plain.csv", "plain"]
        plain = start(sys.executable, *arguments, env=os.environ | {"PYTHONPATH": str(tmp_path)})
        return frame, plain.communicate(timeout=30), process.communicate(timeout=30)

    return run


def test_the_run_reaches_the_pooled_answer(run, assert_pooled):
    frame, (heard, errors), (printed, _) = run()
    assert errors == ""
    assert json.loads(heard) == json.loads(printed)
    assert_pooled(SimpleNamespace(**json.loads(printed)), frame)


def test_its_failure_reaches_the_master(run):
    _, _, (_, errors) = run("--method", "cadmm")
    assert "worker plain: cannot consensus_step" in errors
