"""Warnings that point at the caller's line, names in messages, and errors for unknown names.

The state here is in context variables and not in `warnings` filters, which all threads share.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_MOST_LISTED = 8
_collector: ContextVar[list[type[Warning]] | None] = ContextVar("collector", default=None)
_remarks: ContextVar[tuple[Callable[[str], str], ...]] = ContextVar("remarks", default=())


@contextmanager
def collected() -> Iterator[list[type[Warning]]]:
    """Note the kinds of our warnings instead of raising them. Safe in threads, unlike filters."""
    categories: list[type[Warning]] = []
    token = _collector.set(categories)
    try:
        yield categories
    finally:
        _collector.reset(token)


@contextmanager
def appending(remark: Callable[[str], str]) -> Iterator[None]:
    """End each of our warnings and errors with what `remark` has to say of its text, if any."""
    token = _remarks.set((*_remarks.get(), remark))
    try:
        yield
    except (ValueError, TypeError) as error:
        if len(error.args) == 1 and isinstance(message := error.args[0], str):
            error.args = (message + remark(message),)
        raise
    finally:
        _remarks.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    if (categories := _collector.get()) is not None:
        categories.append(category)
        return
    message += "".join(remark(message) for remark in _remarks.get())
    # The depth of the call varies, so count our frames to reach the caller's line.
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("lifelines_pb."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def shown(value: object) -> str:
    """A name, label or value as it would be typed."""
    if isinstance(value, tuple):
        return f"({', '.join(map(shown, value))})"
    return repr(str(value)) if isinstance(value, str) else str(value)


def listed(values: Iterable[object]) -> str:
    items = [shown(value) for value in values]
    rest = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


class UnknownName(KeyError, ValueError):
    """No such column, function, coefficient or cause. A plain KeyError would print in quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


class OffsetInFormula(UnknownName):
    """Apart from the others, because not every model takes an offset."""


@contextmanager
def without_offsets() -> Iterator[None]:
    """Around the reading of a formula, for a model that has no `offset_col` to advise."""
    try:
        yield
    except OffsetInFormula:
        raise UnknownName(
            "A formula has no function 'offset', and this model takes no offset. Write I(...) for "
            "offset(...), which estimates the term's coefficient."
        ) from None
