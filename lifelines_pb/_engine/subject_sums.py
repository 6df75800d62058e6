"""Sums of a function f_ij of subject and event time, over risk sets or over a subject's times.

    f_ij = a listed value, for the partition's pairs;   sum_k c_kj rho_i^k, for light subjects

`x` is (rows, p). Sums over a risk set count weights; sums over time are for one unit of weight.
"""

from typing import NamedTuple

import numpy as np

from lifelines_pb._engine.light import RiskScores
from lifelines_pb._engine.partition import Partition
from lifelines_pb._numerics.arrays import Floats, sum_by, weighted_rows_by
from lifelines_pb._numerics.roots import Equation


class PerSubject(NamedTuple):
    pairs: Floats
    """For the heavy pairs, or for all. A light failure's entry adds to the series."""
    series: Floats
    """(terms, times)"""

    def times(self, part: Partition, per_time: Floats) -> "PerSubject":
        return PerSubject(
            self.pairs * per_time[part.time[: len(self.pairs)]], self.series * per_time
        )


class LightMoments(NamedTuple):
    """Covariates with the light subjects' sums of rho^k x, which every moment needs."""

    x: Floats
    light: Floats
    """(terms, times, p)"""


def light_moments(scores: RiskScores, x: Floats) -> LightMoments:
    part = scores.partition
    return LightMoments(
        x, part.light.power_moments(part.light_weight, scores.rho, len(scores.sums), x)
    )


def total(scores: RiskScores, f: PerSubject) -> Floats:
    """sum_i f_ij. (times,)"""
    return np.einsum("kj,kj->j", f.series, scores.sums) + scores.partition.total(f.pairs)


def pair_moments(part: Partition, values: Floats, x: Floats) -> Floats:
    time, row = part.time[: len(values)], part.row[: len(values)]
    return weighted_rows_by(time, part.weighted(values), x, row, len(part.times))


def moments(scores: RiskScores, f: PerSubject, covariates: LightMoments) -> Floats:
    """sum_i f_ij x_i. (times, p)"""
    light = np.einsum("kj,kjp->jp", f.series, covariates.light)
    return light + pair_moments(scores.partition, f.pairs, covariates.x)


def over_time(scores: RiskScores, f: PerSubject) -> Floats:
    """sum_j f_ij. (rows,)"""
    part, rows = scores.partition, len(scores.eta)
    light = sum_by(part.light_rows, part.light.spread_series(f.series, scores.rho), rows)
    return light + sum_by(part.row[: len(f.pairs)], f.pairs, rows)


def columns_over_time(scores: RiskScores, f: PerSubject, per_time: Floats) -> Floats:
    """sum_j f_ij per_time_j, for `per_time` of (times, p). (rows, p)"""
    part, rows, count = scores.partition, len(scores.eta), len(f.pairs)
    light = part.light.spread_series_columns(f.series, scores.rho, per_time)
    sums = sum_by(part.light_rows, light, rows)
    del light
    sums += weighted_rows_by(part.row[:count], f.pairs, per_time, part.time[:count], rows)
    return sums


def count_equation(
    part: Partition, not_p: Floats, p: Floats, slope: Floats, light: Floats, light_slope: Floats
) -> Equation:
    """The expected count against d, from the heavy pairs' p and the light subjects' sum.

    Whole subjects cancel first, or probabilities near 1 would hide the root in their rounding.
    """
    likely = p > 0.5
    surplus = part.total(likely) - part.deaths
    return Equation(
        light + part.total(p * ~likely) + np.maximum(surplus, 0),
        part.total(not_p * likely) + np.maximum(-surplus, 0),
        light_slope + part.total(slope * ~likely),
        part.total(slope * likely),
    )
