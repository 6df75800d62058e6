"""The one way in which a likelihood can fail to be evaluated."""


class OutOfRange(ArithmeticError):
    """The risk scores are too extreme for floating point."""
