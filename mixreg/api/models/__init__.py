"""One-class models that statsmodels lacks."""
