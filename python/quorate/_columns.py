"""Describes the columns of arrays and data frames to the native module, without copying numbers.

A library is only looked for among those that are imported already, so that none is required.
"""

import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import UsageError


class Column(NamedTuple):
    name: str
    arrays: Sequence[NDArray[Any]] = ()
    """The numbers, in pieces. With `words`, indices into those."""
    words: list[str] | None = None
    is_categorical: bool = False
    other_type: str | None = None
    """Set if the column holds neither numbers nor text."""


def is_a(value: object, library: str, *types: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in types))


def is_frame(value: object) -> bool:
    return (
        is_a(value, "pandas", "DataFrame")
        or is_a(value, "polars", "DataFrame")
        or is_a(value, "pyarrow", "Table", "RecordBatch")
    )


def is_sparse(value: object) -> bool:
    return is_a(value, "scipy.sparse", "spmatrix", "sparray")


def table_columns(table: Any, names: Sequence[str] | None = None) -> list[Column]:
    """A frame's columns have their own names, and an array's are x0, x1 and so on."""
    if is_a(table, "pandas", "DataFrame"):
        named = list(table.items())
    elif is_a(table, "polars", "DataFrame"):
        named = [(series.name, series) for series in table.get_columns()]
    elif is_frame(table):
        named = list(zip(table.schema.names, table.columns, strict=True))
    elif isinstance(table, np.ndarray) and table.dtype.names and table.ndim == 1:
        named = [(name, table[name]) for name in table.dtype.names]
    elif isinstance(table, np.ndarray) and table.ndim == 2:
        array = table if np.ma.isMaskedArray(table) else np.asarray(table)
        named = [(f"x{k}", values) for k, values in enumerate(array.T)]
    else:
        shape = f" of shape {table.shape}" if isinstance(table, np.ndarray) else ""
        raise UsageError(
            f"a {type(table).__name__}{shape} is not a table. Give a path, a two-dimensional "
            "array, a pandas, Polars or Arrow table, or a pair (X, y)."
        )
    if names is not None:
        if len(names) != len(named):
            raise UsageError(f"columns gives {len(names)} names for {len(named)} columns.")
        named = [(name, values) for name, (_, values) in zip(names, named, strict=True)]
    return [column(str(name), values) for name, values in named]


def column(name: str, values: Any) -> Column:
    if type(values) is np.ndarray:
        return _of_numpy(name, values)
    if is_a(values, "pandas", "Series"):
        return _of_pandas(name, values)
    if is_a(values, "polars", "Series"):
        return _of_polars(name, values)
    if is_a(values, "pyarrow", "Array", "ChunkedArray"):
        return _of_arrow(name, values)
    if np.ma.isMaskedArray(values):
        missing = np.array(np.nan if values.dtype.kind in "biuf" else None)
        values = np.where(np.ma.getmaskarray(values), missing, values.data)
    return _of_numpy(name, np.asarray(values))


def join(pieces: Sequence[Column]) -> Column:
    """One column from its pieces in consecutive tables."""
    first = pieces[0]
    if other := next((piece for piece in pieces if piece.other_type), None):
        return other
    if all(piece.words is None for piece in pieces):
        return first._replace(arrays=[array for piece in pieces for array in piece.arrays])
    words: list[str] = []
    arrays = []
    for piece in pieces:
        if piece.words is None:
            piece = _of_objects(piece.name, np.concatenate(piece.arrays).tolist())
        arrays += [np.where(a >= 0, a.astype(np.int64) + len(words), -1) for a in piece.arrays]
        words += piece.words or []
    return first._replace(arrays=arrays, words=words)


def _words(values: Iterable[Any]) -> list[str]:
    def spell(value: Any) -> str:
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        return "" if value is None else str(value)

    return [spell(value) for value in values]


def _of_objects(name: str, cells: list[Any]) -> Column:
    known: dict[str, int] = {}
    codes = [known.setdefault(word, len(known)) for word in _words(cells)]
    return Column(name, [np.array(codes, dtype=np.int64)], list(known))


def _of_numpy(name: str, values: NDArray[Any]) -> Column:
    dtype = values.dtype
    if values.ndim != 1:
        raise UsageError(f"{name} must have one dimension, but its shape is {values.shape}.")
    if dtype.kind in "OUST":
        return _of_objects(name, values.tolist())
    if dtype.kind not in "biuf":
        return Column(name, other_type=str(dtype))
    is_readable = dtype.isnative and (dtype.kind != "f" or dtype.itemsize in (4, 8))
    return Column(name, [values if is_readable else values.astype(np.float64)])


def _of_pandas(name: str, series: Any) -> Column:
    dtype = series.dtype
    if is_a(dtype, "pandas", "CategoricalDtype"):
        return Column(name, [series.array.codes], _words(dtype.categories), is_categorical=True)
    if is_a(dtype, "pandas", "ArrowDtype"):
        return _of_arrow(name, sys.modules["pyarrow"].array(series))
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return _of_numpy(name, series.to_numpy())
    if dtype.kind in "biuf":
        return Column(name, [series.to_numpy(dtype=np.float64, na_value=np.nan)])
    if dtype.kind not in "OUS":
        return Column(name, other_type=str(dtype))
    try:
        codes, distinct = series.factorize()
    except TypeError:
        return Column(name, other_type="lists or other containers")
    return Column(name, [codes], _words(distinct))


def _of_polars(name: str, series: Any) -> Column:
    polars, dtype = sys.modules["polars"], series.dtype
    if dtype.is_numeric() or dtype in (polars.Boolean, polars.Null):
        if series.null_count() or dtype.is_decimal() or dtype == polars.Null:
            series = series.cast(polars.Float64)
        return Column(name, [chunk.to_numpy() for chunk in series.get_chunks()])
    if dtype not in (polars.String, polars.Categorical, polars.Enum):
        return Column(name, other_type=str(dtype))
    text = series.cast(polars.String)
    distinct = text.drop_nulls().unique(maintain_order=True)
    codes = text.cast(polars.Enum(distinct)).to_physical().cast(polars.Int64).fill_null(-1)
    return Column(name, [codes.to_numpy()], distinct.to_list(), dtype != polars.String)


def _of_arrow(name: str, values: Any) -> Column:
    arrow, kind = sys.modules["pyarrow"], values.type
    types, chunks = arrow.types, getattr(values, "chunks", [values])
    if types.is_boolean(kind) or types.is_decimal(kind) or types.is_null(kind):
        return _of_arrow(name, values.cast(arrow.float64()))
    if types.is_integer(kind) or types.is_floating(kind):
        pieces = [_of_numpy(name, chunk.to_numpy(zero_copy_only=False)) for chunk in chunks]
    elif types.is_dictionary(kind) or kind in (
        arrow.string(),
        arrow.large_string(),
        arrow.string_view(),
    ):
        pieces = [
            Column(
                name,
                [coded.indices.cast(arrow.int64()).fill_null(-1).to_numpy()],
                _words(coded.dictionary.to_pylist()),
                types.is_dictionary(kind),
            )
            for coded in (chunk.dictionary_encode() for chunk in chunks)
        ]
    else:
        return Column(name, other_type=str(kind))
    return join(pieces) if pieces else Column(name)
