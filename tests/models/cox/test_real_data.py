"""Real matched, stratified and late-entry data, fitted by default beside R's `survival`."""

import numpy as np
import pandas as pd
import pytest

from lifelines_pb import ExactPBCoxFitter, PlugInBiasWarning
from tests.support.datasets import REFERENCE, close, reference

pytestmark = pytest.mark.filterwarnings("error::lifelines.exceptions.StatisticalWarning")
R = reference("real-data")


def fit_infert(**settings):
    df = pd.read_csv(REFERENCE / "infert.csv").assign(time=1)
    return ExactPBCoxFitter(**settings).fit(df, "time", "case", strata="stratum")


def test_a_matched_case_control_study_gives_conditional_logistic_regression():
    fitter = fit_infert()
    close(fitter.params_, R["infert"]["coef"])
    close(fitter.standard_errors_, R["infert"]["se"])


@pytest.mark.parametrize(
    ("settings", "biased"),
    [({"single_events": "pb"}, 1.74), ({"ties": "prentice-gloeckler"}, 2.82)],
)
def test_the_methods_that_are_biased_there_warn(settings, biased):
    with pytest.warns(PlugInBiasWarning, match="No failures are tied"):
        close(fit_infert(**settings).params_.spontaneous, biased, atol=0.005)


def veteran(ties):
    df = pd.read_csv(REFERENCE / "veteran.csv")
    fitter = ExactPBCoxFitter(ties=ties).fit(df, "time", "status", strata="celltype")
    patient = pd.DataFrame({"karno": [80], "age": 60, "trt": 1, "celltype": "large"})
    # The last patient of this cell type dies on day 553.
    return fitter, fitter.predict_survival_function(patient, [100, 200, 400, 553])


def channing(ties):
    df = pd.read_csv(REFERENCE / "channing.csv").query("exit > entry")
    fitter = ExactPBCoxFitter(ties=ties).fit(df, "exit", "cens", entry_col="entry")
    woman = pd.DataFrame({"male": [0]})
    return fitter, fitter.predict_survival_function(woman, [840, 960, 1080, 1140])


@pytest.mark.parametrize("study", [veteran, channing])
@pytest.mark.parametrize(("ties", "share"), [("efron", 1e-6), ("pb", 0.03)])
def test_light_ties_keep_the_fit_within_a_share_of_rs_errors(study, ties, share):
    (fitter, curve), expected = study(ties), R[study.__name__]
    error = np.array(expected["se"])
    close(fitter.params_ / error, expected["coef"] / error, atol=share)
    close(fitter.standard_errors_ / error, 1, atol=share / 10)
    close(curve[0], expected["survival"], atol=share / 10)
