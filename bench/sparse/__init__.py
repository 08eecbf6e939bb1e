"""Solves with sparse slices."""
