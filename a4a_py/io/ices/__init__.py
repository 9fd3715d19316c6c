"""ICES (Lowestoft, VPA suite) files, as SAM and FLR read them."""
