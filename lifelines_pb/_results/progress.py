"""What a long computation shows while it runs."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from tqdm import tqdm

from lifelines_pb._optimize.newton import Controls, Progress

Item = TypeVar("Item")
QUIET_SECONDS = 3.0
_QUIET_SECONDS_OF_A_LOOP = 2


def with_progress(items: Iterable[Item], title: str, total: int | None = None) -> Iterable[Item]:
    """With a bar, once the work has taken a while."""
    return tqdm(items, title, total, leave=False, delay=_QUIET_SECONDS_OF_A_LOOP)


def print_progress(progress: Progress) -> None:
    print(
        f"Iteration {progress.iteration} ({progress.stage}): "
        f"log-likelihood = {progress.log_likelihood:.6f}, next step = {progress.step:.2e}"
    )


class _StatusLine:
    """A line on standard error that appears once a fit turns out long."""

    def __init__(self, title: str) -> None:
        self._title, self._start, self._stage = title, time.monotonic(), "starting"
        self.bar: Any = None

    def iteration(self, progress: Progress) -> None:
        self._show(f"{progress.stage}, iteration {progress.iteration}, step {progress.step:.0e}")

    def still_working(self, stage: str) -> None:
        self._show(self._stage if self._stage.startswith(stage) else stage)

    def _show(self, stage: str) -> None:
        self._stage, seconds = stage, time.monotonic() - self._start
        if seconds < QUIET_SECONDS:
            return
        text = f"Fitting {self._title}: {stage} [{seconds:.0f} s]"
        if self.bar is None:
            self.bar = tqdm(desc=text, bar_format="{desc}", leave=False, miniters=1, mininterval=1)
        self.bar.set_description_str(text, refresh=False)
        self.bar.update()


@contextmanager
def reporting(controls: Controls, show: bool | None, title: str) -> Iterator[Controls]:
    """True prints each iteration, False nothing, and None a status line once the fit is slow."""
    if show is not None:
        yield replace(controls, report=print_progress) if show else controls
        return
    line = _StatusLine(title)
    try:
        yield replace(controls, report=line.iteration, still_working=line.still_working)
    finally:
        if line.bar is not None:
            line.bar.close()
