"""Regressions with a free intercept for each group, by the conditional likelihood."""
