"""What a test or an interval says when the data do not meet its assumptions."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._numerics.arrays import Floats
from lifelines_pb._results.results import Results
from lifelines_pb._risk_sets.survival_data import WeightType

_HARMLESS_BIAS = 0.4
"""In standard errors. A 95% interval then still covers 93%."""
_HEAVY_SURVIVORS = 2
"""Their mean weight over the failures'. At 4, a subject's 95% interval covers 90%."""
_FEWEST_EVENTS = 5
"""In a stratum. With 3, a curve's 95% interval covers 89%."""


def _has_weights_at_face_value(results: Results) -> bool:
    """Though they may be sampling weights, as R takes all weights to be in a robust fit."""
    data = results.follow_up
    may_be_sampled = results.model.robust or not data.weight_type.are_counts
    return data.weight_type.are_as_in_r and may_be_sampled and bool((data.rows.weight != 1).any())


def _is_sampled_by_outcome(results: Results) -> bool:
    """As in a case-cohort study. The baseline's jumps then share the noise of the same controls."""
    data = results.follow_up
    if data.weight_type is not WeightType.SAMPLING or data.rows.event.all():
        return False
    # The failing rows' mean weight is 1.
    return bool(data.rows.weight[~data.rows.event].mean() > _HEAVY_SURVIVORS)


def _has_dependent_events(results: Results) -> bool:
    """The start-stop rows of a subject who fails once are as good as one row."""
    clusters, subjects = results.follow_up.clusters, results.subjects
    if results.cols.cluster is None:
        return False
    if subjects is None:
        return clusters is None or clusters < len(results.index)
    is_shared = clusters is not None and clusters < len(pd.unique(subjects))
    return is_shared or not subjects[results.follow_up.rows.event].is_unique


def warn_if_not_counts(results: Results, what: str, remedy: str) -> None:
    """`what` rests on the model's own variance, even after a robust fit."""
    if _has_weights_at_face_value(results):
        warn(
            f"{what} takes the weights in {shown(results.cols.weight)} as counts of subjects, as R "
            "does, which is wrong for survey or propensity weights. Fit with "
            'weight_type="sampling", or with weight_type="frequency" if they are counts.',
            StatisticalWarning,
        )
    elif _is_sampled_by_outcome(results):
        warn(
            f"{what} is too small if rows were sampled by their outcome, and the weights in "
            f"{shown(results.cols.weight)} are much larger for survivors. {remedy}",
            StatisticalWarning,
        )
    elif _has_dependent_events(results):
        warn(
            f"{what} takes the events within a cluster of {shown(results.cols.cluster)} as "
            f"independent, as R does. If they are not, it overstates the evidence. {remedy}",
            StatisticalWarning,
        )


def warn_of_few_events(names: list[Hashable], strata: int, events: float) -> None:
    """`events` is the number in all the strata, of the rarest cause if there are several."""
    if strata > 1 and events < _FEWEST_EVENTS * strata:
        warn(
            f"The strata of {listed(names)} have {events / strata:.2g} events each on average, too "
            "few for the interval of a curve: it can be far too narrow, and has no width before a "
            "stratum's first event. Merge the strata, or fit without them.",
            StatisticalWarning,
        )


def warn_of_small_strata(results: Results, bias: Floats, error: Floats) -> None:
    """By the median over the times, since any curve rests on few subjects at its very end."""
    if not (is_open := error > 0).any():
        return
    excess = np.median(bias[is_open] / error[is_open])
    names = listed(results.cols.strata)
    if excess > _HARMLESS_BIAS:
        warn(
            f"The strata of {names} are too small for standardized curves. Each one's curve is too "
            "high on average, and more strata do not average that out: here survival may be about "
            f"{excess:.1f} standard errors too high. The intervals allow for most of that, and "
            "differences suffer less. Merge the strata, or fit without them and pass their column "
            "as cluster_col.",
            StatisticalWarning,
        )
