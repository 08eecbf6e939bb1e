"""Iterations, as wrappers round an inverse; and the options and the loops of a run."""
