"""The same table in pandas, Polars and Arrow."""

import polars as pl
import pyarrow as pa

LIBRARIES = {"polars": pl.from_pandas, "arrow": lambda df: pa.Table.from_pandas(df, None, False)}


def in_library(df, library):
    """Polars has an order of labels only in an Enum."""
    if library == "pandas":
        return df
    table = LIBRARIES[library](df)
    if library == "polars":
        for name in df.select_dtypes("category"):
            enum = pl.Enum(df[name].cat.categories.tolist())
            table = table.with_columns(pl.col(name).cast(pl.String).cast(enum))
    return table
