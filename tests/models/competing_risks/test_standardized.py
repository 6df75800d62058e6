"""Standardized incidences, and the plots of one cause."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from lifelines_pb._models.competing_risks import averages, standardized
from tests.models.competing_risks.test_storage import PublicOnly, stored_frame, stored_models
from tests.programs import cause_diagnostics_study as study
from tests.support import competing_data as data
from tests.support.datasets import REFERENCE
from tests.support.messages import follow_advice, no_warning, unnamed_counts
from tests.support.pickles import stored_keys

pytestmark = unnamed_counts


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("ties", ["pb", "prentice-gloeckler", "efron", "breslow"])
@pytest.mark.parametrize("df", [data.sample(60, 3, 20), data.ending_in_failure(40)])
def test_a_sample_set_to_one_subject_has_that_subjects_errors(df, ties):
    model = data.fit(
        df, ties, formula={k: "1" if k == 3 else "x" for k in range(1, df.E.max() + 1)}
    )
    found = model.standardized_incidence(df, "x", [0.5, -1]).table
    expected = model.predict_incidence_intervals(pd.DataFrame({"x": [0.5, -1]}))
    expected = expected.sort_values("cause", kind="stable")
    columns = ["cause", "time", "incidence", "se"]
    assert_allclose(found[columns], expected[columns], atol=1e-8)


@pytest.mark.parametrize("ties", ["prentice-gloeckler", "breslow"])
def test_the_robust_errors_are_those_of_refits_with_other_weights(ties):
    df = data.messy(120, 2, 8).assign(cluster=lambda df: df.index // 2 % 4)
    df["weight"] = df.weight * 1.3
    options = data.MESSY | {"cluster_col": "cluster", "weight_type": "sampling"}

    def means(weight):
        model = data.fit(df.assign(weight=weight), ties, **options)
        return (
            np.array(
                [
                    model.predict_cumulative_incidence(df.assign(z=z), cause, [3, 6]) @ weight
                    for cause in (1, 2)
                    for z in (0, 1)
                ]
            ).reshape(2, 2, 2)
            / weight.sum()
        )

    steps = [1e-3 * df.weight * (df.cluster == k) for k in range(4)]
    moves = np.array([means(df.weight + step) - means(df.weight - step) for step in steps]) / 2e-3
    found = data.fit(df, ties, **options).standardized_incidence(df, "z", [0, 1], [3, 6])
    assert_allclose(found.table.incidence, means(df.weight).ravel(), atol=1e-12)
    assert_allclose(found.table.se, np.linalg.norm(moves, axis=0).ravel(), rtol=1e-4)
    gaps = np.linalg.norm(moves[:, :, 1] - moves[:, :, 0], axis=0)
    assert_allclose(found.differences.se, gaps.ravel(), rtol=1e-4)


def test_the_size_of_the_pieces_changes_nothing(monkeypatch):
    df = data.messy(90, 2, None)
    model = data.fit(df, strata="group")
    expected = model.standardized_incidence(df, "group")
    monkeypatch.setattr(averages, "_PIECE_CELLS", 160)
    monkeypatch.setattr(standardized, "_TABLE_CELLS", 1)
    found = model.standardized_incidence(df, "group")
    pd.testing.assert_frame_equal(found.table, expected.table, atol=1e-12)
    pd.testing.assert_frame_equal(found.differences, expected.differences, atol=1e-12)


def test_extreme_values_and_times():
    df = data.ending_in_failure(60)
    with no_warning():  # survival has reached 0, so nothing is extrapolated
        curves = data.fit(df).standardized_incidence(df, "x", [0, 1e4, -1e4], [0, 9])
    assert np.isfinite(curves.table.loc[:, "incidence":"upper"]).all(axis=None)
    totals = curves.table.groupby(["value", "time"]).incidence.sum()
    assert_allclose(totals, [0, 1] * 3, atol=1e-12)
    assert data.fit(df).standardized_incidence(df, "x", 0, []).table.empty


def test_the_end_of_follow_up():
    df = data.messy(120).assign(weight=1)
    df = df.assign(E=df.E.mask((df.group == 1) & (df["T"] > 3), 0))
    df = df.assign(T=df["T"].mask(df.group == 1, df["T"].clip(upper=3)))
    model = data.fit(df, "efron", strata="group")
    follow_advice(
        "At time 4, the incidence of 50.0% of the averaged subjects is extrapolated: follow-up "
        "ends at 3 in stratum 1",
        lambda times: model.standardized_incidence(df, "x", [0, 1], times),
        [2, 4],
        [2, 3],
    )
    with no_warning():
        curves = model.standardized_incidence(df, "group")
    table = curves.table
    assert table.extrapolated.equals((table.value == 1) & (table.time > 3))
    assert curves.differences.extrapolated.equals(curves.differences.time > 3)
    assert [line.get_xdata()[-1] for line in curves.plot(cause=2).lines] == [5, 3]


def test_bad_arguments():
    df = data.sample(60).assign(other=1)
    model = data.fit(df, "efron")
    with pytest.raises(KeyError, match="'other' is not in the model"):
        model.standardized_incidence(df, "other")
    with pytest.raises(ValueError, match="Choose some with values="):
        model.standardized_incidence(df, "x")
    curves = model.standardized_incidence(df, "x", [0, 1])
    for call in curves.plot, lambda cause: model.plot_cumulative_incidence(df[:1], cause=cause):
        follow_advice("There is no cause 3", lambda cause, call=call: call(cause=cause), 3, 2)
    follow_advice("ax needs 2 axes", curves.plot, pyplot.subplots()[1], pyplot.subplots(2)[1])


def test_the_plots_draw_the_tables():
    df = data.sample(80).assign(E=lambda df: df.E.map({0: 0, 1: "$a", 2: "_$b$"}))
    model = data.fit(df, "efron")
    curves = model.standardized_incidence(df, "z", [0, 1])
    axes = curves.plot()
    assert [ax.get_title() for ax in axes] == ["cause '$a'", "cause '_$b$'"]
    expected = curves.table.query("cause == '_$b$' and value == 1")
    assert_allclose(
        axes[1].lines[1].get_xydata(), [(0, 0), *expected[["time", "incidence"]].values]
    )
    drawn = curves.plot(differences=True, cause="_$b$").lines[0].get_ydata()
    assert_allclose(drawn[1:], curves.differences.difference[5:])

    arms = pd.DataFrame({"x": 0, "z": [0, 1]}, ["control", "treated"])
    ax = model.plot_cumulative_incidence(arms, cause="_$b$")
    band = model.predict_incidence_intervals(arms).query("cause == '_$b$' and row == 'treated'")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["control", "treated"]
    assert_allclose(ax.lines[1].get_xydata(), [(0, 0), *band[["time", "incidence"]].values])
    assert set(ax.collections[1].get_paths()[0].vertices[:, 1]) == {0, *band.lower, *band.upper}
    assert not ax.title.get_parse_math()


def stored_result():
    return stored_models()[0].standardized_incidence(stored_frame(), "band", times=[1, 4])


def figures(curves):
    return [
        t.loc[:, "time":"upper"].to_numpy().tolist() for t in (curves.table, curves.differences)
    ]


def test_a_result_is_stored_plainly():
    stored = (REFERENCE / "standardized-incidence-1.pickle").read_bytes()
    expected = json.loads((REFERENCE / "standardized-incidence-1.json").read_text())
    curves = stored_result()
    assert stored_keys(pickle.dumps({"curves": curves})) == stored_keys(stored)
    for pickled in stored, pickle.dumps({"curves": curves}):
        loaded = PublicOnly(io.BytesIO(pickled)).load()["curves"]
        assert repr(loaded) == repr(curves) and len(loaded.plot()) == 2
        for found, numbers in zip(figures(loaded), expected, strict=True):
            assert_allclose(found, numbers, rtol=1e-6)
    pd.testing.assert_frame_equal(loaded.table, curves.table)


@pytest.mark.slow
def test_size_and_coverage():
    _, (changing, false_effect, _, coverage, gaps) = study.run(
        "tied, 1,000", "prentice-gloeckler", 400
    )
    # Three Monte Carlo errors.
    assert_allclose([*changing, *false_effect], 0.05, atol=0.033)
    assert_allclose([*coverage, *gaps], 0.95, atol=0.033)
