"""What a fit of competing risks shows while it runs."""

import time
from typing import Any

from tqdm import tqdm

from lifelines_pb._models.competing_risks.model import TITLES
from lifelines_pb._optimize.newton import Progress
from lifelines_pb._results.advice import print_progress

QUIET_SECONDS = 3.0


class Display:
    """With `show=None`, a line on standard error that appears once the fit turns out long."""

    def __init__(self, show: bool | None) -> None:
        self._show, self._start, self._stage = show, time.monotonic(), "starting"
        self._line: Any = None

    def iteration(self, progress: Progress) -> None:
        if self._show:
            print_progress(progress)
        self._stage = f"{progress.stage}, iteration {progress.iteration}, step {progress.step:.0e}"
        self._refresh()

    def block_done(self) -> None:
        """Some times of the exact likelihood were evaluated, perhaps before its first iteration."""
        if not self._stage.startswith(TITLES["pb"]):
            self._stage = TITLES["pb"]
        self._refresh()

    def _refresh(self) -> None:
        seconds = time.monotonic() - self._start
        if self._show is not None or seconds < QUIET_SECONDS:
            return
        text = f"Fitting competing risks: {self._stage} [{seconds:.0f} s]"
        if self._line is None:
            self._line = tqdm(
                desc=text, bar_format="{desc}", leave=False, miniters=1, mininterval=1
            )
        self._line.set_description_str(text, refresh=False)
        self._line.update()

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
