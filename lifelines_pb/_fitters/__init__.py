"""The public fitters: thin adapters from an estimate to the interface of lifelines."""
