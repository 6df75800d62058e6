"""From a likelihood to an estimate, its variance, residuals and curves. Arrays only."""
