"""Formulas, mixed models, survival and `describe`, against implementations on the pooled rows."""

import itertools

import numpy as np
import pandas as pd
import pytest
import quorate
from scipy import integrate, interpolate, special, stats

pytestmark = pytest.mark.filterwarnings("ignore::quorate.QuorateWarning")


def cohort(seed, rows=900):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "centre": rng.choice(["bern", "graz", "oslo"], rows),
            "age": rng.uniform(30, 90, rows).round(1),
            "dose": rng.lognormal(size=rows),
            "arm": rng.choice(["a", "b", "c"], rows),
            "stage": rng.choice([2, 10], rows),
            "ward": rng.integers(0, 12, rows),
            "trials": rng.integers(1, 9, rows),
        }
    )
    shifts = rng.normal(0, 0.7, 36)[frame.groupby(["centre", "ward"]).ngroup()]
    eta = 0.02 * (frame.age - 60) + 0.4 * (frame.arm == "b") + shifts
    entry = rng.integers(0, 4, rows)
    return frame.assign(
        squared=5 + eta + rng.normal(size=rows),
        logistic=rng.binomial(1, special.expit(eta)),
        poisson=rng.poisson(np.exp(eta)),
        share=rng.binomial(frame.trials, special.expit(eta)) / frame.trials,
        entry=entry,
        exit=entry + np.ceil(rng.exponential(9 * np.exp(-eta))),
        cause=rng.choice([0, 1, 2], rows),
    )


def sites(frame):
    return {name: rows.drop(columns="centre") for name, rows in frame.groupby("centre")}


def indicators(values):
    return pd.get_dummies(values, dtype=float).to_numpy()


def natural_spline(x, knots):
    """The cardinal basis, which is linear beyond the knots."""
    spline = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (x - inside)[:, None]


def variables(frame):
    """For each column, the ways to write it, with matrices of the same span."""
    age, dose = frame.age.to_numpy(), frame.dose.to_numpy()
    quartered = np.quantile(age, [0.05, 0.35, 0.65, 0.95])
    return [
        {
            "age": age[:, None],
            "I((age - 60)^2 / 100)": (age[:, None] - 60) ** 2,
            "rcs(age, c(40, 55, 80))": natural_spline(age, [40, 55, 80]),
            "rcs(age, 4)": natural_spline(age, quartered),
            "cut(age, c(-Inf, 50, 70, Inf))": indicators(np.digitize(age, [50, 70], right=True)),
        },
        {
            "log(dose)": np.log(dose)[:, None],
            "sqrt(dose)": np.sqrt(dose)[:, None],
            "I(dose > 1 & !(ward %in% c(1, 2)))": (
                (dose > 1) & ~frame.ward.isin([1, 2]).to_numpy()
            )[:, None],
        },
        {"arm": indicators(frame.arm), "factor(arm, c('c', 'a', 'b'))": indicators(frame.arm)},
        {"stage": frame[["stage"]].to_numpy(), "factor(stage)": indicators(frame.stage)},
        {"site()": indicators(frame.centre)},
    ]


MEANS = {
    "squared": (lambda eta: eta, np.ones_like),
    "logistic": (special.expit, lambda mean: mean * (1 - mean)),
    "poisson": (np.exp, lambda mean: mean),
}


def pooled_fit(X, y, loss, offset=0.0, weights=1.0):
    """The coefficients, the means and the information, by Newton's method."""
    beta, (mean_of, variance_of) = np.zeros(X.shape[1]), MEANS[loss]
    for _ in range(40):
        mean = mean_of(X @ beta + offset)
        information = X.T @ (X * (weights * variance_of(mean))[:, None])
        beta += np.linalg.solve(information, X.T @ (weights * (y - mean)))
    return beta, mean, information


@pytest.mark.parametrize("seed", range(60))
def test_a_random_formula_has_the_fitted_values_of_its_span(seed):
    rng, whole = np.random.default_rng(seed), cohort(seed)
    where = "trials < 8 | arm == 'a'" if seed % 2 else None
    frame = whole[(whole.trials < 8) | (whole.arm == "a")] if where else whole
    options = [list(ways.items()) for ways in variables(frame)]
    chosen = [
        options[k][rng.integers(len(options[k]))] for k in rng.permutation(5)[: rng.integers(1, 5)]
    ]
    pairs = [pair for pair in itertools.combinations(chosen, 2) if rng.uniform() < 0.4]
    terms = [name for name, _ in chosen] + [
        a + rng.choice([":", " * "]) + b for (a, _), (b, _) in pairs
    ]
    products = [(A[:, :, None] * B[:, None, :]).reshape(len(A), -1) for (_, A), (_, B) in pairs]
    X = np.hstack([np.ones((len(frame), 1)), *(A for _, A in chosen), *products])
    basis, sizes, _ = np.linalg.svd(X / np.abs(X).max(axis=0), full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes[0]]
    loss, offset = list(MEANS)[seed % 3], frame.trials.to_numpy() / 10 * (seed % 5 == 0)
    formula = f"{loss} ~ {' + '.join(terms)}" + " + offset(trials / 10)" * (seed % 5 == 0)

    result = quorate.fit(sites(whole), formula=formula, loss=loss, where=where, std_errors=True)
    found = quorate.predict(result, frame.rename(columns={"centre": "site"}))["prediction"]
    assert result.inference["parameters"] == basis.shape[1], formula
    assert found == pytest.approx(
        pooled_fit(basis, frame[loss].to_numpy(), loss, offset)[1], rel=1e-5
    ), formula


NAMES = ["intercept", "age", "arm=b", "arm=c"]


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame.age, indicators(frame.arm)[:, 1:]])


def estimates(result):
    return np.array([result.intercept, *result.coefficients.values()])


def matrix(result):
    return pd.DataFrame(result.covariance).to_numpy()


def test_proportions_have_the_binomial_likelihood_and_clusters_their_sandwich():
    frame = cohort(1)
    X, y, n = design(frame), frame.share.to_numpy(), frame.trials.to_numpy()
    beta, mean, information = pooled_fit(X, y, "logistic", weights=n)
    model = {"formula": "share ~ age + arm", "loss": "logistic", "weight": "trials"}
    result = quorate.fit(sites(frame), **model, std_errors=True)
    assert list(result.covariance) == NAMES and estimates(result) == pytest.approx(beta)
    assert result.inference["log_likelihood"] == pytest.approx(
        stats.binom.logpmf((y * n).round(), n, mean).sum()
    )

    scores = (
        pd.DataFrame(X * (n * (y - mean))[:, None])
        .groupby([frame.centre, frame.ward])
        .sum()
        .to_numpy()
    )
    bread = np.linalg.inv(information)
    covariance = bread @ scores.T @ scores @ bread * 36 / 35
    result = quorate.fit(sites(frame), **model, cluster="ward")
    assert matrix(result) == pytest.approx(covariance)
    wald = beta[2:] @ np.linalg.solve(covariance[2:, 2:], beta[2:])
    assert result.tests["arm"] == pytest.approx(
        {"statistic": wald, "df": 2, "p_value": stats.chi2.sf(wald, 2)}
    )


def test_a_linear_models_joint_test_is_the_analysis_of_variance():
    frame = cohort(2)
    result = quorate.fit(sites(frame), formula="squared ~ arm", std_errors=True)
    anova = stats.f_oneway(*(rows.squared for _, rows in frame.groupby("arm")))
    assert result.tests["arm"]["p_value"] == pytest.approx(anova.pvalue)


def test_a_penalized_formula_shrinks_all_levels_alike():
    frame = cohort(2)
    result = quorate.fit(sites(frame), formula="squared ~ arm", l2=0.5)
    assert list(result.coefficients) == ["arm=a", "arm=b", "arm=c"]
    assert sum(result.coefficients.values()) == pytest.approx(0, abs=1e-9)


def test_the_pooled_auc_and_calibration_are_those_of_the_pooled_rows():
    frame = cohort(3, rows=6000)
    result = quorate.fit(sites(frame), formula="logistic ~ age + arm", loss="logistic")
    p, y = quorate.predict(result, frame)["prediction"], frame.logistic.to_numpy() == 1
    auc = stats.mannwhitneyu(p[y], p[~y]).statistic / (y.sum() * (~y).sum())
    assert result.calibration["auc"] == pytest.approx(auc, abs=1e-3)
    deciles = [[p[rows].mean(), y[rows].mean()] for rows in np.array_split(np.argsort(p), 10)]
    assert np.array(result.calibration["groups"]) == pytest.approx(np.array(deciles), abs=0.01)


def assert_maximum(log_likelihood, point, result, steps):
    """Checks the value and that Newton's step is nothing. Gives the information, by differences."""
    assert result.inference["log_likelihood"] == pytest.approx(log_likelihood(point), rel=1e-10)
    moves = np.diag(steps)

    def slopes(at):
        return np.array([log_likelihood(at + h) - log_likelihood(at - h) for h in moves]) / (
            2 * steps
        )

    information = np.array([slopes(point - h) - slopes(point + h) for h in moves]) / (
        2 * steps[:, None]
    )
    assert 0 <= slopes(point) @ np.linalg.solve(information, slopes(point)) < 1e-7
    return information


@pytest.mark.parametrize("loss", MEANS)
def test_a_random_intercept_maximizes_the_integrated_likelihood(loss):
    frame = cohort(4, rows=300)
    result = quorate.fit(
        sites(frame), formula=f"{loss} ~ age + arm + (1 | ward)", loss=loss, std_errors=True
    )
    X, y = design(frame), frame[loss].to_numpy()[:, None]
    members, u = indicators(frame.centre + frame.ward.astype(str)).T, np.linspace(-8, 8, 401)

    def log_likelihood(point):
        eta = (X @ point[:4])[:, None] + point[4] * u
        rows = {
            "squared": lambda: stats.norm.logpdf(y, eta, point[-1]),
            "logistic": lambda: y * eta - np.logaddexp(0, eta),
            "poisson": lambda: y * eta - np.exp(eta) - special.gammaln(y + 1),
        }[loss]()
        return np.log(integrate.simpson(np.exp(members @ rows) * stats.norm.pdf(u), x=u)).sum()

    residual = [result.inference["dispersion"] ** 0.5] * (loss == "squared")
    point = np.array([*estimates(result), result.random_effects["ward"], *residual])
    information = assert_maximum(
        log_likelihood, point, result, np.where(np.arange(len(point)) == 1, 2e-6, 1e-4)
    )
    covariance = np.linalg.inv(information[:4, :4] if residual else information)[:4, :4]
    assert np.diag(matrix(result)) == pytest.approx(np.diag(covariance), rel=1e-3)


def test_groups_that_do_not_differ_give_the_model_without_them():
    rows = cohort(5, rows=100)
    copies = {name: rows for name in "abc"}
    mixed = quorate.fit(copies, formula="poisson ~ age + (1 | site())", loss="poisson")
    plain = quorate.fit(copies, formula="poisson ~ age", loss="poisson")
    assert mixed.random_effects == {"site()": 0} and "standard deviation is 0" in mixed.warnings[0]
    assert estimates(mixed) == pytest.approx(estimates(plain))


def test_negbin_maximizes_its_likelihood_and_is_poisson_without_spare_variance():
    frame = cohort(6)
    result = quorate.fit(
        sites(frame), formula="poisson ~ age + arm", loss="negbin", std_errors=True
    )

    def log_likelihood(point):
        theta, mean = point[4], np.exp(design(frame) @ point[:4])
        return stats.nbinom.logpmf(frame.poisson, theta, theta / (theta + mean)).sum()

    point = np.array([*estimates(result), result.model["theta"]])
    assert_maximum(log_likelihood, point, result, np.array([1e-4, 2e-6, 1e-4, 1e-4, 1e-3]))
    even = quorate.fit(sites(frame), formula="logistic ~ age", loss="negbin")
    assert "theta" not in even.model and "Poisson" in even.warnings[0]
    assert estimates(even) == pytest.approx(
        estimates(quorate.fit(sites(frame), formula="logistic ~ age", loss="poisson"))
    )


@pytest.mark.parametrize("baseline", ["site", "common"])
@pytest.mark.parametrize("grid", [None, 2])
def test_cox_maximizes_efrons_likelihood_with_entry_strata_and_a_cause(baseline, grid):
    frame = cohort(7, rows=300)
    frame["entry"] *= 2
    frame["exit"] += frame.entry
    formula = "Surv(entry, exit, cause == 2) ~ age + arm + strata(stage)"
    result = quorate.fit(
        sites(frame),
        formula=formula,
        loss="cox",
        baseline=baseline,
        time_grid=grid,
        std_errors=True,
    )
    entry, exit_ = (
        frame.entry.to_numpy(),
        np.ceil(frame.exit.to_numpy() / (grid or 1)) * (grid or 1),
    )
    strata = (
        frame.groupby(["stage", "centre"] if baseline == "site" else ["stage"]).ngroup().to_numpy()
    )
    X, events = design(frame)[:, 1:], frame.cause.to_numpy() == 2

    def log_likelihood(beta):
        risks, total = np.exp(X @ beta), (X @ beta)[events].sum()
        for stratum, time in set(zip(strata[events], exit_[events], strict=True)):
            present = (strata == stratum) & (entry < time) & (time <= exit_)
            dying = risks[present & events & (exit_ == time)]
            total -= np.log(risks[present].sum() - np.arange(len(dying)) * dying.mean()).sum()
        return total

    information = assert_maximum(
        log_likelihood, estimates(result)[1:], result, np.array([1e-5, 1e-4, 1e-4])
    )
    assert matrix(result) == pytest.approx(np.linalg.inv(information), rel=1e-3, abs=1e-7)


def test_a_column_that_strata_explain_is_left_out_of_a_common_baseline():
    model = {"loss": "cox", "baseline": "common"}
    frame, formula = cohort(8), "Surv(exit, cause > 0) ~ age + strata(stage)"
    result = quorate.fit(sites(frame), formula=formula + " + I(stage / 3)", **model)
    expected = quorate.fit(sites(frame), formula=formula, **model).coefficients
    assert result.coefficients == pytest.approx(expected | {"I(stage / 3)": 0})


def test_table_one_is_that_of_the_pooled_rows():
    frame = cohort(9)
    frame.loc[frame.index % 11 == 0, "dose"] = np.nan
    frame["year"] = 2e9 + frame.ward
    result = quorate.describe(sites(frame), by="stage", where="age >= 40")
    frame = frame[frame.age >= 40]
    assert list(result.groups) == ["2", "10"]
    groups = [(result.groups[str(level)], rows) for level, rows in frame.groupby("stage")]
    for columns, rows in [(result.columns, frame), *groups]:
        assert columns["arm"]["levels"] == rows.arm.value_counts().to_dict()
        for name in ["age", "dose", "squared", "logistic", "year"]:
            own, values = columns[name], rows[name]
            assert own["missing"] == values.isna().sum()
            assert [own["mean"], own["sd"]] == pytest.approx([values.mean(), values.std()])
            expected = values.quantile([0.25, 0.75, 0.5]).tolist()
            assert [*own["quartiles"], own["median"]] == pytest.approx(
                expected, abs=1e-4 * values.std()
            )
    assert result.missing_by_site == {
        "dose": frame.dose.isna().groupby(frame.centre).sum().to_dict()
    }


def test_curves_and_the_log_rank_test_are_scipys():
    frame = cohort(10)
    result = quorate.describe(sites(frame), formula="Surv(exit, cause == 1) ~ stage")
    samples = {
        str(level): stats.CensoredData.right_censored(rows.exit, rows.cause != 1)
        for level, rows in frame.groupby("stage")
    }
    assert result.log_rank["p_value"] == pytest.approx(stats.logrank(*samples.values()).pvalue)
    for level, sample in samples.items():
        steps, curve = pd.DataFrame(result.curves[level]["steps"]), stats.ecdf(sample).sf
        assert steps.survival.to_numpy() == pytest.approx(curve.evaluate(steps.time))
        assert result.curves[level]["median"] == curve.quantiles[curve.probabilities <= 0.5][0]


def test_predict_keeps_columns():
    frame = cohort(11).assign(id=lambda rows: [f"{k:04}" for k in rows.index])
    result = quorate.fit(sites(frame), formula="squared ~ age")
    assert quorate.predict(result, frame, keep=["id"])["id"].tolist() == frame.id.tolist()


def test_an_arrow_dictionary_of_digits_holds_levels_in_parquet(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet

    frame = cohort(12)
    stage = pa.array(frame.stage.astype(str).tolist()).dictionary_encode()
    pyarrow.parquet.write_table(
        pa.table({"y": frame.squared.to_numpy(), "stage": stage}), tmp_path / "rows.parquet"
    )
    assert list(quorate.fit(tmp_path / "rows.parquet", target="y").coefficients) == ["stage=2"]


@pytest.mark.parametrize("spread", [0, 0.1, 3, 100])
def test_a_linear_mixed_model_survives_wild_first_steps(spread):
    """In a balanced design with an intercept alone, the estimates have a closed form."""
    for seed in range(25):
        rng, groups = np.random.default_rng(seed), np.repeat(np.arange(30), 10)
        x = rng.normal(size=300)
        frame = pd.DataFrame(
            {"g": groups, "x": x, "y": rng.normal(0, spread, 30)[groups] + x + rng.normal(size=300)}
        )
        assert quorate.fit(frame, formula="y ~ x + (1 | g)").status == "converged"
        means = frame.groupby("g").y.mean()
        within = ((frame.y - means[groups].to_numpy()) ** 2).sum() / 270
        found = quorate.fit(frame, formula="y ~ 1 + (1 | g)").random_effects["g"]
        assert found**2 == pytest.approx(
            max(means.var(ddof=0) - within / 10, 0), rel=1e-5, abs=1e-7
        )


def test_neither_a_shift_of_the_offset_nor_rounding_in_a_time_changes_coxs_model():
    frame = cohort(13).assign(start=lambda rows: 2000 + rows.ward / 10)
    frame["end"] = frame.start + frame.exit / 10

    def fit(time, offset):
        formula = f"Surv({time}, cause > 0) ~ arm + offset({offset})"
        return quorate.fit(
            sites(frame), formula=formula, loss="cox", baseline="common"
        ).coefficients

    assert fit("end - start", "age / 50 + 800") == pytest.approx(fit("exit", "age / 50"))


def test_a_condition_that_r_would_code_in_full_is_pointed_out():
    fit = quorate.fit(cohort(14), formula="squared ~ I(age > 60):dose")
    assert "factor()" in fit.warnings[0] and "I(age > 60)" in fit.warnings[0]
    assert not quorate.fit(cohort(14), formula="squared ~ I(age > 60) * dose").warnings
