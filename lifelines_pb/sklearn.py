"""Cox regression as a scikit-learn estimator, with scikit-survival's conventions."""

from lifelines_pb._sklearn.regressor import ExactPBCoxRegressor
from lifelines_pb._sklearn.step_function import StepFunction

__all__ = ["ExactPBCoxRegressor", "StepFunction"]

# Pickles name a class by its module, and only this one is promised to stay.
ExactPBCoxRegressor.__module__ = __name__
StepFunction.__module__ = __name__
