"""The covariates of several causes, each with its formula, as the columns of one matrix."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import covariates, frames, limits
from lifelines_pb._data.alerts import OffsetInFormula, UnknownName
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._numerics.arrays import Floats, Ints


def _has_names(data: Any, wanted: list[Hashable]) -> bool:
    if isinstance(data, pd.Series):
        return any(name in data.index for name in wanted)
    if isinstance(data, list):
        return bool(data) and isinstance(data[0], (Mapping, pd.Series))
    return not isinstance(data, np.ndarray)


class CauseCovariates(NamedTuple):
    formulas: list[Covariates]
    """The distinct ones."""
    columns: list[Ints]
    """For each of those, where its covariates lie in the matrix. Formulas share equal columns."""
    of_cause: list[int]
    """The position of each cause's formula."""

    @property
    def width(self) -> int:
        return max(int(own.max(initial=-1)) for own in self.columns) + 1

    @property
    def cause(self) -> Ints:
        """Of each coefficient."""
        counts = [len(self.columns[own]) for own in self.of_cause]
        return np.repeat(np.arange(len(counts)), counts)

    @property
    def column(self) -> Ints:
        """Of each coefficient."""
        return np.concatenate([self.columns[own] for own in self.of_cause])

    @property
    def names(self) -> list[Hashable]:
        """Of each coefficient's covariate."""
        return [name for own in self.of_cause for name in self.formulas[own].names]

    def joined(self, matrices: list[Floats]) -> Floats:
        """The one matrix, from that of each formula."""
        if len(matrices) == 1:
            return matrices[0]
        x = np.empty((len(matrices[0]), self.width))
        for matrix, columns in zip(matrices, self.columns):
            x[:, columns] = matrix
        return x

    def subjects(self, data: Any, also: Collection[Hashable]) -> tuple[pd.DataFrame, Floats]:
        """As `Covariates.subjects`."""
        wanted = [name for own in self.formulas for name in own.wanted]
        is_table = frames.is_foreign(data)
        data = frames.enter(data, [*wanted, *also]) if is_table else frames.as_pandas(data)
        if len({tuple(own.names) for own in self.formulas}) > 1 and not _has_names(data, wanted):
            raise TypeError(
                "The causes have different covariates, so the columns of the subjects need names. "
                "Pass a DataFrame or a dict."
            )
        if isinstance(data, pd.Series) and len(set(wanted)) > 1:
            data = data.to_frame().T.infer_objects()  # one subject, to each formula alike
        read = [own.subjects(data, also) for own in self.formulas]
        return read[0][0], self.joined([x for _, x in read])


def wanted(formula: Any, taken: list[Hashable]) -> list[Hashable] | None:
    """As `covariates.wanted`, for one formula or a mapping of them."""
    formulas = formula.values() if isinstance(formula, Mapping) else [formula]
    each = [covariates.wanted(own, taken) for own in formulas]
    return None if None in each else [*taken, *(name for own in each for name in own or [])]


def _shared_columns(learnt: list[tuple[Covariates, Floats]]) -> list[Ints]:
    first: dict[Hashable, tuple[int, Floats]] = {}
    found: list[Ints] = []
    width = 0
    for terms, x in learnt:
        places = np.empty(x.shape[1], np.intp)
        for k, name in enumerate(terms.names):
            place, values = first.setdefault(name, (width, x[:, k]))
            is_shared = (
                place < width and place not in places[:k] and np.array_equal(values, x[:, k])
            )
            places[k], width = (place, width) if is_shared else (width, width + 1)
        found.append(places)
    return found


def learn(
    df: pd.DataFrame, formulas: list[Any], taken: list[Hashable], outcomes: list[Hashable]
) -> tuple[CauseCovariates, Floats]:
    """`formulas` has one for each cause. The other arguments are those of `covariates.learn`."""
    keys = [tuple(own) if isinstance(own, (list, pd.Index)) else repr(own) for own in formulas]
    distinct = list(dict.fromkeys(keys))
    try:
        learnt = [covariates.learn(df, formulas[keys.index(k)], taken, outcomes) for k in distinct]
    except OffsetInFormula:
        raise UnknownName(
            "A formula has no function 'offset', and competing risks take no offset. Write I(...) "
            "for offset(...), which estimates the term's coefficient for each cause."
        ) from None
    terms = CauseCovariates(
        [own for own, _ in learnt], _shared_columns(learnt), [distinct.index(key) for key in keys]
    )
    limits.require_few_covariates(
        f"The model of {len(formulas)} causes",
        1,
        len(formulas) * terms.width,
        "Use fewer covariates, or merge causes.",
    )
    return terms, terms.joined([x for _, x in learnt])
