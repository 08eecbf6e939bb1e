"""Equations whose X is too large to be dense, and is found as low-rank factors."""
