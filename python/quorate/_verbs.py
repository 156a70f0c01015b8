"""The verbs. Their keywords are the command line's options, with `_` for `-`."""

import io
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from . import _native, _sites
from ._blocks import Described, is_block
from ._errors import QuorateError, UsageError, warn
from ._programs import let_workers_start
from ._result import Result, Table, announce, read_csv
from ._running import finish, settings, thread_count
from ._sites import Site, Sites

FilePath = str | os.PathLike[str]

Results = dict[str, Result | QuorateError]
"""Each job of a list, in order and by name."""


def fit(sites: Sites, /, **options: Any) -> Result:
    """Fits one model over all sites' rows.

    A site is a path, an array, a pandas, Polars or Arrow table, or a tuple (X, y) or
    (X, y, weights), where X may be sparse. Give a list of sites, a mapping from names to sites,
    or one site, which `split` or `split_by` can cut.
    """
    pairs = _sites.named(sites)
    options |= _sites.roles([site for _, site in pairs], options)
    if any(_sites.is_sparse(site) for _, site in pairs):
        raise UsageError("a sparse matrix has no target. Give the site as (X, y).")
    return announce(launch("fit", _read_in_place(pairs, options), options, _is_named(sites)))


def describe(sites: Sites, /, **options: Any) -> Result:
    """Gives Table 1 of all sites' rows, or Kaplan-Meier curves. A site is a path or a table."""
    return _launch_on_tables("describe", sites, options)


def pca(sites: Sites, /, **options: Any) -> Result:
    """Finds sparse principal components of all sites' rows. A site is a path or a table."""
    return _launch_on_tables("pca", sites, options)


def minimize(functions: Iterable[Any] | Mapping[str, Any], /, **options: Any) -> Result:
    """Minimizes a sum of functions, one per worker.

    Each is an object with `gradient` or `prox`, a `Block`, or the path of a block file.
    """
    workers = [
        (name, os.fspath(own) if _sites.is_path(own) else Described(name, own))
        for name, own in _sites.named(functions)
    ]
    return _launch_with_tables("minimize", workers, options, _is_named(functions))


def solve(
    models: FilePath | Sequence[FilePath] | Mapping[str, FilePath], /, **options: Any
) -> Result:
    """Solves linear or quadratic programs, one file per worker, that `agree` or `share`."""
    pairs = [(name, _path(model)) for name, model in _sites.named(models)]
    return _launch_with_tables("solve", pairs, options, _is_named(models))


def schedule(loads: Sites, /, *, grid: Site, **options: Any) -> Result:
    """Schedules all sites' flexible loads. Each site, and `grid`, is a path or a data frame."""
    with TemporaryDirectory(prefix="quorate-") as folder:

        def stored(name: str, table: Site) -> str:
            if _sites.is_path(table):
                return os.fspath(table)
            return str(_sites.write_csv(table, Path(folder, f"{name}.csv")))

        pairs = _sites.named(loads)
        files = [(name, stored(f"table-{k}", site)) for k, (name, site) in enumerate(pairs, 1)]
        is_named = _is_named(loads) or not all(_sites.is_path(site) for _, site in pairs)
        options["grid"] = stored("grid", grid)
        return _launch_with_tables("schedule", files, options, is_named)


def grid(case: FilePath | Sequence[FilePath], /, **options: Any) -> Result:
    """Finds the cheapest dispatch of the power network in a MATPOWER file, or in its areas' files."""
    files = case if isinstance(case, list | tuple) else [case]
    workers = [(f"case{k}", _path(file)) for k, file in enumerate(files)]
    return announce(launch("grid", workers, options, is_named=False))


def run(job: FilePath, /, *, threads: int | None = None, **options: Any) -> Result | Results:
    """Runs a job file. The keywords take precedence over its options.

    A file of `[[jobs]]` gives a dict by name. A job that fails warns, and has its error there.
    """
    let_workers_start()
    path = os.path.abspath(_path(job))
    ending = finish(_native.run_file(path, settings(options), thread_count(threads)))
    return results_of(ending, lambda outcome, _: Result(outcome))


def work(
    master: str,
    site: Site,
    /,
    *,
    name: str | None = None,
    threads: int | None = None,
    columns: Sequence[str] | None = None,
    **options: Any,
) -> Result | Results:
    """Takes part in the run of the `quorate-master` at HOST:PORT, as `quorate-worker` does.

    `site` is what one worker of the master's verb takes: rows, a path, or a function. If the
    master has a list of jobs, this gives a dict, as `run` does.
    """
    if _sites.is_labelled(site) and not _sites.is_sparse(site[0]):
        raise UsageError("the master names the target, so give a table that has that column.")
    if name is None and not _sites.is_path(site):
        raise UsageError("a worker with no file needs name=.")
    data = Described(name or "", site) if is_block(site) else _sites.data(name or "", site, columns)
    own = {"master": master, "data": data if isinstance(data, str) else name, "name": name}
    with _private_tables(options) as collect:
        started = _native.serve(settings(own | options), data, thread_count(threads), None)

        def result(outcome: _native.Outcome, job: str) -> Result:
            # A block holds only its last answer, which need not be this job's.
            return Result(outcome, collect(outcome, job), {} if job else _points([data]))

        return results_of(finish(started, [data]), result)


def predict(
    result: Result | FilePath,
    site: Site,
    /,
    *,
    columns: Sequence[str] = (),
    keep: Sequence[str] = (),
) -> Table:
    """The predictions of `fit`'s result, or of its `result.json`, for each row of `site`.

    The columns in `keep` come with them, as text.
    """
    keep = keep.split(",") if isinstance(keep, str) else list(keep)
    if isinstance(result, Result):
        report = result._outcome.report()
    else:
        report = Path(result).read_text(encoding="utf-8")
    data = _sites.data("the table", site, columns or None)
    text, warnings = _native.predict(report, data, list(columns), keep)
    for warning in warnings:
        warn(warning)
    return read_csv(io.StringIO(text, newline=""), text_columns=keep)


def launch(
    verb: str,
    workers: Sequence[tuple[str, Any]],
    options: Mapping[str, Any],
    is_named: bool = True,
) -> Result:
    """Runs a verb in this process. Files that the user has not named are left to the launcher."""
    return Result(_launch(verb, workers, options, is_named))


def _launch(
    verb: str, workers: Sequence[tuple[str, Any]], options: Mapping[str, Any], is_named: bool
) -> _native.Outcome:
    options = {key: value for key, value in options.items() if value is not None}
    threads = thread_count(options.pop("threads", None))
    if options.setdefault("transport", "grpc" if "tls" in options else "threads") == "grpc":
        let_workers_start()
    files = [data if isinstance(data, str) else name for name, data in workers]
    is_plain = not is_named and all(isinstance(data, str) for _, data in workers)
    started = _native.launch(verb, settings(options), files, [] if is_plain else workers, threads)
    return finish(started, (data for _, data in workers))


def results_of(ending: Any, result: Callable[[_native.Outcome, str], Result]) -> Result | Results:
    """`result` is given an outcome and its job's name, which is empty for a lone job."""
    if isinstance(ending, _native.Outcome):
        return announce(result(ending, ""))
    results: Results = {}
    for name, outcome in ending:
        if isinstance(outcome, QuorateError):
            warn(f"job {name} failed: {outcome}")
            results[name] = outcome
        else:
            results[name] = announce(result(outcome, name))
    return results


def _launch_on_tables(verb: str, sites: Sites, options: Mapping[str, Any]) -> Result:
    pairs = _sites.named(sites)
    if any(_sites.is_labelled(site) for _, site in pairs):
        raise UsageError(f"{verb} has no target. Give each site as a path or a table.")
    return announce(launch(verb, _read_in_place(pairs, options), options, _is_named(sites)))


def _launch_with_tables(
    verb: str, workers: Sequence[tuple[str, Any]], options: dict[str, Any], is_named: bool
) -> Result:
    with _private_tables(options) as collect:
        outcome = _launch(verb, workers, options, is_named)
        return announce(Result(outcome, collect(outcome, ""), _points(d for _, d in workers)))


def _points(data: Iterable[object]) -> dict[str, Any]:
    blocks = [item for item in data if isinstance(item, Described)]
    if names := [block.name for block in blocks if block.lacks_value]:
        warn(f"the objective leaves out a function with no method value, at {', '.join(names)}.")
    return {block.name: block.answer for block in blocks if block.answer is not None}


@contextmanager
def _private_tables(
    options: dict[str, Any],
) -> Iterator[Callable[[_native.Outcome, str], dict[str, Table]]]:
    """Workers give their private answers only as files, so this makes sure of a folder."""
    with TemporaryDirectory(prefix="quorate-") as spare:
        folder = options["out"] = Path(options.get("out") or spare)
        paths = [*folder.glob("*.csv"), *folder.glob("*/*.csv")]
        earlier = {path: path.stat().st_mtime_ns for path in paths}

        def collect(outcome: _native.Outcome, job: str) -> dict[str, Table]:
            shared, tables = {"trace.csv", *(name for name, _, _ in outcome.tables())}, {}
            for path in sorted((folder / job).glob("*.csv")):
                if path.name not in shared and path.stat().st_mtime_ns != earlier.get(path):
                    with path.open(newline="", encoding="utf-8") as file:
                        tables[path.stem] = read_csv(file)
            return tables

        yield collect


def _read_in_place(
    pairs: Sequence[tuple[str, Site]], options: Mapping[str, Any]
) -> list[tuple[str, Any]]:
    return [(name, _sites.data(name, site, options.get("columns"))) for name, site in pairs]


def _is_named(sites: Sites) -> bool:
    return isinstance(sites, Mapping)


def _path(file: object) -> str:
    if not isinstance(file, str | os.PathLike):
        raise UsageError(f"this verb reads files, but a {type(file).__name__} is not a path.")
    return os.fspath(file)
