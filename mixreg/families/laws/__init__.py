"""One distribution in each file, as a function of its predictors."""
