"""Small autograd primitives that keep the tape short."""

from autograd.extend import defvjp, primitive

from lifelines_pb._arrays import Floats, Ints, Traced, sum_by


@primitive
def elementwise(x: Traced, value: Floats, slope: Floats) -> Traced:
    """Record a function of `x` whose value and derivative are already computed."""
    return value


@primitive
def take(x: Traced, index: Ints) -> Traced:
    return x[index]


@primitive
def add_at(x: Traced, per_group: Traced, group: Ints) -> Traced:
    """`x + per_group[group]`, with no second array on the tape."""
    return x + per_group[group]


@primitive
def add_by(x: Traced, group: Ints, size: int) -> Traced:
    return sum_by(group, x, size)


defvjp(elementwise, lambda ans, x, value, slope: lambda g: g * slope)
defvjp(take, lambda ans, x, index: lambda g: sum_by(index, g, len(x)))
defvjp(
    add_at,
    lambda ans, *_: lambda g: g,
    lambda ans, x, per_group, group: lambda g: sum_by(group, g, len(per_group)),
)
defvjp(add_by, lambda ans, x, group, size: lambda g: g[group])
