"""Coverage of the intervals and size of the tests, by the study that the manual publishes."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

from tests.programs import inference_study as study

BANDS = {"covers": (93, 97), "rejects": (3.5, 6.5)}


@pytest.mark.parametrize("design", study.DESIGNS)
def test_the_study_runs(design):
    table = study.study(design, "efron", 1)
    assert np.isfinite(table).all() and table["covers"].between(0, 100).all()


@pytest.mark.parametrize("width", [0, 0.2])
def test_the_studys_truths_are_those_of_its_samples(width):
    design = study.Design(100_000, width, [], cluster_size=5)
    df = study.sample(design, np.random.default_rng(0)).query("treated == 1")
    curve, horizon = KaplanMeierFitter().fit(df["T"].round(3), df.E), study.HORIZON
    assert curve.predict(horizon) == pytest.approx(study.true_curve(1, [horizon])[0], abs=0.01)
    area = np.diff(steps := np.linspace(0, horizon, 601)) @ curve.predict(steps[:-1].round(3))
    assert area == pytest.approx(study.true_restricted_mean(1, width), abs=0.005)


@pytest.mark.slow
def test_calibrated_intervals_cover_and_tests_keep_their_size():
    """The mean of each kind is in its band, and each rate is within simulation error of it."""
    samples, designs = 300, ["coarse grid", "small strata"]
    table = pd.DataFrame({name: study.study(name, "calibrated", samples) for name in designs})
    print(f"\n{table.round(1).to_string()}")
    error = 100 * np.sqrt(0.05 * 0.95 / samples)
    for kind, (low, high) in BANDS.items():
        rates = table.loc[kind].unstack().dropna()
        assert low <= rates.mean() <= high
        assert rates.between(low - 2 * error, high + 2 * error).all()
    assert (table.loc[("bias", "coefficient"), :].abs() < 3).all()
