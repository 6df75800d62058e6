"""One Cox likelihood for each cause, in which the other causes count as censoring.

With Breslow's method a lone failure gets Cox's factor, the exact chance that it came first.
"""

import numpy as np

from lifelines_pb._likelihoods.efron import Breslow, EfronEvaluation
from lifelines_pb._models.competing_risks.outcomes import Outcomes
from lifelines_pb._models.competing_risks.product import PartPoint, columns_of
from lifelines_pb._numerics.arrays import Floats


class CauseSpecific:
    cheap_information = True

    def __init__(self, outcomes: Outcomes, x: Floats, method: type[Breslow]) -> None:
        seen = np.flatnonzero(outcomes.deaths.any(axis=0)).tolist()
        self._likelihoods = {cause: method(outcomes.sets_of(cause), x) for cause in seen}

    def at(self, coefficients: Floats) -> "CauseSpecificPoint":
        points = {cause: own.at(coefficients[cause]) for cause, own in self._likelihoods.items()}
        return CauseSpecificPoint(points, *coefficients.shape)

    def null_value(self) -> float:
        return sum(own.null_value() for own in self._likelihoods.values())


class CauseSpecificPoint(PartPoint):
    def __init__(self, by_cause: dict[int, EfronEvaluation], causes: int, columns: int) -> None:
        self.by_cause = by_cause
        self._places = [(columns_of(cause, columns), own) for cause, own in by_cause.items()]
        self.value = sum(own.value for own in by_cause.values())
        self.gradient = np.zeros(causes * columns)
        for place, own in self._places:
            self.gradient[place] = own.gradient

    def information(self) -> Floats:
        total = np.zeros((len(self.gradient), len(self.gradient)))
        for place, own in self._places:
            total[place, place] = own.information()
        return total

    def add_influence(self, total: Floats) -> None:
        for place, own in self._places:
            total[:, place] += own.influence()
