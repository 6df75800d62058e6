"""What every model shares above the arrays: the fit, its results, and the base fitter."""
