"""Checks on a fit of any kind: residual tests, and refits to changed data or from new starts."""
