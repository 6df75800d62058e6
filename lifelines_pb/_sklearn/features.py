"""scikit-learn's `X`: its size, its sparse form, and the columns of a one-hot encoder."""

from typing import Any

import numpy as np
from scipy import sparse

from lifelines_pb._data import limits
from lifelines_pb._numerics.arrays import Floats


def require_few(x: Any) -> None:
    remedy = (
        "Pass fewer features: select some in an earlier step of a pipeline, or give a "
        "OneHotEncoder max_categories."
    )
    limits.require_few_covariates("The matrix X", x.shape[0], x.shape[1], remedy)


def dense(x: Any) -> Floats:
    """Centring fills a sparse matrix, so it counts against the limit with all its cells."""
    if not sparse.issparse(x):
        return x
    rows, width = x.shape
    limits.require_table_fits("X as a dense array", rows, width, "Pass its rows in batches.")
    return x.toarray()


def full_coding(x: Floats) -> range | None:
    """The first run of neighbouring 0/1 columns that has exactly one 1 in every row."""
    # The running sums before and after such a run differ by 1 in every row: they have the same
    # shape, and are one apart in the first row. That finds it in one pass.
    total = np.zeros(len(x), np.int32)
    starts = {(hash(total.tobytes()), 0): 0}
    for k, column in enumerate(x.T):
        if ((column == 0) | (column == 1)).all():
            total += column.astype(np.int32)
        else:
            starts.clear()
        shape, first = hash((total - total[0]).tobytes()), int(total[0])
        if (start := starts.get((shape, first - 1), k)) < k:
            return range(start, k + 1)
        starts[shape, first] = k + 1
    return None
