"""Krylov methods and multigrid for one sparse slice, on a few columns at a time."""
