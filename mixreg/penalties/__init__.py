"""What a penalty adds to the log-likelihood, once the blocks have been summed."""
