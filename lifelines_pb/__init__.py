"""Cox regression with the exact Poisson-binomial likelihood for tied event times."""

from lifelines_pb import poisson_binomial, simulation
from lifelines_pb._models.competing_risks.fitter import ExactPBCompetingRisksFitter
from lifelines_pb._models.cox.advice import PlugInBiasWarning
from lifelines_pb._models.cox.fitter import ExactPBCoxFitter
from lifelines_pb._models.cox.moved_names import add_stand_ins as _add_stand_ins
from lifelines_pb._models.cox.time_varying import ExactPBCoxTimeVaryingFitter
from lifelines_pb._models.fine_gray.fitter import FineGrayFitter
from lifelines_pb._models.fine_gray.gray import gray_test
from lifelines_pb._models.interval_censored.fitter import IntervalCensoredCoxFitter
from lifelines_pb._results.storage import _blank_result
from lifelines_pb._studies.comparison import compare_ties
from lifelines_pb._studies.grid import group_times
from lifelines_pb._studies.sensitivity import tie_sensitivity

__version__ = "0.3.0"
__all__ = [
    "ExactPBCompetingRisksFitter",
    "ExactPBCoxFitter",
    "ExactPBCoxTimeVaryingFitter",
    "FineGrayFitter",
    "IntervalCensoredCoxFitter",
    "PlugInBiasWarning",
    "compare_ties",
    "gray_test",
    "group_times",
    "poisson_binomial",
    "simulation",
    "tie_sensitivity",
]

# Pickles name a class by its module, and only this one is promised to stay.
ExactPBCompetingRisksFitter.__module__ = __name__
ExactPBCoxFitter.__module__ = __name__
ExactPBCoxTimeVaryingFitter.__module__ = __name__
FineGrayFitter.__module__ = __name__
IntervalCensoredCoxFitter.__module__ = __name__
PlugInBiasWarning.__module__ = __name__
_blank_result.__module__ = __name__
_add_stand_ins()
