"""Refits to resampled, simulated or divided data."""
