"""A diverging coefficient leaves the others as they are without the rows that it sets apart."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_canadian_senators
from lifelines.exceptions import ConvergenceWarning

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from lifelines_pb.simulation import simulate
from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.datasets import METHODS, close

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")

SETTINGS = METHODS | {
    **{f"{name} hazards": {"plug_in": name} for name in ["breslow", "nelson-aalen"]},
    "zero": {"reference": "zero"},
}
DF = simulate(200, 1, 1, 0.2, seed=3).assign(g=np.tile(["b", "c"], 100))
SOME = (DF.E == 0) & (DF.index % 3 == 0)
FIRST = (DF.E == 1) & (DF["T"] == DF["T"].min()) & (DF.index % 4 == 0)
CASES = {
    "one level": (DF.assign(g=DF.g.mask(SOME, "z")), "x + g"),
    "several": (DF.assign(g=DF.g.mask(SOME, DF.g + "z")), "x + g"),
    "the reference": (DF.assign(g=DF.g.mask(SOME, "a")), "x + g"),
    "a combination": (DF.assign(u=np.sin(DF.index), v=np.sin(DF.index) + SOME), "x + g + u + v"),
}


def separated(fitter, *arguments, match="no maximum", **keywords):
    with pytest.warns(ConvergenceWarning, match=match):
        return fitter.fit(*arguments, **keywords)


@pytest.mark.parametrize("method", SETTINGS)
@pytest.mark.parametrize("case", CASES)
def test_the_others_are_those_of_the_remaining_rows(case, method):
    (df, formula), settings = CASES[case], SETTINGS[method]
    whole = separated(ExactPBCoxFitter(**settings), df, "T", "E", formula=formula)
    rest = ExactPBCoxFitter(**settings).fit(df[~SOME], "T", "E", formula=formula.split(" + v")[0])
    if (case, method) != ("the reference", "zero"):  # there, the two fits have different zeros
        close(whole.params_.x, rest.params_.x)
        close(whole.standard_errors_.x, rest.standard_errors_.x, 1e-5)
        close(*(m.predict_survival_function(df[~SOME], [0.4]) for m in (whole, rest)), 1e-5)


@pytest.mark.parametrize("method", ["pb", "calibrated", "nelson-aalen hazards", "discrete"])
def test_a_level_that_fails_at_once(method):
    df, settings = DF.assign(early=FIRST), SETTINGS[method]
    whole = separated(ExactPBCoxFitter(**settings), df, "T", "E", formula="x + early")
    rest = ExactPBCoxFitter(**settings).fit(df[~FIRST], "T", "E", formula="x")
    close(whole.params_.x, rest.params_.x)


def test_the_other_fitters():
    df = CASES["one level"][0].assign(start=0.0, id=DF.index, cause=DF.E * (1 + DF.index % 5 // 3))
    rows = {"event_col": "E", "stop_col": "T", "id_col": "id", "formula": "x + g"}
    whole = separated(ExactPBCoxTimeVaryingFitter(), df, **rows)
    close(whole.params_[:2], ExactPBCoxTimeVaryingFitter().fit(df[~SOME], **rows).params_)
    x = pd.get_dummies(df[["x", "g"]], drop_first=True)
    y = np.rec.fromarrays([df.E == 1, df["T"]])
    rest = ExactPBCoxRegressor().fit(x[~SOME].iloc[:, :2], y[~SOME])
    close(separated(ExactPBCoxRegressor(), x, y).coef_[:2], rest.coef_)
    for ties in ["pb", "prentice-gloeckler", "efron"]:
        whole = separated(ExactPBCompetingRisksFitter(ties=ties), df, "T", "cause", formula="x + g")
        rest = ExactPBCompetingRisksFitter(ties=ties).fit(df[~SOME], "T", "cause", formula="x + g")
        close(whole.params_[rest.params_.index], rest.params_)


def test_the_canadian_senators():
    df = load_canadian_senators().rename(columns={"Province / Territory": "prov"})
    fitter = separated(ExactPBCoxFitter(), df, "diff_days", "observed", formula="prov")
    rest = ExactPBCoxFitter().fit(df[df.prov != "Nunavut"], "diff_days", "observed", formula="prov")
    close(fitter.params_[rest.params_.index], rest.params_)
    close(
        fitter.params_[["prov[T.Northwest Territories]", "prov[T.Saskatchewan]"]],
        [-0.691, -0.393],
        1e-3,
    )
