"""Who is at risk when: one structure for censoring, late entry, start-stop rows, strata, weights.

Event times are numbered in order of stratum, then time. A row is then at risk over one run of
those numbers, and fails, if it does, at the last of them.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from lifelines_pb._numerics.arrays import Bools, Floats, Ints, max_by
from lifelines_pb._numerics.linear_algebra import dot, product
from lifelines_pb._risk_sets.groups import RUN_LENGTH, Groups, Segments
from lifelines_pb._risk_sets.spans import Spans


class SurvivalRows(NamedTuple):
    """Each row's follow-up. Times are ranks, so that ties are exact."""

    stop: Ints
    entry: Ints | None
    """-1 lies before every time."""
    event: Bools
    weight: Floats
    stratum: Ints | None

    def time_order(self) -> Ints:
        """By stratum and stop, failures first, then by entry: rows with one span come together."""
        key, stride = 2 * self.stop.astype(np.intp) + ~self.event, int(self.stop.max()) + 1
        if self.stratum is not None:
            key += self.stratum.astype(np.intp) * 2 * stride
        if self.entry is not None and int(key.max()) * stride < 1 << 62:
            key = key * stride + self.entry
        if key.max() < 1 << 16:
            return key.astype(np.uint16).argsort(kind="stable")  # a radix sort
        return key.argsort()

    def take(self, rows: Ints) -> "SurvivalRows":
        """`rows` are distinct."""
        entry, stratum = (
            None if ranks is None else ranks[rows] for ranks in (self.entry, self.stratum)
        )
        # Equal weights need no copy.
        weight = self.weight[rows] if np.ptp(self.weight) else self.weight[: len(rows)]
        return SurvivalRows(self.stop[rows], entry, self.event[rows], weight, stratum)


class Cover(NamedTuple):
    """Some event times, and rows with their spans counted among those times."""

    times: Ints
    rows: Ints
    first: Ints
    end: Ints

    def _take(self, index: Ints) -> "Cover":
        return Cover(self.times, self.rows[index], self.first[index], self.end[index])

    def select(self, keep: Bools) -> "Cover":
        return self if keep.all() else self._take(np.flatnonzero(keep))

    def grouped(self) -> "Cover":
        """Rows with the same span side by side, if that is worth a sort."""
        if len(self.rows) < max(RUN_LENGTH * len(self.times), 1000):
            return self
        first, end = self.first, self.end
        if np.count_nonzero((first[1:] != first[:-1]) | (end[1:] != end[:-1])) <= 2 * len(
            self.times
        ):
            return self
        small = np.min_scalar_type(len(self.times))  # for a radix sort
        return self._take(np.lexsort([self.end.astype(small), self.first.astype(small)]))

    def at_times(self, keep: Bools) -> "Cover":
        """Only the times in `keep`, and the rows that cover one of them."""
        if keep.all():
            return self
        rank = np.concatenate([[0], np.cumsum(keep)])
        first, end = rank[self.first], rank[self.end]
        return Cover(self.times[keep], self.rows, first, end).select(end > first)


def _count_up_to(keys: Ints, queries: Ints, key_count: int) -> Ints:
    """How many of the sorted, distinct `keys` are at most each query, which may be -1."""
    # A table of all possible keys is quicker than a search, unless it is much the longer.
    if key_count > 8 * len(queries) + 1000:
        return np.searchsorted(keys, queries, side="right")
    present = np.zeros(key_count + 1, np.intp)
    present[keys] = 1
    counts = np.cumsum(present)
    counts[-1] = 0
    return counts[queries]


class RiskSets:
    def __init__(
        self,
        survival_rows: SurvivalRows,
        offset: Floats | None = None,
        event_times: tuple[Ints, Ints] | None = None,
    ) -> None:
        """`event_times` has the strata and ranks of a larger table's, if these are some of its
        rows. Nobody here need fail at each of them."""
        self.survival_rows, self.offset = survival_rows, offset
        """The part of each row's log risk score that has no coefficient, if any."""
        self.weight, self.event = survival_rows.weight, survival_rows.event
        self.unweighted = bool((self.weight == 1).all())
        self.rows = len(survival_rows.stop)
        stride = int(survival_rows.stop.max()) + 1
        if event_times is not None:
            stride = max(stride, int(event_times[1].max()) + 1)
        base = (
            0 if survival_rows.stratum is None else survival_rows.stratum.astype(np.intp) * stride
        )
        strata = 1 if survival_rows.stratum is None else int(survival_rows.stratum.max()) + 1
        # Stratum and time in one integer, so that all strata are sorted and searched at once.
        stop_key = base + survival_rows.stop

        self.failures = np.flatnonzero(survival_rows.event)
        if event_times is None:
            keys = np.sort(stop_key[self.failures])
            keys = keys[np.diff(keys, prepend=-1) > 0]
        else:
            keys = event_times[0] * stride + event_times[1]
            strata = max(strata, int(event_times[0][-1]) + 1)
        self.times = len(keys)
        self.time_stratum, self.time_rank = np.divmod(keys, stride)
        bounds = np.searchsorted(self.time_stratum, np.arange(strata + 1))
        self.segments = Segments(bounds)

        self.end = _count_up_to(keys, stop_key, strata * stride)
        if survival_rows.entry is not None:
            self.first = _count_up_to(keys, base + survival_rows.entry, strata * stride)
        elif survival_rows.stratum is not None:
            self.first = bounds[survival_rows.stratum]
        else:
            self.first = np.broadcast_to(np.intp(0), self.rows)

        self.failure_time = self.end[self.failures] - 1
        self.failure_weight = self.weight[self.failures]
        self.failures_by_time = Groups.of(self.failure_time, self.times)
        self.deaths = self.failures_by_time.total(self.failure_weight)

    @cached_property
    def survivors(self) -> Spans:
        """Each row over the times that it outlives."""
        return Spans(self.first, self.end - self.event, self.segments)

    @cached_property
    def surviving(self) -> Floats:
        return self.survivors.total(self.weight)

    @cached_property
    def informative(self) -> Bools:
        """Times with a survivor. Where everybody fails, the exact likelihoods are 1."""
        return self.surviving > 0

    @property
    def failing_rows(self) -> Floats:
        """How many rows fail at each time, whatever their weights."""
        return np.bincount(self.failure_time, minlength=self.times).astype(float)

    @property
    def squared_deaths(self) -> Floats:
        """Each time's sum of the failing rows' squared weights."""
        return self.failures_by_time.total(self.failure_weight**2)

    @property
    def weighted_mean_weight(self) -> float:
        return dot(self.weight, self.weight) / float(self.weight.sum())

    def weighted(self, per_row: Floats) -> Floats:
        return per_row if self.unweighted else self.weight * per_row

    @property
    def is_one_cohort(self) -> bool:
        """One stratum, in which no risk set is larger than the survivors of the time before."""
        if self.survival_rows.stratum is not None and self.survival_rows.stratum.any():
            return False
        return bool(((self.surviving + self.deaths)[1:] <= self.surviving[:-1]).all())

    def all_fail_before_others(self) -> Bools:
        """The times without a survivor after which somebody of the stratum is at risk."""
        if self.informative.all():
            return ~self.informative
        stop, entry, _, _, stratum = self.survival_rows
        lasting = stop if entry is None else np.where(entry < stop, stop, -1)
        last = lasting.max()
        if stratum is not None:
            last = max_by(stratum, lasting.astype(float), stratum.max() + 1)[self.time_stratum]
        return ~self.informative & (self.time_rank < last)

    def log_risk(self, x: Floats, beta: Floats) -> Floats:
        """Each row's linear predictor, with its offset."""
        eta = product(x, beta)
        return eta if self.offset is None else np.add(eta, self.offset, out=eta)

    def with_events(self, event: Bools) -> "RiskSets":
        """The same rows, of which only these fail. The others count as censored."""
        return RiskSets(self.survival_rows._replace(event=event), self.offset)

    def at_times(self, keep: Bools) -> "RiskSets":
        """The same risk sets, at some event times only. The other failures count as censored."""
        if keep.all():
            return self
        event = np.zeros(self.rows, bool)
        event[self.failures] = keep[self.failure_time]
        return self.with_events(event)

    @cached_property
    def log_subsets(self) -> float:
        """The log of the number of ways to pick who fails, over all times."""
        at_risk, tied = self.surviving + self.deaths, self.deaths != 1
        # choose(n, d) = 1 / ((n + 1) B(n - d + 1, d + 1)), with no difference of huge log gammas.
        of_ties = np.log1p(at_risk[tied]) + betaln(self.surviving[tied] + 1, self.deaths[tied] + 1)
        return float(np.log(at_risk[~tied]).sum() - of_ties.sum())

    def cover(self, with_failure: bool) -> Cover:
        """Every row at every time."""
        end = self.end if with_failure else self.end - self.event
        return Cover(np.arange(self.times), np.arange(self.rows), self.first, end)

    def stack(self, covers: Sequence[Cover]) -> tuple[Ints, Spans]:
        """Lay classes of times end to end, as if they were strata. Returns their order too."""
        joined, segments = self._joined(covers)
        return joined.times, Spans(joined.first, joined.end, segments, joined.rows)

    def _joined(self, covers: Sequence[Cover]) -> tuple[Cover, Segments]:
        offsets = np.cumsum([0] + [len(cover.times) for cover in covers])
        times = np.concatenate([cover.times for cover in covers])
        changes = np.flatnonzero(np.diff(self.time_stratum[times])) + 1
        joined = Cover(
            times,
            np.concatenate([cover.rows for cover in covers]),
            np.concatenate([cover.first + offset for cover, offset in zip(covers, offsets)]),
            np.concatenate([cover.end + offset for cover, offset in zip(covers, offsets)]),
        )
        return joined, Segments(np.concatenate([offsets, changes]))
