"""CVXPY problems as workers give the answer of CVXPY on the pooled problem."""

import cvxpy as cp
import numpy as np
import pytest
import quorate
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from quorate.cvxpy import agree, share


def pooled(problems, *constraints):
    whole = cp.Problem(
        sum(p.objective for p in problems),
        [c for p in problems for c in p.constraints] + [*constraints],
    )
    whole.solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-9)
    return whole.value


@pytest.mark.parametrize("options", [{}, {"transport": "sim", "graph": "ring"}])
def test_problems_agree_on_variables_that_they_have_in_common(options):
    rng = np.random.default_rng(0)
    weights, bias, problems, slacks = cp.Variable((2, 3)), cp.Variable(), [], []
    for _ in range(3):
        rows = rng.normal(size=(30, 6))
        signs = np.sign(rows @ np.arange(6) + 2 + rng.normal(0, 3, 30))
        slacks.append(cp.Variable(30, nonneg=True))
        margins = cp.multiply(signs, rows @ cp.vec(weights, order="F") + bias)
        cost = cp.sum(slacks[-1]) + cp.sum_squares(weights) + cp.square(bias)
        problems.append(cp.Problem(cp.Minimize(cost), [margins >= 1 - slacks[-1]]))
    result = quorate.minimize([agree(p, [weights, bias]) for p in problems], **options)
    found = [variable.value for variable in (weights, bias, *slacks)]
    assert result.objective == pytest.approx(pooled(problems), rel=1e-5)
    assert result.variables == pytest.approx(np.append(weights.value, bias.value), abs=1e-4)
    for own, variable in zip(found, (weights, bias, *slacks), strict=True):
        assert own == pytest.approx(variable.value, abs=1e-3)


COSTS = {
    "linear": lambda x, c: -c @ x,
    "quadratic": lambda x, c: cp.sum_squares(x - 2 * c),
    "logarithmic": lambda x, c: -c @ cp.log(1 + x),
}


@pytest.mark.parametrize("unit", [1e-4, 1e5])
@pytest.mark.parametrize("cost", COSTS.values(), ids=COSTS)
def test_problems_share_limits_and_learn_their_prices(cost, unit):
    rng = np.random.default_rng(1)
    plans, needs = [cp.Variable(4, nonneg=True) for _ in range(3)], rng.uniform(size=(3, 3, 4))
    problems = [
        cp.Problem(cp.Minimize(unit * cost(x, rng.uniform(1, 2, 4))), [x <= 3]) for x in plans
    ]
    uses, stock = [a @ x for a, x in zip(needs, plans, strict=True)], np.array([2, 2.5, 30])
    result = quorate.minimize(
        [
            share(p, [use <= stock, x[0] == 0.5])
            for p, use, x in zip(problems, uses, plans, strict=True)
        ]
    )
    found = [x.value for x in plans]
    rows = [sum(uses) <= 3 * stock, sum(x[0] for x in plans) == 1.5]
    assert result.objective == pytest.approx(pooled(problems, *rows), rel=1e-5)
    prices = -np.hstack([row.dual_value for row in rows])
    assert result.prices == pytest.approx(prices, abs=1e-3 * unit)
    np.testing.assert_allclose(found, [x.value for x in plans], atol=2e-3)


@pytest.mark.parametrize("budget", [10, 1e9])
def test_twenty_agents_with_log_utilities_share_budgets(budget):
    weights = np.random.default_rng(2).uniform(0.5, 2, (20, 3))
    plans, budgets = [cp.Variable(3) for _ in weights], budget * np.array([1, 2, 5])
    result = quorate.minimize(
        [
            share(cp.Problem(cp.Maximize(w @ cp.log(x))), x <= budgets / 20)
            for w, x in zip(weights, plans, strict=True)
        ],
        max_rounds=2000,
    )
    shares = budgets * weights / weights.sum(axis=0)
    np.testing.assert_allclose([x.value for x in plans], shares, rtol=1e-4)
    assert result.prices == pytest.approx(-weights.sum(axis=0) / budgets, rel=1e-4, abs=0)


def test_a_user_chooses_the_solver_and_its_options():
    x = cp.Variable()
    problems = [cp.Problem(cp.Minimize(cp.square(x - wish))) for wish in (1, 5)]
    options = {"eps_abs": 1e-10, "eps_rel": 1e-10}
    result = quorate.minimize(
        [agree(p, x, solver="osqp", solver_options=options) for p in problems]
    )
    assert result.variables == pytest.approx([3], rel=1e-5)
    with pytest.raises(quorate.RunError, match="user_limit"):
        curved = cp.Problem(cp.Minimize(cp.exp(x) - x))
        quorate.minimize([agree(curved, x, solver_options={"max_iter": 1})])
    with pytest.raises(quorate.UsageError, match="NOTHING"):
        share(problems[0], x, solver="nothing")


def test_a_problem_is_compiled_once_and_follows_its_own_parameters(monkeypatch):
    compilations, compile_ = [], SolvingChain.apply

    def counted(*arguments, **keywords):
        compilations.append(1)
        return compile_(*arguments, **keywords)

    monkeypatch.setattr(SolvingChain, "apply", counted)
    x, y, wish = cp.Variable(), cp.Variable(), cp.Parameter(value=0)
    blocks = [
        share(cp.Problem(cp.Maximize(-cp.square(x - wish))), x),
        share(cp.Problem(cp.Minimize(cp.square(y))), y),
    ]
    for wish.value in (2, 6):
        result = quorate.minimize(blocks)
        assert [x.value, y.value] == pytest.approx([wish.value / 2, -wish.value / 2], abs=1e-4)
        assert result.objective == pytest.approx(wish.value**2 / 2, rel=1e-5)
    assert len(compilations) == 2


def test_one_block_may_stand_for_several_workers():
    x = cp.Variable()
    wishes = [share(cp.Problem(cp.Minimize(cp.square(x - wish))), x) for wish in (1, 6)]
    result = quorate.minimize([wishes[0]] * 4 + [wishes[1]])
    assert [result.objective, *result.prices] == pytest.approx([20, -4], rel=1e-5)


def test_a_problem_joins_a_master_beside_a_block_file(master, start, tmp_path):
    _, address = master(2, "minimize")
    file = tmp_path / "square.json"
    file.write_text('{"format": 1, "variables": 1, "quadratic": {"matrix": [[1]]}}')
    start("quorate-worker", "--master", address, "--data", file)
    x = cp.Variable()
    result = quorate.work(address, agree(cp.Problem(cp.Minimize(cp.abs(x - 5))), x), name="own")
    assert [*result.variables, x.value, result.objective] == pytest.approx([1, 1, 4.5], abs=1e-4)


def test_what_cannot_be_solved_is_named():
    x = cp.Variable(2)
    sound = cp.Problem(cp.Minimize(cp.sum_squares(x)))
    for problem, variables, message in [
        (cp.Problem(cp.Maximize(cp.sum_squares(x))), x, "DCP"),
        (cp.Problem(cp.Minimize(cp.Variable(integer=True))), x, "integer"),
        (cp.Problem(cp.Minimize(cp.Parameter(2) @ x)), x, "value"),
        (sound, cp.abs(x), "affine"),
        (sound, ["x"], "CVXPY expressions"),
    ]:
        with pytest.raises(quorate.UsageError, match=message):
            agree(problem, variables)
    with pytest.raises(quorate.UsageError, match="quorate.cvxpy.agree"):
        quorate.minimize([sound])
    with pytest.raises(quorate.RunError, match="worker odd.*infeasible"):
        odd = cp.Problem(sound.objective, [x >= 1, x <= 0])
        quorate.minimize({"good": agree(sound, x), "odd": agree(odd, x)})


def test_neighbours_agree_by_name_on_only_some_variables():
    a, b, c, d = cp.Variable(2), cp.Variable(2), cp.Variable(), cp.Variable()
    middle = cp.Problem(cp.Minimize(cp.sum_squares(b - 3) + cp.square(c)))
    result = quorate.minimize(
        [
            agree(cp.Problem(cp.Minimize(cp.sum_squares(a - np.array([1, 5])))), {"flow": a}),
            agree(middle, {"level": c, "flow": b}),
            agree(cp.Problem(cp.Minimize(cp.square(d - 8))), {"level": d}),
        ]
    )
    assert result.variables == pytest.approx({"flow[0]": 2, "flow[1]": 4, "level": 4}, abs=1e-4)
    assert b.value == pytest.approx([2, 4], abs=1e-4)


@pytest.mark.parametrize("shape", [{}, {"method": "dadmm-s"}, {"max_delay": 3}])
def test_a_worker_shares_only_the_rows_that_it_names(shape):
    def worker(*rows):
        x = cp.Variable(len(rows))
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3) / 2))
        return share(problem, {row: x[k] <= limit for k, (row, limit) in enumerate(rows)})

    workers = [worker(("heat", 1)), worker(("power", 9), ("heat", 1)), worker(("power", 0))]
    result = quorate.minimize(workers, **shape)
    assert result.prices == pytest.approx({"heat": -2, "power": 0}, abs=1e-4)


def test_variables_that_agree_by_position_under_other_names_get_a_warning():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    problem = cp.Problem(cp.Minimize(cp.square(x - 1) + cp.square(y)))
    with pytest.warns(quorate.QuorateWarning, match="variables x, y, and site-2 has y, x"):
        quorate.minimize([agree(problem, [x, y]), agree(problem, [y, x])])
    assert quorate.minimize([agree(problem, [x, y])] * 2).warnings == []
