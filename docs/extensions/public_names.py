"""What users can reach. The API reference shows these names, and the tests check them."""

import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import lifelines_pb


def modules() -> list[ModuleType]:
    inner = [found.name for found in pkgutil.iter_modules(lifelines_pb.__path__)]
    public = [f"lifelines_pb.{name}" for name in inner if not name.startswith("_")]
    return [lifelines_pb, *map(importlib.import_module, public)]


def exported(module: ModuleType) -> dict[str, Any]:
    """The module's classes and functions."""
    found = {name: getattr(module, name) for name in module.__all__}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def members(cls: type) -> dict[str, Any]:
    """The methods and properties, but for those of Python's and scikit-learn's base classes."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("lifelines"):
            found |= vars(base)
    return {
        name: value
        for name, value in sorted(found.items())
        if not name.startswith("_") and (inspect.isfunction(value) or isinstance(value, property))
    }


def _returned(value: Any) -> Iterator[Any]:
    if inspect.isclass(value):
        for member in members(value).values():
            yield from _returned(member)
    elif inspect.isfunction(value):
        yield inspect.signature(value).return_annotation


def results() -> dict[str, type]:
    """Classes that no module exports, and that a public function or method returns."""
    return {
        cls.__name__: cls
        for module in modules()
        for value in exported(module).values()
        for cls in _returned(value)
        if inspect.isclass(cls) and cls.__module__.startswith("lifelines_pb._")
    }
