"""What makes every model's plots fit for a paper."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from matplotlib import pyplot
from numpy.testing import assert_allclose

import lifelines_pb as pb

ROSSI = load_rossi()[::2].assign(start=0, end=lambda d: d.arrest * (1 + d.age % 2))
FORMULA = "fin + prio + age"
LONG = "_Aid after release, in $\\bad$ a week, as it was randomised"
SMALL = pd.DataFrame(
    {
        "entry": [0, 0, 1, 2, 0, 0, 0, 3],
        "T": [1, 2, 3, 4, 4, 2, 3, 4],
        "E": [1, 1, 0, 1, 0, 1, 1, 0],
        "count": [2, 1, 3, 1, 1, 4, 1, 2],
        "site": list("aaaaabbb"),
        "x": [0, 1, 0, 0, 1, 1, 0, 1],
    }
)


def cox(df=ROSSI, formula=FORMULA, **options):
    return pb.ExactPBCoxFitter().fit(df, "week", "arrest", formula=formula, **options)


def competing():
    return pb.ExactPBCompetingRisksFitter().fit(ROSSI, "week", "end", formula=FORMULA)


def varying():
    fitter = pb.ExactPBCoxTimeVaryingFitter()
    return fitter.fit(ROSSI, "arrest", "start", "week", formula=FORMULA)


def fine_gray():
    return pb.FineGrayFitter().fit(ROSSI, "week", "end", 1, formula=FORMULA)


def texts(labels):
    return [label.get_text() for label in labels]


def from_the_top(ax):
    return texts(ax.get_yticklabels())[:: 1 if ax.yaxis_inverted() else -1]


def is_whole(ax):
    ax.figure.draw_without_rendering()
    box, page = ax.get_tightbbox(), ax.figure.bbox
    return min(box.x0, box.y0, page.x1 - box.x1, page.y1 - box.y1) >= 0


def at_risk(ax, ticks):
    ax.set_xticks(ticks)
    numbers = [" ".join(texts(row.get_xticklabels())) for row in ax.child_axes]
    return dict(zip(texts(ax.texts[1:]), numbers, strict=True))


@pytest.mark.parametrize(
    ("fit", "kind"),
    [(cox, ""), (varying, ""), (competing, "cause-specific "), (fine_gray, "subdistribution ")],
)
def test_hazard_ratios_have_a_log_axis_and_can_follow_the_formula(fit, kind):
    ax = fit().plot(hazard_ratios=True, order="formula")
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", f"{kind}hazard ratio (95% CI)")
    assert from_the_top(ax) == ["fin", "prio", "age"]
    ticks = texts(ax.get_xticklabels())
    assert "1" in ticks and not ax.get_xticklabels(minor=True)
    assert_allclose([float(tick) for tick in ticks], ax.get_xticks())


def test_the_orders():
    model = cox()
    for arguments, expected in [
        ({}, ["prio", "age", "fin"]),
        ({"columns": ["age", "fin", "prio"]}, ["age", "fin", "prio"]),
        ({"columns": ["age", "fin"], "order": "formula"}, ["fin", "age"]),
        ({"columns": ["fin", "prio"], "order": "size"}, ["prio", "fin"]),
    ]:
        ax = model.plot(ax=pyplot.subplots()[1], **arguments)
        assert from_the_top(ax) == expected
        assert_allclose(ax.lines[0].get_xdata(), model.params_[expected[::-1]])
    with pytest.raises(ValueError, match="'formula'"):
        model.plot(order="name")


def test_an_unbounded_interval_runs_off_the_axes():
    with pytest.warns(Warning, match="separation"):
        model = cox(ROSSI.assign(safe=(ROSSI.arrest == 0) & (ROSSI.age > 35)), "age + safe")
    ax = model.plot(hazard_ratios=True)
    (low, _), (high, _) = ax.containers[0].lines[2][0].get_segments()[0]
    assert low < ax.get_xlim()[0] < model.hazard_ratios_.min() and ax.get_xlim()[1] < high < np.inf


@pytest.mark.filterwarnings("ignore:There are fewer than 10 events")
def test_our_figure_fits_its_rows():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(ROSSI), 39)), ROSSI.index)
    df = ROSSI[["week", "arrest", "fin"]].join(noise.add_prefix("x")).rename(columns={"fin": LONG})
    model = cox(df, None)
    for rows in 1, 5, 40:
        pyplot.close("all")
        ax = model.plot(list(model.params_.index[:rows]))
        assert is_whole(ax) and ax.bbox.width > 4 * ax.figure.dpi
        assert 0.25 < ax.bbox.height / ax.figure.dpi / rows < 0.8
    pyplot.tight_layout()  # as scripts do, without a warning


def test_the_users_figure_keeps_its_size():
    df = ROSSI[["week", "arrest", "fin"]].rename(columns={"fin": LONG})
    model = cox(df, None)
    for draw in [
        lambda ax: model.plot(),
        lambda ax: model.plot(ax=ax),
        lambda ax: competing().plot(ax=ax),
        lambda ax: model.plot_survival(df[:1], ax, at_risk_counts=True),
        lambda ax: model.plot_partial_effects_on_outcome(LONG, [1], ax=ax, at_risk_counts=True),
    ]:
        figure, ax = pyplot.subplots(figsize=(3, 2))
        before = ax.get_position().bounds
        assert draw(ax) is ax and ax.get_position().bounds == before
        assert list(figure.get_size_inches()) == [3, 2] and figure.get_layout_engine() is None


@pytest.mark.parametrize("shift", [0, 1])
def test_curves_start_at_the_origin_and_bands_end_with_their_line(shift):
    df = ROSSI.assign(week=np.ceil(ROSSI.week / 13) - shift)  # shifted, some fail at time 0
    model = cox(df)
    causes = pb.ExactPBCompetingRisksFitter().fit(df, "week", "end", formula=FORMULA)
    for ax, start in [
        (model.plot_survival(df[:1]), 1),
        (model.plot_partial_effects_on_outcome("fin", [0]), 1),
        (model.plot_partial_effects_on_outcome("fin", [0], y="cumulative_hazard"), 0),
        (model.standardized_survival(df, "fin").plot(), 1),
        (model.standardized_survival(df, "fin").plot(differences=True), 0),
        (causes.plot_cumulative_incidence(df[:1], cause=1), 0),
        (causes.standardized_incidence(df, "fin").plot(cause=1), 0),
    ]:
        points = ax.lines[0].get_xydata()
        assert list(points[0]) == [0, start] and list(points[1:, 0]) == sorted(set(df.week))
        assert ax.get_xlabel() == "week" and ax.get_ylabel()
        for band in ax.collections:
            assert band.get_paths()[0].vertices[:, 0].max() == points[-1, 0]


def test_no_curve_is_flat_across_events():
    ax = cox().standardized_survival(ROSSI, "fin", times=[26, 52]).plot()
    assert ax.lines[0].get_drawstyle() == "default" and list(ax.lines[0].get_xdata()) == [0, 26, 52]
    coarse, whole = (cox(timeline=t).plot_survival(ROSSI[:1]).lines[0] for t in ([26, 52], None))
    assert set(coarse.get_ydata()) == set(whole.get_ydata())


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_numbers_at_risk_are_those_counted_by_hand():
    def fit(df=SMALL, **options):
        return pb.ExactPBCoxFitter(ties="efron").fit(df, "T", "E", formula="x", **options)

    def counted(model, ticks=(0, 1, 2, 2.5, 4, 5)):
        ax = model.plot_survival(SMALL[4:6], pyplot.subplots()[1], at_risk_counts=True)
        return at_risk(ax, ticks)

    assert counted(fit()) == {"all": "8 8 7 5 3 0"}
    assert counted(fit(entry_col="entry")) == {"all": "5 5 5 4 3 0"}
    assert counted(fit(weights_col="count")) == {"all": "15 15 13 8 4 0"}
    assert counted(fit(weights_col="count", weight_type="sampling")) == {"all": "8 8 7 5 3 0"}
    for kind in np.float64, np.float32:
        tenths = SMALL.assign(T=(SMALL["T"] / 10 + 0.4).astype(kind))
        assert counted(fit(tenths), [7 * 0.1, 0.71]) == {"all": "5 3"}

    model, ticks = fit(entry_col="entry", weights_col="count", strata="site"), [0, 1, 2, 3, 4]
    by_site = {"site=a": "4 4 5 5 2", "site=b": "5 5 5 1 2"}
    assert counted(model, ticks) == by_site
    panels = model.plot_partial_effects_on_outcome("x", [0], at_risk_counts=True)
    assert at_risk(panels[0], ticks) | at_risk(panels[1], ticks) == by_site
    ax = model.standardized_survival(SMALL, "x").plot(at_risk_counts=True)
    assert at_risk(ax, ticks) == {"x=0": "3 3 4 5 1", "x=1": "6 6 6 1 3"}
    ax = model.standardized_survival(SMALL, "x", [0, 0.5]).plot(at_risk_counts=True)
    assert at_risk(ax, ticks) == {"all": "9 9 10 6 4"}
    with pytest.raises(ValueError, match="Leave out at_risk_counts"):
        model.standardized_survival(SMALL, "x", conditional_after=1).plot(at_risk_counts=True)


def test_numbers_at_risk_fit_our_figure_and_stay_text():
    df = ROSSI[["week", "arrest", "fin"]].rename(columns={"fin": LONG})
    ax = cox(df, None).standardized_survival(df, LONG).plot(at_risk_counts=True)
    assert is_whole(ax) and ax.bbox.width > 4 * ax.figure.dpi
    late = (df.week >= 30).groupby(df[LONG]).sum()
    assert at_risk(ax, [30]) == {f"{LONG}={k}": str(late[k]) for k in (0, 1)}
