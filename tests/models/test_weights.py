"""What the type of the weights decides. The contract holds their scale and their repeats."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi

from lifelines_pb import (
    ExactPBCompetingRisksFitter,
    ExactPBCoxFitter,
    ExactPBCoxTimeVaryingFitter,
    compare_ties,
)
from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.programs import weights_study
from tests.support.datasets import REFERENCE, close
from tests.support.messages import complaint, no_warning

DF = load_rossi().assign(id=range(432), hundred=100, w=lambda df: 1 + df.index % 3)
DF["half"] = DF.w / 2


def fit(ties="pb", df=DF, **arguments):
    return ExactPBCoxFitter(ties=ties).fit(df, "week", "arrest", formula="fin + prio", **arguments)


def test_equal_sampling_weights_are_no_weights():
    arguments = {"weights_col": "hundred", "cluster_col": "id", "robust": True}
    assert 'weight_type="sampling"' in complaint(fit, **arguments)
    with no_warning():
        ours, plain = fit(**arguments, weight_type="sampling"), fit("adjusted-profile", robust=True)
        test, band = ours.proportional_hazards_test(DF), ours.predict_survival_intervals(DF[:1], 52)
        fit(**arguments, weight_type="frequency")
    close(ours.summary, plain.summary)
    close(test, plain.proportional_hazards_test(DF))
    pd.testing.assert_frame_equal(band, plain.predict_survival_intervals(DF[:1], 52))
    assert (round(test.p["GLOBAL"], 2), round(band.se[0], 3)) == (0.75, 0.031)
    assert (ours.weights == 100).all() and len(ours.durations) == len(DF)


@pytest.mark.parametrize("ties", ["pb", "kalbfleisch-prentice"])
def test_the_adjusted_profile_stands_in_and_the_summary_says_so(ties, capsys):
    with no_warning():
        ours = fit(ties, weights_col="half")
    close(ours.summary, fit("adjusted-profile", weights_col="w", weight_type="sampling").summary)
    ours.print_summary(style="ascii")
    text = capsys.readouterr().out
    assert f"(ties='adjusted-profile'), not {ties!r}: these are sampling weights" in text
    assert "robust variance = True" in text and "events observed = 114" in text


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_rs_numbers_stay_until_the_type_is_named(ties):
    as_in_r, named = (fit(ties, weights_col="half", weight_type=k) for k in (None, "sampling"))
    close(named.summary, as_in_r.summary)
    for call in ("proportional_hazards_test", "predict_survival_intervals"):
        assert 'weight_type="sampling"' in complaint(getattr(as_in_r, call), DF)
        with no_warning():
            getattr(named, call)(DF)


def test_a_subjects_rows_are_one_cluster():
    early = DF.assign(start=0, stop=DF.week.clip(upper=20), arrest=DF.arrest * (DF.week <= 20))
    rows = pd.concat([early, DF[DF.week > 20].assign(start=20, stop=DF.week)], ignore_index=True)
    ours = ExactPBCoxTimeVaryingFitter().fit(
        rows, "arrest", id_col="id", weights_col="half", formula="fin + prio"
    )
    whole = fit(weights_col="half")
    close(ours.summary, whole.summary)
    close(ours.log_likelihood_, whole.log_likelihood_)
    close(ours.score_test(rows).p_value, whole.score_test(DF).p_value)


def test_competing_risks_in_small_untied_strata():
    df = weights_study.sample("strata of 5", 0, seed=1, causes=2).assign(w=20)

    def coefficients(**weights):
        fitter = ExactPBCompetingRisksFitter()
        return fitter.fit(df, "T", "E", formula="x", strata="group", **weights).params_

    assert 'weight_type="sampling"' in complaint(coefficients, weights_col="w")
    with no_warning():
        close(
            coefficients(weights_col="w", weight_type="sampling", cluster_col="group"),
            coefficients(),
        )


def test_a_table_of_counts_is_not_in_doubt():
    table = DF.groupby(["week", "arrest", "fin", "prio"]).size().reset_index(name="count")
    with no_warning():
        fit(df=table, weights_col="count")


def test_the_regressor_and_compare_ties_pass_the_type_on():
    expected = fit(weights_col="half").params_
    X, y = DF[["fin", "prio"]], DF[["arrest", "week"]]
    regressor = ExactPBCoxRegressor(weight_type="sampling")
    close(regressor.fit(X, y, DF.w).coef_, expected)
    close(regressor.fit(X, y).coef_, fit().params_)
    arguments = {"formula": "fin + prio", "weights_col": "w", "weight_type": "sampling"}
    comparison = compare_ties(DF, "week", "arrest", **arguments)
    gap = (fit("breslow", weights_col="half").params_ - expected).abs().max()
    close(comparison.discrepancy["breslow"], np.expm1(gap))
    assert comparison.apl.isna().all() and "discrepancy" in repr(comparison)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights_col": "w", "weight_type": "pweight"}, "'frequency'.*'sampling'"),
        ({"weight_type": "sampling"}, "Name their column in weights_col"),
        ({"weights_col": "half", "weight_type": "frequency"}, "'half' are not whole numbers"),
        ({"weights_col": "w", "weight_type": "sampling", "ties": "discrete"}, "counts subjects"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**arguments)


def stored_figures(model):
    parts = [
        model.summary,
        model.log_likelihood_ratio_test().test_statistic,
        model.score(DF),
        model.compute_residuals(DF, "delta_beta")[:5],
        model.anova(DF),
        model.proportional_hazards_test(DF),
        model.predict_survival_intervals(DF[:1], 52).loc[:, :"upper"],
        model.standardized_survival(DF, "fin", times=30).table.loc[:, :"upper"],
    ]
    return np.concatenate([np.ravel(np.asarray(part, float)) for part in parts]).tolist()


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_old_fits_to_fractional_weights_keep_their_numbers():
    for model, figures in pickle.loads((REFERENCE / "format-4-fractional.pickle").read_bytes()):
        close(stored_figures(model), figures, atol=1e-9, rtol=1e-9)


def test_a_pickle_keeps_the_type_and_the_unit():
    model = fit(weights_col="w", weight_type="sampling")
    close(stored_figures(pickle.loads(pickle.dumps(model))), stored_figures(model), atol=0)


@pytest.mark.slow
def test_size_and_coverage():
    found = weights_study.measure(weights_study.one_fit, "by covariate", 0.4, "pb", 300)
    close(found[["coverage", "curve", "standardized"]], 0.95, atol=0.03)
    close(found[["size of LR", "size of PH"]], 0.05, atol=0.03)
    assert abs(found["bias"]) < 0.02
