"""Risk sets, and one likelihood per tie method. Arrays only."""
