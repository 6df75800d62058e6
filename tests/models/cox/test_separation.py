"""A diverging coefficient leaves the others as they are without the rows that it sets apart."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_canadian_senators, load_rossi
from lifelines.exceptions import ConvergenceWarning

from lifelines_pb import ExactPBCompetingRisksFitter, ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from lifelines_pb.simulation import simulate
from lifelines_pb.sklearn import ExactPBCoxRegressor
from tests.support.datasets import METHODS, close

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


@pytest.mark.parametrize(
    ("df", "formula", "words"),
    [
        (*CASES["one level"], "'g' is 'z'. "),
        (*CASES["several"], "'g' is one of 'bz', 'cz'. "),
        (*CASES["the reference"], r"'g' is 'a' \(the reference level"),
        (DF.assign(b=~SOME & (DF.g == "b"), c=~SOME & (DF.g == "c")), "b + c", "'b' is False and"),
    ],
)
def test_the_warning_names_the_level(df, formula, words):
    for fitter in (ExactPBCoxFitter(), ExactPBCompetingRisksFitter(ties="efron")):
        separated(fitter, df, "T", "E", formula=formula, match=f"no events where {words}")


ROSSI = load_rossi().assign(
    rare=lambda d: (d.index % 20 == 0) & (d.arrest == 0), pair=lambda d: d.index // 2, one=1
)


@pytest.mark.parametrize(
    "fitter",
    [
        ExactPBCoxFitter(penalizer=0.1),
        ExactPBCoxFitter(firth=True),
        ExactPBCoxFitter(ties="efron", firth=True),
        ExactPBCompetingRisksFitter(ties="efron", penalizer=0.1),
    ],
)
def test_arbitrary_clusters_do_not_shrink_the_error_of_a_level_without_events(fitter):
    plain, clustered = (
        fitter.fit(ROSSI, "week", "arrest", formula="fin + rare", cluster_col=by).standard_errors_
        for by in (None, "pair")
    )
    assert 1 <= clustered.iloc[1] / plain.iloc[1] < 1.1


def test_anova_of_a_penalised_robust_fit():
    def statistics(formula, **robust):
        fitter = ExactPBCoxFitter(penalizer=0.1)
        return fitter.fit(ROSSI, "week", "arrest", formula=formula, **robust).anova(ROSSI).p

    close(statistics("fin + rare", cluster_col="pair").rare, statistics("fin + rare").rare, 0.01)
    close(statistics("fin + one", robust=True).one, 1)


def test_firths_summary_points_to_the_likelihood_ratio(capsys):
    fitter = ExactPBCoxFitter(firth=True).fit(ROSSI, "week", "arrest", formula="fin + rare")
    fitter.print_summary()
    assert "anova(df, 'drop')" in capsys.readouterr().out
    assert fitter.anova(ROSSI, "drop").p.rare < 0.05 < fitter.summary.p.rare
