"""Covariate-adjusted survival curves, their differences and their restricted means."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, frames
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._inference import baseline, standardized
from lifelines_pb._inference.baseline import CurveInfluence
from lifelines_pb._inference.covariance import dfbeta
from lifelines_pb._inference.curves import log_log_band
from lifelines_pb._inference.standardized import Averages, Population, Setting
from lifelines_pb._models.cox import bands, predictions, start_stop
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, ratio, run_starts
from lifelines_pb._results import advice, training
from lifelines_pb._results.extrapolation import TOLERATED_SHARE
from lifelines_pb._results.plots import curves_with_bands
from lifelines_pb._results.progress import with_progress
from lifelines_pb._results.summary import long_table
from lifelines_pb._results.tests import critical_z
from lifelines_pb._results.training import Training

_MOST_DEFAULT_TIMES = 500
_MOST_DEFAULT_VALUES = 12
_BIAS_TIMES = 12


def _with_interval(name: str, estimate: Floats, error: Floats, z: float) -> dict[str, Floats]:
    return {
        name: estimate,
        "se": error,
        "lower": estimate - z * error,
        "upper": estimate + z * error,
    }


def _values(results: CoxResults, frame: pd.DataFrame, name: Hashable, values: Any) -> pd.Index:
    if not pd.api.types.is_hashable(name):
        raise TypeError(f"covariate must be the name of one column, not {name!r}.")
    if name not in [*results.covariates.wanted, *results.cols.strata]:
        raise results.no_covariate(name)
    if values is None:
        values = columns.labels(columns.find(results.covariates.retyped(frame), name))[1]
        if len(values) > _MOST_DEFAULT_VALUES:
            raise ValueError(
                f"Column {shown(name)} has {len(values):,} different values. Choose some with "
                "values=."
            )
    values = frames.as_pandas(values)
    given = list(values) if pd.api.types.is_list_like(values) else [values]
    index = pd.Index(given, name="value", tupleize_cols=False)
    if index.empty or not index.is_unique:
        raise ValueError(f"values needs one or more different values, and is [{listed(given)}].")
    return index


def _population(df: Any, frame: pd.DataFrame, population: Any) -> Bools:
    if population is None:
        return np.ones(len(frame), bool)
    given = np.asarray(frames.as_pandas(predictions.by_row(df, frame, population)))
    if given.shape != (len(frame),) or pd.api.types.infer_dtype(given, skipna=False) != "boolean":
        raise ValueError(
            f"population needs True or False for each of the {len(frame):,} rows of df, such as "
            f"df['treated'] == 1, and has {given.size:,} of type {given.dtype}. None may be NaN."
        )
    if not given.any():
        raise ValueError("population is False in every row, so there is nobody to average over.")
    return given.astype(bool)


def _first_rows(results: CoxResults, data: Training, is_chosen: Bools) -> Ints | slice:
    """One of the chosen rows stands for each subject: of start-stop rows, the earliest."""
    if results.cols.subject is None:
        return slice(None) if is_chosen.all() else np.flatnonzero(is_chosen)
    subject = columns.labels(columns.find(data.frame, results.cols.subject))[0]
    rows = data.follow_up.rows
    assert rows.entry is not None
    order = np.lexsort([rows.entry, rows.entry == rows.stop, subject])
    order = order[is_chosen[order]]
    return order[run_starts(subject[order])]


def _times_survived(
    results: CoxResults, df: Any, frame: pd.DataFrame, conditional_after: Any
) -> Floats | None:
    if named := predictions.named_column(conditional_after):
        frame = frames.enter(df, [*named])
    return predictions.times_survived(results, df, frame, conditional_after)


def _sample(results: CoxResults, data: Training, rows: Ints | slice) -> Population:
    model, arrays, beta, influence = results.model, data.data, results.estimate.beta, None
    if model.robust:
        changes = dfbeta(model, arrays, beta, model.likelihood(arrays).at(beta))
        influence = CurveInfluence(arrays, beta, model.increments(arrays), changes)
    else:
        bands.warn_of_model_based_baseline(results)
    are_counts = (
        arrays.weight_type.are_repeated_rows if model.robust else arrays.weight_type.are_counts
    )
    return Population(rows, arrays.risk_sets.weight[rows], are_counts, influence)


def _evenly(values: np.ndarray, most: int) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)]


def _times(results: CoxResults, given: Any) -> Floats:
    if given is None:
        return _evenly(results.default_times, _MOST_DEFAULT_TIMES)
    return results.timeline.read(given, "times")


class StandardizedSurvival:
    """Survival averaged over the training subjects, had each of them had the same value.

    A fitter's `standardized_survival` makes it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each value and time: `value`, `time`, `survival`, `se`, `lower`, `upper` and
        `extrapolated`. The intervals are pointwise, on the log-log scale. With strata they allow
        for the bias that small ones cause. `extrapolated` is true where over 1% of the subjects
        are past the end of their stratum's follow-up.
    differences : pandas.DataFrame
        Each later value's survival less the first one's: `value`, `time`, `difference`, `se`,
        `lower`, `upper` and `extrapolated`.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from lifelines_pb import ExactPBCoxFitter
    >>> df = load_rossi()
    >>> model = ExactPBCoxFitter().fit(df, "week", "arrest")
    >>> model.standardized_survival(df, "fin", times=52).differences.round(3)
       value  time  difference     se  lower  upper  extrapolated
    0      1  52.0       0.081  0.041  0.002  0.161         False
    """

    def __init__(
        self,
        results: CoxResults,
        df: Any,
        name: Hashable,
        values: Any,
        times: Any,
        alpha: float,
        conditional_after: Any,
        population: Any,
        is_start_stop: bool,
    ) -> None:
        if is_start_stop:
            start_stop.refuse_frozen_time(results)
        self._results, self._name, self._z = results, name, critical_z(alpha)
        data = training.read(results, df)
        jumps, estimate, increments = (
            results.baseline,
            results.estimate,
            results.model.increments(data.data),
        )
        if results.curve_errors is None:  # an older pickle lacks them, and these rows give them
            jumps = baseline.jumps_at(data.data, estimate.beta, increments)
            results = self._results = replace(results, baseline=jumps)
        assert results.curve_errors is not None
        self._errors = results.curve_errors
        self._jump_bias: Floats | None = None
        if results.curves.strata > 1:
            self._jump_bias = baseline.relative_bias(data.data, estimate.beta, increments, jumps)
        self._values, self._times = (
            _values(results, data.frame, name, values),
            _times(results, times),
        )
        is_chosen = _population(df, data.frame, population)
        rows = _first_rows(results, data, is_chosen)
        after = _times_survived(results, df, data.frame, conditional_after)
        if is_start_stop:
            start_stop.warn_of_ignored_paths(
                results,
                data.frame[is_chosen],
                None if after is None else after[is_chosen],
                "Here each subject keeps the covariates of its first row. To choose one row for "
                "each, pass population=, and give any late starts as conditional_after.",
            )
        self._settings = [self._setting(data.frame, value, rows, after) for value in self._values]
        self._sample = _sample(results, data, rows)

        pieces = standardized.in_pieces(self._times, len(data.frame))
        parts = [
            (
                *standardized.survival(self._errors, self._settings, self._sample, piece),
                self._overstatement(piece),
            )
            for piece in with_progress(pieces, "times")
        ]
        *averages, bias = map(np.hstack, zip(*parts))
        self._averages = Averages(*averages)
        marks = self._extrapolated_shares(self._times) > TOLERATED_SHARE
        curves = self._curves(bias) | {"extrapolated": marks}
        differences = self._differences() | {"extrapolated": marks[1:] | marks[0]}
        self.table = long_table("value", self._values, self._times, curves)
        self.differences = long_table("value", self._values[1:], self._times, differences)
        if times is not None:
            self._warn_if_extrapolated(self._times.max(initial=-np.inf), "Ask for earlier times")
        elif after is not None:
            self._warn_if_extrapolated(0, "Give an earlier conditional_after")
        advice.warn_of_small_strata(results, bias, self._averages.se)

    def _extrapolated_shares(self, times: Floats) -> Floats:
        """Of the subjects, by weight. (values, times)"""
        shares = []
        for setting in self._settings:
            # A subject whose curve is ever extrapolated is so from its end of follow-up on.
            ever = predictions.extrapolated(self._results, setting.subjects, np.array([np.inf]))
            end = self._results.follow_up_ends.latest[setting.stratum]
            end = end if setting.after is None else end - setting.after
            order = np.argsort(end)
            weight = np.append(0, np.cumsum((self._sample.weight * ever[:, 0])[order]))
            shares.append(weight[np.searchsorted(end[order], times)] / self._sample.weight.sum())
        return np.array(shares)

    def _warn_if_extrapolated(self, time: float, remedy: str) -> None:
        at = np.array([time])
        shares = self._extrapolated_shares(at)[:, 0]
        strata = [
            setting.stratum[predictions.extrapolated(self._results, setting.subjects, at)[:, 0]]
            for setting, share in zip(self._settings, shares)
            if share > TOLERATED_SHARE
        ]
        if strata:
            self._results.follow_up_ends.warn(
                np.concatenate(strata),
                f"At time {time:.12g}, the survival of {shares.max():.1%} of the averaged subjects",
                f"{remedy}, or average over those who are followed that long, with population=."
                if shares.max() < 1 - TOLERATED_SHARE
                else f"{remedy}.",
            )

    def _overstatement(self, times: Floats) -> Floats:
        """In one stratum it shrinks faster than the standard error, and is taken as 0."""
        if self._jump_bias is None:
            return np.zeros((len(self._settings), len(times)))
        return standardized.overstatement(
            self._errors, self._settings, self._sample, times, self._jump_bias
        )

    def _setting(
        self, frame: pd.DataFrame, value: Any, rows: Ints | slice, after: Floats | None
    ) -> Setting:
        results, frame = self._results, frame.copy(deep=False)
        frame[self._name] = pd.Series([value]).array.repeat(len(frame))
        x = results.covariates.matrix(frame)
        x, log_risk = x[rows], results.log_partial_hazard(x, frame)[rows]
        stratum = results.strata_of(frame)[rows]
        after = None if after is None else after[rows]
        return Setting(results.scaling.apply(x), log_risk, stratum, after)

    def _curves(self, bias: Floats) -> dict[str, Floats]:
        mean, error, _ = self._averages
        hazard = -np.log(mean) + ratio(bias.ravel(), mean.ravel()).reshape(mean.shape)
        band = log_log_band(hazard, error / (np.exp(-hazard) * hazard), self._z)
        upper = np.maximum(band.upper, mean)
        return band._replace(survival=mean, upper=upper)._asdict()

    def _differences(self) -> dict[str, Floats]:
        mean, _, error = self._averages
        return _with_interval("difference", mean[1:] - mean[0], error[1:], self._z)

    def __repr__(self) -> str:
        return (
            f"<survival standardized over {len(self._sample.weight):,} rows, with "
            f"{shown(self._name)} set to {listed(self._values)}>"
        )

    def restricted_mean(self, horizon: Any) -> pd.DataFrame:
        """The mean time survived up to a horizon: the area under each curve.

        It uses every event time, whatever `times` the table has.

        Parameters
        ----------
        horizon : float or timedelta
            The end of the period, counted from any `conditional_after`. It gives a warning if it
            lies past the end of follow-up for over 1% of the subjects.

        Returns
        -------
        pandas.DataFrame
            A row for each value: `restricted_mean`, `se`, `lower` and `upper`, and against the
            first value `difference`, `difference_se`, `difference_lower` and `difference_upper`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> curves = ExactPBCoxFitter().fit(df, "week", "arrest").standardized_survival(df, "fin")
        >>> curves.restricted_mean(52)["difference"].round(1).tolist()
        [0.0, 2.0]
        """
        ends, last = (
            self._results.timeline.read(horizon, "horizon"),
            self._results.timeline.durations[-1],
        )
        if len(ends) != 1 or not 0 < ends[0] < np.inf:
            raise ValueError(f"horizon must be one positive, finite time, and is {horizon!r}.")
        with np.errstate(all="ignore"):
            self._warn_if_extrapolated(ends[0], "Choose an earlier horizon")
            found = standardized.restricted_mean(
                self._errors, self._settings, self._sample, ends[0]
            )
            followed = min(ends[0], last)
            midpoints = (np.arange(_BIAS_TIMES) + 0.5) * followed / _BIAS_TIMES
            bias = self._overstatement(midpoints).mean(axis=1) * followed
            advice.warn_of_small_strata(self._results, bias, found.se[:, 0])
        mean, error, difference_error = (part[:, 0] for part in found)
        gaps = _with_interval("", mean - mean[0], difference_error, self._z)
        named = {f"difference_{key}".rstrip("_"): part for key, part in gaps.items()}
        own = _with_interval("restricted_mean", mean, error, self._z)
        own["lower"], own["upper"] = own["lower"] - bias, np.maximum(own["upper"] - bias, mean)
        return pd.DataFrame(own | named, self._values)

    def plot(self, ax: Any = None, differences: bool = False) -> Any:
        """Draw the curves, or their differences, with pointwise bands, until they are extrapolated.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure by default.
        differences : bool, default False
            Draw `differences` in place of `table`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> curves = ExactPBCoxFitter().fit(df, "week", "arrest").standardized_survival(df, "fin")
        >>> curves.plot().get_ylabel()
        'standardized survival'
        """
        labels = [f"{self._name}={value}" for value in self._values]
        title, column, table = "standardized survival", "survival", self.table
        if differences:
            labels = [f"{label} less {labels[0]}" for label in labels[1:]]
            title, column, table = f"difference in {title}", "difference", self.differences
        shape = len(labels), len(self._times)
        parts = (
            table[key].to_numpy().reshape(shape)
            for key in (column, "lower", "upper", "extrapolated")
        )
        since = "" if self._settings[0].after is None else " from now on"
        titles = f"{self._results.cols.stop}{since}", title
        ax = curves_with_bands(ax, self._times, zip(labels, *parts), titles)
        if differences:
            ax.axhline(0, color="0.5", linestyle="--", linewidth=1)
        return ax
