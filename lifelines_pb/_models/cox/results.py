"""A Cox fit: its arguments checked and handed to the pipeline, and the results that come back."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lifelines_pb._data import options
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.coefficient_names import Names
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._data.options import require_choice
from lifelines_pb._inference.baseline import Jumps
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._inference.curves import CurveErrors, Curves
from lifelines_pb._inference.model import Maximum
from lifelines_pb._likelihoods.table import PLUG_INS, TIE_METHODS
from lifelines_pb._models.cox import advice, array_names, time_effects
from lifelines_pb._models.cox.model import CoxModel, takes_cox_factor
from lifelines_pb._models.cox.time_effect_curves import ChangingCurves
from lifelines_pb._models.cox.time_effects import TimeEffects
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results import pipeline
from lifelines_pb._results.progress import reporting
from lifelines_pb._results.results import Messages, Results, Timeline, TrainingRows
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData

ON_A_SAMPLE = "score(df.sample(frac=0.01).compute(), 'concordance_index')"


class StartsAndStops(NamedTuple):
    """What predictions need to know of the training rows' intervals."""

    subjects: int | None
    recurring: bool
    """Whether some subject fails more than once."""
    is_split: bool
    """Whether some row starts where another stops."""
    cuts: Floats
    """The starts that lie inside no row."""
    is_grid: bool
    """Whether all of them do so."""
    longest: float

    @classmethod
    def of(cls, follow_up: FollowUp, subjects: tuple[int, bool] | None) -> "StartsAndStops":
        rows, times = follow_up.rows, follow_up.times
        assert rows.entry is not None
        lasts = rows.stop > rows.entry
        # Count the rows that hold each time strictly inside: +1 just after a start, -1 at its stop.
        opened = np.bincount(rows.entry[lasts] + 1, minlength=len(times))
        inside = np.cumsum(opened - np.bincount(rows.stop[lasts], minlength=len(times)))
        starts = np.unique(rows.entry[lasts])
        count, recurring = subjects or (None, False)
        return cls(
            count,
            recurring,
            bool(np.isin(rows.entry, rows.stop).any()),
            times[starts[inside[starts] == 0]],
            not inside[starts].any(),
            float((follow_up.stop - times[rows.entry]).max()),
        )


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
    without_rows: StartsAndStops | None = None
    """Of a fit with entry times that has no `training` rows to take it from."""
    time_effects: TimeEffects | None = None

    @property
    def labels(self) -> list[Hashable]:
        return self.time_effects.labels(self.covariates) if self.time_effects else super().labels

    @property
    def names(self) -> Names:
        return self.time_effects.names(self.covariates) if self.time_effects else super().names

    @property
    def terms_by_cause(self) -> list[dict[Hashable, list[int]]]:
        effects = self.time_effects
        return [effects.terms(self.covariates)] if effects else super().terms_by_cause

    def named(self, name: Hashable) -> list[int]:
        return super().named(name) or self.names.find(name)

    def proportional(self, what: str, remedy: str) -> Self:
        """For a call that has no meaning with time effects."""
        if self.time_effects:
            raise self.time_effects.refusal(what, remedy)
        return self

    def log_partial_hazard(self, x: Floats, frame: pd.DataFrame | None) -> Floats:
        self.proportional(
            "a subject has no single partial hazard",
            "Compare subjects at given times with hazard_ratios(X, versus, times=), or by "
            "predict_survival_intervals(X, times=).",
        )
        return super().log_partial_hazard(x, frame)

    def log_risk(self, x: Floats, frame: pd.DataFrame) -> Floats:
        """As `curves` takes it: with time effects, a part for each coefficient."""
        if not self.time_effects:
            return self.log_partial_hazard(x, frame)
        scaling = self.covariate_scaling
        gap = (x - scaling.mean) / scaling.scale
        parts = np.hstack([gap, gap[:, self.time_effects.columns]]) * self.estimate.beta
        if (offset := self.centred_offset(frame)) is not None:
            parts[:, 0] += offset
        return parts

    def standardised(self, x: Floats) -> Floats:
        """As `curve_errors` takes covariates."""
        x = self.covariate_scaling.apply(x)
        return self.time_effects.widened(x) if self.time_effects else x

    @property
    def training_rows(self) -> TrainingRows:
        if self.training is None:
            raise ValueError(
                "A fit to a Dask DataFrame keeps none of its rows. Read them from that frame, or "
                "fit to a sample in memory: df.sample(frac=0.01).compute()."
            )
        return self.training

    @cached_property
    def starts_and_stops(self) -> StartsAndStops:
        return self.without_rows or StartsAndStops.of(self.follow_up, self.subject_counts)

    @property
    def subject_counts(self) -> tuple[int, bool] | None:
        if (stored := self.without_rows) is None or stored.subjects is None:
            return super().subject_counts
        return stored.subjects, stored.recurring

    @property
    def default_times(self) -> Floats:
        return self.timeline.durations if self.asked_times is None else self.asked_times

    @cached_property
    def curves(self) -> Curves:
        """With the baseline at the covariates' means."""
        # The jumps are stored at the fit's centre, a median, and lifelines reports at the means.
        mean, timeline = self.standardised(self.covariate_scaling.mean[None])[0], self.timeline
        log_jump, beta = self.baseline.log_hazards, self.estimate.beta
        if not self.time_effects:
            return timeline.curves(log_jump + mean @ beta)
        g = self.time_effects.at(timeline.event_time)
        return timeline.curves(log_jump + g @ (mean * beta), partial(ChangingCurves, g=g))

    @cached_property
    def curve_errors(self) -> CurveErrors | None:
        """None for a fit that was stored without what they need."""
        _, variances, centres = self.baseline
        if variances is None or centres is None:
            return None
        return CurveErrors(self.curves, variances, centres, self.estimate.covariance)

    @cached_property
    def concordance(self) -> float:
        if self.training is None:
            raise ValueError(
                "The concordance compares the training rows, and a fit to a Dask DataFrame keeps "
                f"none. Take it on a sample: {ON_A_SAMPLE}."
            )
        if self.time_effects:
            return self.time_effects.concordance
        return concordance(RiskSets(self.training_rows.rows), self.training_rows.log_risk)

    def ranked(self, frame: pd.DataFrame, rows: FollowUp, x: Floats) -> tuple[RiskSets, Floats]:
        if not self.time_effects:
            return super().ranked(frame, rows, x)
        # Split rows rank each failure by the risks of its own time.
        data = self.time_effects.split(super().survival_data(frame, rows), rows.times, True)
        return data.risk_sets, data.comparable_log_risk(self.estimate.beta)

    def read(self, df: Any) -> tuple[pd.DataFrame, FollowUp]:
        if self.formula is None:
            array_names.require_frame(df, self.covariates.names, self.cols, self.frame_columns)
        return super().read(df)

    def survival_data(self, frame: pd.DataFrame, rows: FollowUp) -> SurvivalData:
        method = self.model.method
        if not rows.weight_type.are_counts and method.for_sampling != self.model.ties:
            raise ValueError(
                f"The weights in {shown(self.cols.weight)} are not whole numbers, as they were in "
                f"the fit, and the {method.title} likelihood counts subjects. Fit to "
                "data with weight_type='sampling', or with ties='efron', to use such weights."
            )
        data = super().survival_data(frame, rows)
        return self.time_effects.split(data, rows.times, False) if self.time_effects else data


class CoxArguments(NamedTuple):
    """Those of `fit`, but for the frame and the columns of the follow-up."""

    request: pipeline.Request
    offset_col: Hashable
    initial_point: Any
    fit_options: dict[str, Any] | None
    show_progress: bool
    timeline: Any = None
    time_effects: Any = None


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


def model_of(fitter: Any, reading: pipeline.Reading, labels: list[Hashable]) -> CoxModel:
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
        penalizer=options.penalizer(fitter.penalizer, fitter.l1_ratio, labels),
        l1_ratio=np.array(share, float) if np.ndim(share := fitter.l1_ratio) else float(share),
        cox_if_lone=takes_cox_factor(fitter.single_events, ties, fitter.plug_in, reading.data),
        firth=bool(fitter.firth),
    )


def _split_in_time(
    effects: TimeEffects, reading: pipeline.Reading, model: CoxModel
) -> tuple[TimeEffects, pipeline.Reading, CoxModel]:
    """The reference becomes the effects' origin, so that it is 0 in their columns at all times."""
    data, reference = reading.data, model.reference
    if reference is not None and model.fixes_hazards:
        effects = effects._replace(origin=data.scaling.apply(reference), origin_is_mean=False)
    else:  # the mean over rows, which that over their pieces would not be
        reference = data.scaling.centre + data.scaling.scale * effects.origin
    model = replace(model, reference=np.append(reference, np.zeros(len(effects.spread))))
    # Residuals, Firth's penalty and the discrete likelihood take matrices as large as x.
    copies = 4 if model.robust or model.firth else 2 if model.ties == "discrete" else 1
    data = effects.split(data, reading.follow_up.times, True, copies)
    return effects, reading._replace(data=data), model


def fit(fitter: Any, df: Any, cols: ColumnNames, asked: CoxArguments) -> CoxResults:
    """Fit with the settings that `fitter` has as attributes, and leave it unchanged."""

    def advise(results: CoxResults, maximum: Maximum, reading: pipeline.Reading) -> None:
        if asked.show_progress:
            print("Convergence", "success." if maximum.is_healthy else "failed: see the warning.")
        pipeline.advise_on_risk_sets(results, maximum, reading)
        advice.warn_if_unsuited(maximum, results.estimate.covariance, results.labels)

    check_settings(fitter)
    controls = options.controls(asked.fit_options)
    request = asked.request._replace(exact=TIE_METHODS[fitter.ties].exact)
    reading = pipeline.read(df, cols, request, asked.offset_col)
    times, initial = asked.timeline, asked.initial_point
    if times is not None:
        times = Timeline.of(reading.follow_up, reading.data.risk_sets).read(times, "timeline")
    terms = reading.covariates
    effects = time_effects.learn(asked.time_effects, terms, reading.data, reading.follow_up.times)
    labels = effects.labels(terms) if effects else terms.names
    if initial is not None:
        initial = options.per_covariate("initial_point", initial, labels)
    model, show = model_of(fitter, reading, labels), bool(asked.show_progress)
    if effects:
        effects, reading, model = _split_in_time(effects, reading, model)
    # Split rows can be far more than the caller expects, so a slow fit of them shows unasked.
    with reporting(controls, (show or None) if effects else show, "time effects") as controls:
        results = pipeline.fit(
            CoxResults,
            reading,
            model,
            controls,
            advise,
            initial=initial,
            labels=labels,
            keep_rows=True,
            time_effects=effects,
            asked_ties=fitter.ties,
            asked_robust=request.robust,
            asked_times=times,
            formula=copy.copy(request.formula),  # the caller may change a list of names later
        )
    if not effects:
        return results
    index = concordance(
        reading.data.risk_sets, reading.data.comparable_log_risk(results.estimate.beta)
    )
    return replace(results, time_effects=effects._replace(concordance=index))
