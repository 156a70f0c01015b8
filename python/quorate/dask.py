"""`fit` on a Dask cluster. A worker runs beside each Dask worker's partitions; rows never move."""

import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import dask.dataframe as dd
import numpy as np
from dask import delayed
from dask.dataframe.dask_expr.io import FromGraph
from distributed import Client, Future, futures_of, wait

from . import _dask_nodes as nodes
from ._columns import is_a
from ._errors import RunError, UsageError, WorkerLostError
from ._result import Result, announce
from ._running import LOG, Settings, settings
from ._sites import TARGET

__all__ = ["fit"]

# Each Dask worker's name in the run, and its partitions' keys.
_Plan = dict[str, tuple[str, list[Any]]]

_NOT_FOR_DASK = ("split", "split_by", "transport", "tls", "checkpoint", "columns", "threads")


class _Disturbed(Exception):
    """A Dask worker or a partition went away."""


def fit(client: Client, frame: dd.DataFrame | tuple[Any, Any], /, **options: Any) -> Result:
    """Fits one model to a Dask data frame, with the keywords of `quorate.fit` and two more.

    In place of the frame, give a pair (X, y) of Dask collections. X may have sparse chunks.

    retries: how often to start again when a Dask worker is lost (default 2).
    port: where the master listens, on one of the Dask workers (default: a free one).
    """
    if isinstance(frame, tuple) and len(frame) == 2:
        if options.get("target") is not None:
            raise UsageError("the pair holds the target already. Leave out target=.")
        return announce(solve(client, pairs(client, *frame), options | {"target": TARGET}))
    if not isinstance(frame, dd.DataFrame):
        raise UsageError(f"a {type(frame).__name__} is not a Dask data frame. See quorate.fit.")
    partitions = sorted(futures_of(_persisted(client, frame)), key=_position)
    return announce(solve(client, partitions, options))


def parts(rows: Any) -> list[Any]:
    """A collection's blocks of whole rows, as delayed values."""
    if isinstance(rows, dd.DataFrame | dd.Series):
        return rows.to_delayed()
    if not is_a(rows, "dask.array", "Array"):
        raise UsageError(f"X and y must both be on Dask, but one is a {type(rows).__name__}.")
    return list((rows.rechunk({1: -1}) if rows.ndim == 2 else rows).to_delayed().ravel())


def gather(function: Callable[[Any], Any], rows: Any) -> Any:
    """Applies `function` to each block where it lies, and joins the arrays that it gives."""
    return np.concatenate(delayed(list)([delayed(function)(p) for p in parts(rows)]).compute())


def pairs(
    client: Client, X: Any, y: Any, encode: Callable[[Any], Any] = np.asarray
) -> list[Future]:
    """Has the cluster hold each block of X together with its encoded y."""
    is_counted = all(is_a(v, "dask.array", "Array") and np.isfinite(v.shape[0]) for v in (X, y))
    if is_counted and len(X) == len(y):
        y = y.rechunk({0: X.chunks[0]})
    features, targets = parts(X), parts(y)
    if len(features) != len(targets):
        raise UsageError(
            f"X has {len(features)} partitions, but y has {len(targets)}. Cut both at the same rows."
        )
    blocks = zip(features, targets, strict=True)
    return client.compute([delayed(nodes.pair)(*block, encode) for block in blocks])


def solve(client: Client, partitions: list[Future], options: Mapping[str, Any]) -> Result:
    """`fit` on frames or pairs that the cluster holds, without its warnings."""
    options = dict(options)
    for keyword in _NOT_FOR_DASK:
        if options.get(keyword) is not None:
            raise UsageError(f"{keyword} has no use on Dask, where the cluster places the workers.")
    retries, port, out = options.pop("retries", 2), options.pop("port", 0), options.pop("out", None)
    if not (isinstance(retries, int) and retries >= 0):
        raise UsageError(f"retries is {retries!r}. Give a whole number, 0 or more.")
    while True:
        try:
            result = _attempt(client, _plan(client, partitions), port, settings(options))
        except _Disturbed as reason:
            if retries == 0:
                raise WorkerLostError(
                    f"{reason}, and no retries are left. See the Dask workers' logs; a worker "
                    "needs room for one more copy of its partitions."
                ) from None
            retries -= 1
            LOG.warning("%s, so the fit starts again", reason)
            time.sleep(0.5)  # The scheduler may not have noticed yet.
        else:
            if out is not None:
                result.save(out)
            return result


def _persisted(client: Client, frame: dd.DataFrame) -> dd.DataFrame:
    """Persisting twice would make a task of each partition, which Dask may run elsewhere."""
    graph = frame.expr.operand("layer") if isinstance(frame.expr, FromGraph) else {}
    is_persisted = len(graph) == frame.npartitions == len(futures_of(frame))
    return frame if is_persisted else client.persist(frame)


def _position(partition: Future) -> Any:
    return partition.key[-1] if isinstance(partition.key, tuple) else 0


def _holders(client: Client, partitions: list[Future]) -> dict[Any, Any]:
    """Waits until Dask has computed every partition, or has done so again."""
    while True:
        try:
            wait(partitions, timeout=1)
        except TimeoutError:
            if not client.nthreads():
                _await_workers(client)
            continue
        except Exception as error:
            if not any(partition.cancelled() for partition in partitions):
                raise
            raise _gone() from error
        for partition in partitions:
            if partition.status == "error":
                partition.result()
            if partition.status == "cancelled":
                raise _gone()
        holders = client.who_has(partitions)
        if all(holders.get(partition.key) for partition in partitions):
            return holders
        time.sleep(0.05)


def _gone() -> WorkerLostError:
    return WorkerLostError(
        "a partition is gone, and Dask cannot compute it again. Load the frame anew."
    )


def _await_workers(client: Client) -> None:
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        raise WorkerLostError("the Dask cluster has had no worker for 60 s.") from None


def _plan(client: Client, partitions: list[Future]) -> _Plan:
    """A partition with several copies counts once, at the holder that has the fewest so far."""
    holders, keys = _holders(client, partitions), dict[str, list[Any]]()
    for partition in partitions:
        least = min(sorted(holders[partition.key]), key=lambda holder: len(keys.get(holder, ())))
        keys.setdefault(least, []).append(partition.key)
    # The order of the partitions fixes that of the sums, whatever the addresses are.
    return {address: (f"dask-{k}", own) for k, (address, own) in enumerate(keys.items(), 1)}


def _attempt(client: Client, plan: _Plan, port: int, job: Settings) -> Result:
    run_id, secret, leader = secrets.token_hex(16), secrets.token_bytes(32), next(iter(plan))

    def call(addresses: Iterable[str], function: Callable[..., Any], *values: Any) -> Any:
        return _call(client, plan, list(addresses), function, (run_id, *values))

    try:
        master = call([leader], nodes.lead, secret, len(plan), port, job)[leader]
        call(plan, nodes.serve, secret, master, plan)
        while (outcome := call(plan, nodes.poll)[leader]) is None:
            pass
        return Result(outcome)
    finally:
        if alive := list(plan.keys() & client.nthreads()):
            client.run(nodes.stop, run_id, workers=alive, on_error="ignore")


def _call(
    client: Client,
    plan: _Plan,
    addresses: list[str],
    function: Callable[..., Any],
    values: tuple[Any, ...],
) -> dict[str, Any]:
    def check_cluster() -> None:
        if lost := plan.keys() - client.nthreads():
            raise _Disturbed(f"the Dask worker at {min(lost)} was lost")

    check_cluster()
    answers = client.run(function, *values, workers=addresses, on_error="return")
    errors = {address: error for address, error in answers.items() if isinstance(error, Exception)}
    for address, error in errors.items():
        if isinstance(error, nodes.PartitionMoved):
            raise _Disturbed(f"a partition left the Dask worker at {address}")
        if isinstance(error, OSError):
            raise _Disturbed(f"the Dask worker at {address} was lost")
    for error in errors.values():
        check_cluster()
        if isinstance(error, RunError):
            places = [address for address, (name, _) in plan.items() if name == error.worker]
            for address in places:
                error.add_note(f"{error.worker} is the Dask worker at {address}.")
        raise error
    return answers
