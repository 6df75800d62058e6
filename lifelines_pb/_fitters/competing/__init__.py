"""The fitter of competing risks."""
