"""The released names are all still there, and take the arguments that they took.

A line of the list is a name, a name with its parameters, or a class and its bases after `<`.
A parameter that ends in `=` has a default.
"""

import builtins
import inspect
from functools import reduce
from pathlib import Path

import pytest
import quorate

NAMES = Path(__file__).resolve().parents[2] / "tests" / "samples" / "names-1" / "python.txt"


def find(name):
    return reduce(getattr, name.split("."), quorate)


def assert_takes(function, parameters):
    """Binds the released calls: with all by position or by keyword, and with no optional one."""
    signature = inspect.signature(function)
    names = [word.rstrip("=") for word in parameters]
    by_position = names[: names.index("/")] if "/" in names else []
    keyword_only = names[names.index("*") :] if "*" in names else []
    names = [name for name in names if name.isidentifier()]
    either = [name for name in names if name not in by_position + keyword_only]

    keywords = {name: name for name in names if name not in by_position}
    signature.bind(*by_position, **keywords)
    assert set(keywords) <= set(signature.parameters)
    assert list(signature.parameters)[len(by_position) :][: len(either)] == either
    signature.bind_partial(*by_position, *either)
    signature.bind(*by_position, **{name: name for name in keywords if name in parameters})
    if any(word.startswith("**") for word in parameters):
        signature.bind_partial(any_option=None)


@pytest.mark.parametrize("line", NAMES.read_text().splitlines())
def test_a_released_name_is_there(line):
    name, _, bases = line.partition(" < ")
    name, _, parameters = name.partition("(")
    item = find(name)
    for base in bases.split():
        assert issubclass(item, getattr(builtins, base, None) or find(base))
    if parameters:
        assert_takes(item, parameters.removesuffix(")").split(", "))
