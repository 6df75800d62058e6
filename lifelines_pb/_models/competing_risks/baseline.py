"""The causes' baseline hazards at an estimate, their errors, and each row's influence on them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lifelines_pb._inference.covariance import meat
from lifelines_pb._likelihoods.efron import Breslow, EfronEvaluation
from lifelines_pb._models.competing_risks.full_likelihood import FullEvaluation, FullLikelihood
from lifelines_pb._models.competing_risks.outcomes import Outcomes, columns_of
from lifelines_pb._numerics.arrays import Bools, Floats, Ints
from lifelines_pb._risk_sets.survival_data import SurvivalData


class Hazards(NamedTuple):
    """One cell for each event time and cause that has a failure, in order of time, then cause."""

    time: Ints
    """The number of the event time."""
    cause: Ints
    log_hazard: Floats
    """Where the standardised covariates are 0."""
    is_infinite: Bools
    """If so, `log_hazard` gives only the proportions of that time's hazards."""
    slope: Floats
    """Of the log hazard in the coefficients. (cells, coefficients)"""
    covariance: Floats
    """With the log hazards of the same time, at fixed coefficients. (cells, causes)"""


class HazardEstimator(NamedTuple):
    """The `method`'s increments at some times, and elsewhere the hazards that maximise the full
    likelihood, so that without covariates the incidences are Aalen and Johansen's."""

    outcomes: Outcomes
    x: Floats
    design: Floats
    beta: Floats
    by_increment: Bools
    method: type[Breslow]

    def profiled(self) -> tuple[Bools, FullEvaluation] | None:
        """The cells that maximise the full likelihood, if there are any, and its evaluation."""
        if self.by_increment.all():
            return None
        time, outcomes = (
            np.nonzero(self.outcomes.deaths)[0],
            self.outcomes.at_times(~self.by_increment),
        )
        return ~self.by_increment[time], FullLikelihood(outcomes, self.x).at(
            self.design @ self.beta
        )

    def increments(self) -> Iterator[tuple[int, Bools, EfronEvaluation]]:
        """Each cause that has some, their cells, and the evaluation that gives them."""
        time, cause = np.nonzero(self.outcomes.deaths)
        cells = self.by_increment[time]
        for k in np.unique(cause[cells]).tolist():
            sets = self.outcomes.at_times(self.by_increment).sets_of(k)
            yield (
                k,
                cells & (cause == k),
                self.method(sets, self.x).at(self._design_of(k) @ self.beta),
            )

    def _design_of(self, cause: int) -> Floats:
        return self.design[columns_of(cause, self.x.shape[1])]

    def hazards(self, are_sampled: bool) -> Hazards:
        outcomes, by_increment = self.outcomes, self.by_increment
        time, cause = np.nonzero(outcomes.deaths)
        log_hazard, slope = np.empty(len(time)), np.empty((len(time), len(self.beta)))
        covariance = np.zeros((len(time), outcomes.causes))
        if profiled := self.profiled():
            cells, full = profiled
            by_entry, covariance[cells] = full.profile()
            log_hazard[cells] = full.log_hazards[outcomes.deaths[~by_increment] > 0]
            slope[cells] = by_entry @ self.design
        for k, cells, cox in self.increments():
            log_hazard[cells], slope[cells] = (
                cox.log_hazards(),
                -cox.hazard_centres() @ self._design_of(k),
            )
            covariance[cells, k] = cox.log_hazard_variances()
        if are_sampled:  # such weights count no subjects, so the hazards vary more
            squares = outcomes.total(outcomes.sets.failure_weight**2)
            factor = np.sqrt(squares / np.where(outcomes.deaths > 0, outcomes.deaths, 1))
            covariance *= factor[time, cause, None] * factor[time]
        is_infinite = (~by_increment & ~outcomes.sets.informative)[time]
        return Hazards(time, cause, log_hazard, is_infinite, slope, covariance)


class IncidenceInfluence:
    """How far each row moves a function of the coefficients and of the causes' log hazards."""

    def __init__(self, data: SurvivalData, estimator: HazardEstimator, dfbeta: Floats) -> None:
        self._data, self._dfbeta = data, dfbeta
        self._profiled, self._increments = estimator.profiled(), list(estimator.increments())

    def moves(self, by_coefficient: Floats, by_log_jump: Floats) -> Floats:
        """For one unit of each row's weight, from slopes (p, k) and (cells, k). (rows, k)"""
        moves = self._dfbeta @ by_coefficient
        if self._profiled:
            cells, full = self._profiled
            moves += full.hazard_influence(by_log_jump[cells])
        for _, cells, cox in self._increments:
            moves += cox.hazard_influence(by_log_jump[cells])[0]
        return moves

    def variance(self, moves: Floats) -> Floats:
        return np.diag(meat(self._data, moves))


class Steps(NamedTuple):
    """The hazards of a stratum's event times, laid out by time and cause."""

    log_hazard: Floats
    is_infinite: Bools
    cells: Hazards
    """With their times counted within the stratum."""


def steps(hazards: Hazards, first: int, end: int) -> Steps:
    """Of the event times numbered `first` to `end` - 1."""
    within = slice(*np.searchsorted(hazards.time, [first, end]))
    cells = Hazards._make(field[within] for field in hazards)._replace(
        time=hazards.time[within] - first
    )
    log_hazard = np.full((end - first, hazards.covariance.shape[1]), -np.inf)
    log_hazard[cells.time, cells.cause] = cells.log_hazard
    is_infinite = np.zeros(end - first, bool)
    is_infinite[cells.time] = cells.is_infinite
    return Steps(log_hazard, is_infinite, cells)
