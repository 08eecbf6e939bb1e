"""Whole calls on plain arrays, without the general path's objects."""
