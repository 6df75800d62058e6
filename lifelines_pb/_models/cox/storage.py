"""The pickle format: dictionaries, lists and arrays, with none of this package's private classes.

`_STORED` names every stored key. An attribute may be renamed there freely. A change to the keys or
to their meaning needs a new format number, and a step in `_UPGRADES`.
"""

from typing import Any

from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import ColumnNames, FollowUp
from lifelines_pb._data.formula import FormulaSpec
from lifelines_pb._data.schema import Column
from lifelines_pb._inference.estimate import Estimate
from lifelines_pb._models.cox import formats
from lifelines_pb._models.cox.model import Model
from lifelines_pb._results import storage
from lifelines_pb._results.results import EventTimes, Results
from lifelines_pb._risk_sets.sets import SurvivalRows
from lifelines_pb._risk_sets.survival_data import Scaling, WeightType

FORMAT = 5

_STORED: dict[str, tuple[type, dict[str, str]]] = {
    "fit": (
        Results,
        {
            "model": "model",
            "asked_ties": "asked_ties",
            "roles": "cols",
            "formula": "formula",
            "robust": "robust",
            "timeline": "timeline",
            "fitted_at": "fitted_at",
            "covariates": "covariates",
            "typical": "typical",
            "scaling": "scaling",
            "estimate": "estimate",
            "event_times": "event_times",
            "index": "index",
            "follow_up": "follow_up",
            "subjects": "subjects",
            "log_risk": "log_risk",
            "frame_columns": "frame_columns",
        },
    ),
    "model": (
        Model,
        {
            "ties": "ties",
            "plug_in": "plug_in",
            "variance": "variance",
            "robust": "robust",
            "reference": "reference",
            "penalizer": "penalizer",
            "l1_ratio": "l1_ratio",
            "cox_if_lone": "cox_if_lone",
            "firth": "firth",
            "has_offset": "has_offset",
        },
    ),
    "roles": (
        ColumnNames,
        {
            "stop": "stop",
            "event": "event",
            "entry": "entry",
            "weight": "weight",
            "cluster": "cluster",
            "subject": "subject",
            "strata": "strata",
        },
    ),
    "covariates": (
        Covariates,
        {"names": "names", "recipe": "spec", "schema": "schema", "offset": "offset"},
    ),
    "column": (
        Column,
        {"kind": "kind", "levels": "levels", "ordered": "ordered", "precision": "precision"},
    ),
    "recipe": (
        FormulaSpec,
        {
            "text": "text",
            "transforms": "transforms",
            "categories": "categories",
            "summaries": "summaries",
            "fingerprints": "fingerprints",
            "widths": "widths",
        },
    ),
    "scaling": (Scaling, {"centre": "centre", "scale": "scale", "mean": "mean"}),
    "estimate": (
        Estimate,
        {
            "beta": "beta",
            "covariance": "covariance",
            "model_covariance": "model_covariance",
            "log_likelihood": "log_likelihood",
            "null_log_likelihood": "null_log_likelihood",
            "start": "start",
            "reference": "reference",
            "log_hazards": "log_hazards",
            "hazard_variances": "hazard_variances",
            "hazard_centres": "hazard_centres",
        },
    ),
    "event_times": (EventTimes, {"time": "time", "stratum": "stratum", "deaths": "deaths"}),
    "follow_up": (
        FollowUp,
        {
            "rows": "rows",
            "times": "times",
            "strata": "strata",
            "weight_type": "weight_type",
            "spans": "spans",
            "single_precision": "single_precision",
            "clusters": "clusters",
            "weight_unit": "weight_unit",
        },
    ),
    "rows": (
        SurvivalRows,
        {
            "stop": "stop",
            "entry": "entry",
            "event": "event",
            "weight": "weight",
            "stratum": "stratum",
        },
    ),
}
"""For each stored part: the class that holds it, and for each stored key the attribute."""

State = dict[str, Any]


def _from_format_1(state: State) -> State:
    """Format 1 gave every lone failure the tie method's own factor."""
    fit = state["fit"]
    return state | {
        "attributes": state["attributes"] | {"single_events": "pb"},
        "fit": fit and fit | {"model": fit["model"] | {"cox_if_lone": False}},
    }


def _from_format_2(state: State) -> State:
    return state | {"fit": state["fit"] and formats.with_schema(state["fit"])}


def _from_format_3(state: State) -> State:
    """Format 3 had no Firth's penalty and no offset, and kept no errors of the baseline."""
    fit = state["fit"]
    added = fit and {
        "model": fit["model"] | {"firth": False, "has_offset": False},
        "covariates": fit["covariates"] | {"offset": None},
        "estimate": fit["estimate"] | {"hazard_variances": None, "hazard_centres": None},
    }
    return state | {
        "attributes": state["attributes"] | {"firth": False},
        "fit": fit and fit | added,
    }


def _from_format_4(state: State) -> State:
    """Format 4 knew only whether the weights were whole, and never scaled them."""
    if not (fit := state["fit"]):
        return state
    kind = WeightType.FREQUENCY
    if not fit["follow_up"]["whole_weights"]:
        kind = WeightType.FRACTIONAL_AS_IN_R
    elif fit["model"]["ties"] in ("efron", "breslow"):
        kind = WeightType.WHOLE_AS_IN_R
    follow_up = fit["follow_up"] | {"weight_type": kind.value, "weight_unit": 1.0}
    return state | {"fit": fit | {"follow_up": follow_up}}


_UPGRADES = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3, 4: _from_format_4}


def require_known_format(number: int, latest: int) -> None:
    if number > latest:
        raise ValueError(
            f"This fitter was saved in format {number} by a later lifelines-pb, and this one reads "
            f"up to format {latest}. Upgrade lifelines-pb."
        )


def upgraded(state: State) -> State:
    """A fitter's stored state, in the present format."""
    require_known_format(state["format"], FORMAT)
    state = storage.decoded(state)
    for number in range(state["format"], FORMAT):
        state = _UPGRADES[number](state)
    return state


def to_plain(value: Any, key: str = "fit") -> Any:
    if key == "schema":
        return {name: to_plain(column, "column") for name, column in value.items()}
    if key == "weight_type":
        return value and value.value
    if value is not None and key in _STORED:
        return {own: to_plain(getattr(value, name), own) for own, name in _STORED[key][1].items()}
    return value


def from_plain(plain: Any, key: str = "fit") -> Any:
    if key == "schema":
        return {name: from_plain(column, "column") for name, column in plain.items()}
    if key == "weight_type":
        return plain and WeightType(plain)
    if plain is not None and key in _STORED:
        kind, names = _STORED[key]
        return kind(**{name: from_plain(plain[own], own) for own, name in names.items()})
    return plain
