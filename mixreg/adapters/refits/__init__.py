"""Weighted one-class fits for `fit.models`. They import statsmodels, so load them late."""
