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
from lifelines_pb._models.competing_risks.standardized import StandardizedIncidence
from lifelines_pb._results import hazard_ratios, residuals, summary, tests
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
    :doc:`/competing-risks` is the guide, and :doc:`/evidence` has the measured bias
    and coverage.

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
        0    0  lost   3.0       0.85  0.25   0.24   1.00         False
        1    0  paid   3.0       0.07  0.11   0.00   0.85         False
        """
        return predictions.intervals(self._results, X, times, self.alpha)

    def plot_cumulative_incidence(self, X: Any, ax: Any = None, cause: Any = None) -> Any:
        """Plot the causes' cumulative incidences, stacked; or one cause's, with pointwise bands.

        What is left above a stack is survival.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates, and any strata. Each row gets a panel or, with a ``cause``, a
            curve under its label.
        ax : matplotlib.axes.Axes or a sequence of them, optional
            One for each panel.
        cause : label, optional
            One of the labels in the event column.

        Returns
        -------
        matplotlib.axes.Axes or list of them
            A list if there are several panels.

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
        >>> len(model.plot_cumulative_incidence(df[:2], cause="lost").lines)
        2
        """
        results = self._results
        if cause is None:
            return plots.stacked(results, X, ax)
        return plots.with_bands(results, X, causes.find(cause, results.causes), self.alpha, ax)

    def standardized_incidence(
        self, df: pd.DataFrame, covariate: Hashable, values: Any = None, times: Any = None
    ) -> StandardizedIncidence:
        """The sample's mean incidence of each cause, with one column set to each value in turn.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        covariate : label
            A column that some cause's formula reads, or one that defines the strata.
        values : list, optional
            Differences are from the first. By default the column's own, if it has up to 12.
        times : array-like, optional
            By default the distinct durations, or 500 of them at even steps if there are more.

        Returns
        -------
        StandardizedIncidence
            With `table`, `differences` and `plot()`.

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
        >>> curves = model.standardized_incidence(df, "rate", values=[4, 8], times=2)
        >>> curves.table[["cause", "value", "incidence"]].round(2)
          cause  value  incidence
        0  lost      4       0.14
        1  lost      8       0.54
        2  paid      4       0.30
        3  paid      8       0.08
        """
        return StandardizedIncidence(self._results, df, covariate, values, times, self.alpha)

    def hazard_ratios(self, X: Any, versus: Any) -> pd.DataFrame:
        """Each cause's hazard ratios between settings of the covariates, with Wald intervals.

        Parameters
        ----------
        X : pandas.DataFrame or dict
            A row for each setting. A column that neither side gives is held equal, and is asked
            for only if a ratio depends on it.
        versus : pandas.DataFrame, pandas.Series or dict
            One setting, or one for each row of `X`. Rows pair by label if both frames have the
            same labels, and otherwise by position.

        Returns
        -------
        pandas.DataFrame
            By cause and label in `X`: `hazard_ratio`, `lower`, `upper` and `p`. The ratio is
            exactly 1 for a cause whose formula reads none of the columns that differ.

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
        >>> model.hazard_ratios({"rate": 8}, versus={"rate": 6}).loc["lost"].round(2)
           hazard_ratio  lower  upper     p
        0          2.14   0.58   7.85  0.25
        """
        return hazard_ratios.between(self._results, X, versus, self.alpha)

    def anova(self, df: pd.DataFrame, kind: str = "sequential") -> pd.DataFrame:
        """Likelihood-ratio tests of each cause's terms, while the other causes keep all theirs.

        It takes two fits a term if sequential, and otherwise one a term and one more.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        kind : {"sequential", "drop"}, default "sequential"
            Test each term after those before it, or after all the others.

        Returns
        -------
        pandas.DataFrame
            A row for each cause and term: `df`, `statistic` and `p`.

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
        >>> model.anova(df)["statistic"].round(2).to_dict()
        {('lost', 'rate'): 1.54, ('paid', 'rate'): 0.78}
        """
        return tests.anova(self._results, df, kind)

    def proportional_hazards_test(self, df: pd.DataFrame, transform: str = "km") -> pd.DataFrame:
        """The score test for adding a cause's term times a function of time, as in R's ``cox.zph``.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        transform : {"km", "rank", "identity", "log"}, default "km"
            The function of time. "km" is 1 less the cause's Kaplan-Meier curve, in which the
            other causes are censoring.

        Returns
        -------
        pandas.DataFrame
            For each cause that has covariates, a row for each term and one, "GLOBAL", for all its
            terms together: `df`, `statistic` and `p`.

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
        >>> model.proportional_hazards_test(df).loc["lost", "p"].round(2).to_dict()
        {'rate': 0.21, 'GLOBAL': 0.21}
        """
        return tests.proportional_hazards(self._results, df, transform)

    def compute_residuals(self, df: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Residuals of the fitted likelihood. :doc:`/method` defines them.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        kind : str
            ``"martingale"`` and ``"deviance"`` give one number for each cause and row, beside its
            time and whether it failed of that cause. ``"score"`` and ``"delta_beta"`` give a line
            for each row, and include its weight. ``"schoenfeld"`` and ``"scaled_schoenfeld"`` give
            a line for each event, by cause, which is 0 under the other causes. These last four
            have a column for each entry of `params_`.

        Returns
        -------
        pandas.DataFrame
            In order of time within any cause, under the labels of the rows.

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
        >>> model.compute_residuals(df, "martingale").loc["lost"][:2].round(2)
           year    end  martingale
        0   1.0   True        0.49
        1   1.0  False       -0.07
        """
        results = self._results
        if isinstance(kind, str) and kind == "scaled_schoenfeld":
            results = results.with_model_covariance(df)
        return residuals.table(results, df, kind)

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """How well the fit predicts a data set. Higher is better.

        Parameters
        ----------
        df : pandas.DataFrame
            Rows with the columns of the training data, outcomes included.
        scoring_method : {"log_likelihood", "concordance_index"}, default "log_likelihood"
            The log-likelihood is the tie method's own, without any penalty and divided by the
            number of rows. Compare it only between fits whose summaries name one tie method. The
            concordance pools the pairs of all causes, and orders each by its cause's hazards.

        Returns
        -------
        float
            The score.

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
        >>> print(f"{model.score(df):.3f}, {model.score(df, 'concordance_index'):.3f}")
        -1.093, 0.733
        """
        return residuals.score(self._results, df, scoring_method)
