"""The rows of a fit, and new rows encoded like them."""
