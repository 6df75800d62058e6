"""What a tie method provides. Residuals are for one unit of a row's weight."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._risk_sets.sets import RiskSets


class SurvivalEvaluation(ABC):
    """A log-likelihood at one vector of coefficients."""

    value: float
    gradient: Floats

    @abstractmethod
    def information(self, time_weight: Floats | None = None) -> Floats:
        """Minus the Hessian, with each event time's part multiplied by any weight. (p, p)"""

    @abstractmethod
    def time_scores(self) -> Floats:
        """Each event time's part of the gradient. (times, p)"""

    @abstractmethod
    def expected_events(self) -> Floats:
        """The event indicator less the martingale residual. (rows,)"""

    @abstractmethod
    def score_residuals(self) -> Floats:
        """Each row's part of the gradient. (rows, p)"""

    def influence(self) -> Floats:
        """Each row's pull on the gradient, through estimated hazards too. (rows, p)"""
        return self.score_residuals()

    def nuisance_variance(self) -> Floats:
        """Rows whose outer products are what estimated hazards add to the information, to give
        the gradient's variance. (times, p), or no rows if they add nothing."""
        return np.zeros((0, len(self.gradient)))


class Likelihood(Protocol):
    risk_sets: RiskSets
    x: Floats
    cheap_information: bool
    """Whether a Newton step costs about as much as a gradient."""

    def at(self, beta: Floats) -> SurvivalEvaluation: ...

    def null_value(self) -> float: ...
