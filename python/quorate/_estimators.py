"""`fit` as scikit-learn estimators."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags, assert_all_finite, check_array
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from ._linear import Linear
from ._result import Result

_LOG_LINK = ("poisson", "gamma", "tweedie")


def _distinct(y: Any) -> NDArray[Any]:
    labels = np.asarray(y)
    assert_all_finite(labels, input_name="y")
    return np.unique(labels)


class Classifier(ClassifierMixin, Linear):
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
        if len(classes) < 2:
            raise ValueError("A classifier needs two classes or more, but y has only one class.")
        if len(classes) > 2 and self.loss == "hinge":
            raise ValueError("Only binary classification is supported. The hinge has two sides.")
        self.classes_ = classes
        return np.searchsorted(classes, y)

    def _options(self) -> dict[str, Any]:
        classes = len(getattr(self, "classes_", (0, 1)))
        return super()._options() | {"loss": "multinomial" if classes > 2 else self.loss}

    def _encoder_on_dask(self, y: Any) -> Callable[[Any], Any]:
        from . import dask

        self._targets(np.unique(dask.gather(_distinct, y)))
        return partial(np.searchsorted, self.classes_)

    def _with_labels_of(self, result: Result) -> Self:
        self.classes_ = np.array(result.model["labels"], dtype=object)
        try:
            numbers = self.classes_.astype(np.float64)
        except ValueError:
            return self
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


class Regressor(RegressorMixin, Linear):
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
