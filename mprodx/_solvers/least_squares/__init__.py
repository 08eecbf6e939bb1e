"""A∗X∗B = C, with rectangular or singular A and B."""
