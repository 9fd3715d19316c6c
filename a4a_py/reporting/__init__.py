"""Plots, checks, the HTML page and exported tables, with the labels and markup that they share."""

from a4a_py.reporting.export import ices as ices
