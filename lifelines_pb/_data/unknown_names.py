"""What to say of a name in a formula that is neither a column nor a function."""

import ast
import difflib
from collections.abc import Collection, Hashable, Mapping

import numpy as np
from formulaic.transforms import TRANSFORMS

from lifelines_pb._data import columns
from lifelines_pb._data.alerts import shown

_NATURAL_SPLINE = "Write cr({x}, df=3, constraints='center') for a natural spline."
_CUT = "Write C(np.digitize({x}, [a, b], right=True)), with your cut points for a and b."
_ARGUMENTS = {
    "strata": "strata",
    "cluster": "cluster_col",
    "frailty": "cluster_col",
    "offset": "offset_col",
}
"""R's special terms, and the argument of `fit` that stands for each."""
_OUR_WAY = {
    "tt": (
        "For an effect that changes over time, compute the term as a column of start-stop rows, "
        "and fit those with ExactPBCoxTimeVaryingFitter."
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


class UnknownName(KeyError, ValueError):
    def __str__(self) -> str:
        return str(self.args[0])


class OffsetInFormula(UnknownName):
    """Apart from the others, because not every model takes an offset."""


def needs_backticks(name: str) -> UnknownName:
    return UnknownName(
        f"Inside a function, the name of the column {shown(name)} needs backticks. Write `{name}`."
    )


def no_such_term(name: str, known: Mapping[str, Hashable]) -> KeyError:
    owner, _, attributes = name.partition(".")
    if owner in known and attributes.partition(".")[0] in ("cat", "dt", "str", "values"):
        return UnknownName(f"There is no column {shown(name)}. Write I({name}) to compute it.")
    return columns.missing_column(name, known.values())


def refusal(
    name: str, parents: list[ast.AST], is_called: bool, known: Collection[Hashable]
) -> KeyError:
    call = parents[0]
    is_module = name in ("pd", "pandas", "numpy", "math", "scipy")
    if is_module and isinstance(call, ast.Attribute) and getattr(parents[1], "func", None) is call:
        name, call, is_called = f"{name}.{call.attr}", parents[1], True
    if not is_called or not isinstance(call, ast.Call):
        return columns.missing_column(name, known)
    given = [ast.unparse(argument) for argument in call.args]
    given = [text.strip("`") if text.strip("`").isidentifier() else text for text in given]
    names = [text.strip("`") for text in given]
    fields = {"x": given[0] if given else "x", "all": ", ".join(given)}
    own = name.rpartition(".")[2]
    if name in _ARGUMENTS and all(isinstance(argument, ast.Name) for argument in call.args):
        value = names[0] if len(names) == 1 else names
        remedy = f"Leave it out, and pass {_ARGUMENTS[name]}={value!r} to fit."
    elif name in _ARGUMENTS:
        remedy = (
            f"Leave it out, compute {fields['all']} as a column of the frame, and pass that "
            f"column's name to fit as {_ARGUMENTS[name]}."
        )
    elif name in _OUR_WAY:
        remedy = _OUR_WAY[name].format(**fields)
    elif callable(vars(np).get(own)):
        remedy = f"Write np.{own}({fields['all']})."
    elif closest := difflib.get_close_matches(own, TRANSFORMS, 1, 0.7):
        remedy = f"Write {closest[0]}({fields['all']}), if you meant that."
    else:
        remedy = (
            "It can use numpy's functions as np.name, a column's methods, and C, I, bs, cr, "
            "center, scale and poly. For anything else, add a column to the frame."
        )
    error = OffsetInFormula if name == "offset" else UnknownName
    return error(f"A formula has no function {shown(name)}. {remedy}")
