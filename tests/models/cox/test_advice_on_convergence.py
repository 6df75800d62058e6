"""Each remedy for a fit without a maximum gives a fit that has one."""

import numpy as np
import pytest
from lifelines.exceptions import ConvergenceError, StatisticalWarning

from lifelines_pb.simulation import simulate
from tests.support.datasets import close, fit
from tests.support.messages import complaint, no_warning

DF = simulate(60, 1, 1, 0.2, 0)
GROUPS = np.where((DF.E == 0) & (DF.index % 2 == 0), 2, DF.index % 2)
SEPARATED = DF.assign(g=GROUPS)


def refit(df=DF, formula="x", robust=False, fit_options=None, **settings):
    return fit(df, "pb", settings, formula=formula, robust=robust, fit_options=fit_options)


FITS = {
    "drop or": ({"df": SEPARATED, "formula": "x + C(g)"}, {"formula": "x"}),
    "regroup the covariate": (
        {"df": SEPARATED, "formula": "x + C(g)"},
        {"df": DF.assign(g=GROUPS % 2)},
    ),
    "Drop one of them": ({"formula": "x + I(2 * x)"}, {"formula": "x"}),
}


@pytest.mark.parametrize("advice", FITS)
def test_a_fit_repeated_as_told(advice):
    wrong, change = FITS[advice]
    assert advice in complaint(refit, **wrong)
    with no_warning():
        assert refit(**wrong | change).standard_errors_.between(0.01, 3).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"reference": {"x": 300}}, "behind this likelihood ratio found no maximum"),
        ({"reference": {"x": -1000}, "firth": True}, "cannot be evaluated"),
    ],
)
def test_likelihood_ratios_at_a_far_reference(settings, words):
    def ratios(**change):
        model = refit(**settings | change)
        return model.anova(DF), model.profile_confidence_intervals(DF)

    with pytest.raises(ConvergenceError, match=f"{words}.*far reference.*plug_in='calibrated'"):
        ratios()
    for change in ({"reference": "mean"}, {"plug_in": "calibrated"}):
        with no_warning():
            table, ends = ratios(**change)
        assert table.p["x"] < 0.05 and 0 < ends.iloc[0, 0] < 1 < ends.iloc[0, 1]


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.ConvergenceWarning")
def test_likelihood_ratios_under_separation_are_those_of_a_calibrated_fit():
    default, calibrated = (refit(SEPARATED, "x + C(g)", plug_in=p) for p in ("efron", "calibrated"))
    with pytest.warns(StatisticalWarning, match="as a fit with plug_in='calibrated' does"):
        table = default.anova(SEPARATED, "drop")
    with no_warning():
        close(calibrated.anova(SEPARATED, "drop"), table)
