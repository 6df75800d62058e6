"""The bias that small risk sets and few events give an estimate, as a share of its coefficients.

These are rules of thumb, good to a few points. They need only the sizes of the risk sets, so they
cost next to nothing. Their constants come from simulation: see docs/tie-methods.md.
"""

from functools import cached_property

import numpy as np

from lifelines_pb._arrays import TINY, Bools, Floats, sum_by
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._products import dot

BIAS_PER_SMALLNESS = {
    "lone pb": -0.55,
    "tied pb": -0.45,
    "calibrated": -0.75,
    "kalbfleisch-prentice": 0.5,
    "prentice-gloeckler": 1.0,
}
"""The relative bias, over the `smallness` of the times that take the method's own factor."""
_BIAS_PER_COEFFICIENT = 0.6


def _mean(values: Floats, weight: Floats) -> float:
    return dot(values, weight) / max(float(weight.sum()), float(TINY))


class SetSizes:
    """Whole weights count subjects. Fractional ones count by Kish's effective number of rows."""

    def __init__(self, problem: Problem) -> None:
        self._sets = sets = problem.risk_sets
        self._at_risk = sets.surviving + sets.deaths
        self._informative_events = sets.deaths * sets.informative
        self._failing = problem.failing_subjects
        self._per_subject = 1 / self._at_risk if problem.weight_type.are_counts else self._per_row
        self.tied: Bools = self._failing > 1

    @cached_property
    def _per_row(self) -> Floats:
        sets, unit = self._sets, self._sets.weight.max()
        failing = sum_by(sets.failure_time, (sets.failure_weight / unit) ** 2, sets.times)
        squares = failing + sets.survivors.total((sets.weight / unit) ** 2)
        return squares / np.maximum((self._at_risk / unit) ** 2, TINY)

    def smallness(self, times: Bools | bool = True) -> float:
        """The mean over events of 1 / |R|, with 0 for those outside `times`."""
        return _mean(self._per_subject * times, self._informative_events)

    @cached_property
    def overshoot(self) -> float:
        """How much of its distance from Efron's estimate an exact one lies beyond the truth.

        It is the mean of 1 / |R| over the ties, each by its part in Efron's error. In pairs it
        is a half: the two estimates are equally wrong.
        """
        error = self._sets.deaths * (self._failing - 1) * self._per_subject
        return _mean(self._per_subject, error)

    def bias_of_few_events(self, coefficients: int) -> float:
        """That of any maximum of a partial likelihood, Efron's included."""
        events = max(float(self._failing[self._sets.informative].sum()), 1)
        return _BIAS_PER_COEFFICIENT * (coefficients + 0.5) / events

    def share_of_lone_failures(self) -> float:
        return _mean(1.0 * ~self.tied, self._sets.deaths)

    def information_lost(self) -> float:
        """The share of Breslow's information that grouping removes, at coefficients of 0."""
        if not self.tied.any():
            return 0.0
        failing = self._sets.deaths / self._at_risk
        surviving = np.maximum(self._sets.surviving / self._at_risk, TINY)
        kept = surviving * (np.log(surviving) / failing) ** 2
        return _mean((1 - kept) * self.tied, self._sets.deaths * (1 - self._per_subject))
