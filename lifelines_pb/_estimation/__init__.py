"""The optimiser, penalties and plug-ins: from a problem to its maximum. Arrays only."""
