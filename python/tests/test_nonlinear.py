"""Blocks with second derivatives, against published optima and SciPy's SLSQP."""

import numpy as np
import pytest
import quorate
from quorate import Block, Nonlinear
from scipy import optimize, sparse

METHODS = ["auto", "two-level-admm"]


def distance(centre, **more):
    centre = np.array(centre, dtype=float)
    more.setdefault("hessian", lambda x, y: np.eye(len(x)))
    return Nonlinear(lambda x: np.sum((x - centre) ** 2) / 2, lambda x: x - centre, **more)


def on_circle(centre, square, matrix=np.asarray):
    return distance(
        centre,
        hessian=lambda x, y: matrix((1 + 2 * y[0]) * np.eye(2)),
        constraints=lambda x: [x @ x],
        jacobian=lambda x: matrix(2 * x[None, :]),
        ranges=[square],
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("matrix", [np.asarray, sparse.csr_array])
def test_blocks_agree_on_a_circle(method, matrix):
    blocks = [Block(f, start=[1, 0]) for f in (on_circle([3, 0], (4, 4), matrix), distance([3, 8]))]
    result = quorate.minimize(blocks, method=method, tol=1e-7)
    assert result.status == "stationary"
    assert result.variables == pytest.approx([1.2, 1.6], abs=1e-5)
    assert all(list(point) == result.variables for point in result.points.values())


def plant(cost, unit):
    """Two outputs within an ellipse, at a cost with a wave in it. x counts in `unit`."""
    weights = np.array([1.0, 2.0]) / unit**2
    return Nonlinear(
        lambda x: cost @ x / unit + np.sum((x / unit) ** 2 + 0.2 * np.sin(3 * x / unit)),
        lambda x: (cost + 2 * x / unit + 0.6 * np.cos(3 * x / unit)) / unit,
        lambda x, y: np.diag((2 - 1.8 * np.sin(3 * x / unit)) / unit**2 + 2 * y[0] * weights),
        bounds=[(0, None)] * 2,
        constraints=lambda x: [weights @ x**2],
        jacobian=lambda x: [2 * weights * x],
        ranges=[(None, 4)],
    )


COSTS = [np.array([1.0, 6.0]), np.array([2.0, 1.0]), np.array([9.0, 2.0])]


def pooled_cost(demand):
    plants = [plant(cost, 1) for cost in COSTS]
    found = optimize.minimize(
        lambda x: sum(p.value(own) for p, own in zip(plants, x.reshape(3, 2), strict=True)),
        np.full(6, 0.5),
        method="SLSQP",
        tol=1e-13,
        bounds=[(0, None)] * 6,
        constraints=[
            {"type": "eq", "fun": lambda x: x.reshape(3, 2).sum(0) - demand},
            {"type": "ineq", "fun": lambda x: 4 - x.reshape(3, 2) ** 2 @ [1, 2]},
        ],
    )
    return found.fun


def plants(unit, demand=(3, 2)):
    right = np.array(demand) * unit / 3
    rows = ["power", "heat"]
    return [
        Block(plant(cost, unit), start=[unit / 2] * 2, matrix=1, right=right, rows=rows)
        for cost in COSTS
    ]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_shared_rows_give_the_pooled_cost_and_its_slopes_in_any_units(method, unit):
    result = quorate.minimize(plants(unit), method=method, tol=1e-7)
    assert result.status == "stationary"
    assert result.objective == pytest.approx(pooled_cost([3, 2]), rel=1e-6)
    slope = (pooled_cost([3.001, 2]) - pooled_cost([2.999, 2])) / 0.002
    assert result.prices["power"] * unit == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_saves_rounds(method, tmp_path):
    quorate.minimize(plants(1), method=method, out=tmp_path)
    cold = quorate.minimize(plants(1, (3.02, 2)), method=method)
    warm = quorate.minimize(plants(1, (3.02, 2)), method=method, warm=tmp_path)
    assert warm.objective == pytest.approx(cold.objective, rel=2e-4)
    assert warm.rounds < cold.rounds


def test_constraints_that_contradict_each_other_are_named_but_not_called_infeasible():
    inner, outer = on_circle([1, 1], (None, 1)), on_circle([1, 1], (4, None))
    blocks = {"inner": Block(inner, start=[1, 0]), "outer": Block(outer, start=[1, 0])}
    with pytest.warns(quorate.ConvergenceWarning, match="constraint 0 of worker (inner|outer)"):
        result = quorate.minimize(blocks)
    assert result.status == "max_rounds"
    assert result.violation >= 1.5


def test_a_wrong_gradient_is_pointed_out():
    wrong = Nonlinear(lambda x: x @ x, lambda x: x, lambda x, y: np.eye(2))
    with pytest.warns(quorate.QuorateWarning, match="derivatives of its cost do not match"):
        quorate.minimize([Block(wrong, start=[1, 2])], max_rounds=30)


def test_an_exception_in_a_later_call_ends_the_run():
    calls = iter(range(4))
    failing = distance([1, 2], hessian=lambda x, y: np.eye(2) + 0 * next(calls))
    with pytest.raises(quorate.RunError, match="StopIteration"):
        quorate.minimize([Block(failing, size=2), Block(on_circle([3, 0], (4, 4)), start=[1, 1])])


def valley(stiffness):
    bend = 2 * stiffness * np.array([[1, -1], [-1, 1]])
    return Nonlinear(lambda x: x @ bend @ x / 2, lambda x: bend @ x, lambda x, y: bend)


def slope_on_disc(centre):
    return Nonlinear(
        lambda x: np.sum(x - centre),
        lambda x: [1, 1],
        lambda x, y: 2 * y[0] * np.eye(2),
        constraints=lambda x: [(x - centre) @ (x - centre) - 2],
        jacobian=lambda x: [2 * (x - centre)],
        ranges=[(None, 0)],
    )


NOTHING = Nonlinear(lambda x: 0, lambda x: [0, 0], lambda x, y: np.zeros((2, 2)))
TOO_STIFF = distance([3, 3], hessian=lambda x, y: 1e7 * np.eye(2))


@pytest.mark.filterwarnings("ignore::quorate.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("functions", "start", "least", "is_easy"),
    [
        ([valley(1e7), distance([5, 5])], 1, 0, True),
        ([slope_on_disc(1e3), NOTHING], 1e3 + 2, -2, True),
        ([slope_on_disc(1e6), NOTHING], 1e6 + 2, -2, False),
        ([on_circle([3, 3], (None, 2)), distance([5, 5])], 1e6, 20, False),
        ([TOO_STIFF, distance([5, 5])], 1, 2, False),
    ],
)
def test_no_stiffness_offset_or_far_start_excuses_a_point(method, functions, start, least, is_easy):
    blocks = [Block(f, start=[start] * 2) for f in functions]
    result = quorate.minimize(blocks, method=method, max_rounds=120 if is_easy else 40)
    if is_easy or result.status == "stationary":
        assert result.status == "stationary" and result.violation < 1e-3
        assert result.objective == pytest.approx(least, rel=2e-4, abs=1e-12)
    else:
        assert result.status == "max_rounds"


class Plain:
    size = 2

    def gradient(self, x):
        return x


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (Plain(), "only these blocks have second derivatives"),
        (Block(distance([0, 0, 0]), size=3), "in 3 variables"),
        (distance([0, 0], bounds=[(0, 1), (2, 1)]), "no value for variable 1"),
        (distance([0, 0], bounds=[0, 1]), "pairs"),
        (Block(distance([0, 0], constraints=sum), size=2), "go together"),
        (Block(distance([0, 0], hessian=lambda x, y: np.triu([1, 1])), size=2), "symmetric"),
        (Block(distance([0, 0], hessian=lambda x, y: np.ones(2)), size=2), r"shape \(2, 2\)"),
    ],
)
def test_a_block_that_does_not_fit_is_refused(other, words):
    with pytest.raises(quorate.QuorateError, match=words):
        quorate.minimize([Block(distance([1, 2]), size=2), other])
