"""Tables in memory give the answers that files give."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import quorate
from scipy import sparse

LOGISTIC = {"target": "ill", "loss": "logistic"}


def in_chunks(frame):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    return pa.concat_tables([table[:7], table[7:7], table[7:]])


FORMS = {
    "pandas": lambda frame: frame,
    "objects": lambda frame: frame.astype(object),
    "nullable": lambda frame: frame.convert_dtypes(),
    "pandas on Arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "categories": lambda frame: frame.astype(
        {"ward": pd.CategoricalDtype(["west", "annex", "north", "east"])}
    ),
    "Polars": lambda frame: pl.from_arrow(in_chunks(frame), rechunk=False),
    "Polars categories": lambda frame: pl.from_pandas(frame).cast({"ward": pl.Categorical}),
    "Arrow": in_chunks,
    "Arrow dictionary": lambda frame: in_chunks(frame.astype({"ward": "category"})),
    "Arrow batch": lambda frame: pa.RecordBatch.from_pandas(frame, preserve_index=False),
    "records": lambda frame: frame.to_records(index=False),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_table_gives_the_pooled_answer(form, patients, assert_pooled):
    patients.loc[[3, 400], "income"] = np.nan
    patients.loc[[5], "ward"] = None
    with pytest.warns(quorate.QuorateWarning, match="dropped 3 of 600 rows"):
        result = quorate.fit([form(patients[:250]), form(patients[250:])], **LOGISTIC)
    assert_pooled(result, patients)


@pytest.mark.parametrize("transport", ["threads", "sim", "grpc"])
def test_frames_and_files_mix(transport, patients, assert_pooled, tmp_path):
    patients[200:400].to_csv(tmp_path / "b.csv", index=False)
    sites = [patients[:200], tmp_path / "b.csv", pl.from_pandas(patients[400:].iloc[:, ::-1])]
    result = quorate.fit(sites, transport=transport, **LOGISTIC)
    assert_pooled(result, patients)
    assert [worker["name"] for worker in result.usage] == ["b", "site-1", "site-3"]


@pytest.mark.parametrize("cut", [{"split": 7}, {"split_by": "ward"}])
def test_a_frame_is_cut_as_its_file_is(cut, patients, tmp_path):
    patients.loc[9, "ward"] = None
    patients.to_csv(tmp_path / "site.csv", index=False)
    with pytest.warns(quorate.QuorateWarning, match="dropped 1 of"):
        held, stored = (
            quorate.fit(site, per_site=True, **cut, **LOGISTIC)
            for site in (patients, tmp_path / "site.csv")
        )
    assert (held.coefficients, held.sites) == (stored.coefficients, stored.sites)


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "backwards": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": unaligned,
    "csr": sparse.csr_array,
    "csc": sparse.csc_matrix,
    "repeated entries": lambda X: sparse.csr_array(
        (np.tile(X / 2, 2).ravel(), np.tile(range(4), 2 * len(X)), range(0, 8 * len(X) + 1, 8))
    ),
    **{
        t: lambda X, t=t: X.astype(t)
        for t in ["f2", "f4", ">f8", "g", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "O"]
    },
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_array_gives_weighted_least_squares(layout):
    rng = np.random.default_rng(1)
    X, weights = rng.integers(0, 3, (5000, 4)).astype(float), rng.uniform(0, 2, 5000)
    y = X @ [1, -2, 3, 0.5] + rng.normal(size=5000)
    result = quorate.fit((layout(X), y, weights), split=2)
    root = np.sqrt(weights)
    exact = np.linalg.lstsq(np.c_[np.ones(5000), X] * root[:, None], y * root)[0]
    assert [result.intercept, *result.coefficients.values()] == pytest.approx(exact, abs=1e-7)


def test_an_array_takes_names_and_its_mask_is_missing():
    table = np.ma.masked_equal([[0, 1], [1, 3], [2, 5], [9, 99]], 99)
    with pytest.warns(quorate.QuorateWarning, match="dropped 1 of 4"):
        result = quorate.fit(table, columns=["x", "y"], target="y")
    assert result.coefficients == pytest.approx({"x": 2})


def spoiled(frame, column, row, value):
    frame = frame.astype({column: object if isinstance(value, str) else float})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda f: spoiled(f, "dose", 4, np.inf), {}, r"row 4, column 3 \(dose\).*not finite"),
        (lambda f: spoiled(f, "age", 8, "4O"), {}, r'row 8, column 1 \(age\), "4O".*not a number'),
        (lambda f: spoiled(f, "age", 2, -1), {"weight": "age"}, "row 2.*--weight needs"),
        (lambda f: f.assign(seen=pd.Timestamp(0)), {}, r"(?s)\(seen\).*datetime64.*--drop"),
        (lambda f: f.assign(name=[f"p{k}" for k in f.index]), {}, "like an id"),
        (lambda f: f.assign(AGE=1), {}, "has the same name"),
        (lambda f: f.drop(columns="dose"), {}, "has no column dose"),
    ],
)
def test_bad_input_names_its_worker_and_place(spoil, options, message, patients):
    with pytest.raises(quorate.RunError, match=message) as caught:
        quorate.fit({"good": patients, "odd": spoil(patients)}, **options, **LOGISTIC)
    assert caught.value.worker == "odd"


def test_a_damaged_sparse_matrix_is_refused():
    X = sparse.csr_array(np.eye(3))
    assert X.has_canonical_format
    X.indptr[1] = 77
    with pytest.raises(quorate.RunError, match="damaged"):
        quorate.fit((X, np.ones(3)))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_empty_site_is_named(form, patients, assert_pooled):
    with pytest.warns(quorate.QuorateWarning, match="site-2 has no usable rows"):
        assert_pooled(quorate.fit([patients, form(patients)[:0]], **LOGISTIC), patients)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ([], "no workers"),
        ([[1, 2]], "a list is not a table"),
        (np.ones(3), r"shape \(3,\) is not a table"),
        (sparse.eye(3), "no target"),
        ([(np.eye(3), np.ones(3)), "b.csv"], "every site"),
        ((np.eye(3), np.ones(4)), "4 values, but the table has 3 rows"),
    ],
)
def test_what_is_no_table_is_refused(sites, message):
    with pytest.raises(quorate.QuorateError, match=message):
        quorate.fit(sites)


@pytest.mark.parametrize("cut", [{}, {"split": 3}, {"split_by": "grade"}])
def test_parquet_keeps_the_types_of_its_frame(cut, tmp_path):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=90),
            "grade": pd.Categorical(rng.choice([1, 2, 10], 90)),
            "country": rng.choice(["DE", "NA"], 90),
        }
    )
    frame["y"] = 2 * frame.x + 3 * (frame.country == "NA") + rng.normal(size=90)
    frame.loc[[4, 70], "x"] = [np.nan, -99]
    as_dask = frame.set_axis(pd.Index(list(range(0, 180, 2)), name="__null_dask_index__"))
    as_dask.to_parquet(tmp_path / "site.parquet", row_group_size=40)
    with pytest.warns(quorate.QuorateWarning):
        held, stored = (
            quorate.fit(site, target="y", missing=["-99"], **cut)
            for site in (frame, tmp_path / "site.parquet")
        )
    assert stored.rows == 88
    assert stored.coefficients["country=NA"] == pytest.approx(3, abs=0.6)
    assert ("grade=2" in stored.coefficients) == ("split_by" not in cut)
    assert stored.coefficients == pytest.approx(held.coefficients)


def test_truth_values_score_alike_in_every_form(tmp_path):
    frame = pd.DataFrame({"smokes": [True, False, True, False], "y": [4, 1, 6, 3]})
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    forms = [frame, tmp_path / "a.csv", tmp_path / "a.parquet"]
    for fitted in forms:
        model = quorate.fit(fitted, target="y")
        for scored in forms:
            assert list(quorate.predict(model, scored)["prediction"]) == pytest.approx([5, 2, 5, 2])
