"""Hard fits converge, and fits without an answer say so."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning
from scipy.optimize import linprog

from lifelines_pb import PlugInBiasWarning
from lifelines_pb._studies.sampling import outcomes
from lifelines_pb.simulation import simulate
from tests.support import plain
from tests.support.datasets import METHODS, RESIDUALS, close, fit, messy

pytestmark = pytest.mark.filterwarnings("ignore::lifelines_pb.PlugInBiasWarning")


def test_a_rare_covariate_that_lifelines_cannot_fit():
    df = pd.DataFrame({"T": range(1, 21), "E": 1, "x": [1, 0, 1] + [0] * 17})
    close(fit(df, "efron").summary.iloc[0, [0, 2]], [3.351, 1.237], atol=5e-4)


def with_covariate(draw, width, seed=0, n=400):
    random = np.random.default_rng(seed)
    x = draw(random, n)
    duration, event = outcomes(x - np.median(x), width, random)
    if width == 0:  # on the log scale, where no time underflows into a tie
        duration = np.log(random.exponential(size=n)) - (x - np.median(x))
        event = random.random(n) < 0.8
    return pd.DataFrame({"T": duration, "E": event, "x": x, "z": random.normal(size=n)})


HARD = {
    "epoch seconds": lambda random, n: 1.7e9 + random.integers(0, 3, n),
    "cauchy": lambda random, n: random.standard_cauchy(n),
    "lognormal": lambda random, n: random.lognormal(0, 3, n),
    "one in a million": lambda random, n: np.append(random.normal(size=n - 1), 1e6),
    "rare": lambda random, n: 1.0 * (np.arange(n) < 4),
    "strong": lambda random, n: random.normal(0, 6, n),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("width", [0, 0.1])
@pytest.mark.parametrize("kind", HARD)
def test_hard_fits_reach_the_maximum(kind, width, method):
    df = with_covariate(HARD[kind], width)
    with np.errstate(all="raise"):
        fitter = fit(df, method)
        step = fitter.compute_residuals(df, "score").sum() * fitter.standard_errors_
        assert fitter.predict_survival_function(df).notna().all(axis=None)
    close(step, 0, atol=1e-5)
    if method in ("calibrated", "kalbfleisch-prentice", "prentice-gloeckler"):
        assert abs(fitter.params_.x - 1) < 4 * fitter.standard_errors_.x


def test_hazards_that_are_wrong_by_orders_of_magnitude_warn():
    df = with_covariate(HARD["lognormal"], 0)
    # The shortest times underflow into one tie of huge, unequal risks, which ruins Efron's fit.
    df["T"], df["E"] = outcomes((df.x - df.x.median()).to_numpy(), 0, np.random.default_rng(0))
    with pytest.warns((ConvergenceWarning, PlugInBiasWarning), match="calibrated|adjusted-profile"):
        fit(df)
    assert abs(fit(df, "calibrated").params_.x - 1) < 0.2


@pytest.mark.parametrize("method", METHODS)
def test_a_far_initial_point(method):
    df = messy()[["T", "E", "x", "z"]]
    close(
        fit(df, method, initial_point=np.array([500, -1e6])).params_, fit(df, method).params_, 1e-8
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda d: 5, "'bad' is constant,"),
        (lambda d: np.where(d.index % 2, 0.3, 0.1 + 0.2), "'bad' is constant,"),
        (lambda d: d.group == "a", "'bad' is constant within"),
        (lambda d: 3 - 2 * d.x, "estimate: 'x', 'bad' are collinear"),
    ],
)
def test_unidentified_columns_are_named(column, message, method):
    df = messy()[["T", "E", "x", "z", "group"]].assign(bad=column)
    with pytest.raises(ConvergenceError, match=message):
        fit(df, method, strata="group")
    for l1_ratio in (0, 1):
        fitter = fit(df, method, {"penalizer": 0.05, "l1_ratio": l1_ratio}, strata="group")
        assert fitter.summary.notna().all(axis=None) and fitter.params_.abs().max() < 2


SEPARATED = {
    "no events in a group": lambda d: (d.E == 0) & (d.index % 2 == 0),
    "a group fails first": lambda d: (d["T"] == d["T"][d.E == 1].min()) & (d.E == 1),
    "the order of failure": lambda d: d["T"] + 0.1 * (1 - d.E),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("width", [0, 0.1])
@pytest.mark.parametrize("kind", SEPARATED)
def test_separation_names_the_covariate(kind, width, method):
    df = simulate(80, 0.5, 1, width, seed=1).assign(bad=SEPARATED[kind])
    with pytest.warns(ConvergenceWarning, match="no maximum in 'bad':.*penalizer"):
        fitter = fit(df, method)
    assert fitter.summary.notna().all(axis=None)
    assert fitter.predict_survival_function(df).notna().all(axis=None)
    assert np.isfinite(fit(df, method, {"penalizer": 0.1}).summary).all(axis=None)


def test_separation_is_found_along_a_curved_ridge():
    df = pd.DataFrame(
        {
            "T": [1, 1, 4, 3, 3, 4, 4, 1, 3, 1, 3],
            "E": [1, 1, 0, 1, 1, 1, 1, 1, 1, 0, 1],
            "x": [-0.2, -0.15, 0.69, -0.87, -1.51, 0.39, -0.67, -1.92, -0.81, -0.47, -1.19],
            "z": [1, 1, 1, 1, 0, 1, 0, 1, 0, 0, 0],
            "entry": [0, 0, 3, 2, 0, 1, 0, 0, 0, 0, 2],
            "group": [1, 0, 0, 1, 1, 1, 0, 1, 0, 0, 0],
        }
    )
    with pytest.warns(ConvergenceWarning, match="no maximum"):
        fit(df, entry_col="entry", strata="group")


def test_running_out_of_steps_warns(twelve):
    with pytest.warns(ConvergenceWarning, match="ran out of steps"):
        fit(twelve, formula="x", fit_options={"max_steps": 1})


def is_separated(df, names):
    """Is there a direction in which every failure outranks every survivor, and some strictly?"""
    x = df[names].to_numpy(float)
    gaps = np.vstack(
        [
            (x[rows[failed], None] - x[rows[~failed]]).reshape(-1, len(names))
            for rows, failed in plain.risk_sets(df)
        ]
    )
    return -linprog(-gaps.sum(axis=0), -gaps, np.zeros(len(gaps)), bounds=(-1, 1)).fun > 1e-9


@st.composite
def small_frames(draw):
    n = draw(st.integers(1, 14))
    random = np.random.default_rng(draw(st.integers(0, 10**9)))
    df = pd.DataFrame({"T": random.integers(1, draw(st.integers(2, 9)), n)})
    df["E"] = random.random(n) < draw(st.sampled_from([0.7, 0.4, 1]))
    makers = {
        "x": lambda: random.normal(size=n).round(2),
        "z": lambda: random.integers(0, 2, n),
        "entry": lambda: random.integers(0, df["T"]),
        "group": lambda: random.integers(0, 2, n),
        "weight": lambda: random.choice([1, 2, 40], n),
    }
    return df.assign(**{name: make() for name, make in makers.items() if draw(st.booleans())})


@pytest.mark.parametrize("examples", [150, pytest.param(1500, marks=pytest.mark.slow)])
def test_small_data_gives_numbers_or_our_own_words(examples):
    # The frames are small already, and shrinking one would take a minute.
    generated = settings(max_examples=examples, phases=[Phase.generate])
    methods = st.sampled_from(list(METHODS))
    generated(given(small_frames(), methods, st.booleans())(check_small_data))()


def check_small_data(df, method, robust):
    roles = {"entry_col": "entry", "strata": "group", "weights_col": "weight"}
    roles = {role: name for role, name in roles.items() if name in df}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fitter = fit(df, method, robust=robust, **roles)
        except ValueError as error:
            assert str(error).startswith(
                ("There is no unique estimate", "Column 'E' has no events")
            )
            return
        frames = [
            fitter.summary,
            fitter.predict_survival_function(df),
            fitter.predict_expectation(df),
        ]
        frames += [fitter.compute_residuals(df, kind) for kind in RESIDUALS]
        with contextlib.redirect_stdout(io.StringIO()):
            fitter.print_summary(style="html")
    assert not any(np.isnan(frame.to_numpy(float)).any() for frame in frames)
    assert np.isfinite([*fitter.params_, *fitter.standard_errors_, fitter.log_likelihood_]).all()
    kinds = {warning.category for warning in caught}
    assert kinds <= {ConvergenceWarning, PlugInBiasWarning, StatisticalWarning}
    if len(fitter.params_) and method not in ("efron", "breslow"):
        warned, separated = (
            ConvergenceWarning in kinds,
            is_separated(df, list(fitter.params_.index)),
        )
        # The adjustment can give separated data a maximum: see test_adjusted_profile.py.
        assert warned <= separated if method == "adjusted-profile" else warned == separated
