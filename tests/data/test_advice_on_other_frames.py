"""Advice about Polars frames and Arrow tables works. Quoted code is run as it stands."""

import re

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import csv

from tests.support.datasets import close
from tests.support.frames import efron, varied
from tests.support.messages import complaint, no_warning

DF = varied()[["week", "arrest", "age"]]
HOLED = pd.concat([DF, DF[:1].assign(age=None)]).astype(float)
TWICE = pa.table([DF.week, DF.arrest, DF.age, DF.age], [*DF, "age"])
TITLED = pa.py_buffer(("Trial,,\n" + DF.to_csv(index=False)).encode())


def assert_gives_the_clean_fit(table):
    with no_warning():
        close(efron(table, "age").params_, efron(DF).params_, atol=1e-12)


@pytest.mark.parametrize(
    "table",
    [pl.from_pandas(DF).lazy(), pl.from_pandas(HOLED), pa.Table.from_pandas(HOLED, None, False)],
    ids=["lazy", "polars", "arrow"],
)
def test_quoted_statements_mend_the_table(table):
    statements = re.findall(r"df = .*?\)(?=\.(?: |$))", complaint(efron, table, "age"))
    names = {"df": table}
    for statement in reversed(statements):  # the note on what to run first comes last
        exec(statement, names)
    assert_gives_the_clean_fit(names["df"])


@pytest.mark.parametrize(
    ("wrong", "advice", "advised"),
    [
        (TWICE, "with rename_columns", TWICE.rename_columns([*DF, "copy"])),
        (TWICE, "or drop them", TWICE.remove_column(3)),
        (csv.read_csv(TITLED), "skip the rows", csv.read_csv(TITLED, csv.ReadOptions(skip_rows=1))),
    ],
)
def test_repeated_headings(wrong, advice, advised):
    assert advice in complaint(efron, wrong, "age")
    assert_gives_the_clean_fit(advised)
