"""Rounding times up to a grid."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, frames
from lifelines_pb._data.times import argument_times, read_times, single_error
from lifelines_pb._numerics.arrays import Floats, slack


def _round_up(times: Floats, width: float, single: bool) -> Floats:
    if width == 0 or len(times) == 0:
        return times.copy()
    # A time that only rounding error puts past a grid point must not go to the next one.
    tolerance = np.minimum(slack(times, 1e3 * width), 1e-6 * width + 4 * np.spacing(np.abs(times)))
    if single:
        tolerance = np.maximum(
            tolerance, np.minimum(single_error(times), width / 2) * (times % 1 != 0)
        )
    steps = np.ceil((times - tolerance) / width) + 0.0
    # 7 * 0.01 is not 0.07, but 7 * 1 / 100 is.
    numerator, denominator = Decimal(repr(width)).as_integer_ratio()
    if denominator <= 1e12:
        return steps * float(numerator) / denominator
    return steps * width


def group_times(times: Any, width: Any) -> Any:
    """Round times up to a grid.

    A time that is on the grid but for rounding error stays on that point.

    Parameters
    ----------
    times : float, array-like or pandas.Series
        Numbers, or time spans, which are read and returned as days. A Polars or Arrow column
        gives an array, which those libraries take as a new column.
    width : float or time span
        The grid's points are its multiples. A width of 0 changes nothing.

    Returns
    -------
    float, numpy.ndarray or pandas.Series
        In the shape of `times`. A Series keeps its index and name.

    Examples
    --------
    >>> from lifelines_pb import group_times
    >>> group_times([0.07, 0.071], 0.01)
    array([0.07, 0.08])
    """
    is_series = isinstance(times, pd.Series)
    if not is_series and (converted := frames.as_pandas(times)) is not times:
        times = converted.to_numpy()
    column = times if is_series else pd.Series(np.ravel(times) if np.ndim(times) != 1 else times)
    widths = argument_times(width, "width", columns.is_time_span(column))
    if len(widths) != 1 or not 0 <= widths[0] < np.inf:
        raise ValueError(f"width must be one finite number, 0 or more, and is {width!r}.")
    flat = read_times(times) if is_series else argument_times(times, "times")
    grouped = _round_up(flat, float(widths[0]), columns.is_single_precision(column))
    if is_series:
        return pd.Series(grouped, times.index.copy(), name=times.name)
    return grouped.reshape(np.shape(times) if flat.size else 0)[()]
