"""Products, triangular solves and norms of dense slices."""
