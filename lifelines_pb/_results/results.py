"""Everything that a fit leaves behind, frozen. Each attribute and prediction is computed from it.

A model subclasses `Results` to give its fields their types, and to add its own. Only `training`
has an entry for each row, and is optional. The fields' names, here and in the classes that
they hold, are the keys of the pickles: see `storage`.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, follow_up, frames, options, times
from lifelines_pb._data.alerts import UnknownName, shown
from lifelines_pb._data.coefficient_names import Names
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._inference.covariance import Estimate
from lifelines_pb._inference.curves import Curves
from lifelines_pb._inference.model import Model
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, max_by, slack
from lifelines_pb._numerics.linear_algebra import row_products
from lifelines_pb._results.extrapolation import FollowUpEnds
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._risk_sets.survival_data import Scaling, SurvivalData, WeightType


class Sample(NamedTuple):
    """What the training rows were like. Unless the weights are counts, a row is one subject."""

    rows: int
    observations: float
    censored: float
    events: float
    largest_tie: float
    strata: list[Any]
    """The label of each stratum: a tuple if there are several columns."""
    clusters: int | None
    weight_type: WeightType
    weight_unit: float
    """The fit's weights are the column's, divided by this."""
    censored_weight: float
    """The censored rows' mean sampling weight, where the failing rows' is 1. 1 for counts."""


class Timeline(NamedTuple):
    """The times of the training data, and the scale on which the caller's are read."""

    times: Floats
    """The distinct entry times and durations."""
    durations: Floats
    """The distinct ones."""
    last: Floats
    """Each stratum's last observed time."""
    event_time: Floats
    event_stratum: Ints
    """The event times, in order of stratum, then time."""
    spans: bool | None
    """Whether the times were time spans, not numbers. None for a fit that did not record it."""
    single_precision: bool
    """Whether the times have lost digits to it."""

    @classmethod
    def of(cls, follow_up: FollowUp, sets: RiskSets) -> Self:
        rows, distinct = follow_up.rows, follow_up.times
        durations = distinct[np.flatnonzero(np.bincount(rows.stop))]  # with no sort
        last = durations[-1:].copy()
        if rows.stratum is not None:
            last = max_by(rows.stratum, follow_up.stop, len(follow_up.strata))
        events = distinct[sets.time_rank], sets.time_stratum
        return cls(distinct, durations, last, *events, follow_up.spans, follow_up.single_precision)

    @property
    def span(self) -> float:
        """It sets the size of a rounding error."""
        return float(self.times[-1] - self.times[0])

    def read(self, values: Any, name: str) -> Floats:
        """The times in the argument `name`."""
        return times.argument_times(values, name, self.spans, self.times)

    def reached_at(self, observed: Floats) -> Floats:
        """From when on a time that the caller gives has reached each of these `observed` times."""
        return times.earliest_meant(observed, self.times) if self.single_precision else observed

    def with_slack(self, given: Floats) -> Floats:
        """The latest times that differ from these by rounding error alone."""
        return given + slack(given, self.span)

    def curves(self, log_jump: Floats, kind: Callable[..., Curves] = Curves) -> Curves:
        """With a jump at each event time."""
        reached = self.reached_at(self.event_time)
        return kind(reached, self.event_stratum, log_jump, len(self.last), self.span)


class TrainingRows(NamedTuple):
    """In the frame's order, and without their covariates."""

    labels: pd.Index
    rows: SurvivalRows
    subjects: pd.Index | None
    """Each row's subject, for start-stop data."""
    log_risk: Floats


class Messages(NamedTuple):
    """A model's words for a fit without a clear maximum: its remedies are its own."""

    out_of_range: str = "Look for extreme covariate values; or set a penalizer."
    separation: str = (
        "(separation). {levels}The estimate and its standard error mean nothing. Set a penalizer, "
        "such as 0.1, or drop or regroup the covariate."
    )
    stuck: str = (
        "The fit did not converge. Look for extreme covariate values or near collinearity; or set "
        "a penalizer."
    )
    out_of_steps: str | None = None
    """If the caller can allow more of them."""
    no_refit: str = "Look for extreme covariate values; or set a penalizer."


@dataclass(frozen=True, eq=False, kw_only=True)
class Results:
    messages: ClassVar[Messages] = Messages()
    ratio_name: ClassVar[str] = "hazard ratio"
    """What exp(coef) is."""

    model: Model
    estimate: Estimate
    baseline: Any
    cols: ColumnNames
    covariates: Covariates
    scaling: Scaling
    sample: Sample
    timeline: Timeline
    fitted_at: str
    frame_columns: list[Hashable] | None
    """All that the training frame had. None for a fit that did not record them."""
    typical: list[Floats] = field(default_factory=list)
    """See `Covariates.typical`."""
    training: TrainingRows | None = None

    @property
    def index(self) -> pd.Index:
        """Of the coefficients, as tables show them."""
        return pd.Index(self.labels, name="covariate", tupleize_cols=False)

    @property
    def labels(self) -> list[Hashable]:
        """Of the coefficients, as messages name them."""
        return self.covariates.names

    @property
    def names(self) -> Names:
        """Of the coefficients, as a hypothesis may name them."""
        return self.covariates.coefficient_names

    @property
    def terms_by_cause(self) -> list[dict[Hashable, list[int]]]:
        """For each of `Model.by_cause`, the positions of each term's coefficients."""
        return [self.covariates.terms]

    def stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """One table, from that of each cause."""
        return tables[0]

    @property
    def column_names(self) -> list[Hashable]:
        """Of the columns of x."""
        return self.covariates.names

    @cached_property
    def covariate_scaling(self) -> Scaling:
        """Of the columns that a frame gives, without any that the model adds to them."""
        return self.scaling.take(np.arange(len(self.column_names)))

    @property
    def scale(self) -> Floats:
        """Of each coefficient's column."""
        return self.scaling.scale[self.model.columns()]

    @property
    def coefficients(self) -> Floats:
        return self.estimate.beta / self.scale

    @property
    def covariance(self) -> Floats:
        return self.estimate.covariance / np.outer(self.scale, self.scale)

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.estimate.covariance)) / self.scale

    @cached_property
    def follow_up_ends(self) -> FollowUpEnds:
        return FollowUpEnds(
            self.timeline.last, self.sample.strata, self.cols.strata, self.timeline.span
        )

    @property
    def training_rows(self) -> TrainingRows:
        if self.training is None:
            raise ValueError("This fit keeps none of its training rows.")
        return self.training

    @property
    def subject_counts(self) -> tuple[int, bool] | None:
        """How many the id column named, and whether one of them fails more than once."""
        if (kept := self.training) is None or kept.subjects is None:
            return None
        return kept.subjects.nunique(), not kept.subjects[kept.rows.event].is_unique

    @property
    def follow_up(self) -> FollowUp:
        """Of the `training_rows`."""
        sample, timeline = self.sample, self.timeline
        return FollowUp(
            self.training_rows.rows,
            timeline.times,
            sample.strata,
            sample.weight_type,
            timeline.spans,
            timeline.single_precision,
            sample.clusters,
            sample.weight_unit,
        )

    def centred_offset(self, frame: pd.DataFrame) -> Floats | None:
        offset = self.covariates.offsets(frame)
        return None if offset is None else offset - self.scaling.offset

    def log_partial_hazard(self, x: Floats, frame: pd.DataFrame | None) -> Floats:
        """Against the training means. `frame` has the rows of `x`, for any offset."""
        # Row by row, so that no row's rounding depends on which others are predicted with it.
        eta = row_products(x - self.scaling.mean, self.coefficients)
        offset = None if frame is None else self.centred_offset(frame)
        return eta if offset is None else eta + offset

    def ranked(self, frame: pd.DataFrame, rows: FollowUp, x: Floats) -> tuple[RiskSets, Floats]:
        """The risk sets and risk scores that a concordance compares."""
        return RiskSets(rows.rows), self.log_partial_hazard(x, frame)

    def read_events(self, column: pd.Series) -> Bools:
        return follow_up.event_indicators(column)

    def strata_of(self, frame: pd.DataFrame) -> Ints:
        return follow_up.known_strata(frame, self.cols.strata, self.sample.strata)

    def read(self, df: Any) -> tuple[pd.DataFrame, FollowUp]:
        """Rows with outcomes, such as the training data: as a frame, and their follow-up."""
        frame = frames.enter(df, [*self.cols.taken, *self.covariates.wanted])
        kind, unit = self.sample.weight_type, self.sample.weight_unit
        return frame, follow_up.read(frame, self.cols, self.read_events, kind, unit)

    def survival_data(self, frame: pd.DataFrame, rows: FollowUp) -> SurvivalData:
        """What `read` gave, on the scale of this fit."""
        sets = follow_up.risk_sets(rows, self.cols, self.model.exact)
        scaling = self.covariate_scaling
        x = scaling.apply(self.covariates.matrix(frame))
        sets.offset = self.centred_offset(frame)
        return SurvivalData(risk_sets=sets, x=x, scaling=scaling, weight_type=rows.weight_type)

    def stand_ins(self, names: list[Hashable]) -> dict[Hashable, Any]:
        """Values that the formula can take, for columns that cancel."""
        values: dict[Hashable, Any] = dict.fromkeys(names, 0.0)
        for (name, column), middles in zip(self.covariates.schema.items(), self.typical):
            if name in values:
                # The typical value of the first stratum that has one.
                values[name] = column.label(middles[np.isnan(middles[:, 0]).argmin(), 0])
        return values

    def without_lasso(self, what: str) -> Self:
        if np.any(self.model.l1_ratio * self.model.penalizer):
            raise ValueError(
                f"A lasso fit has no {what}: the penalty chose the covariates from these data, so "
                "its estimates are not normal and its likelihood ratios not chi squared. Fit with "
                "l1_ratio=0, or fit the chosen covariates to other data without a penalizer."
            )
        return self

    def named(self, name: Hashable) -> list[int]:
        return self.covariates.named(name)

    def positions(self, chosen: Any) -> list[int]:
        """Of the covariates that one name or several stand for: see `Covariates.named`."""
        if chosen is None:
            return list(range(len(self.labels)))
        found = []
        for name in options.as_names(chosen, self.labels):
            if not (positions := self.named(name)):
                raise self.no_covariate(name)
            found += positions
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
