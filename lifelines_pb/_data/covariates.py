"""The covariate matrix, read through one schema for fitting, predicting and scoring.

`learn` reads the training frame, by a formula or column by column, and returns `Covariates`: plain
data from which the matrix of any later rows is made, and which knows what each coefficient is
called and which columns it comes from.
"""

import itertools
import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import columns, formula, frames, limits, schema, times
from lifelines_pb._data.alerts import listed, shown
from lifelines_pb._data.coefficient_names import CoefficientNames
from lifelines_pb._data.frames import one_at_a_time
from lifelines_pb._data.schema import Column
from lifelines_pb._numerics.arrays import Bools, Floats, Ints, run_starts

_LARGEST = 1e100


def _refuse_extreme(x: Floats, names: list[Hashable], index: pd.Index) -> None:
    # Two reductions clear a good matrix, and NaN fails both. The limit keeps squares finite.
    if x.size and not (x.max() <= _LARGEST and x.min() >= -_LARGEST):
        for name, values in zip(names, x.T):
            column = pd.Series(values, index, name=name)
            columns.refuse_not_finite(column, values)
            huge = np.abs(values) > _LARGEST
            columns.refuse_rows(column, huge, "value{s} beyond 1e100", "Rescale the column.")


def _matrix(found: list[pd.Series], index: pd.Index) -> Floats:
    x = np.empty((len(index), len(found)), order="F")
    for k, column in enumerate(found):
        if column.dtype.kind in "fiub":  # checked below, all columns in one pass
            x[:, k] = columns.numbers_or_nan(column)
            continue
        remedy = (
            "If it holds categories, name it in a formula, such as "
            f"formula={f'C({schema.in_formula(column.name)})'!r}. If it is no covariate, drop it; "
            "otherwise correct that cell."
        )
        x[:, k] = columns.numbers(column, remedy)
    _refuse_extreme(x, [column.name for column in found], index)
    return x


class Covariates(NamedTuple):
    names: list[Hashable]
    spec: formula.FormulaSpec | None
    schema: dict[Hashable, Column]
    """The columns that are read, as they were in the training frame."""
    offset: Hashable = None
    """The column whose coefficient is 1, if any."""

    @property
    def wanted(self) -> list[Hashable]:
        """All the columns that a matrix is made from."""
        return list(dict.fromkeys([*self.schema, *self._offsets]))

    @property
    def _offsets(self) -> list[Hashable]:
        return [] if self.offset is None else [self.offset]

    @property
    def terms(self) -> dict[Hashable, list[int]]:
        """The positions of each term's covariates. Without a formula, each column is a term."""
        if self.spec is None:
            return {name: [k] for k, name in enumerate(self.names)}
        widths = self.spec.widths
        ends = zip(widths.items(), itertools.accumulate(widths.values()))
        return {term: list(range(end - width, end)) for (term, width), end in ends if width}

    @property
    def factor_columns(self) -> dict[str, list[Hashable]]:
        parts = [] if self.spec is None else formula.factors_of(self.spec.text, self.schema)
        return {part.code: list(dict.fromkeys(use.column for use in part.uses)) for part in parts}

    @property
    def term_columns(self) -> dict[Hashable, list[Hashable]]:
        """The columns that each term reads."""
        if self.spec is None:
            return {name: [name] for name in self.names}
        read, terms = self.factor_columns, self.terms
        return {
            str(term): [name for factor in term.factors for name in read.get(factor.expr, [])]
            for term in formula.parse(self.spec.text)
            if str(term) in terms
        }

    @property
    def coefficient_names(self) -> CoefficientNames:
        return CoefficientNames(self.names, self.terms, self.factor_columns)

    def named(self, name: Hashable) -> list[int]:
        """The positions of a covariate, of a term's covariates, or of all that use a column."""
        if name in self.names:
            return [self.names.index(name)]
        terms = self.terms
        if name in terms:
            return terms[name]
        using = [k for term, read in self.term_columns.items() if name in read for k in terms[term]]
        return using or self.coefficient_names.find(name)

    def _plain_columns(self, df: pd.DataFrame) -> Floats:
        found = [columns.find(df, name) for name in self.names]
        for name, column in zip(self.names, found):
            learnt = self.schema.get(name)
            if columns.is_time_span(column) and learnt and learnt.kind not in ("span", "number"):
                times.warn_of_unknown_unit(name)
        return _matrix(found, df.index)

    @one_at_a_time
    @frames.noting_pandas_code
    def offsets(self, df: pd.DataFrame) -> Floats | None:
        if self.offset is None:
            return None
        remedy = "An offset is a log hazard ratio that is known for each row: correct that cell."
        offset = columns.numbers(columns.find(df, self.offset), remedy)
        _refuse_extreme(offset[:, None], self._offsets, df.index)
        return offset

    @one_at_a_time
    @frames.noting_pandas_code
    def matrix(self, df: pd.DataFrame) -> Floats:
        """A new array (rows, p), stored by column."""
        if len(df) == 0:
            return np.empty((0, len(self.names)))
        if self.spec is None:
            return self._plain_columns(df)
        x = formula.apply(self.spec, self.schema, df)
        _refuse_extreme(x, self.names, df.index)
        return x

    @one_at_a_time
    def subject_table(self, data: Any, also: Collection[Hashable] = ()) -> Any:
        """The rows of `subjects` as a frame; or as they came, if their columns have no names."""
        if not frames.is_foreign(data):
            data = frames.as_pandas(data)
        if isinstance(data, pd.Series):
            # A Series is one subject, unless the model has one column and the index does not name
            # it.
            lone = len(self.wanted) == 1 and self.wanted[0] not in data.index
            data = data.to_frame(*self.wanted) if lone else data.to_frame().T.infer_objects()
        elif isinstance(data, Mapping):
            one_row = all(np.ndim(value) == 0 for value in data.values())
            data = pd.DataFrame([dict(data)] if one_row else dict(data))
        elif isinstance(data, list) and data and isinstance(data[0], (Mapping, pd.Series)):
            data = pd.DataFrame(data)
        elif isinstance(data, (np.ndarray, list)):
            return data
        return frames.enter(data, [*self.wanted, *also])

    @one_at_a_time
    def subjects(self, data: Any, also: Collection[Hashable] = ()) -> tuple[pd.DataFrame, Floats]:
        """Any form of the rows to predict, as a frame with an index of its own, and a matrix.

        `also` names the other columns that will be read from the frame.
        """
        data = self.subject_table(data, also)
        if isinstance(data, (np.ndarray, list)):
            array, names = np.atleast_2d(data), list(dict.fromkeys([*self.names, *self._offsets]))
            if array.ndim != 2 or array.shape[1] != len(names):
                raise ValueError(
                    f"An array of subjects needs {len(names)} columns, {listed(names)}, "
                    f"and this one has shape {array.shape}."
                )
            frame = pd.DataFrame(array, columns=pd.Index(names, tupleize_cols=False))
            return frame, self._plain_columns(frame)
        x, frame = self.matrix(data), data.copy(deep=False)
        # Results carry this index, and renaming it must not reach the caller's frame.
        frame.index = frame.index.copy()
        return frame, x

    @one_at_a_time
    def retyped(self, df: pd.DataFrame) -> pd.DataFrame:
        """A shallow copy, in which the columns of the fit have the types that they had there."""
        frame = df.copy(deep=False)
        for name, learnt in self.schema.items():
            if name in df.columns:
                frame[name] = schema.as_given(learnt, df[name], allow_unseen=False)
        return frame

    def point(self, values: Mapping[Hashable, Any], argument: str) -> Floats:
        """One subject, given by covariate or by the columns of the formula."""
        wanted = self.names if set(self.names) <= set(values) else list(self.schema)
        if set(values) != set(wanted):
            odd = [name for name in [*wanted, *values] if name not in values or name not in wanted]
            raise ValueError(
                f"{argument} needs one value for each of {listed(wanted)}; check {listed(odd)}."
            )
        row = pd.DataFrame({name: [value] for name, value in values.items()}, index=[argument])
        return (self._plain_columns(row) if wanted is self.names else self.matrix(row))[0]

    @one_at_a_time
    def typical(self, df: pd.DataFrame, x: Floats, stratum: Ints | None) -> list[Floats]:
        """For each source column: its two middle values, or twice its commonest level's code.

        Each is (strata, 2), with NaN where a stratum has no value.
        """
        position = {name: k for k, name in enumerate(self.names)}
        typical = []
        for name, learnt in self.schema.items():
            if learnt.levels is not None:
                typical.append(_modal_codes(schema.level_codes(learnt, df[name]), stratum))
            elif name in position and (self.spec is None or name in self.spec.widths):
                typical.append(_middle_values(x[:, position[name]], stratum))
            else:
                values = schema.as_numbers(learnt, df[name], copy=False).astype(float, copy=False)
                typical.append(_middle_values(values, stratum, np.isnan(values)))
        return typical


def _modal_codes(codes: Ints, stratum: Ints | None) -> Floats:
    stratum = np.zeros(len(codes), np.intp) if stratum is None else stratum
    size, present = max(codes.max(), 0) + 1, codes >= 0
    # Only the pairs that occur are counted: strata times levels could be huge.
    position, pairs = pd.factorize((stratum * size + codes)[present], sort=True)
    pair_stratum = pairs // size
    order = np.lexsort((-np.bincount(position), pair_stratum))
    first = order[run_starts(pair_stratum[order])]
    commonest = np.full((stratum.max() + 1, 2), np.nan)
    commonest[pair_stratum[first]] = pairs[first, None] % size
    return commonest


def _middle_values(values: Floats, stratum: Ints | None, missing: Bools | None = None) -> Floats:
    """Of the values that are not `missing`. Those are NaN, and sort last."""
    if stratum is None:
        size = len(values) if missing is None else len(values) - np.count_nonzero(missing)
        values = np.partition(values, size // 2)
        upper = values[size // 2]
        return np.array([[upper if size % 2 or not size else values[: size // 2].max(), upper]])
    order = np.argsort(values)
    present = counts = np.bincount(stratum)
    if missing is not None:
        present = counts - np.bincount(stratum[missing], minlength=len(counts))
    # numpy sorts small integer types by radix, in linear time.
    order = order[np.argsort(stratum.astype(np.min_scalar_type(len(counts)))[order], kind="stable")]
    middles = np.column_stack([np.maximum(present - 1, 0) // 2, present // 2])
    return values[order[(np.cumsum(counts) - counts)[:, None] + middles]]


def wanted(terms: Any, taken: list[Hashable]) -> list[Hashable] | None:
    """The columns that a fit may read, for `frames.enter`. The arguments are those of `learn`."""
    if isinstance(terms, str):
        return [*taken, *sorted(formula.expressions.possible_columns(terms))]
    return [*taken, *terms] if isinstance(terms, (list, pd.Index)) else None


@one_at_a_time
@frames.noting_pandas_code
def learn(
    df: pd.DataFrame, terms: Any, taken: list[Hashable], outcomes: list[Hashable]
) -> tuple[Covariates, Floats]:
    """`terms` is a formula, a list of columns, or None for every column that is not `taken`."""
    try:
        return _learn(df, terms, taken, outcomes)
    except columns.EmptyColumn as error:
        remedy = "leave it out of the formula."
        if terms is None:
            remedy = (
                f"drop it: df = df.drop(columns=[{shown(error.column)}]).{frames.pandas_note()}"
            )
        raise columns.BadValues(f"{error} To fit without it, {remedy}") from None


def _learn(
    df: pd.DataFrame, terms: Any, taken: list[Hashable], outcomes: list[Hashable]
) -> tuple[Covariates, Floats]:
    if isinstance(terms, str):
        spec, known, names, x = formula.learn(terms, df, outcomes)
        _refuse_extreme(x, names, df.index)
        return Covariates(names, spec, known), x
    if terms is None:
        names = [name for name in df.columns if name not in taken]
        for name in names:
            if re.fullmatch(r"Unnamed: \d+", str(name)) or (
                name == "" and frames.was_converted(df)
            ):
                raise ValueError(
                    f"Column {shown(name)} had no heading in the file, so it is hardly a "
                    "covariate. Drop it, read it with read_csv(index_col=0), or give it a name."
                )
    elif isinstance(terms, (list, pd.Index)):
        names = list(terms)
    else:
        raise TypeError(
            f"formula must be a string such as 'age + sex', not {type(terms).__name__}."
        )
    limits.require_few_covariates("The frame", len(df), len(names), "Choose some with formula=.")
    found = [columns.find(df, name) for name in names]
    kinds = ["m" if columns.is_time_span(column) else column.dtype.kind for column in found]
    known = {name: Column(schema.KINDS.get(kind, "float")) for name, kind in zip(names, kinds)}
    return Covariates(names, None, known), _matrix(found, df.index)
