"""Covariances, and statistics that need them."""
