"""What a fit says of its classes, in the units of the data."""
