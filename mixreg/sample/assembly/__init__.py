"""From a model's rows and the arguments of `em` to a `Sample`."""
