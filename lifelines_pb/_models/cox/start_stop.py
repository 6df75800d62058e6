"""What start-stop rows mean for a prediction: covariates that change, and a start that is time.

A formula such as ``age:start`` uses the start as a clock that moves on at each new row. Holding a
row's covariates for longer than the training rows did would stop that clock.
"""

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data import columns, limits
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._models.cox.forecasts import Intervals
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Floats, Ints, ranges


def reads_start_as_time(results: CoxResults) -> bool:
    """With one row for each subject the start is a time of entry, which stays as it is."""
    if results.cols.entry is None or results.cols.entry not in results.covariates.wanted:
        return False
    trained = results.starts_and_stops
    return trained.is_split if trained.subjects is None else trained.subjects < results.sample.rows


def refuse_frozen_time(results: CoxResults) -> None:
    """For a call that holds covariates constant."""
    if reads_start_as_time(results):
        raise ValueError(
            f"The model reads {shown(results.cols.entry)}, which moves on with time, and this call "
            "would hold it constant. Pass start-stop rows to predict_path_intervals or "
            "predict_survival_function, which follow it. For a standardized curve, average the "
            "latter's curves over the subjects."
        )


def _starts_late(results: CoxResults, column: pd.Series, after: Floats | None) -> bool:
    try:
        start = results.timeline.read(column.dropna(), str(column.name))
    except (ValueError, TypeError):  # the call needs no start, so that is no reason to refuse it
        return True
    origin = results.timeline.times[:1]
    if after is not None:
        origin = np.maximum(origin, after[column.notna().to_numpy()])
    return bool((start > results.timeline.with_slack(origin)).any())


def warn_of_ignored_paths(
    results: CoxResults, frame: pd.DataFrame, after: Floats | None, remedy: str
) -> None:
    """For a call that holds covariates constant, from the origin or from the times `after`."""
    cols, ignored = results.cols, []
    if cols.subject is not None and cols.subject in frame.columns:
        subject = columns.find(frame, cols.subject)
        if subject.dropna().duplicated().any():
            ignored.append(f"several rows have the same {shown(cols.subject)}")
    if cols.entry in frame.columns and _starts_late(results, frame[cols.entry], after):
        ignored.append(f"some rows have a late {shown(cols.entry)}")
    if ignored:
        since = "the origin of time" if after is None else "conditional_after"
        warn(
            f"This call holds covariates constant from {since} on, but {' and '.join(ignored)}. "
            f"To follow start-stop rows, call predict_path_intervals. {remedy}",
            StatisticalWarning,
        )


def split_as_in_training(
    results: CoxResults, frame: pd.DataFrame, rows: Intervals, until: Floats
) -> tuple[Ints, Floats, pd.DataFrame]:
    """Cut each row, which is used up to `until`, wherever all the training rows were cut.

    Gives each piece's row, its start and its columns.
    """
    cuts, is_grid = results.starts_and_stops.cuts, results.starts_and_stops.is_grid
    start = rows.times[rows.start]
    first = np.searchsorted(cuts, results.timeline.with_slack(start), side="right")
    count = 1 + np.maximum(np.searchsorted(results.timeline.with_slack(cuts), until) - first, 0)
    remedy = "Predict in batches of subjects."
    limits.require_table_fits("The table of split rows", int(count.sum()), frame.shape[1], remedy)
    row, cut = np.arange(len(start)).repeat(count), ranges(first - 1, count)
    last_cut = np.where(cut < 0, start[row], cuts[cut])
    piece_start = np.where(cut < first[row], start[row], last_cut)
    if not is_grid:
        _refuse_long_pieces(results, rows, row, piece_start, until)
    # On one grid, the fit saw every time through the grid point before it.
    clock = last_cut if is_grid else piece_start
    pieces = frame.iloc[np.arange(len(frame))[rows.order][row]].copy(deep=False)
    is_span = columns.is_time_span(columns.find(frame, results.cols.entry))
    pieces[results.cols.entry] = pd.to_timedelta(clock, unit="D") if is_span else clock
    return row, piece_start, pieces


def _refuse_long_pieces(
    results: CoxResults, rows: Intervals, row: Ints, start: Floats, until: Floats
) -> None:
    """The training rows share no grid, so only the user knows where to cut."""
    longest = results.starts_and_stops.longest
    is_last = np.append(row[1:] != row[:-1], True)
    stop = np.minimum(np.where(is_last, until[row], np.roll(start, -1)), results.timeline.times[-1])
    rows.refuse(
        np.bincount(row, stop > results.timeline.with_slack(start + longest)) > 0,
        f"No training row lasts over {longest:.12g}, and the model's time would stand still for "
        "longer in {}",
        f"The model reads {shown(results.cols.entry)}: split the path into rows like those of the "
        "training data, up to the last time that you ask for.",
    )
