from collections.abc import Sequence
from os import PathLike
from typing import Any, TypeAlias, final

from numpy.typing import NDArray

from ._blocks import Described
from ._columns import Column

__all__ = [
    "VERSION",
    "Cluster",
    "Outcome",
    "Rows",
    "Run",
    "launch",
    "lead",
    "predict",
    "program",
    "run_file",
    "serve",
    "start_workers_with",
    "take_messages",
]

VERSION: str

_Data: TypeAlias = Rows | str | Described
_Settings: TypeAlias = Sequence[tuple[str, bool | Sequence[str]]]
_Line: TypeAlias = tuple[int, float, float, int, float]

@final
class Rows:
    def __new__(
        cls, name: str, rows: int, columns: Sequence[Column], matrix: Sequence[NDArray[Any]] | None
    ) -> Rows: ...
    def select(self, rows: NDArray[Any]) -> Rows: ...

@final
class Outcome:
    def __new__(cls, job: str, report: str, trace: Sequence[_Line]) -> Outcome: ...
    def report(self) -> str: ...
    def trace(self) -> list[_Line]: ...
    def summary(self) -> str: ...
    def tables(self) -> list[tuple[str, list[str], list[list[str | float]]]]: ...
    def store(self, folder: str | PathLike[str]) -> None: ...

@final
class Run:
    def wait(self, seconds: float) -> bool: ...
    def address(self) -> str | None: ...
    def interrupt(self) -> None: ...
    # An Outcome, or for a list of jobs each one's name and its Outcome or error.
    def outcome(self) -> Any: ...

@final
class Cluster:
    def __new__(cls, own: _Settings) -> Cluster: ...
    def address(self) -> str: ...
    def start(
        self,
        verb: str,
        name: str | None,
        options: _Settings,
        sites: Sequence[str] | None,
        threads: int | None,
    ) -> Run: ...
    def start_file(
        self, path: str, options: _Settings, sites: Sequence[str] | None, threads: int | None
    ) -> Run: ...
    def close(self) -> None: ...

def launch(
    verb: str,
    options: _Settings,
    files: Sequence[str],
    workers: Sequence[tuple[str, _Data]],
    threads: int | None,
) -> Run: ...
def run_file(path: str, options: _Settings, threads: int | None) -> Run: ...
def lead(own: _Settings, verb: str, options: _Settings, secret: bytes) -> Run: ...
def serve(options: _Settings, data: _Data, threads: int | None, secret: bytes | None) -> Run: ...
def predict(
    report: str, data: _Data, columns: Sequence[str], keep: Sequence[str]
) -> tuple[str, list[str]]: ...
def program(name: str, arguments: Sequence[str]) -> int: ...
def start_workers_with(program: Sequence[str]) -> None: ...
def take_messages() -> list[tuple[bool, str]]: ...
