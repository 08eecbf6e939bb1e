"""Filling gaps with the model that best predicts entries hidden in the same shapes."""
