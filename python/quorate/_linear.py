"""What both estimators do: check the input, run `fit`, and hold its linear model."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import exceptions
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags, assert_all_finite, check_array, check_consistent_length
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from . import _sites
from ._columns import is_a, is_sparse
from ._errors import ConvergenceWarning, RunError, UsageError, warn
from ._result import Result, announce
from ._verbs import launch

_LEAST_L2 = 1e-6


class _NotConverged(ConvergenceWarning, exceptions.ConvergenceWarning):
    """A filter for either library's warning catches it."""


def _is_on_dask(data: object) -> bool:
    return is_a(data, "dask.dataframe", "DataFrame") or is_a(data, "dask.array", "Array")


class Linear(BaseEstimator):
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
        from distributed import get_client

        from . import dask

        client, is_frame = get_client(), hasattr(X, "columns")
        validate_data(
            self, X._meta if is_frame else np.empty((0, X.shape[1])), skip_check_array=True
        )
        partitions = dask.pairs(client, X, y, self._encoder_on_dask(y))
        options = self._options() | {"target": _sites.TARGET}
        result = _solve(partial(dask.solve, client, partitions), options)
        if result.dropped_rows or result.model["levels"]:
            raise ValueError("Input X or y contains NaN or text. quorate.dask.fit accepts both.")
        prefix = "" if result.model["libsvm"] else "x"
        names = X.columns if is_frame else [f"{prefix}{k}" for k in range(X.shape[1])]
        return self._adopt(announce(result, _NotConverged), [str(name).strip() for name in names])

    def _encoder_on_dask(self, y: Any) -> Callable[[Any], NDArray[Any]]:
        return partial(np.asarray, dtype=np.float64)

    def _with_labels_of(self, result: Result) -> Self:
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
        if _is_on_dask(X):
            from . import dask

            return dask.gather(self._linear_of_block, X)
        X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return (X if is_sparse(X) else np.asarray(X)) @ self.coef_.T + self.intercept_

    def _linear_of_block(self, X: Any) -> NDArray[np.float64]:
        return self._linear(X) if X.shape[0] else np.empty((0, *self.coef_.shape[:-1]))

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
    if labels.dtype.kind in "iu" and 0 <= labels.min() <= labels.max() < 256:
        codes, counts = labels.astype(np.uint8), np.bincount(labels.astype(np.intp, copy=False))
        groups = _split(codes, counts)
        return [(str(name), rows) for name, rows in enumerate(groups) if len(rows)]
    has_none = labels.dtype == object and any(label is None for label in labels)
    if has_none or np.not_equal(labels, labels).any():
        raise ValueError("sites has a missing value. Give every row its site.")
    names = np.unique(labels)
    if len(names) > 1000:
        raise ValueError(f"sites has {len(names)} values, but there may be 1000 workers at most.")
    codes = np.searchsorted(names, labels).astype(np.uint16)
    groups = _split(codes, np.bincount(codes))
    return [(str(name) or "''", rows) for name, rows in zip(names, groups, strict=True)]


def _split(codes: NDArray[Any], counts: NDArray[Any]) -> list[NDArray[np.uintp]]:
    """The rows of each code. NumPy sorts numbers of up to 16 bits in linear time."""
    return np.split(np.argsort(codes, kind="stable").view(np.uintp), np.cumsum(counts)[:-1])
