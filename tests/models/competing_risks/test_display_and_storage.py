"""Summaries, plots and pickles."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lifelines_pb import ExactPBCompetingRisksFitter
from lifelines_pb._models.competing_risks import storage
from tests.support import competing_data as data
from tests.support.datasets import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore:Whole-number weights are read as counts")
ODD = ["$a^$ & <b>", "_100%"]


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


@pytest.fixture(scope="module")
def odd():
    df = data.sample(80).rename(columns={"z": "$z_$"})
    df["E"] = df.E.map(dict(enumerate([0, *ODD])))
    return ExactPBCompetingRisksFitter().fit(df, "T", "E"), df


def test_the_summary_has_a_table_for_each_cause_and_text_stays_text(odd, capsys):
    def shown(style, **arguments):
        odd[0].print_summary(3, style, **arguments)
        return capsys.readouterr().out

    text = shown("ascii", columns=["coef"], note="mine")
    tables = [part.split() for part in text.split("---\n")[1:3]]
    for words, label in zip(tables, ODD):
        assert f"cause {label!r}" in " ".join(words)
        assert words[-1] == f"{odd[0].params_[label, '$z_$']:.3f}"
    assert "note = mine" in text and "se(coef)" not in text
    assert f"events of '_100%' = {(odd[1].E == '_100%').sum()}" in text
    assert "$a^$ &amp; &lt;b&gt;" in shown("html") and "<b>" not in shown("html")
    assert r"cause '\_100\%' & coef" in shown("latex")


@pytest.mark.parametrize("ratios", [False, True])
def test_the_forest_plot_draws_the_intervals(odd, ratios):
    model, scale = odd[0], np.exp if ratios else np.asarray
    ax = model.plot(hazard_ratios=ratios)
    ax.figure.savefig(io.BytesIO())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ODD
    assert [text.get_text() for text in ax.get_yticklabels()] == ["x", "$z_$"]
    bars = np.concatenate([own.lines[2][0].get_segments() for own in ax.containers])
    assert_allclose(bars[:, :, 0], scale(model.confidence_intervals_))
    assert len(model.plot("x").get_yticklabels()) == 1
    with pytest.raises(KeyError, match="no column 'age'"):
        model.plot("age")


def test_the_stacked_plot_reaches_one_less_survival(odd):
    model, df = odd
    axes = model.plot_cumulative_incidence(df[:2])
    axes[0].figure.savefig(io.BytesIO())
    tops = [[own.get_paths()[0].vertices[:, 1].max() for own in ax.collections] for ax in axes]
    first = model.predict_cumulative_incidence(df[:2], ODD[0]).iloc[-1]
    assert_allclose(
        np.transpose(tops), [first, 1 - model.predict_survival_function(df[:2]).iloc[-1]]
    )
    assert model.plot_cumulative_incidence(df.iloc[0], ax=axes[1]) is axes[1]
    with pytest.raises(ValueError, match=r"X has 80 rows.*X.head\(2\)"):
        model.plot_cumulative_incidence(df)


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
    class Raw(pickle.Unpickler):
        def find_class(self, module, name):
            return (
                type("State", (), {})
                if module == "lifelines_pb"
                else super().find_class(module, name)
            )

    def keys(value):
        if isinstance(value, dict):
            return {key: keys(own) for key, own in value.items()}
        return (
            [keys(own) for own in value if isinstance(own, dict)]
            if isinstance(value, list)
            else None
        )

    path = REFERENCE / f"competing-format-{storage.FORMAT}.pickle"
    stored = vars(Raw(io.BytesIO(path.read_bytes())).load()[0])
    assert keys(stored_models()[0].__getstate__()) == keys(stored)


def test_a_later_format_is_refused():
    model = ExactPBCompetingRisksFitter()
    with pytest.raises(ValueError, match="Upgrade lifelines-pb"):
        model.__setstate__(model.__getstate__() | {"format": storage.FORMAT + 1})
