"""When the optimiser stops, and why."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lifelines_pb._estimation.step_rule import Step

_NO_GAIN = 1e-9
_MOST_STALLS = 3
_MANY_ITERATIONS = 80
"""Past this many, a small gain is taken for none."""
_MOST_CUT_STEPS = 10

Outcome = Literal["converged", "flat", "out of steps", "stuck"]
"""
- "converged": the next step is negligible.
- "flat": the steps stay long and gain nothing, as in a monotone likelihood.
- "out of steps": `max_steps` were taken.
- "stuck": the line search finds next to no gain, yet this is no clear maximum.
"""


class Progress(NamedTuple):
    stage: str
    iteration: int
    log_likelihood: float
    step: float


@dataclass(frozen=True)
class Controls:
    step_size: float = 1.0
    """The fraction of the first Newton step that is tried."""
    precision: float = 1e-9
    """Stop at a step this small, relative to the standardised coefficient or to 1."""
    r_precision: float = 0.0
    """Stop when the expected gain is this small, relative to the log-likelihood."""
    max_steps: float = 500
    report: Callable[[Progress], None] | None = None


def is_negligible(
    step: Step, last_size: float, value: float, controls: Controls, cheap_information: bool
) -> bool:
    precision = controls.precision
    if not cheap_information:
        # The last step is taken without another evaluation. It is good to a few percent, and
        # better where the steps shrink faster, so a costly likelihood stops that much earlier.
        shrinkage = last_size / step.size if 0 < step.size < last_size < np.inf else 0
        precision *= min(max(shrinkage, 100), 500)
    return step.size <= precision or abs(step.gain) < controls.r_precision * abs(value)


def is_stalled(step: Step, last_size: float) -> bool:
    """No gain from a step that did not shrink: a monotone likelihood, or the rounding floor."""
    return step.gain < _NO_GAIN and step.size > last_size / 2


def before_step(step: Step, iteration: int, stalls: int, controls: Controls) -> Outcome | None:
    """The reason not to take `step`, after `stalls` stalled ones in a row."""
    if stalls > _MOST_STALLS or (iteration > _MANY_ITERATIONS and step.gain < _NO_GAIN**0.5):
        return "converged" if step.size < 1e-5 else "flat"
    return "out of steps" if iteration > controls.max_steps else None


def is_stuck(step: Step, fraction: float, cut_steps: int) -> bool:
    """`cut_steps` counts the steps of which under 1% was taken."""
    return (fraction == 0 and step.is_newton) or cut_steps > _MOST_CUT_STEPS
