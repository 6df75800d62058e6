"""Sums over whole risk sets, from the heavy pairs and the light rows' power sums.

A light row's risk score is scaled to rho <= 1 by the largest in its class. Then mu = alpha_j rho,
and any smooth function of mu is a short series in rho with coefficients that depend on time alone.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from lifelines_pb._arrays import Floats, Traced, powers, sum_by, weighted_rows_by
from lifelines_pb._engine.partition import Partition
from lifelines_pb.poisson_binomial._primitives import take


class Field(NamedTuple):
    """A number for each subject at each time at which it is at risk."""

    pairs: Floats
    """For the partition's leading pairs. A light failure's entry adds to the series."""
    series: Floats
    """Coefficients of rho^1, rho^2, ... for the light rows. (terms, times)"""


@primitive
def _power_sums(eta: Traced, partition: Partition, rho: Floats, terms: int) -> Traced:
    return partition.light.power_sums(partition.light_weight, rho, terms)


def _power_sums_cotangent(g: Floats, eta: Floats, part: Partition, rho: Floats, n: int) -> Floats:
    per_span = part.light.spread_series(g * np.arange(1, n + 1)[:, None], rho)
    per_span *= part.light_weight
    return sum_by(part.light_rows, per_span, len(eta))


defvjp(_power_sums, lambda ans, *arguments: lambda g: _power_sums_cotangent(g, *arguments))


@primitive
def rescale(sums: Traced, log_factor: Traced, factor_powers: Floats) -> Traced:
    """Power sums of values that are multiplied by exp(log_factor), given that factor's powers."""
    return sums * factor_powers


defvjp(
    rescale,
    lambda ans, sums, log_factor, factor_powers: lambda g: g * factor_powers,
    lambda ans, *_: lambda g: np.einsum("k,kj,kj->j", np.arange(1.0, len(ans) + 1), g, ans),
)


class Expansion:
    """A partition at one vector of log risk scores."""

    def __init__(self, partition: Partition, eta: Traced, terms: int) -> None:
        self.partition, self.terms = partition, terms
        self.order = np.arange(1.0, terms + 1)[:, None]
        self._rows = len(getval(eta))
        light_eta = getval(eta)[partition.light_rows]
        by_class = np.split(light_eta, np.cumsum(partition.class_rows)[:-1])
        tops = np.array([part.max() if len(part) else 0.0 for part in by_class])
        for part, top in zip(by_class, tops):
            part -= top
        self.top: Floats = np.repeat(tops, partition.class_times)
        self._rho = np.exp(light_eta, out=light_eta)
        self.sums: Traced = _power_sums(eta, partition, self._rho, terms)
        self.eta = eta

    @cached_property
    def pair_eta(self) -> Traced:
        return take(self.eta, self.partition.row)

    def detach(self) -> None:
        """Let go of autograd's tape."""
        self.sums, self.eta = getval(self.sums), getval(self.eta)
        self.__dict__.pop("pair_eta", None)

    def alpha_powers(self, log_rate: Floats) -> Floats:
        # Alpha passes 1 only where no row is light.
        return powers(np.exp(np.minimum(log_rate + self.top, 0)), self.terms)

    def total(self, field: Field) -> Floats:
        """Each time's weighted sum over its risk set. (times,)"""
        light = np.einsum("kj,kj->j", field.series, getval(self.sums))
        return light + self.partition.total(field.pairs)

    def light_moments(self, x: Floats) -> Floats:
        """Each time's weighted sums of rho^k x. (terms, times, p)"""
        part = self.partition
        return part.light.power_moments(part.light_weight, self._rho, self.terms, x)

    def pair_moments(self, values: Floats, x: Floats) -> Floats:
        part, count = self.partition, len(values)
        weights = part.weighted(values)
        return weighted_rows_by(part.time[:count], weights, x, part.row[:count], part.size)

    def moments(self, field: Field, x: Floats, light_moments: Floats) -> Floats:
        """Each time's weighted sum of the field times x. (times, p)"""
        light = np.einsum("kj,kjp->jp", field.series, light_moments)
        return light + self.pair_moments(field.pairs, x)

    def spread(self, field: Field, per_time: Floats | None = None) -> Floats:
        """Each row's sum of the field over time, optionally times `per_time`. (rows,)"""
        part, count = self.partition, len(field.pairs)
        pairs, series = field
        if per_time is not None:
            pairs, series = pairs * per_time[part.time[:count]], series * per_time
        light = sum_by(part.light_rows, part.light.spread_series(series, self._rho), self._rows)
        return light + sum_by(part.row[:count], pairs, self._rows)

    def spread_columns(self, field: Field, per_time: Floats) -> Floats:
        """`spread`, with the field times each column of `per_time`. (rows, p)"""
        part, count = self.partition, len(field.pairs)
        light = part.light.spread_series_columns(field.series, self._rho, per_time)
        spread = sum_by(part.light_rows, light, self._rows)
        del light
        spread += weighted_rows_by(
            part.row[:count], field.pairs, per_time, part.time[:count], self._rows
        )
        return spread
