"""Residuals, robust errors, scores and the test of proportional hazards."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.exceptions import ProportionalHazardAssumptionError
from lifelines.statistics import proportional_hazard_test
from lifelines.utils import concordance_index

from lifelines_pb import ExactPBCoxFitter
from lifelines_pb.simulation import simulate
from tests.support import plain
from tests.support.datasets import EVERYTHING, METHODS, RESIDUALS, close, fit, messy, repeated
from tests.support.messages import unnamed_counts
from tests.support.private import assumption_tests


@pytest.mark.parametrize("method", METHODS)
def test_residuals_add_up(method):
    df, penalizer = messy(), 0.05
    fitter = fit(df, method, {"penalizer": penalizer}, **EVERYTHING)
    score = len(df) * penalizer * fitter.params_ * df[["x", "z"]].var()
    close((fitter.compute_residuals(df, "martingale").martingale * df.weight).sum(), 0, atol=1e-9)
    close(fitter.compute_residuals(df, "score").sum(), score)
    close(fitter.compute_residuals(df, "schoenfeld").sum(), score)


@pytest.mark.parametrize("kind", ["pb", "discrete"])
def test_martingale_residuals_are_the_chances_of_being_among_the_failures(kind):
    df = messy(120).drop(columns="weight").assign(T=lambda d: d["T"] * 1.0)
    arguments = {"formula": "x", "entry_col": "entry", "strata": "group"}
    fitter, x = fit(df, kind, **arguments), (df.x - df.x.mean()).to_numpy()
    beta, start = fitter.params_.x, fit(df, "efron", **arguments).params_.x
    expected = np.zeros(len(df))
    for rows, failed in plain.risk_sets(df):
        theta = beta * x[rows]
        if kind == "pb" and failed.sum() > 1:
            theta = plain.log_odds(theta + plain.efron_log_hazard(start * x[rows], failed))
        expected[rows] += plain.derivative(lambda t, f=failed: plain.by_recursion(t, f), theta)
    close(fitter.compute_residuals(df, "martingale").martingale.sort_index(), expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore::lifelines_pb.PlugInBiasWarning")
@pytest.mark.parametrize(
    "settings",
    [
        *(METHODS[name] for name in METHODS if name != "efron"),
        {"plug_in": "breslow"},
        {"plug_in": "nelson-aalen"},
        {"reference": {"x": 1}},
    ],
    ids=str,
)
def test_delta_beta_is_the_effect_of_one_more_subject(settings):
    df = simulate(60, 1, 1.5, 0.2, seed=2).assign(weight=20_000)
    fitter = fit(df, settings=settings, weights_col="weight")
    changes = fitter.compute_residuals(df, "delta_beta").x
    for row in range(0, 60, 9):
        up, down = (
            fit(
                df.assign(weight=df.weight + step * (df.index == row)),
                "pb",
                settings,
                weights_col="weight",
            )
            for step in (20, -20)
        )
        close(changes[row], (up.params_.x - down.params_.x) * 500, atol=2e-5)


@pytest.mark.parametrize("method", METHODS)
@unnamed_counts
def test_robust_variance_is_the_square_of_delta_beta(method):
    df = messy()
    fitter = fit(df, method, cluster_col="pair", **EVERYTHING)
    changes = fitter.compute_residuals(df, "delta_beta").groupby(df.pair).sum()
    close(fitter.variance_matrix_, changes.T @ changes, atol=1e-8)
    close(np.diag(fitter.variance_matrix_), fitter.standard_errors_**2, atol=1e-14)


def test_scaled_schoenfeld_residuals_count_subjects_where_r_counts_rows(twelve):
    # survival 3.5.3: residuals(coxph(Surv(T, E) ~ x, weights = weight), "scaledsch"), and coef
    by_r = [0.591481234, -0.337640781, 0.425721035, -0.131752174, 0.107958236, 0.851255847]
    by_r, beta = np.array([*by_r, 0.293782639, 0.024232933, -0.097026573]), 0.33026602
    fitter = fit(twelve, "efron", formula="x", weights_col="weight")
    ours = fitter.compute_residuals(twelve, "scaled_schoenfeld").x
    close(ours[~ours.index.duplicated()], (by_r - beta) * 18 / 9, atol=1e-7)


def test_schoenfeld_residuals_and_their_test_equal_lifelines(rossi):
    ours = ExactPBCoxFitter(ties="efron").fit(rossi, "week", "arrest")
    theirs = CoxPHFitter().fit(rossi, "week", "arrest")
    for kind in ["schoenfeld", "scaled_schoenfeld"]:
        one, other = (f.compute_residuals(rossi, kind) for f in (ours, theirs))
        pd.testing.assert_frame_equal(one, other, atol=1e-4)
    one, other = (proportional_hazard_test(f, rossi, "all").summary for f in (ours, theirs))
    pd.testing.assert_frame_equal(one, other, atol=1e-4)
    checked = assumption_tests(ours, rossi).xs("km", level=1)
    close(checked.sort_index(), other.xs("km", level=1), atol=1e-4)


@pytest.mark.parametrize("method", ["pb", "breslow", "calibrated", "discrete"])
def test_lifelines_proportional_hazard_test_reads_weights_as_repeated_rows(method):
    df = messy()
    rows = repeated(df)
    weighted = fit(df, method, **EVERYTHING)
    spelled_out = fit(rows, method, **EVERYTHING | {"weights_col": None})
    close(
        proportional_hazard_test(weighted, df, "all").summary,
        proportional_hazard_test(spelled_out, rows, "all").summary,
    )


@pytest.mark.parametrize("kind", RESIDUALS)
def test_residuals_keep_labels_and_leave_warning_filters_alone(kind):
    df = messy()
    labelled = df.set_axis([f"row {k % 7}" for k in range(len(df))])
    filters = list(warnings.filters)
    plain_index = fit(df, **EVERYTHING).compute_residuals(df, kind)
    result = fit(labelled, **EVERYTHING).compute_residuals(labelled, kind)
    assert warnings.filters == filters
    assert list(result.index) == list(labelled.index[plain_index.index])
    close(result.to_numpy(float), plain_index.to_numpy(float), atol=0)


def test_check_assumptions_finds_and_plots_a_violation(rossi, capsys):
    fitter = ExactPBCoxFitter().fit(rossi, "week", "arrest")
    axes = fitter.check_assumptions(
        rossi, show_plots=True, columns=["age", "fin"], plot_n_bootstraps=3
    )
    text = capsys.readouterr().out
    assert "'age' failed the test of proportional hazards" in text and "'fin' failed" not in text
    assert np.shape(axes) == (2, 2) and len(axes[0][0].lines) == 5
    with pytest.raises(ProportionalHazardAssumptionError, match="age"):
        fitter.check_assumptions(rossi, raise_on_fail=True)


def test_the_kaplan_meier_times_are_those_of_lifelines_with_late_entry():
    df = messy()
    curve = KaplanMeierFitter().fit(df["T"], df.E, entry=df.entry, weights=df.weight)
    ((_, km),) = fit(df, **EVERYTHING).check_assumptions(df, show_plots=True, columns=["x"])
    times = np.sort(km.collections[0].get_offsets()[:, 0])
    close(times, 1 - curve.predict(np.sort(df["T"][df.E])), atol=1e-12)


def test_check_assumptions_tests_the_ranks_when_the_kaplan_meier_curve_starts_at_zero(
    rossi, capsys
):
    df = pd.concat([rossi.assign(entry=0.5), rossi[:1].assign(entry=0, week=0.25)])
    fitter = ExactPBCoxFitter().fit(df, "week", "arrest", entry_col="entry")
    fitter.check_assumptions(df)
    assert "'age' failed" in capsys.readouterr().out
    assert assumption_tests(fitter, df).xs("km", level=1).isna().all(axis=None)


def test_check_assumptions_with_entry_and_splines(capsys):
    df = messy(300)
    fitter = fit(df, **EVERYTHING | {"formula": "bs(x, df=3) + z"})
    assert len(fitter.check_assumptions(df, show_plots=True, p_value_threshold=1e-4)) == 4
    assert "looks okay" in capsys.readouterr().out


@pytest.mark.parametrize("method", METHODS)
def test_score_on_the_training_data(method):
    df = messy()
    fitter = fit(df, method, **EVERYTHING | {"weights_col": None})
    close(fitter.score(df) * len(df), fitter.log_likelihood_, atol=1e-9)
    close(fitter.score(df, "concordance_index"), fitter.concordance_index_, atol=1e-12)


def test_score_takes_hazards_from_the_new_data_at_the_stored_start():
    train, test = (simulate(150, 1, 1, 0.2, seed) for seed in (0, 1))
    fitter, x = fit(train), (test.x - train.x.mean()).to_numpy()
    slow = plain.log_factors(test, x * fitter.params_.x, "pb", x * fit(train, "efron").params_.x)
    close(fitter.score(test) * len(test), slow.sum(), atol=1e-8)
    assert fitter.score(test.assign(E=0)) == 0


@pytest.mark.parametrize("seed", range(4))
def test_concordance_counts_every_comparable_pair(seed):
    df = messy(seed=seed).assign(x=lambda d: d.x.round(seed))
    fitter = fit(df, **EVERYTHING)
    risk, agree, pairs = fitter.predict_log_partial_hazard(df).to_numpy(), 0, 0
    for rows, failed in plain.risk_sets(df):
        signs = np.sign(risk[rows[failed], None] - risk[rows[~failed]])
        agree, pairs = agree + (signs + 1).sum() / 2, pairs + signs.size
    close(fitter.concordance_index_, agree / pairs, atol=1e-12)


def test_concordance_equals_lifelines_function():
    df = simulate(500, 1, 1, 0, seed=0)
    close(fit(df).concordance_index_, concordance_index(df["T"], -df.x, df.E), atol=1e-12)
