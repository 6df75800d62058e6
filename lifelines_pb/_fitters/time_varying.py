"""The drop-in for lifelines' CoxTimeVaryingFitter."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines import CoxTimeVaryingFitter

from lifelines_pb._data.follow_up import Roles
from lifelines_pb._fitters import fitting, plots, predictions
from lifelines_pb._fitters.base import Reference, column_line, of_the_fit
from lifelines_pb._fitters.inference_methods import InferenceMethods
from lifelines_pb._fitters.report import Lines
from lifelines_pb._fitters.summary import count


class ExactPBCoxTimeVaryingFitter(InferenceMethods, CoxTimeVaryingFitter):
    """Cox regression on start-stop rows, with the exact likelihood for tied event times.

    Takes the arguments of `lifelines.CoxTimeVaryingFitter`, and `ties`, `plug_in`, `reference`,
    `variance`, `single_events` and `firth` as `ExactPBCoxFitter` does.
    """

    def __init__(
        self,
        alpha: float = 0.05,
        penalizer: float | np.ndarray = 0.0,
        l1_ratio: float = 0.0,
        strata: list[Hashable] | Hashable = None,
        *,
        ties: str = "pb",
        plug_in: str = "efron",
        reference: Reference = "mean",
        variance: str | None = None,
        single_events: str = "auto",
        firth: bool = False,
    ) -> None:
        self._set_method(ties, plug_in, reference, variance, single_events, firth)
        super().__init__(alpha, penalizer, l1_ratio, strata)

    def fit(
        self,
        df: pd.DataFrame,
        event_col: Hashable,
        start_col: Hashable = "start",
        stop_col: Hashable = "stop",
        weights_col: Hashable = None,
        id_col: Hashable = None,
        show_progress: bool = False,
        robust: bool = False,
        strata: list[Hashable] | Hashable = None,
        initial_point: np.ndarray | None = None,
        formula: str | None = None,
        fit_options: dict[str, Any] | None = None,
        *,
        offset_col: Hashable = None,
    ) -> Self:
        """Fit to rows that are each at risk after their start, up to and at their stop.

        A subject may have gaps and several events. `robust=True` clusters by `id_col`.
        `offset_col` names a column whose coefficient is held at 1.
        """
        if robust and id_col is None:
            raise ValueError(
                "robust=True needs id_col, because the rows of one subject are not independent."
            )
        cluster = id_col if robust else None
        roles = Roles(
            stop_col, event_col, start_col, weights_col, cluster, id_col, self._strata_for(strata)
        )
        request = fitting.Request(
            formula, robust, initial_point, fit_options, show_progress, offset=offset_col
        )
        with np.errstate(all="ignore"):
            self._adopt(fitting.fit(self, df, roles, request))
        return self

    @property
    def _row_labels(self) -> pd.Index:
        record = self._record
        return (record.index if record.subjects is None else record.subjects).copy()

    def _subject_count(self) -> int:
        subjects = self._record.subjects
        return len(self._record.index) if subjects is None else subjects.nunique()

    def _describe(self) -> str:
        return (
            f"fitted with {len(self._row_labels)} periods, {self._subject_count()} subjects, "
            f"{count(self._record.event_times.deaths.sum())} events"
        )

    def _data_lines(self) -> Lines:
        roles = self._record.roles
        return [
            column_line("event col", roles.event),
            column_line("weights col", roles.weight),
            column_line("offset col", self.offset_col),
            column_line("id col", roles.subject),
            ("number of subjects", self._subject_count()),
            ("number of periods", len(self._row_labels)),
        ]

    @property
    def start_col(self) -> Hashable:
        return self._record.roles.entry

    @property
    def stop_col(self) -> Hashable:
        return self._record.roles.stop

    @property
    def id_col(self) -> Hashable:
        return self._record.roles.subject

    @property
    def start_stop_and_events(self) -> pd.DataFrame:
        """In the order of the rows, and labelled by subject if there is an `id_col`."""
        data = self._record.follow_up
        columns = {
            "event": data.rows.event,
            "start": data.times[data.rows.entry],
            "stop": data.stop,
        }
        return pd.DataFrame(columns, self._row_labels)

    @property
    def event_observed(self) -> pd.Series:
        return self.start_stop_and_events["event"]

    @property
    def weights(self) -> pd.Series:
        return pd.Series(self._record.follow_up.rows.weight, self._row_labels, copy=True)

    def _baseline(self, kind: str, name: str) -> pd.DataFrame:
        times = np.unique(self._record.event_times.time)
        return predictions.baseline(self._record, times, kind, name)

    @property
    @of_the_fit
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """At the event times and the covariates' means over rows, one column per stratum."""
        return self._baseline("cumulative", "baseline hazard")

    @of_the_fit
    def plot(
        self, columns: list[Hashable] | None = None, ax: Any = None, **errorbar_kwargs: Any
    ) -> Any:
        """Plot the coefficients with their confidence intervals."""
        return plots.coefficients(self, columns, False, ax, errorbar_kwargs)
