"""What may be wrong with a fit: found as data, and put into words late."""
