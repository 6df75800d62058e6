"""The tie methods and plug-ins, with all that a fit needs to know of each."""

from collections.abc import Callable
from typing import NamedTuple

from lifelines_pb._likelihoods.adjusted_profile import AdjustedProfile
from lifelines_pb._likelihoods.conditional import Discrete
from lifelines_pb._likelihoods.efron import Breslow, Efron
from lifelines_pb._likelihoods.grouped import PrenticeGloeckler
from lifelines_pb._likelihoods.kalbfleisch_prentice import KalbfleischPrentice
from lifelines_pb._likelihoods.pb import Calibrated
from lifelines_pb._likelihoods.protocol import Likelihood
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._risk_sets.sets import RiskSets


class TieMethod(NamedTuple):
    title: str
    likelihood: Callable[[RiskSets, Floats], Likelihood]
    exact: bool = True
    """An exact method starts from `approximation`'s estimate, reads whole weights as repeated
    rows, learns nothing where all at risk fail, and reports the updated hazards."""
    approximation: type[Breslow] = Efron
    for_sampling: str | None = "adjusted-profile"
    """The method that estimates the same coefficients from sampling weights, if any."""
    has_hazards: bool = False
    """Whether the likelihood holds hazards, so that `plug_in` and `single_events` apply."""
    is_adjusted: bool = False
    """Whether it is the adjusted profile likelihood, whose own factor for a lone failure is Cox's
    and whose adjustment depends on what the weights mean."""


class FixedPlugIn(NamedTuple):
    title: str
    approximation: type[Breslow]
    """The likelihood that is fitted first."""
    at_estimate: bool = True
    """Whether the hazards are that fit's own, or Breslow's at coefficients of 0."""


TIE_METHODS = {
    "pb": TieMethod("exact Poisson-binomial", Calibrated, has_hazards=True),
    "efron": TieMethod("Efron", Efron, exact=False, for_sampling="efron"),
    "breslow": TieMethod(
        "Breslow", Breslow, exact=False, approximation=Breslow, for_sampling="breslow"
    ),
    "discrete": TieMethod("exact discrete", Discrete, for_sampling=None),
    "kalbfleisch-prentice": TieMethod("exact Kalbfleisch-Prentice", KalbfleischPrentice),
    "prentice-gloeckler": TieMethod(
        "Prentice-Gloeckler", PrenticeGloeckler, for_sampling="prentice-gloeckler"
    ),
    "adjusted-profile": TieMethod("adjusted profile", AdjustedProfile, is_adjusted=True),
}
PLUG_INS = {
    "efron": FixedPlugIn("Efron", Efron),
    "breslow": FixedPlugIn("Breslow", Breslow),
    "nelson-aalen": FixedPlugIn("Nelson-Aalen", Efron, at_estimate=False),
    "calibrated": None,
}
