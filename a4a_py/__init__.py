"""Fisheries stock assessment by age or size, from R-style formulas."""
