"""`fit` as scikit-learn estimators."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn import exceptions
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.utils import Tags, assert_all_finite, check_array, check_consistent_length
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from . import _sites
from ._columns import is_a, is_sparse
from ._errors import ConvergenceWarning, RunError, UsageError, warn
from ._result import Result, announce
from ._verbs import launch

_LEAST_L2 = 1e-6
_LOG_LINK = ("poisson", "gamma", "tweedie")


class _NotConverged(ConvergenceWarning, exceptions.ConvergenceWarning):
    """A filter for either library's warning catches it."""


def _is_on_dask(data: object) -> bool:
    return is_a(data, "dask.dataframe", "DataFrame") or is_a(data, "dask.array", "Array")


class _Linear(BaseEstimator):
    _losses: tuple[str, ...]
    loss: str
    l1: float
    l2: float
    standardize: bool
    fit_intercept: bool
    tol: float | None
    max_rounds: int | None
    options: Mapping[str, Any] | None

    def fit(
        self, X: Any, y: Any, sites: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fits the model. Rows with the same value in `sites` form one worker.

        A Dask frame or array stays on the current client's cluster, whose workers are the sites.
        """
        if self.loss not in self._losses:
            raise UsageError(f"loss is {self.loss!r}. Give one of {', '.join(self._losses)}.")
        if _is_on_dask(X):
            if sites is not None or sample_weight is not None:
                raise UsageError("Dask data takes no sites or sample_weight. See quorate.dask.fit.")
            return self._fit_on_dask(X, y)
        if y is None:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        X = self._features(X)
        vectors = [self._targets(column_or_1d(y, warn=True))]
        if sample_weight is not None:
            vectors.append(_weights(sample_weight))
        check_consistent_length(X, *vectors, sites)
        if (
            is_classifier(self)
            and sample_weight is not None
            and not np.ptp(vectors[0][vectors[1] > 0].astype(int))
        ):
            raise ValueError("sample_weight leaves only one class. A classifier needs two.")
        site, names = (X, *vectors), [str(k) for k in range(X.shape[1])]
        rows = _sites.rows("X", site, names)
        workers = (
            [("X", rows)] if sites is None else [(n, rows.select(r)) for n, r in _group(sites)]
        )
        # The solver finds what is not finite as it copies X, which spares a pass over it here.
        try:
            result = _solve(
                partial(launch, "fit", workers), self._options() | _sites.roles([site], {})
            )
        except RunError:
            assert_all_finite(X, input_name="X")
            raise
        if result.dropped_rows:
            raise ValueError(
                "Input X contains NaN. Impute it, or use quorate.fit to drop its rows."
            )
        return self._adopt(announce(result, _NotConverged), names)

    @classmethod
    def from_result(cls, result: Result) -> Self:
        """A fitted estimator with the model of a result, from any cluster or run of `fit`.

        Its parameters, but for the loss, are the defaults.
        """
        model = result.model
        loss = "logistic" if model["loss"] == "multinomial" else model["loss"]
        if loss not in cls._losses:
            raise UsageError(f"a {cls.__name__} cannot hold a model with the loss {loss}.")
        if model["levels"] or model["offset"] or model["exposure"] or model["libsvm"]:
            raise UsageError(
                "the model has text columns, an offset or sparse features, which an estimator "
                "cannot name. Use quorate.predict, or encode the columns before the fit."
            )
        estimator = cls(loss=loss)
        estimator.n_features_in_ = len(model["columns"])
        estimator.feature_names_in_ = np.array(model["columns"], dtype=object)
        return estimator._with_labels_of(result)._adopt(result, model["columns"])

    def _options(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("loss", "l1", "l2", "tol", "max_rounds")}
        own |= {"standardize": self.standardize, "no_intercept": not self.fit_intercept}
        return own | dict(self.options or {})

    def _features(self, X: Any) -> Any:
        is_plain_frame = is_a(X, "pandas", "DataFrame") and all(
            isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in X.dtypes
        )
        # Making one array of a frame's columns would be a second copy.
        skips = is_plain_frame and X.size > 0
        return validate_data(
            self, X, skip_check_array=skips, accept_sparse="csr", ensure_all_finite=False
        )

    def _fit_on_dask(self, X: Any, y: Any) -> Self:
        from . import dask

        frame = dask.labelled(X, y)
        validate_data(self, frame._meta.iloc[:, :-1], skip_check_array=True)
        options = self._options() | self._options_on_dask(frame[_sites.TARGET])
        result = _solve(partial(dask.solve, None, frame), options | {"target": _sites.TARGET})
        if result.dropped_rows or result.model["levels"]:
            raise ValueError("Input X contains NaN or text. quorate.dask.fit accepts both.")
        names = [str(name).strip() for name in frame.columns[:-1]]
        self._with_labels_of(result, frame[_sites.TARGET].dtype)
        return self._adopt(announce(result, _NotConverged), names)

    def _options_on_dask(self, y: Any) -> dict[str, Any]:
        return {}

    def _with_labels_of(self, result: Result, dtype: Any = None) -> Self:
        return self

    def _targets(self, y: NDArray[Any]) -> NDArray[Any]:
        raise NotImplementedError

    def _adopt(self, result: Result, names: list[str]) -> Self:
        is_by_class = result.model["loss"] == "multinomial"
        prefixes = [f"{label}:" for label in result.model["labels"]] if is_by_class else [""]
        value = result.coefficients.get
        self.coef_ = np.array([[value(p + name, 0.0) for name in names] for p in prefixes])
        self.intercept_ = np.array(
            [value(p + "intercept", 0.0) for p in prefixes] if is_by_class else [result.intercept]
        )
        self.result_ = result
        return self

    def _linear(self, X: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return (X if is_sparse(X) else np.asarray(X)) @ self.coef_.T + self.intercept_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _solve(run: Callable[[dict[str, Any]], Result], options: dict[str, Any]) -> Result:
    """Of the many models that separate the classes, a slight penalty picks one with a wide margin."""
    result = run(options)
    if result.status != "unbounded" or result.dropped_rows:
        return result
    warn(
        "the classes are perfectly separated, so no finite answer exists. The model is that of "
        f"l2={_LEAST_L2} with standardize=True. Set l2 to choose your own.",
        _NotConverged,
    )
    return run(options | {"l2": _LEAST_L2, "standardize": True})


def _weights(sample_weight: ArrayLike) -> NDArray[np.float64]:
    weights = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
    if weights.ndim != 1:
        raise ValueError("sample_weight must have one dimension.")
    if not (weights > 0).any():
        raise ValueError("sample_weight is all zero or less. At least one weight must be positive.")
    return weights


def _group(sites: ArrayLike) -> list[tuple[str, NDArray[np.uintp]]]:
    """Each site's name and rows."""
    labels = column_or_1d(sites)
    has_none = labels.dtype == object and any(label is None for label in labels)
    if has_none or np.not_equal(labels, labels).any():
        raise ValueError("sites has a missing value. Give every row its site.")
    names = np.unique(labels)
    if len(names) > 1000:
        raise ValueError(f"sites has {len(names)} values, but there may be 1000 workers at most.")
    # NumPy sorts numbers of 16 bits in linear time.
    codes = np.searchsorted(names, labels).astype(np.uint16)
    order = np.argsort(codes, kind="stable").view(np.uintp)
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return [(str(name) or "''", rows) for name, rows in zip(names, groups, strict=True)]


class Classifier(ClassifierMixin, _Linear):
    """Logistic regression, multinomial past two classes, or with `hinge` a linear SVM.

    It minimizes the mean loss + l1·‖β‖₁ + (l2/2)·‖β‖². `options` holds any other keywords of
    `quorate.fit`. After `fit` it has `classes_`, `coef_`, `intercept_` and `result_`.
    """

    _losses = ("logistic", "hinge")

    def __init__(
        self,
        loss: str = "logistic",
        *,
        l1: float = 0.0,
        l2: float = 0.0,
        standardize: bool = False,
        fit_intercept: bool = True,
        tol: float | None = None,
        max_rounds: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.loss = loss
        self.l1 = l1
        self.l2 = l2
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_rounds = max_rounds
        self.options = options

    def _targets(self, y: NDArray[Any]) -> NDArray[Any]:
        is_small_count = y.dtype.kind in "biu" and len(y) > 0 and 0 <= y.min() <= y.max() <= 1
        if is_small_count and y.min() < y.max():  # The usual labels need no sorting.
            self.classes_ = np.array([0, 1], dtype=y.dtype)
            return y
        assert_all_finite(y, input_name="y")
        classes = np.unique(y)
        # A few distinct values tell as much as all of y does, and are checked far sooner.
        check_classification_targets(classes if len(classes) < 20 else y)
        self._loss_for(len(classes))
        self.classes_ = classes
        return np.searchsorted(classes, y)

    def _loss_for(self, classes: int) -> str:
        if classes < 2:
            raise ValueError("A classifier needs two classes or more, but y has only one class.")
        if classes > 2 and self.loss == "hinge":
            raise ValueError("Only binary classification is supported. The hinge has two sides.")
        return "multinomial" if classes > 2 else self.loss

    def _options(self) -> dict[str, Any]:
        classes = len(getattr(self, "classes_", (0, 1)))
        return super()._options() | {"loss": "multinomial" if classes > 2 else self.loss}

    def _options_on_dask(self, y: Any) -> dict[str, Any]:
        return {"loss": self._loss_for(y.nunique().compute())}

    def _with_labels_of(self, result: Result, dtype: Any = None) -> Self:
        self.classes_ = np.array(result.model["labels"], dtype=object)
        try:
            numbers = self.classes_.astype(np.float64)
        except ValueError:
            return self
        if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
            self.classes_ = numbers.astype(dtype)
        elif dtype is None or not is_a(dtype, "pandas", "StringDtype"):
            self.classes_ = numbers if (numbers % 1).any() else numbers.astype(np.int64)
        return self

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """The linear predictor: one number per row for two classes, and otherwise one per class."""
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    @available_if(lambda self: self.loss == "logistic")
    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        scores = self.decision_function(X)
        return expit(np.outer(scores, [-1, 1])) if scores.ndim == 1 else softmax(scores, axis=1)

    @available_if(lambda self: self.loss == "logistic")
    def predict_log_proba(self, X: Any) -> NDArray[np.float64]:
        scores = self.decision_function(X)
        return log_expit(np.outer(scores, [-1, 1])) if scores.ndim == 1 else log_softmax(scores, 1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.loss != "hinge"
        return tags


class Regressor(RegressorMixin, _Linear):
    """Least squares, or a Poisson, gamma, Tweedie, Huber or quantile regression.

    It minimizes the mean loss + l1·‖β‖₁ + (l2/2)·‖β‖². `power`, `delta` and `quantile` count only
    for their own loss. `options` holds any other keywords of `quorate.fit`. After `fit` it has
    `coef_`, `intercept_` and `result_`.
    """

    _losses = ("squared", *_LOG_LINK, "huber", "quantile")

    def __init__(
        self,
        loss: str = "squared",
        *,
        l1: float = 0.0,
        l2: float = 0.0,
        power: float | None = None,
        delta: float | None = None,
        quantile: float | None = None,
        standardize: bool = False,
        fit_intercept: bool = True,
        tol: float | None = None,
        max_rounds: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.loss = loss
        self.l1 = l1
        self.l2 = l2
        self.power = power
        self.delta = delta
        self.quantile = quantile
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_rounds = max_rounds
        self.options = options

    def _targets(self, y: NDArray[Any]) -> NDArray[Any]:
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")

    def _options(self) -> dict[str, Any]:
        constant = {"tweedie": "power", "huber": "delta", "quantile": "quantile"}.get(self.loss)
        return ({constant: getattr(self, constant)} if constant else {}) | super()._options()

    def _adopt(self, result: Result, names: list[str]) -> Self:
        super()._adopt(result, names)
        self.coef_, self.intercept_ = self.coef_[0], self.intercept_[0]
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        linear = self._linear(X)
        return np.exp(linear) if self.result_.model["loss"] in _LOG_LINK else linear

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in _LOG_LINK
        return tags
