"""The public fitter of competing risks. It is a view of the results of its last fit."""

from collections.abc import Hashable, Mapping
from typing import Any, Self, cast

import pandas as pd

from lifelines_pb._data import causes, options
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._models.competing_risks import plots, predictions
from lifelines_pb._models.competing_risks.model import TIES, TITLES
from lifelines_pb._models.competing_risks.results import FORMAT, CompetingResults, fit
from lifelines_pb._results import summary
from lifelines_pb._results.fitter import Fitter, guarded
from lifelines_pb._results.pipeline import Request
from lifelines_pb._results.summary import Lines, column_line, count

_WHY_NOT_PB = {
    "weights": "sampling weights have no meaning",
    "work": "the ties are too large",
    "agreement": "large risk sets leave no need",
}


@guarded
class ExactPBCompetingRisksFitter(Fitter):
    """Cause-specific proportional hazards for competing risks, exact for tied event times.

    All causes are fitted together, because a subject who fails of one cause within an interval was
    not exposed to the others for the whole of it.

    Parameters
    ----------
    alpha : float, default 0.05
        Intervals have the level 1 - ``alpha``.
    penalizer : float or array-like, default 0.0
        The strength of a ridge penalty on the standardised coefficients, on lifelines' scale: one
        number, or one for each entry of `params_`.
    ties : {"auto", "pb", "prentice-gloeckler", "efron", "breslow"}, default "auto"
        "pb" is the exact Poisson-multinomial likelihood, and "prentice-gloeckler" the full
        likelihood of grouped times. "efron" and "breslow" are one Cox fit for each cause. "auto"
        is "pb" where that is quick or changes the estimates, and the full likelihood where the risk
        sets are so large that the two agree, or the ties too large. The summary says which ran.

    See Also
    --------
    ExactPBCoxFitter : For one kind of event.

    Notes
    -----
    :doc:`/competing-risks` has a guide, the mathematics and the measured bias and coverage.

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
    >>> model.params_.round(2).to_dict()
    {('lost', 'rate'): 0.38, ('paid', 'rate'): -0.29}
    >>> model.hazard_ratios_["lost"].round(2).tolist(), model.standard_errors_.round(2).tolist()
    ([1.46], [0.33, 0.33])
    >>> model.summary[["coef", "p"]].round(2)
                     coef     p
    cause covariate
    lost  rate       0.38  0.25
    paid  rate      -0.29  0.39
    >>> model.confidence_intervals_.loc[("lost", "rate")].round(2).tolist()
    [-0.27, 1.03]
    >>> model.variance_matrix_.shape, round(model.log_likelihood_, 2)
    ((2, 2), -10.93)
    """

    _format = FORMAT

    def __init__(self, alpha: float = 0.05, penalizer: Any = 0.0, ties: str = "auto") -> None:
        options.require_choice("ties", ties, TIES)
        super().__init__(alpha=alpha)
        self.penalizer, self.ties = penalizer, ties

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: Hashable,
        event_col: Hashable,
        censored: Any = 0,
        formula: str | Mapping[Any, str] | None = None,
        strata: list[Hashable] | Hashable = None,
        entry_col: Hashable = None,
        weights_col: Hashable = None,
        robust: bool = False,
        cluster_col: Hashable = None,
        *,
        show_progress: bool | None = None,
        weight_type: str | None = None,
    ) -> Self:
        """Fit all causes. If the fit fails, the fitter stays as it was.

        Parameters
        ----------
        df : pandas.DataFrame
            One row for each subject.
        duration_col : label
            The time of the event, or of censoring.
        event_col : label
            The cause of each event, as labels of any kind.
        censored : label, default 0
            The label in ``event_col`` that means no event. NaN stands for the missing and
            blank cells, which are otherwise an error. None says that no row is censored.
        formula : str or mapping, optional
            One formula for all causes, or a mapping from every cause to its own. By default,
            every column that no argument names is a covariate.
        strata : label or list of labels, optional
            Columns whose groups have baseline hazards of their own.
        entry_col : label, optional
            The time after which each subject is at risk.
        weights_col : label, optional
            Positive weights. Under sampling weights, "auto" and "pb" give way to the weighted full
            likelihood.
        robust : bool, default False
            Whether the covariance is the sandwich estimate.
        cluster_col : label, optional
            Groups of dependent rows. It implies ``robust``.
        show_progress : bool, optional
            True prints each iteration, and False nothing. By default, a fit that has run for three
            seconds shows its stage on standard error.
        weight_type : {"frequency", "sampling"}, optional
            What the weights mean: counts of identical subjects, or survey or propensity weights.
            Sampling weights imply robust errors, and their scale changes nothing. By default whole
            numbers are counts and others are sampling weights, while ``"efron"`` and ``"breslow"``
            take both as R's ``coxph`` does. See :doc:`/guide`.

        Returns
        -------
        ExactPBCompetingRisksFitter
            The fitter itself.

        Examples
        --------
        >>> import pandas as pd
        >>> from lifelines_pb import ExactPBCompetingRisksFitter
        >>> df = pd.DataFrame({
        ...     "year": [1, 1, 1, 2, 2, 2, 3, 3, 3, 3],
        ...     "end": ["lost", "paid", "lost", "paid", 0, "lost", "paid", 0, "lost", 0],
        ...     "rate": [9, 4, 6, 7, 5, 8, 3, 6, 4, 7],
        ... })
        >>> model = ExactPBCompetingRisksFitter()
        >>> model = model.fit(df, "year", "end", formula={"lost": "rate", "paid": "1"})
        >>> model.params_.index.tolist()
        [('lost', 'rate')]
        """
        strata = options.strata_columns(strata)
        cols = ColumnNames(
            duration_col, event_col, entry_col, weights_col, cluster_col, None, strata
        )
        request = Request(formula, robust, weight_type)
        self._fit = fit(self, df, cols, request, censored, show_progress)
        return self

    @property
    def _results(self) -> CompetingResults:
        return cast(CompetingResults, super()._results)

    def _header(self) -> Lines:
        results = self._results
        cols, model, failures = results.cols, results.model, zip(results.causes, results.failures)
        title = f"{TITLES[model.ties]} (ties={model.ties!r})"
        if results.why_not_pb is not None:
            title += f", as {_WHY_NOT_PB[results.why_not_pb]} for the exact one"
        return [
            column_line("duration col", cols.stop),
            column_line("event col", cols.event),
            column_line("censored label", results.censored_label),
            *summary.weight_lines(results),
            column_line("entry col", cols.entry),
            column_line("cluster col", cols.cluster),
            *summary.group_lines(results),
            ("number of observations", count(results.sample.observations)),
            *((f"events of {shown(cause)}", count(number)) for cause, number in failures),
            *summary.tie_lines(results)[1:],  # the events are listed by cause above
            ("tie method", title),
            ("lone failures", "Cox's factor" if model.cox_if_lone else None),
            ("robust variance", model.robust or None),
            summary.penalizer_line(results),
        ]

    def predict_cumulative_incidence(self, X: Any, cause: Any, times: Any = None) -> pd.DataFrame:
        """The probability of having failed from one cause by each time, with the others competing.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates, and any strata.
        cause : label
            One of the labels in the event column.
        times : array-like, optional
            By default, the distinct durations of the training data.

        Returns
        -------
        pandas.DataFrame
            Step functions: a row for each time, a column for each subject.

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
        >>> model.predict_cumulative_incidence(df[:1], "lost", times=[3]).round(2)
                0
        3.0  0.85
        """
        position = causes.find(cause, self._results.causes)
        asked = predictions.query(self._results, X, times)
        return predictions.curve(self._results, asked, position)

    def predict_survival_function(self, X: Any, times: Any = None) -> pd.DataFrame:
        """The probability of no event by each time: 1 less the incidences of all causes.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates, and any strata.
        times : array-like, optional
            By default, the distinct durations of the training data.

        Returns
        -------
        pandas.DataFrame
            Step functions: a row for each time, a column for each subject.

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
        >>> model.predict_survival_function(df[:1], times=[3]).round(2)
                0
        3.0  0.08
        """
        return predictions.curve(self._results, predictions.query(self._results, X, times), None)

    def predict_incidence_intervals(self, X: Any, times: Any = None) -> pd.DataFrame:
        """Every cause's cumulative incidence, with pointwise intervals at the level 1 - ``alpha``.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates, and any strata.
        times : array-like, optional
            By default, the distinct durations of the training data.

        Returns
        -------
        pandas.DataFrame
            A row for each subject, cause and time, with the columns row (the subject's label in
            ``X``), cause, time, incidence, se, lower, upper and extrapolated, which is true past
            the end of follow-up.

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
        >>> model.predict_incidence_intervals(df[:1], times=[3]).round(2)
           row cause  time  incidence    se  lower  upper  extrapolated
        0    0  lost   3.0       0.85  0.25   0.28   1.00         False
        1    0  paid   3.0       0.07  0.11   0.00   0.85         False
        """
        return predictions.intervals(self._results, X, times, self.alpha)

    def plot_cumulative_incidence(self, X: Any, ax: Any = None) -> Any:
        """Plot the causes' cumulative incidences, stacked. What is left above them is survival.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates, and any strata. Each row gets a panel.
        ax : matplotlib.axes.Axes or a sequence of them, optional
            One for each row.

        Returns
        -------
        matplotlib.axes.Axes or list of them
            A list if ``X`` has several rows.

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
        >>> len(model.plot_cumulative_incidence(df[:2]))
        2
        """
        return plots.stacked(self._results, X, ax)
