"""All use of lifelines' private names. A test fails if lifelines changes one."""

from typing import Any

from lifelines.fitters import BaseFitter
from lifelines.utils import CensoringType

BASE_ATTRIBUTES = ("_class_name", "_label", "_censoring_type")
"""What `BaseFitter.__init__` sets besides `alpha`. Pickles leave them out."""


def restore_base(fitter: Any, label: str | None, censoring: str | None) -> None:
    BaseFitter.__init__(fitter, alpha=fitter.alpha, label=label)
    if censoring is not None:
        CensoringType.set_censoring_type(fitter, CensoringType(censoring))
