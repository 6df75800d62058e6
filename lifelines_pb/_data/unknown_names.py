"""Errors for a name that is no column, coefficient, cause or function."""


class UnknownName(KeyError, ValueError):
    """Prints as a sentence, where a plain KeyError would put its message in quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


class OffsetInFormula(UnknownName):
    """Apart from the others, because not every model takes an offset."""
