"""Covariate-adjusted cumulative incidences, and their differences."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import causes
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._inference import standardized
from lifelines_pb._inference.covariance import dfbeta
from lifelines_pb._inference.standardized import Population, Terms
from lifelines_pb._models.competing_risks import averages, incidence, plots, predictions
from lifelines_pb._models.competing_risks.baseline import IncidenceInfluence
from lifelines_pb._models.competing_risks.predictions import Query
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._numerics.arrays import Bools, Floats
from lifelines_pb._results import advice, training
from lifelines_pb._results.extrapolation import TOLERATED_SHARE, shares_past
from lifelines_pb._results.plots import make_room, time_title
from lifelines_pb._results.progress import with_progress
from lifelines_pb._results.standardized import (
    has_every_step,
    plot,
    read_times,
    read_values,
    with_interval,
    with_value,
)
from lifelines_pb._results.storage import StoredResult
from lifelines_pb._results.summary import long_table
from lifelines_pb._results.tests import critical_z

_TABLE_CELLS = 1 << 23
"""Of subjects by causes by times. Each such table takes a pass over all event times."""


class _Errors(NamedTuple):
    covariance: Floats
    has_jump: Bools


def _terms(results: CompetingResults, asked: Query, sample: Population) -> Terms:
    """Of the mean incidences, by cause and then time."""
    terms, hazards, share = results.covariates, results.baseline, sample.share
    size = len(results.causes) * len(asked.times)
    values, by_cell = np.empty((len(share), size)), np.zeros((len(hazards.time), size))
    gradient = np.zeros((len(terms.cause), size))
    cell_stratum = results.timeline.event_stratum[hazards.time]
    for rows, baseline, log_risk, passed in predictions.by_stratum(results, asked):
        factors = share[rows, None] * np.column_stack([np.ones(len(rows)), asked.x[rows]])
        found, slopes, by_x = averages.of_stratum(baseline, log_risk, factors, passed)
        values[rows], slopes = found.reshape(len(rows), size), slopes.reshape(len(slopes), size)
        gradient += by_x[terms.cause, terms.column].reshape(gradient.shape)
        gradient += baseline.cells.slope[: len(slopes)].T @ slopes
        first = np.searchsorted(cell_stratum, asked.stratum[rows[0]])
        by_cell[first : first + len(slopes)] = (
            slopes if sample.influence else averages.whitened(baseline, slopes)
        )
    mean = np.minimum(sample.mean(values), 1)  # in spite of rounding
    values -= mean
    return Terms(mean, values, gradient, np.negative(by_cell, out=by_cell))


def _extrapolated(
    results: CompetingResults, settings: list[Query], weight: Floats, warns: bool
) -> Bools:
    """(settings, times)"""
    ends, times = results.follow_up_ends, settings[0].times
    latest, shares, strata = times.max(initial=-np.inf, keepdims=True), [], []
    for setting in settings:
        is_late = predictions.extrapolated(results, setting._replace(times=latest))[:, 0]
        shares.append(shares_past(ends.latest[setting.stratum], is_late, weight, times))
        if (shares[-1] > TOLERATED_SHARE).any():
            strata.append(setting.stratum[is_late])
    if strata and warns:
        subjects = f"{np.max(shares):.1%} of the averaged subjects"
        ends.warn(np.concatenate(strata), f"At time {latest[0]:.12g}, the incidence of {subjects}")
    return np.array(shares) > TOLERATED_SHARE


class StandardizedIncidence(StoredResult):
    """Cumulative incidences averaged over the training subjects, had all had the same value.

    `ExactPBCompetingRisksFitter.standardized_incidence` makes it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each cause, value and time: `cause`, `value`, `time`, `incidence`, `se`, `lower`,
        `upper` and `extrapolated`. The intervals are pointwise. `extrapolated` is true where over
        1% of the subjects are past the end of their stratum's follow-up.
    differences : pandas.DataFrame
        Each later value's incidence less the first one's: `cause`, `value`, `time`, `difference`,
        `se`, `lower`, `upper` and `extrapolated`.

    Examples
    --------
    >>> import pandas as pd
    >>> from lifelines_pb import ExactPBCompetingRisksFitter
    >>> df = pd.DataFrame({
    ...     "year": [1, 1, 1, 2, 2, 2, 3, 3, 3, 3],
    ...     "end": ["lost", "paid", "lost", "paid", 0, "lost", "paid", 0, "lost", 0],
    ...     "rate": [9, 4, 6, 7, 5, 8, 3, 6, 4, 7],
    ... })
    >>> model = ExactPBCompetingRisksFitter().fit(df, "year", "end")
    >>> model.standardized_incidence(df, "rate", [4, 8], times=2).differences.round(2)
      cause  value  time  difference    se  lower  upper  extrapolated
    0  lost      8   2.0        0.40  0.31  -0.21   1.00         False
    1  paid      8   2.0       -0.22  0.20  -0.61   0.16         False
    """

    def __init__(
        self,
        results: CompetingResults,
        df: Any,
        name: Hashable,
        values: Any,
        times: Any,
        alpha: float,
    ) -> None:
        frame, _, data = training.read(results, df)
        self._values = read_values(results, frame, name, values)
        self._times = read_times(results, times, results.timeline.durations)
        self._name, self._causes, self._rows = name, results.causes, len(frame)
        self._time_title = results.cols.stop
        self._is_whole_curve = has_every_step(results, self._times)
        settings = []
        for value in self._values:
            changed = with_value(frame, name, value)
            x = results.scaling.apply(results.covariates.matrix(changed))
            settings.append(Query(frame.index, x, results.strata_of(changed), self._times))
        weight, are_counts, influence = data.risk_sets.weight, data.weight_type.are_counts, None
        if results.model.robust:
            model, beta = results.model, results.estimate.beta
            changes = dfbeta(model, data, beta, model.likelihood(data).at(beta))
            influence = IncidenceInfluence(data, model.hazard_estimator(data, beta), changes)
            are_counts = data.weight_type.are_repeated_rows
        sample = Population(slice(None), weight, are_counts, influence)

        errors = _Errors(results.estimate.covariance, np.ones(len(results.baseline.time), bool))
        parts, shape = [], (3, len(settings), len(self._causes))
        pieces = standardized.in_pieces(self._times, len(frame) * len(self._causes), _TABLE_CELLS)
        for piece in with_progress(pieces, "times"):
            each = with_progress(settings, "values")
            terms = (_terms(results, setting._replace(times=piece), sample) for setting in each)
            found = standardized.averages(terms, errors, sample)
            parts.append(np.reshape(found, (*shape, len(piece))))
        mean, error, difference_error = np.concatenate(parts, axis=-1)
        marks, z = _extrapolated(results, settings, weight, times is not None), critical_z(alpha)
        lower, upper = incidence.limits(mean, error, z)
        band = {"incidence": mean, "se": error, "lower": lower, "upper": upper}
        gaps = with_interval("difference", mean[1:] - mean[0], difference_error[1:], z)
        self.table = self._long(self._values, band, marks)
        self.differences = self._long(self._values[1:], gaps, marks[1:] | marks[0])
        strata = len(results.sample.strata)
        advice.warn_of_few_events(results.cols.strata, strata, results.failures.min())

    def _long(self, values: pd.Index, parts: dict[str, Floats], marks: Bools) -> pd.DataFrame:
        """Each of the `parts` is (values, causes, times)."""
        count = len(self._causes)
        columns = {key: part.swapaxes(0, 1) for key, part in parts.items()}
        repeated = values[np.tile(np.arange(len(values)), count)]
        marks = np.tile(marks, (count, 1))
        table = long_table("value", repeated, self._times, columns | {"extrapolated": marks})
        labels = pd.Index(self._causes, tupleize_cols=False)
        table.insert(0, "cause", labels.repeat(len(values) * len(self._times)))
        return table

    def __repr__(self) -> str:
        return (
            f"<cumulative incidences standardized over {self._rows:,} rows, with "
            f"{shown(self._name)} set to {listed(self._values)}>"
        )

    def plot(
        self,
        ax: Any = None,
        differences: bool = False,
        cause: Any = None,
    ) -> Any:
        """Draw the curves, or their differences, with pointwise bands, until they are extrapolated.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a sequence of them, optional
            One for each cause that is drawn. A new figure by default.
        differences : bool, default False
            Draw `differences` in place of `table`.
        cause : label, optional
            The one cause to draw. By default each gets a panel.

        Returns
        -------
        matplotlib.axes.Axes or list of them
            A list if several causes are drawn.

        Examples
        --------
        >>> import pandas as pd
        >>> from lifelines_pb import ExactPBCompetingRisksFitter
        >>> df = pd.DataFrame({
        ...     "year": [1, 1, 1, 2, 2, 2, 3, 3, 3, 3],
        ...     "end": ["lost", "paid", "lost", "paid", 0, "lost", "paid", 0, "lost", 0],
        ...     "rate": [9, 4, 6, 7, 5, 8, 3, 6, 4, 7],
        ... })
        >>> model = ExactPBCompetingRisksFitter().fit(df, "year", "end")
        >>> model.standardized_incidence(df, "rate", [4, 8]).plot(cause="lost").get_title()
        "cause 'lost'"
        """
        known = self._causes
        chosen = range(len(known)) if cause is None else [causes.find(cause, known)]
        axes = plots.panels(len(chosen), ax, "cause", "Choose one with cause=.")
        table, column = (
            (self.differences, "difference") if differences else (self.table, "incidence")
        )
        labels, times = [f"{self._name}={value}" for value in self._values], self._times
        titles, each = (
            (time_title(self._time_title), "standardized incidence"),
            len(table) // len(known),
        )
        for k, panel in zip(chosen, axes):
            part = table.loc[k * each + np.arange(each)]
            plot(panel, part, column, labels, times, titles, self._is_whole_curve)
            plots.entitle(panel, known[k], is_difference=differences)
        if ax is None:
            plots.share_legend(axes)
            make_room(axes)
        return axes[0] if len(axes) == 1 else axes
