import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import quorate
from quorate import Classifier, Regressor
from scipy import sparse
from sklearn import datasets, exceptions, linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator


@pytest.mark.parametrize(
    "estimator",
    [Classifier(), Classifier(l1=0.001, l2=0.001), Regressor(), Regressor("poisson", l2=0.01)],
    ids=repr,
)
def test_scikit_learns_own_checks_pass(estimator):
    with warnings.catch_warnings():
        # Many of their tiny data sets are separable.
        warnings.simplefilter("ignore", quorate.QuorateWarning)
        results = check_estimator(estimator, on_fail=None, on_skip=None)
    failures = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert not failures
    assert sum(result["status"] == "passed" for result in results) > 50


TIGHT = {"tol": 1e-12, "max_iter": 100_000}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize(
    ("own", "peer", "classes"),
    [
        (Regressor(l1=0.05, l2=0.05), linear_model.ElasticNet(0.1, **TIGHT), 0),
        (Regressor("poisson", l2=0.1), linear_model.PoissonRegressor(alpha=0.1, **TIGHT), 0),
        (Classifier(l2=1 / 400), linear_model.LogisticRegression(**TIGHT), 2),
        (Classifier(l2=1 / 400), linear_model.LogisticRegression(**TIGHT), 3),
    ],
    ids=["elastic net", "poisson", "logistic", "multinomial"],
)
def test_sites_and_weights_give_scikit_learns_pooled_model(own, peer, classes, form):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(400, 6)) * (rng.uniform(size=(400, 6)) < 0.4)
    y, weights = rng.poisson(np.exp(X[:, 0] - X[:, 1] / 2)), rng.uniform(size=400)
    y = np.array(["none", "one", "several"])[y.clip(max=classes - 1)] if classes else y
    weights *= 400 / weights.sum()
    own.fit(form(X), y, sites=rng.choice(["a", "b", "c"], 400), sample_weight=weights)
    peer.fit(X, y, sample_weight=weights)
    assert own.result_.workers == 3
    np.testing.assert_allclose(own.coef_, peer.coef_, atol=1e-4)
    if classes:
        np.testing.assert_allclose(own.predict_proba(form(X)), peer.predict_proba(X), atol=1e-5)
        assert (own.predict(form(X)) == peer.predict(X)).all()
    else:
        np.testing.assert_allclose(own.predict(form(X)), peer.predict(X), rtol=1e-5, atol=1e-6)


def test_the_hinge_gives_a_linear_svm():
    X, y = datasets.make_classification(400, 6, random_state=0)
    own = Classifier("hinge", l2=1 / 400).fit(X, y, sites=np.arange(400) % 3)
    peer = SVC(kernel="linear", tol=1e-8).fit(X, y)
    np.testing.assert_allclose(own.coef_, peer.coef_, atol=1e-4)
    assert not hasattr(own, "predict_proba")


@pytest.mark.parametrize(
    ("estimator", "load"),
    [(Classifier(), datasets.load_breast_cancer), (Regressor(), datasets.load_diabetes)],
)
def test_a_search_over_a_pipeline_passes_sites_on_and_pickles(estimator, load):
    X, y = load(return_X_y=True)
    step = type(estimator).__name__.lower()
    pipeline = make_pipeline(StandardScaler(), estimator)
    search = GridSearchCV(pipeline, {f"{step}__l1": [100, 0.01]}, n_jobs=2, error_score="raise")
    search.fit(X, y, **{f"{step}__sites": np.arange(len(y)) % 4})
    assert search.best_params_ == {f"{step}__l1": 0.01}
    assert search.best_estimator_[-1].result_.workers == 4
    assert (pickle.loads(pickle.dumps(search)).predict(X) == search.predict(X)).all()


def test_separated_classes_give_scikit_learns_warning():
    with pytest.warns(exceptions.ConvergenceWarning, match="separated"):
        assert Classifier().fit([[0], [1], [2], [3]], list("aabb")).predict([[9]]) == ["b"]


def test_a_result_becomes_an_estimator(patients):
    X = patients[["age", "income", "dose"]]
    result = quorate.fit(patients, target="ill", loss="logistic", drop="ward", positive=0)
    model = Classifier.from_result(result)
    own = Classifier().fit(X, patients.ill)
    assert list(model.classes_) == [1, 0]
    assert (model.predict(X) == own.predict(X)).all()
    np.testing.assert_allclose(model.predict_proba(X), own.predict_proba(X)[:, ::-1], atol=1e-6)
    with pytest.raises(quorate.UsageError, match="text columns"):
        Classifier.from_result(quorate.fit(patients, target="ill", loss="logistic"))


@pytest.mark.parametrize("names", [[0, 7, 255], [-1, 7, 256], ["a", "b", "c"]])
def test_each_site_gets_its_own_rows(names):
    X, y = datasets.make_regression(60, 2, noise=1, random_state=0)
    sites = np.random.default_rng(0).permutation(np.repeat(names, [10, 20, 30]))
    result = Regressor(options={"per_site": True}).fit(X, y, sites=sites).result_
    found = {site["name"]: site["rows"] for site in result.sites}
    assert found == dict(zip(map(str, names), [10, 20, 30], strict=True))


@pytest.mark.parametrize("sites", [[1, 2], [1, np.nan, 2], ["a", None, "b"]])
def test_every_row_needs_a_site(sites):
    with pytest.raises(ValueError, match="inconsistent|missing"):
        Regressor().fit([[0], [1], [3]], [0, 1, 2], sites=sites)
