"""The drop-in for lifelines' CoxTimeVaryingFitter."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines import CoxTimeVaryingFitter

from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._models.cox import forecasts
from lifelines_pb._models.cox.base import CoxBase, Reference
from lifelines_pb._models.cox.results import CoxArguments
from lifelines_pb._results import plots, residuals, summary
from lifelines_pb._results.fitter import guarded
from lifelines_pb._results.pipeline import Request
from lifelines_pb._results.summary import Lines, column_line, count


@guarded
class ExactPBCoxTimeVaryingFitter(CoxBase, CoxTimeVaryingFitter):
    """Cox regression on start-stop rows, with the exact likelihood for tied event times.

    A subclass of `lifelines.CoxTimeVaryingFitter`, which also forecasts. See :doc:`/time-varying`,
    and `ExactPBCoxFitter` for more on each of the arguments from `ties` on.

    Parameters
    ----------
    alpha : float, default 0.05
        Intervals have the level ``1 - alpha``.
    penalizer : float or array-like, default 0
        The strength of an elastic net on the standardised coefficients, for all covariates or for
        each. It is multiplied by the number of rows.
    l1_ratio : float, default 0
        The lasso's share of the penalty.
    strata : str or list of str, optional
        The default for `fit`.
    ties : str, default "pb"
        The likelihood for tied times.
    plug_in : str, default "efron"
        The hazards inside the ``"pb"`` likelihood. ``"calibrated"`` is unbiased on coarse grids.
    reference : {"mean", "zero"} or mapping, default "mean"
        The covariates at which fixed hazards are held. The mean is over rows, not subjects.
    variance : {"breslow", "hessian"}, optional
        The kind of standard errors. By default, the estimator's own.
    single_events : {"auto", "cox", "pb"}, default "auto"
        The factor of a subject who fails alone.
    firth : bool, default False
        Add Firth's penalty, which keeps the estimates finite under separation.

    Examples
    --------
    >>> from lifelines.datasets import load_stanford_heart_transplants
    >>> from lifelines_pb import ExactPBCoxTimeVaryingFitter
    >>> rows = load_stanford_heart_transplants()
    >>> model = ExactPBCoxTimeVaryingFitter().fit(rows, "event", id_col="id", robust=True)
    >>> model.start_col, model.stop_col, model.id_col, model.cluster_col
    ('start', 'stop', 'id', 'id')
    >>> model.start_stop_and_events.loc[3].to_dict("list")
    {'event': [False, True], 'start': [0.0, 1.0], 'stop': [1.0, 16.0]}
    >>> int(model.event_observed.sum()), int(model.weights.sum())
    (75, 172)
    >>> model.baseline_cumulative_hazard_.shape
    (62, 1)
    """

    _is_start_stop = True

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
        cluster_col: Hashable = None,
        weight_type: str | None = None,
        time_effects: Mapping[Any, str] | None = None,
    ) -> Self:
        """Fit to rows that are each at risk after their start, up to and at their stop.

        A subject may have gaps and several events. If the fit fails, the fitter stays as it was.

        Parameters
        ----------
        df : DataFrame
            A row for each interval in which a subject's covariates are constant. For data larger
            than memory, pass a Dask DataFrame: see :doc:`/dask`.
        event_col : str
            The column that says whether the interval ends in an event.
        start_col, stop_col : str, default "start" and "stop"
            The columns with the ends of the intervals.
        weights_col : str, optional
            The column of positive weights, whose meaning `weight_type` gives.
        id_col : str, optional
            The column that names the subject. Without it, each row is a subject.
        show_progress : bool, default False
            Print each step of the optimiser.
        robust : bool, default False
            Give sandwich standard errors, clustered by `id_col`.
        strata : str or list, optional
            The columns whose combinations each have a baseline of their own.
        initial_point : array-like, optional
            Where the optimiser starts, on the standardised scale, as in lifelines.
        formula : str, optional
            By default, every column that no argument names is a covariate.
        fit_options : dict, optional
            Settings of the optimiser, as for `ExactPBCoxFitter.fit`.
        offset_col : str, optional
            A column whose coefficient is held at 1. Predictions then need it too.
        cluster_col : str, optional
            Give sandwich standard errors, clustered by this column instead of `id_col`.
        weight_type : {"frequency", "sampling"}, optional
            What the weights mean: counts of identical subjects, or survey or propensity weights.
            Sampling weights imply robust errors, and their scale changes nothing. By default whole
            numbers are counts and others are sampling weights, while ``"efron"`` and ``"breslow"``
            take both as R's ``coxph`` does. Robust errors are clustered by any `id_col`.
        time_effects : dict, optional
            Maps a term to a formula in the time ``t``, as in ``{"age": "np.log(t)"}``. The term's
            coefficient then changes with time by those functions. See :doc:`/time-effects`.

        Returns
        -------
        ExactPBCoxTimeVaryingFitter
            The fitter itself.

        Examples
        --------
        >>> from lifelines.datasets import load_stanford_heart_transplants
        >>> from lifelines_pb import ExactPBCoxTimeVaryingFitter
        >>> rows = load_stanford_heart_transplants()
        >>> model = ExactPBCoxTimeVaryingFitter().fit(rows, "event", id_col="id")
        >>> model.params_.round(2).to_dict()
        {'age': 0.03, 'year': -0.14, 'surgery': -0.63, 'transplant': -0.01}
        """
        cluster = id_col if robust and cluster_col is None else cluster_col
        if robust and cluster is None:
            raise ValueError(
                "robust=True needs id_col or cluster_col, because the rows of one subject are not "
                "independent."
            )
        cols = ColumnNames(
            stop_col, event_col, start_col, weights_col, cluster, id_col, self._strata_for(strata)
        )
        request = Request(formula, robust, weight_type)
        asked = CoxArguments(
            request,
            offset_col,
            initial_point,
            fit_options,
            show_progress,
            time_effects=time_effects,
        )
        self._fit_to(df, cols, asked)
        return self

    @property
    def _row_labels(self) -> pd.Index:
        kept = self._results.training_rows
        return (kept.labels if kept.subjects is None else kept.subjects).copy()

    def _describe(self) -> str:
        return (
            f"fitted with {self._results.sample.rows} periods, {self._n_unique} subjects, "
            f"{count(self._results.sample.events)} events"
        )

    def _header(self) -> Lines:
        cols = self._results.cols
        return [
            column_line("event col", cols.event),
            *summary.weight_lines(self._results),
            column_line("offset col", self.offset_col),
            column_line("id col", cols.subject),
            column_line("cluster col", None if cols.cluster == cols.subject else cols.cluster),
            ("number of subjects", self._n_unique),
            ("number of periods", self._results.sample.rows),
            *super()._header(),
        ]

    @property
    def start_col(self) -> Hashable:
        """The column with each row's start."""
        return self._results.cols.entry

    @property
    def stop_col(self) -> Hashable:
        """The column with each row's stop."""
        return self._results.cols.stop

    @property
    def id_col(self) -> Hashable:
        """The column that names the subject, or None."""
        return self._results.cols.subject

    @property
    def cluster_col(self) -> Hashable:
        """The column by which the standard errors are clustered, if they are."""
        return self._results.cols.cluster

    @property
    def start_stop_and_events(self) -> pd.DataFrame:
        """Each row's event, start and stop, labelled by subject if there is an `id_col`."""
        rows, times = self._results.training_rows.rows, self._results.timeline.times
        columns = {"event": rows.event, "start": times[rows.entry], "stop": times[rows.stop]}
        return pd.DataFrame(columns, self._row_labels)

    @property
    def event_observed(self) -> pd.Series:
        """Whether each training row ends in an event."""
        return self.start_stop_and_events["event"]

    @property
    def weights(self) -> pd.Series:
        """Each training row's weight."""
        follow_up = self._results.follow_up
        return pd.Series(follow_up.rows.weight * follow_up.weight_unit, self._row_labels)

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazard at the means over rows, by event time and stratum."""
        return self._baseline("cumulative", "baseline hazard")

    def predict_survival_function(
        self,
        rows: Any,
        times: Any = None,
        carry_forward: bool = False,
        *,
        since_start: bool = False,
    ) -> pd.DataFrame:
        """Each subject's survival along its covariate path, given survival to its first start.

        Parameters
        ----------
        rows : DataFrame
            Start-stop rows in any order, with the fit's columns for the subject, covariates,
            strata and offset. After a fit without `id_col`, each row is a subject.
        times : array-like, optional
            On the scale of the starts and stops, unless `since_start` is set. By default the
            training data's distinct stops, and a curve is then NaN after its subject's last row.
        carry_forward : bool, default False
            Let each row's values hold until the subject's next row, and the last row's for good.
            Otherwise a gap before one of the times is an error, as is one of the given `times`
            that lies past a subject's last row.
        since_start : bool, default False
            Count the times from each subject's own first start, so that 3 means three units ahead
            for everybody.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each subject in order of first appearance.

        Examples
        --------
        >>> from lifelines.datasets import load_stanford_heart_transplants
        >>> from lifelines_pb import ExactPBCoxTimeVaryingFitter
        >>> rows = load_stanford_heart_transplants()
        >>> model = ExactPBCoxTimeVaryingFitter(ties="efron").fit(rows, "event", id_col="id")
        >>> model.predict_survival_function(rows[rows.id.isin([7, 33])], [30, 150]).round(3)
        id        7      33
        30.0   0.648  0.714
        150.0  0.248  0.340
        """
        return forecasts.survival(self._results, rows, times, carry_forward, since_start)

    def predict_path_intervals(
        self, rows: Any, times: Any = None, carry_forward: bool = False
    ) -> pd.DataFrame:
        """The curves of `predict_survival_function`, with errors and pointwise log-log intervals.

        Parameters
        ----------
        rows : DataFrame
            Start-stop rows in any order, with the fit's columns for the subject, covariates,
            strata and offset. After a fit without `id_col`, each row is a subject.
        times : array-like, optional
            On the scale of the starts and stops. By default the training data's distinct stops,
            and the numbers are then NaN after a subject's last row.
        carry_forward : bool, default False
            Let each row's values hold until the subject's next row, and the last row's for good.

        Returns
        -------
        pandas.DataFrame
            A row for each subject and time: `row` (the subject), `time`, `survival`, `se`,
            `lower`, `upper` and `extrapolated`, which is true past the end of follow-up.

        Examples
        --------
        >>> from lifelines.datasets import load_stanford_heart_transplants
        >>> from lifelines_pb import ExactPBCoxTimeVaryingFitter
        >>> rows = load_stanford_heart_transplants()
        >>> model = ExactPBCoxTimeVaryingFitter(ties="efron")
        >>> model = model.fit(rows, "event", id_col="id", formula="age + transplant")
        >>> path = {"id": 1, "start": 100, "stop": 400, "age": 0, "transplant": 1}
        >>> model.predict_path_intervals(path, 400).round(3)
           row   time  survival     se  lower  upper  extrapolated
        0    1  400.0     0.629  0.074  0.466  0.755         False
        """
        results = self._results.without_lasso("intervals")
        return forecasts.intervals(results, rows, times, carry_forward, self.alpha)

    def score(self, rows: Any, scoring_method: str = "log_likelihood") -> float:
        """How well the fitted coefficients describe some start-stop rows. Larger is better.

        Parameters
        ----------
        rows : DataFrame
            With the columns of the training data, events included.
        scoring_method : {"log_likelihood", "concordance_index"}, default "log_likelihood"
            The tie method's log-likelihood divided by the number of rows, without any penalty; or
            the share of pairs, of a failure and a row that outlives it, that the model ranks right.

        Returns
        -------
        float

        Examples
        --------
        >>> from lifelines.datasets import load_stanford_heart_transplants
        >>> from lifelines_pb import ExactPBCoxTimeVaryingFitter
        >>> rows = load_stanford_heart_transplants()
        >>> model = ExactPBCoxTimeVaryingFitter().fit(rows, "event", id_col="id")
        >>> round(model.score(rows, "concordance_index"), 3)
        0.636
        """
        return residuals.score(self._results, rows, scoring_method)

    def plot(  # type: ignore[override]  # lifelines' signature
        self,
        columns: list[Hashable] | None = None,
        ax: Any = None,
        *,
        hazard_ratios: bool = False,
        order: str | None = None,
        **errorbar_kwargs: Any,
    ) -> Any:
        """Plot the coefficients, or the hazard ratios, with their confidence intervals.

        Parameters
        ----------
        columns : list, optional
            The covariates or terms to show. All by default.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default the current axes; if no figure is open, a new one that is
            sized to the rows.
        hazard_ratios : bool, default False
            Show hazard ratios, on a log axis, in place of their logarithms.
        order : {"formula", "size"}, optional
            From the top: as in `summary`, or the largest coefficient first. By default the order
            of ``columns`` if it is given, and otherwise by size.
        **errorbar_kwargs
            Passed to matplotlib's ``errorbar``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> from lifelines.datasets import load_stanford_heart_transplants
        >>> from lifelines_pb import ExactPBCoxTimeVaryingFitter
        >>> rows = load_stanford_heart_transplants()
        >>> model = ExactPBCoxTimeVaryingFitter().fit(rows, "event", id_col="id", robust=True)
        >>> model.plot().get_xlabel()
        'log hazard ratio (95% CI)'
        """
        return plots.coefficients(
            self._results, self.alpha, columns, bool(hazard_ratios), order, ax, errorbar_kwargs
        )
