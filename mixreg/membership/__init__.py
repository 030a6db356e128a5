"""Class models: how the classes of the units come about."""
