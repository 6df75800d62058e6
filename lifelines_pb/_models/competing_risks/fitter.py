"""The public class. Each attribute is read from the record of the last fit."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter
from lifelines.statistics import StatisticalResult

from lifelines_pb._data import options
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._models.competing_risks import (
    causes,
    choice,
    plots,
    predictions,
    storage,
    summary,
)
from lifelines_pb._models.competing_risks import fit as fitting
from lifelines_pb._models.competing_risks.results import CompetingResults
from lifelines_pb._results import lifelines_private
from lifelines_pb._results.summary import count


class ExactPBCompetingRisksFitter(lifelines_private.TimeOfFit, BaseFitter):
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
        is "pb", unless the ties are so large that the full likelihood agrees with it and is much
        faster. The summary says which ran.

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

    _fit: CompetingResults | None = None

    def __init__(self, alpha: float = 0.05, penalizer: Any = 0.0, ties: str = "auto") -> None:
        options.require_choice("ties", ties, choice.TIES)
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
        cols = ColumnNames(
            stop=duration_col,
            event=event_col,
            entry=entry_col,
            weight=weights_col,
            cluster=cluster_col,
            subject=None,
            strata=options.strata_columns(strata),
        )
        asked = fitting.Request(
            self.ties, self.penalizer, censored, formula, robust, show_progress, weight_type
        )
        with np.errstate(all="ignore"):
            self._fit = fitting.fit(df, cols, asked)
        return self

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Another name for `fit`, as in lifelines.

        Parameters
        ----------
        *args, **kwargs
            The arguments of `fit`.

        Returns
        -------
        ExactPBCompetingRisksFitter
            The fitter itself.

        Examples
        --------
        >>> from lifelines_pb import ExactPBCompetingRisksFitter, simulation
        >>> df = simulation.simulate(50, beta=1, sigma_x=1, width=0.2, seed=0)
        >>> model = ExactPBCompetingRisksFitter().fit_right_censoring(df, "T", "E")
        >>> model.params_.index.tolist(), model.label
        ([(1, 'x')], None)
        """
        return self.fit(*args, **kwargs)

    @property
    def label(self) -> None:
        """None. lifelines' fitters have this attribute, and this one takes no label."""
        return None

    @property
    def _results(self) -> CompetingResults:
        if self._fit is None:
            raise AttributeError("Must call `fit` first.")
        return self._fit

    def __getstate__(self) -> dict[str, Any]:
        left_out = ("_fit", *lifelines_private.BASE_ATTRIBUTES)
        own = {name: value for name, value in vars(self).items() if name not in left_out}
        return storage.to_plain(own, self._fit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, self._fit = storage.from_plain(state)
        self.__dict__.update(attributes)
        lifelines_private.restore_base(self, None, None)

    def __repr__(self) -> str:
        name = f"lifelines_pb.{type(self).__name__}"
        if self._fit is None:
            return f"<{name}>"
        sample = self._fit.sample
        censored = round(sample.observations - sample.failures.sum(), 8) + 0.0
        return (
            f"<{name}: fitted with {count(sample.observations)} total observations, "
            f"{count(censored)} right-censored observations>"
        )

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' table of estimates, intervals and tests, indexed by cause and covariate."""
        with np.errstate(all="ignore"):
            return summary.table(self._results, self.alpha)

    @property
    def params_(self) -> pd.Series:
        """The log hazard ratios, indexed by cause and covariate."""
        return self.summary["coef"]

    @property
    def hazard_ratios_(self) -> pd.Series:
        """The cause-specific hazard ratios: the exponentials of `params_`."""
        return self.summary["exp(coef)"]

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors of `params_`: robust after a robust fit."""
        return self.summary["se(coef)"].rename("se")

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """Wald's intervals for `params_`."""
        level, table = f"{100 * (1 - self.alpha):g}%", self.summary
        ends = {f"{level} {end}-bound": table[f"coef {end} {level}"] for end in ("lower", "upper")}
        return pd.DataFrame(ends)

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of `params_`, between causes too."""
        results = self._results
        return pd.DataFrame(results.coefficient_covariance, results.index, results.index)

    @property
    def log_likelihood_(self) -> float:
        """The maximum of the tie method's own log-likelihood, less the penalty."""
        return self._results.log_likelihood

    def print_summary(
        self,
        decimals: int = 2,
        style: str | None = None,
        columns: list[str] | None = None,
        **kwargs: Any,
    ) -> None:
        """Print the fit, with a table for each cause.

        Parameters
        ----------
        decimals : int, default 2
            The digits after the point.
        style : {"ascii", "html", "latex"}, optional
            By default, what suits the terminal or the notebook.
        columns : list of str, optional
            The columns of `summary` to show.
        **kwargs
            More lines for the header.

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
        >>> model.print_summary(style="ascii", columns=["coef", "p"])
        <lifelines_pb.ExactPBCompetingRisksFitter: fitted with 10 total observations, ...
        tie method = exact Poisson-multinomial (ties='pb')
        ...
                      coef     p
        cause 'lost'
        rate          0.38  0.25
        ...
        """
        with np.errstate(all="ignore"):
            report = summary.report(
                repr(self), self._results, self.alpha, decimals, columns, kwargs
            )
        report.show(style)

    def wald_test(self, constraints: Any = None) -> StatisticalResult:
        """Test linear constraints on the coefficients, within causes or across them.

        Parameters
        ----------
        constraints : str, list or array, optional
            Equations in coefficients, each named ``cause:covariate``, with commas between them:
            ``"death:age = transplant:age"``. A covariate or a term alone, such as ``"age"``, tests
            that it acts on no cause. A matrix has a column for each entry of `params_`. By
            default, all coefficients are tested against 0.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            A chi-squared test.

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
        >>> round(model.wald_test("lost:rate = paid:rate").p_value, 2)
        0.16
        """
        with np.errstate(all="ignore"):
            return summary.wald_test(self._results, constraints)

    def predict_cumulative_incidence(self, X: Any, cause: Any, times: Any = None) -> pd.DataFrame:
        """The chance of having failed from one cause by each time, with the others competing.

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
        position = causes.find(cause, self._results.sample.causes)
        with np.errstate(all="ignore"):
            asked = predictions.query(self._results, X, times)
            return predictions.curve(self._results, asked, position)

    def predict_survival_function(self, X: Any, times: Any = None) -> pd.DataFrame:
        """The chance of no event by each time: 1 less the incidences of all causes.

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
        with np.errstate(all="ignore"):
            return predictions.curve(
                self._results, predictions.query(self._results, X, times), None
            )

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
        with np.errstate(all="ignore"):
            return predictions.intervals(self._results, X, times, self.alpha)

    def plot(
        self,
        columns: list[Hashable] | Hashable = None,
        hazard_ratios: bool = False,
        ax: Any = None,
        **errorbar_kwargs: Any,
    ) -> Any:
        """Plot each covariate's effect on each cause, with confidence intervals.

        Parameters
        ----------
        columns : label or list of labels, optional
            The covariates or terms to show. By default, all.
        hazard_ratios : bool, default False
            Whether to show hazard ratios, not their logs.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        **errorbar_kwargs
            Passed to matplotlib's ``errorbar``.

        Returns
        -------
        matplotlib.axes.Axes
            With a line for each covariate, and on it a marker for each cause.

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
        >>> model.plot(hazard_ratios=True).get_xlabel()
        'cause-specific hazard ratio (95% CI)'
        """
        with np.errstate(all="ignore"):
            ratios = bool(hazard_ratios)
            return plots.forest(self._results, self.alpha, columns, ratios, ax, errorbar_kwargs)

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
        with np.errstate(all="ignore"):
            return plots.stacked(self._results, X, ax)
