"""Covariates from a formula. Whatever the training frame teaches is kept as plain data."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.materializers.types import FactorValues

from lifelines_pb._data import (
    bare_terms,
    columns,
    design,
    expressions,
    factors,
    frames,
    row_dependence,
    schema,
)
from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.design import Coded
from lifelines_pb._data.factors import Declared, Factor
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


@lru_cache(maxsize=64)
def parse(text: str) -> SimpleFormula:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        remedy = "Put a name with spaces or signs in backticks, and a calculation in I(...)."
        if "as.factor(" in text or "as.numeric(" in text:
            remedy = "Write C(x) for as.factor(x), and x.astype(float) for as.numeric(x)."
        cause = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(f"The formula {text!r} cannot be read: {cause}. {remedy}") from error
    if not isinstance(formula, SimpleFormula):
        raise ValueError(
            f"The formula {text!r} must list the covariates alone, with no '~' or '|'."
        )
    return formula


@lru_cache(maxsize=64)
def _codes(text: str) -> dict[str, bool]:
    """Each factor's code, and whether that is a mere name."""
    methods = {f.expr: f.eval_method.value for term in parse(text) for f in term.factors}
    return {code: method == "lookup" for code, method in methods.items() if method != "literal"}


def possible_columns(text: str) -> set[str]:
    """Every name in the formula that would be a column if the frame had it."""
    names: set[str] = set()
    for code, is_name in _codes(text).items():
        names |= {code} if is_name else expressions.possible_columns(expressions.parse(code))
    return names


def factors_of(text: str, names: Any) -> list[Factor]:
    known = expressions.by_text(names)
    return [Factor(code, is_name, known) for code, is_name in _codes(text).items()]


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


def _holds_labels(values: Any) -> bool:
    if isinstance(values, (FactorValues, dict, pd.DataFrame)):
        return False
    return isinstance(values, Declared) or values.dtype.kind in "OSUM"


def _blame_missing(factor: Factor, df: pd.DataFrame, bad: np.ndarray) -> None:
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


def _checked(factor: Factor, df: pd.DataFrame, values: Any, levels: list[Any] | None) -> Any:
    """Finite numbers, or codes. `levels` is None for numbers, and empty if they are yet to find."""
    declared = values if isinstance(values, Declared) else None
    if levels is None:
        if not isinstance(values, (FactorValues, dict)) and values.ndim == 1:
            values = columns.numbers_or_nan(pd.Series(values, name=factor.code, copy=False))
        with _explained(f"The term {factor.code!r}"):
            bad = ~np.isfinite(factors.table(values).astype(float, copy=False)).all(axis=1)
        _blame_missing(factor, df, bad)
        return values
    data = values if declared is None else declared.data
    column = pd.Series(getattr(data, "__wrapped__", data)).set_axis(df.index)
    column.name = factor.uses[0].column if _is_column(factor) else factor.code
    codes, found = columns.distinct(column, sort=True)
    _blame_missing(factor, df, codes < 0)
    if not levels:
        levels = found if declared is None or declared.levels is None else list(declared.levels)
    return Coded(schema.refuse_unseen(column, codes, found, levels), levels, declared)


def _slope(factor: Factor, known: Schema, df: pd.DataFrame) -> Floats | None:
    """The values of a factor that is a column of numbers, and so has no code to run."""
    if not factor.is_bare or (own := known[factor.uses[0].column]).levels is not None:
        return None
    column = columns.find(df, factor.uses[0].column)
    values = schema.as_numbers(own, column, copy=False).astype(float, copy=False)
    columns.refuse_not_finite(column, values)
    return values


def _is_column(factor: Factor) -> bool:
    return factor.is_bare or (len(factor.uses) == 1 and expressions.is_declared(factor.uses[0]))


def _learn_schema(df: pd.DataFrame, parts: list[Factor]) -> tuple[Schema, set[Hashable]]:
    """Also the columns that are categories where they stand alone."""
    uses = [(factor, use) for factor in parts for use in factor.uses]
    known = {name: schema.learn(df[name]) for name in dict.fromkeys(u.column for _, u in uses)}
    categorical = {use.column for _, use in uses if expressions.is_declared(use)}
    bare = {use.column for factor, use in uses if factor.is_bare} - categorical
    for name, own in known.items():
        if own.kind == "integer" and name in bare:
            bare_terms.warn_of_codes_as_objects(df[name])
        if own.kind == "float" and name in categorical:
            known[name] = schema.long_decimals(df[name]) or own
        if own.levels is None:
            continue
        mine = [(factor, use) for factor, use in uses if use.column == name]
        used = columns.labels_or_missing(df[name])[1] if own.kind == "category" else own.levels
        is_bare = name in bare
        if is_bare and bare_terms.are_categories(name, own, used):
            categorical.add(name)
        as_numbers = [u for f, u in mine if not f.sees_labels(u, known, name in categorical)]
        if not is_bare and any(map(expressions.would_differ_as_text, as_numbers)):
            columns.numbers_or_nan(df[name])  # a stray cell is the greater fault
            bare_terms.warn_read_as_numbers(name)
        if len(as_numbers) == len(mine):
            known[name] = schema.floats(columns.numbers_or_nan(df[name]))
        else:
            columns.warn_of_near_duplicates(df, name, used)
    return known, categorical


def learn(
    text: str, df: pd.DataFrame, outcomes: list[Hashable]
) -> tuple[FormulaSpec, Schema, list[Hashable], Floats]:
    """The recipe, the schema of the columns in use, and the names and values of the covariates."""
    parts = factors_of(text, frames.column_names(df))
    used = dict.fromkeys(use.column for factor in parts for use in factor.uses)
    if circular := [name for name in used if name in outcomes]:
        raise ValueError(f"The formula uses {listed(circular)}, the outcome itself. Leave it out.")
    known, categorical = _learn_schema(df, parts)
    states: dict[str, Any] = {}
    summaries: dict[str, dict[str, Any]] = {}
    values: dict[str, Any] = {}
    fingerprints = {}
    for factor in parts:
        if (slope := _slope(factor, known, df)) is not None:
            values[factor.code], summaries[factor.code] = slope, {}
            continue
        factor.prepare(known, factor.is_bare and factor.uses[0].column in categorical)
        inputs = factor.inputs(df)
        kept: dict[str, Any] = {}
        own = _evaluate(factor, known, inputs, len(df), states, kept, True)
        values[factor.code] = _checked(factor, df, own, [] if _holds_labels(own) else None)
        # Some summaries must not be kept: np.zeros(len(x)) follows the rows that it is given.
        for held in [kept, {}] if kept else [kept]:
            if not row_dependence.depends_on_other_rows(factor, inputs, own, states, held):
                summaries[factor.code] = held
                break
        else:
            fingerprints[factor.code] = row_dependence.fingerprint(factor, inputs, own, states)
    design.require_modest(parse(text), values, len(df))
    with _explained(f"The formula {text!r}"):
        x, names = design.matrix(parse(text), values, len(df))
    categories = {code: own.levels for code, own in values.items() if isinstance(own, Coded)}
    widths = {term: len(own) for term, own in names.items()}
    spec = FormulaSpec(text, states, categories, summaries, fingerprints, widths)
    return spec, known, [name for own in names.values() for name in own], x


def _warn_if_relearnt(factor: Factor, inputs: factors.Inputs, values: Any, states: Any) -> None:
    met: dict[str, Any] = {}
    if factor.may_use_other_rows:
        factor.evaluate(inputs, len(factors.table(values)), {}, met, True)
    if met or row_dependence.depends_on_other_rows(factor, inputs, values, states, {}):
        warn(
            f"The term {factor.code!r} is computed from the rows given now, because this model was "
            "saved without its training values. The result is right for the whole training frame "
            "only. Fit the model again.",
            UserWarning,
        )


def apply(spec: FormulaSpec, known: Schema, df: pd.DataFrame) -> Floats:
    values = {}
    for factor in factors_of(spec.text, known):
        code = factor.code
        if code not in spec.categories and (slope := _slope(factor, known, df)) is not None:
            values[code] = slope
            continue
        factor.prepare(known, code in spec.categories)
        inputs = factor.inputs(df)
        if code in spec.fingerprints:
            row_dependence.require_training_rows(code, inputs, len(df), spec.fingerprints[code])
        kept = (spec.summaries or {}).get(code, {})
        own = _evaluate(factor, known, inputs, len(df), spec.transforms, kept)
        if spec.summaries is None:
            _warn_if_relearnt(factor, inputs, own, spec.transforms)
        values[code] = _checked(factor, df, own, spec.categories.get(code))
    with _explained(f"The formula {spec.text!r}"):
        return design.matrix(parse(spec.text), values, len(df), spec.summaries is not None)[0]
