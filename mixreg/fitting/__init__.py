"""From a model and options to the record of a fit."""
