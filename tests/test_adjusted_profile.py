"""ties="adjusted-profile", against a plain computation, Cox's fit on untied data, and refits."""

import pytest
from lifelines.datasets import load_stanford_heart_transplants

from lifelines_pb import ExactPBCoxFitter, ExactPBCoxTimeVaryingFitter
from tests.datasets import close, named, reference, twelve

TIES = "adjusted-profile"
REFERENCE = reference(TIES)


def fit(df, settings=None, **arguments):
    return ExactPBCoxFitter(ties=TIES, **(settings or {})).fit(df, "T", "E", **arguments)


def reference_fit(name):
    if name == "stanford_heart":
        heart = load_stanford_heart_transplants()
        return ExactPBCoxTimeVaryingFitter(ties=TIES).fit(heart, "event", id_col="id")
    if " " not in name:
        return fit(named(name))
    arguments = {
        "twelve entry": {"entry_col": "entry"},
        "twelve strata": {"strata": "group"},
        "twelve frequency weights": {"weights_col": "weight"},
        "twelve sampling weights": {"weights_col": "fraction", "robust": True},
    }
    return fit(twelve().eval("fraction = weight / 2.5"), formula="x", **arguments[name])


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference(name):
    fitter = reference_fit(name)
    close(fitter.params_, REFERENCE[name]["coef"])
    if "se" in REFERENCE[name]:
        close(fitter.standard_errors_, REFERENCE[name]["se"], atol=1e-5)
