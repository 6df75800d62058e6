"""One subject's curve as a function of time, which is how scikit-survival's metrics take it."""

from datetime import timedelta
from typing import Any

import numpy as np

from lifelines_pb._data.times import from_single, single_error
from lifelines_pb._numerics.arrays import Floats, slack


class StepFunction:
    """A survival or cumulative hazard curve that is called with times, as scikit-survival's are.

    The estimators make these. They share one baseline, so many of them take little memory.
    A call takes a time or an array of times within `domain`, and gives as many values.

    Parameters
    ----------
    x : numpy.ndarray
        The times of the steps, in rising order.
    log_baseline : numpy.ndarray
        The log cumulative hazard at a log risk of 0: before the first step, then from each on.
    log_risk : float
        The subject's log hazard ratio.
    survival : bool
        Whether the values are survival probabilities, and not cumulative hazards.

    Attributes
    ----------
    a, b : float
        1 and 0. Code for scikit-survival reads the values as ``a * y + b``.

    Examples
    --------
    >>> import numpy as np
    >>> from lifelines_pb.sklearn import StepFunction
    >>> hazard = StepFunction(np.array([1, 3]), np.array([-np.inf, 0, 1]), 0.0, survival=False)
    >>> hazard([0.5, 1, 2.5]).tolist()
    [0.0, 1.0, 1.0]
    >>> hazard.domain, hazard.y.round(2).tolist()
    ((0.0, 3.0), [1.0, 2.72])
    """

    a, b = 1.0, 0.0
    _reached: Floats | None = None
    """From when on each step counts as reached, if `x` was rounded from single precision."""
    _whose = "the training data's"
    """Whose follow-up ends at the last of `x`."""

    def __init__(self, x: Floats, log_baseline: Floats, log_risk: float, survival: bool) -> None:
        # These names are the keys of its pickles.
        self.x, self.log_baseline = x, log_baseline
        self.log_risk, self.survival = log_risk, survival

    def _values(self, steps: Any) -> Any:
        with np.errstate(over="ignore", under="ignore"):
            hazard = np.exp(self.log_baseline[steps] + self.log_risk)
            return np.exp(-hazard) if self.survival else hazard

    @property
    def y(self) -> Floats:
        """The values at the times `x`."""
        return self._values(slice(1, None))

    @property
    def domain(self) -> tuple[float, float]:
        """From 0 to the end of follow-up in the training data, or in the subject's stratum."""
        return 0.0, float(self.x[-1])

    def __call__(self, x: Any) -> Any:
        given = np.asarray(x)
        is_span = given.dtype == object and any(isinstance(t, timedelta) for t in given.flat)
        if is_span or given.dtype.kind in "mM":
            raise TypeError("Times must be numbers. If y held time spans, give them in days.")
        times, end = np.asarray(x, dtype=float), self.x[-1]
        if given.dtype == np.float32 and np.isfinite(times).all():
            times = from_single(times.ravel(), self.x).reshape(times.shape)
        margin = slack(times, end - self.x[0])
        steps, latest = self.x, end
        if self._reached is not None:
            steps, latest = self._reached, end + single_error(end)
        if not (within := (times >= 0) & (times - margin <= latest)).all():
            raise ValueError(
                f"The time {times[~within].flat[0]:.12g} is not within {self._whose} "
                f"follow-up, 0 to {end:.12g}. Ask for times in that range."
            )
        values = self._values(np.searchsorted(steps, times + margin, side="right"))
        return values.flat[0] if values.size == 1 else values

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, StepFunction):
            return NotImplemented
        return np.array_equal(self.x, other.x) and np.array_equal(self.y, other.y)

    def __repr__(self) -> str:
        return f"StepFunction(x={self.x!r}, y={self.y!r})"
