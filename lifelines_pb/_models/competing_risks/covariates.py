"""The covariates of several causes, each with its formula, as the columns of one matrix."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import causes, covariates, frames, limits
from lifelines_pb._data.alerts import listed, without_offsets
from lifelines_pb._data.covariates import Covariates
from lifelines_pb._data.schema import Column
from lifelines_pb._numerics.arrays import Floats, Ints


def _has_names(table: Any, wanted: list[Hashable]) -> bool:
    if isinstance(table, pd.Series):
        return any(name in table.index for name in wanted)
    if isinstance(table, list):
        return bool(table) and isinstance(table[0], (Mapping, pd.Series))
    return not isinstance(table, np.ndarray)


class CauseCovariates(NamedTuple):
    formulas: list[Covariates]
    """The distinct ones."""
    columns: list[Ints]
    """For each of those, where its covariates lie in the matrix. Formulas share equal columns."""
    of_cause: list[int]
    """The position of each cause's formula."""

    @property
    def width(self) -> int:
        return max(int(places.max(initial=-1)) for places in self.columns) + 1

    @property
    def cause(self) -> Ints:
        """Of each coefficient."""
        counts = [len(self.columns[k]) for k in self.of_cause]
        return np.repeat(np.arange(len(counts)), counts)

    @property
    def column(self) -> Ints:
        """Of each coefficient."""
        return np.concatenate([self.columns[k] for k in self.of_cause])

    @property
    def names(self) -> list[Hashable]:
        """Of each coefficient's covariate."""
        return [name for k in self.of_cause for name in self.formulas[k].names]

    @property
    def column_names(self) -> list[Hashable]:
        names = dict(zip(self.column.tolist(), self.names))
        return [names[k] for k in range(self.width)]

    @property
    def terms_by_cause(self) -> list[dict[Hashable, list[int]]]:
        """The positions of each term's coefficients."""
        starts = np.searchsorted(self.cause, range(len(self.of_cause))).tolist()
        return [
            {term: [start + j for j in within] for term, within in self.formulas[k].terms.items()}
            for start, k in zip(starts, self.of_cause)
        ]

    # The rest are as in `Covariates`, for all formulas together.

    @property
    def schema(self) -> dict[Hashable, Column]:
        return {name: column for terms in self.formulas for name, column in terms.schema.items()}

    @property
    def wanted(self) -> list[Hashable]:
        return list(self.schema)

    @property
    def term_columns(self) -> dict[Hashable, list[Hashable]]:
        return {term: read for each in self.formulas for term, read in each.term_columns.items()}

    def offsets(self, df: pd.DataFrame) -> None:
        return None

    def matrix(self, df: pd.DataFrame) -> Floats:
        return self.joined([terms.matrix(df) for terms in self.formulas])

    def retyped(self, df: pd.DataFrame) -> pd.DataFrame:
        return Covariates([], None, self.schema).retyped(df)

    def typical(self, df: pd.DataFrame, x: Floats, stratum: Ints | None) -> list[Floats]:
        found: dict[Hashable, Floats] = {}
        for terms, places in zip(self.formulas, self.columns):
            of_formula = x if len(self.formulas) == 1 else x[:, places]
            found |= zip(terms.schema, terms.typical(df, of_formula, stratum))
        return list(found.values())

    def joined(self, matrices: list[Floats]) -> Floats:
        """The one matrix, from that of each formula."""
        if len(matrices) == 1:
            return matrices[0]
        x = np.empty((len(matrices[0]), self.width))
        for matrix, columns in zip(matrices, self.columns):
            x[:, columns] = matrix
        return x

    def subject_table(self, table: Any, also: Collection[Hashable]) -> Any:
        return Covariates([], None, self.schema).subject_table(table, also)

    def subjects(self, table: Any, also: Collection[Hashable]) -> tuple[pd.DataFrame, Floats]:
        wanted = self.wanted
        is_table = frames.is_foreign(table)
        table = frames.enter(table, [*wanted, *also]) if is_table else frames.as_pandas(table)
        if len({tuple(terms.names) for terms in self.formulas}) > 1 and not _has_names(
            table, wanted
        ):
            raise TypeError(
                "The causes have different covariates, so the columns of the subjects need names. "
                "Pass a DataFrame or a dict."
            )
        if isinstance(table, pd.Series) and len(set(wanted)) > 1:
            table = table.to_frame().T.infer_objects()  # one subject, to each formula alike
        read = [terms.subjects(table, also) for terms in self.formulas]
        return read[0][0], self.joined([x for _, x in read])


def wanted(formula: Any, taken: list[Hashable]) -> list[Hashable] | None:
    """As `covariates.wanted`, for one formula or a mapping of them."""
    formulas = formula.values() if isinstance(formula, Mapping) else [formula]
    each = [covariates.wanted(spec, taken) for spec in formulas]
    return None if None in each else [*taken, *(name for names in each for name in names or [])]


def _shared_columns(learnt: list[tuple[Covariates, Floats]]) -> list[Ints]:
    first: dict[Hashable, tuple[int, Floats]] = {}
    found: list[Ints] = []
    width = 0
    for terms, x in learnt:
        places = np.empty(x.shape[1], np.intp)
        for k, name in enumerate(terms.names):
            place, values = first.setdefault(name, (width, x[:, k]))
            is_known = place < width and place not in places[:k]
            is_shared = is_known and np.array_equal(values, x[:, k])  # equal names do not ensure it
            places[k], width = (place, width) if is_shared else (width, width + 1)
        found.append(places)
    return found


def learn(
    df: pd.DataFrame, formulas: list[Any], taken: list[Hashable], outcomes: list[Hashable]
) -> tuple[CauseCovariates, Floats]:
    """`formulas` has one for each cause. The other arguments are those of `covariates.learn`."""
    # A formula that several causes have is evaluated once.
    keys = [tuple(spec) if isinstance(spec, (list, pd.Index)) else repr(spec) for spec in formulas]
    distinct = list(dict.fromkeys(keys))
    with without_offsets():
        learnt = [covariates.learn(df, formulas[keys.index(k)], taken, outcomes) for k in distinct]
    terms = CauseCovariates(
        [terms for terms, _ in learnt],
        _shared_columns(learnt),
        [distinct.index(key) for key in keys],
    )
    limits.require_few_covariates(
        f"The model of {len(formulas)} causes",
        1,
        len(formulas) * terms.width,
        "Use fewer covariates, or merge causes.",
    )
    return terms, terms.joined([x for _, x in learnt])


def formula_of_each(formula: Any, labels: list[Any]) -> list[Any]:
    """From one formula for all causes, or a mapping from each cause to its spec."""
    if not isinstance(formula, Mapping):
        return [formula] * len(labels)
    given = {causes.find(label, labels): spec for label, spec in formula.items()}
    if lacking := [label for k, label in enumerate(labels) if k not in given]:
        raise ValueError(
            f"formula has no entry for the cause {listed(lacking)}. Give every cause one; '1' is "
            "the formula without covariates."
        )
    return [given[k] for k in range(len(labels))]
