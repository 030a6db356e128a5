"""Other rows than the fitted ones, encoded as those were."""
