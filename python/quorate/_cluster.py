"""A master that keeps its sites' connections from one job to the next."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from . import _native, _sites
from ._errors import UsageError
from ._result import Result, announce
from ._running import finish, pass_on_messages, settings, thread_count
from ._sites import Site
from ._verbs import FilePath, Results, results_of

_OF_THE_CLUSTER = ("listen", "workers", "tls", "insecure", "worker_timeout")


class Cluster:
    """Listens at HOST:PORT as `quorate-master` does, and runs job after job on those who dial it.

        with quorate.Cluster(listen="0.0.0.0:7000", workers=4, tls="tls") as sites:
            result = sites.fit(target="disease", loss="logistic")

    Give the number of `workers`, or the names of the `sites`. The first job waits for all of them.
    Each verb takes its usual keywords, and these:

    sites: the names of the sites for this job, if not all.
    name: what the job's folder at each site is called. The default is the verb.
    warm: True to start from the last answer, of which each site keeps its own part.
    """

    address: str
    """The HOST:PORT that it bound. Port 0 picks a free one."""

    def __init__(
        self,
        listen: str,
        workers: int | None = None,
        *,
        sites: Iterable[str] | None = None,
        tls: FilePath | None = None,
        insecure: bool = False,
        worker_timeout: float | None = None,
    ) -> None:
        if workers is None and sites is None:
            raise UsageError("give the number of workers=, or the names of the sites=.")
        own = dict(
            zip(_OF_THE_CLUSTER, (listen, workers, tls, insecure, worker_timeout), strict=True)
        )
        self._master = _native.Cluster(settings(own | {"sites": sites}))
        self._last_fit: Result | None = None
        self.address = self._master.address()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Lets the sites go. Standing ones then wait for the next master."""
        self._master.close()
        pass_on_messages()

    def fit(self, **options: Any) -> Result:
        """Fits one model over the sites' rows."""
        self._last_fit = self._run("fit", options)
        return self._last_fit

    def describe(self, **options: Any) -> Result:
        """Describes the sites' rows."""
        return self._run("describe", options)

    def pca(self, **options: Any) -> Result:
        """Finds sparse principal components of the sites' rows."""
        return self._run("pca", options)

    def solve(self, **options: Any) -> Result:
        """Solves the sites' linear or quadratic programs, which `agree` or `share`."""
        return self._run("solve", options)

    def schedule(self, *, grid: Site, **options: Any) -> Result:
        """Schedules the sites' flexible loads. `grid` is a path or a data frame."""
        if _sites.is_path(grid):
            return self._run("schedule", options | {"grid": grid})
        with TemporaryDirectory(prefix="quorate-") as folder:
            return self.schedule(grid=_sites.write_csv(grid, Path(folder, "grid.csv")), **options)

    def grid(self, **options: Any) -> Result:
        """Finds the cheapest dispatch of the power network whose areas the sites are."""
        return self._run("grid", options)

    def minimize(self, **options: Any) -> Result:
        """Minimizes the sum of the sites' functions."""
        return self._run("minimize", options)

    def run(self, job: FilePath, /, **options: Any) -> Result | Results:
        """Runs a job file, as `quorate.run` does."""
        started = self._master.start_file(os.path.abspath(job), *_arguments(options))
        return results_of(finish(started), lambda outcome, _: Result(outcome))

    def _run(self, verb: str, options: dict[str, Any]) -> Result:
        if options.get("warm") is True:
            with TemporaryDirectory(prefix="quorate-") as folder:
                if verb == "fit" and self._last_fit is not None:
                    last = json.dumps(self._last_fit.to_dict())
                    Path(folder, "result.json").write_text(last, encoding="utf-8")
                return self._run(verb, options | {"warm": folder})
        name = options.pop("name", None)
        return announce(Result(finish(self._master.start(verb, name, *_arguments(options)))))


def _arguments(options: dict[str, Any]) -> tuple[Any, list[str] | None, int | None]:
    """A job's settings, its sites and its threads."""
    for keyword in _OF_THE_CLUSTER:
        if keyword in options:
            raise UsageError(f"{keyword} holds for all jobs. Give it to Cluster().")
    sites, threads = options.pop("sites", None), thread_count(options.pop("threads", None))
    if sites is not None:
        sites = sites.split(",") if isinstance(sites, str) else [str(site) for site in sites]
    return settings(options), sites, threads
