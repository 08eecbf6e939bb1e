"""Slices in CSR form: their patterns, products, sweeps and factors."""
