"""The table of tie methods, and the likelihood that a choice among them gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lifelines_pb._arrays import Floats
from lifelines_pb._estimation.penalty import Penalty
from lifelines_pb._estimation.problem import Problem
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._ties.discrete import Discrete
from lifelines_pb._ties.efron import Breslow, Efron, EfronOfRepeatedRows, EfronPoint
from lifelines_pb._ties.kalbfleisch_prentice import KalbfleischPrentice
from lifelines_pb._ties.pb import Calibrated, PluggedIn, PlugIn
from lifelines_pb._ties.prentice_gloeckler import PrenticeGloeckler
from lifelines_pb._ties.protocol import Likelihood


class TieMethod(NamedTuple):
    title: str
    likelihood: Callable[[RiskSets, Floats], Likelihood]
    exact: bool = True
    """Exact methods read whole weights as repeated rows, and learn nothing where all fail."""
    for_fractions: str | None = "prentice-gloeckler"
    """The method that estimates the same coefficients from fractional weights, if any."""


TIE_METHODS = {
    "pb": TieMethod("exact Poisson-binomial", Calibrated),
    "efron": TieMethod("Efron", Efron, exact=False, for_fractions="efron"),
    "breslow": TieMethod("Breslow", Breslow, exact=False, for_fractions="breslow"),
    "discrete": TieMethod("exact discrete", Discrete, for_fractions=None),
    "kalbfleisch-prentice": TieMethod("exact Kalbfleisch-Prentice", KalbfleischPrentice),
    "prentice-gloeckler": TieMethod("Prentice-Gloeckler", PrenticeGloeckler),
}
PLUG_INS = ("efron", "breslow", "nelson-aalen", "calibrated")
VARIANCES = (None, "breslow", "hessian")


@dataclass(frozen=True)
class Model:
    """What is to be estimated, in the units of the caller's covariates."""

    ties: str
    plug_in: str
    variance: str | None
    robust: bool
    reference: Floats | None
    """None stands for the weighted means."""
    penalizer: Floats
    l1_ratio: float

    @property
    def method(self) -> TieMethod:
        return TIE_METHODS[self.ties]

    @property
    def fixes_hazards(self) -> bool:
        return self.ties == "pb" and self.plug_in != "calibrated"

    def penalty(self, rows: int) -> Penalty:
        return Penalty(rows * self.penalizer, self.l1_ratio)

    def approximation(self, problem: Problem) -> Breslow:
        """The likelihood that is fitted first: for a start, for hazards, or for good."""
        if self.ties == "breslow" or (self.fixes_hazards and self.plug_in == "breslow"):
            return Breslow(problem.risk_sets, problem.x)
        repeated = self.method.exact and problem.whole_weights
        return (EfronOfRepeatedRows if repeated else Efron)(problem.risk_sets, problem.x)

    def likelihood(
        self, problem: Problem, start: Floats, reference: Floats, first: EfronPoint | None = None
    ) -> Likelihood:
        """`start` is the approximation's estimate, and `first` its point there if at hand."""
        sets, x = problem.risk_sets, problem.x
        if not self.fixes_hazards:
            return self.method.likelihood(sets, x)
        bread = None
        if self.plug_in == "nelson-aalen":
            start = np.zeros_like(start)
            first = Breslow(sets, x).at(start)
        else:
            first = first or self.approximation(problem).at(start)
            bread = partial(self.penalty(sets.rows).covariance, start)
        is_mean = self.reference is None
        return PluggedIn(
            PlugIn(first.likelihood, start, first.log_hazards(), bread, reference, is_mean)
        )
