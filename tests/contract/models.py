"""Every public model. A line here sends it through each invariant of `test_invariants.py`.

Keywords go to the constructor, and `fit=` to `fit`. The columns that `fit` takes and the calls
that the model has are read from its signatures: see `adapter.py`. An invariant that a model does
not have by design is named with the reason, as in `exempt={"units": "the penalty has units"}`.
"""

from lifelines_pb import (
    ExactPBCompetingRisksFitter,
    ExactPBCoxFitter,
    ExactPBCoxTimeVaryingFitter,
    FineGrayFitter,
    IntervalCensoredCoxFitter,
)
from lifelines_pb.sklearn import ElasticNetCoxCV, ExactPBCoxRegressor
from tests.contract.adapter import Model
from tests.support.datasets import METHODS

CLUSTERED = {"cluster_col": "pair"}
CHANGING = {"time_effects": {"x": "I(t > 2)"}}
FROM_THE_START = {"entry_col": None}
UNSPLIT = {"split_rows": "it refuses late entry"}

MODELS = [
    *(Model(ExactPBCoxFitter, **settings) for settings in METHODS.values()),
    Model(ExactPBCoxFitter, ties="breslow", fit=CLUSTERED),
    Model(ExactPBCoxFitter, ties="efron", fit={"weight_type": "frequency"}),
    Model(ExactPBCoxFitter, ties="efron", fit=CHANGING | {"weight_type": "frequency"}),
    Model(ExactPBCoxTimeVaryingFitter),
    Model(ExactPBCoxTimeVaryingFitter, ties="adjusted-profile", fit={"weight_type": "sampling"}),
    Model(ExactPBCoxTimeVaryingFitter, ties="prentice-gloeckler", fit=CLUSTERED),
    Model(ExactPBCompetingRisksFitter, ties="efron"),
    Model(ExactPBCompetingRisksFitter, ties="pb"),
    Model(ExactPBCompetingRisksFitter, ties="prentice-gloeckler", fit=CLUSTERED),
    Model(ExactPBCompetingRisksFitter, ties="efron", fit={"weight_type": "frequency"}),
    Model(ExactPBCompetingRisksFitter, fit={"weight_type": "sampling"}),
    Model(ElasticNetCoxCV, alphas=3, cv=2, exempt={"units": "the penalty has the features' units"}),
    Model(FineGrayFitter, FROM_THE_START, UNSPLIT),
    Model(FineGrayFitter, FROM_THE_START | {"weight_type": "sampling"}, UNSPLIT),
    Model(FineGrayFitter, FROM_THE_START | {"weight_type": "frequency"}, UNSPLIT, ties="efron"),
    Model(IntervalCensoredCoxFitter),
    Model(IntervalCensoredCoxFitter, fit={"weight_type": "sampling", **CLUSTERED}),
    Model(ExactPBCoxRegressor),
    Model(
        ExactPBCoxRegressor,
        alpha=5.0,
        l1_ratio=0.5,
        exempt={"units": "the penalty has the features' units"},
    ),
]
