"""A factor's values, computed so that no row depends on the others.

A part of an expression that sums a column up, such as `age.median()` or the knots of `bs(age)`, is
computed in the fit and kept: the code is rewritten so that later calls look it up. Whether that was
enough is then tried on some of the training rows. A factor that fails the trial can be fitted, but
is refused for any other frame.
"""

import ast
import copy
import hashlib
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from lifelines_pb._data import columns, schema
from lifelines_pb._data.formula import expressions
from lifelines_pb._data.formula.expressions import Use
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
    """Whether a part of an expression gave something other than one value for each row."""
    if isinstance(value, FactorValues):
        return False
    # Inputs have a plain range as their index, so any other comes from a grouping or a count.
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
        return FactorValues(
            some_rows(values.__wrapped__, rows), metadata=values.__formulaic_metadata__
        )
    if isinstance(values, dict):
        return {key: some_rows(part, rows) for key, part in values.items()}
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
        return np.column_stack([table(part) for part in values.values()])
    array = np.asarray(values)
    return array[:, None] if array.ndim == 1 else array


class _StateInserter:
    """Hands each stateful transform its state, and each possible summary to `__keep`."""

    def __init__(self, tree: ast.AST) -> None:
        calls = (node for node in ast.walk(tree) if isinstance(node, _MAY_SUM_UP))
        self._text = {node: ast.unparse(node) for node in calls}
        self.stateful: list[str] = []

    def visit(self, node: ast.AST, bound: frozenset[str], is_called: bool = False) -> ast.AST:
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        new = {
            child: self.visit(child, child_bound, child is getattr(node, "func", None))
            for child, child_bound in expressions.scoped_children(node, bound)
        }
        for parent in [node, *getattr(node, "generators", [])[:1]]:
            for field, old in ast.iter_fields(parent):
                if isinstance(old, list):
                    old[:] = [new.get(child, child) for child in old]
                elif isinstance(old, ast.AST):
                    setattr(parent, field, new.get(old, old))
        if node not in self._text or is_called:
            return node
        key = ast.Constant(self._text[node])
        function = _FUNCTIONS.get(getattr(getattr(node, "func", None), "id", None))
        if isinstance(node, ast.Call) and hasattr(function, "__is_stateful_transform__"):
            self.stateful.append(self._text[node])
            state = ast.Subscript(ast.Name("__states", ast.Load()), key, ast.Load())
            node.keywords.append(ast.keyword("_state", state))
        # A part with a loop variable has many values, and one with no column needs no keeping.
        if names & bound or not any(name.startswith("`") for name in names):
            return node
        # Behind a lambda, a summary that was kept is never computed from new rows.
        call: Any = ast.parse("__keep(0, lambda: 0)", mode="eval").body
        call.args[0], call.args[1].body = key, node
        return call


class _LabelTidier(ast.NodeTransformer):
    """Labels lose their padding and their encoding, so those in the code must too."""

    def __init__(self, levels: list[Any]) -> None:
        self._levels = levels

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if isinstance(node.value, bytes):
            node.value = columns.decoded(node.value)
        if isinstance(node.value, str) and node.value.strip() in self._levels:
            node.value = node.value.strip()
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        parent = getattr(node.func, "value", None)
        if not isinstance(parent, ast.Attribute) or parent.attr != "str":
            return self.generic_visit(node)
        # Bytes have been decoded already, so x.str.decode() is x.
        if expressions.called(node) == "decode":
            return self.visit(parent.value)
        node.func = self.visit(node.func)
        node.args = [_LabelTidier([]).visit(pattern) for pattern in node.args]  # its spaces count
        return node


class Factor:
    """One factor of a formula, bound to the columns of a schema."""

    def __init__(self, code: str, is_name: bool, names: Mapping[str, Hashable]) -> None:
        self.code = code
        if is_name and code not in names:
            raise expressions.no_such_term(code, names)
        self.tree: Any = (
            ast.Expression(ast.Name(expressions.column_id(code), ast.Load()))
            if is_name
            else expressions.parse_code(code)
        )
        self.uses = expressions.resolve(self.tree, names)
        body: Any = self.tree.body
        if expressions.called(body) == "I" and len(body.args) == 1:
            body = body.args[0]
        self.is_bare = bool(self.uses) and body is self.uses[0].node
        """Whether it is a column and nothing else."""

    def sees_labels(self, use: Use, known: Mapping[Hashable, Column], categorical: bool) -> bool:
        """Whether `use` gets the column as it was given, not as numbers."""
        learnt = known[use.column]
        if learnt.kind == "span":
            return expressions.wants_spans(use)
        if learnt.kind != "numerals":
            return learnt.levels is not None
        if self.is_bare:
            return categorical
        texts = [expressions.column_id(name) for name in known if known[name].kind == "text"]
        return expressions.wants_text(use, texts)

    def prepare(self, known: Mapping[Hashable, Column], categorical: bool) -> None:
        """Compile the code. `categorical` says how a bare column of numerals is read."""
        self._known, self._smooth = known, expressions.is_smooth(self.tree)
        self._readings = [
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
        # Code made only of functions known to work row by row needs no trial.
        functions = {expressions.called(node) for node in ast.walk(self.tree)} - {None}
        self.may_use_other_rows = not functions <= _ROW_BY_ROW or any(
            isinstance(node, ast.Subscript)
            or (isinstance(node, ast.Attribute) and getattr(node.value, "id", None) != "np")
            for node in ast.walk(self.tree)
        )
        levels = [label for use in self.uses for label in known[use.column].levels or []]
        is_decoded = not any(isinstance(label, bytes) for label in levels[:1])
        tree = _LabelTidier(levels).visit(self.tree) if is_decoded and levels else self.tree
        self.spelling = ast.unparse(tree)
        """The code, as the keys of its states and summaries spell it."""
        rewriter = _StateInserter(tree)
        for use, as_labels, _ in self._readings:
            # One factor may need a column both as labels and as numbers, so each has its name.
            use.node.id += "labels" * as_labels
        rewritten: Any = ast.fix_missing_locations(rewriter.visit(tree, frozenset()))
        self.stateful = rewriter.stateful
        self._compiled = compile(rewritten, "<formula>", "eval")

    def inputs(self, df: pd.DataFrame) -> Inputs:
        read = {}
        # Uses that refuse an unseen label come first, so that a lenient one cannot hide it.
        for use, as_labels, any_text in sorted(self._readings, key=lambda reading: reading[2]):
            if use.node.id in read:
                continue
            learnt, column = self._known[use.column], columns.find(df, use.column)
            if as_labels:
                values = schema.as_given(learnt, column, any_text)
                if use.column in self._as_datetimes:
                    values = schema.as_datetimes(values)
            else:
                values = schema.as_numbers(learnt, column)
                # Single precision stays only where widening could flip a test such as x == 0.1.
                if self._smooth and values.dtype == np.float32:
                    values = values.astype(float)
            if use.column not in self._handles_missing:
                columns.refuse_missing(column, np.asarray(pd.isna(values)))
                if values.dtype.kind == "f" and self.is_bare:
                    columns.refuse_not_finite(column, values)
            # Left to infer a type, pandas would convert the objects.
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
            call_states = {key: states.setdefault(key, {}) for key in self.stateful}
        else:  # formulaic's transforms write to the state that they are given
            call_states = {key: copy.deepcopy(states[key]) for key in self.stateful}

        def keep(key: str, compute: Callable[[], Any]) -> Any:
            if key in summaries:
                return copy.deepcopy(summaries[key])
            value = compute()
            if learning and _is_summary(value, rows):
                summaries[key] = copy.deepcopy(value)
            return value

        names = {**_FUNCTIONS, **inputs, "__keep": keep, "__states": call_states}
        # A value such as log(0) is refused afterwards, with its row.
        with np.errstate(all="ignore"):
            values = eval(self._compiled, names)
        if isinstance(values, (list, tuple, pd.Index, pd.api.extensions.ExtensionArray)):
            values = pd.Series(values)
        elif not isinstance(values, FactorValues) and pd.api.types.is_scalar(values):
            values = pd.Series([values] * rows)
        if len(table(values)) != rows:
            raise ValueError(f"it gives {len(table(values)):,} values for {rows:,} rows")
        return values


def factors_of(text: str, names: Any) -> list[Factor]:
    known = expressions.by_text(names)
    return [
        Factor(code, is_name, known) for code, is_name in expressions.factor_codes(text).items()
    ]


# Factors such as `age.rank()`, which give a row no value apart from the training frame.

_ACROSS_ROWS = re.compile(
    r"\b(rank|lag|shift|diff|pct_change|rolling|expanding|ewm|ffill|bfill|interpolate|duplicated"
    r"|factorize|argsort|cum(count|sum|prod|max|min)|groupby)\(|method='(.fill|pad|backfill)'"
)
"""A few trial rows could miss these: `ffill` changes nothing where nothing is missing."""


def _same_on_rows(
    factor: Factor, inputs: Inputs, whole: np.ndarray, rows: Ints, *kept: Any
) -> bool:
    some = {name: some_rows(column, rows) for name, column in inputs.items()}
    try:
        found = table(factor.evaluate(some, len(rows), *kept))
        if found.shape != whole[rows].shape:
            return False
        if found.dtype.kind == "f" or whole.dtype.kind == "f":
            expected = whole[rows].astype(float)
            tolerance = 1e-9 * np.abs(expected).max(initial=0)
            return np.allclose(found.astype(float), expected, 1e-6, tolerance, equal_nan=True)
        return bool((found == whole[rows]).all())
    except Exception:  # the caller's code, which may raise anything
        return False


def depends_on_other_rows(
    factor: Factor, inputs: Inputs, values: Any, states: Any, summaries: dict[str, Any]
) -> bool:
    """Even with the `summaries` held fixed. Tries rows alone, and some in another order."""
    if not factor.may_use_other_rows:
        return False
    code = factor.spelling
    # A groupby within a kept summary is harmless.
    for summary in sorted(summaries, key=len, reverse=True):
        code = code.replace(summary, "")
    if _ACROSS_ROWS.search(code):
        return True
    whole = table(values)
    if len(whole) < 2:
        return False
    # A private, seeded generator: the verdict is repeatable, and numpy's global state is untouched.
    order = np.random.default_rng(0).permutation(len(whole))
    alone = set(order[:3].tolist())
    for column in [whole[:, 0], *inputs.values()]:
        codes = pd.factorize(column)[0]  # the first value, the last new one, and a missing one
        alone |= {0, int(codes.argmax()), int(codes.argmin())}
    trials = [order[: min(len(whole) // 2, 1000)], *(np.array([row]) for row in sorted(alone))]
    return not all(_same_on_rows(factor, inputs, whole, rows, states, summaries) for rows in trials)


def _digest(inputs: Inputs, rows: int, any_order: bool) -> str:
    parts = [np.zeros(rows)]
    # A hash recognises the rows without storing them in the model. Text ignores their types.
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
    whole = table(values)
    orders = [np.arange(len(whole))[::-1], np.random.default_rng(0).permutation(len(whole))]
    any_order = all(_same_on_rows(factor, inputs, whole, order, states, {}) for order in orders)
    return _digest(inputs, len(whole), any_order), any_order


def require_training_rows(code: str, inputs: Inputs, rows: int, known: tuple[str, bool]) -> None:
    if _digest(inputs, rows, known[1]) != known[0]:
        raise ValueError(
            f"The term {code!r} gives each row a value that depends on the other rows, so it has "
            f"none outside the whole training frame{'' if known[1] else ', in its order'}. "
            "Compute it as a column of the frame before the fit, name that column in the formula, "
            "and give new rows their value in it."
        )
