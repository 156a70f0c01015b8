"""`fit` on a Dask cluster. A worker runs beside each Dask worker's partitions; rows never move."""

import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import dask.dataframe as dd
from dask.dataframe.dask_expr.io import FromGraph
from distributed import Client, Future, futures_of, get_client, wait

from . import _dask_nodes as nodes
from ._columns import is_a
from ._errors import RunError, UsageError, WorkerLostError
from ._result import Result, announce
from ._running import LOG, arguments
from ._sites import TARGET

__all__ = ["fit"]

# Each Dask worker's name in the run, and its partitions' keys.
_Plan = dict[str, tuple[str, list[Any]]]

_NOT_FOR_DASK = ("split", "split_by", "transport", "tls", "checkpoint", "columns", "threads")


class _Disturbed(Exception):
    """A Dask worker or a partition went away."""


def fit(client: Client, frame: dd.DataFrame, /, **options: Any) -> Result:
    """Fits one model to a Dask data frame, with the keywords of `quorate.fit` and two more.

    retries: how often to start again when a Dask worker is lost (default 2).
    port: where the master listens, on one of the Dask workers (default: a free one).
    """
    return announce(solve(client, frame, options))


def labelled(X: Any, y: Any) -> dd.DataFrame:
    """One frame from an estimator's arguments, with y last, in the cluster's memory."""
    if not (is_a(y, "dask.dataframe", "Series") or is_a(y, "dask.array", "Array")):
        raise UsageError("X is on Dask, so y must be a Dask series or array with the same parts.")
    frame = X if isinstance(X, dd.DataFrame) else dd.from_dask_array(X.rechunk({1: -1}))
    return frame.assign(**{TARGET: y}).persist()


def solve(client: Client | None, frame: dd.DataFrame, options: Mapping[str, Any]) -> Result:
    """`fit` without its warnings. With no client it takes the current one."""
    if not isinstance(frame, dd.DataFrame):
        raise UsageError(f"a {type(frame).__name__} is not a Dask data frame. See quorate.fit.")
    client, options = client or get_client(), dict(options)
    for keyword in _NOT_FOR_DASK:
        if options.get(keyword) is not None:
            raise UsageError(f"{keyword} has no use on Dask, where the cluster places the workers.")
    retries, port, out = options.pop("retries", 2), options.pop("port", 0), options.pop("out", None)
    if not (isinstance(retries, int) and retries >= 0):
        raise UsageError(f"retries is {retries!r}. Give a whole number, 0 or more.")
    partitions = sorted(futures_of(_persisted(client, frame)), key=_position)
    while True:
        try:
            result = _attempt(client, _plan(client, partitions), port, arguments(options))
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


def _attempt(client: Client, plan: _Plan, port: int, words: list[str]) -> Result:
    run_id, secret, leader = secrets.token_hex(16), secrets.token_bytes(32), next(iter(plan))

    def call(addresses: Iterable[str], function: Callable[..., Any], *values: Any) -> Any:
        return _call(client, plan, list(addresses), function, (run_id, *values))

    try:
        master = call([leader], nodes.lead, secret, len(plan), port, words)[leader]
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
