"""The engine of the likelihoods that condition on the number of events: PB and discrete."""
