"""Advice about covariate paths works: each forecast is asked for wrongly, and then as told."""

import functools

import pandas as pd
import pytest

from lifelines_pb import ExactPBCoxTimeVaryingFitter
from lifelines_pb._data import limits
from tests.support.datasets import close
from tests.support.frames import varied
from tests.support.messages import complaint, no_warning


@functools.cache
def model():
    df = varied().assign(start=0, stop=lambda d: d.week, id=lambda d: d.index)
    return ExactPBCoxTimeVaryingFitter(ties="efron").fit(df, "arrest", id_col="id", formula="fin")


def forecast(rows, **arguments):
    paths = pd.DataFrame(rows, columns=["id", "start", "stop", "fin"])
    return model().predict_survival_function(paths, **{"times": 30} | arguments)


WHOLE = [(1, 0, 20, 0), (1, 20, 30, 1)]
GAP = [(1, 0, 10, 0), (1, 20, 30, 1)]
SHORT = [(1, 0, 20, 0), (1, 20, 25, 1)]
OVERLAP = [(1, 0, 30, 0), (1, 20, 30, 1)]
LONG = [(2, 0, 60, 0)]

FORECASTS = {
    "Add rows for the gaps": (GAP, {"rows": [*GAP, (1, 10, 20, 0)]}),
    "carry_forward=True to keep the values before them": (GAP, {"carry_forward": True}),
    "Add rows, ask": (SHORT, {"rows": [*SHORT, (1, 25, 30, 1)]}),
    "carry_forward=True to keep the last values": (SHORT, {"carry_forward": True}),
    "trim the rows": (OVERLAP, {"rows": WHOLE}),
    "from the same origin": ([(1, 0, 20, 0), (1, 20, 10, 1)], {"rows": WHOLE}),
}


@pytest.mark.parametrize("advice", FORECASTS)
def test_a_path_mended_as_told(advice):
    rows, change = FORECASTS[advice]
    assert advice in complaint(forecast, rows)
    with no_warning():
        close(forecast(**{"rows": rows} | change), forecast(WHOLE), atol=1e-12)


def test_earlier_times():
    assert "ask for earlier times" in complaint(forecast, SHORT)
    close(forecast(SHORT, times=25), forecast(WHOLE, times=25), atol=0)


def test_scenarios_get_their_own_ids():
    assert "give each scenario its own 'id'" in complaint(forecast, [(1, 0, 30, 0), (1, 0, 30, 1)])
    both = forecast([(1, 0, 30, 0), (2, 0, 30, 1)])
    assert both.loc[30, 1] < forecast(WHOLE).loc[30, 1] < both.loc[30, 2]


def test_a_path_past_follow_up():
    message = complaint(forecast, LONG, times=60)
    assert "ends at 52" in message and "Ask for earlier times" in message
    assert "Leave those subjects out" in complaint(forecast, [*WHOLE, (2, 53, 60, 0)], times=None)
    with no_warning():
        assert forecast(LONG, times=52).notna().all(axis=None)
        assert forecast(WHOLE, times=None).columns.tolist() == [1]


def test_a_forecast_that_is_too_large(monkeypatch):
    rows = [(k, 0, 52, k % 2) for k in range(4)]
    whole = forecast(rows, times=None)
    monkeypatch.setattr(limits, "MOST_CELLS", 100)
    assert "times=, or predict in batches" in complaint(forecast, rows, times=None)
    close(forecast(rows, times=[30]), whole.loc[[30]], atol=1e-15)
    close(forecast(rows[:2], times=None), whole[[0, 1]], atol=1e-15)
