"""Cox's model on a Dask DataFrame, from a few passes of sums over its partitions.

- `passes` hands a function of one partition to Dask, and adds up the results.
- `survey` is the first pass. It keeps a small table with every time, stratum and level.
- `sums` is what one partition adds to each later pass, by event time.
- `evaluations` puts the added sums through the formulas of `_likelihoods`.
- `likelihood` makes of those an objective for the usual optimiser.
- `groups` has what needs the rows of a cluster or a subject together.
- `fit` runs them in order, and `predictions` is lazy.

Nothing else imports this package until it is given a Dask DataFrame.
"""
