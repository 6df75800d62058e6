"""What needs the rows of one cluster or one subject together, wherever they lie."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from lifelines_pb._data import alerts, columns, follow_up
from lifelines_pb._inference.covariance import meat
from lifelines_pb._models.cox.partitioned.likelihood import OfPartition, Source
from lifelines_pb._models.cox.partitioned.passes import KEY, Partitions, stacked
from lifelines_pb._models.cox.partitioned.sums import Reader, added
from lifelines_pb._models.cox.partitioned.survey import read_events
from lifelines_pb._numerics.arrays import Floats, Ints, sum_by, weighted_rows_by
from lifelines_pb._numerics.linear_algebra import gram, product
from lifelines_pb._risk_sets.sets import SurvivalRows
from lifelines_pb._risk_sets.survival_data import Scaling, SurvivalData


def _keys(frame: pd.DataFrame, name: Hashable) -> tuple[Ints, Ints]:
    """Each row's code, and for each code a number that its label has in every partition.

    A whole number is its own key, whatever its type. Any other label has a hash of 64 bits.
    """
    column = columns.find(frame, name)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        codes, labels = pd.factorize(column.to_numpy())
        return codes, labels.astype(np.int64)
    codes, found = columns.labels(column)
    is_whole = [
        isinstance(x, (int, float)) and abs(x) < 2**63 and float(x).is_integer() for x in found
    ]
    keys = pd.util.hash_array(np.array([repr(x) for x in found], object), categorize=False)
    keys = keys.view(np.int64)
    keys[is_whole] = [int(x) for x, whole in zip(found, is_whole) if whole]
    return codes, keys


def _dfbeta(
    reader: Reader, evaluation: OfPartition, bread: Floats, frame: pd.DataFrame
) -> tuple[SurvivalData, Floats]:
    sets, x = reader.read(frame)
    scaling = Scaling(reader.centre, reader.centre, reader.centre)  # which `meat` does not read
    data = SurvivalData(risk_sets=sets, x=x, scaling=scaling, weight_type=reader.weight_type)
    return data, product(evaluation(sets, x).influence(), bread)


def _meat_of_rows(
    reader: Reader, evaluation: OfPartition, bread: Floats, frame: pd.DataFrame, number: int
) -> Floats:
    return meat(*_dfbeta(reader, evaluation, bread, frame))


def _table_of_totals(keys: Ints, totals: Floats) -> pd.DataFrame:
    return pd.DataFrame({KEY: keys} | {f"x{k}": column for k, column in enumerate(totals.T)})


def _cluster_totals(
    reader: Reader, evaluation: OfPartition, bread: Floats, frame: pd.DataFrame, number: int
) -> pd.DataFrame:
    data, dfbeta = _dfbeta(reader, evaluation, bread, frame)
    codes, keys = _keys(frame, reader.cols.cluster)
    totals = weighted_rows_by(codes, data.risk_sets.weight, dfbeta, None, len(keys))
    return _table_of_totals(keys, totals)


def _meat_of_clusters(table: pd.DataFrame) -> tuple[Floats, int]:
    codes, keys = pd.factorize(table[KEY].to_numpy())
    totals = sum_by(codes, table.drop(columns=KEY).to_numpy(float), len(keys))
    return gram(totals, np.ones(len(keys))), len(keys)


def sandwich(source: Source, evaluation: OfPartition, bread: Floats) -> tuple[Floats, int | None]:
    """With the number of clusters, if there are any."""
    partitions, arguments = source.partitions, (source.reader, evaluation, bread)
    if (name := source.reader.cols.cluster) is None:
        return partitions.total("robust errors", partial(_meat_of_rows, *arguments), added), None
    empty = _table_of_totals(np.empty(0, np.int64), np.empty((0, len(bread))))
    covariance, clusters = partitions.regrouped(
        "robust errors", partial(_cluster_totals, *arguments), empty, _meat_of_clusters, added
    )
    follow_up.require_clusters(name, clusters)
    return covariance, clusters


class _Subjects(NamedTuple):
    subjects: int
    recurring: int
    """Events beyond each subject's first."""
    overlapping: list[int]
    """The keys of some subjects whose rows overlap."""


def _intervals(reader: Reader, frame: pd.DataFrame, number: int) -> pd.DataFrame:
    (stop, entry, event, _, stratum), (codes, keys) = (
        reader.rows(frame),
        _keys(frame, reader.cols.subject),
    )
    parts = {"stop": stop, "entry": entry, "stratum": 0 * stop if stratum is None else stratum}
    ranks = {name: np.asarray(values, np.int32) for name, values in parts.items()}
    return pd.DataFrame({KEY: keys[codes], "event": event} | ranks)


def _of_subjects(table: pd.DataFrame) -> _Subjects:
    subject, keys = pd.factorize(table[KEY].to_numpy())
    stop, entry, stratum = (table[name].to_numpy(np.intp) for name in ("stop", "entry", "stratum"))
    event = table["event"].to_numpy()
    rows = SurvivalRows(stop, entry, event, np.ones(len(stop)), stratum)
    overlapping = keys[subject[follow_up.overlapping(rows, subject)[1]]]
    recurring = int(event.sum()) - len(pd.unique(subject[event]))
    return _Subjects(len(keys), recurring, np.sort(overlapping)[:1].tolist())


def _rows_of(name: Hashable, key: int, frame: pd.DataFrame, number: int) -> list[tuple]:
    codes, keys = _keys(frame, name)
    rows = frame[keys[codes] == key]
    return [(number, rows)] if len(rows) else []


def subjects(partitions: Partitions, reader: Reader) -> tuple[int, bool]:
    """How many there are, and whether any fails twice. Rows that overlap are refused."""
    types = {KEY: np.int64, "event": bool} | dict.fromkeys(["stop", "entry", "stratum"], np.int32)
    empty = pd.DataFrame({name: np.empty(0, kind) for name, kind in types.items()})
    found = partitions.regrouped(
        "subjects", partial(_intervals, reader), empty, _of_subjects, added
    )
    if found.overlapping:  # the usual reader words the refusal
        of_partition = partial(_rows_of, reader.cols.subject, min(found.overlapping))
        numbers, tables = zip(*partitions.total("overlapping rows", of_partition, added))
        where = f" That subject is in partition{'s' * (len(numbers) > 1)} {alerts.listed(numbers)}."
        with alerts.appending(lambda _: f"{where} Only its rows are counted here."):
            follow_up.read(stacked(list(tables)), reader.cols, read_events)
    return found.subjects, found.recurring > 0
