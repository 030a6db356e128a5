"""Random effects: the linear mixed model, and a random intercept around a discrete law."""
