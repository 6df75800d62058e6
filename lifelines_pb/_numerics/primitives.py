"""Hand-written derivatives as autograd primitives. A test checks each against finite differences.

autograd's own `primitive` hands a derivative only the arguments and the result. Here a function
returns a closure with its value, so the backward pass reuses the work of the forward pass.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

from autograd import make_vjp
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval

from lifelines_pb._numerics.arrays import Floats, Ints, Traced, sum_by
from lifelines_pb._numerics.linear_algebra import product

Pullback = Callable[[Any], tuple[Any, ...]]
"""From the cotangent of a result to those of the differentiable arguments."""


@primitive
def _node(*arguments: Traced, value: Any, pullback: Pullback) -> Traced:
    # The value is already computed. This call only puts it on the tape, after its arguments.
    return value


def _cotangents(argnums: tuple[int, ...], value: Any, arguments: Any, keywords: Any) -> Any:
    pullback = keywords["pullback"]
    if len(argnums) == len(arguments):
        return pullback
    return lambda g: [cotangent for k, cotangent in enumerate(pullback(g)) if k in argnums]


defvjp_argnums(_node, _cotangents)


def primitive_in(
    count: int,
) -> Callable[[Callable[..., tuple[Any, Pullback]]], Callable[..., Traced]]:
    """Make a primitive that autograd can differentiate once in its first `count` arguments.

    The function returns its value and a pullback, which can thus reuse what the value needed.
    Callers get the value alone.
    """

    def decorate(function: Callable[..., tuple[Any, Pullback]]) -> Callable[..., Traced]:
        @wraps(function)
        def traced(*arguments: Any) -> Traced:
            value, pullback = function(*map(getval, arguments[:count]), *arguments[count:])
            return _node(*arguments[:count], value=value, pullback=pullback)

        return traced

    return decorate


def value_and_gradient(
    function: Callable[[Traced], tuple[Traced, Any]], x: Floats
) -> tuple[float, Floats, Any]:
    """For a function that returns a number and something else, which is returned last."""
    extras = []

    def number(x: Traced) -> Traced:
        value, extra = function(x)
        extras.append(extra)
        return value

    pullback, value = make_vjp(number)(x)
    return float(value), pullback(1.0), extras[0]


@primitive_in(1)
def take(x: Floats, index: Ints) -> tuple[Floats, Pullback]:
    size = len(x)
    return x[index], lambda g: (sum_by(index, g, size),)


@primitive_in(1)
def add_by(x: Floats, group: Ints, size: int) -> tuple[Floats, Pullback]:
    return sum_by(group, x, size), lambda g: (g[group],)


@primitive_in(1)
def linear_predictor(beta: Floats, x: Floats) -> tuple[Floats, Pullback]:
    return product(x, beta), lambda g: (product(g, x),)
