"""A likelihood whose evaluation is a pass over the partitions.

Each pass starts from a forecast that the nearest earlier one gives. While the coefficients still
move, a rough forecast will do, and its error shrinks with the steps. At the estimate, passes are
repeated until the forecast is right, which it nearly always is at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._inference.baseline import Jumps, finite_times, with_design_effects
from lifelines_pb._likelihoods.adjusted_factors import FailingRows
from lifelines_pb._likelihoods.efron import Terms, efron_terms
from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._models.cox.model import CoxModel
from lifelines_pb._models.cox.partitioned.evaluations import (
    AdjustedOfPartition,
    EfronOfPartition,
    Factors,
    SummedEfron,
    SummedFactors,
)
from lifelines_pb._models.cox.partitioned.passes import Partitions
from lifelines_pb._models.cox.partitioned.sums import Forecast, Reader, Sums, added, sums_at
from lifelines_pb._numerics.arrays import Bools, Floats, OutOfRange
from lifelines_pb._numerics.roots import Equation, find_roots
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._risk_sets.survival_data import SurvivalData

_EXACT = 1e-9
"""In the standardised coefficients, and in the logs that are forecast."""
_ROUGH, _ROUGH_AT_WORST = 0.3, 2.0
"""Errors of a forecast: the root mean square over the failures, and the largest."""
_MOST_REPEATS = 4
_SMALL_TIE = 16
"""With sampling weights, a factor of up to this many failing rows is searched for two maxima."""

OfPartition = Callable[[RiskSets, Floats], SurvivalEvaluation]


class Source(NamedTuple):
    """What any likelihood of one frame starts from."""

    partitions: Partitions
    reader: Reader
    data: SurvivalData
    """With `CountedRiskSets`."""
    at_zero: Sums
    beta: Floats
    sums: Sums
    """At `beta`."""


class Pass(SurvivalEvaluation):
    def __init__(
        self,
        beta: Floats,
        sums: Sums,
        parts: list[Any],
        information: Floats,
    ) -> None:
        """`parts` are one `SummedEfron` or some `SummedFactors`. The first is the likelihood."""
        self.beta, self.sums, self.parts, self._information = beta, sums, parts, information
        self.value, self.gradient = parts[0].value, parts[0].gradient
        self.forecast_error = np.max([part.forecast_error for part in parts], axis=0)
        if np.isnan(self.forecast_error).any():
            raise OutOfRange("the risk scores are too extreme for floating point")

    def information(self, time_weight: Floats | None = None) -> Floats:
        assert time_weight is None
        return self._information


def _sums_of(
    reader: Reader, beta: Floats, forecast: Forecast, frame: pd.DataFrame, number: int
) -> Sums:
    return sums_at(*reader.read(frame), beta, forecast)


class Partitioned(Likelihood, ABC):
    # A pass gives the information anyway. But it is costly, so the optimiser should take its last
    # step unchecked, and should not replace a Newton step with an update.
    cheap_information = False

    def __init__(self, source: Source, model: CoxModel) -> None:
        self.source, self.model, self.size = source, model, len(source.beta)
        self.is_final = False
        """Whether an evaluation must be exact."""
        self._known: list[Pass] = []
        """The latest pass, and the one with the highest value."""

    @abstractmethod
    def _repeat(self, beta: Floats, nearest: Pass | None) -> Pass:
        """One or more passes at `beta`."""

    @abstractmethod
    def baseline(self, found: Pass) -> Jumps: ...

    @abstractmethod
    def of_partition(self, found: Pass) -> OfPartition:
        """For the score residuals."""

    def has_found_higher(self, found: Pass) -> bool:
        """Whether some hazard was at the lower of two maxima, and has now been moved."""
        return False

    def _sums(self, beta: Floats, forecast: Forecast) -> Sums:
        of_partition = partial(_sums_of, self.source.reader, beta, forecast)
        return self.source.partitions.total(self.model.method.title, of_partition, added)

    def _is_close(self, error: Floats) -> bool:
        if self.is_final:
            return bool(error.max() <= _EXACT)
        squared = np.average(error**2, weights=self.source.data.risk_sets.deaths)
        return bool(squared <= _ROUGH**2 and error.max() <= _ROUGH_AT_WORST)

    def at(self, beta: Floats) -> Pass:
        def distance(known: Pass) -> float:
            return float(np.abs(known.beta - beta).max(initial=0))

        found = min(self._known, key=distance, default=None)
        for _ in range(_MOST_REPEATS):
            if found and distance(found) <= _EXACT and self._is_close(found.forecast_error):
                break
            found = self._repeat(beta, found)
        assert found is not None
        self._known = [found, max([found, *self._known], key=lambda known: known.value)]
        return found


class Approximate(Partitioned):
    """Breslow's or Efron's."""

    def __init__(self, source: Source, model: CoxModel) -> None:
        super().__init__(source, model)
        self._terms: Terms = model.approximation(source.data).terms

    def _evaluation(self, sums: Sums, sent: Forecast | None = None) -> SummedEfron:
        return SummedEfron(self.source.data.risk_sets, self._terms, sums, sent)

    def null_value(self) -> float:
        return self._evaluation(self.source.at_zero).value

    def _repeat(self, beta: Floats, nearest: Pass | None) -> Pass:
        known = nearest or self.source
        forecast = self._evaluation(known.sums).forecast(beta - known.beta)
        sums = self._sums(beta, forecast)
        evaluation = self._evaluation(sums, forecast)
        return Pass(beta, sums, [evaluation], evaluation.information())

    def baseline(self, found: Pass) -> Jumps:
        return with_design_effects(self.source.data, *_increments(found.parts[0]))

    def of_partition(self, found: Pass) -> OfPartition:
        deaths = self.source.data.risk_sets.deaths
        return partial(EfronOfPartition, self._terms, deaths, found.sums[:2], beta=found.beta)


def _increments(evaluation: SummedEfron) -> tuple[Floats, Floats, Floats]:
    return evaluation.log_hazards(), evaluation.log_hazard_variances(), evaluation.hazard_centres()


class Profiled(Partitioned):
    """The adjusted profile likelihood, or Prentice and Gloeckler's.

    The same passes follow the latter's hazards in any case, since they are the baseline; and with
    an offset, those of the likelihood at 0.
    """

    def __init__(self, source: Source, model: CoxModel) -> None:
        super().__init__(source, model)
        data, sets = source.data, source.data.risk_sets
        times, nowhere = np.arange(sets.times), np.zeros(sets.times, bool)
        rows = FailingRows(times, sets.deaths, np.zeros(sets.times), nowhere)
        self._kinds, listed = [Factors(rows, ~sets.informative)], None
        if model.method.is_adjusted:
            adjustment = np.ones(sets.times)
            if not data.weight_type.are_counts:
                adjustment = sets.squared_deaths / sets.deaths
                is_small = ~data.lone_times & (sets.failing_rows <= _SMALL_TIE)
                listed = is_small if is_small.any() else None
            rows = FailingRows(times, sets.deaths, adjustment, data.lone_times)
            self._kinds.insert(0, Factors(rows, nowhere, None, listed))
        self._of_baseline = len(self._kinds) - 1
        self._null = Factors(rows, self._kinds[0].certain, source.at_zero, listed)
        if source.reader.covariates.offset is not None:
            self._kinds.append(self._null)

    def null_value(self) -> float:
        if self._null not in self._kinds:
            return self._null.at_equal_risks(self.source.at_zero)[1]
        return self._known[0].parts[-1].value

    def _pass(self, beta: Floats, nearest: Pass | None, log_hazards: Floats | None) -> Pass:
        """`log_hazards` has those of all kinds of factors, joined."""
        if nearest is None:
            hazards = [kind.first_guess(self.source.sums) for kind in self._kinds]
        else:
            count = len(self._kinds)
            given = [None] * count if log_hazards is None else np.split(log_hazards, count)
            hazards = [p.forecast(beta - nearest.beta, h) for p, h in zip(nearest.parts, given)]
        for_survivors = hazards[0].log_hazards + np.log1p(hazards[0].rate)
        sums = self._sums(beta, Forecast(for_survivors, None, tuple(hazards)))
        parts = [SummedFactors(*each, sums) for each in zip(self._kinds, hazards, sums.factors)]
        return Pass(beta, sums, parts, parts[0].information(sums.second_moment))

    def _repeat(self, beta: Floats, nearest: Pass | None) -> Pass:
        latest = [self._pass(beta, nearest, None)]
        start = np.concatenate([part.log_hazards for part in latest[0].parts])

        def equation_at(log_hazards: Floats) -> Equation:
            if not np.array_equal(log_hazards, start):
                latest[0] = self._pass(beta, latest[0], log_hazards)
            return Equation(*np.hstack([part.equation for part in latest[0].parts]))

        def are_solved(_: Equation) -> Bools:
            errors = np.array([part.hazard_error for part in latest[0].parts])
            return (errors <= _EXACT).ravel() | self._is_close(errors.max(axis=0))

        find_roots(equation_at, start, are_solved)
        return latest[0]

    def has_found_higher(self, found: Pass) -> bool:
        highest = [part.highest() for part in found.parts]
        if all(np.abs(h - p.log_hazards).max() < 0.01 for h, p in zip(highest, found.parts)):
            return False
        self._known = [self._pass(found.beta, found, np.concatenate(highest))]
        return True

    def baseline(self, found: Pass) -> Jumps:
        """By the rule of `CoxModel.increments`."""
        data, sets, updated = (
            self.source.data,
            self.source.data.risk_sets,
            found.parts[self._of_baseline],
        )
        parts = (
            np.where(sets.informative, updated.log_hazards, np.inf),
            np.where(sets.informative, 1 / updated.hazard_information, 0),
            updated.means.hazard_centre.copy(),
        )
        times = self.model.cox_times(data) | finite_times(sets, self.model.cox_if_lone)
        count = sets.deaths if data.weight_type.are_repeated_rows else sets.failing_rows
        terms = efron_terms(np.where(times, count, 1.0), sets.deaths)
        for part, increment in zip(parts, _increments(SummedEfron(sets, terms, found.sums, None))):
            part[times] = increment[times]
        return with_design_effects(data, *parts)

    def of_partition(self, found: Pass) -> OfPartition:
        # Without an adjustment, no weight can change it, as among counts.
        counts = self.source.data.weight_type.are_counts or not self.model.method.is_adjusted
        whole = found.parts[0], found.sums.survivors
        return partial(AdjustedOfPartition, *whole, counts, beta=found.beta)


def likelihood_of(source: Source, model: CoxModel) -> Partitioned:
    return (Profiled if model.exact else Approximate)(source, model)
