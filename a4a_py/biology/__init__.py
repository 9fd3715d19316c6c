"""Curves and equations of fish biology, each written once."""
