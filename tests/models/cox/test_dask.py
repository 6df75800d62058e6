"""A fit to a Dask DataFrame is the fit in memory, which shares none of its passes or searches."""

import itertools
import os
import pickle
import subprocess
import sys
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceError, ConvergenceWarning, StatisticalWarning

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from lifelines_pb._data import frames
from tests.support.partitions import assert_same_fit, customers, dask, dd, panel, partitioned

pytest.importorskip("pyarrow")
from lifelines_pb._models.cox.partitioned import fit as partitioned_fit
from lifelines_pb._models.cox.partitioned import survey

TIES = partitioned_fit.TIES
pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    """So that the survey's table is a small part of these frames, as it is of a real one."""
    monkeypatch.setattr(survey, "SAMPLE_ROWS", 150)


def both(df, ties="adjusted-profile", settings=None, parts=None, **arguments):
    arguments = {"formula": "x + z"} | arguments
    return [
        ExactPBCoxFitter(ties=ties, **settings or {}).fit(data, "T", "E", **arguments)
        for data in (partitioned(df) if parts is None else parts, df)
    ]


def fit(data, ties="efron", **arguments):
    data = partitioned(data) if isinstance(data, pd.DataFrame) else data
    return ExactPBCoxFitter(ties=ties).fit(data, "T", "E", **{"formula": "x + z"} | arguments)


EVERYTHING = {
    "formula": "x + z + plan + C(np.digitize(u, [0.3, 0.6]))",
    "strata": ["region", "half"],
    "entry_col": "entry",
    "offset_col": "known",
}
DESIGNS = {
    "everything": ({"penalizer": 0.01}, EVERYTHING | {"weights_col": "w", "cluster_col": "firm"}),
    "counts": ({}, {"weights_col": "count", "weight_type": "frequency", "robust": True}),
    "plain": ({}, {}),
    "as in R": ({}, {"weights_col": "count", "robust": True, "offset_col": "known"}),
    "sampling": ({}, {"weights_col": "count", "weight_type": "sampling", "strata": "region"}),
    "small strata": ({}, {"strata": "firm", "weights_col": "w"}),
    "Breslow's variance": ({"variance": "breslow"}, {"entry_col": "entry"}),
    "lasso": ({"penalizer": 0.05, "l1_ratio": 0.8}, {"formula": "x + z + u"}),
    "no covariates": ({}, {"formula": "1", "offset_col": "known"}),
}
QUICK = list(zip(TIES, ["everything", "counts", "as in R", "sampling"]))


@pytest.mark.parametrize(
    ("ties", "design"),
    [
        pytest.param(*case, marks=[] if case in QUICK else pytest.mark.slow)
        for case in itertools.product(TIES, DESIGNS)
    ],
)
def test_it_equals_the_fit_in_memory(ties, design):
    settings, arguments = DESIGNS[design]
    assert_same_fit(*both(customers(), ties, settings, **arguments))


@pytest.mark.slow
@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("seed", range(6))
def test_on_small_awkward_data(ties, seed):
    """Lone failures, times at which all fail, strong effects and uneven weights."""
    df = customers(120, seed, effect=1 + seed / 3, width=[0.01, 0.3, 1][seed % 3])
    weights = {"weights_col": "w"} if seed % 2 else {}
    df["w"] = df.w**3
    assert_same_fit(*both(df, ties, strata="region", entry_col="entry", robust=True, **weights))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_very_uneven_weights_in_tiny_strata(seed):
    """Some factors are then not concave in their hazards, where the search for those starts."""
    df = customers(900, seed, effect=2, width=0.5)
    assert_same_fit(*both(df.assign(w=df.w**4, s=df.index % 200), weights_col="w", strata="s"))


@pytest.mark.slow
def test_a_hazard_takes_the_higher_of_two_maxima(monkeypatch):
    """From a first guess at the lower one. In each stratum, two fail and one survives."""
    from lifelines_pb._models.cox.partitioned.evaluations import Factors

    strata = 6
    df = pd.DataFrame(
        {"T": [1, 1, 2], "E": [1, 1, 0], "w": [1, 0.3, 1], "known": [0, -8.0, -14.0]}
    ).iloc[np.tile([0, 1, 2], strata)]
    df = df.assign(s=np.arange(len(df)) // 3, x=np.random.default_rng(0).normal(size=len(df)) / 9)
    guess, arguments = Factors.at_equal_risks, {"weights_col": "w", "offset_col": "known"}
    for shift in (-4, 4):
        monkeypatch.setattr(
            Factors, "at_equal_risks", lambda *given, by=shift: (guess(*given)[0] + by, np.nan)
        )
        fits = both(df, settings={"penalizer": 1}, formula="x", strata="s", **arguments)
        assert_same_fit(*fits)


def test_a_level_a_stratum_and_a_type_may_belong_to_one_partition():
    df = customers().sort_values(["plan", "region"]).astype({"plan": "category"})
    df["T"] = np.where(df.index % 2, df["T"] * 0.1, df["T"] / 10)  # equal but for rounding
    parts = [df[:50], df[50:51], df[:0], df[51:400].astype({"z": float}), df[400:]]
    parts = [part.assign(plan=part.plan.cat.remove_unused_categories()) for part in parts]
    lazy = dd.from_map(lambda k: parts[k], range(5), meta=df[:0], enforce_metadata=False)
    assert_same_fit(*both(df, parts=lazy, formula="x + z + plan", strata="region"))


def test_start_stop_rows_with_subjects_across_partitions(capsys):
    rows = panel()
    ours, theirs = (
        ExactPBCoxTimeVaryingFitter(ties="adjusted-profile").fit(
            data, "E", id_col="id", robust=True, formula="x + z + x:start"
        )
        for data in (partitioned(rows), rows)
    )
    assert_same_fit(ours, theirs)
    assert repr(ours) == repr(theirs)
    ours, path = pickle.loads(pickle.dumps(ours)), rows[:1].assign(start=0, stop=4)
    with warnings.catch_warnings(action="error"):  # nobody fails twice, so there is no caution
        intervals = [model.predict_path_intervals(path, [2, 4]) for model in (ours, theirs)]
    pd.testing.assert_frame_equal(*intervals, rtol=1e-7)
    ours.print_summary()
    assert f"number of subjects = {rows.id.nunique()}" in capsys.readouterr().out


def test_a_subjects_rows_may_not_overlap_across_partitions():
    rows = panel()
    rows = pd.concat([rows, rows[:1].set_axis([-1])])
    with pytest.raises(ValueError, match=r"Row -1 of subject .* overlaps row .* partitions 0, "):
        ExactPBCoxTimeVaryingFitter(ties="efron").fit(
            partitioned(rows), "E", id_col="id", formula="x"
        )


# Refusals.


def unreadable():
    def fail(_):
        raise AssertionError("A partition was read.")

    return dd.from_map(fail, [0], meta=customers()[:0])


@pytest.mark.parametrize("ties", ["pb", "discrete", "kalbfleisch-prentice"])
def test_other_tie_methods_are_refused_at_once(ties):
    with pytest.raises(ValueError, match=r'few sums.*Use ties="adjusted-profile"'):
        fit(unreadable(), ties)


def test_other_mistakes_are_refused_at_once():
    with pytest.raises(ValueError, match="firth=True cannot"):
        ExactPBCoxFitter(ties="efron", firth=True).fit(unreadable(), "T", "E")
    with pytest.raises(ValueError, match="time_effects cannot"):
        fit(unreadable(), time_effects={"x": "np.log(t)"})
    with pytest.raises(KeyError, match="Did you mean 'region'"):
        fit(unreadable(), strata="regoin")
    for term in ["bs(x, df=4)", "center(x)", "scale(x)", "poly(x, 2)", "bs(x, knots=[0])"]:
        with pytest.raises(ValueError, match="learns from the whole column"):
            fit(unreadable(), formula=term)


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x > np.median(x))", "I(x.rank())"])
def test_no_term_takes_one_partitions_value(term):
    with pytest.raises(ValueError, match="learns from the whole column"):
        fit(customers(), formula=term)


def test_the_remedy_for_such_terms_works():
    terms = "I((z - 40) / 10) + poly(x, 2, raw=True) + bs(u, knots=[0.5], lower_bound=0, "
    assert_same_fit(*both(customers(), "breslow", formula=terms + "upper_bound=1)"))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("x", np.nan, "'x' has 1 missing value"),
        ("plan", None, "'plan' has 1 missing value"),
        ("T", np.inf, "'T' has 1 infinite value"),
        ("w", 0, "'w' has 1 value of 0 or less"),
        ("firm", None, "'firm' has 1 missing value"),
        ("entry", 99, "stops before its entry"),
    ],
)
def test_bad_input_gets_the_usual_message_with_its_partition(name, value, message):
    df = customers()
    df.loc[599, name] = value
    with pytest.raises(ValueError, match=rf"{message}.* partition 3: df.partitions\[3\]") as caught:
        fit(df, formula="x + plan", weights_col="w", cluster_col="firm", entry_col="entry")
    assert "ow 599" in str(caught.value)


def test_what_only_the_whole_frame_shows_is_refused_as_in_memory():
    df = customers()
    for data, arguments, error, message in [
        (df[:0], {}, ValueError, "is empty"),
        (df.assign(E=0), {}, ValueError, "has no events"),
        (df.assign(E=df.E + 1), {}, ValueError, "and no 0"),
        (df.assign(firm=1), {"cluster_col": "firm"}, ValueError, "has one value"),
        (df.assign(z=3.3), {}, ConvergenceError, "'z' is constant, so"),
        (df.assign(z=2 * df.x), {}, ConvergenceError, "are collinear"),
        (df.assign(z=df.half), {"strata": "half"}, ConvergenceError, "within every risk set"),
    ]:
        with pytest.raises(error, match=message):
            fit(data, "adjusted-profile", **arguments)


def test_event_times_have_a_limit(monkeypatch):
    monkeypatch.setattr(survey, "MOST_EVENT_TIMES", 200)
    df, width = customers(width=1e-6), 0.5
    with pytest.raises(ValueError, match=r"limit for a Dask DataFrame is 200.*np\.ceil"):
        fit(df)
    lazy = partitioned(df)
    lazy["T"] = np.ceil(lazy["T"] * 1e-6 / width) * width
    assert fit(lazy).params_["x"] > 0


@pytest.mark.parametrize("from_pass", [2, 4])
def test_data_that_change_between_passes_are_detected(from_pass):
    df, reads = customers(), []
    pair = [300, df["T"][300:].ne(df["T"][300]).idxmax()]

    def read(number):
        reads.append(number)
        part = df[300 * number : 300 * (number + 1)].copy()
        if number == 1 and reads.count(1) >= from_pass:  # no total of a column changes
            part.loc[pair, "x"] = part.loc[pair[::-1], "x"].to_numpy()
        return part.sample(frac=1, random_state=len(reads))  # and another order is no change

    with pytest.raises(ValueError, match="Partition 1 changed between two passes"):
        fit(dd.from_map(read, [0, 1], meta=df[:0]))
    assert reads.count(1) == from_pass


# Warnings.


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [(each.category, str(each.message)) for each in caught]


@pytest.mark.parametrize(
    "ties", [t if t == TIES[0] else pytest.param(t, marks=pytest.mark.slow) for t in TIES]
)
def test_separation_is_reported_as_in_memory(ties):
    df = customers()
    df.loc[df.plan == "c", "E"] = 0
    ours, theirs = (
        messages(lambda d=data: ExactPBCoxFitter(ties=ties).fit(d, "T", "E", formula="x + plan"))
        for data in (partitioned(df, 1), df)
    )
    assert [kind for kind, _ in ours] == [kind for kind, _ in theirs] == [ConvergenceWarning]
    assert ours[0][1].split(":")[0] == theirs[0][1].split(":")[0]
    assert "no events where 'plan' is 'c'" in ours[0][1] and "firth" not in ours[0][1]


@pytest.mark.slow
@pytest.mark.parametrize("ties", TIES)
def test_a_ridge_on_separated_data_keeps_its_robust_errors(ties):
    df = customers()
    df.loc[df.plan == "c", "E"] = 0
    assert_same_fit(*both(df, ties, {"penalizer": 0.01}, formula="x + plan", robust=True))


def test_other_warnings_come_once_as_in_memory():
    df = customers().assign(E=lambda df: df.E * (1 + (df.index == 590)))
    df.loc[595:, "plan"] = "A"
    arguments = {"formula": "x + plan", "weights_col": "count", "robust": True}
    ours, theirs = (
        messages(lambda d=data: ExactPBCoxFitter(ties=TIES[0]).fit(d, "T", "E", **arguments))
        for data in (partitioned(df), df)
    )
    assert ours == theirs
    assert [kind for kind, _ in ours] == [StatisticalWarning, UserWarning, StatisticalWarning]


# The result.


def test_the_pickle_holds_no_rows():
    sizes = [len(pickle.dumps(fit(customers(rows)))) for rows in (600, 6000)]
    assert sizes[1] < 1.2 * sizes[0] < 10_000


def test_what_needs_the_rows_says_how_to_get_it(capsys):
    df = partitioned(customers(3000))
    model = fit(df)
    model.print_summary()
    with pytest.raises(ValueError, match="keeps none") as caught:
        model.concordance_index_  # noqa: B018
    call = str(caught.value).split("sample: ")[1].rstrip(".")
    assert call in capsys.readouterr().out
    assert 0 <= eval(f"model.{call.replace('0.01', '0.01, random_state=0')}") <= 1
    for name in ["durations", "event_observed", "weights"]:
        with pytest.raises(ValueError, match="keeps none of its rows"):
            getattr(model, name)
    assert model.entries is None
    for call in [model.anova, model.score, model.predict_median, model.check_assumptions]:
        with pytest.raises(TypeError, match=r"needs its rows in memory.*df\.sample"):
            call(df)
    assert len(model.plot_partial_effects_on_outcome("z", [0, 1]).lines) == 3
    with pytest.raises(ValueError, match="at_risk_counts=True counts the training rows"):
        model.plot_partial_effects_on_outcome("z", [0, 1], at_risk_counts=True)


def test_partial_hazards_are_lazy():
    df = customers()
    model = ExactPBCoxFitter().fit(df, "T", "E", formula="center(x) + plan", offset_col="known")
    assert isinstance(model.predict_partial_hazard(unreadable()), dd.Series)
    lazy = model.predict_partial_hazard(partitioned(df))
    pd.testing.assert_series_equal(lazy.compute(), model.predict_partial_hazard(df))
    with pytest.raises(KeyError, match="no column 'known'"):
        model.predict_partial_hazard(unreadable().drop(columns="known"))


# The passes.


def test_progress_counts_the_passes_over_parquet(tmp_path, capsys):
    df = customers(5000)
    partitioned(df).to_parquet(tmp_path)
    reads = []
    lazy = dd.read_parquet(tmp_path).map_partitions(lambda d: reads.append(1) or d, meta=df[:0])
    model = fit(lazy, TIES[0], cluster_col="firm", show_progress=True)
    passes = capsys.readouterr().out.count("Pass ")
    assert len(reads) == 4 * passes and passes <= 10
    assert_same_fit(
        model, ExactPBCoxFitter(ties=TIES[0]).fit(df, "T", "E", formula="x + z", cluster_col="firm")
    )


def test_partitions_do_not_wait_for_the_lock_on_reading():
    """With the lock held elsewhere, every task of a pass still finishes."""
    from lifelines_pb._models.cox.partitioned.passes import Partitions

    surveyor = survey.Surveyor(fit(customers())._results.cols, "x + plan", None)
    partitions, found = Partitions(partitioned(customers()), list(customers()), False), []

    def first_pass():
        with dask.config.set(scheduler="threads"):
            found.append(partitions.total("", surveyor.of_partition, surveyor.add))

    thread = threading.Thread(target=first_pass)
    with frames._lock:
        thread.start()
        thread.join(30)
        assert found and found[0].rows.sum() == 600


@pytest.mark.slow
def test_a_worker_may_die_during_a_fit(tmp_path):
    """The worker that reads partition 2 ends its own process: in a Newton pass, and then in the
    pass that shuffles the clusters."""
    distributed = pytest.importorskip("distributed")
    df, arguments = customers(4000), {"cluster_col": "firm", "strata": "region"}
    caller, log = os.getpid(), tmp_path / "reads"

    def read(number, fatal):
        if number == 2 and os.getpid() != caller:
            with log.open("a") as file:
                print(os.getpid(), file=file)
            if len(log.read_text().split()) == fatal:
                os._exit(1)
        return df[1000 * number : 1000 * (number + 1)]

    def fit_with_readers(fatal):
        log.write_text("")
        model = fit(dd.from_map(read, range(4), fatal=fatal, meta=df[:0]), TIES[0], **arguments)
        return model, log.read_text().split()

    in_memory = ExactPBCoxFitter(ties=TIES[0]).fit(df, "T", "E", formula="x + z", **arguments)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # no fixed port
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster):
        calm, passes = fit_with_readers(0)
        for fatal in (3, len(passes)):
            ours, readers = fit_with_readers(fatal)
            assert len(readers) > len(passes) and readers[fatal - 1] not in readers[fatal:]
            pd.testing.assert_series_equal(ours.params_, calm.params_, check_exact=True)
            assert_same_fit(ours, in_memory)


@pytest.mark.slow
def test_importing_the_package_does_not_import_dask():
    code = "import sys, lifelines_pb; assert not {'dask', 'distributed'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
