"""A Cox fit: its arguments checked and handed to the pipeline, and the results that come back."""

import copy
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import frames, options
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._data.options import require_choice
from lifelines_pb._inference.baseline import Jumps
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._inference.curves import CurveErrors, Curves
from lifelines_pb._inference.model import Maximum
from lifelines_pb._likelihoods.table import PLUG_INS, TIE_METHODS
from lifelines_pb._models.cox import advice
from lifelines_pb._models.cox.model import CoxModel, takes_cox_factor
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results import pipeline
from lifelines_pb._results.progress import reporting
from lifelines_pb._results.results import Messages, Results, Timeline
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxResults(Results):
    messages = Messages(
        out_of_range="Look for extreme covariate values or a far reference; or try "
        "plug_in='calibrated' or a penalizer.",
        separation="(separation, or a monotone likelihood). {levels}The estimate and its standard "
        "error mean nothing. Fit with firth=True, which keeps it finite; or set a penalizer, such "
        "as 0.1, or drop or regroup the covariate.",
        stuck="The fit did not converge: no step improves the likelihood, yet this is no clear "
        "maximum. Look for extreme covariate values, near collinearity or a far reference; or try "
        "plug_in='calibrated' or a penalizer.",
        out_of_steps="The fit did not converge: it ran out of steps. Raise "
        "fit_options={'max_steps': ...}, or set a penalizer.",
        no_refit="Look for extreme covariate values or a far reference; or fit with "
        "plug_in='calibrated' or firth=True.",
    )

    model: CoxModel
    baseline: Jumps
    asked_ties: str
    """Differs from `model.ties` under sampling weights."""
    asked_robust: bool
    asked_times: Floats | None
    """The argument `timeline`."""
    formula: Any

    @property
    def default_times(self) -> Floats:
        return self.timeline.durations if self.asked_times is None else self.asked_times

    @cached_property
    def curves(self) -> Curves:
        """With the baseline at the covariates' means."""
        # The jumps are stored at the fit's centre, a median, and lifelines reports at the means.
        to_mean = self.scaling.apply(self.scaling.mean) @ self.estimate.beta
        timeline, log_jump = self.timeline, self.baseline.log_hazards + to_mean
        reached = timeline.reached_at(timeline.event_time)
        return Curves(reached, timeline.event_stratum, log_jump, len(timeline.last), timeline.span)

    @cached_property
    def curve_errors(self) -> CurveErrors | None:
        """None for a fit that was stored without what they need."""
        _, variances, centres = self.baseline
        if variances is None or centres is None:
            return None
        return CurveErrors(self.curves, variances, centres, self.estimate.covariance)

    @cached_property
    def concordance(self) -> float:
        return concordance(RiskSets(self.training_rows.rows), self.training_rows.log_risk)

    def read(self, df: Any) -> tuple[pd.DataFrame, FollowUp]:
        if self.formula is None:
            _require_frame(df, self.covariates.names, self.cols, self.frame_columns)
        return super().read(df)

    def survival_data(self, frame: pd.DataFrame, rows: FollowUp) -> SurvivalData:
        method = self.model.method
        if not rows.weight_type.are_counts and method.for_sampling != self.model.ties:
            raise ValueError(
                f"The weights in {shown(self.cols.weight)} are not whole numbers, as they were in "
                f"the fit, and the {method.title} likelihood counts subjects. Fit to "
                "data with weight_type='sampling', or with ties='efron', to use such weights."
            )
        return super().survival_data(frame, rows)


class CoxArguments(NamedTuple):
    """Those of `fit`, but for the frame and the columns of the follow-up."""

    request: pipeline.Request
    offset_col: Hashable
    initial_point: Any
    fit_options: dict[str, Any] | None
    show_progress: bool
    timeline: Any = None


def check_settings(fitter: Any) -> None:
    """They are attributes, so they are checked again at each fit."""
    if not isinstance(fitter.firth, (bool, np.bool_)):
        raise TypeError(f"firth must be True or False, not {fitter.firth!r}.")
    require_choice("ties", fitter.ties, TIE_METHODS)
    require_choice("plug_in", fitter.plug_in, PLUG_INS)
    require_choice("variance", fitter.variance, (None, "breslow", "hessian"))
    require_choice("single_events", fitter.single_events, ("auto", "cox", "pb"))
    reference = fitter.reference
    is_named = isinstance(reference, str) and reference in ("mean", "zero")
    if not is_named and not isinstance(reference, (Mapping, pd.Series)):
        raise ValueError(
            f"reference={reference!r} is unknown. The choices are 'mean', 'zero' and a mapping "
            "from covariates to values."
        )


def _reference(reference: Any, covariates: Covariates) -> Floats | None:
    if isinstance(reference, str):
        return None if reference == "mean" else np.zeros(len(covariates.names))
    return covariates.point(dict(reference), "reference")


def _model(fitter: Any, reading: pipeline.Reading) -> CoxModel:
    ties, terms = fitter.ties, reading.covariates
    if not reading.data.weight_type.are_counts and (ties := TIE_METHODS[ties].for_sampling) is None:
        raise ValueError(
            f"The weights in {shown(reading.cols.weight)} are not whole counts but sampling "
            f"weights, and ties={fitter.ties!r} counts subjects. Use ties='pb' or 'efron'."
        )
    return CoxModel(
        ties=ties,
        plug_in=fitter.plug_in,
        variance=fitter.variance,
        robust=reading.robust,
        reference=_reference(fitter.reference, terms),
        penalizer=options.penalizer(fitter.penalizer, fitter.l1_ratio, terms.names),
        l1_ratio=np.array(share, float) if np.ndim(share := fitter.l1_ratio) else float(share),
        cox_if_lone=takes_cox_factor(fitter.single_events, ties, fitter.plug_in, reading.data),
        firth=bool(fitter.firth),
    )


def fit(fitter: Any, df: Any, cols: ColumnNames, asked: CoxArguments) -> CoxResults:
    """Fit with the settings that `fitter` has as attributes, and leave it unchanged."""

    def advise(results: CoxResults, maximum: Maximum, reading: pipeline.Reading) -> None:
        if asked.show_progress:
            print("Convergence", "success." if maximum.is_healthy else "failed: see the warning.")
        pipeline.advise(results, maximum, reading)
        advice.warn_if_unsuited(maximum, results.estimate.covariance, results.labels)

    check_settings(fitter)
    controls = options.controls(asked.fit_options)
    request = asked.request._replace(exact=TIE_METHODS[fitter.ties].exact)
    reading = pipeline.read(df, cols, request, asked.offset_col)
    times, initial = asked.timeline, asked.initial_point
    if times is not None:
        times = Timeline.of(reading.follow_up, reading.data.risk_sets).read(times, "timeline")
    if initial is not None:
        initial = options.per_covariate("initial_point", initial, reading.covariates.names)
    with reporting(controls, bool(asked.show_progress), "") as controls:
        return pipeline.fit(
            CoxResults,
            reading,
            _model(fitter, reading),
            controls,
            advise,
            initial=initial,
            keep_rows=True,
            asked_ties=fitter.ties,
            asked_robust=request.robust,
            asked_times=times,
            formula=copy.copy(request.formula),  # the caller may change a list of names later
        )


# The names under which the scikit-learn estimator hands unnamed arrays to a fitter.
#
# That fitter is public, and its methods want a frame with names that the caller never chose. So the
# names are kept here, beside the message that says how to build such a frame.

EVENT, TIME, WEIGHT, ENTRY, STRATA = "event", "time", "sample_weight", "entry", "strata"
_MADE_UP = re.compile(rf"x\d+|({EVENT}|{TIME}|{WEIGHT}|{ENTRY}|{STRATA})_*")


def feature_names(count: int) -> list[str]:
    return [f"x{k}" for k in range(count)]


def _frame_statement(names: list[Hashable], cols: ColumnNames) -> str:
    code = "pd.DataFrame(X)" + ".add_prefix('x')" * (names == feature_names(len(names)))
    given = {cols.event: EVENT, cols.stop: TIME, cols.weight: WEIGHT, cols.entry: ENTRY}
    for k, name in enumerate(cols.strata):
        given[name] = STRATA if len(cols.strata) == 1 else f"pd.DataFrame({STRATA}).iloc[:, {k}]"
    pairs = ", ".join(f"{name!r}: {array}" for name, array in given.items() if name is not None)
    code += f".assign(**{{{pairs}}})"
    return code if cols.weight is None else f"{code}.loc[lambda d: d[{cols.weight!r}] > 0]"


def _require_frame(
    data: Any, names: list[Hashable], cols: ColumnNames, frame_columns: list[Hashable] | None
) -> None:
    """Say how to build the frame, if `data` lacks names that the caller may never have chosen.

    A fit does not record who called it, so the estimator's is known by its order of columns.
    """
    outcomes = [cols.event, cols.stop, cols.entry, *cols.strata, cols.weight]
    if frame_columns != [*names, *(name for name in outcomes if name is not None)]:
        return
    error: type[Exception] = TypeError
    problem = f"The data must be a DataFrame, not {type(data).__name__}."
    if isinstance(data, pd.DataFrame) or frames.is_foreign(data):
        table = frames.enter(data, [])
        present = {*frames.column_names(table), *table.index.names}
        lacking = [name for name in frame_columns if name not in present]
        if not any(_MADE_UP.fullmatch(str(name)) for name in lacking):
            return
        error, problem = KeyError, f"There is no column {listed(lacking)}."
    raise error(
        f"{problem} This call needs covariates and outcomes in one frame, named as in the fit. If "
        "that was ExactPBCoxRegressor's, which names unnamed arrays itself, build the frame from "
        f"the arrays: df = {_frame_statement(names, cols)}."
    )
