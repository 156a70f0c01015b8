"""Solves a compiled CVXPY problem by Clarabel, in units taken from a rough answer if need be.

The problem is to minimize xᵀPx/2 + cᵀx with Ax + s = b and s in a cone. Clarabel counts residuals
against the largest number, so it can miss a faint slope on a large variable and still report
success. Each answer is therefore checked with every variable in its own unit.
"""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from ._blocks import Vector

# The share of the objective's terms by which an answer may miss. Clarabel's own default is 1e-8, in
# a norm that is up to the number of variables smaller.
_GAP = 1e-7


def is_accurate(raw: Any, data: Mapping[str, Any]) -> bool:
    """Whether the duality gap is small, with each entry of the gradient weighed by its variable."""
    x, s, z = (np.asarray(vector) for vector in (raw.x, raw.s, raw.z))
    curved = data["P"] @ x if "P" in data else 0.0
    misses = np.abs(x) @ np.abs(curved + data["c"] + data["A"].T @ z) + abs(z @ s)
    # Where the objective vanishes, only Clarabel's absolute tolerance is left.
    terms = max(np.abs(x) @ (np.abs(curved) + np.abs(data["c"])), 1.0)
    return bool(misses <= _GAP * terms)


def solve_near(rough: Any, data: Mapping[str, Any], solve: Callable[[Any], Any]) -> Any:
    """Solves in units in which no variable, linear row or cost is large at the `rough` answer."""
    units = np.maximum(np.abs(np.nan_to_num(rough.x)), 1.0)
    columns = sparse.diags_array(units)
    matrix = sparse.csr_array(data["A"] @ columns)
    rows = _rows(matrix, data, np.asarray(rough.s))
    scaled = {**data, "A": sparse.csc_array(rows @ matrix), "b": rows @ data["b"]}
    cost = max(np.abs(units * data["c"]).max(), 1.0)
    scaled["c"] = units * data["c"] / cost
    if "P" in data:
        scaled["P"] = sparse.csc_array(columns @ data["P"] @ columns / cost)
    raw = solve(scaled)
    x = units * raw.x
    return SimpleNamespace(
        x=x,
        s=data["b"] - data["A"] @ x,
        z=cost * (rows.T @ np.asarray(raw.z)),
        obj_val=cost * raw.obj_val,
        status=raw.status,
        solve_time=raw.solve_time,
        iterations=raw.iterations,
    )


def _rows(matrix: Any, data: Mapping[str, Any], slack: Vector) -> Any:
    """A map of the rows that keeps the cone.

    It takes (u, v, w), with v·exp(u/v) ≤ w, to (u − v·log a, v, w/a), where a is w/v at the answer.
    """
    dims = data["dims"]
    linear, factors = dims.zero + dims.nonneg, np.ones(len(slack))
    longest = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), np.abs(data["b"]))
    factors[:linear] = 1 / np.maximum(longest[:linear], 1.0)
    first = linear + sum(dims.soc) + sum(n * (n + 1) // 2 for n in dims.psd)
    u = first + 3 * np.arange(dims.exp)
    with np.errstate(all="ignore"):
        ratios = slack[u + 2] / slack[u + 1]
    ratios = np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0)
    factors[u + 2] = 1 / ratios
    shifts = sparse.coo_array((-np.log(ratios), (u, u + 1)), shape=(len(slack),) * 2)
    return sparse.diags_array(factors) + shifts
