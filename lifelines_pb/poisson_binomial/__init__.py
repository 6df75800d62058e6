"""The Poisson-binomial distribution: the number of successes in independent trials.

Each function takes the counts `k` (a number or an array) and the trials' probabilities `p`.
`method` is one of:

- "convolution": direct products in a tree. Full relative accuracy, in quadratic time at worst.
- "fft-tree": the fitter's tree, tilted to each `k`. Relative accuracy however small the result.
- "auto": whichever of those two suits the call.
- "dft-cf": the discrete Fourier transform of the characteristic function. Absolute accuracy only.
- "enumeration": the sum over all outcomes, for up to 24 uncertain trials.
- "poisson": the Poisson approximation; see `le_cam_bound`.
"""

from lifelines_pb.poisson_binomial._distribution import cdf, le_cam_bound, logpmf, pmf

__all__ = ["cdf", "le_cam_bound", "logpmf", "pmf"]
