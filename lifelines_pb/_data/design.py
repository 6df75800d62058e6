"""From the values of a formula's factors to its matrix, a block of rows at a time."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._data import factors, limits, schema
from lifelines_pb._data.factors import Declared

_BLOCK_CELLS = 2_000_000


class Coded(NamedTuple):
    """A categorical factor."""

    codes: Ints
    levels: list[Any]
    declared: Declared | None


def _width(values: Any) -> int:
    return len(values.levels) if isinstance(values, Coded) else 1


def _widths(formula: SimpleFormula, values: dict[str, Any]) -> dict[str, int]:
    return {
        str(term): math.prod(_width(values.get(factor.expr)) for factor in term.factors)
        for term in formula
    }


def require_modest(formula: SimpleFormula, values: dict[str, Any], rows: int) -> None:
    if not (widths := _widths(formula, values)):
        return
    widest = max(widths, key=widths.__getitem__)
    way_out = (
        f"The term {widest!r} has {widths[widest]:,} categories. If it is an ID, leave it out of "
        "the formula, or pass it as cluster_col or strata."
    )
    limits.require_few_covariates("The formula", rows, sum(widths.values()) - 1, way_out)
    if widths[widest] > max(100, rows / 2):
        raise ValueError(f"The formula has a category for most of {rows:,} rows. {way_out}")


def _with_distinct_names(values: Any) -> Any:
    """formulaic keeps one column for each name, so it would lose one of the levels 1 and "1"."""
    if not isinstance(values, Coded):
        return values
    taken = {str(level) for level in values.levels if not isinstance(level, str)}
    return values._replace(levels=[repr(x) if x in taken else x for x in values.levels])


def _for_formulaic(values: Any, rows: slice) -> Any:
    if not isinstance(values, Coded):
        return factors.some_rows(values, rows)
    column = pd.Series(schema.categorical(values.codes[rows], values.levels))
    if (own := values.declared) is None:
        return column
    return C(column, own.contrasts, spans_intercept=own.spans_intercept)


def matrix(
    formula: SimpleFormula, values: dict[str, Any], rows: int, distinct_names: bool = True
) -> tuple[Floats, dict[str, list[str]]]:
    """The matrix without an intercept, and the names of each term's columns."""
    if distinct_names:
        values = {code: _with_distinct_names(own) for code, own in values.items()}
    looked_up = SimpleFormula(
        [
            Term(Factor(f.expr, eval_method="lookup") if f.expr in values else f for f in t.factors)
            for t in formula
        ],
        _ordering="none",
    )
    step = max(1000, _BLOCK_CELLS // max(sum(_widths(formula, values).values()), 1))
    for first in range(0, rows, step):
        some = slice(first, min(first + step, rows))
        context = {code: _for_formulaic(own, some) for code, own in values.items()}
        spec = ModelSpec(formula=looked_up, na_action="ignore", output="numpy")
        block = spec.get_model_matrix(pd.DataFrame(index=range(some.stop - first)), context=context)
        if first == 0:
            names, kept = {}, []
            for term, part in zip(formula, block.model_spec.structure):
                is_intercept = not any(factor.expr in values for factor in term.factors)
                kept += [not is_intercept] * len(part.columns)
                if not is_intercept:
                    names[str(term)] = list(part.columns)
            x = np.empty((rows, sum(kept)), order="F")
        x[some] = np.asarray(block)[:, np.array(kept, dtype=bool)]
    return x, names
