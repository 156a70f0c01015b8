"""A user's own objects as workers."""

import json
import sys
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import quorate
from quorate import Block
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

SIZE = 3


class Squares:
    """‖Ax − b‖²/2, with only some of its methods."""

    size = SIZE

    def __init__(self, seed, *methods):
        rng = np.random.default_rng(seed)
        self.a, self.b, self.calls = rng.normal(size=(12, SIZE)), rng.normal(size=12), Counter()
        self.hessian, self.pull = self.a.T @ self.a, self.a.T @ self.b
        for method in methods or ("gradient", "prox"):
            setattr(self, method, getattr(self, "_" + method))

    def value(self, x):
        return np.sum((self.a @ x - self.b) ** 2) / 2

    def _gradient(self, x):
        self.calls["gradient"] += 1
        return self.hessian @ x - self.pull

    def _prox(self, v, weight):
        self.calls["prox"] += 1
        return np.linalg.solve(self.hessian + weight * np.eye(SIZE), self.pull + weight * v)


def assert_agreed(result, functions):
    exact = np.linalg.solve(sum(f.hessian for f in functions), sum(f.pull for f in functions))
    assert result.status == "converged"
    assert result.variables == pytest.approx(exact, abs=1e-5)
    assert result.objective == pytest.approx(sum(f.value(exact) for f in functions), rel=1e-6)


def assert_shared(result, functions, matrices, right, accuracy=1e-5):
    """Against the solution of the KKT equations."""
    hessian = sparse.block_diag([f.hessian for f in functions]).toarray()
    a = np.hstack(matrices)
    system = np.block([[hessian, a.T], [a, np.zeros((len(a), len(a)))]])
    exact = np.linalg.solve(system, np.concatenate([*(f.pull for f in functions), right]))
    assert result.solved
    assert result.prices == pytest.approx(-exact[len(hessian) :], abs=30 * accuracy)
    for name, x in result.points.items():
        assert x == pytest.approx(exact[SIZE * (int(name[-1]) - 1) :][:SIZE], abs=accuracy)
    assert result.points


SOLVING = ["auto", "cadmm", "async-cadmm", "dadmm", "dadmm-s", "async-dadmm", "flex-consensus"]
LINEARIZED = ["cladmm", "acc-cladmm", "dladmm", "acc-dladmm", "flex-proximal"]


@pytest.mark.parametrize("transport", ["threads", "sim", "grpc"])
@pytest.mark.parametrize("method", SOLVING + LINEARIZED)
def test_objects_agree_by_any_method_whose_needs_they_meet(method, transport):
    kinds = [
        ("gradient", "prox"),
        ("gradient",),
        ("gradient",) if method in LINEARIZED else ("prox",),
    ]
    functions = [Squares(seed, *methods) for seed, methods in enumerate(kinds)]
    assert_agreed(quorate.minimize(functions, method=method, transport=transport), functions)
    assert (functions[0].calls["prox"] > 0) == (method in SOLVING)


def test_a_method_says_what_an_object_lacks():
    with pytest.raises(quorate.RunError, match="needs.*gradient"):
        quorate.minimize((Squares(0, own) for own in ("gradient", "prox")), method="cladmm")


MATRICES = np.random.default_rng(9).normal(size=(3, 2, SIZE))


@pytest.mark.parametrize("transport", ["threads", "sim", "grpc"])
def test_objects_share_rows_through_every_kind_of_matrix(transport):
    functions = [Squares(0, "prox"), Squares(1, "gradient"), Squares(2)]
    forms = [np.asarray, sparse.csr_array, aslinearoperator]
    blocks = [
        Block(f, matrix=form(a), right=[1, 2])
        for f, form, a in zip(functions, forms, MATRICES, strict=True)
    ]
    assert_shared(quorate.minimize(blocks, transport=transport), functions, MATRICES, [3, 6])


class Sampled(Squares):
    rows = 12

    @property
    def row_lipschitz(self):
        return self.rows * np.sum(self.a**2, axis=1).max()

    def batch_gradient(self, x, rows):
        self.calls["batch"] += 1
        return self.rows / len(rows) * self.a[rows].T @ (self.a[rows] @ x - self.b[rows])


BY_BATCHES = ["sadmm", "svrg-admm", "sadmm-ma", "sadmm-nc", "spider-admm"]


@pytest.mark.parametrize(
    "method",
    [
        "admm",
        "bregman-admm",
        "ladmm-1",
        "ladmm-2",
        "acc-ladmm-1",
        "acc-ladmm-2",
        "acc-ladmm-3",
        "admm-nc",
        "mb-admm",
        "admm-gbs",
        "admm-pc",
        "ladmm-ps",
        "ladmm-spu",
        "cladmm-ps",
        "ladmm-mb",
        "padmm-ea",
        "flex-sharing",
        "ipds-admm",
        "sdd-admm",
        "sdd-adaptive",
        "udd-alm",
    ]
    + BY_BATCHES,
)
def test_two_objects_share_by_each_block_method(method):
    functions = [Sampled(0), Sampled(1)]
    blocks = [Block(functions[0], matrix=1, right=1), Block(functions[1], matrix=-2)]
    # Plain batches gain a digit only with a hundred times the rounds.
    tol = 1e-3 if method == "sadmm" else None
    result = quorate.minimize(blocks, method=method, tol=tol, transport="sim")
    matrices = [np.eye(SIZE), -2 * np.eye(SIZE)]
    assert_shared(result, functions, matrices, np.ones(SIZE), 10 * result.tolerance)
    assert any(f.calls["batch"] for f in functions) == (method in BY_BATCHES)


class L1:
    def value(self, x):
        return 2 * np.abs(x).sum()

    def prox(self, v, weight):
        return v - v.clip(-2 / weight, 2 / weight)


def test_a_penalty_gives_the_lasso():
    f, g = Squares(0), Squares(1)
    result = quorate.minimize([Block(f, penalty=L1()), g], tol=1e-9)
    peer = Lasso(2 / 24, fit_intercept=False, tol=1e-12).fit(np.r_[f.a, g.a], np.r_[f.b, g.b])
    assert 0 < np.count_nonzero(peer.coef_) < SIZE
    assert result.variables == pytest.approx(peer.coef_, abs=1e-7)


def test_an_inequality_holds_the_answer_on_its_edge():
    class AtLeastFive:
        def value(self, x):
            return 5 - x.sum()

        def gradient(self, x):
            return -np.ones(SIZE)

    f, g = Squares(0), Squares(1)
    result = quorate.minimize([Block(f, inequalities=[AtLeastFive()]), g])
    free, towards = np.linalg.solve(f.hessian + g.hessian, np.c_[f.pull + g.pull, np.ones(SIZE)]).T
    exact = free + (5 - free.sum()) / towards.sum() * towards
    assert result.variables == pytest.approx(exact, abs=1e-4)


def test_a_function_that_is_not_convex_ends_stationary_near_its_start():
    class Wells:
        convex = False

        def value(self, x):
            return np.sum((x**2 - 1) ** 2)

        def gradient(self, x):
            return 4 * x * (x**2 - 1)

    result = quorate.minimize([Block(Wells(), start=[0.8, -1.3])] * 2)
    assert (result.status, result.variables) == ("stationary", pytest.approx([1, -1], abs=1e-4))


@pytest.mark.parametrize("budget", [10, 1e5, 1e9])
@pytest.mark.parametrize("method", ["gradient", "prox"])
def test_log_utilities_share_a_budget_of_any_size(method, budget):
    class Utility:
        def __init__(self, weight):
            self.weight = weight
            setattr(self, method, getattr(self, "_" + method))

        def value(self, x):
            with np.errstate(all="ignore"):
                return -self.weight * np.log(x).sum()

        def _gradient(self, x):
            return -self.weight / x

        def _prox(self, v, weight):
            root = np.sqrt(v**2 + 4 * self.weight / weight) + np.abs(v)
            return np.where(v > 0, root / 2, 2 * self.weight / weight / root)

    class Unspent:
        def value(self, x):
            return 0

        def prox(self, v, weight):
            return v.clip(min=0)

    blocks = [Block(Utility(weight), start=[1], matrix=1) for weight in (1, 2, 3, 4)]
    blocks.append(Block(Unspent(), size=1, matrix=1, right=budget))
    result = quorate.minimize(blocks, max_rounds=2000)
    assert result.points["site-1"] == pytest.approx([budget / 10], rel=1e-4)
    assert result.prices == pytest.approx([-10 / budget], rel=1e-4, abs=0)


def test_a_gradient_that_is_never_finite_is_named():
    faulty = Squares(1, "gradient")
    faulty.gradient = lambda x: np.full(SIZE, np.nan)
    with pytest.raises(quorate.RunError, match="worker site-2: .*gradient gave NaN"):
        quorate.minimize([Squares(0), faulty])


def test_an_object_with_nothing_but_a_prox_is_a_worker():
    class Floor:
        def prox(self, v, weight):
            return v.clip(min=9)

    with pytest.warns(quorate.QuorateWarning, match="no method value, at site-2"):
        result = quorate.minimize([Squares(0), Block(Floor(), size=SIZE)])
    assert result.variables == pytest.approx([9] * SIZE, rel=1e-5)


@pytest.mark.parametrize("is_coupled", [False, True])
def test_objects_join_a_master(is_coupled, master):
    process, address = master(3, "minimize")
    functions = [Squares(0, "prox"), Squares(1, "gradient"), Squares(2)]

    def work(k):
        own = Block(functions[k], matrix=MATRICES[k], right=1) if is_coupled else functions[k]
        return quorate.work(address, own, name=f"part-{k + 1}")

    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(work, range(3)))
    printed = json.loads(process.communicate()[0])
    for k, result in enumerate(results, 1):
        assert (result.to_dict(), list(result.points)) == (printed, [f"part-{k}"])
        if is_coupled:
            assert_shared(result, functions, MATRICES, [3, 3])
        else:
            assert_agreed(result, functions)


@pytest.mark.parametrize("transport", ["threads", "sim", "grpc"])
@pytest.mark.parametrize("matrix", [None, 1])
@pytest.mark.parametrize(("method", "call"), [("prox", 3), ("gradient", 1), ("gradient", 50)])
def test_an_exception_ends_the_run_with_its_traceback(method, call, matrix, transport):
    faulty = Squares(1, method)
    sound = getattr(faulty, method)

    def failing(*arguments):
        assert faulty.calls[method] < call, "it was called after its exception"
        return sound(*arguments) + 0 / (call - faulty.calls[method])

    setattr(faulty, method, failing)
    blocks = {"good": Block(Squares(0), matrix=matrix), "odd": Block(faulty, matrix=matrix)}
    with pytest.raises(quorate.RunError, match="worker odd: ZeroDivisionError") as caught:
        quorate.minimize(blocks, transport=transport)
    assert caught.value.worker == "odd"
    assert traceback.extract_tb(caught.value.__cause__.__traceback__)[-1].name == "failing"


FAILING = """
import sys, quorate

class Own:
    size = 3
    def prox(self, v, weight):
        raise KeyError("a private reason")

quorate.work(sys.argv[1], Own(), name="odd")
"""


def test_a_traceback_stays_at_its_worker(master, start):
    process, address = master(2, "minimize")
    worker = start(sys.executable, "-c", FAILING, address)
    with pytest.raises(quorate.RunError, match="odd.*failed") as caught:
        quorate.work(address, Squares(0), name="good")
    there, at_master = worker.communicate(timeout=30)[1], process.communicate(timeout=30)[1]
    assert "line 7, in prox" in there and "a private reason" in there
    assert "odd" in at_master and "private" not in at_master + str(caught.value)
    assert (worker.returncode, process.returncode) == (1, 1)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "gave None"),
        ([1, 2], r"3 real numbers.*shape \(2,\)"),
        (np.ones((3, 1)), r"shape \(3, 1\)"),
        ([1j, 0, 0], "complex"),
        ([0, np.nan, 0], "prox gave NaN"),
    ],
)
def test_a_wrong_answer_is_named(answer, message):
    faulty = Squares(1, "prox")
    faulty.prox = lambda v, weight: answer
    with pytest.raises(quorate.RunError, match=f"worker site-2: .*{message}"):
        quorate.minimize([Squares(0), faulty])


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (L1(), "number of variables is None"),
        (np.sum, "not a function. Give an object"),
        (Block(L1(), size=2), "has 3 variables, but block site-2 has 2"),
        (Block(L1(), size=3, start=[1, 2]), "start has 2 numbers"),
        (Block(L1(), size=3, penalty=L1()), "needs the method gradient"),
        (Block(L1(), size=3, right=1), "right needs a matrix"),
        (Block(L1(), size=3, matrix=np.eye(2)), r"shape \(2, 2\), but x has size 3"),
        (Block(L1(), size=3, matrix=1), "only one of the blocks"),
        (Block(L1(), size=3, matrix=1, right=[1]), "right side of the wrong length"),
        (Block(L1(), start=[0, np.inf, 0]), "not finite"),
    ],
)
def test_a_block_that_does_not_fit_is_refused(block, message):
    with pytest.raises(quorate.QuorateError, match=message):
        quorate.minimize([Squares(0), block])


def test_blocks_of_different_sizes_meet_by_name():
    class Near:
        def __init__(self, *centre):
            self.centre = np.array(centre, dtype=float)

        def gradient(self, x):
            return x - self.centre

    first = quorate.Block(Near(1, 7), names=["a", None])
    result = quorate.minimize([first, quorate.Block(Near(3), names=["a"])])
    assert result.variables == pytest.approx({"a": 2}, abs=1e-5)
    assert result.points["site-1"] == pytest.approx([2, 7], abs=1e-5)

    # Products alone describe this map, and its two rows are one.
    products = aslinearoperator(np.eye(2))
    result = quorate.minimize(
        [
            quorate.Block(Near(0, 0), matrix=products, rows=["sum", "sum"]),
            quorate.Block(Near(0), size=1, matrix=1, right=6, rows=["sum"]),
        ]
    )
    assert result.prices == pytest.approx({"sum": 2}, abs=1e-5)
    with pytest.raises(quorate.UsageError, match="names must be a list"):
        quorate.minimize([quorate.Block(Near(0), names="a")])
