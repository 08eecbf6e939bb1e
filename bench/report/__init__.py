"""The manual's tables and figures."""
