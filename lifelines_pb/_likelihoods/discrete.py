"""Cox's discrete model: the odds of failing are proportional, and the hazards cancel."""

from lifelines_pb._arrays import Traced
from lifelines_pb._likelihoods.conditional.block import Hazards
from lifelines_pb._likelihoods.conditional.likelihood import ConditionalLikelihood
from lifelines_pb._likelihoods.conditional.links import LOGISTIC


class Discrete(ConditionalLikelihood):
    link = LOGISTIC

    def hazards(self, beta: Traced) -> Hazards:
        return "any"
