"""The scikit-learn estimators. Nothing else in the package imports this folder."""
