"""Schur forms, triangular Sylvester equations and doubling."""
