"""The drop-in for lifelines' CoxPHFitter."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import StatError, StatisticalWarning
from lifelines.fitters.coxph_fitter import SemiParametricPHFitter
from lifelines.utils import CensoringType

from lifelines_pb._data import frames, options
from lifelines_pb._data.alerts import warn
from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._models.cox import plots, predictions
from lifelines_pb._models.cox.base import CoxBase, Reference
from lifelines_pb._models.cox.results import CoxArguments
from lifelines_pb._results import residuals, summary
from lifelines_pb._results.fitter import guarded
from lifelines_pb._results.pipeline import Request
from lifelines_pb._results.summary import Lines, column_line, count

_NOT_PARAMETRIC = (
    "lifelines' parametric models have no {}. Leave it out, or fit right-censored data with "
    "baseline_estimation_method='breslow'."
)


@guarded
class ExactPBCoxFitter(CoxBase, CoxPHFitter):
    """Cox regression with the exact Poisson-binomial likelihood for tied event times.

    A subclass of `lifelines.CoxPHFitter`, with its arguments, methods and attributes. See
    :doc:`/differences` for what changes, and :doc:`/tie-methods` for what to choose.

    Parameters
    ----------
    baseline_estimation_method : {"breslow", "spline", "piecewise"}, default "breslow"
        ``"breslow"`` is lifelines' name for Cox's semi-parametric model; its baseline here is the
        tie method's own. The other two are parametric, and lifelines fits them, with a warning.
    penalizer : float or array-like, default 0
        The strength of an elastic net on the standardised coefficients: one number, or one for
        each covariate. As in lifelines, it is multiplied by the number of rows.
    strata : str or list of str, optional
        Columns whose combinations each have a baseline of their own. `fit` can name others.
    l1_ratio : float, default 0
        The lasso's share of the penalty, from 0 (ridge) to 1 (lasso).
    n_baseline_knots : int, optional
        The number of knots of a ``"spline"`` baseline.
    knots : list of float, optional
        The times of those knots, in place of their number.
    breakpoints : list of float, optional
        The times at which a ``"piecewise"`` baseline hazard changes.
    ties : str, default "pb"
        The likelihood: ``"pb"``, ``"adjusted-profile"``, ``"efron"``, ``"breslow"``,
        ``"discrete"``, ``"kalbfleisch-prentice"`` or ``"prentice-gloeckler"``.
    plug_in : {"efron", "breslow", "nelson-aalen", "calibrated"}, default "efron"
        The hazards inside the ``"pb"`` likelihood; other methods ignore it. The first three are
        fixed, and ``"efron"`` gives the paper's estimator. Calibrated hazards follow the
        coefficients, which removes the bias that a coarse grid leaves in large samples.
    reference : {"mean", "zero"} or mapping, default "mean"
        The covariates at which fixed hazards are held. A mapping gives a value for every
        covariate, or for every column that the formula reads.
    variance : {"breslow", "hessian"}, optional
        Take standard errors from Breslow's information at the estimate, or from the likelihood's
        Hessian. By default they are the estimator's own: Breslow's for a fixed plug-in, a
        corrected Hessian for the calibrated one (see :doc:`/method`), and the Hessian for other
        methods. A robust fit reports the sandwich instead.
    single_events : {"auto", "cox", "pb"}, default "auto"
        The factor of a subject who fails alone, for ``ties="pb"``: Cox's, or the paper's, which is
        biased in small risk sets. ``"auto"`` is ``"pb"`` for a fixed plug-in, one stratum
        and nobody joining a risk set, and ``"cox"`` otherwise.
    firth : bool, default False
        Add Firth's penalty, half the log determinant of Breslow's information. The estimates are
        then finite even if a covariate separates failures from survivors.
    **kwargs
        ``alpha``, 0.05 by default, gives intervals the level ``1 - alpha``. ``label`` names the
        fit in its summary.

    Attributes
    ----------
    alpha : float
        One less the level of the intervals. The other arguments are attributes too. The results of
        a fit, such as `params_` and `summary`, are read-only properties.

    Notes
    -----
    `pickle`, `joblib` and `copy.deepcopy` keep a fitter whole. The pickle holds plain arrays and a
    format number, and later releases open it. It includes each training row's label, times, weight
    and risk score, but not its covariates. A spline or piecewise fit is stored as lifelines' own
    object.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from lifelines_pb import ExactPBCoxFitter
    >>> df = load_rossi()
    >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
    >>> model.hazard_ratios_.round(2).to_dict()
    {'fin': 0.71, 'age': 0.94, 'prio': 1.1}
    """

    _parametric: Any = None
    """A CoxPHFitter, if the last fit was handed to lifelines."""
    _stored_apart = ("_strata", "_parametric")

    def __init__(
        self,
        baseline_estimation_method: str = "breslow",
        penalizer: float | np.ndarray = 0.0,
        strata: list[Hashable] | Hashable = None,
        l1_ratio: float = 0.0,
        n_baseline_knots: int | None = None,
        knots: list[float] | None = None,
        breakpoints: list[float] | None = None,
        *,
        ties: str = "pb",
        plug_in: str = "efron",
        reference: Reference = "mean",
        variance: str | None = None,
        single_events: str = "auto",
        firth: bool = False,
        **kwargs: Any,
    ) -> None:
        self._set_method(ties, plug_in, reference, variance, single_events, firth)
        super().__init__(
            baseline_estimation_method,
            penalizer,
            strata,
            l1_ratio,
            n_baseline_knots,
            knots,
            breakpoints,
            **kwargs,
        )

    def fit(
        self,
        df: pd.DataFrame,
        duration_col: Hashable = None,
        event_col: Hashable = None,
        show_progress: bool = False,
        initial_point: np.ndarray | None = None,
        strata: list[Hashable] | Hashable = None,
        weights_col: Hashable = None,
        cluster_col: Hashable = None,
        robust: bool = False,
        batch_mode: bool | None = None,
        timeline: Iterable[float] | None = None,
        formula: str | None = None,
        entry_col: Hashable = None,
        fit_options: dict[str, Any] | None = None,
        *,
        offset_col: Hashable = None,
        weight_type: str | None = None,
        time_effects: Mapping[Any, str] | None = None,
    ) -> Self:
        """Fit the model to right-censored data.

        No row is dropped and `df` is not changed. If the fit fails, the fitter stays as it was.
        :doc:`/input` lists what is accepted, and the remedy for each error and warning.

        Parameters
        ----------
        df : pandas.DataFrame
            A row for each subject. Without a `formula`, every column that no argument names is a
            covariate. Polars frames and Arrow tables are taken too, here and in every method.
            For data larger than memory, pass a Dask DataFrame: see :doc:`/dask`.
        duration_col : str
            The column of times to the event or to censoring.
        event_col : str, optional
            The column that is 1 or true for an event, and 0 or false for censoring. By default
            every row is an event.
        show_progress : bool, default False
            Print each step of the optimiser.
        initial_point : array-like, optional
            Where the optimiser starts. As in lifelines, these are coefficients of the standardised
            covariates.
        strata : str or list of str, optional
            Columns whose combinations each have a baseline of their own. For this fit they replace
            the constructor's.
        weights_col : str, optional
            A column of positive weights, whose meaning `weight_type` gives.
        cluster_col : str, optional
            A column that labels groups of dependent rows. The standard errors are then robust.
        robust : bool, default False
            Report sandwich standard errors.
        batch_mode : bool, optional
            Accepted because lifelines has it. It changes nothing.
        timeline : array-like, optional
            The times at which curves are predicted by default. Otherwise, the distinct durations.
        formula : str, optional
            The covariates, as the right-hand side of a formulaic formula: ``"age + C(stage)"``.
        entry_col : str, optional
            The column of late entry times. A row is at risk after its entry, up to and including
            its duration.
        fit_options : dict, optional
            Settings of the optimiser.

            - ``max_steps`` (500): the most steps for each likelihood.
            - ``precision`` (1e-9): stop at a step this small in the standardised coefficients.
              ``"pb"`` and ``"discrete"`` stop at 100 times that, and take the last step.
            - ``r_precision`` (0): stop at a gain this small, relative to the log-likelihood.
            - ``step_size`` (1): the fraction of the first step that is tried.
        offset_col : str, optional
            A column whose coefficient is held at 1. Predictions then need it too.
        weight_type : {"frequency", "sampling"}, optional
            What the weights mean: counts of identical subjects, or survey or propensity weights.
            Sampling weights imply robust errors, and their scale changes nothing. By default whole
            numbers are counts and others are sampling weights, while ``"efron"`` and ``"breslow"``
            take both as R's ``coxph`` does. See :doc:`/guide`.
        time_effects : dict, optional
            Maps a term to a formula in the time ``t``, as in ``{"age": "np.log(t)"}``. The term's
            coefficient then changes with time by those functions. See :doc:`/time-effects`.

        Returns
        -------
        self
            The fitter.

        Raises
        ------
        lifelines.exceptions.ConvergenceError
            If there is no unique estimate, as with a constant covariate or collinear ones.

        Warns
        -----
        lifelines.exceptions.ConvergenceWarning
            If the optimiser finds no clear maximum, as under separation.
        PlugInBiasWarning
            If ``ties="adjusted-profile"`` would move a coefficient by half a standard error.
        lifelines.exceptions.StatisticalWarning
            If the estimate or its errors are in doubt for another cause, which the message names.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age", strata="wexp")
        >>> model.params_.round(3).to_dict()
        {'fin': -0.337, 'age': -0.058}
        >>> model.duration_col, model.entry_col, model.cluster_col
        ('week', None, None)
        """
        if self.baseline_estimation_method != "breslow":
            arguments = {name: value for name, value in locals().items() if name != "self"}
            for name in ("offset_col", "weight_type", "time_effects"):
                if arguments.pop(name) is not None:
                    raise ValueError(_NOT_PARAMETRIC.format(name))
            return self._hand_over("fit", **arguments)
        strata = self._strata_for(strata)
        cols = ColumnNames(
            duration_col, event_col, entry_col, weights_col, cluster_col, None, strata
        )
        request = Request(formula, robust, weight_type)
        asked = CoxArguments(
            request, offset_col, initial_point, fit_options, show_progress, timeline, time_effects
        )
        self._fit_to(df, cols, asked)
        self._parametric = None
        return self

    def fit_left_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Hand left-censored data to lifelines, which fits a parametric model.

        It needs a ``"spline"`` or ``"piecewise"`` baseline, and warns that no exact likelihood is
        used.

        Parameters
        ----------
        *args, **kwargs
            The arguments of `lifelines.CoxPHFitter.fit_left_censoring`: those of `fit` but for
            ``offset_col``. A row without an event failed at some time before its duration.

        Returns
        -------
        self
            The fitter, which now answers with lifelines' results.

        Examples
        --------
        >>> import warnings
        >>> from lifelines_pb import ExactPBCoxFitter, simulation
        >>> df = simulation.simulate(n=100, beta=1, sigma_x=1, width=0.1, seed=0)
        >>> model = ExactPBCoxFitter("piecewise", breakpoints=[0.5])
        >>> with warnings.catch_warnings(action="ignore"):
        ...     model = model.fit_left_censoring(df, "T", "E")
        >>> "x" in model.params_["beta_"]
        True
        """
        return self._hand_over("fit_left_censoring", *args, **kwargs)

    def fit_interval_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """Hand interval-censored data to lifelines, which fits a parametric model.

        It needs a ``"spline"`` or ``"piecewise"`` baseline, and warns that no exact likelihood is
        used. `IntervalCensoredCoxFitter` fits Cox's model to such data. If all subjects share one
        grid of visits, `fit` handles the intervals as ties.

        Parameters
        ----------
        *args, **kwargs
            The arguments of `lifelines.CoxPHFitter.fit_interval_censoring`: the frame, then
            ``lower_bound_col`` and ``upper_bound_col``, the columns that enclose each event time.

        Returns
        -------
        self
            The fitter, which now answers with lifelines' results.

        Examples
        --------
        >>> import warnings
        >>> from lifelines.datasets import load_diabetes
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_diabetes()[:100]
        >>> model = ExactPBCoxFitter("piecewise", breakpoints=[15])
        >>> with warnings.catch_warnings(action="ignore"):
        ...     model = model.fit_interval_censoring(df, "left", "right", formula="gender")
        >>> "gender[T.male]" in model.params_["beta_"]
        True
        """
        if self.baseline_estimation_method == "breslow":
            raise ValueError(
                "Interval censoring is not supported by this fitter's default baseline. For Cox's "
                "model, use lifelines_pb.IntervalCensoredCoxFitter().fit(df, lower_bound_col, "
                "upper_bound_col)."
            )
        return self._hand_over("fit_interval_censoring", *args, **kwargs)

    def _hand_over(self, method: str, *args: Any, **kwargs: Any) -> Self:
        baseline = self.baseline_estimation_method
        options.require_choice(
            "baseline_estimation_method", baseline, ("breslow", "spline", "piecewise")
        )
        if self.firth:
            raise ValueError(_NOT_PARAMETRIC.format("firth=True"))
        parametric = CoxPHFitter(
            baseline,
            self.penalizer,
            self._strata,
            self.l1_ratio,
            self.n_baseline_knots if self.knots is None else None,  # lifelines refuses both
            self.knots,
            self.breakpoints,
            alpha=self.alpha,
            label=self.label,
        )
        frames.call_with_pandas(getattr(parametric, method), args, kwargs)
        warn(
            f"A {baseline} baseline makes a parametric model, which has no problem with ties. "
            "lifelines fitted it, and no Poisson-binomial (PB) likelihood is used.",
            StatisticalWarning,
        )
        self._fit, self._parametric = None, parametric
        CensoringType.set_censoring_type(self, CensoringType.get_censoring_type(parametric))
        return self

    def _call(
        self, method: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Any:
        """After a parametric fit, lifelines answers."""
        name = method.__name__
        # These do not read the last fit, or do so through another method.
        if name.startswith("fit") or name in ("label", "plot_covariate_groups"):
            return method(self, *args, **kwargs)
        if self._parametric is None:
            return super()._call(method, args, kwargs)
        if isinstance(getattr(ExactPBCoxFitter, name), property):
            return None if name == "offset_col" else getattr(self._parametric, name)
        # For a method of lifelines' that this kind of fit lacks, the error is lifelines' too.
        if not (hasattr(self._parametric, name) or hasattr(SemiParametricPHFitter, name)):
            raise ValueError(
                f"{name} is for Cox's semi-parametric model, and lifelines fitted this "
                "parametric one. Fit with baseline_estimation_method='breslow'."
            )
        return frames.call_with_pandas(getattr(self._parametric, name), args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if self._parametric is not None and not name.startswith("__"):
            return getattr(self._parametric, name)
        return object.__getattribute__(self, name)  # fails again, with the right message

    def __dir__(self) -> list[str]:
        handed_over = [] if self._parametric is None else dir(self._parametric)
        return sorted({*object.__dir__(self), *handed_over})

    def __repr__(self) -> str:
        if self._parametric is None:
            return super().__repr__()
        return f"<lifelines_pb.{type(self).__name__}, handed to {self._parametric!r}>"

    def _header(self) -> Lines:
        cols = self._results.cols
        return [
            column_line("duration col", cols.stop),
            column_line("event col", cols.event),
            *summary.weight_lines(self._results),
            column_line("offset col", self.offset_col),
            column_line("entry col", cols.entry),
            column_line("cluster col", cols.cluster),
            ("number of observations", count(self._results.sample.observations)),
            *super()._header(),
        ]

    def _by_subject(self, values: np.ndarray, name: Hashable) -> pd.Series:
        # lifelines' proportional_hazard_test reads these and ignores weights, so a row of whole
        # weight m is listed m times.
        follow_up = self._results.follow_up
        order = follow_up.repeats(follow_up.by_time())
        return pd.Series(values[order], self._results.training_rows.labels[order], name=name)

    @property
    def duration_col(self) -> Hashable:
        """The last fit's column of durations."""
        return self._results.cols.stop

    @property
    def entry_col(self) -> Hashable:
        """The last fit's column of entry times, or None."""
        return self._results.cols.entry

    @property
    def cluster_col(self) -> Hashable:
        """The last fit's column of clusters, or None."""
        return self._results.cols.cluster

    @property
    def durations(self) -> pd.Series:
        """The training durations, as a Series in order of time.

        A row whose weight is a count is listed once for each of its subjects.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.durations[:3].tolist(), model.event_observed[:3].tolist()
        ([1.0, 2.0, 3.0], [True, True, True])
        >>> model.weights[:3].tolist(), model.entries
        ([1.0, 1.0, 1.0], None)
        """
        return self._by_subject(self._results.follow_up.stop, self.duration_col)

    @property
    def event_observed(self) -> pd.Series:
        """Whether each of `durations` ended in an event."""
        name = "E" if self.event_col is None else self.event_col
        return self._by_subject(self._results.follow_up.rows.event, name)

    @property
    def weights(self) -> pd.Series:
        """The weight of each of `durations`: 1 if the weights are counts."""
        follow_up = self._results.follow_up
        weight = follow_up.rows.weight * follow_up.weight_unit / follow_up.subjects
        return self._by_subject(weight, "weights" if self.weights_col is None else self.weights_col)

    @property
    def entries(self) -> pd.Series | None:
        """The entry time of each of `durations`, or None without an `entry_col`."""
        if self.entry_col is None:
            return None
        follow_up = self._results.follow_up
        return self._by_subject(follow_up.times[follow_up.rows.entry], self.entry_col)

    @property
    def timeline(self) -> pd.Index:
        """The times at which curves are predicted by default.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.timeline[:3].tolist()
        [1.0, 2.0, 3.0]
        """
        return pd.Index(self._results.default_times, copy=True)

    @property
    def model(self) -> None:
        """None, as for lifelines' semi-parametric fits.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.model is None
        True
        """

    @property
    def AIC_(self) -> float:
        """The AIC of a parametric fit. A semi-parametric one has only `AIC_partial_`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.AIC_
        Traceback (most recent call last):
        lifelines.exceptions.StatError: ...
        """
        raise StatError("A semi-parametric model has no AIC. Use AIC_partial_.")

    @property
    def baseline_hazard_(self) -> pd.DataFrame:
        """The jumps of `baseline_cumulative_hazard_`.

        With an exact tie method, a jump is infinite where all at risk fail, but for the exceptions
        in :doc:`/method`.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.baseline_hazard_.loc[[26, 52]].round(4)
              baseline hazard
        26.0           0.0071
        52.0           0.0119
        """
        return self._baseline("hazard", "baseline hazard")

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The cumulative hazard at the covariates' means, by time, a column for each stratum.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> model.baseline_cumulative_hazard_.loc[[26, 52]].round(3)
              baseline cumulative hazard
        26.0                       0.118
        52.0                       0.278
        """
        return self._baseline("cumulative", "baseline cumulative hazard")

    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """How well the fit predicts a data set. Higher is better.

        Parameters
        ----------
        df : pandas.DataFrame
            Rows with the columns of the training data, outcomes included.
        scoring_method : {"log_likelihood", "concordance_index"}, default "log_likelihood"
            The log-likelihood is the tie method's own, without any penalty and divided by the
            number of rows. Compare it within one tie method only.

        Returns
        -------
        float
            The score.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb import ExactPBCoxFitter
        >>> df = load_rossi()
        >>> model = ExactPBCoxFitter().fit(df, "week", "arrest", formula="fin + age + prio")
        >>> print(f"{model.score(df):.3f}, {model.score(df, 'concordance_index'):.3f}")
        -1.387, 0.630
        """
        return residuals.score(self._results, df, scoring_method)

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

    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Each subject's probability of surviving past each time, a step function.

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

    def predict_percentile(self, X: Any, p: float = 0.5, conditional_after: Any = None) -> Any:
        """The first time of `timeline` at which each subject's survival is at most `p`.

        Parameters
        ----------
        X : pandas.DataFrame, pandas.Series, dict or array
            A row for each subject, with the columns that the model reads, in any order. A Series
            or a dict of values is one subject; an array has a column for each covariate.
        p : float, default 0.5
            The probability of surviving, between 0 and 1.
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

    def plot_partial_effects_on_outcome(
        self,
        covariates: list[Hashable] | Hashable,
        values: Any,
        plot_baseline: bool = True,
        y: str = "survival_function",
        *,
        at_risk_counts: bool = False,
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
        at_risk_counts : bool, default False
            Show the numbers at risk in the training data, as `plot_survival` does.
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
            self._results, covariates, values, bool(plot_baseline), y, at_risk_counts, kwargs
        )
