"""Filling in, cleaning and compressing data whose transformed slices have low rank."""

from ._compression import CompressedTensor, compress, load
from ._recovery import Completion, Separation, complete, robust_pca

__all__ = [
    "Completion",
    "CompressedTensor",
    "Separation",
    "complete",
    "compress",
    "load",
    "robust_pca",
]
