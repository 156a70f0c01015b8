"""What runs on a Dask worker: Quorate's nodes, each on a thread beside the partitions.

They are not Dask tasks. A task could be moved with its rows, or wait for a slot that another
node of the same run holds.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from distributed.comm import get_address_host

from . import _native, _sites
from ._columns import Column, column, is_sparse, join, table_columns
from ._errors import RunError, UsageError
from ._running import Settings, pass_on_messages, settings

# A run that its client has not asked about for this many seconds is stopped.
_LEASE = 120.0
_SPELL = 0.25


@dataclass
class _Nodes:
    """One run's nodes in this process, by role."""

    runs: dict[str, _native.Run] = field(default_factory=dict)
    lease: asyncio.TimerHandle | None = None


# By run and address, since Dask workers may share a process.
_RUNNING: dict[tuple[str, str], _Nodes] = {}


class PartitionMoved(Exception):
    """The worker no longer holds a partition that the scheduler said it had."""


def _renew(key: tuple[str, str]) -> _Nodes:
    nodes = _RUNNING.setdefault(key, _Nodes())
    if nodes.lease:
        nodes.lease.cancel()
    nodes.lease = asyncio.get_running_loop().call_later(_LEASE, _interrupt, key)
    return nodes


def _interrupt(key: tuple[str, str]) -> list[_native.Run]:
    nodes = _RUNNING.pop(key, _Nodes())
    if nodes.lease:
        nodes.lease.cancel()
    for run in nodes.runs.values():
        run.interrupt()
    return list(nodes.runs.values())


def _hosts(dask_worker: Any) -> tuple[str, str]:
    """Where this Dask worker listens, and where others reach it. Behind NAT the two differ."""
    own = dask_worker.listen_address
    # Workers that share a process and have no sockets are reached at their machine's address.
    hosts = (dask_worker.ip if own.startswith("inproc") else get_address_host(own), dask_worker.ip)
    bound, advertised = (f"[{host}]" if ":" in host else host for host in hosts)
    return bound or "0.0.0.0", advertised


async def lead(
    run_id: str, secret: bytes, workers: int, port: int, job: Settings, dask_worker: Any
) -> str:
    """Starts the master, and gives its address."""
    bound, advertised = _hosts(dask_worker)
    own = {"listen": f"{bound}:{port}", "workers": workers}
    run = _native.lead(settings(own), "fit", job, secret)
    address = await asyncio.to_thread(run.address)
    if address is None:
        run.outcome()
        raise RunError("the master ended before it listened.")
    _renew((run_id, dask_worker.address)).runs["master"] = run
    return f"{advertised}:{address.rpartition(':')[2]}"


def pair(X: Any, y: Any, encode: Callable[[Any], Any]) -> tuple[Any, Any]:
    if X.shape[0] != len(y):
        raise UsageError(
            f"a partition of X has {X.shape[0]} rows, but that of y has {len(y)}. Cut both at the "
            "same rows."
        )
    return X, encode(y)


def _rows(name: str, partitions: list[Any]) -> _native.Rows:
    """Each partition is a frame, or a pair (X, y)."""
    parts = [part if isinstance(part, tuple) else (part,) for part in partitions]
    # An empty partition's types are often not those of the others.
    parts = [part for part in parts if part[0].shape[0]] or parts[:1]
    if is_sparse(parts[0][0]):
        from scipy import sparse

        matrices, targets = zip(*parts, strict=True)
        return _sites.rows(name, (sparse.vstack(matrices, "csr"), np.concatenate(targets)))
    by_name: dict[tuple[str, int], list[Column]] = {}
    for table, *target in parts:
        seen: dict[str, int] = {}
        for piece in table_columns(table) + [column(_sites.TARGET, y) for y in target]:
            seen[piece.name] = seen.get(piece.name, 0) + 1
            by_name.setdefault((piece.name, seen[piece.name]), []).append(piece)
    columns = [join(pieces) for pieces in by_name.values()]
    return _native.Rows(name, sum(len(part[0]) for part in parts), columns, None)


async def serve(
    run_id: str,
    secret: bytes,
    master: str,
    plan: dict[str, tuple[str, list[Any]]],
    dask_worker: Any,
) -> None:
    """Starts a worker on the partitions that `plan` gives to this Dask worker."""
    name, keys = plan[dask_worker.address]
    try:
        partitions = [dask_worker.data[key] for key in keys]
    except KeyError as key:
        raise PartitionMoved(f"{dask_worker.address} lost {key}") from None
    rows = await asyncio.to_thread(_rows, name, partitions)
    bound, advertised = _hosts(dask_worker)
    own = {"master": master, "data": name, "name": name, "wait": 30}
    own |= {"listen": f"{bound}:0", "advertise": f"{advertised}:0"}
    run = _native.serve(settings(own), rows, dask_worker.state.nthreads, secret)
    _renew((run_id, dask_worker.address)).runs["worker"] = run


async def poll(run_id: str, dask_worker: Any) -> _native.Outcome | None:
    """Waits a moment. Gives the outcome once a master here has it, and raises a node's error."""
    runs = _renew((run_id, dask_worker.address)).runs
    role = "master" if "master" in runs else "worker"
    if role in runs:
        await asyncio.to_thread(runs[role].wait, _SPELL)
    pass_on_messages()
    for role in ("master", "worker"):
        if role in runs and runs[role].wait(0):
            outcome = runs.pop(role).outcome()
            if role == "master":
                return outcome
    return None


async def stop(run_id: str, dask_worker: Any) -> None:
    """Ends whatever is left of a run here."""
    for run in _interrupt((run_id, dask_worker.address)):
        await asyncio.to_thread(run.wait, 10)
