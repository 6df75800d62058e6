"""Reading data from several threads.

pandas saves and restores the `warnings` filters inside many calls. Two threads that do so at once
can leave a filter behind, so our readers take turns. The numerical work runs freely.
"""

import os
import threading
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not exist in a child
    os.register_at_fork(after_in_child=_renew_lock)


def one_at_a_time(reader: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(reader)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _lock:
            return reader(*args, **kwargs)

    return wrapper
