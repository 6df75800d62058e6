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
from lifelines_pb._inference.curves import CurveErrors, log_log_band
from lifelines_pb._inference.standardized import Population, Setting
from lifelines_pb._models.cox import formats, predictions, start_stop, time_effect_curves
from lifelines_pb._models.cox.results import CoxResults
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, ratio, run_starts
from lifelines_pb._results import advice, training
from lifelines_pb._results.extrapolation import TOLERATED_SHARE, shares_past
from lifelines_pb._results.plots import time_title
from lifelines_pb._results.progress import with_progress
from lifelines_pb._results.standardized import (
    at_risk_by_value,
    has_every_step,
    plot,
    read_times,
    read_values,
    with_interval,
    with_value,
)
from lifelines_pb._results.storage import State, StoredResult
from lifelines_pb._results.summary import long_table
from lifelines_pb._results.tests import critical_z
from lifelines_pb._results.training import Training
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._risk_sets.survival_data import Pieces, SurvivalData

_BIAS_TIMES = 12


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


def _first_rows(results: CoxResults, given: Training, is_chosen: Bools) -> Ints | slice:
    """One of the chosen rows stands for each subject: of start-stop rows, the earliest."""
    if results.cols.subject is None:
        return slice(None) if is_chosen.all() else np.flatnonzero(is_chosen)
    subject = columns.labels(columns.find(given.frame, results.cols.subject))[0]
    rows = given.follow_up.rows
    assert rows.entry is not None
    # A row of no length comes first only if its subject has no other.
    order = np.lexsort([rows.entry, rows.entry == rows.stop, subject])
    order = order[is_chosen[order]]
    return order[run_starts(subject[order])]


class StandardizedSurvival(StoredResult):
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
        given, model, beta = training.read(results, df), results.model, results.estimate.beta
        frame, data = given.frame, given.data
        increments = model.increments(data)
        if results.curve_errors is None:  # an older pickle lacks them, and these rows give them
            jumps = baseline.jumps_at(data, beta, increments)
            results = self._results = replace(results, baseline=jumps)
        self._jump_bias: Floats | None = None
        if results.curves.strata > 1:
            self._jump_bias = baseline.relative_bias(data, beta, increments, results.baseline)
        self._values = read_values(results, frame, name, values)
        self._times = read_times(results, times, results.default_times)
        self._at_risk = at_risk_by_value(results, frame, given.follow_up, name, self._values)
        is_chosen = _population(df, frame, population)
        rows = _first_rows(results, given, is_chosen)
        named = predictions.named_column(conditional_after)  # the model's frame may lack it
        source = frames.enter(df, [*named]) if named else frame
        after = predictions.times_survived(results, df, source, conditional_after)
        if is_start_stop:
            start_stop.warn_of_ignored_paths(
                results,
                frame[is_chosen],
                None if after is None else after[is_chosen],
                "Here each subject keeps the covariates of its first row. To choose one row for "
                "each, pass population=, and give any late starts as conditional_after.",
            )
        self._settings = [self._setting(frame, value, rows, after) for value in self._values]
        self._robust: State | None = None
        """What the robust errors of a restricted mean need of the training data, to be stored."""
        sets, are_counts, influence = data.risk_sets, data.weight_type.are_counts, None
        if model.robust:
            changes = dfbeta(model, data, beta, model.likelihood(data).at(beta))
            influence = CurveInfluence(data, beta, increments, changes)
            are_counts = data.weight_type.are_repeated_rows
            self._robust = {"rows": sets.survival_rows._asdict(), "offset": sets.offset}
            self._robust |= {"x": data.x, "cluster": data.cluster, "dfbeta": changes}
            if data.pieces is not None:
                self._robust["pieces"] = data.pieces._asdict()
        else:
            predictions.warn_of_model_based_baseline(results)
        if data.pieces is not None:  # one of a subject's pieces stands for it
            rows = data.pieces.last[rows]
        self._sample = Population(rows, sets.weight[rows], are_counts, influence)

        parts = [
            (
                *self._averaging.survival(self._errors, self._settings, self._sample, piece),
                self._overstatement(piece),
            )
            for piece in with_progress(standardized.in_pieces(self._times, len(frame)), "times")
        ]
        mean, error, difference_error, bias = map(np.hstack, zip(*parts))
        gaps = with_interval("difference", mean[1:] - mean[0], difference_error[1:], self._z)
        self.table = long_table("value", self._values, self._times, self._band(mean, error, bias))
        self.differences = long_table("value", self._values[1:], self._times, gaps)
        self._mark_extrapolated()
        if times is not None:
            self._warn_if_extrapolated(self._times.max(initial=-np.inf), "Ask for earlier times")
        elif after is not None:
            self._warn_if_extrapolated(0, "Give an earlier conditional_after")
        advice.warn_of_small_strata(results, bias, error)

    @property
    def _errors(self) -> CurveErrors:
        assert self._results.curve_errors is not None
        return self._results.curve_errors

    @property
    def _averaging(self) -> Any:
        """The module that averages this fit's kind of curves."""
        return time_effect_curves if self._results.time_effects else standardized

    def _mark_extrapolated(self) -> None:
        marks = self._extrapolated_shares(self._times) > TOLERATED_SHARE
        # By label, since the user of an old pickle may have dropped or sorted rows.
        self.table["extrapolated"] = pd.Series(marks.ravel())
        self.differences["extrapolated"] = pd.Series((marks[1:] | marks[0]).ravel())

    def _extrapolated_shares(self, times: Floats) -> Floats:
        """Of the subjects, by weight. (values, times)"""
        shares = []
        for setting in self._settings:
            ever = predictions.extrapolated(self._results, setting.subjects, np.array([np.inf]))
            end = self._results.follow_up_ends.latest[setting.stratum]
            end = end if setting.after is None else end - setting.after
            shares.append(shares_past(end, ever[:, 0], self._sample.weight, times))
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
        return self._averaging.overstatement(
            self._errors, self._settings, self._sample, times, self._jump_bias
        )

    def _setting(
        self, frame: pd.DataFrame, value: Any, rows: Ints | slice, after: Floats | None
    ) -> Setting:
        results, frame = self._results, with_value(frame, self._name, value)
        x = results.covariates.matrix(frame)
        x, log_risk = x[rows], results.log_risk(x, frame)[rows]
        stratum = results.strata_of(frame)[rows]
        after = None if after is None else after[rows]
        return Setting(results.standardised(x), log_risk, stratum, after)

    def _band(self, mean: Floats, error: Floats, bias: Floats) -> dict[str, Floats]:
        """It is centred on the estimate less its bias, and widened to hold the estimate."""
        hazard = -np.log(mean) + ratio(bias.ravel(), mean.ravel()).reshape(mean.shape)
        band = log_log_band(hazard, error / (np.exp(-hazard) * hazard), self._z)
        return band._replace(survival=mean, upper=np.maximum(band.upper, mean))._asdict()

    def _state(self) -> State:
        sample = {key: part for key, part in self._sample._asdict().items() if key != "influence"}
        return vars(self) | {
            "_results": formats.FORMAT.write({"attributes": {}, "fit": self._results}),
            "_settings": [setting._asdict() for setting in self._settings],
            "_sample": sample,
        }

    def _restore(self, state: State) -> None:
        vars(self).update(state)
        results = self._results = formats.FORMAT.read(state["_results"])["fit"]
        self._settings, influence = [Setting(**setting) for setting in state["_settings"]], None
        if (robust := self._robust) is not None:
            data = SurvivalData(
                risk_sets=RiskSets(SurvivalRows(**robust["rows"]), robust["offset"]),
                x=robust["x"],
                scaling=results.scaling,
                weight_type=results.sample.weight_type,
                cluster=robust["cluster"],
                pieces=Pieces(**robust["pieces"]) if "pieces" in robust else None,
            )
            with np.errstate(all="ignore"):
                increments = results.model.increments(data)
                influence = CurveInfluence(
                    data, results.estimate.beta, increments, robust["dfbeta"]
                )
        self._sample = Population(**state["_sample"], influence=influence)

    def _restore_unnumbered(self, attributes: State) -> None:
        self._restore(formats.standardized_from_release_2(attributes) | {"_at_risk": None})
        with np.errstate(all="ignore"):
            self._mark_extrapolated()

    def __repr__(self) -> str:
        return (
            f"<survival standardized over {len(self._sample.weight):,} rows, with "
            f"{shown(self._name)} set to {listed(self._values)}>"
        )

    def restricted_mean(self, horizon: Any) -> pd.DataFrame:
        """The mean time survived up to a horizon: the area under each curve.

        It uses every event time, whatever `times` the table has. The interval is symmetric; with
        `conditional_after` it is on the log-log scale of the share of the horizon that is survived.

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
        ends = self._results.timeline.read(horizon, "horizon")
        if len(ends) != 1 or not 0 < ends[0] < np.inf:
            raise ValueError(f"horizon must be one positive, finite time, and is {horizon!r}.")
        with np.errstate(all="ignore"):
            self._warn_if_extrapolated(ends[0], "Choose an earlier horizon")
            found = self._averaging.restricted_mean(
                self._errors, self._settings, self._sample, ends[0]
            )
            # The bias of the area is the area under the curve's bias, by the midpoint rule.
            followed = min(ends[0], self._results.timeline.durations[-1])
            midpoints = (np.arange(_BIAS_TIMES) + 0.5) * followed / _BIAS_TIMES
            bias = self._overstatement(midpoints).mean(axis=1) * followed
            advice.warn_of_small_strata(self._results, bias, found.se[:, 0])
        mean, error, difference_error = (part[:, 0] for part in found)
        gaps = with_interval("", mean - mean[0], difference_error, self._z)
        named = {f"difference_{key}".rstrip("_"): part for key, part in gaps.items()}
        area = with_interval("restricted_mean", mean, error, self._z)
        lower, upper = area["lower"] - bias, area["upper"] - bias
        if (after := self._settings[0].after) is not None and after.any():
            # Survivors have few events ahead, so the time that they lose is skewed. The area over
            # the horizon is a mean survival, and takes a curve's log-log interval.
            with np.errstate(all="ignore"):
                band = self._band(np.minimum(mean / ends[0], 1), error / ends[0], bias / ends[0])
            lower, upper = band["lower"] * ends[0], band["upper"] * ends[0]
        area |= {"lower": lower, "upper": np.maximum(upper, mean)}
        return pd.DataFrame(area | named, self._values)

    def plot(
        self, ax: Any = None, differences: bool = False, *, at_risk_counts: bool = False
    ) -> Any:
        """Draw the curves, or their differences, with pointwise bands, until they are extrapolated.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure by default.
        differences : bool, default False
            Draw `differences` in place of `table`.
        at_risk_counts : bool, default False
            Show the numbers at risk in the data, counted as in `ExactPBCoxFitter.plot_survival`.
            Each value has a row, of the subjects observed with it, if all the values occur in a
            column that has at most 12. Otherwise one row counts everybody.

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
        table, column = (
            (self.differences, "difference") if differences else (self.table, "survival")
        )
        since = "" if self._settings[0].after is None else " from now on"
        if at_risk_counts and since:
            raise ValueError(
                "With conditional_after, time counts from each subject's own start, and the data's "
                "numbers at risk do not. Leave out at_risk_counts or conditional_after."
            )
        if at_risk_counts and self._at_risk is None:
            raise ValueError(
                "These curves were saved by an earlier version, which kept no numbers at risk. "
                "Call standardized_survival again."
            )
        titles = time_title(self._results.cols.stop) + since, "standardized survival"
        at_risk = self._at_risk if at_risk_counts else None
        are_steps = has_every_step(self._results, self._times)
        return plot(ax, table, column, labels, self._times, titles, are_steps, at_risk)
