"""Runs a job as separate programs, whose links to the master pass through a TCP proxy."""

import asyncio
import json
import re
import time
from collections.abc import Sequence
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import Any

from harness import QUORATE


class Proxy:
    """Holds every byte for half of the round trip, and counts them."""

    def __init__(self, port: int, round_trip: float) -> None:
        self.port, self.delay, self.bytes = port, round_trip / 2, 0

    async def relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        held: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

        async def deliver() -> None:
            while True:
                due, data = await held.get()
                await asyncio.sleep(due - time.monotonic())
                if not data or writer.is_closing():
                    return writer.close()
                writer.write(data)

        delivering, data = asyncio.create_task(deliver()), b"."
        while data:
            try:
                data = await reader.read(1 << 20)
            except ConnectionError:
                data = b""
            self.bytes += len(data)
            held.put_nowait((time.monotonic() + self.delay, data))
        await delivering

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(self.relay(reader, far_writer), self.relay(far_reader, writer))


async def run(job: Sequence[object], files: Sequence[Path], round_trip: float) -> dict[str, Any]:
    async def start(program: str, *arguments: object, out: int = DEVNULL) -> Any:
        command = [f"{QUORATE}-{program}", *map(str, arguments)]
        return await asyncio.create_subprocess_exec(*command, stdout=out, stderr=out)

    listen = ["--listen", "127.0.0.1:0", "--workers", len(files)]
    master = await start("master", *listen, *job, "--json", out=PIPE)
    greeting = (await master.stderr.readline()).decode()
    if not (bound := re.search(r"127\.0\.0\.1:(\d+)", greeting)):
        raise SystemExit(greeting)
    proxy = Proxy(int(bound[1]), round_trip)
    async with await asyncio.start_server(proxy.serve, "127.0.0.1", 0, backlog=1024) as server:
        address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        started, ending = time.perf_counter(), asyncio.create_task(master.communicate())
        workers = [await start("worker", "--master", address, "--data", file) for file in files]
        result, messages = await ending
        wall = time.perf_counter() - started
        await asyncio.gather(*(worker.wait() for worker in workers))
        await asyncio.sleep(round_trip)
    if master.returncode not in (0, 3):
        raise SystemExit(messages.decode())
    return {**json.loads(result), "wall": wall, "master_bytes": proxy.bytes}


def through_proxy(job: Sequence[object], files: Sequence[Path], round_trip: float) -> Any:
    """The result, with `wall` from the first worker's start to the master's exit, and
    `master_bytes`: all that TCP carried to and from the master."""
    return asyncio.run(run(job, files, round_trip))
