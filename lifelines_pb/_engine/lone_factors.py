"""The factor of a time with one failure, which needs no convolution.

    log L_j = -log(1 + the survivors' sum of w / the failure's w)

The failure is always a heavy pair, and the last of its time's.
"""

from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from lifelines_pb._engine.light import Odds, light_odds_sums, series_tilt
from lifelines_pb._engine.pairs import one_by_one, pair_log_odds
from lifelines_pb._numerics.arrays import Floats, Traced, max_by
from lifelines_pb._numerics.primitives import Pullback, add_by, primitive_in, take
from lifelines_pb.poisson_binomial._tree import chances

TERMS = 9
BOUND = np.log(0.2)
"""The log of the mu up to which a subject can be light."""


class LoneFactors(NamedTuple):
    odds: Odds
    log_tilt: Floats
    survivors: Floats
    """Their sum of tilted odds."""
    log_ratio: Floats
    """Of that sum to the failure's tilted odds."""


@primitive_in(1)
def log1p_exp(x: Floats) -> tuple[Floats, Pullback]:
    """log(1 + exp(x))."""
    both = chances(x)
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))), lambda g: (g * both[1],)


def lone_log_factors(
    eta: Traced, sums: Traced, log_hazard: Traced, odds: Odds
) -> tuple[Traced, LoneFactors]:
    """log L_j. `odds` holds the values of the first three arguments."""
    part, times = odds.scores.partition, len(odds.log_hazard)
    light = light_odds_sums(sums, log_hazard, odds, 1)[0]
    log_odds = pair_log_odds(
        eta, log_hazard, list(one_by_one(part.row, part.group, None)), odds.link
    )
    survivor = np.flatnonzero(~part.failed)
    heavy, time = take(log_odds, survivor), part.time[survivor]

    # The tilt only keeps the sum in range.
    with np.errstate(divide="ignore"):
        log_light = np.log(getval(light)) - odds.log_rescaling
    log_tilt = -np.maximum(log_light, max_by(time, getval(heavy), times))
    heavy = anp.exp(heavy + log_tilt[time]) * part.sets.weight[part.row[survivor]]
    survivors = light * series_tilt(log_tilt, odds.log_rescaling) + add_by(heavy, time, times)
    log_ratio = anp.log(survivors) - (take(log_odds, part.time_bounds[1:] - 1) + log_tilt)
    return -log1p_exp(log_ratio), LoneFactors(odds, log_tilt, getval(survivors), getval(log_ratio))
