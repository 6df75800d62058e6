"""Likelihoods of competing risks. Each cause has its own coefficients and hazards."""
