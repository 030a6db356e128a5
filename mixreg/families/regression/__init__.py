"""Densities that depend on linear predictors, and how their derivatives are summed."""
