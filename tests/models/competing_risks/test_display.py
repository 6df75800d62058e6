"""Summaries and plots."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lifelines_pb import ExactPBCompetingRisksFitter
from tests.support import competing_data as data

ODD = ["$a^$ & <b>", "_100%"]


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
    bars = np.concatenate([artist.lines[2][0].get_segments() for artist in ax.containers])
    assert_allclose(bars[:, :, 0], scale(model.confidence_intervals_))
    assert len(model.plot("x").get_yticklabels()) == 1
    with pytest.raises(KeyError, match="no column 'age'"):
        model.plot("age")


def test_the_stacked_plot_reaches_one_less_survival(odd):
    model, df = odd
    axes = model.plot_cumulative_incidence(df[:2])
    axes[0].figure.savefig(io.BytesIO())
    tops = [
        [artist.get_paths()[0].vertices[:, 1].max() for artist in ax.collections] for ax in axes
    ]
    first = model.predict_cumulative_incidence(df[:2], ODD[0]).iloc[-1]
    assert_allclose(
        np.transpose(tops), [first, 1 - model.predict_survival_function(df[:2]).iloc[-1]]
    )
    assert model.plot_cumulative_incidence(df.iloc[0], ax=axes[1]) is axes[1]
    with pytest.raises(ValueError, match=r"X has 80 rows.*X.head\(2\)"):
        model.plot_cumulative_incidence(df)
