#!/usr/bin/env python3
"""What TLS, secure sums and checkpoints cost, and whether memory grows with the rounds."""

import subprocess
import tempfile
from pathlib import Path
from statistics import median

from harness import DATA, QUORATE, peak_megabytes, print_table, quorate


def cost(scratch: Path) -> None:
    """`a9a` on 8 workers, as medians of 15 interleaved runs."""
    names = [f"a9a-{part}" for part in range(1, 9)]
    certs = [QUORATE, "certs", str(scratch / "tls"), "--host", "127.0.0.1", *names]
    subprocess.run(certs, check=True, capture_output=True)
    job = ["fit", DATA / "a9a" / "a9a", "--split", 8, "--loss", "logistic"]
    job += ["--l1", 1e-4, "--l2", 1e-4]
    options: dict[str, list[object]] = {
        "plain": [],
        "TLS": ["--tls", scratch / "tls"],
        "secure sums": ["--secure-sum"],
        "checkpoints": ["--checkpoint", scratch / "saves"],
    }
    options["all three"] = [word for words in options.values() for word in words]
    runs = [{name: quorate([*job, *more]) for name, more in options.items()} for _ in range(15)]
    seconds = {name: median(run[name]["wall"] for run in runs) for name in options}
    rows = [
        [name, runs[0][name]["rounds"], f"{time:.3f}", f"{time / seconds['plain']:.2f}"]
        for name, time in seconds.items()
    ]
    print_table(["a9a, 8 workers", "rounds", "seconds", "times plain"], rows)


def memory(scratch: Path) -> None:
    """A run that never converges, with secure sums and checkpoints."""
    job = ["fit", DATA / "diabetes" / "diabetes.csv", "--target", "target", "--split", 3]
    job += ["--method", "cladmm", "--rho", 1e9, "--secure-sum"]
    rows = []
    for rounds in (10_000, 100_000):
        peaks = peak_megabytes(
            [*job, "--max-rounds", rounds, "--checkpoint", scratch / str(rounds)]
        )
        rows.append([rounds, *(f"{peak:.0f}" for peak in peaks)])
    print_table(["rounds", "master's peak MB", "a worker's"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        cost(Path(folder))
        memory(Path(folder))
