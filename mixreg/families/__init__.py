"""The density of one class. A family holds no rows and no estimates."""
