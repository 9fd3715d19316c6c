"""FLR objects in R data files."""
