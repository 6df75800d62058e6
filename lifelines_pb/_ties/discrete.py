"""Cox's discrete model: the odds of failing are proportional, and the hazards cancel.

L_j = prod_D r / e_d(r)
"""

from lifelines_pb._arrays import Traced
from lifelines_pb._engine.links import LOGISTIC
from lifelines_pb._engine.log_likelihood import Hazards
from lifelines_pb._ties.conditional import ConditionalLikelihood


class Discrete(ConditionalLikelihood):
    link = LOGISTIC

    def hazards(self, beta: Traced) -> Hazards:
        return "cancel"
