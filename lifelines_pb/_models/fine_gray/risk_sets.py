"""The risk sets of one cause's subdistribution hazard, with no row repeated.

A subject who fails of another cause at T is *carried* on in the risk sets: at a later time t it has
the weight G(t-) / G(T-), where G is its stratum's Kaplan-Meier curve of censoring. That weight is a
factor for the time by a factor for the row. So a sum over the survivors is the usual running sum
backwards, plus G(t-) times one forwards (Kawaguchi and others, 2021).

The shared likelihoods meet the survivors only through `RiskSets.survivors`, and need no change.
"""

from collections.abc import Sequence

import numpy as np

from lifelines_pb._numerics.arrays import Bools, Floats, Ints, run_starts, sum_by
from lifelines_pb._risk_sets.groups import Segments
from lifelines_pb._risk_sets.sets import Cover, RiskSets, SurvivalRows
from lifelines_pb._risk_sets.spans import Spans


class CensoringCurve:
    """Kaplan and Meier's, for each stratum. A time's failures leave before its censorings.

    Its *steps* are the distinct durations, in order of stratum, then time. `weight` is each row's
    in this curve, and holds `counts` of subjects or else makes a row one subject.
    """

    def __init__(self, rows: SurvivalRows, is_censored: Bools, weight: Floats, counts: bool):
        self.is_censored, self.weight = is_censored, weight
        self._stride = int(rows.stop.max()) + 1
        stratum = 0 if rows.stratum is None else rows.stratum.astype(np.intp)
        self._keys, self.step = np.unique(stratum * self._stride + rows.stop, return_inverse=True)
        self.steps = len(self._keys)
        first = run_starts(self._keys // self._stride)
        self.segments = Segments(np.append(first, self.steps))

        remaining = self.segments.accumulate(sum_by(self.step, weight, self.steps), reverse=True)
        remaining[first] = 0
        staying = np.roll(remaining, -1)
        censored = sum_by(self.step, weight * is_censored, self.steps)
        at_risk = np.where(censored > 0, staying + censored, 1)
        self._hazard = censored / at_risk
        factor = np.roll(np.where(censored > 0, staying / at_risk, 1), 1)
        factor[first] = 1
        self.before = self.segments.accumulate(factor, np.multiply)
        """G just before each step."""

        # The derivative of log G's jump divides by those who stay, and Fine and Gray's by all at
        # risk, which holds for a lone censoring only. With one censored subject added to those who
        # stay, it is theirs without ties and is still consistent on a grid.
        subjects = sum_by(self.step, is_censored * (weight if counts else 1.0), self.steps)
        self._divisor = np.where(censored > 0, staying + censored / np.maximum(subjects, 1), np.inf)

    def steps_of(self, sets: RiskSets) -> Ints:
        """Each event time's."""
        return np.searchsorted(self._keys, sets.time_stratum * self._stride + sets.time_rank)

    def influence(self, slopes: Floats) -> Floats:
        """From derivatives in each step's jump of log G, to those in each row's `weight`.

        (steps, p) to (rows, p)
        """
        if_censored = slopes / self._divisor[:, None]
        if_at_risk = if_censored * self._hazard[:, None]
        running = self.segments.accumulate(if_at_risk.T).T
        # A row that fails at a step was not at risk of censoring there.
        by_outcome = np.stack([running - if_at_risk, running - if_censored])
        return by_outcome[self.is_censored.astype(np.intp), self.step]


def _scaled(factor: Floats, values: Floats) -> Floats:
    return (values.T * factor).T


class CarriedSpans(Spans):
    """Span i has the weight 1 up to time `turn[i]` - 1, and from there to its `end` the product of
    its `row_factor` and each `time_factor`. It ends at its turn, or with its segment."""

    def __init__(
        self,
        cover: Cover,
        turn: Ints,
        segments: Segments,
        row_factor: Floats,
        time_factor: Floats,
        rows: Ints | None = None,
    ) -> None:
        super().__init__(cover.first, turn, segments, rows)
        self._carried = carried = np.flatnonzero(cover.end > turn)
        self._row_factor, self._time_factor = row_factor[carried], time_factor
        # With time reversed these spans start with their segment, and need only a running sum.
        self._reversed = Spans(
            self.times - cover.end[carried],
            self.times - turn[carried],
            Segments(self.times - segments.bounds),
            cover.rows[carried],
        )

    def total(self, values: Floats) -> Floats:
        carried = self._reversed.total(values[self._carried] * self._row_factor)
        return super().total(values) + self._time_factor * carried[::-1]

    def maximum(self, values: Floats) -> Floats:
        carried = self._reversed.maximum(values[self._carried])
        return np.maximum(super().maximum(values), carried[::-1])

    def moments(self, weights: Floats, matrix: Floats) -> Floats:
        carried = self._reversed.moments(weights[self._carried] * self._row_factor, matrix)
        return super().moments(weights, matrix) + _scaled(self._time_factor, carried[::-1])

    def spread(self, per_time: Floats) -> Floats:
        sums = super().spread(per_time)
        carried = self._reversed.spread(_scaled(self._time_factor, per_time)[::-1])
        sums[self._carried] += _scaled(self._row_factor, carried)
        return sums


class SubdistributionSets(RiskSets):
    """The events of `survival_rows` are those of one cause, and `is_competing` marks the others."""

    def __init__(
        self, survival_rows: SurvivalRows, is_competing: Bools, censoring: CensoringCurve
    ) -> None:
        super().__init__(survival_rows)
        self.is_competing, self.censoring = is_competing, censoring
        self._row_factor = 1 / censoring.before[censoring.step]
        self._time_factor = censoring.before[censoring.steps_of(self)]
        self.survivors = CarriedSpans(
            self.cover(with_failure=False),
            self.end - self.event,
            self.segments,
            self._row_factor,
            self._time_factor,
        )
        self.surviving = self.survivors.total(self.weight)

    def with_events(self, event: Bools) -> "SubdistributionSets":
        rows = self.survival_rows._replace(event=event)
        return SubdistributionSets(rows, self.is_competing, self.censoring)

    def cover(self, with_failure: bool) -> Cover:
        cover, stratum = super().cover(with_failure), self.survival_rows.stratum
        last = np.searchsorted(self.time_stratum, 0 if stratum is None else stratum, side="right")
        return cover._replace(end=np.where(self.is_competing, last, cover.end))

    def stack(self, covers: Sequence[Cover]) -> tuple[Ints, Spans]:
        joined, segments = self._joined(covers)
        followed, turns, offset = self.end - self.event, [], 0
        for cover in covers:
            turns.append(offset + np.searchsorted(cover.times, followed[cover.rows]))
            offset += len(cover.times)
        factors = self._row_factor[joined.rows], self._time_factor[joined.times]
        spans = CarriedSpans(joined, np.concatenate(turns), segments, *factors, joined.rows)
        return joined.times, spans
