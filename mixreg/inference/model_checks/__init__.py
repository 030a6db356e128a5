"""Tests of a model's fit, and whether one model is a special case of another."""
