"""Factorizations of sparse slices."""
