"""From the values of a formula's factors to its matrix, a block of rows at a time."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C

from lifelines_pb._data import factors, limits, schema
from lifelines_pb._data.factors import Declared
from lifelines_pb._numerics.arrays import Floats, Ints

_BLOCK_CELLS = 2_000_000


class Coded(NamedTuple):
    """A categorical factor."""

    codes: Ints
    levels: list[Any]
    declared: Declared | None


def _width(values: Any) -> int:
    return len(values.levels) if isinstance(values, Coded) else 1


def _widths(formula: Iterable[Term], values: dict[str, Any]) -> dict[str, int]:
    return {
        str(term): math.prod(_width(values.get(factor.expr)) for factor in term.factors)
        for term in formula
    }


def require_modest(formula: SimpleFormula, values: dict[str, Any], rows: int) -> None:
    if not (widths := _widths(formula, values)):
        return
    widest = max(widths, key=widths.__getitem__)
    remedy = (
        f"The term {widest!r} has {widths[widest]:,} categories. If it is an ID, leave it out of "
        "the formula, or pass it as cluster_col or strata."
    )
    limits.require_few_covariates("The formula", rows, sum(widths.values()) - 1, remedy)
    if widths[widest] > max(100, rows / 2):
        raise ValueError(f"The formula has a category for most of {rows:,} rows. {remedy}")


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


def _products(formula: SimpleFormula, values: dict[str, Any]) -> list[Term]:
    """The terms that are a product of plain numbers, and have no say in how another is coded."""
    plain = {code for code, own in values.items() if type(own) is np.ndarray and own.ndim == 1}
    codes = [{factor.expr for factor in term.factors} for term in formula]
    apart = plain.difference(*(own for own in codes if not own <= plain))
    return [term for term, own in zip(formula, codes) if own <= apart]


def _encoded(terms: list[Term], values: dict[str, Any], rows: slice) -> list[tuple[Any, Floats]]:
    """For each term, the names and the values of its columns, from formulaic."""
    looked_up = [
        Term(Factor(f.expr, eval_method="lookup") if f.expr in values else f for f in term.factors)
        for term in terms
    ]
    used = {factor.expr for term in terms for factor in term.factors}
    context = {code: _for_formulaic(own, rows) for code, own in values.items() if code in used}
    formula = SimpleFormula(looked_up, _ordering="none")
    spec = ModelSpec(formula=formula, na_action="ignore", output="numpy")
    block = spec.get_model_matrix(
        pd.DataFrame(index=range(rows.stop - rows.start)), context=context
    )
    names = [list(part.columns) for part in block.model_spec.structure]
    ends = np.cumsum([len(own) for own in names])
    return list(zip(names, np.split(np.asarray(block), ends[:-1], axis=1)))


def matrix(
    formula: SimpleFormula, values: dict[str, Any], rows: int, distinct_names: bool = True
) -> tuple[Floats, dict[str, list[str]]]:
    """The matrix without an intercept, and the names of each term's columns."""
    if distinct_names:
        values = {code: _with_distinct_names(own) for code, own in values.items()}
    products = _products(formula, values)
    others = [term for term in formula if term not in products]
    names = {
        term: [":".join(factor.expr for factor in term.factors)]
        for term in formula
        if any(factor.expr in values for factor in term.factors)
    }
    blocks: list[slice] = []
    if len(names) > len(products):
        step = max(1000, _BLOCK_CELLS // max(sum(_widths(others, values).values()), 1))
        blocks = [slice(first, min(first + step, rows)) for first in range(0, rows, step)]
        encoded = _encoded(others, values, blocks[0])
        names |= {term: own for term, (own, _) in zip(others, encoded) if term in names}
    ends = list(itertools.accumulate(map(len, names.values()), initial=0))
    start = dict(zip(names, ends))
    x = np.empty((rows, ends[-1]), order="F")
    for term in products:
        x[:, start[term]] = functools.reduce(np.multiply, (values[f.expr] for f in term.factors))
    for some in blocks:
        if some.start:
            encoded = _encoded(others, values, some)
        for term, (own, part) in zip(others, encoded):
            if term in names:
                x[some, start[term] : start[term] + len(own)] = part
    return x, {str(term): own for term, own in names.items()}
