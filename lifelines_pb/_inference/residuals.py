"""A fitted model on a data set: its likelihood and its residuals, in the covariates' own units."""

import numpy as np
from scipy.special import xlogy

from lifelines_pb._inference import covariance
from lifelines_pb._inference.covariance import Estimate
from lifelines_pb._inference.model import Model
from lifelines_pb._numerics.arrays import TINY, Bools, Floats, ratio
from lifelines_pb._risk_sets.shares import failure_sums
from lifelines_pb._risk_sets.survival_data import SurvivalData


class Residuals:
    """Fixed hazards are taken from this data, at the stored starting coefficients."""

    def __init__(self, model: Model, data: SurvivalData, estimate: Estimate) -> None:
        self._model, self._data, self._estimate = model, data, estimate
        self._sets, self._scale = data.risk_sets, data.scaling.scale[model.columns()]
        self._causes = model.by_cause(data)
        self.events = [data.at_row_ends(cause.event) for cause in self._causes]
        """For each cause, which of the caller's rows fail of it."""
        self._evaluation = model.likelihood(data).at(estimate.beta)
        self.log_likelihood = self._evaluation.value

    def _events(self) -> tuple[Bools, Floats]:
        """As observed, and as expected. (rows, causes) each"""
        observed = np.column_stack([cause.event for cause in self._causes])
        expected = self._evaluation.expected_events().reshape(observed.shape)
        return self._data.at_row_ends(observed), self._data.by_row(expected)

    def martingale(self) -> Floats:
        return np.subtract(*self._events())

    def deviance(self) -> Floats:
        event, expected = self._events()
        martingale = event - expected
        squared = -2 * (martingale + xlogy(event, np.maximum(expected, TINY)))
        return np.sign(martingale) * np.sqrt(np.abs(squared))  # rounding can leave it below 0

    def score(self) -> Floats:
        weighted = self._evaluation.score_residuals() * self._sets.weight[:, None]
        return self._data.by_row(weighted) * self._scale

    def delta_beta(self) -> Floats:
        beta = self._estimate.beta
        changes = covariance.dfbeta(self._model, self._data, beta, self._evaluation)
        return self._data.by_row(changes * self._sets.weight[:, None]) / self._scale

    def _standardised_schoenfeld(self) -> Floats:
        # A cause's failures at a time share its score equally, and differ as their covariates do.
        sets, scores = self._sets, self._evaluation.time_scores()
        residuals = np.zeros((len(sets.failures), len(self._scale)))
        for event, k in self._causes:
            x, fails = self._data.x[:, self._model.columns()[k]], event[sets.failures]
            expected_sum = failure_sums(sets, fails.astype(float), x) - scores[:, k]
            mean = ratio(expected_sum, sets.failures_by_time.total(fails * sets.failure_weight))
            residuals[np.ix_(fails, k)] = x[sets.failures[fails]] - mean[sets.failure_time[fails]]
        return residuals

    def schoenfeld(self) -> Floats:
        """For one event of each failing row, in row order."""
        return self._standardised_schoenfeld() * self._scale

    def scaled_schoenfeld(self) -> Floats:
        sets, are_counts = self._sets, self._data.weight_type.are_counts
        events = np.zeros_like(self._estimate.model_covariance)  # 0 between causes
        for event, k in self._causes:
            events[np.ix_(k, k)] = sets.weight[event].sum() if are_counts else event.sum()
        scaling = events * self._estimate.model_covariance / self._scale
        return self._standardised_schoenfeld() @ scaling
