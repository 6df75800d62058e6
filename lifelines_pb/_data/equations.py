"""Linear equations in the coefficients, from text such as "a = b = 0, 2 * g[T.b] = -1e-3".

    hypothesis = chain {"," chain}            chain = sum {"=" sum} | "(" hypothesis ")"
    sum = product {("+" | "-") product}       product = operand {("*" | "/") operand}
    operand = name | number | ("+" | "-") operand | "(" sum ")" | "log(" sum ")"

A name may hold any sign, as `age[T.(20, 30]]` does, so no pattern can say where it ends. The reader
takes the longest stretch of text that the model knows. formulaic's reader cannot serve: it takes
a = b = c for one equation, and has no negative numbers.
"""

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.coefficient_names import Names
from lifelines_pb._data.unknown_names import UnknownName
from lifelines_pb._numerics.arrays import Floats

Combination = dict[tuple[int, ...], float]
"""The weight of each name, under the positions of its coefficients. The constant is under ()."""

_PLUS, _MINUS = r"\+", "[-\N{MINUS SIGN}]"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OPERAND_END = r"(?=\s*(?:[-\N{MINUS SIGN}+*/=,;&)<>!^≤≥≠]|$))"
_TOKEN = re.compile(r"`[^`]*`|\{[^{}]*\}|\w+|\S")
_ENDS_OPERAND = re.compile(_OPERAND_END)
_LIKE_A_NAME = re.compile(r"(?:`[^`]*`|\([^()]*\)|\[[^\]]*\]|[^-+*/=,;&()<>])+")


def no_coefficient(name: object, names: Names) -> UnknownName:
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


class _Reader:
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

    def _closed_sum(self) -> Combination:
        inner = self._sum()
        if not self._take(r"\)"):
            raise self._unexpected()
        return inner

    def _operand(self) -> Combination:
        if name := self._name():
            return name
        if sign := self._take(f"{_PLUS}|{_MINUS}"):
            return _scaled(self._operand(), 1 if sign == "+" else -1)
        if number := self._take(_NUMBER + _OPERAND_END):
            return {(): float(number)}
        if self._take(r"\("):
            return self._closed_sum()
        if self._take(r"(?:np\.)?log\((?=[-+*/\s\d.eE]+\))"):
            if not _is_number(ratio := self._closed_sum()) or ratio[()] <= 0:
                raise self._unreadable("log() needs a positive number")
            return {(): math.log(ratio[()])}
        if unknown := _LIKE_A_NAME.match(self._text[self._at :].strip()):
            raise no_coefficient(unknown[0].strip().strip("`"), self._names)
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
        while sign := self._take(f"{_PLUS}|{_MINUS}"):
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
            inner = self._hypothesis()
            if not self._take(r"\)"):
                raise self._unexpected()
            return inner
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


def read(text: str, names: Names) -> Floats:
    """A row for each constraint: the weights of the coefficients, then the value of their sum."""
    lines = [line.strip().rstrip(",;") for line in text.splitlines() if line.strip()]
    # Lines that are each an equation must not run together into a chain.
    if len(lines) > 1 and all(re.fullmatch(r"[^=,].*=.*[^-+*/=]", line) for line in lines):
        text = ", ".join(lines)
    return _Reader(text, names).read()
