"""Assembled finite-element problems, against the strongest sparse solvers."""
