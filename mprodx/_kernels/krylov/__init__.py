"""Krylov methods, and the operators with splittings that they work on."""
