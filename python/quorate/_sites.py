"""What a user may give as one worker's data, or as all workers'."""

import csv
import os
from collections.abc import Iterator, Mapping, Sequence, ValuesView
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from . import _native
from ._columns import column, is_a, is_frame, is_sparse, table_columns
from ._errors import UsageError

Site: TypeAlias = Any
"""A path, an array, a pandas, Polars or Arrow table, or a tuple (X, y) or (X, y, weights)."""

Sites: TypeAlias = Site | Sequence[Site] | Mapping[str, Site]
"""One site, a list of them, or a mapping from the workers' names to them."""

# The columns that y and the weights become.
TARGET, WEIGHT = "(target)", "(weight)"


def is_path(site: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(site, str | os.PathLike)


def is_labelled(site: object) -> bool:
    """Whether it is a tuple (X, y) or (X, y, weights), rather than a tuple of sites."""
    if not (isinstance(site, tuple) and len(site) in (2, 3)):
        return False
    y = site[1]
    if isinstance(y, np.ndarray):
        return y.dtype.names is None and y.shape[1:] in ((), (1,))
    return (
        isinstance(y, list)
        or is_a(y, "pandas", "Series")
        or is_a(y, "polars", "Series")
        or is_a(y, "pyarrow", "Array", "ChunkedArray")
    )


def named(sites: Sites) -> list[tuple[str, Site]]:
    """A file is named by its stem, and anything else by its position: site-1, site-2 and so on."""
    sites = list(sites) if isinstance(sites, Iterator | ValuesView) else sites
    if isinstance(sites, Mapping):
        pairs = [(str(name), site) for name, site in sites.items()]
    else:
        is_many = isinstance(sites, list | tuple) and not is_labelled(sites)
        pairs = [
            (Path(site).stem if is_path(site) else f"site-{k}" if is_many else "site", site)
            for k, site in enumerate(sites if is_many else [sites], 1)
        ]
    if not pairs:
        raise UsageError("there are no workers. Give one item for each.")
    if not all(name for name, _ in pairs):
        raise UsageError("a worker's name is empty.")
    return pairs


def roles(sites: Sequence[Site], options: Mapping[str, Any]) -> dict[str, str]:
    """The options that name the y and the weights of tuples."""
    lengths = {len(site) if is_labelled(site) else 1 for site in sites}
    if len(lengths) > 1:
        raise UsageError("give every site as (X, y), or as (X, y, weights), or none that way.")
    implied = dict([("target", TARGET), ("weight", WEIGHT)][: lengths.pop() - 1])
    for option in implied:
        if options.get(option) is not None:
            raise UsageError(f"the tuples hold the {option} already. Leave out {option}=.")
    return implied


def data(name: str, site: Site, names: Sequence[str] | None = None) -> _native.Rows | str:
    """A site as the native module takes it."""
    return os.fspath(site) if is_path(site) else rows(name, site, names)


def rows(name: str, site: Site, names: Sequence[str] | None = None) -> _native.Rows:
    table, *vectors = site if is_labelled(site) else (site,)
    vectors = [v[:, 0] if isinstance(v, np.ndarray) and v.shape[1:] == (1,) else v for v in vectors]
    extras = [column(role, values) for role, values in zip((TARGET, WEIGHT), vectors, strict=False)]
    if not is_sparse(table):
        columns = table_columns(table, names.split(",") if isinstance(names, str) else names)
        return _native.Rows(name, len(table), columns + extras, None)
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        raise UsageError("a sparse X must be a matrix of real numbers.")
    matrix = table.tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy() if matrix is table else matrix
        matrix.sum_duplicates()
    parts = [column("X", part).arrays[0] for part in (matrix.indptr, matrix.indices, matrix.data)]
    return _native.Rows(name, matrix.shape[0], extras, parts)


def write_csv(table: Any, path: Path) -> Path:
    """For the verbs whose tables hold times, which only the reader of files understands."""
    if not is_frame(table):
        raise UsageError(
            f"a {type(table).__name__} is not a path, or a pandas, Polars or Arrow table."
        )
    if is_a(table, "pandas", "DataFrame"):
        table.to_csv(path, index=False)
        return path
    is_polars = is_a(table, "polars", "DataFrame")
    by_name = table.to_dict(as_series=False) if is_polars else table.to_pydict()
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([by_name, *zip(*by_name.values(), strict=True)])
    return path
