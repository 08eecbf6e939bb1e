"""The entry points, and what method="auto" does."""
