"""Covariates from a formula: `learn` reads the training frame, and `apply` any later one.

Whatever the training frame teaches (levels, knots, means) is kept as plain data in a `FormulaSpec`,
so a fit can be stored, and a row's covariates never depend on the other rows. formulaic cannot
promise that, since it computes a part such as `age.mean()` afresh for each frame. So it only parses
the text and encodes the categories, and the steps between are ours:

- `expressions` finds the columns in each factor, and how they are used;
- `factors` runs a factor's code with its training summaries held fixed;
- `design` makes the matrix of the factors' values.

The language is frozen, because the formulas of stored fits are read by this same code.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from lifelines_pb._data import columns, frames, schema
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.formula import design, expressions, factors
from lifelines_pb._data.formula.design import Coded
from lifelines_pb._data.formula.expressions import parse
from lifelines_pb._data.formula.factors import Declared, Factor, factors_of
from lifelines_pb._data.schema import Column
from lifelines_pb._numerics.arrays import Floats

Schema = dict[Hashable, Column]


class FormulaSpec(NamedTuple):
    text: str
    transforms: dict[str, Any]
    """The state of each call of a stateful transform, such as a spline's knots."""
    categories: dict[str, list[Any]]
    """The levels of each categorical factor."""
    summaries: dict[str, dict[str, Any]] | None
    """For each factor, the training values of parts such as `age.mean()`. None if not recorded."""
    fingerprints: dict[str, tuple[str, bool]]
    """Of the training rows, for each factor that has no value for other rows."""
    widths: dict[str, int]
    """How many covariates each term gives, in their order."""


@contextmanager
def _explained(what: str, hint: str = "") -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # the caller's code, which may raise anything
        raise ValueError(f"{what} fails on this data: {str(error).rstrip('.')}.{hint}") from error


def _evaluate(factor: Factor, known: Schema, *arguments: Any) -> Any:
    texts = {use.column: None for use in factor.uses if known[use.column].kind == "text"}
    hint = f" Column {listed(texts)} holds text, not numbers." if texts else ""
    with _explained(f"The term {factor.code!r}", hint):
        return factor.evaluate(*arguments)


def _refuse_undefined(factor: Factor, df: pd.DataFrame, bad: np.ndarray) -> None:
    """Refuse the rows that a factor gives no value, by their column if it is at fault."""
    if not bad.any():
        return
    for use in factor.uses:
        column = columns.find(df, use.column)
        columns.refuse_missing(column, bad & (columns.labels_or_missing(column)[0] < 0))
    raise columns.BadValues(
        f"The term {factor.code!r} gives a missing or infinite value in {bad.sum():,} of the rows, "
        f"the first being {shown(df.index[bad.argmax()])}. Change the term so that it covers "
        "them, or drop them."
    )


def _finite(factor: Factor, df: pd.DataFrame, values: Any) -> Any:
    if not isinstance(values, (FactorValues, dict)) and values.ndim == 1:
        values = columns.numbers_or_nan(pd.Series(values, name=factor.code, copy=False))
    with _explained(f"The term {factor.code!r}"):
        bad = ~np.isfinite(factors.table(values).astype(float, copy=False)).all(axis=1)
    _refuse_undefined(factor, df, bad)
    return values


def _coded(factor: Factor, df: pd.DataFrame, values: Any, levels: list[Any] | None = None) -> Coded:
    """By the `levels` of a fit; or else by those that C() lists, or that occur."""
    declared = values if isinstance(values, Declared) else None
    data = values if declared is None else declared.data
    column = pd.Series(getattr(data, "__wrapped__", data)).set_axis(df.index)
    is_declared = len(factor.uses) == 1 and expressions.is_declared(factor.uses[0])
    column.name = factor.uses[0].column if factor.is_bare or is_declared else factor.code
    codes, found = columns.distinct(column, sort=True)
    _refuse_undefined(factor, df, codes < 0)
    if not levels:
        levels = found if declared is None or declared.levels is None else list(declared.levels)
    return Coded(schema.refuse_unseen(column, codes, found, levels), levels, declared)


def _numeric_column(factor: Factor, known: Schema, df: pd.DataFrame) -> Floats | None:
    """The values of a factor that is a column of numbers, and so has no code to run."""
    if not factor.is_bare or (learnt := known[factor.uses[0].column]).levels is not None:
        return None
    column = columns.find(df, factor.uses[0].column)
    values = schema.as_numbers(learnt, column, copy=False).astype(float, copy=False)
    columns.refuse_not_finite(column, values)
    return values


def _learn_schema(df: pd.DataFrame, parts: list[Factor]) -> tuple[Schema, set[Hashable]]:
    """Also the columns that are categories where they stand alone."""
    uses = [(factor, use) for factor in parts for use in factor.uses]
    known = {name: schema.learn(df[name]) for name in dict.fromkeys(u.column for _, u in uses)}
    categorical = {use.column for _, use in uses if expressions.is_declared(use)}
    bare = {use.column for factor, use in uses if factor.is_bare} - categorical
    for name, learnt in known.items():
        if learnt.kind == "integer" and name in bare:
            schema.warn_of_codes_as_objects(df[name])
        if learnt.kind == "float" and name in categorical:
            known[name] = schema.long_decimals(df[name]) or learnt
        if learnt.levels is None:
            continue
        mentions = [(factor, use) for factor, use in uses if use.column == name]
        used = learnt.levels
        if learnt.kind == "category":  # it may list levels that no row has
            used = columns.labels_or_missing(df[name])[1]
        if name in bare and schema.are_categories(name, learnt, used):
            categorical.add(name)
        as_numbers = [u for f, u in mentions if not f.sees_labels(u, known, name in categorical)]
        if name not in bare and any(map(expressions.would_differ_as_text, as_numbers)):
            columns.numbers_or_nan(df[name])  # a stray cell is the greater fault
            schema.warn_read_as_numbers(name)
        if len(as_numbers) == len(mentions):
            # No factor needs the labels, so new rows may hold any number.
            known[name] = schema.floats(columns.numbers_or_nan(df[name]))
        else:
            columns.warn_of_near_duplicates(df, name, used)
    return known, categorical


def learn_factors(
    text: str, df: pd.DataFrame, outcomes: list[Hashable]
) -> tuple[FormulaSpec, Schema, dict[str, Any]]:
    """The spec but for its widths, the schema of the columns in use, and each factor's values."""
    parts = factors_of(text, frames.column_names(df))
    used = dict.fromkeys(use.column for factor in parts for use in factor.uses)
    if circular := [name for name in used if name in outcomes]:
        problem = f"The formula uses {listed(circular)}, the outcome itself. Leave it out."
        raise ValueError(problem + _time_effect_hint(text, parts, outcomes[0]))
    known, categorical = _learn_schema(df, parts)
    states: dict[str, Any] = {}
    summaries: dict[str, dict[str, Any]] = {}
    values: dict[str, Any] = {}
    fingerprints = {}
    for factor in parts:
        if (numbers := _numeric_column(factor, known, df)) is not None:
            values[factor.code], summaries[factor.code] = numbers, {}
            continue
        factor.prepare(known, factor.is_bare and factor.uses[0].column in categorical)
        inputs = factor.inputs(df)
        kept: dict[str, Any] = {}
        value = _evaluate(factor, known, inputs, len(df), states, kept, True)
        is_table = isinstance(value, (FactorValues, dict, pd.DataFrame))
        has_labels = not is_table and (isinstance(value, Declared) or value.dtype.kind in "OSUM")
        values[factor.code] = (_coded if has_labels else _finite)(factor, df, value)
        # Some summaries must not be kept: np.zeros(len(x)) follows the rows that it is given.
        for held in [kept, {}] if kept else [kept]:
            if not factors.depends_on_other_rows(factor, inputs, value, states, held):
                summaries[factor.code] = held
                break
        else:
            fingerprints[factor.code] = factors.fingerprint(factor, inputs, value, states)
    categories = {code: value.levels for code, value in values.items() if isinstance(value, Coded)}
    return FormulaSpec(text, states, categories, summaries, fingerprints, {}), known, values


def _time_effect_hint(text: str, parts: list[Factor], time: Hashable) -> str:
    """For a term that joins the column of times to another."""
    read = {factor.code: [use.column for use in factor.uses] for factor in parts}
    for term in parse(text):
        names = [name for factor in term.factors for name in read.get(factor.expr, [])]
        if time in names and (others := [name for name in names if name != time]):
            return (
                " For an effect that changes with time, fit a Cox model with "
                f"time_effects={{{shown(others[0])}: 't'}}, or with another formula in t."
            )
    return ""


def learn(
    text: str, df: pd.DataFrame, outcomes: list[Hashable]
) -> tuple[FormulaSpec, Schema, list[Hashable], Floats]:
    """The spec, the schema of the columns in use, and the names and values of the covariates."""
    spec, known, values = learn_factors(text, df, outcomes)
    # An ID among the categories is refused before its matrix can exhaust the memory.
    design.require_few_categories(parse(text), values, len(df))
    with _explained(f"The formula {text!r}"):
        x, names = design.matrix(parse(text), values, len(df))
    spec = spec._replace(widths={term: len(labels) for term, labels in names.items()})
    return spec, known, [name for labels in names.values() for name in labels], x


def _warn_if_relearnt(factor: Factor, inputs: factors.Inputs, values: Any, states: Any) -> None:
    relearnt: dict[str, Any] = {}
    if factor.may_use_other_rows:
        factor.evaluate(inputs, len(factors.table(values)), {}, relearnt, True)
    if relearnt or factors.depends_on_other_rows(factor, inputs, values, states, {}):
        warn(
            f"The term {factor.code!r} is computed from the rows given now, because this model was "
            "saved without its training values. The result is right for the whole training frame "
            "only. Fit the model again.",
            UserWarning,
        )


def apply(spec: FormulaSpec, known: Schema, df: pd.DataFrame) -> Floats:
    values: dict[str, Any] = {}
    for factor in factors_of(spec.text, known):
        code, levels = factor.code, spec.categories.get(factor.code)
        if levels is None and (numbers := _numeric_column(factor, known, df)) is not None:
            values[code] = numbers
            continue
        factor.prepare(known, levels is not None)
        inputs = factor.inputs(df)
        if code in spec.fingerprints:
            factors.require_training_rows(code, inputs, len(df), spec.fingerprints[code])
        kept = (spec.summaries or {}).get(code, {})
        value = _evaluate(factor, known, inputs, len(df), spec.transforms, kept)
        if spec.summaries is None:
            _warn_if_relearnt(factor, inputs, value, spec.transforms)
        if levels is None:
            values[code] = _finite(factor, df, value)
        else:
            values[code] = _coded(factor, df, value, levels)
    with _explained(f"The formula {spec.text!r}"):
        # The earliest stored fits, which have no summaries, merged the levels 1 and "1".
        return design.matrix(parse(spec.text), values, len(df), spec.summaries is not None)[0]
