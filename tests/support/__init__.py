"""What the tests share. No test module imports another.

datasets, frames, competing_data   data sets, stored figures, and short ways to fit them
rows, libraries                    the same data as split rows, and in Polars and Arrow
plain, competing_plain             the likelihoods as defined, with none of the package's code
messages                           hearing a call's warnings, and following their advice
kernels                            frames as the kernels and likelihood classes take them
private                            the only reads of a fit's private state
"""
