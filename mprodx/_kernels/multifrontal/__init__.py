"""The sparse direct solver: ordering, symbolic analysis, and numeric work."""
