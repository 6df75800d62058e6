"""The few numbers that no public call shows. Nothing else in the tests reads a fit's state."""

from contextlib import contextmanager
from unittest import mock

from lifelines_pb._models.cox import advice, assumptions

WARNING_LIMITS = advice.LIMITS
"""In standard errors, for each cause of a warning about an estimate."""


def assumption_tests(fitter, df):
    """The table that `check_assumptions` prints, before it is rounded."""
    return assumptions.residual_trend(fitter._results, df).tests


def training_log_risks(fitter):
    """Centred, as the fit stored them: no formula is evaluated again."""
    log_risk = fitter._results.training.log_risk
    return log_risk - log_risk.mean()


@contextmanager
def warning_distances():
    """Yields what each check of a fit measures, however small, and withholds their warnings."""
    distances, find = dict.fromkeys(WARNING_LIMITS, 0.0), advice._diagnose

    def note_distances(*fit):
        with mock.patch.dict(WARNING_LIMITS, dict.fromkeys(WARNING_LIMITS, 0)):
            distances.update({found.cause: abs(found.change) for found in find(*fit)})
        return []

    with mock.patch.object(advice, "_diagnose", note_distances):
        yield distances
