"""What the rows' weights mean. It is decided once, where the data are read."""

from enum import StrEnum


class WeightType(StrEnum):
    """The first two are the caller's. The others keep R's numbers for Efron's and Breslow's
    likelihoods when the caller names no type: a weighted row is one tied event, the sandwich
    squares its weight, and everything else takes the weight at face value."""

    FREQUENCY = "frequency"
    """A row of weight m is m independent subjects. Data without weights have this type too."""
    SAMPLING = "sampling"
    """A row is one subject, who stands for others. The failing rows' mean weight is made 1."""
    WHOLE_AS_IN_R = "whole"
    FRACTIONAL_AS_IN_R = "fractional"
    """Any method's fit to fractional weights has this type in a pickle of format 4 or earlier."""

    @property
    def are_counts(self) -> bool:
        """Whether a sum of weights is a number of subjects. If not, errors must be robust."""
        return self in (WeightType.FREQUENCY, WeightType.WHOLE_AS_IN_R)

    @property
    def are_repeated_rows(self) -> bool:
        """Whether every result is that of the table with each row repeated."""
        return self is WeightType.FREQUENCY

    @property
    def are_as_in_r(self) -> bool:
        return self in (WeightType.WHOLE_AS_IN_R, WeightType.FRACTIONAL_AS_IN_R)
