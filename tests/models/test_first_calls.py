"""Calls that a new user of one model carries over from another."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi

from lifelines_pb import (
    ExactPBCompetingRisksFitter,
    ExactPBCoxFitter,
    FineGrayFitter,
    IntervalCensoredCoxFitter,
)
from tests.support.messages import complaint, follow_advice

DF = load_rossi().assign(
    cause=lambda df: df.arrest * (1 + df.index % 2),
    upper=lambda df: np.where(df.arrest, df.week + 1, np.inf),
    site=lambda df: np.where(df.wexp, "north", "south"),
)
FITS = {
    "causes": lambda f: ExactPBCompetingRisksFitter(ties="efron").fit(DF, "week", "cause", 0, f),
    "Fine-Gray": lambda f: FineGrayFitter().fit(DF, "week", "cause", 1, formula=f),
    "intervals": lambda f: IntervalCensoredCoxFitter().fit(DF, "week", "upper", f),
}


def test_a_penalised_fit_of_causes_knows_its_training_data_and_no_other():
    model = ExactPBCompetingRisksFitter(penalizer=0.1).fit(DF, "week", "cause", formula="fin")
    assert len(model.proportional_hazards_test(DF)) == 4
    other = DF.assign(fin=np.roll(DF.fin, 1))
    assert "df is not that" in complaint(model.proportional_hazards_test, other)


@pytest.mark.parametrize("name", FITS)
def test_a_model_without_offsets_advises_none(name):
    follow_advice("Write I(...)", FITS[name], "fin + offset(age)", "fin + I(age)")


@pytest.mark.parametrize("name", FITS)
def test_no_covariates_leave_nothing_to_test(name):
    assert "no covariates" in complaint(FITS[name]("1").wald_test)


def test_an_empty_table_of_tests_is_still_of_numbers():
    for model in FITS["causes"]("1"), ExactPBCoxFitter().fit(DF, "week", "arrest", formula="1"):
        assert [kind.kind for kind in model.anova(DF).dtypes] == ["i", "f", "f"]


def test_swapped_bounds_are_not_told_to_drop_the_survivors():
    def fit(bounds):
        return IntervalCensoredCoxFitter().fit(DF, *bounds, "fin")

    follow_advice("lower bound's column first", fit, ("upper", "week"), ("week", "upper"))


def test_the_regressor_takes_no_column_name_for_strata_and_no_time_span_for_a_time():
    regressor = pytest.importorskip("lifelines_pb.sklearn").ExactPBCoxRegressor()
    X, y = DF[["fin"]], DF[["arrest", "week"]]
    for call in regressor.fit, regressor.score:
        assert "strata=df['site']" in complaint(call, X, y, strata="site")
        call(X, y, strata=DF.site)
    north = DF.site == "north"
    alone = regressor.score(X[north], y[north], strata="north")
    assert alone == regressor.score(X[north], y[north], strata=DF.site[north])
    curve = regressor.predict_survival_function(X[:1], strata="north")[0]
    assert "in days" in complaint(curve, pd.Timedelta(3, "D"))
