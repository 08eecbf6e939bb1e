"""Products, triangular solves and decompositions of slices."""
