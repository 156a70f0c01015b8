"""The examples, and the Python on each page of the docs, run as they are printed."""

import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def run(start, tmp_path):
    def run(script):
        process = start(sys.executable, script, cwd=tmp_path)
        output, errors = process.communicate(timeout=300)
        assert process.returncode == 0 and "Warning" not in errors, errors
        return output.splitlines()

    return run


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_a_page_prints_what_its_comments_say(page, run, start, tmp_path):
    assert start("quorate", "example", "hospitals", cwd=tmp_path).wait(60) == 0
    code = "\n".join(BLOCK.findall(page.read_text()))
    # As in a notebook, where Dask's processes do not import the script again.
    (tmp_path / "page.py").write_text(f"if __name__ == '__main__':\n    exec({code!r})")
    assert run("page.py") == re.findall(r"^ *print\(.*\)  # (.*)", code, re.MULTILINE)


def test_the_classifier_on_dask_finds_the_two_telling_words(run):
    lines = run(ROOT / "python" / "examples" / "sparse_on_dask.py")
    assert float(lines[0].split()[1]) == pytest.approx(0.8 * 0.9 + 0.2 * 0.5, abs=0.02)
    assert lines[1:] == ["2 of 16384 features are used", "good bad"]


def test_four_methods_converge_on_the_graph_and_are_plotted(run, tmp_path):
    lines = run(ROOT / "python" / "examples" / "methods_on_a_graph.py")
    assert [line.split()[1] for line in lines] == ["converged"] * 4
    assert (tmp_path / "methods.png").stat().st_size > 10_000
