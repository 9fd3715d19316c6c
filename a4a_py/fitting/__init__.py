"""Fitting a model, and the Fit that results."""
