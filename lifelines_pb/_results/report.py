"""Tables with a header and a footer, as text, HTML or LaTeX. Users' text stays text in each."""

import html
from collections.abc import Callable, Hashable
from typing import Any

import pandas as pd

from lifelines_pb._data.options import require_choice

Lines = list[tuple[str, Any]]

_LINE_WIDTH = 112
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
    | {
        sign: f"\\text{name}{{}}"
        for sign, name in zip(
            "\\~^<>|", ["backslash", "asciitilde", "asciicircum", "less", "greater", "bar"]
        )
    }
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


class Report:
    """The tables hold text already."""

    def __init__(
        self, title: str, header: Lines, tables: list[pd.DataFrame], footer: Lines
    ) -> None:
        self._title, self._header, self._tables, self._footer = title, header, tables, footer

    def __repr__(self) -> str:
        width = max((len(name) for name, _ in self._header), default=0)
        lines = [self._title, *(f"{name:>{width}} = {value}" for name, value in self._header)]
        for table in self._tables:
            if table.size:
                lines += ["---", *_wrapped(table)]
        if self._footer:
            lines += ["---", *(f"{name} = {value}" for name, value in self._footer)]
        return "\n".join(line.rstrip() for line in "\n".join(lines).split("\n"))

    def _repr_html_(self) -> str:
        parts = [_html_lines(self._header), *(table.to_html() for table in self._tables)]
        body = "\n".join([*parts, _html_lines(self._footer)])
        # Notebooks would typeset text between dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'

    def latex(self) -> str:
        parts = [_latex_tabular([list(line) for line in self._header], "rl")]
        for table in self._tables:
            rows = [[table.index.name or "", *table.columns], *map(list, table.itertuples())]
            parts.append(_latex_tabular(rows, "l" + "r" * table.shape[1]))
        if self._footer:
            parts.append(_latex_tabular([list(line) for line in self._footer], "rl"))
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
