"""What scripts that were written for lifelines read and call, and the tools around the fitters."""

from concurrent.futures import Future

import numpy as np
import pandas as pd
import pytest
from autograd import grad, hessian
from lifelines import CoxPHFitter, CoxTimeVaryingFitter
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter, compare_ties
from lifelines_pb import poisson_binomial as pb
from lifelines_pb.simulation import run_study
from tests.support.datasets import close
from tests.support.frames import default, efron, varied
from tests.support.messages import no_warning


@pytest.mark.parametrize("arguments", [{}, {"strata": "mar"}, {"strata": ["mar", "fin"]}])
def test_private_attributes_have_lifelines_meaning(arguments):
    df = varied()[["week", "arrest", "age", "x", "g", "mar", "fin"]]
    df = df.assign(g=df.g.where(df.index % 2 > 0, "mid"))  # one commonest level in each stratum
    formula = "age + x + g + mar + fin".removesuffix(" + mar + fin" if arguments else "")
    ours = efron(df, formula, **arguments)
    theirs = CoxPHFitter().fit(df, "week", "arrest", formula=formula, **arguments)
    theirs.log_likelihood_ratio_test()
    for name in ["_norm_mean", "_norm_std"]:
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name), atol=1e-12)
    for name in ["_n_examples", "_ll_null_"]:
        close(getattr(ours, name), getattr(theirs, name))
    close(ours._compute_p_values(), theirs._compute_p_values(), atol=1e-5)
    close(ours._compute_z_values(), theirs._compute_z_values(), atol=1e-4)
    close(ours._model._concordance_index_, theirs.concordance_index_)
    central = theirs._central_values
    shared = [name for name in ours._central_values if name != "week"]
    assert {"arrest", "age", "x", "g"} <= set(shared)
    pd.testing.assert_frame_equal(ours._central_values[shared], central[shared])
    close(ours._central_values.week, central.week, atol=0.5)  # lifelines truncates it


def test_a_risk_equation_can_be_exported(rossi):
    rows = rossi.assign(start=0, id=rossi.index)
    arguments = {"event_col": "arrest", "stop_col": "week", "id_col": "id"}
    varying = ExactPBCoxTimeVaryingFitter().fit(rows, **arguments)
    for fitter in (default(rossi), varying):
        risk = np.exp((rossi[fitter.params_.index] - fitter._norm_mean) @ fitter.params_)
        close(risk, fitter.predict_partial_hazard(rossi), atol=1e-12)
    assert varying._n_unique == CoxTimeVaryingFitter().fit(rows, **arguments)._n_unique
    assert not hasattr(ExactPBCoxFitter(), "_norm_mean") and not hasattr(
        ExactPBCoxFitter(), "_model"
    )


def test_names_that_lifelines_ignores_get_a_warning(rossi, capsys):
    fitter = efron(rossi, "age")
    with pytest.warns(UserWarning, match=r"no column 'std\(coef\)'.*'se\(coef\)'"):
        fitter.print_summary(columns=["coef", "std(coef)"], style="ascii")
    assert "coef" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="'prio' is not in the model"):
        few, many, _ = fitter.plot_partial_effects_on_outcome("prio", [0, 9]).lines
    close(few.get_ydata(), many.get_ydata(), atol=0)
    with pytest.raises(KeyError, match="mean 'age'"):
        fitter.plot_partial_effects_on_outcome("aeg", [20])


def test_no_limit_on_the_steps(rossi):
    close(default(rossi, fit_options={"max_steps": np.inf}).params_, default(rossi).params_, atol=0)


def test_one_name_or_value_stands_for_a_list(capsys):
    df = varied()
    fitter = efron(df, "age + g")
    assert [label.get_text() for label in fitter.plot(columns="age").get_yticklabels()] == ["age"]
    assert len(fitter.plot_partial_effects_on_outcome("age", 60).lines) == 2
    assert len(fitter.plot_partial_effects_on_outcome("g", "mid").lines) == 2
    assert len(fitter.plot_partial_effects_on_outcome(["age", "g"], [60, "mid"]).lines) == 2
    assert len(fitter.check_assumptions(df, columns="g", show_plots=True, plot_n_bootstraps=0)) == 2
    fitter.print_summary(columns="se(coef)", style="ascii")
    assert "exp(coef)" not in capsys.readouterr().out
    expected, rows = fitter.predict_partial_hazard(df[:2]), df[["age", "g"]][:2]
    for given in (rows.to_dict("records"), rows.to_dict("list")):
        close(fitter.predict_partial_hazard(given), expected, atol=0)
    close(fitter.predict_partial_hazard(rows.to_dict("records")[0]), expected[0], atol=0)


def test_a_category_is_found_inside_its_term():
    labels = efron(varied(), "age + C(k, Treatment(2))").plot(columns=["k"]).get_yticklabels()
    assert len(labels) == 3


@pytest.mark.parametrize("dose", ["High dose", "High dose, twice a day for twelve weeks " * 2])
def test_a_long_label_is_whole(dose):
    df = varied().assign(arm=lambda d: np.where(d.fin, dose.strip(), "Placebo"))
    ax = efron(df, "C(arm, Treatment('Placebo'))").plot()
    ax.figure.canvas.draw()
    box = ax.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1 and ax.bbox.width > 200


def test_curves_have_axis_labels(rossi):
    ax = efron(rossi).plot_partial_effects_on_outcome("age", [20, 30])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("week", "survival")
    ax = efron(rossi).plot_partial_effects_on_outcome(
        "age", [20], y="cumulative_hazard", xlabel="t"
    )
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t", "cumulative hazard")


def test_different_models_are_compared_by_name(rossi):
    methods = {"pb": {"strata": "mar"}, "other": {"strata": "wexp"}}
    with pytest.warns(StatisticalWarning, match="models differ"):
        comparison = compare_ties(rossi, "week", "arrest", methods, single_events="pb")
    close(comparison.discrepancy, [0, 0.010], atol=5e-4)
    assert comparison.apl.isna().tolist() == [False, True]
    drawn = comparison.plot().containers[1].lines[0].get_xdata()
    np.testing.assert_array_equal(drawn.astype(float), comparison.coefficients["other"])


def test_the_constructors_arguments_reach_every_fitter(rossi):
    with no_warning():
        methods = {"efron": {"ties": "efron", "strata": "mar"}}
        comparison = compare_ties(rossi, "week", "arrest", methods, label="x", single_events="pb")
    assert comparison.fitters["efron"].label == "x" and comparison.apl.notna().all()


def test_submitted_work_is_cancelled_when_submitting_fails():
    futures = []

    class Full:
        def submit(self, *_):
            if len(futures) == 2:
                raise RuntimeError("full")
            futures.append(Future())
            return futures[-1]

    with pytest.raises(RuntimeError, match="full"):
        run_study(20, 1, 1, 0.1, replicates=100, executor=Full())
    assert [future.cancelled() for future in futures] == [True, True]


def test_pmf_is_no_constant_to_autograd():
    gradient = grad(lambda p: pb.pmf(1, p) * sum(p))(np.array([0.2, 0.5, 0.7]))
    close(gradient, [-0.06, -0.102, 0.29], atol=1e-12)


@pytest.mark.parametrize("p", [[0.2, 0.5, 0.7], [0.0, 0.3, 1.0, 0.9], [0.0, 0.0]])
@pytest.mark.parametrize("method", ["auto", "fft-tree", "dft-cf", "enumeration", "poisson"])
@pytest.mark.parametrize("function", [pb.pmf, pb.cdf])
def test_gradients_of_probabilities(function, method, p):
    counts, weights = np.arange(-1, 6), np.array([3.0, 1, -2, 5, 0.5, 7, 2])

    def total(probabilities):
        return (weights * function(counts, probabilities, method)).sum()

    steps = np.diag(np.where(np.array(p) == 1, -1e-7, 1e-7))
    expected = [(total(p + step) - total(p)) / step.sum() for step in steps]
    close(grad(total)(np.array(p)), expected, atol=1e-5)
    close(grad(total)(p), expected, atol=1e-5)


@pytest.mark.parametrize("function", [pb.pmf, pb.cdf, pb.logpmf])
def test_a_second_derivative_is_right_or_raises(function):
    p = np.array([0.2, 0.5, 0.7])
    with pytest.raises(NotImplementedError):
        hessian(lambda probabilities: function(1, probabilities))(p)
    slope = grad(lambda probabilities: function(1, probabilities, "poisson"))
    expected = (slope(p + 1e-6 / 3) - slope(p - 1e-6 / 3)) / 2e-6
    close(hessian(lambda probabilities: function(1, probabilities, "poisson"))(p)[0], expected)
    close(grad(pb.le_cam_bound)(p), 4 * p)
