"""What a call says, and whether its advice works."""

import warnings
from contextlib import contextmanager

import pytest

unnamed_counts = pytest.mark.filterwarnings("ignore:The weights in .* are whole numbers")
"""For robust fits with whole weights and no weight_type, which would change Efron's likelihood."""


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def complaint(call, *arguments, **keywords):
    """The message of the call's error, or of its first warning."""
    with no_warning(), pytest.raises(Exception) as caught:
        call(*arguments, **keywords)
    return str(caught.value.args[0])


def follow_advice(advice, call, wrong, advised):
    """`call(wrong)` gives the advice, and `call(advised)` gives a result in silence."""
    assert advice in complaint(call, wrong)
    with no_warning():
        assert call(advised) is not None


def printed(model, capsys):
    model.print_summary(style="ascii")
    return capsys.readouterr().out
