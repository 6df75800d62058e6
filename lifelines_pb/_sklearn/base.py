"""What the estimators share: reading features, and predicting from coefficients and a baseline."""

from typing import Any

import numpy as np

from lifelines_pb._data import follow_up
from lifelines_pb._inference.concordance import concordance
from lifelines_pb._inference.curves import Subjects
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._numerics.linear_algebra import row_products
from lifelines_pb._results import residuals
from lifelines_pb._risk_sets.sets import RiskSets
from lifelines_pb._sklearn import curves, inputs
from lifelines_pb._sklearn.step_function import StepFunction

try:
    from sklearn.base import BaseEstimator
    from sklearn.model_selection import check_cv
    from sklearn.utils.parallel import Parallel, delayed
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "lifelines_pb.sklearn needs scikit-learn 1.6 or later. Install the extra, "
        "lifelines-pb[sklearn], or run: pip install --upgrade scikit-learn"
    ) from error

# The other modules take scikit-learn from here, so that its absence is always explained.
__all__ = ["CoxEstimator", "Parallel", "check_cv", "check_is_fitted", "delayed"]


class CoxEstimator(BaseEstimator):
    """A subclass's `fit` sets `coef_`, after which its `_baselines` give the curves."""

    coef_: Floats

    _single_precision = False
    """Whether the training times were float32. The name is a key of the pickles."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        return tags

    @property
    def _baselines(self) -> curves.Baselines:
        raise NotImplementedError

    def _training_features(self, X: Any) -> Any:
        """Perhaps sparse. Their number and names are noted."""
        return validate_data(self, X, accept_sparse="csr", dtype=np.float64, ensure_min_samples=2)

    def _features(self, X: Any) -> Floats:
        check_is_fitted(self)
        x = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return inputs.dense(x)

    def predict(self, X: Any) -> Floats:
        """The risk scores ``X @ coef_``. A higher one means an earlier event.

        Parameters
        ----------
        X : array-like or DataFrame
            A row for each subject.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from lifelines_pb.sklearn import ExactPBCoxRegressor
        >>> df = load_rossi()
        >>> X, y = df[["fin", "prio"]], df[["arrest", "week"]]
        >>> ExactPBCoxRegressor().fit(X, y).predict(X[:2]).round(2).tolist()
        [0.31, 0.83]
        """
        return row_products(self._features(X), self.coef_)

    def _concordance(
        self, risk: Floats, y: Any, sample_weight: Any, strata: Any = None, entry: Any = None
    ) -> float:
        table, cols = inputs.read_outcomes(y, sample_weight, len(risk), (), strata, entry)
        rows = follow_up.read(table, cols).rows
        found = concordance(RiskSets(rows), risk[table.index]) if rows.event.any() else np.nan
        return residuals.defined(found)

    def _curves(self, subjects: Subjects, return_array: bool, survival: bool) -> np.ndarray:
        form = curves.values if return_array else curves.functions
        return form(self._baselines, subjects, survival)

    @property
    def unique_times_(self) -> Floats:
        """The training data's distinct times, of events and of censoring."""
        return self._baselines.timeline.durations.copy()

    @property
    def baseline_survival_(self) -> StepFunction | dict[Any, StepFunction]:
        """The survival of a subject whose features are all 0. With strata, a dict by label."""
        return curves.at_zero(self._baselines, survival=True)

    @property
    def cum_baseline_hazard_(self) -> StepFunction | dict[Any, StepFunction]:
        """The cumulative hazard of a subject whose features are all 0. With strata, a dict."""
        return curves.at_zero(self._baselines, survival=False)
