"""Covariates from a formula. What formulaic learns from the training data is kept as plain data."""

import copy
import math
import re
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor

from lifelines_pb._data import columns, limits
from lifelines_pb._data.alerts import listed, shown, warn

_NAME = re.compile(
    r"`([^`]+)`|Q\(['\"](.+?)['\"]\)|'.*?'|\".*?\"|([^\W\d][\w.]*+)(?!\s*(?:\(|=[^=]))"
)
_CATEGORY = re.compile(r"C\(\s*`?([^`,()]+?)`?\s*[,)]")
_MOST_CODES = 12
"""Text that holds up to this many different whole numbers is taken for the codes of categories."""


class Recipe(NamedTuple):
    text: str
    levels: dict[Hashable, list[Any] | None]
    """The columns in use, each with its categories, or None if it holds numbers."""
    transforms: dict[str, Any]
    categories: dict[str, list[Any]]
    """For each categorical factor."""


def _parse(text: str) -> SimpleFormula:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"The formula {text!r} cannot be read: {error}. Put a name with spaces or signs in "
            "backticks."
        ) from error
    if not isinstance(formula, SimpleFormula):
        raise ValueError(
            f"The formula {text!r} must list the covariates alone, with no '~' or '|'."
        )
    return formula


def _names_in(factor: Factor, by_text: dict[str, Hashable]) -> list[str]:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        if factor.expr not in by_text:
            raise columns.missing_column(factor.expr, by_text.values())
        return [factor.expr]
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        return []
    names = ["".join(groups) for groups in _NAME.findall(factor.expr)]
    owners = re.findall(r"([^\W\d]\w*)\.", factor.expr)
    return [name for name in names + owners if name in by_text]


def _category_column(factor: Factor) -> str | None:
    match = _CATEGORY.match(factor.expr)
    return match[1] if match else None


def _levels(column: pd.Series, declared: bool) -> list[Any] | None:
    """The categories of a column, or None if the formula should get numbers."""
    if column.dtype.kind in "fiubm":
        return None
    found = columns.labels(column)[1]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return found
    read = [columns.as_number(label) for label in found]
    if not any(isinstance(label, str) for label in found):
        return found if None in read else None
    if declared:
        return found
    numeric = [n is not None or columns.has_comma(label) for label, n in zip(found, read)]
    many = len(found) > _MOST_CODES
    if not all(numeric):
        fractions = any(n is not None and not n.is_integer() for n in read)
        # Mostly numbers: a stray cell, which reading them as numbers will point out.
        return None if (many or fractions) and sum(numeric) > len(found) / 2 else found
    if many or not all(n is not None and n.is_integer() for n in read):
        return None
    name = shown(column.name)
    warn(
        f"Column {name} holds the whole numbers {listed(found)} as text, and is read as "
        f"categories. Say which you mean: C({column.name}) in the formula, or "
        f"pd.to_numeric(df[{name}]).",
        UserWarning,
    )
    return found


def _prepared(column: pd.Series, levels: list[Any] | None) -> Any:
    if levels is None:
        values = columns.numbers(column)
        # Whole numbers and booleans stay so: they name the categories of C(...).
        kind = column.dtype.kind
        if kind == "O":
            kind = column.infer_objects().dtype.kind
        return values.astype(bool if kind == "b" else np.int64 if kind in "iu" else float)
    codes, found = columns.labels(column)
    position = columns.match_labels(found, levels)
    if (position < 0).any():
        columns.refuse_rows(
            column,
            position[codes] < 0,
            "value{s} of a category that the fit has not seen",
            f"Unseen: {listed(label for label, k in zip(found, position) if k < 0)}. "
            f"The fit knows {listed(levels)}; recode or drop those rows.",
        )
    return pd.Categorical.from_codes(position[codes], pd.Index(levels, tupleize_cols=False))


def _frame(df: pd.DataFrame, levels: dict[Hashable, list[Any] | None]) -> pd.DataFrame:
    prepared = {str(name): _prepared(columns.find(df, name), own) for name, own in levels.items()}
    return pd.DataFrame(prepared, index=pd.RangeIndex(len(df)), copy=False)


def _require_modest(formula: SimpleFormula, frame: pd.DataFrame) -> None:
    def category_count(factor: Factor) -> int:
        name = _category_column(factor)
        if name not in frame and factor.expr in frame and frame[factor.expr].dtype == "category":
            name = factor.expr
        return frame[name].nunique() if name in frame else 1

    widths = {str(term): math.prod(map(category_count, term.factors)) for term in formula}
    if not widths:
        return
    widest = max(widths, key=widths.__getitem__)
    way_out = (
        f"The term {widest!r} has {widths[widest]:,} categories. If it is an ID, leave it out of "
        "the formula, or pass it as cluster_col or strata."
    )
    limits.require_few_covariates("The formula", len(frame), sum(widths.values()) - 1, way_out)
    if widths[widest] > max(100, len(frame) / 2):
        raise ValueError(f"The formula has a category for most of {len(frame):,} rows. {way_out}")


def _evaluate(spec: ModelSpec, frame: pd.DataFrame, df: pd.DataFrame, text: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return spec.get_model_matrix(frame)
    except DataMismatchWarning as mismatch:
        unseen = re.search(r"\{.*\}", str(mismatch))
        raise ValueError(
            f"The formula {text!r} meets a category that the fit has not seen: "
            f"{unseen[0] if unseen else mismatch}. Recode or drop those rows."
        ) from None
    except (FormulaicError, ValueError) as error:
        if isinstance(error.__cause__, NameError):
            raise columns.missing_column(error.__cause__.name, df.columns) from None
        raise ValueError(f"The formula {text!r} fails on this data: {error}") from error


def _without_intercept(matrix: Any, df: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in matrix.columns if name != "Intercept"]
    return pd.DataFrame(matrix[names].to_numpy(dtype=float), df.index, names, copy=False)


def learn(text: str, df: pd.DataFrame, outcomes: list[Hashable]) -> tuple[Recipe, pd.DataFrame]:
    formula = _parse(text)
    by_text = {str(name): name for name in df.columns}
    factors = [factor for term in formula for factor in term.factors]
    used = dict.fromkeys(name for factor in factors for name in _names_in(factor, by_text))
    if circular := [by_text[name] for name in used if by_text[name] in outcomes]:
        raise ValueError(f"The formula uses {listed(circular)}, the outcome itself. Leave it out.")
    declared = {_category_column(factor) for factor in factors}
    levels = {by_text[name]: _levels(df[by_text[name]], name in declared) for name in used}
    frame = _frame(df, levels)
    _require_modest(formula, frame)
    matrix = _evaluate(ModelSpec(formula=formula, na_action="raise"), frame, df, text)
    categories = {
        factor: state["categories"]
        for factor, (_, state) in matrix.model_spec.encoder_state.items()
        if "categories" in state
    }
    recipe = Recipe(text, levels, copy.deepcopy(matrix.model_spec.transform_state), categories)
    return recipe, _without_intercept(matrix, df)


def apply(recipe: Recipe, df: pd.DataFrame) -> pd.DataFrame:
    spec = ModelSpec(
        formula=_parse(recipe.text),
        na_action="raise",
        transform_state=copy.deepcopy(recipe.transforms),
        encoder_state={
            factor: (Factor.Kind.CATEGORICAL, {"categories": categories})
            for factor, categories in recipe.categories.items()
        },
    )
    return _without_intercept(_evaluate(spec, _frame(df, recipe.levels), df, recipe.text), df)
