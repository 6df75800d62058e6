"""Hazard ratios between two settings of the covariates, which are paired row by row.

A column that neither side gives is taken to be equal on both. It then cancels, unless a term joins
it to a column in which the sides differ.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lifelines_pb._data import columns, frames, schema
from lifelines_pb._data.alerts import UnknownName, listed, shown
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.follow_up import known_strata
from lifelines_pb._numerics.arrays import TINY, Floats, Ints
from lifelines_pb._results.results import Results
from lifelines_pb._results.tests import critical_z

Pairs = list[tuple[pd.DataFrame, Ints]]
"""For each side, its frame and the row that it has in each comparison."""


def _has(table: Any, name: Hashable) -> bool:
    """An array has a column for every covariate."""
    return not isinstance(table, pd.DataFrame) or name in table or name in table.index.names


def _left_out(results: Results, tables: list[Any]) -> list[Hashable]:
    """The model's columns that neither side gives."""
    wanted = results.covariates.wanted
    lacking = [[name for name in wanted if not _has(table, name)] for table in tables]
    if not any(lacking):
        return []
    # A misspelt column would look like one that was left out, and cancel.
    known = {*wanted, *results.cols.strata, *(results.frame_columns or [])}
    for table, absent in zip(tables, lacking):
        for name in frames.column_names(table) if absent else []:
            if name not in known or len(absent) == len(wanted):
                if name in known:
                    raise results.no_covariate(name)
                raise UnknownName(
                    f"The model has no column {shown(name)}. It reads {listed(wanted)}: correct "
                    "the name, or drop that column."
                )
    for side, absent, other in zip(("X", "versus"), lacking, lacking[::-1]):
        if one_sided := [name for name in absent if name not in other]:
            raise UnknownName(
                f"{side} lacks {listed(one_sided)}, which the other side gives. Give a column on "
                "both sides, or on neither to hold it equal."
            )
    if len(lacking[0]) == len(wanted):
        raise UnknownName(f"X and versus give none of {listed(wanted)}. Give those that differ.")
    return lacking[0]


def _completed(table: Any, values: dict[Hashable, Any]) -> Any:
    if values:
        table = table.copy(deep=False)
        for name, value in values.items():
            table[name] = pd.Series([value] * len(table), table.index)
    return table


def _paired(first: pd.DataFrame, second: pd.DataFrame, are_labelled: bool) -> Pairs:
    rows, others = np.arange(len(first)), np.arange(len(second))
    if len(first) != len(second) and 1 not in (len(first), len(second)):
        raise ValueError(
            f"versus must be one row, or one for each of the {len(first):,} rows of X, and has "
            f"{len(second):,}. Try versus=df.iloc[[0]]."
        )
    is_unique = first.index.is_unique and second.index.is_unique
    if are_labelled and is_unique and set(first.index) == set(second.index):
        others = second.index.get_indexer(first.index)
    return list(zip((first, second), np.broadcast_arrays(rows, others)))


def _require_one_stratum(results: Results, pairs: Pairs) -> None:
    names, strata = results.cols.strata, results.sample.strata
    for k, name in enumerate(names):
        levels = strata if len(names) == 1 else list(dict.fromkeys(label[k] for label in strata))
        codes = [known_strata(df, [name], levels)[rows] for df, rows in pairs if _has(df, name)]
        if len(codes) > 1 and (codes[0] != codes[1]).any():
            raise ValueError(
                f"X and versus differ in {shown(name)}. Each stratum has a baseline of its own, so "
                "there is no hazard ratio between strata. Give both the same one, or leave it out."
            )


def _require_cancelling(terms: Covariates, left_out: list[Hashable], pairs: Pairs) -> None:
    def differs(name: Hashable) -> bool:
        first, second = (
            np.asarray(schema.as_given(terms.schema[name], columns.find(df, name), True))[rows]
            for df, rows in pairs
        )
        return bool(((first != second) & ~(pd.isna(first) & pd.isna(second))).any())

    needed: dict[Hashable, list[Hashable]] = {}
    for term, read in terms.term_columns.items():
        absent = [name for name in read if name in left_out]
        if absent and any(differs(name) for name in read if name not in absent):
            needed[term] = absent
    if needed:
        names = dict.fromkeys(name for absent in needed.values() for name in absent)
        raise UnknownName(
            f"This hazard ratio depends on {listed(names)}, through {listed(needed)}. Give "
            f"{listed(names)} in both X and versus."
        )


def differences(results: Results, settings: Any, versus: Any) -> tuple[pd.Index, Floats, Floats]:
    """The labels of the comparisons, and `settings` minus `versus` in covariates and offset."""
    terms, strata = results.covariates, results.cols.strata
    tables = [terms.subject_table(side, strata) for side in (settings, versus)]
    left_out = _left_out(results, tables)
    stand_ins = results.stand_ins(left_out)
    (first, x), (second, base) = (terms.subjects(_completed(t, stand_ins), strata) for t in tables)
    are_labelled = all(isinstance(side, (pd.DataFrame, pd.Series)) for side in (settings, versus))
    pairs = _paired(first, second, are_labelled)
    # A stand-in is the same on both sides, so it cannot part them.
    _require_one_stratum(results, pairs)
    if left_out:
        _require_cancelling(terms, left_out, pairs)
    (_, rows), (_, others) = pairs
    offset, other = terms.offsets(first), terms.offsets(second)
    shift = np.zeros(len(rows)) if offset is None or other is None else offset[rows] - other[others]
    return (first if len(first) == len(rows) else second).index, x[rows] - base[others], shift


def between(results: Results, settings: Any, versus: Any, alpha: float) -> pd.DataFrame:
    index, difference, offset = differences(results, settings, versus)
    gap, tables = (difference / results.scaling.scale)[:, results.model.columns()], []
    for terms in results.terms_by_cause:
        of_cause = np.isin(np.arange(gap.shape[1]), [k for term in terms.values() for k in term])
        tables.append(wald_table(results, index, gap * of_cause, offset, alpha))
    return results.stacked(tables)


def wald_table(
    results: Results, index: pd.Index, gap: Floats, offset: Floats, alpha: float
) -> pd.DataFrame:
    """`gap` is what multiplies each standardised coefficient. (comparisons, p)"""
    # einsum, since a matrix product could round a row differently among other rows.
    log_ratio = np.einsum("ij,j->i", gap, results.estimate.beta) + offset
    times_covariance = np.einsum("ij,jk->ik", gap, results.estimate.covariance)
    error = np.sqrt(np.maximum(np.einsum("ij,ij->i", times_covariance, gap), 0))
    margin = critical_z(alpha) * error
    entries = {
        "hazard_ratio": np.exp(log_ratio),
        "lower": np.exp(log_ratio - margin),
        "upper": np.exp(log_ratio + margin),
        "p": 2 * special.ndtr(-np.abs(log_ratio) / np.maximum(error, TINY)),
    }
    return pd.DataFrame(entries, index)
