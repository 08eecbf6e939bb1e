"""Approximate inverses, their automatic parameters, and the convergence report."""
