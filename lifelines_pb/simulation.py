"""Simulated data with tied event times, and Monte Carlo studies of the tie methods."""

from lifelines_pb._studies.sampling import simulate
from lifelines_pb._studies.study import run_study

__all__ = ["run_study", "simulate"]
