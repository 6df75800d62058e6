"""Where the baseline hazard may jump, and the linear algebra of sums over runs of jumps.

A row's failure lies in (lower, upper]. Nothing is lost by letting the cumulative hazard H jump only
at the right ends of Turnbull's innermost intervals, so each failure covers a run of jumps. The
information in the jumps is then A' diag(c) A, where A sums over each run. That matrix is dense,
but in terms of H it has one pair of entries for each row, and it is never formed otherwise.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.sparse.linalg import LinearOperator, cg

from lifelines_pb._numerics.arrays import WORKSPACE_CELLS, Bools, Floats, Ints, OutOfRange, sum_by
from lifelines_pb._risk_sets.groups import Segments
from lifelines_pb._risk_sets.sets import RiskSets

_BAND_CELLS_PER_ROW = 8
"""A direct solve may take this much memory. Past it, conjugate gradients are used."""
_MOST_CONJUGATE_STEPS = 2000


class Runs:
    """Jumps, in order of stratum and time, and a run of them for each failure.

    A *position* counts the jumps up to some time, from the first stratum's on. Position 0 stands
    for the start of every stratum. A run lies between the positions `before` and `through`.
    """

    def __init__(self, stratum: Ints, before: Ints, through: Ints) -> None:
        self.stratum, self.before, self.through = stratum, before, through
        self.size = len(stratum)
        self.opens_stratum = np.diff(stratum, prepend=-1) > 0
        self._segments = Segments(np.append(np.flatnonzero(self.opens_stratum), self.size))

    def cumulative(self, jumps: Floats) -> Floats:
        """At each position. Here and below, further axes come first."""
        total = np.zeros((*jumps.shape[:-1], self.size + 1))
        self._segments.accumulate(jumps, out=total[..., 1:])
        return total

    def from_later(self, at_positions: Floats) -> Floats:
        """The transpose of `cumulative`: each jump's sum over the positions that have passed it."""
        return self._segments.accumulate(at_positions[..., 1:], reverse=True)

    def at_positions(self, position: Ints, values: Floats) -> Floats:
        return sum_by(position, values, self.size + 1)

    def sums(self, jumps: Floats) -> Floats:
        """Over each run."""
        total = self.cumulative(jumps)
        return total[self.through] - total[self.before]

    def covering(self, per_run: Floats) -> Floats:
        """The transpose of `sums`: each jump's sum over the runs that hold it."""
        ends = self.at_positions(self.through, per_run) - self.at_positions(self.before, per_run)
        return self.from_later(ends)

    def positions_among(self, kept: Bools) -> Ints:
        """What each position becomes if only these jumps are kept."""
        has_begun = self.cumulative(kept.astype(float)) > 0
        return np.append(0, np.cumsum(kept)) * has_begun

    def among(self, kept: Bools) -> "Runs":
        position = self.positions_among(kept)
        return Runs(self.stratum[kept], position[self.before], position[self.through])

    def differences(self, cumulative: Floats) -> Floats:
        """The inverse of `cumulative`, given without position 0."""
        return np.where(self.opens_stratum, cumulative, np.diff(cumulative, prepend=0))

    def transposed_differences(self, per_jump: Floats) -> Floats:
        result = per_jump.copy()
        result[..., :-1] -= per_jump[..., 1:] * ~self.opens_stratum[1:]
        return result


class Innermost(NamedTuple):
    """Turnbull's innermost intervals: a lower bound and the next bound, if that is an upper one."""

    stratum: Ints
    lower: Ints
    upper: Ints
    """Ranks of times. They are equal for an exact time."""
    is_outlived: Bools
    """If nobody is seen alive after an interval, its jump is infinite. It is its stratum's last."""
    runs: Runs
    """Of the finite jumps, for the rows in `failures`."""
    failures: Ints
    """The rows that fail in spite of finite jumps. One that holds an infinite jump is certain to
    fail once it has passed its lower bound, and so counts as a survivor."""
    survived: Ints
    """Each row's position at its lower bound."""

    @classmethod
    def of(cls, sets: RiskSets) -> Self:
        """The rows' entries are the lower bounds, and the event times the finite upper ones."""
        rows = sets.survival_rows
        assert rows.entry is not None
        stratum = np.zeros(sets.rows, np.intp) if rows.stratum is None else rows.stratum
        # The first event time that a row is not known to have outlived: its own, if it is exact.
        first = np.minimum(sets.first, sets.end - sets.event)
        padded = np.concatenate([[-1], sets.time_stratum, [-1]])
        has_next = padded[first + 1] == stratum
        lower = np.full(sets.times, -1)
        np.maximum.at(lower, first[has_next], rows.entry[has_next])

        survived = np.where(padded[first] == stratum, first, 0)
        every = Runs(sets.time_stratum, survived[sets.failures], sets.end[sets.failures])
        is_innermost = lower >= 0
        is_outlived = every.from_later(every.at_positions(survived, np.ones(sets.rows))) > 0
        position = every.positions_among(is_finite := is_innermost & is_outlived)
        failures = sets.failures[is_outlived[sets.failure_time]]
        survived = position[survived]
        return cls(
            sets.time_stratum[is_innermost],
            lower[is_innermost],
            sets.time_rank[is_innermost],
            is_outlived[is_innermost],
            Runs(sets.time_stratum[is_finite], survived[failures], position[sets.end[failures]]),
            failures,
            survived,
        )


class JumpInformation:
    """A' diag(`curvature`) A + diag(`damping`), to be solved in memory linear in the rows.

    `shape` is positive, and roughly proportional to the jumps.
    """

    def __init__(self, runs: Runs, curvature: Floats, damping: Floats, shape: Floats) -> None:
        self._runs, self._damping, self._shape = runs, damping, shape
        self._curvature = curvature * (runs.through > runs.before)
        # How far from the diagonal a run's entry lies. One that starts with its stratum has none.
        self._reach = (runs.through - runs.before) * (runs.before > 0)
        width = max(int(self._reach.max(initial=0)), 1)
        allowed = _BAND_CELLS_PER_ROW * len(curvature) + WORKSPACE_CELLS
        self._is_direct = (width + 1) * runs.size <= allowed
        self._factor = self._banded_factor(width if self._is_direct else 1)

    def _banded_factor(self, width: int) -> Floats:
        """Cholesky's, in terms of H, without the entries that lie outside the band."""
        runs, curvature, reach = self._runs, self._curvature, self._reach
        cells = (width + 1) * runs.size
        cell = np.where((reach > 0) & (reach <= width), reach * runs.size + runs.before - 1, 0)
        band = -sum_by(cell, curvature, cells).reshape(width + 1, runs.size)
        ends = (runs.at_positions(end, curvature)[1:] for end in (runs.before, runs.through))
        band[0] = sum(ends, self._damping)
        linked = (self._damping * ~runs.opens_stratum)[1:]
        band[0, :-1] += linked
        band[1, :-1] -= linked
        band[0] *= 1 + 4e-16  # rounding must not take a pivot below 0
        try:
            return cholesky_banded(band, overwrite_ab=True, lower=True)
        except (LinAlgError, ValueError):
            raise OutOfRange("the baseline's information is singular") from None

    def _solve_banded(self, right: Floats) -> Floats:
        runs = self._runs
        in_cumulative = runs.transposed_differences(right).T
        solved = cho_solve_banded((self._factor, True), in_cumulative, check_finite=False)
        return runs.differences(solved.T)

    def _times(self, jumps: Floats) -> Floats:
        runs = self._runs
        return runs.covering(self._curvature * runs.sums(jumps)) + self._damping * jumps

    def solve(self, right: Floats, tolerance: float) -> Floats:
        """`right` is (systems, jumps)."""
        if self._is_direct:
            return self._solve_banded(right)
        # Two cheap matrices overstate this one. The tridiagonal one is close for rough changes of
        # H, and the diagonal one, which spreads each run over its jumps, for smooth changes. The
        # sum of their inverses is close for both.
        diagonal = np.maximum(self._times(self._shape) / self._shape, self._damping)
        scale = diagonal**-0.5

        def operator(action: Callable[[Floats], Floats]) -> LinearOperator:
            return LinearOperator((len(scale), len(scale)), action, dtype=float)

        matrix = operator(lambda v: scale * self._times(scale * v))
        inverse = operator(lambda v: v + self._solve_banded(v / scale) / scale)
        solutions = np.empty_like(right)
        for solution, system in zip(solutions, right):
            solution[:], failed = cg(
                matrix, scale * system, rtol=tolerance, maxiter=_MOST_CONJUGATE_STEPS, M=inverse
            )
            if failed:
                raise OutOfRange("the baseline's information is nearly singular")
        return solutions * scale
