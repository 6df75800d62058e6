"""When two times differ by rounding error alone."""

import numpy as np

from lifelines_pb._arrays import Floats


def slack(times: Floats, span: float) -> Floats:
    """How far above each time another may lie and differ by rounding error alone.

    The error of a difference is that of its operands, so it is not a few last bits. A large common
    offset does not widen it much, and whole numbers always stay apart.
    """
    size = np.abs(times)
    return np.minimum(1e-10 * np.minimum(size, span) + 1e-13 * size, 0.25)
