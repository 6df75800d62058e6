"""Each row's share of the summed risk score at each event time, safe for any range of scores.

    share_ij = r_i / sum r,   over the survivors or over the failures of time j

One scale serves all times if the log risk scores are close enough for exp. If not, the times are
put into bands by their largest score, and each band has its own scale and running sums.
"""

import numpy as np

from lifelines_pb._numerics.arrays import Floats, Ints, ratio, sum_by
from lifelines_pb._risk_sets.sets import Cover, RiskSets

_BAND = 500.0
"""Log risk scores this far apart can share one scale."""
_NEGLIGIBLE = 100.0
"""A log risk score this far below a time's largest adds nothing to its sum."""


def _log(total: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(total)


def _bands(risk_sets: RiskSets, eta: Floats) -> tuple[list[Cover], Floats]:
    """Classes of times by their largest score, each with the rows that count, and its scale."""
    largest = risk_sets.survivors.maximum(eta)
    band = np.ceil(np.where(risk_sets.informative, largest, eta.max()) / _BAND)
    by_band, by_score = np.argsort(band, kind="stable"), np.argsort(eta)
    bands, starts = np.unique(band[by_band], return_index=True)
    tops = bands * _BAND
    lowest = np.searchsorted(eta[by_score], tops - _BAND - _NEGLIGIBLE)
    # Rows above a band are survivors at none of its times, and would overflow its scale.
    highest = np.searchsorted(eta[by_score], tops + 1, side="right")
    everyone = risk_sets.cover(with_failure=False)
    covers = []
    for times, low, high in zip(np.split(by_band, starts[1:]), lowest, highest):
        rows = by_score[low:high]
        first, end = np.searchsorted(times, [everyone.first[rows], everyone.end[rows]])
        covers.append(Cover(times, rows, first, end))
    return covers, tops


class SurvivorShares:
    """Shares among those who outlive each time. `log_total` is -inf where nobody does."""

    def __init__(self, risk_sets: RiskSets, eta: Floats) -> None:
        self._rows = risk_sets.rows
        self._order: Ints | slice
        self._restore: Ints | slice
        self.common_top: float | None = None
        """Set if every row has its `_score` on this one scale."""
        top = eta.max()
        if top - eta.min() <= _BAND:
            self._spans, self._order, self._restore = risk_sets.survivors, slice(None), slice(None)
            self._score = eta - top
            np.exp(self._score, out=self._score)
            self._weighted = self._score if risk_sets.unweighted else self._score * risk_sets.weight
            scale = self.common_top = top
        else:
            covers, tops = _bands(risk_sets, eta)
            self._order, self._spans = risk_sets.stack(covers)
            self._restore = np.argsort(self._order)
            rows = self._spans.rows
            self._score = np.exp(eta[rows] - np.repeat(tops, [len(c.rows) for c in covers]))
            self._weighted = self._score * risk_sets.weight[rows]
            scale = np.repeat(tops, [len(c.times) for c in covers])
        self._total = self._spans.total(self._weighted)
        self.log_total: Floats = (_log(self._total) + scale)[self._restore]

    def mean(self, x: Floats) -> Floats:
        """Each time's mean of the covariates, by share. (times, p)"""
        moments = self._spans.moments(self._weighted, x)
        return ratio(moments, self._total, out=moments)[self._restore]

    def spread(self, per_time: Floats) -> Floats:
        """Each row's sum over time of `per_time` by the share of one unit of its weight."""
        spread = self._spans.spread(ratio(per_time[self._order], self._total))
        spread *= self._score if spread.ndim == 1 else self._score[:, None]
        rows = self._spans.rows
        return spread if rows is None else sum_by(rows, spread, self._rows)


class FailureShares:
    """Shares among those who fail at each time."""

    def __init__(
        self, risk_sets: RiskSets, eta: Floats, survivors: SurvivorShares | None = None
    ) -> None:
        """`survivors` at the same `eta` may have the risk scores already."""
        self._risk_sets, by_time = risk_sets, risk_sets.failures_by_time
        top: Floats | float
        if survivors is not None and survivors.common_top is not None:
            top, score = survivors.common_top, survivors._score[risk_sets.failures]
        else:
            score = eta[risk_sets.failures]
            top = by_time.maximum(score)
            score -= by_time.expand(top)
            np.exp(score, out=score)
        total = by_time.total(score if risk_sets.unweighted else score * risk_sets.failure_weight)
        score /= by_time.expand(total)
        self.log_total: Floats = np.log(total, out=total) + top
        self.share: Floats = score
        """Of one unit of weight, for each failing row."""

    def mean(self, x: Floats) -> Floats:
        return failure_sums(self._risk_sets, self.share, x)


def failure_sums(risk_sets: RiskSets, values: Floats | float, x: Floats) -> Floats:
    """Each time's sum over its failures of weight * value * x. (times, p)"""
    weights = values * risk_sets.failure_weight
    return risk_sets.failures_by_time.moments(weights, x, risk_sets.failures)
