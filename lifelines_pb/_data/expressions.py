"""One factor of a formula as Python code: the columns that it uses, and how it uses each."""

import ast
import builtins
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import NamedTuple

from formulaic.transforms import TRANSFORMS

from lifelines_pb._data import unknown_names

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_SCOPES = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_SAME_VALUES = {"values", "to_numpy", "to_list", "tolist", "copy"}
_NUMBER_TYPES = re.compile(r"'?(np\.)?(u?int|float|bool|double)\w*'?", re.IGNORECASE)
_MATCHING = {"isin", "map", "replace", "eq", "ne"}
_FINDS_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLS_MISSING = {"fillna", "nan_to_num", "combine_first", "fmax", "fmin", "where", "mask"}
_FILLS_MISSING |= {"interpolate", "ffill", "bfill"}
_SUMS_UP = re.compile(r"(nan)?(mean|median|std|var|min|max|sum|mode|quantile|percentile)")
_SMOOTH = {"I", "center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "abs", "sqrt"}
_SMOOTH |= {"log", "log2", "log10", "log1p", "exp", "exp2", "exp10", "power", "square", "cbrt"}
_SMOOTH |= {"mean", "std", "var", "median", "min", "max", "sin", "cos", "maximum", "minimum"}


class Use(NamedTuple):
    """One mention of a column."""

    node: ast.Name
    column: Hashable
    parents: list[ast.AST]
    """Outwards, from the nearest."""


def column_id(name: Hashable) -> str:
    """A column's name in a syntax tree. Python would never give it to anything else."""
    return f"`{name}`"


def called(node: ast.AST) -> str | None:
    """The name of the function or method, if `node` is a call."""
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "attr", None) or getattr(node.func, "id", None)


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, (str, bytes))


def scoped_children(node: ast.AST, bound: frozenset[str]) -> Iterator[tuple[ast.AST, frozenset]]:
    """Each child, with the names that a lambda or a comprehension has bound for it."""
    if isinstance(node, ast.Lambda):
        own = {part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)}
        yield from [(node.args, bound), (node.body, bound | own)]
    elif isinstance(node, _SCOPES):
        targets = [name for loop in node.generators for name in ast.walk(loop.target)]
        inner = bound | {name.id for name in targets if isinstance(name, ast.Name)}
        for child in ast.iter_child_nodes(node):
            if child is node.generators[0]:
                yield node.generators[0].iter, bound
                yield from ((test, inner) for test in node.generators[0].ifs)
            else:
                yield child, inner
    else:
        yield from ((child, bound) for child in ast.iter_child_nodes(node))


def parse(code: str) -> ast.Expression:
    """With a name in backticks or in Q() under its `column_id`."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        quoted[name := f"_quoted_{len(quoted)}_"] = match[2]
        return f" {name} "

    class Names(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return ast.Name(column_id(quoted[node.id]), ast.Load()) if node.id in quoted else node

        def visit_Call(self, node: ast.Call) -> ast.AST:
            if called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                return ast.Name(column_id(node.args[0].value), ast.Load())
            return self.generic_visit(node)

    return Names().visit(ast.parse(_QUOTED.sub(stand_in, code).strip(), mode="eval"))


def possible_columns(tree: ast.AST) -> set[str]:
    """Every name that would be a column if the frame had it."""
    names = (node for node in ast.walk(tree) if isinstance(node, (ast.Name, ast.Attribute)))
    return {ast.unparse(node).strip("`") for node in names}


def by_text(names: Collection[Hashable]) -> dict[str, Hashable]:
    # Python's parser normalises names, and so reads the micro sign as a mu.
    normalised = {unicodedata.normalize("NFKC", str(name)): name for name in names}
    return normalised | {str(name): name for name in names}


def resolve(tree: ast.AST, columns: Mapping[str, Hashable]) -> list[Use]:
    """Find the columns in `tree`, and give each its `column_id`. An unknown name is refused."""
    uses = []

    def visit(node: ast.AST, parents: list[ast.AST], bound: frozenset[str]) -> None:
        is_called = bool(parents) and getattr(parents[0], "func", None) is node
        if isinstance(node, ast.Attribute) and not is_called and ast.unparse(node) in columns:
            raise unknown_names.needs_backticks(ast.unparse(node))
        if isinstance(node, ast.Name) and node.id not in bound:
            name = node.id.strip("`")
            is_function = node.id in TRANSFORMS or hasattr(builtins, node.id)
            if name in columns and not is_called:
                node.id = column_id(columns[name])
                uses.append(Use(node, columns[name], parents))
            elif not is_function:
                raise unknown_names.refusal(name, parents, is_called, columns.values())
        for child, own in scoped_children(node, bound):
            visit(child, [node, *parents], own)

    visit(tree, [], frozenset())
    return uses


def _context(use: Use) -> tuple[ast.AST, list[ast.AST]]:
    """The outermost node that still stands for the column's values, and its parents."""
    node: ast.AST = use.node
    parents = use.parents
    while getattr(parents[0], "attr", None) in _SAME_VALUES or (
        getattr(parents[0], "func", None) is node
    ):
        node, parents = parents[0], parents[1:]
    return node, parents


def is_declared(use: Use) -> bool:
    """Whether this is the x of C(x)."""
    parent = use.parents[0]
    return isinstance(parent, ast.Call) and called(parent) == "C" and use.node in parent.args[:1]


def wants_text(use: Use, text_ids: Collection[str]) -> bool:
    """Whether numbers held as text are treated as text here. `text_ids` are other text columns."""
    node, (parent, *outer) = _context(use)

    def mentions_text(*nodes: ast.AST) -> bool:
        parts = (part for own in nodes if own is not node for part in ast.walk(own))
        return any(_is_text(part) or getattr(part, "id", None) in ("str", "len") for part in parts)

    if isinstance(parent, ast.Attribute):
        call = outer[0]
        if not isinstance(call, ast.Call) or call.func is not parent:
            return parent.attr == "str"
        if parent.attr == "astype":
            return not any(_NUMBER_TYPES.fullmatch(ast.unparse(kind)) for kind in call.args)
        given = call.args[:1]
        if given and isinstance(given[0], ast.Dict):
            return mentions_text(*filter(None, given[0].keys))
        if given and isinstance(given[0], ast.Lambda):
            return _treats_items_as_text(given[0].body)
        return mentions_text(*given)
    if isinstance(parent, (ast.Compare, ast.BinOp)):
        others = ast.iter_child_nodes(parent)
        return any(_is_text(other) or getattr(other, "id", None) in text_ids for other in others)
    if isinstance(parent, _SCOPES):
        return _treats_items_as_text(parent)
    if isinstance(parent, ast.Call) and called(parent) in ("isin", "in1d", "equal"):
        return mentions_text(*parent.args)
    return is_declared(use) or called(parent) == "hashed"


def _treats_items_as_text(body: ast.AST) -> bool:
    return any(
        isinstance(node, ast.Subscript)
        or called(node) == "len"
        or (isinstance(node, ast.Attribute) and hasattr(str, node.attr))
        or (isinstance(node, ast.Compare) and any(map(_is_text, ast.walk(node))))
        for node in ast.walk(body)
    )


def would_differ_as_text(use: Use) -> bool:
    """Whether Python would take text here without complaint, and give another result."""
    parent = _context(use)[1][0]
    operators = getattr(parent, "ops", [getattr(parent, "op", None)])
    return (
        any(isinstance(own, (ast.Add, ast.Mult, ast.Eq, ast.NotEq)) for own in operators)
        or getattr(parent, "attr", None) in _MATCHING
    )


def wants_spans(use: Use) -> bool:
    """Whether the expression treats time spans as such. Otherwise they are numbers of days."""
    nodes = ast.walk(use.parents[-1])
    return any(getattr(node, "attr", None) in ("dt", "days", "timedelta64") for node in nodes)


def wants_datetimes(use: Use) -> bool:
    """Whether dates go to `.dt` or are compared with text, which Python's own dates cannot do."""
    parent, *outer = _context(use)[1]
    others = [parent.left, *parent.comparators] if isinstance(parent, ast.Compare) else []
    if getattr(parent, "attr", None) == "between":
        others = getattr(outer[0], "args", [])
    if any(map(_is_text, others)):
        return True
    attributes = (getattr(node, "attr", None) for node in use.parents)
    return next((a for a in attributes if a in ("dt", "astype", "apply", "map")), None) == "dt"


def takes_any_text(use: Use) -> bool:
    """Whether the labels are taken apart or converted, so that a new one has a meaning."""
    return getattr(_context(use)[1][0], "attr", None) in ("str", "astype", "apply")


def _fate_of_missing(use: Use) -> str | None:
    below: ast.AST = use.node
    for parent in use.parents:
        name = called(parent) or ""
        if isinstance(parent, ast.Compare):
            return "compared"
        if name in ("where", "mask") and below in getattr(parent, "args", [])[:1]:
            return "compared"
        if name in _FINDS_MISSING:
            return "found"
        if _SUMS_UP.fullmatch(name):
            return None
        words = {getattr(node, "attr", getattr(node, "arg", None)) for node in ast.walk(parent)}
        if name in _FILLS_MISSING or (name and words & {"nan", "isnan", "na"}):
            return "filled"
        below = parent
    return None


def handles_missing(uses: list[Use]) -> bool:
    """Whether a factor says what becomes of one column's missing values.

    A comparison does not: it would silently count them as False.
    """
    fates = set(map(_fate_of_missing, uses))
    return "found" in fates or ("filled" in fates and "compared" not in fates)


def is_smooth(tree: ast.AST) -> bool:
    """Whether rounding a column's values could move the result by no more than rounding error."""
    steps = (ast.Compare, ast.Mod, ast.FloorDiv)
    return not any(
        isinstance(node, steps) or (isinstance(node, ast.Call) and called(node) not in _SMOOTH)
        for node in ast.walk(tree)
    )
