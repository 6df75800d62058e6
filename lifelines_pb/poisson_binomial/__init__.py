"""The Poisson-binomial distribution: the number of successes in independent trials."""

from lifelines_pb.poisson_binomial._distribution import cdf, le_cam_bound, logpmf, pmf

__all__ = ["cdf", "le_cam_bound", "logpmf", "pmf"]
