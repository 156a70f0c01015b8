"""A user's own function as one worker's part of `minimize`."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._columns import is_a, is_sparse
from ._errors import RunError, UsageError
from ._nonlinear import Nonlinear, Program, Vector, describe

# What the native module calls: a vector's bytes and one more argument give a number and a vector.
_Callback: TypeAlias = Callable[[bytearray, Any], tuple[float, bytes]]


@dataclass(frozen=True, eq=False)
class Block:
    """One worker's variables x, and their cost function(x) + penalty(x).

    A function is an object with `gradient(x)`, `prox(v, weight)` or both, and `value(x)`. The
    prox is argmin f(x) + weight·‖x − v‖²/2. See docs/reference/python.md for the optional attributes.

    Blocks with a `matrix` meet in Σ matrix·x = Σ right. Blocks without one agree on x.
    Both go by position, unless the blocks have `names` or `rows`.
    """

    function: Any
    _: KW_ONLY
    size: int | None = None
    """The length of x. The default is that of `start`, `matrix`, `names` or `function.size`."""
    start: ArrayLike | None = None
    penalty: Any = None
    """A function with a prox, which is added to one with a gradient."""
    inequalities: Sequence[Any] = ()
    """Convex functions with a value and a gradient, which must be 0 or less."""
    matrix: Any = None
    """An array, a sparse matrix, a SciPy `LinearOperator`, or a number for that multiple of I."""
    right: ArrayLike | None = None
    names: Sequence[str | None] | None = None
    """One for each variable. Those with one name agree across blocks, and `None` is private."""
    rows: Sequence[str] | None = None
    """One name for each row of `matrix`. Rows with one name add up across blocks."""


def is_block(value: object) -> bool:
    # A data frame has an attribute for each column, but none that can be called.
    return isinstance(value, Block) or any(_has(value, name) for name in ("gradient", "prox"))


def _has(function: object, method: str) -> bool:
    return callable(getattr(function, method, None))


class _Function(NamedTuple):
    gradient: _Callback | None
    prox: _Callback | None
    batch_gradient: _Callback | None
    lipschitz: float | None
    convexity: float | None
    rows: tuple[int, float] | None
    is_convex: bool
    takes_weights: bool


class _NotFiniteError(ValueError):
    """A number that is not finite. From a gradient, it may only mean that a step went too far."""


class Described:
    """A block as the native module reads it, for one run. It keeps the answer or the exception."""

    def __init__(self, name: str, block: Any) -> None:
        self.name = name
        self.answer: Vector | None = None
        self.error: BaseException | None = None
        self._not_finite: _NotFiniteError | None = None
        self.lacks_value = False
        block = block if isinstance(block, Block) else Block(block)
        if not is_block(block.function):
            advice = "Give an object with a method gradient or prox."
            if is_a(block.function, "cvxpy", "Problem"):
                advice = "Pass it to quorate.cvxpy.agree or quorate.cvxpy.share."
            raise self._refuse(f"a {type(block.function).__name__} is not a function. {advice}")
        self._own = block.function
        self.names = self._names(block.names, "names", str | None)
        self.rows = self._names(block.rows, "rows", str)
        self.label: str | None = getattr(block.function, "_quorate_label", None)
        self.smooth, self.proximal = None, None
        self.nonlinear: Program | None = None
        try:
            self.start = self._start(block).tolist()
            if isinstance(block.function, Nonlinear):
                self.nonlinear = describe(block.function, len(self.start), self._guard)
        except UsageError:
            raise
        except ValueError as error:
            raise self._refuse(str(error)) from None
        if self.nonlinear is not None:
            if block.penalty is not None or block.inequalities:
                raise self._refuse("a Nonlinear takes no penalty or inequalities. Add them to it.")
        elif block.penalty is not None:
            self.smooth = self._function(block.function, "a function beside a penalty", "gradient")
            self.proximal = self._function(block.penalty, "a penalty", "prox")
        elif _has(block.function, "gradient"):
            self.smooth = self._function(block.function, "a function", "gradient")
        else:
            self.proximal = self._function(block.function, "a function", "prox")
        self.inequalities = [
            self._function(c, "an inequality", "gradient", "value") for c in block.inequalities
        ]
        self.coupling = self._coupling(block)
        self.on_answer = self._guard(self._keep)

    def raise_error(self) -> None:
        """Raises what one of the user's functions raised, with its traceback as the cause."""
        if isinstance(self.error, Exception):
            message = f"worker {self.name}: {type(self.error).__name__}: {self.error}"
            raise RunError(message, self.name) from self.error
        if self.error is not None:
            raise self.error

    def explain(self, failure: RunError) -> None:
        """Raises the last number that was not finite, if this worker's failure may be due to it."""
        if failure.worker == self.name:
            self.error = self._not_finite
            self.raise_error()

    def _refuse(self, what: str) -> UsageError:
        return UsageError(f"worker {self.name}: {what}")

    def _names(self, given: Any, keyword: str, kind: Any) -> list[Any] | None:
        if given is None:
            return None
        is_ordered = isinstance(given, Iterable) and not isinstance(given, str | set | frozenset)
        names = list(given) if is_ordered else []
        if not (is_ordered and all(isinstance(name, kind) for name in names)):
            raise self._refuse(f"{keyword} must be a list of strings.")
        return names

    def _start(self, block: Block) -> Vector:
        if block.start is not None:
            start = self._numbers(block.start, "start", 1)
            if block.size not in (None, len(start)):
                raise self._refuse(f"size is {block.size}, but start has {len(start)} numbers.")
            return start
        shape = np.shape(block.matrix)
        size = shape[1] if len(shape) == 2 else getattr(block.function, "size", None)
        size = len(self.names) if size is None and self.names else size
        size = size if block.size is None else block.size
        if not (isinstance(size, Integral) and int(size) > 0):
            raise self._refuse(
                f"the number of variables is {size!r}. Give the function an attribute size, or "
                "use quorate.Block(function, size=...)."
            )
        return np.zeros(int(size))

    def _numbers(self, values: Any, name: str, dimensions: int) -> Vector:
        array = np.asarray(values)
        if array.dtype.kind not in "biuf" or array.ndim != dimensions:
            kind = ["a real number", "a vector of real numbers", "a real matrix"][dimensions]
            raise self._refuse(f"{name} must be {kind}.")
        return array.astype(np.float64)

    def _coupling(self, block: Block) -> tuple[Any, list[float]] | None:
        matrix, size = block.matrix, len(self.start)
        if matrix is None:
            if block.right is not None:
                raise self._refuse("right needs a matrix. For Σ x = Σ right, give matrix=1.")
            return None
        if np.ndim(matrix) == 0:
            rows, own = size, float(self._numbers(matrix, "matrix", 0))
        elif np.shape(matrix)[1:] != (size,):
            raise self._refuse(f"matrix has the shape {np.shape(matrix)}, but x has size {size}.")
        else:
            rows = np.shape(matrix)[0]
            own = (rows, *self._entries(matrix, rows))  # type: ignore[assignment]
        if block.right is None:
            return own, []
        right = np.full(rows, block.right) if np.ndim(block.right) == 0 else block.right
        return own, self._numbers(right, "right", 1).tolist()

    def _entries(self, matrix: Any, rows: int) -> tuple[Any, ...]:
        if is_sparse(matrix):
            entries = matrix.tocoo()
            values = self._numbers(entries.data, "matrix's data", 1)
            return (list(zip(*(v.tolist() for v in (*entries.coords, values)), strict=True)),)
        if not _has(matrix, "rmatvec"):
            return (self._numbers(matrix, "matrix", 2).ravel().tolist(),)
        return (
            self._guard(lambda x, _: (0.0, _checked("matvec", matrix.matvec(x), rows))),
            self._guard(
                lambda y, _: (0.0, _checked("rmatvec", matrix.rmatvec(y), len(self.start)))
            ),
        )

    def _function(self, f: Any, role: str, *needs: str) -> _Function:
        for method in needs:
            if not _has(f, method):
                raise self._refuse(
                    f"{role} needs the method {method}, but a {type(f).__name__} has none."
                )
        self.lacks_value |= not _has(f, "value")
        takes_weights = bool(getattr(f, "takes_weights", False))

        def value(x: Vector) -> float:
            found = float(f.value(x.copy())) if _has(f, "value") else 0.0
            if not math.isfinite(found):
                raise _NotFiniteError(
                    f"value gave {found}. A constraint's value is 0 after its prox."
                )
            return found

        def gradient(x: Vector, _: None) -> tuple[float, Vector]:
            try:
                return value(x), _checked("gradient", f.gradient(x), len(x))
            except _NotFiniteError as error:
                self._not_finite = error
                return math.nan, np.full(len(x), math.nan)

        def prox(v: Vector, weight: float | list[float]) -> tuple[float, Vector]:
            weights = np.full(len(v), weight) if takes_weights else weight
            x = _checked("prox", f.prox(v, weights), len(v))
            return value(x), x

        def batch_gradient(x: Vector, rows: list[int]) -> tuple[float, Vector]:
            return 0.0, _checked("batch_gradient", f.batch_gradient(x, np.array(rows)), len(x))

        def constant(name: str) -> float | None:
            given = getattr(f, name, None)
            return None if given is None else float(self._numbers(given, name, 0))

        rows = None
        if _has(f, "batch_gradient"):
            count, steepest = constant("rows"), constant("row_lipschitz")
            if count is None or steepest is None or not 1 <= count < 2**63:
                raise self._refuse("batch_gradient needs the attributes rows and row_lipschitz.")
            rows = int(count), steepest
        methods: list[Callable[..., Any]] = [gradient, prox, batch_gradient]
        first, second, third = (self._guard(m) if _has(f, m.__name__) else None for m in methods)
        is_convex = bool(getattr(f, "convex", True))
        return _Function(
            first,
            second,
            third,
            constant("lipschitz"),
            constant("convexity"),
            rows,
            is_convex,
            takes_weights,
        )

    def _keep(self, x: Vector, _: None) -> tuple[float, Vector]:
        self.answer = x
        if _has(self._own, "finish"):
            self._own.finish(x.copy())
        return 0.0, np.empty(0)

    def _guard(self, function: Callable[[Vector, Any], tuple[float, Vector]]) -> _Callback:
        def guarded(data: bytearray, extra: Any) -> tuple[float, bytes]:
            if self.error is None:
                try:
                    value, vector = function(np.frombuffer(data), extra)
                    return value, vector.tobytes()
                except BaseException as error:  # noqa: BLE001 (`raise_error` raises it)
                    self.error = error
            return math.nan, b""

        return guarded


def _checked(method: str, result: Any, size: int) -> Vector:
    vector = np.asarray(result)
    if vector.dtype.kind not in "biuf" or vector.shape != (size,):
        what = f"{vector.dtype} of shape {vector.shape}" if vector.ndim else repr(result)
        raise ValueError(f"{method} must give a vector of {size} real numbers, but gave {what}.")
    if not np.isfinite(vector).all():
        raise _NotFiniteError(f"{method} gave NaN or an infinity.")
    return vector.astype(np.float64, copy=False)
