"""Several fits in one table, for a paper."""
