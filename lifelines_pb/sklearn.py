"""Cox regression as scikit-learn estimators, with scikit-survival's conventions."""

from lifelines_pb._sklearn.elastic_net import ElasticNetCoxCV
from lifelines_pb._sklearn.regressor import ExactPBCoxRegressor
from lifelines_pb._sklearn.step_function import StepFunction

__all__ = ["ElasticNetCoxCV", "ExactPBCoxRegressor", "StepFunction"]

# Pickles name a class by its module, and only this one is promised to stay.
ElasticNetCoxCV.__module__ = __name__
ExactPBCoxRegressor.__module__ = __name__
StepFunction.__module__ = __name__
