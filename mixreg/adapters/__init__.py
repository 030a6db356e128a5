"""From a user's model to a family, its rows and its formulas."""
