"""What a fit says when its method does not suit the data, and which setting to use instead."""

from collections.abc import Hashable

import numpy as np
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._arrays import Floats
from lifelines_pb._data.alerts import shown, warn
from lifelines_pb._estimation.model import Model
from lifelines_pb._inference.doubts import Cause, Doubt
from lifelines_pb._inference.estimate import Estimate


class PlugInBiasWarning(StatisticalWarning):
    """The plug-in hazards bias the estimate, and the message names a setting that mends it.

    The cause is very heavy ties, a `reference` far from the data, or hazards that come from small
    risk sets. It is a lifelines ``StatisticalWarning``.

    Examples
    --------
    >>> import warnings
    >>> from lifelines_pb import ExactPBCoxFitter, PlugInBiasWarning, simulation
    >>> df = simulation.simulate(2000, beta=1.5, sigma_x=2, width=0.2, seed=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", PlugInBiasWarning)
    ...     fitter = ExactPBCoxFitter().fit(df, "T", "E")
    >>> 'plug_in="calibrated"' in str(caught[0].message)
    True
    """


MESSAGES: dict[Cause, str] = {
    "fixed hazards": (
        "The plug-in hazards bias the estimate, as they do when many of those at risk fail "
        'together: calibrating them would {move}. Use plug_in="calibrated"{and_auto}.'
    ),
    "far reference": (
        "The reference is so far from the data that the plug-in hazards bias the estimate: "
        'holding them at the means would {move}. Use reference="mean".'
    ),
    "own factor": (
        "The risk sets are too small for {method}, which {direction} the estimate however many "
        "there are: the default would {move}. Use {default}."
    ),
    "noisy hazards": (
        "Each tie's hazard comes from one small risk set, which shrinks the estimate slightly, and "
        "with this many events that costs the intervals coverage. Efron's approximation shrinks it "
        'less here, and would {move}. Use ties="efron".'
    ),
    "few events": (
        "There are so few events for each coefficient that the estimate is too far from 0. "
        "Efron's approximation errs towards 0, which offsets some of that, and would {move}. Use "
        'fewer covariates, or ties="efron".'
    ),
    "small ties": (
        "Failures are tied in very small risk sets, such as pairs, where no known estimator "
        "is free of bias. This one is too far from 0, and its curves are noisier than Efron's. "
        "Efron's is too near 0, and would {move}. The truth tends to lie between, so report both, "
        'or find finer times. Use ties="efron" for the cautious one.'
    ),
    "small ties, Efron worse": (
        "Many failures are tied in small risk sets, where no known estimator is free of bias. This "
        "one is likely to be too far from 0 by 5% or more. Efron's errs by more, towards 0: it "
        "would {move}. The truth tends to lie between, nearer to this one. Only finer times or "
        "larger risk sets remove the bias."
    ),
    "lost information": (
        "Many failures were all but certain, as when a whole risk set fails or some risks are "
        "extreme. They say little about the coefficients, but the default standard errors count "
        'them in full: that of {name} should be {growth} larger. Use variance="hessian".'
    ),
}


def _category(cause: Cause, model: Model) -> type[Warning]:
    is_of_hazards = cause in ("fixed hazards", "far reference", "own factor", "noisy hazards")
    return PlugInBiasWarning if is_of_hazards and model.method.has_hazards else StatisticalWarning


def _settings(model: Model, single_events: str) -> dict[str, str]:
    """The words that depend on what was asked for."""
    and_auto = ' with single_events="auto"' if single_events == "pb" else ""
    if model.method.has_hazards:
        method, direction, default = 'single_events="pb"', "shrinks", 'single_events="auto"'
    else:
        method, direction = f"the {model.method.title} likelihood", "inflates"
        default = f'ties="pb"{and_auto}'
    return {"and_auto": and_auto, "method": method, "direction": direction, "default": default}


def report(
    doubts: list[Doubt],
    model: Model,
    single_events: str,
    estimate: Estimate,
    scale: Floats,
    names: list[Hashable],
) -> None:
    for cause, column, change in doubts:
        name, error = shown(names[column]), np.sqrt(estimate.covariance[column, column])
        move = (
            f"move the coefficient of {name} by about {change * error / scale[column]:+.3g}, or "
            f"{abs(change):.1f} standard errors"
        )
        words = _settings(model, single_events)
        message = MESSAGES[cause].format(move=move, name=name, growth=f"{change:.0%}", **words)
        warn(message, _category(cause, model))
