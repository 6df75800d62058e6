"""The scikit-learn estimator. Nothing else in the package imports this folder."""
