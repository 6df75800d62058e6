"""A formula as syntax: its factors, the columns that each mentions, and how it uses them.

formulaic splits the text into terms and factors. Each factor is then Python code, and its syntax
tree answers the questions that must be settled before it runs: which names are columns, whether
numerals are meant as text, whether missing values are provided for. Nothing here sees any data.
"""

import ast
import builtins
import difflib
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from lifelines_pb._data.alerts import OffsetInFormula, UnknownName, shown
from lifelines_pb._data.columns import missing_column

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_SCOPES = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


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
        arguments = {part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)}
        yield from [(node.args, bound), (node.body, bound | arguments)]
    elif isinstance(node, _SCOPES):
        targets = [name for loop in node.generators for name in ast.walk(loop.target)]
        inner = bound | {name.id for name in targets if isinstance(name, ast.Name)}
        # Python evaluates the first iterable outside the comprehension's scope.
        for child in ast.iter_child_nodes(node):
            if child is node.generators[0]:
                yield node.generators[0].iter, bound
                yield from ((test, inner) for test in node.generators[0].ifs)
            else:
                yield child, inner
    else:
        yield from ((child, bound) for child in ast.iter_child_nodes(node))


@lru_cache(maxsize=64)  # every prediction reads its formula again
def parse(text: str) -> SimpleFormula:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        remedy = "Put a name with spaces or signs in backticks, and a calculation in I(...)."
        if "as.factor(" in text or "as.numeric(" in text:
            remedy = "Write C(x) for as.factor(x), and x.astype(float) for as.numeric(x)."
        cause = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(f"The formula {text!r} cannot be read: {cause}. {remedy}") from error
    if not isinstance(formula, SimpleFormula):
        raise ValueError(
            f"The formula {text!r} must list the covariates alone, with no '~' or '|'."
        )
    return formula


@lru_cache(maxsize=64)
def factor_codes(text: str) -> dict[str, bool]:
    """Each factor's code, and whether that is a mere name."""
    methods = {f.expr: f.eval_method.value for term in parse(text) for f in term.factors}
    return {code: method == "lookup" for code, method in methods.items() if method != "literal"}


def parse_code(code: str) -> ast.Expression:
    """With a name in backticks or in Q() under its `column_id`."""
    quoted: dict[str, str] = {}

    # Python cannot parse backticks, so a placeholder stands in until the tree is built.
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


def possible_columns(text: str) -> set[str]:
    """Every name in the formula that would be a column if the frame had it."""
    codes = factor_codes(text)
    trees = [parse_code(code) for code, is_name in codes.items() if not is_name]
    names = (
        n for tree in trees for n in ast.walk(tree) if isinstance(n, (ast.Name, ast.Attribute))
    )
    return {ast.unparse(node).strip("`") for node in names} | set(filter(codes.get, codes))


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
            name = ast.unparse(node)
            raise UnknownName(
                f"Inside a function, the name of the column {shown(name)} needs backticks. "
                f"Write `{name}`."
            )
        if isinstance(node, ast.Name) and node.id not in bound:
            name = node.id.strip("`")
            is_function = node.id in TRANSFORMS or hasattr(builtins, node.id)
            # A column called `scale` hides that function only where it is not being called.
            if name in columns and not is_called:
                node.id = column_id(columns[name])
                uses.append(Use(node, columns[name], parents))
            elif not is_function:
                raise _unknown_name(name, parents, is_called, columns.values())
        for child, child_bound in scoped_children(node, bound):
            visit(child, [node, *parents], child_bound)

    visit(tree, [], frozenset())
    return uses


# Names that are neither a column nor a function. Most come from R or pandas.

_NATURAL_SPLINE = "Write cr({x}, df=3, constraints='center') for a natural spline."
_CUT = "Write C(np.digitize({x}, [a, b], right=True)), with your cut points for a and b."
_ARGUMENTS = {
    "strata": "strata",
    "cluster": "cluster_col",
    "frailty": "cluster_col",
    "offset": "offset_col",
}
"""R's special terms, and the argument of `fit` that stands for each."""
_EQUIVALENTS = {
    "tt": (
        "For an effect that changes with time, write {x} in the formula, and fit a Cox model with "
        "time_effects={{'{x}': 'np.log(t)'}}, or with another formula in t."
    ),
    **dict.fromkeys(["factor", "as_factor", "ordered", "c", "pd.Categorical"], "Write C({x})."),
    "relevel": "Write C({x}, Treatment(level)), with the reference level.",
    **dict.fromkeys(["ns", "nsk", "rcs", "pspline", "s"], _NATURAL_SPLINE),
    **dict.fromkeys(["cut", "pd.cut", "pd.qcut"], _CUT),
    "ifelse": "Write np.where({all}).",
    "pmin": "Write np.minimum({all}).",
    "pmax": "Write np.maximum({all}).",
    "ln": "Write np.log({x}).",
    "sd": "Write {x}.std().",
}


def no_such_term(name: str, known: Mapping[str, Hashable]) -> KeyError:
    owner, _, attributes = name.partition(".")
    if owner in known and attributes.partition(".")[0] in ("cat", "dt", "str", "values"):
        return UnknownName(f"There is no column {shown(name)}. Write I({name}) to compute it.")
    return missing_column(name, known.values())


def _unknown_name(
    name: str, parents: list[ast.AST], is_called: bool, known: Collection[Hashable]
) -> KeyError:
    call = parents[0]
    # For pd.cut(x), the advice is about the function and not about `pd`.
    is_module = name in ("pd", "pandas", "numpy", "math", "scipy")
    if is_module and isinstance(call, ast.Attribute) and getattr(parents[1], "func", None) is call:
        name, call, is_called = f"{name}.{call.attr}", parents[1], True
    if not is_called or not isinstance(call, ast.Call):
        return missing_column(name, known)
    given = [ast.unparse(argument) for argument in call.args]
    given = [text.strip("`") if text.strip("`").isidentifier() else text for text in given]
    names = [text.strip("`") for text in given]
    fields = {"x": given[0] if given else "x", "all": ", ".join(given)}
    function = name.rpartition(".")[2]
    if name in _ARGUMENTS and all(isinstance(argument, ast.Name) for argument in call.args):
        value = names[0] if len(names) == 1 else names
        remedy = f"Leave it out, and pass {_ARGUMENTS[name]}={value!r} to fit."
    elif name in _ARGUMENTS:
        remedy = (
            f"Leave it out, compute {fields['all']} as a column of the frame, and pass that "
            f"column's name to fit as {_ARGUMENTS[name]}."
        )
    elif name in _EQUIVALENTS:
        remedy = _EQUIVALENTS[name].format(**fields)
    elif callable(vars(np).get(function)):
        remedy = f"Write np.{function}({fields['all']})."
    elif closest := difflib.get_close_matches(function, TRANSFORMS, 1, 0.7):
        remedy = f"Write {closest[0]}({fields['all']}), if you meant that."
    else:
        remedy = (
            "It can use numpy's functions as np.name, a column's methods, and C, I, bs, cr, "
            "center, scale and poly. For anything else, add a column to the frame."
        )
    error = OffsetInFormula if name == "offset" else UnknownName
    return error(f"A formula has no function {shown(name)}. {remedy}")


# How the code uses a column, which decides the type in which it gets that column.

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


def _values_node(use: Use) -> tuple[ast.AST, list[ast.AST]]:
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
    node, (parent, *outer) = _values_node(use)

    def mentions_text(*nodes: ast.AST) -> bool:
        parts = (part for other in nodes if other is not node for part in ast.walk(other))
        return any(_is_text(part) or getattr(part, "id", None) in ("str", "len") for part in parts)

    # A method: its name and its first argument tell. An operator: the other operand does.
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
    parent = _values_node(use)[1][0]
    operators = getattr(parent, "ops", [getattr(parent, "op", None)])
    return (
        any(isinstance(sign, (ast.Add, ast.Mult, ast.Eq, ast.NotEq)) for sign in operators)
        or getattr(parent, "attr", None) in _MATCHING
    )


def wants_spans(use: Use) -> bool:
    """Whether the expression treats time spans as such. Otherwise they are numbers of days."""
    nodes = ast.walk(use.parents[-1])
    return any(getattr(node, "attr", None) in ("dt", "days", "timedelta64") for node in nodes)


def wants_datetimes(use: Use) -> bool:
    """Whether dates go to `.dt` or are compared with text, which Python's own dates cannot do."""
    parent, *outer = _values_node(use)[1]
    others = [parent.left, *parent.comparators] if isinstance(parent, ast.Compare) else []
    if getattr(parent, "attr", None) == "between":
        others = getattr(outer[0], "args", [])
    if any(map(_is_text, others)):
        return True
    # After a conversion, `.dt` belongs to the converted values and not to the column.
    attributes = (getattr(node, "attr", None) for node in use.parents)
    return next((a for a in attributes if a in ("dt", "astype", "apply", "map")), None) == "dt"


def takes_any_text(use: Use) -> bool:
    """Whether the labels are taken apart or converted, so that a new one has a meaning."""
    return getattr(_values_node(use)[1][0], "attr", None) in ("str", "astype", "apply")


def _treatment_of_missing(use: Use) -> str | None:
    below: ast.AST = use.node
    for parent in use.parents:
        name = called(parent) or ""
        if isinstance(parent, ast.Compare):
            return "compared"
        # The first argument is a condition, even if the second fills.
        if name in ("where", "mask") and below in getattr(parent, "args", [])[:1]:
            return "compared"
        if name in _FINDS_MISSING:
            return "found"
        # A mean skips missing values, but that gives their rows no value.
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
    treatments = set(map(_treatment_of_missing, uses))
    return "found" in treatments or ("filled" in treatments and "compared" not in treatments)


def is_smooth(tree: ast.AST) -> bool:
    """Whether rounding a column's values could move the result by no more than rounding error."""
    steps = (ast.Compare, ast.Mod, ast.FloorDiv)
    return not any(
        isinstance(node, steps) or (isinstance(node, ast.Call) and called(node) not in _SMOOTH)
        for node in ast.walk(tree)
    )
