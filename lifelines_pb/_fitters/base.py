"""What the two fitters share. Each attribute is read from the record of the last fit."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import wraps
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError
from lifelines.fitters import RegressionFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType

from lifelines_pb._data import frames, options
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._fitters import (
    assumptions,
    diagnostics,
    lifelines_private,
    plain_values,
    storage,
    summary,
)
from lifelines_pb._fitters.record import Record
from lifelines_pb._fitters.report import Lines

Reference = str | Mapping[Any, Any]
Method = TypeVar("Method", bound=Callable[..., Any])


def of_the_fit(method: Method) -> Method:
    """Silence numpy, whose overflows are right answers here, and defer to a parametric fit."""

    @wraps(method)
    def wrapper(self: "ExactFitter", *args: Any, **kwargs: Any) -> Any:
        if self._parametric is not None:
            found = getattr(self._parametric, method.__name__)
            is_attribute = isinstance(getattr(type(self), method.__name__), property)
            return found if is_attribute else frames.call_with_pandas(found, args, kwargs)
        with np.errstate(all="ignore"):
            return method(self, *args, **kwargs)

    return cast(Method, wrapper)


def column_line(title: str, name: Hashable) -> tuple[str, str | None]:
    return title, None if name is None else shown(name)


class Regressors:
    """Turns a frame into the covariates of a fit, like lifelines' object of that name."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def keys(self) -> list[str]:
        return ["beta_"]

    def transform_df(self, df: pd.DataFrame) -> pd.DataFrame:
        names = pd.MultiIndex.from_product([self.keys(), summary.covariate_index(self._record)])
        frame, matrix = self._record.covariates.subjects(df)
        matrix = matrix[:, : len(names)]  # without any offset
        return pd.DataFrame(matrix, frame.index, names.set_names(["param", "covariate"]))


class ExactFitter(lifelines_private.ScriptAttributes):
    alpha: float
    _fit: Record | None = None
    _parametric: Any = None
    """A CoxPHFitter, if the last fit was handed to lifelines."""
    _strata: Any = None

    def _set_method(
        self,
        ties: str,
        plug_in: str,
        reference: Reference,
        variance: str | None,
        single_events: str,
        firth: bool,
    ) -> None:
        options.check_firth(firth)
        options.check_method(ties, plug_in, reference, variance, single_events)
        self.ties, self.plug_in, self.reference, self.variance = ties, plug_in, reference, variance
        self.single_events, self.firth = single_events, firth

    def _adopt(self, record: Record) -> None:
        self._fit, self._parametric = record, None
        CensoringType.set_censoring_type(self, CensoringType.RIGHT)

    @property
    def _record(self) -> Record:
        if self._fit is None:
            raise AttributeError("Must call `fit` first.")
        return self._fit

    def __getattr__(self, name: str) -> Any:
        if self._parametric is not None and not name.startswith("__"):
            return getattr(self._parametric, name)
        return object.__getattribute__(self, name)  # fails again, with the right message

    def __dir__(self) -> list[str]:
        handed_over = [] if self._parametric is None else dir(self._parametric)
        return sorted({*object.__dir__(self), *handed_over})

    def __getstate__(self) -> dict[str, Any]:
        left_out = ("_fit", "_parametric", "_strata", *lifelines_private.BASE_ATTRIBUTES)
        censoring = CensoringType.get_censoring_type(self)
        state = {
            "format": storage.FORMAT,
            "attributes": {k: v for k, v in vars(self).items() if k not in left_out},
            "strata": self._strata,
            "label": self.label,
            "censoring": censoring and censoring.value,
            "fit": self._fit and storage.to_plain(self._fit),
            "parametric": self._parametric,
        }
        return plain_values.encoded(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = storage.upgraded(state)
        vars(self).update(state["attributes"])
        lifelines_private.restore_base(self, state["label"], state["censoring"])
        self._strata, self._parametric = state["strata"], state["parametric"]
        self._fit = state["fit"] and storage.from_plain(state["fit"])

    def _describe(self) -> str:
        raise NotImplementedError

    def _data_lines(self) -> Lines:
        raise NotImplementedError

    def _baseline(self, kind: str, name: str) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        name = f"lifelines_pb.{type(self).__name__}"
        if self._parametric is not None:
            return f"<{name}, handed to {self._parametric!r}>"
        label = f' "{self.label}",' if self.label else ""
        return f"<{name}>" if self._fit is None else f"<{name}:{label} {self._describe()}>"

    @property
    def label(self) -> str | None:
        """The name given to the constructor as ``label=``, or None."""
        return RegressionFitter.label.fget(self)

    def fit_right_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Another name for `fit`.

        Parameters
        ----------
        *args, **kwargs
            The arguments of `fit`.

        Returns
        -------
        self
            The fitter.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter(label="Rossi").fit_right_censoring(df, "week", "arrest")
        >>> model.label, model.event_col, model.strata, model.robust
        ('Rossi', 'arrest', None, False)
        >>> model.formula, model.weights_col, model.offset_col
        (None, None, None)
        """
        return RegressionFitter.fit_right_censoring(self, *args, **kwargs)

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
        if self._parametric is not None:
            return self._parametric.strata
        names = (
            options.strata_columns(self._strata) if self._fit is None else self._fit.roles.strata
        )
        return list(names) if len(names) > 1 else next(iter(names), None)

    @strata.setter
    def strata(self, strata: Any) -> None:
        self._strata = strata

    def _strata_for(self, given: Any) -> list[Hashable]:
        return options.strata_columns(self._strata if given is None else given)

    @property
    @of_the_fit
    def event_col(self) -> Hashable:
        """The last fit's column of events, or None."""
        return self._record.roles.event

    @property
    @of_the_fit
    def weights_col(self) -> Hashable:
        """The last fit's column of weights, or None."""
        return self._record.roles.weight

    @property
    def offset_col(self) -> Hashable:
        """The last fit's column whose coefficient was held at 1, or None."""
        return None if self._parametric is not None else self._record.covariates.offset

    @property
    @of_the_fit
    def formula(self) -> str | None:
        """The last fit's formula, or None."""
        return self._record.formula

    @property
    @of_the_fit
    def robust(self) -> bool:
        """The last fit's ``robust`` argument. A `cluster_col` makes errors robust without it."""
        return self._record.robust

    @property
    @of_the_fit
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
        return Regressors(self._record)

    @property
    @of_the_fit
    def params_(self) -> pd.Series:
        """The coefficients, or log hazard ratios: a Series by covariate.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.params_.round(3).to_dict()
        {'fin': -0.346, 'age': -0.067, 'prio': 0.097}
        """
        record = self._record
        return pd.Series(record.coefficients, summary.covariate_index(record), name="coef")

    @property
    @of_the_fit
    def hazard_ratios_(self) -> pd.Series:
        """The exponential of `params_`: the hazard ratio for one unit of each covariate.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.hazard_ratios_.round(2).to_dict()
        {'fin': 0.71, 'age': 0.94, 'prio': 1.1}
        """
        return np.exp(self.params_).rename("exp(coef)")

    @property
    @of_the_fit
    def standard_errors_(self) -> pd.Series:
        """The standard errors of `params_`: a Series by covariate, robust after a robust fit.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.standard_errors_.round(3).to_dict()
        {'fin': 0.19, 'age': 0.021, 'prio': 0.027}
        """
        record = self._record
        return pd.Series(
            summary.standard_errors(record), summary.covariate_index(record), name="se"
        )

    @property
    @of_the_fit
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance behind `standard_errors_`, as a DataFrame: robust after a robust fit.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.variance_matrix_.loc["fin"].round(4).to_dict()
        {'fin': 0.0362, 'age': -0.0002, 'prio': -0.0002}
        """
        names = summary.covariate_index(self._record)
        return pd.DataFrame(self._record.covariance, names, names)

    @property
    @of_the_fit
    def confidence_intervals_(self) -> pd.DataFrame:
        """Wald intervals for `params_` at the level ``1 - alpha``, a row for each covariate.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.confidence_intervals_.round(2)
                   95% lower-bound  95% upper-bound
        covariate
        fin                  -0.72             0.03
        age                  -0.11            -0.03
        prio                  0.04             0.15
        """
        level = f"{100 * (1 - self.alpha):g}%"
        bounds = self.summary[[f"coef lower {level}", f"coef upper {level}"]]
        return bounds.set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    @of_the_fit
    def summary(self) -> pd.DataFrame:
        """A DataFrame of coefficients, hazard ratios, errors, intervals and Wald tests.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.summary[["coef", "exp(coef)", "se(coef)", "z", "p"]].round(3)
                    coef  exp(coef)  se(coef)      z      p
        covariate
        fin       -0.346      0.707     0.190 -1.821  0.069
        age       -0.067      0.935     0.021 -3.216  0.001
        prio       0.097      1.102     0.027  3.554  0.000
        """
        return summary.table(self._record, self.alpha)

    @property
    @of_the_fit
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
    @of_the_fit
    def log_likelihood_(self) -> float:
        """The maximum of the tie method's own log-likelihood, with any penalty.

        Values from different tie methods cannot be compared.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> print(f"{model.log_likelihood_:.2f}")
        -599.22
        """
        return self._record.estimate.log_likelihood

    @property
    @of_the_fit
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
        return summary.partial_aic(self._record)

    @property
    @of_the_fit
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
        return diagnostics.defined(self._record.concordance)

    @of_the_fit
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
        return summary.likelihood_ratio_test(self._record)

    @of_the_fit
    def print_summary(
        self,
        decimals: int = 2,
        style: str | None = None,
        columns: list[str] | None = None,
        **kwargs: Any,
    ) -> None:
        """Print `summary`, with a description of the data and the method, and measures of fit.

        Parameters
        ----------
        decimals : int, default 2
            The digits after the point.
        style : {"ascii", "html", "latex"}, optional
            By default, HTML in a notebook and text elsewhere.
        columns : list of str, optional
            The columns of `summary` to show. All by default.
        **kwargs
            More lines for the header, as ``name=value``.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.print_summary(style="ascii", columns=["coef", "se(coef)", "p"])
        <lifelines_pb.ExactPBCoxFitter: fitted with 432 total observations, ...>
        ...
                    coef se(coef)       p
        covariate
        fin        -0.35     0.19    0.07
        age        -0.07     0.02  <0.005
        prio        0.10     0.03  <0.005
        ---
        Concordance = 0.63
        ...
        """
        chosen = None if columns is None else options.as_names(columns)
        summary.report(self, self._record, self._data_lines(), decimals, chosen, kwargs).show(style)

    @of_the_fit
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
            Under the labels of `X`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_log_partial_hazard(df[:3]).round(2).tolist()
        [0.01, 1.1, 1.52]
        """
        frame, x = self._record.covariates.subjects(X)
        return pd.Series(self._record.log_partial_hazard(x), frame.index)

    @of_the_fit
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
            The exponential of `predict_log_partial_hazard`, under the labels of `X`.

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

    @of_the_fit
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
        return diagnostics.residuals(self._record, training_dataframe, kind)

    @of_the_fit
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
        """
        chosen = None if columns is None else options.as_names(columns)
        lines = plot_n_bootstraps if show_plots else None
        axes, failing = assumptions.check(
            self._record, training_df, chosen, p_value_threshold, advice, lines
        )
        if failing and raise_on_fail:
            raise ProportionalHazardAssumptionError(f"Not proportional: {listed(failing)}.")
        return axes

    @of_the_fit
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
        return diagnostics.followup_hazard_ratios(self._record, training_df, followup_times)
