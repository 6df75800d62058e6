"""A fitted model on a data set: its likelihood and its residuals, in the covariates' own units."""

import numpy as np
from scipy.special import xlogy

from lifelines_pb._inference import covariance
from lifelines_pb._inference.covariance import Estimate
from lifelines_pb._inference.model import Model
from lifelines_pb._numerics.arrays import TINY, Floats
from lifelines_pb._risk_sets.shares import failure_sums
from lifelines_pb._risk_sets.survival_data import SurvivalData


class Residuals:
    """Fixed hazards are taken from this data, at the stored starting coefficients."""

    def __init__(self, model: Model, data: SurvivalData, estimate: Estimate) -> None:
        self._model, self._data, self._estimate = model, data, estimate
        self._sets, self._scale = data.risk_sets, data.scaling.scale[model.columns()]
        self._evaluation = model.likelihood(data).at(estimate.beta)
        self.log_likelihood = self._evaluation.value

    def martingale(self) -> Floats:
        return self._sets.event - self._evaluation.expected_events()

    def deviance(self) -> Floats:
        event, expected = self._sets.event, self._evaluation.expected_events()
        martingale = event - expected
        squared = -2 * (martingale + xlogy(event, np.maximum(expected, TINY)))
        return np.sign(martingale) * np.sqrt(np.abs(squared))  # rounding can leave it below 0

    def score(self) -> Floats:
        return self._evaluation.score_residuals() * self._sets.weight[:, None] * self._scale

    def delta_beta(self) -> Floats:
        beta = self._estimate.beta
        changes = covariance.dfbeta(self._model, self._data, beta, self._evaluation)
        return changes * self._sets.weight[:, None] / self._scale

    def _standardised_schoenfeld(self) -> Floats:
        # The failures of a time share its score equally, and differ as their covariates do.
        sets, x = self._sets, self._data.x
        expected_sum = failure_sums(sets, 1.0, x) - self._evaluation.time_scores()
        return x[sets.failures] - (expected_sum / sets.deaths[:, None])[sets.failure_time]

    def schoenfeld(self) -> Floats:
        """For one event of each failing row, in row order."""
        return self._standardised_schoenfeld() * self._scale

    def scaled_schoenfeld(self) -> Floats:
        events = self._data.failing_subjects.sum()
        scaling = events * self._estimate.model_covariance / self._scale
        return self._standardised_schoenfeld() @ scaling
