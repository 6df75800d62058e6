"""A model, as the shared parts see it: the frozen choices of one fit, and what follows from them.

A new model gives `likelihood` and `baseline`. If its likelihood is concave, the other methods serve
as they are, and the covariance, the tests and the fit's pipeline need nothing else of it. All is on
the standardised scale of the `SurvivalData`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from lifelines_pb._likelihoods.protocol import Likelihood, SurvivalEvaluation
from lifelines_pb._numerics.arrays import Bools, Floats, Ints
from lifelines_pb._numerics.linear_algebra import gram
from lifelines_pb._optimize import identifiability
from lifelines_pb._optimize.criterion import Criterion
from lifelines_pb._optimize.newton import Controls, Optimum, Status
from lifelines_pb._optimize.penalty import Penalty
from lifelines_pb._risk_sets.survival_data import SurvivalData


class Cause(NamedTuple):
    """One kind of event that a model has a hazard for."""

    event: Bools
    """The rows that fail of it."""
    coefficients: Ints


class Maximum:
    """A model at its estimate. `model` may hold what was learnt, such as plug-in hazards."""

    def __init__(
        self,
        model: "Model",
        data: SurvivalData,
        likelihood: Likelihood,
        optimum: Optimum[SurvivalEvaluation],
        diverging: Ints,
    ) -> None:
        self.model, self.data, self.likelihood = model, data, likelihood
        self.beta, self.evaluation = optimum.beta, optimum.evaluation
        self.status: Status = optimum.status
        self.information = optimum.information
        """As the last step used it: perhaps approximate."""
        self.diverging = diverging
        """The coefficients in which the likelihood has no maximum."""

    @cached_property
    def evaluation(self) -> SurvivalEvaluation:
        """It is large, so a later step may `del` it to make room."""
        return self.likelihood.at(self.beta)

    @property
    def is_healthy(self) -> bool:
        return self.status == "converged" and not len(self.diverging)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    robust: bool
    penalizer: Floats
    """One for each coefficient, on lifelines' scale."""
    l1_ratio: float | Floats = 0.0
    """The lasso's share of the penalty: for all coefficients, or for each."""

    @abstractmethod
    def likelihood(self, data: SurvivalData) -> Likelihood: ...

    @abstractmethod
    def baseline(self, maximum: Maximum) -> Any:
        """What predictions need besides the coefficients, as a NamedTuple of arrays."""

    @property
    def exact(self) -> bool:
        """Whether the likelihood takes a tie for what it is, as Efron's and Breslow's do not."""
        return True

    def columns(self) -> Ints:
        """Each coefficient's column of x."""
        return np.arange(len(self.penalizer))

    def by_cause(self, data: SurvivalData) -> list[Cause]:
        """Tests of terms and residuals are made for each of these."""
        return [Cause(data.risk_sets.event, np.arange(len(self.penalizer)))]

    def penalty(self, data: SurvivalData) -> Penalty:
        return Penalty(data.rows * self.penalizer, self.l1_ratio)

    def criterion(self, data: SurvivalData) -> Criterion:
        return Criterion(self.penalty(data))

    def concave_likelihood(self, data: SurvivalData) -> Likelihood:
        """One that has a maximum unless the data are separated."""
        return self.likelihood(data)

    def null_information(
        self, data: SurvivalData, null: SurvivalEvaluation | None = None
    ) -> tuple[Floats, Floats]:
        """At coefficients of 0, and the second moments that bound its rounding error.

        `null` is the evaluation there of the likelihood that is maximised first, if it is at hand.
        """
        null = null or self.concave_likelihood(data).at(np.zeros(len(self.penalizer)))
        information = null.information()
        # Where the information is 0, the failures' second moments are what was subtracted.
        return information, np.diag(self._failure_squares(data)) + np.abs(information)

    def _failure_squares(self, data: SurvivalData) -> Floats:
        return np.diag(gram(data.x, data.risk_sets.weight * data.risk_sets.event))

    def identified_information(self, data: SurvivalData, null: SurvivalEvaluation) -> Floats:
        """`null_information`. Raises `Unidentified` if the estimate would not be unique."""
        information, moments = self.null_information(data, null)
        identifiability.require_identified(
            information,
            moments,
            self.penalizer == 0,
            lambda: np.take(data.x.any(axis=0), self.columns()),
        )
        return information

    def maximise(
        self, data: SurvivalData, controls: Controls, initial: Floats | None = None
    ) -> Maximum:
        """Raises `Unidentified` or `OutOfRange` if there is no estimate."""
        likelihood = self.likelihood(data)
        return self._concluded(
            data, likelihood, *self._concave_stage(data, likelihood, controls, initial)
        )

    def _concave_stage(
        self,
        data: SurvivalData,
        likelihood: Likelihood,
        controls: Controls,
        initial: Floats | None,
        stage: str = "Newton",
    ) -> tuple[Optimum[SurvivalEvaluation], Floats]:
        """With the covariance at 0, against which a diverging coefficient shows."""
        criterion = self.criterion(data)
        null = [likelihood.at(np.zeros(likelihood.size))]  # handed over, so that it can be freed
        information = self.identified_information(data, null[0])
        null_covariance = criterion.penalty.covariance(np.ones(likelihood.size), information)
        optimum = criterion.maximise(likelihood, initial, controls, stage, at_zero=null.pop)
        return optimum, null_covariance

    def _diverging(
        self, data: SurvivalData, optimum: Optimum[Any], null_covariance: Floats
    ) -> Bools:
        covariance = self.penalty(data).covariance(optimum.beta, optimum.information)
        return identifiability.diverging(optimum.beta, covariance, null_covariance)

    def _concluded(
        self,
        data: SurvivalData,
        likelihood: Likelihood,
        optimum: Optimum[SurvivalEvaluation],
        null_covariance: Floats,
        diverged_earlier: Bools | bool = False,
    ) -> Maximum:
        diverging = self._diverging(data, optimum, null_covariance) | diverged_earlier
        is_concave = self.penalty(data).is_concave(optimum.beta, optimum.information)
        if optimum.status == "converged" and not is_concave:
            optimum = optimum._replace(status="stuck")
        return Maximum(self, data, likelihood, optimum, np.flatnonzero(diverging))

    def variance_terms(
        self, data: SurvivalData, beta: Floats, evaluation: SurvivalEvaluation
    ) -> tuple[Floats, Floats | None]:
        """The information and any nuisance variance behind the model-based covariance."""
        return evaluation.information(), evaluation.nuisance_variance()

    def without_plug_in(self, data: SurvivalData) -> Self:
        """For where there is no estimate to take hazards from. Itself, if it takes none."""
        return self

    def with_finite_maximum(self) -> Self:
        """For what has no meaning on the plateau of separated data. Itself, if there is no way."""
        return self

    def of_coefficients(self, data: SurvivalData, kept: Ints) -> tuple[Self, SurvivalData]:
        """The smaller model that has only these."""
        share = self.l1_ratio[kept] if isinstance(self.l1_ratio, np.ndarray) else self.l1_ratio
        return replace(self, penalizer=self.penalizer[kept], l1_ratio=share), data.with_columns(
            kept
        )
