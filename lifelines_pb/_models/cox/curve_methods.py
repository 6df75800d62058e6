"""The curves of subjects whose covariates stay constant, under CoxPHFitter's method names."""

from collections.abc import Hashable
from typing import Any, NoReturn

import pandas as pd

from lifelines_pb._models.cox import predictions
from lifelines_pb._models.cox.base import ExactFitter, of_the_fit
from lifelines_pb._results import plots


class CurveMethods(ExactFitter):
    @of_the_fit
    def predict_cumulative_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Each subject's cumulative hazard, a step function of time.

        Parameters
        ----------
        X : pandas.DataFrame, pandas.Series, dict or array
            A row for each subject, with the columns that the model reads, in any order. A Series
            or a dict of values is one subject; an array has a column for each covariate.
        times : array-like, optional
            By default, `timeline`.
        conditional_after : float, array-like or str, optional
            The time that each subject has already survived, or the column of `X` that holds it.
            Times then count from that moment.

        Returns
        -------
        pandas.DataFrame
            A row for each time, a column for each subject.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_cumulative_hazard(df[:2], times=[26, 52]).round(3)
                  0      1
        26.0  0.119  0.354
        52.0  0.282  0.837
        """
        return predictions.curves(self._results, X, times, conditional_after, survival=False)

    @of_the_fit
    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Each subject's chance of surviving past each time, a step function.

        `predict_survival_intervals` adds standard errors and intervals.

        Parameters
        ----------
        X : pandas.DataFrame, pandas.Series, dict or array
            A row for each subject, with the columns that the model reads, in any order. A Series
            or a dict of values is one subject; an array has a column for each covariate.
        times : array-like, optional
            By default, `timeline`.
        conditional_after : float, array-like or str, optional
            The time that each subject has already survived, or the column of `X` that holds it.
            Times then count from that moment.

        Returns
        -------
        pandas.DataFrame
            A row for each time, a column for each subject.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_survival_function(df[:2], times=[26, 52]).round(3)
                  0      1
        26.0  0.887  0.702
        52.0  0.754  0.433
        """
        return predictions.curves(self._results, X, times, conditional_after, survival=True)

    @of_the_fit
    def predict_hazard(self, *args: Any, **kwargs: Any) -> NoReturn:
        """The hazard rate, which only a spline or piecewise baseline has.

        Parameters
        ----------
        *args, **kwargs
            Passed to lifelines' parametric fit: a frame of subjects, and ``times=``.

        Raises
        ------
        NotImplementedError
            After a semi-parametric fit, whose cumulative hazard is a step function.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_hazard(df)
        Traceback (most recent call last):
        NotImplementedError: A step function has no rate. Use predict_cumulative_hazard.
        """
        raise NotImplementedError("A step function has no rate. Use predict_cumulative_hazard.")

    @of_the_fit
    def predict_percentile(self, X: Any, p: float = 0.5, conditional_after: Any = None) -> Any:
        """The first time of `timeline` at which each subject's survival is at most `p`.

        Parameters
        ----------
        X : pandas.DataFrame, pandas.Series, dict or array
            A row for each subject, with the columns that the model reads, in any order. A Series
            or a dict of values is one subject; an array has a column for each covariate.
        p : float, default 0.5
            The chance of surviving, between 0 and 1.
        conditional_after : float, array-like or str, optional
            The time that each subject has already survived, or the column of `X` that holds it.
            Times then count from that moment.

        Returns
        -------
        pandas.Series or float
            Under the labels of `X`, or one number for one subject. It is ``inf`` where the curve
            stays above `p`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_percentile(df[:2], p=0.8).tolist()
        [45.0, 20.0]
        """
        return predictions.percentile(self._results, X, p, conditional_after)

    @of_the_fit
    def predict_median(self, X: Any, conditional_after: Any = None) -> Any:
        """Each subject's median time to the event: `predict_percentile` at 0.5.

        Parameters
        ----------
        X : pandas.DataFrame, pandas.Series, dict or array
            A row for each subject, with the columns that the model reads, in any order. A Series
            or a dict of values is one subject; an array has a column for each covariate.
        conditional_after : float, array-like or str, optional
            The time that each subject has already survived, or the column of `X` that holds it.
            Times then count from that moment.

        Returns
        -------
        pandas.Series or float
            Under the labels of `X`, or one number for one subject. It is ``inf`` where the curve
            stays above 0.5.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.predict_median(df[:3]).tolist()
        [inf, 46.0, 35.0]
        """
        return self.predict_percentile(X, 0.5, conditional_after)

    @of_the_fit
    def predict_expectation(self, X: Any, conditional_after: Any = None) -> pd.Series:
        """The area under each survival curve, from 0 to the end of `timeline`.

        This is a restricted mean. It falls short of the expected lifetime unless the curve has
        reached 0 by then.

        Parameters
        ----------
        X : pandas.DataFrame, pandas.Series, dict or array
            A row for each subject, with the columns that the model reads, in any order. A Series
            or a dict of values is one subject; an array has a column for each covariate.
        conditional_after : float, array-like or str, optional
            The time that each subject has already survived, or the column of `X` that holds it.
            Times then count from that moment.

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
        >>> model.predict_expectation(df[:2]).round(1).tolist()
        [46.4, 37.8]
        """
        return predictions.expectation(self._results, X, conditional_after)

    @of_the_fit
    def plot_partial_effects_on_outcome(
        self,
        covariates: list[Hashable] | Hashable,
        values: Any,
        plot_baseline: bool = True,
        y: str = "survival_function",
        **kwargs: Any,
    ) -> Any:
        """Plot a typical subject's curve as some columns take given values.

        The other columns are held at their lower median or commonest level, within each stratum.

        Parameters
        ----------
        covariates : str or list of str
            The columns to vary, as they are named in the training data.
        values : array-like
            An entry for each curve: one value, or one for each of `covariates`.
        plot_baseline : bool, default True
            Also draw the typical subject's own curve, dotted.
        y : {"survival_function", "cumulative_hazard"}, default "survival_function"
            The curve to draw.
        **kwargs
            Passed to pandas' ``DataFrame.plot``. With strata, ``ax`` holds one axes for each.

        Returns
        -------
        matplotlib.axes.Axes or list
            With strata, a list of one axes for each.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> ax = model.plot_partial_effects_on_outcome("prio", [0, 10])
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['prio=0', 'prio=10', 'baseline']
        """
        return plots.partial_effects(
            self, self._results, covariates, values, bool(plot_baseline), y, kwargs
        )
