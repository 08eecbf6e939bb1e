"""Solvers of tensor equations."""
