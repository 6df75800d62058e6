"""What the two Cox fitters share: their settings, and the methods that do not depend on whether
covariates change with time. The methods only hand over, so most of this file is their manual."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError
from lifelines.fitters import RegressionFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType

from lifelines_pb._data import frames, options
from lifelines_pb._data.alerts import listed
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._models.cox import assumptions, plots, predictions, ratios_in_time
from lifelines_pb._models.cox.formats import FORMAT
from lifelines_pb._models.cox.results import (
    ON_A_SAMPLE,
    CoxArguments,
    CoxResults,
    check_settings,
    fit,
)
from lifelines_pb._models.cox.standardized import StandardizedSurvival
from lifelines_pb._results import residuals, summary, tests
from lifelines_pb._results.fitter import Fitter, guarded
from lifelines_pb._results.lifelines_private import ScriptAttributes
from lifelines_pb._results.results import Results
from lifelines_pb._results.summary import Lines

Reference = str | Mapping[Any, Any]


class Regressors:
    """Turns a frame into the covariates of a fit, like lifelines' object of that name."""

    def __init__(self, results: Results) -> None:
        self._results = results

    def keys(self) -> list[str]:
        return ["beta_"]

    def transform_df(self, df: pd.DataFrame) -> pd.DataFrame:
        names = pd.MultiIndex.from_product([self.keys(), self._results.index])
        frame, matrix = self._results.covariates.subjects(df)
        return pd.DataFrame(matrix, frame.index, names.set_names(["param", "covariate"]))


def _method_lines(results: CoxResults) -> Lines:
    model = results.model
    title = f"{model.method.title} (ties={model.ties!r})"
    if model.ties != results.asked_ties:
        title += f", not {results.asked_ties!r}: these are sampling weights"
    lines: Lines = [("tie method", title)]
    if model.fixed_plug_in is not None:
        where = "the means"
        effects = results.time_effects
        if model.reference is not None and not (effects and effects.origin_is_mean):
            where = "the given reference" if model.reference.any() else "zero"
        lines.append(("plug-in hazards", f"{model.fixed_plug_in.title}, held at {where}"))
    elif model.method.has_hazards:
        lines.append(("plug-in hazards", "calibrated"))
    if model.cox_if_lone:
        lines.append(("lone failures", "Cox's factor"))
    elif model.method.has_hazards or model.ties != results.asked_ties:
        lines.append(("lone failures", f"{model.method.title.removeprefix('exact ')} factor"))
    if results.time_effects:
        labels = [effect.label for effect in results.time_effects.effects]
        lines.append(("time effects", ", ".join(labels)))
    if model.robust:
        lines.append(("robust variance", True))
    elif model.variance is not None:
        lines.append(("variance", model.variance))
    if model.firth:
        lines.append(("penalty", "Firth"))
        lines.append(("p and intervals", "Wald's, which can be far off under Firth's penalty"))
        lines.append(("by likelihood ratio", "anova(df, 'drop'), profile_confidence_intervals(df)"))
    if model.penalizer.any():
        lines += [summary.penalizer_line(results), ("l1 ratio", model.l1_ratio)]
    return lines


@guarded
class CoxBase(Fitter, ScriptAttributes):
    _format = FORMAT
    _likelihood_title = "partial log-likelihood"
    _is_start_stop = False
    _strata: Any = None
    _stored_apart: ClassVar[tuple[str, ...]] = ("_strata",)

    def _set_method(
        self,
        ties: str,
        plug_in: str,
        reference: Reference,
        variance: str | None,
        single_events: str,
        firth: bool,
    ) -> None:
        self.ties, self.plug_in, self.reference, self.variance = ties, plug_in, reference, variance
        self.single_events, self.firth = single_events, firth
        check_settings(self)

    def _fit_to(self, df: Any, cols: ColumnNames, asked: CoxArguments) -> None:
        with np.errstate(all="ignore"):  # `ExactPBCoxFitter._call` leaves that to each kind of fit
            if frames.is_dask(df):
                from lifelines_pb._models.cox.partitioned import fit as partitioned

                self._fit = partitioned.fit(self, df, cols, asked)
            else:
                self._fit = fit(self, df, cols, asked)
        CensoringType.set_censoring_type(self, CensoringType.RIGHT)

    @property
    def _results(self) -> CoxResults:
        return cast(CoxResults, super()._results)

    def _baseline(self, kind: str, name: str) -> pd.DataFrame:
        timeline = self._results.timeline  # each is listed at the times of its lifelines fitter
        times = np.unique(timeline.event_time) if self._is_start_stop else timeline.durations
        return predictions.baseline(self._results, times, kind, name)

    def _header(self) -> Lines:
        """The lines that follow those on a fitter's columns."""
        results = self._results
        return [*summary.group_lines(results), *summary.tie_lines(results), *_method_lines(results)]

    def _footer(self, decimals: int) -> Lines:
        test, index = self.log_likelihood_ratio_test(), f"see {ON_A_SAMPLE}"
        ratio = f"{test.test_statistic:.{decimals}f} on {test.degrees_freedom} df"
        if self._results.training is not None:
            concordance = self._results.concordance
            index = "undefined" if np.isnan(concordance) else f"{concordance:.{decimals}f}"
        return [
            ("Concordance", index),
            ("Partial AIC", f"{self.AIC_partial_:.{decimals}f}"),
            ("log-likelihood ratio test", ratio),
            ("-log2(p) of ll-ratio test", f"{abs(np.log2(test.p_value)):.{decimals}f}"),
        ]

    def plot_covariate_groups(self, *args: Any, **kwargs: Any) -> Any:
        """The name that lifelines has deprecated for `plot_partial_effects_on_outcome`.

        The time-varying fitter has no such plot, as in lifelines.

        Parameters
        ----------
        *args, **kwargs
            The arguments of `plot_partial_effects_on_outcome`.

        Returns
        -------
        matplotlib.axes.Axes or list
            What that method returns.

        Examples
        --------
        >>> import warnings
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        ...     ax = model.plot_covariate_groups("fin", [0, 1])
        """
        return RegressionFitter.plot_covariate_groups(self, *args, **kwargs)

    @property
    def strata(self) -> Any:
        """The column, or list of columns, that the last fit was stratified by; or None.

        Setting it sets the default for later fits.
        """
        names = options.strata_columns(self._strata) if self._fit is None else self._fit.cols.strata
        return list(names) if len(names) > 1 else next(iter(names), None)

    @strata.setter
    def strata(self, strata: Any) -> None:
        self._strata = strata

    def _strata_for(self, given: Any) -> list[Hashable]:
        return options.strata_columns(self._strata if given is None else given)

    @property
    def event_col(self) -> Hashable:
        """The last fit's column of events, or None."""
        return self._results.cols.event

    @property
    def weights_col(self) -> Hashable:
        """The last fit's column of weights, or None."""
        return self._results.cols.weight

    @property
    def offset_col(self) -> Hashable:
        """The last fit's column whose coefficient was held at 1, or None."""
        return self._results.covariates.offset

    @property
    def formula(self) -> str | None:
        """The last fit's formula, or None."""
        return copy.copy(self._results.formula)

    @property
    def robust(self) -> bool:
        """The last fit's ``robust`` argument. A `cluster_col` makes errors robust without it."""
        return self._results.asked_robust

    @property
    def regressors(self) -> Regressors:
        """An object whose ``transform_df(df)`` gives the covariates that the fit makes of a frame.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.regressors.transform_df(df[:1])["beta_"]
        covariate  fin   age  prio
        0          0.0  27.0   3.0
        """
        remedy = "hazard_ratios(X, versus, times=) compares rows at given times."
        return Regressors(self._results.proportional("a row has no fixed covariates", remedy))

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """Survival at the covariates' means: a row for each time, a column for each stratum.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.baseline_survival_.loc[[26, 52]].round(3)
              baseline survival
        26.0              0.889
        52.0              0.757
        """
        return self._baseline("survival", "baseline survival")

    @property
    def AIC_partial_(self) -> float:
        """Twice the number of coefficients, less twice `log_likelihood_`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> print(f"{model.AIC_partial_:.2f}")
        1204.45
        """
        return 2 * (len(self._results.coefficients) - self.log_likelihood_)

    @property
    def concordance_index_(self) -> float:
        """Harrell's concordance on the training data: within strata, with weights and late entry.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> print(f"{model.concordance_index_:.3f}")
        0.630
        """
        return residuals.defined(self._results.concordance)

    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test the fit against the same likelihood with every coefficient at 0.

        To test it against a smaller model, use `likelihood_ratio_test`.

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
        >>> test = model.log_likelihood_ratio_test()
        >>> print(f"{test.test_statistic:.2f} on {test.degrees_freedom} df")
        29.06 on 3 df
        """
        return tests.against_no_covariates(self._results)

    def predict_log_partial_hazard(self, X: Any) -> pd.Series:
        """The linear predictor: the covariates less their training means, times `params_`.

        An offset counts as a covariate whose coefficient is 1.

        Parameters
        ----------
        X : pandas.DataFrame, pandas.Series, dict or array
            A row for each subject, with the columns that the model reads, in any order. A Series
            or a dict of values is one subject; an array has a column for each covariate.

        Returns
        -------
        pandas.Series
            Under the labels of `X`. A Dask DataFrame gives a lazy Dask Series.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_log_partial_hazard(df[:3]).round(2).tolist()
        [0.01, 1.1, 1.52]
        """
        if frames.is_dask(X):
            from lifelines_pb._models.cox.partitioned.predictions import log_partial_hazard

            return log_partial_hazard(self._results, X)
        frame, x = self._results.covariates.subjects(X)
        return pd.Series(self._results.log_partial_hazard(x, frame), frame.index)

    def predict_partial_hazard(self, X: Any) -> pd.Series:
        """Each row's hazard relative to a subject at the training means.

        Parameters
        ----------
        X : pandas.DataFrame, pandas.Series, dict or array
            A row for each subject, with the columns that the model reads, in any order. A Series
            or a dict of values is one subject; an array has a column for each covariate.

        Returns
        -------
        pandas.Series
            The exponential of `predict_log_partial_hazard`, under the labels of `X`. A Dask
            DataFrame gives a lazy Dask Series.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_partial_hazard(df[:3]).round(2).tolist()
        [1.01, 3.01, 4.56]
        """
        return np.exp(self.predict_log_partial_hazard(X))

    def compute_residuals(self, training_dataframe: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Residuals of the fitted likelihood. :doc:`/method` defines them.

        Parameters
        ----------
        training_dataframe : pandas.DataFrame
            The training data, in any order of rows.
        kind : str
            ``"martingale"`` and ``"deviance"`` give one number for each row, beside its time and
            event. ``"score"`` and ``"delta_beta"`` give a column for each covariate, and include
            the row's weight. ``"schoenfeld"`` and ``"scaled_schoenfeld"`` give a column for each
            covariate and a row for each event.

        Returns
        -------
        pandas.DataFrame
            In order of time, under the labels of the rows.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.compute_residuals(df, "martingale")[:2].round(3)
             week  arrest  martingale
        313   1.0    True       0.998
        100   2.0    True       0.999
        """
        return residuals.table(self._results, training_dataframe, kind)

    def check_assumptions(
        self,
        training_df: pd.DataFrame,
        advice: bool = True,
        show_plots: bool = False,
        p_value_threshold: float = 0.01,
        plot_n_bootstraps: int = 15,
        columns: list[Hashable] | None = None,
        raise_on_fail: bool = False,
    ) -> list[list[Any]]:
        """Test each covariate for proportional hazards, and print the findings.

        This is Grambsch and Therneau's approximate test of a trend in the scaled Schoenfeld
        residuals, against ranks and Kaplan-Meier times. `proportional_hazards_test` returns the
        score test, as a table.

        Parameters
        ----------
        training_df : pandas.DataFrame
            The training data, in any order of rows.
        advice : bool, default True
            Print what to try for each covariate that fails.
        show_plots : bool, default False
            Plot the residuals against time, for each covariate that is checked.
        p_value_threshold : float, default 0.01
            A covariate fails if either of its p-values is at most this.
        plot_n_bootstraps : int, default 15
            How many bootstrap copies of the residuals' mean to draw.
        columns : list, optional
            The covariates or terms to check. All by default.
        raise_on_fail : bool, default False
            Raise lifelines' `ProportionalHazardAssumptionError` if a covariate fails.

        Returns
        -------
        list of list of matplotlib.axes.Axes
            Two axes for each covariate that was plotted.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> axes = model.check_assumptions(df, columns=["fin", "prio"])
        Proportional hazard assumption looks okay.
        For R's current test (cox.zph), by term and overall: proportional_hazards_test(df).
        """
        chosen = None if columns is None else options.as_names(columns)
        bootstraps = plot_n_bootstraps if show_plots else None
        results = self._results.proportional(
            "this approximate test does not apply",
            "Test for any further change with proportional_hazards_test(df).",
        )
        axes, failing = assumptions.check(
            results, training_df, chosen, p_value_threshold, advice, bootstraps
        )
        if failing and raise_on_fail:
            raise ProportionalHazardAssumptionError(f"Not proportional: {listed(failing)}.")
        return axes

    def compute_followup_hazard_ratios(
        self, training_df: pd.DataFrame, followup_times: Iterable[float]
    ) -> pd.DataFrame:
        """The hazard ratios of the same model, had follow-up ended at each of some times.

        Parameters
        ----------
        training_df : pandas.DataFrame
            The training data, in any order of rows.
        followup_times : array-like
            Times between the first event and the longest duration. Each takes one fit.

        Returns
        -------
        pandas.DataFrame
            A row for each time, a column for each covariate.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.compute_followup_hazard_ratios(df, [26, 52]).round(2)
        covariate   fin   age  prio
        26.0       0.67  0.99  1.13
        52.0       0.71  0.94  1.10
        """
        results = self._results.proportional(
            "a period of follow-up has no single hazard ratio",
            "Use hazard_ratios(X, versus, times=) or plot_time_effects().",
        )
        return assumptions.followup_hazard_ratios(results, training_df, followup_times)

    def hazard_ratios(self, X: Any, versus: Any, times: Any = None) -> pd.DataFrame:
        """The hazard ratios between settings of the covariates, with Wald intervals.

        Parameters
        ----------
        X : pandas.DataFrame or dict
            A row for each setting. A column that neither side gives is held equal, and is asked
            for only if the ratio depends on it.
        versus : pandas.DataFrame, pandas.Series or dict
            One setting, or one for each row of `X`. Rows pair by label if both frames have the
            same labels, and otherwise by position.
        times : array-like, optional
            Give the ratios at each of these. It is needed if they change, through `time_effects`.

        Returns
        -------
        pandas.DataFrame
            Under the labels of `X`: `hazard_ratio`, `lower`, `upper` and `p`. With `times`, a row
            for each setting and time, with `row` (the label in `X`) and `time` in front.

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
        results = self._results.without_lasso("intervals")
        return ratios_in_time.between(results, X, versus, times, self.alpha)

    def plot_time_effects(self, columns: Any = None, ax: Any = None) -> Any:
        """Draw each hazard ratio that changes with time, with its pointwise band, on a log axis.

        It is the ratio for one unit of the covariate, or for a level against the reference. For
        other contrasts, such as those of a spline or an interaction, use `hazard_ratios`.

        Parameters
        ----------
        columns : list, optional
            The covariates or terms to draw. By default all that have a time effect.
        ax : matplotlib.axes.Axes or list, optional
            One axes for each covariate. A new figure by default.

        Returns
        -------
        list of matplotlib.axes.Axes
            One for each covariate.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", time_effects={"age": "np.log(t)"})
        >>> [ax.get_title() for ax in model.plot_time_effects()]
        ['age']
        """
        return ratios_in_time.plot(
            self._results.without_lasso("intervals"), columns, self.alpha, ax
        )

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
        return tests.null_test(self._results, df)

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
        return tests.anova(self._results.without_lasso("likelihood-ratio test"), df, kind)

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
        results = self._results.without_lasso("likelihood-ratio test")
        return tests.against_formula(results, df, formula)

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
        results = self._results.without_lasso("profile intervals")
        chosen = results.positions(columns)
        ends = tests.profile_intervals(results, df, chosen, self.alpha)
        layout = self.confidence_intervals_
        return pd.DataFrame(ends, layout.index[chosen], layout.columns)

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
        results = self._results.without_lasso("score test of proportional hazards")
        return tests.proportional_hazards(results, df, transform)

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
        results = self._results.without_lasso("intervals")
        return predictions.intervals(
            results, X, times, conditional_after, self.alpha, self._is_start_stop
        )

    def plot_survival(self, X: Any, ax: Any = None, *, at_risk_counts: bool = False) -> Any:
        """Draw the curves of `predict_survival_intervals`, with bands, to the end of follow-up.

        Parameters
        ----------
        X : pandas.DataFrame
            A row for each curve. The labels of up to 12 rows make the legend.
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure by default.
        at_risk_counts : bool, default False
            Under each tick t, show how many training subjects have entry < t <= duration, with a
            row for each stratum of `X`. At time 0, those who enter then count. A row with a
            frequency weight counts that many times, and one with a sampling weight once. A figure
            of your own needs room for this: create it with ``layout="constrained"``.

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
        return plots.survival(
            self._results.without_lasso("intervals"),
            X,
            self.alpha,
            ax,
            self._is_start_stop,
            at_risk_counts,
        )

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
        results = self._results.without_lasso("intervals")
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
