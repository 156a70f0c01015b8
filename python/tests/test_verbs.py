"""The verbs as functions: their options, results, errors and warnings."""

import json
import multiprocessing
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import quorate

LOGISTIC = {"target": "ill", "loss": "logistic"}


@pytest.fixture
def example(start, tmp_path):
    """Runs one of the program's examples. Gives its folder, its command's words and its result."""

    def example(name):
        output, errors = start("quorate", "example", name, "--json", cwd=tmp_path).communicate()
        return tmp_path / f"quorate-example-{name}", errors.split(), json.loads(output)

    return example


def test_solve_gives_the_programs_answer_and_private_variables(example):
    folder, words, expected = example("factories")
    files = sorted(path for path in folder.iterdir())
    result = quorate.solve(files, share=words[words.index("--share") + 1].strip("'"))
    assert (result.objective, result.prices) == (expected["objective"], expected["prices"])
    assert {f"{file.stem}-variables" for file in files} <= result.tables.keys()


def test_grid_gives_the_programs_answer(example):
    folder, _, expected = example("regions")
    assert quorate.grid(next(folder.glob("*.m"))).generation == expected["generation"]


def test_pca_of_arrays_finds_the_leading_singular_vectors():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(300, 5)) @ rng.normal(size=(5, 5)) + 7
    result = quorate.pca([X[:100], X[100:]], rank=2)
    loadings = np.array([[own.get(f"x{k}", 0) for k in range(5)] for own in result.loadings])
    exact = np.linalg.svd(X - X.mean(0))[2][:2]
    np.testing.assert_allclose(loadings.T @ loadings, exact.T @ exact, atol=1e-6)


@pytest.mark.parametrize("form", [lambda frame: frame, pl.from_pandas])
def test_schedule_fills_the_valley_of_a_frame(form):
    hours = pd.date_range("2030-01-01", periods=4, freq="h", tz="Europe/Oslo")
    car = {"id": ["007"], "arrival": hours[0], "departure": hours[3], "max_kw": 9.0}
    result = quorate.schedule(
        {name: form(pd.DataFrame(car | {"energy_kwh": 2.5})) for name in ("north", "south")},
        grid=form(pd.DataFrame({"time": hours, "base_kw": [6.0, 1.0, 2.0, 0.0]})),
    )
    assert result.total_kw == pytest.approx([0, 3, 2, 0], abs=1e-3)
    assert set(result.tables["north-schedule"]["id"]) == {"007"}


def test_a_job_file_runs_on_worker_processes(patients, assert_pooled, tmp_path):
    patients.to_csv(tmp_path / "all.csv", index=False)
    (tmp_path / "job.toml").write_text('verb = "fit"\nfiles = ["all.csv"]\ntarget = "ill"\n')
    assert_pooled(quorate.run(tmp_path / "job.toml", loss="logistic", split=3), patients)


JOBS = """
verb = "fit"
files = ["a.csv", "b.csv"]
target = "ill"
[[jobs]]
name = "typo"
target = "il"
[[jobs]]
name = "full"
loss = "logistic"
"""


def test_a_list_of_jobs_gives_a_dict(master, start, patients, assert_pooled, tmp_path):
    patients[:300].to_csv(tmp_path / "a.csv", index=False)
    patients[300:].to_csv(tmp_path / "b.csv", index=False)
    (tmp_path / "job.toml").write_text(JOBS)
    _, address = master(2, "run", tmp_path / "job.toml")
    start("quorate-worker", "--master", address, "--data", tmp_path / "b.csv")
    for run in (
        lambda: quorate.run(tmp_path / "job.toml"),
        lambda: quorate.run(tmp_path / "job.toml", transport="threads"),
        lambda: quorate.work(address, patients[:300], name="a"),
    ):
        with pytest.warns(quorate.QuorateWarning, match="job typo failed"):
            results = run()
        assert list(results) == ["typo", "full"]
        assert isinstance(results["typo"], quorate.RunError)
        assert_pooled(results["full"], patients)


def test_a_frame_joins_a_master(master, start, patients, assert_pooled, tmp_path):
    process, address = master(2, "fit", "--target", "ill", "--loss", "logistic")
    patients[300:].to_csv(tmp_path / "b.csv", index=False)
    start("quorate-worker", "--master", address, "--data", tmp_path / "b.csv")
    result = quorate.work(address, patients[:300], name="a")
    assert_pooled(result, patients)
    assert json.loads(process.communicate()[0]) == result.to_dict()


def test_a_result_is_shown_saved_and_pickled(patients, tmp_path):
    frame = patients.rename(columns={"age": "<b>age"})
    result = pickle.loads(pickle.dumps(quorate.fit(frame, std_errors=True, **LOGISTIC)))
    assert "converged (newton)" in repr(result)
    assert "<td>&lt;b&gt;age</td>" in result._repr_html_()
    assert "p_values" in dir(result)
    with pytest.raises(AttributeError, match="no prices.*coefficients"):
        _ = result.prices
    assert result.trace["objective"][-1] == result.objective
    assert all((np.diff(result.trace[key]) > 0).all() for key in ("round", "bytes", "seconds"))

    result.save(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_dict()
    stored = pd.read_csv(tmp_path / "coefficients.csv")
    pd.testing.assert_frame_equal(pd.DataFrame(result.tables["coefficients"]), stored)
    assert len(pd.read_csv(tmp_path / "trace.csv")) == len(result.trace["round"])


def test_predictions_follow_the_coefficients(patients):
    result = quorate.fit(patients.assign(ill=patients.ill == 1), positive=False, **LOGISTIC)
    new = pd.DataFrame({"ward": ["west", "moon"], "dose": 0.0, "income": 0.0, "age": 50})
    with pytest.warns(quorate.QuorateWarning, match="ward=moon"):
        chances = quorate.predict(result, new)["prediction"]
    eta = result.intercept + 50 * result.coefficients["age"] + result.coefficients["ward=west"]
    assert result.coefficients["age"] < 0
    assert chances == pytest.approx([1 / (1 + np.exp(-eta)), np.nan], nan_ok=True)


def test_a_run_without_an_optimum_warns_at_the_caller(patients):
    with pytest.warns(quorate.ConvergenceWarning, match="max_rounds.*--max-rounds") as heard:
        result = quorate.fit(patients, max_rounds=4, **LOGISTIC)
    assert (result.solved, heard[0].filename) == (False, __file__)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"standardise": True}, "(?s)'--standardise'.*similar.*'--standardize'"),
        ({"l1": -1}, "0 or more"),
        ({"power": 1.5}, "belongs to --loss tweedie"),
        ({"threads": 0}, "1 to 1024"),
    ],
)
def test_bad_options_are_usage_errors(options, message, patients):
    with pytest.raises(quorate.UsageError, match=message) as caught:
        quorate.fit(patients, **LOGISTIC, **options)
    assert "--help" not in str(caught.value)


def test_a_missing_file_is_a_run_error_that_pickles():
    with pytest.raises(quorate.RunError, match="nowhere.csv") as caught:
        quorate.fit("nowhere.csv", target="y")
    assert pickle.loads(pickle.dumps(caught.value)).worker == "nowhere"


def test_a_forked_process_can_fit_too():
    rng = np.random.default_rng(0)
    site = rng.normal(size=(50_000, 8)), rng.normal(size=50_000)
    here = quorate.fit(site)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(quorate.fit, [site]).get(60).coefficients == here.coefficients


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["example", "hospitals"], 0), (["fit", "none.csv"], 1), (["fit", "--l3"], 2)],
)
def test_the_installed_program_gives_its_exit_status(arguments, status, start, tmp_path):
    (tmp_path / "quorate.py").write_text("raise SystemExit('a worker imported the wrong module')")
    assert start("quorate", *arguments, cwd=tmp_path).wait(60) == status
