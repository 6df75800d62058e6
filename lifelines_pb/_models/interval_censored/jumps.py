"""The baseline's jumps that maximise the likelihood at fixed risk scores r.

With S_j the summed w r of those who outlive jump j, and mu_i = r_i times the sum of i's run,

    l = sum_i w_i log(1 - exp(-mu_i)) - sum_j S_j jump_j

is concave. Its slope in jump j is G_j - S_j, where G_j sums w r / expm1(mu) over the runs that hold
j. So the jumps are the maximum exactly when G_j / S_j is 1 where a jump is positive, and at most 1
where it is 0. Only that test ends the search.

Most jumps are 0. Each Newton step is over the positive ones and the steepest of each stretch of
zeros between them. Strata are separate problems, solved side by side with their own step lengths.
"""

import numpy as np

from lifelines_pb._models.interval_censored.intervals import JumpInformation, Runs
from lifelines_pb._numerics.arrays import Bools, Floats, OutOfRange, max_by, sum_by

_OPTIMAL = 1e-11
"""How far G / S may be from its condition."""
_OPTIMAL_TO_ROUNDING = 1e-8
"""The same, once Newton's steps no longer bring it closer."""
_FAR_SHORT = 100
_MOST_STEPS = 200
_MOST_CUTS = 30
_DAMPING = 1e-13
"""Where all of a jump's runs are certain to fail, the likelihood is straight in it."""
_NO_ODDS = 1e-25
_NO_COST = 1e-13
"""Of the log-likelihood. It dwarfs `_NO_ODDS`, so no jump that matters feels that cut."""
_DEEPEST_CUT = 1 / 8
"""What one step leaves, at least, of a jump that is the whole of some run, and so cannot be 0."""


def log_failure(hazard: Floats) -> Floats:
    """log(1 - exp(-hazard)), to full precision at both ends."""
    return -np.log1p(1 / np.expm1(hazard))


def odds_of_outliving(hazard: Floats) -> Floats:
    """0 once failure is certain, so that no jump is raised for a gain that cannot be seen."""
    return np.maximum(1 / np.expm1(hazard) - _NO_ODDS, 0)


class JumpProblem:
    def __init__(self, runs: Runs, weight: Floats, risk: Floats, surviving: Floats) -> None:
        """`weight` and `risk` are those of the runs, and `surviving` is S."""
        self.runs, self._weight, self._risk, self._surviving = runs, weight, risk, surviving
        self._run_stratum, self._strata = runs.stratum[runs.through - 1], int(runs.stratum[-1]) + 1
        last = runs.through - 1
        self._is_needed = np.zeros(runs.size, bool)
        self._is_needed[last[(runs.before == last) | runs.opens_stratum[last]]] = True

    def start(self) -> Floats:
        """Few jumps, with one in every run: the one whose number has the most factors of 2."""
        runs = self.runs
        opening = np.maximum.accumulate(np.arange(runs.size) * runs.opens_stratum)
        origin = opening[runs.through - 1]
        before, through = np.maximum(runs.before - origin, 0), runs.through - origin
        bits = np.frexp(before ^ through)[1] - 1
        chosen = origin + (through >> bits << bits) - 1
        failing = sum_by(chosen, self._weight, runs.size)
        return failing / (self._surviving + sum_by(chosen, self._weight * self._risk, runs.size))

    def _by_stratum(self, per_jump: Floats) -> Floats:
        return sum_by(self.runs.stratum, per_jump, self._strata)

    def _hazards(self, jumps: Floats) -> Floats:
        return self._risk * self.runs.sums(jumps)

    def _values(self, jumps: Floats) -> Floats:
        """Each stratum's log-likelihood."""
        failing = self._weight * log_failure(self._hazards(jumps))
        lasting = self._by_stratum(self._surviving * jumps)
        return sum_by(self._run_stratum, failing, self._strata) - lasting

    def _em_step(self, jumps: Floats) -> Floats:
        """It always gains, and sets the scale of a jump far sooner than Newton's steps."""
        exposure = self._weight * self._risk
        failing = self.runs.covering(exposure / -np.expm1(-self._hazards(jumps)))
        at_risk = self._surviving + np.maximum(self.runs.covering(exposure), 0)
        return jumps * np.maximum(failing / at_risk, 1e-8)  # a difference may round to 0

    def _steepest_zeros(self, jumps: Floats, excess: Floats) -> Bools:
        stretch = np.cumsum(jumps > 0, dtype=np.intp)
        rising = np.where(jumps > 0, 0, excess)
        return (rising > _OPTIMAL) & (rising == max_by(stretch, rising, stretch[-1] + 1)[stretch])

    def _curvature(self, odds: Floats) -> Floats:
        """In each run's sum. `odds` are those of outliving the run."""
        return self._weight * (self._risk * odds) * (self._risk * (1 + odds))

    def _information(self, jumps: Floats, curvature: Floats, free: Bools) -> JumpInformation:
        cumulative = self.runs.cumulative(jumps)[1:][free]
        damping = _DAMPING * self._surviving[free] / cumulative
        # A jump that is about to leave 0 takes the size of the last positive one.
        shape = jumps[np.maximum.accumulate(np.arange(len(jumps)) * (jumps > 0))][free]
        return JumpInformation(self.runs.among(free), curvature, damping, shape)

    def _matter(self, jumps: Floats) -> Bools:
        """The jumps that cost the survivors something. One for an extreme outlier may not."""
        return self._surviving * self.runs.cumulative(jumps)[1:] > _NO_COST

    def response(self, jumps: Floats, slopes: Floats) -> Floats:
        """How the maximum moves as its `slopes` (systems, jumps) are added. Zeros stay."""
        changes, free = np.zeros_like(slopes), (jumps > 0) & self._matter(jumps)
        if free.any():
            curvature = self._curvature(odds_of_outliving(self._hazards(jumps)))
            information = self._information(jumps, curvature, free)
            changes[:, free] = information.solve(slopes[:, free], 1e-11)
        return changes

    def _newton_move(
        self, jumps: Floats, slope: Floats, curvature: Floats, free: Bools, is_cautious: Bools
    ) -> Floats:
        """To the maximum of the quadratic model, with any jump that would pass its floor held.

        Holding all of those at once is quick, but may lead downhill. A cautious stratum holds only
        the zeros and stops at the first floor that it meets, which cannot.
        """
        runs, room = self.runs, jumps * (1 - _DEEPEST_CUT * self._is_needed)
        may_be_held = (jumps == 0) | ~is_cautious[runs.stratum]
        move = np.zeros(runs.size)
        while free.any():
            move[free] = 0
            right = slope - runs.covering(curvature * runs.sums(move)) if move.any() else slope
            move[free] = self._information(jumps, curvature, free).solve(right[None, free], 1e-4)[0]
            if not (held := (move < -room) & may_be_held).any():
                break
            move[held], free = -room[held], free & ~held
        if (passing := move < -room).any():
            excess = np.where(passing, -move / room, 1)
            most = max_by(runs.stratum, excess, self._strata)[runs.stratum]
            move = np.where(passing & (excess == most), -room, np.maximum(move / most, -room))
        return move

    def _step_lengths(self, jumps: Floats, move: Floats, gain: Floats) -> Floats:
        """Each stratum's, by Armijo's rule."""
        value, length = self._values(jumps), (gain > 0).astype(float)
        rounding = 1e-12 * np.abs(value)
        for _ in range(_MOST_CUTS):
            reached = self._values(jumps + length[self.runs.stratum] * move)
            if (is_enough := reached >= value + 1e-4 * length * gain - rounding).all():
                break
            length[~is_enough] /= 2
        return length * is_enough

    def _stretched(self, jumps: Floats, is_short: Bools) -> Floats:
        """Newton's step at most doubles a jump, and near separation one may be 1e50 times short."""
        value = self._values(jumps)
        for factor in 2.0 ** (1 << np.arange(8)):
            trial = np.where(is_short, factor * jumps, jumps)
            reached = self._values(trial)
            if not (gains := reached > value).any():
                break
            jumps, value = np.where(gains[self.runs.stratum], trial, jumps), np.fmax(reached, value)
        return jumps

    def maximise(self, jumps: Floats) -> Floats:
        """From `jumps`, which leave no run empty. Raises `OutOfRange` short of the maximum."""
        runs, is_cautious, last_miss = self.runs, np.zeros(self._strata, bool), np.inf
        for _ in range(_MOST_STEPS):
            if last_miss > 0.1:
                jumps = self._em_step(jumps)
            odds = odds_of_outliving(self._hazards(jumps))
            slope = runs.covering(self._weight * self._risk * odds) - self._surviving
            excess = slope / self._surviving
            positive = (jumps > 0) & (self._matter(jumps) | (excess > 0))
            miss = float(np.where(positive, np.abs(excess), excess).max())
            if miss <= _OPTIMAL or last_miss / 2 < miss <= _OPTIMAL_TO_ROUNDING:
                return jumps
            if not np.isfinite(miss):
                break
            free = positive | self._steepest_zeros(jumps, excess)
            move = self._newton_move(jumps, slope, self._curvature(odds), free, is_cautious)
            length = self._step_lengths(jumps, move, self._by_stratum(slope * move))
            jumps = jumps + length[runs.stratum] * move
            if miss > _FAR_SHORT:
                jumps = self._stretched(jumps, excess > _FAR_SHORT)
            is_cautious, last_miss = (length < 0.25) & ~is_cautious, miss
        raise OutOfRange("the baseline hazard does not reach its maximum")
