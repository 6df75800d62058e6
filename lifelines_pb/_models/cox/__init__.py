"""Cox's model for one kind of event, with fixed or time-varying covariates."""
