"""Users' tables and formulas, read as plain arrays. Nothing here knows a model."""
