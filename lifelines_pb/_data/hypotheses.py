"""A linear hypothesis, in any form that `wald_test` takes, as a matrix and its values.

Within this module, constraints are one array: a row for each, with the value in a last column. Text
such as "a = b = 0, 2 * g[T.b] = -1e-3" is read by recursive descent:

    hypothesis = chain {"," chain}            chain = sum {"=" sum} | "(" hypothesis ")"
    sum = product {("+" | "-") product}       product = operand {("*" | "/") operand}
    operand = name | number | ("+" | "-") operand | "(" sum ")" | "log(" sum ")"

A name may hold any sign, as `age[T.(20, 30]]` does, so no pattern can say where it ends. The reader
takes the longest stretch of text that the model knows. formulaic's reader cannot serve: it takes a
= b = c for one equation, and has no negative numbers.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from formulaic.utils.constraints import LinearConstraints
from pandas.api import types

from lifelines_pb._data import frames
from lifelines_pb._data.alerts import UnknownName, listed, shown, warn
from lifelines_pb._data.coefficient_names import Names
from lifelines_pb._numerics.arrays import Floats

Combination = dict[tuple[int, ...], float]
"""The weight of each name, under the positions of its coefficients. The constant is under ()."""

Parsed = TypeVar("Parsed")

_SIGN = "[-+\N{MINUS SIGN}]"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OPERAND_END = r"(?=\s*(?:[-\N{MINUS SIGN}+*/=,;&)<>!^≤≥≠]|$))"
_TOKEN = re.compile(r"`[^`]*`|\{[^{}]*\}|\w+|\S")
_ENDS_OPERAND = re.compile(_OPERAND_END)
_LIKE_A_NAME = re.compile(r"(?:`[^`]*`|\([^()]*\)|\[[^\]]*\]|[^-+*/=,;&()<>])+")


def _no_coefficient(name: object, names: Names) -> UnknownName:
    return UnknownName(
        f"There is no coefficient {shown(name)}, and no such term. The coefficients are "
        f"{listed(names.labels) or 'none'}."
    )


def _scaled(combination: Combination, factor: float) -> Combination:
    return {name: weight * factor for name, weight in combination.items()}


def _added(left: Combination, right: Combination, sign: float) -> Combination:
    return {name: left.get(name, 0.0) + sign * right.get(name, 0.0) for name in left | right}


def _is_number(combination: Combination) -> bool:
    return not any(combination)


class _EquationReader:
    def __init__(self, text: str, names: Names) -> None:
        self._text, self._names, self._at = text, names, 0
        self._labels = set(map(str, names.labels))
        self._typed: dict[tuple[int, ...], str] = {}

    def _unreadable(self, reason: str) -> ValueError:
        return ValueError(
            f"{self._text!r} cannot be read as linear constraints: {reason}. Write equations such "
            f"as 'a = b = 0, c = 2 * d' in the coefficients {listed(self._names.labels)}."
        )

    def _unexpected(self) -> ValueError:
        rest = self._text[self._at :].strip()
        if rest.startswith(tuple("<>!≤≥≠")):
            return self._unreadable("the test is two-sided, so state the null hypothesis with '='")
        return self._unreadable(f"{rest!r} is out of place" if rest else "it ends too soon")

    def _take(self, pattern: str) -> str:
        """Move past `pattern` if it comes next, and return what it matched."""
        if not (match := re.compile(rf"\s*({pattern})").match(self._text, self._at)):
            return ""
        self._at = match.end()
        return match[1]

    def _is_arithmetic(self, text: str) -> bool:
        """Whether a name such as "a-b" also reads as a calculation with other coefficients."""
        parts = [part.strip() for part in re.split(r"[-+*/=,]", text) if part.strip()]
        return ":" not in text and all(
            re.fullmatch(_NUMBER, part) or (part != text and part in self._labels) for part in parts
        )

    def _name(self) -> Combination | None:
        most = 2 * self._names.longest + 2  # with room for quotes
        tokens = list(itertools.islice(_TOKEN.finditer(self._text, self._at), most))
        # Longest first, so that `a:b` is not taken for `a`.
        for count in range(len(tokens), 0, -1):
            end, words = tokens[count - 1].end(), [token[0] for token in tokens[:count]]
            text = self._text[tokens[0].start() : end]
            # `a`-`b` is a difference, whatever else the model has.
            signs, is_quoted = set(words), any(word[0] == "`" for word in words)
            is_split = is_quoted and signs & set("-+*/=,") and not signs & set("([")
            if is_split or not _ENDS_OPERAND.match(self._text, end):
                continue
            if self._is_arithmetic(text):
                if text in self._labels and not re.fullmatch(_NUMBER, text):
                    warn(
                        f"{shown(text)} is read as a calculation, though a coefficient has that "
                        f"name. Write `{text}` in backticks for the coefficient, or put spaces "
                        "or backticks between the parts for the calculation.",
                        UserWarning,
                    )
            elif positions := tuple(self._names.find(text)):
                self._at, self._typed[positions] = end, text
                return {positions: 1.0}
        return None

    def _closed(self, inner: Parsed) -> Parsed:
        """What has just been read, once past the bracket that must follow it."""
        if not self._take(r"\)"):
            raise self._unexpected()
        return inner

    def _operand(self) -> Combination:
        # Names come first, since one may begin with a digit, a sign or a bracket.
        if name := self._name():
            return name
        if sign := self._take(_SIGN):
            return _scaled(self._operand(), 1 if sign == "+" else -1)
        if number := self._take(_NUMBER + _OPERAND_END):
            return {(): float(number)}
        if self._take(r"\("):
            return self._closed(self._sum())
        if self._take(r"(?:np\.)?log\((?=[-+*/\s\d.eE]+\))"):
            if not _is_number(ratio := self._closed(self._sum())) or ratio[()] <= 0:
                raise self._unreadable("log() needs a positive number")
            return {(): math.log(ratio[()])}
        if unknown := _LIKE_A_NAME.match(self._text[self._at :].strip()):
            raise _no_coefficient(unknown[0].strip().strip("`"), self._names)
        raise self._unexpected()

    def _product(self) -> Combination:
        left = self._operand()
        while sign := self._take("[*/]"):
            right = self._operand()
            if sign == "/" and not (_is_number(right) and right[()]):
                raise self._unreadable("it divides by a coefficient, or by 0")
            if _is_number(right):
                left = _scaled(left, right[()] if sign == "*" else 1 / right[()])
            elif _is_number(left):
                left = _scaled(right, left[()])
            else:
                raise self._unreadable("it multiplies two coefficients (an interaction is 'a:b')")
        return left

    def _sum(self) -> Combination:
        total = self._product()
        while sign := self._take(_SIGN):
            total = _added(total, self._product(), 1 if sign == "+" else -1)
        return total

    def _opens_hypothesis(self) -> bool:
        """Move past a bracket that holds whole equations, as in "(a = 0), (b = 0)"."""
        start = self._at
        if self._name() is None and self._take(r"\("):
            inside = self._at
            if self._opens_hypothesis() or (self._sum() and not self._take(r"\)")):
                self._at = inside
                return True
        self._at = start
        return False

    def _chain(self) -> list[Combination]:
        """The combinations that it sets to 0."""
        if self._text[self._at :].lstrip().startswith("(") and self._opens_hypothesis():
            return self._closed(self._hypothesis())
        sides = [self._sum()]
        while self._take("==?"):
            sides.append(self._sum())
        if len(sides) == 1:
            if _is_number(sides[0]):  # as after the comma of "a = 1,000"
                raise self._unreadable("a number stands alone, and a comma separates equations")
            return sides
        # Each side meets the number, if there is one, so that "term = a = 0" needs no term - a.
        common = sides.pop(next((k for k, side in enumerate(sides) if _is_number(side)), -1))
        return [_added(side, common, -1) for side in sides]

    def _hypothesis(self) -> list[Combination]:
        zeros = self._chain()
        # A separator at the very end is ignored.
        while self._take(r"[,;&](?!\s*$)"):
            zeros += self._chain()
        return zeros

    def _rows(self, zero: Combination) -> Iterator[Floats]:
        """A name of several coefficients can be 0, or be compared with its like in other causes."""
        named = [name for name in zero if name]
        if several := [name for name in named if len(name) > 1]:
            covariates = {tuple(self._names.covariates[k] for k in name) for name in named}
            if len(covariates) > 1 or zero.get((), 0):
                raise UnknownName(
                    f"There is no coefficient {shown(self._typed[several[0]])}: it stands for "
                    f"{listed(self._names.labels[k] for k in several[0])}. Name one of those, or "
                    "test it alone, which sets them all to 0."
                )
        for entry in range(max(map(len, named), default=1)):
            row = np.zeros(len(self._names.labels) + 1)
            for name in named:
                row[name[entry]] += zero[name]
            row[-1] = -zero.get((), 0.0)
            yield row

    def read(self) -> Floats:
        zeros = self._hypothesis()
        if self._text[self._at :].strip() not in ("", ",", ";"):
            raise self._unexpected()
        return np.array([row for zero in zeros for row in self._rows(zero)])


# The other forms: names, masks, matrices, labelled weights and pairs with values.


def _all_zero(positions: Any, names: Names) -> Floats:
    rows = np.zeros((len(positions), len(names.labels) + 1))
    rows[np.arange(len(rows)), list(positions)] = 1
    return rows


def _numbers(given: Any) -> Floats:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{given!r} cannot be read as the numbers of linear constraints. Give equations, "
            "names, a matrix with rows of one length, or a pair (matrix, values)."
        ) from None
    if np.isnan(numbers).any():
        raise ValueError(
            "The constraints have a missing number. If it is the weight of a coefficient that "
            "takes no part, write 0: for pandas, use .fillna(0)."
        )
    return numbers


def _by_position(given: Any, names: Names) -> Floats:
    weights = np.atleast_2d(_numbers(given))
    if weights.ndim != 2 or weights.shape[1] != len(names.labels):
        raise ValueError(
            f"A matrix of linear constraints needs {len(names.labels)} columns, for "
            f"{listed(names.labels)}, and this one has shape {weights.shape}. To leave some out, "
            "label the weights in a Series or a DataFrame."
        )
    return np.pad(weights, ((0, 0), (0, 1)))


def _by_label(weights: pd.DataFrame, names: Names) -> Floats:
    """A coefficient without a column has the weight 0."""
    labels, count = weights.columns.tolist(), len(names.labels)
    found = [names.find(label) for label in labels]
    if not all(found):
        # pandas' default labels mean positions.
        if labels == list(range(count)):
            return _by_position(weights, names)
        if not any(found) and all(
            isinstance(row, str) and names.find(row) for row in weights.index
        ):
            raise ValueError("The coefficients label the rows, not the columns. Transpose with .T.")
        if any(found) or len(labels) != count:
            raise _no_coefficient(labels[found.index([])], names)
        warn(
            f"The labels {listed(labels)} name no coefficient, so the weights are taken in the "
            f"order {listed(names.labels)}. Label them so, or pass .to_numpy().",
            UserWarning,
        )
        return _by_position(weights, names)
    rows = np.zeros((len(weights), count + 1))
    seen: set[int] = set()
    for label, positions, column in zip(labels, found, _numbers(weights).T):
        if len(positions) > 1 and column.any():
            raise ValueError(
                f"{shown(label)} stands for {listed(names.labels[k] for k in positions)}. Give "
                "each of those a weight under its name."
            )
        if repeated := seen.intersection(positions):
            raise ValueError(f"{shown(names.labels[min(repeated)])} has two weights. Drop one.")
        seen.update(positions)
        rows[:, positions] = column[:, None]
    return rows


def _from_text(text: str, names: Names) -> Floats:
    # A name that stands alone needs no backticks, even if it looks like a number or a sum.
    for parts in ([text], [part.strip() for part in text.split(",")]):
        if all(part in names.labels for part in parts):
            return _all_zero([names.labels.index(part) for part in parts], names)
    lines = [line.strip().rstrip(",;") for line in text.splitlines() if line.strip()]
    # Lines that are each an equation must not run together into a chain.
    if len(lines) > 1 and all(re.fullmatch(r"[^=,].*=.*[^-+*/=]", line) for line in lines):
        text = ", ".join(lines)
    return _EquationReader(text, names).read()


def _from_pair(weights: Any, values: Any, names: Names) -> Floats:
    is_labelled = isinstance(weights, pd.DataFrame) and isinstance(values, pd.Series)
    if is_labelled and values.index.is_unique and set(values.index) == set(weights.index):
        values = values.loc[weights.index]
    rows, values = _constraints(weights, names), _numbers(values)
    if values.shape not in [(), (1,), (len(rows),)]:
        raise ValueError(
            f"There are {len(rows)} constraints, so give one value or {len(rows)}, not an array of "
            f"shape {values.shape}. A tuple of two is (matrix, values): put two rows in a list."
        )
    rows[:, -1] += values
    return rows


def _from_numbers(given: Any, names: Names) -> Floats:
    """One row of weights; or names, where the model's columns are numbered."""
    items, count = list(given), len(names.labels)
    if all(map(types.is_bool, items)):
        weights = _by_label(given.to_frame().T, names) if isinstance(given, pd.Series) else None
        mask = _by_position(items, names) if weights is None else weights
        return _all_zero(np.flatnonzero(mask), names)
    if isinstance(given, pd.Series):
        return _by_label(given.to_frame().T, names)
    # With numbered columns, [0, 1] could be names or weights. Names would not repeat.
    is_row = len(items) == count and (
        isinstance(given, np.ndarray)
        or len(set(items)) < count
        or (isinstance(given, tuple) and count != 2)
    )
    if is_row or not all(map(names.find, items)):
        return _by_position(items, names)
    return _all_zero([k for item in items for k in names.find(item)], names)


def _constraints(given: Any, names: Names) -> Floats:
    if isinstance(given, str):
        return _from_text(given, names)
    if positions := names.find(given):
        return _all_zero(positions, names)
    if isinstance(given, LinearConstraints):
        labels = list(given.variable_names)
        is_labelled = len(labels) and all(map(names.find, labels))
        weights = pd.DataFrame(given.constraint_matrix, columns=labels if is_labelled else None)
        return _from_pair(weights, given.constraint_values, names)
    given = frames.as_pandas(given)
    if isinstance(given, pd.DataFrame):
        return _by_label(given, names)
    if not types.is_list_like(given):
        raise _no_coefficient(given, names)
    if isinstance(given, np.ndarray) and given.ndim > 1:
        return _by_position(given, names)
    if not (items := list(given)):
        return _all_zero([], names)
    if isinstance(given, Mapping):
        return np.vstack([_from_pair(key, value, names) for key, value in given.items()])
    if all(isinstance(item, (Real, np.bool_)) for item in items):
        return _from_numbers(given if hasattr(given, "__len__") else items, names)
    # A tuple of two is (constraints, values), unless its items name coefficients.
    if isinstance(given, tuple) and len(given) == 2:
        if isinstance(given[0], str) and isinstance(given[1], Real) and not names.find(given[1]):
            return _from_pair(*given, names)
        if types.is_list_like(given[0]) and not any(map(names.find, given)):
            return _from_pair(_as_row(given[0], names), given[1], names)
    return np.vstack([_constraints(_as_row(item, names), names) for item in items])


def _as_row(item: Any, names: Names) -> Any:
    """Within a matrix, numbers are weights, whatever the columns are called."""
    is_plain = isinstance(item, (list, tuple, np.ndarray)) and not names.find(item)
    if is_plain and len(item) and all(isinstance(n, (Real, np.bool_)) for n in item):
        return np.array([item], float)
    return item


def read(given: Any, names: Names) -> tuple[Floats, Floats]:
    """The matrix L and the values c of the hypothesis L b = c. None is b = 0."""
    everything = range(len(names.labels))
    if not everything:
        raise ValueError("The model has no covariates, so there is no coefficient to test.")
    rows = _all_zero(everything, names) if given is None else _constraints(given, names)
    if not (np.isfinite(rows).all() and rows[:, :-1].any()):
        hint = ""
        if isinstance(given, pd.Series):
            hint = " A Series holds weights: for the coefficients' values, pass .to_dict()."
        raise ValueError(f"{given!r} gives no coefficient a finite value to test.{hint}")
    return rows[:, :-1], rows[:, -1]
