"""The base of every public fitter: a view of the `Results` of its last fit.

A model's fitter gives `fit`, its `_format` and the `_header` of its summary, and inherits the
estimates, the summary, the plot, Wald's test and pickling.
"""

from collections.abc import Callable, Hashable
from functools import wraps
from inspect import isfunction
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from lifelines.fitters import BaseFitter, RegressionFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType

from lifelines_pb._results import lifelines_private, plots, summary, tests
from lifelines_pb._results.results import Results
from lifelines_pb._results.storage import Format, State
from lifelines_pb._results.summary import Lines, Report, count

Class = TypeVar("Class", bound=type)


def guarded(cls: Class) -> Class:
    """Send each public method and property that a fitter's class defines through `Fitter._call`."""

    def through_call(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def wrapper(self: "Fitter", /, *args: Any, **kwargs: Any) -> Any:
            return self._call(method, args, kwargs)

        return wrapper

    for name, member in list(vars(cls).items()):
        if name.startswith("_"):
            continue
        if isinstance(member, property) and member.fget is not None:
            setattr(cls, name, member.getter(through_call(member.fget)))
        elif isfunction(member):
            setattr(cls, name, through_call(member))
    return cls


@guarded
class Fitter(lifelines_private.TimeOfFit, BaseFitter):
    alpha: float
    _format: ClassVar[Format]
    _likelihood_title = "log-likelihood"
    _fit: Results | None = None
    _stored_apart: ClassVar[tuple[str, ...]] = ()
    """Private attributes that a pickle holds under keys of their own, without the underscore."""

    def _call(
        self, method: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Any:
        with np.errstate(all="ignore"):  # overflows are right answers here: a survival of 0
            return method(self, *args, **kwargs)

    @property
    def _results(self) -> Results:
        if self._fit is None:
            raise AttributeError("Must call `fit` first.")
        return self._fit

    def _state(self) -> State:
        censoring, apart = CensoringType.get_censoring_type(self), ("_fit", *self._stored_apart)
        left_out = (*apart, *lifelines_private.BASE_ATTRIBUTES)
        return {
            "attributes": {key: value for key, value in vars(self).items() if key not in left_out},
            "label": self.label,
            "censoring": censoring and censoring.value,
        } | {name.removeprefix("_"): getattr(self, name) for name in apart}

    def _restore(self, state: State) -> None:
        self.__dict__.update(state["attributes"])
        lifelines_private.restore_base(self, state["label"], state["censoring"])
        for name in ("_fit", *self._stored_apart):
            setattr(self, name, state[name.removeprefix("_")])

    def __getstate__(self) -> State:
        return self._format.write(self._state())

    def __setstate__(self, state: State) -> None:
        self._restore(self._format.read(state))

    def __repr__(self) -> str:
        name = f"lifelines_pb.{type(self).__name__}"
        label = f' "{self.label}",' if self.label else ""
        return f"<{name}>" if self._fit is None else f"<{name}:{label} {self._describe()}>"

    def _describe(self) -> str:
        sample = self._results.sample
        return (
            f"fitted with {count(sample.observations)} total observations, "
            f"{count(sample.censored)} right-censored observations"
        )

    def _header(self) -> Lines:
        """What a summary says of the data and the method. `summary` has the common lines."""
        raise NotImplementedError

    def _footer(self, decimals: int) -> Lines:
        return summary.overall_test_lines(self._results, decimals)

    @property
    def params_(self) -> pd.Series:
        """The coefficients, or log hazard ratios: a Series by covariate.

        With competing risks, this and the other tables are indexed by cause first.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.params_.round(3).to_dict()
        {'fin': -0.346, 'age': -0.067, 'prio': 0.097}
        """
        results = self._results
        return pd.Series(results.coefficients, results.index, name="coef")

    @property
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
        results = self._results
        return pd.Series(results.standard_errors, results.index, name="se")

    @property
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
        names = self._results.index
        return pd.DataFrame(self._results.covariance, names, names)

    @property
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
        return summary.table(self._results, self.alpha)

    @property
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
        return self._results.estimate.log_likelihood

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
        results = self._results
        # Not `self.summary`, which a user's subclass may have rounded or reshaped.
        tables = summary.printed_tables(summary.table(results, self.alpha), columns, decimals)
        header = [
            *(line for line in self._header() if line[1] is not None),
            (self._likelihood_title, f"{results.estimate.log_likelihood:.{decimals}f}"),
            ("time fit was run", results.fitted_at),
            *kwargs.items(),
        ]
        Report(repr(self), header, tables, self._footer(decimals)).show(style)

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
            coefficient is tested for 0. With competing risks a coefficient is named
            ``cause:covariate``, and a covariate alone stands for all causes.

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
        return tests.wald_test(self._results.without_lasso("Wald test"), constraints)

    def plot(
        self,
        columns: list[Hashable] | None = None,
        hazard_ratios: bool = False,
        ax: Any = None,
        *,
        order: str | None = None,
        **errorbar_kwargs: Any,
    ) -> Any:
        """Plot the coefficients, or the hazard ratios, with their confidence intervals.

        With competing risks, each covariate's line has a marker for each cause.

        Parameters
        ----------
        columns : list, optional
            The covariates or terms to show. All by default.
        hazard_ratios : bool, default False
            Show hazard ratios, on a log axis, in place of their logarithms.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default the current axes; if no figure is open, or with competing
            risks, a new one that is sized to the rows.
        order : {"formula", "size"}, optional
            From the top: as in `summary`, or the largest coefficient first. By default the order
            of ``columns`` if it is given, and otherwise by size or, with competing risks,
            as in `summary`.
        **errorbar_kwargs
            Passed to matplotlib's ``errorbar``.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.plot(hazard_ratios=True).get_xlabel()
        'hazard ratio (95% CI)'
        """
        return plots.coefficients(
            self._results, self.alpha, columns, bool(hazard_ratios), order, ax, errorbar_kwargs
        )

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
        return self.fit(*args, **kwargs)
