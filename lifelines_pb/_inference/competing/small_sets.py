"""The bias that small risk sets may give the exact likelihoods, as a share of the coefficients."""

from lifelines_pb._estimation.competing import CompetingModel, CompetingProblem, cox_times
from lifelines_pb._inference.small_sets import SetSizes

_BIAS_PER_SMALLNESS = {"pb": 0.5, "prentice-gloeckler": 1.0}
"""Rules of thumb from simulation. The bias of "pb" has either sign: see docs/competing-risks.md."""


def possible_bias(model: CompetingModel, problem: CompetingProblem) -> float:
    if not model.exact:
        return 0.0
    smallness = SetSizes(problem.pooled).smallness(~cox_times(model, problem))
    return _BIAS_PER_SMALLNESS[model.ties] * smallness
