"""Sizes past which a call is refused at once, instead of exhausting memory or precision."""

MOST_CELLS = 500_000_000
MOST_COVARIATES = 2_000
MOST_TIED_EVENTS = 1_000_000_000
MOST_LISTED_SUBJECTS = 20_000_000
MOST_SPLIT_CELLS = 135_000_000
"""The numbers that a fit holds at its peak for rows split by time effects: about 1 GB."""


def require_table_fits(what: str, rows: int, columns: int, remedy: str) -> None:
    if rows * columns > MOST_CELLS:
        raise ValueError(
            f"{what} would hold {rows:,} x {columns:,} = {rows * columns:,} numbers "
            f"({rows * columns * 8e-9:,.1f} GB), and the limit is {MOST_CELLS:,}. {remedy}"
        )


def require_few_covariates(source: str, rows: int, columns: int, remedy: str) -> None:
    if columns > MOST_COVARIATES:
        raise ValueError(
            f"{source} gives {columns:,} covariates, and the limit is {MOST_COVARIATES:,}. {remedy}"
        )
    require_table_fits(f"The covariates of {source[0].lower()}{source[1:]}", rows, columns, remedy)
