"""Times with one failure need no convolution."""

from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy.special import log_expit

from lifelines_pb._arrays import Floats, Traced, max_by
from lifelines_pb._engine.expansion import Expansion, Field
from lifelines_pb._engine.factors import Coupling, Factors
from lifelines_pb._engine.links import Link
from lifelines_pb.poisson_binomial._primitives import add_at, add_by, elementwise
from lifelines_pb.poisson_binomial._tree import chances


class SingleFactors(Factors):
    """Times with one failure, whose factor is its share of the summed odds."""

    terms = 9
    covers_failures = False
    most_drift = 1.0

    @staticmethod
    def light_bound(deaths: Floats) -> Floats:
        return np.full(len(deaths), np.log(0.2))

    def __init__(self, expansion: Expansion, link: Link, log_rate: Traced) -> None:
        super().__init__(expansion, link, log_rate)
        part = self._part
        log_mu = add_at(expansion.pair_eta, log_rate, part.time)
        log_odds = elementwise(log_mu, self._log_odds, self._slope)
        # The partition lists the survivors first, then each time's failure.
        survivors, failures = slice(0, -part.size), slice(-part.size, None)
        time = part.time[survivors]
        light = anp.dot(self._odds_powers[0], self._mu_sums)
        with np.errstate(divide="ignore"):
            log_light = np.log(getval(light)) - self._lift
        log_tilt = -np.maximum(log_light, max_by(time, self._log_odds[survivors], part.size))
        heavy = anp.exp(log_odds[survivors] + log_tilt[time]) * part.weight[survivors]
        light_tilt = self._light_tilt(log_tilt)
        total = light * light_tilt + add_by(heavy, time, part.size)
        own = add_by(log_odds[failures], part.time[failures], part.size)
        against = anp.log(total) - (own + log_tilt)
        self._hit, self._missed = chances(getval(against))
        self.log_factors = elementwise(against, log_expit(-getval(against)), -self._missed)
        self._per_odds = self._missed / getval(total)
        self._tilts = log_tilt, light_tilt

    @cached_property
    def _chance(self) -> Floats:
        part, log_tilt = self._part, self._tilts[0]
        tilted = np.where(part.failed, 0, self._log_odds + log_tilt[part.time])
        survivor_chance = np.exp(tilted) * self._per_odds[part.time]
        return np.where(part.failed, self._hit[part.time], survivor_chance)

    @cached_property
    def _inclusion(self) -> tuple[Floats, Floats, Floats]:
        failed, missed = self._part.failed, self._missed[self._part.time]
        return (
            np.where(failed, missed, -self._chance),
            self._chance * np.where(failed, missed, 1),
            (self._per_odds * self._tilts[1])[None],
        )

    def coupling(self, x: Floats, light_moments: Floats) -> Coupling:
        # The failure's own square is in the variance term, where it does not cancel.
        failed, pull = self._part.failed, self._chance * self._slope
        field = Field(pull * ~failed, -self.score.series)
        survivors = self.expansion.moments(field, x, light_moments)
        failure = self.expansion.pair_moments(pull * failed, x)
        yield -survivors, survivors + failure
        yield -failure, survivors

    def centring(self) -> tuple[Field, Field]:
        return (
            Field(self._chance, self._series(self._inclusion[2])),
            Field(self._chance * self._slope, -self.score.series),
        )
