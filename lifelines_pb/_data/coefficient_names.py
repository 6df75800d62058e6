"""From a name as it is typed to the positions of the coefficients that it stands for.

Nothing here knows a model. `CoefficientNames` takes the names of one linear predictor, and
`NamesByCause` joins several. A name is tried as it stands, then without regard to its spaces, its
quotes and the order of its factors, and last with a column in place of a factor that reads it.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from pandas.api.types import is_hashable

from lifelines_pb._data.alerts import UnknownName, listed, shown

_WORD_OR_SIGN = re.compile(r"\w+|[^\s`{}]")
Spelling = tuple[tuple[str, ...], ...]


def _spelling(text: str) -> Spelling:
    """What two spellings of one name have in common."""
    factors = text.replace('"', "'").split(":")
    return tuple(sorted(tuple(_WORD_OR_SIGN.findall(factor)) for factor in factors))


def _length(names: Iterable[Hashable]) -> int:
    return max((len(_WORD_OR_SIGN.findall(str(name))) for name in names), default=0)


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == "`" else text


class CoefficientNames:
    """`terms` has the positions of each term's coefficients, and `factor_columns` the columns that
    each factor of the terms reads. A model without a formula needs neither."""

    def __init__(
        self,
        labels: Sequence[Hashable],
        terms: Mapping[Hashable, list[int]] | None = None,
        factor_columns: Mapping[str, Sequence[Hashable]] | None = None,
    ) -> None:
        self.labels = self.covariates = list(labels)
        self._terms = dict(terms or {})
        self._exact = {label: [k] for k, label in enumerate(labels)} | self._terms
        self._column_of = {
            code: str(read[0])
            for code, read in (factor_columns or {}).items()
            if len(read) == 1 and str(read[0]) != code
        }
        self.longest = _length(self._exact)

    def _with_columns(self, name: Hashable) -> Iterator[Spelling]:
        """The spellings of `name` in which some factors give way to their columns."""
        if not self._column_of:
            return
        codes = "|".join(map(re.escape, sorted(self._column_of, key=len, reverse=True)))
        # Only a whole factor matches, and the group leaves each match at an odd position.
        pieces = re.split(rf"(?<![^:])({codes})(?![^:\[])", str(name))
        choices = [
            [piece, self._column_of[piece]] if k % 2 else [piece] for k, piece in enumerate(pieces)
        ]
        # The first combination is the name itself.
        for chosen in itertools.islice(itertools.product(*choices), 1, None):
            yield _spelling("".join(chosen))

    @cached_property
    def _respelled(self) -> dict[Spelling, list[Hashable]]:
        """The names that each spelling fits. One that needs no column comes before one that does,
        and among those, terms come before coefficients."""
        tiers: list[dict[Spelling, list[Hashable]]] = [defaultdict(list) for _ in range(3)]
        direct, terms, coefficients = tiers
        for name in self._exact:
            direct[_spelling(str(name))].append(name)
            for spelling in set(self._with_columns(name)):
                (terms if name in self._terms else coefficients)[spelling].append(name)
        return {**coefficients, **terms, **direct}

    def find(self, name: Any) -> list[int]:
        """The positions of a coefficient, or of a term's coefficients. Empty if it is neither."""
        if not isinstance(name, str):
            return self._exact.get(name, []) if is_hashable(name) else []
        for text in (name, _unquoted(name)):
            if text in self._exact:
                return self._exact[text]
        spelling = _spelling(name)
        fitting = self._respelled.get(spelling, [])
        # A column stands for all the terms that are made from it alone, as a polynomial's are.
        is_column = all(fit in self._terms and _spelling(str(fit)) != spelling for fit in fitting)
        if len(fitting) > 1 and not is_column:
            raise UnknownName(
                f"{shown(name)} could be any of {listed(fitting)}. Write one of them."
            )
        return sorted(k for fit in fitting for k in self._exact[fit])


class NamesByCause:
    """Several linear predictors, end to end. "cause:name" and (cause, name) look in one of them,
    and a name alone in all."""

    def __init__(self, causes: Mapping[Hashable, CoefficientNames]) -> None:
        self._causes = dict(causes)
        counts = (len(names.labels) for names in causes.values())
        self._first = dict(zip(causes, itertools.accumulate(counts, initial=0)))
        self.covariates = [name for names in causes.values() for name in names.labels]
        self.labels: list[Hashable] = [
            f"{cause}:{name}" for cause, names in causes.items() for name in names.labels
        ]
        if len(set(self.labels)) < len(self.labels):
            raise ValueError(
                "Two causes have labels that read the same. Rename one, and fit again."
            )
        self.longest = _length(causes) + 1 + max(names.longest for names in causes.values())

    def _within(self, cause: Hashable, name: Any) -> list[int]:
        return [self._first[cause] + k for k in self._causes[cause].find(name)]

    def find(self, name: Any) -> list[int]:
        if isinstance(name, tuple) and len(name) == 2 and is_hashable(name):
            if name[0] in self._causes and (found := self._within(*name)):
                return found
        elif isinstance(name, str):
            for text, cause in itertools.product((name.strip(), _unquoted(name)), self._causes):
                prefix = re.match(rf"(`?){re.escape(str(cause))}\1\s*:", text)
                if prefix and (found := self._within(cause, text[prefix.end() :])):
                    return found
        return [k for cause in self._causes for k in self._within(cause, name)]


Names = CoefficientNames | NamesByCause
"""Both have `labels`, as a hypothesis writes the coefficients; `covariates`, the same without any
cause; `longest`, the most words and signs in a name; and `find`."""
