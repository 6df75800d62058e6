"""Everything that a fit of competing risks leaves behind. It holds none of the rows."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data.follow_up import ColumnNames
from lifelines_pb._models.competing_risks.covariates import CauseCovariates
from lifelines_pb._models.competing_risks.hazards import Hazards
from lifelines_pb._models.competing_risks.model import CompetingModel
from lifelines_pb._numerics.arrays import Floats, Ints
from lifelines_pb._results.extrapolation import FollowUpEnds
from lifelines_pb._risk_sets.survival_data import WeightType


class Sample(NamedTuple):
    """What the training rows were like."""

    causes: list[Any]
    censored: Any
    """The label for no event."""
    observations: float
    failures: Floats
    """Of each cause."""
    largest_tie: float
    strata: list[Any]
    clusters: int | None
    weight_type: WeightType | None
    """None for a fit that did not record it."""
    weight_unit: float


class Timeline(NamedTuple):
    known: Floats
    """The distinct entry times and durations."""
    durations: Floats
    spans: bool | None
    """Whether the times were time spans, not numbers."""
    event_time: Floats
    """From when on each event time counts as reached, in order of stratum, then time."""
    event_stratum: Ints
    last: Floats
    """Each stratum's last observed time."""


class CompetingResults(NamedTuple):
    model: CompetingModel
    asked_ties: str
    why_not_pb: str | None
    """Why the full likelihood stood in for "pb": "weights" or "work"."""
    cols: ColumnNames
    fitted_at: str
    sample: Sample
    timeline: Timeline
    covariates: CauseCovariates
    centre: Floats
    scale: Floats
    """The fit works on (x - centre) / scale, column by column."""
    beta: Floats
    covariance: Floats
    """Of `beta`, on that scale."""
    log_likelihood: float
    null_log_likelihood: float
    hazards: Hazards

    @property
    def follow_up_ends(self) -> FollowUpEnds:
        span = self.timeline.known[-1] - self.timeline.known[0]
        return FollowUpEnds(self.timeline.last, self.sample.strata, self.cols.strata, span)

    @property
    def labels(self) -> list[tuple[Any, Hashable]]:
        """Each coefficient's cause and covariate."""
        causes = [self.sample.causes[k] for k in self.covariates.cause]
        return list(zip(causes, self.covariates.names))

    @property
    def index(self) -> pd.MultiIndex:
        # Codes that rise let pandas look a cause up without sorting, in any order of labels.
        names = self.covariates.names
        position = {name: k for k, name in enumerate(dict.fromkeys(names))}
        levels = [
            pd.Index(own, tupleize_cols=False) for own in (self.sample.causes, list(position))
        ]
        codes = [self.covariates.cause, [position[name] for name in names]]
        return pd.MultiIndex(levels, codes, names=["cause", "covariate"])

    @property
    def coefficients(self) -> Floats:
        return self.beta / self.scale[self.covariates.column]

    @property
    def coefficient_covariance(self) -> Floats:
        scale = self.scale[self.covariates.column]
        return self.covariance / np.outer(scale, scale)
