"""Python and the program that cargo built agree on the reference cases of `fit`."""

import json
import os
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import quorate
from sklearn.datasets import load_svmlight_file

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
PROGRAM = os.environ.get("QUORATE", ROOT / "target" / "release" / "quorate")

pytestmark = [pytest.mark.reference, pytest.mark.filterwarnings("ignore::quorate.QuorateWarning")]


def as_call(words):
    """The files and the keywords of a command line."""
    first = next(k for k, word in enumerate(words) if word.startswith("--"))
    options = {}
    for word, following in zip(words[first:], [*words[first + 1 :], "--"], strict=True):
        if word.startswith("--"):
            options[word[2:].replace("-", "_")] = following.startswith("--") or following
    return [SHARED / word for word in words[1:first]], options


def load(file, options):
    if "target" not in options:
        return load_svmlight_file(file, zero_based=True)
    names = options["columns"].split(",") if "columns" in options else None
    return pd.read_csv(file, names=names)


def test_paths_and_tables_give_the_programs_answers():
    cases = json.loads((SHARED / "cases.json").read_text())
    cases = [case for case in cases if case["group"] == "fit"]
    assert cases
    for case in cases:
        command = [PROGRAM, *case["args"], "--json"]
        expected = json.loads(subprocess.check_output(command, cwd=SHARED))
        files, options = as_call(case["args"])
        for sites in (files, {file.stem: load(file, options) for file in files}):
            found = quorate.fit(sites, **options).to_dict()
            for key in ("status", "rows", "rounds", "objective", "intercept", "coefficients"):
                assert found[key] == expected[key], (case["name"], type(sites), key)
