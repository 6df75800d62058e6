"""A module for each tie method, behind one protocol. Arrays only."""
