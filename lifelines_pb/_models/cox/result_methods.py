"""The estimates that both fitters report, under lifelines' names."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.statistics import StatisticalResult

from lifelines_pb._data import options
from lifelines_pb._models.cox import diagnostics
from lifelines_pb._models.cox.base import ExactFitter, of_the_fit
from lifelines_pb._results import summary


class ResultMethods(ExactFitter):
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
        results = self._results
        return pd.Series(results.coefficients, summary.covariate_index(results), name="coef")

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
        results = self._results
        return pd.Series(
            summary.standard_errors(results), summary.covariate_index(results), name="se"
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
        names = summary.covariate_index(self._results)
        return pd.DataFrame(self._results.covariance, names, names)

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
        return summary.table(self._results, self.alpha)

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
        return self._results.estimate.log_likelihood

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
        return summary.partial_aic(self._results)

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
        return diagnostics.defined(self._results.concordance)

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
        return summary.likelihood_ratio_test(self._results)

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
        summary.report(self, self._results, self._data_lines(), decimals, chosen, kwargs).show(
            style
        )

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
        frame, x = self._results.covariates.subjects(X)
        return pd.Series(self._results.log_partial_hazard(x), frame.index)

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
