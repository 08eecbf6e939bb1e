"""Tensor algebra under the M-product."""
