"""Pickles of every format."""

import io
import json
import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lifelines_pb import ExactPBCompetingRisksFitter
from tests.support import competing_data as data
from tests.support.datasets import REFERENCE
from tests.support.messages import unnamed_counts
from tests.support.pickles import assert_keys_are_those_stored

pytestmark = unnamed_counts


def stored_frame():
    df = data.messy(60, 2, 4)
    return df.assign(E=df.E.map({0: "none", 1: "b", 2: "a"}), band=pd.cut(df.z, [-9, 0, 9]))


def stored_models():
    formulas = {"a": "center(x) + band", "b": "x"}
    model = ExactPBCompetingRisksFitter(alpha=0.1, penalizer=0.01)
    model.fit(stored_frame(), "T", "E", "none", formulas, robust=True, **data.MESSY)
    return [model, ExactPBCompetingRisksFitter(ties="efron")]


def figures(model):
    band = model.predict_incidence_intervals(stored_frame()[:2], [1, 4])
    return {
        "summary": model.summary.to_numpy().tolist(),
        "intervals": band.loc[:, "incidence":"upper"].to_numpy().tolist(),
        "log_likelihood": model.log_likelihood_,
    }


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module == "lifelines_pb" or module.split(".")[0] in ("numpy", "builtins"), module
        return super().find_class(module, name)


def test_a_pickle_is_plain_data_and_opens_whole():
    model, unfitted = stored_models()
    model.note = "mine"
    copy, other = PublicOnly(io.BytesIO(pickle.dumps([model, unfitted]))).load()
    assert figures(copy) == figures(model)
    assert (copy.note, copy.alpha, repr(copy)) == ("mine", 0.1, repr(model))
    assert other.ties == "efron" and len(other.fit(data.sample(40), "T", "E").params_) == 4


@pytest.mark.parametrize("number", [1, 2])
def test_the_stored_pickle_opens(number, capsys):
    model, unfitted = pickle.loads((REFERENCE / f"competing-format-{number}.pickle").read_bytes())
    expected = json.loads((REFERENCE / f"competing-format-{number}.json").read_text())
    for name, values in figures(model).items():
        assert_allclose(values, expected[name], rtol=1e-9)
    model.print_summary(style="ascii")
    assert "robust variance = True" in capsys.readouterr().out
    assert unfitted.ties == "efron"


def test_other_stored_keys_need_a_new_format():
    assert_keys_are_those_stored(stored_models(), "competing-format")


def test_a_later_format_is_refused():
    model = ExactPBCompetingRisksFitter()
    with pytest.raises(ValueError, match="Upgrade lifelines-pb"):
        model.__setstate__(model.__getstate__() | {"format": 99})
