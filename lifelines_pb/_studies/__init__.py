"""Comparing tie methods, on real data and in simulations."""
