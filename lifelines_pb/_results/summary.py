"""The table of coefficients, and the summary around it as text, HTML or LaTeX.

Users' text stays text in each.
"""

import html
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lifelines_pb._data.alerts import listed, shown, warn
from lifelines_pb._data.options import as_names, require_choice
from lifelines_pb._inference.chi_squared import quadratic_form
from lifelines_pb._numerics.arrays import TINY, Floats
from lifelines_pb._results.results import Results
from lifelines_pb._results.tests import critical_z
from lifelines_pb._risk_sets.survival_data import WeightType

Lines = list[tuple[str, Any]]

_LINE_WIDTH = 112
_LATEX_NAMES = ["backslash", "asciitilde", "asciicircum", "less", "greater", "bar"]
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # at a row's start, they would join the last line break
    | {sign: f"\\text{name}{{}}" for sign, name in zip("\\~^<>|", _LATEX_NAMES)}
)


def number_format(decimals: int) -> Callable[[float], str]:
    return lambda value: f"{value:.{decimals}{'e' if abs(value) >= 1e5 else 'f'}}"


def p_value_format(decimals: int) -> Callable[[float], str]:
    least = 0.5 * 10.0**-decimals
    return lambda p: f"<{least:.{decimals + 1}f}" if p < least else f"{p:.{decimals}f}"


def formatted(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    def cells(name: Hashable) -> list[str]:
        write = p_value_format(decimals) if name == "p" else number_format(decimals)
        return [write(value) for value in table[name]]

    return pd.DataFrame({name: cells(name) for name in table.columns}, index=table.index)


def _wrapped(table: pd.DataFrame) -> list[str]:
    with pd.option_context("display.max_colwidth", None):
        text = table.to_string(line_width=_LINE_WIDTH)
    # pandas ends each piece of a wrapped table with a backslash.
    return [line.removesuffix("  \\") for line in text.split("\n")]


def _latex_tabular(rows: list[list[Any]], alignment: str) -> str:
    lines = [" & ".join(str(cell).translate(_LATEX) for cell in row) + r" \\" for row in rows]
    return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *lines, r"\end{tabular}"])


def _html_lines(lines: Lines) -> str:
    rows = "".join(
        f"<tr><th>{html.escape(str(name))}</th><td>{html.escape(str(value))}</td></tr>\n"
        for name, value in lines
    )
    return f'<table class="dataframe">\n{rows}</table>' if lines else ""


@dataclass(repr=False)
class Report:
    """The tables hold text already."""

    title: str
    header: Lines
    tables: list[pd.DataFrame]
    footer: Lines

    def __repr__(self) -> str:
        width = max((len(name) for name, _ in self.header), default=0)
        lines = [self.title, *(f"{name:>{width}} = {value}" for name, value in self.header)]
        for table in self.tables:
            if table.size:
                lines += ["---", *_wrapped(table)]
        if self.footer:
            lines += ["---", *(f"{name} = {value}" for name, value in self.footer)]
        return "\n".join(line.rstrip() for line in "\n".join(lines).split("\n"))

    def _repr_html_(self) -> str:
        parts = [_html_lines(self.header), *(table.to_html() for table in self.tables)]
        body = "\n".join([*parts, _html_lines(self.footer)])
        # Notebooks would typeset text between dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'

    def latex(self) -> str:
        parts = [_latex_tabular([list(line) for line in self.header], "rl")]
        for table in self.tables:
            rows = [[table.index.name or "", *table.columns], *map(list, table.itertuples())]
            parts.append(_latex_tabular(rows, "l" + "r" * table.shape[1]))
        if self.footer:
            parts.append(_latex_tabular([list(line) for line in self.footer], "rl"))
        return "\n\n".join(parts)

    def show(self, style: str | None) -> None:
        require_choice("style", style, (None, "ascii", "html", "latex"))
        if style is None:
            try:
                from IPython.display import display
            except ImportError:
                style = "ascii"
            else:
                display(self)
                return
        print({"ascii": self.__repr__, "html": self._repr_html_, "latex": self.latex}[style]())


def table(results: Results, alpha: float) -> pd.DataFrame:
    coefficient, error = results.coefficients, results.standard_errors
    margin, level = critical_z(alpha) * error, f"{100 * (1 - alpha):g}%"
    z = coefficient / np.maximum(error, TINY)  # an estimate of 0 with no error has z = 0
    entries = {
        "coef": coefficient,
        "exp(coef)": np.exp(coefficient),
        "se(coef)": error,
        f"coef lower {level}": coefficient - margin,
        f"coef upper {level}": coefficient + margin,
        f"exp(coef) lower {level}": np.exp(coefficient - margin),
        f"exp(coef) upper {level}": np.exp(coefficient + margin),
        "cmp to": np.zeros(len(z)),
        "z": z,
        "p": 2 * special.ndtr(-np.abs(z)),
        # From the log of the tail, which stays finite where p underflows.
        "-log2(p)": np.abs(special.log_ndtr(-np.abs(z)) / np.log(2) + 1),
    }
    return pd.DataFrame(np.array(list(entries.values())).T, results.index, list(entries))


def count(value: float) -> str:
    return f"{value:.12g}"


def column_line(title: str, name: Hashable) -> tuple[str, str | None]:
    """A line whose value is None is left out."""
    return title, None if name is None else shown(name)


def weight_lines(results: Results) -> Lines:
    if (name := results.cols.weight) is None:
        return []
    kind = results.sample.weight_type
    return [
        column_line("weights col", name),
        ("weight type", "as in R's coxph" if kind.are_as_in_r else kind.value),
    ]


def group_lines(results: Results) -> Lines:
    return [
        ("strata", ", ".join(map(shown, results.cols.strata)) or None),
        ("number of strata", len(results.sample.strata) or None),
        ("number of clusters", results.sample.clusters),
    ]


def tie_lines(results: Results) -> Lines:
    return [
        ("number of events observed", count(results.sample.events)),
        ("number of event times", len(results.timeline.event_time)),
        ("largest tie", count(results.sample.largest_tie)),
    ]


def penalizer_line(results: Results) -> tuple[str, Any]:
    strength = results.model.penalizer
    if not strength.any():
        return "penalizer", None
    return "penalizer", strength[0] if (strength == strength[0]).all() else strength


def robust_wald_lines(results: Results, decimals: int) -> Lines:
    if not len(results.estimate.beta):
        return []
    test = quadratic_form(results.estimate.beta, results.estimate.covariance)
    return [("robust Wald test", f"{test.statistic:.{decimals}f} on {test.df} df")]


def overall_test_lines(results: Results, decimals: int) -> Lines:
    estimate = results.estimate
    if not (freedom := len(estimate.beta)):
        return []
    if results.sample.weight_type is WeightType.SAMPLING:  # the ratio is then not chi squared
        return robust_wald_lines(results, decimals)
    ratio = 2 * (estimate.log_likelihood - estimate.null_log_likelihood)
    return [("log-likelihood ratio test", f"{ratio:.{decimals}f} on {freedom} df")]


def printed_tables(full: pd.DataFrame, columns: Any, decimals: int) -> list[pd.DataFrame]:
    """The chosen `columns` of a `table` as text: in one piece, or in one for each cause."""
    chosen = list(full) if columns is None else as_names(columns)
    if unknown := [name for name in chosen if name not in full]:
        warn(
            f"The summary has no column {listed(unknown)}. Choose among "
            f"{', '.join(map(shown, full))}.",
            UserWarning,
        )
    cells = formatted(full[[name for name in full if name in chosen]], decimals)
    if cells.index.nlevels == 1:
        return [cells]
    title, labels, codes = cells.index.names[0], cells.index.levels[0], cells.index.codes[0]
    return [
        cells[codes == k].droplevel(0).rename_axis(f"{title} {shown(labels[k])}")
        for k in np.unique(codes)
    ]


def long_table(name: str, labels: pd.Index, times: Floats, parts: dict[str, Any]) -> pd.DataFrame:
    """Each of the `parts` is (labels, times)."""
    keys = {name: labels.to_flat_index().repeat(len(times)), "time": np.tile(times, len(labels))}
    return pd.DataFrame(keys | {key: np.ravel(part) for key, part in parts.items()}, copy=False)
