"""From the values of a formula's factors to its matrix.

Products of numbers are multiplied out here. The other terms go to formulaic for their contrasts and
names, a block of rows at a time, so that its copies stay small beside the one matrix.
"""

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

from lifelines_pb._data import limits, schema
from lifelines_pb._data.formula import factors
from lifelines_pb._data.formula.factors import Declared
from lifelines_pb._numerics.arrays import Floats, Ints

_BLOCK_CELLS = 2_000_000


class Coded(NamedTuple):
    """A categorical factor."""

    codes: Ints
    levels: list[Any]
    declared: Declared | None


def _widths(formula: Iterable[Term], values: dict[str, Any]) -> dict[str, int]:
    """The number of combinations of levels in each term."""
    sizes = {code: len(value.levels) for code, value in values.items() if isinstance(value, Coded)}
    return {str(term): math.prod(sizes.get(f.expr, 1) for f in term.factors) for term in formula}


def require_few_categories(formula: SimpleFormula, values: dict[str, Any], rows: int) -> None:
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
    if (declared := values.declared) is None:
        return column
    return C(column, declared.contrasts, spans_intercept=declared.spans_intercept)


def _numeric_terms(formula: SimpleFormula, values: dict[str, Any]) -> list[Term]:
    """The terms that are a product of numbers, and have no say in how another is coded."""
    numeric = {code for code, x in values.items() if type(x) is np.ndarray and x.ndim == 1}
    codes = [{factor.expr for factor in term.factors} for term in formula]
    # A number that also meets a category elsewhere affects how that term is coded.
    separable = numeric.difference(
        *(term_codes for term_codes in codes if not term_codes <= numeric)
    )
    return [term for term, term_codes in zip(formula, codes) if term_codes <= separable]


def _encoded(terms: list[Term], values: dict[str, Any], rows: slice) -> list[tuple[Any, Floats]]:
    """For each term, the names and the values of its columns, from formulaic."""
    # formulaic only encodes: the values are looked up, so that it runs no code a second time.
    looked_up = [
        Term(Factor(f.expr, eval_method="lookup") if f.expr in values else f for f in term.factors)
        for term in terms
    ]
    used = {factor.expr for term in terms for factor in term.factors}
    context = {code: _for_formulaic(x, rows) for code, x in values.items() if code in used}
    formula = SimpleFormula(looked_up, _ordering="none")
    spec = ModelSpec(formula=formula, na_action="ignore", output="numpy")
    block = spec.get_model_matrix(
        pd.DataFrame(index=range(rows.stop - rows.start)), context=context
    )
    names = [list(part.columns) for part in block.model_spec.structure]
    ends = np.cumsum(list(map(len, names)))
    return list(zip(names, np.split(np.asarray(block), ends[:-1], axis=1)))


def matrix(
    formula: SimpleFormula, values: dict[str, Any], rows: int, distinct_names: bool = True
) -> tuple[Floats, dict[str, list[str]]]:
    """The matrix without an intercept, and the names of each term's columns."""
    if distinct_names:
        values = {code: _with_distinct_names(value) for code, value in values.items()}
    products = _numeric_terms(formula, values)
    others = [term for term in formula if term not in products]
    # The intercept has no name here, but stays among the others: it decides the contrasts.
    names = {
        term: [":".join(factor.expr for factor in term.factors)]
        for term in formula
        if any(factor.expr in values for factor in term.factors)
    }
    blocks: list[slice] = []
    if len(names) > len(products):
        step = max(1000, _BLOCK_CELLS // max(sum(_widths(others, values).values()), 1))
        blocks = [slice(first, min(first + step, rows)) for first in range(0, rows, step)]
        # The first block tells how wide the matrix is.
        encoded = _encoded(others, values, blocks[0])
        names |= {term: labels for term, (labels, _) in zip(others, encoded) if term in names}
    ends = list(itertools.accumulate(map(len, names.values()), initial=0))
    start = dict(zip(names, ends))
    x = np.empty((rows, ends[-1]), order="F")
    for term in products:
        x[:, start[term]] = functools.reduce(np.multiply, (values[f.expr] for f in term.factors))
    for block in blocks:
        if block.start:
            encoded = _encoded(others, values, block)
        for term, (labels, part) in zip(others, encoded):
            if term in names:
                x[block, start[term] : start[term] + len(labels)] = part
    return x, {str(term): labels for term, labels in names.items()}
