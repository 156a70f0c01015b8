"""A smooth program with second derivatives, as one worker's function."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._columns import is_sparse

Vector: TypeAlias = NDArray[np.float64]
Answer: TypeAlias = Callable[[Vector, Any], tuple[float, Vector]]

# A Hessian's two halves may differ by this share of its largest entry.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """Minimize value(x), with x within `bounds` and constraints(x) within `ranges`.

    Nothing need be convex. Matrices may be arrays or sparse. If one worker has such a function,
    all must. See docs/reference/nonlinear.md.
    """

    value: Callable[[Vector], float]
    gradient: Callable[[Vector], ArrayLike]
    hessian: Callable[[Vector, Vector], Any]
    """Takes x and the multipliers, and gives the Hessian of value + multipliers·constraints."""
    _: KW_ONLY
    bounds: ArrayLike | None = None
    """A (least, greatest) pair for each variable. `None` or an infinity is no limit."""
    constraints: Callable[[Vector], ArrayLike] | None = None
    jacobian: Callable[[Vector], Any] | None = None
    """One row for each constraint."""
    ranges: ArrayLike | None = None
    """A pair for each constraint. Equal ends make an equation."""

    @property
    def size(self) -> int | None:
        """The number of variables, if the bounds show it."""
        return None if self.bounds is None else len(_pairs("bounds", self.bounds))


class Program(NamedTuple):
    """What the native module reads. Each matrix comes as (row, column, value) triples."""

    bounds: list[list[float]]
    ranges: list[list[float]]
    values: Any
    derivatives: Any
    hessian: Any


def _pairs(name: str, given: Any) -> list[list[float]]:
    try:
        return [
            [-math.inf if low is None else float(low), math.inf if high is None else float(high)]
            for low, high in ([] if given is None else given)
        ]
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a list of (least, greatest) pairs.") from None


def _real(name: str, given: Any, shape: tuple[int, ...]) -> Any:
    array = given if is_sparse(given) and len(shape) == 2 else np.asarray(given)
    if array.dtype.kind not in "biuf" or array.shape != shape:
        found = f"{array.dtype} of shape {array.shape}"
        raise ValueError(f"{name} must give real numbers of shape {shape}, but gave {found}.")
    return array.astype(np.float64)


def _triples(matrix: Any) -> Vector:
    if is_sparse(matrix):
        entries = matrix.tocoo()
        return np.column_stack([entries.row, entries.col, entries.data])
    places = np.nonzero(matrix)
    return np.column_stack([*places, matrix[places]])


def describe(own: Nonlinear, size: int, guard: Callable[[Answer], Any]) -> Program:
    """Raises ValueError if the parts do not go together."""
    if len({part is None for part in (own.constraints, own.jacobian, own.ranges)}) > 1:
        raise ValueError("constraints, jacobian and ranges go together. Give all three.")
    ranges = _pairs("ranges", own.ranges)
    shape = (len(ranges), size)

    def values(x: Vector, _: None) -> tuple[float, Vector]:
        rows = own.constraints(x.copy()) if own.constraints else np.empty(0)
        return float(own.value(x)), _real("constraints", rows, shape[:1])

    def derivatives(x: Vector, _: None) -> tuple[float, Vector]:
        matrix = own.jacobian(x.copy()) if own.jacobian else np.empty(shape)
        entries = _triples(_real("jacobian", matrix, shape)).ravel()
        return 0.0, np.concatenate([_real("gradient", own.gradient(x), (size,)), entries])

    def hessian(x: Vector, multipliers: list[float]) -> tuple[float, Vector]:
        matrix = _real("hessian", own.hessian(x, np.array(multipliers)), (size, size))
        entries = _triples(matrix)
        is_lower = entries[:, 0] >= entries[:, 1]
        has_upper = entries[~is_lower, 2].any()
        if has_upper and abs(matrix - matrix.T).max() > _ROUNDING * abs(matrix).max():
            raise ValueError("hessian must give a symmetric matrix, or its lower triangle.")
        return 0.0, entries[is_lower].ravel()

    bounds = _pairs("bounds", own.bounds)
    return Program(bounds, ranges, guard(values), guard(derivatives), guard(hessian))
