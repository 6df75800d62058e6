"""A factor's values, computed so that no row depends on the others.

A part of an expression that sums a column up, such as `age.median()` or the knots of `bs(age)`, is
computed in the fit and kept.
"""

import ast
import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from lifelines_pb._data import cells, columns, expressions, schema, unknown_names
from lifelines_pb._data.expressions import Use
from lifelines_pb._data.schema import Column
from lifelines_pb._numerics.arrays import Ints

Inputs = dict[str, pd.Series]
"""The columns as a factor sees them, under the names that its code has for them."""


@dataclass(frozen=True)
class Declared:
    """What C(...) gives here, so that its levels can be checked before formulaic encodes them."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


_FUNCTIONS = TRANSFORMS | {"C": Declared}
_MAY_SUM_UP = (ast.Call, ast.Attribute, ast.Subscript)
_ROW_BY_ROW = {"C", "I", "Treatment", "center", "scale", "standardize", "poly", "bs", "cr", "cs"}
_ROW_BY_ROW |= {"cc", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum"}


def _is_summary(value: Any, rows: int) -> bool:
    if isinstance(value, FactorValues):
        return False
    if isinstance(value, pd.Series):
        return value.index.name is not None or not value.index.equals(pd.RangeIndex(rows))
    if isinstance(value, np.ndarray):
        return rows not in value.shape
    if isinstance(value, (list, tuple, pd.Index)):
        return len(value) != rows
    return type(value) is dict or pd.api.types.is_scalar(value)


def some_rows(values: Any, rows: slice | Ints) -> Any:
    """Of a factor's values, of any of the types that formulaic takes."""
    if isinstance(values, FactorValues):
        own = some_rows(values.__wrapped__, rows)
        return FactorValues(own, metadata=values.__formulaic_metadata__)
    if isinstance(values, dict):
        return {key: some_rows(own, rows) for key, own in values.items()}
    if isinstance(values, (pd.Series, pd.DataFrame)):
        return values.iloc[rows].reset_index(drop=True)
    return values[rows]


def table(values: Any) -> np.ndarray:
    """A factor's values as one array. (rows, any)"""
    if isinstance(values, Declared):
        values = values.data
    if isinstance(values, FactorValues):
        values = values.__wrapped__
    if isinstance(values, dict):
        return np.column_stack([table(own) for own in values.values()])
    array = np.asarray(values)
    return array[:, None] if array.ndim == 1 else array


class _Rewriter:
    """Hands each stateful transform its state, and each possible summary to `__keep`."""

    def __init__(self, tree: ast.AST) -> None:
        calls = (node for node in ast.walk(tree) if isinstance(node, _MAY_SUM_UP))
        self._text = {node: ast.unparse(node) for node in calls}
        self.stateful: list[str] = []

    def visit(self, node: ast.AST, bound: frozenset[str], is_called: bool = False) -> ast.AST:
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        new = {
            child: self.visit(child, own, child is getattr(node, "func", None))
            for child, own in expressions.scoped_children(node, bound)
        }
        for owner in [node, *getattr(node, "generators", [])[:1]]:
            for field, old in ast.iter_fields(owner):
                if isinstance(old, list):
                    old[:] = [new.get(child, child) for child in old]
                elif isinstance(old, ast.AST):
                    setattr(owner, field, new.get(old, old))
        if node not in self._text or is_called:
            return node
        key = ast.Constant(self._text[node])
        function = _FUNCTIONS.get(getattr(getattr(node, "func", None), "id", None))
        if isinstance(node, ast.Call) and hasattr(function, "__is_stateful_transform__"):
            self.stateful.append(self._text[node])
            state = ast.Subscript(ast.Name("__states", ast.Load()), key, ast.Load())
            node.keywords.append(ast.keyword("_state", state))
        if names & bound or not any(name.startswith("`") for name in names):
            return node
        call: Any = ast.parse("__keep(0, lambda: 0)", mode="eval").body
        call.args[0], call.args[1].body = key, node
        return call


class _Tidier(ast.NodeTransformer):
    """Labels lose their padding and their encoding, so those in the code must too."""

    def __init__(self, levels: list[Any]) -> None:
        self._levels = levels

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if isinstance(node.value, bytes):
            node.value = cells.decoded(node.value)
        if isinstance(node.value, str) and node.value.strip() in self._levels:
            node.value = node.value.strip()
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        owner = getattr(node.func, "value", None)
        if not isinstance(owner, ast.Attribute) or owner.attr != "str":
            return self.generic_visit(node)
        if expressions.called(node) == "decode":
            return self.visit(owner.value)
        node.func = self.visit(node.func)
        node.args = [_Tidier([]).visit(pattern) for pattern in node.args]  # its spaces count
        return node


class Factor:
    """One factor of a formula, bound to the columns of a schema."""

    def __init__(self, code: str, is_name: bool, names: Mapping[str, Hashable]) -> None:
        self.code = code
        if is_name and code not in names:
            raise unknown_names.no_such_term(code, names)
        self.tree: Any = (
            ast.Expression(ast.Name(expressions.column_id(code), ast.Load()))
            if is_name
            else expressions.parse(code)
        )
        self.uses = expressions.resolve(self.tree, names)
        body: Any = self.tree.body
        if expressions.called(body) == "I" and len(body.args) == 1:
            body = body.args[0]
        self.is_bare = bool(self.uses) and body is self.uses[0].node
        """Whether it is a column and nothing else."""

    def sees_labels(self, use: Use, known: Mapping[Hashable, Column], categorical: bool) -> bool:
        """Whether `use` gets the column as it was given, not as numbers."""
        own = known[use.column]
        if own.kind == "span":
            return expressions.wants_spans(use)
        if own.kind != "numerals":
            return own.levels is not None
        if self.is_bare:
            return categorical
        texts = [expressions.column_id(name) for name in known if known[name].kind == "text"]
        return expressions.wants_text(use, texts)

    def prepare(self, known: Mapping[Hashable, Column], categorical: bool) -> None:
        """Compile the code. `categorical` says how a bare column of numerals is read."""
        self._known, self._smooth = known, expressions.is_smooth(self.tree)
        self._views = [
            (use, self.sees_labels(use, known, categorical), expressions.takes_any_text(use))
            for use in self.uses
        ]
        self._handles_missing = {
            name
            for name in {use.column for use in self.uses}
            if expressions.handles_missing([use for use in self.uses if use.column == name])
        }
        self._as_datetimes = {
            use.column
            for use in self.uses
            if expressions.wants_datetimes(use) and schema.holds_days(known[use.column])
        }
        functions = {expressions.called(node) for node in ast.walk(self.tree)} - {None}
        self.may_use_other_rows = not functions <= _ROW_BY_ROW or any(
            isinstance(node, ast.Subscript)
            or (isinstance(node, ast.Attribute) and getattr(node.value, "id", None) != "np")
            for node in ast.walk(self.tree)
        )
        levels = [label for use in self.uses for label in known[use.column].levels or []]
        is_decoded = not any(isinstance(label, bytes) for label in levels[:1])
        tree = _Tidier(levels).visit(self.tree) if is_decoded and levels else self.tree
        self.spelling = ast.unparse(tree)
        """The code, as the keys of its states and summaries spell it."""
        rewriter = _Rewriter(tree)
        for use, as_labels, _ in self._views:
            use.node.id += "labels" * as_labels
        rewritten: Any = ast.fix_missing_locations(rewriter.visit(tree, frozenset()))
        self.stateful = rewriter.stateful
        self._compiled = compile(rewritten, "<formula>", "eval")

    def inputs(self, df: pd.DataFrame) -> Inputs:
        read = {}
        for use, as_labels, any_text in sorted(self._views, key=lambda view: view[2]):
            if use.node.id in read:
                continue
            own, column = self._known[use.column], columns.find(df, use.column)
            if as_labels:
                values = schema.as_given(own, column, any_text)
                if use.column in self._as_datetimes:
                    values = schema.as_datetimes(values)
            else:
                values = schema.as_numbers(own, column)
                if self._smooth and values.dtype == np.float32:
                    values = values.astype(float)
            if use.column not in self._handles_missing:
                columns.refuse_missing(column, np.asarray(pd.isna(values)))
                if values.dtype.kind == "f" and self.is_bare:
                    columns.refuse_not_finite(column, values)
            dtype = values.dtype if values.dtype == object else None
            read[use.node.id] = pd.Series(values, dtype=dtype, name=use.column, copy=False)
        return read

    def evaluate(
        self,
        inputs: Inputs,
        rows: int,
        states: dict[str, Any],
        summaries: dict[str, Any],
        learning: bool = False,
    ) -> Any:
        """`states` and `summaries` are filled while `learning`, and otherwise left as they are."""
        if learning:
            own_states = {key: states.setdefault(key, {}) for key in self.stateful}
        else:
            own_states = {key: copy.deepcopy(states[key]) for key in self.stateful}

        def keep(key: str, compute: Callable[[], Any]) -> Any:
            if key in summaries:
                return copy.deepcopy(summaries[key])
            value = compute()
            if learning and _is_summary(value, rows):
                summaries[key] = copy.deepcopy(value)
            return value

        names = {**_FUNCTIONS, **inputs, "__keep": keep, "__states": own_states}
        with np.errstate(all="ignore"):
            values = eval(self._compiled, names)
        if isinstance(values, (list, tuple, pd.Index, pd.api.extensions.ExtensionArray)):
            values = pd.Series(values)
        elif not isinstance(values, FactorValues) and pd.api.types.is_scalar(values):
            values = pd.Series([values] * rows)
        if len(table(values)) != rows:
            raise ValueError(f"it gives {len(table(values)):,} values for {rows:,} rows")
        return values
