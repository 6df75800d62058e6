"""The tests and intervals that both fitters have, and lifelines' have not."""

from collections.abc import Hashable
from functools import wraps
from typing import Any, cast

import numpy as np
import pandas as pd
from lifelines import CoxTimeVaryingFitter
from lifelines.statistics import StatisticalResult

from lifelines_pb._models.cox import bands
from lifelines_pb._models.cox.base import ExactFitter, Method
from lifelines_pb._models.cox.result_methods import ResultMethods
from lifelines_pb._models.cox.standardized import StandardizedSurvival
from lifelines_pb._results import tests, tests_, tests__
from lifelines_pb._results.results import Results


def semi_parametric(method: Method) -> Method:
    """Silence numpy, whose overflows are right answers here, and refuse a parametric fit."""

    @wraps(method)
    def wrapper(self: ExactFitter, *args: Any, **kwargs: Any) -> Any:
        if self._parametric is not None:
            raise ValueError(
                f"{method.__name__} is for Cox's semi-parametric model, and lifelines fitted this "
                "parametric one. Fit with baseline_estimation_method='breslow'."
            )
        with np.errstate(all="ignore"):
            return method(self, *args, **kwargs)

    return cast(Method, wrapper)


class InferenceMethods(ResultMethods):
    def _without_lasso(self, what: str) -> Results:
        model = self._results.model
        if model.l1_ratio > 0 and model.penalizer.any():
            raise ValueError(
                f"A lasso fit has no {what}: the penalty chose the covariates from these data, so "
                "its estimates are not normal and its likelihood ratios not chi squared. Fit with "
                "l1_ratio=0, or fit the chosen covariates to other data without a penalizer."
            )
        return self._results

    @semi_parametric
    def wald_test(self, constraints: Any = None) -> StatisticalResult:
        """Test linear constraints on the coefficients, with `variance_matrix_`.

        Parameters
        ----------
        constraints : str, list, dict, pandas.Series, pandas.DataFrame or array, optional
            Equations such as ``"a = b = 0, level[T.b] = -0.5"``, or a dict of their two sides.
            Names alone, such as ``"level"`` for the term ``C(level)``, test all their
            coefficients for 0. A Series, or each row of a DataFrame, holds the weights of a
            contrast under the coefficients' names; an array holds them in the order of `params_`.
            A pair ``(weights, values)`` tests them for other values than 0. By default every
            coefficient is tested for 0.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            With `test_statistic`, `degrees_freedom` and `p_value`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> round(model.wald_test("age = 0, prio = 0").test_statistic, 2)
        24.46
        """
        results = self._without_lasso("Wald test")
        names = results.covariates.coefficient_names
        return tests.wald_test(constraints, names, results.coefficients, results.covariance)

    @semi_parametric
    def hazard_ratios(self, X: Any, versus: Any) -> pd.DataFrame:
        """The hazard ratios between settings of the covariates, with Wald intervals.

        Parameters
        ----------
        X : pandas.DataFrame or dict
            A row for each setting. A column that neither side gives is held equal, and is asked
            for only if the ratio depends on it.
        versus : pandas.DataFrame, pandas.Series or dict
            One setting, or one for each row of `X`. Rows pair by label if both frames have the
            same labels, and otherwise by position.

        Returns
        -------
        pandas.DataFrame
            Under the labels of `X`: `hazard_ratio`, `lower`, `upper` and `p`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.hazard_ratios({"age": 30}, versus={"age": 20}).round(2)
           hazard_ratio  lower  upper    p
        0          0.51   0.34   0.77  0.0
        """
        return tests.hazard_ratios(self._without_lasso("intervals"), X, versus, self.alpha)

    @semi_parametric
    def score_test(self, df: pd.DataFrame) -> StatisticalResult:
        """Test that every coefficient is 0, from the likelihood's slope there.

        With one category and ``ties="discrete"`` it is the log-rank test. After a robust fit it
        is the robust score test. No penalty enters it.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            With `test_statistic`, `degrees_freedom` and `p_value`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> round(model.score_test(df).test_statistic, 2)
        29.05
        """
        return tests__.null_test(self._results, df)

    @semi_parametric
    def anova(self, df: pd.DataFrame, kind: str = "sequential") -> pd.DataFrame:
        """Likelihood-ratio tests of the terms. A category or a spline is one term.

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
            A row for each term: `df`, `statistic` and `p`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.anova(df, kind="drop")["statistic"].round(2).to_dict()
        {'fin': 3.36, 'age': 12.55, 'prio': 10.73}
        """
        return tests_.anova(self._without_lasso("likelihood-ratio test"), df, kind)

    @semi_parametric
    def likelihood_ratio_test(self, df: pd.DataFrame, formula: Any = "1") -> StatisticalResult:
        """Test the fit against a smaller model, which takes two fits.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        formula : str, default "1"
            The smaller model. Its covariates must be linear combinations of the fitted ones, as
            ``"age"`` is of a spline in age. It keeps the fit's strata, weights and offset.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            With `test_statistic`, `degrees_freedom` and `p_value`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> round(model.likelihood_ratio_test(df, formula="fin").test_statistic, 2)
        25.14
        """
        results = self._without_lasso("likelihood-ratio test")
        return tests_.against_formula(results, df, formula)

    @semi_parametric
    def profile_confidence_intervals(self, df: pd.DataFrame, columns: Any = None) -> pd.DataFrame:
        """The coefficients that a likelihood-ratio test does not reject.

        Unlike Wald's intervals, these hold where the likelihood is far from quadratic. An end that
        does not exist is infinite. It takes about six short fits a coefficient.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        columns : list, optional
            The covariates or terms that are wanted. All by default.

        Returns
        -------
        pandas.DataFrame
            Laid out like `confidence_intervals_`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.profile_confidence_intervals(df).loc["fin"].round(3).tolist()
        [-0.724, 0.024]
        """
        results = self._without_lasso("profile intervals")
        chosen = results.positions(columns)
        ends = tests_.profile_intervals(results, df, chosen, self.alpha)
        layout = self.confidence_intervals_
        return pd.DataFrame(ends, layout.index[chosen], layout.columns)

    @semi_parametric
    def proportional_hazards_test(self, df: pd.DataFrame, transform: str = "km") -> pd.DataFrame:
        """The score test for adding each term times a function of time, as in R's ``cox.zph``.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        transform : {"km", "rank", "identity", "log"}, default "km"
            The function of time. "km" is 1 less the Kaplan-Meier curve of all rows.

        Returns
        -------
        pandas.DataFrame
            A row for each term and one, "GLOBAL", for all together: `df`, `statistic` and `p`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.proportional_hazards_test(df)["p"].round(2).to_dict()
        {'fin': 0.8, 'age': 0.01, 'prio': 0.47, 'GLOBAL': 0.07}
        """
        results = self._without_lasso("score test of proportional hazards")
        return tests__.proportional_hazards(results, df, transform)

    @property
    def _is_start_stop(self) -> bool:
        return isinstance(self, CoxTimeVaryingFitter)

    @semi_parametric
    def predict_survival_intervals(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Survival with its standard error and a pointwise interval on the log-log scale.

        Parameters
        ----------
        X : pandas.DataFrame
            A row for each subject, whose covariates stay constant in time.
        times : array-like, optional
            By default, the fit's timeline.
        conditional_after : float, array-like or str, optional
            The time that each subject has already survived, or the column of `X` that holds it.
            Times then count from that moment.

        Returns
        -------
        pandas.DataFrame
            A row for each subject and time: `row` (the label in `X`), `time`, `survival`, `se`,
            `lower`, `upper` and `extrapolated`, which is true past the end of follow-up.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_survival_intervals(df[:1], times=52).round(3)
           row  time  survival     se  lower  upper  extrapolated
        0    0  52.0     0.754  0.033  0.682  0.812         False
        """
        results = self._without_lasso("intervals")
        return bands.intervals(
            results, X, times, conditional_after, self.alpha, self._is_start_stop
        )

    @semi_parametric
    def plot_survival(self, X: Any, ax: Any = None) -> Any:
        """Draw the curves of `predict_survival_intervals`, with bands, to the end of follow-up.

        Parameters
        ----------
        X : pandas.DataFrame
            A row for each curve. The labels of up to 12 rows make the legend.
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> len(model.plot_survival(df[:2]).lines)
        2
        """
        return bands.plot(self._without_lasso("intervals"), X, self.alpha, ax, self._is_start_stop)

    @semi_parametric
    def standardized_survival(
        self,
        df: pd.DataFrame,
        covariate: Hashable,
        values: Any = None,
        times: Any = None,
        conditional_after: Any = None,
        population: Any = None,
    ) -> StandardizedSurvival:
        """The sample's mean survival, with one column set to each of some values in turn.

        Covariates stay constant in time: with start-stop rows and an `id_col`, at those of each
        subject's first row in the `population`.

        Parameters
        ----------
        df : pandas.DataFrame
            The training data, in any order of rows.
        covariate : str
            A column that the model reads, or one that defines the strata.
        values : list, optional
            Differences are from the first. By default the column's own, if it has up to 12.
        times : array-like, optional
            By default the fit's timeline, or 500 of its times at even steps if it has more.
        conditional_after : float, array-like or str, optional
            The time that each subject has already survived, or the column of `df` that holds it.
            Times then count from that moment.
        population : array-like of bool, optional
            Which rows of `df` to average over, such as the treated. All by default.

        Returns
        -------
        StandardizedSurvival
            With `table`, `differences`, `restricted_mean(horizon)` and `plot()`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> curves = model.standardized_survival(df, "fin", values=[0, 1], times=52)
        >>> curves.table["survival"].round(3).tolist()
        [0.699, 0.773]
        """
        results = self._without_lasso("intervals")
        return StandardizedSurvival(
            results,
            df,
            covariate,
            values,
            times,
            self.alpha,
            conditional_after,
            population,
            self._is_start_stop,
        )
