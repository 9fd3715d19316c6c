"""The package version, which every Fit records."""

__version__ = "0.2.0"
