"""A fit of competing risks: which likelihood it takes, and the way to its maximum."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from lifelines_pb._engine.multinomial import blocks
from lifelines_pb._likelihoods.efron import Breslow, Efron, EfronOfRepeatedRows
from lifelines_pb._likelihoods.protocol import Likelihood
from lifelines_pb._models.competing_risks.cause_specific import CauseSpecific
from lifelines_pb._models.competing_risks.full_likelihood import FullLikelihood
from lifelines_pb._models.competing_risks.outcomes import Outcomes
from lifelines_pb._models.competing_risks.poisson_multinomial import PoissonMultinomial
from lifelines_pb._models.competing_risks.product import Design, Part, Product, ProductPoint
from lifelines_pb._models.cox import separation
from lifelines_pb._numerics.arrays import TINY, Bools, Floats, Ints, sum_by
from lifelines_pb._numerics.linear_algebra import dot, gram, is_concave
from lifelines_pb._optimize import identifiability
from lifelines_pb._optimize.newton import Controls, Optimum, Status, maximise
from lifelines_pb._optimize.penalty import Penalty
from lifelines_pb._risk_sets.survival_data import SurvivalData

TITLES = {
    "pb": "exact Poisson-multinomial",
    "prentice-gloeckler": "full grouped likelihood",
    "efron": "Efron, for each cause",
    "breslow": "Breslow, for each cause",
}
APPROXIMATIONS: dict[str, type[Breslow]] = {"efron": Efron, "breslow": Breslow}
_STEPS_WITHOUT_A_MAXIMUM = 10
"""Enough for the other coefficients to settle, once some are known to have no maximum."""


class CompetingModel(NamedTuple):
    ties: str
    lone_take_cox_factor: bool
    robust: bool
    penalizer: Floats

    @property
    def exact(self) -> bool:
        return self.ties not in APPROXIMATIONS


class CompetingProblem(NamedTuple):
    pooled: SurvivalData
    """With the failures from all causes as one kind of event."""
    outcomes: Outcomes
    design: Design

    def work(self) -> float:
        """About how many multiplications one evaluation of the "pb" likelihood takes."""
        lone = self.pooled.lone_times
        if lone.all():
            return 0.0
        tied = self.outcomes.at_times(~lone)
        return blocks.work(tied.sets, tied.deaths)


class CompetingMaximum(NamedTuple):
    beta: Floats
    evaluation: ProductPoint
    null_value: float
    penalty: Penalty
    status: Status
    diverging: Ints
    """The coefficients in which the likelihood has no maximum."""


def cox_times(model: CompetingModel, problem: CompetingProblem) -> Bools:
    """The times at which each cause has a Cox factor of its own."""
    if not model.exact:
        return np.ones(problem.outcomes.sets.times, bool)
    return problem.pooled.lone_times & model.lone_take_cox_factor


def _require_identified(problem: CompetingProblem, information: Floats, free: Bools) -> None:
    x, _, place = problem.design
    sets, cause = problem.outcomes.sets, problem.outcomes.cause
    # Where the information is 0, the failures' second moments are what was subtracted to get it.
    weights = (sets.weight * (sets.event & (cause == k)) for k in range(problem.design.causes))
    squares = np.ravel([np.diag(gram(x, weight)) for weight in weights])[place]
    varies = np.tile(x.any(axis=0), problem.design.causes)[None, place].astype(float)
    identifiability.require_identified(
        varies, information, np.diag(squares) + np.abs(information), free
    )


def _cox_parts(
    model: CompetingModel, problem: CompetingProblem
) -> tuple[list[Part], Outcomes | None]:
    """The likelihood at the `cox_times`, and the outcomes at the others if there are any."""
    outcomes, design = problem.outcomes, problem.design
    cox = cox_times(model, problem)
    parts: list[Part] = []
    if cox.any():
        method = APPROXIMATIONS.get(model.ties, Breslow)
        if method is Efron and problem.pooled.weight_type.are_repeated_rows:
            method = EfronOfRepeatedRows
        parts.append(CauseSpecific(outcomes.at_times(cox), design.x, method))
    tied = None if cox.all() else outcomes.at_times(~cox)
    return parts, tied


def _concave_likelihood(design: Design, parts: list[Part], tied: Outcomes | None) -> Product:
    return Product(design, parts if tied is None else [*parts, FullLikelihood(tied, design.x)])


def diverging(model: CompetingModel, problem: CompetingProblem) -> Floats:
    """The directions in which there is no maximum without the penalty. (coefficients, k)"""
    likelihood = _concave_likelihood(problem.design, *_cox_parts(model, problem))
    size = len(problem.design.place)
    return separation.diverging_directions(cast(Likelihood, likelihood), np.zeros(size), size)


def find_maximum(
    model: CompetingModel,
    problem: CompetingProblem,
    controls: Controls,
    on_block: Callable[[], object] = lambda: None,
) -> CompetingMaximum:
    """Raises `Unidentified` or `OutOfRange` if there is no estimate.

    "pb" starts from the full likelihood, which is concave and so also tells of separation.
    """
    outcomes, design = problem.outcomes, problem.design
    penalty = Penalty(outcomes.sets.rows * model.penalizer, 0.0)
    parts, tied = _cox_parts(model, problem)
    likelihood = _concave_likelihood(design, parts, tied)

    null = [likelihood.at(np.zeros(len(design.place)))]  # handed over, so that it can be freed
    _require_identified(problem, null[0].information(), penalty.strength == 0)
    null_covariance = penalty.covariance(np.ones(len(design.place)), null[0].information())

    def runs_away(optimum: Optimum) -> Bools:
        covariance = penalty.covariance(optimum.beta, optimum.information)
        return identifiability.diverging(optimum.beta, covariance, null_covariance)

    stage = TITLES["prentice-gloeckler" if model.exact else model.ties]
    at_zero = cast(Callable, null.pop)
    optimum = maximise(cast(Likelihood, likelihood), penalty, None, controls, stage, None, at_zero)
    suspects = runs_away(optimum)
    if model.ties == "pb" and tied is not None:
        start, guess = optimum.beta, optimum.information
        del optimum
        if suspects.any():
            controls = replace(controls, max_steps=_STEPS_WITHOUT_A_MAXIMUM)
        likelihood = Product(design, [*parts, PoissonMultinomial(tied, design.x, on_block)])
        optimum = maximise(
            cast(Likelihood, likelihood), penalty, start, controls, TITLES["pb"], guess
        )
        optimum = optimum._replace(information=optimum.evaluation.information())
        suspects |= runs_away(optimum)
    beta, evaluation, information, status, _ = optimum
    if status == "converged" and not is_concave(penalty.curvature(beta, information)):
        status = "stuck"
    return CompetingMaximum(
        beta,
        cast(ProductPoint, evaluation),
        likelihood.null_value(),
        penalty,
        status,
        np.flatnonzero(suspects),
    )


# The bias that small risk sets may give the exact likelihoods, as a share of the coefficients.


def _inverse_sizes(problem: SurvivalData) -> Floats:
    """1 / |R| at each event time. Sampling weights count by Kish's effective number of rows."""
    sets = problem.risk_sets
    at_risk, unit = sets.surviving + sets.deaths, sets.weight.max()
    if problem.weight_type.are_counts:
        return 1 / at_risk
    failing = sum_by(sets.failure_time, (sets.failure_weight / unit) ** 2, sets.times)
    squares = failing + sets.survivors.total((sets.weight / unit) ** 2)
    return squares / np.maximum((at_risk / unit) ** 2, TINY)


def possible_bias(model: CompetingModel, problem: CompetingProblem) -> float:
    """A rule of thumb from simulation: the mean of 1 / |R| over the events, with 0 for those that
    take Cox's factor. For "pb" it is half of that, and of either sign."""
    if not model.exact:
        return 0.0
    sets, is_pb = problem.pooled.risk_sets, model.ties == "pb"
    # A set that fails whole counts for "pb", whose bias in pairs comes from just those.
    events = sets.deaths if is_pb else sets.deaths * sets.informative
    inverse_sizes = _inverse_sizes(problem.pooled) * ~cox_times(model, problem)
    mean = dot(inverse_sizes, events) / max(float(events.sum()), float(TINY))
    return mean / 2 if is_pb else mean
