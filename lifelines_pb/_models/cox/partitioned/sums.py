"""What one partition adds to a pass: sums for each event time, and one matrix.

A row's weight in the matrix of second moments depends on totals of its risk sets, which the pass
has yet to find. So each pass is sent a `Forecast` of them, and of the hazards, from the one before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, follow_up
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._likelihoods.adjusted_factors import FailureTerms
from lifelines_pb._models.cox.partitioned.survey import read_events
from lifelines_pb._numerics.arrays import Bools, Floats, Ints
from lifelines_pb._numerics.linear_algebra import gram, product
from lifelines_pb._risk_sets.sets import RiskSets, SurvivalRows
from lifelines_pb._risk_sets.shares import FailureShares, SurvivorShares
from lifelines_pb._risk_sets.survival_data import WeightType


@dataclass(frozen=True)
class Reader:
    """Reads any partition with the whole frame's times, strata, levels and scales."""

    cols: ColumnNames
    covariates: Covariates
    times: Floats
    strata: list[Any]
    event_times: tuple[Ints, Ints]
    weight_type: WeightType
    weight_unit: float
    offset: float
    centre: Floats
    inverse_scale: Floats
    """0 for a constant column."""

    def rows(self, frame: pd.DataFrame) -> SurvivalRows:
        cols = self.cols._replace(subject=None)
        found: FollowUp = follow_up.read(
            frame, cols, read_events, self.weight_type, self.weight_unit
        )
        stop, entry, event, weight, stratum = found.rows
        # The nearest, since times that differ by rounding error have been merged.
        rank = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, found.times)
        if stratum is not None:
            stratum = columns.match_labels(found.strata, self.strata)[stratum]
        return SurvivalRows(
            rank[stop], None if entry is None else rank[entry], event, weight, stratum
        )

    def read(self, frame: pd.DataFrame) -> tuple[RiskSets, Floats]:
        offset, x = self.covariates.offsets(frame), self.covariates.matrix(frame)
        for column, centre, factor in zip(x.T, self.centre, self.inverse_scale):
            column -= centre
            column *= factor
        offset = None if offset is None else offset - self.offset
        return RiskSets(self.rows(frame), offset, self.event_times), x


class RiskSums(NamedTuple):
    """Over each time's survivors, or its failures. It can stand in for their shares."""

    log_total: Floats
    """Of w r: -inf where there is nobody."""
    means: Floats
    """Of the covariates, by w r. (times, p)"""

    def mean(self, x: Any = None) -> Floats:
        return self.means

    def share_of(self, log_part: Floats) -> Floats:
        return np.where(log_part > -np.inf, np.exp(log_part - self.log_total), 0)


def added(parts: Sequence[Any]) -> Any:
    """Tuples are added field by field, and lists are joined."""
    first = parts[0]
    if isinstance(first, RiskSums):
        total = RiskSums(np.logaddexp.reduce([part.log_total for part in parts]), first.means)
        means: Any = sum(total.share_of(part.log_total)[:, None] * part.means for part in parts)
        return total._replace(means=means)
    if isinstance(first, tuple):
        return getattr(first, "_make", tuple)(map(added, zip(*parts)))
    return sum(parts[1:], first)


class Hazards(NamedTuple):
    """At which to take the factors of `adjusted_factors`."""

    log_hazards: Floats
    rate: Floats
    """c / N."""
    is_null: bool
    """Whether they are for coefficients of 0."""
    listed: Bools | None
    """The times whose failing rows are wanted one by one."""


class Forecast(NamedTuple):
    """A row's weight in the second moments is w r times these, summed over its times."""

    log_for_survivors: Floats
    log_for_failures: Floats | None
    """None if failures take the curvature at the first of the `hazards` instead."""
    hazards: tuple[Hazards, ...] = ()


class FailureSums(NamedTuple):
    """Weighted sums of the `FailureTerms` of each time."""

    log_probability: Floats
    slope: Floats
    curvature: Floats
    exposures: Floats
    """h, its slope and its curvature. (3, times)"""
    x_by_slope: Floats
    """Over all times. (p,)"""
    x_by_exposure_slope: Floats
    x_by_curvature: Floats
    """With the adjustment's part. (times, p)"""
    listed: list[tuple[Ints, Floats, Floats]]
    """The time, weight and log risk of some rows."""


class Sums(NamedTuple):
    survivors: RiskSums
    failures: RiskSums
    failing_log_risk: Floats
    """Each time's sum of w log r."""
    failing_x: Floats
    """The sum of w x over all failures. (p,)"""
    second_moment: Floats
    factors: tuple[FailureSums, ...]
    """For each of the forecast's hazards."""


def _failure_sums(
    sets: RiskSets, x: Floats, log_risk: Floats, hazards: Hazards
) -> tuple[FailureSums, Floats]:
    """`x` and `log_risk` are the failing rows'. Also gives each one's curvature."""
    time, weight, by_time = sets.failure_time, sets.failure_weight, sets.failures_by_time
    terms = FailureTerms(log_risk + hazards.log_hazards[time])
    curvature = terms.adjusted_curvature(hazards.rate[time])
    exposures = terms.exposure, terms.exposure_slope, terms.exposure_curvature
    listed = [] if hazards.listed is None else [hazards.listed[time]]
    sums = FailureSums(
        by_time.total(weight * terms.log_probability()),
        by_time.total(weight * terms.slope),
        by_time.total(weight * terms.curvature),
        np.array([by_time.total(weight * part) for part in exposures]),
        product(weight * terms.slope, x),
        by_time.moments(weight * terms.exposure_slope, x),
        by_time.moments(weight * curvature, x),
        [(time[rows], weight[rows], log_risk[rows]) for rows in listed],
    )
    return sums, curvature


def events_at(log_weight: Floats, log_total: Floats) -> Floats:
    """Finite, however wrong the forecast."""
    return np.exp(np.minimum(log_weight + log_total, 300))


def sums_at(sets: RiskSets, x: Floats, beta: Floats, forecast: Forecast | None) -> Sums:
    """Without a forecast, the second moment is left at 0."""
    eta = sets.log_risk(x, beta)
    survivors = SurvivorShares(sets, eta)
    failures, log_risk = FailureShares(sets, eta, survivors), eta[sets.failures]
    by_time, weight = sets.failures_by_time, sets.failure_weight
    failing_x = x.T.take(sets.failures, axis=1).T
    second_moment: Floats = np.zeros((len(beta), len(beta)))
    factors = []
    if forecast is not None:
        for hazards in forecast.hazards:
            if hazards.is_null:
                offset = (
                    np.zeros(len(weight)) if sets.offset is None else sets.offset[sets.failures]
                )
                factors.append(_failure_sums(sets, failing_x[:, :0], offset, hazards))
            else:
                factors.append(_failure_sums(sets, failing_x, log_risk, hazards))
        per_row = survivors.spread(events_at(forecast.log_for_survivors, survivors.log_total))
        if forecast.log_for_failures is None:
            per_row[sets.failures] += factors[0][1]
        else:
            events = events_at(forecast.log_for_failures, failures.log_total)
            per_row[sets.failures] += by_time.expand(events) * failures.share
        second_moment = gram(x, sets.weighted(per_row))
    return Sums(
        RiskSums(survivors.log_total, survivors.mean(x)),
        RiskSums(failures.log_total, by_time.moments(weight * failures.share, failing_x)),
        by_time.total(weight * log_risk),
        product(weight, failing_x),
        second_moment,
        tuple(sums for sums, _ in factors),
    )


class Census(NamedTuple):
    """The second pass: what no coefficient changes, and the sums for a first forecast."""

    deaths: Floats
    squared_deaths: Floats
    failing_rows: Floats
    surviving: Floats
    x: Floats
    squared_x: Floats
    at_zero: Sums
    """Without covariates."""
    at_start: Sums

    @classmethod
    def of(cls, reader: Reader, start: Floats, frame: pd.DataFrame, number: int) -> "Census":
        sets, x = reader.read(frame)
        return cls(
            sets.deaths,
            sets.squared_deaths,
            sets.failing_rows,
            sets.surviving,
            x.sum(axis=0),
            np.einsum("ij,ij->j", x, x),
            sums_at(sets, x[:, :0], start[:0], None),
            sums_at(sets, x, start, None),
        )


class CountedRiskSets(RiskSets):
    """The whole frame's event times and totals. Its rows are only those of the survey's table."""

    def __init__(self, table: SurvivalRows, census: Census, rows: int, mean_weight: float) -> None:
        super().__init__(table)
        self.rows, self.deaths, self.surviving = rows, census.deaths, census.surviving
        self._census, self._mean_weight = census, mean_weight
        self.unweighted = mean_weight == 1

    @property
    def failing_rows(self) -> Floats:
        return self._census.failing_rows

    @property
    def squared_deaths(self) -> Floats:
        return self._census.squared_deaths

    @property
    def weighted_mean_weight(self) -> float:
        return self._mean_weight
