"""The private classes that a `StandardizedSurvival` pickled by release 0.2.0 names.

pickle looks each one up by its old path, so those that have gone get a stand-in there, which only
keeps what it is given. `StandardizedSurvival` then takes the arrays and drops the rest.
"""

import sys
from types import ModuleType
from typing import Any, Self

from lifelines_pb._models.cox.standardized import StandardizedSurvival

_CLASSES = {
    "_data.covariates": "Covariates",
    "_data.follow_up": "FollowUp Roles",
    "_data.formula": "Recipe",
    "_data.schema": "Column",
    "_estimation.model": "Model",
    "_estimation.problem": "Problem Scaling",
    "_fitters.record": "EventTimes Record",
    "_fitters.standardized": "StandardizedSurvival",
    "_inference.curve_errors": "CurveErrors",
    "_inference.curve_influence": "CurveInfluence",
    "_inference.curves": "Curves",
    "_inference.estimate": "Estimate",
    "_inference.standardized": "Averages Sample Setting",
    "_risk_sets.groups": "Groups",
    "_risk_sets.segments": "Segments",
    "_risk_sets.sets": "Cover Follow RiskSets",
    "_risk_sets.shares": "FailureShares SurvivorShares",
    "_risk_sets.span_tables": "Dyadic Prefixes",
    "_risk_sets.spans": "Spans",
    "_ties.efron_point": "EfronPoint",
    "_ties.fractions": "Terms",
    "_ties.grouped": "Failures",
    "_ties.prentice_gloeckler": "ProfilePoint",
}


class _StandIn(tuple[Any, ...]):
    """It has the items of a NamedTuple, or the attributes of any other object."""

    def __new__(cls, *items: Any) -> Self:
        return super().__new__(cls, items)


def add_stand_ins() -> None:
    """To be called once the package's real modules are loaded, so that none is hidden."""
    for path, names in _CLASSES.items():
        for name in (f"lifelines_pb.{path.split('.')[0]}", f"lifelines_pb.{path}"):
            module = sys.modules.setdefault(name, ModuleType(name))
        for name in names.split():
            kind = StandardizedSurvival if name == "StandardizedSurvival" else _StandIn
            vars(module).setdefault(name, kind)
