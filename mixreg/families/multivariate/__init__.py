"""Several responses without predictors."""
