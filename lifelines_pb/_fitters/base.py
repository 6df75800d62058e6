"""What the two fitters share. Each attribute is read from the record of the last fit."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType

from lifelines_pb._data import options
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
            return found if is_attribute else found(*args, **kwargs)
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
    label: str | None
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
    def strata(self) -> Any:
        """Those of the last fit. Setting it sets the default for later fits."""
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
        return self._record.roles.event

    @property
    @of_the_fit
    def weights_col(self) -> Hashable:
        return self._record.roles.weight

    @property
    def offset_col(self) -> Hashable:
        return None if self._parametric is not None else self._record.covariates.offset

    @property
    @of_the_fit
    def formula(self) -> str | None:
        return self._record.formula

    @property
    @of_the_fit
    def robust(self) -> bool:
        return self._record.robust

    @property
    @of_the_fit
    def regressors(self) -> Regressors:
        return Regressors(self._record)

    @property
    @of_the_fit
    def params_(self) -> pd.Series:
        record = self._record
        return pd.Series(record.coefficients, summary.covariate_index(record), name="coef")

    @property
    @of_the_fit
    def hazard_ratios_(self) -> pd.Series:
        return np.exp(self.params_).rename("exp(coef)")

    @property
    @of_the_fit
    def standard_errors_(self) -> pd.Series:
        record = self._record
        return pd.Series(
            summary.standard_errors(record), summary.covariate_index(record), name="se"
        )

    @property
    @of_the_fit
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance behind `standard_errors_`: robust after a robust fit."""
        names = summary.covariate_index(self._record)
        return pd.DataFrame(self._record.covariance, names, names)

    @property
    @of_the_fit
    def confidence_intervals_(self) -> pd.DataFrame:
        level = f"{100 * (1 - self.alpha):g}%"
        bounds = self.summary[[f"coef lower {level}", f"coef upper {level}"]]
        return bounds.set_axis([f"{level} lower-bound", f"{level} upper-bound"], axis=1)

    @property
    @of_the_fit
    def summary(self) -> pd.DataFrame:
        return summary.table(self._record, self.alpha)

    @property
    @of_the_fit
    def baseline_survival_(self) -> pd.DataFrame:
        return self._baseline("survival", "baseline survival")

    @property
    @of_the_fit
    def log_likelihood_(self) -> float:
        """The maximum of the tie method's own log-likelihood, with any penalty."""
        return self._record.estimate.log_likelihood

    @property
    @of_the_fit
    def AIC_partial_(self) -> float:
        return summary.partial_aic(self._record)

    @property
    @of_the_fit
    def concordance_index_(self) -> float:
        """Within strata, with weights and late entry."""
        return diagnostics.defined(self._record.concordance)

    @of_the_fit
    def log_likelihood_ratio_test(self) -> StatisticalResult:
        """Test the fit against the same likelihood with every coefficient at 0."""
        return summary.likelihood_ratio_test(self._record)

    @of_the_fit
    def print_summary(
        self,
        decimals: int = 2,
        style: str | None = None,
        columns: list[str] | None = None,
        **kwargs: Any,
    ) -> None:
        """Print the fit as "ascii", "html" or "latex". Other keywords join the header."""
        chosen = None if columns is None else options.as_names(columns)
        summary.report(self, self._record, self._data_lines(), decimals, chosen, kwargs).show(style)

    @of_the_fit
    def predict_log_partial_hazard(self, X: Any) -> pd.Series:
        """(x - the training means) @ coefficients, for each row of `X`."""
        frame, x = self._record.covariates.subjects(X)
        return pd.Series(self._record.log_partial_hazard(x), frame.index)

    @of_the_fit
    def predict_partial_hazard(self, X: Any) -> pd.Series:
        """Each row's hazard relative to a subject at the training means."""
        return np.exp(self.predict_log_partial_hazard(X))

    @of_the_fit
    def compute_residuals(self, training_dataframe: pd.DataFrame, kind: str) -> pd.DataFrame:
        """Residuals in order of time, under the labels of their rows.

        `kind` is "martingale", "deviance", "score", "delta_beta", "schoenfeld" or
        "scaled_schoenfeld". The last two have one row for each event.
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
        """Test each covariate for proportional hazards. Returns two axes for each one plotted."""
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
        """The hazard ratios of the same model, had follow-up ended at each of the times."""
        return diagnostics.followup_hazard_ratios(self._record, training_df, followup_times)
