"""Survival along covariate paths, and the time-varying fitter's clusters and scores."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.exceptions import StatisticalWarning

from lifelines_pb import ExactPBCoxTimeVaryingFitter
from tests.support.datasets import EVERYTHING, METHODS, close, fit, messy, reference
from tests.support.messages import unnamed_counts
from tests.support.rows import split

REFERENCE_POINT = {"reference": {"x": 0.2, "z": 0.5}}
past_follow_up = pytest.mark.filterwarnings("ignore:.*is extrapolated")


@pytest.fixture(scope="module")
def efron(heart):
    return ExactPBCoxTimeVaryingFitter(ties="efron").fit(heart, "event", id_col="id")


@pytest.fixture(scope="module")
def stratified():
    df = messy(300).assign(id=range(300), offset=lambda df: df.pair % 3 / 10)
    arguments = {"id_col": "id", "formula": "x + C(z)", "strata": "group", "offset_col": "offset"}
    return ExactPBCoxTimeVaryingFitter().fit(df, "E", "entry", "T", **arguments)


def test_r(heart, efron):
    expected = reference("r-inference")["paths"]
    ours = efron.predict_survival_function(heart[heart.id.isin([7, 33])], expected["times"])
    assert ours.columns.tolist() == [7, 33]
    close(ours, pd.DataFrame(expected["survival"]), atol=1e-8)


@past_follow_up
@pytest.mark.parametrize("method", METHODS)
def test_a_constant_path_gives_the_curve_of_the_other_fitter(method):
    df = messy().assign(offset=lambda df: df.pair % 3 / 10)
    whole = fit(df, method, REFERENCE_POINT, offset_col="offset", **EVERYTHING)
    rows = split(df, seed=0)
    parts = ExactPBCoxTimeVaryingFitter(strata="group", **METHODS[method], **REFERENCE_POINT)
    parts.fit(rows, "E", weights_col="weight", id_col="id", formula="x + z", offset_col="offset")
    times = [8, 0, 2.5, 3, 3, 1]
    ours = parts.predict_survival_function(rows.drop(columns=["E", "weight"]), times, True)
    assert ours.columns.tolist() == rows.id.unique().tolist()
    ahead = parts.predict_survival_function(rows, times, True, since_start=True)
    close(ahead[df.index], whole.predict_survival_function(df, times, df.entry), atol=1e-8)
    for entry, some in df.groupby("entry"):
        later = np.maximum(np.array(times) - entry, 0)
        close(ours[some.index], whole.predict_survival_function(some, later, entry), atol=1e-8)


def random_paths(seed):
    """With gaps, rows of length zero, and changes of stratum."""
    random = np.random.default_rng(seed)
    parts = []
    for subject in random.permutation(list("abcde")):
        edges = np.sort(random.choice(20, 2 * random.integers(1, 8), replace=False)) / 2
        start, stop = edges[::2], edges[1::2].copy()
        stop[:-1] = np.where(random.random(len(start) - 1) < 0.5, start[1:], stop[:-1])
        stop = np.where(random.random(len(start)) < 0.1, start, stop)
        parts.append(pd.DataFrame({"id": subject, "entry": start, "T": stop}))
    rows = pd.concat(parts)
    n = len(rows)
    rows = rows.assign(x=random.normal(size=n), z=random.integers(0, 2, n), offset=random.random(n))
    return rows.assign(group=random.choice(list("abc"), n)).sample(frac=1, random_state=seed)


@past_follow_up
@settings(max_examples=15)
@given(seed=st.integers(0, 10_000))
def test_against_a_sum_over_event_times(stratified, seed):
    rows = random_paths(seed)
    cumulative = stratified.baseline_cumulative_hazard_
    jumps = cumulative.diff().fillna(cumulative)
    ours = stratified.predict_survival_function(rows, jumps.index, carry_forward=True)
    for subject, path in rows.assign(risk=stratified.predict_partial_hazard(rows)).groupby("id"):
        path, hazards = path.sort_values("entry"), np.zeros(len(jumps))
        for row in path.itertuples():
            hazards = np.where(jumps.index > row.entry, jumps[row.group] * row.risk, hazards)
        close(ours[subject], np.exp(-np.cumsum(hazards)), atol=1e-12)
        elapsed = jumps.index - path.entry.min()
        ahead = stratified.predict_survival_function(rows, elapsed, True, since_start=True)
        close(ahead[subject], ours[subject], atol=1e-12)


def test_a_subject_does_not_depend_on_the_others(heart, efron):
    many = pd.concat([heart.assign(id=heart.id + 1000 * k) for k in range(30)])
    many.loc[many.id == 1, "age"] = 1e5  # an infinite hazard
    together = efron.predict_survival_function(many, carry_forward=True)
    assert (together[1] == 0).all()
    for subject in [2, 3, 7033, 19103]:
        alone = efron.predict_survival_function(many[many.id == subject], carry_forward=True)
        pd.testing.assert_series_equal(together[subject], alone[subject], check_exact=True)


def test_by_default_a_curve_ends_with_its_rows(heart, efron):
    before = heart.copy()
    ours = efron.predict_survival_function(heart)
    pd.testing.assert_frame_equal(heart, before)
    assert ours.index.tolist() == sorted(set(heart.stop))
    ends = ours.apply(pd.Series.last_valid_index)
    assert ends.to_dict() == heart.groupby("id").stop.max().to_dict()
    carried = efron.predict_survival_function(heart, carry_forward=True)
    pd.testing.assert_frame_equal(ours, carried.where(ours.notna()))
    assert carried.notna().all(axis=None)


@pytest.fixture
def path(heart):
    return heart[heart.id == 7].assign(start=[0, 60], stop=[50, 100]).set_axis(["p", "q"])


def test_times_can_count_from_the_first_start(efron, path):
    """survival 3.5.3: summary(survfit(fit, newdata, id = id), times = c(10, 40, 80))."""
    late = path.assign(start=[20, 60], stop=[60, 100])
    ours = efron.predict_survival_function(late, [10, 40, 80], since_start=True)
    close(ours[7], [0.917869284, 0.662240317, 0.399615392], atol=1e-8)
    assert efron.predict_survival_function(late, since_start=True)[7].last_valid_index() == 80
    with pytest.raises(ValueError, match="81 from the first start lies past"):
        efron.predict_survival_function(late, 81, since_start=True)
    with pytest.raises(ValueError, match="gap"):
        efron.predict_survival_function(late.assign(stop=[50, 100]), 31, since_start=True)
    with pytest.warns(StatisticalWarning, match="follow-up ends at 1800"):
        efron.predict_survival_function(late, 1781, True, since_start=True)


def test_nothing_is_filled_in_unasked(efron, path):
    gap = r"gap.* row 'p' \(0 to 50\) of subject 7.*carry_forward=True"
    for times in (None, 51):
        with pytest.raises(ValueError, match=gap):
            efron.predict_survival_function(path, times)
    whole = path.assign(stop=[60, 100])
    with pytest.raises(ValueError, match=r"101 lies past.* row 'q'.*carry_forward=True"):
        efron.predict_survival_function(whole, [5, 101])
    predict = efron.predict_survival_function
    close(predict(path, 50), predict(whole, 50), atol=0)
    close(predict(path, [55, 300], True), predict(path.assign(stop=[60, 300]), [55, 300]), atol=0)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda df: df.assign(stop=[70, 100]), ValueError, "before the end of row 'p'"),
        (lambda df: df.assign(stop=[50, 55]), ValueError, "before the start in row 'q'"),
        (lambda df: df.assign(stop=[60, np.inf]), ValueError, "'stop' has 1 infinite.*'q'"),
        (lambda df: df.assign(start=[0, np.nan]), ValueError, "'start' has 1 missing.*'q'"),
        (lambda df: df.assign(id=[7, None]), ValueError, "'id' has 1 missing.*'q'"),
        (lambda df: df.drop(columns="id"), KeyError, "no column 'id'"),
    ],
)
def test_bad_rows(efron, path, change, error, message):
    with pytest.raises(error, match=message):
        efron.predict_survival_function(change(path), carry_forward=True)


def test_other_refusals(efron, stratified, path):
    with pytest.raises(TypeError, match="True or False"):
        efron.predict_survival_function(path, carry_forward="no")
    with pytest.raises(ValueError, match="not in the training data"):
        stratified.predict_survival_function(random_paths(0).assign(group="d"), 1, True)
    many = path.iloc[np.zeros(30_000, int)].assign(id=range(30_000))
    with pytest.raises(ValueError, match="Pass fewer times"):
        efron.predict_survival_function(many, np.linspace(0, 50, 20_000))


def test_no_rows_or_no_times(efron, path):
    assert efron.predict_survival_function(path[:0], [1, 2]).shape == (2, 0)
    assert efron.predict_survival_function(path, []).shape == (0, 1)


def test_a_forecast_past_follow_up_warns(efron, path):
    longer, message = path.assign(stop=[60, 1801]), "subject 7 .* follow-up ends at 1800"
    for rows, times, carry in [(longer, 1801, False), (path, np.inf, True)]:
        with pytest.warns(StatisticalWarning, match=message):
            efron.predict_survival_function(rows, times, carry)
    with warnings.catch_warnings(action="error"):
        efron.predict_survival_function(longer, 1800)
        efron.predict_survival_function(longer)
        efron.predict_survival_function(path, carry_forward=True)


def test_without_id_col_each_row_is_a_subject(heart, efron, path):
    fitter = ExactPBCoxTimeVaryingFitter(ties="efron").fit(heart.drop(columns="id"), "event")
    expected = efron.predict_survival_function(path.assign(id=path.index))
    pd.testing.assert_frame_equal(
        fitter.predict_survival_function(path), expected.rename_axis(columns=None)
    )
    with pytest.raises(ValueError, match="had no id_col"):
        fitter.predict_survival_function(path, 100)


@pytest.mark.parametrize(
    "scale",
    [
        lambda t: t * 0.1,
        lambda t: (t / 7).astype(np.float32),
        lambda t: pd.to_timedelta(t, unit="h"),
        lambda t: t + 1.7e9,
    ],
)
def test_the_scale_of_time_does_not_matter(heart, efron, scale):
    rows = heart.assign(start=scale(heart.start), stop=scale(heart.stop))
    fitter = ExactPBCoxTimeVaryingFitter(ties="efron").fit(rows, "event", id_col="id")
    fitter = pickle.loads(pickle.dumps(fitter))
    times = heart.stop.drop_duplicates()
    expected = efron.predict_survival_function(heart, times, True)
    close(fitter.predict_survival_function(rows, scale(times), True), expected, atol=1e-10)
    ours, expected = fitter.predict_survival_function(rows), efron.predict_survival_function(heart)
    close(ours.fillna(-1), expected.fillna(-1), atol=1e-10)


def test_rounding_error_makes_no_gap(heart):
    rows = heart.assign(start=heart.start / 10, stop=heart.stop * 0.1).set_index("id")
    fitter = ExactPBCoxTimeVaryingFitter().fit(rows, "event", id_col="id")
    path = rows.loc[7].assign(start=[0, 0.1 + 0.2], stop=[0.3, 0.1 + 0.7])
    exact = path.assign(start=[0, 0.3], stop=[0.3, 0.8])
    close(fitter.predict_survival_function(path, 0.8), fitter.predict_survival_function(exact, 0.8))


@pytest.mark.parametrize("method", METHODS)
@unnamed_counts
def test_clusters_and_held_out_scores_are_those_of_the_unsplit_rows(method, capsys):
    df, other = messy(), messy(seed=1)
    whole = fit(df, method, REFERENCE_POINT, cluster_col="pair", **EVERYTHING)
    rows, held_out = split(df, seed=0), split(other, seed=1)
    parts = ExactPBCoxTimeVaryingFitter(strata="group", **METHODS[method], **REFERENCE_POINT)
    parts.fit(rows, "E", weights_col="weight", id_col="id", formula="x + z", cluster_col="pair")
    close(parts.variance_matrix_, whole.variance_matrix_, atol=1e-9)
    close(parts.score(rows) * len(rows), parts.log_likelihood_, atol=1e-8)
    close(parts.score(held_out) * len(held_out), whole.score(other) * len(other))
    close(parts.score(held_out, "concordance_index"), whole.score(other, "concordance_index"))
    parts.print_summary(style="ascii")
    assert "cluster col = 'pair'" in capsys.readouterr().out
    assert pickle.loads(pickle.dumps(parts)).cluster_col == "pair"


def test_clusters_and_concordance_against_r(heart, efron):
    """survival 3.5.3: coxph(Surv(start, stop, event) ~ ., cluster = id %/% 4) and concordance."""
    rows = heart.assign(ward=heart.id // 4)
    for columns, arguments in [([], {"id_col": "id"}), (["id"], {"robust": True})]:
        fitter = ExactPBCoxTimeVaryingFitter(ties="efron")
        fitter.fit(rows.drop(columns=columns), "event", cluster_col="ward", **arguments)
        close(
            fitter.standard_errors_, [0.011916798, 0.056787657, 0.308547810, 0.265991003], atol=1e-8
        )
    close(efron.score(heart, "concordance_index"), 0.635760124, atol=1e-8)
