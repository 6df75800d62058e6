"""The public fitter of interval-censored data. It is a view of the results of its last fit."""

from collections.abc import Hashable
from typing import Any, NoReturn, Self, cast

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType

from lifelines_pb._data import options
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._models.interval_censored.results import (
    FORMAT,
    IntervalResults,
    fit,
    survival_function,
)
from lifelines_pb._results import summary, tests
from lifelines_pb._results.fitter import Fitter, guarded
from lifelines_pb._results.pipeline import Request
from lifelines_pb._results.summary import Lines, column_line, count


@guarded
class IntervalCensoredCoxFitter(Fitter):
    """Cox regression for failures known only to lie between two visits, on any schedules.

    The coefficients and a baseline hazard of free shape are estimated together, by maximum
    likelihood. Standard errors come from the curvature of the profile likelihood.

    Parameters
    ----------
    alpha : float, default 0.05
        Intervals have the level 1 - ``alpha``.
    penalizer : float or array-like, default 0.0
        The strength of a ridge penalty on the standardised coefficients, on lifelines' scale: one
        number, or one for each entry of `params_`.

    See Also
    --------
    ExactPBCoxFitter : Enough if everybody in a stratum has the same visits.

    Notes
    -----
    :doc:`/interval-censoring` has a guide and the limits.

    Examples
    --------
    >>> from lifelines.datasets import load_diabetes
    >>> from lifelines_pb import IntervalCensoredCoxFitter
    >>> df = load_diabetes()
    >>> model = IntervalCensoredCoxFitter().fit(df, "left", "right", formula="gender")
    >>> model.summary[["coef", "se(coef)", "p"]].round(3)
                    coef  se(coef)      p
    covariate
    gender[T.male] -0.14     0.078  0.073
    """

    _format = FORMAT

    def __init__(self, alpha: float = 0.05, penalizer: Any = 0.0) -> None:
        super().__init__(alpha=alpha)
        self.penalizer = penalizer

    def fit(
        self,
        df: pd.DataFrame,
        lower_bound_col: Hashable,
        upper_bound_col: Hashable,
        formula: str | None = None,
        strata: list[Hashable] | Hashable = None,
        weights_col: Hashable = None,
        robust: bool = False,
        cluster_col: Hashable = None,
        *,
        weight_type: str | None = None,
    ) -> Self:
        """Fit to failures that lie after one bound, and no later than another.

        If the fit fails, the fitter stays as it was.

        Parameters
        ----------
        df : pandas.DataFrame
            One row for each subject.
        lower_bound_col : label
            The last visit without the failure, or 0 for a failure before the first visit.
        upper_bound_col : label
            The first visit with the failure, or infinity for a survivor. Equal bounds mean an
            exact time.
        formula : str, optional
            By default, every column that no argument names is a covariate.
        strata : label or list of labels, optional
            Columns whose groups have baseline hazards of their own.
        weights_col : label, optional
            Positive weights.
        robust : bool, default False
            Whether the covariance is the sandwich estimate.
        cluster_col : label, optional
            Groups of dependent rows. It implies ``robust``.
        weight_type : {"frequency", "sampling"}, optional
            What the weights mean: counts of identical subjects, or survey or propensity weights.
            Sampling weights imply robust errors, and their scale changes nothing. By default whole
            numbers are counts and others are sampling weights. See :doc:`/weights`.

        Returns
        -------
        IntervalCensoredCoxFitter
            The fitter itself.

        Examples
        --------
        >>> from lifelines.datasets import load_diabetes
        >>> from lifelines_pb import IntervalCensoredCoxFitter
        >>> df = load_diabetes()
        >>> model = IntervalCensoredCoxFitter().fit(df, "left", "right", formula="gender")
        >>> round(model.log_likelihood_, 2)
        -1964.96
        """
        strata = options.strata_columns(strata)
        cols = ColumnNames(
            lower_bound_col, upper_bound_col, None, weights_col, cluster_col, None, strata
        )
        self._fit = fit(df, cols, Request(formula, robust, weight_type), self.penalizer)
        CensoringType.set_censoring_type(self, CensoringType.INTERVAL)
        return self

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse a duration and an event, which `fit` would take for two bounds.

        Parameters
        ----------
        *args, **kwargs
            Not used.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import IntervalCensoredCoxFitter
        >>> IntervalCensoredCoxFitter().fit_right_censoring(load_rossi(), "week", "arrest")
        Traceback (most recent call last):
        ValueError: This fitter takes two bounds, in fit. ...
        """
        raise ValueError(
            "This fitter takes two bounds, in fit. For a duration and an event, use "
            "ExactPBCoxFitter."
        )

    @property
    def _results(self) -> IntervalResults:
        return cast(IntervalResults, super()._results)

    def _header(self) -> Lines:
        results = self._results
        return [
            column_line("lower bound col", results.cols.stop),
            column_line("upper bound col", results.cols.event),
            *summary.weight_lines(results),
            column_line("cluster col", results.cols.cluster),
            *summary.group_lines(results),
            ("number of observations", count(results.sample.observations)),
            ("number of events observed", count(results.sample.events)),
            ("steps of the baseline", len(results.baseline.upper)),
            ("robust variance", results.model.robust or None),
            summary.penalizer_line(results),
        ]

    def predict_survival_function(self, X: Any, times: Any = None) -> pd.DataFrame:
        """The probability of no failure by each time.

        A curve falls within intervals in which nobody was seen, and the data do not say where.
        It is given as falling at each one's end, so inside one it has its highest possible value.
        Past the last visit it is flat. Asking for a time of either kind gives a warning.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates, and any strata.
        times : array-like, optional
            By default, 0 and the distinct finite bounds of the training data.

        Returns
        -------
        pandas.DataFrame
            A row for each time, a column for each subject.

        Examples
        --------
        >>> from lifelines.datasets import load_diabetes
        >>> from lifelines_pb import IntervalCensoredCoxFitter
        >>> df = load_diabetes()
        >>> model = IntervalCensoredCoxFitter().fit(df, "left", "right", formula="gender")
        >>> model.predict_survival_function(df[:2], times=[10, 20]).round(2)
                 1     2
        10.0  0.89  0.88
        20.0  0.24  0.19
        """
        return survival_function(self._results, X, times)

    def predict_partial_hazard(self, X: Any) -> pd.Series:
        """Each row's hazard relative to a subject at the training means.

        Parameters
        ----------
        X : pandas.DataFrame
            The subjects' covariates.

        Returns
        -------
        pandas.Series
            Under the labels of ``X``.

        Examples
        --------
        >>> from lifelines.datasets import load_diabetes
        >>> from lifelines_pb import IntervalCensoredCoxFitter
        >>> df = load_diabetes()
        >>> model = IntervalCensoredCoxFitter().fit(df, "left", "right", formula="gender")
        >>> model.predict_partial_hazard(df[:2]).round(2).tolist()
        [0.95, 1.09]
        """
        results = self._results
        frame, x = results.covariates.subjects(X, [])
        return pd.Series(np.exp(results.log_partial_hazard(x, frame)), frame.index)

    def likelihood_ratio_test(self, df: pd.DataFrame, formula: Any = "1") -> StatisticalResult:
        """Test the fit against a smaller model, which takes two fits.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        formula : str, default "1"
            The smaller model. Its covariates must be linear combinations of the fitted ones. It
            keeps the fit's strata and weights.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            With `test_statistic`, `degrees_freedom` and `p_value`.

        Examples
        --------
        >>> from lifelines.datasets import load_diabetes
        >>> from lifelines_pb import IntervalCensoredCoxFitter
        >>> df = load_diabetes()
        >>> model = IntervalCensoredCoxFitter().fit(df, "left", "right", formula="gender")
        >>> round(model.likelihood_ratio_test(df).p_value, 2)
        0.07
        """
        return tests.against_formula(self._results, df, formula)
