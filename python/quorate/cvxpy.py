"""A CVXPY problem as one worker's part of `quorate.minimize`.

Its function is the problem's optimal value, given the agreed variables or the shared expression s.
The prox minimizes scale·cost + ‖root·s − root·v‖²/2, where root² = scale·weight. The factors and
root·v are parameters, so that CVXPY compiles the problem once. A scale of 1/weight spares the
solver the cost's units.
"""

import math
import threading
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ._blocks import Block, Vector
from ._errors import UsageError

__all__ = ["agree", "share"]

# The stop trusts each prox, so Clarabel tries for these in turn. The last is its own default.
_TOLERANCES = (1e-12, 1e-10, 1e-8)


def agree(problem: cp.Problem, variables: cp.Expression | Sequence[cp.Expression], /) -> Block:
    """A worker whose `variables` must equal the other workers', in this order.

    A matrix counts row by row. The problem's other variables are private.
    """
    agreed = _flat([variables] if isinstance(variables, cp.Expression) else variables)
    if not agreed.is_affine():
        raise UsageError("the agreed variables must be variables, or affine in them.")
    point = cp.Variable(agreed.size)
    return Block(_Prox(problem, [point], [agreed == point]))


def share(problem: cp.Problem, shared: Any, /) -> Block:
    """A worker with a part in `shared`: a constraint with == or <=, or a list of them.

    All workers' left sides add up, and so do their right sides. An expression e stands for e == 0.
    """
    terms, links = [], []
    for row in shared if isinstance(shared, list | tuple) else [shared]:
        is_limit = isinstance(row, cp.constraints.Inequality)
        is_constraint = is_limit or isinstance(row, cp.constraints.Equality)
        expression = _flat([row.expr if is_constraint else row])
        terms.append(cp.Variable(expression.size))
        links.append(expression <= terms[-1] if is_limit else expression == terms[-1])
    return Block(_Prox(problem, terms, links), matrix=1)


def _flat(expressions: Sequence[Any]) -> cp.Expression:
    if not expressions or not all(
        isinstance(e, cp.Expression) and e.is_real() for e in expressions
    ):
        raise UsageError(f"{expressions!r} is not one or more real CVXPY expressions.")
    return cp.hstack([cp.vec(expression, order="C") for expression in expressions])


class _Prox:
    def __init__(self, problem: cp.Problem, terms: list[cp.Variable], links: list[Any]) -> None:
        if not isinstance(problem, cp.Problem):
            raise UsageError(f"a {type(problem).__name__} is not a CVXPY problem.")
        point = _flat(terms)
        self.size, self._terms = point.size, terms
        # One block may stand for several workers.
        self._lock, self._last = threading.RLock(), threading.local()
        self._root = cp.Parameter(nonneg=True, value=1.0)
        self._shift = cp.Parameter(self.size, value=np.zeros(self.size))
        self._gap = cp.Variable(self.size)
        cost = problem.objective.expr * (1 if isinstance(problem.objective, cp.Minimize) else -1)
        # DPP forbids a product of parameters.
        self._scale = cp.Constant(1.0) if cost.parameters() else cp.Parameter(nonneg=True, value=1)
        self._problem = cp.Problem(
            cp.Minimize(self._scale * cost + cp.sum_squares(self._gap) / 2),
            [*problem.constraints, *links, self._gap == self._root * point - self._shift],
        )
        if self._problem.is_mixed_integer():
            raise UsageError("the problem has integer variables, so it is not convex. Relax them.")
        if unset := [p.name() for p in self._problem.parameters() if p.value is None]:
            raise UsageError(f"the parameter {unset[0]} has no value. Give it one.")
        try:
            self._problem.get_problem_data(cp.CLARABEL, enforce_dpp=True, solver_opts={})
        except (cp.DCPError, cp.error.DPPError, cp.SolverError) as error:
            raise UsageError(f"CVXPY cannot compile the problem: {error}") from error

    def prox(self, v: Vector, weight: float) -> Vector:
        with self._lock:
            scale = 1.0
            if isinstance(self._scale, cp.Parameter):
                scale = self._scale.value = 1 / weight
            root = math.sqrt(weight * scale)
            self._root.value, self._shift.value = root, root * v
            self._solution = self._solve()
            values = self._solution.primal_vars
            gap = values[self._gap.id]
            self._last.value = (self._solution.opt_val - gap @ gap / 2) / scale
            self._point = np.concatenate([values[term.id].ravel() for term in self._terms])
            self._weight, self._slope = weight, weight * (v - self._point)
            return self._point

    def _solve(self) -> Any:
        """CVXPY's `solve` would write to variables which a worker on another thread may share."""
        data, chain, inverse = self._problem.get_problem_data(cp.CLARABEL, solver_opts={})
        for tolerance in _TOLERANCES:
            options = {f"tol_{name}": tolerance for name in ("gap_abs", "gap_rel", "feas")}
            options |= {f"reduced_{name}": _TOLERANCES[-1] for name in options}
            raw = chain.solve_via_data(self._problem, data, solver_opts=options)
            solution = chain.invert(raw, inverse)
            if solution.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return solution
        raise cp.SolverError(f"this worker's CVXPY problem ended as {solution.status}.")

    def value(self, _: Vector) -> float:
        """At this thread's last prox, which is the only place where it is asked for."""
        return self._last.value

    def finish(self, x: Vector) -> None:
        """Gives every variable of the problem its value at the answer."""
        with self._lock:
            if not np.array_equal(x, self._point):
                # x may lie just outside the constraints, so it cannot be imposed.
                self.prox(x + self._slope / (100 * self._weight), 100 * self._weight)
            self._problem.unpack(self._solution)
