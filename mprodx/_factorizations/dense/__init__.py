"""Factorizations of dense slices."""
