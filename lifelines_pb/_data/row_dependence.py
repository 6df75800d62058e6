"""Factors such as `age.rank()`, which give a row no value apart from the training frame."""

import hashlib
import re
from typing import Any

import numpy as np
import pandas as pd

from lifelines_pb._data import factors
from lifelines_pb._data.factors import Factor, Inputs
from lifelines_pb._numerics.arrays import Ints

_ACROSS_ROWS = re.compile(
    r"\b(rank|lag|shift|diff|pct_change|rolling|expanding|ewm|ffill|bfill|interpolate|duplicated"
    r"|factorize|argsort|cum(count|sum|prod|max|min)|groupby)\(|method='(.fill|pad|backfill)'"
)
"""A few trial rows could miss these: `ffill` changes nothing where nothing is missing."""


def _agrees(factor: Factor, inputs: Inputs, whole: np.ndarray, rows: Ints, *kept: Any) -> bool:
    some = {name: factors.some_rows(column, rows) for name, column in inputs.items()}
    try:
        own = factors.table(factor.evaluate(some, len(rows), *kept))
        if own.shape != whole[rows].shape:
            return False
        if own.dtype.kind == "f" or whole.dtype.kind == "f":
            expected = whole[rows].astype(float)
            least = 1e-9 * np.abs(expected).max(initial=0)
            return np.allclose(own.astype(float), expected, 1e-6, least, equal_nan=True)
        return bool((own == whole[rows]).all())
    except Exception:  # the caller's code, which may raise anything
        return False


def depends_on_other_rows(
    factor: Factor, inputs: Inputs, values: Any, states: Any, summaries: dict[str, Any]
) -> bool:
    """Even with the `summaries` held fixed. Tries rows alone, and some in another order."""
    if not factor.may_use_other_rows:
        return False
    code = factor.spelling
    for summary in sorted(summaries, key=len, reverse=True):
        code = code.replace(summary, "")
    if _ACROSS_ROWS.search(code):
        return True
    whole = factors.table(values)
    if len(whole) < 2:
        return False
    order = np.random.default_rng(0).permutation(len(whole))
    alone = set(order[:3].tolist())
    for column in [whole[:, 0], *inputs.values()]:
        codes = pd.factorize(column)[0]  # the first value, the last new one, and a missing one
        alone |= {0, int(codes.argmax()), int(codes.argmin())}
    trials = [order[: min(len(whole) // 2, 1000)], *(np.array([row]) for row in sorted(alone))]
    return not all(_agrees(factor, inputs, whole, rows, states, summaries) for rows in trials)


def _digest(inputs: Inputs, rows: int, any_order: bool) -> str:
    parts = [np.zeros(rows)]
    digest = hashlib.sha256()
    for name in sorted(inputs):
        codes, found = pd.factorize(inputs[name].astype(object).map(str).to_numpy(), sort=True)
        digest.update("\0".join(found).encode(errors="replace"))
        parts.append(codes)
    coded = np.array(parts, dtype="<i8")
    digest.update((coded[:, np.lexsort(coded)] if any_order else coded).tobytes())
    return digest.hexdigest()


def fingerprint(factor: Factor, inputs: Inputs, values: Any, states: Any) -> tuple[str, bool]:
    """What tells the training rows from any others, and whether their order is immaterial."""
    whole = factors.table(values)
    orders = [np.arange(len(whole))[::-1], np.random.default_rng(0).permutation(len(whole))]
    any_order = all(_agrees(factor, inputs, whole, order, states, {}) for order in orders)
    return _digest(inputs, len(whole), any_order), any_order


def require_training_rows(code: str, inputs: Inputs, rows: int, known: tuple[str, bool]) -> None:
    if _digest(inputs, rows, known[1]) != known[0]:
        raise ValueError(
            f"The term {code!r} gives each row a value that depends on the other rows, so it has "
            f"none outside the whole training frame{'' if known[1] else ', in its order'}. "
            "Compute it as a column of the frame before the fit, name that column in the formula, "
            "and give new rows their value in it."
        )
