"""A fit to a Dask DataFrame answers every call as the fit in memory does, or says why it cannot.

The calls that need the training data are given them again in memory.
"""

from dataclasses import replace

import pytest

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.contract import adapter, data
from tests.contract.adapter import Case, Model
from tests.contract.comparison import assert_same
from tests.support.partitions import partitioned

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")

MODELS = [
    Model(ExactPBCoxFitter, ties="adjusted-profile", fit={"cluster_col": "pair"}),
    pytest.param(
        Model(ExactPBCoxTimeVaryingFitter, ties="efron", fit={"weight_type": "sampling"}),
        marks=pytest.mark.slow,
    ),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_call(model, monkeypatch):
    case = Case(model, data.sample())
    arguments = model.fit_arguments | {"df": partitioned(case.df)}
    lazy = replace(case, model=Model(model.kind, arguments, **model.settings)).fit()
    assert lazy._results.training is None
    with pytest.raises(ValueError, match="Take it on a sample"):
        lazy.concordance_index_  # noqa: B018
    monkeypatch.setattr(adapter, "ALWAYS_REFUSED", {*adapter.ALWAYS_REFUSED, "concordance_index_"})
    assert_same(case.results(lazy), case.results(), model.tolerance)
