import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import PlugInBiasWarning, compare_ties, group_times, tie_sensitivity
from lifelines_pb.simulation import run_study, simulate
from tests.support import plain
from tests.support.datasets import close, fit, named


@given(st.integers(-(10**6), 10**6), st.sampled_from(["0.01", "0.07", "0.1", "0.25", "3", "1e-5"]))
def test_group_times_equals_exact_arithmetic(thousandths, width):
    time, step = Fraction(thousandths, 1000), Fraction(width)
    assert group_times(float(time), float(step)) == float(-(-time // step) * step)


def test_group_times_keeps_what_it_is_given():
    times = pd.Series([0.07, 0.071, 1e-30, 0.1 + 0.2], list("abcd"), name="T")
    expected = pd.Series([0.07, 0.08, 0.01, 0.3], times.index, name="T")
    pd.testing.assert_series_equal(group_times(times, 0.01), expected, check_exact=True)
    pd.testing.assert_series_equal(group_times(times, 0), times, check_exact=True)
    assert group_times([1_700_000_001, 1_700_000_000], 100).tolist() == [1_700_000_100, 1.7e9]
    with pytest.raises(ValueError, match="width"):
        group_times(times, -1)


def test_the_comparison_follows_the_definitions():
    df = named("larynx_0.25")
    comparison, x = compare_ties(df, "T", "E"), df.drop(columns=["T", "E"])
    pb, x = comparison.fitters["pb"], (x - x.mean()).to_numpy()
    hazards = pb.baseline_hazard_.iloc[:, 0]
    sets = list(zip(plain.risk_sets(df), np.log(hazards[hazards > 0]), strict=True))
    for ties, beta in comparison.coefficients.items():
        close(beta, fit(df, ties).params_, atol=0)
        close(comparison.standard_errors[ties], fit(df, ties).standard_errors_, atol=0)
        close(comparison.discrepancy[ties], np.exp((beta - pb.params_).abs().max()) - 1, atol=1e-12)
        apl = [plain.by_recursion(plain.log_odds(x[r] @ beta + h), d) for (r, d), h in sets]
        close(comparison.apl[ties], sum(apl), atol=1e-9)
    squares = [np.mean(np.expm1(-np.exp(x[r] @ pb.params_ + h)) ** 2) for (r, _), h in sets]
    close(comparison.ssh, np.mean(squares), atol=1e-12)
    assert "1.5828 (0.3771)" in repr(comparison) and "1.5828" in comparison._repr_html_()
    close(list(comparison.plot().containers[1][0].get_xdata()), comparison.coefficients.efron)
    close(compare_ties(df, "T", "E", ["efron"]).apl, comparison.apl["efron"], atol=1e-9)


@pytest.mark.parametrize("name", ["larynx", "lung"])
def test_sensitivity_shows_the_papers_findings(name, capsys):
    df = named(name)
    before = df.copy()
    result = tie_sensitivity(df, "T", "E", [0, 0.05, 0.1, 0.25])
    pd.testing.assert_frame_equal(df, before)
    assert list(result.table) == ["width", "ties", "discrepancy", "apl", "ssh"]
    table = result.table.pivot(index="width", columns="ties")
    assert table.discrepancy.breslow.is_monotonic_increasing
    assert table.discrepancy.efron[0.05] < 0.02 < table.discrepancy.efron[0.25]
    assert table.apl.loc[0.25].idxmax() == "pb"
    close(table.apl.loc[0.1], compare_ties(named(f"{name}_0.1"), "T", "E").apl.sort_index())
    assert len(result.plot()) == 3 and "4/4" in capsys.readouterr().err


def test_the_bias_warning_gives_the_shift():
    df = simulate(5000, 1.5, 2, 0.2, seed=0)
    with pytest.warns(PlugInBiasWarning, match='ties="adjusted-profile"') as caught:
        default = fit(df)
    shift = float(str(caught[0].message).split("by about ")[1].split(",")[0])
    close(shift, fit(df, "adjusted-profile").params_.x - default.params_.x, atol=0, rtol=0.15)
    assert issubclass(PlugInBiasWarning, StatisticalWarning)


def test_simulated_times_follow_the_design():
    df = simulate(200_000, 0, 2, 0, seed=0)
    surviving = np.exp(-2 * (np.array([0.3, 0.999]) / 1.31) ** 1.5)
    close([(df["T"] > 0.3).mean(), (df["T"] > 0.999).mean()], surviving, atol=0.004)
    close([df.x.std(), df["T"].max(), df.E.mean()], [2, 1, (1 - surviving[1]) / 2], atol=0.01)
    grouped = simulate(200_000, 0, 2, 0.2, seed=0)
    assert grouped["T"].equals(group_times(df["T"], 0.2)) and grouped.E.sum() > df.E.sum()


DESIGN = {"n": [6, 60], "beta": [1], "sigma_x": [1.5], "width": [0.2], "replicates": 40, "seed": 3}


@pytest.fixture(scope="module")
def study():
    return run_study(**DESIGN)


def test_a_study_counts_failures_and_plots(study):
    table = study.table
    assert list(table)[:5] == ["beta", "sigma_x", "width", "n", "ties"] and len(table) == 6
    assert (table.failed[table.n == 6] > 0).all() and (table.failed[table.n == 60] == 0).all()
    fitted = 40 - table.failed
    close(table.rmse**2, table.bias**2 + table.sd**2 * (fitted - 1) / fitted, atol=1e-10)
    close(study.plot()[0, 2].lines[2].get_ydata(), table.coverage[table.ties == "pb"])


def test_all_methods_and_all_studies_see_the_same_samples(study):
    twice = run_study(
        **DESIGN | {"n": 60}, methods={"a": {"ties": "efron"}, "b": {"ties": "efron"}}
    )
    expected = study.table.query("n == 60 and ties == 'efron'").bias.item()
    assert twice.table.bias.tolist() == [expected, expected]
    assert run_study(**DESIGN | {"n": 60, "seed": 4}, methods=["efron"]).table.bias[0] != expected


SHARED_OUT = DESIGN | {"n": [30, 60], "replicates": 26, "methods": ["pb"]}
"""Two cells, each of more than one batch."""


@pytest.fixture(scope="module")
def in_one_process():
    return run_study(**SHARED_OUT).table


@pytest.mark.parametrize(
    "make",
    [
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        lambda: ThreadPoolExecutor(2),
    ],
    ids=["a new process", "threads"],
)
def test_a_pool_gives_the_same_table(in_one_process, make):
    with make() as executor:
        table = run_study(**SHARED_OUT, executor=executor).table
    pd.testing.assert_frame_equal(table, in_one_process, check_exact=True)


def test_a_dask_cluster_gives_the_same_table(in_one_process):
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "processes": False}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with Client(
        scheduler_kwargs=scheduler, protocol="tcp://", threads_per_worker=1, **local
    ) as client:
        for executor in (client, client.get_executor()):
            table = run_study(**SHARED_OUT, executor=executor).table
            pd.testing.assert_frame_equal(table, in_one_process, check_exact=True)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"n": [0]}, "^n must be a whole number, 1 or more, and is 0"),
        ({"width": -1}, "width 0 or more, and they are .* and -1"),
        ({"replicates": 0}, "^replicates must be a whole number"),
        ({"methods": ["x"]}, "^ties='x' is unknown"),
    ],
)
def test_a_bad_design_is_refused(bad, message):
    with pytest.raises(ValueError, match=message):
        run_study(**DESIGN | bad)
