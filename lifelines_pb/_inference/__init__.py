"""Variances, residuals, curves, tests and intervals at the maximum. Arrays only."""
