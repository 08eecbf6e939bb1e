"""A∗X∗B = C, with square A and B."""
