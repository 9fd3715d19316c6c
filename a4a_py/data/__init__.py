"""Stocks and survey indices: immutable, and checked when they are built."""
