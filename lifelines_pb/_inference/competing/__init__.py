"""Variances, baseline hazards and cumulative incidences of competing risks."""
