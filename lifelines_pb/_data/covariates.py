"""The covariate matrix, read the same way for fitting, predicting and scoring."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._arrays import Floats, Ints
from lifelines_pb._data import columns, formula, limits
from lifelines_pb._data.alerts import listed, shown

_LARGEST = 1e100
_BLOCK_ROWS = 4096


def _matrix(df: pd.DataFrame, names: list[Hashable]) -> Floats:
    read = []
    for name in names:
        term = name if str(name).isidentifier() else f"`{name}`"
        remedy = (
            f"If it holds categories, name it in a formula, such as formula={f'C({term})'!r}. "
            "If it is no covariate, drop it; otherwise correct that cell."
        )
        read.append(columns.numbers(columns.find(df, name), remedy))
    x = np.empty((len(df), len(names)))
    for start in range(0, len(df), _BLOCK_ROWS):
        block = x[start : start + _BLOCK_ROWS]
        for k, values in enumerate(read):
            block[:, k] = values[start : start + _BLOCK_ROWS]
    if x.size and max(x.max(), -x.min()) > _LARGEST:
        for name, values in zip(names, read):
            huge = np.abs(values) > _LARGEST
            columns.refuse_rows(df[name], huge, "value{s} beyond 1e100", "Rescale the column.")
    return x


class Covariates(NamedTuple):
    names: list[Hashable]
    recipe: formula.Recipe | None

    @property
    def sources(self) -> dict[Hashable, list[Any] | None]:
        """The columns that are read, each with its categories if it has any."""
        return dict.fromkeys(self.names) if self.recipe is None else self.recipe.levels

    def matrix(self, df: pd.DataFrame) -> Floats:
        """A new array (rows, p)."""
        if self.recipe is None or len(df) == 0:
            return _matrix(df, self.names) if len(df) else np.empty((0, len(self.names)))
        return _matrix(formula.apply(self.recipe, df), self.names)

    def subjects(self, data: Any) -> tuple[pd.DataFrame, Floats]:
        """A frame, one row as a Series, or an array of covariates, as a frame and a matrix."""
        if isinstance(data, pd.Series):
            lone = len(self.sources) == 1 and next(iter(self.sources)) not in data.index
            data = data.to_frame(*self.sources) if lone else data.to_frame().T.infer_objects()
        if isinstance(data, (np.ndarray, list)):
            array = np.atleast_2d(data)
            if array.ndim != 2 or array.shape[1] != len(self.names):
                raise ValueError(
                    f"An array of subjects needs {len(self.names)} columns, {listed(self.names)}, "
                    f"and this one has shape {array.shape}."
                )
            frame = pd.DataFrame(array, columns=pd.Index(self.names, tupleize_cols=False))
            return frame, _matrix(frame, self.names)
        columns.require_frame(data)
        return data, self.matrix(data)

    def point(self, values: Mapping[Hashable, Any], argument: str) -> Floats:
        """One subject, given by covariate or by the columns of the formula."""
        wanted = self.names if set(self.names) <= set(values) else list(self.sources)
        if set(values) != set(wanted):
            odd = [name for name in [*wanted, *values] if name not in values or name not in wanted]
            raise ValueError(
                f"{argument} needs one value for each of {listed(wanted)}; check {listed(odd)}."
            )
        row = pd.DataFrame({name: [value] for name, value in values.items()}, index=[argument])
        return (_matrix(row, self.names) if wanted is self.names else self.matrix(row))[0]

    def typical(self, df: pd.DataFrame, x: Floats, stratum: Ints | None) -> list[Floats]:
        """For each source column and stratum: the lower median, or the commonest level's code."""
        typical = []
        for k, (name, levels) in enumerate(self.sources.items()):
            if levels is not None:
                codes, found = columns.labels(df[name])
                counts = pd.Series(columns.match_labels(found, levels)[codes])
                ranked = counts.groupby(np.zeros(len(df)) if stratum is None else stratum)
                commonest = ranked.value_counts().groupby(level=0).head(1)
                typical.append(commonest.index.get_level_values(1).to_numpy(dtype=float))
                continue
            values = x[:, k] if self.recipe is None else columns.numbers(df[name])
            typical.append(_lower_medians(values, stratum))
        return typical


def _lower_medians(values: Floats, stratum: Ints | None) -> Floats:
    if stratum is None:
        middle = (len(values) - 1) // 2
        return np.partition(values, middle)[[middle]]
    order = np.argsort(values)
    counts = np.bincount(stratum)
    order = order[np.argsort(stratum.astype(np.min_scalar_type(len(counts)))[order], kind="stable")]
    return values[order[np.cumsum(counts) - counts + (counts - 1) // 2]]


def learn(
    df: pd.DataFrame, terms: Any, taken: list[Hashable], outcomes: list[Hashable]
) -> tuple[Covariates, Floats]:
    """`terms` is a formula, a list of columns, or None for every column that is not `taken`."""
    if isinstance(terms, str):
        recipe, design = formula.learn(terms, df, outcomes)
        return Covariates(list(design.columns), recipe), _matrix(design, list(design.columns))
    if terms is None:
        names = [name for name in df.columns if name not in taken]
        for name in names:
            if re.fullmatch(r"Unnamed: \d+", str(name)):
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
    return Covariates(names, None), _matrix(df, names)
