"""The policies of ``method="auto"``."""
