"""The `methods` argument of the studies."""

from collections.abc import Mapping, Sequence
from typing import Any

from lifelines_pb._models.cox.fitter import ExactPBCoxFitter

Methods = Sequence[str] | Mapping[str, Mapping[str, Any]]


def fitter_arguments(methods: Methods) -> dict[str, dict[str, Any]]:
    """Each label with its arguments of `ExactPBCoxFitter`, which have been checked."""
    if isinstance(methods, Mapping):
        arguments = {label: dict(own) for label, own in methods.items()}
    else:
        names = [methods] if isinstance(methods, str) else methods
        arguments = {name: {"ties": name} for name in names}
    if not arguments:
        raise ValueError("methods is empty. Name at least one, such as ('pb', 'efron').")
    for own in arguments.values():
        ExactPBCoxFitter(**own)
    return arguments
