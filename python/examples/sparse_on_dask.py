"""A sparse text classifier in a scikit-learn pipeline, fitted on a Dask cluster."""

from typing import Any

import dask.array as da
import numpy as np
import quorate
from distributed import Client
from scipy import sparse
from sklearn.feature_extraction.text import HashingVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

HASHER = HashingVectorizer(n_features=2**14, alternate_sign=False)


def hashed(texts: Any) -> Any:
    """Each chunk of a Dask array becomes a sparse matrix where it lies."""
    if not isinstance(texts, da.Array):
        return HASHER.transform(texts)
    chunks = (texts.chunks[0], (HASHER.n_features,))
    return texts.map_blocks(hashed, new_axis=1, chunks=chunks, meta=sparse.csr_matrix((0, 0)))


def reviews(count: int) -> tuple[Any, Any]:
    """Texts of twenty idle words. Four in five have one more, which mostly tells the label."""
    rng = np.random.default_rng(0)
    is_good = rng.random(count) < 0.5
    telling = np.where(is_good ^ (rng.random(count) < 0.1), "lovely", "dreadful")
    telling[::5] = ""
    texts = [" ".join([word, *(f"w{k}" for k in rng.integers(0, 5000, 20))]) for word in telling]
    return np.array(texts), np.where(is_good, "good", "bad")


def main() -> None:
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        texts, labels = (da.from_array(column, chunks=1000) for column in reviews(8000))
        pipeline = make_pipeline(FunctionTransformer(hashed), quorate.Classifier(l1=1e-3))
        pipeline.fit(texts, labels)
        print(f"accuracy {pipeline.score(texts, labels):.2f}")
    print(f"{np.count_nonzero(pipeline[-1].coef_)} of {HASHER.n_features} features are used")
    print(*pipeline.predict(["a lovely day", "a dreadful night"]))


if __name__ == "__main__":
    main()
