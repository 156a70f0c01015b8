"""A CVXPY problem as one worker's part of `quorate.minimize`.

Its function is the problem's optimal value, given the agreed variables or the shared expression s.
The prox minimizes scale·cost + ‖root·s − root·v‖²/2, where root² = scale·weight for each entry of
s. The factors and root·v are parameters, so that CVXPY compiles the problem once. A scale of one
over the greatest weight spares the solver the cost's units.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.settings import VAR_PREFIX

from ._blocks import Block, Vector
from ._conic import is_accurate, solve_near
from ._errors import UsageError

__all__ = ["agree", "share"]

# The stop trusts each prox, so Clarabel tries for these in turn. The last is its own default.
_TOLERANCES = (1e-12, 1e-10, 1e-8)

# At each tolerance it takes these settings in turn. Its fixed regularization biases variables that
# are far from 1, and its long steps stall at the edge of an exponential cone.
_SETTINGS: tuple[dict[str, Any], ...] = (
    {"static_regularization_enable": False, "max_step_fraction": 0.8},
    {"max_step_fraction": 0.8},
    {},
    {"max_step_fraction": 0.5, "equilibrate_enable": False},
)

# An entry that the prox brings within this share of 0 is 0, as far as a solver can tell.
_NOISE = 1e-10

# A limit does not bind if it is slack by this share of the largest variable. A solver's error is
# relative to that, and reaches a tenth of this where costs are nearly flat.
_CLEAR_SLACK = 1e-4

# Each try is repeated up to so many times, in the units of its last answer.
_CHANGES_OF_UNITS = 2
# A first answer with a larger entry is only rough, since the small ones share its error.
_LARGE = 1e4

# If all of those fail, the objective is multiplied by each of these.
_RESCALINGS = (1.0, 1e-3, 1e3, 1e-6, 1e6)


def agree(
    problem: cp.Problem,
    variables: cp.Expression | Sequence[cp.Expression] | Mapping[str, cp.Expression],
    /,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Block:
    """A worker whose `variables` must equal the other workers', in this order.

    With a mapping from names, each agrees with those of its name, at the workers that have one.
    A matrix counts row by row. The problem's other variables are private. `solver` is one of
    CVXPY's, by default Clarabel, and `solver_options` go to it.
    """
    listed = _listed(variables)
    agreed = _flat(listed)
    if not agreed.is_affine():
        raise UsageError("the agreed variables must be variables, or affine in them.")
    point = cp.Variable(agreed.size)
    function = _Prox(problem, [point], [agreed == point], {}, solver, solver_options)
    if isinstance(variables, Mapping):
        return Block(function, names=_entry_names(variables, listed))
    if all(isinstance(x, cp.Variable) and x.name() != f"{VAR_PREFIX}{x.id}" for x in listed):
        function._quorate_label = ", ".join(x.name() for x in listed)
    return Block(function)


def share(
    problem: cp.Problem,
    shared: Any,
    /,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Block:
    """A worker with a part in `shared`: a constraint with == or <=, or a list of them.

    All workers' left sides add up, and so do their right sides. An expression e stands for e == 0.
    With a mapping from names, a worker gives only the constraints that it has a part in.
    `solver` is one of CVXPY's, by default Clarabel, and `solver_options` go to it.
    """
    sides, terms, links, floors = [], [], [], {}
    for row in _listed(shared):
        is_limit = isinstance(row, cp.constraints.Inequality)
        is_constraint = is_limit or isinstance(row, cp.constraints.Equality)
        sides.append(row.expr if is_constraint else row)
        expression = _flat(sides[-1:])
        terms.append(cp.Variable(expression.size))
        links.append(expression <= terms[-1] if is_limit else expression == terms[-1])
        if is_limit and expression.is_affine():
            floors[terms[-1].id] = cp.Variable(expression.size)
            links.append(expression == floors[terms[-1].id])
    rows = _entry_names(shared, sides) if isinstance(shared, Mapping) else None
    return Block(_Prox(problem, terms, links, floors, solver, solver_options), matrix=1, rows=rows)


def _listed(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return list(given.values())
    return list(given) if isinstance(given, Sequence) else [given]


def _entry_names(names: Iterable[str], expressions: Sequence[cp.Expression]) -> list[str]:
    """A scalar keeps its name, and the entries of an array are name[0] or name[0,1]."""
    return [
        f"{name}[{','.join(map(str, index))}]" if index else str(name)
        for name, expression in zip(names, expressions, strict=True)
        for index in np.ndindex(expression.shape)
    ]


def _flat(expressions: Sequence[Any]) -> cp.Expression:
    if not expressions or not all(
        isinstance(e, cp.Expression) and e.is_real() for e in expressions
    ):
        raise UsageError(f"{expressions!r} is not one or more real CVXPY expressions.")
    return cp.hstack([cp.vec(expression, order="C") for expression in expressions])


class _Prox:
    takes_weights = True
    _quorate_label: str | None = None

    def __init__(
        self,
        problem: cp.Problem,
        terms: list[cp.Variable],
        links: list[Any],
        floors: dict[int, cp.Variable],
        solver: str | None,
        options: Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(problem, cp.Problem):
            raise UsageError(f"a {type(problem).__name__} is not a CVXPY problem.")
        self._solver, self._options = str(solver or cp.CLARABEL).upper(), dict(options or {})
        point = _flat(terms)
        self.size, self._terms, self._floors = point.size, terms, floors
        # One block may stand for several workers.
        self._lock, self._last = threading.RLock(), threading.local()
        self._root = cp.Parameter(self.size, nonneg=True, value=np.ones(self.size))
        self._shift = cp.Parameter(self.size, value=np.zeros(self.size))
        self._gap = cp.Variable(self.size)
        cost = problem.objective.expr * (1 if isinstance(problem.objective, cp.Minimize) else -1)
        # DPP forbids a product of parameters.
        self._scale = cp.Constant(1.0) if cost.parameters() else cp.Parameter(nonneg=True, value=1)
        self._problem = cp.Problem(
            cp.Minimize(self._scale * cost + cp.sum_squares(self._gap) / 2),
            [
                *problem.constraints,
                *links,
                self._gap == cp.multiply(self._root, point) - self._shift,
            ],
        )
        if self._problem.is_mixed_integer():
            raise UsageError("the problem has integer variables, so it is not convex. Relax them.")
        if unset := [p.name() for p in self._problem.parameters() if p.value is None]:
            raise UsageError(f"the parameter {unset[0]} has no value. Give it one.")
        try:
            self._problem.get_problem_data(
                self._solver, enforce_dpp=True, solver_opts=dict(self._options)
            )
        except (cp.DCPError, cp.error.DPPError, cp.SolverError) as error:
            raise UsageError(f"CVXPY cannot compile the problem: {error}") from error

    def prox(self, v: Vector, weight: Vector) -> Vector:
        with self._lock:
            self._solution, scale = self._solve(v, weight)
            values = self._solution.primal_vars
            gap = values[self._gap.id]
            self._last.value = (self._solution.opt_val - gap @ gap / 2) / scale
            self._point = self._read(values, v)
            self._weight, self._slope = weight, weight * (v - self._point)
            return self._point

    def _read(self, values: Mapping[int, Any], v: Vector) -> Vector:
        """The solver's s, without the noise that it leaves where a price or an entry is 0."""
        point, start = np.concatenate([values[term.id].ravel() for term in self._terms]), 0
        room = _CLEAR_SLACK * max(np.abs(value).max() for value in values.values())
        for term in self._terms:
            if term.id in self._floors:
                # Nothing holds such a term but the expression below it.
                part = slice(start, start + term.size)
                is_slack = values[self._floors[term.id].id].ravel() + room < v[part]
                point[part] = np.where(is_slack, v[part], point[part])
            start += term.size
        return np.where(np.abs(point) <= _NOISE * np.abs(v), 0.0, point)

    def _solve(self, v: Vector, weight: Vector) -> tuple[Any, float]:
        """CVXPY's `solve` would write to variables which a worker on another thread may share."""
        statuses, is_scalable = [], isinstance(self._scale, cp.Parameter)
        for factor in _RESCALINGS if is_scalable else _RESCALINGS[:1]:
            scale = 1.0
            if isinstance(self._scale, cp.Parameter):
                scale = self._scale.value = factor / float(weight.max())
            root = np.sqrt(weight * scale)
            self._root.value, self._shift.value = root, root * v
            data, chain, inverse = self._problem.get_problem_data(
                self._solver, solver_opts=dict(self._options)
            )
            for options in self._attempts():
                solve = partial(chain.solve_via_data, self._problem, solver_opts=options)
                try:
                    solution, status = self._attempt(
                        solve, data, partial(chain.invert, inverse_data=inverse)
                    )
                except cp.SolverError:
                    status = cp.SOLVER_ERROR
                if status == cp.OPTIMAL:
                    return solution, scale
                statuses.append(status)
        status = max(statuses, key=statuses.count)
        raise cp.SolverError(f"this worker's CVXPY problem ended as {status}.")

    def _attempt(
        self, solve: Callable[[Any], Any], data: Any, invert: Callable[[Any], Any]
    ) -> tuple[Any, str]:
        if self._solver != cp.CLARABEL:
            solution = invert(solve(data))
            return solution, solution.status
        raw = None
        for changes in range(_CHANGES_OF_UNITS + 1):
            raw = solve(data) if raw is None else solve_near(raw, data, solve)
            solution = invert(raw)
            # Clarabel has been told how inaccurate it may be.
            is_solved = solution.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            is_rough = changes == 0 and np.abs(raw.x).max() > _LARGE
            if is_solved and not is_rough and is_accurate(raw, data):
                return solution, cp.OPTIMAL
        return solution, cp.OPTIMAL_INACCURATE if is_solved else solution.status

    def _attempts(self) -> Iterator[dict[str, Any]]:
        """The solver's options for each try. The user's own come before ours."""
        if self._solver != cp.CLARABEL:
            yield dict(self._options)
            return
        for tolerance in _TOLERANCES:
            options = {f"tol_{name}": tolerance for name in ("gap_abs", "gap_rel", "feas")}
            options |= {f"reduced_{name}": _TOLERANCES[-1] for name in options}
            yield from (options | settings | self._options for settings in _SETTINGS)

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
