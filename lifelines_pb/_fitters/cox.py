"""The drop-in for lifelines' CoxPHFitter."""

from collections.abc import Hashable, Iterable
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import StatError, StatisticalWarning
from lifelines.utils import CensoringType

from lifelines_pb._data import options
from lifelines_pb._data.alerts import warn
from lifelines_pb._data.follow_up import Roles
from lifelines_pb._fitters import diagnostics, fitting, plots, predictions
from lifelines_pb._fitters.base import Reference, column_line, of_the_fit
from lifelines_pb._fitters.inference_methods import InferenceMethods
from lifelines_pb._fitters.report import Lines
from lifelines_pb._fitters.summary import count

_NOT_PARAMETRIC = (
    "lifelines' parametric models have no {}. Leave it out, or fit right-censored data with "
    "baseline_estimation_method='breslow'."
)


class ExactPBCoxFitter(InferenceMethods, CoxPHFitter):
    """Cox regression with the exact Poisson-binomial likelihood for tied event times.

    Takes the arguments of `lifelines.CoxPHFitter`, and these six.

    Parameters
    ----------
    ties:
        "pb", "efron", "breslow", "discrete", "kalbfleisch-prentice" or "prentice-gloeckler".
    plug_in:
        The hazards inside the "pb" likelihood: "efron" (the paper's estimator), "breslow",
        "nelson-aalen", or "calibrated", which stays unbiased on a coarse grid.
    reference:
        The covariates at which fixed plug-in hazards are held: "mean", "zero", or a mapping from
        covariates to values.
    variance:
        None for the estimator's own, "breslow" for Breslow's information at the estimate, or
        "hessian" for the inverse Hessian of the likelihood.
    single_events:
        The factor of a subject who fails alone, for `ties="pb"`: "cox" for Cox's, or "pb" for the
        paper's, which is biased in small risk sets. "auto" is "pb" for a fixed plug-in, one
        stratum, whole weights and nobody joining a risk set, and "cox" otherwise.
    firth:
        Add Firth's penalty, half the log determinant of Breslow's information. The estimates are
        then finite even if a covariate separates failures from survivors.
    """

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
    ) -> Self:
        """Fit to right-censored data, with the arguments of `CoxPHFitter.fit`.

        Without a `formula`, every column that no argument names is a covariate. `batch_mode`
        changes nothing. `offset_col` names a column whose coefficient is held at 1, and which
        predictions then need too. If the fit fails, the fitter stays as it was.
        """
        if self.baseline_estimation_method != "breslow":
            arguments = {name: value for name, value in locals().items() if name != "self"}
            if arguments.pop("offset_col") is not None:
                raise ValueError(_NOT_PARAMETRIC.format("offset_col"))
            return self._hand_over("fit", **arguments)
        roles = Roles(
            duration_col,
            event_col,
            entry_col,
            weights_col,
            cluster_col,
            None,
            self._strata_for(strata),
        )
        with np.errstate(all="ignore"):
            request = fitting.Request(
                formula, robust, initial_point, fit_options, show_progress, timeline, offset_col
            )
            self._adopt(fitting.fit(self, df, roles, request))
        return self

    def fit_left_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """A parametric model, fitted by `CoxPHFitter.fit_left_censoring`."""
        return self._hand_over("fit_left_censoring", *args, **kwargs)

    def fit_interval_censoring(self, *args: Any, **kwargs: Any) -> Self:
        """A parametric model, fitted by `CoxPHFitter.fit_interval_censoring`."""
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
            self.n_baseline_knots if self.knots is None else None,
            self.knots,
            self.breakpoints,
            alpha=self.alpha,
            label=self.label,
        )
        getattr(parametric, method)(*args, **kwargs)
        warn(
            f"A {baseline} baseline makes a parametric model, which has no problem with ties. "
            "lifelines fitted it, and no Poisson-binomial (PB) likelihood is used.",
            StatisticalWarning,
        )
        self._fit, self._parametric = None, parametric
        CensoringType.set_censoring_type(self, CensoringType.get_censoring_type(parametric))
        return self

    def _describe(self) -> str:
        rows = self._record.follow_up.rows
        return (
            f"fitted with {count(rows.weight.sum())} total observations, "
            f"{count(rows.weight[~rows.event].sum())} right-censored observations"
        )

    def _data_lines(self) -> Lines:
        roles = self._record.roles
        return [
            column_line("duration col", roles.stop),
            column_line("event col", roles.event),
            column_line("weights col", roles.weight),
            column_line("offset col", self.offset_col),
            column_line("entry col", roles.entry),
            column_line("cluster col", roles.cluster),
            ("number of observations", count(self._record.follow_up.rows.weight.sum())),
        ]

    def _by_subject(self, values: np.ndarray, name: Hashable) -> pd.Series:
        # lifelines' proportional_hazard_test reads these and ignores weights, so a row of whole
        # weight m is listed m times.
        data = self._record.follow_up
        order = data.repeats(data.by_time())
        return pd.Series(values[order], self._record.index[order], name=name)

    @property
    @of_the_fit
    def duration_col(self) -> Hashable:
        return self._record.roles.stop

    @property
    @of_the_fit
    def entry_col(self) -> Hashable:
        return self._record.roles.entry

    @property
    @of_the_fit
    def cluster_col(self) -> Hashable:
        return self._record.roles.cluster

    @property
    @of_the_fit
    def durations(self) -> pd.Series:
        """In order of time, with one entry per subject if the weights are whole numbers."""
        return self._by_subject(self._record.follow_up.stop, self.duration_col)

    @property
    @of_the_fit
    def event_observed(self) -> pd.Series:
        name = "E" if self.event_col is None else self.event_col
        return self._by_subject(self._record.follow_up.rows.event, name)

    @property
    @of_the_fit
    def weights(self) -> pd.Series:
        data = self._record.follow_up
        weight = np.ones(len(data.rows.weight)) if data.whole_weights else data.rows.weight
        return self._by_subject(weight, "weights" if self.weights_col is None else self.weights_col)

    @property
    @of_the_fit
    def entries(self) -> pd.Series | None:
        data = self._record.follow_up
        if data.rows.entry is None:
            return None
        return self._by_subject(data.times[data.rows.entry], self.entry_col)

    @property
    @of_the_fit
    def timeline(self) -> pd.Index:
        """The times at which curves are predicted by default."""
        return pd.Index(predictions.timeline(self._record), copy=True)

    @property
    @of_the_fit
    def model(self) -> None:
        """None, as for lifelines' semi-parametric fits."""

    @property
    @of_the_fit
    def AIC_(self) -> float:
        raise StatError("A semi-parametric model has no AIC. Use AIC_partial_.")

    def _baseline(self, kind: str, name: str) -> pd.DataFrame:
        return predictions.baseline(self._record, self._record.durations, kind, name)

    @property
    @of_the_fit
    def baseline_hazard_(self) -> pd.DataFrame:
        """At the covariates' means, one column per stratum. Infinite where all at risk fail."""
        return self._baseline("hazard", "baseline hazard")

    @property
    @of_the_fit
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        return self._baseline("cumulative", "baseline cumulative hazard")

    @of_the_fit
    def predict_cumulative_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Step functions: a row for each time, a column for each subject.

        With `conditional_after`, times count from the moment that each subject has survived to.
        """
        return predictions.curves(self._record, X, times, conditional_after, survival=False)

    @of_the_fit
    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """exp(-`predict_cumulative_hazard`)."""
        return predictions.curves(self._record, X, times, conditional_after, survival=True)

    @of_the_fit
    def predict_hazard(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Only parametric baselines have a hazard rate."""
        raise NotImplementedError("A step function has no rate. Use predict_cumulative_hazard.")

    @of_the_fit
    def predict_percentile(self, X: Any, p: float = 0.5, conditional_after: Any = None) -> Any:
        """The first time of the timeline with survival at or below `p`; inf if there is none."""
        return predictions.percentile(self._record, X, p, conditional_after)

    @of_the_fit
    def predict_median(self, X: Any, conditional_after: Any = None) -> Any:
        """`predict_percentile` at 0.5."""
        return self.predict_percentile(X, 0.5, conditional_after)

    @of_the_fit
    def predict_expectation(self, X: Any, conditional_after: Any = None) -> pd.Series:
        """The area under each survival curve, from 0 to the end of the timeline."""
        return predictions.expectation(self._record, X, conditional_after)

    @of_the_fit
    def score(self, df: pd.DataFrame, scoring_method: str = "log_likelihood") -> float:
        """The "log_likelihood" per row of `df`, or its "concordance_index"."""
        return diagnostics.score(self._record, df, scoring_method)

    @of_the_fit
    def plot(
        self,
        columns: list[Hashable] | None = None,
        hazard_ratios: bool = False,
        ax: Any = None,
        **errorbar_kwargs: Any,
    ) -> Any:
        """Plot the coefficients, or the hazard ratios, with their confidence intervals."""
        return plots.coefficients(self, columns, hazard_ratios, ax, errorbar_kwargs)

    @of_the_fit
    def plot_partial_effects_on_outcome(
        self,
        covariates: list[Hashable] | Hashable,
        values: Any,
        plot_baseline: bool = True,
        y: str = "survival_function",
        **kwargs: Any,
    ) -> Any:
        """Plot a typical subject's curve as `covariates` take `values`; one axes per stratum."""
        return plots.partial_effects(
            self, self._record, covariates, values, bool(plot_baseline), y, kwargs
        )
