"""The covariance of the estimates, and of what is computed from them."""
