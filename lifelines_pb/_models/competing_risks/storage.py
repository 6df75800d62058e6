"""The pickle format of competing risks: dictionaries, lists and arrays, with no private class.

`_STORED` names every stored key, so an attribute may be renamed there freely. The roles of the
columns and each formula are stored as the Cox fitters store them. A change to any of these keys or
to their meaning needs a new format number, and a step in `from_plain` that upgrades the older ones.
"""

from typing import Any

from lifelines_pb._models.competing_risks.covariates import CauseCovariates
from lifelines_pb._models.competing_risks.hazards import Hazards
from lifelines_pb._models.competing_risks.model import CompetingModel
from lifelines_pb._models.competing_risks.results import CompetingResults, Sample, Timeline
from lifelines_pb._models.cox import storage as cox_storage
from lifelines_pb._results import storage

FORMAT = 2

_STORED: dict[str, tuple[type, dict[str, str]]] = {
    "fit": (
        CompetingResults,
        {
            "model": "model",
            "asked_ties": "asked_ties",
            "why_not_pb": "why_not_pb",
            "roles": "cols",
            "fitted_at": "fitted_at",
            "sample": "sample",
            "timeline": "timeline",
            "design": "covariates",
            "centre": "centre",
            "scale": "scale",
            "beta": "beta",
            "covariance": "covariance",
            "log_likelihood": "log_likelihood",
            "null_log_likelihood": "null_log_likelihood",
            "hazards": "hazards",
        },
    ),
    "model": (
        CompetingModel,
        {
            "ties": "ties",
            "cox_if_lone": "lone_take_cox_factor",
            "robust": "robust",
            "penalizer": "penalizer",
        },
    ),
    "sample": (
        Sample,
        {
            "causes": "causes",
            "censored": "censored",
            "observations": "observations",
            "failures": "failures",
            "largest_tie": "largest_tie",
            "strata": "strata",
            "clusters": "clusters",
            "weight_type": "weight_type",
            "weight_unit": "weight_unit",
        },
    ),
    "timeline": (
        Timeline,
        {
            "times": "known",
            "durations": "durations",
            "spans": "spans",
            "event_time": "event_time",
            "event_stratum": "event_stratum",
            "last": "last",
        },
    ),
    "design": (
        CauseCovariates,
        {"formulas": "formulas", "columns": "columns", "formula_of_cause": "of_cause"},
    ),
    "hazards": (
        Hazards,
        {
            "time": "time",
            "cause": "cause",
            "log_hazard": "log_hazard",
            "is_infinite": "is_infinite",
            "slope": "slope",
            "covariance": "covariance",
        },
    ),
}
"""For each stored part: the class that holds it, and for each stored key the attribute."""


def _plain(value: Any, key: str) -> Any:
    if key in ("roles", "weight_type"):
        return cox_storage.to_plain(value, key)
    if key == "formulas":
        return [cox_storage.to_plain(own, "covariates") for own in value]
    if key not in _STORED or value is None:
        return value
    return {own: _plain(getattr(value, name), own) for own, name in _STORED[key][1].items()}


def _restored(plain: Any, key: str) -> Any:
    if key in ("roles", "weight_type"):
        return cox_storage.from_plain(plain, key)
    if key == "formulas":
        return [cox_storage.from_plain(own, "covariates") for own in plain]
    if key not in _STORED or plain is None:
        return plain
    kind, names = _STORED[key]
    return kind(**{name: _restored(plain[own], own) for own, name in names.items()})


def to_plain(attributes: dict[str, Any], results: CompetingResults | None) -> dict[str, Any]:
    state = {"format": FORMAT, "attributes": attributes, "fit": _plain(results, "fit")}
    return storage.encoded(state)


def from_plain(state: dict[str, Any]) -> tuple[dict[str, Any], CompetingResults | None]:
    cox_storage.require_known_format(state["format"], FORMAT)
    state = storage.decoded(state)
    fit = state["fit"]
    if fit and state["format"] == 1:
        fit = fit | {"sample": fit["sample"] | {"weight_type": None, "weight_unit": 1.0}}
        # That format kept the last time of all the strata together.
        last = fit["timeline"]["durations"][-1:].repeat(max(len(fit["sample"]["strata"]), 1))
        fit["timeline"] = fit["timeline"] | {"last": last}
    return state["attributes"], _restored(fit, "fit")
