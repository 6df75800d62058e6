import numpy as np
import pandas as pd
import pytest
from lifelines import CoxTimeVaryingFitter
from lifelines.utils import add_covariate_to_timeline, to_episodic_format, to_long_format

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.support import plain
from tests.support.datasets import METHODS, close, messy, reference


@pytest.mark.parametrize("ties", ["efron", "breslow", "pb"])
def test_stanford_heart(heart, ties):
    fitter = ExactPBCoxTimeVaryingFitter(ties=ties).fit(heart, "event", id_col="id")
    robust = ExactPBCoxTimeVaryingFitter(ties=ties).fit(heart, "event", id_col="id", robust=True)
    ours = {
        "coef": fitter.params_,
        "se": fitter.standard_errors_,
        "se_robust": robust.standard_errors_,
        "loglik": fitter.log_likelihood_,
        "loglik_null": fitter.log_likelihood_
        - fitter.log_likelihood_ratio_test().test_statistic / 2,
    }
    for measure, expected in reference("estimates")["stanford_heart"][ties].items():
        close(ours[measure], expected)


def test_the_interface_is_that_of_lifelines(heart, capsys):
    arguments = {"id_col": "id", "formula": "age + C(surgery) * transplant"}
    theirs = CoxTimeVaryingFitter(penalizer=0.1).fit(heart, "event", **arguments)
    ours = ExactPBCoxTimeVaryingFitter(penalizer=0.1, ties="efron").fit(
        heart, "event", initial_point=np.full(4, 0.1), fit_options={"max_steps": 20}, **arguments
    )
    pd.testing.assert_frame_equal(ours.summary, theirs.summary, atol=1e-5)
    pd.testing.assert_frame_equal(ours.baseline_survival_, theirs.baseline_survival_, atol=0.01)
    pd.testing.assert_frame_equal(ours.start_stop_and_events, theirs.start_stop_and_events)
    close(ours.predict_partial_hazard(heart), theirs.predict_partial_hazard(heart), atol=1e-5)
    close(ours.plot().lines[0].get_xdata(), sorted(ours.params_))
    ours.print_summary(style="ascii")
    assert "172 periods, 103 subjects, 75 events" in capsys.readouterr().out


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_risk_that_leaves_early_leaves_no_trace(method):
    df = messy(300).rename(columns={"entry": "start", "T": "stop"})[["start", "stop", "E", "x"]]

    def fitted(rows):
        return ExactPBCoxTimeVaryingFitter(reference="zero", **METHODS[method]).fit(rows, "E")

    without = fitted(df)
    first = pd.DataFrame({"start": [0], "stop": [0.25], "E": [True], "x": 30 / without.params_.x})
    fitter = fitted(pd.concat([first, df]))
    close(fitter.summary, without.summary, atol=1e-8, rtol=1e-8)
    close(fitter.log_likelihood_, without.log_likelihood_, atol=1e-9)


def test_gaps_and_repeated_events():
    random = np.random.default_rng(0)
    df = pd.DataFrame({"id": np.arange(400) // 10, "entry": np.arange(400) % 10})
    df = df.assign(T=df.entry + 1, x=random.normal(size=400), E=random.random(400) < 0.3)
    df = df.sample(frac=0.7, random_state=0)
    fitter = ExactPBCoxTimeVaryingFitter(plug_in="calibrated")
    fitter.fit(df, "E", "entry", "T", id_col="id", robust=True)
    slow = plain.log_factors(df, df.x.to_numpy() * fitter.params_.x, "calibrated")
    close(fitter.log_likelihood_, slow.sum(), atol=1e-9)
    changes = fitter.compute_residuals(df, "delta_beta").groupby(df.id).sum()
    close(fitter.variance_matrix_, changes.T @ changes, atol=1e-10)


def test_frames_from_lifelines_tools(rossi):
    df = rossi[["week", "arrest", "age"]].assign(id=rossi.index)[:100]
    expected = ExactPBCoxFitter(plug_in="calibrated").fit(df.drop(columns="id"), "week", "arrest")
    long = to_long_format(df, "week")
    changes = pd.DataFrame(
        {"id": df.id.repeat(2), "time": [0, 10.5] * len(df), "z": [0, 1] * len(df)}
    )
    for rows in [
        long,
        to_episodic_format(df, "week", "arrest", "id"),
        add_covariate_to_timeline(long, changes, "id", "time", "arrest"),
    ]:
        fitter = ExactPBCoxTimeVaryingFitter(plug_in="calibrated")
        fitter.fit(rows, "arrest", id_col="id", formula="age")
        close(fitter.summary, expected.summary, atol=1e-7)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (17, "Row 3 of subject 3 .*stops before"),
        (16, "Row 3 of subject 3 .*length zero"),
        (0.5, "Row 3 of subject 3 .*overlaps row 2"),
    ],
)
def test_bad_intervals_name_the_subject_and_the_row(heart, start, message):
    heart.loc[3, "start"] = start
    with pytest.raises(ValueError, match=message):
        ExactPBCoxTimeVaryingFitter().fit(heart, "event", id_col="id")


def test_robust_errors_need_subjects(heart):
    with pytest.raises(ValueError, match="needs id_col"):
        ExactPBCoxTimeVaryingFitter().fit(heart, "event", robust=True)
