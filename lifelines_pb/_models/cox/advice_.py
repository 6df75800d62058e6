"""What a fit says when its method does not suit the data, and which setting to use instead."""

from collections.abc import Hashable

import numpy as np
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._inference.estimate import Estimate
from lifelines_pb._models.cox.advice import Cause, Diagnostic
from lifelines_pb._numerics.arrays import Floats


class PlugInBiasWarning(StatisticalWarning):
    """The tie method is likely to bias the estimate, and ``ties="adjusted-profile"`` mends it.

    The message says how far one Newton step of that likelihood would move the coefficient that is
    most affected. Efron, Breslow and discrete fits never raise it. It is a lifelines
    ``StatisticalWarning``.

    Examples
    --------
    >>> import warnings
    >>> from lifelines_pb import ExactPBCoxFitter, PlugInBiasWarning, simulation
    >>> df = simulation.simulate(2000, beta=1.5, sigma_x=2, width=0.2, seed=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", PlugInBiasWarning)
    ...     fitter = ExactPBCoxFitter().fit(df, "T", "E")
    >>> 'ties="adjusted-profile"' in str(caught[0].message)
    True
    """


_MESSAGES: dict[Cause, str] = {
    "bias": (
        "This likelihood is likely to be biased on these data. The adjusted profile likelihood, "
        "which suits both heavy ties and small risk sets, would {move}. "
        'Use ties="adjusted-profile".'
    ),
    "bias without ties": (
        "No failures are tied, yet this likelihood takes each time for an interval with a hazard "
        "of its own. The adjusted profile likelihood, which is Cox's on such data, would {move}. "
        'Use ties="adjusted-profile".'
    ),
    "small errors": (
        "The standard errors are too small. They count each failure in full, but one that was all "
        "but certain says little about the coefficients: the error of {name} should be about "
        '{growth} larger. Use ties="adjusted-profile".'
    ),
    "few events": (
        "There are fewer than 10 events for each coefficient, so the estimates tend to be too far "
        "from 0: that of {name} by roughly {distance}. A penalizer or firth=True lessens that."
    ),
}


def report(
    doubts: list[Diagnostic], estimate: Estimate, scale: Floats, names: list[Hashable]
) -> None:
    is_biased = any(doubt.cause == "bias" for doubt in doubts)
    for cause, column, change in doubts:
        if cause == "small errors" and is_biased:
            continue  # one remedy mends both
        name, error = shown(names[column]), np.sqrt(estimate.covariance[column, column])
        distance = f"{abs(change):.1f} standard errors"
        shift = change * error / scale[column]
        move = f"move the coefficient of {name} by about {shift:+.3g}, or {distance}"
        message = _MESSAGES[cause].format(
            move=move, name=name, distance=distance, growth=f"{change:.0%}"
        )
        warn(message, PlugInBiasWarning if cause.startswith("bias") else StatisticalWarning)
