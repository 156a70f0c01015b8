#!/usr/bin/env python3
"""Standing sites in a `Cluster`: a second job, a slow link, TLS with masks, memory, and idling."""

import argparse
import asyncio
import subprocess
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import generated
import psutil
import quorate
from harness import DATA, QUORATE, WORK, print_table, seconds_of
from proxy import Proxy

ROUND_TRIP = 0.05
HEART = sorted((DATA.parent / "inputs" / "heart").glob("*.csv"))
OF_HEART = {"target": "disease", "loss": "logistic"}
OF_A9A = {"loss": "logistic", "l1": 1e-4, "l2": 1e-4}
OF_GENERATED = {"target": "y", "loss": "logistic"}


def a9a_sites() -> list[Path]:
    lines = (DATA / "a9a" / "a9a").read_bytes().splitlines(keepends=True)
    files = [WORK / f"a9a-{k}" for k in range(8)]
    for k, file in enumerate(files):
        file.write_bytes(b"".join(lines[k::8]))
    return files


def delayed(address: str) -> str:
    """The address of a proxy that adds the round trip. It lasts as long as this process."""
    proxy, loop = Proxy(int(address.rpartition(":")[2]), ROUND_TRIP), asyncio.new_event_loop()
    server = loop.run_until_complete(asyncio.start_server(proxy.serve, "127.0.0.1", 0))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return f"127.0.0.1:{server.sockets[0].getsockname()[1]}"


@contextmanager
def standing(
    files: Sequence[Path], tls: bool = False, is_slow: bool = False
) -> Iterator[tuple[quorate.Cluster, list[psutil.Popen]]]:
    """A cluster whose sites have joined and read nothing yet, and their processes."""
    with tempfile.TemporaryDirectory() as folder:
        if tls:
            certs = [QUORATE, "certs", folder, *(file.stem for file in files)]
            subprocess.run(certs, check=True, capture_output=True)
        cluster = quorate.Cluster("127.0.0.1:0", len(files), tls=folder if tls else None)
        address = delayed(cluster.address) if is_slow else cluster.address
        command = [f"{QUORATE}-worker", "--serve", "--master", address, "--min-rows", "0"]
        command += ["--tls", folder] if tls else []
        logs = [Path(folder, f"{file.stem}.log") for file in files]
        sites = []
        try:
            for file, log in zip(files, logs, strict=True):
                with log.open("w") as errors:
                    quiet = {"stdout": subprocess.DEVNULL, "stderr": errors}
                    sites.append(psutil.Popen([*command, "--data", file], **quiet))
            while not all("joined" in log.read_text() for log in logs):
                time.sleep(0.01)
            yield cluster, sites
        finally:
            cluster.close()
            for site in sites:
                site.kill()
                site.wait()


def second_fit(files: Sequence[Path], runs: int) -> list[object]:
    pairs = []
    for _ in range(runs):
        with standing(files) as (cluster, _):
            pairs.append([seconds_of(partial(cluster.fit, **OF_GENERATED)) for _ in range(2)])
    first, second = (median(pair[k] for pair in pairs) for k in (0, 1))
    return ["second fit / first", f"{second:.3f} / {first:.3f} s = {second / first:.2f}", 0.5]


def slow_link(runs: int) -> list[object]:
    with standing(HEART, is_slow=True) as (cluster, _):
        ideal = cluster.fit(**OF_HEART).rounds * ROUND_TRIP
        took = median(seconds_of(partial(cluster.fit, **OF_HEART)) for _ in range(runs))
    return ["heart / (rounds x 50 ms)", f"{took:.3f} / {ideal:.3f} s = {took / ideal:.2f}", 1.1]


def protection(name: str, files: Sequence[Path], job: Any, runs: int, **how: bool) -> list[object]:
    with standing(files, **how) as (plain, _), standing(files, tls=True, **how) as (safe, _):
        fits = [partial(plain.fit, **job), partial(safe.fit, **job, secure_sum=True)]
        pairs = [[seconds_of(fit) for fit in fits] for _ in range(runs + 1)][1:]
    bare, masked = (median(pair[k] for pair in pairs) for k in (0, 1))
    figure = f"{masked:.4f} / {bare:.4f} s = {masked / bare:.2f}"
    return [f"TLS and secure sums / plain, {name}", figure, 1.25]


def share_of_a_core(site: psutil.Process, seconds: float) -> str:
    return f"{site.cpu_percent(seconds):.1f}%"


def long_life(jobs: int, idle: float) -> list[list[object]]:
    """Half of the jobs share a master, and each of the others has its own."""
    with standing(HEART) as (cluster, (site, *_)):
        sizes = []
        for job in range(1, jobs + 1):
            if job > jobs // 2:
                cluster.close()
                cluster = quorate.Cluster(cluster.address, len(HEART))
            cluster.fit(**OF_HEART, l2=1e-6 * job)
            if job in (jobs // 10, jobs // 2, jobs):
                sizes.append(f"{site.memory_info().rss / 1e6:.1f} after {job}")
        connected = share_of_a_core(site, idle)
        cluster.close()
        return [
            ["a site's MB, by jobs", ", ".join(sizes), "flat"],
            ["an idle site, connected", connected, "1%"],
            ["an idle site, with no master", share_of_a_core(site, idle), "1%"],
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=400_000, help="of 100 columns, over 4 sites")
    parser.add_argument("--jobs", type=int, default=1000, help="for the memory")
    parser.add_argument("--runs", type=int, default=5, help="for each median")
    parser.add_argument("--idle", type=float, default=10, help="seconds")
    options = parser.parse_args()
    warnings.simplefilter("ignore", quorate.QuorateWarning)
    files, runs = generated.sites(4, options.rows // 4, 100), options.runs
    rows = [
        second_fit(files, runs),
        slow_link(runs),
        protection(f"{options.rows:,} x 100", files, OF_GENERATED, runs),
        protection("a9a on 8 sites", a9a_sites(), OF_A9A, 3 * runs),
        protection("heart over 50 ms", HEART, OF_HEART, runs, is_slow=True),
        protection("heart on loopback", HEART, OF_HEART, 20 * runs),
        *long_life(options.jobs, options.idle),
    ]
    print_table(["standing sites", "measured", "target: at most"], rows)


if __name__ == "__main__":
    main()
