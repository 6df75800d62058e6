"""Everything that a fit leaves behind."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import array_names, columns, follow_up, frames, options
from lifelines_pb._data.alerts import shown
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._data.unknown_names import UnknownName
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._inference.curves import CurveErrors, Curves
from lifelines_pb._inference.estimate import Estimate
from lifelines_pb._inference.residuals import Residuals
from lifelines_pb._models.cox.model import Model
from lifelines_pb._numerics.arrays import Floats, Ints, OutOfRange
from lifelines_pb._numerics.linear_algebra import row_products
from lifelines_pb._results import advice
from lifelines_pb._results.extrapolation import FollowUpEnds, last_times
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import Scaling, SurvivalData


class EventTimes(NamedTuple):
    time: Floats
    stratum: Ints
    deaths: Floats
    """Under sampling weights, the number of failing rows."""


@dataclass(frozen=True, eq=False)
class Results:
    model: Model
    asked_ties: str
    """Differs from `model.ties` under sampling weights."""
    cols: ColumnNames
    formula: Any
    robust: bool
    timeline: Floats | None
    fitted_at: str
    covariates: Covariates
    typical: list[Floats]
    """See `Covariates.typical`."""
    scaling: Scaling
    estimate: Estimate
    event_times: EventTimes
    index: pd.Index
    follow_up: FollowUp
    subjects: pd.Index | None
    """Each row's subject, for start-stop data."""
    log_risk: Floats
    frame_columns: list[Hashable] | None
    """All that the training frame had. None for a fit that did not record them."""

    @property
    def estimated(self) -> slice:
        """The covariates' part of the arrays that end with any offset."""
        return slice(len(self.covariates.names))

    @property
    def coefficients(self) -> Floats:
        return (self.estimate.beta / self.scaling.scale)[self.estimated]

    @property
    def covariance(self) -> Floats:
        own, scale = self.estimated, self.scaling.scale
        return (self.estimate.covariance / np.outer(scale, scale))[own, own]

    @cached_property
    def curves(self) -> Curves:
        """With the baseline at the covariates' means."""
        to_mean = self.scaling.apply(self.scaling.mean) @ self.estimate.beta
        times, strata = self.follow_up.times, max(len(self.follow_up.strata), 1)
        time, stratum, _ = self.event_times
        time = self.follow_up.reached_at(time)
        log_jump = self.estimate.log_hazards + to_mean
        return Curves(time, stratum, log_jump, strata, times[-1] - times[0])

    @cached_property
    def curve_errors(self) -> CurveErrors | None:
        """None for a fit that was stored without what they need."""
        variances, centres = self.estimate.hazard_variances, self.estimate.hazard_centres
        if variances is None or centres is None:
            return None
        return CurveErrors(self.curves, variances, centres, self.estimate.covariance)

    @cached_property
    def durations(self) -> Floats:
        """The distinct ones."""
        return self.follow_up.times[np.flatnonzero(np.bincount(self.follow_up.rows.stop))]

    @cached_property
    def follow_up_ends(self) -> FollowUpEnds:
        data = self.follow_up
        span = data.times[-1] - data.times[0]
        return FollowUpEnds(last_times(data), data.strata, self.cols.strata, span)

    @cached_property
    def concordance(self) -> float:
        return concordance(RiskSets(self.follow_up.rows), self.log_risk)

    def log_partial_hazard(self, x: Floats) -> Floats:
        return row_products(x - self.scaling.mean, self.estimate.beta / self.scaling.scale)

    def read(self, data: Any) -> tuple[pd.DataFrame, FollowUp]:
        """Rows with outcomes, such as the training data: as a frame, and their follow-up."""
        if self.formula is None:
            array_names.require_frame(data, self.covariates.names, self.cols, self.frame_columns)
        df = frames.enter(data, [*self.cols.taken, *self.covariates.wanted])
        kind, unit = self.follow_up.weight_type, self.follow_up.weight_unit
        return df, follow_up.read(df, self.cols, weight_type=kind, weight_unit=unit)

    def times(self, values: Any, name: str) -> Floats:
        """The times in the argument `name`, on the scale of this fit."""
        return self.follow_up.argument_times(values, name)

    def positions(self, chosen: Any) -> list[int]:
        """Of the covariates that one name or several stand for: see `Covariates.named`."""
        terms = self.covariates
        if chosen is None:
            return list(range(len(terms.names)))
        found = []
        for name in options.as_names(chosen, terms.names):
            if not (own := terms.named(name)):
                raise self.no_covariate(name)
            found += own
        return list(dict.fromkeys(found))

    def no_covariate(self, name: Hashable) -> KeyError:
        if name in self.cols.strata:
            return UnknownName(
                f"{shown(name)} defines the strata, so it has no coefficient: each stratum has its "
                "own baseline. Draw those with baseline_survival_.plot(), or name a covariate."
            )
        if name in (self.frame_columns or []):
            return UnknownName(f"Column {shown(name)} is not in the model. Add it to the formula.")
        terms = self.covariates
        return columns.missing_column(name, [*terms.names, *terms.schema])

    def problem(self, df: pd.DataFrame, data: FollowUp) -> SurvivalData:
        """The rows of `df`, whose follow-up is `data`, on the scale of this fit."""
        method = self.model.method
        if not data.weight_type.are_counts and method.for_sampling != self.model.ties:
            raise ValueError(
                f"The weights in {shown(self.cols.weight)} are not whole numbers, as they were in "
                f"the fit, and the {method.title} likelihood counts subjects. Fit to "
                "data with weight_type='sampling', or with ties='efron', to use such weights."
            )
        sets = follow_up.risk_sets(data, self.cols, method.exact)
        x = self.scaling.apply(self.covariates.matrix(df))
        return SurvivalData(sets, x, self.scaling, None, data.weight_type)

    def residuals(self, df: pd.DataFrame, data: FollowUp) -> Residuals:
        try:
            return Residuals(self.model, self.problem(df, data), self.estimate)
        except OutOfRange as error:
            raise advice.out_of_range(error) from None
