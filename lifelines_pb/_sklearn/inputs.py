"""scikit-learn's `X`, `y` and metadata, as the columns that a fitter reads."""

from collections.abc import Collection, Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lifelines_pb._data import columns, frames, limits
from lifelines_pb._data.alerts import listed
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._models.cox import array_names
from lifelines_pb._numerics.arrays import Floats

_FORMS = (
    "y must be a structured array with two fields, or a frame with two columns: whether the event "
    "was seen, and the time. Build it with sksurv.util.Surv, or pass df[[event, time]]."
)


def require_few_features(x: Any) -> None:
    remedy = (
        "Pass fewer features: select some in an earlier step of a pipeline, or give a "
        "OneHotEncoder max_categories."
    )
    limits.require_few_covariates("The matrix X", x.shape[0], x.shape[1], remedy)


def require_l1_ratio(l1_ratio: Any) -> None:
    if not isinstance(l1_ratio, Real) or not 0 <= float(l1_ratio) <= 1:
        raise ValueError(f"l1_ratio must be a number from 0 to 1, not {l1_ratio!r}.")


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


def _is_pair(y: Any, rows: int) -> bool:
    """Whether it is (event, time). Two items for two subjects are rows, as in any array."""
    is_two = isinstance(y, (tuple, list)) and len(y) == 2 and rows != 2
    return is_two and all(np.ndim(part) == 1 and len(part) == rows for part in y)


def _two_columns(y: Any, rows: int) -> pd.DataFrame:
    if y is None:
        raise ValueError(
            f"The estimator requires y to be passed, but the target y is None. {_FORMS}"
        )
    if isinstance(y, pd.DataFrame) or frames.is_foreign(y):
        table = frames.enter(y)
    elif _is_pair(y, rows):
        parts = [pd.Series(frames.as_pandas(part)).reset_index(drop=True) for part in y]
        table = pd.concat(parts, axis=1)
    else:
        array = np.asarray(y)
        if array.ndim != (1 if array.dtype.names else 2):
            raise ValueError(f"{_FORMS} This one has the shape {array.shape}.")
        table = pd.DataFrame(array)
    if table.shape[1] != 2:
        raise ValueError(f"{_FORMS} This one has {table.shape[1]}.")
    return table.infer_objects()


def _as_shown(y: Any, table: pd.DataFrame) -> list[pd.Series]:
    """The two columns, each under its name or else under the code that picks it from `y`."""
    pick = "y[{}]" if isinstance(y, (tuple, list)) and len(y) == 2 != len(table) else "y[:, {}]"
    is_frame = isinstance(y, pd.DataFrame)
    return [
        table.iloc[:, k].rename(name if is_frame or isinstance(name, str) else pick.format(k))
        for k, name in enumerate(table.columns)
    ]


def _numbers(column: pd.Series, remedy: str) -> Floats:
    """The fitters' advice on missing values is code for one frame, and here there is none."""
    values = columns.numbers_or_nan(column, remedy)
    both = "Correct those rows, or leave them out of both X and y."
    columns.refuse_rows(column, np.isnan(values), "missing value{s}", both, columns.BadValues)
    columns.refuse_not_finite(column, values)
    return columns.with_true_zeros(column, values)


def _event_position(both: list[pd.Series]) -> int:
    """The boolean column or, if there is none, the one of 0s and 1s."""
    values = [_numbers(column, "Make the event boolean, and the time numeric.") for column in both]
    flags = [column.dtype.kind == "b" for column in both]
    if not any(flags):
        flags = [
            not columns.is_time_span(column) and np.isin(numbers, [0, 1]).all()
            for column, numbers in zip(both, values)
        ]
    if sum(flags) != 1:
        raise ValueError(
            f"It is not clear which of y's columns {listed(column.name for column in both)} is the "
            "event. Make that one boolean, with True for an event, and the other numeric."
        )
    return flags.index(True)


def _free_name(name: Any, default: str, taken: Collection[str]) -> str:
    name = name if isinstance(name, str) else default
    while name in taken:
        name += "_"
    return name


def _weights(sample_weight: Any, index: pd.Index) -> pd.Series:
    given = np.asarray(sample_weight)
    if given.shape not in ((), index.shape):
        raise ValueError(
            f"sample_weight needs one number for each of the {len(index):,} rows, and has the "
            f"shape {given.shape}."
        )
    column = pd.Series(np.broadcast_to(given, len(index)), index, name="sample_weight")
    weight = _numbers(column, "Give each row a number.")
    columns.refuse_rows(column, weight < 0, "negative value{s}", "Correct or drop those rows.")
    if not weight.any():
        raise ValueError("Every sample_weight is zero, so there are no data. Give some a weight.")
    return pd.Series(weight, index, copy=True)


def _by_position(given: Any, name: str, rows: int) -> pd.DataFrame:
    """An argument with one value for all rows, or one or more columns. Its types are kept."""
    if frames.is_foreign(given):
        given = frames.as_pandas(given)
    if np.ndim(given) == 0:
        given = pd.Series([given]).repeat(rows)
    elif np.ndim(given) == 1 and not isinstance(given, pd.Series):
        given = pd.Series(frames.as_pandas(given))
    if np.ndim(given) > 2 or len(given) != rows or np.size(given) == 0:
        raise ValueError(
            f"{name} needs a value for each of the {rows:,} rows of X, and has the shape "
            f"{np.shape(given)}."
        )
    return pd.DataFrame(given).reset_index(drop=True).infer_objects()


def read_entry(entry: Any, rows: int) -> pd.Series:
    table = _by_position(entry, "entry", rows)
    if table.shape[1] != 1:
        raise ValueError(f"entry needs one time for each row, and has {table.shape[1]}.")
    column = table.iloc[:, 0]
    _numbers(column.rename("entry"), "Give each row the time at which it came under observation.")
    return column


def refuse_column_name(strata: Any, labels: Collection[Any] = ()) -> None:
    """The fitters take a name. As one label for all rows, it would silently mean no strata."""
    if isinstance(strata, str) and strata not in labels:
        raise ValueError(
            f"strata takes each row's label, not a column's name. Pass strata=df[{strata!r}], and "
            "leave that column out of X."
        )


def read_strata(strata: Any, rows: int) -> pd.DataFrame:
    """Each combination of the columns' labels is a stratum."""
    table = _by_position(strata, "strata", rows)
    for _, column in table.items():
        is_missing = columns.labels_or_missing(column)[0] < 0
        remedy = "Give those rows a label, or leave them out."
        columns.refuse_rows(column.rename("strata"), is_missing, "missing value{s}", remedy)
    return table


def read_outcomes(
    y: Any,
    sample_weight: Any,
    rows: int,
    taken: Collection[str] = (),
    strata: Any = None,
    entry: Any = None,
) -> tuple[pd.DataFrame, ColumnNames]:
    """The outcomes, under names that are not `taken` and labelled by their positions.

    A weight of 0 leaves its row out, as everywhere in scikit-learn.
    """
    table = _two_columns(y, rows)
    if len(table) != rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {rows:,} and {len(table):,}."
        )
    both = _as_shown(y, table)
    first = _event_position(both)
    events, durations = both[first], both[1 - first]
    event = _free_name(table.columns[first], array_names.EVENT, taken)
    time = _free_name(table.columns[1 - first], array_names.TIME, [*taken, event])
    remedy = "Count the times from the start of follow-up."
    columns.refuse_rows(durations, columns.numbers(durations) < 0, "negative time{s}", remedy)
    outcomes, weight = pd.DataFrame({event: events.array, time: durations.array}), None

    def add(column: pd.Series, default: str) -> str:
        name = _free_name(column.name, default, [*taken, *outcomes])
        outcomes[name] = column
        return name

    start = None if entry is None else add(read_entry(entry, rows), array_names.ENTRY)
    labels = [] if strata is None else read_strata(strata, rows).items()
    groups: list[Hashable] = [add(column, array_names.STRATA) for _, column in labels]
    if sample_weight is not None:
        weight = _free_name(None, array_names.WEIGHT, [*taken, *outcomes])
        outcomes[weight] = _weights(sample_weight, outcomes.index)
        outcomes = outcomes[outcomes[weight] > 0]
    return outcomes, ColumnNames(time, event, start, weight, None, None, groups)


def require_events(table: pd.DataFrame, cols: ColumnNames) -> None:
    if not columns.numbers(table[cols.event]).any():
        raise ValueError(
            "y has no events: every row is censored, so there is nothing to estimate. Check "
            "that 1 or True marks an event."
        )
