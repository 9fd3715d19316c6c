"""Plots, the HTML report and the ICES summary table."""
